"""The units that a planned trial will have, and their outcomes without the treatment."""

from __future__ import annotations

import warnings
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._core import DesignState
from .._frame import (
    Groups,
    as_frame,
    column,
    encode,
    group_by,
    listed,
    name_role,
    name_roles,
    positions,
    read_numbers,
    renumbered,
    set_column,
    several,
)
from .._kernels import Codes, Flags, Floats, Indices
from .._records import read_variables
from .._utils import Columns, Frame, warn
from ..assignment import BaseAssigner
from ..design import details_of
from ..estimation import (
    StratifiedRegression,
    TreatmentEffect,
    is_auto,
    outcome_columns,
    rebuild,
    seen_by,
)
from ._proxy import deviation_of, warn_if_used, warn_of_clusters, warn_of_missing

# Blocks of fewer units than this come whole, as pairs or litters do. Larger ones grow.
_SMALL_BLOCK = 10
# A larger trial is simulated with this many rows. It gets more, up to the last number, if that is
# too few for so many units, or for so many rows with a rare event in the smallest arm.
_USUAL_ROWS, _UNITS, _EVENTS, _MOST_ROWS = 20_000, 200, 100, 10**6
# More terms than this share of the units fit them notably by chance.
_MANY_TERMS = 0.07
# These arguments of an analysis give other effects than the one that is planned for.
_NOT_PLANNED = ("by", "domain", "received", "cluster", "adjust", "population", "statistic")


class Future:
    """An assigner fitted to a frame and to others like it, with their outcomes and their analysis.

    A *shift* is an effect as a difference, or the logarithm of one that is a ratio.
    """

    def __init__(
        self,
        assigner: BaseAssigner,
        X: Frame,
        y: Columns | float,
        analysis: TreatmentEffect | None,
        response_rate: float = 1.0,
    ) -> None:
        if not isinstance(assigner, BaseAssigner):
            raise TypeError(
                f"assigner must be an assigner, such as CubeAssigner(), not {assigner!r:.80}. For "
                "a survey, use sample_size."
            )
        frame = as_frame(X)
        self.analysis = analysis = _read_analysis(analysis, frame)
        self.response_rate = response_rate
        self.covariates = analysis.covariates if isinstance(analysis.covariates, list) else []
        self.deviation, self.is_ratio = deviation_of(frame, y), analysis.scale != "difference"
        self.values, self.per = np.zeros(len(frame)), np.ones(len(frame))
        if analysis.denominator is not None:
            self.per = read_numbers(
                column(frame, analysis.denominator, "denominator"), "denominator"
            )
        if self.deviation is None:
            self.values = _read_proxy(frame, y)
            warn_if_used(assigner, columns := outcome_columns(frame, y))
            if used := [name for name in columns if name in self.covariates]:
                raise ValueError(
                    f"{listed(used)} is both the proxy and a covariate, so it would have no error. "
                    "Plan on two earlier periods: adjust for the first, and pass the second as y."
                )
            frame = seen_by(
                assigner, frame, [name for name in columns if name != analysis.denominator]
            )
        # The frame may be a pilot trial.
        written = ["arm", "assignment_prob"]
        self.numbers_batches = (
            DesignState(assigner).traits.sequential
            and DesignState(assigner).argument("batch") is None
        )
        earlier = [
            name
            for name in written + ["batch"] * self.numbers_batches
            if len(positions(frame, name))
        ]
        self.assigner = assigner
        self.fitted: BaseAssigner = clone(assigner).fit(frame.drop(columns=earlier))
        self.layout, self.known = DesignState(self.fitted).layout, ~np.isnan(self.values)
        known = self.values[self.known]
        self.is_event = self.deviation is None and bool(((known == 0) | (known == 1)).all())
        self.mean, self.mean_per = float(known.mean()), float(self.per[self.known].mean())
        if (self.is_ratio and not self.mean > 0) or not self.mean_per > 0:
            raise ValueError(
                "A plan for a ratio or a lift needs a proxy with a positive mean as y, and a "
                "positive denominator if any. A standard deviation alone is not enough."
            )
        if self.deviation is not None and self.layout.clusters is not None:
            warn_of_clusters()

    @property
    def rows_a_unit(self) -> float:
        return float(len(self.values) / self.layout.n_units)

    @cached_property
    def most_simulated(self) -> int:
        """How many units a simulated trial has at most."""
        known = self.values[self.known]
        rare = 1.0 if self.deviation is not None else float(np.mean(known != np.median(known)))
        smallest = DesignState(self.fitted).population.prob.mean(axis=0).min()
        rows = np.clip(_EVENTS / (rare * smallest), _USUAL_ROWS, _MOST_ROWS)
        return int(max(rows / self.rows_a_unit, min(_UNITS, _MOST_ROWS / self.rows_a_unit), 4))

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest shift that the outcome has room for."""
        if not self.is_event:
            return -np.inf, np.inf
        if self.is_ratio:
            return -np.inf, -np.log(self.mean)
        return -self.mean / self.mean_per, (1 - self.mean) / self.mean_per

    @property
    def unit(self) -> float:
        """The shift that is one standard deviation of a row."""
        residuals = (self.values - self.per * self.mean / self.mean_per)[self.known]
        return float(
            (self.deviation or residuals.std()) / (self.mean if self.is_ratio else self.mean_per)
        )

    def as_effect(self, shift: float) -> float:
        return float(np.exp(shift) - (self.analysis.scale == "lift") if self.is_ratio else shift)

    def as_shift(self, effect: Any) -> Any:
        if not self.is_ratio:
            return effect
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(effect + (self.analysis.scale == "lift"), 0.0))

    def treated(self, trial: pd.DataFrame) -> Flags:
        """The rows that get the first effect of the analysis: of an arm, or of a factor's level."""
        factors, control = details_of(self.fitted.design_).factors, self.analysis.control
        if factors and control is None:
            return np.asarray(trial[factors[0].name] == factors[0].levels[1])
        arms = [self.fitted.arms_[k] for k in self.fitted._open_arms]
        first = next(arm for arm in arms if arm != (arms[0] if control is None else control))
        return np.asarray(trial["arm"] == first)

    def outcome(
        self,
        assigner: BaseAssigner,
        trial: pd.DataFrame,
        values: Floats,
        shift: float,
        rng: np.random.Generator,
    ) -> Floats:
        """The rows' outcomes in a trial, from those without the treatment."""
        name, layout = self.analysis.denominator, DesignState(assigner).layout
        if self.deviation is not None:
            values = self.deviation * rng.normal(size=len(values))
        if self.is_event:
            change = self.mean * np.expm1(shift) if self.is_ratio else shift * self.mean_per
            chance: Any = abs(change) / (1 - self.mean if change > 0 else self.mean)
            if self.is_ratio and change > 0 and layout.clusters is not None:
                # A ratio multiplies each cluster's own rate.
                rate = _rates(values, layout.clusters)
                chance = np.expm1(shift) * rate / max(1 - (rate @ values) / (rate.sum() or 1), 1e-9)
            treated = np.where(rng.random(len(values)) < chance, float(change > 0), values)
        elif self.is_ratio:
            treated = values * np.exp(shift)
        else:
            treated = values + shift * (
                1.0 if name is None else column(trial, name, "").to_numpy(np.float64)
            )
        values = np.where(self.treated(trial), treated, values)
        if self.response_rate < 1:
            values[layout.to_rows(rng.random(layout.n_units) > self.response_rate)] = np.nan
        return values

    @cached_property
    def _blocks(self) -> tuple[tuple[Hashable, ...], Codes | None]:
        """The columns and each row's code of any blocks that come whole."""
        names, pairs = self.layout.strata_names, details_of(self.fitted.design_).pairs
        names += () if DesignState(self.assigner).argument("pairs") is None else (pairs,)
        if not names:
            return (), None
        blocks = group_by(several(self.fitted.frame_, list(names), "strata"), "strata")
        is_small = self.layout.n_units < _SMALL_BLOCK * len(blocks)
        return (names, blocks.codes) if is_small else ((), None)

    @cached_property
    def _groups(self) -> tuple[Indices, Indices, Indices]:
        """The known rows by group and unit, where each group starts, and each row's unit."""
        unit, rows = self.layout.to_rows(np.arange(self.layout.n_units)), np.flatnonzero(self.known)
        group = unit if self._blocks[1] is None else self._blocks[1]
        rows = rows[np.lexsort((unit[rows], group[rows]))]
        return rows, np.flatnonzero(np.diff(group[rows], prepend=-1, append=-1)), unit

    def _rows(self, n: int, rng: np.random.Generator) -> tuple[Indices, Indices]:
        """Whole copies of the frame and a random part of one more: the rows, and their copies."""
        rows, starts, unit = self._groups
        some = rng.choice(len(starts) - 1, min(n, len(starts) - 1), replace=False)
        sizes = starts[some + 1] - starts[some]
        rows = rows[
            np.arange(sizes.sum()) + np.repeat(starts[some] - sizes.cumsum() + sizes, sizes)
        ]
        place = np.append(0, (np.diff(unit[rows]) != 0).cumsum())
        n_copies, rest = divmod(n, int(place[-1]) + 1)
        rows = np.append(np.tile(rows, n_copies), rows[place < rest])
        return rows, np.arange(len(rows)) // len(place)

    def draw(self, n: int, rng: np.random.Generator) -> tuple[BaseAssigner, Floats]:
        """The assigner fitted to one such frame of ``n`` units, and the rows' outcomes."""
        if n == self.layout.n_units and self.known.all():
            return self.fitted, self.values
        record, frame, names = self.fitted.design_, self.fitted.frame_, self._blocks[0]
        rows, copy = self._rows(n, rng)
        frame, values = frame.take(rows).reset_index(drop=True), self.values[rows]
        assigner = rebuild(record.method, record.arguments, frame, record.release)
        for name in (*names[-1:], *self.layout.cluster_names[:1]):
            set_column(frame, name, pd.factorize(frame[name])[0] + copy * len(rows))
        if DesignState(assigner).traits.sequential:
            # Batches of the same mean size arrive in the rows' new order.
            size = round(len(self.values) / (DesignState(self.fitted).population.extra.max() + 1))
            assigner.set_params(
                batch=None,
                batch_size=DesignState(self.assigner).argument("batch_size")
                if self.numbers_batches
                else size,
            )
            frame = frame.drop(columns=["batch"], errors="ignore")
        given, pairs = self.assigner.get_params(), details_of(record).pairs
        paired = [k for k in assigner.get_params() if k.endswith("pairs") and given.get(k) is None]
        if pairs is not None and paired:
            assigner.set_params(**dict.fromkeys(paired))
            frame = frame.drop(columns=[pairs])
            values = self._shuffled(rows, rng) if copy[-1] else values
        elif copy[-1] and (share := self._overfitted(n)):
            values = np.where(rng.random(len(rows)) < share, rng.permutation(values), values)
        with warnings.catch_warnings(action="ignore"):
            return assigner.fit(frame), values

    @cached_property
    def _fit(self) -> tuple[int, float]:
        """The rank of the design's and the analysis's terms, and the share that they explain."""
        names = [*(self.fitted.design_.balance or ()), *self.covariates]
        terms = encode(self.fitted.frame_, list(dict.fromkeys(names)))[0].dense()[self.known, 1:]
        block, y = np.zeros(len(terms), np.int32), self.values[self.known, None]
        if self.layout.strata is not None and not self._blocks[0]:
            block = renumbered(self.layout.to_rows(self.layout.strata.codes)[self.known])
        fit = StratifiedRegression(terms, np.ones(len(y)), block)
        left = np.square(fit.residuals(y)).sum() / np.square(y - y.mean()).sum()
        return fit.rank + int(block.max()) + 1, float(1 - left)

    def _overfitted(self, n: int) -> float:
        """The share of the copies' outcomes to exchange, for them to fit as new rows would.

        Copies repeat what the terms fit by chance. Exchanging a share s leaves (1 - s)² of the fit,
        and keeps the outcome's distribution.
        """
        if (
            self.deviation is not None
            or self.layout.clusters is not None
            or self.analysis.denominator is not None
        ):
            return 0.0
        (rank, explained), count = self._fit, int(self.known.sum())
        growth = (count - 1) / max(count - rank, 1) * max(n - rank, 1) / (n - 1)
        return float(
            1 - np.sqrt(np.clip((1 - growth * (1 - explained)) / max(explained, 1e-300), 0, 1))
        ) * (rank > 1)

    def check_size(self, n: int) -> None:
        """Warn if a plan rests on copies of a fit that may be chance, and can't allow for that."""
        count = self.layout.n_units
        if (
            self.deviation is None
            and n > 1.5 * count
            and (self.layout.clusters is not None or self.analysis.denominator is not None)
        ):
            is_used = (
                DesignState(self.fitted).traits.balances or self.analysis.estimator == "regression"
            )
            if is_used and self._fit[0] - 1 > _MANY_TERMS * count:
                warn(
                    f"The frame has only {count:,} {self.layout.noun} for {self._fit[0] - 1:,} "
                    "terms, which fit it partly by chance. So this plan for more is too hopeful. "
                    "Use fewer columns, or a larger frame."
                )

    def _shuffled(self, rows: Indices, rng: np.random.Generator) -> Floats:
        """Outcomes that are new but for their linear fit. Matching would pair exact copies."""
        terms, known = DesignState(self.fitted).covariates.dense(), np.flatnonzero(self.known)
        slopes, _, rank, _ = np.linalg.lstsq(terms[known], self.values[known], rcond=None)
        fit = terms @ slopes
        if self.is_event:
            return (rng.random(len(rows)) < fit[rows]).astype(np.float64)
        residuals = (self.values - fit)[known] * np.sqrt(
            len(known) / max(len(known) - int(rank), 1)
        )
        return np.asarray(fit[rows] + rng.choice(residuals, len(rows)))


def _rates(events: Floats, clusters: Groups) -> Floats:
    """By row, its cluster's share of events, drawn towards that of all as far as it is chance."""
    size, mean = np.bincount(clusters.codes), events.mean()
    rates, noise = clusters.sum(events) / size, mean * (1 - mean) / size
    between = max(np.average(np.square(rates - mean) - noise, weights=size), 0.0)
    return np.asarray(mean + (rates - mean) * between / np.maximum(between + noise, 1e-300))[
        clusters.codes
    ]


def _read_analysis(given: object, frame: pd.DataFrame) -> TreatmentEffect:
    """A copy that names its columns. Those that it gives as values are added to ``frame``."""
    if not isinstance(given, TreatmentEffect | None):
        raise TypeError(
            f"analysis must be a TreatmentEffect, such as TreatmentEffect('regression'), and not "
            f"{given!r:.80}."
        )
    analysis: TreatmentEffect = TreatmentEffect() if given is None else clone(given)
    analysis._check_arguments()
    values = {name: getattr(analysis, name) for name in _NOT_PLANNED}
    if others := [
        name for name, value in values.items() if value is not None and value is not False
    ]:
        raise ValueError(
            f"A plan is for the effect on a mean of all the rows, so leave {listed(others)} out of "
            "the analysis. For a subgroup, pass its rows as X. For compliers, multiply the effect "
            "by their share, and for several tests, divide alpha by their number."
        )
    if analysis.denominator is not None:
        analysis.denominator = name_role(frame, analysis.denominator, "denominator")
    if analysis.covariates is not None and not is_auto(analysis.covariates):
        analysis.covariates = list(name_roles(frame, analysis.covariates, "covariates"))
    return analysis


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
