"""Flights with replacement (Rubin and Chauvet), which round expected counts to whole numbers.

Exhaustion and maximum entropy share the basis of the ordinary flight, and differ from it in the
step, which has no upper bound. Duplication is the ordinary flight on copies of the units. Each
returns what is left as a ``Rounding``, so that all three land as the cube does.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Indices, Runner, Seeds, inner, lean_kernel, wide
from ..pauses import finish
from ..random import branch, uniform
from . import basis
from .ordering import Route, plan_route, visit
from .problem import DECIDED, Problem, stratified_problem
from .rounding import PART, Rounding

# A label that no stage of a Rounding has.
_STREAM = 1 << 30
# A small problem has this many cells, or all its copies.
_FEWEST_CELLS = 1024


class Plan(NamedTuple):
    """What all draws share. Without ``first``, the first cells are the units."""

    problem: Problem
    expected: Floats  # by cell
    route: Route
    # For maximum entropy, the most that all the counts can fall in a step; otherwise 0.
    most_fall: int = 0
    first: Indices | None = None  # where each unit's copies start, and where the last ones stop


class Flown(NamedTuple):
    """A batch of draws at the end of the flight."""

    plan: Plan
    whole: Floats | None  # draws by cells: the picks outside the rounding; None with copies
    rounding: Rounding

    def _by_unit(self, by_cell: NDArray[np.int8]) -> Floats:
        first = self.plan.first
        if first is None:
            assert self.whole is not None
            return np.asarray((by_cell + self.whole)[:, : len(self.plan.problem.rows)])
        if len(first) == 1:
            return np.zeros((len(by_cell), 0))
        return np.asarray(np.add.reduceat(by_cell[:, : first[-1]], first[:-1], 1, np.float64))

    def counts(self) -> Floats:
        """Draws by units: counts that are exactly balanced, of which a few are no integers."""
        rounding = self.rounding
        counts = self._by_unit(rounding.chosen)
        draw, place = np.nonzero(np.arange(rounding.counts.max()) < rounding.counts[:, None])
        unit = rounding.queues[draw, place]
        unit = unit if self.plan.first is None else self.plan.problem.row[unit]
        real = (unit >= 0) & (unit < counts.shape[1])
        np.add.at(counts, (draw[real], unit[real]), rounding.values[draw, place][real])
        return counts

    def land(self, method: str = "auto") -> Codes:
        """Draws by units: whole counts."""
        return self._by_unit(self.rounding.land(method)).astype(np.int32)


class _Workspace(NamedTuple):
    inverse: Floats
    column: Floats
    coordinates: Floats
    occupied: Floats
    level: Floats  # by slot, and last for the entering unit
    direction: Floats  # likewise
    held: Indices  # likewise: the unit, or -1
    steps: Floats  # the steps to choose from
    state: Seeds
    paused: Indices


def plan_unbounded(
    rows: Floats, expected: Floats, stratum: Codes | None, order: str, entropy: bool
) -> Plan:
    """Plan exhaustion or maximum entropy. ``rows`` is whitened."""
    problem, expected = stratified_problem(rows, expected, stratum)
    nearest = np.rint(expected)
    expected = np.where(np.abs(expected - nearest) < DECIDED, nearest, expected)
    route = plan_route(rows, expected % 1, problem.stratum, problem.n_strata, order)
    return Plan(problem, expected, route, int(expected.sum()) + 1 if entropy else 0)


def plan_duplication(
    rows: Floats, expected: Floats, stratum: Codes | None, cells_a_pick: int = 32
) -> Plan:
    """Plan the cube on n copies of each unit, visited at random.

    Copies that are visited in a row merge into one cell, since their columns are equal. So they
    are merged beforehand. That takes at most 1 / ``cells_a_pick`` off the variance of a count.
    """
    size = max(expected.sum(), 1.0)
    fineness = max(cells_a_pick, _FEWEST_CELLS / size)
    copies = np.clip(np.ceil(expected * fineness), 2, None).clip(None, np.ceil(size))
    copies = np.maximum(copies, np.ceil(expected)).astype(np.intp)
    unit = np.repeat(np.arange(len(expected), dtype=np.int32), copies)
    problem, prob = stratified_problem(
        rows, (expected / copies)[unit], None if stratum is None else stratum[unit]
    )
    row = np.append(unit, np.full(len(prob) - len(unit), -1, np.int32))
    problem = problem._replace(row=row, block=np.zeros_like(row), scale=np.ones(len(row)))
    # Blocks of like leverage would hold all of a unit's copies, and so fix its count.
    route = plan_route(np.empty((0, 0)), prob, problem.stratum, problem.n_strata, "random")
    route = route._replace(alone=cells_a_pick * 4 * (rows.shape[1] + 1))
    return Plan(problem, prob, route, first=np.append(0, np.cumsum(copies)))


@inner
def _tilted(steps: Floats, n_steps: int, side: float, tilt: float) -> tuple[float, ...]:
    """Sums over the steps on one side of 0, with weights exp(-tilt * step - shift).

    Returns the shift, and the sums of 1, of the length and of its square.
    """
    shift = -np.inf
    for k in range(n_steps):
        if steps[k] * side > 0.0:
            shift = max(shift, -tilt * steps[k])
    mass = first = second = 0.0
    for k in range(n_steps):
        length = steps[k] * side
        if length > 0.0:
            weight = np.exp(-tilt * steps[k] - shift)
            mass += weight
            first += weight * length
            second += weight * length * length
    return shift, mass, first, second


@inner
def _entropy_step(work: _Workspace, size: int, up: float, down: float) -> float:
    """One of the steps that make a count whole, from the law of most entropy and mean zero."""
    step: float
    steps, n_steps = work.steps, wide(2)
    steps[0], steps[1] = up, -down
    for slot in range(size + 1):
        level, speed = work.level[slot], work.direction[slot]
        ends = level + up * speed, level - down * speed
        count = max(np.floor(min(ends) + DECIDED), 0.0) + 1.0
        while speed != 0.0 and count < max(ends) - DECIDED and n_steps < steps.shape[0]:
            step, is_new = (count - level) / speed, True
            # A step that makes several counts whole is one choice.
            for other in range(slot):
                reached = work.level[other] + step * work.direction[other]
                is_new &= work.held[other] < 0 or abs(reached - np.rint(reached)) >= DECIDED
            steps[n_steps] = step
            n_steps += is_new
            count += 1.0
    if n_steps == 2:
        return up if uniform(work.state) * (up + down) < down else -down
    tilt = 0.0
    for attempt in range(30):
        high, low = _tilted(steps, n_steps, 1.0, tilt), _tilted(steps, n_steps, -1.0, tilt)
        excess = high[0] - low[0] + np.log(high[2] / low[2])
        if abs(excess) < 1e-4 or attempt == 29:
            break
        tilt += excess / (high[3] / high[2] + low[3] / low[2])
    # The side is chosen from the two mean lengths, so the mean is zero whatever the tilt.
    rise, fall = high[2] / high[1], low[2] / low[1]
    side = 1.0 if uniform(work.state) * (rise + fall) < fall else -1.0
    sums = high if side > 0.0 else low
    left, step = uniform(work.state) * sums[1], 0.0
    for k in range(n_steps):
        if steps[k] * side > 0.0 and left >= 0.0:
            step = steps[k]
            left -= np.exp(-tilt * step - sums[0])
    return step


@inner
def _step(work: _Workspace, size: int, entropy: bool) -> None:
    """Move the counts so that one more is whole and none is negative."""
    up, down = np.inf, work.level[size]
    work.direction[size] = 1.0
    for slot in range(size):
        speed = -work.coordinates[slot] * work.occupied[slot]
        work.direction[slot] = speed
        if speed < 0.0:
            up = min(up, -work.level[slot] / speed)
        elif speed > 0.0:
            down = min(down, work.level[slot] / speed)
    if not up < np.inf:
        raise FloatingPointError("The flight overflowed: rescale the balancing columns.")
    if entropy:
        step = _entropy_step(work, size, up, down)
    else:
        step = up if uniform(work.state) * (up + down) < down else -down
    for slot in range(size + 1):
        work.level[slot] += step * work.direction[slot]


@inner
def _release(work: _Workspace, slot: int, counts: Floats) -> None:
    """Give a slot's unit its count, and empty the slot."""
    level = work.level[slot]
    whole = np.rint(level)
    counts[work.held[slot]] += max(whole if abs(level - whole) < DECIDED else level, 0.0)
    work.held[slot], work.occupied[slot] = -1, 0.0


@lean_kernel
def _fly(
    problem: Problem,
    work: _Workspace,
    queues: Codes,
    values: Floats,
    seeds: Seeds,
    start: int,
    stop: int,
    entropy: bool,
    budget: int,
) -> float:
    """Fly each stratum on its own, from ``start`` to ``stop`` in every queue.

    ``values`` has the counts by draw and cell, before and after. It pauses as ``pauses`` describes.
    """
    n_units, width = problem.rows.shape
    size = width + 1
    paused = work.paused
    for draw in range(paused[0], seeds.shape[0]):
        counts, first, current = values[draw], start + paused[1], paused[2] - 1
        if first == start:
            work.state[0] = branch(branch(seeds[draw], wide(_STREAM)), stop)
        paused[:] = 0
        for position in range(first, stop + 1):
            if budget < 0 < position - start:
                paused[0], paused[1], paused[2] = draw, position - start, current + 1
                return float((draw + (position - start) / (stop - start + 1)) / seeds.shape[0])
            budget -= size * size + 200
            finished = position == stop
            unit = 0 if finished else wide(queues[draw, position])
            if not finished and (unit >= n_units or counts[unit] == np.floor(counts[unit])):
                continue
            stratum = problem.stratum[unit] if problem.stratum.shape[0] else 0
            if finished or stratum != current:
                for slot in range(size):
                    if work.held[slot] >= 0:
                        _release(work, slot, counts)
                basis.reset(work.inverse, size)
                current = stratum
            if finished:
                break
            work.held[size], work.level[size] = unit, counts[unit] if entropy else counts[unit] % 1
            counts[unit] -= work.level[size]
            while work.held[size] >= 0:
                work.column[width] = 1.0
                for j in range(width):
                    work.column[j] = problem.rows[unit, j]
                basis.express(work.inverse, size, work.column, work.coordinates)
                free = basis.empty_pivot(size, work.coordinates, work.occupied)
                if free < 0:
                    _step(work, size, entropy)
                    strength = basis.PIVOT_TOLERANCE
                    for slot in range(size + 1):
                        level = work.level[slot]
                        if work.held[slot] < 0:
                            continue
                        if abs(level - np.rint(level)) < DECIDED or level < 0.0:
                            _release(work, slot, counts)
                            if slot < size and abs(work.coordinates[slot]) > strength:
                                free, strength = slot, abs(work.coordinates[slot])
                        elif level > 1.0 and not entropy:
                            counts[work.held[slot]] += np.floor(level)
                            work.level[slot] -= np.floor(level)
                if free >= 0 and work.held[size] >= 0:
                    basis.pivot(work.inverse, size, work.coordinates, free, work.column)
                    work.held[free], work.level[free] = unit, work.level[size]
                    work.held[size], work.occupied[free] = -1, 1.0
    return 1.0


def _workspace(plan: Plan) -> _Workspace:
    size = plan.problem.rows.shape[1] + 1
    vectors = (basis.aligned_zeros(size + 1) for _ in range(5))
    return _Workspace._make(
        (
            basis.aligned_zeros(basis.padded(size) * size),
            *vectors,
            np.full(size + 1, -1, np.intp),
            np.empty(2 * (plan.most_fall + size + 3)),
            np.zeros(1, np.uint64),
            np.zeros(3, np.intp),
        )
    )


def fly(plan: Plan, seeds: Seeds, run: Runner = map) -> Flown:
    """The flight phase of one draw a seed."""
    queues, large_strata = visit(plan.route, seeds)
    whole, prob = None, plan.expected
    if plan.first is None and queues.size:
        values, length = np.tile(prob, (len(seeds), 1)), queues.shape[1]

        def task(span: tuple[int, int]) -> None:
            state = plan.problem, _workspace(plan), queues, values, seeds
            finish(_fly, *state, *span, plan.most_fall > 0)

        # The last part waits for the others' leftovers, so that its harmless units still go last.
        part = max(PART, 40 * plan.problem.rows.shape[1])
        for _ in run(task, [(k * part, (k + 1) * part) for k in range(length // part - 1)]):
            pass
        list(run(task, [(0, length)]))
        prob = values
    if plan.first is None:
        prob, whole = np.modf(prob)
    rounding = Rounding(plan.problem, prob, queues, seeds, run).fly(large_strata)
    return Flown(plan, whole, rounding)
