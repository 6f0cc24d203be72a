"""One task's flight, on arrays.

Only the last task knows all of a stratum, so it alone adds phantoms and lands. A row far from the
others stays undecided until a flight has met enough rows that can offset it. So that the last task
has such rows, the others cut their queue into segments that fly apart, and each leave a few.
"""

import math

import numpy as np

from .._frame import renumbered
from .._kernels import Codes, Flags, Floats, Indices, Seeds
from .._kernels.cube import NO_CODES, Problem, Rounding, plan_route, stratified_problem, visit
from .._kernels.trials import arms_problem, plan_unit_route, visit_cells
from .._utils import draw_seeds

# About how many segments the whole frame is cut into.
SEGMENTS = 512
# Strata stay apart until the last task, and so are balanced within, if that leaves no more cells
# undecided than this.
MOST_APART = 1 << 13


def _values(rounding: Rounding) -> Floats:
    """The value of every cell, decided or not."""
    values, left = rounding.chosen[0].astype(np.float64), rounding.counts[0]
    values[rounding.queues[0, :left]] = rounding.values[0, :left]
    return np.asarray(values)


def _cuts(values: Floats, starts: Indices, n_segments: int) -> Indices:
    """Cut each stretch of a queue by its variance, most finely at the harmless end."""
    before = np.append(0.0, np.cumsum(values * (1 - values)))
    first, end = before[starts], before[np.append(starts[1:], len(values))]
    shares = (np.arange(1, n_segments) / n_segments) ** 2
    at: Floats = end[:, None] - (end - first)[:, None] * shares
    return np.searchsorted(before, at.ravel())


def _fly_on(
    rounding: Rounding,
    large: Indices,
    stratum: Codes,
    apart: bool,
    share: float,
    is_open: Flags | None = None,
    most_open: int = 1,
) -> None:
    """A flight that is not the last, on a ``share`` of the frame. ``stratum`` is by cell.

    Strata that ``is_open`` marks fly together in runs of at most ``most_open``.
    """
    problem = rounding.problem
    if rounding.counts[0] <= SEGMENTS * share * problem.n_blocks * (problem.rows.shape[1] + 1):
        return  # the segments would leave as many
    if not apart:
        rounding.fly_alone(large)
        # Segments that start at one place would share their random stream.
        rounding.seeds = draw_seeds(int(rounding.seeds[0]), 1)
    count = rounding.counts[0]
    if not count:
        return
    queued, values = stratum[rounding.queues[0, :count]], rounding.values[0, :count]
    starts = np.flatnonzero(np.diff(queued, prepend=-1))
    stretches = starts if apart else starts[:1]
    cuts = _cuts(values, stretches, math.ceil(SEGMENTS * share / len(stretches)))
    if not apart:
        run = np.zeros(len(starts)) if is_open is None else is_open[queued[starts]].cumsum()
        starts = starts[np.flatnonzero(np.diff(run // most_open, prepend=-1))]
    edges = np.unique(np.concatenate([starts, np.minimum(cuts, count), [count]]))
    rounding.fly_alone(np.column_stack([np.zeros_like(edges[1:]), edges[:-1], edges[1:]]))


def fly_units(
    rows: Floats,
    value: Floats,
    stratum: Codes,
    n_strata: int,
    seeds: Seeds,
    share: float | None,
    order: str = "auto",
    landing: str = "auto",
) -> Floats:
    """Move each unit's value towards 0 or 1. ``share`` is None in the last task."""
    value, last = np.ascontiguousarray(value), share is None
    problem = Problem(rows, stratum=stratum if n_strata > 1 else NO_CODES, n_strata=n_strata)
    if last:
        problem, value = stratified_problem(rows, value, stratum if n_strata > 1 else None)
    route = plan_route(rows, value, problem.stratum, problem.n_strata, order)
    queues, large_strata = visit(route, seeds)
    rounding = Rounding(problem, value, queues, seeds)
    if share is None:
        rounding.fly(large_strata).land(landing)
    else:
        apart = n_strata == 1 or n_strata * (rows.shape[1] + 1) <= MOST_APART
        _fly_on(rounding, large_strata, stratum, apart, share)
    return _values(rounding)[: len(rows)]


def fly_arms(
    rows: Floats,
    prob: Floats,
    value: Floats,
    block: Codes,
    n_blocks: int,
    seeds: Seeds,
    share: float | None,
) -> Floats:
    """Move the values of units by arms towards 0 or 1. They started at ``prob``."""
    (n_units, n_arms), q = value.shape, rows.shape[1] + 1
    block = renumbered(block)
    problem, cells, phantom_block = arms_problem(rows, value, block)
    width = problem.n_strata - n_units
    # A cell's column is divided by its probability at the start, and not by its value now.
    scale = problem.scale[: n_units * width].reshape(n_units, width)
    scale[:, :n_arms] = 1 / (width * np.maximum(prob, 1e-5 / width))
    route = plan_unit_route(rows, prob, block if n_blocks > 1 else None, phantom_block, width)
    if share is not None:
        cells[n_units * width :] = 0.0
        problem = problem._replace(open_margins=problem.open_margins + width * (q + 3))
    queues, large_blocks = visit_cells(route, cells, seeds)
    rounding = Rounding(problem, cells, queues, seeds)
    if share is None:
        rounding.fly(large_blocks).land()
    else:
        # A block whose sizes are not yet whole numbers holds on to dimensions of the flight.
        is_open = np.bincount(phantom_block) > 0
        apart = n_blocks == 1 or n_blocks * q * width <= MOST_APART
        _fly_on(rounding, large_blocks, block.repeat(width), apart, share, is_open, q)
    return _values(rounding)[: n_units * width].reshape(n_units, width)[:, :n_arms]
