"""Probabilities whose sums over the levels of several classifications are whole numbers."""

import numpy as np

from .._kernels import Codes, Floats
from ._allocation import bounded_shares

# In the attrs of planned probabilities: the columns whose counts or totals the draw must keep.
PLANNED_FOR = "skcube_planned_for"

# It bounds the time of raking. The counts are rounded from wherever that has come to.
_MOST_SWEEPS = 200


def _whole(sums: Floats, size: Floats, total: float) -> Floats:
    """Whole numbers near ``sums``, from 2 to each level's size, that add up to ``total``."""
    least, one = np.minimum(size, 2.0), np.zeros(len(sums), np.int32)
    shares = bounded_shares(sums, least, size, np.array([total]), one)
    whole = np.floor(shares + 1e-9)
    # The ceiling goes to the levels that would lose the greatest part of their rows without it.
    whole[np.argsort(whole / shares, kind="stable")[: round(total - whole.sum())]] += 1
    return np.asarray(whole)


def rounded_counts(prob: Floats, levels: list[Codes], low: Floats | float) -> Floats:
    """Rake the probabilities up to the next whole count in each level, and to at least 2.

    Where the classifications' counts can't all be whole, those of the one with most levels are.
    """
    levels = sorted(levels, key=np.max)
    sizes = [np.bincount(level).astype(np.float64) for level in levels]
    for level, size in zip(levels, sizes, strict=True):
        wanted = np.clip(np.ceil(np.bincount(level, prob) - 1e-6), np.minimum(size, 2), size)
        prob = bounded_shares(prob, prob, 1.0, wanted, level)
    total = float(wanted.sum())
    counts = [
        _whole(np.asarray(np.bincount(level, prob), np.float64), size, total)
        for level, size in zip(levels[:-1], sizes, strict=False)
    ]
    low = np.where(prob > 1 - 1e-9, 1.0, np.minimum(low, prob))
    raked = prob.copy()
    for _ in range(_MOST_SWEEPS * bool(counts)):
        worst = 0.0
        for level, count in zip(levels, [*counts, wanted], strict=True):
            sums = np.bincount(level, np.clip(raked, low, 1.0))
            raked *= np.clip(count / sums, 0.5, 2.0)[level]
            worst = max(worst, np.abs(count - sums).max())
        if worst < 1e-9:
            break
        raked = np.clip(raked, prob / 4, 4 * prob)
    prob = bounded_shares(raked, low, 1.0, wanted, levels[-1])
    return np.where(prob > 1 - 1e-9, 1.0, prob)
