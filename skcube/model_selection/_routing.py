"""Bring a subsample's weights to every part of an estimator, each on the scale that it needs.

Metadata routing does that wherever scikit-learn supports it. Elsewhere the weights go to ``fit``
by name, which reaches a lone estimator and the steps of a pipeline.
"""

import inspect
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, is_classifier
from sklearn.ensemble import AdaBoostClassifier, StackingClassifier, StackingRegressor
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegressionCV
from sklearn.metrics import get_scorer
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import TargetEncoder
from sklearn.utils.metadata_routing import MetadataRequest, MetadataRouter, get_routing_for_object
from sklearn.utils.validation import has_fit_parameter

from .._kernels import Floats
from ._scale import RESAMPLING, extend_passes, needs_relative_weights, rescale_penalty

_WEIGHT, _RELATIVE = "sample_weight", "relative_sample_weight"
_STACKS = (StackingClassifier, StackingRegressor)


@dataclass(frozen=True)
class Weights:
    """The drawn rows' weights, and the mean of 1 / π, by which they exceed relative ones."""

    full: Floats
    scale: float

    @property
    def relative(self) -> Floats:
        return self.full / self.scale

    @property
    def are_unequal(self) -> bool:
        return bool(np.ptp(self.full) > 1e-9 * self.full.max())

    @property
    def are_only_scale(self) -> bool:
        """Whether the relative weights are all 1, so that they need not be passed."""
        return bool(np.abs(self.relative - 1).max() <= 1e-9)


def _estimators_in(value: object) -> Iterator[BaseEstimator]:
    if isinstance(value, list | tuple | dict):
        for entry in value.values() if isinstance(value, dict) else value:
            yield from _estimators_in(entry)
    # A frozen estimator is never fitted, and cloning leaves it the caller's own.
    elif not isinstance(value, type | FrozenEstimator) and _is_estimator(value):
        yield value


def _is_estimator(value: object) -> bool:
    return hasattr(value, "fit") and hasattr(value, "get_params")


def _members(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The estimators among the parameters, such as steps, voters and a search's candidates."""
    return list(_estimators_in(estimator.get_params(deep=False)))


def parts_of(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The estimator and all those within it, each once."""
    members = [
        part
        for estimator in _estimators_in(estimator)
        for part in (
            estimator,
            *(inner for member in _members(estimator) for inner in parts_of(member)),
        )
    ]
    return list({id(part): part for part in members}.values())


def _takes_weights(estimator: BaseEstimator) -> bool:
    return bool(has_fit_parameter(estimator, _WEIGHT))


def _is_router(estimator: BaseEstimator) -> bool:
    return isinstance(get_routing_for_object(estimator), MetadataRouter)


def _unweighted_model(estimator: BaseEstimator) -> BaseEstimator | None:
    """A part that gives the results and can't be weighted, or None."""
    members = _members(estimator)
    if isinstance(estimator, Pipeline):
        # A step that resamples leaves the weights out of line with the rows.
        resamplers = [step for step in members[:-1] if hasattr(step, "fit_resample")]
        if resamplers:
            return resamplers[0]
        return _unweighted_model(members[-1]) if members else None
    if not members or isinstance(estimator, RESAMPLING):
        return None if _takes_weights(estimator) else estimator
    models = [member for member in members if hasattr(member, "predict")] or members
    return next(
        (unweighted for model in models if (unweighted := _unweighted_model(model)) is not None),
        None,
    )


def _can_route(estimator: BaseEstimator, method: str, arguments: dict[str, Any]) -> bool:
    """Whether metadata routing reaches every part, and delivers the caller's arguments too."""
    if not _members(estimator):
        return False
    for part in parts_of(estimator):
        if isinstance(part, RESAMPLING) or hasattr(part, "fit_resample"):
            return False
        if _takes_weights(part) and not _members(part) and not hasattr(part, "set_fit_request"):
            return False
        # One that routes groups to its splitter raises a KeyError if it gets none.
        if isinstance(part, TargetEncoder) and "groups" not in arguments and _is_router(part):
            return False
        # A stack hands all that it gets to its final estimator, whatever that has requested.
        final = part.final_estimator if isinstance(part, _STACKS) else None
        if final is not None and _unweighted_model(final) is not None:
            return False
        try:
            if _members(part) and not _is_router(part):
                return False
        except NotImplementedError:
            return False
    return bool(get_routing_for_object(estimator).consumes(method, arguments) == set(arguments))


def _request_of(part: BaseEstimator, method: str) -> bool | str | None:
    """What the caller has asked for a part's weights: None if nothing."""
    routing = get_routing_for_object(part)
    if not isinstance(routing, MetadataRequest):
        return None
    request: bool | str | None = getattr(routing, method).requests.get(_WEIGHT)
    return request


def _request(part: BaseEstimator, method: str, request: bool | str) -> None:
    setter = getattr(part, f"set_{method}_request", None)
    if setter is not None and _WEIGHT in inspect.signature(setter).parameters:
        setter(sample_weight=request)


def _weighted_scoring(scoring: Any) -> Any:
    """The same scoring, with a request for the weights. A metric that takes none goes without."""
    if isinstance(scoring, list | tuple | set):
        scoring = {name: name for name in scoring}
    if isinstance(scoring, dict):
        return {name: _weighted_scoring(entry) for name, entry in scoring.items()}
    scorer = get_scorer(scoring)
    if hasattr(scorer, "set_score_request"):
        requests = scorer.get_metadata_routing().score.requests
        if _WEIGHT in requests and requests[_WEIGHT] is None:
            scorer.set_score_request(sample_weight=True)
    return scorer


def _request_weighted_scores(part: BaseEstimator) -> None:
    """Have a search, or an estimator that tunes itself, weight its validation rows too."""
    if _request_of(part, "score") is None:
        _request(part, "score", True)
    params = part.get_params(deep=False)
    if "scoring" not in params or not _is_router(part):
        return
    scoring = params["scoring"]
    if isinstance(part, LogisticRegressionCV | RFECV) and scoring in (None, "warn"):
        # Their default scorer is made anew at each call, and so can't hold a request.
        scoring = "accuracy" if is_classifier(part) else "r2"
    if scoring is not None:
        part.set_params(scoring=_weighted_scoring(scoring))


def _by_request(
    estimator: BaseEstimator, method: str, y: object, weights: Weights, arguments: dict[str, Any]
) -> dict[str, Any]:
    """Set every part's request, and return the arguments of ``fit`` that meet them."""
    parts = parts_of(estimator)
    # These pass on one vector of weights and no alias, so all parts must share a scale.
    shared = any(isinstance(part, (*_STACKS, RFECV)) for part in parts) and any(
        map(needs_relative_weights, parts)
    )
    offered = {_WEIGHT: weights.relative if shared else weights.full, _RELATIVE: weights.relative}
    arguments = dict(arguments)
    for part in parts:
        _request_weighted_scores(part)
        relative, asked = shared or needs_relative_weights(part), _request_of(part, "fit")
        if asked is False:
            continue
        if relative or not _takes_weights(part):
            rescale_penalty(part, weights.scale, y)
        if asked in arguments:
            offered[str(asked)] = (
                arguments[str(asked)] * offered[_RELATIVE if relative else _WEIGHT]
            )
        elif relative and not shared:
            _request(part, "fit", False if weights.are_only_scale else _RELATIVE)
        else:
            _request(part, "fit", True)
    if shared and weights.are_only_scale:
        del offered[_WEIGHT]
    wanted = get_routing_for_object(estimator).consumes(method, offered)
    return arguments | {name: offered[name] for name in wanted}


def _addresses(estimator: BaseEstimator) -> Iterator[tuple[str, BaseEstimator]]:
    """The prefixes under which ``fit`` passes arguments on without routing, and to what."""
    if isinstance(estimator, Pipeline):
        if not any(hasattr(step, "fit_resample") for _, step in estimator.steps):
            for name, step in estimator.steps:
                for inner in _estimators_in(step):
                    yield from ((f"{name}__{rest}", part) for rest, part in _addresses(inner))
            return
    elif isinstance(estimator, GridSearchCV | RandomizedSearchCV) and len(_members(estimator)) == 1:
        yield from _addresses(estimator.estimator)
        return
    yield "", estimator


def _by_name(
    addresses: list[tuple[str, BaseEstimator]],
    y: object,
    weights: Weights,
    arguments: dict[str, Any],
) -> dict[str, Any]:
    """The arguments of ``fit`` that weight each addressed estimator as a whole."""
    arguments = dict(arguments)
    rescaled: dict[int, BaseEstimator] = {}
    for prefix, whole in addresses:
        parts, name = parts_of(whole), prefix + _WEIGHT
        takes = _takes_weights(whole)
        # A router may not pass weights on when routing is off, so it is not trusted with the scale.
        if (
            takes
            and not any(needs_relative_weights(part) for part in parts)
            and (len(parts) == 1 or not _is_router(whole))
        ):
            arguments[name] = weights.full * arguments.get(name, 1.0)
            continue
        # AdaBoostClassifier's weights add up to 1 on any number of rows.
        boosted = [part for part in parts if isinstance(part, AdaBoostClassifier)]
        kept = {id(part) for part in parts_of(boosted)}
        rescaled |= {id(part): part for part in parts if id(part) not in kept}
        is_model = whole is addresses[-1][1]
        if (takes and not weights.are_only_scale) or (is_model and weights.are_unequal):
            arguments[name] = weights.relative * arguments.get(name, 1.0)
    for part in rescaled.values():
        rescale_penalty(part, weights.scale, y)
    return arguments


def fit_weighted(
    estimator: BaseEstimator,
    method: str,
    X: object,
    y: object,
    weights: Weights,
    arguments: dict[str, Any],
) -> Any:
    """Call ``fit`` or ``fit_transform`` of a clone, whose requests and penalties may be changed."""
    if weights.are_unequal and (model := _unweighted_model(estimator)) is not None:
        raise ValueError(
            f"{type(model).__name__} takes no sample_weight, but the drawn rows have unequal "
            "weights, and ignoring them would bias the fit. Draw with equal probabilities, or use "
            "an estimator that takes weights."
        )
    for part in parts_of(estimator):
        extend_passes(part, weights.scale)
    # The caller's arguments are spelled for the caller's setting.
    routing = bool(arguments) and get_config()["enable_metadata_routing"]
    fit = getattr(estimator, method)
    with config_context(enable_metadata_routing=True):
        if _can_route(estimator, method, arguments):
            return fit(X, y, **_by_request(estimator, method, y, weights, arguments))
    addresses = [("", estimator)] if routing else list(_addresses(estimator))
    with config_context(enable_metadata_routing=routing):
        return fit(X, y, **_by_name(addresses, y, weights, arguments))
