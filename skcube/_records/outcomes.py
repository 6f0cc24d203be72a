"""The variables to estimate, and the domains to estimate them for."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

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
from .._utils import Columns, check_choice, check_memory
from .scores import Scores


@dataclass(frozen=True)
class Outcomes:
    """Rows by variables, and each row's domain. An *output* is one variable in one domain."""

    values: Floats  # 0 where not present
    present: Flags
    domain: Codes
    n_domains: int
    index: pd.Index  # of the outputs: by domain, then by variable
    # By variable: whether it was given as levels, or as true and false.
    is_level: Flags | bool = field(default=False, kw_only=True)
    sources: tuple[Hashable, ...] = field(default=(), kw_only=True)  # each variable's column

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
    ) -> "Outcomes":
        """Read ``y``. ``domains``, instead of ``by``, may have some that no row is in.

        Only the rows ``inside`` count, if that is given.
        """
        check_choice("missing", missing, ("raise", "omit"))
        columns, by_columns = _columns_of(frame, y), several(frame, by, "by")
        if missing == "omit":
            columns, by_columns = (
                list(map(blank_as_missing, own)) for own in (columns, by_columns)
            )
        names: list[Hashable] = []
        blocks, masks, kinds, sources = [], [], [], []
        for values in columns:
            own_names, block, present = _read_outcome(values, argument, inside)
            _check_present(values, present, argument, missing, inside)
            names += own_names
            sources += [values.name] * len(own_names)
            blocks.append(block)
            kinds += [is_bool_dtype(values) or kind_of(values) not in NUMERIC_KINDS] * len(
                own_names
            )
            masks.append(np.broadcast_to(present[:, None], block.shape))
        variables = pd.Index(names, name="variable", tupleize_cols=False)
        domain, levels = domains or read_domains(by_columns, len(frame), missing, inside)
        present = np.hstack(masks) & (domain >= 0)[:, None]
        numbers = np.where(present, np.hstack(blocks), 0.0)
        origins: dict[str, Any] = {"is_level": np.array(kinds), "sources": tuple(sources)}
        domain = np.maximum(domain, 0)
        if not levels:
            return cls(numbers, present, domain, 1, variables, **origins)
        n_domains = len(levels[0])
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
    def output(self) -> Indices:
        """Rows by variables: the output to which each entry belongs."""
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
        return self.sum(self.present)

    def as_parts(self, entries: Floats) -> Floats:
        """Entries, rows by variables, over their output's sum; 0 where that is 0."""
        sums = self.sum(entries)
        return np.asarray(entries / np.where(sums != 0, sums, np.inf)[self.output])

    def to_sparse(self, entries: Floats | Flags) -> sparse.csr_array:
        """Entries, rows by variables, as a sparse matrix of rows by outputs."""
        n_rows, width = self.values.shape
        parts = (entries.ravel(), self.output.ravel(), np.arange(n_rows + 1) * width)
        return sparse.csr_array(parts, (n_rows, len(self.index)), dtype=np.float64)

    def scores(self, entries: Floats) -> Scores:
        """Linearized values times weights, rows by variables, in the form that variances take."""
        return Scores.of(self.to_sparse(entries))


def read_variables(frame: pd.DataFrame, y: Columns) -> tuple[pd.Index, list[Floats]]:
    """Each variable's values, with NaN for missing. They may share the caller's memory."""
    names, variables = [], []
    for values in map(blank_as_missing, _columns_of(frame, y)):
        own, block, present = _read_outcome(values, "y", None)
        _check_present(values, present, "y", "omit", None)
        names += own
        is_number = kind_of(values) in NUMERIC_KINDS
        variables += [*(block if is_number else np.where(present[:, None], block, np.nan)).T]
    return pd.Index(names, name="variable", tupleize_cols=False), variables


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


def _read_outcome(
    values: pd.Series, argument: str, inside: Flags | None
) -> tuple[list[Hashable], Floats, Flags]:
    name = "y" if values.name is None else values.name
    kind = kind_of(values)
    if kind in NUMERIC_KINDS:
        numbers = as_floats(values, kind)
        check_finite(values, numbers, argument, missing_ok=True)
        return [name], numbers[:, None], ~np.isnan(numbers) & (True if inside is None else inside)
    if kind == "other":
        raise TypeError(
            f"{describe('y', values)} holds {listed(values.dropna().to_list()[:2])}, which are "
            "neither real numbers nor levels."
        )
    codes, levels = read_sorted_levels(values if inside is None else values.where(inside), "y")
    if kind == "text":
        check_not_numbers_as_text(values, levels, "y")
    check_memory(
        64.0 * len(codes) * len(levels),
        f"Estimating the {len(levels):,} levels of {name!r}",
        "Group the levels, or estimate a column of ones with by=.",
    )
    indicators = (codes[:, None] == np.arange(len(levels))).astype(np.float64)
    return [f"{name}[{level}]" for level in levels], indicators, codes >= 0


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
