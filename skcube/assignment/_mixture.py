"""An assignment between two others, which trades balance for robustness."""

import copy
import dataclasses
from typing import Any, Self

import numpy as np
import pandas as pd

from .._base import RandomState, check_fraction
from .._frame.stages import adopt_columns, fit_stage
from .._kernels.arms import ArmsPlan, arms_problem, draw_arms, plan_arms, plan_tour, with_rest
from .._kernels.jit import Codes, Floats, Indices, Seeds
from .._kernels.mixing import pulled, second_seeds, with_phantoms
from .._parallel import Progress, Workers
from ..design import Design
from ._base import BaseAssigner
from ._cohort import Cohort

_ROLES = ("arms", "prob", "strata", "cluster")


def _has_arms(design: Any) -> bool:
    """Whether a design names its arms or their probabilities, and does not leave the default."""
    arms = design.arms
    return design.prob is not None or not (arms is None or (isinstance(arms, int) and arms == 2))


class MixtureAssigner(BaseAssigner):
    """An assignment between two assigners: a robust one and a balanced one, for example.

    It assigns with the first, moves each row's probabilities ``sqrt(phi)`` of the way to that
    result, and assigns with the second. Every row keeps its probabilities exactly. The design's
    covariance is about ``phi`` times the first's plus ``1 - phi`` times the second's.

    Parameters
    ----------
    first : assigner
    second : CubeAssigner, CompleteAssigner or GramSchmidtAssigner
        These take probabilities that differ by row. The cube then makes no swaps. A design that
        names no arms takes the other's.
    phi : float, default=0.5
        The weight of the first design, from 0 to 1.
    arms, prob, strata, cluster : optional
        As in ``CubeAssigner``. They apply to both designs, in the place of their own.
    random_state, n_jobs, progress
        As in ``CubeAssigner``. Those of the two designs are not used.

    Attributes
    ----------
    first_, second_ : assigner
        The fitted designs.
    arms_, assignment_prob_, design_, frame_, skipped_columns_, feature_names_in_
        As in ``CubeAssigner``.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 2.7.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CompleteAssigner, CubeAssigner, MixtureAssigner
    >>> frame = pd.DataFrame({"age": range(20, 80)})
    >>> mixture = MixtureAssigner(CompleteAssigner(3), CubeAssigner(), phi=0.25)
    >>> mixture.fit(frame).assign()["arm"].value_counts().to_list()
    [20, 20, 20]
    """

    _method = "mixture"

    def __init__(
        self,
        first: Any,
        second: Any,
        *,
        phi: float = 0.5,
        arms: Any = None,
        prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.first = first
        self.second = second
        self.phi = phi
        self.arms = arms
        self.prob = prob
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def _check_arguments(self) -> None:
        check_fraction("phi", self.phi)
        for name, design in (("first", self.first), ("second", self.second)):
            if not isinstance(design, BaseAssigner) or hasattr(design, "partial_fit"):
                raise TypeError(
                    f"{name} must be an assigner that takes all rows at once, such as "
                    f"CubeAssigner(), not {design!r:.80}."
                )
        if self.second._method not in ("cube", "complete", "gram-schmidt"):
            raise ValueError(
                "second must take probabilities that differ by row, which "
                f"{type(self.second).__name__} does not. Make it the first design, and the second "
                "CubeAssigner, CompleteAssigner or GramSchmidtAssigner."
            )
        if getattr(self.second, "refine", None) is True:
            raise ValueError(
                "second can't have refine=True, since swaps would change its probabilities. Make "
                "it the first design, or use refine='auto'."
            )

    def _prepare(self, frame: pd.DataFrame) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in _ROLES if getattr(self, name) is not None}
        taken = {}
        if self.first.cluster is None and self.second.cluster is not None:
            taken["cluster"] = self.second.cluster
        if not _has_arms(self.first) and _has_arms(self.second):
            taken |= {"arms": self.second.arms, "prob": self.second.prob}
        self.first_ = first = fit_stage(self.first, frame, taken | given)
        design, taken = first.design_, {}
        if self.second.cluster is None and design.cluster:
            taken["cluster"] = first.frame_[list(first._layout.cluster_names)]
        if not _has_arms(self.second):
            shares = [first.frame_[p] if type(p) is not float else p for p in first._given_prob]
            taken |= {"arms": first.arms_, "prob": shares}
            given = {name: given[name] for name in given.keys() - {"arms", "prob"}}
        self.second_ = second = fit_stage(self.second, frame, taken | given)
        if design.cluster != second.design_.cluster:
            raise ValueError("The two designs have different clusters. Give cluster= to one only.")
        if first.arms_ != second.arms_ or not np.allclose(
            first.assignment_prob_, second.assignment_prob_, rtol=1e-9, atol=0
        ):
            raise ValueError(
                "The two designs have different arms or probabilities. Give them to the first "
                "only: the second then takes them."
            )
        adopt_columns(frame, first, second)
        balance = [variable.column for d in (first, second) for variable in d._covariates.variables]
        shared = design.strata == second.design_.strata
        return {
            "arms": first.arms_,
            "prob": list(first._given_prob),
            "strata": list(first._layout.strata_names) if shared else None,
            "cluster": list(first._layout.cluster_names),
            "balance": list(dict.fromkeys(balance)),
        }

    def _among(self, units: Indices) -> Self:
        other = copy.copy(self)
        other.first_, other.second_ = self.first_._among(units), self.second_._among(units)
        return super(MixtureAssigner, other)._among(units)

    @property
    def _cost(self) -> int:
        return int(self.first_._cost + self.second_._cost)

    def _plan(self, cohort: Cohort) -> Any:
        """The second design's plan at the mixture's own probabilities, which weight the terms."""
        second, own = self.second_, self.second_._population
        if second._method == "gram-schmidt":
            return second._prepared
        self._rows = own.whitened() if second._balances else np.empty((len(own.prob), 0))
        return plan_arms(self._rows, cohort.prob, own.block)

    def _replan(self, prob: Floats) -> ArmsPlan:
        """Plan one draw, in blocks whose sizes the first design has moved."""
        block, (n_units, n_arms) = self.second_._population.block, self._population.prob.shape
        own = arms_problem(self._rows, self._population.prob, block)[0]
        problem, cells, phantom_block = arms_problem(self._rows, prob[:, :n_arms], block)
        n_real = n_units * (problem.n_strata - n_units)
        if problem.n_strata == own.n_strata:
            problem.scale[:n_real] = own.scale[:n_real]
        tour = plan_tour(self._rows, self._population.prob, block, phantom_block, n_real // n_units)
        return ArmsPlan(problem._replace(rows=own.rows), cells, tour, n_arms)

    def _select_many(self, plan: Any, seeds: Seeds, workers: Workers) -> Codes:
        first, second, full = self.first_, self.second_, with_rest(self._population.prob)
        arms = first._select_many(first._prepared, seeds, workers)
        # The code -1, for unassigned, is the last column's.
        values, seeds = pulled(full, np.eye(full.shape[1])[arms], self.phi), second_seeds(seeds)
        draws = zip(values, seeds[:, None], strict=True)
        if second._method == "gram-schmidt":
            return np.concatenate(
                [
                    second._select_many(plan._replace(prob=prob[:, 1].copy()), seed, workers)
                    for prob, seed in draws
                ]
            )
        if second.design_.strata not in ((), first.design_.strata):
            return np.concatenate([draw_arms(self._replan(p), seed, workers) for p, seed in draws])
        values = (
            values[:, :, 1] if plan.tour.cells_per_unit == 1 else values.reshape(len(seeds), -1)
        )
        cells = with_phantoms(plan.problem, plan.prob, np.ascontiguousarray(values))
        return draw_arms(plan._replace(prob=cells), seeds, workers)

    def _record(self, named: dict[str, Any]) -> Design:
        stages = {"first": self.first_.design_, "second": self.second_.design_}
        self.skipped_columns_ = list(
            dict.fromkeys(self.first_.skipped_columns_ + self.second_.skipped_columns_)
        )
        design = super()._record(named)
        recorded = {
            name: {"method": stage.method, "arguments": stage.arguments}
            for name, stage in stages.items()
        }
        # Standard errors may rely only on the balance that both designs give.
        balanced = all(
            stage.details["balanced"] and set(stage.balance) == set(design.balance)
            for stage in stages.values()
        )
        return dataclasses.replace(
            design,
            arguments={**recorded, "phi": float(self.phi)},
            details={**design.details, "balanced": balanced},
        )
