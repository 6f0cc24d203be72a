"""From a model's linear predictor to its mean: offsets, and intervals through the link."""

from __future__ import annotations

import numbers
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import read_numbers, values_of
from ..._kernels import Floats
from ..._utils import RowValues
from ..inference import Inference
from ._scoring import is_of


def read_offset(
    frame: pd.DataFrame, family: Any, exposure: RowValues | None, offset: RowValues | None
) -> Floats | float:
    """By row; NaN where it is missing, and infinite where the exposure is not positive."""

    def read(given: RowValues, argument: str) -> Floats:
        if isinstance(given, numbers.Real) and given not in frame.columns:
            return np.full(len(frame), float(given))
        values, converted = values_of(frame, given, argument), np.full(len(frame), np.nan)
        converted[values.notna()] = read_numbers(values.dropna(), argument)
        return converted

    total: Floats | float = 0.0 if offset is None else read(offset, "offset")
    if exposure is None:
        return total
    if not is_of(family.link, "log"):
        raise ValueError("exposure= needs the log link, as of family='poisson'. Or pass offset=.")
    with np.errstate(divide="ignore"):
        return np.asarray(total + np.log(np.maximum(read(exposure, "exposure"), 0.0)))


def _limits_of_mean(link: Any, predictor: Inference, alpha: float, alternative: str) -> Floats:
    """The limits of the linear predictor, taken through the inverse link."""
    eta, opposite = predictor.estimate, {"less": "greater", "greater": "less"}
    rising = predictor.interval(alpha, alternative)
    falling = predictor.interval(alpha, opposite.get(alternative, alternative))[::-1]
    with np.errstate(all="ignore"):
        limits = np.where(link.inverse_deriv(eta) < 0, falling, rising)
        if getattr(link, "power", 1) != 1:
            # A power turns, or has a pole, at 0.
            limits = np.where(limits * eta < 0, np.copysign(0.0, eta), limits)
        return np.asarray(link.inverse(limits))


def mean_table(
    link: Any, predictor: Inference, error: Floats, alpha: float, alternative: str
) -> dict[str, Floats]:
    """The mean g⁻¹(η), and its standard error |g⁻¹'(η)| times the ``error`` of η."""
    eta, (low, high) = predictor.estimate, _limits_of_mean(link, predictor, alpha, alternative)
    return {
        "estimate": link.inverse(eta),
        "std_error": error * np.abs(link.inverse_deriv(eta)),
        "ci_low": low,
        "ci_high": high,
        "df": predictor.errors.df,
    }
