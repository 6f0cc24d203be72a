"""What every layer uses: argument checks, warnings, seeds, threads, and shared text and types."""

from .checks import check_choice, check_count, check_fraction, outer_frame, suggestion, warn
from .docstrings import SharedText, common_text
from .estimator import Estimator
from .extras import require
from .html import ShowsResult, design_card
from .memory import check_memory
from .parallel import Progress, Workers, in_batches, progress_bar
from .seeds import RandomState, draw_seeds, resolve_seed
from .types import ArmProbabilities, Arms, Column, Columns, Frame, Metric, RowValues, Size, Values

__all__ = [
    "ArmProbabilities",
    "Arms",
    "Column",
    "Columns",
    "Estimator",
    "Frame",
    "Metric",
    "Progress",
    "RandomState",
    "RowValues",
    "SharedText",
    "ShowsResult",
    "Size",
    "Values",
    "Workers",
    "check_choice",
    "check_count",
    "check_fraction",
    "check_memory",
    "common_text",
    "design_card",
    "draw_seeds",
    "in_batches",
    "outer_frame",
    "progress_bar",
    "require",
    "resolve_seed",
    "suggestion",
    "warn",
]
