"""Poisson sampling given its size, and Sampford's design, in linear time.

Drawing Poisson samples until one has the right size takes about sqrt(n) tries. Instead, a unit of
probability p is left to a fair coin with probability 2 min(p, 1 - p), and otherwise goes to its
nearer bound. A try is accepted in proportion to the chance that the coins make up the size, and
which coins show heads is then a simple random sample. The coins carry at least half of the
variance, so a few tries are enough at any size.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..jit import Codes, Floats, Seeds, inner
from ..random import below, uniform


@inner
def _log_chance(heads: int, coins: int) -> float:
    ways = math.lgamma(coins + 1.0) - math.lgamma(heads + 1.0) - math.lgamma(coins - heads + 1.0)
    return ways - coins * math.log(2.0)


@inner
def choose(state: Seeds, items: Codes, n_items: int, size: int, chosen: NDArray[np.int8]) -> None:
    """Mark a simple random sample of the first ``n_items`` items, which are reordered."""
    for first in range(size):
        other = first + below(state, n_items - first)
        items[first], items[other] = items[other], items[first]
        chosen[items[first]] = 1


@inner
def draw_given_size(
    state: Seeds,
    prob: Floats,
    size: int,
    sampford: bool,
    coins: Codes,
    chosen: NDArray[np.int8],
) -> None:
    """Set ``chosen`` to a sample of ``size`` units. ``coins`` is room for as many as there are.

    A sample's probability is in proportion to its Poisson probability. Sampford's design multiplies
    that by the sum of 1 - p over the sample. If the probabilities add up to more than ``size``, the
    sample has a phantom too, whose 1 - p is the excess.
    """
    n_units = prob.shape[0]
    if size <= 0 or size >= n_units:
        for k in range(n_units):
            chosen[k] = size > 0
        return
    expected, spread, whole, rest = 0.0, 0.0, -size, 0.0
    for k in range(n_units):
        whole += prob[k] > 0.5
        rest += prob[k] - (prob[k] > 0.5)
        expected += 2.0 * min(prob[k], 1.0 - prob[k])
        spread += prob[k] * (1.0 - prob[k])
    # Even an excess that is only rounding error counts, or hardly any try might be accepted.
    phantom = max(whole + rest, 0.0)
    # By Chernoff's bound, fewer coins than this have a probability below 1e-19.
    fewest = max(int(expected - math.sqrt(88.0 * expected)) - 1, 0)
    log_bound = _log_chance(fewest // 2, fewest)
    while True:
        # Sampford's factor comes from one unit, drawn in proportion to p (1 - p), that must be in.
        forced = -1
        if sampford:
            ahead = uniform(state) * (spread + phantom) - phantom
            while ahead >= 0.0 and forced < n_units - 1:
                forced += 1
                ahead -= prob[forced] * (1.0 - prob[forced])
        n_coins, heads = 0, size
        for k in range(n_units):
            coin = uniform(state) < 2.0 * min(prob[k], 1.0 - prob[k]) and k != forced
            sure = (prob[k] > 0.5 and not coin) or k == forced
            coins[n_coins] = k
            n_coins += coin
            heads -= sure
            chosen[k] = sure
        if 0 <= heads <= n_coins and uniform(state) < math.exp(
            _log_chance(heads, n_coins) - log_bound
        ):
            choose(state, coins, n_coins, heads, chosen)
            return
