"""Replicates that reproduce a chain's own variance, whatever its steps are (Fay, 1989).

The variance of a total is a sum of squares of linear functions of the rows' weighted values. A
replicate moves the weights along those *directions*. In a balanced sample the other units then move
so that the balance holds, and in a spread one a unit's neighbours take its weight. The last
calibration is solved again for each replicate, and any earlier one is replayed in its linear form.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..._kernels import Floats, Indices, Seeds
from ..._kernels.cube import second_seeds
from ..chain import Chain
from ._resampling import Replicator, noise_of, row_variances

# It bounds the memory, and changes no result.
_CELLS_AT_ONCE = 2**22
# Several roots leave some room for what restores their sums.
_MARGIN = 0.85
# A replicate that can't meet the totals at 1/32 of its change would show only rounding.
_MOST_HALVINGS = 5


def dampings(changes: Floats) -> Floats:
    """The parts of some changes to try in turn, as in Fay's method.

    The first, 1 / max(1, -min change), is the largest that leaves no weight negative. Each later
    one is half the one before. A replicate's error is then divided by its part.
    """
    return np.asarray(0.5 ** np.arange(_MOST_HALVINGS + 1) / max(-changes.min(), 1.0))


class Replicates:
    """Changes of the rows' weights, as shares of them. A change below -1 needs damping."""

    def __init__(self, chain: Chain, *, for_jackknife: bool = False) -> None:
        self.survey, (form, self.df) = chain.survey, chain.of_any_outcome(not for_jackknife)
        self.is_known, self.roots = not form.unknown.any(), list(form.roots())
        self.ends = np.cumsum([0] + [root.n_rows for _, root in self.roots])

    def __len__(self) -> int:
        """The number of directions."""
        return int(self.ends[-1])

    def weights(self, change: Floats) -> Floats:
        """One replicate's final weights."""
        calibration, factor = self.survey.calibration, np.maximum(1 + change, 0.0)
        if calibration is None:
            return np.asarray(self.survey.weight * factor)
        return calibration.solve(calibration.design_weight * factor)

    def meeting(self, change: Floats) -> Floats | None:
        """The same, or None if they miss the totals, or are negative where the sample's are not."""
        calibration = self.survey.calibration
        if calibration is None:
            return self.weights(change)
        start = calibration.design_weight * np.maximum(1 + change, 0.0)
        met = calibration.meeting(start)
        is_negative = met.min() < 0 <= self.survey.weight.min()
        return (
            None
            if is_negative or calibration.unmet(met, 1e-6, start)
            else met * calibration.eligibility_factor
        )

    def damped(self, change: Floats) -> tuple[Floats, float]:
        """Final weights, and the part of the change that they make.

        A replicate stays nearer to the full weights, as in Fay's method, if a weight would be
        negative or a total could not be met.
        """
        *tried, least = dampings(change)
        for damping in tried:
            if (weights := self.meeting(damping * change)) is not None:
                return weights, damping
        return self.weights(least * change), least

    def _along(self, noise: list[Floats], count: int) -> Floats:
        """Replicates by rows, from each root's directions by replicates."""
        changes = np.zeros((count, len(self.survey.frame)))
        for (number, root), root_noise in zip(self.roots, noise, strict=True):
            changes += number * root.times(root_noise)
        return changes

    def jackknife(self, count: int, seed: int) -> tuple[Iterator[Floats], Floats]:
        """Batches of changes, and the replicates' scales, which are set as the batches are made.

        Each goes along one direction until a weight is 0. With strata and clusters alone, that is
        the stratified jackknife. With fewer replicates than directions, each takes a random group
        of them with random signs.
        """
        rng, scales = np.random.default_rng(seed), np.ones(count)
        group, signs = np.arange(len(self)), -np.ones(len(self))
        if count < len(self):
            group, signs = rng.permutation(len(self)) % count, rng.choice([-1.0, 1.0], len(self))
        weight = np.abs(self.survey.base.weight)
        # A small error that touches all the rows is not blown up beyond what dropping units moves.
        most = 2.001 * self.survey.by_unit(weight).max() * np.ceil(len(self) / count)
        size = max(_CELLS_AT_ONCE // max(len(self), len(weight)), 1)

        def batches() -> Iterator[Floats]:
            for start in range(0, count, size):
                batch: Indices = np.arange(start, min(start + size, count))
                noise = np.split((group[:, None] == batch) * signs[:, None], self.ends[1:-1])
                changes = self._along(noise, len(batch))
                shrink = np.minimum(np.abs(changes) @ weight / most, 1.0)
                shrink = np.maximum(np.maximum(-changes.min(axis=1), shrink), 1e-9)
                scales[batch] = np.square(shrink)
                changes /= shrink[:, None]
                yield np.where(changes < 1e-12 - 1, -1.0, changes)

        return batches(), scales

    @cached_property
    def _noises(self) -> list[Replicator]:
        """Each root may lower a weight by its share of the variance."""
        by_root = [
            (None, np.zeros(0)) if root.squares is None else row_variances(number, root.squares)
            for number, root in self.roots
        ]
        shares = np.array([0.0 if mean is None else mean @ count for mean, count in by_root])
        shares /= shares.sum() or 1.0
        shares *= _MARGIN if np.count_nonzero(shares) > 1 else 1.0
        return [
            noise_of(root, mean, float(share))
            for (_, root), (mean, _), share in zip(self.roots, by_root, shares, strict=True)
        ]

    def bootstrap(self, seeds: Seeds) -> Floats:
        """One replicate a seed, each along all the directions."""
        noise, count = [], len(seeds)
        for draw in self._noises:
            noise.append(draw(seeds).T)
            seeds = second_seeds(seeds)
        changes = self._along(noise, count)
        return np.where(np.abs(changes + 1) < 1e-9, -1.0, changes)
