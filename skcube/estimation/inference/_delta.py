"""Functions of estimates, by the delta method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._records import picking
from ..._utils import check_memory
from .._results import labelled, name_of
from ._inference import Inference
from ._support import Support

# The parts of the way to a limit at which a function must have kept its direction.
_WAYPOINTS = (0.25, 0.5, 0.75, 1.0)


def is_function(weights: Any) -> bool:
    """Whether a contrast is a function, or a mapping from names to those."""
    is_mapping = isinstance(weights, Mapping) and len(weights) > 0
    return callable(weights) or (is_mapping and all(map(callable, weights.values())))


@dataclass(frozen=True)
class _Mapped:
    """The limits of a function's linear part, read back through the function.

    The estimates move along the least favourable direction Σ g / g' Σ g (Stein, 1956). A function
    of one estimate so gets the images of that one's limits. There is no limit if the function
    turns, or has no value, on the way.
    """

    linear: Inference
    base: Inference
    function: Callable[[Floats], Floats]
    estimate: Floats
    used: Indices
    directions: Floats  # the used estimates by outputs

    @property
    def name(self) -> Any:
        return self.linear.described()["interval"] + ", through the function"

    @property
    def df(self) -> Floats:
        return np.asarray(self.linear.described()["interval_df"])

    def _along(self, output: int, distance: float) -> float:
        moved, ends = np.array(self.base.estimate), self.base.support.ends[:, self.used]
        used = moved[self.used]
        low, high = np.fmin(ends[0], used), np.fmax(ends[1], used)
        moved[self.used] = np.clip(used + distance * self.directions[:, output], low, high)
        return float(self.function(moved)[output] - self.estimate[output])

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        reach = self.linear.reach(outputs, tail, side)
        for k in np.flatnonzero(np.isfinite(reach) & (reach > 0)):
            way = [side[k] * self._along(outputs[k], side[k] * reach[k] * t) for t in _WAYPOINTS]
            with np.errstate(invalid="ignore"):
                rises = np.diff(way, prepend=0.0) >= -1e-9 * abs(self.estimate[outputs[k]])
            reach[k] = max(way[-1], 0.0) if rises.all() else np.inf
        return reach


def of_function(base: Inference, index: pd.Index, given: Any) -> tuple[Inference, pd.Index, Flags]:
    """What ``given`` makes of the estimates as a Series, its labels, and which of it are ratios.

    A ratio is 1 if the estimates that it uses are equal, or if its only one is 0.
    """

    def results(values: Floats) -> dict[Any, float]:
        estimates = pd.Series(values, index, name="estimate", copy=True)
        with np.errstate(all="ignore"):
            if callable(given):
                return labelled(given(estimates), name_of(given, "contrast"))
            return labelled(
                {name: function(estimates) for name, function in given.items()}, "contrast"
            )

    at_estimate = results(base.estimate)
    labels, estimate = list(at_estimate), np.array(list(at_estimate.values()))
    if not np.isfinite(estimate).any():
        raise ValueError(f"The function has no finite value at the estimates: {listed(estimate)}.")

    def function(values: Floats) -> Floats:
        try:
            moved = results(values)
        except (ArithmeticError, ValueError):
            return np.full(len(labels), np.nan)
        return np.array([moved.get(label, np.nan) for label in labels])

    check_memory(24.0 * len(index) * len(labels), "This function's gradient", "Return fewer.")
    # A step is small beside the error, which no origin changes, and large beside rounding.
    steps = 1e-4 * np.nan_to_num(base.error) + 1e-8 * np.abs(base.estimate)
    gradient, moved = np.zeros((len(index), len(labels))), np.array(base.estimate)
    for k in np.flatnonzero(np.isfinite(steps)):
        step, sides = steps[k] or 1e-8, []
        for sign in (1, -1):
            moved[k] = base.estimate[k] + sign * step
            sides.append(function(moved))
        moved[k] = base.estimate[k]
        with np.errstate(invalid="ignore"):
            gradient[k] = (sides[0] - sides[1]) / (2 * step)
    is_known = np.isfinite(gradient).all(axis=0) & np.isfinite(estimate) & gradient.any(axis=0)
    if not is_known.any():
        raise ValueError(
            "The function has no slope at the estimates, so the delta method gives it no error. "
            "It must be smooth there, and must not round or compare."
        )
    gradient[:, ~is_known] = 0.0
    is_ratio = np.zeros(len(labels), bool)
    for j, is_used in enumerate(gradient.T != 0):
        level = base.estimate[is_used].mean() if is_used.sum() > 1 else 0.0
        is_ratio[j] = np.isclose(function(np.where(is_used, level, base.estimate))[j], 1.0)
    used = np.flatnonzero(gradient.any(axis=1))
    gradient[used[0], ~is_known] = 1.0
    linear = base.contrast(sparse.csr_array(gradient))
    inference = replace(
        linear,
        estimate=estimate,
        variance=np.where(is_known, linear.variance, np.nan),
        support=Support.of_any_number(len(labels))._replace(is_flat=linear.support.is_flat),
        special=(),
        parts=None,
    )
    names = pd.Index(labels, name="contrast", tupleize_cols=False)
    if base.is_symmetric:
        return inference, names, is_ratio
    slopes = gradient[used]
    covariance = base.contrast(picking(used, len(index))).covariance.matrix()
    directions = np.nan_to_num(covariance) @ slopes
    directions = np.where((slopes * directions).sum(axis=0) > 0, directions, slopes)
    directions /= (slopes * directions).sum(axis=0)
    rule = _Mapped(linear, base, function, estimate, used, directions)
    return replace(inference, special=((np.ones(len(labels), bool), rule),)), names, is_ratio
