"""The steps that a record lists, read against the rows that are left of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._details import damaged
from ..._frame import Groups, group_by, match_groups, read_numbers, set_column, thaw
from ..._kernels import Flags, Floats
from ..._steps import StepFacts
from ...design import Design, has_two_stages
from ..columns import read_positive, recorded_columns
from ..weights import read_weights
from .calibration import Calibration
from .fractions import read_fractions, with_stages
from .response import Response, response_classes
from .selection import Links, Members, Remains, Selection, Stage

Step = Selection | Calibration


def selections(steps: Sequence[Step]) -> list[Selection]:
    """The steps that have units."""
    return [step for step in steps if isinstance(step, Selection)]


def with_stage(first: Selection, rows: Groups | None = None) -> list[Step]:
    """A record's draw, as one step or as two."""
    return [first, Stage.within(first, rows)] if has_two_stages(first.design) else [first]


def overall_prob(steps: Sequence[Step]) -> Floats:
    """Each row's probability of coming through all these steps."""
    return np.asarray(np.prod([step.prob for step in selections(steps)], axis=0))


def after_steps(steps: Sequence[Step], design: Design) -> Selection:
    """The first step's units under a record, with all the steps' probabilities and weights."""
    last, prob = steps[-1], overall_prob(steps)
    weight = (
        last.calibrated_weight * last.eligibility_factor
        if isinstance(last, Calibration)
        else last.weight
    )
    return replace(selections(steps)[0], design=design, prob=prob, weight=weight)


def certain_rows(steps: Sequence[Step], clusters: Groups | None) -> Flags:
    """The rows of the ``clusters`` that no draw has left to chance."""
    drawn = [step for step in selections(steps) if not isinstance(step, Response)]
    is_certain = np.all([step.row_fraction == 1 for step in drawn], axis=0)
    return np.asarray(
        is_certain if clusters is None else (clusters.sum(~is_certain) == 0)[clusters.codes]
    )


def _numbers(frame: pd.DataFrame, name: object) -> Floats:
    return read_numbers(recorded_columns(frame, [name], "design")[0], "design")


def read_chain(frame: pd.DataFrame, facts: Sequence[StepFacts]) -> list[Step]:
    """One step for each of a record's entries."""
    # What was one row at each step is now the members that the next such step gave it.
    rows: list[Groups | None] = [None]
    for fact in reversed(facts):
        is_members = fact.step == "members"
        groups = (
            group_by(recorded_columns(frame, fact.unit, "unit"), "unit") if is_members else None
        )
        rows.insert(0, groups or rows[0])
    steps: list[Step] = []
    weight = np.ones(len(frame))
    for fact, members in zip(facts, rows, strict=False):
        if fact.calibration is not None:
            met, start = _numbers(frame, fact.column), weight
            step = Calibration.read(
                _as_calibrated(frame, facts, steps), fact.calibration, weight, None
            )
            start = (
                start * (step.response_factor > 0)
                if fact.start is None
                else _numbers(frame, fact.start)
            )
            missed = None if fact.missed is None else _numbers(frame, fact.missed)
            step = step.as_it_was(start, met, missed)
            steps.append(step)
            weight = met * step.eligibility_factor
            continue
        drawn = _selection(frame, fact, steps, weight, members)
        weight = drawn.weight
        links = _links(frame, fact, steps)
        steps.append(replace(drawn, links=links._replace(void=links.void or drawn.links.void)))
    return steps


def _as_calibrated(
    frame: pd.DataFrame, facts: Sequence[StepFacts], steps: Sequence[Step]
) -> pd.DataFrame:
    """With the ``inclusion_prob`` that the next step saw, which later ones have overwritten."""
    rules = facts[len(steps)].calibration
    if rules is None or not any("inclusion_prob" in term.columns for term in rules.variables):
        return frame
    count = len(steps)
    # The responses that a calibration makes up for were not yet in that column.
    while facts[count - 1].rule in ("strata", "totals"):
        count -= 1
    frame = frame.copy(deep=False)
    set_column(frame, "inclusion_prob", overall_prob(steps[:count]))
    return frame


def _selection(
    frame: pd.DataFrame, fact: StepFacts, steps: list[Step], weight: Floats, rows: Groups | None
) -> Selection:
    if fact.step == "stage":
        if len(steps) != 1 or not has_two_stages(selections(steps)[0].design):
            raise damaged("its second stage follows no first")
        return Stage.within(selections(steps)[0], rows)
    if fact.step == "members":
        return Members(frame, Design(weight=""), np.ones(len(frame)), weight, rows, None)
    if fact.step == "response":
        prob = read_positive(frame, fact.column, "design", 1 + 1e-9)
        clusters = (
            group_by(recorded_columns(frame, fact.unit, "unit"), "unit") if fact.unit else rows
        )
        clusters = clusters if fact.like is None else getattr(steps[fact.like], "clusters", None)
        classes = response_classes(frame, fact.by, certain_rows(steps, clusters))
        # The calibration that made up for absent rows has raised the weights itself.
        after = weight / prob if fact.rule == "rates" else weight
        step = Response.among(steps, np.minimum(prob, 1.0), after, clusters, classes)
        mass = None if fact.rule == "totals" else weight / prob
        return replace(step, mass=mass, variables=fact.variables)
    design = Design.from_dict(thaw(fact.design))
    prob, inverse = read_weights(frame, design)
    drawn = Selection.of(frame, with_stages(design), prob, weight * inverse, rows)
    return replace(drawn, fractions=read_fractions(drawn), before=weight)


def _links(frame: pd.DataFrame, fact: StepFacts, steps: Sequence[Step]) -> Links:
    void = []
    for place, labels, shares in fact.void:
        earlier = steps[place]
        assert isinstance(earlier, Selection)
        place_of_unit = np.zeros(1, np.intp)
        if labels:
            if earlier.strata is None or earlier.strata.labels.nlevels != len(labels):
                raise damaged("its steps' strata can't be read")
            place_of_unit = match_groups(earlier.strata.labels, labels)[earlier.unit_stratum]
        void.append((place, np.append(shares, 0.0)[place_of_unit] * np.ones(earlier.n_units)))
    ratio = None if fact.ratio is None else read_positive(frame, fact.ratio, "design")
    return Links(fact.drops, fact.across, ratio, tuple(void))


def chance_of_a_row(step: Selection, earlier: Selection) -> Floats:
    """By unit of an ``earlier`` step that this one lies across: its chance of keeping a row."""
    assert step.links.ratio is not None
    first = np.zeros(len(step.prob))
    first[slice(None) if step.clusters is None else step.clusters.first] = 1.0
    count = earlier.by_unit(first / step.to_rows(step.remains.kept))
    expected, prob = count * earlier.of_units(step.links.ratio), earlier.of_units(step.row_fraction)
    if step.design.fixed_size and earlier.holds(replace(step, clusters=row_strata(step))):
        return np.asarray(np.minimum(expected, 1.0))
    return np.asarray(1 - (1 - prob) ** np.maximum(expected / prob, 1.0))


def row_strata(step: Selection) -> Groups:
    """A step's strata, as groups of the rows."""
    labels = pd.RangeIndex(1) if step.strata is None else step.strata.labels
    return Groups(step.to_rows(step.unit_stratum), labels)


def thinned(steps: Sequence[Step]) -> tuple[Step, ...]:
    """The steps, each of which now knows what the later ones have left of it."""
    updated = list(steps)
    kept: list[Floats | float] = [1.0] * len(updated)
    filled: list[Floats | float] = [1.0] * len(updated)
    scale: Floats | float = 1.0
    ratio: Floats | float = 1.0
    is_whole = True
    for place in reversed(range(len(updated))):
        step = updated[place]
        if isinstance(step, Calibration):
            updated[place] = step.of_fewer_rows(scale)
            continue
        remains = Remains(kept[place], 1 - filled[place], scale, ratio, is_whole)
        updated[place] = step = replace(step, remains=remains) if place + 1 < len(updated) else step
        if not place:
            break
        earlier = {
            k: other for k, other in enumerate(updated[:place]) if isinstance(other, Selection)
        }
        for k in step.links.drops:
            kept[k] = kept[k] * earlier[k].of_units(step.row_fraction)
        for k in step.links.across:
            chance = chance_of_a_row(step, earlier[k])
            kept[k] = kept[k] * chance
        if step.links.across:
            ratio = ratio * step.links.ratio / earlier[k].to_rows(chance)  # type: ignore[operator]
        for k, share in step.links.void:
            filled[k] = filled[k] * (1 - share)
        if isinstance(step, Members):
            # A unit's own values count once, whichever of its members are left.
            mass = step.by_unit(scale * ratio * np.ones(len(step.prob))) * remains.kept
            scale, ratio = scale * ratio / step.to_rows(mass), 1.0
        else:
            scale = scale / step.prob
        is_whole &= not (isinstance(step, Members) or step.links.void or step.random.any())
    return tuple(updated)
