"""Whether the data are still those that a record describes. Nothing here knows of variances."""

from .cleaning import after_cleaning
from .files import as_recorded, with_recorded_levels
from .groups import (
    COUNTED_AGAIN,
    KEEP_EACH_ROW,
    check_described_units,
    check_groups,
    check_key,
    check_not_stacked,
    check_strata_weights,
    planned_strata,
)
from .later_steps import check_step_totals, step_totals
from .replicates import ReplicateSketch, for_members

__all__ = [
    "COUNTED_AGAIN",
    "KEEP_EACH_ROW",
    "ReplicateSketch",
    "after_cleaning",
    "as_recorded",
    "check_described_units",
    "check_groups",
    "check_key",
    "check_not_stacked",
    "check_step_totals",
    "check_strata_weights",
    "for_members",
    "planned_strata",
    "step_totals",
    "with_recorded_levels",
]
