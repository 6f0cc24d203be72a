"""The conditional law of the statistic, and what follows from it."""

from .asymptotic import tail_levels, wald_and_likelihood_ratio
from .configurations import configure
from .enumeration import CHEAP_BUDGET, FULL_BUDGET, Enumeration, OutOfReach
from .inversion import Inversion
from .law import Law, single_value
from .ordering import Ordering
from .simulation import Simulation
from .table import Table, independent, redundant, tabulate

__all__ = [
    "CHEAP_BUDGET",
    "FULL_BUDGET",
    "Enumeration",
    "Inversion",
    "Law",
    "Ordering",
    "OutOfReach",
    "Simulation",
    "Table",
    "configure",
    "independent",
    "redundant",
    "single_value",
    "tabulate",
    "tail_levels",
    "wald_and_likelihood_ratio",
]
