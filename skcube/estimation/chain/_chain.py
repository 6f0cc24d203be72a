"""The variance of a sample that came about in steps (Rao, 1975; Särndal et al., 1992, ch. 9).

Each step adds its form, on the scores as later steps estimate them. Where a later step draws within
an earlier one's units, the earlier form holds a share c of the later variance already, so that
counts only for 1 - c. Where it keeps or loses those units whole, the earlier form holds none of it.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import Flags, Floats
from ..._records import Calibration, Members, Response, Scores, Selection, Stage, Survey, row_strata
from ..._utils import warn
from ...design import details_of
from .._covariance import Covariance, NotNegative
from ..forms import Form, IndependentPeriods, Part, form_of, is_panel
from ..inference import RandomUnits, UnitForm
from ._steps import Draw, Weighting

# A replicate that moved a unit of more leverage in full would take it out, where the calibration is
# far from linear.
_MOST_ENLARGED = 2.0


class Trace(NamedTuple):
    """A statistic's scores, as each step sees them."""

    seen: list[Scores]
    # The same, where no step has given earlier units their sizes back.
    plain: list[Scores]
    waves: Sequence[Trace] = ()  # of a stack
    is_signed: bool = (
        False  # whether an output may rise with some rows' outcomes and fall with others'
    )

    @property
    def first(self) -> Scores:
        return self.seen[0]


@dataclass(frozen=True)
class Chain:
    """A survey's steps, each with what it does to a variance."""

    survey: Survey
    steps: tuple[Draw | Weighting, ...]

    @classmethod
    def of(
        cls,
        survey: Survey,
        first: Callable[[Selection], Form] | None = None,
        *,
        local: bool = True,
    ) -> Chain:
        """``first`` gives the form of the first draw. The others get theirs from ``form_of``."""
        steps: list[Draw | Weighting] = []
        parent = survey.first.to_rows(survey.first.unit_stratum) if len(survey.steps) > 1 else None
        for place, step in enumerate(survey.steps):
            if isinstance(step, Calibration):
                steps.append(Weighting(step, survey))
            elif place:
                finest = survey.steps[step.links.across[-1]] if step.links.across else None
                assert not isinstance(finest, Calibration)
                steps.append(Draw(form_of(step, parent, local=local), finest))
            else:
                steps.append(Draw(form_of(step, local=local) if first is None else first(step)))
        return cls(survey, tuple(steps))

    def of_any_outcome(self, enlarges: bool = True) -> tuple[Covariance, float]:
        """The covariance of the rows themselves, before the calibration that replicates solve.

        A bootstrap can't correct its residuals for their leverage, so this ``enlarges`` them. A
        jackknife does that itself.
        """
        scores = Scores.identity(len(self.survey.frame))
        if self.survey.calibration is None:
            return self.covariance(self.trace(scores))
        last, before = self.steps[-1], replace(self, steps=self.steps[:-1])
        assert isinstance(last, Weighting)
        taken = np.minimum(last.taken, _MOST_ENLARGED) if enlarges else 1.0
        return before.covariance(before._traced(scores.scaled(taken), taken))

    @cached_property
    def _draws(self) -> dict[int, Draw]:
        """The steps that left something to chance, and the first, by their places."""
        return {
            place: step
            for place, step in enumerate(self.steps)
            if isinstance(step, Draw) and (not place or step.facts.random.any())
        }

    def trace(self, scores: Scores, is_signed: bool = False) -> Trace:
        """Pull the scores back, from the last step to the first."""
        return self._traced(scores, 1.0)

    def _traced(self, scores: Scores, enlarged: Floats | float) -> Trace:
        seen, plain = [scores], [scores]
        wanted = taken = np.ones(1) * enlarged
        for before, step in zip(self.steps[-2::-1], self.steps[:0:-1], strict=True):
            pulled, other = step.pull_back(seen[0]), plain[0]
            if isinstance(step, Weighting):
                # Calibrations fit much the same, so the greatest of their corrections holds.
                wanted = np.maximum(wanted, step.taken)
                factor = 1.0 if isinstance(before, Weighting) else wanted / taken
                pulled, taken = pulled.scaled(factor), taken * factor
                other = pulled if other is seen[0] else step.pull_back(other).scaled(factor)
            seen, plain = [pulled, *seen], [other, *plain]
        return Trace(seen, plain)

    @cached_property
    def _left(self) -> dict[tuple[int, int], Floats | float]:
        """For an earlier and a later draw, by row: what the earlier form leaves of the later's."""
        left: dict[tuple[int, int], Floats | float] = {}
        for j, earlier in self._draws.items():
            later = {i: step for i, step in self._draws.items() if i > j}
            facts, held = earlier.facts, earlier.facts.to_rows(earlier.form.dispersion)
            phases = [i for i, step in later.items() if _is_phase_within(step.facts, facts, j)]
            if phases:
                chances = [facts.of_units(later[i].facts.row_fraction) for i in phases]
                spare = facts.to_rows(earlier.form.spare(np.prod(chances, axis=0)))
            for i, step in later.items():
                if j in step.facts.links.drops:
                    left[j, i] = spare if i in phases else 1.0
                    continue
                left[j, i] = np.maximum(1 - held, 0.0)
        return left

    def covariance(self, trace: Trace) -> tuple[Covariance, float]:
        """Each output's variance, and the degrees of freedom of the first step that has any."""
        parts, df = self.by_step(trace)
        return sum(parts[1:], parts[0]), df

    def by_step(self, trace: Trace) -> tuple[list[Covariance], float]:
        """The same, with each step's part apart."""
        seen, df, left = trace.seen, 0.0, self._left
        parts = [Covariance.of(trace.first.shape[1])] * len(self.steps)
        outer: dict[int, Floats | float] = dict.fromkeys(self._draws, 1.0)
        covered = {1} if self._draws[0].form.covers_stage and self._has_stage else set()
        outer |= dict.fromkeys(covered, 0.0)
        for j, step in enumerate(self.steps):
            if isinstance(step, Weighting):
                parts[j] = step.variance(seen[j])
            if not isinstance(step, Draw) or j not in self._draws:
                continue
            later = [i for i in self._draws if i > j and i not in covered]
            inner, apart = [i for i in later if j not in self._draws[i].facts.links.drops], []
            if np.any(outer[j]) or not df:
                step.form.check(step.facts.of_units(outer[j]))
                part = step.variance(seen[j], outer[j], bool(inner))
                covariance, df = part.covariance, df or part.df
                # Where the form squares other scores than these steps have, it holds another part.
                apart = [i for i in inner if part.fits or trace.plain[i] is not trace.plain[j]]
                if apart:
                    covariance, apart = self._less_held(j, part, apart, trace, outer)
                across = (i for i in inner if j in self._draws[i].facts.links.across)
                lost = (self._draws[i].lost_whole(seen[i], step, outer[j]) for i in across)
                parts[j] = sum(lost, covariance)
            outer |= {i: outer[i] * left[j, i] for i in later if i not in apart}
        return parts, df

    @property
    def _has_stage(self) -> bool:
        return 1 in self._draws and isinstance(self._draws[1].facts, Stage)

    def _less_held(
        self, j: int, part: Part, inner: list[int], trace: Trace, outer: dict[int, Floats | float]
    ) -> tuple[Covariance, list[int]]:
        """A step's part less what it holds of these later steps, and those that count whole."""
        facts, scores, left = self._draws[j].facts, trace.plain[j], self._left
        nothing, apart = Covariance.of(scores.shape[1]), []
        held = added = nothing
        for i in inner:
            step, share = self._draws[i], outer[i] * (1 - left[j, i])
            for between in (k for k in self._draws if j < k < i):
                share = share * left[between, i]
            # Replicates can't subtract, and a bound would take too much. Adding what the form took
            # out is the same, if that is not correlated with the residuals.
            adds = scores.of_any_outcome or step.form.is_bound
            apart += [i] * (not adds)
            # What was balanced before the members were taken is the same for all of them.
            is_same = step.form.is_bound and any(
                isinstance(between.facts, Members) for between in self.steps[j:i]
            )
            fits: Sequence[tuple[Any, Scores | None]] = () if is_same else part.fits
            for within, fitted in fits or [(1.0, None)]:
                residuals = scores if fitted is None else scores.minus(fitted)
                before = trace.plain[i].minus(residuals) if adds else residuals
                inner_variance = step.variance(before, share * facts.to_rows(within)).covariance
                held, added = (
                    (held, added + inner_variance) if adds else (held + inner_variance, added)
                )
        own_part = part.covariance
        if apart:
            between_units = Covariance.of(scores.shape[1], NotNegative(own_part + held.times(-1)))
            own_part = between_units.without(own_part.unknown)
        return own_part + added, apart

    def checked(self, covariance: Covariance) -> Covariance:
        """No variance if a calibration has left nothing to vary."""
        calibration = self.survey.calibration
        if (
            calibration
            and calibration.n_factors() <= calibration.rank()
            and self.units.random.any()
        ):
            warn(
                "The sample has no more rows than calibrated totals, so there is no standard error."
            )
            return covariance.without()
        return covariance

    def of_replicates(self, n_outputs: int) -> Covariance:
        """What any replicates leave out."""
        terms = [IndependentPeriods(n_outputs)] * is_panel(self.survey.first)
        return Covariance.of(n_outputs, *terms)

    @cached_property
    def units(self) -> RandomUnits:
        """The units that were left to chance, and what the design has fixed."""
        unit, prob, stratum = self.survey.units
        columns: set[Hashable] = set()
        domains: set[Hashable] = set()
        row_prob, is_first = np.ones(len(self.survey.frame)), True
        for step in self.survey.steps:
            if isinstance(step, Calibration):
                for variable in step.covariates.variables:
                    columns |= set(
                        variable.columns[:1] if variable.kind == "amount" else variable.columns
                    )
                    domains |= set(variable.classes)
                continue
            row_prob = row_prob * step.row_fraction
            if not isinstance(step, Response | Members) and (is_first or step.random.any()):
                own_columns = _kept_columns(step)
                columns = columns | own_columns if is_first else columns & own_columns
                is_first = is_first and not step.random.any()
        if fpc := details_of(self.survey.design).replicate_fpc:
            row_prob = fpc / np.maximum(self.survey.weight, fpc)
        return RandomUnits.of(unit, prob, stratum, row_prob, frozenset(columns), frozenset(domains))

    def keeps_more(self, place: int) -> bool:
        """Whether a draw kept a column, or spread over one, that some draw before it did not."""
        kept = {
            k: _kept_columns(step.facts) | set(step.facts.design.spread or ())
            for k, step in self._draws.items()
            if k <= place and step.facts.random.any()
        }
        return any(kept.get(place, set()) - terms for terms in kept.values())

    def unit_form(self) -> UnitForm | None:
        """What gives an estimate's error its shape."""
        return UnitForm.of(self.units, *self._shape())

    def _shape(self) -> tuple[Floats, Floats]:
        """By row: the first draw's terms, and what the default interval adds for leverage."""
        first, shortfall = self.survey.first, np.ones(1)
        terms = first.row_terms()[:, : 0 if first.method == "mixture" else None]
        if weightings := [step for step in self.steps if isinstance(step, Weighting)]:
            taken, whole = np.max([step.enlargement for step in weightings], axis=0)
            shortfall = whole / taken
        return terms, shortfall

    def fraction_left(self, count: Floats, mass: Floats | float) -> Floats | float:
        """1 less the share of domains that these rows are, if the design corrects for that."""
        fraction, survey = self.units.row_prob, self.survey
        if not fraction.any():
            return 1.0
        scale = (1 / fraction).sum() / survey.weight.sum() if fraction.all() else 1.0
        # With relative weights, the fractions tell the population's size.
        scale = scale if scale > 2 and survey.first.fractions else 1.0
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(np.maximum(1 - count / (mass * scale), 0.0))

    @property
    def hides_clusters(self) -> bool:
        """Whether the errors come from a file's replicates."""
        return bool(self.survey.design.replicate_weights)


def _is_phase_within(step: Selection, earlier: Selection, place: int) -> bool:
    """Whether a draw took some of an earlier one's units, within that one's strata."""
    if type(step) is not Selection or place not in step.links.drops or not step.design.fixed_size:
        return False
    is_nested: Flags = row_strata(step).differs(row_strata(earlier).codes)
    return step.n_units == earlier.n_units and not is_nested.any()


def _kept_columns(step: Selection) -> set[Hashable]:
    design = step.design
    size = step.arguments.get("proportional_to") if design.fixed_size else None
    certain = design.cluster if not step.random.any() else ()
    return {*design.strata, *(design.balance or ()), *([] if size is None else [size]), *certain}
