"""The one cube: its problem, its visiting order, its flights and its landing."""

from ..jit import Runner
from .basis import aligned_zeros, padded
from .bundles import Bundling, fly_bundles, plan_bundles
from .mixing import pulled, second_seeds, with_phantoms
from .ordering import (
    N_GRADES,
    ONE_BLOCK,
    Route,
    least_alone,
    leverages,
    plain_route,
    plan_route,
    shuffle_blocks,
    sort_by,
    visit,
)
from .problem import (
    DECIDED,
    NO_CODES,
    NO_FLOATS,
    WHOLE,
    Problem,
    shortfall,
    stratified_problem,
    stratum_sums,
)
from .rounding import Rounding, harvest
from .table import TablePlan, draw_table, plan_table
from .whitening import whitening_matrix

__all__ = [
    "DECIDED",
    "NO_CODES",
    "NO_FLOATS",
    "N_GRADES",
    "ONE_BLOCK",
    "WHOLE",
    "Bundling",
    "Problem",
    "Rounding",
    "Route",
    "Runner",
    "TablePlan",
    "aligned_zeros",
    "draw_table",
    "fly_bundles",
    "harvest",
    "least_alone",
    "leverages",
    "padded",
    "plain_route",
    "plan_bundles",
    "plan_route",
    "plan_table",
    "pulled",
    "second_seeds",
    "shortfall",
    "shuffle_blocks",
    "sort_by",
    "stratified_problem",
    "stratum_sums",
    "visit",
    "whitening_matrix",
    "with_phantoms",
]
