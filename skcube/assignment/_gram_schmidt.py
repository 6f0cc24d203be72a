"""Assignment by the Gram-Schmidt walk."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core import DrawAt, Draws, Population, Traits
from .._kernels import Codes, Floats, Seeds
from .._kernels.trials import draw_walk, is_constant, with_rest
from .._utils import ArmProbabilities, Arms, Columns, Progress, RandomState, Workers, check_fraction
from ._base import BaseAssigner, assigner_text

# A draw takes about N q (N + q²) operations, and can't be interrupted.
_MOST_WORK = 5e9
# From this phi on, the walk does too little for a dominant unit to spoil an interval.
_SAFE_PHI = 0.25


class WalkPlan(NamedTuple):
    """What all walks on a population share."""

    rows: Floats
    prob: Floats  # of the second arm
    block: Codes


def _work(n_units: int, n_terms: int) -> int:
    return n_units * (n_terms + 5) * (n_units + n_terms**2 // 3)


@assigner_text
class GramSchmidtAssigner(BaseAssigner):
    """Two arms by the Gram-Schmidt walk, which trades balance against robustness.

    The probabilities are exact, the sizes are fixed, and the covariates are standardized and made
    uncorrelated. Time grows with the square of the units: the limit is about 18,000 with ten terms.

    Parameters
    ----------
    arms : int, list or mapping, default=2
        The number of arms, which must be 2, their names, or each name's size. The first arm is the
        control.
    phi : float, default=0.5
        The weight of robustness: from 0, which is all for balance, to 1, which is complete
        randomization. Below 0.25, ``fit`` warns if one row is far larger than the others.
    prob : list, mapping, DataFrame or 2-D array, optional
        One share for each arm, or one column for each arm for probabilities that differ by row.
        They add up to 1 in every row. The arms are equal by default.
    {balance, strata, cluster}
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CubeAssigner : Arms that are balanced on the columns you name.
    skcube.diagnostics.robustness : A design's variance for the worst outcome.

    References
    ----------
    Harshaw, C., Sävje, F., Spielman, D. A. and Zhang, P. (2024). Balancing covariates in
    randomized experiments with the Gram-Schmidt walk design. *JASA* 119, 2934-2946.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import GramSchmidtAssigner
    >>> frame = pd.DataFrame({"age": range(20, 80)})
    >>> GramSchmidtAssigner(phi=0.2).fit(frame).assign()["arm"].value_counts().to_list()
    [30, 30]
    """

    _method = "gram-schmidt"
    _traits = Traits(balances=True)

    def __init__(
        self,
        arms: Arms = 2,
        *,
        phi: float = 0.5,
        prob: ArmProbabilities | None = None,
        balance: Columns = "auto",
        strata: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        key: Columns = None,
    ) -> None:
        self.arms = arms
        self.phi = phi
        self.prob = prob
        self.balance = balance
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.key = key

    def _check_arguments(self) -> None:
        check_fraction("phi", self.phi)

    def _offsets(self, *, is_symmetric: bool) -> bool:
        return self.phi < _SAFE_PHI

    @property
    def _cost(self) -> int:
        return _work(*self._prepared.rows.shape) // 200

    def _plan(self, population: Population) -> WalkPlan:
        prob = population.prob
        if with_rest(prob).shape[1] != 2:
            raise ValueError(
                "The Gram-Schmidt walk needs two arms whose probabilities add up to 1. For more "
                "arms, or rows left unassigned, use CubeAssigner."
            )
        rows = population.whitened()
        if _work(*rows.shape) > _MOST_WORK:
            raise ValueError(
                f"{len(rows):,} units with {rows.shape[1]:,} terms are too many for the "
                "Gram-Schmidt walk, whose time grows with the square of the units. The limit is "
                "about 18,000 with ten terms. Use CubeAssigner."
            )
        if not is_constant(prob):
            # This is what a unit adds to the difference of the arms' weighted totals.
            spread = prob[:, 0] * prob[:, 1]
            weight = np.divide(1.0, spread, out=np.zeros(len(prob)), where=spread > 0)
            rows = np.column_stack([weight, rows * weight[:, None]])
        longest = np.sqrt(np.square(rows).sum(axis=1).max()) or 1.0
        block = np.zeros(len(prob)) if population.stratum is None else population.stratum
        return WalkPlan(rows / longest, prob[:, 1] / prob.sum(axis=1), block.astype(np.int32))

    def _select(self, plan: WalkPlan, seeds: Seeds, workers: Workers) -> Codes:
        arms = np.empty((len(seeds), len(plan.prob)), np.int32)
        draw_walk(*plan, max(float(self.phi), 1e-6), seeds, arms)
        return arms

    def _at_probabilities(self, keeps_sums: bool) -> DrawAt:
        return self._walk_each

    def _walk_each(self, prob: Floats, seeds: Seeds, workers: Workers) -> Draws:
        plans = (self._prepared._replace(prob=by_arm[:, 1].copy()) for by_arm in prob)
        draws = zip(plans, seeds[:, None], strict=True)
        return np.concatenate([self._select(plan, seed, workers) for plan, seed in draws])
