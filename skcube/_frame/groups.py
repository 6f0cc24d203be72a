"""Strata and clusters, as integer codes."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._kernels import Codes, Flags, Floats, Indices
from .columns import at_fault, column, column_at, describe, listed, name_role, name_roles
from .identifiers import check_one_reading
from .labels import match_levels, plain
from .storage import freeze
from .values import read_levels

# An id is among the first columns, and so many values seldom all differ in any other column.
_FIRST_COLUMNS, _MANY_ROWS = 8, 30
MISSING_STRATUM = "(missing)"


@dataclass(frozen=True)
class Groups:
    """A partition of the rows. Groups are numbered in order of first appearance."""

    codes: Codes
    labels: pd.Index

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def first(self) -> Indices:
        """The first row of each group."""
        return first_rows(self.codes)

    def sum(self, values: Floats) -> Floats:
        """One sum a group."""
        return np.asarray(np.bincount(self.codes, values, len(self)), np.float64)

    def differs(self, values: Any) -> Flags:
        """The rows whose value is not that of their group's first."""
        gaps = np.abs(values - values[self.first][self.codes])
        return np.asarray(gaps > 1e-9 * np.abs(values) if values.dtype.kind == "f" else gaps > 0)

    def shared(self, values: Any, what: str, remedy: str) -> Any:
        """Each cluster's value of something that must be the same in all its rows."""
        if (differs := self.differs(values)).any():
            clusters = listed(self.labels.take(np.unique(self.codes[differs])))
            raise ValueError(f"{what} differs within cluster {clusters}. {remedy}")
        return values[self.first]


def first_rows(codes: Codes) -> Indices:
    """The first row of each code, for codes in order of first appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def renumbered(codes: Codes | Indices) -> Codes:
    """The same groups, in the same order and with no number unused."""
    return np.unique(codes, return_inverse=True)[1].astype(np.int32)


def group_by(columns: Sequence[pd.Series], argument: str) -> Groups:
    """The groups that one or several columns form together. None may be missing."""
    parts = [read_levels(values, argument) for values in columns]
    for values, (codes, levels) in zip(columns, parts, strict=True):
        if len(codes) and codes.min() < 0:
            raise ValueError(
                f"{describe(argument, values)} is missing in {at_fault(values.index, codes < 0)}. "
                "Give those rows a label with fillna, or drop them. If a label such as 'NA' or "
                "'None' was lost in a file, read it with keep_default_na=False."
            )
        if values.dtype == object:
            # read_csv guesses the types of a long file piece by piece, also without chunksize.
            check_one_reading(levels, values.name, argument, "rows")
    if len(parts) == 1:
        return Groups(*parts[0])
    joint = parts[0][0]
    for codes, levels in parts[1:]:
        joint = pd.factorize(joint.astype(np.int64) * len(levels) + codes)[0].astype(np.int32)
    first = first_rows(joint)
    return Groups(joint, pd.MultiIndex.from_arrays([lv.take(cd[first]) for cd, lv in parts]))


def labels_by_column(labels: pd.Index) -> tuple[tuple[Hashable, ...], ...]:
    """The labels of some groups as a record keeps them: for each column, one label a group."""
    return tuple(freeze(labels.get_level_values(k).to_list()) for k in range(labels.nlevels))


def match_groups(labels_now: pd.Index, recorded: Sequence[Sequence[Hashable]]) -> Indices:
    """The position of each group among those that ``labels_by_column`` gave, or -1."""
    ours, theirs = [], []
    for level, labels in enumerate(recorded):
        codes, uniques = pd.factorize(labels_now.get_level_values(level))
        known = {label: code for code, label in enumerate(dict.fromkeys(labels))}
        ours.append(np.array(match_levels(list(uniques), list(known)), np.intp)[codes])
        theirs.append([known[label] for label in labels])
    index = pd.MultiIndex.from_arrays(theirs)
    first = np.append(np.flatnonzero(~index.duplicated()), -1)
    return first[index.unique().get_indexer(pd.MultiIndex.from_arrays(ours))]


def read_groups(frame: pd.DataFrame, names: Sequence[Hashable], argument: str) -> Groups | None:
    """The groups that the named columns form, or None for no names."""
    return group_by([column(frame, name, argument) for name in names], argument) if names else None


def name_strata(frame: pd.DataFrame, given: Any, argument: str) -> tuple[Hashable, ...]:
    """As ``name_roles``. A column with missing values gets a copy in which those are a level."""
    names = list(name_roles(frame, given, argument))
    for k, values in enumerate(column(frame, name, argument) for name in tuple(names)):
        if values.hasnans:
            codes, levels = read_levels(values, argument)
            # Whole numbers are floats beside a missing value.
            text = [
                str(plain(level)).removesuffix(".0" * isinstance(level, float)) for level in levels
            ]
            if len({*text, MISSING_STRATUM}) > len(text):
                labels = pd.Series([*text, MISSING_STRATUM]).take(codes).set_axis(frame.index)
                names[k] = name_role(
                    frame, labels.rename(f"{names[k]}_filled"), f"{names[k]}_filled"
                )
    return tuple(names)


def strata_of_units(strata: Groups | None, clusters: Groups | None) -> Groups | None:
    """The strata of the units, which are the clusters if there are any."""
    if strata is None or clusters is None:
        return strata
    remedy = (
        "A cluster can't span strata or blocks. If the ids start again in each stratum, add the "
        "strata's columns to cluster=."
    )
    return Groups(clusters.shared(strata.codes, "strata", remedy), strata.labels)


@dataclass(frozen=True)
class Layout:
    """How the frame's rows form units and strata, and the columns that say so."""

    frame: pd.DataFrame
    strata_names: tuple[Hashable, ...]
    cluster_names: tuple[Hashable, ...]
    strata: Groups | None  # of the units
    clusters: Groups | None  # of the rows

    @classmethod
    def read(cls, frame: pd.DataFrame, strata: Any, cluster: Any) -> "Layout":
        """Read the roles. Those given as values are added to ``frame``."""
        names = name_strata(frame, strata, "strata"), name_roles(frame, cluster, "cluster")
        clusters = read_groups(frame, names[1], "cluster")
        unit_strata = strata_of_units(read_groups(frame, names[0], "strata"), clusters)
        return cls(frame, *names, unit_strata, clusters)

    @property
    def n_units(self) -> int:
        return len(self.frame if self.clusters is None else self.clusters)

    @property
    def noun(self) -> str:
        return "rows" if self.clusters is None else "clusters"

    def to_rows(self, by_unit: Any) -> Any:
        """Values by unit, on the last axis, as values by row."""
        return by_unit if self.clusters is None else by_unit[..., self.clusters.codes]


def unique_columns(frame: pd.DataFrame) -> tuple[Hashable, ...]:
    """The first column of integers or text, if it tells many rows apart, as an id does."""
    for place, dtype in enumerate(frame.dtypes.to_numpy()[:_FIRST_COLUMNS]):
        if dtype.kind in "iuO" and len(frame) >= _MANY_ROWS and frame.columns.is_unique:
            values = column_at(frame, place)
            with suppress(TypeError):  # Lists can't be compared.
                if values.iloc[:_MANY_ROWS].is_unique and values.is_unique:
                    return (plain(values.name),)
    return ()
