"""The rules that ``interval="auto"`` stands for, in a sample."""

from typing import NamedTuple

import numpy as np

from ..._frame import listed
from ..._kernels import Floats, Indices
from ..._records import Outcomes
from ..._utils import warn
from ._limits import Limits, Results
from ._shares import Shares, share_limits
from ._skewness import FEWEST_FOR_MOMENTS, Tails
from ._units import RandomUnits


class _NotNegative(NamedTuple):
    """For the counts and the rates of events."""

    outputs: Indices

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        return np.maximum(low, 0.0), high


def _warn_of_constants(units: RandomUnits, outcomes: Outcomes) -> None:
    """A sample in which a variable never varies can't bound the rows that differ."""
    values, present = outcomes.values, outcomes.present
    first = values[present.argmax(axis=0), np.arange(values.shape[1])]
    is_flat = ((values == first) | ~present).all(axis=0)
    pairs = zip(outcomes.pooled.sources, is_flat & (first == 0) & present.any(axis=0), strict=False)
    if void := [name for name, own in pairs if own and name in outcomes.amounts]:
        warn(
            f"{listed(void)} is 0 in every row, so its interval assumes that any other value would "
            "be 1. If it is a yes or a no, make it boolean. If it is an amount, the interval is "
            "wrong: estimate the share that is not 0, and multiply by the amount that you expect."
        )
    pairs = zip(outcomes.pooled.sources, is_flat & ~np.isin(first, (0, 1)), strict=False)
    if flat := [name for name, own in pairs if own and name not in units.kept_columns]:
        warn(
            f"{listed(flat)} has the same value in every row, so its interval can't allow for rows "
            "that differ. To bound their share, estimate the mean of whether a row differs."
        )


def auto_limits(
    units: RandomUnits, outcomes: Outcomes, results: Results, shares: Shares, tails: Tails | None
) -> list[Limits]:
    """Korn and Graubard's limits for the shares, and for the rest those that allow for a tail."""
    limits: list[Limits] = []
    is_share = (shares.unit > 0) & ~np.isnan(results.std_error)
    if len(units.prob) >= FEWEST_FOR_MOMENTS:
        _warn_of_constants(units, outcomes)
    if is_share.any():
        limits.append(share_limits(units, outcomes, shares, np.flatnonzero(is_share), results))
    others = np.flatnonzero(~is_share & (results.std_error > 0))
    if len(others) and tails is not None:
        limits.append(tails.limits(others, results))
    if len(counts := others[(shares.lower[others] == 0) & (results.estimate[others] >= 0)]):
        limits.append(_NotNegative(counts))
    return limits
