"""From a random state to the seeds of single draws."""

import secrets
from typing import TypeAlias

import numpy as np

from .._kernels import Seeds
from .types import Integer

RandomState: TypeAlias = Integer | np.random.Generator | np.random.RandomState | None


def resolve_seed(random_state: RandomState) -> int:
    """The int that stands for a random state, and that a design record can hold."""
    # 53 bits, so that any reader of JSON keeps the seed exactly.
    if random_state is None:
        return secrets.randbits(53)
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**53))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**53, dtype=np.int64))
    if isinstance(random_state, bool) or not isinstance(random_state, int | np.integer):
        raise TypeError(
            "random_state must be an int, a NumPy Generator or RandomState, or None, "
            f"not {random_state!r}."
        )
    if random_state < 0:
        raise ValueError(f"random_state must not be negative; it is {random_state}.")
    return int(random_state)


def draw_seeds(seed: int, n_draws: int) -> Seeds:
    """One seed a draw. The first ones do not depend on how many are asked for."""
    return np.asarray(np.random.SeedSequence(seed).generate_state(n_draws, np.uint64), np.uint64)
