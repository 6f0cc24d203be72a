"""Rerandomization: draw from a design until the arms are close enough."""

from __future__ import annotations

import copy
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._core import DesignState, Population, Reading, adopt_columns, with_arguments
from .._frame import Layout
from .._kernels import Codes, Floats, Indices, Seeds
from .._kernels.trials import (
    arm_sums,
    inverse_weights,
    is_constant,
    is_symmetric,
    mean_distance,
    ratios,
    relabel,
    with_rest,
)
from .._utils import (
    ArmProbabilities,
    Arms,
    Columns,
    Progress,
    RandomState,
    Workers,
    check_count,
    check_fraction,
    progress_bar,
    warn,
)
from ..design import Design, amended, details_of
from ..planning import mahalanobis_law, mahalanobis_rows
from ._base import BaseAssigner, assigner_text
from ._complete import CompleteAssigner

_ROLES = ("arms", "prob", "strata", "cluster")
# The share of assignments that are accepted by default.
_ACCEPTANCE = 0.01
# A simulated threshold is the distance of this rank.
_RANK = 20
# It guards against a threshold that no assignment meets.
_MOST_TRIES = 10**7


class RerandomizedPlan(NamedTuple):
    """What all draws on a population share."""

    rows: Floats  # by unit: its number of rows, and their sums
    weight: Floats | None
    is_symmetric: bool


@assigner_text
class RerandomizedAssigner(BaseAssigner):
    """Draw from another design again and again, and keep a well balanced assignment.

    The measure is the squared Mahalanobis distance between the arms' means, averaged over the pairs
    of arms. The probabilities stay exact if the arms are equal and every row is assigned. Otherwise
    they change, by an unknown amount, and ``fit`` warns. A randomization test is valid either way.
    ``fit`` also warns if one row is far larger than the others, since the accepted draws then put
    the smallest rows in its arm.

    Parameters
    ----------
    arms : int, list, mapping or assigner, optional
        The number of arms, their names, or each name's size; the base's by default. The first arm
        is the control. An assigner in this place is taken as ``base``.
    base : assigner, optional
        The design to draw from; complete randomization by default.
    acceptance : float, optional
        The share of the base's draws to accept; 0.01 by default. For two completely randomized arms
        the threshold comes from ``mahalanobis_law``. It is simulated for other designs, and where
        that distribution does not fit the covariates.
    best_of : int, optional
        The number of draws of which the best is kept, instead of ``acceptance``.
    threshold : float, optional
        The largest measure that is accepted, instead of ``acceptance``.
    prob : list, mapping, DataFrame or 2-D array, optional
        One share for each arm, or one column for each arm for probabilities that differ by row; the
        base's by default.
    balance : "auto" or list of columns, optional
        The columns of the distance: the base's by default, or "auto" if it has none.
    strata : column or list of columns, optional
        Blocks, within which the arms' sizes are fixed; the base's by default.
    cluster : column or list of columns, optional
        Groups of rows that are assigned whole; the base's by default.
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    base_ : assigner
        The design that is drawn from, fitted.
    threshold_ : float or None
        The largest measure that is accepted, or None with ``best_of``.
    assignment_prob_ : DataFrame
        Each row's probability of each arm under the base, with a column for each arm.
    {arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CubeAssigner : Arms that are balanced on the columns you name.
    skcube.diagnostics.mahalanobis_imbalance : The distance between a trial's arms.

    References
    ----------
    Morgan, K. L. and Rubin, D. B. (2012). Rerandomization to improve covariate balance in
    experiments. *Annals of Statistics* 40, 1263-1282.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import RerandomizedAssigner
    >>> frame = pd.DataFrame({"age": range(20, 80)})
    >>> trial = RerandomizedAssigner(acceptance=0.05).fit(frame).assign()
    >>> bool(trial.groupby("arm", observed=True)["age"].mean().between(49, 50).all())
    True
    """

    _method = "rerandomized"

    def __init__(
        self,
        arms: Arms | BaseAssigner | None = None,
        *,
        base: BaseAssigner | None = None,
        acceptance: float | None = None,
        best_of: int | None = None,
        threshold: float | None = None,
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
        self.base = base
        self.acceptance = acceptance
        self.best_of = best_of
        self.threshold = threshold
        self.prob = prob
        self.balance = balance
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.key = key

    def _check_arguments(self) -> None:
        if sum(rule is not None for rule in (self.acceptance, self.best_of, self.threshold)) > 1:
            raise ValueError("Give only one of acceptance, best_of and threshold.")
        if self.acceptance is not None and check_fraction("acceptance", self.acceptance) < 1e-5:
            raise ValueError(
                f"acceptance must be at least 1e-5, not {self.acceptance}. For closer balance, "
                "use base=CubeAssigner()."
            )
        if self.best_of is not None:
            check_count("best_of", self.best_of, 1)
        threshold: Any = self.threshold
        is_distance = isinstance(threshold, numbers.Real) and 0 <= float(threshold) < np.inf
        if threshold is not None and not is_distance:
            raise ValueError(f"threshold must be a finite number, at least 0, not {threshold!r}.")

    def _unfitted_base(self) -> BaseAssigner:
        """A copy of the base, with the roles that were given here."""
        roles = {name: getattr(self, name) for name in _ROLES if getattr(self, name) is not None}
        base = self.base
        if base is None:
            is_base = isinstance(self.arms, BaseAssigner)
            base = roles.pop("arms") if is_base else CompleteAssigner()
        if not isinstance(base, BaseAssigner) or DesignState(base).traits.sequential:
            raise TypeError(
                "base must be an assigner that takes all rows at once, such as CubeAssigner(), "
                f"not {base!r:.80}."
            )
        arguments = base.get_params(deep=False)
        if self.balance is not None and isinstance(arguments.get("balance"), str):
            roles["balance"] = (
                self.balance if arguments["balance"] == "auto" else arguments["balance"]
            )
        roles = {name: value for name, value in roles.items() if name in arguments}
        return with_arguments(base, roles)

    def _read(self, frame: pd.DataFrame) -> Reading:
        self.base_ = base = self._unfitted_base().fit(frame)
        adopt_columns(frame, base)
        design, details = base.design_, details_of(base.design_)
        balance = (list(design.balance or ()) or "auto") if self.balance is None else self.balance
        layout = Layout.read(frame, list(design.strata), list(design.cluster))
        reading = self._read_arms(layout, base.arms_, list(details.prob), balance)
        prob = reading.prob
        if not is_symmetric(prob) or with_rest(prob[:1]).shape[1] > prob.shape[1]:
            warn(
                "Rerandomizing changes the probabilities unless the arms are equal and every row "
                "is assigned. assignment_prob holds the base's, so estimates may be biased. "
                "CubeAssigner keeps them exactly."
            )
        paired = {} if details.pairs is None else {"pairs": details.pairs}
        return reading._replace(roles={**reading.roles, **paired})

    def _record(self, roles: Mapping[str, Any]) -> Design:
        # The base has the roles, and the threshold stands for the share that was to be accepted.
        resolved = {
            "base": self.base_._as_argument(),
            "acceptance": None,
            "threshold": self.threshold_,
        }
        design = super()._record({**roles, **resolved, "arms": None})
        return amended(design, arguments={**design.arguments, **dict.fromkeys(_ROLES)})

    def _offsets(self, *, is_symmetric: bool) -> bool:
        return self.acceptance != 1 and self.best_of != 1

    def _among(self, units: Indices) -> Self:
        other, plan = copy.copy(self), self._prepared
        other.base_, other._population = self.base_._among(units), self._population.among(units)
        # The distance keeps the scale and the weights for which the threshold was set.
        weight = None if plan.weight is None else plan.weight[units]
        other._prepared = plan._replace(rows=plan.rows[units], weight=weight)
        return other

    @property
    def _n_open(self) -> int:
        return int(self._population.prob.shape[1])

    @property
    def _cost(self) -> int:
        return DesignState(self.base_).cost * int(
            self.best_of or 1 / (self.acceptance or _ACCEPTANCE)
        )

    def _find_threshold(self, population: Population, plan: RerandomizedPlan) -> float:
        acceptance = self.acceptance or _ACCEPTANCE
        n_units, width = len(plan.rows), plan.rows.shape[1] - 1
        law = -np.inf
        if (
            type(self.base_) is CompleteAssigner
            and population.stratum is None
            and self._layout.clusters is None
            and is_constant(population.prob)
            and with_rest(population.prob[:1]).shape[1] == 2
            and 0 < width <= n_units - 2
        ):
            n0 = min(max(round(population.prob[0, 0] * n_units), 1), n_units - 1)
            law = mahalanobis_law(n0, n_units - n0, width).ppf(acceptance)
        if acceptance == 1:
            return 1e300
        # The pilot has a seed of its own, so that the design is the same for every random_state.
        n_draws, simulated = round(_RANK / acceptance), []
        with progress_bar(n_draws, self.progress, "draw") as advance:
            for _, distances in self._candidates(plan, 0x5EED, n_draws):
                simulated.append(distances)
                advance(len(distances))
        pilot = np.sort(np.concatenate(simulated))
        fits = _RANK / 3 <= np.searchsorted(pilot, law, "right") <= _RANK * 3
        return float(law if fits else min(pilot[_RANK - 1], 1e300))

    def _plan(self, population: Population) -> RerandomizedPlan:
        rows, clusters = mahalanobis_rows(self._covariates), self._layout.clusters
        if clusters is not None:
            rows = np.column_stack([clusters.sum(values) for values in rows.T])
        weight = None if is_constant(population.prob) else inverse_weights(population.prob)
        plan = RerandomizedPlan(rows, weight, is_symmetric(population.prob))
        self.threshold_ = self.threshold
        if self.best_of is None and self.threshold is None:
            self.threshold_ = self._find_threshold(population, plan)
        return plan

    def _candidates(
        self, plan: RerandomizedPlan, seed: int, n_draws: int
    ) -> Iterator[tuple[Codes, Floats]]:
        """The base's draws and their measures, some at a time."""
        most = max(2**17 // plan.rows.shape[0] // self._n_open, 1)
        rng, size = np.random.default_rng(seed), min(most, 16)
        while n_draws > 0:
            seeds = rng.integers(2**64, size=min(size, n_draws), dtype=np.uint64)
            arms = np.asarray(DesignState(self.base_).draw_units(seeds, Workers()), np.int32)
            means = ratios(arm_sums(plan.rows, arms, self._n_open, plan.weight))
            yield arms, np.nan_to_num(mean_distance(means, squared=True), nan=np.inf)
            n_draws, size = n_draws - size, min(2 * size, most)

    def _choose(self, plan: RerandomizedPlan, seed: int) -> Codes:
        """The draw that a seed accepts: each unit's arm."""
        if self.threshold_ is None:
            batches = self._candidates(plan, seed, int(self.best_of or 1))
            arms, distances = min(batches, key=lambda batch: batch[1].min())
            return np.asarray(arms[distances.argmin()])
        # The margin keeps equal distances together, whatever their rounding errors.
        limit, n_tries = self.threshold_ * (1 + 1e-7) + 1e-18, _MOST_TRIES
        if self.threshold is not None:
            n_tries = int(np.clip(10**9 // DesignState(self.base_).cost, 10**4, 2 * 10**6))
        for arms, distances in self._candidates(plan, seed, n_tries):
            accepted = np.minimum(distances, 1e300) <= limit
            if accepted.any():
                return np.asarray(arms[accepted.argmax()])
        raise ValueError(
            f"None of {n_tries:,} draws was within threshold={self.threshold_:.3g}. Raise it, or "
            "use acceptance= or best_of=."
        )

    def _select(self, plan: RerandomizedPlan, seeds: Seeds, workers: Workers) -> Codes:
        arms = np.stack([self._choose(plan, int(seed)) for seed in seeds])
        # A base need not treat equal arms alike in every way. After this, the design does.
        return relabel(arms, self._n_open, seeds) if plan.is_symmetric else arms
