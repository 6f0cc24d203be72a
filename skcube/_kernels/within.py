"""Sums of products, and linear maps, that differ by stratum. BLAS would need a call for each."""

import numpy as np

from .jit import Codes, Floats, kernel


@kernel
def grams_by(rows: Floats, weight: Floats, place: Codes, count: int) -> Floats:
    """For each of ``count`` places, its rows' weighted sums of products. The place -1 is none."""
    width = rows.shape[1]
    grams = np.zeros((count, width, width))
    for row in range(rows.shape[0]):
        if place[row] >= 0:
            gram = grams[place[row]]
            for a in range(width):
                value = weight[row] * rows[row, a]
                for b in range(width):
                    gram[a, b] += value * rows[row, b]
    return grams


@kernel
def mapped_by(rows: Floats, place: Codes, first: Floats, matrices: Floats) -> Floats:
    """Its place's ``first`` value, and then each row times its place's matrix. Zeros for none."""
    width = rows.shape[1]
    out = np.zeros((rows.shape[0], width + 1))
    for row in range(rows.shape[0]):
        if place[row] >= 0:
            matrix = matrices[place[row]]
            out[row, 0] = first[place[row]]
            for a in range(width):
                value = rows[row, a]
                for b in range(width):
                    out[row, b + 1] += value * matrix[a, b]
    return out
