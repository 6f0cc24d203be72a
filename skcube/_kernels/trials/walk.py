"""The Gram-Schmidt walk (Harshaw, Sävje, Spielman and Zhang, 2024), with fixed sizes.

Each step moves a *pivot* unit by 1, and the other undecided units by the u that minimizes
φ|u|² + (1 − φ)|Σ u z|² and keeps each block's sum. That is a ridge regression on the scatter within
the blocks, which is updated as units leave. Its small system is solved here, at every step,
because Numba's LAPACK calls cost more than the step.
"""

import numpy as np

from ..cube import DECIDED
from ..jit import Codes, Floats, Seeds, inner, kernel, wide
from ..random import below, branch, uniform


@inner
def _solve(scatter: Floats, phi: float, factor: Floats, vector: Floats) -> None:
    """Multiply ``vector`` by (1 − φ) and the inverse of φ I + (1 − φ) scatter, by Cholesky."""
    width = vector.shape[0]
    for i in range(width):
        for j in range(i + 1):
            entry = (1 - phi) * scatter[i, j] + (phi if i == j else 0.0)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = np.sqrt(max(entry, phi)) if i == j else entry / factor[j, j]
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(width - 1, -1, -1):
        for k in range(i + 1, width):
            vector[i] -= factor[k, i] * vector[k]
        vector[i] /= factor[i, i]
    for i in range(width):
        vector[i] *= 1 - phi


@inner
def _count(row: Floats, sign: float, mean: Floats, scatter: Floats) -> None:
    """Add a row to its block, or take it out. The mean's last entry is the block's size."""
    width = row.shape[0]
    before = mean[width]
    mean[width] += sign
    share = sign / mean[width] if mean[width] else 0.0
    for i in range(width):
        for j in range(i + 1):
            scatter[i, j] += share * before * (row[i] - mean[i]) * (row[j] - mean[j])
    for i in range(width):
        mean[i] += share * (row[i] - mean[i])


@kernel
def _walk(rows: Floats, block: Codes, phi: float, value: Floats, state: Seeds) -> None:
    """Move ``value`` until at most one unit of each block is undecided."""
    n_units, width = rows.shape
    n_blocks = 0
    for unit in range(n_units):
        n_blocks = max(n_blocks, block[unit] + 1)
    means, drift = np.zeros((n_blocks, width + 1)), np.zeros(n_blocks)
    scatter, factor, slope = np.zeros((width, width)), np.zeros((width, width)), np.zeros(width)
    alive, move, n_alive = np.zeros(n_units, np.intp), np.zeros(n_units), 0
    for unit in range(n_units):
        if DECIDED < value[unit] < 1 - DECIDED:
            alive[n_alive] = unit
            n_alive += 1
            _count(rows[unit], 1.0, means[block[unit]], scatter)
    while n_alive:
        place = below(state, n_alive)
        pivot, n_alive = alive[place], n_alive - 1
        alive[place] = alive[n_alive]
        block_mean = means[block[pivot]]
        _count(rows[pivot], -1.0, block_mean, scatter)
        while block_mean[width] and DECIDED < value[pivot] < 1 - DECIDED:
            for j in range(width):
                slope[j] = block_mean[j] - rows[pivot, j]
            _solve(scatter, phi, factor, slope)
            for k in range(n_blocks):
                drift[k] = 0.0
            drift[block[pivot]] = 1.0
            for k in range(n_alive):
                unit, rise = alive[k], 0.0
                for j in range(width):
                    rise += (rows[unit, j] - means[block[unit], j]) * slope[j]
                move[k] = rise
                drift[block[unit]] += rise
            up, down = 1 / (1 - value[pivot]), 1 / value[pivot]
            for k in range(n_alive):
                unit = alive[k]
                move[k] -= drift[block[unit]] / means[block[unit], width]
                to_zero, to_one = move[k] / value[unit], move[k] / (1 - value[unit])
                up, down = max(up, max(to_one, -to_zero)), max(down, max(to_zero, -to_one))
            length = 1 / (up if uniform(state) * (up + down) < up else -down)
            value[pivot] += length
            kept = 0
            for k in range(n_alive):
                unit = alive[k]
                value[unit] += length * move[k]
                if DECIDED < value[unit] < 1 - DECIDED:
                    alive[kept] = unit
                    kept += 1
                else:
                    _count(rows[unit], -1.0, means[block[unit]], scatter)
            n_alive = kept


@kernel
def draw_walk(
    rows: Floats, prob: Floats, block: Codes, phi: float, seeds: Seeds, arms: Codes
) -> None:
    """Fill ``arms``, draws by units, with 0 and 1. No row is longer than 1, and ``phi`` > 0."""
    state, value = np.zeros(1, np.uint64), np.zeros(prob.shape[0])
    together = np.zeros(prob.shape[0], np.int32)
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(0))
        for unit in range(prob.shape[0]):
            value[unit] = prob[unit]
        _walk(rows, block, phi, value, state)
        # What the blocks leave walks as one block, which fixes the total too.
        _walk(rows, together, phi, value, state)
        for unit in range(prob.shape[0]):
            arms[draw, unit] = 1e-8 + (1 - 2e-8) * uniform(state) < value[unit]
