"""The Wald and likelihood-ratio tests, on the table, where the covariates' units do no harm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._kernels import Floats
from .table import Fit, Table, beside


class FullFit(NamedTuple):
    coef: Floats  # of the term, in the table's units
    information: Floats
    log_likelihood: float
    extreme: int  # the sign of a one-column term's estimate, if that is infinite


class Inference(NamedTuple):
    coef: float
    low: float
    high: float
    pvalue: float


def _information(table: Table, fit: Fit) -> Floats:
    residual = table.residual_term(fit.variance)
    return residual.T @ (residual * fit.variance[:, None])


def full_fit(table: Table, null_fit: Fit) -> FullFit:
    """The maximum likelihood fit with the term."""
    basis, triangle = np.linalg.qr(table.residual_term(np.ones(len(table.events))))
    fit = table.fit(beside(table.basis, basis))
    coef = np.linalg.solve(triangle, fit.coef[table.basis.n_terms :])
    information = _information(table, fit)
    infinite = information[0, 0] < 1e-9 * min(_information(table, null_fit)[0, 0], 1.0)
    return FullFit(coef, information, fit.log_likelihood, int(np.sign(coef[0]) * infinite))


def solve(rising: Callable[[float], float], start: float, step: float) -> float:
    """The root of a rising function, which is infinite if no change of sign is found."""
    from scipy.optimize import brentq

    sign, accuracy = (1 if rising(start) < 0 else -1), 1e-11 * step
    for _ in range(60):
        stop = start + sign * step
        if sign * rising(stop) >= 0:
            return float(brentq(rising, start, stop, xtol=accuracy, maxiter=500))
        start, step = stop, 2 * step
    return sign * np.inf


def tail_levels(alternative: str, alpha: float) -> tuple[float, float]:
    """The chances that an interval lies above the coefficient, and below it."""
    return {"greater": (alpha, 0.0), "less": (0.0, alpha)}.get(alternative, (alpha / 2, alpha / 2))


def _normal_p_value(score: float, alternative: str) -> float:
    if alternative == "two-sided":
        return float(2 * special.ndtr(-abs(score)))
    return float(special.ndtr(score if alternative == "less" else -score))


def wald_and_likelihood_ratio(
    table: Table, alternative: str, alpha: float
) -> tuple[Inference, Inference]:
    """Both tests, with Wald's interval and the profile likelihood's, in the table's units."""
    null = table.fit(table.basis)
    full = full_fit(table, null)
    deviance = max(2 * (full.log_likelihood - null.log_likelihood), 0.0)
    if len(full.coef) > 1:
        wald = max(full.coef @ full.information @ full.coef, 0.0)
        first, second = special.chdtrc(len(full.coef), [wald, deviance])
        return Inference(np.nan, np.nan, np.nan, first), Inference(np.nan, np.nan, np.nan, second)
    null_information = _information(table, null)[0, 0]
    if null_information < 1e-10 * np.square(table.term).max():
        nothing = Inference(np.nan, -np.inf, np.inf, 1.0)
        return nothing, nothing

    coef = float(full.coef[0])
    error = np.inf if full.extreme else full.information[0, 0] ** -0.5

    def signed_root(value: float) -> float:
        fit = table.fit(table.basis, value * table.term[:, 0])
        side = -full.extreme or np.sign(value - coef)
        return float(side * np.sqrt(max(2 * (full.log_likelihood - fit.log_likelihood), 0.0)))

    def profile_limit(quantile: float) -> float:
        if np.isinf(quantile) or quantile * full.extreme > 0:
            return float(np.sign(quantile) * np.inf)
        start, step = (0.0, null_information**-0.5) if full.extreme else (coef, error)
        return solve(lambda value: signed_root(value) - quantile, start, step)

    above, below = tail_levels(alternative, alpha)
    low, high = float(special.ndtri(above)), float(-special.ndtri(below))
    estimate = full.extreme * np.inf if full.extreme else coef
    wald_p = _normal_p_value(coef / error, alternative)
    ratio_p = _normal_p_value(np.sign(coef) * deviance**0.5, alternative)
    return (
        Inference(estimate, coef + low * error, coef + high * error, wald_p),
        Inference(estimate, profile_limit(low), profile_limit(high), ratio_p),
    )
