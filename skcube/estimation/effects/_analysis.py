"""From a trial's measures to its effects: the arms' means or functions, and their contrasts."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._frame import Covariates, encode, listed
from ..._kernels import Floats
from ..._records import Trial, effect_index
from ..._utils import Columns, RowBounds, warn
from ...design import details_of
from .._arguments import is_auto
from ..functions import FunctionEstimator
from ..inference import Bounds, Inference, Support, read_bounds
from ._checks import check_cells, check_sparse
from ._comparison import compare, support_of
from ._of_function import arms_of_function
from ._population import arm_means_in_population, ratios_of_cells
from ._scales import on_compliers, ratios
from ._terms import EffectTerms
from .arms import ArmMeans, Measures, Rows, arm_means


class Effects(NamedTuple):
    """Those in one set of subgroups."""

    labels: pd.Index
    effects: Inference
    further: dict[str, Any]
    rows: Rows
    measures: Measures
    overlap: float | None  # as for ``equality_test``


def _further(terms: EffectTerms, counts: Floats, cells: Floats) -> dict[str, Any]:
    """The columns that ``detail=True`` adds, from the cells' rows and estimates."""
    first, last = (terms.margins[:, end] for end in terms.ends)
    n_rows = np.rint((first != 0).T @ counts).astype(np.int64)
    return {"n": n_rows, "mean": first.T @ cells, "control_mean": last.T @ cells}


@dataclass(frozen=True)
class EffectAnalysis:
    """A trial, and how it is analysed. The options are those of ``TreatmentEffect``."""

    trial: Trial
    control: int  # its position among the arms
    names_control: bool  # whether the caller chose it
    estimator: str
    covariates: Columns
    scale: str
    has_received: bool
    bounds: RowBounds
    population: bool
    statistic: Any
    is_symmetric: bool

    def of(self, measures: Measures) -> Effects:
        """The effects in the subgroups of these measures."""
        return self._of_means(measures) if self.statistic is None else self._of_function(measures)

    def _terms_of(self, measures: Measures) -> EffectTerms:
        terms, groups = self.terms, measures.groups
        index = effect_index(terms.index, measures.names, groups)
        return terms.repeated(index, 1 if groups is None else len(groups), len(measures.names))

    def _of_cells(self, cells: Inference, terms: EffectTerms) -> Inference:
        if self.scale == "difference":
            return cells.contrast(terms.weights(terms.sign))
        return ratios_of_cells(cells, terms, as_lift=self.scale == "lift")

    def _of_means(self, measures: Measures) -> Effects:
        names, values, _, group, groups, denominator, received, _ = measures
        bounds, is_symmetric = self._read_bounds(measures), self.is_symmetric
        rows = Rows.of(self.trial, self._covariates, measures, self.estimator == "regression")
        terms = self._terms_of(measures)

        def estimate_means(variables: Sequence[Floats]) -> ArmMeans:
            return arm_means(rows, variables, self.estimator, denominator)

        means = estimate_means(values)
        check_cells(means, self.trial.arms, self.control, groups)
        further = _further(terms, means.cells.rows, means.mean)
        support = Support.of_any_number(len(means.mean))
        if not is_symmetric or self.scale != "difference":
            support = support_of(means, rows, measures, bounds)
        if self.population:
            cells = arm_means_in_population(self.trial, measures, bounds, is_symmetric)
            further, effects = (
                _further(terms, means.cells.rows, cells.estimate),
                self._of_cells(cells, terms),
            )
        elif self.scale == "difference":
            effects = compare(means, terms.weights(terms.sign), is_symmetric, support)
        else:
            effects = ratios(means, terms, is_symmetric, support, as_lift=self.scale == "lift")
        if received is not None:
            effects, further["compliance"] = on_compliers(
                effects, estimate_means, values, received, group, terms
            )
        if (unknown := abs(terms.weights(terms.sign)).T @ np.isnan(means.cells.variance) > 0).any():
            warn(
                f"Too few units have an outcome to give a standard error for "
                f"{listed(terms.index[unknown])}: an arm and the control each need two."
            )
        check_sparse(means, rows, names, values, received is not None)
        are_independent = means.are_independent and not self.population
        overlap = None if are_independent else means.overlap * means.is_clustered
        return Effects(terms.index, effects, further, rows, measures, overlap)

    def _of_function(self, measures: Measures) -> Effects:
        given: Any = self.statistic
        estimator = (
            copy(given) if isinstance(given, FunctionEstimator) else FunctionEstimator(given)
        )
        usual, chosen = FunctionEstimator(given).get_params(False), estimator.get_params(False)
        taken = {"function", "n_replicates", "random_state", "n_jobs", "progress"}
        if others := [
            name for name in chosen if name not in taken and repr(chosen[name]) != repr(usual[name])
        ]:
            raise ValueError(
                "The estimator in statistic= sets only the replicates and the threads. Pass "
                f"{listed(others)} to effects itself."
            )
        rows = Rows.of(self.trial, self._covariates, measures, False)
        cells, counts, measures = arms_of_function(
            self.trial,
            rows,
            measures,
            estimator.set_params(interval="t" if self.is_symmetric else "auto"),
        )
        terms = self._terms_of(measures)
        further = _further(terms, counts, cells.estimate)
        return Effects(
            terms.index,
            self._of_cells(cells, terms),
            further,
            rows,
            measures,
            float(rows.unit is not None),
        )

    def _read_bounds(self, measures: Measures) -> Bounds | None:
        if self.bounds is None:
            return None
        values = np.column_stack(measures.values)
        return read_bounds(
            self.bounds, self.trial.frame, values, ~np.isnan(values) & ~measures.is_level
        )

    @cached_property
    def terms(self) -> EffectTerms:
        """Which arms each effect compares."""
        factors = details_of(self.trial.design).factors
        if not factors or self.names_control:
            return EffectTerms.against(self.trial.arms, self.control)
        if self.has_received or len(self.trial.arms) < len(
            details_of(self.trial.design).arms or ()
        ):
            raise ValueError(
                "A factorial trial with received=, or with a closed arm, has no main effects. "
                f"Compare its arms, with control={self.trial.arms[0]!r}."
            )
        return EffectTerms.factorial(factors)

    @cached_property
    def _covariates(self) -> Covariates | None:
        """What the design balanced, or the estimator adjusts for."""
        if self.estimator != "regression":
            if self.covariates is not None:
                raise ValueError("covariates= is for estimator='regression'. Pass that too.")
            return self.trial.covariates if self.trial.is_balanced else None
        if is_auto(self.covariates):
            raise ValueError("covariates='auto' would take the outcomes too. Name the columns.")
        if self.covariates is not None:
            return encode(
                self.trial.frame.copy(deep=False), self.covariates, argument="covariates"
            )[0]
        if not self.trial.design.balance:
            raise ValueError(
                "The design record names no baseline column to adjust for. Pass covariates=."
            )
        return self.trial.covariates
