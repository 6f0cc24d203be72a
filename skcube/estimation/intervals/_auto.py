"""The rules that ``interval="auto"`` stands for, in a sample."""

import numpy as np

from ..._kernels import Floats
from ..._records import Outcomes, Scores
from ._base import Limits, Results
from ._shares import Shares, share_limits
from ._skewness import skewed_limits
from ._units import RandomUnits

# With fewer units than this, a third moment is only noise.
_FEWEST_FOR_MOMENTS = 6


def auto_limits(
    units: RandomUnits,
    outcomes: Outcomes,
    results: Results,
    shares: Shares,
    scores: Scores,
    terms: Floats | None = None,
    mass: Floats | None = None,
) -> list[Limits]:
    """Korn and Graubard's limits for the shares, and for the rest those that allow for a long tail.

    ``terms`` are what the design balanced, by row. ``mass`` is what each row adds to the
    denominator of each variable's statistic, if that has one.
    """
    limits: list[Limits] = []
    is_share = (shares.unit > 0) & ~np.isnan(results.std_error)
    if is_share.any():
        limits.append(share_limits(units, outcomes, shares, np.flatnonzero(is_share), results))
    others = np.flatnonzero(~is_share & (results.std_error > 0))
    if len(others) and len(units.prob) >= _FEWEST_FOR_MOMENTS:
        parts = None if mass is None else outcomes.to_sparse(outcomes.as_parts(mass))
        terms = np.empty((len(outcomes.values), 0)) if terms is None else terms
        limits.append(skewed_limits(units, terms, scores, parts, others, results))
    return limits
