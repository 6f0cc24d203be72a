"""What a statistic is: a function of the weights, which knows nothing of the design."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Scores
from ..inference import Bounds, Inference, RandomUnits, Range, Support


class Analysis(NamedTuple):
    inference: Inference
    labels: pd.Index
    rows: Floats  # by output
    simple: Floats  # its variance in a simple random sample of as many
    units: RandomUnits
    mapping: sparse.csr_array | None = None  # a statistic's own outputs by these, if they differ

    def combined(self, weights: sparse.csr_array, labels: pd.Index) -> Analysis:
        """Linear combinations of outputs that share no row."""
        rows, simple = (weights != 0).T @ self.rows, weights.multiply(weights).T @ self.simple
        return Analysis(self.inference.contrast(weights), labels, rows, simple, self.units)

    def further(self) -> dict[str, NDArray[Any]]:
        """The columns that ``detail=True`` adds."""
        estimate, error, simple = self.inference.estimate, self.inference.std_error, self.simple
        with np.errstate(invalid="ignore", divide="ignore"):
            cv = np.where(estimate != 0, error / np.abs(estimate), np.nan)
            deff = np.where(simple > np.square(1e-14 * estimate), np.square(error) / simple, np.nan)
        return {"n": np.rint(self.rows).astype(np.int64), "cv": cv, "deff": deff}


class Linearized(NamedTuple):
    """Each output's estimate, and the scores whose column sums vary as it does."""

    estimate: Floats
    scores: Scores
    freedom: Floats | float = np.inf  # the degrees of freedom that a model leaves


class Statistic:
    """A new statistic writes ``linearize``. The other methods make its intervals better."""

    # Whether it compares a domain's units, so that one gives no standard error.
    needs_two_units = True
    # Whether it has an estimate for a domain with no rows.
    has_a_model = False
    # Whether an output may rise with the outcomes of some rows, and fall with those of others.
    is_signed = False

    def __init__(self, outcomes: Outcomes, bounds: Bounds | None = None) -> None:
        self.outcomes, self.bounds = outcomes, bounds

    @property
    def index(self) -> pd.Index:
        """The labels of the outputs."""
        return self.outcomes.index

    @property
    def pool(self) -> Indices:
        """For each output, the one of ``outcomes.pooled`` that has its rows."""
        return self.outcomes.pool

    @property
    def asked(self) -> Flags | bool:
        """The rows that should have had an answer."""
        return self.outcomes.asked

    @property
    def among(self) -> Outcomes:
        """The rows of which each output is a mean or a part: by default, those of its domain."""
        return self.outcomes.pooled

    def linearize(self, weight: Floats) -> Linearized:
        """The estimates, and rows by outputs: the linearized values times the weights."""
        raise NotImplementedError

    def estimate(self, weight: Floats) -> Floats:
        """The estimates alone, from weights that may be 0. They are NaN if they have no value."""
        return self.linearize(weight).estimate

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        """What the outputs can be. ``rarity`` is as for ``Support.of``."""
        return Support.of_any_number(len(estimate))

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array | None:
        """Random units by pooled outputs: how closely the estimate follows the unit."""
        return None

    def counted(self) -> tuple[Statistic, Floats] | None:
        """If some outputs sum two values: the same statistic of ones, and by output those two."""
        return None

    def reported(self, analysis: Analysis) -> Analysis:
        """What the user sees, given the analysis of the outputs."""
        return analysis

    def is_flat(self) -> Flags:
        """The outputs whose rows all have one value."""
        return has_one_value(self.outcomes, self.outcomes.values)

    @cached_property
    def range(self) -> Range:
        return Range.of(self.outcomes, self.bounds, None)


def per_size(statistic: Statistic, size: Floats | None) -> Statistic:
    """The statistic in which each row counts ``size`` times its weight, if sizes are given."""
    return statistic if size is None else cast(Statistic, _PerSize(statistic, size))


class _PerSize:
    """It changes what takes weights. The design's own weights and its variance stay as they are."""

    def __init__(self, statistic: Statistic, size: Floats) -> None:
        self.statistic, self.size = statistic, size

    def __getattr__(self, name: str) -> Any:
        return getattr(self.statistic, name)

    def linearize(self, weight: Floats) -> Linearized:
        return self.statistic.linearize(weight * self.size)

    def estimate(self, weight: Floats) -> Floats:
        return self.statistic.estimate(weight * self.size)

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        return self.statistic.support(weight * self.size, estimate, rarity)

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array | None:
        return self.statistic.leverage(weight * self.size, units)

    def counted(self) -> tuple[Statistic, Floats] | None:
        counts = self.statistic.counted()
        return None if counts is None else (per_size(counts[0], self.size), counts[1])


def has_one_value(outcomes: Outcomes, values: Floats, counted: Flags | None = None) -> Flags:
    """By output, whether the ``counted`` entries are the same but for rounding."""
    pooled = outcomes.pooled
    counted = pooled.present if counted is None else counted
    low, high = np.full(len(pooled.index), np.inf), np.full(len(pooled.index), -np.inf)
    np.minimum.at(low, pooled.output[counted], values[counted])
    np.maximum.at(high, pooled.output[counted], values[counted])
    return np.asarray(np.isclose(low, high, 1e-12, 0)[outcomes.pool])
