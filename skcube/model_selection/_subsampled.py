"""Fit an estimator on a balanced subsample."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, MetaEstimatorMixin, clone, is_classifier
from sklearn.utils import Tags, check_array, get_tags
from sklearn.utils.metadata_routing import MetadataRouter
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from .._core import as_a_part
from .._frame import as_pandas, check_target_order, listed, name_role, name_roles, read_numbers
from .._kernels import Indices
from .._utils import Estimator, RandomState, SharedText, draw_seeds, resolve_seed, warn
from ..sampling import BaseSampler, CubeSampler
from ._inputs import (
    ArrayLike,
    as_table,
    by_position,
    count_rows,
    read_target,
    replace_rows,
    take_rows,
    without_infinities,
)
from ._metadata import requested, router_of, without_aliases
from ._routing import Weights, fit_weighted, parts_of
from ._split import BalancedKFold, BalancedShuffleSplit

_method_text = SharedText(
    """
    X : DataFrame, array, sparse matrix or list
        The rows, in any form that the estimator takes.
    y : array, optional
        The target, if the estimator needs one.
    """
)


def _has(method: str) -> Callable[[Any], bool]:
    return lambda self: hasattr(getattr(self, "estimator_", self.estimator), method)


class SubsampledEstimator(MetaEstimatorMixin, Estimator):
    """Fit any estimator on a balanced subsample, with its weights, and predict on all rows.

    Each drawn row gets the weight 1 / π, so the weighted loss estimates the whole data's, and a
    penalty such as ``alpha`` or ``C`` keeps its meaning. Metadata routing brings the weights to
    the parts of a pipeline, an ensemble or a search, and needs no setting or request.

    An estimator that such large weights would spoil, such as ``SGDRegressor``, gets them divided by
    their mean. Where a penalty needs the weights' scale and does not get it, the fitted copy's
    penalty is rescaled instead. That of a nonlinear kernel is weakened no further than to 1.

    Parameters
    ----------
    estimator : estimator
        The scikit-learn estimator to fit. If it takes no ``sample_weight``, the sampler's
        probabilities must be equal.
    sampler : sampler, optional
        By default a ``CubeSampler`` that balances on every column, and draws a tenth of the rows
        but at least 1,000, or all if there are fewer.
    balance_target : bool, default=False
        Balance on ``y`` too. A classifier's classes become strata if the sampler has no strata or
        clusters, so its ``n`` can give a size for each class. The undrawn rows then shape the fit
        too, so they are no test set.
    random_state : int, Generator, RandomState or None, default=None
        If not None, it is used instead of the sampler's, and seeds an estimator that has no seed.

    Attributes
    ----------
    estimator_ : estimator
        The fitted copy.
    sample_indices_ : ndarray
        The positions of the rows that it was fitted on.
    sample_weight_ : ndarray
        The weights 1 / π of those rows.
    design_ : Design
        The record of the draw. The training data are not kept.

    See Also
    --------
    CubeSampler : A sample that is balanced on the columns you name.
    skcube.model_selection.BalancedKFold : Balanced folds for cross-validation.

    Notes
    -----
    ``SubsampledEstimator`` gives each drawn row the weight 1 / π, where π is its probability. The
    weighted loss then estimates that of all the rows. Some estimators can't use such large weights.

    - Any that is not listed below: Its weights: They are 1 / π. Its penalty: It keeps its meaning.
    - Those that use stochastic gradients: ``SGDRegressor``, ``Perceptron``, ``MLPClassifier``, and
      any other with ``eta0`` or ``learning_rate_init``, unless the solver is ``"lbfgs"``: Its
      weights: They are divided by their mean. Its penalty: It keeps its meaning.
    - ``BayesianRidge``, ``KBinsDiscretizer``, and forests with a share in ``max_samples``: Its
      weights: They are divided by their mean.
    - The solvers ``"sag"`` and ``"saga"``, and the members of bagging, ``AdaBoostRegressor`` and
      RANSAC: Its weights: They are divided by their mean. Its penalty: ``C`` or ``alpha`` is
      rescaled in the fitted copy, to keep its meaning.
    - ``SVC``, ``SVR``, ``NuSVR`` and ``KernelRidge``, with a nonlinear kernel: Its weights: They
      are divided by their mean. Its penalty: It is rescaled too, but weakened no further than to 1,
      since a kernel would fit the noise of the drawn rows. For a regressor's ``C``, the limit is
      the target's standard deviation.

    A stack and ``RFECV`` pass one set of weights to all their members. If one member needs them
    divided by their mean, all get those, and the penalties of scikit-learn's linear models are
    rescaled. The same holds for an ensemble that metadata routing can't go through, such as one
    that holds AdaBoost or, in scikit-learn 1.9, a ``TargetEncoder``. ``LinearSVC`` and
    ``LinearSVR`` get a larger ``max_iter``.

    The estimator takes whatever ``X`` the inner estimator takes. Metadata routing brings the
    weights to the parts of a pipeline, an ensemble or a search, whether or not you have enabled it.
    Your requests hold in every method. A model that takes no weights is refused unless they are all
    equal. A penalty such as ``alpha`` or ``C`` keeps its meaning. Parameters that count rows or
    passes, such as ``min_samples_leaf`` and ``n_neighbors``, apply to the subsample as they are.
    ``fit_transform`` keeps a ``TargetEncoder``'s cross-fitting.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skcube import CubeSampler
    >>> from skcube.model_selection import SubsampledEstimator
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = SubsampledEstimator(Ridge(), sampler=CubeSampler(100, random_state=0)).fit(X, y)
    >>> len(model.sample_indices_), len(model.predict(X))
    (100, 442)
    """

    def __init__(
        self,
        estimator: BaseEstimator,
        *,
        sampler: BaseSampler | None = None,
        balance_target: bool = False,
        random_state: RandomState = None,
    ) -> None:
        self.estimator = estimator
        self.sampler = sampler
        self.balance_target = balance_target
        self.random_state = random_state

    def __sklearn_tags__(self) -> Tags:
        tags, inner_tags = super().__sklearn_tags__(), copy.deepcopy(get_tags(self.estimator))
        for name in ("estimator_type", "target_tags", "input_tags"):
            setattr(tags, name, getattr(inner_tags, name))
        for name in ("classifier_tags", "regressor_tags", "transformer_tags"):
            setattr(tags, name, getattr(inner_tags, name))
        return tags

    def get_metadata_routing(self) -> MetadataRouter:
        """What the methods take: ``sample_weight``, and whatever the estimator's request."""
        return router_of(self, self.estimator)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **fit_params: Any,
    ) -> Self:
        """Draw the subsample, and fit a copy of the estimator on it.

        Parameters
        ----------
        X : DataFrame, array, sparse matrix or list
            Whatever the estimator takes. The sampler sees a wide sparse matrix's leading singular
            vectors.
        y : array, optional
            The target, if the estimator needs one.
        sample_weight : array, optional
            The rows' own weights, by position. They are multiplied by 1 / π.
        **fit_params
            For the estimator's ``fit``. Arrays with one entry a row are cut to the subsample.

        Returns
        -------
        self
            The fitted estimator.
        """
        self._fit("fit", X, y, sample_weight, **fit_params)
        return self

    def _fit(self, method: str, /, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Any:
        """Draw the subsample, and return what this method of the estimator gives for it."""
        X, y = self._check_input(X, y)
        frame = without_infinities(as_table(X))
        sampler = self._sampler_for(frame, y)
        check_target_order(frame, y, sampler.get_params())
        # A model gets no interval, so a sample that would spoil one is no concern.
        with as_a_part():
            sampler.fit_resample(frame)
        rows, weight = sampler.sample_indices_, sampler.sample_weight_
        if not len(rows):
            raise ValueError(
                f"The sampler drew no row from the {len(frame)} sample(s) in X. Raise n or frac."
            )
        arguments = {
            name: take_rows(value, rows) if _is_by_row(value, len(frame)) else value
            for name, value in without_aliases(self.estimator, method, params).items()
        }
        if sample_weight is not None:
            given = np.asarray(sample_weight)
            if given.shape != (len(frame),):
                raise ValueError(
                    f"sample_weight must have one value for each of {len(frame):,} rows."
                )
            weight = weight * read_numbers(pd.Series(given), "sample_weight")[rows]
        weights = Weights(weight, float(sampler.sample_weight_.mean()))
        X_sample = self._against_sample(take_rows(X, rows), rows)
        y_sample = None if y is None else take_rows(y, rows)
        estimator = self._seeded_copy()
        result = fit_weighted(estimator, method, X_sample, y_sample, weights, arguments)
        self.estimator_ = estimator
        if y is not None and is_classifier(self.estimator) and len(y.shape) == 1:
            _warn_of_lost_classes(as_pandas(y), as_pandas(y_sample))
        self.sample_indices_, self.sample_weight_ = rows, sampler.sample_weight_
        self.design_ = sampler.design_
        return result

    def _check_input(self, X: Any, y: Any) -> tuple[Any, Any]:
        if not hasattr(self.estimator, "fit"):
            raise TypeError(f"estimator must be a scikit-learn estimator, not {self.estimator!r}.")
        if not hasattr(X, "shape") and hasattr(X, "__array__"):
            X = np.asarray(X)
        tags = get_tags(self.estimator)
        takes, is_array = tags.input_tags, isinstance(X, np.ndarray) or sparse.issparse(X)
        # A fault in a row that happens not to be drawn is still a fault. But only the tags of a
        # lone estimator say what it takes, and those of a transformer not always.
        is_plain = (
            len(parts_of(self.estimator)) == 1 and takes.two_d_array and not tags.no_validation
        )
        if is_array and is_plain and not (takes.string or takes.categorical or takes.one_d_array):
            finite = "allow-nan" if takes.allow_nan else True
            check_array(X, accept_sparse="csr", ensure_all_finite=finite, estimator=self)
        if takes.pairwise and np.shape(X) != (count_rows(X),) * 2:
            raise ValueError(f"A precomputed matrix must be square, but X is {np.shape(X)}.")
        validate_data(self, X, y, skip_check_array=True)
        if y is not None:
            y = y if hasattr(y, "shape") else np.asarray(y)
            if tuple(y.shape[:1]) != (count_rows(X),):
                raise ValueError(f"y has the shape {y.shape}, but X has {count_rows(X):,} rows.")
        return X, y

    def _against_sample(self, X: Any, rows: Indices) -> Any:
        """``X``, or if it is a precomputed kernel or distance matrix, its drawn rows' columns."""
        if not get_tags(self.estimator).input_tags.pairwise:
            return X
        matrix = X.tocsr() if sparse.issparse(X) else np.asarray(X)
        if matrix.shape[1:] != (self.n_features_in_,):
            raise ValueError(
                f"A precomputed matrix needs a column for each of the {self.n_features_in_:,} "
                f"training rows, but its shape is {matrix.shape}."
            )
        return matrix[:, rows]

    def _seeded_copy(self) -> BaseEstimator:
        estimator = clone(self.estimator)
        if self.random_state is None:
            return estimator
        params = estimator.get_params()
        unseeded = [
            name
            for name, value in params.items()
            if name.rpartition("__")[2] == "random_state" and value is None
        ]
        # A balanced splitter's parameters are not listed among its holder's.
        unseeded += [
            f"{name}__random_state"
            for name, value in params.items()
            if isinstance(value, BalancedKFold | BalancedShuffleSplit)
            and value.random_state is None
        ]
        seeds = draw_seeds(resolve_seed(self.random_state), len(unseeded)) >> np.uint64(33)
        return estimator.set_params(**dict(zip(unseeded, seeds.tolist(), strict=True)))

    def _sampler_for(self, frame: pd.DataFrame, y: Any) -> Any:
        """A copy of the sampler. The target's columns are added to ``frame`` if it needs them."""
        if self.sampler is None:
            sampler = CubeSampler(min(len(frame), max(round(len(frame) / 10), 1000)))
        elif hasattr(self.sampler, "joint_inclusion_prob"):
            sampler = clone(self.sampler)
        else:
            raise TypeError(
                f"sampler must be one of skcube's, such as CubeSampler(1000), not {self.sampler!r}."
            )
        if self.random_state is not None:
            sampler.set_params(random_state=self.random_state)
        if not self.balance_target or y is None:
            return sampler
        params = sampler.get_params(deep=False)
        if "balance" not in params:
            raise ValueError(
                f"balance_target=True needs a sampler that balances, and {type(sampler).__name__} "
                "does not. Use CubeSampler."
            )
        classes, terms = read_target(y, frame.index, 2, categorical=is_classifier(self.estimator))
        if (
            classes is not None
            and params.get("strata", 0) is None
            and params.get("cluster") is None
        ):
            (labels,) = by_position(y, frame.index, "y")
            return sampler.set_params(strata=[name_role(frame, labels, "target")])
        names = [name_role(frame, term, "target") for term in terms]
        if not (isinstance(params["balance"], str) and params["balance"] == "auto"):
            sampler.set_params(balance=[*name_roles(frame, params["balance"], "balance"), *names])
        return sampler

    def _call(self, method: str, /, X: Any, *arguments: Any, **options: Any) -> Any:
        check_is_fitted(self)
        if method not in ("inverse_transform", "get_feature_names_out"):
            X = self._against_sample(X, self.sample_indices_)
        options = without_aliases(self.estimator, method, options)
        return getattr(self.estimator_, method)(X, *arguments, **options)

    @property
    def classes_(self) -> Any:
        """The classes in the subsample."""
        return self.estimator_.classes_

    @available_if(_has("predict"))
    @_method_text
    def predict(self, X: ArrayLike, **params: Any) -> Any:
        """The fitted estimator's ``predict``.

        Parameters
        ----------
        {X}
        **params
            The other arguments of the estimator's method.
        """
        return self._call("predict", X, **params)

    @available_if(_has("predict_proba"))
    @_method_text
    def predict_proba(self, X: ArrayLike, **params: Any) -> Any:
        """The fitted estimator's ``predict_proba``.

        Parameters
        ----------
        {X}
        **params
            The other arguments of the estimator's method.
        """
        return self._call("predict_proba", X, **params)

    @available_if(_has("predict_log_proba"))
    @_method_text
    def predict_log_proba(self, X: ArrayLike, **params: Any) -> Any:
        """The fitted estimator's ``predict_log_proba``.

        Parameters
        ----------
        {X}
        **params
            The other arguments of the estimator's method.
        """
        return self._call("predict_log_proba", X, **params)

    @available_if(_has("decision_function"))
    @_method_text
    def decision_function(self, X: ArrayLike, **params: Any) -> Any:
        """The fitted estimator's ``decision_function``.

        Parameters
        ----------
        {X}
        **params
            The other arguments of the estimator's method.
        """
        return self._call("decision_function", X, **params)

    @available_if(_has("score_samples"))
    @_method_text
    def score_samples(self, X: ArrayLike) -> Any:
        """The fitted estimator's ``score_samples``.

        Parameters
        ----------
        {X}
        """
        return self._call("score_samples", X)

    @available_if(_has("score"))
    @_method_text
    def score(
        self,
        X: ArrayLike,
        y: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        """The fitted estimator's ``score``, on all the rows given.

        Parameters
        ----------
        {X, y}
        sample_weight : array, optional
            The rows' weights in the score, by position.
        **params
            The other arguments of the estimator's method.
        """
        options = {} if sample_weight is None else {"sample_weight": sample_weight}
        score: float = self._call("score", X, y, **options, **params)
        return score

    @available_if(_has("transform"))
    @_method_text
    def transform(self, X: ArrayLike, **params: Any) -> Any:
        """The fitted estimator's ``transform``.

        Parameters
        ----------
        {X}
        **params
            The other arguments of the estimator's method.
        """
        return self._call("transform", X, **params)

    @available_if(_has("inverse_transform"))
    def inverse_transform(self, X: ArrayLike, **params: Any) -> Any:
        """The fitted estimator's ``inverse_transform``.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix
            Rows in the form that ``transform`` returns.
        **params
            The other arguments of the estimator's method.
        """
        return self._call("inverse_transform", X, **params)

    @available_if(_has("get_feature_names_out"))
    def get_feature_names_out(self, input_features: ArrayLike | None = None) -> Any:
        """The fitted estimator's ``get_feature_names_out``.

        Parameters
        ----------
        input_features : list of str, optional
            The names of the input's columns. By default they are those that ``fit`` saw.
        """
        return self._call("get_feature_names_out", input_features)

    @available_if(_has("set_output"))
    def set_output(
        self, *, transform: Literal["default", "pandas", "polars"] | None = None
    ) -> Self:
        """Choose the container that ``transform`` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, optional
            The estimator's own container, or that library's frame. None changes nothing.
        """
        for estimator in (self.estimator, getattr(self, "estimator_", self.estimator)):
            estimator.set_output(transform=transform)
        return self

    @available_if(_has("transform"))
    @_method_text
    def fit_transform(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Any:
        """Fit on the subsample, and transform all rows.

        The drawn rows get the result of the estimator's ``fit_transform``, so that a
        ``TargetEncoder`` encodes no row by its own target.

        Parameters
        ----------
        {X, y}
        **fit_params
            ``sample_weight``, and the other arguments of the estimator's ``fit``.
        """
        if y is None or not hasattr(self.estimator, "fit_transform"):
            return self._fit_then("transform", X, y, fit_params)
        drawn = self._fit("fit_transform", X, y, **fit_params)
        transformed = self.transform(X, **requested(self.estimator, "transform", fit_params))
        if isinstance(drawn, tuple):  # PLS and CCA transform y too.
            drawn = drawn[0]
        return replace_rows(transformed, self.sample_indices_, drawn)

    @available_if(lambda self: _has("fit_predict")(self) and _has("predict")(self))
    @_method_text
    def fit_predict(self, X: ArrayLike, y: ArrayLike | None = None, **fit_params: Any) -> Any:
        """Fit on the subsample, and predict for all rows.

        Parameters
        ----------
        {X, y}
        **fit_params
            ``sample_weight``, and the other arguments of the estimator's ``fit``.
        """
        return self._fit_then("predict", X, y, fit_params)

    def _fit_then(self, method: str, X: Any, y: Any, params: dict[str, Any]) -> Any:
        later = requested(self.estimator, method, params)
        first = {name: value for name, value in params.items() if name not in later}
        self.fit(X, y, **first | requested(self.estimator, "fit", params))
        return self._call(method, X, **later)


def _is_by_row(value: Any, n_rows: int) -> bool:
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return tuple(shape[:1]) == (n_rows,)


def _warn_of_lost_classes(y: Any, y_sample: Any) -> None:
    classes = pd.Index(pd.unique(y))
    lost = classes[~classes.isin(pd.unique(y_sample))]
    if len(lost):
        warn(
            f"The subsample has no row of class {listed(lost)}, which the classifier will never "
            "predict. Draw more rows, or give rare classes a higher probability."
        )
