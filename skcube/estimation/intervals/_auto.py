"""The rules that ``interval="auto"`` stands for, in a sample."""

from typing import NamedTuple

import numpy as np

from ..._frame import listed
from ..._kernels import Floats, Indices
from ..._records import Outcomes, Scores
from ..._utils import warn
from ._base import Limits, Results
from ._shares import Shares, share_limits
from ._skewness import skewed_limits
from ._units import RandomUnits

# With fewer units than this, a third moment is only noise.
_FEWEST_FOR_MOMENTS = 6


class _NotNegative(NamedTuple):
    """For the counts and the rates of events."""

    outputs: Indices

    def at(self, alpha: float, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.maximum(low, 0.0), high


def _warn_of_constants(units: RandomUnits, outcomes: Outcomes) -> None:
    """A sample in which a variable never varies can't bound the rows that differ."""
    values, present = outcomes.values, outcomes.present
    first = values[present.argmax(axis=0), np.arange(values.shape[1])]
    is_flat = ((values == first) | ~present).all(axis=0) & ~np.isin(first, (0, 1))
    pairs = zip(outcomes.sources, is_flat, strict=False)
    if flat := [name for name, own in pairs if own and name not in units.kept_columns]:
        warn(
            f"{listed(flat)} has the same value in every row, so its interval can't allow for rows "
            "that differ. To bound their share, estimate the mean of whether a row differs."
        )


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
    if len(units.prob) >= _FEWEST_FOR_MOMENTS:
        _warn_of_constants(units, outcomes)
    if is_share.any():
        limits.append(share_limits(units, outcomes, shares, np.flatnonzero(is_share), results))
    others = np.flatnonzero(~is_share & (results.std_error > 0))
    if len(others) and len(units.prob) >= _FEWEST_FOR_MOMENTS:
        parts = None if mass is None else outcomes.to_sparse(outcomes.as_parts(mass))
        terms = np.empty((len(outcomes.values), 0)) if terms is None else terms
        limits.append(skewed_limits(units, terms, scores, parts, others, results))
    if len(counts := others[(shares.lower[others] == 0) & (results.estimate[others] >= 0)]):
        limits.append(_NotNegative(counts))
    return limits
