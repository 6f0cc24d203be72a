"""What every layer uses: checks, warnings, seeds, threads, least squares, text and types."""

from .checks import check_choice, check_count, check_fraction, outer_frame, suggestion, warn
from .docstrings import SharedText, common_text
from .estimator import Estimator
from .extras import require
from .html import ShowsResult, design_card
from .memory import check_memory
from .parallel import Workers, in_batches
from .progress import Progress, progress_bar
from .regressors import (
    FEW_LEVELS,
    Matrix,
    Regressors,
    Within,
    as_array,
    gram_of,
    product,
    quadratic_forms,
    scaled_rows,
    side_by_side,
    squared_lengths,
)
from .seeds import RandomState, draw_seeds, resolve_seed
from .types import (
    Alternative,
    ArmProbabilities,
    Arms,
    Column,
    Columns,
    Frame,
    Metric,
    RowBounds,
    RowValues,
    Size,
    Values,
)

__all__ = [
    "FEW_LEVELS",
    "Alternative",
    "ArmProbabilities",
    "Arms",
    "Column",
    "Columns",
    "Estimator",
    "Frame",
    "Matrix",
    "Metric",
    "Progress",
    "RandomState",
    "Regressors",
    "RowBounds",
    "RowValues",
    "SharedText",
    "ShowsResult",
    "Size",
    "Values",
    "Within",
    "Workers",
    "as_array",
    "check_choice",
    "check_count",
    "check_fraction",
    "check_memory",
    "common_text",
    "design_card",
    "draw_seeds",
    "gram_of",
    "in_batches",
    "outer_frame",
    "product",
    "progress_bar",
    "quadratic_forms",
    "require",
    "resolve_seed",
    "scaled_rows",
    "side_by_side",
    "squared_lengths",
    "suggestion",
    "warn",
]
