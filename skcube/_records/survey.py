"""A sample and its design record, checked against each other and read into arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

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
from .._utils import Frame, warn
from ..design import Design, design_of, details_of, drawn_by_skcube, drawn_of, is_trial, stages_of
from .calibration import Calibration
from .columns import read_positive, recorded_columns
from .scores import Scores, indicator
from .weights import read_weights, uses_sample_weight

_KEEP_ALL_ROWS = (
    "Keep each drawn row exactly once. For a subgroup use by=; for unanswered questions use "
    "missing='omit'; to correct for nonresponse use Calibrator."
)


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

    @classmethod
    def read(cls, sample: Frame, design: Design | None = None) -> "Survey":
        """Read a sample, and refuse it if it is not the one that the record describes."""
        survey = cls.read_any_rows(sample, design, check_count=True)
        if (calibrated := details_of(survey.design).calibration) is not None:
            survey = survey._as_calibrated(Calibration.read(survey.frame, calibrated))
        survey.check_complete()
        return survey

    @classmethod
    def read_any_rows(
        cls, sample: Frame, design: Design | None, *, check_count: bool = False
    ) -> "Survey":
        """Read drawn rows, of which some may be absent, with their weights before calibration."""
        frame = as_frame(sample, "sample")
        record = design_of(sample, design) or _assumed_design(frame)
        if drawn_by_skcube(record) and is_trial(sample, record):
            raise ValueError(
                "This is a trial, not a sample: its record has arms. Use cube.effects for the "
                "arms' effects, or groupby('arm') for their means. If its rows are a sample, pass "
                "that sample's record as design=."
            )
        drawn = drawn_of(record)
        if check_count:
            check_drawn_count(len(frame), drawn.rows, "rows")
        if not len(frame):
            raise ValueError("The sample has no rows, so nothing can be estimated from it.")
        if record.cluster and _first_replace(record) and drawn_by_skcube(record):
            # Our samplers number a cluster's copies, and the analysis needs that column.
            recorded_name(frame, COPY_COLUMN)
        check_labels(frame, drawn.labels, len(frame) == drawn.rows)
        prob, weight = read_weights(frame, record)
        if uses_sample_weight(frame, record, prob):
            record = replace(record, weight="sample_weight")
            prob, weight = read_weights(frame, record)
        return cls.of(frame, record, prob, weight)

    @classmethod
    def of(cls, frame: pd.DataFrame, design: Design, prob: Floats, weight: Floats) -> "Survey":
        """Read the strata and the clusters of any rows, with no check against the draw."""
        by_stratum = recorded_columns(frame, design.strata, "strata")
        strata = group_by(by_stratum, "strata") if by_stratum else None
        clusters = None
        if design.cluster:
            by_cluster = by_stratum + recorded_columns(frame, design.cluster, "cluster")
            if _first_replace(design) and len(positions(frame, COPY_COLUMN)):
                by_cluster += recorded_columns(frame, [COPY_COLUMN], "cluster")
            clusters = group_by(by_cluster, "cluster")
        return cls(frame, design, prob, weight, clusters, strata_of_units(strata, clusters))

    def _as_calibrated(self, calibration: Calibration) -> "Survey":
        weight = read_numbers(
            recorded_columns(self.frame, ["sample_weight"], "weight")[0], "weight"
        )
        if unmet := calibration.unmet(weight, max(0.2 / len(weight), 2e-4)):
            raise ValueError(
                f"The sample is not as it was calibrated: sample_weight misses the total of "
                f"{listed(unmet)}. Pass the calibrated sample with its own record, or calibrate "
                "it again."
            )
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
        return self.calibration is not None and self.calibration.nonresponse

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
        return _first_replace(self.design)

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
        summing = indicator(self.clusters.codes, len(self.clusters)).T
        return values.mapped(summing) if isinstance(values, Scores) else summing @ values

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
        return np.asarray(self.covariates.dense() / self.prob[:, None])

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
                f"edited, rounded or misread, or this is another sample's record. {_KEEP_ALL_ROWS} "
                f"{KEEP_TEXT}"
            )


def _first_replace(design: Design) -> bool:
    return design.replace if design.cluster_prob is None else stages_of(design).first_replace


def _assumed_design(frame: pd.DataFrame) -> Design:
    remedy = (
        "CSV and merge lose the record: store sample.cube.design.to_json(), and pass "
        "design=Design.from_json(text). For a survey drawn elsewhere, pass design=Design(...)."
    )
    if not len(positions(frame, "inclusion_prob")):
        raise ValueError(f"The data have no design record and no inclusion_prob column. {remedy}")
    warn(
        "The sample has no design record, so it is treated as unstratified, unclustered and of "
        f"fixed size. Its standard errors may be wrong. {remedy}"
    )
    return Design(inclusion_prob="inclusion_prob")


def check_drawn_count(found: int, expected: float | None, noun: str) -> None:
    """Refuse a number of rows or clusters other than was drawn, if that is known."""
    if expected is not None and not math.floor(expected) <= found <= math.ceil(expected):
        change = "dropped" if found < expected else "repeated or added"
        raise ValueError(
            f"The sample has {found} {noun}, but {expected:.10g} were drawn: rows were {change} "
            f"since. {_KEEP_ALL_ROWS}"
        )
