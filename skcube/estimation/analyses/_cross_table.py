"""The totals or the shares of the cells of two classifications."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..._frame import blank_as_missing, values_of
from ..._kernels import Floats
from ..._records import Coded, Outcomes, Survey, check_outputs, keeps_codes, read_domains
from ..._utils import Alternative, Frame, RowBounds, RowValues, check_choice, check_memory
from ...design import Design
from ..inference import Detail, Support
from ..statistics import BaseSurveyEstimator, PartOfWhole, RatioOfTotals, Statistic, Total
from ..variance import BaseVariance

Normalize = bool | Literal["index", "columns", "all"]


def read_cells(
    survey: Survey, a: RowValues, b: RowValues, missing: str, *, for_means: bool = False
) -> tuple[Outcomes, pd.Index, pd.Index]:
    """The indicators of the levels of ``b``, in the domains of ``a``, and the levels of both."""
    check_choice("missing", missing, ("omit", "raise"))
    columns = [values_of(survey.frame, own, name) for own, name in ((a, "a"), (b, "b"))]
    if missing == "omit":
        columns = list(map(blank_as_missing, columns))
    inside = read_domains(columns, len(survey.frame), missing, survey.inside)[0] >= 0
    (row, (rows,)), (place, (levels,)) = (
        read_domains([own], len(inside), missing, inside) for own in columns
    )
    what = f"A table of {len(rows):,} by {len(levels):,} levels"
    is_coded = keeps_codes(len(levels), len(rows), len(row), for_means=for_means)
    check_outputs(len(levels), len(rows))
    check_memory(64.0 * len(row) * len(levels) * (not is_coded), what, "Group the levels first.")
    codes = (
        Coded(np.maximum(place, 0)[:, None], np.zeros(len(levels), np.intp)) if is_coded else None
    )
    is_own = inside[:, None] if is_coded else place[:, None] == np.arange(len(levels))
    values = is_own.astype(np.float64)
    present = np.broadcast_to(inside[:, None], values.shape)
    index = pd.MultiIndex.from_product([rows, levels])
    # A row that lacks only b is a missing answer in its own level of a.
    given, (every,) = read_domains(columns[:1], len(inside), missing, survey.inside)
    row = np.append(rows.get_indexer(every), -1).astype(np.int32)[given]
    cells = Outcomes(values, present, np.maximum(row, 0), len(rows), index, is_level=True)
    cells = replace(cells, sources=(levels.name,) * len(levels), codes=codes, is_placed=row >= 0)
    return cells, rows, levels


class CellShares(PartOfWhole):
    """Each cell's share of the whole table."""

    def __init__(self, cells: Outcomes) -> None:
        super().__init__(cells, None, 1.0, cells.present[:, 0])

    @cached_property
    def among(self) -> Outcomes:
        return Outcomes.of_rows(self.outcomes.present[:, 0])

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        """Any row of the table could be in any cell."""
        cells, slope = self.outcomes, self._scaled(weight)[:, None]
        support = Support.of(cells, self.range, slope, rarity, mean=estimate)
        whole = slope.sum(), (rarity[:, :1] * np.square(slope)).sum()
        for sums, total in zip((support.room, support.squares), whole, strict=True):
            sums[1] = np.maximum(total - sums[0], 0.0)
        return support._replace(rows=np.resize(self.among.counts, len(estimate)))

    def counted(self) -> None:
        return None


class CrossTable(BaseSurveyEstimator):
    """One estimate for each cell: its total, or its share of its row, its column or the table."""

    def __init__(
        self,
        normalize: Normalize = False,
        *,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "omit",
        interval: Literal["auto", "t"] = "auto",
        bounds: RowBounds = None,
        alternative: Alternative = "two-sided",
    ) -> None:
        self.normalize = normalize
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative

    @property
    def _quantity(self) -> str:
        return "share" if self.normalize else "count"

    @property
    def _is_per_size(self) -> bool:
        return bool(self.normalize)

    @property
    def _is_within(self) -> bool:
        return self.normalize in ("index", "columns")

    def fit(  # type: ignore[override]
        self, sample: Frame, a: RowValues, b: RowValues, design: Design | None = None
    ) -> Self:
        """Estimate the cells of ``a`` by ``b``."""
        check_choice("normalize", self.normalize, (False, True, "index", "columns", "all"))
        survey = Survey.read(sample, design)
        cells = read_cells(
            survey,
            *((b, a) if self.normalize == "columns" else (a, b)),
            self.missing,
            for_means=self._is_within,
        )[0]
        self._fit(survey, self._statistic(survey, cells))
        self._cell_counts = np.rint(cells.sum(cells.values)).astype(np.int64)
        return self

    def table(self, alpha: float, detail: Detail) -> pd.DataFrame:
        """The summary by ``a`` and then ``b``, in which ``n`` counts each cell's own rows."""
        table = self.summary(alpha, detail=detail)
        if detail:
            table["n"] = self._cell_counts
        if self.normalize != "columns":
            return table
        index = table.index
        assert isinstance(index, pd.MultiIndex)
        order = np.arange(len(index)).reshape(index.levshape).T.ravel()
        return table.iloc[order].swaplevel()

    def _statistic(self, survey: Survey, outcomes: Outcomes) -> Statistic:
        # A cell's indicator is 0 or 1, whatever bounds= says of numbers.
        if self._is_within:
            return RatioOfTotals(outcomes)
        return CellShares(outcomes) if self.normalize else Total(outcomes, None)
