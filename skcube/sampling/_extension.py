"""A further batch of a sample, after which it is one larger sample (Tillé and Favre, 2004).

The rows that are left are drawn with (π - π₁) / (1 - π₁), and balanced on x / π. So every row ends
with exactly π. Those chances add up to the batch's size only on average, unless they are equal. No
rule that knows only the first draw's probabilities keeps both exactly, and this one keeps π.
"""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import Population, Reading
from .._details import Details
from .._frame import (
    Layout,
    add_components,
    at_fault,
    check_free,
    column,
    is_values,
    listed,
    name_roles,
    name_strata,
    positions,
    recorded_name,
    reencode,
    set_column,
)
from .._kernels import Flags, Floats, Indices, Seeds
from .._metrics import plan_labels
from .._records import Survey, bookkeeping, find_drawn, with_fieldwork
from .._utils import warn
from ..design import ATTRS_KEY, Design, design_of, details_of, grouping_columns, is_trial
from ..planning import bounded_shares, proportional
from ._probabilities import in_proportion, planned_size, read_probabilities

BATCH = "batch"
# The designs that the cube can go on with.
_CONTINUED = ("cube", "evaluation", "srs", "sampford", "max-entropy", "pivotal", "systematic")
_ROLES = ("strata", "cluster", "margins")
_SAME_FRAME = "Pass the whole frame, as it was at the earlier draw."


@dataclass(frozen=True)
class Extension:
    """The earlier batches, as the frame has them."""

    sample: pd.DataFrame
    record: Design
    rows: Indices  # the sample's, in the frame
    prob: Floats  # π₁, by unit
    taken: Flags  # by unit

    @classmethod
    def read(cls, frame: pd.DataFrame, given: Mapping[str, Any]) -> Extension:
        """Work out the earlier probabilities again, which may add columns to ``frame``."""
        record = _record_of(sample := given["extend"])
        assert isinstance(sample, pd.DataFrame)
        survey = Survey.read(sample)
        if len(frame) != record.population_size:
            raise ValueError(
                f"extend is a sample of {record.population_size:,} rows, and this frame has "
                f"{len(frame):,}. {_SAME_FRAME} Its drawn rows must be in it too."
            )
        check_free(frame, BATCH)
        if len(positions(frame, "inclusion_prob")):
            frame.columns = frame.rename(columns={"inclusion_prob": "first_prob"}).columns
        for role in ("proportional_to", "proba", "versus", *_ROLES):
            if is_values(given.get(role)) or isinstance(given.get(role), pd.DataFrame):
                name_roles(frame, given[role], role)
        _add_derived(frame, record)
        try:
            prob = None
            for arguments in (*details_of(record).batches, record.arguments):
                layout, prob = _replayed(frame, _as_given(frame, arguments), prob)
            assert prob is not None
            totals = reencode(frame, record.variables).totals(layout.to_rows(prob > 0) * 1.0)
        except ValueError as error:
            raise ValueError(
                f"The earlier draw can't be followed on this frame. {_SAME_FRAME} What was given "
                f"to that draw as values must be given again, or be a column with the name that it "
                f"has in the sample. {error}"
            ) from None
        known = np.array(list(record.totals.values()))
        changed = ~np.isclose(totals, known, 1e-6, 1e-6 * len(frame) ** 0.5)
        names = [
            name for name, is_changed in zip(record.totals, changed, strict=True) if is_changed
        ]
        rows = np.empty(0, np.intp) if names else find_drawn(frame, survey.frame, record, "extend")
        if names or not np.allclose(layout.to_rows(prob)[rows], survey.base.prob, 1e-4, 0):
            raise ValueError(
                f"The frame has changed since the earlier draw, in {listed(names) or 'its sizes'}. "
                f"{_SAME_FRAME} Put new scores or sizes in a new column."
            )
        taken = np.zeros(len(prob), bool)
        taken[rows if layout.clusters is None else layout.clusters.codes[rows]] = True
        return cls(sample, record, rows, prob, taken)

    @property
    def batches(self) -> tuple[Mapping[str, Any], ...]:
        """The arguments of each earlier batch, with its seed."""
        record = self.record
        return (*details_of(record).batches, {**record.arguments, "seed": record.seed})

    def roles(self, frame: pd.DataFrame, arguments: Mapping[str, Any]) -> dict[str, Any]:
        """The earlier arguments that these leave open."""
        earlier = _as_given(frame, self.record.arguments)
        inherited = {name: earlier.get(name) for name in _ROLES if arguments.get(name) is None}
        if isinstance(balance := arguments["balance"], str | None) and balance in ("auto", None):
            inherited["balance"] = [
                recorded_name(frame, name) for name in self.record.balance or ()
            ]
        return inherited

    def raised(self, reading: Reading, arguments: Mapping[str, Any]) -> Reading:
        """The reading of all the batches together, from that of the new one alone."""
        if reading.layout.cluster_names != self.record.cluster:
            raise ValueError(
                "A further batch draws the same kind of unit as the first. Leave out cluster=."
            )
        prob = _raised(self.prob, reading.prob, reading.layout, arguments)
        if not _has_probabilities(arguments):
            return reading._replace(prob=prob)
        if not _is_scaled(self.prob, prob, reading.layout):
            warn(
                "The probabilities are not those of the earlier batch. The estimates are right "
                "only if the new ones were chosen without its outcomes, and not by a model that "
                "was trained on its labels. To go on with the earlier ones, leave out the new."
            )
        return reading._replace(prob=prob)

    def recorded(self, arguments: Mapping[str, Any]) -> Details:
        """What the record of all the batches has from the earlier ones."""
        kept = () if _has_probabilities(arguments) else details_of(self.record).kept
        is_of_frame = all(entry.column != "inclusion_prob" for entry in kept)
        return Details(batches=self.batches, kept=kept * is_of_frame)

    def rest(self, population: Population) -> Population:
        """The units that are left, with their chances in this batch. Their terms are x / π."""
        prob, terms = population.prob, population.covariates
        left = 1 - self.prob
        chance = np.divide(prob - self.prob, left, np.zeros(len(prob)), where=left > 0)
        factor = np.divide(chance, prob, np.zeros(len(prob)), where=prob > 0)
        if np.ptp(factor) > 1e-12:
            terms = terms.summed(np.arange(len(prob), dtype=np.int32), len(prob), factor)
        return replace(population, prob=np.clip(chance, 0, 1) * ~self.taken, covariates=terms)

    def seeds(self, seeds: Seeds) -> Seeds:
        """Each batch needs streams of its own, also if all are given one ``random_state``."""
        return seeds ^ np.random.SeedSequence(len(self.batches)).generate_state(1, np.uint64)

    def merged(self, fresh: pd.DataFrame, rows: Indices, n_units: int) -> pd.DataFrame:
        """The sample of these ``rows``, with what was written in the earlier one."""
        record, count = Design.from_dict(fresh.attrs[ATTRS_KEY]), len(self.batches)
        source = pd.Index(self.rows).get_indexer(pd.Index(rows))
        fixed: list[Hashable] = [*bookkeeping(record), *record.strata, *record.cluster, BATCH]
        result = with_fieldwork(fresh, self.sample, source, {*fixed, *(record.balance or ())})
        earlier = np.full(len(self.rows), count)
        if count > 1 and len(positions(self.sample, BATCH)):
            earlier = column(self.sample, BATCH, "extend").to_numpy()
        elif len(positions(self.sample, BATCH)):
            check_free(self.sample, BATCH)
        set_column(result, BATCH, np.append(earlier, count + 1)[source])
        if abs(n_units - (record.size or 0)) >= 1:
            result.attrs[ATTRS_KEY] = replace(record, size=n_units).to_dict()
        return result


def _record_of(sample: object) -> Design:
    if not isinstance(sample, pd.DataFrame):
        raise TypeError(
            "extend must be the earlier sample as a pandas DataFrame, which can carry its record, "
            f"and not a {type(sample).__module__.partition('.')[0]} {type(sample).__name__}. "
            "Convert it, and put the record back with cube.with_design(sampler.design_)."
        )
    record = design_of(sample)
    if record is None or record.method is None or is_trial(sample, record):
        raise ValueError(
            "extend must be a sample that skcube drew, with its record. After a file or a merge, "
            "put that back with cube.with_design."
        )
    if len(record.steps) > 1:
        raise ValueError(
            "extend must be a sample as it was drawn, in one step. Add the batch first, and then "
            "draw further, take the respondents or calibrate."
        )
    if record.arguments.get("prn") is not None:
        raise ValueError(
            "A sample with permanent random numbers grows by itself: draw it again with a larger n."
        )
    is_ordered = record.method != "cube" and record.arguments.get("order") == "frame"
    if record.method not in _CONTINUED or record.replace or is_ordered:
        what = f"{record.method!r}" + " with replacement" * record.replace
        what += " in frame order" * is_ordered
        raise ValueError(
            f"A further batch would not keep what a draw by {what} "
            f"does. Those that can be extended are {listed(_CONTINUED, 9)}. Or draw a larger "
            "sample, and cube.split it into batches."
        )
    return record


def _add_derived(frame: pd.DataFrame, record: Design) -> None:
    """Add the columns that the earlier draws made of index levels, missing strata and vectors."""
    named = [*grouping_columns(record), *(record.balance or ())]
    named += [
        arguments.get("proportional_to")
        for arguments in (*details_of(record).batches, record.arguments)
    ]
    for name in named:
        match = isinstance(name, str) and re.fullmatch(r"(.+?)(_index)?(_filled|_pc1)?", name)
        if (
            not match
            or len(positions(frame, name))
            or match[1] not in [*frame.columns, *frame.index.names]
        ):
            continue
        if match[3] == "_pc1":
            count = sum(
                bool(re.fullmatch(rf"{re.escape(match[1])}_pc\d+", str(header))) for header in named
            )
            add_components(frame, match[1], count, "balance")
        else:
            (name_strata if match[3] else name_roles)(frame, match[1], "strata")


def _as_given(frame: pd.DataFrame, recorded: Mapping[str, Any]) -> dict[str, Any]:
    """A record's arguments, as a sampler takes them."""
    arguments = dict(recorded)
    for name in ("n", "proba", "versus"):
        if isinstance(value := arguments.get(name), tuple) and not len(positions(frame, value)):
            arguments[name] = dict(value)
    for name in _ROLES:
        arguments[name] = [
            recorded_name(frame, stored) for stored in arguments.get(name) or ()
        ] or None
    for name in ("inclusion_prob", "proportional_to"):
        if arguments.get(name) == "inclusion_prob":
            arguments[name] = "first_prob"
    return arguments


def _replayed(
    frame: pd.DataFrame, arguments: Mapping[str, Any], before: Floats | None
) -> tuple[Layout, Floats]:
    """The probabilities after a recorded batch."""
    layout = Layout.read(frame, arguments["strata"], arguments["cluster"])
    arguments = {**arguments, "extend": before}
    if arguments.get("proba") is None:
        prob = read_probabilities(layout, arguments, False)[0]
    else:
        size = plan_labels(layout, arguments, planned_size(layout, arguments)).size
        prob = in_proportion(layout, arguments, size)
    return layout, prob if before is None else _raised(before, prob, layout, arguments)


def _has_probabilities(arguments: Mapping[str, Any]) -> bool:
    return any(
        arguments.get(role) is not None for role in ("proportional_to", "inclusion_prob", "proba")
    )


def _raised(before: Floats, target: Floats, layout: Layout, arguments: Mapping[str, Any]) -> Floats:
    """π from π₁, and from the probabilities that the batch's arguments would give on their own."""
    if arguments.get("inclusion_prob") is not None:
        if (faulty := target < before * (1 - 1e-9)).any():
            raise ValueError(
                "With extend, inclusion_prob is that of all the batches together, and it is below "
                f"the earlier one in {at_fault(layout.frame.index, layout.to_rows(faulty))}. Raise "
                "it, or give the batch's size as n."
            )
        return np.maximum(target, before)
    strata = layout.strata
    if not (isinstance(arguments.get("n"), Mapping | pd.Series) or arguments.get("per_stratum")):
        strata = None
    group = np.zeros(len(target), np.int32) if strata is None else strata.codes
    size = target if _has_probabilities(arguments) else before
    had, room = (np.bincount(group, each) for each in (before, (size > 0) * (1 - before)))
    wanted = np.rint(np.bincount(group, target))
    if (short := wanted > room + 1e-6).any() and not arguments.get("per_stratum"):
        first = int(short.argmax())
        where = "" if strata is None else f" in stratum {listed(strata.labels[[first]])}"
        raise ValueError(
            f"n={wanted[first]:.0f} is more than the {room[first]:.0f} {layout.noun} that are left "
            f"to draw{where}. n counts only the new ones: lower it."
        )
    total = np.asarray(had + np.minimum(wanted, room), np.float64)
    prob = proportional(size, total, None if strata is None else group)
    if (prob < before * (1 - 1e-9)).any():
        prob = bounded_shares(size, before, 1.0, total, group)
    return np.maximum(prob, before)


def _is_scaled(before: Floats, prob: Floats, layout: Layout) -> bool:
    """Whether each stratum's probabilities have kept their proportions, as far as 1 allows."""
    group = None if layout.strata is None else layout.strata.codes
    total = prob.sum(keepdims=True) if layout.strata is None else layout.strata.sum(prob)
    is_open = (before > 0) | (prob == 0)
    return bool(is_open.all() and np.allclose(proportional(before, total, group), prob, 1e-6, 0))
