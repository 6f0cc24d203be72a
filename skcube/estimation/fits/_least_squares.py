"""Weighted least squares within strata, for many outcomes at once."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..._kernels import Codes, Floats, Indices
from ..._kernels.cube import whitening_matrix
from ..._records import MOST_DENSE, Scores, dense, indicator
from ..._utils import Within, gram_of, product
from ._leverage import residual_share


def pooled_strata(stratum: Codes, parent: Codes | None = None) -> tuple[Codes, Floats]:
    """Number the strata, with those of one unit pooled, within each unit's ``parent`` if given.

    Also returns how many strata each number stands for. A single such stratum stays alone.
    """
    sizes = np.bincount(stratum)
    lonely, pooled = np.flatnonzero(sizes == 1), np.arange(len(sizes))
    pooled[lonely] = lonely[:1]
    if parent is not None and len(lonely):
        of_stratum = np.zeros(len(sizes), np.intp)
        of_stratum[stratum] = parent
        _, first, group = np.unique(of_stratum[lonely], return_index=True, return_inverse=True)
        pooled[lonely] = lonely[first[group]]
    counts = np.bincount(pooled[sizes > 0], minlength=len(sizes))
    codes = (np.cumsum(counts > 0) - 1).astype(np.int32)[pooled]
    return codes[stratum], counts[counts > 0].astype(np.float64)


class StratifiedRegression:
    """Regress on ``terms`` and one mean a stratum, with positive weights.

    Strata are absorbed by centring, so they cost nothing. Collinear terms are left out. Outcomes
    are units by outputs. As ``Scores``, one that is zero outside a small domain costs only its own
    entries.
    """

    def __init__(self, terms: Floats, weight: Floats, stratum: Codes) -> None:
        self.weight, self.stratum = weight, stratum
        self.members = indicator(stratum, int(stratum.max(initial=0)) + 1)
        self._within = within = Within(self.members, weight)
        mass, share, self.term_means = within.mass, within.share, within.means(terms)
        centred = within.centred(terms, self.term_means)
        gram = gram_of(centred, weight)
        # A term that the strata explain has nothing left but rounding error.
        varies = np.diag(gram) > 1e-20 * (np.diag(gram) + mass @ np.square(self.term_means))
        gram *= varies * varies[:, None]
        self.whitening, self.spread = whitening_matrix(gram), np.sqrt(np.diag(gram))
        # The centred terms are ``basis @ loadings.T``.
        self.loadings = gram @ self.whitening
        self.basis = product(centred, self.whitening)
        self.rank = self.basis.shape[1]
        self.leverage = share
        if self.rank:
            self.leverage = share + weight * np.einsum("ij,ij->i", self.basis, self.basis)

    @cached_property
    def residual_share(self) -> Floats:
        """By unit, as the function of that name."""
        return residual_share(self.leverage)

    @cached_property
    def averaging(self) -> sparse.csr_array:
        """Strata by units: what gives the weighted means."""
        return self._within.sharing.tocsr()

    def coordinates(self, outcomes: Floats | Scores) -> Floats:
        """The slopes of the whitened terms, by outputs."""
        weighted = self.weight[:, None] * self.basis
        if isinstance(outcomes, Scores):
            return outcomes.project(weighted) if self.rank else np.empty((0, outcomes.shape[1]))
        return np.asarray(outcomes.T @ weighted).T

    def slopes(self, outcomes: Floats | Scores) -> Floats:
        """Terms by outputs."""
        return self.whitening @ self.coordinates(outcomes)

    def less_slopes(self, scores: Scores) -> Scores:
        """Scores that are the residuals, up to a constant in each stratum."""
        return scores.less(self.basis, self.coordinates(scores))

    def residuals(self, outcomes: Floats | Scores) -> Floats:
        centred = self._within.centred(dense(outcomes))
        if self.rank:
            centred -= self.basis @ self.coordinates(centred)
        return np.asarray(centred)

    def residuals_at(self, scores: Scores, unit: Indices, output: Indices) -> Floats:
        """Some entries of the residuals, without the others."""
        if not len(unit):
            return np.empty(0)
        residual = scores.at(unit, output)
        residual -= scores.mapped(self.averaging).at(self.stratum[unit].astype(np.intp), output)
        for by_unit, by_output in zip(self.basis.T, self.coordinates(scores), strict=True):
            residual -= by_unit[unit] * by_output[output]
        return residual

    def sum_of_squares(self, scores: Floats | Scores, factor: Floats) -> Floats:
        """The sum of ``factor`` times the squared residuals, for each output."""
        if isinstance(scores, np.ndarray) or scores.shape[1] <= MOST_DENSE:
            return np.asarray(factor @ np.square(self.residuals(scores)))
        means, slopes = scores.mapped(self.averaging), self.coordinates(scores)
        scaled = factor[:, None] * self.basis
        within = scores.mapped(self.members.T @ sparse.diags_array(factor))
        cross = means.project(self.members.T @ scaled) - scores.project(scaled)
        squares = (
            scores.dot(scores, factor)
            - 2 * means.dot(within, np.ones(means.shape[0]))
            + means.dot(means, self.members.T @ factor)
            + (slopes * (2 * cross + gram_of(self.basis, factor) @ slopes)).sum(axis=0)
        )
        return scores.mend(squares, factor, lambda values: self.sum_of_squares(values, factor))

    def sum_of_products(self, scores: Scores, factor: Floats) -> Floats:
        """Outputs by outputs: the sum of ``factor`` times both residuals."""
        if scores.shape[1] <= MOST_DENSE or scores.shape[0] * scores.shape[1] <= 2**20:
            residuals = self.residuals(scores)
            return residuals.T @ (factor[:, None] * residuals)
        rest = scores.less(self.basis, self.coordinates(scores))
        means = rest.mapped(self.averaging)
        within = rest.mapped(self.members.T @ sparse.diags_array(factor))
        cross = means.products(within, np.ones(means.shape[0]))
        between = means.products(means, self.members.T @ factor)
        return rest.products(rest, factor) - cross - cross.T + between
