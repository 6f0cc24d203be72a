"""Permanent random numbers, and the samples that take the units with the least of them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._core import Reading
from ..._frame import column, describe, name_role, read_numbers
from ..._kernels import Floats, Indices
from ..._kernels.classical import Strata
from ..._utils import RowValues, warn

# Uniform numbers are counted in so many equal bins, and look this uneven with this chance.
_BINS, _CHANCE = 10, 1e-9
# About so many of the least numbers are looked at, of which this share may be ties.
_LOOKED_AT, _TIED = 2000, 0.05


def with_numbers(reading: Reading, prn: RowValues) -> Reading:
    """The reading with each unit's permanent random number as its ``extra``, if there are any."""
    if prn is None:
        return reading
    layout = reading.layout
    name = name_role(layout.frame, prn, "prn")
    values = column(layout.frame, name, "prn")
    numbers, what = read_numbers(values, "prn", low=0, high=1), describe("prn", values)
    if layout.clusters is not None:
        remedy = "Whole clusters are drawn, so give all rows their cluster's number."
        numbers = layout.clusters.shared(numbers, what, remedy)
    counts = np.bincount((numbers * _BINS).astype(np.intp) % _BINS, minlength=_BINS)
    if len(numbers) and special.chdtrc(_BINS - 1, _BINS * counts.var() / counts.mean()) < _CHANCE:
        warn(
            f"{what} is not spread evenly from 0 to 1, so the rows may not have their stated "
            "probabilities. Give each unit one number of np.random.default_rng().random, for good. "
            "Rows that were drawn by these numbers need new ones for a further draw."
        )
    least = numbers[numbers * len(numbers) < _LOOKED_AT]
    if len(least) - len(np.unique(least)) > max(_TIED * len(least), 10):
        warn(
            f"Many units share a value of {what}, so the frame's order decides between them, and "
            "stack can't tell them apart. Keep the numbers with all their digits."
        )
    return reading._replace(roles={**reading.roles, "prn": name}, extra=numbers)


def least_ranks(strata: Strata, sizes: Indices, uniform: Floats) -> NDArray[np.int8]:
    """Draws by units: in each stratum, those with the least U (1 - π) / (π (1 - U)) (Rosén, 1997).

    ``sizes`` is draws by strata, and ``uniform`` has U, draws by the undecided units.
    """
    prob, stratum = strata.prob[strata.units], strata.stratum[strata.units]
    with np.errstate(divide="ignore"):
        rank = (uniform / (1 - uniform) * ((1 - prob) / prob)).ravel()
    group = (np.arange(len(sizes))[:, None] * sizes.shape[1] + stratum).ravel()
    # As many are below 1 as are wanted, on average, so few others need sorting.
    is_low, wanted = rank < 2, sizes.ravel()
    some = np.flatnonzero(is_low | (np.bincount(group, is_low, len(wanted)) < wanted)[group])
    some = some[np.lexsort((rank[some], group[some]))]
    some = some[np.arange(len(some)) - group[some].searchsorted(group[some]) < wanted[group[some]]]
    chosen, (draw, unit) = np.tile(strata.certain, (len(sizes), 1)), np.divmod(some, len(prob) or 1)
    chosen[draw, strata.units[unit]] = 1
    return chosen
