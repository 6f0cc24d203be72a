"""Samplers and assigners alike, as a source of counts: draws by arms by rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._core import DesignState, Draws, RandomDesign
from .._kernels import Flags, Floats
from .._utils import Progress, RandomState
from ..assignment import BaseAssigner
from ..estimation import simulate


def check_design(design: object, argument: str) -> None:
    """Refuse anything but a sampler or an assigner that draws for a whole frame."""
    if not isinstance(design, RandomDesign) or DesignState(design).traits.sequential:
        raise TypeError(
            f"{argument} must be a sampler or an assigner that takes all rows at once, such as "
            f"CubeSampler(50), not {design!r:.80}."
        )


def probabilities(design: RandomDesign) -> Floats:
    """Arms by rows. A sample is one arm."""
    if isinstance(design, BaseAssigner):
        return np.asarray(design.assignment_prob_.to_numpy().T)
    return np.asarray(design.inclusion_prob_.to_numpy()[None])


def counts(
    design: RandomDesign, n_draws: int, random_state: RandomState, progress: Progress
) -> Iterator[Draws | Flags]:
    """Batches of draws by arms by rows."""
    n_arms, n_rows = probabilities(design).shape
    at_once = int(np.clip(2**21 // max(n_arms * n_rows, 1), 1, 1000))
    for batch in simulate(design, n_draws, random_state, progress, at_once):
        draws = batch[:, None]
        yield draws == np.arange(n_arms)[:, None] if isinstance(design, BaseAssigner) else draws
