"""A design record read against its data, into the arrays that an analysis works on."""

from .calibration import Calibration, raw_terms
from .columns import recorded_columns
from .outcomes import Outcomes, as_numeric, read_domains
from .scores import Scores, dense, indicator
from .survey import Survey, check_drawn_count
from .trial import Trial

__all__ = [
    "Calibration",
    "Outcomes",
    "Scores",
    "Survey",
    "Trial",
    "as_numeric",
    "check_drawn_count",
    "dense",
    "indicator",
    "raw_terms",
    "read_domains",
    "recorded_columns",
]
