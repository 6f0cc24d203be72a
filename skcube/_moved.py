"""The paths under which the pickles of release 0.1.0 name classes that have since moved."""

import sys
from types import ModuleType
from typing import Any

from . import estimation, sampling
from ._core import Population
from ._kernels.trials import Stream

# The public classes of each module that is gone. Their package still exports them.
_PUBLIC = {
    "estimation._bootstrap": "BootstrapVariance",
    "estimation._calibrator": "Calibrator",
    "estimation._cube_variants": "ReplacementCubeVariance",
    "estimation._deville_tille": "DevilleTilleVariance",
    "estimation._independent": "MultinomialVariance PoissonVariance",
    "estimation._joint": "HorvitzThompsonVariance SenYatesGrundyVariance",
    "estimation._local_mean": "LocalMeanVariance",
    "estimation._model": "ModelBasedEstimator RegressionEstimator",
    "estimation._quantile": "Quantile",
    "estimation._randomization": "RandomizationTest",
    "estimation._ratio": "Ratio",
    "estimation._treatment_effect": "TreatmentEffect",
    "estimation._two_stage": "TwoStageVariance",
    "estimation._weighted": "Hajek HansenHurwitz HorvitzThompson",
    "sampling._grts": "GRTSSampler",
    "sampling._local_cube": "LocalCubeSampler",
    "sampling._local_pivotal": "LocalPivotalSampler",
    "sampling._max_entropy": "MaxEntropySampler",
    "sampling._multinomial": "MultinomialSampler",
    "sampling._pivotal": "PivotalSampler",
    "sampling._poisson": "PoissonSampler",
    "sampling._sampford": "SampfordSampler",
    "sampling._scps": "SCPSSampler",
    "sampling._simple_random": "SimpleRandomSampler",
    "sampling._spatiotemporal": "SpatiotemporalSampler",
    "sampling._systematic": "SystematicSampler",
    "sampling._tour": "TourSampler",
    "sampling._wave": "WaveSampler",
}


class _Cohort:
    """Becomes a ``Population`` as it is unpickled."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__class__ = Population  # type: ignore[assignment]
        vars(self).update(state, stratum=state["block"])
        del vars(self)["block"]


def register() -> None:
    """Make the old paths importable."""
    moved: dict[str, dict[str, type]] = {
        "_kernels.stream": {"Stream": Stream},
        "assignment._cohort": {"Cohort": _Cohort},
    }
    packages = {"estimation": estimation, "sampling": sampling}
    for path, names in _PUBLIC.items():
        moved[path] = {name: getattr(packages[path.split(".")[0]], name) for name in names.split()}
    for path, classes in moved.items():
        module = ModuleType(f"{__package__}.{path}")
        vars(module).update(classes)
        sys.modules[module.__name__] = module
