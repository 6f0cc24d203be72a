"""How far apart the arms of an assignment are."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._frame import (
    as_frame,
    encode,
    is_values,
    positions,
    read_numbers,
    read_sorted_levels,
    values_of,
)
from .._kernels import Codes, Floats
from .._kernels.trials import arm_sums, inverse_weights, mean_distance, ratios
from .._utils import Frame, RowValues
from ..planning import mahalanobis_rows


def _read_arms(frame: pd.DataFrame, arms: RowValues) -> Codes:
    """Draws by rows."""
    if isinstance(arms, np.ndarray) and arms.ndim == 2:
        valid = arms.dtype.kind in "iub" and arms.shape[1] == len(frame)
        if not (valid and arms.min(initial=0) >= -1 and arms.max(initial=0) < len(frame)):
            raise ValueError(
                f"A 2-D arms must be what draw gives: whole numbers from -1, one column for each "
                f"of the {len(frame):,} rows. It is {arms.dtype} of shape {arms.shape}."
            )
        return arms.astype(np.int32, copy=False)
    values = values_of(frame, arms, "arms")
    codes, levels = read_sorted_levels(values, "arms")
    # -1 stands for unassigned among the codes of draw, but is an arm beside 1 alone.
    if values.dtype.kind == "i" and len(levels) > 2 and levels[0] == -1:
        codes, levels = np.maximum(codes - 1, -1), levels[1:]
    if len(levels) < 2:
        raise ValueError(f"arms must have at least two arms, but it has {len(levels)}.")
    return codes[None]


def _read_weights(frame: pd.DataFrame, given: Any, arms: Codes, n_arms: int) -> Floats:
    """Rows by arms."""
    if np.ndim(given) == 2:
        table = as_frame(given, "assignment_prob")
        if table.shape[1] < n_arms:
            raise ValueError(f"assignment_prob must have a column for each of the {n_arms} arms.")
        by_arm = [table.iloc[:, k] for k in range(n_arms)]
        labelled = isinstance(given, pd.DataFrame)
        columns = [values_of(frame, p if labelled else p.array, "assignment_prob") for p in by_arm]
    elif len(arms) > 1:
        raise ValueError("For several draws, assignment_prob must be the table of rows by arms.")
    else:
        columns = [values_of(frame, given, "assignment_prob").where(arms[0] >= 0, 1)] * n_arms
    prob = np.column_stack([read_numbers(one, "assignment_prob", low=0, high=1) for one in columns])
    return inverse_weights(prob)


def mahalanobis_imbalance(
    X: Frame, arms: RowValues, *, assignment_prob: RowValues | Frame = None, squared: bool = False
) -> Any:
    """The Mahalanobis distance between the arms' means, averaged over the pairs of arms.

    The scale is the covariance of all rows. Collinear columns are left out, a category counts as
    its indicators, and so does being missing.

    Parameters
    ----------
    X : DataFrame or 2-D array
        The covariates. Columns that the other arguments name are left out, as are ``arm`` and
        ``assignment_prob``.
    arms : column name, Series or array
        Each row's arm, missing for none. Or the 2-D array of an assigner's ``draw``.
    assignment_prob : column name, Series, array or DataFrame, optional
        Weight each row by one over this: its own arm's probability, or an assigner's
        ``assignment_prob_``. It matters where the probabilities differ by row.
    squared : bool, default=False
        Average the squared distances. With two arms, that is what ``mahalanobis_law`` describes.

    Returns
    -------
    float or ndarray
        The distance, or one for each draw if ``arms`` is 2-D.

    See Also
    --------
    skcube.diagnostics.mahalanobis_law :
        The distribution of that distance under complete randomization.
    skcube.plotting.plot_balance : The imbalance of a sample or a trial.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 3.3.

    Examples
    --------
    >>> from skcube.diagnostics import mahalanobis_imbalance
    >>> round(mahalanobis_imbalance([[1], [2], [3]], ["a", "b", "b"]), 6)
    1.5
    """
    frame = as_frame(X)
    codes = _read_arms(frame, arms)
    n_arms = int(codes.max(initial=1)) + 1
    weight = None
    if assignment_prob is not None:
        weight = _read_weights(frame, assignment_prob, codes, n_arms)
    kept = np.ones(frame.shape[1], bool)
    for name in (arms, assignment_prob, "arm", "assignment_prob"):
        if name is not None and not is_values(name):
            kept[positions(frame, name)] = False
    if not kept.any():
        raise ValueError("X has no covariate. Pass the columns on which to compare the arms.")
    covariates, _ = encode(frame, frame.columns[kept], argument="X")
    means = ratios(arm_sums(mahalanobis_rows(covariates), codes, n_arms, weight))
    distances = mean_distance(means, squared=squared)
    return distances if isinstance(arms, np.ndarray) and arms.ndim == 2 else float(distances[0])
