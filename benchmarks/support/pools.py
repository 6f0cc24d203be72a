"""Real classification sets, with the scores of a model that did not see their labels."""

import io
import shutil
import subprocess
from functools import cache

import numpy as np
import pandas as pd
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.datasets import randhie

from .frames import MissingData, read


def _from_r(package, name):
    script = f"data({name}, package='{package}'); write.csv({name}, stdout(), row.names=FALSE)"
    found = shutil.which("Rscript") and subprocess.run(
        ["Rscript", "-e", script], capture_output=True, text=True
    )
    if not found or found.returncode:
        raise MissingData(f"install R's package {package}")
    return pd.read_csv(io.StringIO(found.stdout))


def _digits():
    x, digit = load_digits(return_X_y=True)
    return x, digit % 2 == 1, False


def _spam():
    data = _from_r("kernlab", "spam")
    return data.drop(columns="type"), data["type"] == "spam", True


def _letters():
    data = _from_r("mlbench", "LetterRecognition")
    return data.drop(columns="lettr"), data["lettr"].isin([*"AEIOU"]), True


def _schools():
    data = read("schools").dropna(subset=(names := ["meals", "ell", "full", "mobility", "enroll"]))
    return data[names], data["api00"] >= 800, True


def _doctors():
    data = randhie.load_pandas().data
    return data.drop(columns="mdvis"), data["mdvis"] > 3, True


# Each gives the features, the labels, and whether the model is boosted trees or else logistic.
POOLS = {
    "odd digits": _digits,
    "spam": _spam,
    "vowels": _letters,
    "top schools": _schools,
    "doctor visits": _doctors,
}


@cache
def pool(name):
    """The columns ``score`` and ``label``."""
    x, y, is_boosted = POOLS[name]()
    model = make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000))
    model = HistGradientBoostingClassifier(random_state=0) if is_boosted else model
    folds = StratifiedKFold(2, shuffle=True, random_state=0)
    scores = cross_val_predict(model, x, y, cv=folds, method="predict_proba")
    return pd.DataFrame({"score": scores[:, 1], "label": np.asarray(y)})
