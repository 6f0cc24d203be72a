"""The units that a planned trial will have, and their outcomes without the treatment."""

from __future__ import annotations

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._frame import as_frame, group_by, listed, positions, set_column, several
from .._kernels import Codes, Floats, Indices
from .._records import read_variables
from .._utils import Columns, Frame, check_count
from ..assignment import BaseAssigner
from ..design import details_of
from ..estimation import outcome_columns, rebuild, seen_by
from ._proxy import deviation_of, warn_if_used, warn_of_clusters, warn_of_missing

# Blocks of fewer units than this come whole, as pairs or litters do. Larger ones grow.
_SMALL_BLOCK = 10


class Future:
    """An assigner fitted to a frame, and to others like it with ``n`` units."""

    def __init__(self, assigner: BaseAssigner, X: Frame, y: Columns | float, n: int | None) -> None:
        if not isinstance(assigner, BaseAssigner) or assigner._traits.sequential:
            raise TypeError(
                "assigner must be an assigner that takes all rows at once, such as CubeAssigner(), "
                f"not {assigner!r:.80}. For a survey, use sample_size."
            )
        frame = as_frame(X)
        self.deviation = deviation_of(frame, y)
        self.values = np.zeros(len(frame))
        if self.deviation is None:
            self.values = _read_proxy(frame, y)
            warn_if_used(assigner, columns := outcome_columns(frame, y))
            frame = seen_by(assigner, frame, columns)
        # The frame may be a pilot trial.
        earlier = [name for name in ("arm", "assignment_prob") if len(positions(frame, name))]
        self.assigner = assigner
        self.fitted: BaseAssigner = clone(assigner).fit(frame.drop(columns=earlier))
        self.layout, self.known = self.fitted._layout, ~np.isnan(self.values)
        self.n = self.layout.n_units if n is None else check_count("n", n, 4)
        known = self.values[self.known]
        self.is_event = self.deviation is None and bool(((known == 0) | (known == 1)).all())
        if self.deviation is not None and self.layout.clusters is not None:
            warn_of_clusters()

    @property
    def is_the_frame(self) -> bool:
        return self.n == self.layout.n_units and bool(self.known.all())

    @property
    def n_rows(self) -> float:
        return float(self.n * len(self.values) / self.layout.n_units)

    def _blocks(self) -> tuple[tuple[Hashable, ...], Codes | None]:
        """The columns and each row's code of any blocks that come whole."""
        names, pairs = self.layout.strata_names, details_of(self.fitted.design_).pairs
        names += () if self.assigner._argument("pairs") is None else (pairs,)
        if not names:
            return (), None
        blocks = group_by(several(self.fitted.frame_, list(names), "strata"), "strata")
        is_small = self.layout.n_units < _SMALL_BLOCK * len(blocks)
        return (names, blocks.codes) if is_small else ((), None)

    def _rows(self, blocks: Codes | None, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """Whole copies of the frame and a random part of one more: the rows, and their copies."""
        unit = self.layout.to_rows(np.arange(self.layout.n_units))
        rows = np.flatnonzero(self.known)
        group = unit if blocks is None else blocks
        rows = rows[np.lexsort((unit[rows], rng.permutation(group.max() + 1)[group[rows]]))]
        place = np.append(0, (np.diff(unit[rows]) != 0).cumsum())
        n_copies, rest = divmod(self.n, int(place[-1]) + 1)
        rows = np.append(np.tile(rows, n_copies), rows[place < rest])
        return rows, np.arange(len(rows)) // len(place)

    def draw(self, rng: np.random.Generator) -> tuple[BaseAssigner, Floats]:
        """The assigner fitted to one such frame, and the rows' outcomes."""
        if self.is_the_frame:
            return self.fitted, self.values
        record, frame = self.fitted.design_, self.fitted.frame_
        names, blocks = self._blocks()
        rows, copy = self._rows(blocks, rng)
        frame, values = frame.take(rows).reset_index(drop=True), self.values[rows]
        assigner = rebuild(record.method, record.arguments, frame, record.release)
        for name in (*names[-1:], *self.layout.cluster_names[:1]):
            set_column(frame, name, pd.factorize(frame[name])[0] + copy * len(rows))
        given, pairs = self.assigner.get_params(), details_of(record).pairs
        found = [k for k in assigner.get_params() if k.endswith("pairs") and given.get(k) is None]
        if pairs is not None and found:
            assigner.set_params(**dict.fromkeys(found))
            frame = frame.drop(columns=[pairs])
            values = self._shuffled(rows, rng) if copy[-1] else values
        with warnings.catch_warnings(action="ignore"):
            return assigner.fit(frame), values

    def _shuffled(self, rows: Indices, rng: np.random.Generator) -> Floats:
        """Outcomes that are new but for their linear fit. Matching would pair exact copies."""
        terms, known = self.fitted._covariates.dense(), np.flatnonzero(self.known)
        slopes, _, rank, _ = np.linalg.lstsq(terms[known], self.values[known], rcond=None)
        fit = terms @ slopes
        if self.is_event:
            return (rng.random(len(rows)) < fit[rows]).astype(np.float64)
        residuals = (self.values - fit)[known] * np.sqrt(
            len(known) / max(len(known) - int(rank), 1)
        )
        return np.asarray(fit[rows] + rng.choice(residuals, len(rows)))


def _read_proxy(frame: pd.DataFrame, y: Columns) -> Floats:
    names, variables, _ = read_variables(frame, y)
    if len(names) > 1:
        raise ValueError(
            f"y must be one outcome, but it gives {listed(names)}. Plan for each on its own, or "
            "pass the indicator of one level, such as data['y'] == 'yes'."
        )
    if not np.nanmax(variables[0]) > np.nanmin(variables[0]):
        raise ValueError(
            f"{listed(names)} has the same value in every row, so it says nothing of the outcome's "
            "variance. Pass another proxy, or the standard deviation."
        )
    warn_of_missing(frame, y, "y", "The plan assumes that those are like the others.")
    return variables[0]
