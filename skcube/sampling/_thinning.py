"""The cube's first stages on a large frame, whose whitened rows are never all made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from .._core import Draws, Population
from .._frame import Covariates, balancing_weights
from .._kernels import Codes, Floats, Indices, Seeds
from .._kernels.cube import Bundling, fly_bundles, leverages, plan_bundles, second_seeds
from .._utils import Workers
from ._margins import Table

# Draws among some units, given their positions, their whitened rows, their values and one seed.
Finish = Callable[[Indices, Floats, Floats, Seeds], Draws]


@dataclass(frozen=True)
class Thinning:
    """What all draws share of the flights in bundles."""

    bundling: Bundling
    covariates: Covariates
    factor: Floats | None  # 1 / π, unless that is the same for all
    whitening: Floats
    leverage: Floats  # within the strata
    mass: float  # the sum of the variances of the units' counts
    table: Table | None  # with margins, whose cells are then the strata here

    @classmethod
    def plan(
        cls,
        population: Population,
        stratum: Codes | None,
        workers: Workers,
        table: Table | None = None,
    ) -> Thinning | None:
        """The plan that keeps the sums of these strata, if the frame is large enough for it."""
        prob, covariates = population.prob, population.covariates
        if covariates.has_fixed_rows:
            return None

        @cache
        def measured() -> tuple[Floats | None, Floats, Floats]:
            factor, weight = balancing_weights(prob)
            whitening = covariates.whitening(factor, weight, workers)
            if stratum is None:
                return factor, whitening, covariates.squared_lengths(whitening, factor, workers)
            rows = covariates.transformed(whitening, factor, workers)
            return factor, whitening, leverages(rows, prob, stratum)[0]

        bundling = plan_bundles(prob, stratum, covariates.n_terms - 1, lambda: measured()[2])
        if bundling is None:
            return None
        return cls(
            bundling,
            covariates,
            *measured(),
            float(prob.sum() - np.einsum("i,i", prob, prob)),
            table,
        )

    @property
    def is_even(self) -> bool:
        """Whether it is plain that no unit moves any term's estimate by much of its error."""
        return not len(self.bundling.stratum) and bool(self.leverage.max() < self.mass / 7)

    def draw(self, seeds: Seeds, workers: Workers, finish: Finish) -> Draws:
        """One draw a seed."""
        draws = [self._draw(seed, workers, finish) for seed in seeds[:, None]]
        return draws[0][None] if len(draws) == 1 else np.stack(draws)

    def _leverage_of(self, units: Indices) -> Floats:
        return self.leverage[units]

    def _draw(self, seed: Seeds, workers: Workers, finish: Finish) -> NDArray[np.int8]:
        covariates, factor, strata = self.covariates, self.factor, self.bundling.stratum
        matrix = np.column_stack([np.eye(len(self.whitening), 1), self.whitening])
        bundling: Bundling | None = self.bundling
        units = chosen = None
        # A bundle that reaches 1 leaves its units near their other bound, for another round.
        while bundling is not None:
            columns = partial(covariates.transformed_sums, matrix, factor, workers)
            kept, values, reached = fly_bundles(bundling, columns, seed, workers)
            if units is None or chosen is None:
                units, chosen = kept, reached
            else:
                chosen[units], units = reached, units[kept]
            covariates, factor = (
                covariates.take(kept, workers),
                None if factor is None else factor[kept],
            )
            seed, stratum = second_seeds(seed), strata[units] if len(strata) else None
            bundling = plan_bundles(
                values, stratum, covariates.n_terms - 1, partial(self._leverage_of, units)
            )
        assert units is not None and chosen is not None
        if len(units):
            rows = covariates.transformed(self.whitening, factor, workers)
            chosen[units] = finish(units, rows, values, seed)[0]
        return chosen
