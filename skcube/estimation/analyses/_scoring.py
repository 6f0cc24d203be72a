"""Weighted generalized linear models by Fisher scoring, with statsmodels' families and links.

statsmodels' own fit takes a singular value decomposition in every step, and reports separated data
as converged. Replicates also need a fit that starts from the last one.
"""

from __future__ import annotations

import copy
import inspect
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed
from ..._frame.formulas import ModelMatrix
from ..._kernels import Flags, Floats
from ..._kernels.cube import whitening_matrix
from ..._utils import Matrix, as_array, check_choice, gram_of

_FAMILIES = {
    "gaussian": "Gaussian",
    "binomial": "Binomial",
    "quasibinomial": "Binomial",
    "poisson": "Poisson",
    "quasipoisson": "Poisson",
    "gamma": "Gamma",
    "inversegaussian": "InverseGaussian",
}
# It guards against a fit that never converges, as with separated data.
_MOST_STEPS = 200
# A step's time grows as the cube of the coefficients.
_MOST_TERMS = 1500


class NoFit(ValueError):
    """The coefficients have no finite, or no single, value."""


def read_family(family: Any) -> Any:
    """A statsmodels family, from itself, its class or its name."""
    from statsmodels.genmod import families

    if isinstance(family, str):
        name = family.lower().replace("_", "").replace("-", "").replace(".", "")
        check_choice("family", name, _FAMILIES)
        family = getattr(families, _FAMILIES[name])
    if inspect.isclass(family) and issubclass(family, families.Family):
        family = family()
    if not isinstance(family, families.Family):
        raise TypeError(
            f"family must be a name such as 'binomial', or a statsmodels family, not {family!r}."
        )
    # A statsmodels fit leaves its numbers of trials in the family.
    family = copy.copy(family)
    if isinstance(family, families.Binomial):
        family.n = 1
    return family


def is_of(family_or_link: object, name: str) -> bool:
    """Whether a family or a link is statsmodels' of this name, under either of its spellings."""
    return type(family_or_link).__name__.lower() == name


class Fit(NamedTuple):
    """A solution, in the whitened terms."""

    coordinates: Floats
    residuals: Floats  # by row: what multiplies its terms in the equations, with its weight
    curvature: Floats  # by row: its weight in the information
    information: Floats


def _centred(values: Matrix, share: Floats) -> tuple[Matrix, Floats, Flags]:
    """The terms, of which those that are seldom 0 are centred; the matrix that did it; and which.

    Centring keeps a year, or its square, from looking like the constant.
    """
    (n_rows, n_terms), mapping = values.shape, np.eye(values.shape[1])
    is_full = np.ones(n_terms, bool)
    if isinstance(values, np.ndarray):
        values = np.array(values, order="F")
    else:
        is_full = 2 * np.bincount(values.indices, minlength=n_terms) > n_rows
    if (as_array(values[:, [0]]) == 1).all():
        mapping[0, 1:] = -(share @ values * is_full)[1:]
        if isinstance(values, np.ndarray):
            values[:, 1:] += mapping[0, 1:]
        else:
            values = values @ sparse.csr_array(mapping)
    return values, mapping, is_full


@dataclass(frozen=True)
class Equations:
    """The estimating equations of a model, for any weights."""

    family: Any
    basis: Matrix  # rows by whitened terms
    to_coefficients: Floats
    spread: Floats  # of each term
    names: pd.Index
    y: Floats
    offset: Floats | float
    # If y is a rate, it is its count that has the family's variance. The weights include this.
    exposure: Floats | float = 1.0

    @classmethod
    def of(
        cls, family: Any, terms: ModelMatrix, y: Floats, offset: Floats | float, weight: Floats
    ) -> Equations:
        if len(terms.columns) > _MOST_TERMS:
            raise ValueError(
                f"The model has {len(terms.columns):,} coefficients, and the limit is "
                f"{_MOST_TERMS:,}. Merge levels, or estimate each level on its own with by=."
            )
        share = np.abs(weight) / np.abs(weight).sum()
        values, mapping, is_full = _centred(terms.values, share)
        gram = gram_of(values, share)
        varies = np.diag(gram) > 1e-24 * np.square(mapping[0])
        whitening = whitening_matrix(gram * varies * varies[:, None])
        if len(aliased := terms.columns[np.flatnonzero(~whitening.any(axis=1))]):
            raise NoFit(
                f"The term {listed(aliased)} follows from the others in these rows, or is 0 in all "
                "of them, so it has no coefficient. Leave it out, or merge levels."
            )
        spread = np.sqrt(np.diag(gram))
        if is_full.all():
            basis = (whitening.T @ values.T).T
        else:
            # The other terms are only rescaled, and so stay sparse.
            whitening, full = np.diag(1 / spread), np.ix_(is_full, is_full)
            whitening[full] = whitening_matrix(gram[full])
            basis = values @ sparse.csr_array(whitening)
        return cls(family, basis, mapping @ whitening, spread, terms.columns, y, offset)

    def _linearized(self, eta: Floats, mean: Floats, weight: Floats) -> tuple[Floats, Floats]:
        slope = self.family.link.inverse_deriv(eta)
        if is_of(self.family, "binomial"):
            # Far in a tail, statsmodels' slope overflows.
            slope = np.where(np.isnan(slope), 0.0, slope)
        factor = weight * slope / (self.family.variance(mean * self.exposure) / self.exposure)
        return factor * (self.y - mean), factor * slope

    def _information(self, curvature: Floats) -> Floats:
        return gram_of(self.basis, curvature)

    def _at(self, coordinates: Floats, weight: Floats) -> tuple[Floats, Floats, float]:
        """The linear predictor, the mean and the deviance, which is NaN for an impossible mean."""
        eta = self.basis @ coordinates + self.offset
        mean = self.family.link.inverse(eta)
        if self._is_outside(mean):
            return eta, mean, np.nan
        size = self.exposure
        return eta, mean, float(self.family.deviance(self.y * size, mean * size, weight / size))

    def _is_outside(self, mean: Floats) -> bool:
        too_low = not is_of(self.family, "gaussian") and mean.min() < 0
        return bool(too_low or (is_of(self.family, "binomial") and mean.max() > 1))

    def _start(self, weight: Floats) -> tuple[Floats, float]:
        """Coordinates at which the means are possible, and the size of the linear predictor."""
        link, share = self.family.link, np.abs(weight)
        mean = self.family.starting_mu(self.y)
        usual = np.full(len(mean), share @ mean / share.sum())
        for guess in (mean, usual):
            eta = link(guess)
            residuals, curvature = self._linearized(eta, guess, share)
            target = (curvature * (eta - self.offset) + residuals * (guess is mean)) @ self.basis
            if np.isfinite(target).all():
                start = np.linalg.lstsq(self._information(curvature), target, rcond=None)[0]
                if np.isfinite(self._at(start, weight)[2]):
                    return start, float(np.abs(eta).max())
        raise _no_convergence()

    def solve(self, weight: Floats, start: Floats | None = None) -> Fit:
        """The coordinates at which the weighted equations hold."""
        with np.errstate(all="ignore"):
            if is_of(self.family, "gaussian") and is_of(self.family.link, "identity"):
                return self._least_squares(weight)
            coordinates, size = self._start(weight) if start is None else (start, 0.0)
            eta, mean, deviance = self._at(coordinates, weight)
            size, first = max(size, np.abs(eta).max()), abs(deviance)
            for _ in range(_MOST_STEPS):
                residuals, curvature = self._linearized(eta, mean, weight)
                information = self._information(curvature)
                try:
                    step = self._step(information, residuals @ self.basis)
                except NoFit as error:
                    raise self._at_edge(eta) or error from None
                move = np.abs(self.basis @ step)[weight != 0].max()
                if move <= 1e-9 * size:
                    return Fit(coordinates + step, residuals, curvature, information)
                for length in 0.5 ** np.arange(40):
                    eta, mean, tried = self._at(coordinates + length * step, weight)
                    # Negative weights leave the deviance no least value.
                    if tried <= deviance + 1e-12 * first or (
                        weight.min() < 0 and np.isfinite(tried)
                    ):
                        break
                else:
                    break
                if length * move > 0.01 * min(size, 1) and abs(deviance - tried) < 1e-11 * first:
                    raise self._at_edge(eta) or self._separated(step)
                coordinates, deviance = coordinates + length * step, tried
            eta, mean, _ = self._at(coordinates, weight)
            # Under complete separation the deviance falls to 0, and rounding ends the search.
            is_certain = is_of(self.family, "binomial") and (mean * (1 - mean)).min() < 1e-12
            failure = self._separated(coordinates) if is_certain else _no_convergence()
            raise self._at_edge(eta) or failure

    def _at_edge(self, eta: Floats) -> NoFit | None:
        """The error for a fit that has run into the means that the family can't have."""
        margin = 1e-3 * np.abs(eta).max()
        beyond = np.array([eta.min() - margin, eta.max() + margin])
        return _no_convergence() if self._is_outside(self.family.link.inverse(beyond)) else None

    def _step(self, information: Floats, score: Floats) -> Floats:
        if not (np.isfinite(information).all() and np.isfinite(score).all()):
            raise _no_convergence()
        values, axes = np.linalg.eigh(information)
        if np.abs(values).min() <= 1e-14 * np.abs(values).max():
            raise self._separated(axes[:, np.abs(values).argmin()])
        return np.asarray(axes @ (score @ axes / values))

    def _least_squares(self, weight: Floats) -> Fit:
        information, y = self._information(weight), self.y - self.offset
        coordinates = self._step(information, (weight * y) @ self.basis)
        return Fit(coordinates, weight * (y - self.basis @ coordinates), weight, information)

    def _separated(self, direction: Floats) -> NoFit:
        moves = np.abs(self.to_coefficients @ direction) * self.spread
        is_slope = self.names != "Intercept"
        if (moves * is_slope).max() > 1e-3 * moves.max():
            moves *= is_slope
        return NoFit(
            f"The data are separated: the coefficient of "
            f"{listed(self.names[moves > 0.2 * moves.max()])} grows without end, since the outcome "
            "is all 0, or all 1, on one side of it. Merge levels, or leave the term out."
        )


def _no_convergence() -> NoFit:
    return NoFit(
        "The fit did not converge. The link may lead to means that the family can't have, as the "
        "log link of a binomial does near 1. Use the family's usual link, or fewer terms."
    )
