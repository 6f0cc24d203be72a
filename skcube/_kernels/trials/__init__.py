"""Assignment to arms."""

from .arms import (
    ArmsPlan,
    arms_problem,
    block_means,
    draw_arms,
    is_constant,
    is_symmetric,
    plan_arms,
    plan_unit_route,
    visit_cells,
    with_rest,
)
from .coin import Coin, plan_coin, toss_coins
from .distances import arm_sums, inverse_weights, mean_distance, ratios
from .halving import Halving, draw_halving, plan_halving
from .mixing import ArmsAt
from .moments import centre_by_cell
from .residuals import Entries, ResidualSums, project, residual_sums
from .shuffling import Table, deal, members, plan_table, relabel
from .stream import HIGH_LEVERAGE, TIMES_THE_MEAN, Stream, arms_of_slots, draw_owners, fill_slots
from .swaps import Swaps, swap
from .walk import draw_walk

__all__ = [
    "HIGH_LEVERAGE",
    "TIMES_THE_MEAN",
    "ArmsAt",
    "ArmsPlan",
    "Coin",
    "Entries",
    "Halving",
    "ResidualSums",
    "Stream",
    "Swaps",
    "Table",
    "arm_sums",
    "arms_of_slots",
    "arms_problem",
    "block_means",
    "centre_by_cell",
    "deal",
    "draw_arms",
    "draw_halving",
    "draw_owners",
    "draw_walk",
    "fill_slots",
    "inverse_weights",
    "is_constant",
    "is_symmetric",
    "mean_distance",
    "members",
    "plan_arms",
    "plan_coin",
    "plan_halving",
    "plan_table",
    "plan_unit_route",
    "project",
    "ratios",
    "relabel",
    "residual_sums",
    "swap",
    "toss_coins",
    "visit_cells",
    "with_rest",
]
