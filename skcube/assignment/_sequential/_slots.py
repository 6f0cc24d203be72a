"""The equal parts that a sequential trial's arms are made of."""

import math
from fractions import Fraction

import numpy as np

from ..._frame import Groups, listed
from ..._kernels import Codes, Floats, Indices
from ..._kernels.trials import with_rest
from ..._utils import warn

# The most equal groups that the shares may need. The time grows faster than their number.
MOST_SLOTS = 100


def slots_of(shares: Floats) -> Indices:
    """The shares as a ratio of whole numbers, with the share that stays unassigned."""
    full = with_rest(shares[None])[0]
    fractions = [Fraction(share).limit_denominator(MOST_SLOTS) for share in full]
    n_slots = math.lcm(*(fraction.denominator for fraction in fractions))
    slots = np.rint(full * min(n_slots, MOST_SLOTS))
    if n_slots > MOST_SLOTS or np.abs(slots / n_slots - full).max() > 1e-9:
        raise ValueError(
            "The shares of a sequential trial must be in a ratio of whole numbers whose sum is at "
            f"most {MOST_SLOTS}, but they are {listed(shares)}. For 2:1, pass prob=[2/3, 1/3]."
        )
    return np.asarray(slots, np.intp)


def check_foreseeable(batches: Codes, blocks: Groups | None, slots: Indices) -> None:
    """Warn if batches are too small for chance to decide, once the arms' sizes are kept."""
    closed = batches < batches.max(initial=0)
    cells = batches if blocks is None else batches * np.intp(len(blocks)) + blocks.codes
    sizes = np.unique(cells[closed], return_counts=True)[1]
    is_small = sizes < slots.sum()
    if slots.max() > 1 and blocks is None and is_small.any():
        warn(
            f"With these unequal arms, batches of fewer than {slots.sum()} rows follow a "
            "repeating pattern, so their arms can be foreseen. Let more rows wait, or assign on "
            "arrival with coin=0.75."
        )
    elif sizes @ is_small > max(sizes.sum() / 2, 1) or (blocks is None and is_small.sum() > 3):
        warn(
            f"Many batches have fewer than {slots.sum()} "
            f"rows{' of a block' * (blocks is not None)}. The arms' sizes then decide many rows' "
            "arms, which can be foreseen, and little is left to balance with. Let more rows wait, "
            "or assign on arrival with coin=0.75."
        )
