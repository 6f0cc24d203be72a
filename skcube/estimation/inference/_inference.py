"""The one way from estimates and their errors to limits, p-values and contrasts."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special

from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._utils import check_fraction, warn
from .._covariance import Covariance
from ._binomial import KornGraubard, Newcombe, Shares
from ._errors import Errors, UnitErrors
from ._roots import crossing
from ._rules import KottLiu, Rule, Student, ZouDonner
from ._support import ROUNDING, Support

# The normal deviate of the least p-value that a rule other than Student's is inverted for: 1e-100.
_FARTHEST = 21.3


class _Parts(NamedTuple):
    """Contrasts as combinations of the outputs that were first estimated."""

    base: Inference
    weights: sparse.csc_array


@dataclass(frozen=True)
class Inference:
    """Estimates, with all that is known of their errors. It knows no design and no statistic.

    An *output* is one estimate. Each has one rule: one of the ``special`` ones, or else Korn and
    Graubard's for a share, Newcombe's for a contrast of shares, Zou and Donner's for a contrast of
    outputs with special rules, and Kott and Liu's for the rest.
    """

    estimate: Floats
    variance: Floats
    covariance: Covariance = field(repr=False)
    errors: Errors = field(repr=False)
    support: Support = field(repr=False)
    is_symmetric: bool  # whether all but the special rules give way to Student's
    special: tuple[tuple[Flags, Rule], ...] = field(default=(), repr=False)
    parts: _Parts | None = field(default=None, repr=False)

    @classmethod
    def of_student(cls, estimate: Floats, std_error: Floats, df: Floats) -> Inference:
        """Symmetric intervals, for estimates whose covariances are not known."""
        count, errors = len(estimate), UnitErrors(df, df, df, (np.inf, np.inf))
        covariance, support = Covariance.of(count).without(), Support.of_any_number(count)
        return cls(estimate, np.square(std_error), covariance, errors, support, True)

    @cached_property
    def _magnitude(self) -> Floats:
        size = np.nan_to_num(np.abs(self.estimate) + np.sqrt(np.abs(self.variance)))
        return np.asarray(size + np.nan_to_num(self.support.magnitude))

    @property
    def rounding(self) -> Floats:
        """How much of an estimate may be rounding error."""
        return ROUNDING * self._magnitude

    @cached_property
    def error(self) -> Floats:
        """The root of the variance, which is 0 if it is only rounding error."""
        error = np.sqrt(np.abs(self.variance))
        error = np.where(self.variance < 0, -error, error)
        error[np.abs(error) <= self.rounding] = 0.0
        return np.where((error < 0) | np.isnan(self.estimate), np.nan, error)

    @cached_property
    def is_blind(self) -> Flags:
        """The outputs whose error is 0 only because the sample shows no variation."""
        return np.asarray((self.error == 0) & self.support.is_flat & (not self.is_symmetric))

    @property
    def std_error(self) -> Floats:
        return np.where(self.is_blind, np.nan, self.error)

    def shares(self) -> Shares:
        """The shares that each of these contrasts combines."""
        assert self.parts is not None
        base, weights = self.parts
        of_parts = base.support, base.error, base.errors.design_df
        return Shares.of(*of_parts, weights, np.square(self.error), self.errors.design_df)

    def kott_liu(self, outputs: Flags) -> KottLiu:
        """That rule, for some outputs."""
        shape = self.errors.shape(np.flatnonzero(outputs & (self.error > 0)), self.error)
        return KottLiu(Student(self.error, self.errors.most_df), shape)

    @cached_property
    def _rules(self) -> tuple[Indices, list[Rule]]:
        """Each output's place among the rules, and those."""
        choice = np.full(len(self.estimate), -1)
        rules: list[Rule] = []

        def add(outputs: Flags, make: Any) -> None:
            if (outputs := outputs & (choice < 0)).any():
                choice[outputs] = len(rules)
                rules.append(make(outputs))

        for outputs, rule in self.special:
            add(outputs, lambda _, rule=rule: rule)
        if self.is_symmetric:
            add(choice < 0, lambda _: Student(self.error, self.errors.df))
        student = Student(self.error, self.errors.design_df)
        add(self.support.step > 0, lambda _: KornGraubard(student, self.support))
        if self.parts is not None:
            base, weights = self.parts
            if base.special:
                parts = weights, np.square(self.error), self.errors.df
                add(choice < 0, lambda _: ZouDonner(base.reach, base.error, *parts))
            n_amounts = abs(weights).T @ np.isnan(base.support.step)
            add(n_amounts == 0, lambda _: Newcombe(self.shares()))
        add(choice < 0, self.kott_liu)
        return choice, rules

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        """As a rule's, with room for unseen events, and within what the outputs can be."""
        (choice, rules), reach = self._rules, np.full(len(outputs), np.nan)
        is_known = ~np.isnan(self.std_error[outputs])
        end = self.support.ends[(side > 0) * 1, outputs]
        distance = np.maximum(side * (end - self.estimate[outputs]), 0.0)
        for place, rule in enumerate(rules):
            if not (some := is_known & (choice[outputs] == place)).any():
                continue
            asked = outputs[some], tail[some], side[some]
            reach[some] = rule.reach(*asked)
            if not (self.is_symmetric or isinstance(rule, Rescaled | ZouDonner)):
                unseen = self.support.unseen(*asked, distance[some], isinstance(rule, Newcombe))
                if isinstance(rule, KottLiu):
                    one_more = self.support.one_more(*asked, np.square(self.error[asked[0]]))
                    unseen = np.maximum(unseen, one_more)
                reach[some] = np.minimum(np.maximum(reach[some], unseen), distance[some])
        return reach

    def interval(self, alpha: float, alternative: str = "two-sided") -> tuple[Floats, Floats]:
        """The limits. A one-sided interval is open as far as the output can go."""
        alpha, count = check_fraction("alpha", alpha, strict=True), len(self.estimate)
        tail = alpha / 2 if alternative == "two-sided" else alpha
        # A one-sided limit below a confidence of a half lies on the other side of the estimate.
        side = np.repeat([-1.0, 1.0], count) * (1 if tail <= 0.5 else -1)
        outputs = np.tile(np.arange(count), 2)
        reach = self.reach(outputs, np.full(2 * count, min(tail, 1 - tail)), side)
        # A quantity that the design has fixed is still known only to the last few digits.
        reach = np.maximum(reach, (self.rounding * (self.variance != 0))[outputs])
        limits = (self.estimate[outputs] + side * reach).reshape(2, -1)
        if not self.is_symmetric:
            # Adding a distance to an end must not pass that end by rounding.
            low, high = self.support.ends
            limits = np.clip(limits, np.fmin(low, self.estimate), np.fmax(high, self.estimate))
        if alternative != "two-sided":
            k = int(alternative == "greater")
            end = (-np.inf, np.inf)[k] if self.is_symmetric else self.support.ends[k]
            end = (np.minimum, np.maximum)[k](end, self.estimate)
            limits[k] = np.where(np.isnan(limits[k]), np.nan, end)
        return limits[0] + 0.0, limits[1] + 0.0

    def pvalue(self, null: float = 0.0, alternative: str = "two-sided") -> Floats:
        """The least alpha at which the interval leaves out ``null``."""
        gap = self.estimate - null
        side, distance = -np.sign(gap), np.abs(gap)
        tail = np.where(np.isnan(self.std_error), np.nan, 0.0)
        choice, rules = self._rules
        is_student = np.array([isinstance(rule, Student) for rule in rules])[choice]
        some = np.flatnonzero(is_student & (self.error > 0))
        df = np.maximum(self.errors.df[some], 1)
        tail[some] = special.stdtr(df, -distance[some] / self.error[some])
        some = np.flatnonzero(~is_student & (tail == 0) & (distance > 0))

        def excess(z: Floats, which: Indices) -> Floats:
            outputs = some[which]
            reach = self.reach(outputs, special.ndtr(-z), side[outputs])
            # A limit that only touches the null holds it.
            return np.asarray(0.5 + 1e-14 - distance[outputs] / (reach + distance[outputs]))

        if len(some):
            tail[some] = special.ndtr(-crossing(excess, len(some), _FARTHEST))
        tail[gap == 0] = np.where(np.isnan(self.error[gap == 0]), np.nan, 0.5)
        if alternative == "two-sided":
            return 2 * tail
        return np.where((gap > 0) == (alternative == "greater"), tail, 1 - tail)

    def described(self) -> dict[str, NDArray[Any]]:
        """The name of each output's rule, and the degrees of freedom that it used."""
        choice, rules = self._rules
        names, df = np.empty(len(choice), object), np.empty(len(choice))
        for place, rule in enumerate(rules):
            some = choice == place
            names[some], df[some] = np.broadcast_to(rule.name, len(choice))[some], rule.df[some]
        return {"interval": names, "interval_df": df}

    def contrast(self, weights: sparse.csr_array, variance: Floats | None = None) -> Inference:
        """Linear combinations, one in each column. Their ``variance`` may be known already."""
        covariance = self.covariance.without(np.isnan(self.error)).combined(weights)
        columns, parts = sparse.csc_array(weights), _Parts(self, sparse.csc_array(weights))
        if self.parts is not None:
            both = sparse.csc_array(self.parts.weights @ columns)
            both.data[np.abs(both.data) < ROUNDING * np.abs(both.data).max(initial=0)] = 0.0
            both.eliminate_zeros()
            parts = _Parts(self.parts.base, both)
        base = parts.base
        estimate = weights.T @ self.estimate
        support = base.support._replace(magnitude=base._magnitude).combined(parts.weights, estimate)
        estimate[np.abs(estimate) <= ROUNDING * support.magnitude] = 0.0
        is_single = np.diff(columns.indptr) == 1
        return Inference(
            estimate,
            covariance.variance if variance is None else variance,
            covariance,
            self.errors.combined(weights, self.error),
            support,
            self.is_symmetric,
            ((is_single, Rescaled(self, columns)),) if is_single.any() else (),
            parts,
        )

    def without(self, outputs: Flags) -> Inference:
        """This, with no estimate for some outputs."""
        estimate, variance = np.where(outputs, np.nan, [self.estimate, self.variance])
        covariance = self.covariance.without(outputs)
        return replace(self, estimate=estimate, variance=variance, covariance=covariance)

    def is_cut(self, alpha: float, alternative: str) -> Flags:
        """The quantiles whose limits would lie beyond the sample."""
        tail = alpha / 2 if alternative == "two-sided" else min(alpha, 0.5)
        is_cut = np.zeros(len(self.estimate), bool)
        for _, rule in self.special:
            if hasattr(rule, "is_cut"):
                is_cut |= rule.is_cut(tail, alternative)
        return is_cut

    def check(self, index: pd.Index, remedy: str | None = None) -> None:
        """Warn of the outputs whose intervals are unknown, or can't be trusted."""
        if self.is_symmetric:
            return
        if self.is_blind.any():
            remedy = remedy or "Pass bounds=(low, high), which allows for rows that differ."
            warn(
                f"The rows behind {listed(index[self.is_blind])} show no variation about it, so "
                f"its error can't be estimated. {remedy}"
            )
        beyond = np.abs(self.estimate - np.clip(self.estimate, *self.support.ends))
        if (
            faulty := beyond > 1e-6 * self._magnitude + 1e-6 * np.nan_to_num(self.support.step)
        ).any():
            warn(
                f"The estimate for {listed(index[faulty])} is beyond what it can be, so its "
                "interval can't be trusted. The mean with positive weights never is."
            )
        if (faulty := self.errors.rests_on_a_pair() & np.isnan(self.support.step)).any():
            warn(
                f"Most of the error of {listed(index[faulty])} can come from one stratum in which "
                "only two units were drawn, so its interval often misses. Draw more there, or "
                "merge it with a like stratum in a new Design."
            )


@dataclass(frozen=True)
class Rescaled:
    """The rule of a contrast of one output, which is that output's own."""

    source: Inference
    weights: sparse.csc_array

    @cached_property
    def _first(self) -> Indices:
        return np.asarray(np.minimum(self.weights.indptr[:-1], self.weights.nnz - 1))

    @property
    def name(self) -> Any:
        return self.source.described()["interval"][self.weights.indices[self._first]]

    @property
    def df(self) -> Floats:
        df = self.source.described()["interval_df"]
        return np.asarray(df[self.weights.indices[self._first]])

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        entry = self._first[outputs]
        weight, output = self.weights.data[entry], self.weights.indices[entry]
        return np.asarray(np.abs(weight) * self.source.reach(output, tail, side * np.sign(weight)))
