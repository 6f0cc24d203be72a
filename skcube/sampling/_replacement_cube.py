"""Balanced sampling with replacement."""

from __future__ import annotations

from typing import Literal

import numpy as np

from .._core import Draws, Population, Traits
from .._kernels import Flags, Seeds
from .._kernels.cube import replacement
from .._utils import (
    Columns,
    Progress,
    RandomState,
    RowValues,
    Size,
    Workers,
    check_choice,
    check_memory,
    warn,
)
from ._base import BaseSampler
from ._probabilities import not_whole
from ._text import replacement_text


@replacement_text
class ReplacementCubeSampler(BaseSampler):
    """A balanced sample in which a row can be drawn more than once.

    Every row keeps its expected count exactly, and the sample size is fixed. A row repeats as often
    as it is drawn, and ``inclusion_prob`` is its expected count, which may exceed 1. With
    ``cluster``, the column ``cluster_copy`` tells a cluster's repeats apart.

    Parameters
    ----------
    {n, frac, balance, proportional_to, inclusion_prob, strata, cluster}
    algorithm : {"exhaustion", "entropy", "duplication"}, default="exhaustion"
        The algorithm moves the expected counts at random until they are whole numbers. "exhaustion"
        moves them until one is 0, and fixes whole picks as they arise. "entropy" moves them to any
        point where one is whole, in the most random way possible. With both, an expected count that
        is whole never varies. "duplication" runs the cube on copies of the rows. Its counts vary as
        a multinomial sample's would, given the balance.
    order : {"auto", "random", "frame"}, default="auto"
        The order in which rows are decided. "auto" is random, but leaves for last the rows that
        can do least harm to the balance. Duplication always visits its copies at random, and
        refuses "frame".
    {landing}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CubeSampler : A sample that is balanced on the columns you name.
    MultinomialSampler : Independent picks with replacement.
    ReplacementCubeVariance : The variance of a balanced sample with replacement.

    Notes
    -----
    The three flights for samples with replacement are those of Rubin and Chauvet. They move
    expected counts, which may exceed 1. Each ends with a few fractional counts, which then land as
    above.

    - ``"exhaustion"``: It steps until a count is 0, and fixes whole picks as they arise.
    - ``"entropy"``: It steps to any point where a count is a whole number, and chooses among those
      points with the greatest entropy.
    - ``"duplication"``: It is the ordinary cube on n copies of each row, in a random order.

    For a frame of N rows, duplication first merges the copies into at most 2N + 32n + 1,024 groups,
    which lowers the variance of a count by up to 3%. It can't leave the ordinary rows for last, so
    its landing adds more error.

    Exhaustion and entropy treat each stratum on its own. In a stratum that has no more rows than
    there are terms, each count is just its expectation, rounded up or down.

    The paper also mentions making each copy of the frame a stratum. That is the ordinary cube, with
    ``strata="copy"``, on a frame that stacks n copies and numbers them in the column ``copy``. Its
    totals are n times the frame's.

    References
    ----------
    Rubin, J. and Chauvet, G. Construction d'un échantillonnage équilibré avec remise.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import ReplacementCubeSampler
    >>> frame = pd.DataFrame({"staff": [300, *range(1, 25)], "age": range(25)})
    >>> sampler = ReplacementCubeSampler(10, proportional_to="staff", random_state=0).fit(frame)
    >>> len(sampler.sample()), float(sampler.inclusion_prob_[0])
    (10, 5.0)
    """

    _method = "replacement-cube"
    _traits = Traits(by_stratum=True)

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        balance: Columns = "auto",
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        algorithm: Literal["exhaustion", "entropy", "duplication"] = "exhaustion",
        order: Literal["auto", "random", "frame"] = "auto",
        landing: Literal["auto", "lp", "drop"] = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        key: Columns = None,
    ) -> None:
        self.n = n
        self.frac = frac
        self.balance = balance
        self.proportional_to = proportional_to
        self.inclusion_prob = inclusion_prob
        self.strata = strata
        self.cluster = cluster
        self.algorithm = algorithm
        self.order = order
        self.landing = landing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.per_stratum = per_stratum
        self.shuffle = shuffle
        self.key = key

    @property
    def _replace(self) -> bool:
        return True

    @property
    def _varying(self) -> Flags | None:
        return not_whole(self._population.prob) if self.algorithm == "entropy" else None

    def _check_arguments(self) -> None:
        check_choice("algorithm", self.algorithm, ("exhaustion", "entropy", "duplication"))
        check_choice("order", self.order, ("auto", "random", "frame"))
        check_choice("landing", self.landing, ("auto", "lp", "drop"))
        if self.algorithm == "duplication" and self.order == "frame":
            raise ValueError(
                "algorithm='duplication' visits its copies at random, so it can't have "
                "order='frame'. Use algorithm='exhaustion'."
            )

    def _check_not_bootstrap(self) -> None:
        """Warn of a size that only a bootstrap has: that of the frame, less one, or more."""
        expected = self._population.prob
        if np.rint(expected.sum()) >= max(np.count_nonzero(expected) - 1, 1):
            warn(
                "This is not the bootstrap that DataFrame.sample draws: the cube picks each row at "
                "least the whole part of its expected count, so frac=1 gives every row once. For a "
                "bootstrap, pass method='multinomial' instead of replace= and balance=. "
                "To keep this design, pass algorithm='exhaustion'."
            )

    def _plan(self, population: Population) -> replacement.Plan:
        expected, stratum = population.prob, population.stratum
        copied = self.algorithm == "duplication"
        check_memory(
            expected.sum() * (1600.0 if copied else 16.0),
            f"A sample of {expected.sum():,.0f} picks by {self.algorithm}",
            "Lower n" + (", or use algorithm='exhaustion'." if copied else "."),
        )
        rows = population.covariates.balancing_rows(expected, replace=True)
        if copied:
            return replacement.plan_duplication(rows, expected, stratum)
        entropy = self.algorithm == "entropy"
        return replacement.plan_unbounded(rows, expected, stratum, self.order, entropy)

    def _select(self, plan: replacement.Plan, seeds: Seeds, workers: Workers) -> Draws:
        # Copies make a draw larger than its number of units says.
        n_batches = min(len(seeds) * len(plan.expected) // 2**20 + 1, len(seeds))
        batches = np.array_split(seeds, n_batches)
        return np.concatenate(
            [replacement.fly(plan, some, workers).land(self.landing) for some in batches]
        )
