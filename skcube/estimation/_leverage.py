"""Residuals that are corrected for what a model, or a calibration, has fitted to them."""

import numpy as np
from scipy import sparse

from .._frame import renumbered
from .._kernels import Floats
from .._records import Scores, Survey
from ._least_squares import StratifiedRegression

# The textbook's standard errors stand if a model, or a calibration for nonresponse, takes less than
# the first share of the degrees of freedom, or any other calibration less than the second.
SOME_LEVERAGE, MUCH_LEVERAGE = 0.02, 0.1
# A unit with more leverage than this has no residual to speak of.
FULL_LEVERAGE = 1 - 1e-6


def unit_leverage(survey: Survey, basis: Floats, weight: Floats) -> Floats:
    """How closely a fit follows each unit's mean. ``basis`` is orthonormal under ``weight``."""
    mass, sums = survey.by_unit(weight), survey.by_unit(weight[:, None] * basis)
    return np.asarray(np.einsum("ij,ij->i", sums, sums) / np.where(mass > 0, mass, np.inf))


def further_leverage(survey: Survey, terms: Floats, weight: Floats) -> Floats:
    """By unit, the share that a fit on ``terms`` takes of what the strata and the balance leave.

    The design's variance allows for those itself.
    """
    used, leverage = weight > 0, np.zeros(survey.n_units)
    if not used.any():
        return leverage
    balanced = survey.balanced_terms * survey.prob[:, None]
    stratum = survey.to_rows(survey.unit_stratum) * survey.design.fixed_size
    stratum = renumbered(stratum[used])
    fit = StratifiedRegression(np.hstack([balanced, terms])[used], weight[used], stratum)
    is_further = fit.whitening[balanced.shape[1] :].any(axis=0)
    basis, of_strata = np.zeros((len(weight), fit.rank)), np.zeros(len(weight))
    basis[used], of_strata[used] = (
        fit.basis,
        weight[used] / np.bincount(stratum, weight[used])[stratum],
    )
    left = 1 - survey.by_unit(of_strata) - unit_leverage(survey, basis[:, ~is_further], weight)
    further = unit_leverage(survey, basis[:, is_further], weight)
    np.divide(further, left, out=leverage, where=left > 1 - FULL_LEVERAGE)
    return np.minimum(leverage, 1.0)


def corrected(survey: Survey, residuals: Floats, leverage: Floats, weight: Floats) -> Floats:
    """The rows' residuals, enlarged to the size of the errors, given the units' ``leverage``.

    A unit that the fit passes through gets a residual of the others' size, with alternating signs.
    """
    full, mass = leverage > FULL_LEVERAGE, survey.by_unit(weight)
    residuals = residuals / survey.to_rows(np.sqrt(np.where(full, 1.0, 1 - leverage)))
    others = ~full & (mass > 0)
    if full.any() and others.any():
        means = survey.by_unit(weight * residuals)[others] / mass[others]
        signs = np.where(full, (-1.0) ** np.cumsum(full), 0.0)
        residuals += survey.to_rows(signs) * np.sqrt(np.mean(np.square(means))) * (weight > 0)
    return np.asarray(residuals)


def after_calibration(survey: Survey, scores: Scores) -> Scores:
    """What is left to vary of an estimator's scores, if the weights were calibrated."""
    calibration = survey.calibration
    if calibration is None:
        return scores
    scores, weight = calibration.residuals(scores), calibration.start
    least = SOME_LEVERAGE if survey.has_nonresponse else MUCH_LEVERAGE
    if calibration.terms.shape[1] <= least * survey.n_units:
        return scores
    leverage = further_leverage(survey, calibration.terms, weight)
    usable = leverage <= FULL_LEVERAGE
    if (
        leverage.sum() <= max(least * len(leverage), 0 if survey.has_nonresponse else 2)
        or not usable.any()
    ):
        return scores
    # The others stand in for the units that the fit passes through.
    mass = np.square(survey.by_unit(survey.weight))
    factor = mass.sum() / mass[usable].sum() / np.where(usable, 1 - leverage, 1.0)
    return scores.mapped(sparse.diags_array(survey.to_rows(np.sqrt(factor))).tocsr())
