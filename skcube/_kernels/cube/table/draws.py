"""Draws that keep the counts of two classifications at once.

The units of one cell of the crossed table can trade probability freely, so the usual flight runs
first, with those cells as its strata. That leaves about one unit a cell for the slower flight.
Its cycles grow with the table, so a large table is first flown in square tiles.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...jit import Codes, Floats, Runner, Seeds
from ..mixing import second_seeds
from ..ordering import Route, plan_route, visit
from ..problem import NO_CODES, Problem, shortfall, stratum_sums
from ..rounding import PART, Rounding, harvest
from . import network

# The landing's memory is quadratic in the cells, which long cycles can make many.
_MOST_LANDED = 1024
# A tile has about this many cells in each of its rows, of which its flight leaves two.
_CELLS_A_LINE = 14


class TablePlan(NamedTuple):
    """What all draws share: the problems and the routes of the flights."""

    within: Problem
    within_route: Route
    between: Problem
    tile_route: Route | None
    between_route: Route
    prob: Floats  # the units', and then the phantoms'


def plan_table(
    rows: Floats, prob: Floats, stratum: Codes, margin: Codes, cell: Codes, order: str
) -> TablePlan:
    """Plan to give each stratum, each margin and the whole the floor or the ceiling of its sum.

    ``cell`` numbers the pairs of a stratum and a margin that occur.
    """
    gaps = shortfall(stratum_sums(prob, stratum)), shortfall(stratum_sums(prob, margin))
    (n_strata, n_margins), short = map(len, gaps), [np.flatnonzero(gap) for gap in gaps]
    # The strata's phantoms share a last margin, and the margins' a last stratum. The cell that
    # joins those two rounds the total.
    strata: list[Any] = [stratum, short[0], np.full(len(short[1]) + 1, n_strata)]
    margins: list[Any] = [margin, np.full(len(short[0]), n_margins), short[1], [n_margins]]
    between = Problem(
        rows,
        stratum=np.concatenate(strata, dtype=np.int32),
        margin=np.concatenate(margins, dtype=np.int32),
        n_strata=n_strata + 1,
        open_margins=n_margins + 1,
    )
    last = shortfall(gaps[0].sum(keepdims=True))
    cells = np.concatenate([prob, gaps[0][short[0]], gaps[1][short[1]], last])
    within = Problem(rows, stratum=cell, n_strata=int(cell.max()) + 1)
    within_route = plan_route(rows, prob, cell, within.n_strata, order)
    tile_route = None
    side = max(_CELLS_A_LINE * n_strata * n_margins // within.n_strata, rows.shape[1])
    if min(n_strata, n_margins) > 3 * side and order != "frame":
        across = n_margins // side + 1
        tile = between.stratum // side * across + between.margin // side
        tile_route = plan_route(rows, cells, tile, (n_strata // side + 1) * across, order)
    between_route = plan_route(rows, cells, NO_CODES, 1, order)
    return TablePlan(within, within_route, between, tile_route, between_route, cells)


class _OnNetwork(Rounding):
    _flight = network

    def _part(self, width: int) -> int:
        return max(PART, 8 * (self.problem.n_strata + self.problem.open_margins), 40 * width)


def _values(rounding: Rounding, prob: Floats) -> Floats:
    """Draws by cells: where a flight has left them, with ``prob`` for those that it lacks."""
    lacking = prob[rounding.chosen.shape[1] :]
    return np.hstack([rounding.levels(), np.tile(lacking, (len(rounding.seeds), 1))])


def draw_table(plan: TablePlan, seeds: Seeds, run: Runner, landing: str) -> NDArray[np.int8]:
    """Draws by units."""
    n_units = len(plan.within.rows)
    queues, large = visit(plan.within_route, seeds)
    rounding = Rounding(plan.within, plan.prob[:n_units], queues, seeds, run)
    rounding.fly(large, closing=False)
    if plan.tile_route is not None:
        seeds = second_seeds(seeds)
        queues, tiles = visit(plan.tile_route, seeds)
        rounding = _OnNetwork(plan.between, _values(rounding, plan.prob), queues, seeds, run)
        rounding.fly_alone(tiles)
    seeds = second_seeds(seeds)
    queues = visit(plan.between_route, seeds)[0]
    rounding = _OnNetwork(plan.between, _values(rounding, plan.prob), queues, seeds, run)
    harvest(rounding.queues, rounding.values, rounding.counts, rounding.chosen)
    return rounding.fly().land(landing, _MOST_LANDED)[:, :n_units]
