"""Effects as differences, as ratios, and among those who comply."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._frame import listed
from ..._kernels import Codes, Flags, Floats
from ..._utils import warn
from ..intervals import Fieller, Limits, Logarithmic, Results, ScoreRatio
from ._cells import ArmMeans
from ._comparison import Comparison
from ._terms import Terms

# The symmetric interval for compliers stands unless a limit would move by this much of its length.
_WORTH_IT = 0.025


class Effects(NamedTuple):
    """Estimates that are 0 for no effect, their linear form, and their rules."""

    results: Results
    comparison: Comparison
    limits: list[Limits]


def differences(means: ArmMeans, terms: Terms, is_symmetric: bool) -> Effects:
    """The sums of the margins' means, with their signs."""
    comparison = Comparison(means, terms.weights(terms.sign))
    results = comparison.results(comparison.weights.T @ means.cells.mean, is_symmetric=is_symmetric)
    return Effects(results, comparison, [] if is_symmetric else comparison.limits(results))


def lacking(faulty: Flags, message: str) -> None:
    """Warn of the effects that have no value, or refuse if no other is left."""
    if faulty.all():
        raise ValueError(message)
    warn(message)


def _check_bounded(terms: Terms, faulty: Flags, reason: str) -> None:
    if faulty.any():
        lacking(
            faulty,
            f"The ratio for {listed(terms.index[faulty])} has no bounds, since {reason}. Use "
            "scale='difference', or merge small subgroups.",
        )


def lifts(means: ArmMeans, terms: Terms, is_symmetric: bool, *, keeps_sign: bool) -> Effects:
    """The products of the margins' means, to the power of their signs, less 1.

    With ``keeps_sign`` that is the difference over the control's absolute mean.
    """
    variable = sparse.csc_array(terms.margins).argmax(axis=0).ravel() % means.shape[2]
    mean, (first, last) = terms.margins.T @ means.mean, terms.ends
    # What is left of a mean of zeros is rounding.
    mean[np.abs(mean) <= 1e-13 * np.abs(means.shift[variable])] = 0.0
    is_pair, is_first = last - first == 1, np.isin(np.arange(len(mean)), first)
    is_positive = (means.is_positive[variable[first]] > 0) & (terms.sum(mean < 0) == 0)
    by_zero = terms.sum((mean == 0) & ~(is_first & is_pair[terms.effect])) > 0
    _check_bounded(terms, by_zero, "the control's mean is 0")
    is_signed = ~is_positive & ~is_pair & ~by_zero
    _check_bounded(terms, is_signed, "an interaction's means can be 0 or negative")
    is_void, has_value = mean[first] == 0, ~(by_zero | is_signed)
    own = np.where(mean == 0, 1e-100 * mean[last][terms.effect], mean)
    own[~has_value[terms.effect]] = 1.0
    ratio = np.multiply.reduceat(own**terms.sign, first)
    sign = np.where(keeps_sign & (mean[last] < 0), -1.0, 1.0)
    comparison = Comparison(means, terms.weights(terms.sign * (sign * ratio)[terms.effect] / own))
    estimate = np.where(has_value, sign * (ratio * ~is_void - 1), np.nan)
    results = comparison.results(estimate, is_symmetric=is_symmetric)

    is_known, variable = ~np.isnan(results.std_error), variable[first]
    is_event = (
        is_known & (comparison.of(np.ones(len(means.mean))) == 2) & (means.origin[variable] == 0)
    )
    if (faulty := is_known & is_void & ~is_event).any():
        warn(f"y is 0 throughout {listed(terms.index[faulty])}, so its ratio has no interval.")
        results = results._replace(std_error=np.where(faulty, np.nan, results.std_error))
    varies = ~is_event & (results.std_error > 0)
    below = Comparison(means, terms.weights(np.isin(np.arange(len(mean)), last) / own))
    signed = np.flatnonzero(varies & ~is_positive)
    moments = below.variance[signed], comparison.covariance_with(below)[signed]
    fieller = Fieller(comparison.tail(signed, results), *moments, 0.0)
    is_unbounded = np.isinf(results.bounds(0.05, [fieller])[0])
    _check_bounded(terms, is_unbounded, "the control's mean can be 0")
    events = np.flatnonzero(is_event)
    limits: list[Limits] = [
        ScoreRatio(events, comparison.shares(events, results)[0]),
        Logarithmic(comparison.tail(np.flatnonzero(varies & is_positive), results)),
        fieller,
    ]
    return Effects(results, comparison, [] if is_symmetric else limits)


def on_compliers(
    estimate_means: Callable[[Sequence[Floats]], ArmMeans],
    values: Sequence[Floats],
    received: Floats,
    group: Codes,
    terms: Terms,
    is_symmetric: bool,
) -> tuple[Effects, Floats]:
    """The effect on each outcome over that on the treatment received, and the latter.

    Its error is that of the effect on the outcome less the estimate times what was received.
    """
    taken = [np.where(np.isnan(own), np.nan, received) for own in values]
    uptake, assigned = (
        terms.weights(terms.sign).T @ estimate_means(own).cells.mean for own in (taken, values)
    )
    if (faulty := np.abs(uptake) <= 1e-12 * np.nanmax(np.abs(received))).any():
        lacking(
            faulty,
            f"Nobody complies in {listed(terms.index[faulty])}: as many received the treatment as "
            "in the control, so there is no effect on compliers. Check received=, or leave it out "
            "for the effect of being assigned.",
        )
    compliance, uptake = uptake, np.where(faulty, np.nan, uptake)
    if (uptake < 0).any():
        warn(
            f"Fewer received the treatment in {listed(terms.index[uptake < 0])} than in the "
            "control. received= must be true for those who got the treatment, in every arm, and "
            "not for those who did as they were told."
        )
    estimate, width = assigned / uptake, len(values)
    by_group = np.nan_to_num(estimate).reshape(group.max() + 1, -1)
    rest = [values[k % width] - own[group] * received for k, own in enumerate(by_group.T)]
    means = estimate_means([*rest, *taken])
    entries = sparse.coo_array(terms.weights(terms.sign))

    def moved(variable: np.ndarray) -> sparse.csr_array:
        """The effects' weights on these of the new variables, over the uptake."""
        cell = entries.row // width * means.shape[2] + variable
        weights = entries.data / np.nan_to_num(uptake, nan=1.0)[entries.col], (cell, entries.col)
        return sparse.csr_array(weights, (len(means.mean), len(estimate)))

    comparison = Comparison(means, moved(entries.col % len(rest)))
    below = Comparison(means, moved(len(rest) + entries.col % width))
    results = comparison.results(estimate, is_symmetric=is_symmetric)
    varies = np.flatnonzero(results.std_error > 0)
    scale = sparse.diags_array(np.where(results.std_error > 0, results.std_error, 1.0))
    both = means.covariance.combined(sparse.csr_array(comparison.weights + below.weights @ scale))
    covariance = (both.variance / comparison.variance.clip(1e-300) - 1 - below.variance) / 2
    moments = below.variance[varies], (covariance * results.std_error)[varies]
    fieller = Fieller(comparison.tail(varies, results), *moments, _WORTH_IT)
    if (weak := np.isinf(results.bounds(0.05, [fieller])[0])).any():
        warn(
            f"So few comply in {listed(terms.index[weak])} that it could be none, so the effect on "
            "them could be of any size. Report the effect of being assigned."
        )
    return Effects(results, comparison, [] if is_symmetric else [fieller]), compliance
