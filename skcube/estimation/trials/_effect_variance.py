"""The variance of a difference between arms, from the residuals of one regression.

Talovic (2025, section 3.6.3) projects the covariance of independent assignments off the balancing
constraints. That is the variance of the residuals of a regression on the arms, the blocks and the
covariates, so no matrix of joint probabilities is needed. As for a balanced sample, the residuals
are corrected for their leverage, and the error that the known imbalance predicts is added. Each arm
has its own residuals, so the effects need not be constant.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._kernels import Codes, Flags, Floats
from .._least_squares import StratifiedRegression

# The covariates, and then the blocks, are left out if they leave fewer degrees of freedom.
_LEAST_FREEDOM = 3
# The least leverage of a giant, and of those that it hid. It is also many times the mean.
_GIANTS, _TIMES_THE_MEAN, _MOST_GIANTS = (0.75, 0.25), 12, 5


class Units(NamedTuple):
    """The rows or clusters that have an outcome. An arm's mean is the sum of weight × total."""

    arm: Codes
    weight: Floats
    score: Floats  # the total, less what the estimator itself subtracts
    terms: Floats  # the totals of what was balanced or adjusted for
    block: Codes
    block_mass: Floats  # by block: its units, over the trial's rows
    own_share: Floats  # how much of its arm's mean a cluster makes up; 0 if that is no concern


class _Fit(NamedTuple):
    residual: Floats
    leverage: Floats
    means: Floats  # by arm, up to a constant: the fit's average over the whole trial


def _fit_cells(units: Units, n_arms: int) -> _Fit | None:
    """One mean for each arm in each block, if all can be estimated with freedom to spare."""
    n_units, n_cells = len(units.arm), len(units.block_mass) * n_arms
    cell = (units.block.astype(np.int64) * n_arms + units.arm).astype(np.int32)
    if 2 * n_cells > n_units or np.bincount(cell, minlength=n_cells).min() < 2:
        return None
    fit = StratifiedRegression(units.terms, np.ones(n_units), cell)
    if fit.rank and n_units - n_cells - fit.rank < max(_LEAST_FREEDOM, n_units / 4):
        return None
    score = units.score[:, None]
    levels = fit.averaging @ score - fit.term_means @ fit.slopes(score)
    means = units.block_mass @ levels.reshape(-1, n_arms)
    return _Fit(fit.residuals(score)[:, 0], fit.leverage, means)


def _fit_additive(units: Units, n_arms: int) -> _Fit:
    """One effect an arm and one a block."""
    indicators = (units.arm[:, None] == np.arange(1, n_arms)).astype(np.float64)
    blocks = pd.factorize(units.block)[0].astype(np.int32)
    for terms, block, least in (
        (np.hstack([indicators, units.terms]), blocks, _LEAST_FREEDOM),
        (indicators, blocks, 1),
        (indicators, np.zeros_like(blocks), 0),
    ):
        fit = StratifiedRegression(terms, np.ones(len(terms)), block)
        if len(terms) - block.max() - 1 - fit.rank >= least:
            break
    score = units.score[:, None]
    means = np.append(0.0, fit.slopes(score)[: n_arms - 1, 0]) * units.block_mass.sum()
    return _Fit(fit.residuals(score)[:, 0], fit.leverage, means)


class ArmErrors(NamedTuple):
    """By arm, what is known of the error of its mean."""

    variance: Floats
    imbalance: Floats  # the error that the known imbalance predicts, up to a constant
    freedom: Floats  # the degrees of freedom of the variance
    skew: Floats  # the cube root of the third central moment
    left: Floats  # the units, less their leverage in the fit
    root: Floats  # by unit: the residual whose square is its part in its arm's variance

    def against(self, control: int) -> tuple[Floats, Floats]:
        """Each arm's variance against the control, and Satterthwaite's degrees of freedom."""
        variance, freedom = self.variance, self.freedom
        total = variance + variance[control]
        with np.errstate(invalid="ignore", divide="ignore"):
            own, other = variance / total, variance[control] / total
            df = 1 / (own**2 / freedom + other**2 / freedom[control])
        df = np.where(total > 0, df, freedom + freedom[control])
        return total + np.square(self.imbalance - self.imbalance[control]), np.maximum(df, 1.0)

    def third_against(self, control: int, variance: Floats) -> Floats:
        """Each difference's third central moment, over its ``variance``."""
        error = np.sqrt(np.where(variance > 0, variance, np.nan))
        skewness = (self.skew / error) ** 3 - (self.skew[control] / error) ** 3
        return np.asarray(np.nan_to_num(skewness * error))


def _fit(units: Units, n_arms: int) -> _Fit:
    """The regression, in which a giant gets a term of its own.

    Otherwise it sets the slope for all, and the others' residuals keep what the balance took out.
    Its own error then counts as a known imbalance.
    """
    fit = _fit_cells(units, n_arms) or _fit_additive(units, n_arms)
    for least in _GIANTS:
        is_giant = fit.leverage > max(least, _TIMES_THE_MEAN * fit.leverage.mean())
        giants = np.flatnonzero(is_giant & (fit.leverage < 1 - 1e-8))
        if not 0 < len(giants) <= _MOST_GIANTS:
            break
        own = np.arange(len(units.arm))[:, None] == giants
        units = units._replace(terms=np.hstack([units.terms, own]))
        fit = _fit_cells(units, n_arms) or _fit_additive(units, n_arms)
    return fit


def arm_errors(units: Units, n_arms: int) -> ArmErrors:
    """The errors of the arms' means, from the residuals."""

    def by_arm(values: Floats | Flags) -> Floats:
        return np.asarray(np.bincount(units.arm, values, n_arms), np.float64)

    fit = _fit(units, n_arms)
    left = 1 - np.maximum(fit.leverage, units.own_share)
    usable = left > 1e-8
    left = np.where(usable, left, 0.0)
    squares = np.square(units.weight)
    with np.errstate(invalid="ignore", divide="ignore"):
        residual = np.where(usable, fit.residual / np.sqrt(left), 0.0)
        noise = np.square(residual)
        # A unit that the fit passes through has no residual: its arm's others stand in for it.
        noise = np.where(usable, noise, (by_arm(noise) / by_arm(usable))[units.arm])
        used = squares * usable
        freedom = by_arm(used) * by_arm(used * left) / by_arm(used**2)
        # One extreme value says little about its own arm, so all arms share the tail's shape.
        typical = by_arm(np.abs(residual)) / by_arm(usable)
        scaled = np.nan_to_num(residual / typical[units.arm])
        shape = np.mean(scaled * scaled * scaled)
    error = by_arm(units.weight * (units.score - fit.residual)) - fit.means
    root = units.weight * np.copysign(np.sqrt(noise), residual)
    skew = typical * np.cbrt(shape * by_arm(squares * units.weight))
    return ArmErrors(by_arm(squares * noise), error, freedom, skew, by_arm(1 - fit.leverage), root)


def cluster_freedom(arm: Codes, weight: Floats, size: Floats, n_arms: int, control: int) -> Floats:
    """Bell and McCaffrey's (2002) degrees of freedom, for each arm's mean against the control's.

    They are Satterthwaite's for the variance that corrects each cluster for its share of its arm,
    if the rows were independent and alike. ``weight`` is that of each of a cluster's rows.
    """

    def by_arm(values: Floats) -> Floats:
        return np.asarray(np.bincount(arm, values, n_arms), np.float64)

    share = weight * size / by_arm(weight * size)[arm]
    own, left = np.square(share) / size, np.maximum(1 - share, 1e-8)
    # The residuals' covariance is diag(own) + u v' + v u', with u = share, before the correction.
    other = by_arm(own)[arm] * share / 2 - own
    uu, uv, vv = (by_arm(each / left) for each in (share**2, share * other, other**2))
    mean = by_arm(own / left) + 2 * uv
    square = by_arm(own * (own + 4 * share * other) / left**2) + 2 * (uv**2 + uu * vv)
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.asarray(np.square(mean + mean[control]) / (square + square[control]))
