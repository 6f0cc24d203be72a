"""What every random design shares: its base class, the table of methods, and mixtures."""

from .base import DrawAt, Draws, RandomDesign, Traits
from .coverage import Chances, as_a_part, worst_risk
from .keys import mentioned
from .methods import methods_of
from .mixture import Mixture
from .nesting import adopt_columns, with_arguments
from .ownership import lending
from .population import Population, Reading
from .state import DesignState

__all__ = [
    "Chances",
    "DesignState",
    "DrawAt",
    "Draws",
    "Mixture",
    "Population",
    "RandomDesign",
    "Reading",
    "Traits",
    "adopt_columns",
    "as_a_part",
    "lending",
    "mentioned",
    "methods_of",
    "with_arguments",
    "worst_risk",
]
