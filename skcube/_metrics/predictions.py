"""Read a model's scores, and the labels that they are compared with."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._frame import (
    at_fault,
    blank_as_missing,
    describe,
    kind_of,
    listed,
    match_levels,
    plain,
    read_levels,
    read_numbers,
    several,
    values_of,
)
from .._kernels import Codes, Flags, Floats
from .._utils import suggestion, warn

# Probabilities may add up to this much more than 1, as when a file has rounded them.
_ROUNDED = 0.05


@dataclass(frozen=True)
class Predictions:
    """What a model says of each row. Of two classes, the second is the positive one."""

    scores: Floats  # classes by rows
    predicted: Codes
    classes: tuple[Hashable, ...] | None  # None if only the positive class's score was given

    @classmethod
    def read(
        cls,
        frame: pd.DataFrame,
        given: Any,
        threshold: float | None,
        argument: str,
        *,
        are_probabilities: bool = True,
        needed: Flags | None = None,
    ) -> Predictions:
        """Only the ``needed`` rows are read, if any are marked. The others get the score 0."""
        columns = score_columns(frame, given, argument)
        scores = np.zeros((max(len(columns), 2), len(frame)))
        for score, values in zip(scores[::-1], columns[::-1], strict=False):
            rows = slice(None) if needed is None else needed
            score[rows] = _read_scores(values[rows], argument, are_probabilities)
        classes: tuple[Hashable, ...] | None = None
        if len(columns) == 1:
            np.subtract(1.0, scores[1], out=scores[0])
        else:
            names = given if isinstance(given, Mapping) else [values.name for values in columns]
            classes = tuple(k if name is None else plain(name) for k, name in enumerate(names))
            if len(set(classes)) < len(classes):
                raise ValueError(f"Two columns of {argument} have one name. Give each class one.")
            if classes == (1, 0) and isinstance(given, Mapping):
                classes, scores = classes[::-1], scores[::-1]
            if are_probabilities and (faulty := scores.sum(axis=0) > 1 + _ROUNDED).any():
                raise ValueError(
                    f"The columns of {argument} add up to more than 1 in "
                    f"{at_fault(frame.index, faulty)}, so they are not one model's probabilities "
                    "of its classes. For a second model, use versus=."
                )
        if len(scores) > 2 and threshold is not None:
            raise ValueError("threshold is for two classes. Of more, the likeliest is predicted.")
        if threshold is None and classes is not None:
            return cls(scores, scores.argmax(axis=0).astype(np.int32), classes)
        return cls(scores, (scores[1] > _checked(threshold)).astype(np.int32), classes)

    def like(self, other: Predictions) -> Predictions:
        """These, with their classes in the order of another model's."""
        if len(self.scores) != len(other.scores):
            raise ValueError(
                f"proba has {len(other.scores)} classes, and versus {len(self.scores)}. Give both "
                "models' probabilities of the same classes, in the same order."
            )
        if not (self.classes and other.classes and set(self.classes) == set(other.classes)):
            return self
        order = np.array([self.classes.index(label) for label in other.classes])
        predicted = np.argsort(order).astype(np.int32)[self.predicted]
        return Predictions(self.scores[order], predicted, other.classes)

    @property
    def _names(self) -> tuple[Hashable, ...]:
        """The classes, unless they are only their positions."""
        return () if self.classes in (None, tuple(range(len(self.scores)))) else self.classes or ()

    def labels(self, values: pd.Series, positive: Hashable) -> Codes:
        """Each row's class, or -1 where it has no label."""
        codes, seen_labels = read_levels(blank_as_missing(values), "y")
        levels, what, count = list(seen_labels), describe("y", values), len(self.scores)
        if positive is not None:
            if self.classes is not None:
                raise ValueError(
                    "positive= names the class of one column of scores. For that class against "
                    "all the others, pass only its column as proba."
                )
            place = np.array(match_levels(levels, [plain(positive)]), np.int32) + 1
            if not place.any() and len(levels) > 1:
                raise ValueError(
                    f"{what} never has the value {positive!r}.{suggestion(positive, levels)} It "
                    f"has {listed(levels)}: pass the one that proba is for as positive=."
                )
            if len(levels) > 2:
                warn(
                    f"{what} has more than two values, and {listed(seen_labels[place == 0])} all "
                    "count as negative. Correct any misspelt labels, and make unknown ones "
                    "missing. For one class against several, pass labels that are true and false."
                )
            return np.append(place, np.int32(-1))[codes]
        for known in (self._names, range(count), (False, True)[: 2 * (count == 2)]):
            if -1 not in (matches := match_levels(levels, list(known))):
                if isinstance(known, range) and count > 2 and matches and 0 not in matches:
                    warn(
                        f"{what} is read as positions among the columns of proba, which count from "
                        "0, but no label is 0. To be sure, map each label to its column in proba."
                    )
                return np.array([*matches, -1], np.int32)[codes]
        if self.classes is None:
            raise ValueError(
                f"{what} must be true or false, or 1 or 0, but it has {listed(levels)}. Name the "
                "class that proba is for in positive=, and leave unlabelled rows missing."
            )
        unknown = np.array(match_levels(levels, self.classes)) < 0
        raise ValueError(
            f"{what} has {listed(seen_labels[unknown])}, which is not among the classes "
            f"{listed(self.classes)}. Pass proba as a mapping from each label to its column."
        )


def score_columns(frame: pd.DataFrame, given: Any, argument: str) -> list[pd.Series]:
    """One column, or one a class."""
    if isinstance(given, Mapping):
        columns = [values_of(frame, entry, argument) for entry in given.values()]
    else:
        columns = several(frame, given, argument)
    if len(columns) < 1 + isinstance(given, Mapping):
        raise ValueError(
            f"{argument} must be the column with the model's probability of the positive class, or "
            "have one column for each class."
        )
    return columns


def _read_scores(values: pd.Series, argument: str, are_probabilities: bool) -> Floats:
    remedy = "For predicted classes alone, pass pd.get_dummies of them."
    if kind_of(values) == "text" and pd.to_numeric(values[:50], errors="coerce").isna().all():
        raise TypeError(
            f"{describe(argument, values)} must hold a model's probabilities, but it holds "
            f"{listed(values.dropna().unique(), 3)}. {remedy}"
        )
    scores = read_numbers(values, argument)
    if are_probabilities and (scores.min(initial=0) < 0 or scores.max(initial=0) > 1 + 1e-6):
        raise ValueError(
            f"{describe(argument, values)} must hold probabilities from 0 to 1, but it runs from "
            f"{scores.min():.4g} to {scores.max():.4g}. Divide percentages by 100, and take "
            f"scipy.special.expit of log odds or margins. {remedy}"
        )
    return np.minimum(scores, 1.0, out=scores) if are_probabilities else scores


def _checked(threshold: object) -> float:
    if threshold is None:
        return 0.5
    if isinstance(threshold, bool) or not isinstance(threshold, numbers.Real):
        raise TypeError(f"threshold must be a number from 0 to 1, and not {threshold!r:.40}.")
    if not 0 <= float(threshold) < 1:
        raise ValueError(f"threshold must be from 0 to below 1, and not {threshold!r}.")
    return float(threshold)
