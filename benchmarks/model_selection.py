"""The scores that balanced splits give, beside scikit-learn's and fresh data's."""

from functools import partial

import numpy as np
import sklearn
from scipy.stats import rankdata
from sklearn import datasets
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcube.model_selection import BalancedKFold, BalancedShuffleSplit, balanced_train_test_split

from .support.frames import synthetic
from .support.peers import best_time

DATA = {"wine": StratifiedKFold, "breast_cancer": StratifiedKFold, "diabetes": KFold}
CLASSIFIERS = {
    "linear": LinearDiscriminantAnalysis,
    "bayes": GaussianNB,
    "neighbours": KNeighborsClassifier,
    "forest": partial(RandomForestClassifier, 6, max_depth=4, random_state=0),
}
REGRESSORS = {
    "mean": DummyRegressor,
    "linear": LinearRegression,
    "neighbours": partial(KNeighborsRegressor, 10),
}
# Ways to draw features and labels that have nothing to do with each other.
NOISE = {
    "20 features": {},
    "2 features": {"n_features": 2},
    "100 features": {"n_features": 100},
    "unequal classes": {"shares": [0.85, 0.15]},
    "four classes": {"shares": [0.4, 0.3, 0.2, 0.1]},
    "groups": {"groups": "mixed"},
    "groups of one class": {"groups": "pure"},
    "strata are the target": {"strata": "target"},
    "strata near the target": {"strata": "near"},
    "strata are a feature": {"strata": "feature", "n_features": 2},
}


def noise(rng, n_rows=400, n_features=20, shares=(0.5, 0.5), groups=None, strata=None):
    """Features, shuffled labels, groups and strata."""
    X = rng.normal(size=(n_rows, n_features))
    y = np.repeat(np.arange(len(shares)), np.rint(np.multiply(shares, n_rows)).astype(int))
    if groups is not None:
        codes = np.sort(rng.integers(n_rows // 4, size=n_rows))
        y = rng.permutation(y)[codes] if groups == "pure" else rng.permutation(y)
        return X, y, codes, None
    y = rng.permutation(y)
    if strata == "feature":
        codes = rng.integers(10, size=n_rows)
        return np.column_stack([X, np.eye(10)[codes, 1:]]), y, None, codes
    near = np.where(rng.random(n_rows) < 0.8, y, rng.permutation(y))
    return X, y, None, {None: None, "target": y, "near": near}[strata]


def folds(X, y, groups, strata, rng):
    return BalancedKFold(4, strata=strata, random_state=rng).split(X, y, groups)


def shuffle_splits(X, y, groups, strata, rng):
    sizes = {"train_size": 0.6, "test_size": 0.3}
    return BalancedShuffleSplit(1, **sizes, strata=strata, random_state=rng).split(X, y, groups)


def train_test(X, y, groups, strata, rng):
    options = {"stratify": strata, "groups": groups, "random_state": rng}
    return [balanced_train_test_split(X, y, np.arange(len(X)), **options)[4:]]


SPLITTERS = {"folds": folds, "shuffle": shuffle_splits, "train-test": train_test}


def auc(model, X, y):
    """The area under the curve of each class against the rest, averaged."""
    ranks, own = rankdata(model.predict_proba(X), axis=0), y[:, None] == model.classes_
    count = own.sum(axis=0)
    return np.mean(((ranks * own).sum(axis=0) / count - (count + 1) / 2) / (len(y) - count))


def r2(model, X, y):
    return 1 - np.mean((model.predict(X) - y) ** 2) / y.var()


def fitted(models, X, y):
    with sklearn.config_context(assume_finite=True, skip_parameter_validation=True):
        return [model().fit(X, y) for model in models]


def held_out(models, metric, X, y, splits):
    """Each model's mean score over the splits."""
    by_split = [
        [metric(model, X[test], y[test]) for model in fitted(models, X[train], y[train])]
        for train, test in splits
    ]
    return np.mean(by_split, axis=0)


def noise_auc(splitter, case, models, n_sets):
    """Data sets by models: the held-out AUC on shuffled labels, whose right mean is 0.5."""
    rng = np.random.default_rng([list(SPLITTERS).index(splitter), list(NOISE).index(case)])
    sets = (noise(rng, **NOISE[case]) for _ in range(n_sets))
    return np.array(
        [held_out(models, auc, *data[:2], SPLITTERS[splitter](*data, rng)) for data in sets]
    )


def summary(names, table):
    """The columns' means, and the largest of their standard errors."""
    error = table.std(axis=0, ddof=1).max() / np.sqrt(len(table))
    return {**dict(zip(names, table.mean(axis=0), strict=True)), "error": error}


# One split a data set is noisier than four folds, so the others get more sets and fewer cases.
CASES = {
    "folds": list(NOISE),
    "shuffle": ["20 features", "unequal classes", "groups", "strata are the target"],
    "train-test": ["20 features", "2 features", "four classes", "strata near the target"],
}


def shuffled_labels(splitters=SPLITTERS):
    """Mean AUC on 400 rows with shuffled labels. The right value is 0.5."""
    for splitter in splitters:
        for case in CASES[splitter]:
            n_sets = 200 if splitter == "folds" else 600
            table = noise_auc(splitter, case, CLASSIFIERS.values(), n_sets)
            yield {"splitter": splitter, "case": case, **summary(CLASSIFIERS, table)}


TARGETS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: rng.lognormal(sigma=0.7, size=n),
    "counts": lambda rng, n: rng.poisson(2, n),
}


def noise_r2_gain(target, models, n_sets):
    """Data sets by models: R² on a shuffled target in balanced folds, less that in KFold's."""
    rng, gains = np.random.default_rng(list(TARGETS).index(target)), []
    for seed in range(n_sets):
        X, y = rng.normal(size=(200, 10)), TARGETS[target](rng, 200)
        ours, usual = (
            held_out(models, r2, X, y, cls(4, shuffle=True, random_state=seed).split(X, y))
            for cls in (BalancedKFold, KFold)
        )
        gains.append(ours - usual)
    return np.array(gains)


def shuffled_target():
    """R² on 200 rows of noise, less KFold's. "mean" shows what a balanced mean explains."""
    for target in TARGETS:
        table = noise_r2_gain(target, REGRESSORS.values(), 500)
        yield {"target": target, **summary(REGRESSORS, table)}


def signal(rng, n_rows, case):
    """Features, and a target that depends on them."""
    X = rng.normal(size=(n_rows, 10))
    if case == "skewed features":
        X = np.exp(0.7 * X) - 1.3
    y = X[:, :3].sum(axis=1) / 1.5 + rng.normal(size=n_rows)
    if case == "rare levels":
        level = rng.integers(30, size=n_rows)
        X, y = np.column_stack([X, np.eye(30)[level, 1:]]), y + np.cos(level)
    return X, {"two classes": 1 * (y > 0), "unequal classes": 1 * (y > 1.3)}.get(case, y)


SIGNALS = ["two classes", "unequal classes", "amounts", "skewed features", "rare levels"]


def negated_error(model, X, y):
    """The mean squared error, negated so that more is better. The noise's variance is 1."""
    return -np.mean((model.predict(X) - y) ** 2)


def optimism(case, cls, models, n_sets):
    """Data sets by models: the score in four folds, less the same fits' score on fresh rows."""
    rng, gaps = np.random.default_rng(SIGNALS.index(case)), []
    metric = auc if "classes" in case else negated_error
    for seed in range(n_sets):
        (X, y), fresh = signal(rng, 200, case), signal(rng, 500, case)
        by_fold = [
            [
                metric(model, X[test], y[test]) - metric(model, *fresh)
                for model in fitted(models, X[train], y[train])
            ]
            for train, test in cls(4, shuffle=True, random_state=seed).split(X, y)
        ]
        gaps.append(np.mean(by_fold, axis=0))
    return np.array(gaps)


def real_signal():
    """Optimism against fresh rows, beyond the usual folds', in AUC or in mean squared error."""
    for case in SIGNALS:
        models, usual = (CLASSIFIERS, StratifiedKFold) if "classes" in case else (REGRESSORS, KFold)
        ours, theirs = (optimism(case, cls, models.values(), 150) for cls in (BalancedKFold, usual))
        yield {"case": case, **summary(models, ours - theirs)}


def lda_on(n_features):
    """A linear model of the first features."""

    class Model(LinearDiscriminantAnalysis):
        def fit(self, X, y):
            return super().fit(X[:, :n_features], y)

        def predict_proba(self, X):
            return super().predict_proba(X[:, :n_features])

    return Model


def picks_noise(cls, n_sets):
    """By data set: whether the folds prefer a model with 27 useless features to one without."""
    rng, picks = np.random.default_rng(0), []
    for seed in range(n_sets):
        X = rng.normal(size=(300, 30))
        y = 1 * (X[:, :3].sum(axis=1) / 3 + rng.normal(size=300) > 0)
        splits = cls(5, shuffle=True, random_state=seed).split(X, y)
        picks.append(held_out([lda_on(3), lda_on(30)], auc, X, y, splits).argmax())
    return np.array(picks)


def selection():
    """How often five folds prefer an overfitted model, in 500 data sets."""
    for cls in (StratifiedKFold, BalancedKFold):
        yield {"folds": cls.__name__, "overfitted": picks_noise(cls, 500).mean()}


def fold_distance(splitter, X, y):
    """The root mean square gap between the folds' means and the whole's, in standard deviations."""
    scores = (X - X.mean(axis=0)) / X.std(axis=0)
    return np.sqrt(np.mean([scores[test].mean(axis=0) ** 2 for _, test in splitter.split(X, y)]))


def scores():
    """A linear model's score in 5 folds: its mean, and its deviation between folds; 30 seeds."""
    for name, usual in DATA.items():
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        model = make_pipeline(StandardScaler(), Ridge() if usual is KFold else LogisticRegression())
        for cls in (usual, BalancedKFold):
            splitters = (cls(5, shuffle=True, random_state=seed) for seed in range(30))
            table = np.array([cross_val_score(model, X, y, cv=cv) for cv in splitters])
            between = table.std(axis=1, ddof=1).mean()
            yield {"data": name, "folds": cls.__name__, "mean": table.mean(), "between": between}


def speed():
    """Seconds for five balanced folds, with a continuous target."""
    for n_rows, n_columns in [(10_000, 10), (100_000, 10), (1_000_000, 10), (10_000, 500)]:
        X = synthetic(n_rows, n_columns + 1)
        splits = partial(BalancedKFold(random_state=0).split, X.iloc[:, 1:], X["x0"])
        seconds = best_time(lambda splits=splits: next(splits()), 3)
        yield {"rows": n_rows, "columns": n_columns, "seconds": seconds}


BENCHMARKS = [shuffled_labels, shuffled_target, real_signal, selection, scores, speed]
