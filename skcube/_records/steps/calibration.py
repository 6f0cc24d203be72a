"""Weights that meet known totals, and what that does to an estimator's variance."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..._details import Calibrated
from ..._frame import Covariates, group_by, listed, read_flags, reencode
from ..._kernels import Flags, Floats
from ..._utils import Matrix, Regressors, scaled_rows, warn
from ..columns import recorded_columns
from ..scores import MOST_DENSE, Scores
from .factors import Factors, SharedFactors, beside, solve_factors

# The totals beside those of the largest classification cost time by the cube of their number.
_MOST_OTHER_TOTALS = 4000


def read_scope(frame: pd.DataFrame, name: Hashable) -> Flags:
    """The rows that are in scope, by the column of this name or by none."""
    if name is None:
        return np.ones(len(frame), bool)
    return read_flags(recorded_columns(frame, [name], "eligible")[0], "eligible")


def with_stand_ins(frame: pd.DataFrame, counted: Flags) -> pd.DataFrame:
    """The frame, in which the rows that don't count have the values of one that does."""
    if counted.all():
        return frame
    rows = np.where(counted, np.arange(len(frame)), counted.argmax())
    return frame.take(rows).set_axis(frame.index)


def _origin(rules: Calibrated, weight: Floats, response: Floats | None) -> Floats:
    """By row, the factor for nonresponse, if the bounds leave it out."""
    if not rules.own_bounds:
        return np.ones(len(weight))
    factor = np.full(len(weight), 1 / (rules.response_rate or 1)) if response is None else response
    # Shares of the respondents' own sum of weights leave no room to raise them all.
    return factor * (weight.sum() / (weight @ factor)) if rules.estimated_size else factor


@dataclass(frozen=True)
class Calibration:
    """A sample's terms, the totals that they must meet, and how the weights may move.

    The design weights are first raised for nonresponse within the strata, and then calibrated.
    Last, the rows that are out of scope lose theirs.
    """

    covariates: Covariates
    rules: Calibrated
    design_weight: Floats
    response_factor: Floats  # by row; 0 if the totals don't count the row
    eligibility_factor: Floats  # by row; 0 if it is out of scope
    untouched: Flags | bool = True  # the rows whose weights the user has not trimmed since
    origin: Floats | float = 1.0  # by row, the factor of a design weight that the bounds multiply
    shared: SharedFactors | None = None
    held: Flags | None = None  # the rows that keep the weights that they start from
    # If steps follow it. By row: their weights, and the share of like rows that they left out.
    scale: Floats | float = 1.0
    missed: Floats | None = None

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        rules: Calibrated,
        design_weight: Floats,
        response: Floats | None,
    ) -> Calibration:
        """A recorded calibration on the sample's rows. ``response`` is the strata's factor."""
        scope = read_scope(frame, rules.eligible)
        counted = (design_weight != 0) & (scope | (not rules.in_scope))
        first = counted * (response if rules.by_stratum and response is not None else 1.0)
        origin = _origin(rules, design_weight * counted, response)
        if rules.method == "logit" and rules.own_bounds:
            first = origin * counted
        elif rules.method == "logit" and rules.bounds is not None:
            low, high = rules.bounds
            first = np.clip(first, 1 - 0.9 * (1 - low), 1 + 0.9 * (high - 1)) * counted
        rows, shared = with_stand_ins(frame, counted), None
        if rules.same_within:
            groups = group_by(
                recorded_columns(rows, rules.same_within, "same_within"), "same_within"
            )
            shared = SharedFactors.of(groups, counted)
        covariates, last = reencode(rows, rules.variables), scope.astype(np.float64)
        calibration = cls(
            covariates, rules, design_weight, first, last, origin=origin, shared=shared
        )
        return calibration._holding()

    def _holding(self) -> Calibration:
        """With the take-all rows held, if the rules say so and they make up for nobody."""
        held = (
            np.isclose(self.design_weight * self.response_factor, 1, 1e-6, 0)
            & self.rules.holds_certain
        )
        return replace(self, held=held if held.any() and not held.all() else None)

    def as_it_was(self, start: Floats, met: Floats, missed: Floats | None) -> Calibration:
        """This calibration of a sample that has gone on, from the weights before it and after."""
        first = np.divide(start, self.design_weight, np.zeros(len(start)), where=start != 0)
        calibration = replace(self, response_factor=first, missed=missed)
        vars(calibration).update(calibrated_weight=met, fitting=calibration.start)
        return calibration

    def of_fewer_rows(self, scale: Floats | float) -> Calibration:
        """The same, if each row that is left stands for ``scale`` of those that it had."""
        if not np.ndim(scale):
            return self
        calibration = replace(self, scale=scale)
        vars(calibration).update(calibrated_weight=self.calibrated_weight, fitting=self.fitting)
        return calibration

    @property
    def totals(self) -> Mapping[Hashable, float]:
        """By term. Terms without one are not calibrated."""
        return self.rules.totals

    @cached_property
    def _system(self) -> tuple[Matrix, Floats]:
        """Rows by terms, and their totals. They are centred if the totals allow that."""
        covariates = self.covariates
        totals = np.array([self.totals.get(name, np.nan) for name in covariates.names])
        known = ~np.isnan(totals)
        if not known[0]:
            is_settled = known | (covariates.totals() == 0)
            for levels in covariates.categories():
                if is_settled[levels].all():
                    # These counts settle the sum of the weights.
                    totals[0] = np.nansum(totals[levels])
        centred = covariates.centred(totals)
        if np.isnan(centred[known]).any():
            covariates, centred = covariates.raw(), totals
        terms = covariates.matrix()
        return terms if known.all() else terms[:, np.flatnonzero(known)], centred[known]

    @cached_property
    def _absorbed(self) -> Flags:
        """Of the terms that have a total, the levels of the largest classification."""
        known = [name in self.totals for name in self.covariates.names]
        like = None if self.shared is None else self.shared.leader
        absorbed = self.covariates.largest_category(like)[known]
        if (n_others := np.count_nonzero(~absorbed)) > _MOST_OTHER_TOTALS:
            raise ValueError(
                f"There are {n_others:,} totals beside those of the largest classification, and "
                f"the limit is {_MOST_OTHER_TOTALS:,}. Merge levels, or leave out a classification."
                + " With same_within, the largest must not vary within a group."
                * (like is not None)
            )
        return absorbed

    @cached_property
    def terms(self) -> Regressors:
        """Rows by the terms that have a total, as the factors depend on them."""
        return self._terms_under(self.start)

    def _terms_under(self, weight: Floats) -> Regressors:
        terms = self._system[0]
        if self.shared is not None:
            terms = self.shared.means(terms, weight)
        return Regressors.of(terms, self._absorbed)

    @cached_property
    def start(self) -> Floats:
        """The weights that are calibrated."""
        return self.design_weight * self.response_factor

    @cached_property
    def _basis(self) -> Regressors:
        return self.terms.independent(self.start)[0]

    def rank(self) -> int:
        """The number of independent totals."""
        return self._basis.n_terms

    def n_factors(self) -> int:
        """The number of rows, or of the groups that share a factor."""
        return len(self.start if self.shared is None else self.shared.groups)

    @cached_property
    def _factors(self) -> Factors:
        rules, counted = self.rules, self.start > 0
        bounds = limits = None
        if rules.bounds is not None:
            bounds = np.array(rules.bounds)[:, None] * np.divide(
                self.origin, self.response_factor, out=np.ones(len(counted)), where=counted
            )
        if rules.trim is not None:
            least, most = rules.trim
            ends = np.array([-np.inf if least is None else least, most or np.inf])
            limits = ends[:, None] / np.where(counted, self.start, 1.0)
            inside = (
                self.eligibility_factor != 0
                if self.shared is None
                else self.shared.any(self.eligibility_factor != 0)
            )
            limits[:, ~counted | ~inside] = [[-np.inf], [np.inf]]
        return Factors.of(rules.method, bounds, limits)

    def out_of_reach(self) -> Flags:
        """The rows that no factor within the bounds brings within the limits of ``trim``."""
        return self._factors.are_at_odds() & (self.start > 0)

    def _scale(self, design_weight: Floats) -> float:
        """Where the targets are shares of an unknown size, that size follows the weights."""
        if not self.rules.estimated_size:
            return 1.0
        return float(design_weight @ self.response_factor / self.start.sum())

    def meeting(self, design_weight: Floats) -> Floats:
        """The weights that meet the totals, from any design weights. They may fall short."""
        weight, totals, absorbed = (
            design_weight * self.response_factor,
            self._system[1],
            self._absorbed,
        )
        # A replicate's weights may differ within a group, whose means then follow them.
        is_uneven = self.shared is not None and self.shared.differs(weight)[self.start > 0].any()
        terms = self._terms_under(weight) if is_uneven else self.terms
        totals, held = totals * self._scale(design_weight), weight * 0
        if self.held is not None:
            held, weight = weight * self.held, weight * ~self.held
            totals = totals - held @ self._system[0]
        basis, of_totals = terms.independent(np.abs(weight) / np.abs(weight).sum())
        target = of_totals(np.append(totals[absorbed], totals[~absorbed]))
        factor = solve_factors(self._factors, basis, weight, target)
        return held + weight * (factor if self.shared is None else factor[self.shared.leader])

    def solve(self, design_weight: Floats) -> Floats:
        """The final weights, from any design weights."""
        return self.meeting(design_weight) * self.eligibility_factor

    @cached_property
    def calibrated_weight(self) -> Floats:
        """The sample's own weights that meet the totals."""
        return self.meeting(self.design_weight)

    def unmet(
        self, weight: Floats, tolerance: float, design_weight: Floats | None = None
    ) -> list[Hashable]:
        """The terms whose totals these weights miss, the worst first."""
        terms, totals = self._system
        if design_weight is not None:
            totals = totals * self._scale(design_weight)
        names = [name for name in self.covariates.names if name in self.totals]
        # A total is known only to the precision of its raw value, however it is centred.
        raw = np.abs(
            self.covariates.centred(
                np.array([0.0] + [self.totals.get(name, 0.0) for name in self.covariates.names[1:]])
            )
        )
        raw = raw[[name in self.totals for name in self.covariates.names]]
        limit = tolerance * (np.abs(weight) @ abs(terms) + np.abs(totals)) + 1e-13 * raw
        excess = np.abs(weight @ terms - totals) / np.maximum(limit, 1e-300)
        return [names[k] for k in np.argsort(-excess, kind="stable") if not excess[k] <= 1]

    def with_final(self, weight: Floats) -> Calibration:
        """This calibration, given the sample's final weights. They may have been trimmed since."""
        whole = (
            weight
            if self.eligibility_factor.all()
            else np.where(self.eligibility_factor > 0, weight, self.calibrated_weight)
        )
        if not (unmet := self.unmet(whole, max(0.2 / len(weight), 2e-4))):
            vars(self)["calibrated_weight"] = whole
            return self
        rows = self.calibrated_weight * self.eligibility_factor != 0
        ours, theirs = self.calibrated_weight[rows], weight[rows]
        ratio = theirs / ours
        is_usual = np.isclose(ratio, np.median(ratio), rtol=1e-3)
        rises = np.diff(theirs[np.argsort(ours)]) >= -1e-6 * np.abs(theirs).max()
        is_undone = np.allclose(weight, self.design_weight, rtol=1e-4)
        if is_undone or not (is_usual.mean() >= 0.5 or rises.all()) or not (theirs > 0).all():
            raise ValueError(
                f"The sample is not as it was calibrated: sample_weight misses the total of "
                f"{listed(unmet)}. Pass the calibrated sample with its own record, or calibrate "
                "it again."
            )
        warn(
            "sample_weight has been trimmed or rescaled since it was calibrated, and misses the "
            f"total of {listed(unmet)}. The estimates use it as it is. Calibrator(trim=) bounds "
            "the weights and keeps the totals."
        )
        last, untouched = self.eligibility_factor.copy(), np.ones(len(weight), bool)
        at_an_end = (theirs == theirs.min()) | (theirs == theirs.max())
        last[rows], untouched[rows] = ratio, is_usual | (~at_an_end & rises.all())
        return replace(self, eligibility_factor=last, untouched=untouched)

    @cached_property
    def fitting(self) -> Floats:
        """The weights of its regression. A weight that is held, as at a bound, takes no part."""
        limits, fitting = self._factors.limits, self.start
        if limits is not None:
            at_a_bound = np.isclose(
                self.calibrated_weight, limits * np.where(fitting > 0, fitting, 1), rtol=1e-5
            )
            fitting = fitting * ~at_a_bound.any(axis=0)
        return fitting if self.held is None else fitting * ~self.held

    def residuals(self, scores: Scores) -> Scores:
        """Scores of a calibrated estimator: only what the terms don't explain is left to vary.

        Where groups share a factor, the fit is on their means, and is taken from each row's own
        terms, since those are what the totals fix.
        """
        met, fitting = self.calibrated_weight, self.fitting
        if np.ndim(self.scale):
            fitting, met = fitting * self.scale, met * self.scale
        is_as_solved = fitting is self.start
        if self.shared is None:
            basis = extra_basis = (
                self._basis if is_as_solved else self.terms.independent(fitting)[0]
            )
        else:
            basis, extra_basis = beside(
                self.terms, Regressors.of(self._system[0], self._absorbed), fitting
            )
        inverse = np.divide(fitting * self.untouched, met, out=np.zeros(len(met)), where=met != 0)
        is_sparse = basis.levels.shape[1] or not isinstance(basis.rest, np.ndarray)
        if is_formed := is_sparse and scores.shape[1] <= MOST_DENSE:
            slopes = basis.sums(inverse[:, None] * scores.columns(slice(None)))
        else:
            slopes = scores.project(scaled_rows(inverse, terms := basis.matrix()))
        if not isinstance(basis.rest, np.ndarray):
            slopes = basis.solve(fitting, slopes, 0.0)
        if is_formed:
            left, slopes = met[:, None] * extra_basis.times(slopes), np.eye(scores.shape[1])
        else:
            left = scaled_rows(met, terms if extra_basis is basis else extra_basis.matrix())
        residuals = scores.less(left, slopes)
        if not self.rules.estimated_size:
            return residuals
        ones = np.ones((len(met), 1))
        explained = scores.project(ones) - residuals.project(ones)
        return residuals.less(self.start[:, None], -explained / self.start.sum())
