"""Several arms of constant shares, as a tree of balanced samples.

The arms' sizes are rounded first. The units are then split between two sets of arms, and each set
again. With K arms and q variables a unit costs q² log K, where all arms at once cost K³ q². The
balance is also a little better, since each landing has fewer cells.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..cube import NO_CODES, Problem, Rounding
from ..jit import Codes, Floats, Indices, Runner, Seeds, lean_kernel
from .arms import UnitRoute, block_means, plan_unit_route, visit_cells, with_rest
from .shuffling import Table, members, plan_table, round_table, substream

# From a set of this many arms, the smallest is drawn first. A landing's error weighs most in a
# small arm, and is least when there are many units to choose from.
_FEW = 8


class Halving(NamedTuple):
    """What all draws share."""

    problem: Problem
    table: Table
    means: Floats  # of the blocks' rows
    route: UnitRoute
    ranking: Codes  # the arms by rising share


def _splits(n_arms: int) -> list[tuple[int, int, int]]:
    """Where each set of arms is cut. Parents come first."""
    splits, waiting = [], [(0, n_arms)]
    while waiting:
        low, high = waiting.pop()
        if high - low > 1:
            middle = low + 1 if high - low <= _FEW else (low + high) // 2
            splits.append((low, middle, high))
            waiting += [(low, middle), (middle, high)]
    return splits


def plan_halving(rows: Floats, prob: Floats, block: Codes | None) -> Halving:
    """Plan draws from whitened and centred ``rows``. All units have the same probabilities."""
    units, starts = members(block, len(rows))
    n_blocks = len(starts) - 1
    table = plan_table(np.tile(prob[0], (n_blocks, 1)), units, starts)
    stratum = NO_CODES if block is None else np.array(block, np.int32)
    problem = Problem(np.ascontiguousarray(rows), stratum=stratum, n_strata=n_blocks)
    means = np.empty((0, 0)) if block is None else block_means(rows, block)
    route = plan_unit_route(rows, prob, block, NO_CODES, 1)
    ranking = with_rest(prob[:1])[0].round(12).argsort(kind="stable").astype(np.int32)
    return Halving(problem, table, means, route, ranking)


@lean_kernel
def _gather(
    order: Codes,
    block: Codes,
    arms: Codes,
    low: int,
    share: Floats,
    queues: Codes,
    values: Floats,
    counts: Indices,
    alone: int,
    segments: Indices,
) -> int:
    """Queue the units of the set that starts at rank ``low``, and list its large blocks."""
    n_segments = 0
    for draw in range(order.shape[0]):
        length = start = current = 0
        for position in range(order.shape[1] + 1):
            last = position == order.shape[1]
            if not last and arms[draw, position] != low:
                continue
            unit_block = -1 if last else block[order[draw, position]] if block.shape[0] else 0
            if unit_block != current:
                if length - start >= alone:
                    segments[n_segments, 0] = draw
                    segments[n_segments, 1], segments[n_segments, 2] = start, length
                    n_segments += 1
                start, current = length, unit_block
            if not last:
                queues[draw, length], values[draw, length] = (
                    order[draw, position],
                    share[draw, unit_block],
                )
                length += 1
        counts[draw] = length
    return n_segments


def draw_halving(plan: Halving, seeds: Seeds, run: Runner = map) -> Codes:
    """Draws by units: each unit's arm, or -1."""
    n_units, width = plan.problem.rows.shape
    sizes = round_table(plan.table, seeds, run, plan.means)[:, :, plan.ranking]
    order, _ = visit_cells(plan.route, np.full(n_units, 0.5), substream(seeds, 0))
    alone = 4 * (width + 1) if plan.problem.n_strata > 1 else n_units + 1
    segments = np.empty((len(seeds) * (n_units // alone), 3), np.intp)
    # By position in the visiting order: the lowest rank in the set that the unit is in so far.
    arms, undecided = np.zeros_like(order), np.zeros(n_units)
    for low, middle, high in _splits(len(plan.ranking)):
        held = sizes[:, :, low:high].sum(axis=2)
        share = sizes[:, :, middle:high].sum(axis=2) / np.maximum(held, 1)
        queues = np.zeros((len(seeds), held.sum(axis=1).max()), np.int32)
        rounding = Rounding(plan.problem, undecided, queues, substream(seeds, middle), run)
        state = rounding.queues, rounding.values, rounding.counts
        n_alone = _gather(order, plan.problem.stratum, arms, low, share, *state, alone, segments)
        _promote(order, rounding.fly(segments[:n_alone]).land(), low, middle, arms)
    arms = np.where(plan.ranking < plan.table.n_arms, plan.ranking, np.int32(-1))[arms]
    by_unit = np.empty_like(arms)
    np.put_along_axis(by_unit, order, arms, axis=1)
    return by_unit


@lean_kernel
def _promote(order: Codes, chosen: NDArray[np.int8], low: int, middle: int, arms: Codes) -> None:
    for draw in range(order.shape[0]):
        for position in range(order.shape[1]):
            if arms[draw, position] == low and chosen[draw, order[draw, position]]:
                arms[draw, position] = middle
