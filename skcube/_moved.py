"""The paths under which the pickles of release 0.1.0 name classes that have since moved."""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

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
        self.__class__ = import_module("._core", __package__).Population
        vars(self).update(state, stratum=state["block"])
        del vars(self)["block"]


def _load(package: str, names: str, name: str) -> Any:
    if name not in names.split():
        raise AttributeError(name)
    return _Cohort if name == "Cohort" else getattr(import_module(f".{package}", __package__), name)


def register() -> None:
    """Make the old paths importable. Each loads its classes when it is asked for them."""
    moved = {path: (path.partition(".")[0], names) for path, names in _PUBLIC.items()}
    moved |= {
        "_kernels.stream": ("_kernels.trials", "Stream"),
        "assignment._cohort": ("", "Cohort"),
    }
    for path, home in moved.items():
        module = ModuleType(f"{__package__}.{path}")
        vars(module)["__getattr__"] = partial(_load, *home)
        sys.modules[module.__name__] = module
