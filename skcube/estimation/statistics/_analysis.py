"""From a statistic and a sample to an ``Inference``: the same steps for every statistic."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from threading import Lock
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._records import Scores, Survey
from ..._utils import warn
from .._covariance import Covariance
from .._nonresponse import check_answers
from .._subpopulations import one_after_another
from ..chain import Chain
from ..inference import (
    Inference,
    RandomUnits,
    Support,
    UnitErrors,
    UnitForm,
    joined,
    warn_of_no_events,
)
from ..variance import BaseVariance
from ._statistic import Analysis, Linearized, Statistic

# A domain's true size is taken to lie within this many standard errors of its estimate.
_MOST_ERRORS = 10.0
# A bounded amount gets a warning if fewer clusters than this are off its bound.
_FEW_CLUSTERS = 8


class _Shared(NamedTuple):
    """What the statistics of one analysis have in common."""

    chain: Chain
    method: BaseVariance
    df: float
    is_symmetric: bool
    unit_form: Callable[[], UnitForm | None]
    n_statistics: int


def analyse(
    statistics: Sequence[Statistic], survey: Survey, method: BaseVariance, is_symmetric: bool
) -> Analysis:
    """Estimate some statistics as one, with the errors that ``method`` gives."""
    parts, covariance = analyse_each(statistics, survey, method, is_symmetric)
    if len(parts) == 1:
        return parts[0]
    if parts[0].mapping is not None:
        mapping = sparse.block_diag([part.mapping for part in parts], format="csr")
        covariance = covariance.combined(sparse.csr_array(mapping))
    inferences, labels, rows, simple, *_ = zip(*parts, strict=True)
    figures = np.concatenate(rows), np.concatenate(simple)
    inference = joined(inferences, covariance)
    return Analysis(inference, one_after_another(labels), *figures, parts[0].units)


def analyse_each(
    statistics: Sequence[Statistic], survey: Survey, method: BaseVariance, is_symmetric: bool
) -> tuple[list[Analysis], Covariance]:
    """Each statistic's analysis, and the covariance of all their own outputs."""
    weight, linear = survey.weight, [statistic.linearize(survey.weight) for statistic in statistics]
    scores, chain = (
        Scores.side_by_side([linearized.scores for linearized in linear]),
        method._chain(survey),
    )
    trace = chain.trace(scores, any(statistic.is_signed for statistic in statistics))
    moves = [_Moves(statistic, weight, chain.hides_clusters) for statistic in statistics]
    covariance, df = method._covariance(
        chain, trace, lambda other: np.concatenate([move.estimate(other) for move in moves])
    )
    covariance = chain.checked(covariance)
    method._check(covariance.variance < 0)
    answered = [_answered(statistic, weight) for statistic in statistics]
    rates = np.concatenate(
        [rate[each.pool] for rate, each in zip(answered, statistics, strict=True)]
    )
    if (rates < 1).any():
        check_answers(survey, [statistic.outcomes for statistic in statistics])
    if (rates < 1).any() and (row_prob := chain.units.row_prob).any():
        # Even a certain row answers by chance, which the finite population correction leaves out.
        unanswered = sparse.diags_array(np.sqrt(1 - rates)).tocsr()
        covariance += Covariance.of_squares(scores.combined(unanswered), row_prob)
    shared = _Shared(chain, method, df, is_symmetric, cache(chain.unit_form), len(statistics))
    parts, start = [], 0
    for moving, linearized, rate in zip(moves, linear, answered, strict=True):
        part, first, count = covariance, trace.first, len(linearized.estimate)
        if len(statistics) > 1:
            picking = sparse.eye_array(len(rates), count, k=-start, format="csr")
            part, first = covariance.take(picking), first.take_outputs(picking)
        parts.append(
            moving.statistic.reported(_analysis(moving, linearized, rate, part, first, shared))
        )
        start += count
    return parts, covariance


def _answered(statistic: Statistic, weight: Floats) -> Floats:
    """By pooled output, the share of its rows that have an answer."""
    rows = statistic.outcomes.pooled
    if rows.present.all():
        return np.ones(len(rows.index))
    return rows.response_rates(np.abs(weight) * statistic.asked)


def _analysis(
    moves: _Moves,
    linearized: Linearized,
    answered: Floats,
    covariance: Covariance,
    first: Scores,
    shared: _Shared,
) -> Analysis:
    """One statistic's, given its covariance and its scores as the ``first`` draw sees them."""
    (estimate, own_scores, freedom), (chain, method, df, is_symmetric, *_) = linearized, shared
    statistic, weight, units = moves.statistic, chain.survey.weight, chain.units
    rows, pool, has_gaps = statistic.outcomes.pooled, statistic.pool, answered < 1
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
        _check_clustered_events(statistic, units)
        support = statistic.support(
            weight, estimate, rarity(units.row_prob[:, None] * answered[rows.output])
        )
        if (counted := statistic.counted()) is not None:
            support = support.as_shares(estimate, _ends_of_counts(*counted, pool, chain, method))
        errors = UnitErrors(own_df, design_df, design_df, (ceiling, ceiling), presence)
        if np.isnan(support.step).any() or shared.n_statistics > 1:
            shape = shared.unit_form(), units.sum(first), statistic.leverage(weight, units)
            errors = UnitErrors(
                own_df, design_df, design_df, errors.ceilings, presence, *shape, pool
            )
    inference = Inference(estimate, covariance.variance, covariance, errors, support, is_symmetric)
    if not is_symmetric:
        inference = with_what_is_known(
            inference, statistic, units, presence.n_random > 0, own_scores
        )
    among = statistic.among
    masses = among.present, among.present * weight[:, None]
    size, mass = (np.resize(among.sum(each), len(rows.index))[pool] for each in masses)
    entries = Scores.of(own_scores.entries) if own_scores.entries.nnz else own_scores
    simple = simple_variance(chain, size, mass, entries)
    return Analysis(inference, statistic.index, count, simple, units)


def _check_clustered_events(statistic: Statistic, units: RandomUnits) -> None:
    """An unseen event is one row, which is too little if amounts go wrong by whole clusters."""
    rows = statistic.outcomes
    if statistic.bounds is None or units.unit is None or rows.codes is not None:
        return
    inside = [rows.present & (rows.values != end) for end in statistic.bounds]
    counts = [
        (units.sum(rows.to_sparse(flags)) != 0).sum(axis=0) for flags in (*inside, rows.present)
    ]
    is_few = (np.minimum(counts[0], counts[1]) < np.minimum(_FEW_CLUSTERS, counts[2] / 2))[
        statistic.pool
    ]
    if is_few.any():
        warn(
            f"{listed(statistic.index[is_few])} is at its bound in all but a few clusters. Its "
            "limit allows for unseen rows, and often fails if whole clusters differ. For one that "
            "holds then, draw from a frame with one row for each cluster, and record its total "
            "there."
        )


def _ends_of_counts(
    ones: Statistic, levels: Floats, pool: Indices, chain: Chain, method: BaseVariance
) -> Floats:
    """The least and the greatest sum of two ``levels``, over as many rows as there may be.

    Where the design fixes that number, a count's limits are its share's times the number.
    """
    size, scores, _ = ones.linearize(chain.survey.weight)
    scores = replace(scores, are_counts=True)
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
    is_kept &= bool(np.all(statistic.outcomes.asked))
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

    def __init__(self, statistic: Statistic, weight: Floats, is_wanted: bool) -> None:
        self.statistic, self.weight, self.lock = statistic, weight, Lock()
        self.rows = rows = statistic.outcomes.pooled
        self.is_wanted = is_wanted and (rows.n_domains > 1 or not rows.present.all())
        self.whole, self.together = np.zeros((2, len(rows.index)))

    def _sum(self, values: Floats) -> Floats:
        return self.rows.sum(values[:, None] * self.rows.present)

    def estimate(self, weight: Floats) -> Floats:
        """The statistic as a variance calls it."""
        if self.is_wanted:
            change = weight - self.weight
            whole, together = self._sum(np.square(change)), self._sum(change * self.weight)
            with self.lock:
                self.whole += whole
                self.together += np.square(together)
        return self.statistic.estimate(weight)

    def are_one_unit(self) -> Flags:
        """Of K like clusters, 1 / K of the movement is that of all the rows together."""
        if not self.is_wanted:
            return self.whole > 0
        return np.asarray(self.together > 0.95 * self.whole * self._sum(np.square(self.weight)))
