"""What an outcome can be, and so what a statistic can be, and how far an unseen row can move it."""

from __future__ import annotations

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse, special

from ..._frame import at_fault, listed, read_numbers, values_of
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, indicator
from ..._utils import warn

# Two numbers that differ by less than this part of their size differ by rounding.
ROUNDING = 1e-12
# Beyond this, the beta's quantiles lose their precision.
_LARGEST_SHAPE = 1e10

# The least and the greatest value: one row, or a row for each of the data's, by one column.
Bounds = tuple[Floats, Floats]


def read_bounds(given: Any, frame: pd.DataFrame, values: Floats, checked: Flags) -> Bounds | None:
    """The argument ``bounds``, which must hold the ``checked`` of the ``values``."""
    if given is None:
        return None
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError(
            "bounds must be (low, high), each a number, a column or None, such as (0, 'amount'), "
            f"and not {given!r:.80}."
        )
    ends, used = [], np.asarray(checked.any(axis=1))
    for end, side, word in zip(given, (-1, 1), ("below its lower", "above its upper"), strict=True):
        if end is None or isinstance(end, numbers.Real):
            bound = np.array([[side * np.inf if end is None else end]], np.float64)
        else:
            bound = np.zeros((len(frame), 1))
            bound[used, 0] = read_numbers(values_of(frame, end, "bounds")[used], "bounds")
        is_within = side * (values - bound) <= ROUNDING * np.abs(values)
        if (faulty := np.asarray((checked & ~is_within).any(axis=1))).any():
            raise ValueError(
                f"y is {word} bound in {at_fault(frame.index, faulty)}. Correct those values, or "
                "pass bounds= that hold whatever a row can have."
            )
        ends.append(bound)
    return ends[0], ends[1]


def _extremes(values: Floats, present: Flags) -> tuple[Floats, Floats]:
    low = np.min(values, axis=0, where=present, initial=np.inf)
    return low, np.max(values, axis=0, where=present, initial=-np.inf)


def _are_at(values: Floats, present: Flags, low: Floats, high: Floats) -> Flags:
    """The columns that have no values but these two."""
    with np.errstate(invalid="ignore"):
        distance = np.minimum(np.abs(values - low), np.abs(values - high))
        return np.asarray(((distance <= ROUNDING * np.abs(values)) | ~present).all(axis=0))


def _two_levels(values: Floats, present: Flags) -> Floats:
    """The two values of each column that has just two, or else NaN. Those of an event are 0 and 1.

    It takes a tie to show that values are levels.
    """
    levels, head = np.full((2, values.shape[1]), np.nan), (values[:64], present[:64])
    some = np.flatnonzero(_are_at(*head, *_extremes(*head)))
    values, present = values[:, some], present[:, some]
    low, high = _extremes(values, present)
    is_two = _are_at(values, present, low, high) & (present.sum(axis=0) > 2)
    is_two &= np.isfinite(high - low) & (high - low > ROUNDING * np.abs(high))
    is_event = _are_at(values, present, np.zeros(1), np.ones(1)) & np.isfinite(high - low)
    levels[:, some] = np.where(is_event, [[0.0], [1.0]], np.where(is_two, [low, high], np.nan))
    return levels


class Range(NamedTuple):
    """What a row's outcome can be, by column. A *rate* is the outcome over any denominator."""

    low: Floats  # as in ``Bounds``
    high: Floats
    levels: Floats  # the two rates of a share, or else NaN
    is_assumed: Flags  # whether its bounds are 0 and 1 only because no row has another value than 0

    @classmethod
    def of(cls, outcomes: Outcomes, given: Bounds | None, denominator: Floats | None) -> Range:
        """From the bounds that were ``given``, or else from there being only two values."""
        y, present = outcomes.values, outcomes.present
        is_level = np.broadcast_to(outcomes.pooled.is_level, y.shape[1])
        x, rates, counted = np.ones((1, 1)), y, present
        with np.errstate(divide="ignore", invalid="ignore"):
            if denominator is not None:
                x, rates, counted = denominator, y / denominator, present & (denominator != 0)
                can_share = ~(present & ((x < 0) | ((x == 0) & (y != 0)))).any(axis=0)
            if given is None:
                levels = _two_levels(rates, counted)
                low, high = ends = levels[:, None]
            else:
                low, high = (np.where(is_level, k, end) for k, end in enumerate(given))
                least, most = (_extremes(end / x + 0 * y, counted) for end in (low, high))
                levels = np.array([least[0], most[1]])
                is_share = np.isclose(levels, [least[1], most[0]], 1e-9, 0).all(axis=0)
                is_share &= np.isfinite(levels).all(axis=0)
                levels[:, ~(is_share & _are_at(rates, counted, *levels))] = np.nan
        is_void = ~(y != 0).any(axis=0)
        if denominator is not None:
            # A flag that is never set says what y can be, and not what the rate can be.
            is_flag = is_level & is_void & ~_are_at(x, present, np.zeros(1), np.ones(1))
            levels[:, ~can_share | is_flag] = np.nan
            if given is None:
                low, high = np.where(
                    np.isnan(levels[0]), _two_levels(y, present)[:, None], ends * x
                )
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return cls(low, high, levels, is_void & ~is_level & (given is None))

    @property
    def is_bounded(self) -> Flags:
        """The columns that have both bounds."""
        return np.asarray(np.isfinite(self.high - self.low).all(axis=0) | ~np.isnan(self.levels[0]))

    def of_statistic(self, is_mean: bool) -> Floats:
        """The least and the greatest that a mean, or else a sum, can be."""
        low, high = self.low.min(axis=0), self.high.max(axis=0)
        by_sign = np.array([np.where(low >= 0, 0.0, -np.inf), np.where(high <= 0, 0.0, np.inf)])
        return np.where([[is_mean and len(end) == 1] for end in self[:2]], [low, high], by_sign)


def unseen_events(slope: Floats, y: Floats, bounds: Bounds, rarity: Floats) -> Floats:
    """By entry, downwards and upwards: a, and then ``rarity`` a².

    a is how far a row would move a statistic if it stood at its bound, and ``slope`` is the
    statistic's derivative by its value.
    """
    moves = [slope * np.where(np.isinf(end), 0.0, end - y) for end in bounds]
    amounts = np.maximum([-np.minimum(*moves), np.maximum(*moves)], 0.0)
    return np.array([amounts, rarity * np.square(amounts)])


def _categories(outcomes: Outcomes) -> Floats:
    """By output, a number that the levels of one category share in one domain, or else NaN."""
    width = outcomes.values.shape[1]
    domain, column = np.divmod(outcomes.pool, width)
    is_level, first = np.broadcast_to(outcomes.pooled.is_level, width), np.arange(width)
    if outcomes.codes is None and outcomes.sources and is_level.any():
        first = pd.factorize(
            pd.Index(outcomes.sources, tupleize_cols=False), use_na_sentinel=False
        )[0]
        # Two columns may have one name.
        is_level = (
            is_level & ((indicator(first, width).T @ outcomes.values.T).max(axis=1) <= 1)[first]
        )
    return np.where(is_level[column], domain * width + first[column], np.nan)


class Support(NamedTuple):
    """What is known of the outputs beside their estimates and errors, along the last axis."""

    ends: Floats  # the least and the greatest that it can be
    room: Floats  # downwards and upwards, the sums of ``unseen_events``: Σ a
    squares: Floats  # and Σ a²
    share: Floats  # if it is a share, its value from 0 to 1
    step: Floats  # what multiplies that; NaN for any other output
    rows: Floats
    magnitude: Floats  # of the numbers that it was computed from, beyond its own
    is_flat: Flags  # whether its rows are all alike, though others need not be
    whole: Floats  # a number that the shares of one category's levels have in common, or else NaN
    has_span: Flags  # whether it is a sum of rows that each have both bounds

    @classmethod
    def of_any_number(cls, count: int) -> Support:
        ends, none = np.array([[-np.inf], [np.inf]]).repeat(count, 1), np.zeros((2, count))
        unknown = np.full(count, np.nan)
        no = none[0] > 0
        return cls(ends, none, none, unknown, unknown, unknown, none[0], no, unknown, no)

    @classmethod
    def of(
        cls,
        outcomes: Outcomes,
        limits: Range,
        slope: Floats,
        rarity: Floats,
        *,
        mean: Floats | None,
        per: Floats | None = None,
    ) -> Support:
        """For sums of the outcomes times ``slope``: totals, or else the weighted ``mean`` that is
        given, which may be ``per`` a denominator.

        ``rarity`` lowers the unseen events of rows that were likely to be drawn.
        """
        support = cls.of_any_number(len(outcomes.index))._replace(rows=outcomes.counts)
        column, bounds = outcomes.pool % outcomes.values.shape[1], (limits.low, limits.high)
        if np.isinf(limits.low).all() and np.isinf(limits.high).all():
            return support
        entries = unseen_events(slope * outcomes.present, outcomes.values, bounds, rarity)
        sums = np.array([[outcomes.sum(each) for each in pair] for pair in entries])
        if outcomes.codes is not None:
            # For each level of a category, the rows of the other levels are 0.
            is_level = np.broadcast_to(outcomes.pooled.is_level, outcomes.values.shape[1])
            others = unseen_events(slope * outcomes.present * is_level, np.zeros(1), bounds, rarity)
            for total, each in zip(
                sums.reshape(4, -1), others.reshape(4, *slope.shape), strict=True
            ):
                total += np.maximum(outcomes.pooled_sum(each) - outcomes.sum(each), 0.0)
        ends = limits.of_statistic(mean is not None and per is None)[:, column]
        has_span = np.broadcast_to(limits.is_bounded, outcomes.values.shape[1])[column]
        support = support._replace(ends=ends, room=sums[0], squares=sums[1], has_span=has_span)
        if mean is None:
            return support
        if per is not None:
            support = support._replace(rows=outcomes.pooled_sum(per != 0))
        else:
            support = support._replace(whole=_categories(outcomes))
        return support.as_shares(mean, limits.levels[:, column])

    def as_shares(self, estimate: Floats, ends: Floats) -> Support:
        """With the estimates as shares of the way between two ``ends``, where those are not NaN."""
        step = np.where(ends[1] > ends[0], ends[1] - ends[0], np.nan)
        share = np.clip((estimate - ends[0]) / step, 0, 1)
        share = np.where(np.abs(share - np.rint(share)) < ROUNDING, np.rint(share), share)
        return self._replace(ends=np.where(np.isnan(step), self.ends, ends), share=share, step=step)

    def take(self, outputs: Indices) -> Support:
        return Support(*(values[..., outputs] for values in self))  # type: ignore[arg-type]

    def combined(self, weights: sparse.csc_array, estimate: Floats) -> Support:
        """The same for linear combinations, one in each column of ``weights``.

        A sum of shares, such as a standardized one, is a share too.
        """
        up, down = (sparse.csr_array((sign * weights).maximum(0).T) for sign in (1, -1))
        for distance in (up, down):
            distance.eliminate_zeros()  # Older SciPy keeps some, and 0 times an open end is NaN.

        def sided(values: Floats, up: Any, down: Any) -> Floats:
            return np.asarray((up @ values.T + down @ values[::-1].T).T)

        is_level = ~np.isnan(self.whole)
        ends = sided(np.where(is_level, 0.0, self.ends), up, -down)
        rows = (up + down != 0) @ np.where(is_level, 0.0, self.rows)
        if is_level.any():
            # The shares of one category add up to 1, so only the heaviest of them counts.
            entries = sparse.coo_array(weights)
            table = pd.DataFrame({"weight": entries.data, "rows": self.rows[entries.row]})
            cells = table.groupby([entries.col, self.whole[entries.row]])
            least, most = cells.min(), cells.max()
            place = least.index.get_level_values(0).to_numpy()
            ends[0] += np.bincount(place, np.minimum(least["weight"], 0), len(rows))
            ends[1] += np.bincount(place, np.maximum(most["weight"], 0), len(rows))
            rows += np.bincount(place, most["rows"], len(rows))
        is_sum = (up.sum(axis=1) == 0) | (down.sum(axis=1) == 0)
        is_sum &= (up + down) @ np.isnan(self.step) == 0
        support = self.of_any_number(weights.shape[1])._replace(
            ends=ends,
            room=sided(self.room, up, down),
            squares=sided(self.squares, up.multiply(up), down.multiply(down)),
            rows=rows,
            magnitude=(up + down) @ self.magnitude,
            is_flat=(up + down) @ (self.is_flat * 1.0) > 0,
        )
        return support.as_shares(estimate, np.where(is_sum, ends, np.nan))

    def unseen(
        self, outputs: Indices, tail: Floats, side: Floats, distance: Floats, as_wilson: bool
    ) -> Floats:
        """The reach that a sample with no events would have: -ln(tail) Σ a² / Σ a.

        That is the Poisson limit. It levels off at the ``distance`` to the output's end, which
        makes it Clopper and Pearson's for a share. Once there are a few events, it is idle. A rule
        that rests on Wilson's limits takes Wilson's for no events, with z² for -ln(tail).
        """
        room, squares = (values[(side > 0) * 1, outputs] for values in (self.room, self.squares))
        events = special.ndtri(tail) ** 2 if as_wilson else -np.log(tail)
        reach = events * squares / np.where(room > 0, room, np.inf)
        with np.errstate(divide="ignore", invalid="ignore"):
            part = reach / distance
            levelled = distance * (part / (1 + part) if as_wilson else -np.expm1(-part))
        return np.asarray(np.fmin(reach, levelled))

    def one_more(self, outputs: Indices, tail: Floats, side: Floats, variance: Floats) -> Floats:
        """The reach of a sum of bounded rows that has one more event, of size a = Σ a² / Σ a.

        The sum has come y from one end, and has r left to the other. The limit is that of the beta
        law with the shapes (y + a)² / (v (y + r) / r + a²) and that times r / (y + a). For rare
        events it is Fay and Feuer's (1997), and for events of one size Clopper and Pearson's.
        """
        ahead = (side > 0) * 1
        left, come = self.room[ahead, outputs], self.room[1 - ahead, outputs]
        with np.errstate(all="ignore"):
            event, span = self.squares[ahead, outputs] / left, come + left
            first = np.square(come + event) / (variance * span / left + np.square(event))
            first = np.minimum(first, _LARGEST_SHAPE)
            reach = span * special.betainccinv(first, first * left / (come + event), tail) - come
        return np.where(self.has_span[outputs] & (event > 0) & (reach > 0), reach, 0.0)


def warn_of_no_events(names: pd.Index) -> None:
    warn(
        f"{listed(names)} is 0 in every row, so its interval assumes that any other value would be "
        "1, or for a ratio the row's denominator. If it is a yes or a no, make it boolean. If it "
        "is an amount, say what it can be, as with bounds=(0, 'amount')."
    )
