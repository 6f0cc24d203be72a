"""Tests over many effects: adjusted p-values, and whether the subgroups' effects differ."""

from __future__ import annotations

import numpy as np
from scipy import sparse, special

from ..._kernels import Floats, Indices
from ..._utils import check_memory
from .._covariance import Covariance
from ._scales import Effects

# Holm's method, and Benjamini and Hochberg's, under their names in statsmodels and in R too.
ADJUSTMENTS = ("holm", "bh", "BH", "fdr_bh", "fdr", "benjamini-hochberg")


def adjusted(pvalues: Floats, method: str) -> Floats:
    """P-values for the family of all those that are known."""
    order = np.argsort(pvalues)[: np.count_nonzero(~np.isnan(pvalues))]
    rank, found = np.arange(len(order)), np.full(len(pvalues), np.nan)
    if method == "holm":
        found[order] = np.maximum.accumulate(pvalues[order] * (len(order) - rank))
    else:
        found[order] = np.minimum.accumulate((pvalues[order] * len(order) / (rank + 1))[::-1])[::-1]
    return np.asarray(np.minimum(found, 1.0))


def _matrix(covariance: Covariance, outputs: Indices) -> Floats:
    check_memory(48.0 * len(outputs) ** 2, f"Comparing {len(outputs):,} subgroups", "Merge some.")
    picking = sparse.eye_array(len(covariance.unknown), format="csc")[:, outputs]
    return covariance.combined(sparse.csr_array(picking)).products()


def interaction(effects: Effects, covariance: Covariance, is_lift: bool) -> Floats:
    """For each effect: F, its two degrees of freedom, and the p-value of equal effects.

    This is Welch's (1951) test. If clusters span the subgroups, it allows for the covariances being
    estimated from few of them, as Hotelling's does.
    """
    means, (estimate, error, df) = effects.comparison.means, effects.results
    low, high = effects.results.bounds(0.05, effects.limits)
    slope = np.ones(len(estimate))
    with np.errstate(invalid="ignore", divide="ignore"):
        if is_lift and not (low <= -1).any():
            slope = 1 / (1 + estimate)
            estimate, low, high = np.log1p([estimate, low, high])
        # Rare events and long tails have too small a standard error, but an honest interval.
        spread = np.maximum(error * slope, (high - low) / 2 / -special.stdtrit(df, 0.025))
    outputs = np.arange(len(estimate)).reshape(means.shape[0], -1).T
    found = np.full((len(outputs), 4), np.nan)
    for row, own in zip(found, outputs, strict=True):
        own = own[np.isfinite(spread[own]) & (spread[own] > 0)]
        if (k := len(own)) < 2:
            continue
        weight = np.square(spread[own].min() / spread[own])
        unsteady = (np.square(1 - weight / weight.sum()) / df[own]).sum() / (k**2 - 1)
        factor, left = 1 / (1 + 2 * (k - 2) * unsteady), 1 / (3 * unsteady)
        scaled = np.stack([estimate[own] - estimate[own].mean(), np.ones(k)]) / spread[own]
        solved = scaled.T
        if not means.are_independent:
            matrix = _matrix(covariance, own) * np.outer(*[slope[own] / spread[own]] * 2)
            np.fill_diagonal(matrix, 1.0)
            solved = np.linalg.lstsq(matrix, solved, rcond=1e-9)[0]
            if means.is_clustered:
                # Subgroups that share no cluster pool their degrees of freedom.
                pooled = df[own].sum() / max(means.overlap, 1.0)
                if pooled - k + 2 < left:
                    left = pooled - k + 2
                    factor = min(factor, left / pooled)
        if left >= 1:
            (square, cross), (_, mass) = scaled @ solved
            statistic = max(square - cross**2 / mass, 0.0) * factor / (k - 1)
            row[:] = statistic, k - 1, left, special.fdtrc(k - 1, left, statistic)
    return found
