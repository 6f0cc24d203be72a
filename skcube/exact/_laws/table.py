"""A regression as the tests see it: distinct rows, with no trace of the covariates' units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ..._kernels import Codes, Flags, Floats, Indices
from ..._utils import FEW_LEVELS, Matrix, Regressors, as_array, check_memory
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


def span(level: Codes | None, columns: Floats) -> Regressors:
    """An orthonormal basis of the columns and of the indicators of any levels."""
    if level is None:
        return Regressors.of(orthonormal(columns))
    _, place, sizes = np.unique(level, return_inverse=True, return_counts=True)
    levels = sparse.csr_array(
        (sizes[place] ** -0.5, place, np.arange(len(level) + 1)), (len(level), len(sizes))
    )
    within = Regressors(levels, columns).centred(np.ones(len(level)), columns)
    varies = np.linalg.norm(within, axis=0) > _COLLINEAR * np.linalg.norm(columns, axis=0)
    return Regressors(levels, orthonormal(within[:, varies]))


def beside(basis: Regressors, columns: Floats) -> Regressors:
    """An orthonormal basis with more columns, which are orthonormal too."""
    return basis._replace(rest=np.column_stack([basis.rest, columns]))


def _left_by(basis: Regressors, columns: Floats) -> Floats:
    return columns - basis.times(basis.sums(columns))


def independent(columns: Floats, basis: Regressors) -> bool:
    """Whether the columns add as many dimensions to an orthonormal basis as they number."""
    if columns.shape[1] > len(columns) - basis.n_terms:
        return False
    scaled = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
    return bool(np.linalg.svd(_left_by(basis, scaled), compute_uv=False).min() > _COLLINEAR)


def redundant(columns: Floats, basis: Regressors) -> Flags:
    """Which columns add nothing to an orthonormal basis and to the columns after them."""
    is_level = np.zeros(columns.shape[1], bool)
    for j in reversed(range(len(is_level))):
        is_level[j] = not independent(columns[:, [j]], basis)
        if not is_level[j]:
            left = _left_by(basis, _left_by(basis, columns[:, j]))
            basis = beside(basis, left / np.linalg.norm(left))
    return is_level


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
    basis: Regressors  # orthonormal, with the span of ``nuisance`` and ``level``
    has_constant: bool  # whether that span holds the constant
    term: Floats  # whole numbers where a column lies on a lattice
    unit: Floats  # of each column of ``term``, on the user's scale
    level: Codes | None = None  # in a nuisance category of many levels, such as matched sets

    @property
    def on_lattice(self) -> Flags:
        """Which columns of the term hold whole numbers."""
        return np.asarray((self.term == np.rint(self.term)).all(axis=0))

    def configurations(self) -> tuple[Indices, Indices]:
        """``distinct_rows`` of the nuisance covariates."""
        return distinct_rows(
            self.nuisance if self.level is None else np.column_stack([self.level, self.nuisance])
        )

    def all_nuisance(self) -> Floats:
        """The nuisance columns, with the indicators of the levels."""
        if self.level is None:
            return self.nuisance
        return np.column_stack([self.nuisance, as_array(self.basis.levels)[:, 1:] != 0])

    def take(self, kept: Flags | Indices) -> "Table":
        """Some of the entries."""
        level = None if self.level is None else self.level[kept]
        return replace(
            self,
            events=self.events[kept],
            trials=None if self.trials is None else self.trials[kept],
            offset=self.offset[kept],
            nuisance=self.nuisance[kept],
            basis=span(level, self.nuisance[kept]),
            level=level,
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

    def fit(self, basis: Regressors, shift: Floats | float = 0.0) -> Fit:
        """Fit on an orthonormal basis, with ``shift`` added to the offset.

        The cube needs the fitted sums to match the observed ones, also under separation and far
        from the estimate. statsmodels' iterations can diverge there, as they never shorten a step.
        """
        offset, smoothed = self.offset + shift, self.events + 0.5
        if self.trials is not None:
            smoothed = smoothed / (self.trials - self.events + 0.5)
        coef = basis.sums(np.log(smoothed) - offset)
        fit = self._at(coef, offset + basis.times(coef))
        leverage = basis.squared_lengths()
        for _ in range(500 if len(coef) else 0):
            score = basis.sums(self.events - fit.mean)
            ridge = 1e-15 * (fit.variance @ leverage) + 1e-12 * np.abs(score).max() + 1e-100
            step = basis.solve(fit.variance, score, ridge)
            gain, slack = score @ step, 1e-13 * (1 + abs(fit.log_likelihood))
            for _ in range(80):
                trial = self._at(fit.coef + step, fit.predictor + basis.times(step))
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
        rest, term = (
            self.basis.centred(variance, matrix) for matrix in (self.basis.rest, self.term)
        )
        return np.asarray(term - rest @ np.linalg.lstsq(rest * root, term * root, rcond=1e-12)[0])


def _centred(columns: Floats) -> Floats:
    # The median is a value of the column, so a lattice stays one and indicators stay sparse.
    return np.asarray(columns - np.quantile(columns, 0.5, axis=0, method="lower"))


def _as_levels(nuisance: Any, categories: Sequence[Sequence[int]]) -> tuple[Codes | None, Floats]:
    """The codes of the largest category that has many levels, and all the other columns.

    Each of ``categories`` lists the columns of one term. Its first level may be left to a constant.
    """
    for category in sorted(categories, key=len, reverse=True):
        if len(category) <= FEW_LEVELS:
            break
        indicators = sparse.csc_array(nuisance[:, category])
        count = np.bincount(indicators.indices, minlength=nuisance.shape[0])
        if (indicators.data == 1).all() and count.max() == 1:
            rest = as_array(nuisance[:, np.setdiff1d(np.arange(nuisance.shape[1]), category)])
            if count.all() or ((np.ptp(rest, axis=0) == 0) & (rest[0] != 0)).any():
                return (indicators @ np.arange(1.0, len(category) + 1)).astype(np.int32), rest
    what = f"A model of {nuisance.shape[1]:,} terms on {nuisance.shape[0]:,} rows"
    check_memory(
        32.0 * nuisance.shape[0] * nuisance.shape[1],
        what,
        "Leave out a category, or group its levels.",
    )
    return None, as_array(nuisance)


def tabulate(
    events: Floats,
    trials: Floats | None,
    offset: Floats,
    nuisance: Matrix,
    term: Floats,
    categories: Sequence[Sequence[int]] = (),
) -> Table:
    """Merge the rows that the model can't tell apart."""
    level, nuisance = _as_levels(nuisance, categories)
    keys = [nuisance, term] if trials is None else [nuisance, term, offset]
    first, entry = distinct_rows(np.column_stack(keys if level is None else [level, *keys]))
    if trials is None:
        merged = np.full(len(first), -np.inf)
        np.logaddexp.at(merged, entry, offset)
    else:
        merged, trials = offset[first], np.asarray(np.bincount(entry, trials), float)
    nuisance, term, ones = nuisance[first], term[first], np.ones((len(first), 1))
    level = None if level is None else level[first]
    constant = (np.ptp(nuisance, axis=0) == 0) & (nuisance[0] != 0)
    has_constant = bool(constant.any()) or not independent(ones, span(level, nuisance))
    if has_constant:
        nuisance, term = np.column_stack([ones, _centred(nuisance[:, ~constant])]), _centred(term)
    events = np.asarray(np.bincount(entry, events), float)
    nuisance = in_steps(nuisance)[0]
    basis = span(level, nuisance)
    return Table(events, trials, merged, nuisance, basis, has_constant, *in_steps(term), level)
