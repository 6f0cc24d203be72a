"""A classifier's metrics, from the labels of a sample."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import listed, values_of
from ..._kernels import Floats
from ..._metrics import Predictions, metric_of
from ..._records import Outcomes
from ..._utils import warn
from ..inference import Range, Support
from ._cells import Cells
from ._indicator import BuiltIn, Indicator

_NEEDS = {
    "accuracy": "a label",
    "precision": "a row that is predicted to be positive",
    "recall": "a positive label",
    "f1": "a positive label or prediction",
    "roc_auc": "labels of both classes",
}
# A mean over the classes gets a warning if one of them has fewer labels than this.
_FEW_OF_A_CLASS = 5


class Classified(Indicator):
    """One model's metric, or its difference from another's. Its one column is the labels' codes."""

    def __init__(
        self, cells: Cells, name: Hashable, label: Floats, kind: str, models: list[Predictions]
    ) -> None:
        super().__init__(cells, name, label[None])
        self.kind, self.models, self.needs = kind, models, _NEEDS[kind]
        self.ends = (0.0 if len(models) == 1 else -1.0), 1.0
        self.is_class = (np.arange(len(models[0].scores))[:, None] == label) & self.present
        self.metric = metric_of(kind, models, self.cell, self.outcomes.n_domains)

    def estimate(self, weight: Floats) -> Floats:
        return self.metric.value(self.is_class * weight)

    def influence(self, weight: Floats, estimate: Floats) -> Floats:
        values = self.metric.linearized(self.is_class * weight)
        return np.asarray((values * self.is_class).sum(axis=0))

    @cached_property
    def range(self) -> Range:
        return Range(np.zeros((1, 1)), np.ones((1, 1)), np.full((2, 1), np.nan), np.zeros(1, bool))

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        """An unseen event is a row like one of these, with another label."""
        values = self.metric.linearized(self.is_class * weight)
        of_true_class = (values * self.is_class).sum(axis=0)
        moves = weight * np.array(
            [of_true_class - values.min(axis=0), values.max(axis=0) - of_true_class]
        )
        sums = [np.array([*map(self.sum, each)]) for each in (moves, rarity[:, 0] * moves**2)]
        support = super().support(weight, estimate, rarity)
        support = support._replace(room=sums[0], squares=sums[1], rows=self.outcomes.counts)
        if len(self.models) > 1 or self.kind == "roc_auc" or self._is_mean_of_classes:
            return support
        is_positive, is_predicted = self.is_class[1], self.models[0].predicted == 1
        counted = {
            "precision": is_predicted,
            "recall": is_positive,
            "f1": is_positive | is_predicted,
        }
        rows = self.sum(counted.get(self.kind, self.present) * 1.0)
        return support._replace(rows=rows).as_shares(estimate, support.ends)

    @property
    def _is_mean_of_classes(self) -> bool:
        return len(self.is_class) > 2 and self.kind != "accuracy"

    def check(self, weight: Floats) -> None:
        super().check(weight)
        if self._is_mean_of_classes:
            counts = np.array([self.sum(in_class * 1.0) for in_class in self.is_class])
            if (faulty := (counts.min(axis=0) < _FEW_OF_A_CLASS) & counts.any(axis=0)).any():
                warn(
                    f"{listed(self.index[faulty])} is a mean over the classes, and some have under "
                    f"{_FEW_OF_A_CLASS} labels, so it is biased and its interval often misses. "
                    "Label more rows, merge rare classes, or use the accuracy."
                )


@dataclass(frozen=True, eq=False, repr=False)
class OfClassifier(BuiltIn):
    """Its columns are the labels and the scores, and its options the public function's."""

    def on(self, cells: Cells, name: Hashable) -> Indicator:
        frame, (y, proba), options = cells.frame, self.columns, self.options
        values = values_of(frame, y, "y")
        labelled = Outcomes.read(frame, _blanks(values), None, cells.missing, asked=cells.asked)
        needed = labelled.present[:, 0] & (cells.cell >= 0)
        reading: dict[str, Any] = {"are_probabilities": self.name != "roc_auc", "needed": needed}
        models = [
            Predictions.read(frame, given, options.get("threshold"), argument, **reading)
            for argument, given in (("proba", proba), ("versus", options.get("versus")))
            if argument == "proba" or given is not None
        ]
        label = np.full(len(frame), np.nan)
        label[needed] = models[0].labels(values[needed], options.get("positive"))
        return Classified(
            cells, name, label, self.name, [model.like(models[0]) for model in models]
        )


def _blanks(values: pd.Series) -> pd.Series:
    """Ones, which are missing where the labels are."""
    is_blank = values.isna() | values.astype(object).isin([""])
    return pd.Series(np.where(is_blank, np.nan, 1.0), values.index, name=values.name)
