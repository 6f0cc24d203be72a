"""The error of a total before drawing, from many draws of a fitted sampler."""

from collections.abc import Hashable, Iterable, Iterator, Mapping

import numpy as np
import pandas as pd

from .._core import Draws, RandomDesign
from .._frame import listed, plain, positions, several
from .._kernels import Floats
from .._utils import Columns, Progress, RandomState, progress_bar, resolve_seed, warn
from ..sampling import BaseSampler
from ._arguments import arguments_named, is_auto

# The arguments in which a number is a column's name, and those in which text is not.
_ROLES = {"balance", "spread", "strata", "cluster", "proportional_to", "inclusion_prob", "prob"}
_ROLES |= {"keep", "prn", "margins", "grid", "match"}
_LABELS = ("n", "arms", "periods")


def check_one_period(sampler: RandomDesign) -> None:
    """Refuse a sampler whose draws add up several periods, each of which has its own total."""
    if len(getattr(sampler, "periods_", ())) > 1:
        raise ValueError(
            f"This {type(sampler).__name__} draws a sample for each period, each with its own "
            "variance. Pass a sampler with the probabilities of one period, or simulate with "
            "draw_periods."
        )


def outcome_columns(frame: pd.DataFrame, y: Columns) -> list[Hashable]:
    """The columns that ``y`` is: by name, or for values of another name by being equal."""
    names: list[Hashable] = []
    for values in several(frame, y, "y"):
        places = positions(frame, values.name)
        same = [
            name
            for name, candidate in frame.items()
            if not len(places) and candidate.equals(values)
        ]
        names += [*frame.columns[places], *same]
    return list(dict.fromkeys(names))


def _mentions(given: object, name: Hashable) -> bool:
    if isinstance(given, np.ndarray | pd.Index | set | frozenset | range):
        given = list(given) if len(given) <= 10_000 else []
    if isinstance(given, Mapping):
        given = list(given)
    if isinstance(given, list | tuple):
        return (isinstance(given, tuple) and given == name) or any(
            _mentions(entry, name) for entry in given
        )
    return isinstance(given, str | int | np.integer) and bool(given == name)


def mentioned(design: RandomDesign, columns: list[Hashable]) -> list[Hashable]:
    """Those of the columns that a design, or a part of it, names."""
    arguments = [(key.rpartition("__")[2], value) for key, value in design.get_params().items()]
    return [
        name
        for name in columns
        if any(
            _mentions(value, name)
            for key, value in arguments
            if key in _ROLES or (isinstance(name, str) and key not in _LABELS)
        )
    ]


def seen_by(design: RandomDesign, frame: pd.DataFrame, outcomes: list[Hashable]) -> pd.DataFrame:
    """The frame without the outcomes, but for those that the design names."""
    named = mentioned(design, outcomes)
    hidden = [name for name in outcomes if name not in named]
    return frame.drop(columns=hidden) if hidden else frame


def warn_if_balanced(sampler: BaseSampler, y: Columns) -> None:
    """Warn if ``balance="auto"`` took ``y``, which then stands for no outcome that is unknown."""
    if not any(map(is_auto, arguments_named(sampler, "balance"))):
        return
    balanced = sampler.design_.balance or ()
    if taken := [name for name in outcome_columns(sampler.frame_, y) if plain(name) in balanced]:
        warn(
            f"The sampler's balance='auto' took {listed(taken)}, so its variance is far below that "
            "of an outcome which is not known before the draw. Name the columns in balance=, or "
            "fit the sampler on the frame without y and pass y as a Series."
        )


def simulate(
    design: RandomDesign,
    n_draws: int,
    random_state: RandomState,
    progress: Progress,
    at_once: int | None = None,
) -> Iterator[Draws]:
    """A fitted design's draws by rows, in batches: of about two million cells, by default.

    Each batch takes one seed, so the draws depend on ``at_once``.
    """
    if at_once is None:
        at_once = max(2_000_000 // max(len(design.frame_), 1), 1)
    rng = np.random.default_rng(resolve_seed(random_state))
    with progress_bar(n_draws, progress, "draw") as advance:
        for done in range(0, n_draws, at_once):
            batch = design.draw(min(at_once, n_draws - done), rng, progress=False)
            yield batch
            advance(len(batch))


def squared_errors(
    batches: Iterable[Draws], prob: Floats, scores: Floats, explained: Floats, rare: Floats
) -> tuple[Floats, Floats]:
    """Draws by variables: the squared errors of the sums of ``scores`` and of ``explained``.

    ``batches`` are draws by units. In the first result, what the entries of ``rare`` add on their
    own is replaced by its expectation.
    """
    few, errors = np.flatnonzero(rare.any(axis=1)), []
    for counts in batches:
        gaps = counts - prob
        # A count's mean is its probability, whatever the design.
        alone = gaps[:, few] @ (np.square(rare[few]) * (1 - 2 * prob[few, None]))
        errors.append([np.square(gaps @ scores) - alone, np.square(gaps @ explained)])
    whole, landing = np.concatenate(errors, axis=1)
    return whole, landing
