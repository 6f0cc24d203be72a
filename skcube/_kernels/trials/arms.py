"""Assignment to arms as a problem for the cube, on plain arrays.

A unit is a stratum with one cell an arm, and an arm within a block is a margin. Staying unassigned
is one more arm, which has no column. The law of a draw does not depend on the order of the units,
so a randomization test can run it again on shuffled rows.
"""

from typing import NamedTuple

import numpy as np

from ..cube import (
    N_GRADES,
    ONE_BLOCK,
    WHOLE,
    Problem,
    Rounding,
    Route,
    shortfall,
    shuffle_blocks,
    sort_by,
    stratified_problem,
    stratum_sums,
)
from ..jit import Codes, Floats, Indices, Runner, Seeds, inner, lean_kernel, wide
from ..random import branch, shuffle


class UnitRoute(NamedTuple):
    """A route over units and blocks, and what turns it into a queue of cells."""

    base: Route
    unit_grade: Codes  # units, or blocks, of one grade come in random order
    block_grade: Codes
    phantoms: Codes  # by block; those of no block come last here, and are visited first
    phantom_starts: Indices
    cells_per_unit: int


class ArmsPlan(NamedTuple):
    """What all draws share. Cell ``k`` of unit ``i`` is number ``i * cells_per_unit + k``."""

    problem: Problem
    prob: Floats  # by cell
    route: UnitRoute
    n_arms: int


def with_rest(prob: Floats) -> Floats:
    """Units by arms, with a last column for staying unassigned if any unit can."""
    total = prob @ np.ones(prob.shape[1])
    whole = total > 1 - WHOLE
    prob = prob / np.where(whole, total, 1.0)[:, None]
    return prob if whole.all() else np.column_stack([prob, np.where(whole, 0.0, 1 - total)])


def is_constant(prob: Floats) -> bool:
    """Whether all units have the same probabilities."""
    return prob.strides[0] == 0 or bool((np.abs(prob - prob[:1]) < 1e-14).all())


def is_symmetric(prob: Floats) -> bool:
    """Whether all units have one and the same probability for every arm."""
    return is_constant(prob) and bool(np.ptp(prob[0]) < 1e-14)


def arms_problem(
    rows: Floats, prob: Floats, block: Codes | None = None
) -> tuple[Problem, Floats, Codes]:
    """The problem, the probabilities of its cells, and the block of each phantom.

    ``rows`` is whitened and centred, and ``prob`` is units by arms. Each arm gets the floor or the
    ceiling of its expected size, in each block and in all. The phantoms follow the units' cells.
    """
    n_units, n_arms = prob.shape
    if rows.shape[1] and not is_constant(prob):
        rows = np.column_stack([np.ones(n_units), rows])
    full = with_rest(prob)
    width = full.shape[1]
    block = np.zeros(n_units, np.int32) if block is None else block
    n_blocks = int(block.max()) + 1
    arms = np.arange(width, dtype=np.int32)
    margin = (block[:, None] * np.int32(width) + arms).ravel()
    cells = full.ravel()
    # An arm's phantoms form a stratum, which a last one, in a grand margin, raises to an integer.
    gap = shortfall(stratum_sums(cells, margin))
    short = np.flatnonzero(gap)
    last = shortfall(stratum_sums(gap, np.tile(arms, n_blocks)))
    unit = np.repeat(np.arange(n_units, dtype=np.int32), width)
    stratum = np.concatenate([unit, n_units + short % width, n_units + arms], dtype=np.int32)
    margin = np.concatenate([margin, short, np.full(width, len(gap))], dtype=np.int32)
    cells = np.concatenate([cells, gap[short], last])
    arm, scale = np.zeros(len(cells), np.int32), np.zeros(len(cells))
    arm[: len(unit)].reshape(full.shape)[:, :n_arms] = arms[:n_arms]
    by_arm = scale[: len(unit)].reshape(full.shape)[:, :n_arms]
    # The floor keeps a cell of negligible probability from swamping the tolerances.
    np.divide(1 / width, np.maximum(prob, 1e-5 / width), out=by_arm)
    most_open = min(len(gap) + 1, width * (n_arms * rows.shape[1] + width + 3))
    problem = Problem(
        np.ascontiguousarray(rows),
        stratum,
        arm,
        scale,
        stratum,
        margin,
        n_arms,
        n_units + width,
        most_open,
    )
    return problem, cells, np.append(short // width, np.full(width, n_blocks)).astype(np.int32)


def _grades(harm: Floats) -> Codes:
    """Sixteen grades to a factor of two, from the most harmful down."""
    # The odd offset keeps round numbers, which are common, away from the grades' edges.
    grade = N_GRADES / 2 + 0.37 - 16 * np.log2(np.maximum(harm, 1e-9))
    return np.asarray(np.clip(grade, 0, N_GRADES - 1), np.int32)


def block_means(rows: Floats, block: Codes) -> Floats:
    """Blocks by variables."""
    sizes = np.maximum(np.bincount(block), 1)
    means = np.zeros((len(sizes), rows.shape[1]))
    for j in range(rows.shape[1]):
        means[:, j] = np.bincount(block, rows[:, j]) / sizes
    return means


def plan_unit_route(
    rows: Floats, prob: Floats, block: Codes | None, phantom_block: Codes, cells_per_unit: int
) -> UnitRoute:
    """Rank the units and the blocks by leverage, as ``cube.plan_route`` does for a sample.

    That breaks ties by position, once. Here each draw breaks them anew.
    """
    n_units, width = rows.shape
    n_blocks = 1 if block is None else int(block.max()) + 1
    block_grade = np.zeros(1, np.int32)
    if block is not None:
        sizes = np.maximum(np.bincount(block), 1)
        means = block_means(rows, block)
        rows = rows - means[block]
    leverage = np.einsum("ij,ij->i", rows, rows)
    if width and not is_constant(prob):
        odds = np.divide(1 - prob, prob, out=np.zeros(prob.shape), where=prob > 0)
        leverage = (1 + leverage) * odds.sum(axis=1)
    if block is not None:
        # A phantom moves its whole block's mean. A large block ends on its harmless units.
        uneven = np.bincount(phantom_block, minlength=n_blocks + 1)[:n_blocks] > 0
        spread = np.bincount(block, leverage) + uneven * np.square(means).sum(axis=1)
        block_grade = _grades(spread / (sizes * (1 + sizes / (4 * width + 1))))
    unit_grade = _grades(leverage)
    units, _ = sort_by(np.arange(n_units, dtype=np.int32), unit_grade, N_GRADES)
    starts = np.array([0, n_units], np.intp)
    if block is not None:
        units, starts = sort_by(units, block, n_blocks)
    blocks, _ = sort_by(np.arange(n_blocks, dtype=np.int32), block_grade, N_GRADES)
    phantoms, phantom_starts = sort_by(
        np.arange(len(phantom_block), dtype=np.int32), phantom_block, n_blocks + 1
    )
    # More arms leave more units to the landing, and are more random, so they get a stricter order.
    last_block = (3 if prob.shape[1] == 2 else 1) * (width + 1) if width else ONE_BLOCK
    alone = 2 * prob.shape[1] * (width + 1) if width and n_blocks > 1 else n_units + 1
    return UnitRoute(
        Route(units, starts, blocks, last_block, alone),
        unit_grade,
        block_grade,
        phantoms + np.int32(n_units * cells_per_unit),
        phantom_starts,
        cells_per_unit,
    )


def plan_arms(rows: Floats, prob: Floats, block: Codes | None = None) -> ArmsPlan:
    """Plan draws from whitened and centred ``rows``, and probabilities by unit and arm."""
    n_units, n_arms = prob.shape
    if n_arms == 2 and is_constant(prob) and prob[0].sum() > 1 - WHOLE:
        # Balancing one arm balances the other, so this is a sample.
        share = np.full(n_units, prob[0, 1] / prob[0].sum())
        problem, cells = stratified_problem(np.ascontiguousarray(rows), share, block)
        phantom_block = problem.stratum[n_units:]
        if block is None:
            phantom_block = np.zeros(len(cells) - n_units, np.int32)
        cells_per_unit = 1
    else:
        problem, cells, phantom_block = arms_problem(rows, prob, block)
        cells_per_unit = problem.n_strata - n_units
    route = plan_unit_route(rows, prob, block, phantom_block, cells_per_unit)
    return ArmsPlan(problem, cells, route, n_arms)


@inner
def _arrange(
    state: Seeds, ranked: Codes, grade: Codes, start: int, stop: int, last_block: int, out: Codes
) -> None:
    first = start
    for k in range(start, stop):
        out[k] = ranked[k]
        if k + 1 == stop or grade[ranked[k + 1]] != grade[ranked[k]]:
            shuffle(state, out, first, k + 1)
            first = k + 1
    shuffle_blocks(state, out, start, stop, last_block)


@lean_kernel
def _visit(
    route: UnitRoute,
    undecided: Codes,
    seeds: Seeds,
    blocks: Codes,
    units: Codes,
    state: Seeds,
    queues: Codes,
    segments: Indices,
) -> None:
    base, n_blocks, n_segments = route.base, blocks.shape[0], 0
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(0))
        _arrange(state, base.groups, route.block_grade, wide(0), n_blocks, base.last_block, blocks)
        queue, length = queues[draw], 0
        for place in range(-1, n_blocks):
            block = n_blocks if place < 0 else wide(blocks[place])
            begin = length
            for k in range(route.phantom_starts[block], route.phantom_starts[block + 1]):
                if undecided.shape[0] == 0 or undecided[route.phantoms[k]]:
                    queue[length] = route.phantoms[k]
                    length += 1
            if place < 0:
                continue
            start, stop = wide(base.starts[block]), wide(base.starts[block + 1])
            _arrange(state, base.cells, route.unit_grade, start, stop, base.last_block, units)
            for k in range(start, stop):
                first = units[k] * route.cells_per_unit
                for cell in range(first, first + route.cells_per_unit):
                    if undecided.shape[0] == 0 or undecided[cell]:
                        queue[length] = cell
                        length += 1
            if stop - start >= base.alone:
                segments[n_segments, 0] = draw
                segments[n_segments, 1], segments[n_segments, 2] = begin, length
                n_segments += 1


def visit_cells(route: UnitRoute, prob: Floats, seeds: Seeds) -> tuple[Codes, Indices]:
    """One queue of cells a seed, and the (draw, start, stop) of the blocks that fly alone.

    ``prob`` is by cell, or draws by cells. A queue has the cells that are undecided in any draw.
    """
    undecided = np.atleast_2d((prob > 0) & (prob < 1)).any(axis=0)
    base = route.base
    queues = np.empty((len(seeds), np.count_nonzero(undecided)), np.int32)
    n_alone = np.count_nonzero(np.diff(base.starts) >= base.alone)
    segments = np.empty((len(seeds) * n_alone, 3), np.intp)
    scratch = np.empty_like(base.groups), np.empty_like(base.cells), np.zeros(1, np.uint64)
    flags = np.asarray([] if undecided.all() else undecided, np.int32)
    _visit(route, flags, seeds, *scratch, queues, segments)
    return queues, segments


def draw_arms(plan: ArmsPlan, seeds: Seeds, run: Runner = map) -> Codes:
    """Draws by units: each unit's arm, or -1."""
    queues, alone = visit_cells(plan.route, plan.prob, seeds)
    chosen = Rounding(plan.problem, plan.prob, queues, seeds, run).fly(alone).land()
    n_units, width = len(plan.route.unit_grade), plan.route.cells_per_unit
    if width == 1:
        return chosen[:, :n_units].astype(np.int32)
    arms = chosen[:, : n_units * width].reshape(len(seeds), n_units, width).argmax(axis=2)
    return np.where(arms < plan.n_arms, arms, -1).astype(np.int32)
