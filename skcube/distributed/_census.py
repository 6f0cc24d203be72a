"""The first pass: count the rows, and find the strata and the levels of the whole frame."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._base import check_choice
from .._frame.columns import as_frame, column, is_values, name_roles
from .._frame.covariates import Covariates
from .._frame.encoding import encode, reencode
from .._frame.groups import Groups, Layout, read_groups
from .._frame.values import NUMERIC_KINDS, as_floats, kind_of, read_levels
from .._kernels.jit import Codes, Floats
from ._graph import Partitions

MOST_LEVELS = 2000
_CHANGED = (
    "The Dask DataFrame gave other rows, or another order, when it was read again. That happens "
    "after a shuffle or a merge, or when its files change. Write it to Parquet and read that."
)


def changed() -> ValueError:
    return ValueError(_CHANGED)


def check_names(unsupported: dict[str, Any], **roles: Any) -> None:
    """Refuse roles that are given as values, which no partition could align, and other designs."""
    check_choice("On a Dask DataFrame, method", unsupported.pop("method", "cube"), ("cube",))
    for argument, given in roles.items():
        entries = given if isinstance(given, list | tuple | pd.Index) else [given]
        for entry in entries:
            if is_values(entry) or isinstance(entry, pd.DataFrame) or hasattr(entry, "dask"):
                raise TypeError(
                    f"On a Dask DataFrame, {argument} takes column names, not values. Add the "
                    "values as a column with ddf.assign, and pass its name."
                )
    if unsupported.get("cluster") is not None:
        raise ValueError(
            "cluster is not supported on a Dask DataFrame, since a cluster can span partitions. "
            "Sum the rows of each cluster with groupby, draw from that table, and merge back."
        )


def balance_candidates(meta: pd.DataFrame, balance: Any, taken: Sequence[Any]) -> list[Hashable]:
    """The columns that ``balance`` names, or that "auto" chooses among."""
    if isinstance(balance, str) and balance == "auto":
        return [name for name in meta.columns if name not in taken]
    return list(name_roles(meta, balance, "balance"))


class _Digest(NamedTuple):
    """A few values that read as the whole column does: its levels, or some of its numbers."""

    kind: str | None  # None while no value has been seen
    values: pd.Series
    missing: bool


def _digest(kind: str | None, values: pd.Series, missing: bool) -> _Digest:
    if kind in NUMERIC_KINDS:
        # Any value near the middle serves as the centre, and the largest sets the scale.
        some = np.arange(0, len(values), len(values) // 30 + 1)
        values = values.iloc[np.append(some, values.abs().argmax()) if len(some) else some]
    elif kind != "other":
        values = values.drop_duplicates()
    return _Digest(kind, values.iloc[: 2 if kind == "other" else MOST_LEVELS + 1].copy(), missing)


def _read_digest(values: pd.Series) -> _Digest:
    present = values.dropna()
    kind = kind_of(values) if len(present) else None
    missing = len(present) < len(values)
    if kind in NUMERIC_KINDS:
        floats = as_floats(values, kind)
        present = pd.Series(floats[np.isfinite(floats)], name=values.name)
        return _digest(kind, present, len(present) < len(values))
    if kind in ("text", "category"):
        codes, _ = read_levels(present, "balance")
        present = present[~pd.Index(codes).duplicated()]
    return _digest(kind, present.iloc[: MOST_LEVELS + 1].astype(object), missing)


def _merge_digests(digests: Sequence[_Digest]) -> _Digest:
    seen = [digest for digest in digests if digest.kind is not None] or digests[:1]
    kinds = {digest.kind for digest in seen}
    if len(kinds) > 1 and kinds != {"text", "category"}:
        raise TypeError(
            f"The column {seen[0].values.name!r} holds {' and '.join(sorted(map(str, kinds)))} "
            "values in different partitions. Give it one type with astype."
        )
    values = pd.concat([digest.values for digest in seen])
    return _digest(seen[0].kind, values, any(digest.missing for digest in digests))


class _Count(NamedTuple):
    strata: pd.Series  # the number of rows, by label
    digests: list[_Digest]


def _labels(groups: Groups) -> pd.Index:
    """The labels as plain values, which compare alike whatever each partition's dtype is."""
    return pd.Index(groups.labels.to_list(), dtype=object, tupleize_cols=False)


def _count(part: pd.DataFrame, plan: tuple[Sequence[Hashable], Sequence[Hashable]]) -> _Count:
    frame = as_frame(part)
    groups = read_groups(frame, plan[0], "strata")
    counts = pd.Series([len(frame)])
    if groups is not None:
        counts = pd.Series(np.bincount(groups.codes), _labels(groups))
    return _Count(counts, [_read_digest(column(frame, name, "balance")) for name in plan[1]])


def _merge_counts(counts: list[_Count]) -> _Count:
    values = np.concatenate([count.strata.to_numpy() for count in counts])
    codes, labels = pd.factorize(
        np.concatenate([count.strata.index.to_numpy(object) for count in counts])
    )
    strata = pd.Series(
        np.bincount(codes, values).astype(np.int64),
        pd.Index(labels, dtype=object, tupleize_cols=False),
    )
    by_column = zip(*(count.digests for count in counts), strict=True)
    return _Count(strata, [_merge_digests(digests) for digests in by_column])


@dataclass(frozen=True)
class Census:
    """What the whole frame holds, so that every partition is read into the same terms and codes."""

    strata_names: tuple[Hashable, ...]
    labels: pd.Index  # one label if there are no strata
    counts: Floats  # the rows in each stratum
    digests: tuple[_Digest, ...]
    terms: Covariates  # with no rows

    @classmethod
    def take(
        cls, partitions: Partitions, strata: tuple[Hashable, ...], balance: Sequence[Hashable]
    ) -> "Census":
        """One pass over the partitions. ``choose_terms`` completes it."""
        count = partitions.summarize([*strata, *balance], _count, _merge_counts, (strata, balance))
        rows = count.strata.to_numpy(np.float64)
        return cls(strata, count.strata.index, rows, count.digests, encode(pd.DataFrame(), [])[0])

    @property
    def n_rows(self) -> int:
        return int(self.counts.sum())

    @property
    def layout(self) -> Layout:
        """A stand-in for the frame's layout. Its groups have one entry for each stratum."""
        labels = self.labels
        if len(self.strata_names) > 1 and len(labels):
            labels = pd.MultiIndex.from_tuples(list(labels))
        strata = Groups(np.arange(len(labels), dtype=np.int32), labels)
        frame = pd.DataFrame(index=pd.RangeIndex(self.n_rows))
        return Layout(frame, self.strata_names, (), strata if self.strata_names else None, None)

    @property
    def columns(self) -> list[Hashable]:
        """The columns that ``codes`` and ``covariates`` read."""
        return [*self.strata_names, *(variable.column for variable in self.terms.variables)]

    def choose_terms(self, auto: bool, n: float) -> "Census":
        """Decide how each column is balanced, by the rules for a frame in memory."""
        variables, blocks = [], list(self.terms.blocks)
        for kind, values, missing in self.digests:
            if len(values) > MOST_LEVELS and not auto:
                raise ValueError(
                    f"balance column {values.name!r} has over {MOST_LEVELS:,} different values, "
                    "which is too many to balance on. Leave it out, group its values, convert it "
                    "to numbers, or use it as strata."
                )
            if missing:
                values = pd.concat([values, pd.Series([np.nan], dtype=values.dtype)]).rename(
                    values.name
                )
            # Twice over if the frame has that many rows, so that the levels don't look unique.
            values = values.iloc[
                np.resize(np.arange(len(values)), min(2 * len(values), self.n_rows))
            ]
            frame = (values.astype("category") if kind == "category" else values).to_frame()
            read = encode(frame, "auto" if auto else [values.name], n=n)[0].take(slice(0))
            for variable in read.variables:
                variables.append(
                    variable._replace(kind=kind) if kind in NUMERIC_KINDS else variable
                )
            blocks += read.blocks[1:]
        return replace(self, digests=(), terms=Covariates(0, tuple(variables), tuple(blocks)))

    def recorded(self, arguments: Mapping[str, Any], totals: Floats) -> dict[str, Any]:
        """The fields of a design record that describe the frame."""
        balance = tuple(variable.column for variable in self.terms.variables)
        return {
            "balance": balance,
            "arguments": {**arguments, "balance": balance},
            "totals": dict(zip(self.terms.names, totals, strict=True)),
            "variables": self.terms.variables,
            "population_size": self.n_rows,
        }

    def codes(self, frame: pd.DataFrame) -> Codes:
        """The stratum of each row of a partition."""
        groups = read_groups(frame, self.strata_names, "strata")
        if groups is None:
            return np.zeros(len(frame), np.int32)
        found = self.labels.get_indexer(_labels(groups))
        if (found < 0).any():
            raise changed()
        return found.astype(np.int32)[groups.codes]

    def covariates(self, frame: pd.DataFrame) -> Covariates:
        """The terms of a partition, with the same centres and scales as every other's."""
        own = reencode(frame, self.terms.variables)
        blocks = []
        for k, (block, shared) in enumerate(zip(own.blocks, self.terms.blocks, strict=True)):
            values = block.values
            if block.filled:
                values = np.where(own.blocks[k + 1].values, shared.centre, values)
            blocks.append(shared._replace(values=values, total=block.total))
        return replace(own, blocks=tuple(blocks))
