"""Draw balanced parts whose class counts are exact, on plain arrays.

A split must not balance the features within a class, or within any stretch of the target: chance
differences between the training set's classes would then recur in the test set, and a model would
score on noise. The cube balances every stretch of its visiting order, so the order here is wholly
random. One that goes class by class leaks, and so does one by leverage. For the same reason the
classes and the strata are two margins, and are never crossed.
"""

import numpy as np

from .._frame import renumbered
from .._kernels import Codes, Flags, Floats, Indices, Seeds
from .._kernels.cube import Problem, Rounding, Runner, shortfall, stratified_problem, stratum_sums
from .._kernels.trials import draw_arms, plan_arms


def _seed(rng: np.random.Generator) -> Seeds:
    return rng.integers(2**64, size=1, dtype=np.uint64)


def _two_way_problem(rows: Floats, prob: Floats, many: Codes, few: Codes) -> tuple[Problem, Floats]:
    """The problem that rounds the counts of two classifications, and the total, all at once."""
    many_gap, few_gap = (shortfall(stratum_sums(prob, codes)) for codes in (many, few))
    n_many, n_few = len(many_gap), len(few_gap)
    # The phantoms of ``many`` share a margin and those of ``few`` a stratum. One last cell lies in
    # both, since both lack the same fraction of an integer.
    stratum = np.concatenate([many, np.arange(n_many), np.full(n_few + 1, n_many)], dtype=np.int32)
    margin = np.concatenate([few, np.full(n_many, n_few), np.arange(n_few + 1)], dtype=np.int32)
    cells = np.concatenate([prob, many_gap, few_gap, shortfall(few_gap.sum(keepdims=True))])
    problem = Problem(
        rows, stratum=stratum, margin=margin, n_strata=n_many + 1, open_margins=n_few + 1
    )
    return problem, cells


def draw_part(
    rows: Floats,
    prob: Floats,
    counted: list[Codes],
    rng: np.random.Generator,
    run: Runner,
) -> Flags:
    """A sample that is balanced on the whitened ``rows``, over all of them only.

    Each level of the classifications in ``counted``, which are at most two, gets the floor or the
    ceiling of its expected count.
    """
    rows = np.ascontiguousarray(rows)
    if len(counted) == 2:
        few, many = sorted(counted, key=np.max)
        problem, cells = _two_way_problem(rows, prob, many, few)
    else:
        problem, cells = stratified_problem(rows, prob, counted[0] if counted else None)
    queue = rng.permutation(np.flatnonzero((cells > 0) & (cells < 1)).astype(np.int32))
    rounding = Rounding(problem, cells, queue[None], _seed(rng), run)
    return np.asarray(rounding.fly().land()[0, : len(rows)], bool)


def _draw_among(
    units: Indices,
    rows: Floats,
    prob: Floats,
    counted: list[Codes],
    rng: np.random.Generator,
    run: Runner,
) -> tuple[Indices, Indices]:
    """Those of the units that are drawn, and the others."""
    present = [renumbered(codes[units]) for codes in counted]
    drawn = draw_part(rows[units], prob, present, rng, run)
    return units[drawn], units[~drawn]


def draw_folds(
    rows: Floats, n_folds: int, counted: list[Codes], rng: np.random.Generator, run: Runner
) -> Codes:
    """Each unit's fold, by repeated halving.

    A count between q and q + 1 times the number of folds stays so in both halves, so every fold
    gets its share, rounded up or down at random.
    """
    fold = np.empty(len(rows), np.int32)
    waiting = [(np.arange(len(rows)), 0, n_folds)]
    while waiting:
        units, low, high = waiting.pop()
        if high - low == 1:
            fold[units] = low
            continue
        middle = (low + high) // 2
        prob = np.full(len(units), (middle - low) / (high - low))
        first, second = _draw_among(units, rows, prob, counted, rng, run)
        waiting += [(first, low, middle), (second, middle, high)]
    return fold


def draw_train_test(
    rows: Floats,
    n_train: int,
    n_test: int,
    counted: list[Codes],
    rng: np.random.Generator,
    run: Runner,
) -> Codes:
    """By unit: 0 for training, 1 for testing and 2 for neither."""
    n_units = len(rows)
    if n_train + n_test == n_units:
        return draw_part(rows, np.full(n_units, n_test / n_units), counted, rng, run).astype(
            np.int32
        )
    # Two unequal draws in turn could each round a class the same way, so its counts come first.
    classes = counted[0] if counted else np.zeros(n_units, np.int32)
    shares = np.broadcast_to(np.array([n_train, n_test]) / n_units, (n_units, 2))
    (plain,) = draw_arms(plan_arms(np.empty((n_units, 0)), shares, classes), _seed(rng))
    part, left = np.full(n_units, 2, np.int32), np.arange(n_units)
    for k in (1, 0):
        wanted, left_classes = np.bincount(classes, plain == k), classes[left]
        drawn, left = _draw_among(
            left,
            rows,
            wanted[left_classes] / np.bincount(left_classes)[left_classes],
            counted,
            rng,
            run,
        )
        part[drawn] = k
    return part
