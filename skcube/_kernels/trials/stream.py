"""Assign batch after batch, each making up for the imbalance that the earlier ones left.

Units go to equal *slots*, and an arm owns slots in proportion to its share. Which ones it owns is
drawn apart from everything else. So a unit's probability of each arm is exact, however much the
earlier batches steer it towards a slot.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..cube import NO_CODES, Problem, Rounding, shortfall, whitening_matrix
from ..jit import Codes, Floats, Indices, Seeds
from .arms import block_means, plan_unit_route, visit_cells
from .distances import arm_sums
from .shuffling import permutations, substream

# Making up takes at most this much of a probability, so that no arm is certain beforehand.
_MOST_STEERING = 0.9
# A unit stands out if its leverage is above both of these: a share, and a multiple of the mean.
HIGH_LEVERAGE, TIMES_THE_MEAN = 0.1, 3


class Stream(NamedTuple):
    """What all draws share."""

    terms: Floats  # by unit, the constant first
    units: Codes  # by batch
    starts: Indices
    slots: Indices  # how many each arm has, with staying unassigned as a last arm
    n_arms: int
    # Whether dominant units are left out of what is made up for. Release 0.1.0 kept them in.
    sets_aside: bool = False
    block: Codes | None = None  # by unit; the slots stay level within each


def draw_owners(slots: Indices, seeds: Seeds) -> Codes:
    """Draws by slots: the arm of each. Of the first t slots an arm has its share, rounded.

    An arm's j-th slot must fall where its expected count passes from j - 1 to j, which is a margin.
    """
    n_slots = int(slots.sum())
    if slots.max() == 1:
        return permutations(n_slots, substream(seeds, 0))
    arm = np.repeat(np.arange(len(slots)), slots)
    rank = np.arange(n_slots) - np.repeat(slots.cumsum() - slots, slots)
    start = np.arange(n_slots)[:, None] * slots[arm]
    overlap = np.minimum(start + slots[arm], (rank + 1) * n_slots) - np.maximum(
        start, rank * n_slots
    )
    slot, margin = (codes.astype(np.int32) for codes in np.nonzero(overlap > 0))
    problem = Problem(
        np.empty((0, 0)), stratum=slot, margin=margin, n_strata=n_slots, open_margins=n_slots
    )
    queues = permutations(len(slot), substream(seeds, 0))
    rounding = Rounding(problem, overlap[slot, margin] / n_slots, queues, substream(seeds, 0))
    cells = np.nonzero(rounding.fly().land("drop"))[1].reshape(len(seeds), n_slots)
    return np.asarray(arm[margin[cells]], np.int32)


def _sizes(stream: Stream, counts: Floats, total: int, seeds: Seeds) -> Floats:
    """Draws by slots: how many of a batch go to each, so that the slots stay level."""
    n_slots = counts.shape[1]
    # Unequal arms keep their shares only if the slots fill in their own order.
    turn = permutations(n_slots, seeds) if stream.slots.max() == 1 else np.arange(n_slots)
    rank = (turn - n_slots * (counts > total // n_slots)).argsort(axis=1).argsort(axis=1)
    return np.asarray(total // n_slots + (rank < total % n_slots) - counts)


def _steered(rows: Floats, sizes: Floats, excess: Floats) -> Floats:
    """Draws by units by slots: probabilities whose expected sums of ``rows`` cancel the excess."""
    n_units, width = rows.shape
    open_ = (sizes > 0)[:, :, None]
    excess = open_ * (excess - (excess * open_).sum(1, keepdims=True) / open_.sum(1, keepdims=True))
    gain = np.linalg.solve(rows.T @ rows + 0.05 * n_units * np.eye(width), rows.T)
    fall = np.einsum("dkj,ji->dik", excess, gain)
    share = sizes[:, None, :] / n_units
    strain = (fall / np.maximum(share, 1e-300)).max(axis=(1, 2), keepdims=True)
    return np.asarray(share - fall / np.maximum(strain / _MOST_STEERING, 1.0))


def _round(rows: Floats, prob: Floats, seeds: Seeds) -> Codes:
    n_draws, n_units, n_slots = prob.shape
    unit = np.repeat(np.arange(n_units, dtype=np.int32), n_slots)
    slot = np.tile(np.arange(n_slots, dtype=np.int32), n_units)
    problem = Problem(rows, unit, slot, np.ones(len(unit)), unit, slot, n_slots, n_units, n_slots)
    route = plan_unit_route(
        rows, np.broadcast_to(1 / n_slots, prob.shape[1:]), None, NO_CODES, n_slots
    )
    cells = np.ascontiguousarray(prob).reshape(n_draws, -1)
    chosen = Rounding(problem, cells, visit_cells(route, cells, seeds)[0], seeds).fly().land()
    return np.asarray(chosen.reshape(prob.shape).argmax(axis=2), np.int32)


def _steered_in_blocks(rows: Floats, block: Codes, counts: Floats, excess: Floats) -> Floats:
    """Draws by units by slots: probabilities that keep each block's slots level, and cancel excess.

    ``counts`` is draws by blocks by slots, before this batch, and ``rows`` has the constant first.
    Where a block's new total is no multiple of the slots, it is left to the cube which get one
    more.
    """
    n_slots, sizes = counts.shape[2], np.bincount(block)
    floor, extra = np.divmod(counts[0].sum(axis=1) + sizes, n_slots)
    free = counts <= floor[:, None]
    spare = (extra - (~free).sum(axis=2)) / np.maximum(free.sum(axis=2), 1)
    expected = (floor[:, None] + spare[:, :, None] - counts) * free
    share, means = (expected / sizes[:, None])[:, block], block_means(rows, block)
    excess = excess + np.einsum("dik,ij->dkj", share, rows)
    has_room = (spare[0] > 0) & (spare[0] < 1)
    within, between = rows - means[block], (means * has_room[:, None])[block]
    gram = within.T @ within + between.T @ between + 0.05 * len(rows) * np.eye(rows.shape[1])
    pull = np.linalg.solve(gram, excess.transpose(0, 2, 1))
    falls = []
    for gaps, among in ((within, share > 0), (between, free[:, block])):
        fall = (gaps @ pull) * among
        falls.append(fall - among * (fall.sum(axis=2) / among.sum(axis=2).clip(1))[:, :, None])
    # A block's sizes may move only between their floors and their ceilings.
    room = np.minimum(spare, 1 - spare)[:, block] / sizes[block] * _MOST_STEERING
    strain = np.abs(falls[1]).max(axis=2) / np.maximum(room, 1e-300)
    fall = falls[0] + falls[1] / np.maximum(strain, 1.0)[:, :, None]
    strain = np.zeros((len(sizes), len(counts)))
    np.maximum.at(strain, block, (fall / np.maximum(share, 1e-300)).max(axis=2).T)
    return np.asarray(share - fall / np.maximum(strain.T / _MOST_STEERING, 1.0)[:, block, None])


def _round_in_blocks(rows: Floats, block: Codes, prob: Floats, seeds: Seeds) -> Codes:
    """Each block's slots get the floor or the ceiling of their expected sizes."""
    (n_draws, n_units, n_slots), n_blocks = prob.shape, int(block.max()) + 1
    sums = np.zeros((n_blocks, n_draws, n_slots))
    np.add.at(sums, block, prob.transpose(1, 0, 2))
    # A block's phantoms, one for each slot, form a stratum.
    cells = np.hstack([prob, shortfall(sums).transpose(1, 0, 2)]).reshape(n_draws, -1)
    owner = np.repeat(np.arange(n_units + n_blocks, dtype=np.int32), n_slots)
    slot, of_block = np.resize(np.arange(n_slots, dtype=np.int32), len(owner)), np.arange(n_blocks)
    margin = (np.append(block, of_block)[owner] * n_slots + slot).astype(np.int32)
    most_open = n_slots * min(n_blocks, n_slots * (rows.shape[1] + 1) + 3)
    sizes = n_slots, n_units + n_blocks, most_open
    problem = Problem(rows, owner, slot, (owner < n_units) * 1.0, owner, margin, *sizes)
    level = np.broadcast_to(1 / n_slots, prob.shape[1:])
    phantoms = of_block.repeat(n_slots).astype(np.int32)
    route = plan_unit_route(rows, level, block, phantoms, n_slots)
    chosen = Rounding(problem, cells, visit_cells(route, cells, seeds)[0], seeds).fly().land()
    return np.asarray(chosen[:, : n_units * n_slots].reshape(prob.shape).argmax(axis=2), np.int32)


def _leverage(terms: Floats, gram: Floats) -> tuple[Floats, int]:
    """Each unit's leverage apart from the constant, and the number of independent terms."""
    whitened = terms @ whitening_matrix(gram)[:, 1:]
    return np.square(whitened).sum(axis=1), whitened.shape[1]


def dominant_units(terms: Floats, suspects: Codes, gram: Floats) -> tuple[Codes, Codes]:
    """The units that outweigh the chance imbalance of all ordinary ones, and those that later may.

    Making up for such a unit would sort all later ones. One dominant unit hides the next, so the
    search goes on among the rest.
    """
    dominant = suspects[:0]
    while True:
        leverage, rank = _leverage(terms[suspects], gram)
        high = suspects[leverage > max(HIGH_LEVERAGE, TIMES_THE_MEAN * rank / gram[0, 0])]
        if len(high):
            high = high[_leverage(terms[high], _without(gram, terms[high]))[0] > 1 + 1e-9]
        if not len(high):
            return dominant, np.append(dominant, suspects[leverage > HIGH_LEVERAGE])
        dominant, suspects = np.append(dominant, high), np.setdiff1d(suspects, high)
        gram = _without(gram, terms[high])


def _without(gram: Floats, terms: Floats) -> Floats:
    """The sums of products without these units. A term that only they have becomes 0."""
    rest = gram - terms.T @ terms
    varies = np.diag(rest) > 1e-13 * np.diag(gram)
    return np.asarray(rest * varies * varies[:, None])


def fill_slots(stream: Stream, seeds: Seeds, slots: Codes, first: int = 0) -> Iterator[None]:
    """Fill ``slots``, draws by units, from batch ``first`` on. Yields after each batch."""
    n_slots = int(stream.slots.sum())
    earlier = stream.units[: stream.starts[first]]
    gram = stream.terms[earlier].T @ stream.terms[earlier]
    sums = arm_sums(stream.terms[earlier], slots[:, earlier], n_slots)
    suspects, dominant = earlier, earlier[:0]
    if (block := stream.block) is not None:
        counts, draws = np.zeros((len(seeds), block.max() + 1, n_slots)), np.c_[: len(seeds)]
        np.add.at(counts, (draws, block[earlier], slots[:, earlier]), 1.0)
    for batch in range(first, len(stream.starts) - 1):
        total = int(stream.starts[batch + 1])
        units = stream.units[stream.starts[batch] : total]
        terms, batch_seeds = stream.terms[units], substream(seeds, batch + 1)
        # The scale comes from those enrolled so far: a rerun must not know of later ones.
        gram += terms.T @ terms
        if stream.sets_aside:
            # As others enrol a unit's leverage only falls, unless another is newly set aside.
            known = dominant
            dominant, suspects = dominant_units(stream.terms, np.append(suspects, units), gram)
            if not np.isin(dominant, known).all():
                dominant, suspects = dominant_units(stream.terms, stream.units[:total], gram)
        whitening = whitening_matrix(_without(gram, stream.terms[dominant]))[:, 1:] * np.sqrt(total)
        rows, excess = terms @ whitening, sums @ whitening
        if len(dominant):
            rows[np.isin(units, dominant)] = 0.0
            past = np.setdiff1d(dominant, units)
            excess -= arm_sums(stream.terms[past] @ whitening, slots[:, past], n_slots)
        if block is None:
            mean, sizes = rows.mean(axis=0), _sizes(stream, sums[:, :, 0], total, batch_seeds)
            prob = _steered(rows - mean, sizes, excess + sizes[:, :, None] * mean)
            slots[:, units] = _round(rows - mean, prob, batch_seeds)
        else:
            # The sizes in all are no longer fixed, so they are balanced like any other term.
            present, places = np.unique(block[units], return_inverse=True)
            rows, inner = np.column_stack([np.ones(len(rows)), rows]), places.astype(np.int32)
            excess = np.concatenate([sums[:, :, :1], excess], axis=2)
            prob = _steered_in_blocks(rows, inner, counts[:, present], excess)
            slots[:, units] = _round_in_blocks(rows, inner, prob, batch_seeds)
            np.add.at(counts, (draws, block[units], slots[:, units]), 1.0)
        sums += arm_sums(terms, slots[:, units], n_slots)
        yield


def arms_of_slots(n_arms: int, owners: Codes, slots: Codes) -> Codes:
    """Draws by units: each unit's arm, or -1."""
    return np.take_along_axis(np.where(owners < n_arms, owners, np.int32(-1)), slots, axis=1)
