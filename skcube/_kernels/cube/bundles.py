"""Decide most of a large frame's units in bundles, and leave a small problem for the cube.

A unit's *distance* is how far its value is from the nearer of 0 and 1. The units of a large stratum
are put in *classes* of like distance and like leverage. Each draw deals a class at random into
bundles of equal size. A bundle is a cell whose value starts at its class's greatest distance, and
all its units' distances stay in proportion to that value. So their expectations are kept, and one
step that takes a bundle to 0 decides them all. The bundles of a class, and a phantom, are a stratum
of the flight. The sum of their units' values is one more variable, so the flight keeps the size of
the frame's stratum, and the balance, exactly.

Bundles would cost balance at both ends of the route. So the units of highest leverage fly singly,
ahead of the bundles that can offset them, and those of lowest leverage wait for the landing.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Runner, Seeds, lean_kernel, wide
from ..lanes import get, put
from ..random import GOLDEN, branch, mix
from .ordering import logarithm
from .problem import NO_CODES, Problem, is_decided, stratum_sums
from .rounding import Rounding

# With fewer units than these, in all and in a stratum, bundles save less time than they cost.
_FEWEST, _FEWEST_IN_A_STRATUM = 10_000, 2500
# A smaller bundle saves no time. A class is cut into at least so many bundles.
_SMALLEST_BUNDLE, _FEWEST_BUNDLES = 4, 16
# A class's phantom blurs how many of its units are drawn. This keeps that to a tenth of the
# variance of independent draws.
_BLUR = 0.6
_GRADES = 512  # of leverage: sixteen to a factor of two
# The bands of leverage end at these ranks in a stratum, from the highest down: first in roots of
# its size, for the units that fly singly, and then in shares of it.
_SINGLE_BANDS, _BANDS = np.array([1, 4]), np.array([0.06, 0.2, 0.4, 0.65, 0.85])
_STEPS = 32  # of distance, on each side: two to a factor of two
# Of each band about this many over the number of terms are drawn outside the bundles. They link
# what the bundles leave to the harmless units, which with few terms are far too small to offset it.
_SPARE = 60
# The label of their random stream.
_STREAM = 7


class Bundling(NamedTuple):
    """What all draws share. Classes are numbered by stratum, and then by falling leverage."""

    prob: Floats  # by unit
    own_class: Codes  # by unit; the last class holds the units that are in no bundle
    starts: Indices  # by class, with one more: how many units come before it
    firsts: Indices  # likewise, how many bundles; each class's first is its phantom
    spare: Indices  # by class: how many of its units, at random, are in no bundle
    reach: Floats  # by class: its greatest distance, or 0 if its units fly singly
    of_bundle: Codes  # by bundle: its class
    segments: Indices  # the bundles of each stratum
    stratum: Codes  # by unit; empty for one stratum
    sizes: Floats  # by stratum: the sum of its values


class Survivors(NamedTuple):
    """What a flight of bundles leaves."""

    units: Indices  # those that are undecided
    values: Floats
    chosen: NDArray[np.int8]  # by unit: 1 for those that have reached 1


def _bundle_sizes(prob: Floats, stratum: Codes, width: int) -> tuple[Floats, Floats]:
    """By stratum: its undecided units, and the most that a bundle may have."""
    distance = prob if prob.max() <= 0.5 else np.minimum(prob, 1 - prob)
    if len(stratum):
        count, mass = np.bincount(stratum, distance > 0), np.bincount(stratum, distance)
    else:
        count, mass = np.array([np.count_nonzero(distance > 0)]), distance.sum(keepdims=True)
    # Many more bundles than the flight leaves undecided then reach 1.
    most = np.sqrt(4 * mass / (width + 1)) * (count >= max(_FEWEST_IN_A_STRATUM, 40 * width))
    return np.asarray(count, np.float64), np.where(most >= _SMALLEST_BUNDLE, most, 0.0)


@lean_kernel
def _count_grades(
    prob: Floats, leverage: Floats, stratum: Codes, place: Codes, grades: Codes, counts: Indices
) -> None:
    """Grade the undecided units of the strata that have a ``place``. The others get the last."""
    for k in range(prob.shape[0]):
        home = get(place, get(stratum, k) if stratum.shape[0] else 0)
        grade = home * _GRADES + min(
            max(_GRADES // 2 - logarithm(get(leverage, k), wide(4)), 0), _GRADES - 1
        )
        if (home < 0) | is_decided(get(prob, k)):
            grade = counts.shape[0] - 1
        put(grades, k, grade)
        put(counts, grade, get(counts, grade) + 1)


@lean_kernel
def _classify(prob: Floats, bands: Indices, codes: Codes, counts: Indices, reach: Floats) -> None:
    """Turn grades into classes. ``bands`` has each grade's first class."""
    for k in range(prob.shape[0]):
        value = get(prob, k)
        distance = min(value, 1.0 - value)
        step = min(max(-2 - logarithm(distance, wide(1)), 0), _STEPS - 1) + _STEPS * (value > 0.5)
        band = min(get(bands, get(codes, k)) + step, counts.shape[0] - 1)
        put(codes, k, band)
        put(counts, band, get(counts, band) + 1)
        put(reach, band, max(get(reach, band), distance))


def _bands(counts: Indices, most: Floats, width: int) -> Indices:
    """Strata by grades, from their numbers of units: each one's band, or -1 for the harmless."""
    rank, size = counts.cumsum(axis=1) - counts / 2, counts.sum(axis=1, keepdims=True)
    edges = np.maximum.accumulate(np.hstack([np.sqrt(size) * _SINGLE_BANDS, size * _BANDS]), axis=1)
    # Enough of them are drawn for the others to be offset before the end.
    drawn = np.minimum(np.square(most[:, None]) * (width + 1) / 4, 0.1 * size)
    harmless = np.minimum(max(4 * _SPARE / (width + 1), 44) / drawn, 0.5) * size
    harmless = np.maximum(harmless, 10 * (width + 1) + np.sqrt(size))
    return np.where(size - rank < harmless, -1, (rank[:, :, None] > edges[:, None]).sum(axis=2))


def plan_bundles(
    prob: Floats, stratum: Codes | None, width: int, leverages: Callable[[], Floats]
) -> Bundling | None:
    """Plan flights of bundles on ``width`` variables, if they would save time."""
    if len(prob) < _FEWEST:
        return None
    stratum = NO_CODES if stratum is None else np.require(stratum, np.int32, ["C", "W"])
    prob = np.require(prob, float, ["C", "W"])
    count, most = _bundle_sizes(prob, stratum, width)
    large = np.flatnonzero(most)
    if count[large].sum() < max(_FEWEST, count.sum() / 2):
        return None
    place = np.full(len(count), -1, np.int32)
    place[large] = np.arange(len(large))
    codes = np.empty(len(prob), np.int32)
    graded = np.zeros(len(large) * _GRADES + 1, np.intp)
    _count_grades(prob, leverages(), stratum, place, codes, graded)

    n_single = len(_SINGLE_BANDS) * 2 * _STEPS
    each = n_single + (len(_BANDS) + 1) * 2 * _STEPS
    last = len(large) * each
    bands = _bands(graded[:-1].reshape(len(large), _GRADES), most[large], width)
    bands = np.where(bands < 0, last, np.c_[:last:each] + 2 * _STEPS * bands)
    counts, reach = np.zeros(last + 1, np.intp), np.zeros(last + 1)
    _classify(prob, np.append(bands, last), codes, counts, reach)
    counts[last] = 0

    used = np.flatnonzero(counts)
    span = np.minimum(
        np.minimum(most[large[used // each]], np.sqrt(_BLUR * counts[used] * reach[used])),
        counts[used] / _FEWEST_BUNDLES,
    )
    span = np.where(used % each < n_single, 1.0, np.maximum(span, 1.0))
    of_band = (
        (counts * np.minimum(reach, 0.1))[:-1]
        .reshape(-1, 2 * _STEPS)
        .sum(axis=1)[used // (2 * _STEPS)]
    )
    n_bundles, spare = np.zeros((2, last + 1), np.intp)
    spare[used] = counts[used] * np.minimum(_SPARE / (width + 1) / of_band, 0.5) * (span > 1)
    n_bundles[used] = np.ceil((counts - spare)[used] / span) + 1
    reach[n_bundles > counts - spare] = 0.0
    if 2 * (n_bundles + spare).sum() > counts.sum():
        return None
    firsts, starts = (
        np.cumsum(np.append(0, sizes), dtype=np.intp) for sizes in (n_bundles, counts)
    )
    of_bundle = np.repeat(used.astype(np.int32), n_bundles[used])
    edges = firsts[: last + 1 : each]
    segments = np.column_stack([np.zeros_like(large), edges[:-1], edges[1:]])
    sizes = stratum_sums(prob, stratum) if len(stratum) else prob.sum(keepdims=True)
    return Bundling(prob, codes, starts, firsts, spare, reach, of_bundle, segments, stratum, sizes)


@lean_kernel
def _deal(
    plan: Bundling,
    seeds: Seeds,
    deck: Codes,
    cursors: Indices,
    bundle: Codes,
    share: Floats,
    values: Floats,
) -> None:
    """Give each unit its bundle, or the one after the last, and its share of that one's moves."""
    word = branch(seeds[0], wide(_STREAM))
    n_bundles = plan.of_bundle.shape[0]
    for unit_class in range(cursors.shape[0]):
        start, first = get(plan.starts, unit_class), get(plan.firsts, unit_class) + 1
        number = first
        for k in range(start, get(plan.starts, unit_class + 1)):
            # Each card goes to a random place so far, whose card moves to the end.
            place = start + wide(
                (mix(word) >> np.uint64(32)) * np.uint64(k - start + 1) >> np.uint64(32)
            )
            word += GOLDEN
            put(deck, k, get(deck, place))
            put(deck, place, number if k >= start + get(plan.spare, unit_class) else n_bundles)
            number = number + 1 if number + 1 < get(plan.firsts, unit_class + 1) else first
    for k in range(bundle.shape[0]):
        unit_class, value = get(plan.own_class, k), get(plan.prob, k)
        at = get(cursors, unit_class)
        is_dealt = at < get(plan.starts, unit_class + 1)
        put(cursors, unit_class, at + is_dealt)
        number, gap = get(deck, at) if is_dealt else n_bundles, value - (value > 0.5)
        reach = get(plan.reach, unit_class) or abs(gap)
        put(bundle, k, number)
        put(values, number, reach)
        put(share, k, gap / reach if number < n_bundles else 0.0)


@lean_kernel
def _unbundle(
    prob: Floats, bundle: Codes, share: Floats, levels: Floats, chosen: NDArray[np.int8]
) -> int:
    """Count the undecided units, and move their positions and values to the arrays' starts."""
    count = 0
    for k in range(prob.shape[0]):
        value, unit_share = get(prob, k), get(share, k)
        value = (
            (unit_share < 0.0) + unit_share * get(levels, get(bundle, k)) if unit_share else value
        )
        put(chosen, k, value >= 1.0)
        put(bundle, count, k)
        put(share, count, value)
        count += (value > 0.0) & (value < 1.0)
    return count


def fly_bundles(
    plan: Bundling, columns: Callable[[Codes, int, Floats], Floats], seed: Seeds, run: Runner
) -> Survivors:
    """One flight. ``columns(bundle, n_bundles, share)`` sums ``share`` times 1 and the rows."""
    n_units, n_bundles = len(plan.prob), len(plan.of_bundle)
    bundle, share = np.empty(n_units, np.int32), np.empty(n_units)
    deck = np.empty(n_units + 1, np.int32)
    values, phantoms = np.zeros(n_bundles + 1), plan.firsts[:-1][np.diff(plan.firsts) > 0]
    _deal(plan, seed, deck, plan.starts[:-1].copy(), bundle, share, values)
    values = values[:-1]
    values[phantoms] = -np.add.reduceat(values, phantoms) % 1
    rows = columns(bundle, n_bundles + 1, share)[:-1]
    problem = Problem(rows, stratum=plan.of_bundle, n_strata=len(plan.reach))
    queue = np.arange(n_bundles, dtype=np.int32)[None]
    levels = Rounding(problem, values, queue, seed, run).fly_alone(plan.segments).levels()
    chosen = np.empty(n_units, np.int8)
    count = _unbundle(plan.prob, bundle, share, np.append(levels, 0.0), chosen)
    units = bundle[:count].astype(np.intp)
    return Survivors(units, _with_sizes(plan, units, share[:count], chosen), chosen)


def _with_sizes(plan: Bundling, units: Indices, values: Floats, chosen: NDArray[np.int8]) -> Floats:
    """The values, without the rounding error that the flight has left in the strata's sums."""
    n_strata, room = len(plan.sizes), values * (1 - values)
    if len(plan.stratum):
        stratum = plan.stratum[units]
        gaps = plan.sizes - np.bincount(plan.stratum[chosen.view(bool)], minlength=n_strata)
        sums = stratum_sums(values, stratum)
        gaps[: len(sums)] -= sums
        return np.asarray(values + room * gaps[stratum] / np.bincount(stratum, room)[stratum])
    gap = plan.sizes[0] - np.count_nonzero(chosen) - values.sum()
    return np.asarray(values + room * (gap / max(room.sum(), 1e-300)))
