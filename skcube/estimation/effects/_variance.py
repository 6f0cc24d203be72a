"""The variance of a difference between arms, from the residuals of one regression.

Talovic (2025, section 3.6.3) projects the covariance of independent assignments off the balancing
constraints. That is the variance of the residuals of a regression on the arms, the blocks and the
covariates, so no matrix of joint probabilities is needed. As for a balanced sample, the residuals
are corrected for their leverage, and the error that the known imbalance predicts is added. Each arm
has its own residuals, so the effects need not be constant.

The design did not balance a subgroup on its own. So a subgroup's scores are 0 outside it, and are
regressed over the whole trial, as a domain's are in a survey.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._kernels import Codes, Floats
from ..._records import Scores, dense, indicator
from .._least_squares import StratifiedRegression

# The covariates, and then the blocks, are left out if they leave fewer degrees of freedom.
_LEAST_FREEDOM = 3
# The least leverage of a giant, and of those that it hid. It is also many times the mean.
_GIANTS, _TIMES_THE_MEAN, _MOST_GIANTS = (0.75, 0.25), 12, 5


class Units(NamedTuple):
    """The rows or clusters that have an outcome."""

    arm: Codes
    n_arms: int
    terms: Floats  # the totals of what was balanced or adjusted for
    block: Codes
    block_mass: Floats  # by block: its units, over the trial's rows


class ArmFit(NamedTuple):
    """A regression on the arms, the blocks and the terms."""

    fit: StratifiedRegression
    # Each arm's average over the whole trial, up to a constant, is the first of these times the
    # strata's means, plus the second times the slopes.
    of_means: sparse.csr_array
    of_slopes: Floats
    is_plain: bool  # whether it has only one mean for each arm

    @classmethod
    def of(cls, units: Units) -> ArmFit:
        """The regression, in which a giant gets a term of its own.

        Otherwise it sets the slope for all, and the others' residuals keep what the balance took
        out. Its own error then counts as a known imbalance.
        """
        found = _fit_cells(units) or _fit_additive(units)
        for least in _GIANTS:
            leverage = found.fit.leverage
            is_giant = leverage > max(least, _TIMES_THE_MEAN * leverage.mean())
            giants = np.flatnonzero(is_giant & (leverage < 1 - 1e-8))
            if not 0 < len(giants) <= _MOST_GIANTS:
                break
            own = np.arange(len(units.arm))[:, None] == giants
            units = units._replace(terms=np.hstack([units.terms, own]))
            found = _fit_cells(units) or _fit_additive(units)
        return found

    def averages(self, scores: Scores, arm: Codes, weight: Floats) -> tuple[Floats, Floats]:
        """Subgroups by arms: the fitted values' weighted sum in the arm, and its true average."""
        fit, summing = self.fit, indicator(arm, len(self.of_slopes)).T @ sparse.diags_array(weight)
        means, coordinates = fit.averaging @ scores.entries, fit.coordinates(scores)
        found = dense(summing @ fit.members @ means) + summing @ fit.basis @ coordinates
        true = dense(self.of_means @ means) + self.of_slopes @ fit.whitening @ coordinates
        return found.T, true.T


def _fit_cells(units: Units) -> ArmFit | None:
    """One mean for each arm in each block, if all can be estimated with freedom to spare."""
    n_arms, n_units, n_cells = units.n_arms, len(units.arm), len(units.block_mass) * units.n_arms
    cell = (units.block.astype(np.int64) * n_arms + units.arm).astype(np.int32)
    if 2 * n_cells > n_units or np.bincount(cell, minlength=n_cells).min() < 2:
        return None
    fit = StratifiedRegression(units.terms, np.ones(n_units), cell)
    if fit.rank and n_units - n_cells - fit.rank < max(_LEAST_FREEDOM, n_units / 4):
        return None
    of_means = sparse.csr_array(sparse.kron(units.block_mass[None], sparse.eye_array(n_arms)))
    return ArmFit(fit, of_means, -of_means @ fit.term_means, n_cells == n_arms and not fit.rank)


def _fit_additive(units: Units) -> ArmFit:
    """One effect an arm and one a block."""
    n_arms = units.n_arms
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
    of_slopes = np.eye(n_arms, terms.shape[1], -1) * units.block_mass.sum()
    return ArmFit(fit, sparse.csr_array((n_arms, block.max() + 1)), of_slopes, False)


def cluster_freedom(
    cell: Codes, weight: Floats, size: Floats, n_cells: int
) -> tuple[Floats, Floats]:
    """By cell, the two sums that give Bell and McCaffrey's (2002) degrees of freedom.

    Those are Satterthwaite's for the variance that corrects each cluster for its share of its arm,
    if the rows were independent and alike. ``weight`` is that of each of a cluster's rows.
    """

    def by_cell(values: Floats) -> Floats:
        return np.asarray(np.bincount(cell, values, n_cells), np.float64)

    share = weight * size / by_cell(weight * size)[cell]
    own, left = np.square(share) / size, np.maximum(1 - share, 1e-8)
    # The residuals' covariance is diag(own) + u v' + v u', with u = share, before the correction.
    other = by_cell(own)[cell] * share / 2 - own
    uu, uv, vv = (by_cell(each / left) for each in (share**2, share * other, other**2))
    mean = by_cell(own / left) + 2 * uv
    return mean, by_cell(own * (own + 4 * share * other) / left**2) + 2 * (uv**2 + uu * vv)
