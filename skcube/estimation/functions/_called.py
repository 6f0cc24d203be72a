"""A user's function as a statistic."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed
from ..._kernels import Codes, Floats, Indices
from ..._records import Scores
from ..._utils import warn
from .._results import labelled
from ..statistics import Analysis, Linearized
from ._cells import Cells
from ._indicator import OfCells

Function = Callable[[pd.DataFrame, Floats], Any]
# What calls a function on each of some tasks, perhaps in threads.
Runner = Callable[[Callable[[Any], Any], Any], Iterable[Any]]

# The part by which weights are raised, to see what they do.
_STEP = 0.5


class Called(OfCells):
    """It calls ``function(rows, weights)`` for each cell. A call that fails gives NaN.

    Its scores only give an interval its shape. They are what raising the weights of each
    ``group`` of whole units does, so their sums have the skewness that the units' own would.
    """

    def __init__(
        self,
        function: Function,
        name: Hashable,
        is_prefix: bool,
        cells: Cells,
        weight: Floats,
        group: Codes,
        run: Runner,
    ) -> None:
        super().__init__(cells.outcomes(name, np.zeros(len(weight))))
        self.function, self.name, self.group, self.run = function, name, group, run
        self.is_prefix = is_prefix  # whether the name goes before the labels that it returns
        order = np.argsort(cells.cell, kind="stable")
        self.rows = np.split(order, cells.cell[order].searchsorted(np.arange(cells.n_cells)))[1:]
        self.weight_columns = cells.weight_columns
        self.frames = [cells.frame.take(rows) for rows in self.rows]
        results = [self._call(k, weight[rows]) for k, rows in enumerate(self.rows)]
        if not any(results):
            if self.fault is None:
                raise ValueError("The function returns no number.")
            self.fault.add_note("The function is called as function(rows, weights).")
            raise self.fault
        self.names = list(dict.fromkeys(label for result in results for label in result))
        self.labels = cells.index_of(self.names)
        self.values = np.array([self._in_order(result) for result in results])
        is_filled = np.repeat([len(rows) > 0 for rows in self.rows], len(self.names))
        if (lacks := np.isnan(self.values).ravel() & is_filled).any():
            reason = "" if self.fault is None else f" It raised {self.fault!r:.200}."
            warn(f"The function gives no finite number for {listed(self.labels[lacks])}.{reason}")
        self.fault = None

    @property
    def index(self) -> pd.Index:
        return self.labels

    @property
    def pool(self) -> Indices:
        return np.arange(len(self.rows)).repeat(len(self.names))

    def _call(self, cell: int, weight: Floats) -> dict[Hashable, float]:
        """``weight`` is the function's to change, and so is its view of the rows."""
        if not weight.any():
            return {}
        rows = self.frames[cell].copy(deep=False)
        for place in self.weight_columns:
            rows.isetitem(place, weight)
        try:
            with np.errstate(all="ignore"):
                result = self.function(rows, weight)
        except Exception as error:  # Whatever it raises is counted, and reported.
            self.fault = self.fault or error
            return {}
        return labelled({self.name: result} if self.is_prefix else result, self.name)

    def _in_order(self, result: dict[Hashable, float]) -> Floats:
        values = np.array([result.get(name, np.nan) for name in self.names])
        return np.where(np.isfinite(values), values, np.nan)

    def _of_cell(self, cell: int, weight: Floats) -> Floats:
        if np.isnan(self.values[cell]).all():
            return np.asarray(self.values[cell])
        return self._in_order(self._call(cell, weight))

    def estimate(self, weight: Floats) -> Floats:
        return np.concatenate([self._of_cell(k, weight[rows]) for k, rows in enumerate(self.rows)])

    def _scores(self, cell: int, weight: Floats) -> Floats:
        """Its rows by its outputs. A group's own part of them lies on its first row."""
        groups, first, group = np.unique(self.group[self.rows[cell]], True, True)

        def slope(k: int) -> Floats:
            raised = weight * (1 + _STEP * ((group == k) | (k < 0)))
            change = self._of_cell(cell, raised) - self.values[cell]
            return np.asarray(np.nan_to_num(change / _STEP))

        of_all, *slopes = self.run(slope, range(-1, len(groups)))
        of_all *= np.abs(of_all) > 1e-12 * np.abs(self.values[cell])
        share = weight / weight.sum()
        scores = np.outer(share, of_all)
        scores[first] += slopes - np.outer(np.bincount(group, share), of_all)
        return scores

    def linearize(self, weight: Floats) -> Linearized:
        """At the weights that it was made with."""
        width, values = len(self.names), np.zeros((len(weight), len(self.names)))
        for cell, rows in enumerate(self.rows):
            if len(rows):
                values[rows] = self._scores(cell, weight[rows])
        self.fault = None
        columns = self.outcomes.domain[:, None].astype(np.intp) * width + np.arange(width)
        parts = values.ravel(), columns.ravel(), np.arange(len(weight) + 1) * width
        scores = Scores.of(sparse.csr_array(parts, (len(weight), self.values.size)))
        return Linearized(self.values.ravel(), scores)

    def reported(self, analysis: Analysis) -> Analysis:
        """Scores by group say nothing of a simple random sample of rows."""
        return analysis._replace(simple=np.full(len(analysis.simple), np.nan))
