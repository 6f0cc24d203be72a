"""The error of a total before drawing, from many draws of a fitted sampler."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._frame import listed, plain, positions, several
from .._kernels import Floats, Indices
from .._utils import Progress, RandomState, progress_bar, resolve_seed, warn


def check_one_period(sampler: Any) -> None:
    """Refuse a sampler whose draws add up several periods, each of which has its own total."""
    if len(getattr(sampler, "periods_", ())) > 1:
        raise ValueError(
            f"This {type(sampler).__name__} draws one sample a period, each with its own variance. "
            "Pass a sampler with the probabilities of one period, or simulate with draw_periods."
        )


def outcome_columns(frame: pd.DataFrame, y: Any) -> list[Hashable]:
    """The columns that ``y`` is: by name, or for values of another name by being equal."""
    found: list[Hashable] = []
    for values in several(frame, y, "y"):
        places = positions(frame, values.name)
        same = [name for name, own in frame.items() if not len(places) and own.equals(values)]
        found += [*frame.columns[places], *same]
    return list(dict.fromkeys(found))


def warn_if_balanced(sampler: Any, y: Any) -> None:
    """Warn if ``balance="auto"`` took ``y``, which then stands for no outcome that is unknown."""
    arguments = sampler.get_params()
    given = [value for key, value in arguments.items() if key.rpartition("__")[2] == "balance"]
    if not any(isinstance(value, str) and value == "auto" for value in given):
        return
    balanced = sampler.design_.balance or ()
    if taken := [name for name in outcome_columns(sampler.frame_, y) if plain(name) in balanced]:
        warn(
            f"The sampler's balance='auto' took {listed(taken)}, so its variance is far below that "
            "of an outcome which is not known before the draw. Name the columns in balance=, or "
            "fit the sampler on the frame without y and pass y as a Series."
        )


class Draws(NamedTuple):
    """A simulation. Each of ``rows`` stands for one unit."""

    sampler: Any
    rows: Indices
    n_draws: int
    random_state: RandomState
    progress: Progress

    def squared_errors(
        self, prob: Floats, scores: Floats, explained: Floats, rare: Floats
    ) -> tuple[Floats, Floats]:
        """Draws by variables: the squared errors of the sums of ``scores`` and of ``explained``.

        In the first, what the entries of ``rare`` add on their own is replaced by its expectation.
        """
        at_once = int(np.clip(2e6 / len(self.sampler.inclusion_prob_), 1, self.n_draws))
        rng, errors = np.random.default_rng(resolve_seed(self.random_state)), []
        few = np.flatnonzero(rare.any(axis=1))
        with progress_bar(self.n_draws, self.progress, "draw") as advance:
            for start in range(0, self.n_draws, at_once):
                size = min(at_once, self.n_draws - start)
                counts = self.sampler.draw(size, rng, progress=False)[:, self.rows]
                gaps = counts - prob
                # A count's mean is its probability, whatever the design.
                alone = gaps[:, few] @ (np.square(rare[few]) * (1 - 2 * prob[few, None]))
                errors.append([np.square(gaps @ scores) - alone, np.square(gaps @ explained)])
                advance(size)
        whole, landing = np.concatenate(errors, axis=1)
        return whole, landing
