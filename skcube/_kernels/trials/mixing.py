"""Draw arms by the cube, with other probabilities in each draw."""

from dataclasses import dataclass

import numpy as np

from ..cube import with_phantoms
from ..jit import Codes, Floats, Runner, Seeds
from .arms import ArmsPlan, arms_problem, draw_arms, plan_arms, plan_unit_route


@dataclass(frozen=True)
class ArmsAt:
    """The ``fitted`` probabilities weight the terms, whatever a draw's own are."""

    rows: Floats  # whitened; no column if nothing is balanced
    fitted: Floats
    block: Codes | None
    shared: ArmsPlan | None  # the plan of all draws, if they keep the blocks' sums

    @classmethod
    def of(cls, rows: Floats, prob: Floats, block: Codes | None, keeps_sums: bool) -> "ArmsAt":
        return cls(rows, prob, block, plan_arms(rows, prob, block) if keeps_sums else None)

    def __call__(self, prob: Floats, seeds: Seeds, run: Runner) -> Codes:
        """``prob`` is draws by units by arms, with staying unassigned as a last arm."""
        if (plan := self.shared) is None:
            draws = zip(map(self._plan_one, prob), seeds[:, None], strict=True)
            return np.concatenate([draw_arms(arms_plan, seed, run) for arms_plan, seed in draws])
        prob = prob[:, :, 1] if plan.route.cells_per_unit == 1 else prob.reshape(len(seeds), -1)
        cells = with_phantoms(plan.problem, plan.prob, np.ascontiguousarray(prob))
        return draw_arms(plan._replace(prob=cells), seeds, run)

    def _plan_one(self, prob: Floats) -> ArmsPlan:
        """Plan one draw, in blocks whose sizes have moved."""
        fitted, block = self.fitted, self.block
        n_units, n_arms = fitted.shape
        stated = arms_problem(self.rows, fitted, block)[0]
        problem, cells, phantom_block = arms_problem(self.rows, prob[:, :n_arms], block)
        n_real = n_units * (problem.n_strata - n_units)
        if problem.n_strata == stated.n_strata:
            problem.scale[:n_real] = stated.scale[:n_real]
        route = plan_unit_route(self.rows, fitted, block, phantom_block, n_real // n_units)
        return ArmsPlan(problem._replace(rows=stated.rows), cells, route, n_arms)
