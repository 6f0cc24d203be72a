"""Exact joint probabilities of stratified designs of fixed size, for the units asked for alone.

A stratum whose expected size is no integer is drawn as if it had one more unit, a *phantom*, that
makes it one. Strata depend on each other only through their phantoms.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels import Floats, Indices
from ..._kernels.classical import Strata, plan_strata, spectra


class Cells(NamedTuple):
    """The undecided units by stratum, with each stratum's phantom after them."""

    prob: Floats
    stratum: Indices
    starts: Indices
    sizes: Indices  # how many cells are drawn
    of_unit: Indices  # each undecided unit's cell

    @classmethod
    def of(cls, strata: Strata) -> "Cells":
        rounded = strata.fraction > 0
        ends = strata.starts[1:][rounded]
        prob = np.insert(strata.prob[strata.units], ends, 1 - strata.fraction[rounded])
        before = np.append(0, np.cumsum(rounded))
        starts = strata.starts + before
        of_unit = np.full(len(strata.prob), -1)
        of_unit[strata.units] = np.arange(len(strata.units)) + before[strata.stratum[strata.units]]
        stratum = np.repeat(np.arange(len(rounded)), np.diff(starts))
        return cls(prob, stratum, starts, strata.floor + rounded, of_unit)

    def cumulated(self) -> tuple[Indices, Floats]:
        """The whole and the fractional part of the sum before each cell, within its stratum."""
        # Multiples of 2**-20 add up exactly, and what remains of each term is too small to drift.
        coarse = np.rint(self.prob * 2.0**20) * 2.0**-20
        sums = [np.cumsum(part) - part for part in (coarse, self.prob - coarse)]
        coarse, fine = (part - part[self.starts[self.stratum]] for part in sums)
        whole = np.floor(coarse + fine + 1e-12)
        return whole.astype(np.intp), np.maximum(coarse - whole + fine, 0.0)


# The expected products of the counts, for two arrays of positions among some cells: either a column
# and a row, or both flat. It need only be right for different cells of one stratum.
Pairs = Callable[[Indices, Indices], Floats]
# A design's formula within a stratum: given all cells and some of them, it makes their Pairs.
Within = Callable[[Cells, Indices], Pairs]


def joint_prob(strata: Strata, units: Indices, within: Within, *, replace: bool = False) -> Floats:
    """The expected products of the counts of distinct ``units``, from those within strata."""
    prob = strata.prob[units]
    joint = np.outer(prob, prob)
    cells = Cells.of(strata)
    undecided = np.flatnonzero(cells.of_unit[units] >= 0)
    if not len(undecided):
        return joint
    unit_cell = cells.of_unit[units[undecided]]
    stratum, expected = cells.stratum[unit_cell], prob[undecided]
    present, place = np.unique(stratum, return_inverse=True)
    pairs = within(cells, np.concatenate([unit_cell, cells.starts[present + 1] - 1]))
    everyone = np.arange(len(unit_cell))

    # How much more often a unit is drawn when its stratum is rounded up, than when down.
    fraction, gain = strata.fraction[stratum], np.zeros(len(unit_cell))
    rounded = np.flatnonzero(fraction)
    with_phantom = pairs(rounded, len(unit_cell) + place[rounded])
    gain[rounded] = expected[rounded] - with_phantom / (1 - fraction[rounded])
    gain[rounded] /= fraction[rounded]
    between = _rounding_covariance(strata.fraction, present)

    step = max(2**20 // len(unit_cell), 1)
    for start in range(0, len(unit_cell), step):
        some = everyone[start : start + step, None]
        apart = expected[some] * expected
        if between is not None:
            apart += between[place[some], place] * gain[some] * gain
        block = np.where(stratum[some] == stratum, pairs(some, everyone), apart)
        # Rounding error must not turn a pair that is never drawn into one that hardly ever is.
        block[block < 1e-11 * expected[some] * expected] = 0.0
        joint[undecided[some], undecided] = block
    joint[undecided, undecided] = expected + (pairs(everyone, everyone) if replace else 0.0)
    return joint


def _rounding_covariance(fraction: Floats, present: Indices) -> Floats | None:
    """The covariances of the sizes of the ``present`` strata."""
    if np.count_nonzero(fraction[present]) < 2:
        return None
    joint = joint_prob(plan_strata(fraction), present, rejective_pairs)
    return joint - np.outer(fraction[present], fraction[present])


def rejective_pairs(cells: Cells, some: Indices, working: Floats | None = None) -> Pairs:
    """Poisson sampling with the ``working`` probabilities given its size, or else Sampford's."""
    wanted, row = np.unique(cells.stratum[some], return_inverse=True)
    prob = cells.prob if working is None else working
    points, weights, sums = spectra(prob, cells.starts, cells.sizes, wanted)
    used = weights.any(axis=0)
    points, weights, sums = (part[:, used][row] for part in (points, weights, sums))
    p = prob[some, None]
    left = right = p * points / (1 - p + p * points)
    if working is None:
        # A sample's weight has the sum of q over it, in which the pair's own terms are sure.
        sure = (1 - p) * (1 - left)
        total = (weights * sums).real.sum(axis=1, keepdims=True)
        weights = np.tile(weights / np.where(total > 0, total, 1.0), 2)
        left, right = np.hstack([left * (sums + sure), left]), np.hstack([right, right * sure])
    left = left * weights
    left, right = np.hstack([left.real, -left.imag]), np.hstack([right.real, right.imag])

    def pairs(first: Indices, second: Indices) -> Floats:
        if first.ndim == 2:
            return np.asarray(left[first[:, 0]] @ right[second].T)
        return np.asarray((left[first] * right[second]).sum(axis=1))

    return pairs


def exchangeable_pairs(cells: Cells, some: Indices, *, replace: bool) -> Pairs:
    """Independent picks, or with equal probabilities, simple random sampling."""
    stratum = cells.stratum[some]
    last = cells.starts[stratum + 1] - 1
    n_units = np.bincount(
        cells.stratum[cells.of_unit[cells.of_unit >= 0]], minlength=len(cells.sizes)
    )
    rounded = (n_units < np.diff(cells.starts))[stratum]
    phantom, gap = rounded & (some == last), np.where(rounded, cells.prob[last], 0.0)
    ceiling = cells.sizes[stratum]
    # The mean of m (m - 1), where m is one below the ceiling with the phantom's probability.
    ordered_pairs = (ceiling - 1) * (ceiling - 2 * gap)
    share = cells.prob[some] / np.where(ceiling > gap, ceiling - gap, 1.0)
    other = share if replace else 1 / np.maximum(n_units[stratum] - 1, 1)

    def pairs(first: Indices, second: Indices) -> Floats:
        beside = np.where(
            phantom[second], (gap * (ceiling - 1))[second], (ordered_pairs * other)[second]
        )
        return np.asarray(share[first] * beside)

    return pairs
