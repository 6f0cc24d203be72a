"""A coin for each unit."""

from __future__ import annotations

import numpy as np

from .._core import Population, Traits
from .._kernels import Codes, Floats, Seeds
from .._kernels.trials import with_rest
from .._utils import ArmProbabilities, Arms, Columns, Progress, RandomState, Workers
from ._base import BaseAssigner, assigner_text
from ._probabilities import gives_sizes


@assigner_text
class BernoulliAssigner(BaseAssigner):
    """Each row gets its arm on its own, so the arms' sizes are random.

    This is how most online experiments assign. No design is more robust, and none less balanced.

    Parameters
    ----------
    {arms, prob}
    balance : column or list of columns, optional
        Baseline columns, for the balance table and for ``estimator="regression"``. They are not
        balanced.
    cluster : column or list of columns, optional
        Groups of rows that are assigned whole.
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CompleteAssigner : Arms of fixed sizes.
    SequentialAssigner : Balanced arms for people who enrol over time.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Chapter 2.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import BernoulliAssigner
    >>> users = pd.DataFrame({"visits": range(1000)})
    >>> trial = BernoulliAssigner(["old", "new"], prob=[0.9, 0.1]).fit(users).assign()
    >>> sorted(trial["assignment_prob"].unique().tolist())
    [0.1, 0.9]
    """

    _method = "bernoulli"
    _traits = Traits(fixed_size=False, any_probabilities=False, independent=True)

    def __init__(
        self,
        arms: Arms = 2,
        *,
        prob: ArmProbabilities | None = None,
        balance: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        key: Columns = None,
    ) -> None:
        self.arms = arms
        self.prob = prob
        self.balance = balance
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.key = key

    def _check_arguments(self) -> None:
        if gives_sizes(self.arms):
            raise ValueError(
                "Coins can't give the arms fixed sizes. Pass their names, and their shares in "
                "prob=."
            )

    def _plan(self, population: Population) -> Floats:
        """Arms by units: where each arm's part of the way from 0 to 1 ends."""
        ends = with_rest(population.prob).cumsum(axis=1)
        return np.ascontiguousarray((ends / ends[:, -1:]).T[: population.prob.shape[1]])

    def _select(self, plan: Floats, seeds: Seeds, workers: Workers) -> Codes:
        points = np.array([np.random.default_rng(seed).random(plan.shape[1]) for seed in seeds])
        arms = np.zeros(points.shape, np.int32)
        for ends in plan:
            arms += points >= ends
        return np.where(arms < len(plan), arms, np.int32(-1))
