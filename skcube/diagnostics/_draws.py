"""Samplers and assigners alike, as a source of counts: draws by arms by rows."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core import RandomDesign
from .._kernels import Floats
from .._utils import Progress, RandomState, progress_bar, resolve_seed


def check_design(design: Any, argument: str) -> None:
    if not isinstance(design, RandomDesign) or design._traits.sequential:
        raise TypeError(
            f"{argument} must be a sampler or an assigner that takes all rows at once, such as "
            f"CubeSampler(50), not {design!r:.80}."
        )


def is_assigner(design: Any) -> bool:
    return hasattr(design, "assignment_prob_")


def probabilities(design: Any) -> Floats:
    """Arms by rows. A sample is one arm."""
    if is_assigner(design):
        return np.asarray(design.assignment_prob_.to_numpy().T)
    return np.asarray(design.inclusion_prob_.to_numpy()[None])


def counts(
    design: Any, n_draws: int, random_state: RandomState, progress: Progress
) -> Iterator[Any]:
    """Batches of draws by arms by rows."""
    n_arms, n_rows = probabilities(design).shape
    size = int(np.clip(2**21 // max(n_arms * n_rows, 1), 1, 1000))
    rng = np.random.default_rng(resolve_seed(random_state))
    with progress_bar(n_draws, progress, "draw") as advance:
        for done in range(0, n_draws, size):
            draws = design.draw(min(size, n_draws - done), rng, progress=False)[:, None]
            yield draws == np.arange(n_arms)[:, None] if is_assigner(design) else draws
            advance(len(draws))
