"""The classical designs, which balance nothing."""

from .pivotal import draw_pivotal, pivot
from .simple import draw_rejective, multinomial, poisson, simple_random
from .sizes import Strata, draw_sizes, plan_strata, split_sums
from .spectrum import spectra, working_probabilities
from .systematic import draw_systematic

__all__ = [
    "Strata",
    "draw_pivotal",
    "draw_rejective",
    "draw_sizes",
    "draw_systematic",
    "multinomial",
    "pivot",
    "plan_strata",
    "poisson",
    "simple_random",
    "spectra",
    "split_sums",
    "working_probabilities",
]
