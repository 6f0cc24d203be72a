"""SubsampledEstimator fits what the bare estimator fits, with weights on the right scale."""

import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from scipy import sparse
from sklearn import ensemble, linear_model, model_selection, svm
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.isotonic import IsotonicRegression
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression, Ridge, SGDRegressor
from sklearn.multiclass import OneVsOneClassifier, OneVsRestClassifier
from sklearn.neighbors import KNeighborsRegressor
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    KBinsDiscretizer,
    StandardScaler,
    TargetEncoder,
)

from skcube import CubeSampler
from skcube.model_selection import BalancedKFold, SubsampledEstimator

pytestmark = pytest.mark.filterwarnings("ignore::FutureWarning")

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40_000, 3))
Y = X.sum(axis=1) + 0.6 * RNG.normal(size=len(X))
SIZE = RNG.lognormal(sigma=0.5, size=len(X))
# The best possible R² is 0.89, and the best accuracy 0.91. Always the larger class gives 0.71.
CLASSES = 1 * (Y > 1)
# Unweighted, a subsample of 200 would shrink these to an R² of 0.3, and to the larger class.
RIDGE, LOGISTIC = Ridge(1000), LogisticRegression(C=0.002)


def subsampled(model, size=None):
    return SubsampledEstimator(
        model, sampler=CubeSampler(200, proportional_to=size), random_state=0
    )


def score(model, size=None):
    y = CLASSES if sklearn.base.is_classifier(model) else Y
    return subsampled(model, size).fit(X, y).score(X[:3000], y[:3000])


MODELS = {
    "vote": ensemble.VotingRegressor([("a", RIDGE)]),
    "mixed vote": ensemble.VotingRegressor([("a", RIDGE), ("b", SGDRegressor())]),
    "stack": ensemble.StackingRegressor([("a", RIDGE)], RIDGE),
    "mixed stack": ensemble.StackingRegressor([("a", SGDRegressor())], RIDGE),
    "bagging": ensemble.BaggingRegressor(RIDGE, 3),
    "boosting": make_pipeline(StandardScaler(), ensemble.AdaBoostRegressor(RIDGE, n_estimators=3)),
    "one against the rest": OneVsRestClassifier(LOGISTIC),
    "one against one": OneVsOneClassifier(LOGISTIC),
    "calibration": CalibratedClassifierCV(make_pipeline(StandardScaler(), LOGISTIC), cv=2),
    "pipeline": make_pipeline(StandardScaler(), "passthrough", RIDGE),
    "target": TransformedTargetRegressor(RIDGE, transformer=StandardScaler()),
    "search": model_selection.GridSearchCV(
        make_pipeline(RIDGE), {"ridge": [RIDGE, clone(RIDGE)]}, scoring=["r2"], refit="r2", cv=2
    ),
    "elimination": RFECV(RIDGE, cv=2),
    "self-tuning": make_pipeline(StandardScaler(), linear_model.LogisticRegressionCV(Cs=3, cv=2)),
    "gradient steps": SGDRegressor(),
    "gradient steps in a pipeline": make_pipeline(StandardScaler(), SGDRegressor()),
    "gradient steps in a search": model_selection.GridSearchCV(SGDRegressor(), {"alpha": [0.01]}),
    "averaged gradients": Ridge(1000, solver="sag"),
    "linear support vectors": svm.LinearSVR(),
}


@pytest.mark.parametrize(("routing", "size"), [(False, None), (False, SIZE), (True, None)])
@pytest.mark.parametrize("name", MODELS)
def test_the_score_is_near_the_best(name, routing, size):
    if name == "boosting" and routing:
        pytest.skip("scikit-learn can't score a pipeline with AdaBoost while routing is on")
    before = pickle.dumps(MODELS[name])
    with sklearn.config_context(enable_metadata_routing=routing):
        assert score(MODELS[name], size) > 0.85
    assert pickle.dumps(MODELS[name]) == before


@pytest.mark.parametrize(
    "model",
    [
        svm.SVR(),
        svm.SVC(),
        KernelRidge(kernel="rbf"),
        linear_model.SGDClassifier(),
        linear_model.Perceptron(),
        linear_model.BayesianRidge(),
        MLPRegressor(hidden_layer_sizes=[5], learning_rate_init=0.05, tol=0.01, alpha=1),
        ensemble.RandomForestRegressor(5, max_samples=0.5),
        make_pipeline(KBinsDiscretizer(strategy="uniform"), linear_model.LinearRegression()),
    ],
    ids=lambda model: type(model).__name__,
)
def test_large_weights_do_not_change_a_fit_that_they_would_spoil(model):
    y = CLASSES if sklearn.base.is_classifier(model) else Y / Y.std() / 2
    ours = subsampled(model).fit(X, y)
    seeds = {k: v for k, v in ours.estimator_.get_params().items() if k.endswith("random_state")}
    bare = clone(model).set_params(**seeds).fit(X[ours.sample_indices_], y[ours.sample_indices_])
    np.testing.assert_allclose(ours.predict(X[:500]), bare.predict(X[:500]), atol=1e-4)


def test_a_strong_penalty_on_a_kernel_keeps_its_meaning():
    model = subsampled(svm.SVC(C=0.002)).fit(X, CLASSES)
    rows = model.sample_indices_
    weighted = svm.SVC(C=0.002).fit(X[rows], CLASSES[rows], model.sample_weight_)
    np.testing.assert_allclose(model.decision_function(X[:50]), weighted.decision_function(X[:50]))


class Spy(RegressorMixin, BaseEstimator):
    def fit(self, X, y, sample_weight=None, tag=None):
        self.weight_, self.tag_ = sample_weight, tag
        return self

    def predict(self, X):
        return np.zeros(len(X))


class SteppingSpy(Spy):
    def __init__(self, eta0=0.01):
        self.eta0 = eta0


def test_each_member_gets_the_weights_on_its_own_scale():
    vote = ensemble.VotingRegressor([("a", Spy()), ("b", make_pipeline(SteppingSpy()))])
    own = RNG.random(len(X))
    model = subsampled(vote, SIZE).fit(X, Y, own)
    full, (first, second) = (
        model.sample_weight_ * own[model.sample_indices_],
        model.estimator_.estimators_,
    )
    np.testing.assert_allclose(first.weight_, full)
    np.testing.assert_allclose(second[0].weight_, full / model.sample_weight_.mean())


def test_other_arguments_of_fit_arrive_under_either_setting():
    rows = np.arange(len(X))
    model = subsampled(make_pipeline(StandardScaler(), Spy())).fit(X, Y, spy__tag=rows)
    fits = [(model, model.estimator_[-1])]
    with sklearn.config_context(enable_metadata_routing=True):
        inner = make_pipeline(StandardScaler(), Spy().set_fit_request(tag=True))
        (model,) = make_pipeline(subsampled(inner)).fit(X, Y, tag=rows)
    for wrapper, spy in [*fits, (model, model.estimator_[-1])]:
        np.testing.assert_array_equal(spy.tag_, wrapper.sample_indices_)
        np.testing.assert_allclose(spy.weight_, 200)


def test_the_callers_requests_are_kept():
    with sklearn.config_context(enable_metadata_routing=True):
        requests = {"a": False, "b": "mine"}
        spies = [(name, Spy().set_fit_request(sample_weight=r)) for name, r in requests.items()]
        model = subsampled(ensemble.VotingRegressor(spies)).fit(X, Y, mine=SIZE)
    first, second = model.estimator_.estimators_
    assert first.weight_ is None
    np.testing.assert_allclose(second.weight_, 200 * SIZE[model.sample_indices_])


class Echo(BaseEstimator):
    """Each method returns the metadata that it got."""

    def fit(self, X, y, tag=None):
        self.tag_ = tag
        return self

    def predict(self, X, shift=None):
        return shift

    def score(self, X, y, sample_weight=None, shift=None):
        return shift

    def transform(self, X, shift=None):
        return shift

    predict_proba = predict_log_proba = decision_function = inverse_transform = predict


@pytest.mark.parametrize("alias", [True, "offset"])
@pytest.mark.parametrize(
    "method",
    [
        "predict",
        "predict_proba",
        "predict_log_proba",
        "decision_function",
        "score",
        "transform",
        "inverse_transform",
    ],
)
def test_metadata_is_routed_to_every_method(method, alias):
    arguments = (X[:300], Y[:300]) if method == "score" else (X[:300],)
    with sklearn.config_context(enable_metadata_routing=True):
        inner = getattr(Echo(), f"set_{method}_request")(shift=alias)
        outer = make_pipeline(subsampled(inner)).fit(X[:300], Y[:300])
        assert getattr(outer, method)(*arguments, **{"shift" if alias is True else alias: 7}) == 7


def test_fit_transform_divides_its_metadata():
    rows = np.arange(300)
    with sklearn.config_context(enable_metadata_routing=True):
        inner = Echo().set_fit_request(tag="label").set_transform_request(shift=True)
        outer = make_pipeline(subsampled(inner))
        np.testing.assert_array_equal(
            outer.fit_transform(X[rows], Y[rows], label=rows, shift=-rows), -rows
        )
    np.testing.assert_array_equal(outer[0].estimator_.tag_, outer[0].sample_indices_)


def test_the_wrapper_decides_on_the_callers_weights():
    features, y, own = X[:1000], Y[:1000], SIZE[:1000]
    with sklearn.config_context(enable_metadata_routing=True):
        model = subsampled(Ridge()).set_fit_request(sample_weight=False)
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        outer = make_pipeline(scaler, model.set_score_request(sample_weight=True))
        scaled = outer.fit(features, y, sample_weight=own)[0].transform(features)
        result = outer.score(features, y, sample_weight=own)
    np.testing.assert_allclose(model.estimator_.coef_, clone(model).fit(scaled, y).estimator_.coef_)
    assert result == model.score(scaled, y, own)


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
@pytest.mark.parametrize("wrap", [lambda encoder: encoder, make_pipeline])
def test_no_row_is_encoded_by_its_own_target(wrap, output):
    if output == "polars":
        pytest.importorskip("polars")
    levels = pd.DataFrame({"shop": np.arange(400) % 80}, index=np.arange(400)[::-1])
    encoder = subsampled(wrap(TargetEncoder(target_type="continuous", smooth=1.0)))
    encoded = encoder.set_output(transform=output).fit_transform(levels, Y[:400])
    assert type(encoded) is type(encoder.transform(levels))
    assert output != "pandas" or encoded.index.equals(levels.index)
    undrawn = np.setdiff1d(np.arange(400), encoder.sample_indices_)
    np.testing.assert_array_equal(
        np.asarray(encoded)[undrawn], np.asarray(encoder.transform(levels))[undrawn]
    )
    # The target is noise. Rows that see their own have a correlation of 0.6 with it.
    drawn = encoder.sample_indices_
    assert np.corrcoef(np.asarray(encoded)[drawn, 0], Y[drawn])[0, 1] < 0.25


def test_a_target_encoder_is_a_step_of_a_weighted_pipeline():
    levels = np.digitize(Y[:1000], [-2, -1, 0, 1, 2])[:, None]
    model = subsampled(make_pipeline(TargetEncoder(), Spy())).fit(levels, Y[:1000])
    np.testing.assert_allclose(model.estimator_[-1].weight_, 5)


@pytest.mark.parametrize(
    "transformer",
    [
        make_pipeline(StandardScaler()),
        PLSRegression(1),
        KBinsDiscretizer(strategy="uniform"),
        FunctionTransformer(np.ndarray.tolist),
        FunctionTransformer(lambda x: pa.table(list(x.T), list("abc"))),
    ],
    ids=["weighted", "two outputs", "sparse", "list", "arrow"],
)
def test_fit_transform_of_other_transformers_is_fit_and_transform(transformer):
    model = subsampled(transformer)
    ours, expected = (
        model.fit_transform(X[:500], Y[:500]),
        clone(model).fit(X[:500], Y[:500]).transform(X[:500]),
    )
    assert type(ours) is type(expected)
    np.testing.assert_allclose(
        *(x.toarray() if sparse.issparse(x) else np.asarray(x) for x in (ours, expected))
    )


def test_a_search_gets_its_groups_and_a_seeded_splitter():
    search = model_selection.GridSearchCV(
        make_pipeline(RIDGE), {}, cv=model_selection.GroupKFold(2)
    )
    assert subsampled(search).fit(X, Y, groups=np.arange(len(X)) % 9).score(X, Y) > 0.85
    first, second = (subsampled(linear_model.LassoCV(cv=BalancedKFold(2))).fit(X, Y) for _ in "ab")
    np.testing.assert_array_equal(first.estimator_.mse_path_, second.estimator_.mse_path_)


def test_a_member_that_takes_no_weights_needs_equal_ones():
    vote = ensemble.VotingRegressor([("a", RIDGE), ("b", KNeighborsRegressor())])
    assert score(vote) > 0.85
    with pytest.raises(ValueError, match="KNeighborsRegressor takes no sample_weight"):
        score(vote, SIZE)


def test_a_frozen_member_and_a_resampling_step():
    from imblearn.pipeline import make_pipeline
    from imblearn.under_sampling import RandomUnderSampler

    frozen = FrozenEstimator(svm.SVC(C=0.01).fit(X[:300], CLASSES[:300]))
    assert score(CalibratedClassifierCV(frozen)) > 0.85 and frozen.estimator.C == 0.01
    assert score(make_pipeline(RandomUnderSampler(), LOGISTIC)) > 0.85


def in_polars(values):
    pl = pytest.importorskip("polars")
    return pl.DataFrame(values) if values.ndim == 2 else pl.Series(values)


@pytest.mark.parametrize(
    "container",
    [sparse.csr_array, in_polars, lambda x: pa.table(list(x.T), list("abc")), np.ndarray.tolist],
)
def test_other_containers(container):
    model = subsampled(RIDGE).set_params(balance_target=True)
    expected = clone(model).fit(X, Y)
    model.fit(container(X), in_polars(Y) if container is in_polars else Y)
    np.testing.assert_array_equal(model.sample_indices_, expected.sample_indices_)
    np.testing.assert_allclose(model.estimator_.coef_, expected.estimator_.coef_, rtol=1e-3)


@pytest.mark.slow
def test_texts_vectors_and_precomputed_kernels():
    texts = pd.Series([f"{'good' if c else 'bad'} film {k}" for k, c in enumerate(CLASSES[:900])])
    model = subsampled(make_pipeline(CountVectorizer(), LogisticRegression()))
    assert model.fit(texts, CLASSES[:900]).score(texts, CLASSES[:900]) == 1
    model = subsampled(IsotonicRegression(out_of_bounds="clip"))
    assert model.fit(X.sum(axis=1), Y).score(X.sum(axis=1), Y) > 0.85
    model = subsampled(KernelRidge(kernel="precomputed")).fit(X[:600] @ X[:600].T, Y[:600])
    assert model.score(X[600:1600] @ X[:600].T, Y[600:1600]) > 0.85
