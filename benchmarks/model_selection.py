"""Balanced folds beside scikit-learn's own."""

from functools import partial

import numpy as np
from sklearn import datasets
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skcube.model_selection import BalancedKFold

from .frames import synthetic
from .peers import best_time

DATA = {"wine": StratifiedKFold, "breast_cancer": StratifiedKFold, "diabetes": KFold}


def fold_distance(splitter, X, y):
    """The root mean square gap between the folds' means and the whole's, in standard deviations."""
    scores = (X - X.mean(axis=0)) / X.std(axis=0)
    return np.sqrt(np.mean([scores[test].mean(axis=0) ** 2 for _, test in splitter.split(X, y)]))


def balance():
    """Distance of the folds' feature means from the whole's: mean over 30 seeds."""
    for name, usual in DATA.items():
        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        for k in (5, 10):
            ours, theirs = (
                np.mean(
                    [fold_distance(cls(k, shuffle=True, random_state=s), X, y) for s in range(30)]
                )
                for cls in (BalancedKFold, usual)
            )
            yield {
                "data": name,
                "folds": k,
                "balanced": ours,
                "usual": theirs,
                "ratio": theirs / ours,
            }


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


BENCHMARKS = [balance, scores, speed]
