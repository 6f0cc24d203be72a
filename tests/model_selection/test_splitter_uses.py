"""The splitters work wherever KFold does."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import sklearn
from scipy import sparse
from sklearn import datasets, linear_model, model_selection
from sklearn.base import clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.covariance import GraphicalLassoCV
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.feature_selection import RFECV, SequentialFeatureSelector
from sklearn.linear_model import LassoCV, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline

from skcube.model_selection import BalancedKFold, BalancedShuffleSplit, balanced_train_test_split

X, Y = datasets.make_regression(150, 4, n_informative=4, noise=20, random_state=0)
CLASSES, BOTH = 1 * (Y > 0), np.column_stack([Y, -Y])
GRID = {"alpha": [0.1, 100.0]}
HOLDERS = {
    "lasso": (LassoCV, Y),
    "elastic net": (linear_model.ElasticNetCV, Y),
    "several lassos": (linear_model.MultiTaskLassoCV, BOTH),
    "least angles": (linear_model.LassoLarsCV, Y),
    "pursuit": (lambda cv: linear_model.OrthogonalMatchingPursuitCV(cv=cv, max_iter=4), Y),
    "ridge": (linear_model.RidgeCV, Y),
    "logistic": (lambda cv: linear_model.LogisticRegressionCV(Cs=2, cv=cv), CLASSES),
    "graphical": (lambda cv: GraphicalLassoCV(alphas=[0.1, 0.5], cv=cv), None),
    "elimination": (lambda cv: RFECV(Ridge(), cv=cv), Y),
    "selection": (
        lambda cv: make_pipeline(SequentialFeatureSelector(Ridge(), cv=cv), LassoCV(cv=cv)),
        Y,
    ),
    "calibration": (lambda cv: CalibratedClassifierCV(LogisticRegression(), cv=cv), CLASSES),
    "threshold": (
        lambda cv: model_selection.TunedThresholdClassifierCV(
            LogisticRegression(), cv=cv, thresholds=5
        ),
        CLASSES,
    ),
    "stack": (lambda cv: StackingRegressor([("a", Ridge())], cv=cv), Y),
    "stack of classes": (
        lambda cv: StackingClassifier([("a", LogisticRegression())], cv=cv),
        CLASSES,
    ),
    "search": (lambda cv: model_selection.GridSearchCV(Ridge(), GRID, cv=cv), Y),
}


class Recorded(model_selection.KFold):
    """The same folds, from a plain scikit-learn class."""

    def split(self, X, y=None, groups=None):
        return BalancedKFold(3, random_state=0).split(X, y)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("name", HOLDERS)
def test_estimators_that_hold_a_splitter(name, routing):
    holder, y = HOLDERS[name]
    with sklearn.config_context(enable_metadata_routing=routing):
        ours, expected = (
            clone(holder(cv=cv)).fit(X, y) for cv in (BalancedKFold(3, random_state=0), Recorded(3))
        )
    result = "score" if y is None else "predict"
    np.testing.assert_allclose(getattr(ours, result)(X), getattr(expected, result)(X))


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cls", [BalancedKFold, BalancedShuffleSplit])
def test_functions_and_halving_searches(cls, routing):
    cv, model = cls(3, random_state=0), Ridge()
    with sklearn.config_context(enable_metadata_routing=routing):
        curve = model_selection.learning_curve(model, X, Y, cv=cv, train_sizes=[0.5, 1.0])[2]
        test = model_selection.permutation_test_score(model, X, Y, cv=cv, n_permutations=9)
        search = model_selection.HalvingGridSearchCV(model, GRID, cv=cv, random_state=0).fit(X, Y)
        assert LassoCV(cv=cv).fit(X, Y).score(X, Y) > 0.9
    assert curve.min() > 0.8 and test[2] == 0.1 and search.best_params_ == {"alpha": 0.1}


def test_a_splitter_keeps_its_parameters():
    lasso = LassoCV(cv=BalancedKFold(3)).set_params(cv__n_splits=4)
    assert lasso.cv.get_params()["n_splits"] == clone(lasso).cv.n_splits == 4
    assert lasso.fit(X, Y).mse_path_.shape[1] == 4


def test_a_holder_that_drops_the_names_is_told_to_give_positions():
    features = pd.DataFrame(X, columns=["age", "sex", "bmi", "bp"])
    with pytest.raises(ValueError, match=r"came as an array.*X.columns.get_loc\('bmi'\)"):
        LassoCV(cv=BalancedKFold(3, balance=["bmi"])).fit(features, Y)
    by_name = list(BalancedKFold(3, balance=["bmi"], random_state=0).split(features, Y))
    by_position = BalancedKFold(3, balance=[features.columns.get_loc("bmi")], random_state=0)
    np.testing.assert_allclose(
        *(LassoCV(cv=cv).fit(features, Y).mse_path_ for cv in (by_name, by_position))
    )


@pytest.mark.parametrize("kind", ["Categorical", "Enum"])
@pytest.mark.parametrize("balance", ["auto", ["code"]])
def test_a_polars_category_is_a_category(kind, balance):
    pl = pytest.importorskip("polars")
    codes = [["10", "20", "30", None][k] for k in np.random.default_rng(0).integers(4, size=150)]
    dtype = pl.Enum(["30", "20", "10", "40"]) if kind == "Enum" else pl.Categorical
    tables = (
        pl.DataFrame({"code": pl.Series(codes, dtype=dtype), "x": X[:, 0]}),
        pd.DataFrame({"code": pd.Categorical(codes), "x": X[:, 0]}),
    )
    splitter = BalancedKFold(3, balance=balance, random_state=0)
    np.testing.assert_array_equal(*(next(splitter.split(table, Y))[1] for table in tables))


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_polars_and_arrow_give_the_splits_of_pandas(frame, library):
    table = pa.table if library == "pyarrow" else pytest.importorskip("polars").DataFrame
    frame = frame.reset_index(drop=True).assign(day=pd.date_range("2020-01-01", periods=60))
    frame.loc[3, "x"] = np.nan
    other = table({name: values.to_list() for name, values in frame.items()})
    for options, groups in (
        ({}, None),
        ({"strata": "region"}, None),
        ({"balance": ["x"]}, "village"),
    ):
        splitter = BalancedKFold(3, random_state=0, **options)
        ours, expected = (
            [test.tolist() for _, test in splitter.split(t, t["colour"], groups and t[groups])]
            for t in (other, frame)
        )
        assert ours == expected
    ours, expected = (
        balanced_train_test_split(t, t["y"], stratify=t["region"], random_state=0)
        for t in (other, frame)
    )
    assert [type(part) for part in ours] == [type(other)] * 2 + [type(other["y"])] * 2
    np.testing.assert_array_equal(np.asarray(ours[1]["y"]), expected[3])
    np.testing.assert_array_equal(np.asarray(ours[3]), expected[3])
    assert len(balanced_train_test_split(other["y"])[1]) == 15


ODD = {
    "texts": [f"word{k}" for k in range(150)],
    "a column of texts": pd.Series([f"word{k}" for k in range(150)]),
    "dictionaries": [{"a": k} for k in range(150)],
    "ragged lists": [[1] * (k % 4) for k in range(150)],
    "pictures of several sizes": [np.ones((2, 2 + k % 3)) for k in range(150)],
    "pictures": np.repeat(X, 25).reshape(150, 10, 10),
    "a vector": Y,
    "lists": X.tolist(),
    "sparse": sparse.coo_matrix(X > 1),
    "records": np.rec.fromarrays([Y > 0, Y]),
}


def nested_polars():
    columns = {"a": [[k, k] for k in range(150)], "b": [{"c": 1, "d": 2}] * 150}
    return pytest.importorskip("polars").DataFrame(columns)


@pytest.mark.parametrize("name", [*ODD, "nested Polars"])
def test_anything_with_rows_can_be_features_or_target(name):
    splitter, odd = BalancedKFold(3, random_state=0), ODD[name] if name in ODD else nested_polars()
    assert [CLASSES[test].sum() for _, test in splitter.split(odd, CLASSES)] == pytest.approx(
        [CLASSES.sum() / 3] * 3, abs=0.7
    )
    assert [len(test) for _, test in splitter.split(X, odd)] == [50] * 3


def test_infinite_features_are_balanced_as_missing_ones():
    missing, infinite = (np.where(X > 2, value, X) for value in (np.nan, np.inf))
    splitter = BalancedKFold(3, random_state=0)
    np.testing.assert_array_equal(*(next(splitter.split(x, Y))[1] for x in (missing, infinite)))
    assert np.isinf(infinite).any()


def test_a_text_pipeline():
    texts = [f"{'good' if label else 'bad'} film {k}" for k, label in enumerate(CLASSES)]
    model = make_pipeline(CountVectorizer(), LogisticRegression())
    assert model_selection.cross_val_score(model, texts, CLASSES, cv=BalancedKFold(3)).min() == 1


def test_very_many_named_columns_are_balanced_by_their_components():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 300))).add_prefix("x")
    with pytest.warns(UserWarning, match="300 terms, so only their 64 leading"):
        named = [test for _, test in BalancedKFold(balance=list(X), random_state=0).split(X)]
    auto = [test for _, test in BalancedKFold(random_state=0).split(X)]
    np.testing.assert_array_equal(named, auto)


def test_a_column_that_is_named_twice_does_not_hide_another():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 2)), columns=["a", "a_2"])
    folds = BalancedKFold(4, balance=["a", "a_2", "a"], random_state=0).split(X)
    assert np.std([X["a_2"].iloc[test].mean() for _, test in folds]) < 0.02
