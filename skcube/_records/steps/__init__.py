"""The steps of a design, read against the rows that are left. Nothing here knows of variances."""

from .calibration import Calibration, read_scope, with_stand_ins
from .coordination import SAME_NUMBER, part_of, permanent_numbers, same_units
from .fractions import check_description, read_fractions, with_stages
from .margins import margin_terms
from .rates import Rates, has_both_kinds
from .reading import (
    Step,
    after_steps,
    certain_rows,
    chance_of_a_row,
    overall_prob,
    read_chain,
    row_strata,
    selections,
    thinned,
    with_stage,
)
from .response import Response, response_classes
from .selection import Links, Members, Selection, Stage
from .surfaces import displacement, surface_terms
from .units import Units

__all__ = [
    "SAME_NUMBER",
    "Calibration",
    "Links",
    "Members",
    "Rates",
    "Response",
    "Selection",
    "Stage",
    "Step",
    "Units",
    "after_steps",
    "certain_rows",
    "chance_of_a_row",
    "check_description",
    "displacement",
    "has_both_kinds",
    "margin_terms",
    "overall_prob",
    "part_of",
    "permanent_numbers",
    "read_chain",
    "read_fractions",
    "read_scope",
    "response_classes",
    "row_strata",
    "same_units",
    "selections",
    "surface_terms",
    "thinned",
    "with_stage",
    "with_stages",
    "with_stand_ins",
]
