"""Predictive margins: a model's mean prediction, if every row had the same level of a column."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import column, listed, read_sorted_levels, set_column
from ..._frame.formulas import bare_name, names_in, sides
from ..._kernels import Floats, Indices
from ..._records import Scores
from ..._utils import check_memory, suggestion
from .._subpopulations import under
from ..inference import RandomUnits, Range, Support
from ..statistics import Linearized, Statistic
from ._coefficients import Coefficients, placed
from ._model_frame import ModelFrame
from ._scoring import is_of

# It guards against a margin for each value of a continuous column.
_MOST_VALUES = 50


def _settings(model: ModelFrame, rows: pd.DataFrame, of: Any) -> dict[Hashable, pd.Series]:
    """For each column, the values to set it to."""
    if not isinstance(of, Mapping):
        of = dict.fromkeys(of if isinstance(of, list | tuple) else [of])
    known = [name for name in rows.columns if name in names_in(sides(model.formula)[1])]
    settings = {}
    for given, wanted in of.items():
        name = given if given in known or not isinstance(given, str) else bare_name(given)
        if name not in known:
            raise ValueError(
                f"{given!r} is not a column of the formula's right side, which has "
                f"{listed(known, 10)}.{suggestion(given, known)}"
            )
        values = column(rows, name, "margins")
        if wanted is None:
            wanted = read_sorted_levels(values, "margins")[1]
            if len(wanted) > _MOST_VALUES:
                raise ValueError(
                    f"{name!r} has {len(wanted):,} values. Say at which the margins are, as in "
                    f"margins({{{name!r}: {wanted[[0, -1]].to_list()}}})."
                )
        settings[name] = pd.Series(
            wanted if pd.api.types.is_list_like(wanted) else [wanted], name=name
        )
    if not settings or not all(map(len, settings.values())):
        raise ValueError("margins needs a column of the formula, and a value of it.")
    return settings


class Margins(Statistic):
    """Σ w μ(x) / Σ w for each setting, linearized as by Graubard and Korn (1999).

    Both the coefficients and the other columns' distribution vary between samples.
    """

    needs_two_units = False

    def __init__(self, fit: Coefficients, model: ModelFrame, of: Any) -> None:
        super().__init__(fit.outcomes)
        rows = model.frame.take(model.complete)
        self.fit, settings = fit, _settings(model, rows, of)
        index = pd.MultiIndex.from_product([pd.Index(values) for values in settings.values()])
        self.labels = under(fit.labels, index if index.nlevels > 1 else index.get_level_values(0))
        what = f"{len(index):,} margins of {len(rows):,} rows"
        check_memory(8.0 * len(index) * len(rows) * (len(fit.index) + 6), what, "Ask for fewer.")
        self.terms: list[Any] = []
        for places in itertools.product(*(range(len(values)) for values in settings.values())):
            frame = rows.copy(deep=False)
            for (name, values), place in zip(settings.items(), places, strict=True):
                set_column(frame, name, values.array.take(np.full(len(rows), place)))
            with np.errstate(all="ignore"):
                terms = model.evaluated.on(frame)
            if len(terms) < len(rows) or len(terms.not_finite().columns):
                raise ValueError(f"The formula has no value at {listed(index[[len(self.terms)]])}.")
            self.terms.append(terms.values)

    @property
    def index(self) -> pd.Index:
        return self.labels

    @property
    def pool(self) -> Indices:
        return np.zeros(len(self.terms), np.intp)

    @property
    def asked(self) -> Any:
        return self.fit.asked

    def _parts(self, weight: Floats, coefficients: Floats) -> tuple[Floats, Floats]:
        """The model's rows' shares of the weight, and each setting's linear predictors."""
        mass = weight[self.fit.used] * self.fit.trials
        predictors = np.array([matrix @ coefficients for matrix in self.terms])
        return mass / (mass.sum() or np.nan), predictors + self.fit.equations.offset

    def estimate(self, weight: Floats) -> Floats:
        share, predictors = self._parts(weight, self.fit.estimate(weight))
        with np.errstate(all="ignore"):
            return np.asarray(self.fit.equations.family.link.inverse(predictors) @ share)

    def linearize(self, weight: Floats) -> Linearized:
        (coefficients, scores, _), link = self.fit.linearize(weight), self.fit.equations.family.link
        share, predictors = self._parts(weight, coefficients)
        means = link.inverse(predictors)
        estimate, pairs = means @ share, zip(self.terms, predictors, strict=True)
        gradient = np.column_stack(
            [matrix.T @ (share * link.inverse_deriv(at)) for matrix, at in pairs]
        )
        values = placed(share[:, None] * (means.T - estimate), self.fit.used)
        of_rows = Scores.of_product(values, np.eye(len(estimate)))
        return Linearized(estimate, of_rows.less(scores.left, scores.right @ gradient))

    @cached_property
    def range(self) -> Range:
        return Range.of(self.outcomes, (np.full((1, 1), -np.inf), np.full((1, 1), np.inf)), None)

    def is_flat(self) -> Any:
        return super().is_flat()[self.pool]

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        family, support = self.fit.equations.family, Support.of_any_number(len(estimate))
        if is_of(family, "gaussian"):
            return support
        is_share = is_of(family, "binomial")
        ends = np.array([[0.0], [1.0 if is_share else np.inf]]).repeat(len(estimate), 1)
        return support._replace(ends=ends)

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array:
        return self.fit.leverage(weight, units)
