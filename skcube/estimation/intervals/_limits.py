"""Estimates with standard errors, their limits, and the p-values that agree with those."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import special

from ..._kernels import Floats, Indices

_LEAST_PVALUE = 1e-100


class Limits(Protocol):
    """A rule that gives some of the outputs other limits than the symmetric ones."""

    @property
    def outputs(self) -> Indices:
        """The positions of those outputs."""

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Their limits, given their symmetric ones. Each may have its own ``alpha``."""


class Results(NamedTuple):
    """The figures of every output."""

    estimate: Floats
    std_error: Floats
    df: Floats

    def bounds(self, alpha: float | Floats, limits: Sequence[Limits] = ()) -> tuple[Floats, Floats]:
        """The intervals: Student's, unless one of the rules says otherwise."""
        estimate, error, df = self
        margin = np.where(error == 0, 0.0, error * -special.stdtrit(df, alpha / 2))
        low, high = estimate - margin, estimate + margin
        for rule in limits:
            if not len(own := rule.outputs):
                continue
            level = alpha[own] if isinstance(alpha, np.ndarray) else alpha
            low[own], high[own] = rule.at(level, low[own], high[own])
        unknown = np.isnan(error)
        return np.where(unknown, np.nan, low), np.where(unknown, np.nan, high)

    def pvalues(self, limits: Sequence[Limits] = ()) -> Floats:
        """Two-sided, against 0.

        Where a rule has changed the 95% interval, it is the level at which that rule's reaches 0.
        """
        estimate, error, df = self
        with np.errstate(divide="ignore", invalid="ignore"):
            statistic = np.where((estimate == 0) & (error == 0), 0.0, np.abs(estimate) / error)
        pvalue = 2 * special.stdtr(np.where(error == 0, 1.0, df), -statistic)
        plain, ruled = np.stack(self.bounds(0.05)), np.stack(self.bounds(0.05, limits))
        changed = (plain != ruled).any(axis=0) & ~np.isnan(error)
        if not changed.any():
            return np.asarray(pvalue)
        # The search starts on the side of 0.05 that the usual interval shows.
        holds = (ruled[0] <= 0) & (ruled[1] >= 0)
        least, most = np.log(np.where(holds, [[0.05], [1.0]], [[_LEAST_PVALUE], [0.05]]))
        with np.errstate(all="ignore"):
            for _ in range(32):
                middle = (least + most) / 2
                low, high = self.bounds(np.exp(middle), limits)
                holds = ~((low > 0) | (high < 0))
                least, most = np.where(holds, middle, least), np.where(holds, most, middle)
        return np.asarray(np.where(changed, np.exp(most), pvalue))
