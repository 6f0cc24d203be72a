"""The standard errors that a sampler would give at any size."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone

from .._core import DesignState
from .._frame import as_frame, listed, read_flags, values_of
from .._kernels import Floats
from .._kernels.cube import shortfall
from .._records import Outcomes, Scores, Selection, indicator
from .._utils import Columns, Frame, Progress, check_choice, check_fraction
from ..estimation import StratifiedRegression, check_one_period, outcome_columns, seen_by, simulate
from ..planning import IS_GRID, allocate
from ..sampling import (
    BaseSampler,
    DomainSizeSampler,
    MixtureSampler,
    SimpleRandomSampler,
    TwoStageSampler,
)
from ._proxy import deviation_of, warn_if_used, warn_of_clusters, warn_of_missing

_SIZES = ("n", "frac", "per_stratum", "inclusion_prob")


def _leading(sampler: BaseSampler) -> tuple[str, BaseSampler]:
    """The part of a sampler that sets its size, and the prefix of that part's arguments."""
    if isinstance(sampler, TwoStageSampler | MixtureSampler):
        sampler._check_arguments()
        parts = {"first": sampler.first}
        if isinstance(sampler, MixtureSampler):
            parts = {"": sampler, **parts, "second": sampler.second}
        sized = [
            k
            for k, part in parts.items()
            if any(DesignState(part).argument(n) is not None for n in _SIZES)
        ]
        if name := [*sized, *parts][0]:
            prefix, part = _leading(parts[name])
            return f"{name}__{prefix}", part
    if isinstance(sampler, DomainSizeSampler):
        raise ValueError(
            "A DomainSizeSampler's targets decide its size. Plan those with optimal_probabilities, "
            "or plan another sampler."
        )
    return "", sampler


def _noise(outcomes: Outcomes, deviation: float) -> Outcomes:
    """Values that have nothing to do with the frame, and just this deviation in each domain."""
    values = np.random.default_rng(0).normal(size=outcomes.values.shape) * outcomes.present
    values -= (outcomes.sum(values) / outcomes.counts)[outcomes.output] * outcomes.present
    squares = outcomes.sum(np.square(values)) / np.maximum(outcomes.counts - 1, 1)
    values *= deviation / np.sqrt(np.maximum(squares, 1e-300))[outcomes.output]
    return replace(outcomes, values=values)


class Precision:
    """A sampler, a frame and a statistic. An *output* is one variable in one domain."""

    def __init__(
        self,
        sampler: BaseSampler,
        X: Frame,
        y: Columns | float,
        statistic: str,
        by: Columns,
        response_rate: float,
    ) -> None:
        if not isinstance(sampler, BaseSampler):
            raise TypeError(
                f"sampler must be a sampler, such as CubeSampler(), not {sampler!r:.80}. For a "
                "trial, use plot_power."
            )
        check_choice("statistic", statistic, ("mean", "total"))
        self.response = check_fraction("response_rate", response_rate)
        if not self.response:
            raise ValueError("response_rate must be above 0.")
        frame, self.is_mean = as_frame(X), statistic == "mean"
        frame.attrs[IS_GRID] = None  # A plan draws no sample that could be misread.
        if len(frame) < 2:
            raise ValueError(f"X has {len(frame)} rows, which are too few to plan a sample of.")
        self.deviation = deviation_of(frame, y)
        warn_of_missing(frame, by, "by", "Those are in no domain.")
        if self.deviation is None:
            warn_of_missing(frame, y, "y", "The plan is for the other rows.")
            self.outcomes = Outcomes.read(frame, y, by, "omit")
            warn_if_used(sampler, columns := outcome_columns(frame, y))
            frame = seen_by(sampler, frame, columns)
        else:
            ones = pd.Series(1.0, frame.index, name="y")
            self.outcomes = _noise(Outcomes.read(frame, ones, by, "omit"), self.deviation)
        self.sampler, self.frame = sampler, frame
        self._read_values()
        self._read_sizes(by)

    def _read_values(self) -> None:
        outcomes = self.outcomes
        self.counts = np.maximum(outcomes.counts, 1)
        self.truth = outcomes.sum(outcomes.values) / (self.counts if self.is_mean else 1)
        values = outcomes.values
        if self.is_mean:
            values = (values - self.truth[outcomes.output]) / self.counts[outcomes.output]
        # Rows by outputs. The error of their estimated total is about that of the statistic.
        self.linear = outcomes.to_sparse(values * outcomes.present)
        self.members = outcomes.to_sparse(outcomes.present)

    def _read_sizes(self, by: Columns) -> None:
        """Find the range of sizes, and whether there is a formula."""
        self.prefix, self.lead = _leading(self.sampler)
        keep = DesignState(self.lead).argument("keep")
        kept = 0 if keep is None else read_flags(values_of(self.frame, keep, "keep"), "keep").sum()
        self.shares: pd.Series | None = None
        self.least = int(kept) + 2
        given = DesignState(self.lead).argument("n")
        if self.lead.per_stratum is not None:
            # The strata keep equal shares, whatever the size.
            equal = self.lead._read_layout(self.frame.copy(deep=False)).strata
            given = given if equal is None else pd.Series(1, equal.labels)
        if isinstance(given, Mapping | pd.Series):
            strata = DesignState(self.fitted(given, whole=False)).layout.strata
            assert strata is not None
            self.sizes = pd.Series(np.bincount(strata.codes), strata.labels)
            self.shares = pd.Series(given).reindex(strata.labels)
            if not self.shares.all():
                raise ValueError(
                    f"n is 0 for stratum {listed(self.shares.index[self.shares == 0])}, so no size "
                    "gives an estimate for the whole frame. Drop those rows, or give them a share."
                )
            self.least = max(self.least, len(strata))
        lead = self.fitted(min(self.least, len(self.frame)), whole=False)
        self.most = int(np.count_nonzero(DesignState(lead).population.prob)) * (
            20 if lead._replace else 1
        )
        fitted = self.fitted(min(self.least, self.most))
        check_one_period(fitted)
        clusters, prob = DesignState(lead).layout.clusters, DesignState(fitted).population.prob
        is_even = clusters is None or not np.ptp(np.bincount(clusters.codes))
        is_simple = isinstance(fitted, SimpleRandomSampler) and (is_even or not self.is_mean)
        self.has_formula = is_simple or (
            DesignState(fitted).traits.independent and bool(prob.all())
        )
        if self.deviation is not None:
            is_plain = is_even and by is None and fitted.design_.fixed_size and np.ptp(prob) < 1e-12
            if not (self.is_mean or is_plain):
                raise ValueError(
                    "This total's error depends on the outcome's mean too, so y can't be a "
                    "standard deviation alone. Pass a proxy column, or plan for the mean."
                )
            if clusters is not None:
                warn_of_clusters()

    def fitted(self, n: Any, *, whole: bool = True, quiet: bool = True) -> BaseSampler:
        """The sampler at this size, or else only the part of it that sets the size."""
        arguments = self.lead.get_params(deep=False)
        if self.shares is not None:
            n = allocate(self.sizes, n, std=self.shares / self.sizes)
        changes = {name: None for name in _SIZES if name in arguments} | {"n": n}
        if arguments.get("inclusion_prob") is not None:
            changes["proportional_to"] = arguments["inclusion_prob"]
        prefix, sampler = (self.prefix, self.sampler) if whole else ("", self.lead)
        if isinstance(self.sampler, MixtureSampler) and not whole:
            prefix, sampler = self.prefix, self.sampler
        sampler = clone(sampler).set_params(**{prefix + k: v for k, v in changes.items()})
        with warnings.catch_warnings(action="ignore" if quiet else None):
            fitted: BaseSampler = sampler.fit(self.frame)
        return fitted

    def std_errors(
        self, fitted: BaseSampler, n_draws: int, seed: int, progress: Progress
    ) -> Floats:
        """Each output's root mean squared error."""
        if self.has_formula:
            variance = self._by_formula(fitted)
        else:
            variance = self._by_simulation(fitted, n_draws, seed, progress)
        if self.response < 1:
            variance += self._of_nonresponse(fitted)
        return np.asarray(np.sqrt(np.maximum(variance, 0.0)))

    def units_in_domains(self, fitted: BaseSampler) -> tuple[Floats, Floats]:
        """By output: the first-stage units that are expected to answer, and all that there are."""
        rate = self.response
        if isinstance(fitted, TwoStageSampler):
            fitted, rate = DesignState(fitted).plan.first, 1.0
        members = (self._by_unit(fitted, self.members) > 0).astype(np.float64)
        return rate * DesignState(fitted).population.prob @ members, members.sum(axis=0)

    def _by_unit(self, fitted: BaseSampler, values: Any) -> Any:
        clusters = DesignState(fitted).layout.clusters
        return values if clusters is None else indicator(clusters.codes, len(clusters)).T @ values

    def _by_formula(self, fitted: BaseSampler) -> Floats:
        values, population = self._by_unit(fitted, self.linear), DesignState(fitted).population
        prob, squares = population.prob, values.multiply(values)
        if DesignState(fitted).traits.independent:
            return np.asarray((1 / prob - 1) @ squares)
        stratum = (
            np.zeros(len(prob), np.int32) if population.stratum is None else population.stratum
        )
        members, size = indicator(stratum, population.n_strata).T, np.bincount(stratum)
        sums, drawn = members @ values, members @ prob
        gap, weight = shortfall(drawn), size / drawn
        rounding, sums_squared = gap * (1 - gap), sums.multiply(sums)
        factor = drawn / size
        if not fitted._replace:
            factor = (drawn - (np.square(drawn) + rounding) / size) / np.maximum(size - 1, 1)
        factor *= np.square(weight)
        variance = factor @ (members @ squares) - (factor / size) @ sums_squared
        if (n_rounded := np.count_nonzero(rounding)) > 1:
            # Hájek's approximation, for which strata get the ceiling of their share.
            between = (rounding / np.square(drawn)) @ sums_squared
            between -= np.square((rounding / drawn) @ sums) / rounding.sum()
            variance += between * n_rounded / (n_rounded - 1)
        return np.asarray(variance)

    def _by_simulation(
        self, fitted: BaseSampler, n_draws: int, seed: int, progress: Progress
    ) -> Floats:
        prob = fitted.inclusion_prob_.to_numpy()
        weight = sparse.diags_array(np.divide(1, prob, out=np.zeros(len(prob)), where=prob > 0))
        values, members = (weight @ self.linear).tocsr(), (weight @ self.members).tocsr()
        squares, n_present = np.zeros((2, len(self.truth)))
        for batch in simulate(fitted, n_draws, seed, progress):
            draws = sparse.csr_array(batch)
            errors = (draws @ values).toarray() - (0 if self.is_mean else self.truth)
            size = (draws @ members).toarray() / self.counts if self.is_mean else 1 + 0 * errors
            squares += np.square(errors / np.where(size > 0, size, np.inf)).sum(axis=0)
            n_present += (size > 0).sum(axis=0)
        is_empty = self.outcomes.counts == 0
        return np.divide(
            squares, n_present, out=np.where(is_empty, 0.0, np.inf), where=n_present > 0
        )

    def _of_nonresponse(self, fitted: BaseSampler) -> Floats:
        """What is added if units answer at random, and are weighted to the strata and balance."""
        prob = fitted.inclusion_prob_.to_numpy()
        design = fitted.design_
        if isinstance(fitted, TwoStageSampler):
            design = replace(design, cluster=(), cluster_prob=None)
        survey = Selection.of(fitted.frame_, design, prob, prob)
        drawable = np.flatnonzero(survey.unit_prob > 0)
        weight = 1 / survey.unit_prob[drawable]
        terms = survey.by_unit(survey.covariates.dense())[drawable]
        stratum = pd.factorize(survey.unit_stratum[drawable])[0].astype(np.int32)
        fit = StratifiedRegression(terms, weight, stratum)
        scores = survey.by_unit(Scores.of(self.linear)).take(survey.unit_prob > 0)
        squares = fit.sum_of_squares(scores, weight / np.maximum(1 - fit.leverage, 0.5))
        return (1 / self.response - 1) * squares
