"""How much of each stratum responded, from what the record keeps of the draw."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._details import DrawnStrata, damaged
from .._frame import listed, match_groups
from .._kernels import Floats, Indices
from .._utils import warn
from ..design import FEWEST_FOR_A_RATE, drawn_of, stages_of
from .agreement import planned_strata

if TYPE_CHECKING:
    from .survey import Survey

# A stratum with fewer units, and less of the population, may be lost by chance.
_MANY_UNITS, _MUCH_WEIGHT = 5, 0.05


class Response(NamedTuple):
    """The respondents against the drawn sample."""

    rate: Floats  # by unit: the share of its stratum's units that responded
    factor: Floats | None  # by row: what restores its stratum's weight, if the record can tell
    at_draw: DrawnStrata | None
    lost: Indices  # the drawn strata that have no respondent

    @classmethod
    def of(cls, survey: Survey) -> Response:
        drawn, stratum = (
            drawn_of(survey.design).strata or planned_strata(survey.design),
            survey.unit_stratum,
        )
        if drawn is None:
            expected = None if stages_of(survey.design).empty else survey.expected_units
            rate = min(survey.n_units / np.floor(expected or 1), 1.0)
            return cls(np.full(survey.n_units, rate), None, None, np.empty(0, np.intp))
        own = _positions(survey, drawn)
        count = np.bincount(stratum)
        rate = np.minimum(count / np.array(drawn.units)[own], 1.0)
        factor = 1 / rate
        if drawn.weights:
            weights = np.array(drawn.weights)
            found = np.bincount(stratum, survey.by_unit(survey.design_weight))
            factor = weights[own] / found * (weights.sum() / weights[own].sum())
        lost = np.setdiff1d(np.arange(len(drawn.units)), own)
        return cls(rate[stratum], survey.to_rows(factor[stratum]), drawn, lost)

    def check_strata(self, survey: Survey, has_columns: bool) -> None:
        """Refuse or warn where the weights can't make up for the absent units of a stratum."""
        drawn, lost = self.at_draw, self.lost
        is_fine = len(survey.frame) < FEWEST_FOR_A_RATE * (survey.unit_stratum.max() + 1)
        # Among tiny strata, the columns of the totals are what explains the response.
        if drawn is None and not (is_fine and has_columns):
            warn(
                "The design record does not say how many units were drawn in each stratum, so "
                "the weights can't allow for strata that responded less than others. Pass the "
                "sample's own record, or add to totals the counts of "
                f"{listed(survey.design.strata)}, or of groups of like strata."
            )
        if drawn is None or not len(lost):
            return
        sizes = np.array(drawn.weights or drawn.units)
        matters = (np.array(drawn.units)[lost] >= _MANY_UNITS) | (
            sizes[lost] >= _MUCH_WEIGHT * sizes.sum()
        )
        labels = drawn.labels[0] if len(drawn.labels) == 1 else [*zip(*drawn.labels, strict=True)]
        if matters.any():
            raise ValueError(
                f"Nobody responded in stratum {listed([labels[k] for k in lost[matters]])}, so "
                "the sample says nothing of it. To let like strata stand in for it, merge them in "
                "a new column, describe the respondents with Design(weight='sample_weight', "
                "strata=that column), and calibrate to that column's counts."
            )
        warn(
            f"Nobody responded in the small stratum {listed([labels[k] for k in lost])}, so all "
            "the others stand in for it. Estimates are biased as far as it differs from them."
        )


class Thinning(NamedTuple):
    """Absent units, as if they were lost in a further phase of Poisson sampling.

    Strata and balance held for the units that were drawn, so a unit counts in the design's variance
    only in proportion to its chance of remaining. And the finite population correction does not
    apply to nonresponse. The rest is a sum of squares, with a factor for each unit and each row.
    """

    kept: Floats  # by unit: that chance
    emptied: float  # the share of the drawn clusters in which no row was drawn
    of_units: Floats
    of_rows: Floats
    by_stratum: bool  # whether the weights have restored each stratum's sum

    @classmethod
    def of(cls, survey: Survey) -> Thinning:
        expected, share, correction = survey.expected_units, 1.0, survey.unit_correction
        if expected is not None and survey.n_units < np.floor(expected):
            share = survey.n_units / expected
        of_rows = np.zeros(len(survey.frame))
        if survey.calibration is None or not survey.has_nonresponse:
            kept = np.full(survey.n_units, share)
            return cls(kept, 1 - share, (1 - share) * correction, of_rows, False)
        by_stratum = survey.calibration.rules.by_stratum
        # The factor by which calibration raised a weight estimates one over the chance of response.
        before = np.maximum(survey.design_weight, 1e-300)
        chance = before / np.maximum(survey.met_weight, before)
        if survey.clusters is None:
            # Totals that are too low can't hide the rows that are known to be absent.
            chance *= min(share / chance.mean(), 1.0)
            return cls(chance, 0.0, 1 - chance, of_rows, by_stratum)
        rate = survey.response.rate
        responded = len(rate) / (1 / rate).sum()
        kept = rate * min(share / responded, 1.0)
        # Clusters that were balanced on all their rows are not on those that respond.
        whole = survey.to_rows(survey.unit_prob) if survey.is_balanced else 1.0
        within = np.divide(
            survey.row_fraction, whole, of_rows.copy(), where=survey.row_fraction > 0
        )
        of_rows = within * np.maximum(survey.to_rows(rate) - chance - 1e-9, 0.0)
        of_units = (1 - kept) * correction + (1 - rate) * (1 - correction)
        return cls(kept, max(responded - share, 0.0), of_units, of_rows, by_stratum)


def _positions(survey: Survey, drawn: DrawnStrata) -> Indices:
    """For each of the sample's strata, its position among those that were drawn."""
    if len(drawn.labels) != len(survey.design.strata):
        raise damaged("its strata can't be read")
    if survey.strata is None:
        return np.zeros(1, np.intp)
    own = match_groups(survey.strata.labels, drawn.labels)
    if (own < 0).any():
        raise ValueError(
            f"The stratum {listed(survey.strata.labels[own < 0])} is not one in which units were "
            f"drawn. Restore the labels that {listed(survey.design.strata)} had at the draw."
        )
    return own
