"""Probabilities of assignment with given margins."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._frame import as_frame, at_fault, column_at, listed, read_numbers, values_of
from .._kernels import Floats
from .._utils import Frame, Values

# Each arm's expected size: by name, or by position.
ArmSizes: TypeAlias = Values | Mapping[Any, float]

# It guards against sizes that no probabilities can meet, for which raking never ends.
_MOST_SWEEPS = 5000


def _read_sizes(sizes: Any, arms: pd.Index) -> Floats:
    if isinstance(sizes, Mapping | pd.Series):
        if set(sizes.keys()) != set(arms):
            raise ValueError(
                f"sizes names {listed(list(sizes.keys()))}, but the columns are {listed(arms)}."
            )
        sizes = [sizes[arm] for arm in arms]
    if np.shape(sizes) != (len(arms),):
        raise ValueError(f"sizes must have one number for each of the {len(arms)} arms.")
    return read_numbers(pd.Series(list(sizes), arms), "sizes", low=0)


@overload
def rake_probabilities(
    weights: pd.DataFrame, sizes: ArmSizes | None = None, *, row_sums: float | Values = 1.0
) -> pd.DataFrame: ...
@overload
def rake_probabilities(
    weights: NDArray[Any] | Sequence[Sequence[float]],
    sizes: ArmSizes | None = None,
    *,
    row_sums: float | Values = 1.0,
) -> Floats: ...
def rake_probabilities(
    weights: Frame, sizes: ArmSizes | None = None, *, row_sums: float | Values = 1.0
) -> pd.DataFrame | Floats:
    """Rescale the rows and columns of a matrix until they have given sums.

    The result suits an assigner's ``prob``. It keeps the odds ratios and the zeros of ``weights``.

    Parameters
    ----------
    weights : DataFrame or 2-D array
        Rows by arms: how strongly each row leans to each arm. None is negative.
    sizes : list, mapping or Series, optional
        Each arm's expected size. The arms are equal by default.
    row_sums : float, Series or array, default=1.0
        Each row's probability of being assigned at all. They add up to the sum of ``sizes``.

    Returns
    -------
    DataFrame or ndarray
        A DataFrame with the same labels if ``weights`` is one.

    See Also
    --------
    CubeAssigner : Arms that are balanced on the columns you name.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 3.8.2.

    Examples
    --------
    >>> from skcube import rake_probabilities
    >>> rake_probabilities([[1, 1], [1, 4]], [1, 1]).round(3)
    array([[0.667, 0.333],
           [0.333, 0.667]])
    """
    frame = as_frame(weights, "weights")
    if frame.empty:
        raise ValueError("weights is empty. Give a row for each unit and a column for each arm.")
    columns = [column_at(frame, k) for k in range(frame.shape[1])]
    matrix = np.column_stack([read_numbers(values, "weights", low=0) for values in columns])
    sums: Any = row_sums
    sums = sums if np.ndim(sums) else np.full(len(frame), sums)
    by_row = read_numbers(values_of(frame, sums, "row_sums"), "row_sums", low=0, high=1)
    by_arm = np.full(len(columns), by_row.sum() / len(columns))
    if sizes is not None:
        by_arm = _read_sizes(sizes, frame.columns)
    if abs(by_arm.sum() - by_row.sum()) > 1e-9 * by_row.sum():
        raise ValueError(
            f"sizes add up to {by_arm.sum():.10g}, but the rows' probabilities to "
            f"{by_row.sum():.10g}. Correct sizes, or lower row_sums to leave rows unassigned."
        )
    by_arm *= by_row.sum() / max(by_arm.sum(), 1e-300)
    matrix[:, by_arm == 0] = 0.0
    largest = matrix.max(axis=1)
    stuck = (largest == 0) & (by_row > 0)
    if stuck.any():
        raise ValueError(
            f"weights is 0 for every arm in {at_fault(frame.index, stuck)}. Give those rows a "
            "positive weight, or a row sum of 0."
        )
    matrix /= np.where(largest > 0, largest, 1.0)[:, None]
    for _ in range(_MOST_SWEEPS):
        matrix *= (by_row / np.maximum(matrix @ np.ones(len(columns)), 1e-300))[:, None]
        # Summing along a contiguous axis is pairwise, which keeps the sizes whole on a long frame.
        reached = np.ascontiguousarray(matrix.T).sum(axis=1)
        if (np.abs(reached - by_arm) <= 1e-10 + 2e-14 * by_arm).all():
            is_frame = isinstance(weights, pd.DataFrame)
            return pd.DataFrame(matrix, frame.index, frame.columns) if is_frame else matrix
        matrix *= by_arm / np.maximum(reached, 1e-200)
    raise ValueError(
        "The zeros in weights do not allow these sizes: arm "
        f"{listed(frame.columns[reached < by_arm])} can't be filled. Change sizes, or replace "
        "zeros by positive weights."
    )
