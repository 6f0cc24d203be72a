"""A sample and its design record, checked against each other and read into arrays."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import (
    COPY_COLUMN,
    KEEP_TEXT,
    Covariates,
    Groups,
    as_frame,
    at_fault,
    changed_terms,
    check_labels,
    column,
    describe,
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
from .._utils import warn
from ..design import Design, design_of, details_of, drawn_of, is_trial, stages_of
from .calibration import Calibration
from .scores import Scores

_KEEP_ALL_ROWS = (
    "Keep each drawn row exactly once. For a subgroup use by=; for unanswered questions use "
    "missing='omit'; to correct for nonresponse use Calibrator."
)
# How far rounding in a file may take a weight from the inverse of its probability.
_ROUNDED = 1e-2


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
    def read(cls, sample: Any, design: Any = None) -> "Survey":
        """Read a sample, and refuse it if it is not the one that the record describes."""
        survey = cls.read_any_rows(sample, design, check_count=True)
        if (calibrated := details_of(survey.design).calibration) is not None:
            survey = survey._as_calibrated(Calibration.read(survey.frame, calibrated))
        survey.check_complete()
        return survey

    @classmethod
    def read_any_rows(cls, sample: Any, design: Any, *, check_count: bool = False) -> "Survey":
        """Read drawn rows, of which some may be absent, with their weights before calibration."""
        frame = as_frame(sample, "sample")
        record = design_of(sample, design) or _assumed_design(frame)
        if record.method is not None and is_trial(sample, record):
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
        if record.cluster and _first_replace(record) and record.method is not None:
            # Our samplers number a cluster's copies, and the analysis needs that column.
            recorded_name(frame, COPY_COLUMN)
        check_labels(frame, drawn.labels, len(frame) == drawn.rows)
        prob, weight = _read_weights(frame, record)
        if _has_own_weights(frame, record, prob):
            record = replace(record, weight="sample_weight")
            prob, weight = _read_weights(frame, record)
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
    def is_thinned(self) -> bool:
        """Whether drawn units may be absent: they did not respond, or no row was drawn in them."""
        if self.calibration is not None and self.calibration.nonresponse:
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
        """Sum a dense or sparse matrix over the rows of each unit."""
        if self.clusters is None:
            return values
        summing = indicator(self.clusters.codes, len(self.clusters)).T
        return values.mapped(summing) if isinstance(values, Scores) else summing @ values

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


def indicator(codes: Codes, n_codes: int) -> Any:
    """The sparse matrix with a 1 in each row, in the column of its code."""
    n_rows = len(codes)
    return sparse.csr_array((np.ones(n_rows), codes, np.arange(n_rows + 1)), (n_rows, n_codes))


def recorded_columns(frame: pd.DataFrame, names: Any, argument: str) -> list[pd.Series]:
    if len(names) > 1 and len(positions(frame, names)):
        names = [names]
    return [column(frame, recorded_name(frame, name), argument) for name in names]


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
    if expected is not None and not math.floor(expected) <= found <= math.ceil(expected):
        change = "dropped" if found < expected else "repeated or added"
        raise ValueError(
            f"The sample has {found} {noun}, but {expected:.10g} were drawn: rows were {change} "
            f"since. {_KEEP_ALL_ROWS}"
        )


def read_positive(frame: pd.DataFrame, name: Any, argument: str, high: float = np.inf) -> Floats:
    """A recorded column of probabilities or weights."""
    (values,) = recorded_columns(frame, [name], argument)
    numbers = read_numbers(values, argument, low=0, high=high)
    if not numbers.all():
        raise ValueError(
            f"{describe(argument, values)} is 0 in {at_fault(frame.index, numbers == 0)}, but a "
            "drawn row has a positive one. Check that the values were not rounded."
        )
    return numbers


def _read_weights(frame: pd.DataFrame, design: Design) -> tuple[Floats, Floats]:
    """Each row's probability and weight."""
    high = np.inf if design.replace else 1 + 1e-9
    if design.inclusion_prob is None:
        weight = read_positive(frame, design.weight, "weight")
        prob = 1 / weight
        if (prob > high).any():
            raise ValueError(
                f"The weight {design.weight!r} is below 1 in {at_fault(frame.index, prob > high)}, "
                "so it is not the inverse of a probability. For rescaled weights, pass "
                "Design(replace=True), which makes no finite population correction."
            )
    else:
        prob = read_positive(frame, design.inclusion_prob, "inclusion_prob", high)
        weight = 1 / prob
        if design.weight is not None:
            weight = read_numbers(recorded_columns(frame, [design.weight], "weight")[0], "weight")
    return (prob if design.replace else np.minimum(prob, 1.0)), weight


def _has_own_weights(frame: pd.DataFrame, design: Design, prob: Floats) -> bool:
    """Whether to use a column ``sample_weight`` that the record does not name. Warns if need be."""
    named = details_of(design).calibration is not None or design.weight == "sample_weight"
    if named:
        return False

    def numbers(name: str) -> Floats:
        values = pd.to_numeric(column(frame, name, "weight"), errors="coerce")
        return values.to_numpy(np.float64, na_value=np.nan)

    if not len(positions(frame, "sample_weight")):
        for name in ("sample_weight_x", "sample_weight_y") * (design.weight is None):
            if len(positions(frame, name)) and np.abs(numbers(name) * prob - 1).max() > _ROUNDED:
                raise ValueError(
                    f"A merge has renamed sample_weight, and {name} is not 1 / "
                    f"{design.inclusion_prob}. Give the right weights their name again, or drop "
                    "those columns to use the probabilities."
                )
        return False
    stored = numbers("sample_weight")
    gap = np.abs(stored * prob - 1).max()
    if gap <= _ROUNDED:
        # A file has rounded one of them, or else a calibration has hardly moved the weights.
        return bool(design.weight is None and gap > 1e-6)
    has_prob = len(positions(frame, "inclusion_prob")) > 0
    is_plain = has_prob and np.abs(stored * numbers("inclusion_prob") - 1).max() <= _ROUNDED
    remedy = "If the sample was calibrated, pass the record of the calibrated sample."
    if design.weight is not None:
        if has_prob and not is_plain:
            warn(
                "sample_weight is not 1 / inclusion_prob, but the estimates use the record's "
                f"weight {design.weight!r}. {remedy} Or name it in Design(weight=)."
            )
        return False
    fault = f"sample_weight is not 1 / {design.inclusion_prob}"
    if is_plain:
        warn(f"{fault}, and is left aside, since it is only 1 / inclusion_prob.")
        return False
    warn(
        f"{fault}. The estimates use sample_weight, but their standard errors can't allow for how "
        f"it was made. {remedy} To use the probabilities instead, drop sample_weight."
    )
    return True
