"""The totals or the shares of the cells of two classifications."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
import pandas as pd

from ..._frame import blank_as_missing, read_sorted_levels, values_of
from ..._kernels import Flags, Floats
from ..._records import Coded, Outcomes, Survey, check_outputs, keeps_codes, read_domains
from ..._utils import Alternative, Columns, Frame, RowBounds, RowValues, check_choice, check_memory
from ...design import Design
from .._subpopulations import Domain, Subpopulations, as_all, under
from ..inference import Detail, Support
from ..statistics import Analysis, BaseSurveyEstimator, PartOfWhole, RatioOfTotals, Statistic, Total
from ..variance import BaseVariance

Normalize = bool | Literal["index", "columns", "all"]


def read_cells(
    survey: Survey,
    columns: list[pd.Series],
    missing: str,
    asked: Flags | None,
    *,
    for_means: bool = False,
    keeps_levels: bool = False,
) -> tuple[Outcomes, pd.Index, pd.Index]:
    """The indicators of the second column's levels, in the domains of the first, and those levels.

    Only the ``asked`` rows count. With ``keeps_levels``, the second has those of the others too.
    """
    asked = survey.inside if asked is None else asked
    inside = read_domains(columns, len(survey.frame), missing, asked)[0] >= 0
    row, (rows,) = read_domains(columns[:1], len(inside), missing, inside)
    shown = survey.inside if keeps_levels else inside
    place, (levels,) = read_domains(columns[1:], len(inside), "omit", shown)
    place = np.where(inside, place, np.int32(-1))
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
    given, (every,) = read_domains(columns[:1], len(inside), missing, asked)
    row = np.append(rows.get_indexer(every), -1).astype(np.int32)[given]
    cells = Outcomes(values, present, np.maximum(row, 0), len(rows), index, is_level=True)
    cells = replace(cells, sources=(levels.name,) * len(levels), codes=codes, is_placed=row >= 0)
    return replace(cells, asked=True if asked is None else asked), rows, levels


def read_classifications(
    survey: Survey, a: RowValues, b: RowValues, missing: str
) -> list[pd.Series]:
    """The two columns of a table."""
    check_choice("missing", missing, ("omit", "raise"))
    columns = [values_of(survey.frame, given, name) for given, name in ((a, "a"), (b, "b"))]
    return list(map(blank_as_missing, columns)) if missing == "omit" else columns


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

    def reported(self, analysis: Analysis) -> Analysis:
        """The margin of both classifications is 1 by definition."""
        if self.outcomes.is_level:
            return analysis
        support = Support.of_any_number(1)
        return analysis._replace(inference=replace(analysis.inference, support=support))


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
        by: Columns = None,
        domain: Domain = None,
        overall: bool = False,
    ) -> None:
        self.normalize = normalize
        self.variance = variance
        self.missing = missing
        self.interval = interval
        self.bounds = bounds
        self.alternative = alternative
        self.by = by
        self.domain = domain
        self.overall = overall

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
        parts = Subpopulations.read(self, survey.frame, survey.inside)
        columns = read_classifications(survey, a, b, self.missing)
        ranks = [read_sorted_levels(values, "a")[1] for values in columns]
        is_swapped, statistics, keys = self.normalize == "columns", [], []
        options = {
            "for_means": self._is_within,
            "keeps_levels": parts.asked is not None or bool(parts.by),
        }
        for place, (labels, rows) in enumerate(parts.each()):
            for pair, is_margin in self._with_margins(*columns[:: -1 if is_swapped else 1]):
                cells = read_cells(survey, pair, self.missing, rows, **options)[0]
                index = cells.index.swaplevel() if is_swapped else cells.index  # type: ignore[attr-defined]
                # A margin's level is none of the column's, and comes last.
                titles = [
                    each.get_indexer(index.get_level_values(k)) % (len(each) + 1)
                    for k, each in enumerate(ranks)
                ]
                keys.append([*titles[::-1], np.full(len(index), place)])
                cells = replace(cells, index=under(labels, index), is_level=not is_margin)
                statistics.append(self._statistic(survey, cells))
        self._keep(self._analyse(survey, statistics))
        counts = [statistic.outcomes.sum(statistic.outcomes.values) for statistic in statistics]
        self._cell_counts = np.rint(np.concatenate(counts)).astype(np.int64)
        self._order = np.lexsort(np.hstack(keys))
        return self

    def _with_margins(self, a: pd.Series, b: pd.Series) -> list[tuple[list[pd.Series], bool]]:
        """Pairs of columns, and whether each one's cells have no other value than their own."""
        if not self.overall:
            return [([a, b], False)]
        all_a, all_b = (as_all(values).where(values.notna()) for values in (a, b))
        pairs = [([a, b], False), ([all_a, b], False)]
        return (
            pairs
            if self._is_within
            else [*pairs, ([a, all_b], not self.normalize), ([all_a, all_b], True)]
        )

    def table(self, alpha: float, detail: Detail) -> pd.DataFrame:
        """The summary by ``a`` and then ``b``, in which ``n`` counts each cell's own rows."""
        table = self.summary(alpha, detail=detail)
        if detail:
            table["n"] = self._cell_counts
        return table.iloc[self._order]

    def _statistic(self, survey: Survey, outcomes: Outcomes) -> Statistic:
        # A cell's indicator is 0 or 1, whatever bounds= says of numbers.
        if self._is_within:
            return RatioOfTotals(outcomes)
        return CellShares(outcomes) if self.normalize else Total(outcomes, None)
