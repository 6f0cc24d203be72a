"""Balancing variables as arrays: their totals, and their whitened rows."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._kernels.jit import Codes, Floats
from .._kernels.whitening import whitening_matrix
from .limits import check_memory


class Variable(NamedTuple):
    """How a balancing column was read. A design record keeps this."""

    column: Hashable
    kind: str  # "number", "datetime", "duration" or "category"
    levels: tuple[Hashable, ...] = ()
    missing: bool = False  # whether being missing is a term too
    occurrence: int = 0  # which of the columns of this name

    def term_names(self) -> list[Hashable]:
        names: list[Hashable] = [self.column]
        if self.kind == "category":
            names = [f"{self.column}[{level}]" for level in self.levels]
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


@dataclass(frozen=True)
class Covariates:
    """The terms to balance: the constant, then each column's numbers or indicators.

    Terms are expanded a few thousand rows at a time, so the frame is never copied whole.
    """

    n_rows: int
    variables: tuple[Variable, ...]
    blocks: tuple[Block, ...]

    @property
    def names(self) -> list[Hashable]:
        return term_names(self.variables)

    @property
    def n_terms(self) -> int:
        return sum(block.n_levels or 1 for block in self.blocks)

    def _placed(self) -> Iterator[tuple[int, Block]]:
        first = 0
        for block in self.blocks:
            yield first, block
            first += block.n_levels or 1

    def _fill(self, out: Floats, start: int) -> None:
        """Write the centred terms of the rows from ``start`` on, one term a row of ``out``."""
        stop = start + out.shape[1]
        for first, block in self._placed():
            if block.n_levels:
                out[first : first + block.n_levels] = 0.0
                out[first + block.values[start:stop], np.arange(stop - start)] = 1.0
            else:
                np.subtract(block.values[start:stop], block.centre, out=out[first])
                if block.scale != 1.0:
                    out[first] *= block.scale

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
        out = np.empty((self.n_terms, self.n_rows))
        self._fill(out, 0)
        return out.T

    def totals(self, weight: Floats | None = None) -> Floats:
        """The weighted total of each raw term. A missing value adds nothing."""
        totals = np.empty(self.n_terms)
        for first, block in self._placed():
            if block.n_levels:
                counts = np.bincount(block.values, weight, block.n_levels)
                totals[first : first + block.n_levels] = counts
            else:
                totals[first] = (block.values if weight is None else block.values * weight).sum()
        for first, block in self._placed():
            if block.filled:
                totals[first] -= block.centre * totals[first + 1]
        return totals

    def centred(self, totals: Floats) -> Floats:
        """Totals of the raw terms, or differences of such, on the scale of ``dense``."""
        out = np.array(totals, np.float64)
        for first, block in self._placed():
            present = totals[0] - (totals[first + 1] if block.filled else 0.0)
            out[first] = (totals[first] - block.centre * present) * block.scale
        return out

    def take(self, rows: Any) -> "Covariates":
        """The same terms on some of the rows, given by position."""
        blocks = tuple(block._replace(values=block.values[rows]) for block in self.blocks)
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
                blocks.append(Block(np.bincount(group, centred, n_groups)))
        return replace(self, n_rows=n_groups, blocks=tuple(blocks))

    def _chunks(self, factor: Floats | None, lead: Floats | None) -> Iterator[tuple[int, Floats]]:
        """Chunks of ``lead`` (or ones) above the terms times ``factor``, one term a row."""
        size = max(2**16 // self.n_terms, 4096)
        buffer = np.empty((self.n_terms + 1, min(size, self.n_rows)))
        for start in range(0, self.n_rows, size):
            chunk = buffer[:, : self.n_rows - start]
            self._fill(chunk[1:], start)
            chunk[0] = 1.0 if lead is None else lead[start : start + size]
            if factor is not None:
                chunk[1:] *= factor[start : start + size]
            yield start, chunk

    def gram(self, factor: Floats | None = None, weight: Floats | None = None) -> Floats:
        """The weighted sums of products of 1 and the terms times ``factor``."""
        self._check_size(self.n_rows)
        root = None if weight is None else np.sqrt(weight)
        if root is not None:
            factor = root if factor is None else factor * root
        gram = np.zeros((self.n_terms + 1,) * 2)
        for _, chunk in self._chunks(factor, root):
            gram += chunk @ chunk.T
        return gram

    def transformed(self, matrix: Floats, factor: Floats | None = None) -> Floats:
        """The rows of 1 and the terms times ``factor``, times a matrix."""
        rows = np.empty((self.n_rows, matrix.shape[1]))
        for start, chunk in self._chunks(factor, None):
            np.matmul(chunk.T, matrix, out=rows[start : start + chunk.shape[1]])
        return rows

    def whitened(self, factor: Floats | None = None, weight: Floats | None = None) -> Floats:
        """The terms times ``factor``, centred and with identity covariance under ``weight``.

        Constant and collinear terms are left out, and the others keep their order.
        """
        gram = self.gram(factor, weight)
        matrix = whitening_matrix(gram)[:, 1:] * np.sqrt(gram[0, 0])
        return self.transformed(np.ascontiguousarray(matrix), factor)

    def balancing_rows(self, prob: Floats, *, replace: bool = False) -> Floats:
        """The whitened x / π of a design, weighted by the variance of each unit's count."""
        if not len(prob) or prob.min() == prob.max():
            return self.whitened()
        drawable = prob > 0
        factor = np.divide(1.0, prob, out=np.zeros(len(prob)), where=drawable)
        # The floor keeps one unit of negligible probability from setting the scale for all.
        weight = prob * np.minimum(prob / (1e-6 * prob.mean()), 1.0)
        return self.whitened(factor, weight if replace else weight * (1 - prob))
