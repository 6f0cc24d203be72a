"""Response as a step: units stay on their own, each with a probability that is estimated."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import Groups, Variable, group_by, reencode, strata_of_units
from ..._kernels import Flags, Floats
from ...design import Design
from ..columns import recorded_columns
from .selection import Links, Selection

_POISSON = Design(weight="", fixed_size=False)


@dataclass(frozen=True)
class Response(Selection):
    """A Poisson selection. Its strata are the classes whose sums of weights are restored."""

    # By row, the weights whose sums the estimated probabilities keep, or None if they keep none.
    mass: Floats | None = None
    variables: tuple[Variable, ...] = ()  # of a logistic model

    @classmethod
    def among(
        cls,
        earlier: Sequence[Any],
        prob: Floats,
        weight: Floats,
        clusters: Groups | None,
        classes: Groups | None,
    ) -> Response:
        """After these steps, and with ``classes`` of the rows."""
        step = cls(earlier[0].frame, _POISSON, prob, weight, clusters, None)
        drops = (
            k
            for k, other in enumerate(earlier)
            if isinstance(other, Selection) and step.holds(other)
        )
        return replace(step, strata=strata_of_units(classes, clusters), links=Links(tuple(drops)))

    @cached_property
    def unit_prob(self) -> Floats:
        return np.asarray(self.of_units(self.prob))

    def model_terms(self) -> Floats:
        """Units by the terms of the logistic model, without its constant."""
        if not self.variables:
            return np.empty((self.n_units, 0))
        terms = reencode(self.frame, self.variables).dense()[:, 1:]
        return terms if self.clusters is None else terms[self.clusters.first]


def response_classes(
    frame: pd.DataFrame, by: Sequence[Hashable], is_apart: Flags | None
) -> Groups | None:
    """The classes of the rows. Those that are ``is_apart`` form classes of their own."""
    columns = recorded_columns(frame, by, "by")
    if is_apart is not None and is_apart.any() and not is_apart.all():
        columns.append(pd.Series(is_apart, frame.index, name="certain"))
    return group_by(columns, "by") if columns else None
