"""What the mixture of two samplers, and that of two assigners, share."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from .._frame import Layout
from .._kernels import Floats, Seeds
from .._kernels.cube import pulled, second_seeds
from .._utils import Workers
from ..design import Design, amended
from .base import DrawAt, Draws, RandomDesign
from .nesting import adopt_columns
from .population import Population
from .state import DesignState


class Mixture(RandomDesign):
    """Draw with the first design, pull the probabilities towards that, and draw with the second."""

    phi: float
    first_: RandomDesign
    second_: RandomDesign

    def _outcomes(self, draws: Draws) -> tuple[Floats, Floats | Draws]:
        """The probabilities, and the draws in the same shape: the two ends of the pull."""
        return self._population.prob, draws

    def _check_same_clusters(self) -> None:
        if self.first_.design_.cluster != self.second_.design_.cluster:
            raise ValueError("The two designs have different clusters. Give cluster= to one only.")

    def _shared_roles(self, frame: pd.DataFrame) -> tuple[Layout, list[Hashable]]:
        """The layout that both fitted designs keep, and the columns that either balances."""
        first, second = self.first_, self.second_
        adopt_columns(frame, first, second)
        same = first.design_.strata == second.design_.strata
        strata = list(DesignState(first).layout.strata_names) if same else None
        balance = [
            variable.column
            for part in (first, second)
            for variable in DesignState(part).covariates.variables
        ]
        layout = Layout.read(frame, strata, list(DesignState(first).layout.cluster_names))
        return layout, list(dict.fromkeys(balance))

    def _plan(self, population: Population) -> DrawAt:
        first, second = self.first_.design_, self.second_.design_
        keeps_sums = first.fixed_size and second.strata in ((), first.strata)
        return self.second_._at_probabilities(keeps_sums)

    def _select(self, plan: DrawAt, seeds: Seeds, workers: Workers) -> Draws:
        prob, outcomes = self._outcomes(DesignState(self.first_).draw_units(seeds, workers))
        return plan(pulled(prob, outcomes, self.phi), second_seeds(seeds), workers)

    def _record(self, roles: Mapping[str, Any]) -> Design:
        first, second = self.first_, self.second_
        self.skipped_columns_ = list(
            dict.fromkeys(first.skipped_columns_ + second.skipped_columns_)
        )
        parts = {"first": first._as_argument(), "second": second._as_argument()}
        return amended(super()._record(roles), arguments=parts | {"phi": float(self.phi)})
