"""Tests of several estimates at once. Each gives F, its two degrees of freedom, and the p-value.

``wald_test`` is the approximation of Hotelling's T² by Tipton and Pustejovsky (2015). It takes each
cluster's leverage as that of its mean, which is exact for terms that are constant in a cluster.
With ``interval="t"`` it is the plain Wald test of R's ``regTermTest``, which rejects too often on
few clusters. ``interaction_test`` is Welch's (1951) test of equal effects, and ``RaoScottTest`` has
the second-order correction of Rao and Scott (1984). If whole clusters make up a level, it raises
that level's variance by k / (k - 1) for its k clusters. A file of replicates hides its clusters.
``wald_test`` then finds the same two corrections from how the replicates move the rows, but
``RaoScottTest`` rejects too often if a level lies in only a few.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import Floats, Indices
from ..._records import picking
from ..._utils import check_memory, warn
from ._errors import UnitErrors
from ._inference import Inference
from ._rules import t_quantile

Test = tuple[float, float, float, float]
UNKNOWN: Test = (np.nan,) * 4  # type: ignore[assignment]


class Working(NamedTuple):
    """What the working model of independent rows says of some outputs' covariance."""

    df: float
    corrected: Floats | None = None  # the covariance without its bias, if the units are hidden


def _f_test(statistic: float, df_num: float, df_denom: float) -> Test:
    return statistic, df_num, df_denom, float(special.fdtrc(df_num, df_denom, statistic))


def _inverse_root(matrix: Floats) -> Floats | None:
    """W with W' M W = I, or None if the matrix is singular."""
    spread = np.sqrt(np.diag(matrix))
    values, axes = np.linalg.eigh(matrix / spread / spread[:, None])
    return None if values[0] < 1e-10 else np.asarray(axes / np.sqrt(values) / spread[:, None])


def _unknown() -> Test:
    warn(
        "Some combination of these coefficients has no standard error, as in a level that has no "
        "events or one unit, so there is no test. Merge levels."
    )
    return UNKNOWN


def wald_test(
    inference: Inference, outputs: Indices, working_model: Callable[[Indices], Working]
) -> Test | None:
    """That q outputs are all 0, by Tipton and Pustejovsky's (2015) approximation of Hotelling's T².

    The covariance is corrected for leverage, and taken to have η degrees of freedom, so that
    (η - q + 1) Q / (η q) has the F distribution with q and η - q + 1. ``working_model`` gives η.
    Under ``is_symmetric``, F is Q / q with the table's degrees of freedom. There
    is no test if the units are too few.
    """
    tested, q = inference.contrast(picking(outputs, len(inference.estimate))), len(outputs)
    errors, estimate = tested.errors, tested.estimate
    assert isinstance(errors, UnitErrors)
    if not (tested.std_error > 0).all():
        return _unknown()
    if (root := _inverse_root(tested.covariance.matrix())) is None:
        return None if errors.design_df.min() < q else _unknown()
    if q == 1:
        df = tested.described()["interval_df"].item()
        return float(np.square(estimate @ root).item()), 1, df, tested.pvalue().item()
    if tested.is_symmetric or errors.form is None:
        return _f_test(np.square(estimate @ root).sum() / q, q, errors.ceilings[0])
    working = working_model(outputs)
    design = max(float(errors.design_df.min()), 1.0)
    if working.corrected is not None:
        # Replicates that solve the model again have made up for some of the bias.
        values, axes = np.linalg.eigh(root.T @ working.corrected @ root)
        root = root @ axes / np.sqrt(np.maximum(values, 1.0))
        return _hotelling(estimate @ root, min(working.df, design))
    plain, enlargement = errors.residuals(np.arange(q))
    plain = np.sqrt(errors.form.correction / errors.form.fit.residual_share)[:, None] * plain @ root
    # The covariance grows as the form's does, in the terms that make both the identity.
    units, lengths, axes = np.linalg.svd(plain, full_matrices=False)
    if len(lengths) == q and lengths[-1] > 1e-8 * lengths[0]:
        enlarged = enlargement[:, :1] * units @ axes
        root = root @ np.linalg.inv(np.linalg.cholesky(enlarged.T @ enlarged)).T
    # Strata, balance and replicates leave the design fewer degrees of freedom than it has units.
    n_units = max(float(errors.presence.n_random.max()) if errors.presence else 0.0, design + 1)
    eta = min(1 / (1 / working.df + 1 / design - 1 / (n_units - 1)), design)
    return _hotelling(estimate @ root, eta)


def _hotelling(whitened: Floats, eta: float) -> Test | None:
    """F = (η - q + 1) |z|² / (η q), for q estimates z whose estimated covariance is I."""
    if eta <= (q := len(whitened)) - 1:
        return None
    return _f_test(np.square(whitened).sum() * (eta - q + 1) / eta / q, q, eta - q + 1)


def equality_test(
    inference: Inference, outputs: Indices, are_ratios: bool, overlap: float | None
) -> Floats:
    """For each row of ``outputs``, that those are all equal, by Welch's (1951) test.

    For k estimates θ with the weights w = 1 / v, F = Σ w (θ - θ̄)² / (k - 1) / (1 + 2 (k - 2) λ),
    on k - 1 and 1 / (3 λ) degrees of freedom, where λ = Σ (1 - w / Σ w)² / df / (k² - 1).

    Ratios that can't be negative are compared by their logarithms. ``overlap`` is None if the
    outputs are independent. Otherwise it is in how many of them a cluster lies, or 0 with no
    clusters, and the test allows for their covariances as Hotelling's does.
    """
    estimate, error, df = inference.estimate, inference.std_error, inference.errors.df
    low, high = inference.interval(0.05)
    slope, least = np.ones(len(estimate)), inference.support.ends[0]
    is_logged = are_ratios & np.isfinite(least[outputs]).all(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        some = outputs[np.broadcast_to(is_logged, outputs.shape)]
        estimate = np.array(estimate)
        ratio, lower, upper = np.array([estimate, low, high])[:, some] - least[some]
        # A ratio with no events counts as half an event, where its limit is about four.
        lower, ratio = np.where(ratio > 0, [lower, ratio], [upper / 64, upper / 8])
        slope[some], (estimate[some], low[some], high[some]) = (
            1 / ratio,
            np.log([ratio, lower, upper]),
        )
        # Rare events and long tails have too small a standard error, but an honest interval.
        spread = (high - low) / 2 / t_quantile(df, np.array(0.025))
        spread = np.maximum(error * slope, 0.0 if inference.is_symmetric else spread)
    tests = np.full((len(outputs), 4), np.nan)
    for test, some in zip(tests, outputs, strict=True):
        some = some[np.isfinite(spread[some]) & (spread[some] > 0)]
        if (k := len(some)) < 2:
            continue
        weight = np.square(spread[some].min() / spread[some])
        welch_lambda = (np.square(1 - weight / weight.sum()) / df[some]).sum() / (k**2 - 1)
        factor, left = 1 / (1 + 2 * (k - 2) * welch_lambda), 1 / (3 * welch_lambda)
        scaled = np.stack([estimate[some] - estimate[some].mean(), np.ones(k)]) / spread[some]
        solved = scaled.T
        if overlap is not None:
            check_memory(48.0 * k**2, f"Comparing {k:,} subgroups", "Merge some.")
            picked = picking(some, len(inference.estimate))
            matrix = inference.covariance.combined(picked).products()
            matrix *= np.outer(*[slope[some] / spread[some]] * 2)
            np.fill_diagonal(matrix, 1.0)
            solved = np.linalg.lstsq(matrix, solved, rcond=1e-9)[0]
            # Subgroups that share no cluster pool their degrees of freedom.
            if overlap and (pooled := df[some].sum() / max(overlap, 1.0)) - k + 2 < left:
                left = pooled - k + 2
                factor = min(factor, left / pooled)
        if left >= 1:
            (square, cross), (_, mass) = scaled @ solved
            test[:] = _f_test(max(square - cross**2 / mass, 0.0) * factor / (k - 1), k - 1, left)
    return tests


def rao_scott_test(shares: Floats, covariance: Floats, df: float) -> Test:
    """That a table of shares is independent, by Rao and Scott's (1984) second-order correction."""
    expected = np.outer(shares.sum(axis=1), shares.sum(axis=0))
    # The main effects that are 0 in the empty cells. The interactions are all that they leave.
    rows, columns = map(np.eye, shares.shape)
    main = np.hstack([rows.repeat(len(columns), axis=0), np.tile(columns[:, 1:], (len(rows), 1))])
    share, is_empty = shares.ravel(), shares.ravel() <= 0
    values, vectors = np.linalg.eigh(main[is_empty].T @ main[is_empty])
    main = main @ vectors[:, values < 1e-8]
    inverse = np.divide(1.0, share, out=np.zeros(len(share)), where=~is_empty)
    # The eigenvalues of V (1 / D - X (X'DX)⁻¹ X') weigh the squares that Pearson's statistic sums.
    effects = covariance * inverse
    effects -= covariance @ main @ np.linalg.solve(main.T @ (share[:, None] * main), main.T)
    trace, squares = float(np.trace(effects)), float(np.sum(effects * effects.T))
    if trace < 1e-18 + 1e-12 * (np.diag(covariance) @ inverse):
        return UNKNOWN
    pearson = float((np.square(shares - expected) / expected).sum())
    return _f_test(pearson / trace, trace**2 / squares, trace**2 / squares * df)
