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
    Covariates,
    Groups,
    as_frame,
    changed_terms,
    check_labels,
    encode,
    group_by,
    listed,
    positions,
    read_numbers,
    recorded_name,
    reencode,
    strata_of_units,
)
from .._kernels import Codes, Flags, Floats
from .._utils import Columns, Frame, warn
from ..design import (
    ATTRS_KEY,
    LOSE_THE_RECORD,
    Design,
    amended,
    design_of,
    details_of,
    drawn_by_skcube,
    drawn_of,
    first_replace,
    fpc_columns,
    has_two_stages,
    is_trial,
    stages_of,
)
from .agreement import (
    COUNTED_AGAIN,
    KEEP_EACH_ROW,
    as_recorded,
    check_described_units,
    check_groups,
    check_not_stacked,
    check_strata_weights,
    for_members,
)
from .calibration import Calibration
from .columns import read_positive, recorded_columns
from .fractions import Fractions, check_description, read_fractions, with_stages
from .outcomes import Outcomes
from .response import Response, Thinning
from .scores import Scores, sum_by
from .weights import check_not_outdated, read_weights, uses_sample_weight


@dataclass(frozen=True)
class Survey:
    """What estimators and variances work on. A *unit* is a cluster, or else a row."""

    frame: pd.DataFrame
    design: Design
    prob: Floats  # by row
    weight: Floats  # by row
    clusters: Groups | None  # of the rows
    strata: Groups | None  # of the units
    calibration: Calibration | None = None
    uncalibrated: Floats | None = None  # the weights before it
    term_scale: Floats | None = None  # by row: what divides the terms' deviations, beside π
    fractions: Fractions | None = None  # what was drawn, where the probabilities don't say it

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
        prob, weight = read_weights(frame, record)
        if uses_sample_weight(frame, record, prob):
            record = replace(record, weight="sample_weight")
            prob, weight = read_weights(frame, record)
        survey = cls.of(frame, with_stages(record), prob, weight)
        check_groups(survey.design, len(frame), survey.strata, survey.clusters)
        if survey.strata is not None:
            stratum = survey.strata.codes
            check_strata_weights(record, survey.to_rows(stratum), np.bincount(stratum), prob)
        check_described_units(record, survey.n_units, may_lack_some=not check_count)
        if survey.clusters is not None:
            check_not_stacked(record, frame, survey.clusters)
        survey = replace(survey, fractions=read_fractions(survey))
        check_description(survey)
        return survey

    @classmethod
    def of(cls, frame: pd.DataFrame, design: Design, prob: Floats, weight: Floats) -> "Survey":
        """Read the strata and the clusters of any rows, with no check against the draw."""
        by_stratum = recorded_columns(frame, design.strata, "strata")
        strata = group_by(by_stratum, "strata") if by_stratum else None
        clusters = None
        if design.cluster:
            by_cluster = by_stratum + recorded_columns(frame, design.cluster, "cluster")
            if first_replace(design) and len(positions(frame, COPY_COLUMN)):
                by_cluster += recorded_columns(frame, [COPY_COLUMN], "cluster")
            clusters = group_by(by_cluster, "cluster")
        return cls(frame, design, prob, weight, clusters, strata_of_units(strata, clusters))

    def calibrated_by(self, rules: Calibrated) -> Calibration:
        """The calibration of these rows, which have their design weights."""
        response = self.response.factor if rules.by_stratum or rules.own_bounds else None
        return Calibration.read(self.frame, rules, self.weight, response)

    def _as_calibrated(self, rules: Calibrated) -> "Survey":
        weight = read_numbers(
            recorded_columns(self.frame, ["sample_weight"], "weight")[0], "weight"
        )
        calibration = self.calibrated_by(rules).with_final(weight)
        return replace(self, weight=weight, calibration=calibration, uncalibrated=self.weight)

    @property
    def expected_units(self) -> float | None:
        """How many units were drawn, or between its floor and ceiling, if the record can tell."""
        design = self.design
        merged = (
            self.with_replacement and design.cluster and not len(positions(self.frame, COPY_COLUMN))
        )
        return design.size if design.fixed_size and not merged else None

    def check_complete(self) -> None:
        """Refuse a sample that lacks drawn units, unless its design allows for that."""
        if not self.is_thinned:
            check_drawn_count(
                self.n_units, self.expected_units, "clusters" if self.design.cluster else "rows"
            )
        self._check_unchanged()

    @property
    def has_nonresponse(self) -> bool:
        """Whether the weights were calibrated to make up for drawn rows that are absent."""
        return self.calibration is not None and self.calibration.rules.nonresponse

    @cached_property
    def response(self) -> Response:
        return Response.of(self)

    @cached_property
    def thinning(self) -> Thinning:
        return Thinning.of(self)

    def as_drawn(self) -> tuple["Survey", Floats]:
        """The survey, and the factor of its rows' scores, that give the drawn sample's variance."""
        root = np.sqrt(self.to_rows(self.thinning.kept))
        # Only calibration has raised the weights of the rows that remain.
        return replace(self, term_scale=root if self.has_nonresponse else None), root

    @property
    def met_weight(self) -> Floats:
        """The weights that meet any totals: also those of the rows that are out of scope."""
        return self.weight if self.calibration is None else self.calibration.met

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
    ) -> Outcomes:
        """Read some outcomes. Rows of weight 0 are in no domain, and need no value."""
        return Outcomes.read(
            self.frame, y, by, missing, argument=argument, inside=self.inside, coded_for=coded_for
        )

    @property
    def known_size(self) -> float | None:
        """The number of the population's rows, if it is known."""
        size = self.design.totals.get("const")
        if self.calibration is None:
            return size
        rules = self.calibration.rules
        is_estimated = rules.estimated_size or (rules.eligible is not None and not rules.in_scope)
        return None if is_estimated else rules.totals.get("const", size)

    @property
    def has_two_stages(self) -> bool:
        return has_two_stages(self.design)

    @property
    def row_fraction(self) -> Floats:
        """Each row's chance of being drawn, as far as it lowers the variance."""
        if self.fractions is None:
            return self.prob * (not self.design.replace)
        return np.asarray(self.to_rows(self.fractions.unit) * self.fractions.within)

    @property
    def is_thinned(self) -> bool:
        """Whether drawn units may be absent: they did not respond, or no row was drawn in them."""
        if self.has_nonresponse:
            return True
        return self.design.cluster_prob is not None and stages_of(self.design).empty

    @property
    def design_weight(self) -> Floats:
        """The rows' weights before any calibration."""
        return self.weight if self.uncalibrated is None else self.uncalibrated

    def reweighted(self, design_weight: Floats) -> "Survey":
        """The same rows with other design weights, which may be 0, calibrated as these were."""
        if self.calibration is None:
            return replace(self, weight=design_weight)
        return replace(
            self, weight=self.calibration.solve(design_weight), uncalibrated=design_weight
        )

    @property
    def with_replacement(self) -> bool:
        """Whether the units were drawn with replacement."""
        return first_replace(self.design)

    @property
    def random(self) -> Flags:
        """The units that were left to chance."""
        return np.asarray((self.unit_prob < 1) | self.with_replacement)

    @property
    def unit_correction(self) -> Floats:
        """Each unit's finite population correction."""
        return np.ones(self.n_units) if self.with_replacement else 1 - self.unit_prob

    @property
    def n_units(self) -> int:
        return len(self.frame if self.clusters is None else self.clusters)

    @cached_property
    def unit_prob(self) -> Floats:
        if self.fractions is not None:
            return self.fractions.unit
        if self.clusters is None:
            return self.prob
        if self.design.cluster_prob is not None:
            high = np.inf if self.with_replacement else 1 + 1e-9
            prob = read_positive(self.frame, self.design.cluster_prob, "cluster_prob", high)
            prob = self.clusters.shared(
                prob, "cluster_prob", "Give all its rows the cluster's own."
            )
            return np.asarray(prob if self.with_replacement else np.minimum(prob, 1.0))
        remedy = (
            "For a sample drawn in two stages, name the clusters' own in Design(cluster_prob=)."
        )
        return np.asarray(self.clusters.shared(self.prob, "The inclusion probability", remedy))

    @property
    def unit_stratum(self) -> Codes:
        return np.zeros(self.n_units, np.int32) if self.strata is None else self.strata.codes

    def by_unit(self, values: Any) -> Any:
        """Sum an array, a sparse matrix or ``Scores`` over the rows of each unit."""
        if self.clusters is None:
            return values
        if isinstance(values, Scores):
            return values.summed(self.clusters.codes, len(self.clusters))
        return sum_by(self.clusters.codes, len(self.clusters), values)

    def to_rows(self, by_unit: Any) -> Any:
        """Values by unit as values by row."""
        return by_unit if self.clusters is None else by_unit[self.clusters.codes]

    @property
    def is_balanced(self) -> bool:
        design = self.design
        return design.balance is not None and (bool(design.balance) or "const" in design.totals)

    @cached_property
    def covariates(self) -> Covariates:
        """The balancing terms of the rows."""
        design = self.design
        if design.variables:
            return reencode(self.frame, design.variables)
        names = [
            values.name for values in recorded_columns(self.frame, design.balance or (), "balance")
        ]
        return encode(self.frame, names)[0]

    @cached_property
    def balanced_terms(self) -> Floats:
        """Rows by terms: the balancing variables over π, of which there may be none."""
        if not self.is_balanced:
            return np.empty((len(self.prob), 0))
        terms = self.covariates.dense()
        if self.term_scale is not None:
            # Scaling the strata's means too would pass the scale itself off as a balanced term.
            stratum = self.to_rows(self.unit_stratum)
            means = sum_by(stratum, stratum.max() + 1, terms) / np.bincount(stratum)[:, None]
            terms += (terms - means[stratum]) * (1 / self.term_scale[:, None] - 1)
        return np.asarray(terms / self.prob[:, None])

    @property
    def totals(self) -> Floats:
        """The population totals of the balancing terms; NaN where the record has none."""
        return np.array([self.design.totals.get(name, np.nan) for name in self.covariates.names])

    def _check_unchanged(self) -> None:
        """Compare the weights and the balancing columns with what they were at the draw."""
        drawn = np.array(drawn_of(self.design).estimates or (), np.float64)
        if not len(drawn):
            return
        covariates = self.covariates
        changed = changed_terms(covariates, 1 / self.prob, drawn, self.totals)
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
        units = len(group_by(strata + clusters, "cluster")) if clusters else len(data)
        record = amended(record, drawn=replace(drawn, units=units))
    result = data.copy()
    result.attrs = {**result.attrs, ATTRS_KEY: record.to_dict()}
    return result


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


def check_drawn_count(found: int, expected: float | None, noun: str) -> None:
    """Refuse a number of rows or clusters other than was drawn, if that is known."""
    if expected is not None and not math.floor(expected) <= found <= math.ceil(expected):
        change = "dropped" if found < expected else "repeated or added"
        remedy = KEEP_EACH_ROW if found < expected else f"{COUNTED_AGAIN} {KEEP_EACH_ROW}"
        raise ValueError(
            f"The sample has {found} {noun}, but {expected:.10g} were drawn: rows were {change} "
            f"since. {remedy}"
        )
