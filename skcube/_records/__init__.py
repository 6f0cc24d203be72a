"""A design record read against its data, into the arrays that an analysis works on."""

from .agreement import ReplicateSketch, as_recorded, with_recorded_levels
from .calibration import Calibration, read_scope, with_stand_ins
from .columns import recorded_columns
from .margins import margin_terms
from .outcomes import (
    Coded,
    Outcomes,
    as_numeric,
    check_outputs,
    keeps_codes,
    read_domains,
    read_variables,
)
from .scores import MOST_DENSE, Scores, dense, indicator, sum_by
from .survey import Survey, check_drawn_count, with_design
from .trial import Trial, effect_index, read_members
from .weights import read_site_sizes

__all__ = [
    "MOST_DENSE",
    "Calibration",
    "Coded",
    "Outcomes",
    "ReplicateSketch",
    "Scores",
    "Survey",
    "Trial",
    "as_numeric",
    "as_recorded",
    "check_drawn_count",
    "check_outputs",
    "dense",
    "effect_index",
    "indicator",
    "keeps_codes",
    "margin_terms",
    "read_domains",
    "read_members",
    "read_scope",
    "read_site_sizes",
    "read_variables",
    "recorded_columns",
    "sum_by",
    "with_design",
    "with_recorded_levels",
    "with_stand_ins",
]
