"""The columns on which a sample's later steps were balanced, modelled or calibrated."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._details import damaged
from ..._frame import KEEP_TEXT, Covariates, Variable, changed_terms, listed, reencode
from ..._kernels import Floats
from ...design import Design, drawn_of, steps_of


def _terms(frame: pd.DataFrame, design: Design) -> Covariates | None:
    variables: list[Variable] = []
    for step in steps_of(design)[1:]:
        variables += step.variables
        variables += (
            [Variable(**stored) for stored in step.design["variables"]] if step.design else []
        )
        variables += step.calibration.variables if step.calibration else ()
    # Each step overwrites the probabilities.
    distinct = tuple(
        dict.fromkeys(
            variable for variable in variables if "inclusion_prob" not in variable.columns
        )
    )
    return reencode(frame, distinct).about_means() if distinct else None


def step_totals(frame: pd.DataFrame, design: Design, prob: Floats) -> tuple[float, ...] | None:
    """Their totals under the overall probabilities, for the record."""
    terms = _terms(frame, design)
    return None if terms is None else tuple(terms.totals(1 / prob).tolist())


def check_step_totals(frame: pd.DataFrame, design: Design, prob: Floats) -> None:
    """Refuse an edit of one of them, which would change the standard errors."""
    recorded = np.array(drawn_of(design).step_totals or ())
    if not len(recorded):
        return
    if (terms := _terms(frame, design)) is None or terms.n_terms != len(recorded):
        raise damaged("the totals of its later steps don't match their columns")
    if len(changed := changed_terms(terms, 1 / prob, recorded, recorded)):
        names = [terms.names[k] if k else "inclusion_prob" for k in changed]
        raise ValueError(
            f"A later step of this sample rests on {listed(names)}, which has been edited since. "
            f"Restore it, and put edits in a new column. {KEEP_TEXT}"
        )
