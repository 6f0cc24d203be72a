"""The columns that ``detail=True`` adds to a sample's estimates."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._kernels import Floats
from ..._records import Scores, Survey
from ..intervals import Results


def simple_variance(survey: Survey, count: Floats, mass: Floats | float, scores: Scores) -> Floats:
    """Each output's variance in a simple random sample of as many rows as its domain has.

    That is drawn without replacement if the design has a finite population correction.
    """
    weight = survey.weight
    inverse = np.divide(1.0, weight, out=np.zeros(len(weight)), where=weight != 0)
    sums, squares = scores.project(np.ones((len(weight), 1)))[0], scores.squares(inverse)
    with np.errstate(invalid="ignore", divide="ignore"):
        left: Floats | float = np.maximum(1 - count / mass, 0.0)
        if not survey.row_fraction.all():
            left = left if survey.row_fraction.any() else 1.0
        elif (scale := (1 / survey.row_fraction).sum() / weight.sum()) > 2:
            # These are relative weights, and the fractions tell the population's size.
            left = np.maximum(1 - count / (mass * scale), 0.0) if survey.fractions else left
        spread = squares - sums * (sums / mass)
        return np.asarray(left * spread * (spread > 1e-13 * squares) * (mass / (count - 1)))


def further_columns(
    results: Results, count: Floats, simple: Floats | float
) -> dict[str, NDArray[Any]]:
    """The rows behind each estimate, its coefficient of variation, and its design effect."""
    estimate, error, _ = results
    with np.errstate(invalid="ignore", divide="ignore"):
        cv = np.where(estimate != 0, error / np.abs(estimate), np.nan)
        effect = np.where(simple > np.square(1e-14 * estimate), np.square(error) / simple, np.nan)
    return {"n": np.rint(count).astype(np.int64), "cv": cv, "deff": effect}
