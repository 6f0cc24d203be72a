"""The totals or the shares of the cells of two classifications."""

from __future__ import annotations

from typing import Literal, Self

import numpy as np
import pandas as pd

from ..._frame import blank_as_missing, values_of
from ..._kernels import Floats
from ..._records import Coded, Outcomes, Survey, check_outputs, keeps_codes, read_domains
from ..._utils import Frame, RowValues, check_choice, check_memory
from ...design import Design
from ..intervals import Results, Shares
from ..statistics import (
    BaseSurveyEstimator,
    Linearized,
    count_shares,
    linearize_ratio,
    ratio_of_sums,
)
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
    cells = Outcomes(
        values, present, np.maximum(row, 0), len(rows), index, is_level=True, codes=codes
    )
    return cells, rows, levels


class CrossTable(BaseSurveyEstimator):
    """One estimate for each cell: its total, or its share of its row, its column or the table."""

    def __init__(
        self,
        normalize: Normalize = False,
        *,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "omit",
        interval: Literal["auto", "t"] = "auto",
    ) -> None:
        self.normalize = normalize
        self.variance = variance
        self.missing = missing
        self.interval = interval

    @property
    def _quantity(self) -> str:
        return "share" if self.normalize else "count"

    @property
    def _is_within(self) -> bool:
        return self.normalize in ("index", "columns")

    @property
    def _needs_two_units(self) -> bool:
        return self._is_within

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
        self._fit(survey, cells)
        self._cell_counts = np.rint(cells.sum(cells.values)).astype(np.int64)
        return self

    def table(self, alpha: float, detail: bool) -> pd.DataFrame:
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

    def _whole(self, survey: Survey, outcomes: Outcomes) -> Floats:
        """By row: its weight in the table's total."""
        return np.asarray(survey.weight * outcomes.present[:, 0])

    def _estimate(self, survey: Survey, outcomes: Outcomes) -> Floats:
        weight = survey.weight[:, None]
        if self._is_within:
            return ratio_of_sums(outcomes, outcomes.values * weight, outcomes.present * weight)
        whole = self._whole(survey, outcomes).sum() if self.normalize else 1.0
        return outcomes.sum(outcomes.values * weight) / (whole or np.nan)

    def _linearize(self, survey: Survey, outcomes: Outcomes) -> Linearized:
        weighted = outcomes.values * survey.weight[:, None]
        if self._is_within:
            return linearize_ratio(outcomes, weighted, outcomes.present * survey.weight[:, None])
        if not self.normalize:
            return Linearized(outcomes.sum(weighted), outcomes.scores(weighted))
        whole = self._whole(survey, outcomes)
        shares, scores = (
            outcomes.sum(weighted) / whole.sum(),
            outcomes.scores(weighted / whole.sum()),
        )
        return Linearized(shares, scores.less(whole[:, None] / whole.sum(), shares[None]))

    def _compared_with(self, survey: Survey, outcomes: Outcomes) -> tuple[Floats, Floats]:
        if self._is_within:
            return super()._compared_with(survey, outcomes)
        whole, ones = self._whole(survey, outcomes), np.ones(len(outcomes.index))
        return np.count_nonzero(whole) * ones, whole.sum() * ones

    def _shares(self, survey: Survey, outcomes: Outcomes, results: Results) -> Shares:
        if self._is_within:
            return super()._shares(survey, outcomes, results)
        if not self.normalize:
            return count_shares(outcomes, survey.weight, results, survey.known_size)
        whole = self._whole(survey, outcomes)
        return count_shares(outcomes, whole / whole.sum(), results, 1.0)
