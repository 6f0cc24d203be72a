"""Residuals that are corrected for what a model, or a calibration, has fitted to them."""

import numpy as np
from scipy import sparse

from ..._kernels import Flags, Floats
from ..._records import Survey, indicator
from ..._utils import FEW_LEVELS, Regressors, as_array, side_by_side

# A standard error is the textbook's, as agencies publish it, while a model or a calibration for
# nonresponse takes under the first share of the degrees of freedom, or another under the second.
SOME_LEVERAGE, MUCH_LEVERAGE = 0.02, 0.1
# A unit with more leverage than this has no residual to speak of.
FULL_LEVERAGE = 1 - 1e-6
# The residual of a model, or of a response, is enlarged at most as if it had this leverage.
MOST_LEVERAGE = 0.9


def residual_share(leverage: Floats) -> Floats:
    """1 - h, the share of its error's variance that a residual has; infinity if it has none."""
    return np.where(leverage < FULL_LEVERAGE, 1 - leverage, np.inf)


def stand_in_factor(mass: Floats, has_residual: Flags) -> float:
    """What makes the units that have a residual stand in for those that a fit passes through."""
    shown = mass @ has_residual
    return float(mass.sum() / shown) if shown and not has_residual.all() else 1.0


def unit_leverage(survey: Survey, basis: Floats, weight: Floats) -> Floats:
    """|Σ w q|² / Σ w over each unit's rows: how closely a fit follows its mean.

    ``basis`` has the q, rows by terms, and is orthonormal under ``weight``.
    """
    mass, sums = survey.by_unit(weight), survey.by_unit(weight[:, None] * basis)
    return np.asarray(np.einsum("ij,ij->i", sums, sums) / np.where(mass > 0, mass, np.inf))


def _is_coarser(levels: sparse.csr_array, finer: sparse.csr_array) -> bool:
    """Whether both classify all the rows, and each finer level lies within one of the others."""
    if not all(
        matrix.nnz == matrix.shape[0] and (matrix.data == 1).all() for matrix in (levels, finer)
    ):
        return False
    parent = np.zeros(finer.shape[1], levels.indices.dtype)
    parent[finer.indices] = levels.indices
    return bool((parent[finer.indices] == levels.indices).all())


def further_leverage(survey: Survey, terms: Regressors, weight: Floats) -> Floats:
    """By unit, the share that a fit on ``terms`` takes of what the strata and the balance leave.

    The design's variance allows for those itself.
    """
    leverage, mass = np.zeros(survey.n_units), survey.by_unit(weight)
    if not weight.any():
        return leverage
    first, stratum = survey.first, survey.to_rows(survey.units.stratum)
    balanced = first.covariates.dense() if first.is_balanced else np.empty((len(weight), 0))
    strata = indicator(stratum, int(stratum.max()) + 1)
    smaller, larger = sorted([terms.levels, strata], key=lambda matrix: matrix.shape[1])
    if _is_coarser(smaller, larger):
        smaller = smaller[:, :0]
    smaller = as_array(smaller) if smaller.shape[1] <= FEW_LEVELS else smaller
    fits = (
        Regressors(strata, balanced),
        Regressors(larger, side_by_side(smaller, balanced, terms.rest)),
    )
    alone, both = (
        fit.explained(weight, survey.by_unit) / np.where(mass > 0, mass, np.inf) for fit in fits
    )
    np.divide(both - alone, 1 - alone, out=leverage, where=alone < FULL_LEVERAGE)
    return np.clip(leverage, 0.0, 1.0)


def corrected(survey: Survey, residuals: Floats, leverage: Floats, weight: Floats) -> Floats:
    """The rows' residuals, enlarged to the size of the errors, given the units' ``leverage``.

    A unit that the fit passes through gets a residual of the others' size, with alternating signs.
    """
    full, mass = leverage > FULL_LEVERAGE, survey.by_unit(weight)
    residuals = residuals / survey.to_rows(np.sqrt(np.where(full, 1.0, 1 - leverage)))
    others = ~full & (mass > 0)
    if full.any() and others.any():
        means = survey.by_unit(weight * residuals)[others] / mass[others]
        # They start on the side of the others' longer tail, so that -y has the errors of y.
        signs = np.where(full, (-1.0) ** np.cumsum(full), 0.0) * np.copysign(1, -(means**3).sum())
        residuals += survey.to_rows(signs) * np.sqrt(np.mean(np.square(means))) * (weight > 0)
    return np.asarray(residuals)


def phased_in(excess: float) -> float:
    """The share of its correction that a standard error gets, at this multiple of the allowance."""
    return min(max(excess - 1, 0.0), 1.0)
