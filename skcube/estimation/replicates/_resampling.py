"""The noise that a bootstrap puts along a sum of squares. It has the variance 1.

For picks, a unit is picked m times, μ on average, and its noise is (m − μ) / √μ. The number of
picks is fixed in each stratum, and the picks are balanced on the form's own terms. Without terms,
and with equal probabilities, this is the bootstrap of Rao and Wu (1988). For counts, m is Poisson.
Either way μ is as large as it can be while an unpicked unit keeps a weight.
"""

from collections.abc import Callable

import numpy as np

from ..._frame import renumbered
from ..._kernels import Codes, Floats, Indices, Seeds
from ..._kernels.cube import replacement
from ..._utils import draw_seeds
from .._covariance import Root, Squares
from ..fits import StratifiedRegression

# From seeds to a matrix of replicates by a root's rows.
Replicator = Callable[[Seeds], Floats]

# It bounds a balanced resample's flight, whose copies are merged into so many cells a pick.
_CELLS_A_PICK = 6
# Fewer picks than the most that would do, so that rescaling the flight leaves no weight negative.
_MARGIN = 0.75
# With fewer picks for each term, a flight would decide few of them.
_PICKS_A_TERM = 4


def row_variances(number: float, squares: Squares) -> tuple[Floats, Floats]:
    """For the units that vary: the variance of their rows' factors, and how many rows they have."""
    entries, used = abs(squares.scores.entries), squares.factor > 0
    size, count = np.zeros(len(used)), np.diff(entries.indptr)
    size[count > 0] = np.maximum.reduceat(entries.data, entries.indptr[:-1][count > 0])
    if squares.law == "picks" and squares.fit is not None:
        largest = np.zeros(squares.fit.stratum.max() + 1)
        np.maximum.at(largest, squares.fit.stratum, size)
        size = largest[squares.fit.stratum]
    return (squares.factor * np.square(number * size))[used], count[used]


def noise_of(root: Root, variance: Floats | None, room: float) -> Replicator:
    """For a root whose rows' factors have this ``variance``, and may fall by this ``room``."""
    squares = root.squares
    if squares is None or variance is None or squares.law == "signs" or not variance.all():
        return _signs(root.n_rows)
    if squares.law == "counts" or squares.fit is None:
        mean = np.minimum(room**2 / variance, 1e6)
        return lambda seeds: (_each(seeds, lambda rng: rng.poisson(mean)) - mean) / np.sqrt(mean)
    fit, used = squares.fit, squares.factor > 0
    stratum = renumbered(fit.stratum[used])
    sizes, total = np.bincount(stratum), np.bincount(stratum, variance)
    largest = np.zeros(len(sizes))
    np.maximum.at(largest, stratum, variance)
    most = total * np.square(room / largest) * (_MARGIN if fit.rank else 1.0)
    picks = np.maximum(np.minimum(np.floor(most + 1e-9), sizes - 1), 1.0)
    if picks.sum() < _PICKS_A_TERM * fit.rank or sizes.min() < 2:
        return _signs(root.n_rows)
    scale = np.sqrt(total / picks)[stratum]
    expected = variance / scale**2
    if fit.rank:
        draw = _balanced(fit.basis[used] * scale[:, None], expected, stratum)
    else:
        draw = _multinomial(expected, stratum, picks)
    return lambda seeds: draw(seeds) / np.sqrt(expected)


def _each(seeds: Seeds, draw: Callable[[np.random.Generator], np.ndarray]) -> Floats:
    return np.array([draw(np.random.default_rng(seed)) for seed in seeds], np.float64)


def _signs(count: int) -> Replicator:
    return lambda seeds: 2 * _each(seeds, lambda rng: rng.integers(2, size=count)) - 1


def _multinomial(expected: Floats, stratum: Codes, picks: Floats) -> Replicator:
    order = np.argsort(stratum, kind="stable")
    edges, last = np.cumsum(expected[order]), np.cumsum(np.bincount(stratum)) - 1
    pick_stratum = np.repeat(np.arange(len(picks)), picks.astype(np.intp))
    start, width, last = (
        (np.cumsum(picks) - picks)[pick_stratum],
        picks[pick_stratum],
        last[pick_stratum],
    )

    def draw(seed: np.uint64) -> Indices:
        points = start + width * np.random.default_rng(seed).random(len(pick_stratum))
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
    mean_square = np.square(pilot).sum(axis=1).mean()
    stretch = np.sqrt(expected @ (1 - fit.leverage) / mean_square) if mean_square else 1.0
    return lambda seeds: stretch * draw(seeds)
