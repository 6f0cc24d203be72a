"""The variables to estimate, and the domains to estimate them for."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandas.api.types import is_bool_dtype
from scipy import sparse

from .._frame import (
    NUMERIC_KINDS,
    as_floats,
    at_fault,
    blank_as_missing,
    check_finite,
    check_not_numbers_as_text,
    describe,
    kind_of,
    listed,
    read_numbers,
    read_sorted_levels,
    several,
)
from .._kernels import Codes, Flags, Floats, Indices
from .._utils import FEW_LEVELS, Columns, check_choice, check_memory
from .scores import Scores

# The rows of the largest table. It guards against an id in by=.
_MOST_OUTPUTS = 2_000_000


class Coded(NamedTuple):
    """How the variables share the columns."""

    variable: Codes  # rows by columns: the variable that each entry belongs to
    column: Indices  # by variable


def check_outputs(n_levels: int, n_domains: int) -> None:
    """Refuse a table of more estimates than any sample could support."""
    if n_levels * n_domains > _MOST_OUTPUTS:
        raise ValueError(
            f"A table of {n_domains:,} by {n_levels:,} levels has too many cells: the limit is "
            f"{_MOST_OUTPUTS:,}. Group the levels first."
        )


def keeps_codes(n_levels: int, n_domains: int, n_rows: int, *, for_means: bool) -> bool:
    """Whether a category is cheaper coded. A mean then has a number for each domain and output."""
    return n_levels > FEW_LEVELS and not (for_means and n_domains**2 > n_rows)


@dataclass(frozen=True)
class Outcomes:
    """Rows by variables, and each row's domain. An *output* is one variable in one domain.

    The levels of a category are variables. If it is *coded*, they share one column of ones, and
    each row's entry there belongs to the row's own level.
    """

    values: Floats  # 0 where not present
    present: Flags
    domain: Codes
    n_domains: int
    index: pd.Index  # of the outputs: by domain, then by variable
    # By variable: whether it was given as levels, or as true and false.
    is_level: Flags | bool = field(default=False, kw_only=True)
    sources: tuple[Hashable, ...] = field(default=(), kw_only=True)  # each variable's column
    codes: Coded | None = field(default=None, kw_only=True)
    is_placed: Flags | bool = field(default=True, kw_only=True)  # the rows whose domain is known
    asked: Flags | bool = field(default=True, kw_only=True)  # the rows that should have a value

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        y: Columns,
        by: Columns = None,
        missing: str = "raise",
        *,
        argument: str = "y",
        domains: tuple[Codes, list[pd.Index]] | None = None,
        inside: Flags | None = None,
        asked: Flags | None = None,
        coded_for: Literal["total", "mean"] | None = None,
    ) -> "Outcomes":
        """Read ``y``. ``domains``, instead of ``by``, may have some that no row is in.

        Only the rows ``inside`` count, if that is given. Of those, only the ``asked`` need values,
        and the others only give a category its levels. With ``coded_for``, a category of many
        levels is coded.
        """
        check_choice("missing", missing, ("raise", "omit"))
        columns, by_columns = _columns_of(frame, y), several(frame, by, "by")
        if missing == "omit":
            columns, by_columns = (
                list(map(blank_as_missing, given)) for given in (columns, by_columns)
            )
        outcomes = [_read_outcome(values, argument, inside, asked) for values in columns]
        inside = inside if asked is None else asked
        for values, outcome in zip(columns, outcomes, strict=True):
            _check_present(values, outcome.present, argument, missing, inside)
        domain, levels = domains or read_domains(by_columns, len(frame), missing, inside)
        n_domains, counts = (
            len(levels[0]) if levels else 1,
            [len(variable.names) for variable in outcomes],
        )
        origins: dict[str, Any] = {
            "is_level": np.repeat([variable.is_level for variable in outcomes], counts),
            "sources": tuple(variable.source for variable in outcomes for _ in variable.names),
            "is_placed": domain >= 0,
            "asked": True if asked is None else asked,
        }
        if coded_for and keeps_codes(
            max(counts), n_domains, len(frame), for_means=coded_for == "mean"
        ):
            check_outputs(sum(counts), n_domains)
            firsts = np.cumsum([0, *counts[:-1]], dtype=np.int32)
            variable = np.column_stack([variable.codes() for variable in outcomes]) + firsts
            origins["codes"] = Coded(variable, np.repeat(np.arange(len(outcomes)), counts))
            blocks = [variable.ones_or_numbers() for variable in outcomes]
        else:
            blocks = [variable.expanded() for variable in outcomes]
        present = np.column_stack([variable.present & (domain >= 0) for variable in outcomes])
        present = present.repeat([block.shape[1] for block in blocks], axis=1)
        numbers, domain = np.where(present, np.hstack(blocks), 0.0), np.maximum(domain, 0)
        names = [name for variable in outcomes for name in variable.names]
        variables = pd.Index(names, name="variable", tupleize_cols=False)
        if not levels:
            return cls(numbers, present, domain, 1, variables, **origins)
        index = pd.MultiIndex.from_arrays(
            [level.repeat(len(names)) for level in levels]
            + [variables.take(np.tile(np.arange(len(names)), n_domains))]
        )
        return cls(numbers, present, domain, n_domains, index, **origins)

    @classmethod
    def of_rows(cls, present: Flags) -> "Outcomes":
        """One output, which counts some of the rows."""
        domain = np.zeros(len(present), np.int32)
        return cls(
            present[:, None].astype(np.float64), present[:, None], domain, 1, pd.Index(["rows"])
        )

    @cached_property
    def _pooled(self) -> "Outcomes":
        assert self.codes is not None
        first = np.unique(self.codes.column, return_index=True)[1]
        return replace(
            self,
            index=pd.RangeIndex(self.n_domains * len(first)),
            is_level=np.broadcast_to(self.is_level, len(self.codes.column))[first],
            sources=tuple(self.sources[k] for k in first if self.sources),
            codes=None,
        )

    @property
    def pooled(self) -> "Outcomes":
        """One variable a column: for what a coded category's levels share, such as their rows."""
        return self if self.codes is None else self._pooled

    @cached_property
    def pool(self) -> Indices:
        """By output: the output of ``pooled`` that it is a part of."""
        if self.codes is None:
            return np.arange(len(self.index))
        firsts = np.arange(self.n_domains) * self.values.shape[1]
        return np.asarray(firsts[:, None] + self.codes.column).ravel()

    def pooled_sum(self, entries: Floats | Flags) -> Floats:
        """As ``sum``, but each entry counts for all the variables of its column."""
        return self.pooled.sum(entries)[self.pool]

    @cached_property
    def output(self) -> Indices:
        """Rows by variables: the output to which each entry belongs."""
        if self.codes is not None:
            return np.asarray(
                self.domain[:, None] * np.intp(len(self.codes.column)) + self.codes.variable
            )
        width = self.values.shape[1]
        if width == 1:
            return self.domain[:, None].astype(np.intp)
        return np.asarray(self.domain[:, None].astype(np.intp) * width + np.arange(width))

    def sum(self, entries: Floats | Flags) -> Floats:
        """Sum entries, rows by variables, for each output."""
        if len(self.index) == 1:
            return np.array([entries.sum()], np.float64)
        return np.asarray(np.bincount(self.output.ravel(), entries.ravel(), len(self.index)), float)

    @cached_property
    def counts(self) -> Floats:
        """The rows that have a value, for each output."""
        return self.pooled_sum(self.present)

    def response_rates(self, weight: Floats) -> Floats:
        """By output, the weighted share that has an answer. A row of no domain may be in any."""
        placed = weight * self.is_placed
        asked, lacking = (
            self.sum(placed[:, None] * each)
            for each in (np.ones(self.present.shape), ~self.present)
        )
        rates = 1 - lacking / np.where(asked > 0, asked, np.inf)
        return np.asarray(rates * (1 - (weight - placed).sum() / weight.sum()))

    def as_parts(self, entries: Floats) -> Floats:
        """Entries, rows by variables, over their output's sum; 0 where that is 0."""
        sums = self.sum(entries)
        return np.asarray(entries / np.where(sums != 0, sums, np.inf)[self.output])

    @property
    def _places(self) -> tuple[Any, Any]:
        """The columns and the rows' starts of a sparse matrix, in as few bytes as will do."""
        n_rows, width = self.values.shape
        kind = np.int32 if max(self.values.size, len(self.index)) < 2**31 else np.int64
        return self.output.ravel().astype(kind), np.arange(n_rows + 1, dtype=kind) * kind(width)

    def to_sparse(self, entries: Floats | Flags) -> sparse.csr_array:
        """Entries, rows by variables, as a sparse matrix of rows by outputs."""
        parts = (entries.ravel(), *self._places)
        return sparse.csr_array(parts, (len(self.values), len(self.index)), dtype=np.float64)

    def scores(self, entries: Floats) -> Scores:
        """Linearized values times weights, rows by variables, in the form that variances take."""
        return Scores.of(self.to_sparse(entries))


def read_variables(frame: pd.DataFrame, y: Columns) -> tuple[pd.Index, list[Floats], Flags]:
    """The variables, their values with NaN for missing, and which are levels.

    The values may share the caller's memory.
    """
    names, variables, is_level = [], [], []
    for values in map(blank_as_missing, _columns_of(frame, y)):
        outcome = _read_outcome(values, "y", None)
        block, present = outcome.expanded(), outcome.present
        _check_present(values, present, "y", "omit", None)
        names += outcome.names
        is_level += [outcome.is_level] * len(outcome.names)
        is_number = kind_of(values) in NUMERIC_KINDS
        variables += [*(block if is_number else np.where(present[:, None], block, np.nan)).T]
    return pd.Index(names, name="variable", tupleize_cols=False), variables, np.array(is_level)


def _columns_of(frame: pd.DataFrame, y: Columns) -> list[pd.Series]:
    if not (columns := several(frame, y, "y")):
        raise ValueError("y names no column. Pass a column name, a list of names or a Series.")
    return columns


def as_numeric(values: pd.Series, argument: str) -> pd.Series:
    """A column that must hold numbers, some of which may be missing."""
    if kind_of(values) in NUMERIC_KINDS:
        return values
    # Categories that are numbers pass, and anything else gets its own error.
    read_numbers(values.dropna(), argument)
    return values.astype(np.float64)


class _Column(NamedTuple):
    """One column of outcomes."""

    source: Hashable
    names: list[Hashable]  # of its variables
    values: Floats | Codes  # its numbers, or its levels' codes
    present: Flags
    is_level: bool

    @property
    def _has_codes(self) -> bool:
        return self.values.dtype.kind == "i"

    def codes(self) -> Codes:
        """Each row's variable."""
        return (
            np.maximum(self.values, 0, dtype=np.int32)
            if self._has_codes
            else np.zeros(len(self.values), np.int32)
        )

    def ones_or_numbers(self) -> Floats:
        return np.ones((len(self.values), 1)) if self._has_codes else self.expanded()

    def expanded(self) -> Floats:
        """Rows by its variables."""
        if not self._has_codes:
            return np.asarray(self.values[:, None], np.float64)
        name = "y" if self.source is None else self.source
        check_memory(
            64.0 * len(self.values) * len(self.names),
            f"Estimating the {len(self.names):,} levels of {name!r}",
            "Group the levels, or estimate a column of ones with by=.",
        )
        return np.asarray(self.values[:, None] == np.arange(len(self.names)), np.float64)


def _read_outcome(
    values: pd.Series, argument: str, inside: Flags | None, asked: Flags | None = None
) -> _Column:
    name = "y" if values.name is None else values.name
    kind = kind_of(values)
    if kind in NUMERIC_KINDS:
        numbers = as_floats(values, kind)
        numbers = numbers if asked is None else np.where(asked, numbers, np.nan)
        check_finite(values, numbers, argument, missing_ok=True)
        present = ~np.isnan(numbers) & (True if inside is None else inside)
        return _Column(values.name, [name], numbers, present, is_bool_dtype(values))
    if kind == "other":
        raise TypeError(
            f"{describe('y', values)} holds {listed(values.dropna().to_list()[:2])}, which are "
            "neither real numbers nor levels."
        )
    codes, levels = read_sorted_levels(values if inside is None else values.where(inside), "y")
    if kind == "text":
        check_not_numbers_as_text(values, levels, "y")
    present = (codes >= 0) & (True if asked is None else asked)
    return _Column(values.name, [f"{name}[{level}]" for level in levels], codes, present, True)


def _check_present(
    values: pd.Series, present: Flags, argument: str, missing: str, inside: Flags | None
) -> None:
    if not present.any():
        raise ValueError(f"{describe(argument, values)} is missing in every row.")
    absent = ~present if inside is None else inside & ~present
    if missing == "raise" and absent.any():
        raise ValueError(
            f"{describe(argument, values)} is missing in {at_fault(values.index, absent)}. Fill "
            "those values, or pass missing='omit' to estimate for the rows that have one."
        )


def read_domains(
    columns: list[pd.Series], n_rows: int, missing: str, inside: Flags | None = None
) -> tuple[Codes, list[pd.Index]]:
    """Each row's domain, or -1, and the domains' labels in each column, in sorted order."""
    domain = np.zeros(n_rows, np.int32) if inside is None else inside.astype(np.int32) - 1
    labels: list[pd.Index] = []
    for values in columns:
        codes, levels = read_sorted_levels(values, "by")
        known = (codes >= 0) & (domain >= 0)
        _check_present(values, known, "by", missing, inside)
        if not labels and known.all():
            domain, labels = codes, [levels.rename(values.name)]
            continue
        pairs = domain[known].astype(np.int64) * len(levels) + codes[known]
        domain = np.full(n_rows, -1, np.int32)
        domain[known], occurring = pd.factorize(pairs, sort=True)
        labels = [earlier.take(occurring // len(levels)) for earlier in labels]
        labels.append(levels.take(occurring % len(levels)).rename(values.name))
    return domain, labels
