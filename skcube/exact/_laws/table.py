"""A regression as the tests see it: distinct rows, with no trace of the covariates' units."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import Flags, Floats, Indices
from .lattice import in_steps

# A direction this much shorter than the longest is rounding error.
_COLLINEAR = 1e-9


def distinct_rows(matrix: Floats) -> tuple[Indices, Indices]:
    """Where each distinct row first appears, in order, and which of them each row is."""
    padded = np.ascontiguousarray(np.column_stack([matrix + 0.0, np.zeros(len(matrix))]))
    as_bytes = padded.view(np.dtype((np.void, 8 * padded.shape[1]))).ravel()
    _, first, codes = np.unique(as_bytes, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return first[order], np.argsort(order)[codes]


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span."""
    extent = np.abs(columns).max(axis=0, initial=0.0)
    if not extent.any():
        return np.empty((len(columns), 0))
    scaled = columns[:, extent > 0] / extent[extent > 0]
    left, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return left[:, lengths > _COLLINEAR * lengths[0]]


def independent(columns: Floats, basis: Floats) -> bool:
    """Whether the columns add as many dimensions to an orthonormal basis as they number."""
    if columns.shape[1] > len(columns) - basis.shape[1]:
        return False
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    left = scaled - basis @ (basis.T @ scaled)
    return bool(np.linalg.svd(left, compute_uv=False).min() > _COLLINEAR)


def redundant(columns: Floats, basis: Floats) -> Flags:
    """Which columns add nothing to an orthonormal basis and to the columns after them."""
    found = np.zeros(columns.shape[1], bool)
    for j in reversed(range(len(found))):
        found[j] = not independent(columns[:, [j]], basis)
        if not found[j]:
            left = columns[:, j] - basis @ (basis.T @ columns[:, j])
            left -= basis @ (basis.T @ left)
            basis = np.column_stack([basis, left / np.linalg.norm(left)])
    return found


class Fit(NamedTuple):
    """A maximum of the likelihood, or its limit where an estimate is infinite."""

    coef: Floats
    predictor: Floats
    mean: Floats
    variance: Floats
    log_likelihood: float


@dataclass(frozen=True)
class Table:
    """One entry for each distinct row of covariates."""

    events: Floats
    trials: Floats | None  # None for Poisson counts
    offset: Floats
    nuisance: Floats
    basis: Floats  # orthonormal, with the span of ``nuisance``
    has_constant: bool  # whether that span holds the constant
    term: Floats  # whole numbers where a column lies on a lattice
    unit: Floats  # of each column of ``term``, on the user's scale

    @property
    def on_lattice(self) -> Flags:
        """Which columns of the term hold whole numbers."""
        return np.asarray((self.term == np.rint(self.term)).all(axis=0))

    def take(self, kept: Flags | Indices) -> "Table":
        """Some of the entries."""
        return replace(
            self,
            events=self.events[kept],
            trials=None if self.trials is None else self.trials[kept],
            offset=self.offset[kept],
            nuisance=self.nuisance[kept],
            basis=orthonormal(self.nuisance[kept]),
            term=self.term[kept],
        )

    def log_weight(self, entry: Indices | int, count: Indices, predictor: Floats) -> Floats:
        """The log probability of a count in an entry, but for a constant of that entry."""
        weight = count * predictor[entry] - special.gammaln(count + 1)
        if self.trials is not None:
            weight -= special.gammaln(self.trials[entry] - count + 1)
        return np.asarray(weight)

    def _at(self, coef: Floats, predictor: Floats) -> Fit:
        if self.trials is None:
            mean = np.exp(np.minimum(predictor, 300))
            return Fit(coef, predictor, mean, mean, float(self.events @ predictor - mean.sum()))
        mean = self.trials * special.expit(predictor)
        fit = self.events @ special.log_expit(predictor)
        fit += (self.trials - self.events) @ special.log_expit(-predictor)
        return Fit(coef, predictor, mean, mean * special.expit(-predictor), float(fit))

    def fit(self, basis: Floats, shift: Floats | float = 0.0) -> Fit:
        """Fit on an orthonormal basis, with ``shift`` added to the offset.

        The cube needs the fitted sums to match the observed ones, also under separation and far
        from the estimate. statsmodels' iterations can diverge there, as they never shorten a step.
        """
        offset, smoothed = self.offset + shift, self.events + 0.5
        if self.trials is not None:
            smoothed = smoothed / (self.trials - self.events + 0.5)
        coef = basis.T @ (np.log(smoothed) - offset)
        fit = self._at(coef, offset + basis @ coef)
        for _ in range(500 if len(coef) else 0):
            score = basis.T @ (self.events - fit.mean)
            information = basis.T @ (basis * fit.variance[:, None])
            ridge = 1e-15 * np.trace(information) + 1e-12 * np.abs(score).max() + 1e-100
            step = np.linalg.solve(information + ridge * np.eye(len(coef)), score)
            gain, slack = score @ step, 1e-13 * (1 + abs(fit.log_likelihood))
            for _ in range(80):
                trial = self._at(fit.coef + step, fit.predictor + basis @ step)
                if trial.log_likelihood >= fit.log_likelihood - slack:
                    fit = trial
                    break
                step /= 2
            if gain < 1e-12:
                break
        return fit

    def residual_term(self, variance: Floats) -> Floats:
        """What the weighted regression on the nuisance columns leaves of the term."""
        root = np.sqrt(variance)[:, None]
        slopes = np.linalg.lstsq(self.basis * root, self.term * root, rcond=1e-12)[0]
        return np.asarray(self.term - self.basis @ slopes)


def _centred(columns: Floats) -> Floats:
    # The median is a value of the column, so a lattice stays one and indicators stay sparse.
    return np.asarray(columns - np.quantile(columns, 0.5, axis=0, method="lower"))


def tabulate(
    events: Floats, trials: Floats | None, offset: Floats, nuisance: Floats, term: Floats
) -> Table:
    """Merge the rows that the model can't tell apart."""
    keys = [nuisance, term] if trials is None else [nuisance, term, offset]
    first, entry = distinct_rows(np.column_stack(keys))
    if trials is None:
        merged = np.full(len(first), -np.inf)
        np.logaddexp.at(merged, entry, offset)
    else:
        merged, trials = offset[first], np.asarray(np.bincount(entry, trials), float)
    nuisance, term, ones = nuisance[first], term[first], np.ones((len(first), 1))
    constant = (np.ptp(nuisance, axis=0) == 0) & (nuisance[0] != 0)
    has_constant = bool(constant.any()) or not independent(ones, orthonormal(nuisance))
    if has_constant:
        nuisance, term = np.column_stack([ones, _centred(nuisance[:, ~constant])]), _centred(term)
    events = np.asarray(np.bincount(entry, events), float)
    nuisance = in_steps(nuisance)[0]
    basis = orthonormal(nuisance)
    return Table(events, trials, merged, nuisance, basis, has_constant, *in_steps(term))
