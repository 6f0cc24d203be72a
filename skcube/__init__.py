"""Balanced sampling and experimental design for pandas and scikit-learn."""

from . import _moved
from . import accessor as accessor
from . import diagnostics as diagnostics
from . import statistics as statistics
from ._studies import detectable_effect, optimal_probabilities, power, sample_size
from ._version import __version__ as __version__
from ._waves import stack
from .assignment import (
    BernoulliAssigner,
    CompleteAssigner,
    CubeAssigner,
    CubeMatchedAssigner,
    GramSchmidtAssigner,
    MatchedPairsAssigner,
    MixtureAssigner,
    RerandomizedAssigner,
    SequentialAssigner,
    rotation_groups,
)
from .design import Design
from .estimation import (
    BootstrapVariance,
    Calibrator,
    DevilleTilleVariance,
    FunctionEstimator,
    Hajek,
    HansenHurwitz,
    HorvitzThompson,
    HorvitzThompsonVariance,
    LocalMeanVariance,
    ModelBasedEstimator,
    MultinomialVariance,
    PoissonVariance,
    Quantile,
    RandomizationTest,
    RaoScottTest,
    Ratio,
    RegressionEstimator,
    ReplacementCubeVariance,
    SenYatesGrundyVariance,
    SurveyGLM,
    TreatmentEffect,
    TwoStageVariance,
    pool,
)
from .exact import ExactLogisticTest, ExactPoissonTest
from .planning import allocate, area_frame, inclusion_probabilities, rake_probabilities
from .sampling import (
    CubeSampler,
    DomainSizeSampler,
    EvaluationSampler,
    GRTSSampler,
    LocalCubeSampler,
    LocalPivotalSampler,
    MaxEntropySampler,
    MixtureSampler,
    MultinomialSampler,
    ParetoSampler,
    PivotalSampler,
    PoissonSampler,
    ReplacementCubeSampler,
    SampfordSampler,
    SCPSSampler,
    SimpleRandomSampler,
    SpatiotemporalSampler,
    SystematicSampler,
    TourSampler,
    TwoStageSampler,
    WaveSampler,
)

__all__ = [
    "BernoulliAssigner",
    "BootstrapVariance",
    "Calibrator",
    "CompleteAssigner",
    "CubeAssigner",
    "CubeMatchedAssigner",
    "CubeSampler",
    "Design",
    "DevilleTilleVariance",
    "DomainSizeSampler",
    "EvaluationSampler",
    "ExactLogisticTest",
    "ExactPoissonTest",
    "FunctionEstimator",
    "GRTSSampler",
    "GramSchmidtAssigner",
    "Hajek",
    "HansenHurwitz",
    "HorvitzThompson",
    "HorvitzThompsonVariance",
    "LocalCubeSampler",
    "LocalMeanVariance",
    "LocalPivotalSampler",
    "MatchedPairsAssigner",
    "MaxEntropySampler",
    "MixtureAssigner",
    "MixtureSampler",
    "ModelBasedEstimator",
    "MultinomialSampler",
    "MultinomialVariance",
    "ParetoSampler",
    "PivotalSampler",
    "PoissonSampler",
    "PoissonVariance",
    "Quantile",
    "RandomizationTest",
    "RaoScottTest",
    "Ratio",
    "RegressionEstimator",
    "ReplacementCubeSampler",
    "ReplacementCubeVariance",
    "RerandomizedAssigner",
    "SCPSSampler",
    "SampfordSampler",
    "SenYatesGrundyVariance",
    "SequentialAssigner",
    "SimpleRandomSampler",
    "SpatiotemporalSampler",
    "SurveyGLM",
    "SystematicSampler",
    "TourSampler",
    "TreatmentEffect",
    "TwoStageSampler",
    "TwoStageVariance",
    "WaveSampler",
    "allocate",
    "area_frame",
    "detectable_effect",
    "inclusion_probabilities",
    "optimal_probabilities",
    "pool",
    "power",
    "rake_probabilities",
    "rotation_groups",
    "sample_size",
    "stack",
]

_moved.register()


def __getattr__(name: str) -> object:
    """Import the modules with heavy or optional dependencies on first use."""
    if name in ("distributed", "model_selection", "plotting"):
        from importlib import import_module

        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
