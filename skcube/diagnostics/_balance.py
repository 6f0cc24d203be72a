"""How well one sample matches its frame, or the arms of one trial each other."""

import numpy as np
import pandas as pd

from .._frame import encode
from .._records import Survey, Trial
from .._utils import Frame
from ..design import Design, design_of, is_trial


def balance_table(sample: Frame, design: Design | None = None) -> pd.DataFrame:
    """The frame's total of each balancing term, the sample's estimate, and the relative error."""
    if is_trial(sample, design_of(sample, design)):
        return arms_table(Trial.read(sample, design))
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


def arms_table(trial: Trial) -> pd.DataFrame:
    """Each arm's weighted mean of each term, and its standardized difference from the first's.

    Differences are in standard deviations over all rows. With no recorded column, all are shown.
    """
    covariates, n_arms = trial.covariates, len(trial.arms)
    if not covariates.variables:
        covariates, _ = encode(trial.frame, "auto", taken=trial.role_columns, n=len(trial.frame))
    terms, weight = covariates.dense(), np.nan_to_num(1 / trial.prob)
    means, differences = np.full((2, terms.shape[1], n_arms), np.nan)
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    for j, block in enumerate(blocks):
        present = terms[:, j + 1] == 0 if block.filled else np.ones(len(terms), bool)
        values, arm, own = terms[present, j], trial.arm[present] + 1, weight[present]
        mass = np.bincount(arm, own, n_arms + 1)[1:]
        np.divide(np.bincount(arm, own * values, n_arms + 1)[1:], mass, means[j], where=mass > 0)
        varies = len(values) > 1 and np.ptp(values) > 0
        differences[j] = (means[j] - means[j, 0]) / (values.std(ddof=1) if varies else np.inf)
        means[j] = means[j] / block.scale + block.centre
    columns = [*trial.arms, *(f"std_diff[{arm}]" for arm in trial.arms[1:])]
    return pd.DataFrame(
        np.hstack([means, differences[:, 1:]])[1:],
        pd.Index(covariates.names[1:], name="variable", tupleize_cols=False),
        pd.Index(columns, tupleize_cols=False),
    )
