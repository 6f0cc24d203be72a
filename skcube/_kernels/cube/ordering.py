"""The *route*: the order in which a flight visits its cells.

What imbalance remains comes from the last cells, so the harmless ones go last. Cells are ranked
by leverage, and the ranks are cut into blocks, each a quarter larger than the one below. The blocks
are visited from the highest down, shuffled inside. With faster growth, a cell of high leverage too
often stays undecided to the end. A full sort makes the design much less random.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, Indices, Seeds, inner, lean_kernel, wide
from ..lanes import get, put
from ..random import branch, mix, shuffle, uniform
from .problem import NO_CODES

# Units are ordered by a counting sort of so many grades, which takes linear time.
N_GRADES = 1 << 12
# A block that is longer than any frame.
ONE_BLOCK = 1 << 40
# It bounds the memory, and changes no result.
_CELLS_AT_ONCE = 2**16


class Route(NamedTuple):
    """What all draws share of their visiting order. A *group* is visited in one stretch."""

    cells: Codes  # by group, and by falling leverage within each
    starts: Indices  # where each group starts in ``cells``, and where the last one stops
    groups: Codes  # by falling leverage
    last_block: int  # about how many cells the last block has; 0 to shuffle nothing
    alone: int  # a group with this many cells is balanced on its own first


@lean_kernel
def _counting_sort(items: Codes, keys: Codes, starts: Indices, out: Codes) -> None:
    for item in items:
        starts[keys[item] + 2] += 1
    for key in range(2, starts.shape[0]):
        starts[key] += starts[key - 1]
    for item in items:
        out[starts[keys[item] + 1]] = item
        starts[keys[item] + 1] += 1


def sort_by(items: Codes, keys: Codes, n_keys: int) -> tuple[Codes, Indices]:
    """The items in stable order of ``keys[item]``, and where each key starts, in linear time."""
    starts, out = np.zeros(n_keys + 2, np.intp), np.empty_like(items)
    _counting_sort(items, keys, starts, out)
    return out, starts[:-1]


@lean_kernel
def _add_by_group(rows: Floats, prob: Floats, group: Codes, sums: Floats) -> None:
    """``sums`` has one more column, for the group's weight."""
    width = rows.shape[1]
    for k in range(rows.shape[0]):
        weight, at = get(prob, k) * (1.0 - get(prob, k)), get(group, k) * (width + 1)
        put(sums, at + width, get(sums, at + width) + weight)
        for j in range(width):
            put(sums, at + j, get(sums, at + j) + weight * get(rows, k * width + j))


def leverages(rows: Floats, prob: Floats, group: Codes, n_groups: int = 0) -> tuple[Floats, Floats]:
    """The rows' squared distances from their group's mean, and those means.

    Each is weighted by the variance of a row's count. With no ``group`` the mean is 0.
    """
    n_rows, width = rows.shape
    if not len(group):
        return np.einsum("ij,ij->i", rows, rows), np.zeros((1, width))
    group = np.require(group[:n_rows], np.int32, ["C", "W"])
    sums = np.zeros((max(n_groups, int(group.max(initial=0)) + 1), width + 1))
    _add_by_group(rows, np.require(prob, float, ["C", "W"]), group, sums)
    means, leverage = sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300), np.empty(n_rows)
    step = _CELLS_AT_ONCE // max(width, 1) + 1
    for start in range(0, n_rows, step):
        gaps = means.take(group[start : start + step], axis=0)
        gaps -= rows[start : start + step]
        leverage[start : start + step] = np.einsum("ij,ij->i", gaps, gaps)
    return leverage, means


@lean_kernel
def _grade(leverage: Floats, grades: Codes) -> None:
    """Grade 0 is the highest leverage, and there are 32 grades to a factor of two."""
    for k in range(leverage.shape[0]):
        # A light jitter, so that ties do not fall in the frame's order.
        jitter = 1.0 + 0.1 * 2.0**-32 * wide(mix(np.uint64(k)) >> np.uint64(32))
        grade = 64 * 32 - logarithm((get(leverage, k) + 8e-16) * jitter, wide(5))
        put(grades, k, min(max(grade, 0), N_GRADES - 1))


@inner
def logarithm(number: float, bits: int) -> int:
    """The leading bits of a float: about its logarithm, in 2**bits steps to a factor of two."""
    return (wide(np.float64(number).view(np.int64)) >> (52 - bits)) - (1023 << bits)


def least_alone(width: int) -> int:
    """From this many undecided cells on, a group is balanced on its own first."""
    return 4 * (width + 1)


def plan_route(rows: Floats, prob: Floats, group: Codes, n_groups: int, order: str) -> Route:
    """Rank the undecided cells and their groups. ``order`` is "auto", "random" or "frame".

    ``rows`` is whitened and centred. Cells beyond its last row are phantoms, and go early.
    ``group`` may be empty, for one group.
    """
    n_rows, width = rows.shape
    undecided = (prob > 0) & (prob < 1)
    cells = np.arange(len(prob), dtype=np.int32)
    cells = cells if undecided.all() else cells[undecided]
    groups = np.arange(n_groups, dtype=np.int32)
    last_block = 0 if order == "frame" else ONE_BLOCK
    if order == "auto" and width:
        last_block = 3 * (width + 1)
        leverage, means = leverages(rows, prob, group, n_groups)
        grades = np.zeros(len(prob), np.int32)
        _grade(leverage, grades)
        cells, _ = sort_by(cells, grades, N_GRADES)
        if n_groups > 1:
            # A phantom moves its whole group's mean. A large group ends on its harmless cells.
            noise = prob * (1 - prob)
            weight = np.bincount(group[:n_rows], noise[:n_rows], n_groups)
            short = np.bincount(group[n_rows:], noise[n_rows:], n_groups)
            spread = np.bincount(group[:n_rows], noise[:n_rows] * leverage, n_groups)
            spread = spread + short * np.einsum("gj,gj->g", means, means)
            harm = spread / np.maximum(weight * (1 + weight / width), 1e-300)
            harm = np.where(weight > 0, harm, np.inf).clip(2.0**-60, 2.0**60)
            groups, _ = sort_by(groups, (32 * (64 - np.log2(harm))).astype(np.int32), N_GRADES)
    starts = np.array([0, len(cells)], np.intp)
    if len(group):
        cells, starts = sort_by(cells, group, n_groups)
    return Route(cells, starts, groups, last_block, least_alone(width))


def plain_route(n_cells: int, group: Codes = NO_CODES, n_groups: int = 1) -> Route:
    """A route over all the cells, at random among the groups and within each."""
    return plan_route(np.empty((0, 0)), np.full(n_cells, 0.5), group, n_groups, "random")


@inner
def shuffle_blocks(state: Seeds, items: Codes, start: int, stop: int, last_block: int) -> None:
    # The blocks' edges move from draw to draw, or they would act as strata.
    size = int(last_block * (0.75 + 0.5 * uniform(state)))
    while size and stop > start:
        first = stop - size if stop - start > size + size // 2 else start
        shuffle(state, items, first, stop)
        stop, size = first, size + size // 4 + 1


@lean_kernel
def _visit(
    route: Route, seeds: Seeds, groups: Codes, state: Seeds, queues: Codes, segments: Indices
) -> None:
    n_segments = 0
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(0))
        for k in range(groups.shape[0]):
            groups[k] = route.groups[k]
        shuffle_blocks(state, groups, wide(0), groups.shape[0], route.last_block)
        queue, stop = queues[draw], wide(0)
        for group in groups:
            start, first = stop, route.starts[group]
            stop += route.starts[group + 1] - first
            for k in range(stop - start):
                queue[start + k] = route.cells[first + k]
            shuffle_blocks(state, queue, start, stop, route.last_block)
            if segments.shape[0] and stop - start >= route.alone:
                segments[n_segments, 0] = draw
                segments[n_segments, 1], segments[n_segments, 2] = start, stop
                n_segments += 1


def visit(route: Route, seeds: Seeds) -> tuple[Codes, Indices]:
    """One queue of cells a seed, and the (draw, start, stop) of the groups that fly alone."""
    n_alone = int((np.diff(route.starts) >= route.alone).sum()) if len(route.groups) > 1 else 0
    queues = np.empty((len(seeds), len(route.cells)), np.int32)
    segments = np.empty((len(seeds) * n_alone, 3), np.intp)
    _visit(route, seeds, np.empty_like(route.groups), np.zeros(1, np.uint64), queues, segments)
    return queues, segments
