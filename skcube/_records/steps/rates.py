"""The response of a sample whose absent rows are known only from its record's counts."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._details import DrawnStrata, damaged
from ..._frame import Groups, listed, match_groups
from ..._kernels import Codes, Flags, Floats, Indices
from ..._utils import warn
from ...design import FEWEST_FOR_A_RATE, drawn_of, stages_of
from ..agreement import planned_strata
from .calibration import Calibration
from .reading import Step, selections
from .response import Response, response_classes
from .selection import Selection

# A stratum with fewer units, and less of the population, may be lost by chance.
_MANY_UNITS, _MUCH_WEIGHT = 5, 0.05


def has_both_kinds(classes: Codes, is_certain: Flags, answered: Flags | bool = True) -> Flags:
    """By class, whether both take-all units and others responded, and so are classes apart.

    Where either kind has no respondent, the other stands in for it.
    """
    certain, others = (np.bincount(classes, kind & answered) for kind in (is_certain, ~is_certain))
    return (certain > 0) & (others > 0)


class Rates(NamedTuple):
    """The respondents against the drawn sample. A stratum's take-all units are a class apart."""

    rate: Floats  # by unit: the share of its class's units that responded
    factor: Floats | None  # by row: what restores its class's weight, if the record can tell
    at_draw: DrawnStrata | None
    lost: Indices  # the drawn strata that have no respondent
    is_apart: Flags | None = None  # by row: whether it is in such a class

    @classmethod
    def of(cls, first: Selection) -> Rates:
        """``first`` has the sample's record, its first units, and its uncalibrated weights."""
        design, stratum = first.design, first.unit_stratum
        drawn = drawn_of(design).strata or planned_strata(design)
        if drawn is None:
            expected = None if stages_of(design).empty else first.expected_units
            rate = min(first.n_units / np.floor(drawn_of(design).units or expected or 1), 1.0)
            return cls(np.full(first.n_units, rate), None, None, np.empty(0, np.intp))
        stratum_place, is_apart = _positions(first, drawn), None
        units, weights = (
            np.array(drawn.units)[stratum_place],
            np.array(drawn.weights or drawn.units)[stratum_place],
        )
        classes = stratum
        if drawn.certain:
            certain_units, certain_weights = np.array(drawn.certain)[stratum_place].T
            is_certain = first.of_units(first.prob) == 1
            has_both = has_both_kinds(stratum, is_certain) & (
                np.bincount(stratum, is_certain) <= certain_units
            )
            is_apart = is_certain & has_both[stratum]
            classes = stratum + len(stratum_place) * is_apart
            units = np.append(units - certain_units * has_both, certain_units)
            weights = np.append(weights - certain_weights * has_both, certain_weights)
        rate = np.minimum(np.bincount(classes)[classes] / units[classes], 1.0)
        factor = 1 / rate
        if drawn.weights:
            factor = weights[classes] / np.bincount(classes, first.by_unit(first.weight))[classes]
            # The others stand in for a lost stratum, but a take-all unit stands for itself.
            moves = np.ones(len(factor)) if is_apart is None else ~is_apart * 1.0
            lacking = sum(drawn.weights) - np.array(drawn.weights)[stratum_place].sum()
            factor *= 1 + moves * lacking / (first.by_unit(first.weight) * factor @ moves)
        lost = np.setdiff1d(np.arange(len(drawn.units)), stratum_place)
        is_apart = None if is_apart is None else first.to_rows(is_apart)
        return cls(rate, first.to_rows(factor), drawn, lost, is_apart)

    def check_strata(self, first: Selection, has_columns: bool) -> None:
        """Refuse or warn where the weights can't make up for the absent units of a stratum."""
        drawn, lost = self.at_draw, self.lost
        is_fine = len(first.frame) < FEWEST_FOR_A_RATE * (first.unit_stratum.max() + 1)
        # Among tiny strata, the columns of the totals are what explains the response.
        if drawn is None and not (is_fine and has_columns):
            warn(
                "The design record does not say how many units were drawn in each stratum, so "
                "the weights can't allow for strata that responded less than others. Pass the "
                "sample's own record, or add to totals the counts of "
                f"{listed(first.design.strata)}, or of groups of like strata."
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

    def steps(
        self, first: Selection, earlier: Sequence[Step], calibration: Calibration
    ) -> list[Response]:
        """Response by the first units, and by the finest units within those, if they differ.

        The factor by which the calibration raised a weight estimates one over its probability.
        """
        before = np.maximum(calibration.design_weight, 1e-300)
        prob, weight = (
            before / np.maximum(calibration.calibrated_weight, before),
            calibration.design_weight,
        )
        classes = response_classes(first.frame, first.design.strata, self.is_apart)
        rate = first.to_rows(self.rate)
        if first.clusters is None:
            levels: list[tuple[Groups | None, Floats]] = [(None, _at_rate(prob, rate, classes))]
        else:
            within = np.minimum(prob / rate, 1.0)
            if self.factor is not None:
                within = _at_rate(within, np.minimum(1 / (self.factor * rate), 1.0), classes)
            levels = [(first.clusters, rate), (_finest(selections(earlier)), within)]
        steps: list[Response] = []
        for clusters, level_facts in levels:
            if (level_facts < 1 - 1e-9).any():
                step = Response.among([*earlier, *steps], level_facts, weight, clusters, classes)
                mass = weight / level_facts if calibration.rules.by_stratum else None
                steps.append(replace(step, mass=mass))
        return steps


def _at_rate(prob: Floats, rate: Floats, classes: Groups | None) -> Floats:
    """These probabilities, moved so that each class has its known rate."""
    codes = np.zeros(len(prob), np.intp) if classes is None else classes.codes
    mean = (np.bincount(codes, prob) / np.bincount(codes))[codes]
    raised = 1 - (1 - prob) * (1 - rate) / np.maximum(1 - mean, 1e-300)
    return np.where(mean >= rate, prob * rate / mean, raised)


def _finest(steps: Sequence[Selection]) -> Groups | None:
    """The smallest groups within the first units that were drawn whole, such as households."""
    groups = [step.clusters for step in steps if step.clusters is not None]
    finest = max(groups, key=len)
    return finest if len(finest) > steps[0].n_units else None


def _positions(first: Selection, drawn: DrawnStrata) -> Indices:
    """For each of the sample's strata, its position among those that were drawn."""
    if len(drawn.labels) != len(first.design.strata):
        raise damaged("its strata can't be read")
    if first.strata is None:
        return np.zeros(1, np.intp)
    matches = match_groups(first.strata.labels, drawn.labels)
    if (matches < 0).any():
        raise ValueError(
            f"The stratum {listed(first.strata.labels[matches < 0])} is not one in which units "
            f"were drawn. Restore the labels that {listed(first.design.strata)} had at the draw."
        )
    return matches
