"""What errors that are alike in near places add to the variance of a total."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import recorded_name
from .._frame.spatial import name_coordinates, read_places
from .._kernels import Floats
from .._utils import Columns, Metric, Progress, progress_bar
from ..design import details_of
from ..sampling import BaseSampler

Correlation: TypeAlias = float | Callable[[Floats], Floats]

# Every pair of rows is visited once.
_MOST_ROWS = 30_000
_EARTH = 6371.0088  # the mean radius, in kilometres


class CorrelatedErrors:
    """The correlations of a frame's rows, some rows at a time."""

    def __init__(
        self, sampler: BaseSampler, correlation: Correlation, spread: Columns, metric: Metric
    ) -> None:
        is_range = isinstance(correlation, numbers.Real) and 0 < float(correlation) < np.inf
        if not (is_range or callable(correlation)):
            raise ValueError(
                "correlation must be a positive distance, or a function of distances, and not "
                f"{correlation!r:.80}."
            )
        frame, record = pd.DataFrame.copy(sampler.frame_, deep=False), sampler.design_
        if len(frame) > _MOST_ROWS:
            raise ValueError(
                f"correlation= takes up to {_MOST_ROWS:,} rows, and the frame has {len(frame):,}. "
                "Fit the sampler on a random part of it."
            )
        chosen_metric: Any = metric
        if spread is None and record.spread:
            spread = [recorded_name(frame, name) for name in record.spread]
            chosen_metric = details_of(record).metric if metric == "auto" else metric
        names, chosen_metric = name_coordinates(frame, spread, chosen_metric)
        self.correlation, self.is_round = correlation, chosen_metric == "haversine"
        self.points = read_places(frame, names, self.is_round, None)
        if self.is_round:
            east, north = self.points.T
            axes = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
            self.points = np.column_stack(axes)
        elif chosen_metric == "standardized":
            self.points = self.points / np.maximum(self.points.std(axis=0), 1e-300)

    def blocks(self, progress: Progress) -> Iterator[tuple[slice, Floats]]:
        """Some rows, and the correlations of all the rows with those."""
        from scipy.spatial.distance import cdist

        size = max(2**21 // len(self.points), 1)
        with progress_bar(len(self.points), progress, "row") as advance:
            for start in range(0, len(self.points), size):
                distance = cdist(self.points, self.points[start : start + size])
                if self.is_round:
                    distance = 2 * _EARTH * np.arcsin(np.minimum(distance / 2, 1.0))
                given = self.correlation
                block = np.array(
                    given(distance) if callable(given) else np.exp(-distance / given), np.float64
                )
                if block.shape != distance.shape or not (np.abs(block) <= 1).all():
                    raise ValueError(
                        "correlation must give a value from -1 to 1 for each distance."
                    )
                np.fill_diagonal(block[start:], 0.0)
                yield slice(start, start + size), block
                advance(block.shape[1])

    def of_covariance(self, covariance: Floats, scores: Floats) -> float:
        """The sum over pairs of different rows, from the covariance of their counts."""
        pairs = self.blocks(False)
        return float(sum(scores @ (covariance[:, some] * r) @ scores[some] for some, r in pairs))

    def of_draws(self, expanded: sparse.csr_array, std: Floats, progress: Progress) -> Floats:
        """That sum for each draw. ``expanded`` is draws by rows: the counts times σ / π."""
        sums, columns = np.zeros(expanded.shape[0]), expanded.tocsc()
        for some, block in self.blocks(progress):
            gaps = columns[:, some].toarray() - std[some]
            sums += np.einsum("dk,dk->d", expanded @ block - std @ block, gaps)
        return sums
