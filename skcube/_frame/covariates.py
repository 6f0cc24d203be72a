"""Balancing variables as arrays: their totals, and their whitened rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from .._kernels import Codes, Flags, Floats, Indices
from .._kernels.cube import NO_FLOATS, Runner, whitening_matrix
from .._kernels.cube import terms as kernels
from .._utils import check_memory


def cell_name(columns: tuple[Hashable, ...], levels: Any) -> str:
    """The term of one cell of a crossed table."""
    return ":".join(f"{name}[{level}]" for name, level in zip(columns, levels, strict=True))


class Variable(NamedTuple):
    """How a balancing column was read. A design record keeps this."""

    column: Hashable
    kind: str  # "number", "datetime", "duration" or "category"; for several columns, "crossed"
    levels: tuple[Hashable, ...] = ()  # of a category; for periods, their frequency
    missing: bool = False  # whether being missing is a term too
    occurrence: int = 0  # which of the columns of this name

    def is_valid(self) -> bool:
        """Whether the fields, as a stored record gave them, can be those of a column."""
        if self.kind == "crossed" and not (
            isinstance(self.column, tuple)
            and isinstance(self.levels, tuple)
            and {len(own) if isinstance(own, tuple) else 0 for own in self.levels}
            == {len(self.column)}
        ):
            return False
        return (
            self.kind in ("number", "datetime", "duration", "category", "crossed")
            and isinstance(self.levels, tuple)
            and (self.kind != "category" or bool(self.levels or self.missing))
            and isinstance(self.missing, bool)
            and type(self.occurrence) is int
            and self.occurrence >= 0
        )

    @property
    def columns(self) -> tuple[Hashable, ...]:
        is_crossed = self.kind == "crossed" and isinstance(self.column, tuple)
        return cast(tuple[Hashable, ...], self.column) if is_crossed else (self.column,)

    def term_names(self) -> list[Hashable]:
        names: list[Hashable] = [self.column]
        if self.kind == "category":
            names = [f"{self.column}[{level}]" for level in self.levels]
        elif self.kind == "crossed":
            names = [cell_name(self.columns, level) for level in self.levels]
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
    """One numeric term, or the indicators of ``n_levels`` codes."""

    values: Any
    n_levels: int = 0
    # The term is (values - centre) * scale, so that an offset or a unit costs no precision.
    centre: float = 0.0
    scale: float = 1.0
    # Missing values have been set to the centre, and the next block marks them.
    filled: bool = False
    total: float | None = None  # the sum of the values, where it is already known


@dataclass(frozen=True)
class Covariates:
    """The terms to balance: the constant, then each column's numbers or indicators.

    Terms are expanded a few hundred rows at a time, so the frame is never copied whole.
    """

    n_rows: int
    variables: tuple[Variable, ...]
    blocks: tuple[Block, ...]

    @property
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
            "Balance on fewer columns, or use a category with many levels as strata.",
            limit=None,
        )

    def dense(self) -> Floats:
        """Rows by terms, centred and rescaled. The terms span what the raw ones do."""
        self._check_size(self.n_rows)
        out = np.zeros((self.n_terms, self.n_rows))
        for first, block in self._placed():
            if block.n_levels:
                out[first + block.values, np.arange(self.n_rows)] = 1.0
            else:
                out[first] = (block.values - block.centre) * block.scale
        return out.T

    def totals(self, weight: Floats | None = None) -> Floats:
        """The weighted total of each raw term. A missing value adds nothing."""
        totals = np.empty(self.n_terms)
        for place, (first, block) in enumerate(self._placed()):
            if block.n_levels:
                counts = np.bincount(block.values, weight, block.n_levels)
                totals[first : first + block.n_levels] = counts
            elif block.filled:
                present = self.blocks[place + 1].values == 0
                own = 1.0 if weight is None else weight[present]
                totals[first] = (block.values[present] * own).sum()
            elif weight is not None:
                totals[first] = (block.values * weight).sum()
            else:
                totals[first] = block.values.sum() if block.total is None else block.total
        return totals

    def centred(self, totals: Floats) -> Floats:
        """Totals of the raw terms, or differences of such, on the scale of ``dense``."""
        out = np.array(totals, np.float64)
        for first, block in self._placed():
            present = totals[0] - (totals[first + 1] if block.filled else 0.0)
            out[first] = (totals[first] - block.centre * present) * block.scale
        return out

    def take(self, rows: Indices | Flags | slice) -> "Covariates":
        """The same terms on some of the rows, given by position."""
        blocks = tuple(
            block._replace(values=block.values[rows], total=None) for block in self.blocks
        )
        return Covariates(len(blocks[0].values), self.variables, blocks)

    def summed(self, group: Codes, n_groups: int) -> "Covariates":
        """One row a group, with the sums of its rows' centred terms."""
        self._check_size(n_groups)
        blocks: list[Block] = []
        for block in self.blocks:
            if block.n_levels:
                cells = block.values.astype(np.int64) * n_groups + group
                counts = np.bincount(cells, minlength=block.n_levels * n_groups)
                blocks += map(Block, counts.reshape(block.n_levels, n_groups).astype(np.float64))
            else:
                centred = (block.values - block.centre) * block.scale
                blocks.append(Block(np.bincount(group, centred, n_groups).astype(np.float64)))
        return replace(self, n_rows=n_groups, blocks=tuple(blocks))

    def _terms(self, factor: Floats | None, lead: Floats | None) -> kernels.Terms:
        sources, shifts = [], []
        for block in self.blocks:
            values = block.values
            assert values.shape == (self.n_rows,)
            assert values.dtype == (np.int32 if block.n_levels else np.float64)
            where = values.ctypes.data, values.strides[0]
            sources += [(*where, level) for level in range(block.n_levels) or [-1]]
            shifts += [(block.centre, block.scale)] * (block.n_levels or 1)
        by_row = (
            NO_FLOATS if given is None else np.require(given, float, ["C", "W"])
            for given in (factor, lead)
        )
        return kernels.Terms(np.array(sources, np.intp), np.array(shifts, np.float64), *by_row)

    def _spans(self) -> list[tuple[int, int]]:
        """Runs of rows that are each worth a task. They do not depend on the threads."""
        size = max(
            min(max(2**19 // self.n_terms, 2048), self.n_rows // 2 + 1), self.n_rows // 256, 2048
        )
        return [(start, min(start + size, self.n_rows)) for start in range(0, self.n_rows, size)]

    def gram(
        self, factor: Floats | None = None, weight: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The weighted sums of products of 1 and the terms times ``factor``."""
        self._check_size(self.n_rows)
        root = None if weight is None else np.sqrt(weight)
        if root is not None:
            factor = root if factor is None else factor * root
        terms, gram = self._terms(factor, root), np.zeros((self.n_terms + 1,) * 2)
        for part in run(lambda span: kernels.products(terms, span[0], span[1]), self._spans()):
            gram += part
        return gram

    def transformed(
        self, matrix: Floats, factor: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The rows of 1 and the terms times ``factor``, times a matrix."""
        assert len(matrix) == self.n_terms + 1
        terms, rows = self._terms(factor, None), np.empty((self.n_rows, matrix.shape[1]))
        for _ in run(
            lambda span: kernels.map_rows(terms, span[0], span[1], matrix, rows), self._spans()
        ):
            pass
        return rows

    def whitened(
        self, factor: Floats | None = None, weight: Floats | None = None, run: Runner = map
    ) -> Floats:
        """The terms times ``factor``, centred and with identity covariance under ``weight``.

        Constant and collinear terms are left out, and the others keep their order.
        """
        gram = self.gram(factor, weight, run)
        return self.transformed(whitening_matrix(gram)[:, 1:] * np.sqrt(gram[0, 0]), factor, run)

    def whitened_in_ranks(
        self, weight: Floats, n_second: int, second_rank: float, run: Runner = map
    ) -> Floats:
        """As ``whitened``, but what the last ``n_second`` terms add counts for ``second_rank``."""
        gram = self.gram(None, weight, run)
        matrix = whitening_matrix(gram)[:, 1:] * np.sqrt(gram[0, 0])
        matrix[:, matrix[len(gram) - n_second :].any(axis=0)] *= second_rank
        return self.transformed(matrix, None, run)

    def balancing_rows(self, prob: Floats, *, replace: bool = False, run: Runner = map) -> Floats:
        """The whitened x / π of a design, weighted by the variance of each unit's count."""
        if not len(prob) or prob.min() == prob.max():
            return self.whitened(run=run)
        return self.whitened(*design_weights(prob, prob.mean(), replace=replace), run)


def design_weights(prob: Floats, mean: float, *, replace: bool = False) -> tuple[Floats, Floats]:
    """1 / π, and the variance of each unit's count. ``mean`` is that of π in the whole frame."""
    factor = np.divide(1.0, prob, out=np.zeros(len(prob)), where=prob > 0)
    # The floor keeps one unit of negligible probability from setting the scale for all.
    weight = prob * np.minimum(prob / (1e-6 * mean), 1.0)
    return factor, weight if replace else weight * (1 - prob)
