"""Which estimators can take weights of 1 / π, and what stands in for those where they can't.

Weights of 1 / π make the subsample's summed loss estimate the whole data's, so a penalty or a least
weight in a leaf keeps its meaning. That is right for most estimators, and is what an unknown one
gets. The others get *relative* weights, of mean 1, and their penalty is rescaled instead.
"""

import math

import numpy as np
from sklearn import ensemble, linear_model, svm
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import KBinsDiscretizer

# They draw rows by their weights, so that the weights' scale does not reach their members.
RESAMPLING = (
    ensemble.AdaBoostClassifier,
    ensemble.AdaBoostRegressor,
    ensemble.BaggingClassifier,
    ensemble.BaggingRegressor,
    linear_model.RANSACRegressor,
)
_KERNEL_MACHINES = (svm.SVC, svm.SVR, svm.NuSVR, KernelRidge)
_LIBLINEAR = (svm.LinearSVC, svm.LinearSVR)
# The parameters that weigh a penalty against a sum of losses, and not against their mean.
_PENALTIES = {
    "C": (linear_model.LogisticRegression, svm.SVC, svm.SVR, svm.NuSVR, *_LIBLINEAR),
    "alpha": (
        linear_model.Ridge,
        linear_model.RidgeClassifier,
        linear_model.HuberRegressor,
        KernelRidge,
    ),
    "alphas": (linear_model.RidgeCV, linear_model.RidgeClassifierCV),
    "l2_regularization": (
        ensemble.HistGradientBoostingClassifier,
        ensemble.HistGradientBoostingRegressor,
    ),
}


def _has_nonlinear_kernel(model: BaseEstimator) -> bool:
    return isinstance(model, _KERNEL_MACHINES) and model.kernel != "linear"


def needs_relative_weights(model: BaseEstimator) -> bool:
    """Whether weights far above 1 would spoil the fit of this one estimator."""
    params = model.get_params(deep=False)
    if "eta0" in params or "learning_rate_init" in params:
        # A weight multiplies a stochastic step, or dilutes the penalty of a batch.
        return bool(params.get("solver") != "lbfgs")
    return (
        params.get("solver") in ("sag", "saga")  # Their step takes no account of the weights.
        or isinstance(params.get("max_samples"), float)  # It is a share of the weights' sum.
        or isinstance(params.get("estimator"), FrozenEstimator)  # There is no loss to weigh.
        or _has_nonlinear_kernel(model)
        # The first counts weights as evidence, and the second refuses any in some settings.
        or isinstance(model, (linear_model.BayesianRidge, KBinsDiscretizer, *RESAMPLING))
    )


def _penalty(model: BaseEstimator) -> str | None:
    params = model.get_params(deep=False)
    if "learning_rate_init" in params and params.get("solver") == "lbfgs" and "alpha" in params:
        return "alpha"
    penalties = (
        name for name, kinds in _PENALTIES.items() if isinstance(model, kinds) and name in params
    )
    return next(penalties, None)


def rescale_penalty(model: BaseEstimator, scale: float, y: object) -> None:
    """Weaken the penalty as weights of mean ``scale`` would, for a model that won't get those."""
    name = _penalty(model)
    if name is None or scale == 1:
        return
    value = np.asarray(model.get_params(deep=False)[name])
    if value.dtype.kind not in "iuf" or not (value > 0).all():
        return
    if _has_nonlinear_kernel(model):
        # A kernel can bend to every row, and would fit the noise of rows that each count as many.
        # So its penalty is weakened no further than to 1, which for a regressor's C is in units
        # of the target's deviation.
        unit = 1.0 if isinstance(model, svm.SVC) or name == "alpha" else _deviation(y)
        scale = float(np.clip(unit / value if name == "C" else value.min(), 1, max(scale, 1)))
    model.set_params(**{name: (value * scale if name == "C" else value / scale).tolist()})


def _deviation(y: object) -> float:
    values = np.asarray(y)
    return float(values.std()) if values.dtype.kind in "biuf" else 1.0


def extend_passes(model: BaseEstimator, scale: float) -> None:
    """Let liblinear visit as many rows as in the full fit: larger weights need more passes."""
    if isinstance(model, _LIBLINEAR) and isinstance(model.max_iter, int):
        model.set_params(max_iter=min(math.ceil(model.max_iter * scale), 2**31 - 1))
