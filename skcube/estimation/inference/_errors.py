"""The degrees of freedom of a variance, and the skewness of an estimate, from its units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from ..._kernels import Codes, Flags, Floats, Indices
from ..._records import Scores, dense, indicator
from ..._utils import scaled_rows
from ..fits import MOST_LEVERAGE, StratifiedRegression
from ._rules import Shape
from ._units import Presence, RandomUnits

# Fewer degrees of freedom for a long tail would lengthen only intervals that hold an outlier, and
# cover anyway.
_LEAST_FOR_A_TAIL = 6.0
# It bounds the memory, and changes no result.
_CELLS_AT_ONCE = 2**21


def _power(values: Floats, k: int) -> Floats:
    """For k from 2 to 4. NumPy's own is many times as slow for negative numbers."""
    square = values * values
    return square if k == 2 else square * (values if k == 3 else square)


class Errors(Protocol):
    """What is known of some outputs' variances beside their values."""

    @property
    def df(self) -> Floats:
        """The degrees of freedom of the table, and of Student's interval."""

    @property
    def most_df(self) -> Floats:
        """The most that another rule may take."""

    @property
    def design_df(self) -> Floats:
        """Those that the design gives the rows behind each output, whatever their values."""

    def combined(self, weights: sparse.csr_array, std_error: Floats) -> Errors:
        """The same for linear combinations of outputs that have these errors."""

    def shape(self, outputs: Indices, std_error: Floats) -> Shape:
        """With an entry for every output, of which only those asked for count."""

    def rests_on_a_pair(self) -> Flags:
        """The outputs whose variance may lie mostly in one term of one degree of freedom."""


@dataclass(frozen=True)
class UnitForm:
    """The variance of the random units' totals, as a sum of one term for each stratum.

    It is Σ c e² / (1 - h), where c is 1 - π, and e are the residuals on the strata and the
    ``terms`` that were balanced, of leverage h. It gives a design's variance its shape.
    """

    correction: Floats
    stratum: Codes
    terms: Floats
    shortfall: Floats  # what enlarges the residuals of a calibration beyond their standard error

    @classmethod
    def of(
        cls, units: RandomUnits, terms: Floats, shortfall: Floats | float = 1.0
    ) -> UnitForm | None:
        """From the terms and the shortfall by row. Fewer than two units show nothing."""
        if len(units.prob) < 2:
            return None
        ones = np.ones(len(terms))
        shortfall = units.sum(ones * shortfall) / np.maximum(units.sum(ones), 1)
        return cls(1 - units.prob, units.stratum, units.sum(terms), np.maximum(shortfall, 1.0))

    @cached_property
    def fit(self) -> StratifiedRegression:
        fit = StratifiedRegression(self.terms, self.correction, self.stratum)
        if fit.rank < len(self.stratum) - fit.members.shape[1]:
            return fit
        return StratifiedRegression(self.terms[:, :0], self.correction, self.stratum)

    @cached_property
    def df(self) -> Floats:
        """By stratum."""
        return np.asarray(np.bincount(self.stratum, 1 - self.fit.leverage), np.float64)

    def enlargement(self, unit: Any, leverage: Floats | float) -> Floats:
        """What gives a residual the size of its error, where a statistic follows its unit.

        This is Bell and McCaffrey's (2002) correction, less what the form itself corrects.
        """
        left = np.minimum(self.fit.residual_share[unit], 1)
        factor = np.sqrt(np.maximum(left / (1 - np.minimum(leverage, MOST_LEVERAGE)), 1))
        return np.asarray(np.maximum(factor, self.shortfall[unit]))


@dataclass(frozen=True)
class UnitErrors:
    """The errors of a sample's estimates."""

    df: Floats
    most_df: Floats
    design_df: Floats
    ceilings: tuple[float, float]  # of ``df`` and of the other two, in any combination
    presence: Presence | None = None
    form: UnitForm | None = None
    scores: Scores | None = None  # of the random units, like the next
    leverage: sparse.csr_array | None = None  # how closely the outputs follow each unit
    pool: Indices | None = None  # each output's column of that, if outputs share them

    def combined(self, weights: sparse.csr_array, std_error: Floats) -> UnitErrors:
        parts = np.nan_to_num(np.square(std_error / max(np.nanmax(std_error, initial=0), 1e-300)))
        squares, is_single = weights.multiply(weights).T, (weights != 0).sum(axis=0) == 1
        presence = None if self.presence is None else self.presence.combined(weights)
        limit = np.inf if presence is None else presence.freedom()

        def satterthwaite(df: Floats, ceiling: float) -> Floats:
            """That rule holds if the outputs rest on different units."""
            variance_of_variance = squares.multiply(squares) @ (
                np.square(parts) / np.maximum(df, 1)
            )
            combined = np.full(len(variance_of_variance), float(ceiling))
            np.divide(
                np.square(squares @ parts),
                variance_of_variance,
                out=combined,
                where=variance_of_variance > 0,
            )
            combined = np.round(np.minimum(np.minimum(combined, ceiling), limit), 9)
            return np.asarray(np.where(is_single, (weights != 0).T @ df, combined))

        df, most = map(satterthwaite, (self.df, self.most_df), self.ceilings)
        design = np.minimum(np.full(len(df), self.ceilings[1]), limit)
        scores = None if self.scores is None else self.scores.combined(weights)
        freedom = {"df": df, "most_df": most, "design_df": design, "presence": presence}
        return replace(self, **freedom, scores=scores, leverage=self._followed(weights), pool=None)

    def _followed(self, weights: sparse.csr_array) -> sparse.csr_array | None:
        """A unit's leverage in a combination is its mean in those of the outputs that it is in."""
        if self.leverage is None:
            return None
        used = (weights != 0).astype(np.float64)
        if self.pool is not None:
            used = indicator(self.pool, self.leverage.shape[1]).T @ used
        count = sparse.csr_array((self.leverage != 0).astype(np.float64) @ used)
        count.data = 1 / count.data
        return sparse.csr_array((self.leverage @ used).multiply(count))

    def residuals(self, outputs: Indices) -> tuple[Floats, Floats]:
        """Units by some outputs: the residuals of their scores, and what enlarges each."""
        assert self.form is not None and self.scores is not None
        columns = outputs if self.pool is None else self.pool[outputs]
        leverage = 0.0 if self.leverage is None else dense(self.leverage[:, columns])
        residuals = self.form.fit.residuals(self.scores.columns(outputs))
        return residuals, self.form.enlargement(np.s_[:, None], leverage)

    def _sums(self, outputs: Indices, error: Floats) -> Iterator[tuple[Indices, Floats]]:
        """For some outputs at a time, the sums that ``shape`` names.

        Where the residuals are too many to form, a small domain's are formed only inside it. The
        others are then minus their stratum's mean, which leaves out their tiny fitted slopes.
        """
        form, scores = self.form, self.scores
        assert form is not None and scores is not None
        c, fit, (n_units, n_outputs) = form.correction, form.fit, scores.shape
        factor = c / form.fit.residual_share
        cubed = factor / np.sqrt(form.fit.residual_share)
        by_power = [(factor**2, 4), (cubed * c, 3), (cubed * (2 * c - 1), 3)]
        by_stratum, welch = scaled_rows(factor, fit.members).T, 1 / (form.df + 2)
        is_narrow = np.bincount(scores.entries.indices, minlength=n_outputs)[outputs] < n_units / 4
        is_narrow &= n_units * len(outputs) > _CELLS_AT_ONCE and scores.entries.nnz > 0
        wide, step = outputs[~is_narrow], max(_CELLS_AT_ONCE // n_units, 1)
        for some in np.split(wide, range(step, len(wide), step)) if len(wide) else ():
            plain, enlargement = self.residuals(some)
            plain /= error[some]
            squares, e = factor @ (plain * plain), np.multiply(plain, enlargement, out=plain)
            terms = by_stratum @ (e * e)
            higher = [weight @ _power(e, k) for weight, k in by_power]
            yield some, np.array([squares, terms.sum(axis=0), welch @ np.square(terms), *higher])
        if not len(some := outputs[is_narrow]):
            return
        entries = scores.entries[:, some] @ sparse.diags_array(1 / error[some])
        means, (unit, place) = sparse.csr_array(fit.averaging @ entries), entries.nonzero()
        plain = fit.residuals_at(scores, unit, some[place]) / error[some][place]
        columns = (some if self.pool is None else self.pool[some])[place]
        leverage = 0.0 if self.leverage is None else np.ravel(self.leverage[unit, columns])
        e, stratum = plain * form.enlargement(unit, leverage), form.stratum[unit]
        outside = -np.ravel(means[stratum, place])

        def summed(values: Floats, weight: Floats, k: int) -> Floats:
            inside = weight[unit] * (_power(values, k) - _power(outside, k))
            every = (fit.members.T @ weight) @ (-means).power(k)
            return np.asarray(np.bincount(place, inside, len(some)) + every)

        inside = factor[unit] * (e * e - outside * outside), (stratum, place)
        terms = sparse.diags_array(fit.members.T @ factor) @ means.power(2)
        terms = sparse.csr_array(terms + sparse.csr_array(inside, means.shape))
        first = [summed(plain, factor, 2), terms.sum(axis=0), welch @ terms.power(2)]
        yield some, np.array(first + [summed(e, *each) for each in by_power])

    def shape(self, outputs: Indices, std_error: Floats) -> Shape:
        """The degrees of freedom are the fewest of the design's, Welch's and Pan and Wall's.

        Welch's (1947) are (Σ v)² / Σ (v² / (d + 2)) - 2, for the strata's terms v with d each. Pan
        and Wall's (2002) are 2 v² over the variance of v, which the fourth moments estimate.
        """
        count = len(std_error)
        shape = Shape(np.ones(count), np.array(self.most_df), np.zeros(count), np.zeros(count))
        if self.form is None:
            return shape
        c = self.form.correction
        for some, (plain, second, strata, fourth, covariance, third) in self._sums(
            outputs, std_error
        ):
            # A design may gain more than these residuals show, as by spreading.
            scale = np.maximum(plain, 1.0)
            widening = 1 + np.maximum(second - plain, 0) / scale
            variance_of_variance = (
                c.mean() * (fourth - np.square(second) / len(c)) / np.square(scale)
            )
            of_tail = np.maximum(
                2 * widening**2 / np.maximum(variance_of_variance, 1e-300), _LEAST_FOR_A_TAIL
            )
            # What the form leaves of the variance, as of an imbalance, is known exactly.
            of_strata = np.square(widening * scale) / np.maximum(strata, 1e-300) - 2
            shape.df[some] = np.minimum(
                shape.df[some], np.maximum(np.minimum(of_tail, of_strata), 1)
            )
            to_shift = std_error[some] / scale**1.5 / widening
            shape.widening[some] = widening
            shape.covariance[some], shape.third[some] = covariance * to_shift, third * to_shift
        return shape

    def rests_on_a_pair(self) -> Flags:
        """Two units may agree by chance, so this asks how large their scores are."""
        form, none = self.form, np.zeros(len(self.df), bool)
        if (
            form is None
            or self.scores is None
            or not (pairs := np.bincount(form.stratum) == 2).any()
        ):
            return none
        entries = self.scores.entries
        summing = indicator(form.stratum, len(pairs)).T @ sparse.diags_array(form.correction)
        squares = sparse.csr_array(summing @ entries.multiply(entries))
        largest = np.ravel(dense(squares[np.flatnonzero(pairs)].max(axis=0)))
        return np.asarray((largest > 0.75 * squares.sum(axis=0)) & (self.most_df > 4))
