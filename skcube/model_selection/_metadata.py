"""Pass the caller's metadata through a wrapper, to whichever method of its estimator wants it."""

from typing import Any

from sklearn import get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import (
    MetadataRequest,
    MetadataRouter,
    MethodMapping,
    get_routing_for_object,
)

_FORWARDED = (
    "fit",
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score",
    "transform",
    "inverse_transform",
)


def _requests(estimator: BaseEstimator) -> Any:
    """A copy of the estimator's requests. One that does not support routing has none."""
    try:
        return get_routing_for_object(estimator)
    except NotImplementedError:
        return get_routing_for_object(None)


def _drop_weight_requests(requests: Any) -> None:
    if isinstance(requests, MetadataRouter):
        for _, route in requests:
            _drop_weight_requests(route.router)
        return
    for method in (requests.fit, requests.score):
        if method.requests.get("sample_weight", False) in (None, True):
            method.add_request(param="sample_weight", alias=False)


def router_of(wrapper: BaseEstimator, estimator: BaseEstimator) -> MetadataRouter:
    """The estimator's requests, except that the wrapper alone decides on ``sample_weight``."""
    requests, mapping = _requests(estimator), MethodMapping()
    _drop_weight_requests(requests)
    for method in _FORWARDED:
        mapping.add(caller=method, callee=method)
    for last in ("transform", "predict"):
        mapping.add(caller=f"fit_{last}", callee="fit").add(caller=f"fit_{last}", callee=last)
    if hasattr(estimator, "fit_transform"):
        mapping.add(caller="fit_transform", callee="fit_transform")
    router = MetadataRouter(owner=type(wrapper).__name__).add_self_request(wrapper)
    return router.add(estimator=requests, method_mapping=mapping)


def requested(estimator: BaseEstimator, method: str, params: dict[str, Any]) -> dict[str, Any]:
    """The metadata that a method has asked for, which is none unless routing is enabled."""
    if not params or not get_config()["enable_metadata_routing"]:
        return {}
    return {name: params[name] for name in _requests(estimator).consumes(method, params)}


def without_aliases(
    estimator: BaseEstimator, method: str, params: dict[str, Any]
) -> dict[str, Any]:
    """The metadata under the names of the method's arguments. A router resolves aliases itself."""
    if not requested(estimator, method, params):
        return params
    requests = _requests(estimator)
    if not isinstance(requests, MetadataRequest):
        return params
    names = {alias: name for name, alias in getattr(requests, method).requests.items()}
    return {names.get(alias, alias): value for alias, value in params.items()}
