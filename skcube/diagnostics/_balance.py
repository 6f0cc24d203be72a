"""How well one sample matches its frame."""

from typing import Any

import numpy as np
import pandas as pd

from ..design import Design
from ..estimation._survey import Survey


def balance_table(sample: Any, design: Design | None = None) -> pd.DataFrame:
    """The frame's total of each balancing term, the sample's estimate, and the relative error."""
    survey = Survey.read(sample, design)
    total, estimate = survey.totals, survey.covariates.totals(survey.weight)
    error = estimate - total
    relative = np.divide(
        error, np.abs(total), out=np.where(error == 0, 0.0, np.nan), where=total != 0
    )
    return pd.DataFrame(
        {"total": total, "estimate": estimate, "relative_error": relative},
        pd.Index(survey.covariates.names, name="variable", tupleize_cols=False),
    )
