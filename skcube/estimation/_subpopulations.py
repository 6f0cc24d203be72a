"""The parts of a population that ``domain``, ``by`` and ``overall`` name, and their labels."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._frame import blank_as_missing, describe, listed, read_flags, several, values_of
from .._kernels import Codes, Flags, Indices
from .._records import read_domains
from .._utils import Columns, RowValues, check_choice

ALL = "All"
Domain: TypeAlias = "RowValues | Callable[[pd.DataFrame], Any] | None"


def read_mask(frame: pd.DataFrame, domain: Any, inside: Flags | None, missing: str) -> Flags:
    """The rows ``inside`` for which ``domain`` is true. It may be a function of the frame."""
    given = domain(frame.copy(deep=False)) if callable(domain) else domain
    values, wanted = values_of(frame, given, "domain"), np.ones(len(frame), bool)
    wanted = wanted if inside is None else inside
    known = wanted & (values.notna().to_numpy() | (missing == "raise"))
    flags = np.zeros(len(frame), bool)
    flags[known] = read_flags(values[known], "domain")
    if not flags.any():
        raise ValueError("domain is False in every row, so there is nothing to estimate.")
    return flags


def as_all(values: pd.Series) -> pd.Series:
    """A column of the same name, with the one level "All"."""
    if (values.dtype.kind == "O") and values.isin([ALL]).any():
        raise ValueError(
            f"{describe('by', values)} has the level {ALL!r}, which overall=True adds. Rename it."
        )
    level = pd.Categorical.from_codes(np.zeros(len(values), np.int8), pd.Index([ALL]))
    return pd.Series(level, values.index, name=values.name)


@dataclass(frozen=True)
class Subpopulations:
    """A domain, the levels of ``by`` within it, and perhaps all of it beside those."""

    n_rows: int
    by: list[pd.Series]
    asked: Flags | None  # the domain, if one was given
    inside: Flags | None  # the rows that stand for some of the population, if not all
    overall: bool
    missing: str

    @classmethod
    def read(
        cls, estimator: Any, frame: pd.DataFrame, inside: Flags | None = None, by: Columns = None
    ) -> Subpopulations:
        """From an estimator's arguments. ``by`` takes the place of its own."""
        check_choice("overall", estimator.overall, (True, False))
        missing = "raise" if estimator.missing == "raise" else "omit"
        columns = several(frame, estimator.by if by is None else by, "by")
        domain = estimator.domain
        asked = None if domain is None else read_mask(frame, domain, inside, missing)
        return cls(len(frame), columns, asked, inside, estimator.overall, missing)

    @property
    def rows(self) -> Flags | None:
        """The rows that take part, if not all."""
        return self.inside if self.asked is None else self.asked

    def groupings(self) -> list[list[pd.Series]]:
        """The columns of ``by``, and for ``overall`` the same with one level."""
        return [self.by, list(map(as_all, self.by))] if self.overall and self.by else [self.by]

    def domains(self) -> Iterator[tuple[Codes, list[pd.Index]]]:
        """For each grouping, the code of each row's part and the parts' labels in each column."""
        for columns in self.groupings():
            if self.missing == "omit":
                columns = list(map(blank_as_missing, columns))
            yield read_domains(columns, self.n_rows, self.missing, self.rows)

    def each(self) -> Iterator[tuple[list[pd.Index], Flags]]:
        """Each part's label in each column, and its rows."""
        for domain, levels in self.domains():
            for k in range(len(levels[0]) if levels else 1):
                yield [level[k : k + 1] for level in levels], domain == k


def under(labels: Sequence[pd.Index], index: pd.Index) -> pd.Index:
    """An index for each of the parts that have these labels, one after another."""
    if not labels:
        return index
    inner = index.take(np.tile(np.arange(len(index)), len(labels[0])))
    outer = [label.repeat(len(index)) for label in labels]
    return pd.MultiIndex.from_arrays([*outer, *map(inner.get_level_values, range(index.nlevels))])


def one_after_another(indexes: Sequence[pd.Index]) -> pd.Index:
    """Indexes of as many levels. New labels, such as "All", sort after the first index's."""
    first, *others = indexes
    if not others or not isinstance(first, pd.MultiIndex):
        return first.append(others) if others else first
    levels, codes = [], []
    for k, known in enumerate(first.levels):
        labels = known.append([index.get_level_values(k) for index in indexes])
        code, distinct = labels.factorize()
        levels.append(distinct)
        codes.append(code[len(known) :])
    return pd.MultiIndex(levels, codes, names=first.names)  # type: ignore[arg-type]


def index_of(labels: Sequence[Sequence[pd.Index]]) -> pd.Index:
    """One entry for each part, from its label in each column."""
    return one_after_another(
        [arrays[0] if len(arrays) == 1 else pd.MultiIndex.from_arrays(arrays) for arrays in labels]
    )


@contextmanager
def within(labels: Sequence[pd.Index]) -> Iterator[None]:
    """Name the part, if there are several, in a refusal."""
    try:
        yield
    except ValueError as error:
        if not labels:
            raise
        raise ValueError(f"In {listed(index_of([labels]))} of by=: {error}") from None


def repeats(index: pd.Index) -> Indices:
    """How often each label has stood before, as those of outcomes with one name, or none, do."""
    codes = index.factorize()[0] if index.has_duplicates else np.arange(len(index))
    return np.asarray(pd.Series(codes).groupby(codes).cumcount(), np.intp)
