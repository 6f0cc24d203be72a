"""Balanced sampling and experimental design for pandas and scikit-learn.

Importing it registers ``df.cube``, and needs pandas alone. Each name is loaded on first use.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from . import _moved, _registration
from ._version import __version__ as __version__

if TYPE_CHECKING:
    from . import accessor as accessor
    from . import datasets as datasets
    from . import diagnostics as diagnostics
    from . import distributed as distributed
    from . import model_selection as model_selection
    from . import plotting as plotting
    from . import statistics as statistics
    from ._studies import detectable_effect, optimal_probabilities, power, sample_size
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

_NAMES = {
    "_studies": """detectable_effect optimal_probabilities power sample_size""",
    "_waves": "stack",
    "assignment": """BernoulliAssigner CompleteAssigner CubeAssigner CubeMatchedAssigner
        GramSchmidtAssigner MatchedPairsAssigner MixtureAssigner
        RerandomizedAssigner SequentialAssigner rotation_groups""",
    "design": "Design",
    "estimation": """BootstrapVariance Calibrator DevilleTilleVariance FunctionEstimator
        Hajek HansenHurwitz HorvitzThompson HorvitzThompsonVariance
        LocalMeanVariance ModelBasedEstimator MultinomialVariance
        PoissonVariance Quantile RandomizationTest RaoScottTest Ratio
        RegressionEstimator ReplacementCubeVariance SenYatesGrundyVariance
        SurveyGLM TreatmentEffect TwoStageVariance pool""",
    "exact": """ExactLogisticTest ExactPoissonTest""",
    "planning": """allocate area_frame inclusion_probabilities rake_probabilities""",
    "sampling": """CubeSampler DomainSizeSampler EvaluationSampler GRTSSampler
        LocalCubeSampler LocalPivotalSampler MaxEntropySampler MixtureSampler
        MultinomialSampler ParetoSampler PivotalSampler PoissonSampler
        ReplacementCubeSampler SampfordSampler SCPSSampler SimpleRandomSampler
        SpatiotemporalSampler SystematicSampler TourSampler TwoStageSampler
        WaveSampler""",
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names.split()}
_MODULES = """accessor assignment datasets design diagnostics distributed estimation exact
    model_selection planning plotting sampling statistics"""

_moved.register()
_registration.register()

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _MODULES.split():
            return _import_module(f".{name}", __name__)
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = value = getattr(_import_module(f".{_HOMES[name]}", __name__), name)
        return value


def __dir__() -> list[str]:
    # Those that need an extra would break a tool that reads every name.
    modules = set(_MODULES.split()) - {"distributed", "plotting"}
    return sorted({*globals(), *__all__, *modules} - {"TYPE_CHECKING"})
