"""scikit-learn's checks on every exported class. The manual's table holds the exceptions."""

import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

import skcube
from skcube import CubeSampler, SimpleRandomSampler, model_selection
from skcube.model_selection import SubsampledEstimator

pytestmark = pytest.mark.filterwarnings("ignore")

CLASSES = [
    cls
    for module in (skcube, model_selection)
    for cls in (getattr(module, name) for name in module.__all__)
    if isinstance(cls, type) and issubclass(cls, BaseEstimator)
]
PAGE = (Path(__file__).parent / "estimator_checks.md").read_text(encoding="utf-8")
EXCEPTIONS = re.findall(r"^\| (.+?) \| (`check_.+?) \|", PAGE, re.M)
ARGUMENTS = {
    "TwoStageSampler": {
        "first": SimpleRandomSampler(frac=0.5, cluster=0),
        "second": SimpleRandomSampler(frac=1),
    },
    "MixtureSampler": {"first": SimpleRandomSampler(), "second": CubeSampler(), "frac": 0.5},
    "MixtureAssigner": {"first": skcube.CompleteAssigner(), "second": skcube.CubeAssigner()},
    "FunctionEstimator": {"function": np.average},
    "SurveyGLM": {"formula": "y ~ x"},
    "DomainSizeSampler": {"targets": {}, "n": 1},
    "ExactPoissonTest": {"term": 0, "n_draws": 19},
    "ExactLogisticTest": {"term": 0, "n_draws": 19},
    "SubsampledEstimator": {"estimator": Ridge(), "sampler": CubeSampler(frac=0.8)},
}


class BinaryLogisticTest(skcube.ExactLogisticTest):
    def fit(self, X, y=None):
        return super().fit(X, None if y is None else np.asarray(y, float) % 2)


def build(cls):
    known = inspect.signature(cls).parameters
    usual = {"frac": 0.5, "spread": [0], "joint_prob": np.eye(2)}
    arguments = ARGUMENTS.get(cls.__name__, {k: v for k, v in usual.items() if k in known})
    return (BinaryLogisticTest if cls is skcube.ExactLogisticTest else cls)(**arguments)


def takes_arrays(cls):
    if not hasattr(cls, "fit") or cls.__name__ in ("SpatiotemporalSampler", "EvaluationSampler"):
        return False
    return "X" in inspect.signature(cls.fit).parameters


def excused(estimator):
    kinds = {
        type(estimator).__name__.lower(): True,
        "subsampled": getattr(estimator, "sampler", None) is not None,
        "samplers": hasattr(estimator, "fit_resample"),
        "spatial samplers": hasattr(estimator, "spread"),
        "assigners": hasattr(estimator, "assign"),
        "exact tests": hasattr(estimator, "from_glm"),
    }
    return {
        check
        for classes, checks in EXCEPTIONS
        if any(kinds.get(kind.strip("`").lower()) for kind in classes.split(", "))
        for check in re.findall(r"check_\w+", checks)
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "estimator",
    [
        *(build(cls) for cls in CLASSES if takes_arrays(cls)),
        SubsampledEstimator(Ridge()),
        SubsampledEstimator(LogisticRegression()),
        SubsampledEstimator(
            LogisticRegression(), sampler=CubeSampler(frac=0.8), balance_target=True
        ),
        SubsampledEstimator(StandardScaler(), sampler=CubeSampler(frac=0.8)),
        SubsampledEstimator(KMeans(2, n_init=1), sampler=CubeSampler(frac=0.8)),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_all_checks(estimator):
    results = estimator_checks.check_estimator(estimator, on_fail=None)
    failed = {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}
    assert len(results) > 35
    assert not {name: failed[name] for name in failed.keys() - excused(estimator)}


@pytest.mark.parametrize(
    "cls", [c for c in CLASSES if not takes_arrays(c)], ids=lambda c: c.__name__
)
def test_the_checks_that_need_no_fit(cls):
    estimator = build(cls)
    for check in (
        "check_estimator_cloneable",
        "check_estimator_repr",
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_do_not_raise_errors_in_init_or_set_params",
        "check_get_params_invariance",
        "check_set_params",
        "check_valid_tag_types",
    ):
        getattr(estimator_checks, check)(cls.__name__, estimator)
    assert repr(clone(pickle.loads(pickle.dumps(estimator)))) == repr(estimator)
