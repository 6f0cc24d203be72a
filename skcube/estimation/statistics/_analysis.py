"""From a statistic and a sample to an ``Inference``: the same steps for every statistic."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Scores, Survey
from ..._utils import warn
from .._covariance import Covariance
from ..chain import Chain
from ..inference import Inference, RandomUnits, Support, UnitErrors, warn_of_no_events
from ..variance import BaseVariance
from ._statistic import Statistic

# A domain's true size is taken to lie within this many standard errors of its estimate.
_MOST_ERRORS = 10.0


class Analysis(NamedTuple):
    inference: Inference
    rows: Floats  # by output
    simple: Floats  # its variance in a simple random sample of as many
    units: RandomUnits

    def further(self) -> dict[str, NDArray[Any]]:
        """The columns that ``detail=True`` adds."""
        estimate, error, simple = self.inference.estimate, self.inference.std_error, self.simple
        with np.errstate(invalid="ignore", divide="ignore"):
            cv = np.where(estimate != 0, error / np.abs(estimate), np.nan)
            deff = np.where(simple > np.square(1e-14 * estimate), np.square(error) / simple, np.nan)
        return {"n": np.rint(self.rows).astype(np.int64), "cv": cv, "deff": deff}


def analyse(
    statistic: Statistic, survey: Survey, method: BaseVariance, is_symmetric: bool
) -> Analysis:
    """Estimate, with the errors that ``method`` gives."""
    weight, rows, pool = survey.weight, statistic.outcomes.pooled, statistic.pool
    estimate, own, freedom = statistic.linearize(weight)
    chain = method._chain(survey)
    trace, units, moves = (
        chain.trace(own, statistic.is_signed),
        chain.units,
        _Moves(rows, weight, chain.hides_clusters),
    )
    covariance, df = method._covariance(chain, trace, moves.noting(statistic.estimate))
    covariance = chain.checked(covariance)
    method._check(covariance.variance < 0)

    answered = np.ones(len(rows.index))
    if not rows.present.all():
        answered = rows.response_rates(np.abs(weight) * statistic.asked)
    has_gaps = answered < 1
    if has_gaps.any() and units.row_prob.any():
        # Even a certain row answers by chance, which the finite population correction leaves out.
        unanswered = sparse.diags_array(np.sqrt(1 - answered)[pool]).tocsr()
        covariance += Covariance.of_squares(own.combined(unanswered), units.row_prob)
    presence = units.presence(rows, has_gaps)._replace(pool=pool)

    count = rows.counts[pool]
    estimate = _without_unanswered(statistic, estimate, count)
    is_single = (presence.n_certain == 0) & (presence.n_random == 1) | moves.are_one_unit()[pool]
    is_single &= statistic.needs_two_units & (covariance.variance >= 0)
    if is_single.any():
        warn(
            f"Only one unit was drawn for {listed(statistic.index[is_single].unique())}, so there "
            "is no standard error for it."
        )
    if (is_saturated := (freedom == 0) & units.random.any()).any():
        warn("The sample has too few units for the model, so there is no standard error.")
    covariance = covariance.without(is_single | is_saturated | (count == 0))

    # A domain has no more degrees of freedom than it has units that were left to chance.
    most = df + np.maximum(presence.answered[pool] - (df == 0), 0)
    ceiling = float(most.max())
    if is_symmetric:
        own_df = np.minimum(most, np.maximum(presence.n_random - 1, 1))
        errors = UnitErrors(own_df, own_df, own_df, (ceiling, ceiling), presence)
        support = Support.of_any_number(len(estimate))
    else:
        own_df = design_df = np.minimum(np.minimum(most, presence.freedom()), freedom)
        if (among := statistic.among) is not rows:
            design_df = np.minimum(most, units.presence(among, bool(has_gaps.any())).freedom())
        support = statistic.support(
            weight, estimate, rarity(units.row_prob[:, None] * answered[rows.output])
        )
        if (counted := statistic.counted()) is not None:
            support = support.as_shares(estimate, _ends_of_counts(*counted, pool, chain, method))
        errors = UnitErrors(own_df, design_df, design_df, (ceiling, ceiling), presence)
        if np.isnan(support.step).any():
            shape = chain.unit_form(), units.sum(trace.first), statistic.leverage(weight, units)
            errors = UnitErrors(
                own_df, design_df, design_df, errors.ceilings, presence, *shape, pool
            )
    inference = Inference(estimate, covariance.variance, covariance, errors, support, is_symmetric)
    if not is_symmetric:
        inference = with_what_is_known(inference, statistic, units, presence.n_random > 0, own)
    among = statistic.among
    masses = among.present, among.present * weight[:, None]
    size, mass = (np.resize(among.sum(each), len(rows.index))[pool] for each in masses)
    entries = Scores.of(own.entries) if own.entries.nnz else own
    return Analysis(inference, count, simple_variance(chain, size, mass, entries), units)


def _ends_of_counts(
    ones: Statistic, levels: Floats, pool: Indices, chain: Chain, method: BaseVariance
) -> Floats:
    """The least and the greatest sum of two ``levels``, over as many rows as there may be.

    Where the design fixes that number, a count's limits are its share's times the number.
    """
    size, scores, _ = ones.linearize(chain.survey.weight)
    variance = method._covariance(chain, chain.trace(scores), ones.estimate)[0].variance
    doubt = _MOST_ERRORS * np.sqrt(np.abs(variance))
    sums = np.maximum([size - doubt, size + doubt], 0.0)[:, None, pool] * levels
    return np.array([sums[:, 0].min(axis=0), sums[:, 1].max(axis=0)])


def simple_variance(chain: Chain, count: Floats, mass: Floats | float, scores: Scores) -> Floats:
    """Each output's variance in a simple random sample of as many rows as its domain has.

    That is drawn without replacement if the design has a finite population correction.
    """
    weight, left = chain.survey.weight, chain.fraction_left(count, mass)
    inverse = np.divide(1.0, weight, out=np.zeros(len(weight)), where=weight != 0)
    sums, squares = scores.project(np.ones((len(weight), 1)))[0], scores.squares(inverse)
    with np.errstate(invalid="ignore", divide="ignore"):
        spread = squares - sums * (sums / mass)
        return np.asarray(left * spread * (spread > 1e-13 * squares) * (mass / (count - 1)))


def rarity(prob: Floats) -> Floats:
    """What lowers the limit for no events where a share π was drawn: π / -ln(1 - π)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(prob > 0, prob / -np.log1p(-np.minimum(prob, 1.0)), 1.0)


def _without_unanswered(statistic: Statistic, estimate: Floats, count: Floats) -> Floats:
    if not (is_empty := count == 0).any():
        return estimate
    labels = listed(statistic.index[is_empty].unique())
    if statistic.has_a_model:
        warn(
            f"No row was drawn for {labels}, so its estimate is the model's alone, and has no "
            "standard error."
        )
        return estimate
    warn(
        f"No row has an answer for {labels}, so there is no estimate for it. Merge that domain "
        "with another."
    )
    return np.where(is_empty, np.nan, estimate)


def with_what_is_known(
    inference: Inference,
    statistic: Statistic,
    units: RandomUnits,
    is_random: Flags | bool,
    scores: Scores,
) -> Inference:
    """Tell the outputs that the design has fixed from those whose rows only happen to be alike."""
    outcomes, support = statistic.outcomes.pooled, inference.support
    column = statistic.pool % outcomes.values.shape[1]
    kept = [name in units.kept_columns for name in outcomes.sources]
    is_kept = np.resize(kept or False, outcomes.values.shape[1])[column]
    if outcomes.n_domains > 1:
        # A column that the design kept is fixed within domains only if it kept their whole table.
        domains = set(statistic.index.names) - {"variable", "q"}
        is_kept &= domains <= units.kept_columns | units.kept_domains
        is_kept &= inference.error == 0
    support = support._replace(squares=support.squares * ~is_kept)
    is_open = is_random & ~is_kept & (inference.error == 0)
    if is_open.any():
        limits, is_flat = statistic.range, statistic.is_flat()
        if not statistic.has_a_model:
            squares = units.sum(scores).squares(np.ones(len(units.prob)))
            is_flat = is_flat | (len(units.prob) > 0) & (np.sqrt(squares) <= inference.rounding)
        is_flat = is_open & is_flat & ~limits.is_bounded[column]
        support = support._replace(is_flat=is_flat)
        if (is_assumed := is_open & limits.is_assumed[column] & ~is_flat).any():
            is_coded = statistic.outcomes.codes is not None
            labels = statistic.index if is_coded else outcomes.index[statistic.pool]
            warn_of_no_events(labels[is_assumed].get_level_values(-1).unique())
    return replace(inference, support=support)


class _Moves:
    """Whether a domain's rows move as one in a file's replicates, which hide the clusters."""

    def __init__(self, rows: Outcomes, weight: Floats, is_wanted: bool) -> None:
        self.rows, self.weight = rows, weight
        self.is_wanted = is_wanted and (rows.n_domains > 1 or not rows.present.all())
        self.whole, self.together = np.zeros((2, len(rows.index)))

    def _sum(self, values: Floats) -> Floats:
        return self.rows.sum(values[:, None] * self.rows.present)

    def noting(self, estimate: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """The statistic as a variance calls it."""

        def noted(weight: Floats) -> Floats:
            if self.is_wanted:
                change = weight - self.weight
                self.whole += self._sum(np.square(change))
                self.together += np.square(self._sum(change * self.weight))
            return estimate(weight)

        return noted

    def are_one_unit(self) -> Flags:
        """Of K like clusters, 1 / K of the movement is that of all the rows together."""
        if not self.is_wanted:
            return self.whole > 0
        return np.asarray(self.together > 0.95 * self.whole * self._sum(np.square(self.weight)))
