"""Samplers. Exporting one here makes it a ``method=`` and puts it through the contract tests."""

from ._base import BaseSampler as BaseSampler
from ._cube import CubeSampler
from ._domain_size import DomainSizeSampler
from ._mixture import MixtureSampler
from ._probabilities import as_kept as as_kept
from ._probabilities import check_enough as check_enough
from ._probabilities import check_shares as check_shares
from ._probabilities import not_whole as not_whole
from ._probabilities import read_sizes as read_sizes
from ._replacement_cube import ReplacementCubeSampler
from ._text import sampler_text as sampler_text
from ._two_stage import TwoStageSampler
from .classical import (
    MaxEntropySampler,
    MultinomialSampler,
    ParetoSampler,
    PivotalSampler,
    PoissonSampler,
    SampfordSampler,
    SimpleRandomSampler,
    SystematicSampler,
)
from .labelling import EvaluationSampler
from .spatial import (
    GRTSSampler,
    LocalCubeSampler,
    LocalPivotalSampler,
    SCPSSampler,
    SpatiotemporalSampler,
    TourSampler,
    WaveSampler,
)

__all__ = [
    "CubeSampler",
    "DomainSizeSampler",
    "EvaluationSampler",
    "GRTSSampler",
    "LocalCubeSampler",
    "LocalPivotalSampler",
    "MaxEntropySampler",
    "MixtureSampler",
    "MultinomialSampler",
    "ParetoSampler",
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
