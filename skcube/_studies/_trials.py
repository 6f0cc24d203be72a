"""Simulated trials, each analysed as the real one will be, and the power that they show."""

from __future__ import annotations

import math
import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special
from sklearn.base import clone

from .._kernels import Floats
from .._utils import Progress, progress_bar
from ..estimation import first_effect, t_quantile
from ._future import Future

# So many trials share the cost of building and fitting one simulated frame.
_TRIALS_A_FRAME = 5
# The default number of trials is as many as have this many rows in all, within these limits.
_ROWS_IN_ALL, _FEWEST, _MOST = 10**7, 20, 500


def checked_effect(future: Future, effect: Any) -> float:
    """The effect on the scale of the plan: a difference, or the logarithm of a ratio."""
    if (
        isinstance(effect, bool)
        or not isinstance(effect, numbers.Real)
        or not math.isfinite(effect)
    ):
        raise ValueError(f"effect must be a number, on the analysis's scale, not {effect!r:.80}.")
    low, high = (future.as_effect(limit) for limit in future.limits)
    if not low <= float(effect) <= high or (future.is_ratio and effect == low):
        what = f"y is a share of {future.mean:.3g}, so " * future.is_event
        raise ValueError(f"{what}effect must be from {low:.3g} to {high:.3g}, and not {effect}.")
    return float(future.as_shift(np.float64(effect)))


def _shrunk(gap: float, noise: float) -> float:
    """What is left of a gap from theory once its Monte Carlo variance is taken out twice."""
    return gap * max(1 - 2 * noise / gap**2, 0.0) if gap else 0.0


def _t_power(shift: float, df: float, critical: float, signs: Floats) -> float:
    """The chance that a noncentral t lies beyond the critical value, on the sides that count."""
    from scipy import stats

    shifts = signs * np.clip(shift, -30.0 * critical, 30.0 * critical)
    # SciPy gives NaN far in the tails.
    tails = stats.nct.sf(critical, df, shifts)
    return float(min(np.where(np.isnan(tails), special.ndtr(shifts - critical), tails).sum(), 1.0))


@dataclass(frozen=True)
class Trials:
    """Trials of ``n`` units. All figures are on the plan's scale, and less the true effect."""

    n: int
    alpha: float
    signs: Floats  # of the effects that the test looks for
    error: Floats
    std_error: Floats
    low: Floats
    high: Floats
    df: Floats
    control: Floats  # the error, linearized, whose expectation is 0

    @classmethod
    def run(
        cls,
        future: Future,
        n: int,
        shift: float,
        alpha: float,
        n_draws: int | None,
        seed: int,
        progress: Progress,
    ) -> Trials:
        """Trials of ``n`` units, or of fewer if that many would show nothing more."""
        n = min(n, future.most_simulated)
        count = n_draws or int(np.clip(_ROWS_IN_ALL / (n * future.rows_a_unit), _FEWEST, _MOST))
        rng, results, analysis = (
            np.random.default_rng(seed),
            np.empty((7, count)),
            clone(future.analysis).set_params(missing="omit"),
        )
        a_frame = min(_TRIALS_A_FRAME, max(count // 100, 1))
        with (
            progress_bar(count, progress, "trial") as advance,
            warnings.catch_warnings(action="ignore"),
        ):
            for k in range(count):
                if k % a_frame == 0:
                    assigner, values = future.draw(n, rng)
                trial = assigner.assign(rng)
                y = future.outcome(assigner, trial, values, shift, rng)
                results[:, k] = first_effect(analysis, trial, y, assigner.design_, alpha)
                advance(1)
            estimate, std_error, low, high, df, treated, control = results
            if np.isnan(std_error).all():
                raise ValueError(f"With {n} units the effect has no standard error. Raise n.")
            error, low, high = (future.as_shift(value) - shift for value in (estimate, low, high))
            if future.is_ratio:
                std_error, control = std_error * control / treated, control * np.exp(shift) + 0.0
        linear = treated - control - (0.0 if future.is_ratio else shift)
        signs = {"two-sided": [1, -1], "greater": [1], "less": [-1]}[analysis.alternative]
        return cls(
            n, alpha, np.array(signs), error, std_error, low, high, df, np.nan_to_num(linear)
        )

    @property
    def reported(self) -> float:
        """The mean of the estimated variances."""
        return max(float(np.mean(np.square(self.std_error[np.isfinite(self.std_error)]))), 1e-200)

    def power(self, shift: float, n: float) -> float:
        """For an effect near these trials', and any number of units.

        That is the power of a t test with these errors, plus as much of its gap from the trials'
        own rejections as is not noise. The gap comes from skewness, so it falls as the root of the
        size.
        """
        scale, known = math.sqrt(self.n / n), np.isfinite(self.error)
        squares = np.square(self.error[known]) / self.reported
        noise = max(squares.var() / max(squares.mean(), 1e-200) ** 2, 2.0) / len(squares)
        # Some designs' standard errors are only upper bounds.
        true = math.exp(_shrunk(math.log(max(squares.mean(), 1e-200)), 2 * noise) / 2)
        df = max(float(np.nanmedian(self.df)) / scale**2, 1.0)
        critical = float(t_quantile(df, self.alpha / len(self.signs)))
        size = shift / scale / math.sqrt(self.reported)
        theory = _t_power(size / true, df, critical / true, self.signs)
        rejects = 1.0 * ((shift + scale * self.low > 0) | (shift + scale * self.high < 0))
        terms = np.column_stack([np.ones(len(rejects)), self.control / (self.control.std() or 1.0)])
        fit = np.linalg.lstsq(terms, rejects, rcond=None)[0]
        noise = max((rejects - terms @ fit).var(), theory * (1 - theory) / 3) / len(rejects)
        return float(np.clip(theory + _shrunk(fit[0] - theory, noise) * min(scale, 1.0), 0, 1))
