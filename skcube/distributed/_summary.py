"""The first pass: count the rows, and find the strata and the levels of the whole frame."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._frame import (
    NUMERIC_KINDS,
    READ_AS_TEXT,
    Covariates,
    Groups,
    LabelCounts,
    Layout,
    are_printed_numbers,
    as_floats,
    as_frame,
    check_one_reading,
    column,
    encode,
    fragile_labels,
    is_values,
    kind_of,
    listed,
    name_roles,
    read_groups,
    read_levels,
    reencode,
    respelled,
)
from .._kernels import Codes, Flags, Floats
from .._utils import Columns, check_choice, warn
from ._graph import Partitions

# It bounds each partition's summary, which grows as the square of the terms.
MOST_LEVELS = 2000


def changed_rows_error() -> ValueError:
    """The error for a frame that differs from one pass to the next."""
    return ValueError(
        "The Dask DataFrame gave other rows, or another order, when it was read again. That "
        "happens when its files change, or when a step that follows a shuffle or a merge depends "
        "on the rows' order. Call persist() on it, or write it to Parquet and read that, and draw "
        "again."
    )


def check_names(unsupported: dict[str, Any], **roles: object) -> None:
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


def balance_candidates(
    meta: pd.DataFrame, balance: Columns, taken: Sequence[Hashable]
) -> list[Hashable]:
    """The columns that ``balance`` names, or that "auto" chooses among."""
    if isinstance(balance, str) and balance == "auto":
        return [name for name in meta.columns if name not in taken]
    return list(name_roles(meta, balance, "balance"))


def _plain_index(labels: pd.Index | pd.Series) -> pd.Index:
    """Labels as plain values, which compare alike whatever each partition's dtype is."""
    return pd.Index(labels.to_list(), dtype=object, tupleize_cols=False)


class _Digest(NamedTuple):
    """A few values that read as the whole column does: its levels, or some of its numbers."""

    kind: str | None  # None while no value has been seen
    values: pd.Series
    missing: bool
    printed: frozenset[str] = frozenset()  # the levels of partitions with only printed numbers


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
    digest = _digest(kind, present.iloc[: MOST_LEVELS + 1].astype(object), missing)
    printed = kind != "other" and are_printed_numbers(_plain_index(digest.values))
    return digest._replace(printed=frozenset(digest.values if printed else ()))


def _merge_digests(digests: Sequence[_Digest]) -> _Digest:
    seen = [digest for digest in digests if digest.kind is not None] or digests[:1]
    kinds = {digest.kind for digest in seen}
    if len(kinds) > 1 and kinds != {"text", "category"}:
        name = seen[0].values.name
        raise TypeError(
            f"The column {name!r} holds {' and '.join(sorted(map(str, kinds)))} values in "
            f"different partitions. Give it one type with astype. {READ_AS_TEXT.format(name)}"
        )
    values = pd.concat([digest.values for digest in seen])
    merged = _digest(seen[0].kind, values, any(digest.missing for digest in digests))
    printed = frozenset().union(*(digest.printed for digest in seen))
    return merged._replace(printed=printed and printed.intersection(merged.values))


class _Count(NamedTuple):
    strata: pd.Series  # the number of rows, by label
    digests: list[_Digest]
    # By column of labels: whether each came from a partition that had only printed numbers.
    spellings: dict[Hashable, pd.Series]


def _spellings(values: pd.Series) -> pd.Series:
    labels = _plain_index(read_levels(values, "strata")[1])
    return pd.Series(are_printed_numbers(labels), labels, dtype=bool)


def _merge_spellings(parts: list[pd.Series]) -> pd.Series:
    codes, labels = pd.factorize(np.concatenate([part.index.to_numpy(object) for part in parts]))
    printed = np.bincount(codes, np.concatenate(parts), len(labels)) > 0
    return pd.Series(printed, pd.Index(labels, dtype=object, tupleize_cols=False))


def _check_spellings(spellings: pd.Series, name: Hashable, argument: str) -> None:
    """``read_csv`` guesses each partition's types, and Dask then turns 01 into the text "1"."""
    check_one_reading(spellings.index, name, argument, "partitions")
    if twins := respelled(spellings.index, spellings.to_numpy()):
        warn(
            f"{argument} column {name!r} has the labels {listed(twins)}, which count as two. Some "
            f"partitions seem to have been read as numbers. {READ_AS_TEXT.format(name)}"
        )


def _count(part: pd.DataFrame, names: tuple[Sequence[Hashable], Sequence[Hashable]]) -> _Count:
    frame, (strata, balance) = as_frame(part), names
    groups = read_groups(frame, strata, "strata")
    counts = pd.Series([len(frame)])
    if groups is not None:
        counts = pd.Series(np.bincount(groups.codes), _plain_index(groups.labels))
    digests = [_read_digest(column(frame, name, "balance")) for name in balance]
    spellings = {name: _spellings(column(frame, name, "strata")) for name in strata}
    return _Count(counts, digests, spellings)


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
    spellings = {
        name: _merge_spellings([count.spellings[name] for count in counts])
        for name in counts[0].spellings
    }
    return _Count(strata, [_merge_digests(digests) for digests in by_column], spellings)


@dataclass(frozen=True)
class FrameSummary:
    """What the whole frame holds, so that every partition is read into the same terms and codes."""

    strata_names: tuple[Hashable, ...]
    labels: pd.Index  # one label if there are no strata
    counts: Floats  # the rows in each stratum
    digests: tuple[_Digest, ...]
    terms: Covariates  # with no rows

    @classmethod
    def read(
        cls, partitions: Partitions, strata: tuple[Hashable, ...], balance: Sequence[Hashable]
    ) -> "FrameSummary":
        """One pass over the partitions. ``choose_terms`` completes it."""
        count = partitions.map_reduce([*strata, *balance], _count, _merge_counts, (strata, balance))
        for name, spellings in count.spellings.items():
            _check_spellings(spellings, name, "strata")
        rows = count.strata.to_numpy(np.float64)
        return cls(
            strata, count.strata.index, rows, tuple(count.digests), encode(pd.DataFrame(), [])[0]
        )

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

    def choose_terms(self, auto: bool, n: float) -> "FrameSummary":
        """Decide how each column is balanced, by the rules for a frame in memory."""
        variables, blocks = [], list(self.terms.blocks)
        for kind, values, missing, printed in self.digests:
            levels = _plain_index(values)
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
                if variable.kind == "category":
                    spellings = pd.Series(levels.isin(printed), levels)
                    _check_spellings(spellings, values.name, "balance")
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

    def fragile(self, drawn: Flags | slice = slice(None)) -> LabelCounts:
        """What a record keeps of the ``drawn`` strata's labels, if a text file would merge some."""
        names, labels = self.strata_names, self.labels[drawn]
        rows = [label if len(names) > 1 else (label,) for label in labels] if names else []
        columns = pd.Index(names, dtype=object, tupleize_cols=False)
        return fragile_labels(pd.DataFrame(rows, columns=columns), names)

    def codes(self, frame: pd.DataFrame) -> Codes:
        """The stratum of each row of a partition."""
        groups = read_groups(frame, self.strata_names, "strata")
        if groups is None:
            return np.zeros(len(frame), np.int32)
        places = self.labels.get_indexer(_plain_index(groups.labels))
        if (places < 0).any():
            raise changed_rows_error()
        return places.astype(np.int32)[groups.codes]

    def covariates(self, frame: pd.DataFrame) -> Covariates:
        """The terms of a partition, with the same centres and scales as every other's."""
        terms = reencode(frame, self.terms.variables)
        blocks = []
        for k, (block, shared) in enumerate(zip(terms.blocks, self.terms.blocks, strict=True)):
            values = block.values
            if block.filled:
                values = np.where(terms.blocks[k + 1].values, shared.centre, values)
            blocks.append(shared._replace(values=values, total=block.total))
        return replace(terms, blocks=tuple(blocks))
