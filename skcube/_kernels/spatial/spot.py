"""Spatiotemporal sampling (Eustache, Jauslin and Tillé, 2022): a local cube on schedules of visits.

A unit's visits are a systematic sample of its periods, so over T periods it has at most T + 1
*schedules*. The flight moves the chances of the schedules of near units, and keeps the expected
size of each period.
"""

from typing import NamedTuple

import numpy as np

from ..cube import DECIDED, Problem, Rounding, shortfall
from ..jit import Codes, Floats, Seeds, inner, lean_kernel, wide
from .local import SEGMENT, Job, Span, clear, enter, may_step, move
from .tree import ALIVE, Tree, delete, nearest_first, pick


class Schedules(NamedTuple):
    """Units by T + 1."""

    cumulative: Floats  # the sum of the probabilities before each period, and of all
    start: Floats  # a start of the systematic sample that gives each schedule
    chance: Floats


def list_schedules(prob: Floats) -> Schedules:
    """From the probabilities, units by periods."""
    cumulative = np.column_stack([np.zeros(len(prob)), prob.cumsum(axis=1)])
    breaks = np.sort(cumulative % 1, axis=1)
    chance = np.diff(breaks, axis=1, append=1.0)
    start = breaks + chance / 2
    chance[chance < DECIDED] = 0.0
    chance /= chance.sum(axis=1, keepdims=True)
    return Schedules._make(map(np.ascontiguousarray, (cumulative, start, chance)))


@inner
def _add_visits(schedules: Schedules, unit: int, which: int, factor: float, out: Floats) -> None:
    cumulative, start = schedules.cumulative[unit], schedules.start[unit, which]
    for t in range(cumulative.shape[0] - 1):
        out[t] += factor * (np.floor(cumulative[t + 1] - start) - np.floor(cumulative[t] - start))


@inner
def _find_direction(
    tree: Tree, schedules: Schedules, span: Span, chance: Floats, n_near: int
) -> int:
    """A move among the fewest of the units in ``found``. Returns its number of cells, or 0.

    A unit's first open schedule is its key, which makes up for the moves of its others.
    """
    n_periods = schedules.start.shape[1] - 1
    clear(span, n_periods)
    n_cells = n_entered = 0
    for k in range(n_near):
        unit, key = wide(tree.unit[tree.found[k]]), -1
        first = unit * (n_periods + 1)
        for which in range(n_periods + 1):
            if chance[first + which] == 0.0:
                continue
            if key < 0:
                key, span.cells[n_cells] = which, first + which
                n_cells += 1
                continue
            for t in range(n_periods):
                span.column[t] = 0.0
            _add_visits(schedules, unit, which, 1.0, span.column)
            _add_visits(schedules, unit, key, -1.0, span.column)
            span.cells[n_cells] = first + which
            n_cells += 1
            if enter(span, n_periods, n_entered):
                n_entered += 1
                continue
            entered = 0
            for cell in range(n_cells):
                if cell == 0 or span.cells[cell] // (n_periods + 1) != span.cells[key] // (
                    n_periods + 1
                ):
                    key, span.direction[cell] = cell, 0.0
                    continue
                last = cell == n_cells - 1
                span.direction[cell] = 1.0 if last else -span.coordinates[span.slots[entered]]
                span.direction[key] -= span.direction[cell]
                entered += 1
            return n_cells
    return 0


@lean_kernel
def fly(job: Job, tree: Tree, schedules: Schedules, span: Span, chances: Floats) -> None:
    """The flight. ``chances`` has one flat copy of ``schedules.chance`` a draw.

    It leaves at most T units undecided in a stratum.
    """
    width = schedules.start.shape[1]
    while may_step(job, tree, 1):
        chance, focal = chances[job.segments[job.progress[SEGMENT], 0]], pick(tree)
        n_cells, n_near = 0, 1
        # The nearest few are usually enough.
        while n_cells == 0 and n_near < min(width, tree.tally[ALIVE]):
            n_near = 1 + nearest_first(tree, focal, min(3 * n_near, width - 1))
            for k in range(n_near - 1, 0, -1):
                tree.found[k] = tree.found[k - 1]
            tree.found[0] = focal
            n_cells = _find_direction(tree, schedules, span, chance, n_near)
        if n_cells == 0:
            tree.tally[ALIVE] = 0
            continue
        move(tree.state, chance, span.cells, span.direction, n_cells)
        for k in range(n_near):
            first, n_open, last = tree.unit[tree.found[k]] * width, 0, 0
            for cell in range(first, first + width):
                if chance[cell] < DECIDED:
                    chance[cell] = 0.0
                else:
                    n_open, last = n_open + 1, cell
            if n_open == 1:
                chance[last] = 1.0
                delete(tree, tree.found[k])


@lean_kernel
def expected_visits(schedules: Schedules, chances: Floats, visits: Floats) -> None:
    """Add to ``visits``, draws by units by periods, each schedule times its chance."""
    width = schedules.start.shape[1]
    for draw in range(chances.shape[0]):
        for unit in range(visits.shape[1]):
            for which in range(width):
                chance = chances[draw, unit * width + which]
                if chance:
                    _add_visits(schedules, unit, which, chance, visits[draw, unit])


def land(visits: Floats, stratum: Codes, seed: Seeds) -> None:
    """Round one draw's expected visits in place.

    Each unit's number of visits, and each period's size in every stratum and in all, gets its
    floor or its ceiling. No choice among whole schedules could promise that.
    """
    unit, period = np.nonzero(np.abs(visits - 0.5) < 0.5 - DECIDED)
    prob, n_periods = visits[unit, period], visits.shape[1]
    np.rint(visits, out=visits)
    if not len(prob):
        return
    units, place = np.unique(unit, return_inverse=True)
    margins, margin = np.unique(
        stratum[unit].astype(np.intp) * n_periods + period, return_inverse=True
    )
    # Phantoms fill up the units, then the margins, and then the periods, which hold the margins'.
    of_units, of_margins = (shortfall(np.bincount(codes, prob)) for codes in (place, margin))  # type: ignore[arg-type]
    of_periods = shortfall(np.bincount(margins % n_periods, of_margins, n_periods))  # type: ignore[arg-type]
    values = np.concatenate([prob, of_units, of_margins, of_periods])
    n_units, periods = len(units), np.arange(n_periods)
    holders = place, np.arange(n_units), n_units + margins % n_periods, n_units + periods
    groups = margin, np.full(n_units, -1), np.arange(len(margins)), np.full(n_periods, -1)
    problem = Problem(
        np.empty((len(values), 0)),
        stratum=np.concatenate(holders, dtype=np.int32),
        margin=np.concatenate(groups, dtype=np.int32),
        n_strata=n_units + n_periods,
        # The undecided cells are a forest whose leaves are periods: it crosses at most T strata.
        open_margins=min(len(margins), 2 * n_periods * (n_periods + 2)),
    )
    turn = (
        stratum[unit],
        stratum[units],
        margins // n_periods,
        np.full(n_periods, stratum.max() + 1),
    )
    queue = np.lexsort((problem.stratum, np.concatenate(turn))).astype(np.int32)
    chosen = Rounding(problem, values, queue[None, values[queue] > 0], seed).fly().land("drop")
    visits[unit, period] = chosen[0, : len(prob)]
