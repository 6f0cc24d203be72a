"""A tree of flights: each partition flies, and what stays undecided flies on with the others'.

A flight keeps its units' sums and each one's expectation, whatever part of the frame it sees. So
the tree is one long flight, and the last task lands it. Only undecided units move up the tree,
and only their outcomes come back. A partition's other outcomes are never stored: the result flies
it again with the same seed.

Take P partitions of at most R rows, S strata, and q balanced terms, counting the constant. One unit
takes about b = 8q + 30 bytes.

- The summary of each partition: About 8q² + 50S bytes, and the columns' levels.
- The plan that is sent to each worker: The same.
- The number of undecided units from all the partitions: U ≤ 512q + P·u, where u = S·q if that is at
  most 8,192, and S + q otherwise.
- All traffic between the workers: About (1.1·U + 512q·log₁₆ P)·b bytes, and the summaries.
- The memory of the client: The plan, 12U bytes of decisions, and a graph of about 5P tasks.
- The memory of a worker's thread: One partition and about R·(16q + 100) bytes, or a merge of at
  most 512q + 16u units.

None of this grows with the rows or with the sample size, except through P. The 512q units are held
back so that the last flight has rows of every kind with which to offset outliers. A frame with
fewer rows than that is sent whole. For a trial of K arms, multiply U by at most K, and add 16(K -
1) to b.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._frame import Covariates, as_frame
from .._kernels import Codes, Flags, Floats, Indices, Seeds
from ._graph import Partitions, in_groups
from ._rows import Rows
from ._summary import FrameSummary, changed_rows_error

if TYPE_CHECKING:
    import dask.dataframe as dd

# A unit's id is its partition, then its place in the flight there in this many bits.
_POSITION_BITS = 32


class Units(NamedTuple):
    """Rows on their way to an outcome. ``prob`` and ``value`` have a column for each outcome."""

    ids: NDArray[np.int64]
    stratum: Codes
    prob: Floats
    value: Floats
    covariates: Covariates

    def take(self, chosen: Flags) -> Units:
        return Units._make([*(array[chosen] for array in self[:4]), self.covariates.take(chosen)])

    @property
    def partition(self) -> NDArray[np.int64]:
        return self.ids >> _POSITION_BITS

    @property
    def undecided(self) -> Flags:
        return np.asarray(((self.value > 0) & (self.value < 1)).any(axis=1))

    @property
    def outcome(self) -> Codes:
        """The column that is 1, or -1 for none."""
        ones = self.value >= 1
        return np.where(ones.any(axis=1), ones.argmax(axis=1), -1).astype(np.int32)


def _join(parts: Sequence[Units]) -> Units:
    ids, stratum, prob, value = (np.concatenate([part[k] for part in parts]) for k in range(4))
    first = parts[0].covariates
    blocks = tuple(
        block._replace(values=np.concatenate([part.covariates.blocks[k].values for part in parts]))
        for k, block in enumerate(first.blocks)
    )
    return Units(ids, stratum, prob, value, Covariates(len(ids), first.variables, blocks))


class Plan(Protocol):
    """A design, as every task receives it."""

    @property
    def seed(self) -> int: ...

    @property
    def summary(self) -> FrameSummary: ...

    def read(self, frame: pd.DataFrame) -> tuple[Codes, Floats, Covariates, Rows]:
        """The strata, the probabilities and the terms of a partition, and which rows it has."""

    def fly(self, units: Units, seeds: Seeds, share: float | None) -> Floats:
        """The units' values after a flight. They stand for a ``share`` of the frame.

        With None this is the last flight, which also lands.
        """

    def tally(self, decided: Units) -> Floats:
        """Sums for the design record."""

    def write(
        self, part: pd.DataFrame, prob: Floats, outcome: Codes, record: dict[str, Any]
    ) -> pd.DataFrame:
        """A partition of the result."""


class _Report(NamedTuple):
    """What a subtree has settled."""

    tally: Floats
    ids: NDArray[np.int64]  # of the units that were decided outside their partition
    outcomes: Codes
    checks: list[tuple[int, int]]  # each partition's rows, and the checksum of its flight


def _flown(units: Units, plan: Plan, node: tuple[int, int], share: float | None) -> Units:
    # The seed depends on the task's place alone, so a retry gives the same flight.
    seeds = np.random.SeedSequence(plan.seed, spawn_key=node).generate_state(1, np.uint64)
    if not units.undecided.any():
        return units
    return units._replace(value=plan.fly(units, np.asarray(seeds, np.uint64), share))


def _fly_partition(
    part: pd.DataFrame, plan: Plan, number: int
) -> tuple[Units, tuple[int, int], Indices | slice]:
    """The units in the order of their flight, their check, and their positions in ``part``."""
    stratum, prob, covariates, (order, checksum) = plan.read(as_frame(part))
    stratum, prob, covariates = stratum[order], prob[order], covariates.take(order)
    ids = (number << _POSITION_BITS) + np.arange(len(part), dtype=np.int64)
    share = len(part) / max(plan.summary.n_rows, 1)
    units = _flown(Units(ids, stratum, prob, prob, covariates), plan, (0, number), share)
    # What the flight read and decided, but not its values, whose last digits are the processor's.
    state = np.where(units.undecided, -2, units.outcome)
    for array in (state, stratum, prob, *(block.values for block in covariates.blocks[1:])):
        checksum = zlib.crc32(np.ascontiguousarray(array).ravel().data, checksum)
    return units, (len(part), checksum), order


def _fly_leaf(part: pd.DataFrame, plan: Plan, number: int) -> tuple[Units, _Report]:
    """A partition's flight: the units that it leaves undecided, and what it settled."""
    units, check, _ = _fly_partition(part, plan, number)
    left = units.undecided
    none = np.empty(0, np.int32)
    report = _Report(plan.tally(units.take(~left)), none.astype(np.int64), none, [check])
    return units.take(left), report


def _fly_node(
    children: list[tuple[Units, _Report]], plan: Plan, node: tuple[int, int], last: bool
) -> tuple[Units, _Report]:
    """The flight of the units that the children left undecided. The ``last`` one lands them."""
    reports = [report for _, report in children]
    checks = [check for report in reports for check in report.checks]
    share = None if last else sum(rows for rows, _ in checks) / max(plan.summary.n_rows, 1)
    units = _flown(_join([units for units, _ in children]), plan, node, share)
    left = units.undecided
    decided = units.take(~left)
    return units.take(left), _Report(
        plan.tally(decided) + sum(report.tally for report in reports),
        np.concatenate([decided.ids, *(report.ids for report in reports)]),
        np.concatenate([decided.outcome, *(report.outcomes for report in reports)]),
        checks,
    )


class _Decisions(NamedTuple):
    """All that a partition needs to know of the other partitions' flights."""

    number: int
    check: tuple[int, int]
    outcomes: Codes  # of its undecided units, in order


def _finish(
    part: pd.DataFrame, plan: Plan, decisions: _Decisions, record: dict[str, Any]
) -> pd.DataFrame:
    """A partition of the result. It flies again, and the tree's outcomes decide the rest."""
    units, check, order = _fly_partition(part, plan, decisions.number)
    if check != decisions.check:
        raise changed_rows_error()
    outcome = units.outcome
    outcome[units.undecided] = decisions.outcomes
    place = np.empty(len(part), np.intp)
    place[order] = np.arange(len(part))
    return plan.write(part, units.prob[place], outcome[place], record)


class FlightTree:
    """One draw on a Dask DataFrame. Creating it runs the flights."""

    def __init__(self, partitions: Partitions, plan: Plan) -> None:
        self._partitions, self._plan = partitions, plan
        shared, task = partitions.constant(plan), partitions.task
        leaves = [task(_fly_leaf, part, shared, k) for k, part in enumerate(partitions.whole)]
        level, height = leaves, 0
        while not height or len(level) > 1:
            groups, height = in_groups(level), height + 1
            level = [
                task(_fly_node, group, shared, (height, k), len(groups) == 1)
                for k, group in enumerate(groups)
            ]
        self._report: _Report = partitions.compute(level[0], leaves)[1]
        if sum(rows for rows, _ in self._report.checks) != plan.summary.n_rows:
            raise changed_rows_error()

    @property
    def tally(self) -> Floats:
        """The sum of the plan's ``tally`` over all rows."""
        return self._report.tally

    def result(self, record: dict[str, Any]) -> dd.DataFrame:
        """The lazy Dask DataFrame. Each of its partitions carries the record."""
        partitions, plan, report = self._partitions, self._plan, self._report
        order = np.argsort(report.ids)
        edges = np.arange(1, len(report.checks), dtype=np.int64) << _POSITION_BITS
        outcomes = np.split(report.outcomes[order], np.searchsorted(report.ids[order], edges))
        shared, shared_record = partitions.constant(plan), partitions.constant(record)
        parts = [
            partitions.task(
                _finish,
                part,
                shared,
                partitions.constant(_Decisions(k, report.checks[k], outcomes[k])),
                shared_record,
            )
            for k, part in enumerate(partitions.whole)
        ]
        meta = plan.write(partitions.meta, np.empty((0, 1)), np.empty(0, np.int32), record)
        result = partitions.collect(parts, meta)
        result.attrs = meta.attrs
        return result
