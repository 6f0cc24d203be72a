"""Complete randomization within blocks: round the arms' sizes, then deal the units out."""

from typing import NamedTuple

import numpy as np

from ..cube import WHOLE, Problem, Rounding, plain_route, shortfall, sort_by, stratum_sums, visit
from ..jit import Codes, Floats, Indices, Runner, Seeds, lean_kernel, wide
from ..random import branch, shuffle
from .arms import with_rest

# Random streams, apart from those of the cube's stages.
_DEAL, _RELABEL = -2, -3


class Table(NamedTuple):
    """The expected size of each arm in each block, and the blocks' units."""

    whole: Indices  # blocks by arms, with staying unassigned as a last arm
    fraction: Floats
    units: Codes
    starts: Indices
    n_arms: int


def substream(seeds: Seeds, label: int) -> Seeds:
    """Other seeds, for one of several runs of the cube within a draw."""
    return seeds + np.uint64((label + 1) * 0xD1342543DE82EF95 % 2**64)


def members(block: Codes | None, n_units: int) -> tuple[Codes, Indices]:
    """The units by block, and where each block starts."""
    units = np.arange(n_units, dtype=np.int32)
    if block is None:
        return units, np.array([0, n_units], np.intp)
    return sort_by(units, block, int(block.max()) + 1)


def plan_table(shares: Floats, units: Codes, starts: Indices) -> Table:
    """The table for ``shares``, which is blocks by arms."""
    expected = with_rest(shares) * np.diff(starts)[:, None]
    whole = np.floor(expected + WHOLE)
    fraction = np.where(expected - whole > WHOLE, expected - whole, 0.0)
    return Table(whole.astype(np.intp), fraction, units, starts, shares.shape[1])


def round_table(
    table: Table, seeds: Seeds, run: Runner = map, means: Floats | None = None
) -> Indices:
    """Draws by blocks by arms: sizes that keep each block's, and round each arm's total.

    The roundings are balanced on ``means``, which is blocks by variables.
    """
    sizes = np.tile(table.whole, (len(seeds), 1, 1))
    uneven = np.flatnonzero(table.fraction.any(axis=1))
    if len(uneven):
        fraction = table.fraction[uneven]
        n_blocks, width = fraction.shape
        stratum, arm = np.divmod(np.arange((n_blocks + 1) * width, dtype=np.int32), width)
        prob = np.append(fraction, shortfall(stratum_sums(fraction.ravel(), arm[:-width])))
        rows = np.empty((0, 0)) if means is None or n_blocks == 1 else means[uneven]
        scale = (arm < table.n_arms).astype(np.float64)
        problem = Problem(rows, stratum, arm, scale, stratum, arm, width, n_blocks + 1, width)
        queues, _ = visit(plain_route(len(prob), stratum, n_blocks + 1), seeds)
        rounding = Rounding(problem, prob, queues, seeds, run).fly()
        chosen = rounding.land("auto" if rows.size else "drop")
        sizes[:, uneven] += chosen[:, :-width].reshape(len(seeds), n_blocks, width)
    return sizes


@lean_kernel
def _deal(
    table: Table, sizes: Indices, seeds: Seeds, state: Seeds, deck: Codes, arms: Codes
) -> None:
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_DEAL))
        for block in range(sizes.shape[1]):
            start = stop = table.starts[block]
            for arm in range(sizes.shape[2]):
                for _ in range(sizes[draw, block, arm]):
                    deck[stop] = arm if arm < table.n_arms else -1
                    stop += 1
            shuffle(state, deck, start, stop)
        for k in range(deck.shape[0]):
            arms[draw, table.units[k]] = deck[k]


def deal(table: Table, seeds: Seeds, run: Runner = map) -> Codes:
    """Draws by units: each unit's arm, or -1. Given the sizes, all are equally likely."""
    arms = np.empty((len(seeds), len(table.units)), np.int32)
    sizes = round_table(table, seeds, run)
    _deal(table, sizes, seeds, np.zeros(1, np.uint64), np.empty_like(table.units), arms)
    return arms


@lean_kernel
def _permute(seeds: Seeds, state: Seeds, orders: Codes) -> None:
    for draw in range(seeds.shape[0]):
        state[0] = branch(seeds[draw], wide(_RELABEL))
        shuffle(state, orders[draw], wide(0), orders.shape[1])


def permutations(size: int, seeds: Seeds) -> Codes:
    """One random order of ``range(size)`` a seed."""
    orders = np.tile(np.arange(size, dtype=np.int32), (len(seeds), 1))
    _permute(seeds, np.zeros(1, np.uint64), orders)
    return orders


def relabel(arms: Codes, n_arms: int, seeds: Seeds) -> Codes:
    """Permute each draw's arms at random, which gives an assigned unit the same chance of each."""
    labels = np.column_stack([permutations(n_arms, seeds), np.full(len(seeds), -1, np.int32)])
    return np.take_along_axis(labels, arms, axis=1)
