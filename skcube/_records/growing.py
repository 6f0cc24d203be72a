"""A sample that takes one more step, and the columns and the record that then describe it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._details import Drawn
from .._frame import (
    COPY_COLUMN,
    Groups,
    as_frame,
    check_free,
    column,
    fragile_labels,
    group_by,
    labels_by_column,
    listed,
    name_roles,
    plain,
    positions,
    read_numbers,
    set_column,
    thaw,
    unique_columns,
)
from .._kernels import Codes, Flags, Floats, Indices
from .._steps import StepFacts, Void
from .._utils import Columns
from ..design import (
    ATTRS_KEY,
    Design,
    amended,
    counted_strata,
    design_of,
    details_of,
    drawn_of,
    fpc_columns,
    grouping_columns,
    has_response_rates,
    has_two_stages,
    is_trial,
    steps_of,
)
from .agreement import as_recorded, step_totals
from .columns import recorded_columns
from .scores import Scores, dense
from .steps import (
    Calibration,
    Response,
    Selection,
    Stage,
    after_steps,
    read_chain,
    row_strata,
)
from .survey import Survey, with_design


def _name(place: int, what: str) -> str:
    return f"step{place + 1}_{what}"


@dataclass(frozen=True)
class Growing:
    """A survey in which every step has an entry of its own, and the columns that those name."""

    survey: Survey
    facts: tuple[StepFacts, ...]
    columns: Mapping[Hashable, Floats]  # those that its frame lacks, by row
    totals: Mapping[Hashable, float]  # of the population that its rows stand for

    @classmethod
    def of(cls, survey: Survey) -> Growing:
        survey.check_one_wave()
        facts, columns = list(steps_of(survey.design)), dict[Hashable, Floats]()
        for place, step in list(enumerate(survey.taken))[len(facts) :]:
            if isinstance(step, Calibration):
                facts.append(_of_calibration(step, survey.weight, place, columns))
            elif isinstance(step, Response):
                facts.append(_of_absent_rows(step, survey, place, columns))
            elif isinstance(step, Stage):
                void = tuple(Void(k, (), (float(shares[0]),)) for k, shares in step.links.void)
                facts.append(StepFacts("stage", like=0, void=void))
            else:
                facts.append(_of_first_draw(survey, columns))
        check_free(survey.frame, *map(str, columns))
        totals = {**survey.design.totals, "const": survey.known_size}
        known = {name: total for name, total in totals.items() if total is not None}
        return cls(survey, tuple(facts), columns, known)

    @property
    def next_column(self) -> str:
        """The name of the next step's probabilities."""
        return _name(len(self.facts), "prob")

    def by(self, step: Selection, fact: StepFacts, stays: Flags, absent: Floats) -> Growing:
        """With a step that was read on all the present rows, of which some stay.

        ``absent`` is each row's chance of being one that the step had no way to keep, and that
        counts as 0 from now on.
        """
        place, columns = len(self.facts), dict[Hashable, Floats]({self.next_column: step.prob})
        check_free(self.survey.frame, self.next_column)
        earlier = {
            k: other for k, other in enumerate(self.survey.taken) if isinstance(other, Selection)
        }
        drops = tuple(k for k, other in earlier.items() if step.holds(other))
        outer = {k: other for k, other in earlier.items() if k not in drops}
        if cut := [k for k, other in outer.items() if not other.holds(step)]:
            raise ValueError(
                f"These units cut across those of step {cut[0] + 1}, so no standard error could "
                "allow for both. Use units that lie within those, or that are made of whole ones."
            )
        across, ratio = _across(step, outer, stays)
        if ratio is not None:
            columns[_name(place, "ratio")] = ratio
        void = (
            _void(k, other, absent if k in drops + across else np.where(stays, 0.0, 1.0))
            for k, other in earlier.items()
        )
        fact = replace(
            fact,
            drops=drops,
            across=across,
            ratio=None if ratio is None else _name(place, "ratio"),
            void=tuple(entry for entry in void if entry.shares),
        )
        grown = replace(self, facts=(*self.facts, fact), columns={**self.columns, **columns})
        return grown._missing(absent) if absent.any() else grown

    def _missing(self, absent: Floats) -> Growing:
        """The population is now another, and each calibration's fit lacks some of its rows."""
        facts, columns = list(self.facts), dict(self.columns)
        for place, step in enumerate(self.survey.steps):
            if isinstance(step, Calibration):
                weight = step.calibrated_weight * step.scale
                left = dense(step.residuals(Scores.of((weight * absent)[:, None])))[:, 0]
                share = absent - np.divide(left, weight, np.zeros(len(left)), where=weight != 0)
                kept = (1 - np.clip(share, 0, 1)) * (1 if step.missed is None else 1 - step.missed)
                facts[place] = replace(facts[place], missed=_name(place, "missed"))
                columns[_name(place, "missed")] = np.round(1 - kept, 9)
        return replace(self, facts=tuple(facts), columns=columns, totals={})

    def frame(self, rows: Indices) -> pd.DataFrame:
        """These rows, with the steps' columns and their record."""
        if not len(rows):
            raise ValueError("This step leaves no row, so nothing could be estimated from it.")
        return self.placed(self.survey.frame.take(rows).copy(), rows)

    def placed(self, result: pd.DataFrame, rows: Indices | Codes) -> pd.DataFrame:
        """Add the columns and the record to a frame whose rows are these, or their members."""
        for name, values in self.columns.items():
            set_column(result, name, values[rows])
        design = self.survey.design
        details = design.to_dict()["details"]
        details.pop("calibration", None)
        # The first draw's totals may be of another population now, or of its own probabilities.
        if not self.totals or any(
            kept.column == "inclusion_prob" for kept in details_of(design).kept
        ):
            details.pop("kept", None)
        record = replace(
            design,
            inclusion_prob="inclusion_prob",
            weight="sample_weight",
            fpc=None,
            totals=self.totals,
            details=details,
            steps=tuple(fact.written() for fact in self.facts),
        )
        base = after_steps(read_chain(result, steps_of(record)), record)
        set_column(result, "inclusion_prob", base.prob)
        set_column(result, "sample_weight", base.weight)
        result.attrs = {ATTRS_KEY: amended(record, drawn=_counts(base)).to_dict()}
        return result


def _counts(base: Selection) -> Drawn:
    """What later changes to these rows, and any nonresponse, will be measured against."""
    design, frame = base.design, base.frame
    strata = None
    if has_response_rates(base.unit_stratum.max() + 1, len(frame)) and base.weight.min() >= 0:
        groups = None if base.strata is None else row_strata(base)
        strata = counted_strata(groups, base.clusters, base.weight, base.prob == 1)
    return Drawn(
        len(frame),
        tuple(base.covariates.totals(1 / base.prob).tolist()) if design.variables else None,
        labels=fragile_labels(frame, grouping_columns(design)),
        key=unique_columns(frame),
        strata=strata if strata is None or min(strata.weights) > 0 else None,
        units=base.n_units,
        step_totals=step_totals(base.frame, base.design, base.prob),
    )


def _of_first_draw(survey: Survey, columns: dict[Hashable, Floats]) -> StepFacts:
    """Its record, which names columns that no later step overwrites."""
    base, changes = survey.base, dict[str, Any]()
    design, drawn = base.design, drawn_of(base.design)
    for role, values in (("inclusion_prob", base.prob), ("weight", base.weight)):
        if getattr(design, role) in ("inclusion_prob", "sample_weight"):
            changes[role] = _name(0, "prob" if role == "inclusion_prob" else "weight")
            columns[changes[role]] = values
    if design.inclusion_prob != "inclusion_prob":
        check_free(survey.frame, "inclusion_prob")
    # Counts, and the weights themselves, would give other fractions once rows have gone.
    if base.fractions is not None and base.fractions.unit.any() | has_two_stages(design):
        fractions = {"fraction": base.to_rows(base.fractions.unit)}
        fractions |= {"within": base.fractions.within} if has_two_stages(design) else {}
        columns |= {_name(0, what): values for what, values in fractions.items()}
        changes["fpc"] = [_name(0, what) for what in fractions]
    elif base.fractions is not None:
        changes["fpc"] = False
    elif design.inclusion_prob is None and not (design.replace or design.cluster_prob):
        changes["fpc"] = True
    is_whole = survey.calibration is None or not survey.calibration.rules.nonresponse
    if drawn.cluster_estimates is None and is_whole and not has_two_stages(design):
        drawn = replace(drawn, cluster_estimates=drawn.estimates)
    record = amended(design, drawn=replace(drawn, estimates=None), **changes).to_dict()
    record["details"].pop("calibration", None)
    return StepFacts("selection", Design.from_dict(record).to_dict())


def _of_absent_rows(
    step: Response, survey: Survey, place: int, columns: dict[Hashable, Floats]
) -> StepFacts:
    columns[_name(place, "prob")] = step.prob
    same = (
        k
        for k, earlier in enumerate(survey.taken[:place])
        if step.clusters is not None and getattr(earlier, "clusters", None) is step.clusters
    )
    return StepFacts(
        "response",
        column=_name(place, "prob"),
        like=next(same, None),
        by=survey.design.strata,
        rule="totals" if step.mass is None else "strata",
        drops=step.links.drops,
    )


def _of_calibration(
    step: Calibration, weight: Floats, place: int, columns: dict[Hashable, Floats]
) -> StepFacts:
    names = {"column": _name(place, "weight")}
    columns[names["column"]] = np.where(step.eligibility_factor > 0, weight, step.calibrated_weight)
    if not np.array_equal(step.fitting, step.design_weight * (step.response_factor > 0)):
        names["start"] = _name(place, "start")
        columns[names["start"]] = step.fitting
    return StepFacts("calibration", calibration=step.rules, **names)  # type: ignore[arg-type]


def _across(
    step: Selection, outer: Mapping[int, Selection], stays: Flags
) -> tuple[tuple[int, ...], Floats | None]:
    """The finest earlier steps among whose units this one's counts fell by chance, and how."""
    has_counts = isinstance(step, Response) or step.design.fixed_size
    if not (
        has_counts and step.random.any() and any(earlier.random.any() for earlier in outer.values())
    ):
        return (), None
    finest = max(outer.values(), key=lambda earlier: earlier.n_units)
    if finest.holds(replace(step, clusters=row_strata(step))) and not step.design.rounding:
        return (), None
    share = 1.0 if step.clusters is None else 1 / step.to_rows(np.bincount(step.clusters.codes))
    if isinstance(step, Response):
        # It restores sums of weights, and a selection its numbers of units.
        share = np.divide(step.weight, step.prob, np.zeros(len(stays)), where=step.prob > 0)
    expected, actual = (finest.by_unit(count * share) for count in (step.prob, stays))
    ratio = np.divide(expected, actual, np.ones(len(actual)), where=actual * expected > 0)
    across = tuple(k for k, earlier in outer.items() if earlier.n_units == finest.n_units)
    return across, finest.to_rows(ratio)


def _void(place: int, earlier: Selection, absent: Floats) -> Void:
    """The shares of a step's units whose rows are all absent."""
    of_unit = absent
    if earlier.clusters is not None:
        of_unit = np.ones(earlier.n_units)
        np.minimum.at(of_unit, earlier.clusters.codes, absent)
    strata = earlier.strata if type(earlier) is Selection else None
    if strata is None or not has_response_rates(len(strata), earlier.n_units * 2):
        return Void(place, (), (float(of_unit.mean()),) * bool(of_unit.any()))
    shares = strata.sum(of_unit) / np.bincount(strata.codes)
    some = (shares > 0) & (shares < 1)
    return Void(place, labels_by_column(strata.labels[some]), tuple(shares[some].tolist()))


def with_members(data: pd.DataFrame, design: Design, unit: Columns) -> pd.DataFrame:
    """A copy that carries the record of the units, with one more step for all their members."""
    record = design_of(None, design)
    if record is None or record.replicate_weights:
        return with_design(data, design)
    if is_trial(None, record):
        raise ValueError(
            "unit= is for samples. For the members of a trial's rows, leave it out here, and name "
            "that column in effects(cluster=)."
        )
    frame = as_recorded(as_frame(data), record)
    if not (unit_names := tuple(map(plain, name_roles(frame, unit, "unit")))):
        raise ValueError("unit names no column. Name the one that tells the drawn rows apart.")
    # Ids may start again in each stratum or cluster.
    names = tuple(dict.fromkeys([*record.strata, *record.cluster, *unit_names]))
    members = group_by(recorded_columns(frame, names, "unit"), "unit")
    if len(group_by(recorded_columns(frame, unit_names, "unit"), "unit")) == len(members):
        names = unit_names
    _check_members(frame, record, members, unit_names)
    growing = Growing.of(Survey.read(frame.take(members.first), record))
    facts = (*growing.facts, StepFacts("members", unit=names))
    result = replace(growing, facts=facts, totals={}).placed(frame.copy(), members.codes)
    result.attrs = {**getattr(data, "attrs", {}), **result.attrs}
    return result


def _check_members(
    frame: pd.DataFrame, record: Design, members: Groups, unit: tuple[Hashable, ...]
) -> None:
    drawn = drawn_of(record)
    if drawn.rows is not None and len(members) != drawn.rows:
        remedy = (
            "If some did not answer, call cube.respondents before the merge. Keep one that has no "
            "members as a row, by merge(how='left'), and estimate with missing='omit'."
            if len(members) < drawn.rows
            else "Name the column that told the drawn rows apart, and merge with how='left'."
        )
        if record.replace:
            remedy = f"Each pick is a unit, so number the rows before the merge. {remedy}"
        raise ValueError(
            f"{listed(unit)} tells {len(members):,} units apart, but the record is of "
            f"{drawn.rows:,}. {remedy}"
        )
    for name in {record.inclusion_prob, record.weight, "sample_weight"} - {None}:
        if len(positions(frame, name)):
            values = column(frame, name, "design").to_numpy(np.float64)
            members.shared(values, f"The column {name!r}", "Members have their unit's own.")


def bookkeeping(design: Design) -> list[Hashable]:
    """The columns that hold a sample's probabilities and weights, and say nothing else of a row."""
    names = [design.inclusion_prob, design.weight, design.cluster_prob, *design.replicate_weights]
    names += ["inclusion_prob", "sample_weight", "design_weight", COPY_COLUMN, *fpc_columns(design)]
    for step in steps_of(design):
        names += [step.column, step.start, step.missed, step.ratio]
        names += bookkeeping(Design.from_dict(thaw(step.design))) if step.design else []
    return [name for name in dict.fromkeys(names) if name is not None]


def reweighted_file(
    survey: Survey, rows: Indices, chances: Callable[[Floats], Floats]
) -> pd.DataFrame:
    """Some rows of a file of replicates, each of which goes through the step that kept them.

    ``chances`` gives all the rows' probabilities in that step, from any weights.
    """
    design = survey.design
    if details_of(design).replicate_df is not None:
        raise ValueError(
            "These replicates hold only the variance of the steps so far. Take this step on the "
            "sample that they were made from, and call with_replicates last."
        )
    columns = recorded_columns(survey.frame, design.replicate_weights, "replicate_weights")
    result = survey.frame.take(rows).copy()
    for values in columns:
        weight = read_numbers(values, "replicate_weights")
        result[values.name] = weight[rows] / chances(weight)[rows]
    set_column(result, "sample_weight", survey.weight[rows] / chances(survey.weight)[rows])
    changes: dict[str, Any] = {"weight": "sample_weight", "inclusion_prob": None, "totals": {}}
    result.attrs = {ATTRS_KEY: amended(design, drawn=Drawn(len(rows)), **changes).to_dict()}
    return result
