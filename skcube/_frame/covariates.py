"""Balancing variables as arrays: their totals, and their whitened rows."""

import functools
import operator
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from scipy import sparse

from .._kernels import Codes, Flags, Floats, Indices
from .._kernels.cube import NO_FLOATS, Runner, whitening_matrix
from .._kernels.cube import terms as kernels
from .._utils import (
    FEW_LEVELS,
    Matrix,
    as_array,
    check_memory,
    product,
    scaled_rows,
    side_by_side,
    squared_lengths,
)
from .labels import plain

# Up to so many cells, NumPy is used, so that a small frame compiles nothing for its terms.
_FEW_CELLS = 2**14
# The time grows as the rows times the square of the terms.
_MOST_WORK, _MOST_TERMS = 10**12, 4000
_FEWER = "Balance on fewer columns, or pass a category with many levels as strata=."
_OF_CELLS = ("crossed", "amount")

Span = tuple[int, int]


def _added(parts: Iterable[Any]) -> Any:
    return functools.reduce(operator.iadd, parts)


def cell_name(columns: tuple[Hashable, ...], levels: Any) -> str:
    """The term of one cell of a crossed table."""
    return ":".join(f"{name}[{level}]" for name, level in zip(columns, levels, strict=True))


class Variable(NamedTuple):
    """How a balancing column was read. A design record keeps this.

    Two kinds have a tuple of columns, and cells as their levels. "crossed" counts the rows of each
    cell. "amount" sums its first column within each cell of the others.
    """

    column: Hashable
    kind: str  # "number", "datetime", "duration", "category", "crossed" or "amount"
    levels: tuple[Hashable, ...] = ()  # of a category; for periods, their frequency
    missing: bool = False  # whether being missing is a term too
    occurrence: int = 0  # which of the columns of this name

    @classmethod
    def of_amounts(
        cls, column: Hashable, by: Sequence[Hashable], labels: Iterable[Any]
    ) -> "Variable":
        """A numeric column within the groups that ``by`` forms, with a term for each label.

        ``labels`` are as in the index of ``groupby(by)[column].sum()``.
        """
        cells = (label if len(by) > 1 else (label,) for label in labels)
        return cls(plain((column, *by)), "amount", tuple(map(plain, cells)))

    def is_valid(self) -> bool:
        """Whether the fields, as a stored record gave them, can be those of a column."""
        if self.kind in _OF_CELLS and not (
            isinstance(self.column, tuple)
            and isinstance(self.levels, tuple)
            and {len(cell) if isinstance(cell, tuple) else 0 for cell in self.levels}
            == {len(self.classes)}
        ):
            return False
        if self.kind == "amount" and (self.missing or not self.classes):
            return False
        return (
            self.kind in ("number", "datetime", "duration", "category", *_OF_CELLS)
            and isinstance(self.levels, tuple)
            and (self.kind != "category" or bool(self.levels or self.missing))
            and isinstance(self.missing, bool)
            and type(self.occurrence) is int
            and self.occurrence >= 0
        )

    @property
    def columns(self) -> tuple[Hashable, ...]:
        are_several = self.kind in _OF_CELLS and isinstance(self.column, tuple)
        return cast(tuple[Hashable, ...], self.column) if are_several else (self.column,)

    @property
    def classes(self) -> tuple[Hashable, ...]:
        """The columns that its levels are of."""
        if self.kind == "amount":
            return self.columns[1:]
        return self.columns if self.kind in ("category", "crossed") else ()

    def term_names(self) -> list[Hashable]:
        names: list[Hashable] = [self.column]
        if self.kind == "category":
            names = [f"{self.column}[{level}]" for level in self.levels]
        elif self.kind == "crossed":
            names = [cell_name(self.columns, level) for level in self.levels]
        elif self.kind == "amount":
            names = [f"{self.columns[0]}:{cell_name(self.classes, cell)}" for cell in self.levels]
        return [*names, f"{self.column}[missing]"] if self.missing else names


def term_names(variables: tuple[Variable, ...]) -> list[Hashable]:
    """The terms' distinct names. The first is "const", whose total is the number of rows."""
    names: dict[Hashable, None] = {"const": None}
    for variable in variables:
        for name in variable.term_names():
            while name in names:
                name = f"{name}'"
            names[name] = None
    return list(names)


class Block(NamedTuple):
    """One numeric term, or the indicators of ``n_levels`` codes, which may be times amounts."""

    values: Any
    n_levels: int = 0
    # The term is (values - centre) * scale, so that an offset or a unit costs no precision.
    centre: float = 0.0
    scale: float = 1.0
    # Missing values have been set to the centre, and the next block marks them.
    filled: bool = False
    total: float | None = None  # the sum of the values, where it is already known
    amounts: Floats | None = None  # by row: what its level's term holds, in the place of 1

    def entries(self) -> Any:
        """By row, the centred and rescaled value of the one term that it has here."""
        if not self.n_levels:
            return (self.values - self.centre) * self.scale
        return 1.0 if self.amounts is None else self.amounts * self.scale


@dataclass(frozen=True)
class Covariates:
    """The terms to balance: the constant, then each column's numbers or indicators.

    Terms are expanded a few hundred rows at a time, so the frame is never copied whole.
    """

    n_rows: int
    variables: tuple[Variable, ...]
    blocks: tuple[Block, ...]
    has_fixed_rows: ClassVar[bool] = False  # whether ``balancing_rows`` ignores its argument

    @cached_property
    def names(self) -> list[Hashable]:
        return term_names(self.variables)

    @cached_property
    def n_terms(self) -> int:
        return sum(block.n_levels or 1 for block in self.blocks)

    def _placed(self) -> Iterator[tuple[int, Block]]:
        first = 0
        for block in self.blocks:
            yield first, block
            first += block.n_levels or 1

    def _check_size(self, n_rows: int) -> None:
        check_memory(
            8.0 * self.n_terms * (n_rows + 5 * self.n_terms),
            f"Balancing {n_rows:,} rows on {self.n_terms:,} terms",
            _FEWER,
            limit=None,
        )

    def dense(self) -> Floats:
        """Rows by terms, centred and rescaled. The terms span what the raw ones do."""
        self._check_size(self.n_rows)
        out = np.zeros((self.n_terms, self.n_rows))
        for first, block in self._placed():
            if block.n_levels:
                out[first + block.values, np.arange(self.n_rows)] = block.entries()
            else:
                out[first] = block.entries()
        return out.T

    def matrix(self) -> Matrix:
        """As ``dense``, but sparse if there are many levels."""
        if sum(block.n_levels for block in self.blocks) <= FEW_LEVELS:
            return self.dense()
        shape = self.n_rows, len(self.blocks)
        values, terms = np.empty(shape), np.empty(shape, np.int32)
        for k, (first, block) in enumerate(self._placed()):
            terms[:, k] = first + block.values if block.n_levels else first
            values[:, k] = block.entries()
        starts = np.arange(self.n_rows + 1) * shape[1]
        return sparse.csr_array((values.ravel(), terms.ravel(), starts), (shape[0], self.n_terms))

    def categories(self) -> list[slice]:
        """The terms of each category."""
        return [
            slice(first, first + block.n_levels)
            for first, block in self._placed()
            if block.n_levels and block.amounts is None
        ]

    def largest_category(self, like: Indices | None = None) -> Flags:
        """The terms that are the levels of the category with the most, if it has many.

        With ``like``, a category counts only if each row has the level of the row named there.
        """
        placed = (
            (first, block)
            for first, block in self._placed()
            if like is None or not block.n_levels or (block.values == block.values[like]).all()
        )
        first, block = max(placed, key=lambda pair: pair[1].n_levels)
        place = np.arange(self.n_terms) - first
        return (place >= 0) & (place < block.n_levels) & (block.n_levels > FEW_LEVELS)

    def are_numbers(self) -> Flags:
        """The terms that are no levels."""
        return np.repeat(
            [not block.n_levels for block in self.blocks],
            [block.n_levels or 1 for block in self.blocks],
        )

    def raw(self) -> "Covariates":
        """The same terms, neither centred nor rescaled. A missing number is 0."""
        blocks = list(self.blocks)
        for k, block in enumerate(blocks):
            values = (
                np.where(blocks[k + 1].values, 0.0, block.values) if block.filled else block.values
            )
            blocks[k] = block._replace(values=values, centre=0.0, scale=1.0)
        return replace(self, blocks=tuple(blocks))

    def about_means(self) -> "Covariates":
        """The same terms, centred on their means, which no order of the rows changes."""
        blocks = list(self.blocks)
        for k, block in enumerate(blocks):
            if block.n_levels or not k or blocks[k - 1].filled:
                continue
            absent = blocks[k + 1].values != 0 if block.filled else np.zeros(1, bool)
            shift = (block.values - block.centre).sum() / max(self.n_rows - absent.sum(), 1)
            centre = block.centre + float(shift)
            values = np.where(absent, centre, block.values) if block.filled else block.values
            blocks[k] = block._replace(values=values, centre=centre)
        return replace(self, blocks=tuple(blocks))

    def totals(self, weight: Floats | None = None) -> Floats:
        """The weighted total of each raw term. A missing value adds nothing."""
        totals = np.empty(self.n_terms)
        for place, (first, block) in enumerate(self._placed()):
            if block.n_levels:
                mass = weight
                if block.amounts is not None:
                    mass = block.amounts if weight is None else block.amounts * weight
                counts = np.bincount(block.values, mass, block.n_levels)
                totals[first : first + block.n_levels] = counts
            elif block.filled:
                present = self.blocks[place + 1].values == 0
                present_weight = 1.0 if weight is None else weight[present]
                totals[first] = (block.values[present] * present_weight).sum()
            elif weight is not None:
                totals[first] = (block.values * weight).sum()
            else:
                totals[first] = block.values.sum() if block.total is None else block.total
        return totals

    def centred(self, totals: Floats) -> Floats:
        """Totals of the raw terms, or differences of such, on the scale of ``dense``."""
        out = np.array(totals, np.float64)
        for first, block in self._placed():
            if block.amounts is not None:
                out[first : first + block.n_levels] *= block.scale
                continue
            present = totals[0] - (totals[first + 1] if block.filled else 0.0)
            out[first] = (totals[first] - block.centre * present) * block.scale
        return out

    def take(self, rows: Indices | Flags | slice, run: Runner = map) -> "Covariates":
        """The same terms on some of the rows, given by position."""
        if not isinstance(rows, slice) and rows.dtype == bool:
            rows = np.flatnonzero(rows)

        def taken(block: Block) -> Block:
            values = block.values
            if isinstance(rows, slice):
                values = values[rows]
            elif values.strides == (0,):
                values = np.broadcast_to(values[:1], len(rows))
            else:
                values = values.take(rows) if values.flags.c_contiguous else values[rows]
            amounts = None if block.amounts is None else block.amounts[rows]
            return block._replace(values=values, total=None, amounts=amounts)

        is_long = not isinstance(rows, slice) and len(rows) > _FEW_CELLS
        blocks = tuple((run if is_long else map)(taken, self.blocks))
        return Covariates(len(blocks[0].values), self.variables, blocks)

    def summed(self, group: Codes, n_groups: int, weight: Floats | None = None) -> "Covariates":
        """One row a group, with the weighted sums of its rows' centred terms."""
        self._check_size(n_groups)
        blocks: list[Block] = []
        for block in self.blocks:
            if block.n_levels:
                cells = block.values.astype(np.int64) * n_groups + group
                mass = None if block.amounts is None else block.entries()
                mass = mass if weight is None else block.entries() * weight
                counts = np.bincount(cells, mass, block.n_levels * n_groups)
                blocks += map(Block, counts.reshape(block.n_levels, n_groups).astype(np.float64))
            else:
                centred = block.entries() if weight is None else block.entries() * weight
                blocks.append(Block(np.bincount(group, centred, n_groups).astype(np.float64)))
        return replace(self, n_rows=n_groups, blocks=tuple(blocks))

    def _terms(self, factor: Floats | None, lead: Floats | None) -> kernels.Terms:
        sources, shifts = [], []
        for block in self.blocks:
            values = block.values
            assert values.shape == (self.n_rows,)
            assert values.dtype == (np.int32 if block.n_levels else np.float64)
            where = values.__array_interface__["data"][0], values.strides[0]
            sources += [(*where, level) for level in range(block.n_levels) or [-1]]
            shifts += [(block.centre, block.scale)] * (block.n_levels or 1)
        by_row = (
            NO_FLOATS if given is None else np.require(given, float, ["C", "W"])
            for given in (factor, lead)
        )
        return kernels.Terms(np.array(sources, np.intp), np.array(shifts, np.float64), *by_row)

    def _spans(self, most: int = 256) -> list[Span]:
        """Runs of rows that are each worth a task. They do not depend on the threads."""
        n_rows, n_terms = self.n_rows, self.n_terms
        size = max(min(2**20 // n_terms, n_rows // 2 + 1), n_rows // most + 1, 2048)
        size = (
            min(size, max(2**29 // n_terms**2, 256))
            if self._needs_kernels
            else min(max(size, _FEW_CELLS), 2**17)
        )
        return [(start, min(start + size, n_rows)) for start in range(0, max(n_rows, 1), size)]

    @property
    def _needs_kernels(self) -> bool:
        """False if the rows are too few to compile for, or if most of their terms are 0."""
        if any(block.amounts is not None for block in self.blocks):
            return False  # The kernels know only numbers and indicators.
        is_sparse = self.n_terms > max(2 * FEW_LEVELS, 8 * len(self.blocks))
        return self.n_rows * self.n_terms > _FEW_CELLS and not is_sparse

    def _rows(self, span: Span, factor: Floats | None, lead: Floats | None) -> Matrix:
        """Some of the rows that ``kernels.Terms`` stands for."""
        some = slice(*span)
        part = self if span == (0, self.n_rows) else self.take(some)
        first = np.ones(part.n_rows) if lead is None else lead[some]
        terms = part.matrix() if self.n_rows * self.n_terms > _FEW_CELLS else part.dense()
        rest = scaled_rows(first if factor is None else first * factor[some], terms)
        return side_by_side(first[:, None], rest)  # type: ignore[no-any-return]

    def _check_work(self) -> None:
        """Refuse at once to balance more terms than would end in good time, or fit in memory."""
        n_rows, n_terms = self.n_rows, self.n_terms
        if n_terms > _MOST_TERMS or n_rows * n_terms**2 > _MOST_WORK:
            most = min(_MOST_TERMS, int((_MOST_WORK / max(n_rows, 1)) ** 0.5))
            raise ValueError(
                f"Balancing {n_rows:,} rows on {n_terms:,} terms would take too long. The limit "
                f"for so many rows is {most:,} terms or levels. {_FEWER}"
            )
        self._check_size(n_rows)

    def gram(
        self, factor: Floats | None = None, weight: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The weighted sums of products of 1 and the terms times ``factor``."""
        self._check_work()
        root = None if weight is None else np.sqrt(weight)
        terms = self._terms(factor, root) if self._needs_kernels else None

        def products(span: Span) -> Floats:
            if terms is not None:
                return kernels.products(terms, *span)
            rows = self._rows(span, factor, root)
            return as_array(rows.T @ rows)

        return np.asarray(_added(run(products, self._spans())))

    def _map(
        self, matrix: Floats, factor: Floats | None, run: Runner, rows: Floats, lengths: Floats
    ) -> None:
        assert len(matrix) == self.n_terms + 1
        terms = self._terms(factor, None) if self._needs_kernels else None

        def write(span: Span) -> None:
            if terms is not None:
                return kernels.map_rows(terms, *span, matrix, rows, lengths)
            expanded, some = self._rows(span, factor, None), slice(*span)
            if len(lengths):
                lengths[some] = squared_lengths(expanded, matrix)
            else:
                # BLAS may round equal rows differently, and so break their ties by position.
                rows[some] = (
                    expanded @ matrix
                    if sparse.issparse(expanded)
                    else np.einsum("ij,jk", expanded, matrix)
                )
            return None

        list(run(write, self._spans()))

    def transformed(
        self, matrix: Floats, factor: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The rows of 1 and the terms times ``factor``, times a matrix."""
        rows = np.empty((self.n_rows, matrix.shape[1]))
        self._map(matrix, factor, run, rows, NO_FLOATS)
        return rows

    def squared_lengths(self, matrix: Floats, factor: Floats | None, run: Runner) -> Floats:
        """Those of the rows of ``transformed``, which are not kept."""
        lengths = np.empty(self.n_rows)
        self._map(matrix, factor, run, np.empty((0, 0)), lengths)
        return lengths

    def transformed_sums(
        self,
        matrix: Floats,
        factor: Floats | None,
        run: Runner,
        group: Codes,
        n_groups: int,
        weight: Floats,
    ) -> Floats:
        """Their weighted sums in each group."""
        terms = self._terms(factor, weight) if self._needs_kernels else None

        def sums(span: Span) -> Any:
            if terms is not None:
                return kernels.sums_by(terms, *span, group, n_groups)
            codes = group[slice(*span)]
            members = sparse.csc_array(
                (np.ones(len(codes)), codes, np.arange(len(codes) + 1)), (n_groups, len(codes))
            )
            return members @ self._rows(span, factor, weight)

        return product(_added(run(sums, self._spans(4))), matrix)

    def whitening(
        self, factor: Floats | None = None, weight: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The matrix with which ``transformed`` is ``whitened``."""
        gram = self.gram(factor, weight, run)
        return np.asarray(whitening_matrix(gram)[:, 1:] * np.sqrt(gram[0, 0]))

    def whitened(
        self, factor: Floats | None = None, weight: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The terms times ``factor``, centred and with identity covariance under ``weight``.

        Constant and collinear terms are left out, and the others keep their order.
        """
        return self.transformed(self.whitening(factor, weight, run), factor, run)

    def whitened_in_ranks(
        self, weight: Floats, n_second: int, second_rank: float, run: Runner = map
    ) -> Floats:
        """As ``whitened``, but what the last ``n_second`` terms add counts for ``second_rank``."""
        matrix = self.whitening(None, weight, run)
        matrix[:, matrix[len(matrix) - n_second :].any(axis=0)] *= second_rank
        return self.transformed(matrix, None, run)

    def balancing_rows(self, prob: Floats, *, replace: bool = False, run: Runner = map) -> Floats:
        """The whitened x / π of a design, weighted by the variance of each unit's count."""
        return self.whitened(*balancing_weights(prob, replace=replace), run)


def design_weights(prob: Floats, mean: float, *, replace: bool = False) -> tuple[Floats, Floats]:
    """1 / π, and the variance of each unit's count. ``mean`` is that of π in the whole frame."""
    weight = prob
    # The floor keeps one unit of negligible probability from setting the scale for all.
    if prob.min(initial=np.inf) > 1e-6 * mean:
        factor = 1 / prob
    else:
        factor = np.divide(1.0, prob, out=np.zeros(len(prob)), where=prob > 0)
        weight = prob * np.minimum(prob / (1e-6 * mean), 1.0)
    if replace:
        return factor, weight
    variance = 1 - prob
    variance *= weight
    return factor, variance


def balancing_weights(
    prob: Floats, *, replace: bool = False
) -> tuple[Floats | None, Floats | None]:
    """``design_weights`` for a whole frame, or none if its probabilities are equal."""
    if not len(prob) or (prob[0] == prob[-1] and prob.min() == prob.max()):
        return None, None
    return design_weights(prob, prob.mean(), replace=replace)
