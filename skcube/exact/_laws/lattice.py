"""Recognize numbers that are whole multiples of one step, in spite of rounding error."""

import math

import numpy as np

from ..._kernels import Floats, Indices

# The error allowed, and the most steps, across the range: for double and for single precision.
_PRECISIONS = ((2e-13, 10**6), (1e-10, 10**4), (1e-6, 500))


def _denominator(number: float, error: float) -> int:
    """The denominator of the first continued fraction within ``error`` of the number."""
    before, denominator, rest = 0, 1, number % 1
    while rest and abs(number * denominator - round(number * denominator)) > error * denominator:
        whole, rest = divmod(1 / rest, 1)
        before, denominator = denominator, int(whole) * denominator + before
    return denominator


def lattice_step(values: Floats) -> float | None:
    """The largest step of which all the values are multiples, if it is not too fine."""
    distinct = np.unique(np.abs(np.append(values, 0.0)))
    if len(distinct) == 1:
        return 1.0
    shares = distinct / distinct[-1]
    for error, most in _PRECISIONS:
        n_steps = 1
        while n_steps <= most:
            steps = np.rint(shares * n_steps)
            off = np.abs(shares - steps / n_steps)
            if off.max() <= error:
                # Values that differ by more than rounding error must stay apart.
                if (np.diff(steps)[np.diff(shares) > 1e-12] > 0).all():
                    return float(distinct[-1] / n_steps)
                break
            finer = math.lcm(n_steps, _denominator(float(shares[off.argmax()]), error))
            if finer == n_steps:
                break
            n_steps = finer
    return None


def in_steps(columns: Floats) -> tuple[Floats, Floats]:
    """Each column as whole numbers if it lies on a lattice, or else within ±1; and its unit."""
    scaled, units = np.empty_like(columns), np.empty(columns.shape[1])
    for j, column in enumerate(columns.T):
        step = lattice_step(column)
        units[j] = step or np.abs(column).max()
        scaled[:, j] = np.rint(column / step) if step else column / units[j]
    return scaled, units


def echelon(columns: Floats) -> Floats | None:
    """Whole-number columns with the same span that end as early as they can, or None.

    Each ends on a row where all the others are 0. Independent groups of rows, such as strata, then
    share no column.
    """
    vectors = np.array(columns.T)
    n_rows = len(columns)

    def ends(some: Floats) -> Indices:
        return np.asarray(((some != 0) * np.arange(1, n_rows + 1)).max(axis=1, initial=0))

    end, done = ends(vectors), np.zeros(len(vectors), bool)
    while (stop := int(end[~done].max(initial=0))) > 0:
        candidates = np.flatnonzero(~done & (end == stop))
        pivot = candidates[np.count_nonzero(vectors[candidates], axis=1).argmin()]
        vectors[pivot] /= vectors[pivot, stop - 1]
        others = np.setdiff1d(np.flatnonzero(vectors[:, stop - 1]), [pivot])
        change = vectors[others, stop - 1, None] * vectors[pivot]
        left = vectors[others] - change
        vectors[others] = np.where(np.abs(left) > 1e-11 * np.abs(change), left, 0.0)
        end[others], done[pivot] = ends(vectors[others]), True
    whole = vectors[done]
    for vector in whole:
        step = lattice_step(vector)
        if step is None:
            return None
        vector[:] = np.rint(vector / step)
    return whole.T
