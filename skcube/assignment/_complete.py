"""Complete randomization, within blocks if there are any."""

from __future__ import annotations

import numpy as np

from .._core import DrawAt, Population, Traits
from .._kernels import Codes, Floats, Seeds
from .._kernels.trials import (
    ArmsAt,
    ArmsPlan,
    Table,
    deal,
    draw_arms,
    is_constant,
    members,
    plan_arms,
    plan_table,
)
from .._utils import ArmProbabilities, Arms, Columns, Progress, RandomState, Workers
from ._base import BaseAssigner, assigner_text


def plan_complete(prob: Floats, block: Codes | None) -> Table | ArmsPlan:
    """Plan draws that keep the probabilities and the sizes, and balance nothing."""
    units, starts = members(block, len(prob))
    shares = prob[units[starts[:-1]]]
    if is_constant(prob) or (block is not None and np.array_equal(shares[block], prob)):
        return plan_table(shares, units, starts)
    return plan_arms(np.empty((len(prob), 0)), prob, block)


def draw_complete(plan: Table | ArmsPlan, seeds: Seeds, workers: Workers) -> Codes:
    """Draws by units: each unit's arm, or -1."""
    if isinstance(plan, Table):
        return deal(plan, seeds, workers)
    return draw_arms(plan, seeds, workers)


@assigner_text
class CompleteAssigner(BaseAssigner):
    """Complete randomization: arms of fixed size, and every such assignment equally likely.

    With ``strata`` it is block randomization. If the probabilities differ within a block, the
    draw is the cube's with no covariate, which keeps them and the sizes.

    Parameters
    ----------
    {arms, prob}
    balance : "auto" or list of columns, optional
        Baseline columns to record, for ``balance()`` and for regression adjustment. They play no
        part in the draw.
    {strata, cluster}
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CubeAssigner : Arms that are balanced on the columns you name.
    TreatmentEffect : The arms' effects, with standard errors.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 3.5.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner
    >>> frame = pd.DataFrame({"site": ["a"] * 3 + ["b"] * 3})
    >>> trial = CompleteAssigner(["control", "drug"], strata="site").fit(frame).assign()
    >>> trial["arm"].value_counts().to_list()
    [3, 3]
    """

    _method = "complete"
    _traits = Traits(high_entropy=True)

    def __init__(
        self,
        arms: Arms = 2,
        *,
        prob: ArmProbabilities | None = None,
        balance: Columns | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        key: Columns = None,
    ) -> None:
        self.arms = arms
        self.prob = prob
        self.balance = balance
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.key = key

    def _plan(self, population: Population) -> Table | ArmsPlan:
        return plan_complete(population.prob, population.stratum)

    def _select(self, plan: Table | ArmsPlan, seeds: Seeds, workers: Workers) -> Codes:
        return draw_complete(plan, seeds, workers)

    def _at_probabilities(self, keeps_sums: bool) -> DrawAt:
        prob, block = self._population.prob, self._population.stratum
        return ArmsAt.of(np.empty((len(prob), 0)), prob, block, keeps_sums)
