"""One task's flight, on arrays.

Only the last task knows all of a stratum, so it alone adds phantoms and lands. The others hold
back their most harmless units, on which the whole relay can then end as a flight in memory does.
"""

import numpy as np

from .._base import draw_seeds
from .._kernels.arms import arms_problem, plan_tour, visit_cells
from .._kernels.jit import Codes, Flags, Floats, Indices, Seeds
from .._kernels.ordering import plan_route, visit
from .._kernels.problem import NO_CODES, Problem, stratified_problem
from .._kernels.rounding import Rounding

# Strata stay apart until the last task, and so are balanced within, if that holds back no more
# cells than this.
MOST_APART = 1 << 13


def _values(rounding: Rounding) -> Floats:
    """The value of every cell, decided or not."""
    values, left = rounding.chosen[0].astype(np.float64), rounding.counts[0]
    values[rounding.queues[0, :left]] = rounding.values[0, :left]
    return values


def _segments(starts: Indices, stops: Indices) -> Indices:
    return np.column_stack([np.zeros_like(starts), starts, stops])[stops > starts]


def _fly_on(
    rounding: Rounding,
    large: Indices,
    stratum: Codes,
    n_strata: int,
    held: int,
    is_open: Flags | None = None,
    most_open: int = 1,
) -> None:
    """A flight that is not the last. ``stratum`` is by cell, and ``held`` counts cells.

    Strata that ``is_open`` marks fly together in runs of ``most_open``.
    """
    apart = n_strata == 1 or n_strata * held <= MOST_APART
    if not apart:
        rounding.fly_alone(large)
        # Segments that start at one place would share their random stream.
        rounding.seeds = draw_seeds(int(rounding.seeds[0]), 1)
    queued = stratum[rounding.queues[0, : rounding.counts[0]]]
    starts = np.flatnonzero(np.diff(queued, prepend=-1))
    if apart:
        rounding.fly_alone(_segments(starts, np.append(starts[1:], len(queued)) - held))
    elif len(queued):
        run = np.zeros(len(starts)) if is_open is None else is_open[queued[starts]].cumsum()
        starts = starts[np.flatnonzero(np.diff(run // most_open, prepend=-1))]
        stops = np.minimum(np.append(starts[1:], len(queued)), len(queued) - held)
        rounding.fly_alone(_segments(starts, stops))


def fly_units(
    rows: Floats,
    value: Floats,
    stratum: Codes,
    n_strata: int,
    seeds: Seeds,
    last: bool,
    order: str = "auto",
    landing: str = "auto",
) -> Floats:
    """Move each unit's value towards 0 or 1."""
    value = np.ascontiguousarray(value)
    problem = Problem(rows, stratum=stratum if n_strata > 1 else NO_CODES, n_strata=n_strata)
    if last:
        problem, value = stratified_problem(rows, value, stratum if n_strata > 1 else None)
    route = plan_route(rows, value, problem.stratum, problem.n_strata, order)
    queues, large_strata = visit(route, seeds)
    rounding = Rounding(problem, value, queues, seeds)
    if last:
        rounding.fly(large_strata).land(landing)
    else:
        _fly_on(rounding, large_strata, stratum, n_strata, 4 * (rows.shape[1] + 1))
    return _values(rounding)[: len(rows)]


def fly_arms(
    rows: Floats, prob: Floats, value: Floats, block: Codes, n_blocks: int, seeds: Seeds, last: bool
) -> Floats:
    """Move the values of units by arms towards 0 or 1. They started at ``prob``."""
    (n_units, n_arms), q = value.shape, rows.shape[1] + 1
    block = np.unique(block, return_inverse=True)[1].astype(np.int32)
    problem, cells, phantom_block = arms_problem(rows, value, block)
    width = problem.n_strata - n_units
    # A cell's column is divided by its probability at the start, and not by its value now.
    scale = problem.scale[: n_units * width].reshape(n_units, width)
    scale[:, :n_arms] = 1 / (width * np.maximum(prob, 1e-5 / width))
    tour = plan_tour(rows, prob, block if n_blocks > 1 else None, phantom_block, width)
    if not last:
        cells[n_units * width :] = 0.0
        problem = problem._replace(open_margins=problem.open_margins + width * (q + 1))
    queues, large_blocks = visit_cells(tour, cells, seeds)
    rounding = Rounding(problem, cells, queues, seeds)
    if last:
        rounding.fly(large_blocks).land()
    else:
        # A block whose sizes are not yet whole numbers holds on to dimensions of the flight.
        is_open = np.bincount(phantom_block) > 0
        _fly_on(rounding, large_blocks, block.repeat(width), n_blocks, 4 * q * width, is_open, q)
    return _values(rounding)[: n_units * width].reshape(n_units, width)[:, :n_arms]
