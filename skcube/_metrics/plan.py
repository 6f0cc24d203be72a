"""Which rows are worth a label, and what to balance them on.

Under the model's probabilities, a metric's linearized value has a mean and a standard deviation in
each row. A design that is balanced on the mean, and draws in proportion to the deviation, has the
least anticipated variance (Godambe and Joshi, 1965; Nedyalkova and Tillé, 2008).
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._frame import Layout, name_role, plain
from .._kernels import Floats
from .._utils import check_choice
from .linearized import METRICS, metric_of
from .predictions import Predictions, score_columns

# No unit has less than this part of the mean probability. So whatever the labels are, a variance is
# at most its inverse times that with equal probabilities.
_FLOOR = 0.5


class LabelPlan(NamedTuple):
    size: Floats  # by unit
    balance: list[Hashable]  # the columns, some of which have been added to the frame
    roles: dict[str, Any]  # the columns of the models' scores


def plan_labels(layout: Layout, arguments: Mapping[str, Any], n: float) -> LabelPlan:
    """The plan for an ``EvaluationSampler``'s arguments, and about ``n`` rows."""
    frame, given = layout.frame, arguments["metric"]
    metrics = list(dict.fromkeys(given if isinstance(given, list | tuple) else [given])) or [given]
    for name in metrics:
        check_choice("metric", name, METRICS)
    wanted = ["proba", "versus"][: 1 + (arguments["versus"] is not None)]
    models = [
        Predictions.read(frame, arguments[role], arguments["threshold"], role) for role in wanted
    ]
    pairs = zip(wanted, models, strict=True)
    roles = {role: _named(frame, arguments[role], role, model) for role, model in pairs}
    models = [model.like(models[0]) for model in models]
    balance: list[Hashable] = []

    def add(name: str, values: Any) -> None:
        series = pd.Series(values, frame.index, name=name, copy=False)
        balance.append(name_role(frame, series, name))

    count = len(models[0].scores)
    # With these, the mean's slope may differ by the predicted class, and from the model's own.
    for role, predictions in zip(wanted, models, strict=True) if count <= max(n / 20, 2) else ():
        name = "predicted" if role == "proba" else "predicted_versus"
        add(name, predictions.predicted > 0 if count == 2 else _as_labels(predictions))
        if count == 2:
            balance.append(
                roles[role] if predictions.classes is None else [*roles[role].values()][-1]
            )
    belief = models[0].scores if len(models) == 1 else (models[0].scores + models[1].scores) / 2
    if models[-1].classes is not None or models[0].classes is not None:
        total = belief.sum(axis=0)
        belief = np.divide(belief, total, np.full(belief.shape, 1 / count), where=total > 0)
    spread, everyone = np.zeros(layout.n_units), np.zeros(len(frame), np.int32)
    for name in metrics:
        values = metric_of(name, models, everyone, 1, is_coarse=True).linearized(belief)
        mean = np.einsum("kn,kn->n", belief, values)
        values -= mean
        variance = np.einsum("kn,kn,kn->n", belief, values, values)
        variance = variance if layout.clusters is None else layout.clusters.sum(variance)
        # Each metric's variance counts relative to the least that it could have.
        if (least := np.square(np.sqrt(variance).sum())) > 0:
            spread += variance / least
        mean *= len(frame)
        add(f"influence_{name}", mean.round(9, out=mean))
    return LabelPlan(_with_floor(np.sqrt(spread, out=spread)), balance, roles)


def _named(frame: pd.DataFrame, given: Any, argument: str, model: Predictions) -> Any:
    """The column's name, or each class's. Values are added to the frame."""
    names = [name_role(frame, values, argument) for values in score_columns(frame, given, argument)]
    if model.classes is None:
        return names[0]
    labels = given if isinstance(given, Mapping) else model.classes
    return dict(zip(map(plain, labels), names, strict=True))


def _as_labels(model: Predictions) -> pd.Categorical:
    labels = pd.Index(model.classes or (), tupleize_cols=False)
    return pd.Categorical.from_codes(model.predicted, labels)


def _with_floor(deviation: Floats) -> Floats:
    """max(deviation, c), where c is ``_FLOOR`` times the mean of the result."""
    if not deviation.any():
        return np.ones(len(deviation))
    # Newton's method: the sum is linear in c between two of the deviations.
    floor, count = _FLOOR * deviation.mean(), -1
    while (n_low := int(np.count_nonzero(is_low := deviation < floor))) > count:
        count, rest = n_low, deviation.sum(where=~is_low)
        floor = _FLOOR * rest / (len(deviation) - _FLOOR * count)
    return np.asarray(np.maximum(deviation, floor, out=deviation))
