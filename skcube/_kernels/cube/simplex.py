"""The landing's linear programme, by a small revised simplex.

SciPy's ``linprog`` takes milliseconds a call, which is longer than a whole small draw.
"""

import numpy as np

from ..jit import Floats, Indices, inner

# The cost of an artificial variable, where the dearest rounding costs 1.
_PENALTY = 1e4


@inner
def cheapest_mixture(
    roundings: Indices,
    cost: Floats,
    n_roundings: int,
    target: Floats,
    n_bits: int,
    tableau: Floats,
    sums: Floats,
    chosen: Indices,
    chance: float,
) -> int:
    """Draw from the cheapest law on the roundings under which bit i has mean ``target[i]``.

    A rounding is an integer of ``n_bits`` bits, with a cost in [0, 1]. ``chance`` is uniform on
    [0, 1). Returns the rounding, or -1 if no law was found. ``tableau`` (``n_bits + 2`` by
    ``n_bits + 3``), ``sums`` (512) and ``chosen`` (``n_bits + 1``) are scratch.
    """
    # The tableau holds the inverse of the basis, then a column of the basic probabilities, then
    # the entering column. Its last row holds the prices.
    size = n_bits + 1
    weight, entering = size, size + 1
    for i in range(size):
        for j in range(size):
            tableau[i, j] = 1.0 if i == j else 0.0
        tableau[i, weight] = target[i] if i < n_bits else 1.0
        tableau[size, i] = _PENALTY
        chosen[i] = -1
    low = n_bits // 2
    for _ in range(100 * size):
        # The price of a rounding is looked up in two tables, one for each half of its bits.
        sums[0], sums[256] = tableau[size, n_bits], 0.0
        for bit in range(n_bits):
            table, span = (0, 1 << bit) if bit < low else (256, 1 << (bit - low))
            for k in range(span):
                sums[table + span + k] = sums[table + k] + tableau[size, bit]
        best, gain = -1, 1e-9
        for k in range(n_roundings):
            bits = roundings[k]
            saving = sums[bits & ((1 << low) - 1)] + sums[256 + (bits >> low)] - cost[k]
            # The margin lets the first of equal roundings win, whatever the rounding error.
            if saving > gain + 1e-10:
                best, gain = roundings[k], saving
        if best < 0:
            break
        leaving, ratio = -1, np.inf
        for i in range(size):
            coordinate = tableau[i, n_bits]
            for bit in range(n_bits):
                coordinate += tableau[i, bit] * ((best >> bit) & 1)
            tableau[i, entering] = coordinate
            if coordinate > 1e-7 and tableau[i, weight] < (ratio - 1e-13) * coordinate:
                leaving, ratio = i, tableau[i, weight] / coordinate
        if leaving < 0:
            break
        tableau[size, entering] = gain
        for j in range(size + 1):
            tableau[leaving, j] /= tableau[leaving, entering]
        for i in range(size + 1):
            if i != leaving:
                factor = tableau[i, entering]
                for j in range(size + 1):
                    tableau[i, j] -= factor * tableau[leaving, j]
        chosen[leaving] = best

    # The probabilities rest on this law, so it is checked against the targets themselves.
    for bit in range(size):
        mean = 0.0
        for i in range(size):
            if chosen[i] >= 0 and (bit == n_bits or (chosen[i] >> bit) & 1):
                mean += max(tableau[i, weight], 0.0)
        if not abs(mean - (target[bit] if bit < n_bits else 1.0)) < 1e-8:
            return -1
    drawn = -1
    for i in range(size):
        if chosen[i] >= 0 and tableau[i, weight] > 0.0 and chance >= 0.0:
            drawn = chosen[i]
            chance -= tableau[i, weight]
    return drawn
