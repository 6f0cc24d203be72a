"""Whether the data are still those that a record describes. Nothing here knows of variances."""

from .files import as_recorded, with_recorded_levels
from .groups import (
    KEEP_EACH_ROW,
    check_described_units,
    check_groups,
    check_not_stacked,
    check_strata_weights,
    planned_strata,
)

__all__ = [
    "KEEP_EACH_ROW",
    "as_recorded",
    "check_described_units",
    "check_groups",
    "check_not_stacked",
    "check_strata_weights",
    "planned_strata",
    "with_recorded_levels",
]
