"""How well one sample matches its frame, or the arms of one trial each other."""

import numpy as np
import pandas as pd

from .._frame import Covariates
from .._kernels import Floats
from .._records import Survey, Trial, check_sample_ratio
from .._utils import Columns, Frame, check_choice
from ..design import Design, design_of, is_trial
from ..estimation import check_missing_shares
from ._gaps import baseline, compared, sample_gaps, taking_part, trial_gaps

# A smaller error is that of rounding. One such value would put its column in scientific notation.
_ROUNDING = 1e-13


def _without_rounding(errors: Floats) -> Floats:
    return np.where(np.abs(errors) < _ROUNDING, 0.0, errors)


def balance_table(
    sample: Frame, frame: Frame | None, columns: Columns, design: Design | None, detail: bool | str
) -> pd.DataFrame:
    """The table of ``df.cube.balance``, for a sample or a trial."""
    check_choice("detail", detail, (True, False, "all"))
    if not is_trial(sample, design_of(sample, design)):
        survey = Survey.read(sample, design)
        return _sample_table(survey, *compared(survey, frame, columns), bool(detail))
    trial = Trial.read(sample, design)
    covariates = baseline(trial, frame, columns)
    check_sample_ratio(trial)
    check_missing_shares(trial)
    table = arms_table(trial, covariates)
    if not detail:
        return table
    names = [f"by_chance[{arm}]" for arm in trial.arms[1:]]
    chance = pd.DataFrame(trial_gaps(trial, covariates, table).by_chance, table.index, names)
    return pd.concat([table, chance, *[_described(trial, covariates)] * (detail == "all")], axis=1)


def _described(trial: Trial, covariates: Covariates) -> pd.DataFrame:
    """For each arm: the rows that have a value, or a level, and a number's deviation and median.

    The last two are weighted as the means are, and are pandas' own if an arm's weights are equal.
    """
    n_arms, rows = len(trial.arms), np.flatnonzero(trial.arm >= 0)
    arm, weight, blocks = trial.arm[rows], 1 / trial.prob[rows], covariates.blocks
    tables = []
    for k, block in list(enumerate(blocks))[1:]:
        values, summary = block.values[rows], np.full((block.n_levels or 1, 3, n_arms), np.nan)
        if block.n_levels:
            cells = np.bincount(values * np.intp(n_arms) + arm, minlength=summary[:, 0].size)
            summary[:, 0] = cells.reshape(-1, n_arms)
        elif blocks[k - 1].filled:
            summary[0, 0] = np.bincount(arm, values, n_arms)
        else:
            present = blocks[k + 1].values[rows] == 0 if block.filled else True
            for j in range(n_arms):
                some = (arm == j) & present
                summary[0, :, j] = _summary(values[some], weight[some])
        tables.append(summary.reshape(len(summary), -1))
    table = pd.DataFrame(
        np.vstack([np.empty((0, 3 * n_arms)), *tables]),
        pd.Index(covariates.names[1:], name="variable", tupleize_cols=False),
        [f"{what}[{name}]" for what in ("n", "std", "median") for name in trial.arms],
    )
    return table.astype(dict.fromkeys(table.columns[:n_arms], np.int64))


def _summary(values: Floats, weight: Floats) -> tuple[float, float, float]:
    if not (count := len(values)):
        return 0, np.nan, np.nan
    order, share = np.argsort(values), weight / weight.sum()
    middle = np.cumsum(share[order]).searchsorted([0.5 - 1e-10, 0.5 + 1e-10])
    variance = share @ np.square(values - share @ values) * count / (count - 1 or np.nan)
    return count, np.sqrt(variance), values[order[middle]].mean()


def _sample_table(
    survey: Survey, covariates: Covariates, total: Floats, detail: bool
) -> pd.DataFrame:
    """The frame's total of each balancing term, the sample's estimate, and the relative error."""
    estimate = covariates.totals(survey.weight)
    error = estimate - total
    relative = np.divide(
        error, np.abs(total), out=np.where(error == 0, 0.0, np.nan), where=total != 0
    )
    table = pd.DataFrame(
        {"total": total, "estimate": estimate, "relative_error": _without_rounding(relative)},
        pd.Index(covariates.names, name="variable", tupleize_cols=False),
    )
    if detail:
        gaps = np.full((len(table), 2), np.nan)
        if len(table) > 1 and not np.isnan(total).any():
            gaps[1:] = np.hstack(sample_gaps(survey, covariates, total))
        table[["std_diff", "by_chance"]] = _without_rounding(gaps)
    return table


def arms_table(trial: Trial, covariates: Covariates) -> pd.DataFrame:
    """Each arm's weighted mean of each term, and its standardized difference from the first's.

    Differences are in standard deviations over all rows.
    """
    n_arms, counted = len(trial.arms), taking_part(trial)
    terms, weight = covariates.dense(), np.nan_to_num(1 / trial.prob)
    means, differences = np.full((2, terms.shape[1], n_arms), np.nan)
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    for j, block in enumerate(blocks):
        present = counted & (terms[:, j + 1] == 0) if block.filled else counted
        values, arm, present_weight = terms[present, j], trial.arm[present] + 1, weight[present]
        mass = np.bincount(arm, present_weight, n_arms + 1)[1:]
        np.divide(
            np.bincount(arm, present_weight * values, n_arms + 1)[1:],
            mass,
            means[j],
            where=mass > 0,
        )
        varies = len(values) > 1 and np.ptp(values) > 0
        differences[j] = (means[j] - means[j, 0]) / (values.std(ddof=1) if varies else np.inf)
        means[j] = means[j] / block.scale + block.centre
    columns = [*trial.arms, *(f"std_diff[{arm}]" for arm in trial.arms[1:])]
    return pd.DataFrame(
        np.hstack([means, _without_rounding(differences[:, 1:])])[1:],
        pd.Index(covariates.names[1:], name="variable", tupleize_cols=False),
        pd.Index(columns, tupleize_cols=False),
    )
