"""Replicates that reproduce a design's own variance, whatever that is (Fay, 1989).

The variance of a total is a sum of squares of linear functions of the rows' weighted values. Each
function gives one replicate, which moves the weights along it until one of them is 0. With strata
and clusters alone, that is the stratified jackknife. In a balanced sample the other units also move
so that the balance holds, and in a spread one a unit's neighbours take its weight.
"""

from collections.abc import Iterator

import numpy as np

from ..._kernels import Floats, Indices
from ..._records import Scores, Survey
from ..variance import choose_variance

_CELLS_AT_ONCE = 2**22


class Directions:
    """The linear functions, as changes of the rows' factors."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        method, identity = choose_variance("auto", survey), Scores.identity(len(survey.frame))
        form, self.df = method._of_statistic(survey, identity)
        self.is_known = not form.unknown.any()
        self.roots = list(form.roots())
        self.ends = np.cumsum([0] + [root.n_rows for _, root in self.roots])

    def __len__(self) -> int:
        return int(self.ends[-1])

    def _batches(self, count: int) -> Iterator[Indices]:
        size = max(_CELLS_AT_ONCE // max(len(self), len(self.survey.frame)), 1)
        return (np.arange(start, min(start + size, count)) for start in range(0, count, size))

    def _along(self, signs: Floats) -> Floats:
        """Replicates by rows, from the directions by replicates."""
        parts = zip(self.roots, np.split(signs, self.ends[1:-1]), strict=True)
        return np.asarray(sum(number * root.times(own) for (number, root), own in parts))

    def jackknife(self, count: int, seed: int) -> tuple[Iterator[Floats], Floats]:
        """Batches of factors, and the replicates' scales, which are set as the batches are made.

        With fewer replicates than directions, each takes a random group of them with random signs.
        """
        rng, scales = np.random.default_rng(seed), np.ones(count)
        group, signs = np.arange(len(self)), -np.ones(len(self))
        if count < len(self):
            group, signs = rng.permutation(len(self)) % count, rng.choice([-1.0, 1.0], len(self))
        weight = np.abs(self.survey.design_weight)
        # A small error that touches all the rows is not blown up beyond what dropping units moves.
        most = 2.001 * self.survey.by_unit(weight).max() * np.ceil(len(self) / count)

        def batches() -> Iterator[Floats]:
            for batch in self._batches(count):
                changes = self._along((group[:, None] == batch) * signs[:, None])
                shrink = np.minimum(np.abs(changes) @ weight / most, 1.0)
                shrink = np.maximum(np.maximum(-changes.min(axis=1), shrink), 1e-9)
                scales[batch] = np.square(shrink)
                factors = 1 + changes / shrink[:, None]
                yield np.where(factors < 1e-12, 0.0, factors)

        return batches(), scales

    def bootstrap(self, count: int, seed: int) -> Iterator[Floats]:
        """Batches of factors with random signs on all directions. Some are negative.

        The signs are columns of a Hadamard matrix, so that the directions hardly mix.
        """
        rng, order = np.random.default_rng(seed), 1 << (count - 1).bit_length()
        columns, rows = rng.permutation(len(self)) % order, rng.permutation(order)
        signs, parity = rng.choice([-1.0, 1.0], (len(self), 1)), np.ones(1)
        while len(parity) < order:
            parity = np.append(parity, -parity)
        for batch in self._batches(count):
            yield 1 + self._along(signs * parity[columns[:, None] & rows[batch]])
