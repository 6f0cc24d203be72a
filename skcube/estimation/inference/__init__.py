"""From estimates and their covariance to intervals, p-values, contrasts and joint tests."""

from ._binomial import MiettinenNurminen, Shares
from ._contrasts import read_contrasts
from ._errors import Errors, UnitErrors, UnitForm
from ._estimator import Detail, IntervalEstimator, label_of, table_of, titled
from ._inference import Inference
from ._joining import SideBySide, joined
from ._joint import Working, equality_test, rao_scott_test, wald_test
from ._rules import Fieller, KottLiu, Logarithmic, Rule, Shape, Student, Woodruff, t_quantile
from ._support import (
    ROUNDING,
    Bounds,
    Range,
    Support,
    read_bounds,
    unseen_events,
    warn_of_no_events,
)
from ._units import Presence, RandomUnits

__all__ = [
    "ROUNDING",
    "Bounds",
    "Detail",
    "Errors",
    "Fieller",
    "Inference",
    "IntervalEstimator",
    "KottLiu",
    "Logarithmic",
    "MiettinenNurminen",
    "Presence",
    "RandomUnits",
    "Range",
    "Rule",
    "Shape",
    "Shares",
    "SideBySide",
    "Student",
    "Support",
    "UnitErrors",
    "UnitForm",
    "Woodruff",
    "Working",
    "equality_test",
    "joined",
    "label_of",
    "rao_scott_test",
    "read_bounds",
    "read_contrasts",
    "t_quantile",
    "table_of",
    "titled",
    "unseen_events",
    "wald_test",
    "warn_of_no_events",
]
