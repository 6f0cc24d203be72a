"""Balanced assignment by the cube method."""

from __future__ import annotations

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from .._core import DrawAt, Population, Traits
from .._kernels import Codes, Floats, Seeds
from .._kernels.cube import shortfall
from .._kernels.trials import (
    ArmsAt,
    ArmsPlan,
    Halving,
    Swaps,
    draw_arms,
    draw_halving,
    is_constant,
    is_symmetric,
    members,
    plan_arms,
    plan_halving,
    relabel,
    swap,
    with_rest,
)
from .._utils import (
    ArmProbabilities,
    Arms,
    Columns,
    Progress,
    RandomState,
    Workers,
    check_choice,
    check_memory,
)
from ._base import FIRST_RELEASE, BaseAssigner, assigner_text

# Swaps stop at this share of complete randomization's root mean square distance.
_CLOSE_ENOUGH = 0.1
# Those of release 0.1.0 leave about this many assignments at least, apart from the arms' names.
_FEWEST_ASSIGNMENTS = 1e4


class CubePlan(NamedTuple):
    """What all draws of the cube on a population share."""

    arms: ArmsPlan | Halving
    swaps: Swaps | None


def plan_swaps(rows: Floats, prob: Floats, block: Codes | None, cautious: bool) -> Swaps | None:
    """How far to refine equal arms. If ``cautious``, the design must stay random enough."""
    (n_units, width), n_arms = rows.shape, prob.shape[1]
    units, starts = members(block, n_units)
    freedom = (n_arms - 1) * width
    ratio = _CLOSE_ENOUGH**2
    if cautious:
        sizes = np.diff(starts) * prob[0].sum()
        ways = special.gammaln(sizes + 1) - n_arms * special.gammaln(sizes / n_arms + 1)
        entropy = np.maximum(ways, 0).sum() - math.lgamma(n_arms + 1)
        # Under complete randomization the imbalance is about chi-squared. So this is the level
        # that enough assignments reach, and at least the square root of their number.
        spare = min(entropy - math.log(_FEWEST_ASSIGNMENTS), entropy / 2)
        if spare <= 0:
            return None
        floor = 2 * special.gammaincinv(freedom / 2, math.exp(-min(spare, 700))) / freedom
        ratio = max(ratio, floor if spare < 700 else math.exp(-2 * spare / freedom - 1))
    target = float(ratio * freedom * n_units * prob[0, 0])
    n_tries = min(500 * n_units, 10**8 // (width + 20))
    block = np.zeros(n_units, np.int32) if block is None else block
    return Swaps(np.ascontiguousarray(rows), block, units, starts, n_arms, target, n_tries)


def _suits_halving(prob: Floats, block: Codes | None, n_terms: int) -> bool:
    """Whether to split the arms by halves, and not to decide them all at once."""
    shares = with_rest(prob[:1])[0]
    if len(shares) < 3 or not is_constant(prob):
        return False
    if block is None:
        return True
    # Halving rounds the sizes first, and in small blocks the roundings then disturb the balance.
    # That is accepted only where all arms at once would be very slow.
    n_uneven = np.count_nonzero(shortfall(np.bincount(block)[:, None] * shares).any(axis=1))
    is_slow = len(shares) ** 3 * (n_terms + 1) ** 2 > 10**5
    return bool((n_uneven - 1) * len(shares) * (1 if is_slow else 10) <= len(prob))


def plan_cube(
    rows: Floats, prob: Floats, block: Codes | None, refine: bool | str = False
) -> CubePlan:
    """Plan draws from whitened and centred ``rows``, and probabilities by unit and arm."""
    swaps = None
    if refine in (True, FIRST_RELEASE) and rows.shape[1] and is_symmetric(prob):
        swaps = plan_swaps(rows, prob, block, cautious=refine == FIRST_RELEASE)
    if _suits_halving(prob, block, rows.shape[1]):
        return CubePlan(plan_halving(rows, prob, block), swaps)
    plan = plan_arms(rows, prob, block)
    size = plan.n_arms * plan.problem.rows.shape[1] + plan.problem.open_margins
    check_memory(
        8.0 * size**2,
        f"Balancing {plan.n_arms:,} arms at once on {rows.shape[1]:,} terms",
        "Use fewer arms or terms, or larger blocks and the same probabilities for all rows.",
    )
    return CubePlan(plan, swaps)


def draw_cube(plan: CubePlan, seeds: Seeds, workers: Workers) -> Codes:
    """Draws by units: each unit's arm, or -1."""
    if isinstance(plan.arms, Halving):
        arms = draw_halving(plan.arms, seeds, workers)
    else:
        arms = draw_arms(plan.arms, seeds, workers)
    if plan.swaps is None:
        return arms
    swap(plan.swaps, arms, seeds)
    return relabel(arms, plan.swaps.n_arms, seeds)


@assigner_text
class CubeAssigner(BaseAssigner):
    """Random arms that are alike on the columns you name.

    Every row keeps its probability of each arm exactly. Each arm's size is its expected size,
    rounded up or down, in each block and overall.

    Parameters
    ----------
    {arms, prob, balance}
    strata : column or list of columns, optional
        Blocks, within which the arms' sizes are fixed. A large block is also balanced on its own.
    {cluster}
    refine : "auto", bool or "0.1.0", default="auto"
        "auto" and False give the cube's own draw. True, for equal arms only, then swaps units until
        the distance between arms is a tenth of complete randomization's. That gains little, and
        does harm where one row is far larger than the others, in which case ``fit`` warns. "0.1.0"
        is that release's default: it swaps if the arms are equal, unless fewer than about 10,000
        assignments would be left. Records of that release are read as asking for it, so their
        trials are tested under the design that drew them.
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CompleteAssigner : Complete or block randomization.
    SequentialAssigner : Balanced arms for people who enrol over time.
    TreatmentEffect : The arms' effects, with standard errors.
    power : The chance that a trial finds an effect.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Chapter 3.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CubeAssigner
    >>> frame = pd.DataFrame({"age": range(20, 80), "sex": ["f", "m"] * 30})
    >>> trial = CubeAssigner(["control", "letter", "call"], random_state=0).fit(frame).assign()
    >>> pd.crosstab(trial["sex"], trial["arm"]).to_numpy()
    array([[10, 10, 10],
           [10, 10, 10]])
    """

    _method = "cube"
    _traits = Traits(balances=True)

    def __init__(
        self,
        arms: Arms = 2,
        *,
        prob: ArmProbabilities | None = None,
        balance: Columns = "auto",
        strata: Columns | None = None,
        cluster: Columns | None = None,
        refine: bool | Literal["auto", "0.1.0"] = "auto",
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
        self.refine = refine
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.key = key

    def _check_arguments(self) -> None:
        check_choice("refine", self.refine, ("auto", True, False, FIRST_RELEASE))

    def _offsets(self, *, is_symmetric: bool) -> bool:
        return is_symmetric and self.refine in (True, FIRST_RELEASE)

    def _plan(self, population: Population) -> CubePlan:
        if self.refine is True and not is_symmetric(population.prob):
            raise ValueError(
                "refine=True needs equal arms and the same probabilities in every row, since "
                "swaps would change any others. Use refine='auto'."
            )
        return plan_cube(population.whitened(), population.prob, population.stratum, self.refine)

    def _select(self, plan: CubePlan, seeds: Seeds, workers: Workers) -> Codes:
        return draw_cube(plan, seeds, workers)

    def _at_probabilities(self, keeps_sums: bool) -> DrawAt:
        population = self._population
        return ArmsAt.of(population.whitened(), population.prob, population.stratum, keeps_sums)
