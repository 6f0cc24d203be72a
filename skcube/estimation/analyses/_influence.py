"""How far a regression follows each sampled unit, and so hides that unit's error."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._kernels import Flags, Floats
from ..._records import Scores
from ..._utils import Matrix, as_array, gram_of, scaled_rows, squared_lengths
from ..intervals import RandomUnits
from ._scoring import Equations, Fit

# A fit passes through a unit with this much leverage, whose error then has no residual to show it.
_FULL_LEVERAGE = 1 - 1e-6
# A residual is taken from a fit that lacks this much of its unit. All would be the jackknife.
_LEFT_OUT = 0.9
_MOST_PRODUCTS = 2**26


def placed(values: Any, used: Flags) -> Any:
    """Values for all the rows, which are 0 outside the model's."""
    if used.all():
        return values
    if sparse.issparse(values):
        return sparse.eye_array(len(used), format="csr")[:, np.flatnonzero(used)] @ values
    whole = np.zeros((len(used), *values.shape[1:]))
    whole[used] = values
    return whole


class Influence(NamedTuple):
    """A fit on all the sample's rows."""

    units: RandomUnits
    basis: Matrix
    whitening: Floats  # turns that into terms whose information is the identity
    residuals: Floats
    curvature: Floats
    to_coefficients: Floats  # those terms by coefficients
    leverage: Floats  # by random unit: the sum of its rows', which bounds its own in any direction

    @classmethod
    def of(cls, equations: Equations, fit: Fit, units: RandomUnits, used: Flags) -> Influence:
        values, axes = np.linalg.eigh(fit.information)
        if values.min() <= 0:
            raise ValueError(
                "Negative weights outweigh the others in part of this model. Calibrate with "
                "method='raking' or 'logit'."
            )
        whitening = axes / np.sqrt(values)
        basis, curvature = placed(equations.basis, used), placed(fit.curvature, used)
        leverage = units.sum(curvature * squared_lengths(basis, whitening))
        mapping = (equations.to_coefficients @ whitening).T
        return cls(
            units, basis, whitening, placed(fit.residuals, used), curvature, mapping, leverage
        )

    def scores(self) -> Scores:
        """The coefficients' linearized values, times the weights."""
        return Scores.of_product(
            scaled_rows(self.residuals, self.basis), self.whitening @ self.to_coefficients
        )

    def alone(self) -> Flags:
        """The coefficients that can't be had without one of the random units."""
        units, mapping = self.units, self.to_coefficients
        alone, half = np.zeros(len(mapping), bool), 0.5 * np.square(mapping).sum(axis=0)
        # There are at most as many such units as coefficients.
        for unit in np.flatnonzero(units.random)[self.leverage > _FULL_LEVERAGE]:
            rows = [unit] if units.unit is None else np.flatnonzero(units.unit == unit)
            basis = self.basis[rows]
            touched = np.flatnonzero(abs(basis).sum(axis=0))
            span, triangle = np.linalg.qr(self.whitening[touched].T)
            gram = gram_of(as_array(basis[:, touched]), self.curvature[rows])
            shares, axes = linalg.eigh(triangle @ gram @ triangle.T)
            own = (span @ axes[:, shares > _FULL_LEVERAGE]).T @ mapping
            alone |= np.square(own).sum(axis=0) > half
        return alone

    def hidden(self) -> Scores:
        """By random unit: how much greater its score is in a fit that hardly follows it."""
        units, basis, (n_rows, n_terms) = self.units, self.basis, self.basis.shape
        scores = units.sum(scaled_rows(self.residuals, basis))
        if units.unit is None or n_rows * n_terms**2 > _MOST_PRODUCTS:
            leverage = self.leverage
            if units.unit is not None:
                # That of a cluster's mean stands in for its own in each direction.
                sums, mass = (
                    units.sum(scaled_rows(self.curvature, basis)),
                    units.sum(self.curvature),
                )
                leverage = squared_lengths(sums, self.whitening) / np.where(mass > 0, mass, np.inf)
            further = scaled_rows(1 / (1 - _LEFT_OUT * np.clip(leverage, 0, 1)) - 1, scores)
            return Scores.of_product(further, self.whitening @ self.to_coefficients)
        basis, scores = basis @ self.whitening, scores @ self.whitening
        own = np.stack([units.sum((self.curvature * each)[:, None] * basis) for each in basis.T], 1)
        whole = np.linalg.solve(np.eye(n_terms) - _LEFT_OUT * own, scores[..., None])[..., 0]
        return Scores.of_product(whole - scores, self.to_coefficients)
