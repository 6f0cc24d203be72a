"""Samplers. Exporting one here makes it a ``method=`` and puts it through the contract tests."""

from ._cube import CubeSampler
from ._domain_size import DomainSizeSampler
from ._grts import GRTSSampler
from ._local_cube import LocalCubeSampler
from ._local_pivotal import LocalPivotalSampler
from ._max_entropy import MaxEntropySampler
from ._mixture import MixtureSampler
from ._multinomial import MultinomialSampler
from ._pivotal import PivotalSampler
from ._poisson import PoissonSampler
from ._replacement_cube import ReplacementCubeSampler
from ._sampford import SampfordSampler
from ._scps import SCPSSampler
from ._simple_random import SimpleRandomSampler
from ._spatiotemporal import SpatiotemporalSampler
from ._systematic import SystematicSampler
from ._tour import TourSampler
from ._two_stage import TwoStageSampler
from ._wave import WaveSampler

__all__ = [
    "CubeSampler",
    "DomainSizeSampler",
    "GRTSSampler",
    "LocalCubeSampler",
    "LocalPivotalSampler",
    "MaxEntropySampler",
    "MixtureSampler",
    "MultinomialSampler",
    "PivotalSampler",
    "PoissonSampler",
    "ReplacementCubeSampler",
    "SCPSSampler",
    "SampfordSampler",
    "SimpleRandomSampler",
    "SpatiotemporalSampler",
    "SystematicSampler",
    "TourSampler",
    "TwoStageSampler",
    "WaveSampler",
]
