"""Each metric's value in some cells of the rows, and its linearized values.

A *mass* is classes by rows: what each row weighs as a member of each class. In a sample that is its
weight in its label's class, and in a plan it is the model's probabilities. With two classes a
metric is the positive one's, and with more it is the mean of all classes' (the macro average).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._kernels import Codes, Floats, Indices
from .predictions import Predictions

# Precision, recall and F1 are hits / (α predicted + (1 - α) actual).
_ALPHA = {"precision": 1.0, "recall": 0.0, "f1": 0.5}
METRICS = ("accuracy", *_ALPHA, "roc_auc")
# Coarse ranks are steps of this fraction of a unit of log odds, out to this many units.
_STEPS, _FARTHEST = 32, 40


class Metric(Protocol):
    def value(self, mass: Floats) -> Floats:
        """By cell. It is NaN where the metric has none."""

    def linearized(self, mass: Floats) -> Floats:
        """Classes by rows: the derivative of the row's cell's value by that mass."""


def _over(top: np.ndarray, bottom: Floats) -> Floats:
    ratio = np.zeros(np.broadcast(top, bottom).shape)
    return np.asarray(np.divide(top, bottom, out=ratio, where=bottom > 0))


@dataclass(frozen=True)
class _InCells:
    model: Predictions
    cell: Codes
    n_cells: int

    def _sum(self, values: Floats) -> Floats:
        if self.n_cells == 1:
            return np.asarray(values.sum(keepdims=True))
        return np.asarray(np.bincount(self.cell, values, self.n_cells), np.float64)

    def _to_rows(self, by_cell: Floats) -> Floats:
        return by_cell if self.n_cells == 1 else by_cell[..., self.cell]

    def _shares(self, is_defined: np.ndarray) -> Floats:
        """Classes by cells: each class's part in the metric."""
        counts = is_defined * 1.0
        if len(counts) == 2:
            counts[0] = 0.0
        return _over(counts, counts.sum(axis=0))


@dataclass(frozen=True)
class _OfCounts(_InCells):
    """A function of each class's hits, and of its predicted and its actual mass."""

    alpha: float | None  # None for the accuracy

    @cached_property
    def _place(self) -> Indices:
        return np.asarray(self.model.predicted * np.intp(self.n_cells) + self.cell)

    def _parts(self, mass: Floats) -> tuple[Floats, Floats, Floats, float]:
        """Classes by cells: its part, its ratio, and that ratio's denominator. And α."""
        shape = len(mass), self.n_cells
        of_predicted = np.take_along_axis(mass, self.model.predicted[None], 0)[0]
        hits, predicted = (
            np.bincount(self._place, weights, shape[0] * shape[1]).reshape(shape).astype(np.float64)
            for weights in (of_predicted, mass.sum(axis=0))
        )
        if self.alpha is None:
            size = np.broadcast_to(predicted.sum(axis=0), shape)
            return np.where(size > 0, 1.0, 0.0), _over(hits, size), size, 1.0
        actual = np.array([self._sum(class_mass) for class_mass in mass])
        size = self.alpha * predicted + (1 - self.alpha) * actual
        # As in scikit-learn, a class that only the labels or only the model have counts as 0.
        is_defined = (size if len(mass) == 2 else predicted + actual) > 0
        return self._shares(is_defined), _over(hits, size), size, self.alpha

    def value(self, mass: Floats) -> Floats:
        share, ratio, *_ = self._parts(mass)
        return np.where(share.any(axis=0), (share * ratio).sum(axis=0), np.nan)

    def linearized(self, mass: Floats) -> Floats:
        share, ratio, size, alpha = self._parts(mass)
        of_hit = _over(share, size)
        of_size = -of_hit * (ratio.sum(axis=0) if self.alpha is None else ratio)
        values = self._to_rows((1 - alpha) * of_size) + (alpha * of_size).ravel()[self._place]
        hit = of_hit.ravel()[self._place]
        for k, by_class in enumerate(values):
            by_class += hit * (self.model.predicted == k)
        return np.asarray(values)


@dataclass(frozen=True)
class _AreaUnderCurve(_InCells):
    """The chance that a row of a class scores above a row of the others, with ties as a half.

    Its linearized values are DeLong's placements, less the area (DeLong et al., 1988).
    """

    is_coarse: bool  # whether near scores may count as ties, which saves sorting the one cell

    @cached_property
    def _ranks(self) -> dict[int, tuple[Indices, Indices]]:
        """For each class that counts: the rows' ranks by cell and score, and each rank's cell."""
        results = {}
        for k in range(len(self.model.scores) == 2, len(self.model.scores)):
            score = self.model.scores[k]
            if self.is_coarse:
                with np.errstate(divide="ignore"):
                    odds = np.clip(np.log(score / (1 - score)), -_FARTHEST, _FARTHEST)
                rank = ((odds + _FARTHEST) * _STEPS).astype(np.intp)
                results[k] = rank, np.zeros(2 * _FARTHEST * _STEPS + 1, np.intp)
            else:
                keys, rank = np.unique(self.cell + 1j * score, return_inverse=True)
                results[k] = rank, keys.real.astype(np.intp)
        return results

    def _placements(self, mass: Floats) -> tuple[Floats, dict[int, Floats]]:
        """Classes by cells, the areas. And by rank, the derivatives by a member and by another."""
        areas, slopes, total = np.full((len(mass), self.n_cells), np.nan), {}, mass.sum(axis=0)
        for k, (rank, cell) in self._ranks.items():
            both = [np.bincount(rank, weights, len(cell)) for weights in (mass[k], total - mass[k])]
            sizes = np.array(
                [np.bincount(cell, weights, self.n_cells) for weights in both], np.float64
            )
            before = (sizes.cumsum(axis=1) - sizes)[:, cell]
            below = _over(np.cumsum(both, axis=1) - before - np.divide(both, 2), sizes[:, cell])
            area = _over(np.bincount(cell, both[0] * below[1], self.n_cells), sizes[0])
            areas[k] = np.where(sizes.min(axis=0) > 0, np.clip(area, 0, 1), np.nan)
            slopes[k] = _over(np.array([below[1], 1 - below[0]]) - area[cell], sizes[:, cell])
        return areas, slopes

    def value(self, mass: Floats) -> Floats:
        areas = self._placements(mass)[0]
        share = self._shares(~np.isnan(areas))
        return np.where(share.any(axis=0), (share * np.nan_to_num(areas)).sum(axis=0), np.nan)

    def linearized(self, mass: Floats) -> Floats:
        areas, slopes = self._placements(mass)
        share, values, shared = self._shares(~np.isnan(areas)), np.zeros(mass.shape), 0.0
        for k, (rank, cell) in self._ranks.items():
            of_member, of_other = slopes[k] * share[k, cell]
            values[k], shared = (of_member - of_other)[rank], shared + of_other[rank]
        values += shared
        return values


@dataclass(frozen=True)
class _Difference:
    first: Metric
    second: Metric

    def value(self, mass: Floats) -> Floats:
        return self.first.value(mass) - self.second.value(mass)

    def linearized(self, mass: Floats) -> Floats:
        return self.first.linearized(mass) - self.second.linearized(mass)


def metric_of(
    name: str, models: list[Predictions], cell: Codes, n_cells: int, is_coarse: bool = False
) -> Metric:
    """That of one model, or the first's less the second's."""
    metrics: list[Metric] = [
        _AreaUnderCurve(model, cell, n_cells, is_coarse)
        if name == "roc_auc"
        else _OfCounts(model, cell, n_cells, _ALPHA.get(name))
        for model in models
    ]
    return metrics[0] if len(metrics) == 1 else _Difference(*metrics)
