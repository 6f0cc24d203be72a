"""The classical designs. Import them from ``skcube``."""

from ._max_entropy import MaxEntropySampler
from ._multinomial import MultinomialSampler
from ._pareto import ParetoSampler
from ._pivotal import PivotalSampler
from ._poisson import PoissonSampler
from ._sampford import SampfordSampler
from ._simple_random import SimpleRandomSampler
from ._systematic import SystematicSampler

__all__ = [
    "MaxEntropySampler",
    "MultinomialSampler",
    "ParetoSampler",
    "PivotalSampler",
    "PoissonSampler",
    "SampfordSampler",
    "SimpleRandomSampler",
    "SystematicSampler",
]
