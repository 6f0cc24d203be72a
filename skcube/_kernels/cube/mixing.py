"""The second stage of a mixture (Talovic, 2025, Algorithm 1), for a whole batch of draws."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..jit import Floats, Seeds
from .problem import Problem


def second_seeds(seeds: Seeds) -> Seeds:
    """For each seed of the first stage, an independent one for the second."""
    # The finalizer of MurmurHash3, which has nothing in common with the kernels' own mixing.
    words = seeds ^ np.uint64(0xA5A5A5A5A5A5A5A5)
    for factor in (0xFF51AFD7ED558CCD, 0xC4CEB9FE1A85EC53):
        words = (words ^ (words >> np.uint64(33))) * np.uint64(factor)
    return np.asarray(words ^ (words >> np.uint64(33)), np.uint64)


def pulled(prob: Floats, drawn: NDArray[np.number[Any]], phi: float) -> Floats:
    """The probabilities, pulled towards each of the first design's draws."""
    root = float(np.sqrt(phi))
    return np.asarray(drawn if root == 1 else prob + root * (drawn - prob), np.float64)


def with_phantoms(problem: Problem, prob: Floats, values: Floats) -> Floats:
    """Draws by cells: ``values`` for the first cells, and phantoms that make up the difference.

    Every stratum and margin then has the sum that it has under ``prob``, so the problem serves all
    the draws. The values must leave each sum between its floor and its ceiling.
    """
    n_draws, n_real = values.shape
    if n_real == len(prob):
        return values
    change = np.zeros((n_draws, len(prob)))
    change[:, :n_real] = values - prob[:n_real]
    unknown = np.arange(len(prob)) >= n_real
    strata = problem.stratum if len(problem.stratum) else np.zeros(len(prob), np.int32)
    # A phantom is known once it is the only unknown one of its stratum or of its margin.
    for codes in (strata, problem.margin, strata):
        if len(codes):
            group = codes.astype(np.intp) + 1
            size = group.max() + 1
            lone = unknown & (np.bincount(group, unknown)[group] == 1) & (group > 0)
            flat = (np.arange(n_draws)[:, None] * size + group).ravel()
            sums = np.bincount(flat, change.ravel(), n_draws * size).reshape(n_draws, size)
            change[:, lone] = -sums[:, group[lone]]
            unknown &= ~lone
    assert not unknown.any()
    return np.hstack([values, np.clip(prob[n_real:] + change[:, n_real:], 0.0, 1.0)])
