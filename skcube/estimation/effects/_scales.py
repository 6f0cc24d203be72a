"""Effects as differences, as ratios, and among those who comply."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._frame import listed
from ..._kernels import Codes, Flags, Floats, Indices
from ..._utils import warn
from ..inference import ROUNDING, Fieller, Inference, Logarithmic, MiettinenNurminen, Support
from ._comparison import Comparison, compare
from ._terms import EffectTerms
from .arms import ArmMeans


class NoEffect(ValueError):
    """These outcomes give no effect, though others might."""


def lacking(faulty: Flags, message: str) -> None:
    """Warn of the effects that have no value, or refuse if no other is left."""
    if faulty.all():
        raise NoEffect(message)
    warn(message)


def _check_bounded(terms: EffectTerms, faulty: Flags, reason: str) -> None:
    if faulty.any():
        lacking(
            faulty,
            f"The ratio for {listed(terms.index[faulty])} has no bounds, since {reason}. Use "
            "scale='difference', or merge small subgroups.",
        )


def _is_unbounded(rule: Fieller, outputs: Flags) -> Flags:
    """Which of these outputs have no 95% limits."""
    some, is_unbounded = np.flatnonzero(outputs), np.zeros(len(outputs), bool)
    is_unbounded[some] = np.isinf(rule.reach(some, np.full(len(some), 0.025), np.ones(len(some))))
    return is_unbounded


def ratios(
    means: ArmMeans, terms: EffectTerms, is_symmetric: bool, support: Support, *, as_lift: bool
) -> Inference:
    """The products of the margins' means, to the power of their signs.

    A lift is that less 1, or the difference over the control's absolute mean.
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
    nonzero = np.where(mean == 0, 1e-100 * mean[last][terms.effect], mean)
    nonzero[~has_value[terms.effect]] = 1.0
    ratio = np.multiply.reduceat(nonzero**terms.sign, first)
    sign, less = np.where(as_lift & (mean[last] < 0), -1.0, 1.0), float(as_lift)
    slopes = terms.weights(terms.sign * (sign * ratio)[terms.effect] / nonzero)
    linear, comparison = compare(means, slopes, is_symmetric, support), Comparison(means, slopes)
    ratio = np.where(np.abs(ratio - 1) <= ROUNDING, 1.0, ratio * ~is_void)
    is_known = has_value & ~np.isnan(linear.error)
    # Two shares of an event, and no more.
    is_event = is_known & (comparison.of(np.ones(len(means.mean))) == 2)
    is_event &= comparison.of((support.step > 0) & (support.ends[0] == 0)) == 2
    if (faulty := is_known & is_void & ~is_event).any():
        warn(f"y is 0 throughout {listed(terms.index[faulty])}, so its ratio has no interval.")
    known = linear.support._replace(
        ends=np.where(is_positive, [[-less], [np.inf]], [[-np.inf], [np.inf]]),
        squares=linear.support.squares * ~is_event,
    )
    inference = replace(
        linear,
        estimate=np.where(has_value, sign * (ratio - less), np.nan),
        variance=np.where(faulty, np.nan, linear.variance * ~is_void),
        support=known,
        parts=None,
    )
    varies = ~is_event & (inference.error > 0)
    below = Comparison(means, terms.weights(np.isin(np.arange(len(mean)), last) / nonzero))
    kott_liu = inference.kott_liu(varies)
    fieller = Fieller(kott_liu, below.variance, comparison.covariance_with(below))
    _check_bounded(
        terms, _is_unbounded(fieller, varies & ~is_positive), "the control's mean can be 0"
    )
    if is_symmetric:
        return inference
    special = (
        (is_event, MiettinenNurminen(linear.shares())),
        (varies & is_positive, Logarithmic(kott_liu, ratio)),
        (varies, fieller),
    )
    return replace(inference, special=special)


@dataclass(frozen=True)
class _AtLeastAssigned:
    """Fieller's limits, but none nearer than those of the effect of being assigned, rescaled.

    So the effect on compliers also allows for few events. ``factor`` is 0 if y has no bounds.
    """

    fieller: Fieller
    assigned: Inference
    factor: Floats
    name = "Fieller"

    @property
    def df(self) -> Floats:
        return self.fieller.df

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        factor, varies = self.factor[outputs], self.fieller.linear.student.std_error[outputs] > 0
        least = np.abs(factor) * self.assigned.reach(
            outputs, tail, np.copysign(side, side * factor)
        )
        return np.asarray(
            np.fmax(least, np.where(varies, self.fieller.reach(outputs, tail, side), 0))
        )


def on_compliers(
    assigned: Inference,
    estimate_means: Callable[[Sequence[Floats]], ArmMeans],
    values: Sequence[Floats],
    received: Floats,
    group: Codes,
    terms: EffectTerms,
) -> tuple[Inference, Floats]:
    """The effect of being ``assigned`` on each outcome over that on the uptake, and the latter.

    Its error is that of the effect on the outcome less the estimate times what was received.
    """
    taken = [np.where(np.isnan(outcome), np.nan, received) for outcome in values]
    uptake = terms.weights(terms.sign).T @ estimate_means(taken).cells.mean
    is_symmetric = assigned.is_symmetric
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
    estimate, width = assigned.estimate / uptake, len(values)
    by_group = np.nan_to_num(estimate).reshape(group.max() + 1, -1)
    rest = [values[k % width] - effect[group] * received for k, effect in enumerate(by_group.T)]
    means = estimate_means([*rest, *taken])
    entries = sparse.coo_array(terms.weights(terms.sign))

    def moved(variable: np.ndarray) -> sparse.csr_array:
        """The effects' weights on these of the new variables, over the uptake."""
        cell = entries.row // width * means.shape[2] + variable
        weights = entries.data / np.nan_to_num(uptake, nan=1.0)[entries.col], (cell, entries.col)
        return sparse.csr_array(weights, (len(means.mean), len(estimate)))

    slopes = moved(entries.col % len(rest))
    below = Comparison(means, moved(len(rest) + entries.col % width))
    inference = replace(compare(means, slopes, is_symmetric), estimate=estimate, parts=None)
    varies, error = inference.error > 0, np.where(inference.error > 0, inference.error, 1.0)
    scaled = below.weights @ sparse.diags_array(error)
    # A variance is not quite quadratic in its scores, so both signs count alike.
    more, less = (means.covariance.combined(sparse.csr_array(slopes + k * scaled)) for k in (1, -1))
    covariance = (more.variance - less.variance) / 4 / error
    fieller = Fieller(inference.kott_liu(varies), below.variance, covariance)
    if (weak := _is_unbounded(fieller, varies)).any():
        warn(
            f"So few comply in {listed(terms.index[weak])} that it could be none, so the effect on "
            "them could be of any size. Report the effect of being assigned."
        )
    if is_symmetric:
        return inference, compliance
    # What was received may explain a part of the error of being assigned.
    with np.errstate(divide="ignore", invalid="ignore"):
        left = np.fmin(inference.error * np.abs(uptake) / assigned.error, 1.0)
    left = np.where(varies, left, 1.0) * assigned.support.room.any(axis=0)
    rule = _AtLeastAssigned(fieller, assigned, left / uptake)
    support = inference.support._replace(is_flat=assigned.support.is_flat)
    return replace(inference, support=support, special=((~faulty, rule),)), compliance
