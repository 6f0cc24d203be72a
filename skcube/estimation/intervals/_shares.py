"""Which of a sample's estimates are shares, and how much the sample says of each."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes
from ..._utils import warn
from ._binomial import KornGraubard
from ._limits import Results
from ._units import RandomUnits

# So few values can be two numbers by chance.
_FEWEST_FOR_LEVELS = 10
# After k events, the next may be in a row that is heavier than theirs by this over k.
_REACH_IN_WEIGHT = 12


def levels_between(low: Floats, high: Floats, is_two: Flags, count: Floats) -> Floats:
    """The origins and the steps of the variables that have no values but their two extremes."""
    is_event = is_two & np.isin(low, (0, 1)) & np.isin(high, (0, 1))
    is_two = is_two & (low < high) & (count >= _FEWEST_FOR_LEVELS)
    return np.where(is_event, [[0.0], [1.0]], np.where(is_two, [low, high - low], np.nan))


def two_levels(outcomes: Outcomes, *, zeros: bool = False) -> tuple[Floats, Floats]:
    """By output: the lower of its variable's two values and the step to the higher, or else NaN.

    They are 0 and 1 for an event, even if the sample has only one of them. With ``zeros``, an
    amount that is 0 throughout a domain is an event there, of the size that it has elsewhere.
    """
    if outcomes.codes is not None:
        origin, step = two_levels(outcomes.pooled, zeros=zeros)
        return origin[outcomes.pool], step[outcomes.pool]
    values, present = outcomes.values, outcomes.present
    low = np.min(values, axis=0, where=present, initial=np.inf)
    high = np.max(values, axis=0, where=present, initial=-np.inf)
    is_two = ((values == low) | (values == high) | ~present).all(axis=0)
    levels = levels_between(low, high, is_two, present.sum(axis=0))
    origin, step = np.tile(levels, outcomes.n_domains)
    is_amount = (low == 0) & np.isnan(levels[0])
    if zeros and outcomes.n_domains > 1 and is_amount.any():
        scaled = values / np.where(is_amount, high, np.inf)
        usual = (
            high * np.square(scaled).sum(axis=0) / np.where(is_amount, scaled.sum(axis=0), np.nan)
        )
        is_void = (outcomes.sum(values != 0) == 0) & np.tile(is_amount, outcomes.n_domains)
        origin[is_void], step[is_void] = 0.0, np.tile(usual, outcomes.n_domains)[is_void]
    return origin, step


class Shares(NamedTuple):
    """Outputs that are ``origin + unit * share``. The unit is NaN for the others."""

    mass: Floats  # rows by variables: the weight of each row that could be an event
    lower: Floats  # by output: the value of a row without the event; NaN if there are no events
    origin: Floats
    unit: Floats
    # If the share is of more rows than those, as a domain's count is: how many times their weight.
    dilution: Floats | float = 1.0
    is_predicted: bool = False

    @classmethod
    def of_means(cls, outcomes: Outcomes, weight: Floats, *, zeros: bool = True) -> Shares:
        lower, step = two_levels(outcomes, zeros=zeros)
        return cls(outcomes.present * weight[:, None], lower, lower, step)


def _heaviest(outcomes: Outcomes, mass: Floats, is_event: Flags) -> tuple[Floats, Floats]:
    """By output, for its rows without the event and with it: their greatest mass, and number."""
    kinds = outcomes.present & ~is_event, outcomes.present & is_event
    heaviest, count = np.zeros((2, len(outcomes.index))), np.stack([*map(outcomes.sum, kinds)])
    for own, seen in zip(heaviest, kinds, strict=True):
        np.maximum.at(own, outcomes.output.ravel(), (mass * seen).ravel())
    if outcomes.codes is not None:
        # The rows of a coded category's other levels have no event either.
        pool, (first, second) = outcomes.pool, np.zeros((2, len(outcomes.pooled.index)))
        np.maximum.at(first, pool, heaviest[1])
        leads = heaviest[1] == first[pool]
        leads &= np.bincount(pool, leads)[pool] == 1
        np.maximum.at(second, pool, heaviest[1] * ~leads)
        heaviest[0] = np.maximum(heaviest[0], np.where(leads, second[pool], first[pool]))
        count[0] = outcomes.counts - count[1]
    return heaviest, count


def _next_weight(units: RandomUnits, outcomes: Outcomes, mass: Floats, is_event: Flags) -> Floats:
    """Likewise, the most that the next such row may weigh, as a part of the whole.

    Where many events all lie in light rows, as under probabilities by size, the next will too.
    """
    heaviest, count = _heaviest(outcomes, mass, is_event)
    weights = np.unique(mass.max(axis=1)[units.row_prob < 1])
    heavier = np.append(weights, np.inf)[np.searchsorted(weights, heaviest * (1 + 1e-6))]
    most = np.maximum(heaviest * (1 + _REACH_IN_WEIGHT / np.maximum(count, 1)), heavier)
    whole = outcomes.pooled_sum(mass)
    return np.where((count > 0) & (whole > 0), most / np.where(whole > 0, whole, 1.0), np.inf)


def _clustered_weight(
    spread: Floats, seen: Floats, row: Floats, unit: Floats, is_own_draw: bool
) -> Floats:
    """The weight of the events in one more cluster, given those of a seen one, a row and a unit.

    A few events that came singly make a sample look more precise than it is. The next may bring
    others: the root of its cluster's size, or more if those that were seen did.
    """
    clustered = np.maximum(np.sqrt(row * unit), seen + np.sqrt(np.maximum(seen - row, 0) * unit))
    # A survey from elsewhere keeps its agency's figures, unless its few events clearly cluster.
    applies = is_own_draw | ((seen > 2 * row) & (spread < 5 * seen))
    return np.asarray(np.minimum(clustered, unit) * applies)


def share_limits(
    units: RandomUnits, outcomes: Outcomes, shares: Shares, outputs: Indices, results: Results
) -> KornGraubard:
    """The rule for some of the outputs that are shares."""
    origin, unit, mass = shares.origin[outputs], shares.unit[outputs], shares.mass
    estimate, error, df = (each[outputs] for each in results)
    share, variance = (estimate - origin) / unit, np.square(error / unit)
    if (beyond := np.abs(share - 0.5) > 0.5 + 1e-6).any():
        warn(
            f"The estimate for {listed(outcomes.index[outputs[beyond]])} is beyond what a share "
            "can be, so its interval does not hold it. The mean with positive weights never is."
        )
    share = np.clip(np.where(np.abs(share - np.rint(share)) < 1e-12, np.rint(share), share), 0, 1)
    spread, usual_df = share * (1 - share), outcomes.pooled_sum(mass != 0)[outputs] - 1
    size = np.divide(spread, variance, out=np.full(len(share), np.inf), where=variance > 1e-24)
    sizes = units.effective_sizes(outcomes, mass)
    of_units, of_rows = ((each * shares.dilution)[outputs] for each in sizes)
    # With no events, or only events, there is no variance to estimate.
    flat = spread == 0
    size, df = np.where(flat, of_units, size), np.where(flat, usual_df, df)

    row = np.stack([1 / of_rows] * 2)
    unseen = row
    if units.unit is not None:
        weights = 1 / size, 1 / of_rows, 1 / of_units
        unseen = np.maximum(row, _clustered_weight(spread, *weights, units.is_own_draw))
    if np.ptp(units.row_prob) > 0:
        if units.is_own_draw:
            # Weights with a long tail go on beyond the sample's. This is the one that holds the
            # typical part of the variance.
            noise = np.square(mass) * (1 - units.row_prob)[:, None]
            parts = outcomes.pooled.as_parts
            heavy = outcomes.pooled_sum(parts(noise) * parts(mass)) / shares.dilution
            unseen = np.maximum(unseen, heavy[outputs] * ~flat)
        is_event = outcomes.values != shares.lower[outcomes.output]
        most = _next_weight(units, outcomes, mass, is_event)
        unseen = (
            unseen * np.minimum((most / shares.dilution)[:, outputs], row) / np.maximum(row, 1e-300)
        )
    # The design has seen to the share of a column that it kept, though not within domains.
    is_kept = [outcomes.n_domains == 1 and name in units.kept_columns for name in outcomes.sources]
    unseen = unseen * ~np.resize(is_kept or False, len(outcomes.index))[outputs]
    # It has within them too, if it kept their whole table.
    columns = {*outcomes.sources, *outcomes.index.names} - {"variable"}
    if columns <= units.kept_columns:
        unseen = unseen * ((variance > 1e-22) | flat)
    return KornGraubard(
        outputs, origin, unit, share, size, usual_df, df, unseen, shares.is_predicted
    )
