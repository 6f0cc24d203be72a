"""Random numbers inside kernels: SplitMix64 (Steele, Lea and Flood, 2014).

A stream is one 64-bit word, so every draw and every part of a frame can have its own at no cost.
That is what makes results independent of the number of threads. NumPy's generators take longer to
create than a small draw takes to run.
"""

import numpy as np

from .jit import Codes, Seeds, inner

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inner
def mix(word: np.uint64) -> np.uint64:
    """Scramble a word, one to one."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inner
def branch(seed: np.uint64, label: int) -> np.uint64:
    """The seed of a stream of its own for each label."""
    return mix(mix(seed) + np.uint64(label + 1) * GOLDEN)


@inner
def uniform(state: Seeds) -> float:
    """The next number in [0, 1) of the stream held in ``state[0]``."""
    state[0] += GOLDEN
    return float(np.int64(mix(state[0]) >> np.uint64(11))) * 2.0**-53


@inner
def below(state: Seeds, bound: int) -> int:
    """A random integer from 0 to ``bound - 1``."""
    return int(uniform(state) * bound)


@inner
def shuffle(state: Seeds, items: Codes, start: int, stop: int) -> None:
    """Put ``items[start:stop]`` in random order."""
    for last in range(stop - 1, start, -1):
        other = start + below(state, last - start + 1)
        items[last], items[other] = items[other], items[last]
