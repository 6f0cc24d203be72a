"""Splitters, SubsampledEstimator, and samplers as steps of imbalanced-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sklearn
from scipy import sparse
from sklearn import datasets
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV, PredefinedSplit, cross_val_score, train_test_split
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from benchmarks.model_selection import fold_distance
from skcube import CubeSampler
from skcube.model_selection import (
    BalancedKFold,
    BalancedShuffleSplit,
    SubsampledEstimator,
    balanced_train_test_split,
)

from ..support.laws import assert_floor_or_ceiling, assert_frequencies

X, Y = datasets.load_diabetes(return_X_y=True)


def folds(splitter, X, *arguments):
    fold = np.full(X.shape[0] if hasattr(X, "shape") else len(X), -1)
    for k, (train, test) in enumerate(splitter.split(X, *arguments)):
        assert (fold[test] == -1).all() and sorted([*train, *test]) == list(range(len(fold)))
        fold[test] = k
    assert (fold >= 0).all()
    return fold


def test_folds_are_closer_than_random_ones():
    # Random folds are about 0.095 standard deviations from the whole.
    assert fold_distance(BalancedKFold(random_state=0), X, Y) < 0.04


@pytest.mark.parametrize("splitter", [BalancedKFold(3), BalancedShuffleSplit(3, test_size=0.3)])
@pytest.mark.parametrize("routing", [False, True])
def test_splitters_work_in_searches(splitter, routing):
    splitter, groups = clone(splitter).set_params(random_state=0), np.arange(442) // 3
    expected = [
        Ridge(0.1).fit(X[train], Y[train]).score(X[test], Y[test])
        for train, test in pickle.loads(pickle.dumps(splitter)).split(X, Y, groups)
    ]
    with sklearn.config_context(enable_metadata_routing=routing):
        given = {"params": {"groups": groups}} if routing else {"groups": groups}
        np.testing.assert_allclose(
            cross_val_score(Ridge(0.1), X, Y, cv=splitter, **given), expected
        )
        search = clone(GridSearchCV(Ridge(), {"alpha": [0.1, 100]}, cv=splitter))
        assert search.fit(X, Y, groups=groups).best_score_ == pytest.approx(np.mean(expected))


@pytest.mark.slow
def test_every_row_has_its_probability(frame):
    features, y = frame[["x", "size"]].head(23), frame["colour"].head(23)
    drawn = np.array([folds(BalancedKFold(3, random_state=k), features, y) for k in range(150)])
    assert_frequencies([(drawn == k).sum(axis=0) for k in range(3)], 150, 1 / 3)
    splitter = BalancedShuffleSplit(1000, test_size=5, train_size=11, random_state=0)
    train, test = map(np.array, zip(*splitter.split(features, y), strict=True))
    assert_frequencies(np.bincount(train.ravel()), 1000, 11 / 23)
    assert_frequencies(np.bincount(test.ravel()), 1000, 5 / 23)
    assert (np.diff(np.sort(np.hstack([train, test]))) > 0).all()


@pytest.mark.parametrize("dtype", [object, "category", "codes"])
def test_classes_are_shared_out(frame, dtype):
    y = frame["colour"].mask(np.arange(60) == 7, "rare")
    y = pd.factorize(y)[0] if dtype == "codes" else y.astype(dtype).reset_index(drop=True)
    table = pd.crosstab(np.asarray(y), folds(BalancedKFold(7, random_state=0), frame, y))
    assert_floor_or_ceiling(table, table.sum(axis=1).to_numpy()[:, None] / 7)
    assert_floor_or_ceiling(table.sum(), 60 / 7)


@pytest.mark.parametrize("seed", range(40))
def test_classes_and_strata_are_both_shared_out(seed):
    rng = np.random.default_rng(seed)
    n_rows, n_folds = rng.integers(20, 400), rng.integers(2, 12)
    y, strata = (rng.geometric(rng.uniform(0.05, 0.7), n_rows).astype(str) for _ in range(2))
    features = rng.lognormal(size=(n_rows, rng.integers(1, 15)))
    fold = folds(BalancedKFold(n_folds, strata=strata, random_state=seed), features, y)
    for labels in (y, strata, np.zeros(n_rows)):
        table = pd.crosstab(labels, fold).to_numpy()
        assert_floor_or_ceiling(table, table.sum(axis=1, keepdims=True) / n_folds)
    sizes = rng.integers(1, n_rows // 2, 2).tolist()
    splitter = BalancedShuffleSplit(1, train_size=sizes[0], test_size=sizes[1], strata=strata)
    (parts,) = splitter.set_params(random_state=seed).split(features, y)
    codes, counts = np.unique(y, return_inverse=True, return_counts=True)[1:]
    for part, size in zip(parts, sizes, strict=True):
        assert len(part) == size
        assert_floor_or_ceiling(np.bincount(codes[part], None, len(counts)), counts * size / n_rows)


def test_every_row_has_its_probability_among_classes_and_strata(frame):
    splitter = BalancedShuffleSplit(1000, test_size=17, strata="region", random_state=0)
    tests = [test for _, test in splitter.split(frame, frame["colour"])]
    assert_frequencies(np.bincount(np.ravel(tests)), 1000, 17 / 60)


def test_strata_that_cross_the_classes_with_a_feature_are_warned_of(frame):
    features, y = frame[["x", "region"]], frame["colour"]
    with pytest.warns(UserWarning, match="divide each class by a feature"):
        balanced_train_test_split(features, y, stratify=y + frame["region"])
    apart, alone = (
        balanced_train_test_split(features, y, stratify=strata, balance=["x"], random_state=0)[1]
        for strata in (frame[["colour", "region"]], "region")
    )
    counts = frame["region"].value_counts()
    for test in (apart, alone):
        assert_floor_or_ceiling(test["region"].value_counts()[counts.index], counts / 4)


def test_very_many_classes_and_strata_keep_the_classes_and_say_so():
    rng = np.random.default_rng(0)
    y, strata = (rng.permutation(1200) % 300 for _ in range(2))
    with pytest.warns(UserWarning, match="300 classes and 300 strata"):
        fold = folds(BalancedKFold(2, strata=strata, random_state=0), np.empty((1200, 0)), y)
    assert (np.bincount(y, fold) == 2).all() and (np.bincount(strata, fold) == 2).sum() >= 255


def test_a_continuous_target_and_two_categories_at_once(people):
    frame = people.head(600).assign(plan=lambda rows: rows["idp"].map({0: "a", 1: "b"}))
    frame["health"] = np.where(frame["hlthg"] == 1, "good", "other")
    frame.loc[0, "health"] = "alone"
    y = frame["disea"] + np.linspace(0, 1, 600)
    for options in ({}, {"stratify": ["plan", "health"]}, {"stratify": frame[["plan", "health"]]}):
        features = frame[["plan", "health"]]
        _, test, _, y_test = balanced_train_test_split(features, y, random_state=0, **options)
        assert abs(y_test.mean() - y.mean()) < 0.02 * y.std()
        for name in features:
            gaps = test[name].value_counts().sub(frame[name].value_counts() / 4, fill_value=0)
            assert gaps.abs().max() < 2


def test_groups_stay_together_and_their_rows_are_balanced():
    rng = np.random.default_rng(0)
    groups = np.repeat([f"g{k}" for k in range(200)], rng.integers(1, 12, 200))
    features, y = rng.normal(size=(len(groups), 2)), rng.random(len(groups)) < 0.2
    fold = pd.Series(folds(BalancedKFold(4, random_state=0), features, y, groups))
    assert (fold.groupby(groups).nunique() == 1).all()
    assert (fold.groupby(groups).first().value_counts() == 50).all()
    # Groups dealt at random give standard deviations of about 20 and 7.
    drawn = [folds(BalancedKFold(4, random_state=k), features, y, groups) for k in range(10)]
    ranges = [np.ptp([np.bincount(fold), np.bincount(fold, y)], axis=1) for fold in drawn]
    assert (np.mean(ranges, axis=0) < [11, 5]).all()
    train, test = balanced_train_test_split(features, y, groups, groups=groups)[4:]
    assert len(set(test)) == 50 and not set(train) & set(test)


PATIENTS = np.repeat(np.arange(40), np.random.default_rng(0).integers(3, 30, 40))
VISIT = pd.Series(PATIENTS).groupby(PATIENTS).cumcount().to_numpy()
RARE = {
    "whole groups": (1 * (PATIENTS < 6), None),
    "single rows": (1 * ((PATIENTS < 5) & (VISIT == 0)), None),
    "two classes that share groups": (
        1 * ((PATIENTS < 5) & (VISIT == 0)) + 2 * ((abs(PATIENTS - 5) < 3) & (VISIT == 1)),
        None,
    ),
    "a class and a stratum": (1 * (PATIENTS < 5), abs(PATIENTS - 5) < 3),
}


@pytest.mark.parametrize("case", RARE)
def test_the_groups_of_a_rare_class_reach_every_fold(case):
    y, strata = RARE[case]
    features = np.random.default_rng(1).normal(size=(len(y), 4))
    for seed in range(10):
        fold = folds(BalancedKFold(5, strata=strata, random_state=seed), features, y, PATIENTS)
        assert (np.bincount(fold[VISIT == 0]) == 8).all()
        for labels in (y, y if strata is None else strata):
            assert pd.crosstab(labels, fold).all(axis=None)


def test_every_group_has_its_probability_among_rare_classes():
    y = RARE["two classes that share groups"][0]
    splitter = BalancedShuffleSplit(600, test_size=0.25, random_state=0)
    tests = [test for _, test in splitter.split(VISIT[:, None], y, PATIENTS)]
    assert all(len(set(y[test])) == 3 for test in tests)
    assert_frequencies(np.bincount(np.concatenate(tests))[VISIT == 0], 600, 0.25)


@pytest.mark.parametrize("sizes", [{}, {"test_size": 0.33}, {"train_size": 9, "test_size": 7}])
def test_train_test_split_is_a_drop_in(frame, sizes):
    arrays = frame, frame["y"], frame["x"].to_list(), sparse.coo_matrix(frame[["x"]])
    before = frame.copy()
    ours = balanced_train_test_split(*arrays, random_state=0, **sizes)
    for part, usual in zip(ours, train_test_split(*arrays, **sizes), strict=True):
        assert type(part) is type(usual) and np.shape(part) == np.shape(usual)
    assert ours[1]["x"].to_list() == ours[5] == ours[7].toarray().ravel().tolist()
    assert ours[0].index.equals(ours[2].index) and ours[0].columns.equals(before.columns)
    pd.testing.assert_frame_equal(frame, before)


def test_a_lone_vector_and_a_continuous_stratify():
    assert abs(balanced_train_test_split(Y, random_state=0)[1].mean() - Y.mean()) < 1
    rows = balanced_train_test_split(np.arange(442), stratify=Y + X[:, 0], random_state=0)[1]
    assert abs(Y[rows].mean() - Y.mean()) < 1.5


@pytest.mark.slow
def test_wide_sparse_and_text_features():
    wide = X @ np.random.default_rng(0).normal(size=(10, 400))
    for features in (wide, sparse.csr_array(wide), wide.reshape(442, 20, 20)):
        fold = folds(BalancedKFold(random_state=0), features)
        assert fold_distance(PredefinedSplit(fold), wide, None) < 0.04
    expected = folds(BalancedKFold(balance=[0, 1], random_state=0), X, Y)
    for features in (sparse.csr_array(X), ["some text"] * 442, np.zeros((442, 2, 2))):
        splitter = BalancedKFold(balance=X[:, :2], random_state=0)
        np.testing.assert_array_equal(folds(splitter, features, Y), expected)


@pytest.mark.parametrize(
    ("splitter", "arguments", "message"),
    [
        (BalancedKFold(1), (X,), "at least 2"),
        (BalancedKFold(), (X[:0],), "more than the 0 rows"),
        (BalancedKFold(), (X[:1], Y[:1]), "more than the 1 rows"),
        (BalancedKFold(), (X, Y, Y > 100), "more than the 2 groups"),
        (BalancedKFold(), (X, Y[:9]), "y must have one entry"),
        (BalancedKFold(), (X, Y, Y[:9].repeat(2)), "groups must have one entry"),
        (BalancedKFold(), (X, np.where(Y > 300, np.inf, Y)), "y is infinite"),
        (BalancedKFold(shuffle=False), (X,), "always random"),
        (BalancedKFold(balance=["age"]), (X,), "not a column"),
        (BalancedShuffleSplit(test_size=500), (X,), "test_size=500"),
    ],
)
def test_bad_splits(splitter, arguments, message):
    with pytest.raises(ValueError, match=message):
        list(splitter.split(*arguments))


@pytest.mark.parametrize("wrap", [lambda model: model, make_pipeline, "search"])
def test_the_estimator_gets_the_samples_rows_and_weights(frame, wrap):
    features, y, own = frame[["x", "size"]], frame["y"], frame["east"].to_numpy()
    sampler = CubeSampler(25, proportional_to="size", random_state=0)
    inner = GridSearchCV(Ridge(), {"alpha": [1.0]}, cv=2) if wrap == "search" else wrap(Ridge())
    model = SubsampledEstimator(inner, sampler=sampler).fit(features, y, own)
    assert not hasattr(sampler, "design_")
    rows = sampler.fit_resample(features, y)
    expected = Ridge().fit(*rows, sampler.sample_weight_ * own[sampler.sample_indices_])
    np.testing.assert_allclose(model.predict(features), expected.predict(features))


def test_an_estimator_without_weights_needs_equal_ones(frame):
    features, y = frame[["x", "size"]], frame["y"]
    model = SubsampledEstimator(KNeighborsRegressor(), sampler=CubeSampler(20))
    assert model.fit(features, y).estimator_.n_samples_fit_ == 20
    with pytest.raises(ValueError, match="takes no sample_weight"):
        model.set_params(sampler__proportional_to="size").fit(features, y)


@pytest.mark.slow
@pytest.mark.parametrize("balance", ["auto", [0]])
def test_the_target_can_be_balanced(balance):
    sampler = CubeSampler(100, balance=balance)
    options = {"sampler": sampler, "balance_target": True}
    models = [SubsampledEstimator(Ridge(), **options, random_state=k).fit(X, Y) for k in range(20)]
    # Without it the errors' standard deviation is about 5.
    assert np.std([Y[model.sample_indices_].mean() for model in models]) < 2
    classes = np.digitize(Y, [50, 300])
    rows = SubsampledEstimator(LogisticRegression(), **options).fit(X, classes).sample_indices_
    assert_floor_or_ceiling(np.bincount(classes[rows]), np.bincount(classes) * 100 / 442)


@pytest.mark.parametrize("labels", [(2, 1), (0, 1), ("ok", "fraud"), (True, False), (2.0, 1.0)])
def test_each_class_gets_the_size_that_names_it(labels):
    y, sizes = np.where(Y < 250, *labels), dict(zip(labels, (80, 15), strict=True))
    model = SubsampledEstimator(LogisticRegression(), sampler=CubeSampler(sizes))
    rows = model.set_params(balance_target=True).fit(X, y).sample_indices_
    assert pd.Series(y[rows]).value_counts().to_dict() == sizes


def test_a_series_of_strata_is_aligned_only_with_a_frame():
    from imblearn.pipeline import make_pipeline

    y = pd.Series(1 * (Y > 250))
    X_train, _, y_train, _ = train_test_split(pd.DataFrame(X), y, random_state=0)
    sampler = CubeSampler({0: 30, 1: 30}, strata=y)
    steps = make_pipeline(StandardScaler(), sampler)
    with pytest.raises(ValueError, match=r"no index to align it on.*set_output"):
        steps.fit_resample(X_train, y_train)
    assert steps.set_output(transform="pandas").fit_resample(X_train, y_train)[1].sum() == 30
    model = SubsampledEstimator(LogisticRegression(), sampler=sampler)
    assert y_train.iloc[model.fit(X_train, y_train).sample_indices_].sum() == 30
    for features in (X_train.to_numpy(), sparse.csr_array(X_train), X_train.to_numpy().tolist()):
        with pytest.raises(ValueError, match="no index to align it on"):
            model.set_params(sampler__strata=y).fit(features, y_train)
        model.set_params(sampler__strata=y_train).fit(features, y_train)
        assert y_train.iloc[model.sample_indices_].sum() == 30


def test_a_series_of_strata_in_another_order_than_the_target_warns():
    y = pd.Series(1 * (Y > 250))
    shuffled = y.sample(frac=1, random_state=0)
    rows, sampler = X[shuffled.index], CubeSampler({0: 30, 1: 30})
    for features, strata in ((rows, y), (rows, [y]), (pd.DataFrame(rows), shuffled)):
        sampler.set_params(strata=strata)
        for fit in (sampler.fit_resample, SubsampledEstimator(Ridge(), sampler=sampler).fit):
            with pytest.warns(UserWarning, match="strata is a Series .* another order.*set_output"):
                fit(features, shuffled)
    labelled = pd.DataFrame(rows, shuffled.index)
    for features, strata in ((labelled, y), (rows, shuffled), (rows, shuffled.to_numpy())):
        assert sampler.set_params(strata=strata).fit_resample(features, shuffled)[1].sum() == 30


def test_defaults_and_unsupervised_models(people):
    model = SubsampledEstimator(KMeans(3, n_init=1), random_state=0)
    assert len(model.fit_predict(people)) == len(people) and len(model.sample_indices_) == 2019
    assert len(pickle.dumps(model)) < people.memory_usage().sum() / 10
    scaler = make_pipeline(SubsampledEstimator(StandardScaler(), random_state=0))
    scaled = scaler.set_output(transform="pandas").fit_transform(people)
    assert scaled.mean().abs().max() < 0.01


def test_bad_subsamples():
    with pytest.raises(TypeError, match="such as CubeSampler"):
        SubsampledEstimator(Ridge(), sampler=100).fit(X, Y)
    with pytest.raises(ValueError, match="must be square"):
        SubsampledEstimator(SVR(kernel="precomputed")).fit(X, Y)
    sampler = CubeSampler(inclusion_prob=np.where(Y > 300, 0, 0.5))
    with pytest.warns(UserWarning, match="no row of class 2"):
        SubsampledEstimator(LogisticRegression(), sampler=sampler).fit(X, np.digitize(Y, [99, 301]))


@pytest.mark.slow
def test_a_sampler_is_a_step_of_imbalanced_learn():
    from imblearn.pipeline import Pipeline

    X, y = datasets.load_breast_cancer(return_X_y=True)
    steps = [("scale", StandardScaler()), ("draw", CubeSampler(100, random_state=0))]
    pipeline = Pipeline([*steps, ("model", LogisticRegression())]).fit(X, y)
    scaled = StandardScaler().fit_transform(X)
    expected = LogisticRegression().fit(*CubeSampler(100, random_state=0).fit_resample(scaled, y))
    np.testing.assert_allclose(pipeline.predict_proba(X), expected.predict_proba(scaled))
    search = GridSearchCV(pipeline, {"draw__n": [20, 200]}, cv=BalancedKFold(3, random_state=0))
    assert search.fit(X, y).best_score_ > 0.95
