"""The moments of an outcome in each cell of a trial, in two passes over its rows."""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, lean_kernel


class Moments(NamedTuple):
    """Of the values that are not NaN. The arrays are by cell."""

    shift: float  # a value of the outcome, which the means are measured from
    low: float
    high: float
    n_between: int  # the values that are neither the lowest nor the highest
    rows: Floats
    mean: Floats
    absolute: Floats  # the sum of the residuals' sizes
    squares: Floats
    cubes: Floats


@lean_kernel
def _centre(values: Floats, cell: Codes, sums: Floats, facts: Floats) -> None:
    shift, low, high, between = 0.0, np.inf, -np.inf, 0
    for row in range(values.shape[0]):
        value, index = values[row], cell[row]
        if index >= 0 and value == value:
            if low > high:
                shift = value
            low = value if value < low else low
            high = value if value > high else high
            sums[index, 0] += 1.0
            sums[index, 1] += value - shift
    for index in range(sums.shape[0]):
        if sums[index, 0] > 0:
            sums[index, 1] /= sums[index, 0]
    for row in range(values.shape[0]):
        value, index, residual = values[row], cell[row], 0.0
        if index >= 0 and value == value:
            between += (value > low) & (value < high)
            residual = value - shift - sums[index, 1]
            sums[index, 2] += abs(residual)
            sums[index, 3] += residual * residual
            sums[index, 4] += residual * residual * residual
        values[row] = residual
    facts[0], facts[1], facts[2], facts[3] = shift, low, high, between


def centre_by_cell(values: Floats, cell: Codes, n_cells: int) -> Moments:
    """Turn ``values`` into residuals in place. They are 0 where NaN, or where the cell is -1."""
    sums, facts = np.zeros((n_cells, 5)), np.zeros(4)
    _centre(values, np.require(cell, np.int32, ["C", "W"]), sums, facts)
    shift, low, high, between = facts.tolist()
    return Moments(shift, low, high, int(between), *sums.T)
