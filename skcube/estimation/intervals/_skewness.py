"""Intervals that allow for a long tail, and for a few units that hold much of a domain.

A sample that lacks the large values has both too low an estimate and too small a standard error.
The correction for that is Kott and Liu's (2009). The fourth moments say how uncertain the variance
is, and so give Satterthwaite's degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from ..._kernels import Codes, Flags, Floats, Indices
from ..._records import Scores, dense, indicator
from .._least_squares import StratifiedRegression
from ._limits import Results
from ._units import RandomUnits

# An interval that would be longer by less than this stays symmetric, as other software gives it.
_WORTH_IT = 1.05
# Fewer degrees of freedom would lengthen only intervals that hold an outlier, and cover anyway.
_LEAST_FREEDOM = 6.0
# The residuals of an output are all formed if it has values in this share of the units.
_WIDE = 1 / 4
_CELLS_AT_ONCE = 2**21
# With fewer units than this, a third moment is only noise.
FEWEST_FOR_MOMENTS = 6


class Skewed(NamedTuple):
    """The estimate + δ ± sqrt(t² v + δ²), with δ = t² covariance / 2 + (1 - t²) third / 6."""

    outputs: Indices
    std_error: Floats  # the root of v
    df: Floats
    covariance: Floats  # of the estimate with v, over v
    third: Floats  # the estimate's third central moment, over v

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        t = -special.stdtrit(self.df, alpha / 2)
        # The shift is an expansion, which fails at the quantiles of very few degrees of freedom.
        square = special.stdtrit(np.maximum(self.df, FEWEST_FOR_MOMENTS - 2), alpha / 2) ** 2
        shift = square * self.covariance / 2 + (1 - square) * self.third / 6
        centre, reach = (low + high) / 2 + shift, np.hypot(t * self.std_error, shift)
        lower, upper = np.minimum(centre - reach, low), np.maximum(centre + reach, high)
        longer = upper - lower > _WORTH_IT * (high - low)
        return np.where(longer, lower, low), np.where(longer, upper, high)


class _Part(NamedTuple):
    """The residuals of some outputs: as a matrix, or as a list of entries."""

    residual: Floats
    share: Floats | float  # of the output's denominator that the unit holds
    unit: Any  # takes values by unit to the residuals' shape
    output: Any  # likewise, values by output
    outputs: Indices
    total: Callable[[Floats], Floats]  # sums by output


def _parts(fit: StratifiedRegression, tails: Tails, outputs: Indices) -> Iterator[_Part]:
    """The residuals that matter, in time linear in the entries.

    Outside a small domain its residuals are tiny, and their higher powers are left out.
    """
    scores, shares = tails.scores, tails.shares
    n_units, n_outputs = scores.shape
    pool = np.arange(n_outputs) if tails.pool is None else tails.pool
    counts = np.bincount(scores.entries.indices, minlength=n_outputs)[outputs]
    is_wide = (counts >= _WIDE * n_units) | (n_units * len(outputs) <= _CELLS_AT_ONCE // 16)
    is_wide |= not scores.entries.nnz
    wide, narrow, step = outputs[is_wide], outputs[~is_wide], max(_CELLS_AT_ONCE // n_units, 1)
    for start in range(0, len(wide), step):
        some = wide[start : start + step]
        share = 0.0 if shares is None else dense(shares[:, pool[some]])
        residual = fit.residuals(scores.columns(some))
        yield _Part(residual, share, np.s_[:, None], some, some, lambda values: values.sum(axis=0))
    if len(narrow):
        entries = sparse.coo_array(scores.entries[:, narrow])
        unit, place = entries.row, entries.col
        residual = fit.residuals_at(scores, unit, narrow[place])
        share = (
            0.0 if shares is None or not len(unit) else np.ravel(shares[unit, pool[narrow[place]]])
        )

        def total(values: Floats) -> Floats:
            return np.asarray(np.bincount(place, values, len(narrow)), np.float64)

        yield _Part(residual, share, unit, narrow[place], narrow, total)


@dataclass(frozen=True)
class Tails:
    """The scores of the units that were drawn at random, and the design's terms."""

    prob: Floats
    stratum: Codes
    terms: Floats
    scores: Scores
    shares: sparse.csr_array | None  # each unit's part in each output's denominator, if it has one
    is_clustered: bool
    hidden: Scores | None = None  # what a model has taken from each unit's score, by following it
    pool: Indices | None = None  # each output's column of ``shares``, if outputs share them

    @classmethod
    def of(
        cls,
        units: RandomUnits,
        terms: Floats,
        scores: Scores,
        shares: sparse.csr_array | None,
        pool: Indices | None = None,
    ) -> Tails | None:
        """From the same by row. A few units show no tail."""
        if len(units.prob) < FEWEST_FOR_MOMENTS:
            return None
        shares = None if shares is None else units.sum(shares)
        sums = units.sum(terms), units.sum(scores), shares
        return cls(units.prob, units.stratum, *sums, units.unit is not None, pool=pool)

    def combined(self, weights: sparse.csr_array) -> Tails:
        """The same for linear combinations of the outputs."""
        shares = self.shares
        if shares is not None:
            used = (weights != 0).astype(np.float64)
            if self.pool is not None:
                used = indicator(self.pool, shares.shape[1]).T @ used
            count = sparse.csr_array((shares != 0).astype(np.float64) @ used)
            count.data = 1 / count.data
            sums, squares = shares @ used, (shares.multiply(shares) @ used).sum(axis=0)
            are_paired = sums.multiply(sums).sum(axis=0) > (1 - 1e-9) * squares * used.sum(axis=0)
            shares = sparse.csr_array(sums.multiply(count))
            # As in the jackknife, a cluster's pull counts twice in a comparison of clustered means,
            # unless they are means of the same rows.
            twice = ~are_paired & self.is_clustered
            shares.data *= 1 + np.ravel(twice)[shares.indices]
        hidden = None if self.hidden is None else self.hidden.combined(weights)
        return replace(
            self, scores=self.scores.combined(weights), shares=shares, hidden=hidden, pool=None
        )

    def limits(self, outputs: Indices, results: Results, shifted: Flags | bool = True) -> Skewed:
        """The rule for some ``outputs``, from the residuals of their scores on the terms.

        A model's coefficients are never shifted: the link, or the other terms, undo their skew.
        """
        _, error, df = results
        c = 1 - self.prob
        fit = StratifiedRegression(self.terms, c, self.stratum)
        if fit.rank >= len(c) - fit.members.shape[1]:
            fit = StratifiedRegression(np.empty((len(c), 0)), c, self.stratum)
        left = np.where(fit.leverage < 1 - 1e-8, 1 - fit.leverage, np.inf)
        sums = np.zeros((5, len(error)))
        for part in _parts(fit, self, outputs):
            own, usual = c[part.unit], left[part.unit]
            e = part.residual / error[part.output] / np.sqrt(usual)
            plain = own * e * e
            # A unit that holds much of a mean pulls it to itself, which hides its own residual.
            e = e * np.sqrt(np.maximum(np.minimum(usual, 1) / np.maximum(1 - part.share, 0.1), 1))
            if self.hidden is not None:
                e += self.hidden.columns(part.outputs) / error[part.outputs]
            u = own * e * e
            powers = plain, u, u * u, u * e * own, u * e * (2 * own - 1)
            sums[:, part.outputs] = [part.total(values) for values in powers]
        plain, second, fourth, covariance, third = sums[:, outputs]
        # A design may gain more than these residuals show, as by spreading. They keep their shape.
        scale = np.maximum(plain, 1.0)
        variance = 1 + (second - plain) / scale
        unsteady = c.mean() * (fourth - np.square(second) / len(c)) / np.square(scale)
        freedom = 2 * np.square(variance) / np.maximum(unsteady, 1e-300)
        to_shift = error[outputs] / scale**1.5 / variance * (shifted & (self.hidden is None))
        return Skewed(
            outputs,
            error[outputs] * np.sqrt(variance),
            np.clip(np.maximum(freedom, _LEAST_FREEDOM), None, np.maximum(df[outputs], 1.0)),
            covariance * to_shift,
            third * to_shift,
        )
