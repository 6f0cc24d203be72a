"""What each kind of step does to a statistic's scores, and what it adds to their variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._kernels import Floats
from ..._records import Calibration, Response, Scores, Selection, Survey, chance_of_a_row
from .._covariance import Covariance
from ..fits import (
    FULL_LEVERAGE,
    MUCH_LEVERAGE,
    SOME_LEVERAGE,
    further_leverage,
    phased_in,
    stand_in_factor,
)
from ..forms import Form, Part


@dataclass(frozen=True)
class Draw:
    """A selection, a response, or the taking of members, with its form."""

    form: Form
    finest: Selection | None = None  # of the earlier steps that it lies across

    @property
    def facts(self) -> Selection:
        return self.form.draw

    @cached_property
    def chance(self) -> Floats:
        """By row, the chance that its unit of the ``finest`` step keeps a row."""
        assert self.finest is not None
        return np.asarray(self.finest.to_rows(chance_of_a_row(self.facts, self.finest)))

    def _own(self, scores: Scores) -> Scores:
        """Scores whose sums by unit estimate the units' own, given that they are left."""
        return scores.scaled(self.facts.to_rows(self.facts.remains.kept))

    def pull_back(self, scores: Scores) -> Scores:
        """The scores as the steps before see them.

        Where this step fixed a sum over many earlier units, what falls to each is only chance. So
        the fitted part goes back to the size that the unit had.
        """
        ratio = self.facts.links.ratio
        if ratio is None or (fitted := self.form.fitted(self._own(scores))) is None:
            return scores
        return scores.minus(fitted.scaled(1 - ratio / self.chance))

    def lost_whole(self, scores: Scores, earlier: Draw, outer: Floats | float) -> Covariance:
        """What an ``earlier`` form lacks since this step can empty a unit: (1 - k) c e²."""
        facts, fitted = earlier.facts, self.form.fitted(self._own(scores))
        chance, residuals = (
            facts.of_units(self.chance),
            scores if fitted is None else scores.minus(fitted),
        )
        factor = (
            earlier.form.dispersion * facts.remains.kept * (1 / chance - 1) * facts.of_units(outer)
        )
        return Covariance.of_squares(
            facts.by_unit(residuals), factor * (chance < 1 - 1e-9), law="counts"
        )

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        """This step's variance, given those before. ``outer`` multiplies each row's part of it.

        Units that were found to be 0 are absent. With v their share, the form holds for 1 - v, and
        it adds v c z² that the others are not 0.
        """
        facts, step_scores = self.facts, self._own(scores)
        outer, void = facts.of_units(outer), facts.remains.void
        part = self.form.variance(step_scores, outer * (1 - void), with_fits)
        if not np.any(void):
            return part
        factor = outer * void * self.form.dispersion / facts.remains.kept
        zeros = Covariance.of_squares(facts.by_unit(step_scores), factor, law="counts")
        return part._replace(covariance=part.covariance + zeros)


@dataclass(frozen=True)
class Weighting:
    """A calibration."""

    facts: Calibration
    survey: Survey

    @property
    def _allowance(self) -> float:
        """The number of its terms up to which a standard error is the textbook's."""
        survey = self.survey
        if any(isinstance(step, Response) and step.random.any() for step in survey.taken):
            return SOME_LEVERAGE * survey.n_units
        return max(MUCH_LEVERAGE * survey.n_units, 2)

    @cached_property
    def enlargement(self) -> tuple[Floats, Floats]:
        """By row, what enlarges its residuals for leverage: in the standard error, and in all.

        The default interval always takes the whole correction.
        """
        survey = self.survey
        first = next(step for step in survey.steps if isinstance(step, Calibration))
        leverage = further_leverage(survey, self.facts.terms, first.fitting * first.scale)
        usable, mass = leverage <= FULL_LEVERAGE, np.square(survey.by_unit(survey.weight))
        whole = stand_in_factor(mass, usable) / np.where(usable, 1 - leverage, 1.0)
        whole = survey.to_rows(np.sqrt(whole))
        return whole ** phased_in(leverage.sum() / self._allowance), whole

    @property
    def taken(self) -> Floats | float:
        """The first of those."""
        return 1.0 if self.facts.terms.n_terms <= self._allowance else self.enlargement[0]

    def pull_back(self, scores: Scores) -> Scores:
        """Only what its terms don't explain is left to vary."""
        return self.facts.residuals(scores)

    def variance(self, scores: Scores) -> Covariance:
        """The residuals of the rows that later steps left out, which are minus their fit."""
        facts = self.facts
        if facts.missed is None or not facts.missed.any():
            return Covariance.of(scores.shape[1])
        factor = facts.missed / facts.scale * (1 - self.survey.first.row_fraction)
        return Covariance.of_squares(scores.minus(facts.residuals(scores)), factor)
