"""Improve an assignment to equal arms by swapping units."""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, Indices, Seeds, lean_kernel, wide
from ..random import below, branch

_SWAPS = -4  # the random stream


class Swaps(NamedTuple):
    """The imbalance is the sum over the arms of the squared distance of their sums of rows."""

    rows: Floats  # whitened and centred
    block: Codes
    units: Codes  # by block
    starts: Indices
    n_arms: int
    target: float  # the imbalance at which to stop
    n_tries: int


@lean_kernel
def _swap(plan: Swaps, arms: Codes, seeds: Seeds, state: Seeds, sums: Floats) -> None:
    rows = plan.rows
    n_units, width = rows.shape
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_SWAPS))
        arm = arms[draw]
        for k in range(plan.n_arms):
            for j in range(width):
                sums[k, j] = 0.0
        for unit in range(n_units):
            for j in range(width if arm[unit] >= 0 else 0):
                sums[arm[unit], j] += rows[unit, j]
        imbalance = 0.0
        for j in range(width):
            mean = 0.0
            for k in range(plan.n_arms):
                mean += sums[k, j] / plan.n_arms
            for k in range(plan.n_arms):
                imbalance += (sums[k, j] - mean) ** 2
        for _ in range(plan.n_tries):
            if imbalance <= plan.target:
                break
            one = below(state, n_units)
            start = plan.starts[plan.block[one]]
            other = plan.units[start + below(state, plan.starts[plan.block[one] + 1] - start)]
            first, second = arm[one], arm[other]
            if first == second or first < 0 or second < 0:
                continue
            change = 0.0
            for j in range(width):
                step = rows[other, j] - rows[one, j]
                change += step * (step + sums[first, j] - sums[second, j])
            if change < -1e-9:
                imbalance += 2 * change
                arm[one], arm[other] = second, first
                for j in range(width):
                    step = rows[other, j] - rows[one, j]
                    sums[first, j] += step
                    sums[second, j] -= step


def swap(plan: Swaps, arms: Codes, seeds: Seeds) -> None:
    """Try random pairs of assigned units of one block, and swap those that lower the imbalance."""
    _swap(plan, arms, seeds, np.zeros(1, np.uint64), np.empty((plan.n_arms, plan.rows.shape[1])))
