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

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...._kernels import Codes, Floats, Indices
from ...._kernels.trials import Entries, ResidualSums, project, residual_sums
from ...._records import dense, indicator, sum_by
from ..._covariance import Products
from ...fits import StratifiedRegression

# The covariates, and then the blocks, are left out if they leave fewer degrees of freedom.
_LEAST_FREEDOM = 3
# The least leverage of a dominant unit, and of those that it hid. It is also many times the mean.
_DOMINANT_LEVERAGE, _TIMES_THE_MEAN, _MOST_DOMINANT = (0.75, 0.25), 12, 5


class Units(NamedTuple):
    """The rows or clusters that have an outcome."""

    arm: Codes
    n_arms: int
    terms: Floats  # the totals of what was balanced or adjusted for
    block: Codes
    block_mass: Floats  # by block: its units, over the rows that a mean is of


class ArmWeights(NamedTuple):
    """Each unit's arm and its weight in that arm's mean, and the number of subgroups."""

    arm: Codes
    weight: Floats
    n_groups: int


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
        """The regression, in which a dominant unit gets a term of its own.

        Otherwise it sets the slope for all, and the others' residuals keep what the balance took
        out. Its own error then counts as a known imbalance.
        """
        model = _fit_cells(units) or _fit_additive(units)
        for least in _DOMINANT_LEVERAGE:
            leverage = model.fit.leverage
            is_dominant = leverage > max(least, _TIMES_THE_MEAN * leverage.mean())
            dominant = np.flatnonzero(is_dominant & np.isfinite(model.fit.residual_share))
            if not 0 < len(dominant) <= _MOST_DOMINANT:
                break
            indicators = np.arange(len(units.arm))[:, None] == dominant
            units = units._replace(terms=np.hstack([units.terms, indicators]))
            model = _fit_cells(units) or _fit_additive(units)
        return model


class Solution(NamedTuple):
    """The fit of each subgroup's scores."""

    means: Floats  # by part
    coordinates: Floats  # subgroups by whitened terms
    sums: ResidualSums


class SubgroupFit:
    """That regression for scores that are 0 outside a subgroup, in time linear in their entries.

    A *part* is one of the regression's strata in one subgroup.
    """

    def __init__(
        self, model: ArmFit, unit: Indices, cell: Indices, by_unit: ArmWeights, inflation: Floats
    ) -> None:
        """``unit``, ``cell`` and ``inflation`` are by entry."""
        arm, weight, n_groups = by_unit
        fit, n_arms, n_strata = model.fit, len(model.of_slopes), model.fit.members.shape[1]
        self.model, self.arm, self.n_groups = model, arm, n_groups
        part, keys = pd.factorize(fit.stratum[unit] * np.intp(n_groups) + cell // n_arms)
        self.stratum, self.part_group = np.divmod(keys, n_groups)
        self.size = np.bincount(fit.stratum)[self.stratum]
        self.of_parts = indicator(self.part_group.astype(np.int32), n_groups).T
        self.cell = fit.stratum * np.intp(n_arms) + arm
        mass = np.bincount(self.cell, weight, n_strata * n_arms).reshape(-1, n_arms)
        self.found = mass[self.stratum], sum_by(arm, n_arms, weight[:, None] * fit.basis)
        self.true = dense(model.of_means).T[self.stratum], model.of_slopes @ fit.whitening
        self.factor = np.square(weight) / fit.residual_share
        by_entry = fit.basis, weight, np.sqrt(self.factor)
        basis, *weights = (
            by_entry if len(unit) == len(arm) else (values[unit] for values in by_entry)
        )
        of_cell = np.divmod(np.arange(n_groups * n_arms), n_arms)
        self.entries = Entries(
            part, cell, np.ascontiguousarray(basis), *weights, inflation, *of_cell
        )  # type: ignore[call-arg]

    def solve(self, score: Floats) -> Solution:
        """The fit of the scores with these entries."""
        sums, coordinates = project(self.entries, score, len(self.size))
        means = sums / self.size
        return Solution(means, coordinates, residual_sums(self.entries, score, means, coordinates))

    def averages(self, solution: Solution) -> tuple[Floats, Floats]:
        """Subgroups by arms: the fitted values' weighted sum in the arm, and its true average."""
        means, coordinates, _ = solution
        realized, true = (
            self.of_parts @ (of_means * means[:, None]) + coordinates @ of_coordinates.T
            for of_means, of_coordinates in (self.found, self.true)
        )
        return realized, true

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        """Times ``factor``, by arm: the sums of 1 and the terms by part, and their products."""
        fit, n_arms = self.model.fit, len(self.model.of_slopes)
        terms = self.factor[:, None] * np.column_stack([np.ones(len(self.factor)), fit.basis])
        sums = sum_by(self.cell, fit.members.shape[1] * n_arms, terms)
        grams = [terms[self.arm == k, 1:].T @ fit.basis[self.arm == k] for k in range(n_arms)]
        return sums.reshape(-1, n_arms, terms.shape[1])[self.stratum], np.stack(grams)

    def squares(self, solution: Solution) -> Floats:
        """Subgroups by arms: all units' sum of ``factor`` times the fit squared."""
        (sums, grams), means, slopes = self._moments, solution.means[:, None], solution.coordinates
        cross = np.einsum("paj,pj->pa", sums[..., 1:], slopes[self.part_group])
        of_slopes = ((slopes @ grams) * slopes).sum(axis=2).T
        return np.asarray(self.of_parts @ (means * (means * sums[..., 0] + 2 * cross)) + of_slopes)

    def products(self, solution: Solution) -> Products:
        """The sums of ``factor`` times m m' - s m' - m s', for the scores s and their fit m.

        The outputs are the cells. With the sums of s s', these are the residuals' products.
        """
        (sums, grams), (means, slopes, residual) = self._moments, solution
        (n_arms, rank, _), n_strata = grams.shape, self.model.fit.members.shape[1]
        arms, shape = np.arange(n_arms), (self.n_groups, n_arms, rank)
        cross = self.of_parts @ (sums[..., 1:] * means[:, None, None]).reshape(len(means), -1)
        by_term = 2 * (cross.reshape(shape) - residual.by_term.reshape(shape))
        by_term += (slopes @ grams).transpose(1, 0, 2)
        left = means.repeat(n_arms), np.broadcast_to(slopes[:, None], shape)
        right = sums[..., 0] * means[:, None] - 2 * residual.by_part, by_term
        # Each arm has a row for each stratum, and one for each term.
        terms = n_strata * n_arms + np.arange(n_arms * rank)
        rows = self.stratum[:, None] * n_arms + arms, np.tile(terms, self.n_groups)
        cells = self.part_group[:, None] * n_arms + arms, np.arange(shape[0] * n_arms).repeat(rank)
        left_values, right_values, *places = (
            np.concatenate([np.ravel(array) for array in pair])
            for pair in (left, right, rows, cells)
        )
        size = (n_strata + rank) * n_arms, self.n_groups * n_arms
        return Products(
            *(sparse.csr_array((values, places), size) for values in (left_values, right_values))
        )


def _fit_cells(units: Units) -> ArmFit | None:
    """One mean for each arm in each block, if all can be estimated with freedom to spare."""
    n_arms, n_units, n_cells = units.n_arms, len(units.arm), len(units.block_mass) * units.n_arms
    cell = (units.block.astype(np.int64) * n_arms + units.arm).astype(np.int32)
    if 2 * n_cells > n_units or np.bincount(cell, minlength=n_cells).min() < 2:
        return None
    fit = StratifiedRegression(units.terms, np.ones(n_units), cell)
    if fit.rank and n_units - n_cells - fit.rank < max(_LEAST_FREEDOM, n_units / 4):
        return None
    places = np.arange(n_cells) % n_arms, np.arange(n_cells)
    of_means = sparse.csr_array((units.block_mass.repeat(n_arms), places))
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
    variance, left = np.square(share) / size, np.maximum(1 - share, 1e-8)
    # Before the correction, the residuals' covariance is diag(variance) + u v' + v u', u = share.
    other = by_cell(variance)[cell] * share / 2 - variance
    uu, uv, vv = (by_cell(each / left) for each in (share**2, share * other, other**2))
    mean = by_cell(variance / left) + 2 * uv
    return mean, by_cell(variance * (variance + 4 * share * other) / left**2) + 2 * (
        uv**2 + uu * vv
    )
