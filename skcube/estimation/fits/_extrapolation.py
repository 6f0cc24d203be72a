"""How far a regression can be followed beyond the sample that it was fitted on.

A sample may miss a total by far more than its own rows vary in that direction: it lacks a dominant
unit, or a level whose rows alone tell an id from the levels' indicators. A slope there is noise, or
it belongs to a curve that flattens, and the miss multiplies it. So it counts only as far as it
stands out from the noise once the ranks of the long-tailed terms have explained what they can.
"""

from collections.abc import Callable

import numpy as np
from scipy import special, stats

from ..._kernels import Floats, Indices
from ..._records import Scores
from ._least_squares import StratifiedRegression

# A slope counts from this many standard errors on.
_SIGNIFICANT = 2.5
# A term whose correlation with its normal scores is below this has a long tail.
_STRAIGHT = 0.97
# At most so many terms get normal scores, since each costs a degree of freedom.
_MOST_NORMAL_SCORES = 3
# The plain prediction gives way as it makes the variance from so many to so many times as large.
_MATTERS = 1.1, 1.3


def normal_scores(terms: Floats, wanted: Indices) -> Floats:
    """Φ⁻¹((rank - ½) / n), units by the first few ``wanted`` terms that have a long tail."""
    values = terms[:, wanted[: 4 * _MOST_NORMAL_SCORES]]
    normal = special.ndtri((stats.rankdata(values, axis=0) - 0.5) / len(terms))
    centred, ranks = values - values.mean(axis=0), normal - normal.mean(axis=0)
    lengths = np.linalg.norm(centred, axis=0) * np.linalg.norm(ranks, axis=0)
    return np.asarray(
        normal[:, (centred * ranks).sum(axis=0) < _STRAIGHT * lengths][:, :_MOST_NORMAL_SCORES]
    )


def shrinkage_factor(slopes: Floats, noise: Floats) -> Floats:
    """max(1 - z² v / b², 0), for slopes b with the variances v, of any one shape."""
    squares = np.square(slopes)
    return np.asarray(
        np.maximum(squares - _SIGNIFICANT**2 * noise, 0) / np.maximum(squares, 1e-300)
    )


def _axes(whitening: Floats, spread: Floats) -> tuple[Floats, Floats]:
    """The rotation of whitened terms that gives each near collinearity an axis of its own.

    First comes each axis's variance inflation factor.
    """
    scaled = spread[:, None] * whitening
    inflation, axes = np.linalg.eigh(scaled.T @ scaled)
    return np.maximum(inflation, 0.0), axes


def supported_gap(fit: StratifiedRegression, gap: Floats) -> Floats:
    """The part of a miss that may be followed whatever the outcome, as by replicate weights.

    Along terms that nearly cancel, that is little more than a sample with no balance would miss.
    """
    along = gap @ fit.whitening
    if along @ along <= 1:
        return gap
    inflation, axes = _axes(fit.whitening, fit.spread)
    along = along @ axes
    near = np.clip(along, -1, 1)
    kept = near + (along - near) / (1 + np.square(inflation / len(fit.weight)))
    return np.asarray(fit.loadings @ (axes @ kept))


def predicted_error(
    fit: StratifiedRegression, read_terms: Callable[[], Floats], scores: Scores, gap: Floats
) -> Floats:
    """By output, the error that a miss of ``gap`` in the sums of the fit's terms predicts."""
    if scores.of_any_outcome:
        return supported_gap(fit, gap) @ fit.slopes(scores)
    along, slopes = gap @ fit.whitening, fit.coordinates(scores)
    plain = np.asarray(along @ slopes)
    # With no balance at all, a sample would miss by about 1 along each axis.
    if along @ along <= 1:
        return plain
    _, axes = _axes(fit.whitening, fit.spread)
    along = along @ axes
    near = np.clip(along, -1, 1)
    if (near == along).all():
        return plain
    terms = read_terms()
    missed = np.abs(gap) / np.where(fit.spread > 0, fit.spread, np.inf)
    rank_terms = normal_scores(terms, np.argsort(-missed)[: np.count_nonzero(missed > 0.5)])
    rest = fit.loadings @ (axes @ (along - near))
    supported = (axes @ near) @ slopes + _beyond(fit, terms, rank_terms, scores, rest)
    noise = fit.sum_of_squares(scores, fit.weight)
    excess = (noise + np.square(plain)) / np.maximum(noise + np.square(supported), 1e-300)
    return np.asarray(plain + np.interp(excess, _MATTERS, (0, 1)) * (supported - plain))


def _beyond(
    fit: StratifiedRegression, terms: Floats, rank_terms: Floats, scores: Scores, gap: Floats
) -> Floats | float:
    """What a ``gap`` predicts through the slopes that stand out beside the ``rank_terms``."""
    n_ranks, wider = rank_terms.shape[1], fit
    if n_ranks:
        wider = StratifiedRegression(np.hstack([rank_terms, terms]), fit.weight, fit.stratum)
    free = len(terms) - wider.members.shape[1] - wider.rank
    if free < 1:
        return 0.0
    is_used = wider.whitening[n_ranks:].any(axis=0)
    whitening = wider.whitening[n_ranks:, is_used]
    inflation, axes = _axes(whitening, fit.spread)
    coordinates = wider.coordinates(scores)
    slopes = axes.T @ coordinates[is_used]
    noise = wider.sum_of_squares(scores, fit.weight) / free
    # Terms that nearly cancel may show a slope, but none moves y by much more than y varies.
    whole = np.maximum(noise * free + np.square(coordinates).sum(axis=0), 1e-300)
    ridge = 1 + inflation[:, None] * (noise / whole)
    return np.asarray(gap @ whitening @ axes @ (shrinkage_factor(slopes, noise) * slopes / ridge))
