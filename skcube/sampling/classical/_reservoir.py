"""A simple random sample in one pass over a frame that comes in chunks.

Each unit gets a uniform key when it first appears, and a stratum's sample is the units with the
smallest keys. So only the rows that may still be among those are kept.
"""

from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..._frame import (
    Groups,
    as_frame,
    check_one_reading,
    column,
    group_by,
    is_values,
    listed,
    split,
)
from ..._kernels import Codes, Floats, Indices
from ..._utils import Columns, Frame


class _Numbering:
    """Number the groups that columns form, across chunks, in order of first appearance."""

    def __init__(self, given: Columns, argument: str) -> None:
        self.given, self.argument = given, argument
        self.names: tuple[Hashable, ...] = ()
        self.known: dict[Hashable, int] = {}

    def __call__(self, chunk: pd.DataFrame) -> Codes:
        names = self.given if isinstance(self.given, list) else split(chunk, self.given)
        if any(map(is_values, names)):
            raise TypeError(f"With chunks, {self.argument} must be column names, and not values.")
        self.names = tuple(names)
        if not names:
            self.known.setdefault(None, 0)
            return np.zeros(len(chunk), np.int32)
        groups = group_by([column(chunk, name, self.argument) for name in names], self.argument)
        known = self.known
        codes = [known.setdefault(label, len(known)) for label in groups.labels]
        return np.array(codes, np.int32)[groups.codes]

    def check(self) -> None:
        """Refuse labels that are one in the file, but were read as two types."""
        several = len(self.names) > 1
        columns: Any = zip(*self.known, strict=True) if several else [self.known]
        for name, labels in zip(self.names, columns, strict=False):
            levels = pd.Index(list(labels), dtype=object, tupleize_cols=False)
            check_one_reading(levels, name, self.argument, "chunks")


def _with_room(values: NDArray[Any], size: int, fill: float) -> NDArray[Any]:
    """An array of at least this size. It doubles, so that growing costs linear time."""
    if size <= len(values):
        return values
    return np.append(values, np.full(max(size, len(values)), fill, values.dtype))


def _ranks_within(group: Floats, key: Floats) -> Indices:
    """Each entry's rank by key within its group, from 0."""
    order = np.lexsort((key, group))
    ranks = np.empty(len(order), np.intp)
    ranks[order] = np.arange(len(order)) - np.searchsorted(group[order], group[order])
    return ranks


class Reservoir:
    """The rows of the ``capacity`` units with the smallest keys in each stratum."""

    def __init__(
        self, capacity: int, strata: Columns, cluster: Columns, rng: np.random.Generator
    ) -> None:
        self.capacity, self.rng = capacity, rng
        self.strata, self.clusters = _Numbering(strata, "strata"), _Numbering(cluster, "cluster")
        self.n_rows = 0
        self._n_units, self._threshold = np.zeros(0, np.int64), np.zeros(0)
        self._cluster_key, self._cluster_stratum = np.zeros(0), np.zeros(0, np.int32)
        self._kept: list[tuple[pd.DataFrame, Codes, Floats]] = []
        self._room = 0

    def read(self, chunks: Iterable[Frame]) -> tuple[pd.DataFrame, Codes, Indices]:
        """The rows that are kept, in order, with their strata and their units' ranks in them."""
        for chunk in chunks:
            self._add(as_frame(chunk, "Each chunk"))
        if not self._kept:
            raise ValueError(
                "There are no chunks. An iterator can be read only once: open it again."
            )
        self._check_labels()
        ranks = self._prune()
        return self._kept[0][0], self._kept[0][1], ranks

    def _check_labels(self) -> None:
        self.strata.check()
        self.clusters.check()

    @property
    def n_units(self) -> Indices:
        """How many units each stratum has had."""
        return self._n_units[: len(self.strata.known)]

    @property
    def groups(self) -> Groups | None:
        """The strata, with one entry for each."""
        labels = pd.Index(list(self.strata.known))
        return Groups(np.arange(len(labels), dtype=np.int32), labels) if self.strata.names else None

    def _add(self, chunk: pd.DataFrame) -> None:
        if self._kept and not chunk.columns.equals(columns := self._kept[0][0].columns):
            raise ValueError(
                f"All chunks must have the same columns, but one has {listed(chunk.columns)} and "
                f"the first has {listed(columns)}."
            )
        n_known = len(self.clusters.known)
        stratum, cluster = self.strata(chunk), self.clusters(chunk)
        self._n_units = _with_room(self._n_units, len(self.strata.known), 0)
        self._threshold = _with_room(self._threshold, len(self.strata.known), 1.0)
        if self.clusters.names:
            new = slice(n_known, len(self.clusters.known))
            self._cluster_key = _with_room(self._cluster_key, new.stop, 0.0)
            self._cluster_stratum = _with_room(self._cluster_stratum, new.stop, 0)
            self._cluster_key[new] = self.rng.random(new.stop - n_known)
            self._cluster_stratum[cluster[cluster >= n_known]] = stratum[cluster >= n_known]
            spanning = np.unique(cluster[self._cluster_stratum[cluster] != stratum])
            if len(spanning):
                self._check_labels()
                raise ValueError(
                    "strata differs within cluster "
                    f"{listed(pd.Index(list(self.clusters.known))[spanning])}. If the ids start "
                    "again in each stratum, add the strata's columns to cluster=."
                )
            key, of_new = self._cluster_key[cluster], self._cluster_stratum[new]
        else:
            key, of_new = self.rng.random(len(chunk)), stratum
        np.add.at(self._n_units, of_new, 1)
        self.n_rows += len(chunk)
        rows = np.flatnonzero(key <= self._threshold[stratum])
        if len(rows) or not self._kept:
            self._kept.append((chunk.take(rows), stratum[rows], key[rows]))
            self._room -= len(rows)
        if self._room < 0:
            self._room = len(self._prune()) + 1000

    def _prune(self) -> Indices:
        frames, strata, keys = zip(*self._kept, strict=True)
        frame = pd.concat([part for part in frames if len(part)] or frames[:1])
        stratum, key = np.concatenate(strata), np.concatenate(keys)
        # The rows of a cluster share its key.
        units, of_row = np.unique(stratum + 1j * key, return_inverse=True)
        ranks = _ranks_within(units.real, units.imag)[of_row]
        last = ranks == self.capacity - 1
        self._threshold[stratum[last]] = key[last]
        rows = np.flatnonzero(ranks < self.capacity)
        self._kept = [(frame.take(rows), stratum[rows], key[rows])]
        return ranks[rows]
