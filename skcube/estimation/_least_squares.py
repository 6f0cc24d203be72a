"""Weighted least squares within strata, for many outcomes at once."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._kernels import Codes, Floats
from .._kernels.cube import whitening_matrix
from .._records import Scores, dense, indicator

# Up to this many outcomes, residuals are formed. Beyond, only their sums of squares are.
_MOST_DENSE = 4


class StratifiedRegression:
    """Regress on ``terms`` and one mean a stratum, with positive weights.

    Strata are absorbed by centring, so they cost nothing. Collinear terms are left out. Outcomes
    are units by outputs. As ``Scores``, one that is zero outside a small domain costs only its own
    entries.
    """

    def __init__(self, terms: Floats, weight: Floats, stratum: Codes) -> None:
        self.weight = weight
        self.members = indicator(stratum, int(stratum.max(initial=0)) + 1)
        mass = np.asarray(np.bincount(stratum, weight, self.members.shape[1]))
        self.averaging = (sparse.diags_array(weight / mass[stratum]) @ self.members).T.tocsr()
        self.term_means = self.averaging @ terms
        centred = terms - self.term_means[stratum]
        gram = centred.T @ (weight[:, None] * centred)
        # A term that the strata explain has nothing left but rounding error.
        varies = np.diag(gram) > 1e-20 * (weight @ np.square(terms))
        self.whitening = whitening_matrix(gram * varies * varies[:, None])
        self.basis = centred @ self.whitening
        self.rank = self.basis.shape[1]
        self.leverage = weight * (1 / mass[stratum] + np.square(self.basis).sum(axis=1))

    def _coordinates(self, outcomes: Floats | Scores) -> Floats:
        weighted = self.weight[:, None] * self.basis
        if isinstance(outcomes, Scores):
            return outcomes.project(weighted)
        return np.asarray(outcomes.T @ weighted).T

    def slopes(self, outcomes: Floats | Scores) -> Floats:
        """Terms by outputs."""
        return self.whitening @ self._coordinates(outcomes)

    def residuals(self, outcomes: Floats | Scores) -> Floats:
        values = dense(outcomes)
        centred = values - self.members @ (self.averaging @ values)
        return np.asarray(centred - self.basis @ self._coordinates(centred))

    def sum_of_squares(self, scores: Floats | Scores, factor: Floats) -> Floats:
        """The sum of ``factor`` times the squared residuals, for each output."""
        if isinstance(scores, np.ndarray) or scores.shape[1] <= _MOST_DENSE:
            return np.asarray(factor @ np.square(self.residuals(scores)))
        means, slopes = scores.mapped(self.averaging), self._coordinates(scores)
        scaled = factor[:, None] * self.basis
        within = scores.mapped(self.members.T @ sparse.diags_array(factor))
        cross = means.project(self.members.T @ scaled) - scores.project(scaled)
        squares = (
            scores.dot(scores, factor)
            - 2 * means.dot(within, np.ones(means.shape[0]))
            + means.dot(means, self.members.T @ factor)
            + (slopes * (2 * cross + self.basis.T @ scaled @ slopes)).sum(axis=0)
        )
        # Where the fit explains nearly everything, those terms cancel: form the residuals.
        raw = factor @ scores.entries.multiply(scores.entries)
        unsure = np.flatnonzero(squares < 1e-6 * raw)
        by_column = replace(scores, entries=scores.entries.tocsc()) if len(unsure) else scores
        for start in range(0, len(unsure), _MOST_DENSE):
            some = unsure[start : start + _MOST_DENSE]
            squares[some] = self.sum_of_squares(by_column.columns(some), factor)
        return np.asarray(squares)
