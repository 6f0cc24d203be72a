"""A biased coin for units that arrive one by one, after Atkinson (1982).

A slot's score for a newcomer x is s' G⁺ x, where s sums the terms of the slot's units, and G is the
Gram matrix of all that have arrived. The slot with the least score would end best balanced, and
gets the coin's probability. The rule treats all slots alike, so each has exactly its share, and
unequal arms own several (Kuznetsova and Tymofyeyev, 2012).

G is kept as its triangular factor, by Givens rotations, which NumPy can't do in a compiled loop.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, Indices, Seeds, kernel, wide
from ..random import branch, uniform
from .distances import arm_sums
from .shuffling import substream
from .stream import HIGH_LEVERAGE, TIMES_THE_MEAN, dominant_units

# The dominant units are sought anew each time the trial has grown by this factor.
_GROWTH = 1.25
# What is left of a term is rounding error below this part of its length, and so is a gap in scores.
_TINY = 1e-9


class Period(NamedTuple):
    """Some arrivals, and the earlier units that are taken to be average while they come."""

    start: int
    stop: int
    dominant: Codes
    mean: Floats


class Coin(NamedTuple):
    """What all draws share. Its arrays are in order of arrival."""

    chance: float
    units: Codes
    terms: Floats  # the constant first
    counted: Floats  # the same, but average in a unit that was dominant when it came
    direction: Floats  # G⁺ x
    periods: list[Period]
    block: Codes
    slots: Indices  # as in ``Stream``, like the next
    n_arms: int


@kernel
def _follow(factor: Floats, rows: Floats, direction: Floats, sets_aside: bool) -> None:
    """Add the rows to the upper triangular ``factor``, and find each one's direction."""
    width = rows.shape[1]
    x, lengths = np.empty(width), np.zeros(width)
    for i in range(width):
        for j in range(width):
            lengths[j] += factor[i, j] ** 2
    for t in range(len(rows)):
        for turn in range(2):
            # Solve R' w = x before the row is added, and again after.
            distance, rank, w = 0.0, 0, direction[t]
            for j in range(width):
                left = rows[t, j]
                for i in range(j):
                    left -= factor[i, j] * w[i]
                w[j] = left / factor[j, j] if factor[j, j] != 0 else 0.0
                distance += w[j] ** 2 * (j > 0)
                rank += factor[j, j] != 0 and j > 0
            if turn:
                break
            usual = max(HIGH_LEVERAGE, TIMES_THE_MEAN * rank / (lengths[0] + 1))
            is_dominant = sets_aside and distance > 1 + _TINY and distance / (1 + distance) > usual
            for j in range(width):
                if is_dominant:
                    rows[t, j] = factor[0, j] / factor[0, 0]
                x[j] = rows[t, j]
                lengths[j] += x[j] ** 2
            for i in range(width):
                if x[i] == 0 or (factor[i, i] == 0 and x[i] ** 2 <= _TINY**2 * lengths[i]):
                    continue
                length = np.sqrt(factor[i, i] ** 2 + x[i] ** 2)
                cos, sin = factor[i, i] / length, x[i] / length
                for j in range(i, width):
                    factor[i, j], x[j] = (
                        cos * factor[i, j] + sin * x[j],
                        cos * x[j] - sin * factor[i, j],
                    )
        for i in range(width - 1, -1, -1):
            left = direction[t, i]
            for j in range(i + 1, width):
                left -= factor[i, j] * direction[t, j]
            direction[t, i] = left / factor[i, i] if factor[i, i] != 0 else 0.0


@kernel
def _toss(
    coin: float,
    rows: Floats,
    direction: Floats,
    block: Codes,
    first: int,
    sums: Floats,
    counts: Floats,
    seeds: Seeds,
    slots: Codes,
) -> None:
    """Fill ``slots``, draws by arrivals, from ``first``. ``counts`` is by draw, block and slot."""
    n_slots, state = sums.shape[1], np.empty(1, np.uint64)
    score = np.empty(n_slots)
    for draw in range(len(seeds)):
        for t in range(first, len(rows)):
            in_block, size = counts[draw, block[t]], 1.0
            for k in range(n_slots):
                size += in_block[k]
            least, n_best = np.inf, 0
            for k in range(n_slots):
                # A block counts as one more term would.
                score[k] = in_block[k] / size if counts.shape[1] > 1 else 0.0
                for j in range(rows.shape[1]):
                    score[k] += sums[draw, k, j] * direction[t, j]
                least = min(least, score[k])
            for k in range(n_slots):
                n_best += score[k] < least + _TINY
            # Slots that tie for the best share the chance that they would have one by one.
            other = (1 - coin) / (n_slots - 1)
            best = (1 - other * (n_slots - n_best)) / n_best
            state[0] = branch(seeds[draw], wide(t))
            point, slot = uniform(state), -1
            while point >= 0 and slot < n_slots - 1:
                slot += 1
                point -= best if score[slot] < least + _TINY else other
            slots[draw, t] = slot
            in_block[slot] += 1
            for j in range(rows.shape[1]):
                sums[draw, slot, j] += rows[t, j]


def _averaged(terms: Floats, period: Period) -> Floats:
    rows = terms[: period.start].copy()
    rows[period.dominant] = period.mean
    return rows


def plan_coin(
    chance: float, terms: Floats, units: Codes, block: Codes | None, slots: Indices, n_arms: int
) -> Coin:
    """The directions, which no draw changes. No later unit changes an earlier one's either.

    Making up for a dominant unit would sort all later ones, so its terms count as the mean.
    """
    terms, width, periods = np.ascontiguousarray(terms[units]), terms.shape[1], []
    counted, direction, start = terms.copy(), np.empty(terms.shape), 0
    while start < len(terms):
        stop, earlier = min(int(start * _GROWTH) + 4, len(terms)), np.arange(start, dtype=np.int32)
        dominant = (
            dominant_units(terms, earlier, terms[:start].T @ terms[:start])[0] if start else earlier
        )
        ordinary = np.delete(terms[:start], dominant, axis=0)
        periods.append(Period(start, stop, dominant, ordinary.sum(axis=0) / max(len(ordinary), 1)))
        factor = np.zeros((width, width))
        _follow(factor, _averaged(terms, periods[-1]), np.empty((start, width)), False)
        _follow(factor, counted[start:stop], direction[start:stop], True)
        start = stop
    blocks = np.zeros(len(terms), np.int32) if block is None else block[units] + np.int32(1)
    return Coin(chance, units, terms, counted, direction, periods, blocks, slots, n_arms)


def toss_coins(coin: Coin, seeds: Seeds, slots: Codes, first: int = 0) -> None:
    """Fill ``slots``, draws by units, from arrival ``first`` on."""
    n_slots, unit_slots = int(coin.slots.sum()), np.ascontiguousarray(slots[:, coin.units])
    counts = np.zeros((len(seeds), coin.block.max() + 1, n_slots))
    np.add.at(counts, (np.c_[: len(seeds)], coin.block[:first], unit_slots[:, :first]), 1.0)
    for period in (each for each in coin.periods if each.stop > first):
        done, stop = max(period.start, first), period.stop
        rows = np.vstack([_averaged(coin.terms, period), coin.counted[period.start : stop]])
        sums = arm_sums(rows[:done], unit_slots[:, :done], n_slots)
        streams = substream(seeds, 1)
        _toss(
            coin.chance, rows, coin.direction, coin.block, done, sums, counts, streams, unit_slots
        )
    slots[:, coin.units] = unit_slots
