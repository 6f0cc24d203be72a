"""Bootstrap replicates of a sample, as factors for its weights.

Unit k is picked m_k times, μ_k on average, and its weight is multiplied by 1 + s (m_k − μ_k). The
number of picks is fixed in each stratum, and the picks are balanced on the design's own terms. A
total then varies as the weighted residuals of y / π on those terms, with the weights s² μ_k. Those
are set to the weights of ``DevilleTilleVariance``, which correct for the finite population and for
leverage. Without terms, and with equal probabilities, this is the bootstrap of Rao and Wu (1988).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._frame import renumbered
from ..._kernels import Codes, Flags, Floats, Indices, Seeds
from ..._kernels.cube import replacement, second_seeds
from ..._records import Survey, indicator
from ..._utils import draw_seeds, warn
from .._extrapolation import supported_gap
from .._least_squares import StratifiedRegression
from ..variance import DevilleTilleVariance, SecondStage, choose_variance, pool_lonely_strata

# From seeds to a matrix of replicates by units, or by rows.
Replicator = Callable[[Seeds], Floats]

_CELLS_A_PICK = 6
# Fewer picks than the most that would do, so that rescaling the flight leaves no weight negative.
_MARGIN = 0.75


def _multinomial(expected: Floats, stratum: Codes, picks: Floats) -> Replicator:
    order = np.argsort(stratum, kind="stable")
    edges, last = np.cumsum(expected[order]), np.cumsum(np.bincount(stratum)) - 1
    own = np.repeat(np.arange(len(picks)), picks.astype(np.intp))
    start, width, last = (np.cumsum(picks) - picks)[own], picks[own], last[own]

    def draw(seed: np.uint64) -> Indices:
        points = start + width * np.random.default_rng(seed).random(len(own))
        return np.bincount(order[np.minimum(edges.searchsorted(points), last)], None, len(order))

    return lambda seeds: np.array([draw(seed) for seed in seeds]) - expected


def _balanced(terms: Floats, expected: Floats, stratum: Codes) -> Replicator:
    """The flight of the cube on copies of the units. Weights need no landing."""
    fit = StratifiedRegression(terms, expected, stratum)
    rows = np.ascontiguousarray(fit.basis * np.sqrt(expected.sum()))
    plan = replacement.plan_duplication(rows, expected, stratum, _CELLS_A_PICK)

    def draw(seeds: Seeds) -> Floats:
        return replacement.fly(plan, seeds).counts() - expected

    # Coarse cells, and those that the flight leaves undecided, vary a little too little.
    pilot = draw(draw_seeds(0, int(np.clip(20_000 // len(expected), 2, 400))))
    found = np.square(pilot).sum(axis=1).mean()
    stretch = np.sqrt(expected @ (1 - fit.leverage) / found) if found else 1.0
    return lambda seeds: stretch * draw(seeds)


def _resample(fit: StratifiedRegression, stratum: Codes) -> Replicator:
    """Factors that vary as the residuals of the fit do, and keep the sums of its terms."""
    sizes = np.bincount(stratum)
    weight = fit.weight / np.maximum(1 - fit.leverage, fit.weight / 2)
    total, largest = np.bincount(stratum, weight), np.zeros(len(sizes))
    np.maximum.at(largest, stratum, weight)
    # With more picks than this, a unit that is not picked would get a negative weight.
    most = total / largest**2 * (_MARGIN if fit.rank else 1.0)
    picks = np.maximum(np.minimum(np.floor(most + 1e-9), sizes - 1), 1.0)
    scale = np.sqrt(total / picks)[stratum]
    expected = weight / scale**2
    if fit.rank:
        draw = _balanced(fit.basis * scale[:, None], expected, stratum)
    else:
        draw = _multinomial(expected, stratum, picks)
    return lambda seeds: 1 + scale * draw(seeds)


def _shifts(
    survey: Survey, fit: StratifiedRegression, stratum: Codes, n_pooled: Floats, imbalance: Floats
) -> Replicator:
    """Factors for the errors that resampling within strata can't show, each with a random sign.

    They are the landing's, those of the rounded sizes, and that of a stratum with one unit.
    """
    design, sizes = survey.design, np.bincount(stratum)
    share = np.sqrt(design.rounding * n_pooled / n_pooled.sum())
    alone = np.sqrt(np.bincount(stratum, fit.weight) * (sizes == 1))
    others = (sizes > 1) * sizes / sizes[sizes > 1].sum()
    expected = None if survey.is_thinned else survey.expected_units
    excess = 0.0 if expected is None else survey.n_units - expected

    def draw(seeds: Seeds) -> Floats:
        rngs = map(np.random.default_rng, seeds)
        signs = np.array([rng.integers(2, size=len(sizes) + 2) for rng in rngs]) * 2.0 - 1
        moved = signs[:, 2:] * share
        moved -= moved.sum(axis=1, keepdims=True) * n_pooled / n_pooled.sum()
        moved += signs[:, 1:2] * (alone - alone.sum() * others)
        moved += signs[:, :1] * excess * sizes / sizes.sum()
        coordinates = (signs[:, :1] * imbalance - moved @ fit.term_means) @ fit.whitening
        return np.asarray(1 + moved @ fit.averaging + coordinates @ fit.basis.T * fit.weight)

    return draw


def _independent(weight: Floats) -> Replicator:
    """Factors whose variances are ``weight``, for units that were drawn independently."""
    return lambda seeds: np.array(
        [1 - weight + np.random.default_rng(seed).poisson(weight) for seed in seeds]
    )


def _placed(draw: Replicator, random: Flags) -> Replicator:
    """Factors for all units, from those for the ``random`` ones."""

    def place(seeds: Seeds) -> Floats:
        factors = np.ones((len(seeds), len(random)))
        factors[:, random] = draw(seeds)
        return factors

    return place


def _first_stage(survey: Survey) -> tuple[Replicator, float]:
    """Factors by unit, and the degrees of freedom: NaN if the variance can't be estimated."""
    method = choose_variance("auto", survey)
    if not isinstance(method, DevilleTilleVariance):
        method = DevilleTilleVariance()
    dispersion = method._dispersion(survey)
    random = dispersion > 0
    weight = dispersion[random]
    if not survey.design.fixed_size or not len(weight):
        return _placed(_independent(weight), random), max(len(weight) - 1.0, min(len(weight), 1.0))
    if len(weight) == 1:
        warn("Only one unit was drawn at random, so there is no standard error.")
        return _placed(_independent(weight), random), np.nan
    stratum, n_pooled = pool_lonely_strata(survey, random)
    # A second stage undoes the balance of the first, so the replicates don't keep it.
    terms = method._terms(survey)[random, : 0 if survey.has_two_stages else None]
    fit, free = StratifiedRegression(terms, weight, stratum), len(weight) - len(n_pooled)
    if fit.rank >= free:
        warn(
            f"The {len(weight)} units drawn at random are too few for {fit.rank} balancing terms, "
            "so the replicates ignore the balance, which is conservative."
        )
        fit = StratifiedRegression(terms[:, :0], weight, stratum)
    imbalance = np.zeros(len(fit.whitening))
    if fit.rank:
        imbalance = supported_gap(fit, method._imbalance(survey))
    within, between = _resample(fit, stratum), _shifts(survey, fit, stratum, n_pooled, imbalance)

    def both(seeds: Seeds) -> Floats:
        factors, shifts = within(seeds), between(second_seeds(seeds))
        # A sum keeps the balance. A product keeps the weights positive without a margin.
        return factors + shifts - 1 if fit.rank else factors * shifts

    return _placed(both, random), free - fit.rank


def _second_stage(stage: SecondStage) -> Replicator:
    """Factors by row for the draws within the clusters."""
    grouped = (np.bincount(stage.cell)[stage.cell] > 1) & stage.stages.fixed_size
    draws = [_placed(_independent(stage.correction[~grouped]), ~grouped)]
    if grouped.any():
        cell = renumbered(stage.cell[grouped])
        fit = StratifiedRegression(np.empty((len(cell), 0)), stage.correction[grouped], cell)
        draws.append(_placed(_resample(fit, cell), grouped))
    by_unit = _placed(lambda seeds: np.prod([draw(seeds) for draw in draws], 0), stage.random)
    summing: Any = stage.summing
    return by_unit if summing is None else lambda seeds: by_unit(seeds) @ summing


def row_factors(survey: Survey) -> tuple[Replicator, float]:
    """Factors by row for a design that is no mixture, and the degrees of freedom."""
    first, df = _first_stage(survey)
    if survey.clusters is None:
        return first, df
    cluster = survey.clusters.codes
    if not survey.has_two_stages or survey.with_replacement:
        return lambda seeds: first(seeds)[:, cluster], df
    stage = SecondStage(survey)
    second = _second_stage(stage)
    # The first stage's factors miss the share π of the variance within a cluster. Their own mean
    # square, by which they enlarge what is added for it, is 2 - π.
    damping = np.sqrt(survey.unit_prob / (2 - survey.unit_prob))[cluster]

    def both(seeds: Seeds) -> Floats:
        within = second(second_seeds(second_seeds(seeds)))
        return np.asarray(first(seeds)[:, cluster] * (1 + damping * (within - 1)))

    return both, df or stage.df


def thinned_factors(survey: Survey) -> Callable[[Floats, Seeds], Floats]:
    """From the design's factors by row to those that also vary as the absent units make them."""
    thinning, weight = survey.thinning, survey.met_weight
    stratum = survey.to_rows(survey.unit_stratum)
    members = indicator(stratum, stratum.max() + 1)
    # Factors multiply, so the mean square of the earlier ones enlarges what a later one adds.
    earlier = 1 + thinning.kept * survey.unit_correction
    of_units = _independent(np.minimum(thinning.of_units / earlier, 1.0))
    of_rows = _independent(thinning.of_rows / survey.to_rows(earlier + thinning.of_units))

    def thinned(factors: Floats, seeds: Seeds) -> Floats:
        after = factors * survey.to_rows(of_units(seeds).T).T * of_rows(second_seeds(seeds))
        if thinning.by_stratum:
            sums = [(own * weight) @ members for own in (factors, after)]
            after *= (sums[0] / np.where(sums[1] != 0, sums[1], 1.0))[:, stratum]
        return np.asarray(after)

    return thinned
