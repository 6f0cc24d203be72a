"""A sample and its design record, checked against each other and read into arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._details import Calibrated
from .._frame import (
    COPY_COLUMN,
    KEEP_TEXT,
    Unchanged,
    as_frame,
    at_fault,
    changed_terms,
    check_labels,
    group_by,
    listed,
    match_levels,
    positions,
    read_levels,
    read_numbers,
    recorded_name,
    thaw,
    values_of,
)
from .._kernels import Flags, Floats
from .._utils import Columns, Frame, warn
from ..design import (
    ATTRS_KEY,
    LOSE_THE_RECORD,
    ROTATION_OF,
    Design,
    amended,
    design_of,
    details_of,
    drawn_by_skcube,
    drawn_of,
    first_replace,
    fpc_columns,
    is_trial,
    stages_of,
    steps_of,
)
from .agreement import (
    COUNTED_AGAIN,
    KEEP_EACH_ROW,
    after_cleaning,
    as_recorded,
    check_described_units,
    check_groups,
    check_key,
    check_not_stacked,
    check_step_totals,
    check_strata_weights,
    for_members,
)
from .columns import recorded_columns
from .outcomes import Outcomes
from .scores import Scores, sum_by
from .steps import (
    Calibration,
    Rates,
    Selection,
    Step,
    Units,
    after_steps,
    check_description,
    read_chain,
    read_fractions,
    selections,
    thinned,
    with_stage,
    with_stages,
)
from .weights import check_not_outdated, read_weights, stored_weight, uses_sample_weight


@dataclass(frozen=True)
class Survey:
    """What estimators work on: the rows, their weights, and the steps that led to them."""

    frame: pd.DataFrame
    design: Design
    weight: Floats  # by row
    # The first units under the record's own fields, with the rows' overall probabilities, and
    # their weights before any last calibration.
    base: Selection
    taken: tuple[Step, ...]  # the steps, each as it was read on its own
    calibration: Calibration | None = None  # the last step, if it can be solved again
    waves: tuple[tuple[Flags, "Survey"], ...] = ()  # of a stack: each one's rows, and that sample

    @classmethod
    def read(cls, sample: Frame, design: Design | None = None) -> "Survey":
        """Read a sample, and refuse it if it is not the one that the record describes."""
        survey = cls.read_any_rows(sample, design, check_count=True)
        if (calibrated := details_of(survey.design).calibration) is not None:
            survey = survey._as_calibrated(calibrated)
        survey.check_complete()
        return survey

    @classmethod
    def read_any_rows(
        cls, sample: Frame, design: Design | None, *, check_count: bool = False
    ) -> "Survey":
        """Read drawn rows, of which some may be absent, with their weights before calibration."""
        frame = as_frame(sample, "sample")
        record = design_of(sample, design) or _assumed_design(frame)
        frame = as_recorded(frame, record)
        if details_of(record).arm_columns or (drawn_by_skcube(record) and is_trial(sample, record)):
            raise ValueError(
                "This is a trial, not a sample: its record has arms. Use cube.effects for the "
                "arms' effects, or groupby('arm') for their means. If its rows are a sample, pass "
                "that sample's record as design=."
            )
        record = for_members(frame, record)
        drawn = drawn_of(record)
        # Replicates also give the right errors for a part of their file.
        if check_count and not (record.replicate_weights and len(frame) < (drawn.rows or 0)):
            check_drawn_count(len(frame), drawn.rows, "rows")
        check_not_outdated(sample, design, record)
        if not len(frame):
            raise ValueError("The sample has no rows, so nothing can be estimated from it.")
        if record.cluster and first_replace(record) and drawn_by_skcube(record):
            # Our samplers number a cluster's copies, and the analysis needs that column.
            recorded_name(frame, COPY_COLUMN)
        check_labels(frame, drawn.labels, len(frame) == drawn.rows)
        frame, record, unchanged = _after_cleaning(frame, record)
        if steps_of(record) and steps_of(record)[0].designs:
            return cls._of_waves(frame, record)
        survey = cls._of_steps(frame, record) if steps_of(record) else cls._of_draw(frame, record)
        base = survey.base
        check_groups(survey.design, len(frame), base.strata, base.clusters)
        if base.strata is not None:
            stratum, inverse = base.strata.codes, 1 / np.maximum(base.weight, 1e-300)
            prob = inverse if steps_of(record) else base.prob
            check_strata_weights(record, base.to_rows(stratum), np.bincount(stratum), prob)
        check_key(record, frame)
        if steps_of(record):
            return survey
        check_described_units(record, base.n_units, may_lack_some=not check_count)
        if base.clusters is not None:
            check_not_stacked(record, frame, base.clusters)
        base = replace(base, fractions=read_fractions(base), unchanged=unchanged)
        check_description(base)
        return replace(survey, base=base, taken=tuple(with_stage(base)))

    @classmethod
    def _of_draw(cls, frame: pd.DataFrame, record: Design) -> "Survey":
        prob, weight = read_weights(frame, record)
        if uses_sample_weight(frame, record, prob):
            record = replace(record, weight="sample_weight")
            prob, weight = read_weights(frame, record)
        return cls.of(frame, with_stages(record), prob, weight)

    @classmethod
    def _of_steps(cls, frame: pd.DataFrame, record: Design) -> "Survey":
        steps = read_chain(frame, steps_of(record))
        base = after_steps(steps, record)
        is_open = details_of(record).calibration is not None
        weight = base.weight if is_open else stored_weight(frame, base.weight)
        return cls(frame, record, weight, replace(base, weight=weight), tuple(steps))

    @classmethod
    def _of_waves(cls, frame: pd.DataFrame, record: Design) -> "Survey":
        facts, waves = steps_of(record)[0], []
        codes, levels = read_levels(recorded_columns(frame, [facts.column], "wave")[0], "wave")
        place = np.array([*match_levels(list(levels), facts.labels), -1])[codes]
        if (place < 0).any():
            raise ValueError(
                f"The column {facts.column!r} must hold the waves' labels, {listed(facts.labels)}, "
                f"and does not in {at_fault(frame.index, place < 0)}. Restore it, and put other "
                "labels in a new column."
            )
        # A file forgets their order, which says from which wave a change is counted.
        labels = pd.Index(facts.labels, tupleize_cols=False)
        frame[recorded_name(frame, facts.column)] = pd.Categorical.from_codes(place, labels, True)
        prob, weight = np.ones((2, len(frame)))
        for k, (label, stored) in enumerate(zip(facts.labels, facts.designs, strict=True)):
            rows = place == k
            try:
                # A column that another wave lacks has lost its type.
                wave = cls.read(frame[rows].infer_objects(), Design.from_dict(thaw(stored)))
            except ValueError as error:
                raise ValueError(f"In the wave {label!r}: {error}") from None
            prob[rows], weight[rows] = wave.base.prob, wave.weight
            waves.append((rows, wave))
        return replace(cls.of(frame, record, prob, weight), waves=tuple(waves))

    def check_one_wave(self) -> None:
        """Refuse a further step of a stack."""
        if self.waves:
            raise ValueError(
                "This is a stack of samples, each with a design of its own. Take this step on each "
                "of them, and call stack last."
            )

    def in_groups(self, by: object) -> "Survey":
        """If ``by`` is this sample's rotation groups, each of which has its balance: with those."""
        mark = by.attrs.get(ROTATION_OF) if isinstance(by, pd.Series) else None
        # A column or a file keeps only their name. Any imbalance that they have counts in full.
        is_named = isinstance(by, str) and by == "rotation_group" and bool(self.design.variables)
        if not (is_named or (mark is not None and mark == self.design.seed)) or len(self.taken) > 1:
            return self
        if (values := values_of(self.frame, by, "by")).hasnans:
            return self
        groups = group_by([values], "by")
        if self.base.clusters is not None and self.base.clusters.differs(groups.codes).any():
            return self
        return replace(self, taken=(replace(self.base, rotation=groups),))

    @classmethod
    def of(cls, frame: pd.DataFrame, design: Design, prob: Floats, weight: Floats) -> "Survey":
        """Read the strata and the clusters of any rows, with no check against the draw."""
        base = Selection.of(frame, design, prob, weight)
        return cls(frame, design, weight, base, (base,))

    @cached_property
    def steps(self) -> tuple[Step, ...]:
        """The steps in order, each of which knows what the later ones have left of it."""
        return thinned(self.taken)

    @property
    def first(self) -> Selection:
        """The first draw."""
        return selections(self.steps)[0]

    def calibrated_by(self, rules: Calibrated) -> Calibration:
        """The calibration of these rows, which have their design weights."""
        response = self.rates.factor if rules.by_stratum or rules.own_bounds else None
        return Calibration.read(self.frame, rules, self.weight, response)

    def _as_calibrated(self, rules: Calibrated) -> "Survey":
        weight = read_numbers(
            recorded_columns(self.frame, ["sample_weight"], "weight")[0], "weight"
        )
        calibration = self.calibrated_by(rules).with_final(weight)
        lost = self.rates.steps(self.base, self.taken, calibration) if rules.nonresponse else []
        steps = (*self.taken, *lost, calibration)
        return replace(self, weight=weight, taken=steps, calibration=calibration)

    @property
    def expected_units(self) -> float | None:
        """How many first units there should be, up to rounding, if that is known."""
        return drawn_of(self.design).units if steps_of(self.design) else self.base.expected_units

    def check_complete(self) -> None:
        """Refuse a sample that lacks drawn units, unless its design allows for that."""
        design, base = self.design, self.base
        may_lack_some = design.cluster_prob is not None and stages_of(design).empty
        if not (may_lack_some or (self.calibration and self.calibration.rules.nonresponse)):
            noun = "rows" if base.clusters is None else "clusters"
            check_drawn_count(base.n_units, self.expected_units, noun)
        self._check_unchanged()
        check_step_totals(base.frame, base.design, base.prob)

    @cached_property
    def rates(self) -> Rates:
        return Rates.of(self.base)

    @property
    def inside(self) -> Flags | None:
        """The rows that stand for some of the population, or None if all do."""
        return None if self.weight.all() else self.weight != 0

    def outcomes(
        self,
        y: Columns,
        by: Columns = None,
        missing: str = "raise",
        argument: str = "y",
        coded_for: Literal["total", "mean"] | None = None,
        asked: Flags | None = None,
    ) -> Outcomes:
        """Read some outcomes. Rows of weight 0 are in no domain, and need no value."""
        rows: dict[str, Any] = {"inside": self.inside, "asked": asked, "coded_for": coded_for}
        return Outcomes.read(self.frame, y, by, missing, argument=argument, **rows)

    @property
    def known_size(self) -> float | None:
        """The number of the population's rows, if it is known."""
        size = self.design.totals.get("const")
        if self.calibration is None:
            return size
        rules = self.calibration.rules
        is_estimated = rules.estimated_size or (rules.eligible is not None and not rules.in_scope)
        return None if is_estimated else rules.totals.get("const", size)

    @cached_property
    def units(self) -> Units:
        if self.waves:
            return Units.of_waves([(rows, wave.units, wave.first) for rows, wave in self.waves])
        return Units.of(self.steps)

    @property
    def n_units(self) -> int:
        return len(self.units.prob)

    def by_unit(self, values: Any) -> Any:
        """Sum an array, a sparse matrix or ``Scores`` over the rows of each of the ``units``."""
        if (unit := self.units.unit) is None:
            return values
        if isinstance(values, Scores):
            return values.summed(unit, self.n_units)
        return sum_by(unit, self.n_units, values)

    def to_rows(self, by_unit: Any) -> Any:
        """Values by unit as values by row."""
        return by_unit if self.units.unit is None else by_unit[self.units.unit]

    def _check_unchanged(self) -> None:
        """Compare the weights and the balancing columns with what they were at the draw."""
        drawn = np.array(drawn_of(self.design).estimates or (), np.float64)
        if not len(drawn):
            return
        covariates = self.base.covariates
        changed = changed_terms(covariates, 1 / self.base.prob, drawn, self.base.totals)
        if len(changed):
            names = [covariates.names[k] if k else self.design.inclusion_prob for k in changed]
            raise ValueError(
                f"The sample is not as it was drawn: the weighted total of {listed(names)} has "
                "changed. Either rows were dropped and others repeated, or those columns were "
                f"edited, rounded or misread, or this is another sample's record. {KEEP_EACH_ROW} "
                f"{KEEP_TEXT}"
            )


def with_design(data: pd.DataFrame, design: Design) -> pd.DataFrame:
    """A copy that carries a record, whose columns it must have."""
    record = design_of(None, design)
    if record is None:
        raise TypeError("design must be a skcube.Design, such as Design(weight='w'), not None.")
    single = record.weight, record.inclusion_prob, record.cluster_prob
    needed = details_of(record).arm_columns or single
    frame = as_recorded(as_frame(data), record)
    strata = recorded_columns(frame, record.strata, "strata")
    clusters = recorded_columns(frame, with_stages(record).cluster, "cluster")
    for name in (*needed, *fpc_columns(record), *record.replicate_weights):
        if name is not None:
            recorded_name(frame, name)
    drawn = drawn_of(record)
    is_counted = drawn.rows is not None or drawn.units is not None
    if not (is_counted or drawn_by_skcube(record) or record.replicate_weights):
        units = len(group_by(strata + clusters, "cluster")) if clusters else len(frame)
        record = amended(record, drawn=replace(drawn, units=units))
    result = (data if isinstance(data, pd.DataFrame) else as_frame(data)).copy()
    result.attrs = {**result.attrs, ATTRS_KEY: record.to_dict()}
    return result


def _after_cleaning(
    frame: pd.DataFrame, record: Design
) -> tuple[pd.DataFrame, Design, Unchanged | None]:
    drawn = drawn_of(record)
    if not (record.variables and drawn.estimates and len(frame) == drawn.rows):
        return frame, record, None
    weight, rules = 1 / read_weights(frame, record)[0], details_of(record).calibration
    needed = {name for variable in (rules.variables if rules else ()) for name in variable.columns}
    return after_cleaning(frame, record, weight, np.array(drawn.estimates), needed)


def _assumed_design(frame: pd.DataFrame) -> Design:
    remedy = (
        f"{LOSE_THE_RECORD}: store sample.cube.design.to_json(), and pass "
        "design=Design.from_json(text). For a survey drawn elsewhere, pass design=Design(...)."
    )
    if not len(positions(frame, "inclusion_prob")):
        raise ValueError(f"The data have no design record and no inclusion_prob column. {remedy}")
    warn(
        "The sample has no design record, so it is treated as unstratified, unclustered and of "
        f"fixed size. Its standard errors may be wrong. {COUNTED_AGAIN} {remedy}"
    )
    return Design(inclusion_prob="inclusion_prob")


def check_drawn_count(count: int, expected: float | None, noun: str) -> None:
    """Refuse a number of rows or clusters other than was drawn, if that is known."""
    if expected is not None and not math.floor(expected) <= count <= math.ceil(expected):
        change = "dropped" if count < expected else "repeated or added"
        members = "If these are the drawn rows' members, use with_design(design, unit=)."
        remedy = KEEP_EACH_ROW if count < expected else f"{members} {COUNTED_AGAIN} {KEEP_EACH_ROW}"
        raise ValueError(
            f"The sample has {count} {noun}, but {expected:.10g} were drawn: rows were {change} "
            f"since. {remedy}"
        )
