"""An assignment between two others, which trades balance for robustness."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from .._core import DesignState, Draws, Mixture, Reading, with_arguments
from .._details import Details
from .._kernels import Floats, Indices
from .._kernels.trials import with_rest
from .._utils import ArmProbabilities, Arms, Columns, Progress, RandomState, check_fraction
from ..design import Design, amended, details_of
from ._base import BaseAssigner, assigner_text

_ROLES = ("arms", "prob", "strata", "cluster")


def _has_arms(design: BaseAssigner) -> bool:
    """Whether a design names its arms or their probabilities, and does not leave the default."""
    arms = design.arms
    return design.prob is not None or not (arms is None or (isinstance(arms, int) and arms == 2))


@assigner_text
class MixtureAssigner(Mixture, BaseAssigner):
    """An assignment between two assigners: a robust one and a balanced one, for example.

    It assigns with the first, moves each row's probabilities ``sqrt(phi)`` of the way to that
    result, and assigns with the second. Every row keeps its probabilities exactly. The design's
    covariance is about ``phi`` times the first's plus ``1 - phi`` times the second's.

    Arms, probabilities, strata or clusters that are given here replace the two designs' own. A
    design that names no arms takes the other's. The designs' own ``random_state``, ``n_jobs`` and
    ``progress`` play no part in the draws.

    Parameters
    ----------
    first : assigner
        The design that assigns first. It takes all rows at once.
    second : CubeAssigner, CompleteAssigner or GramSchmidtAssigner
        The design that makes the final assignment. These three take probabilities that differ by
        row. The cube then makes no swaps.
    phi : float, default=0.5
        The weight of the first design, from 0 to 1.
    arms : int, list or mapping, optional
        The arms of both designs: their number, their names, or each name's size. The first arm is
        the control.
    prob : list, mapping, DataFrame or 2-D array, optional
        The probabilities of both designs: one share for each arm, or one column for each arm if
        they differ by row.
    strata : column or list of columns, optional
        The blocks of both designs, within which the arms' sizes are fixed.
    cluster : column or list of columns, optional
        Groups of rows that both designs assign whole.
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    first_ : assigner
        The first design, fitted.
    second_ : assigner
        The second design, fitted.
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    MixtureSampler : A compromise between two samplers.
    skcube.diagnostics.compare_designs : Several designs, measured on one frame.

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
    first_: BaseAssigner
    second_: BaseAssigner

    def __init__(
        self,
        first: BaseAssigner,
        second: BaseAssigner,
        *,
        phi: float = 0.5,
        arms: Arms | None = None,
        prob: ArmProbabilities | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        key: Columns = None,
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
        self.key = key

    def _check_arguments(self) -> None:
        check_fraction("phi", self.phi)
        for name, design in (("first", self.first), ("second", self.second)):
            if not isinstance(design, BaseAssigner) or DesignState(design).traits.sequential:
                raise TypeError(
                    f"{name} must be an assigner that takes all rows at once, such as "
                    f"CubeAssigner(), not {design!r:.80}."
                )
        if not DesignState(self.second).traits.any_probabilities:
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

    def _read(self, frame: pd.DataFrame) -> Reading:
        given = {name: getattr(self, name) for name in _ROLES if getattr(self, name) is not None}
        taken = {}
        if self.first.cluster is None and self.second.cluster is not None:
            taken["cluster"] = self.second.cluster
        if not _has_arms(self.first) and _has_arms(self.second):
            taken |= {"arms": self.second.arms, "prob": self.second.prob}
        self.first_ = first = with_arguments(self.first, taken | given).fit(frame)
        design, taken = first.design_, {}
        if self.second.cluster is None and design.cluster:
            taken["cluster"] = first.frame_[list(DesignState(first).layout.cluster_names)]
        if not _has_arms(self.second):
            shares = [first.frame_[p] if type(p) is not float else p for p in first._given_prob]
            taken |= {"arms": first.arms_, "prob": shares}
            given = {name: given[name] for name in given.keys() - {"arms", "prob"}}
        self.second_ = second = with_arguments(self.second, taken | given).fit(frame)
        self._check_same_clusters()
        if first.arms_ != second.arms_ or not np.allclose(
            first.assignment_prob_, second.assignment_prob_, rtol=1e-9, atol=0
        ):
            raise ValueError(
                "The two designs have different arms or probabilities. Give them to the first "
                "only: the second then takes them."
            )
        layout, balance = self._shared_roles(frame)
        return self._read_arms(layout, first.arms_, list(first._given_prob), balance)

    def _among(self, units: Indices) -> Self:
        other = copy.copy(self)
        other.first_, other.second_ = self.first_._among(units), self.second_._among(units)
        return super(MixtureAssigner, other)._among(units)

    @property
    def _cost(self) -> int:
        return DesignState(self.first_).cost + DesignState(self.second_).cost

    def _outcomes(self, draws: Draws) -> tuple[Floats, Floats]:
        full = with_rest(self._population.prob)
        # The code -1, for unassigned, is the last column's.
        return full, np.eye(full.shape[1])[draws]

    def _record(self, roles: Mapping[str, Any]) -> Design:
        design = super()._record(roles)
        # Standard errors may rely only on the balance that both designs give.
        balanced = all(
            details_of(part).balanced and set(part.balance or ()) == set(design.balance or ())
            for part in (self.first_.design_, self.second_.design_)
        )
        return amended(design, Details(balanced=balanced))
