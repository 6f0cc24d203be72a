"""Matched pairs, with a coin for each pair or with the cube across them."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._base import RandomState, check_choice, warn
from .._frame.columns import check_free, column, listed, name_role, set_column
from .._frame.groups import Layout, group_by, strata_of_units
from .._kernels.arms import ArmsPlan, draw_arms, is_symmetric, plan_arms, with_rest
from .._kernels.jit import Codes, Seeds
from .._parallel import Progress, Workers
from ._base import BaseAssigner
from ._cohort import Cohort
from ._complete import draw_complete, plan_complete
from ._pairing import MOST_OPTIMAL, form_pairs


class MatchedPairsAssigner(BaseAssigner):
    """Pair similar units, and give each pair's two units the two arms at random.

    The pairs have the least sum of squared Mahalanobis distances. With an odd count, the unit that
    is hardest to match stays alone, and gets either arm with probability one half. The result has
    a column ``pair``, which the analysis needs.

    Parameters
    ----------
    arms, balance, strata, cluster, random_state, n_jobs, progress
        As in ``CubeAssigner``, whose attributes and methods it has too. There are two equal arms.
        Pairs are formed on ``balance``, within the blocks.
    prob : list, optional
        Only ``[0.5, 0.5]`` is possible.
    pairing : {"auto", "optimal", "approximate"}, default="auto"
        Up to 600 units, a block is paired optimally. "approximate" cuts a larger one into cells of
        up to 128 neighbours, and pairs optimally within each. "auto" does so with a warning.
        "optimal" goes on to 2,000 units, which is slow, and refuses more. The probabilities are
        exact in every case.
    pairs : column, Series or array, optional
        Pairs that are already formed.

    Attributes
    ----------
    pairs_ : Series
        Each row's pair.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Sections 2.4 and 2.8.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import MatchedPairsAssigner
    >>> frame = pd.DataFrame({"age": [20, 61, 22, 40, 60, 43]})
    >>> MatchedPairsAssigner().fit(frame).assign()["pair"].to_list()
    [0, 1, 0, 2, 1, 2]
    """

    _method = "matched"
    _balances = False

    def __init__(
        self,
        arms: Any = 2,
        *,
        prob: Any = None,
        balance: Any = "auto",
        strata: Any = None,
        cluster: Any = None,
        pairing: str = "auto",
        pairs: Any = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.arms = arms
        self.prob = prob
        self.balance = balance
        self.strata = strata
        self.cluster = cluster
        self.pairing = pairing
        self.pairs = pairs
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def _check_arguments(self) -> None:
        check_choice("pairing", self.pairing, ("auto", "optimal", "approximate"))

    def _read_roles(self, layout: Layout) -> tuple[Any, dict[str, Any]]:
        if self.pairs is None:
            check_free(layout.frame, "pair")
            return None, {}
        name = name_role(layout.frame, self.pairs, "pairs")
        by_stratum = [column(layout.frame, stratum, "strata") for stratum in layout.strata_names]
        pairs = group_by([*by_stratum, column(layout.frame, name, "pairs")], "pairs")
        pairs = strata_of_units(pairs, layout.clusters) or pairs
        crowded = np.flatnonzero(np.bincount(pairs.codes) > 2)
        if len(crowded):
            raise ValueError(
                f"pairs puts more than two {layout.noun} in {listed(pairs.labels[crowded])}. For "
                "larger groups, use strata= with another assigner."
            )
        return pairs.codes, {"pairs": name}

    def _complete(self, cohort: Cohort) -> tuple[Cohort, dict[str, Any]]:
        if with_rest(cohort.prob).shape[1] != 2 or not is_symmetric(cohort.prob):
            raise ValueError(
                "Matched pairs need two arms, each with probability 0.5. For other arms, use "
                "CubeAssigner, with strata= for matched groups."
            )
        frame, recorded = self._layout.frame, {}
        if cohort.extra is None:
            cohort = replace(cohort, extra=self._form_pairs(cohort))
            set_column(frame, "pair", self._layout.to_rows(cohort.extra).astype(np.int64))
            recorded = {"pairs": frame.columns[-1]}
        self._pair_name = name_role(frame, recorded.get("pairs", self.pairs), "pairs")
        self.pairs_ = column(frame, self._pair_name, "pairs").copy()
        return cohort, recorded

    def _form_pairs(self, cohort: Cohort) -> Codes:
        rows = cohort.whitened()
        if not rows.shape[1]:
            rows = np.zeros((len(rows), 1))
        largest = len(rows) if cohort.block is None else np.bincount(cohort.block).max()
        most = MOST_OPTIMAL[self.pairing]
        if largest > most and self.pairing != "approximate":
            fault = f"pairing={self.pairing!r} matches up to {most:,} units, not {largest:,}"
            if self.pairing == "optimal":
                raise ValueError(f"{fault}. Use strata=, or pairing='approximate'.")
            warn(
                f"{fault}, so the pairs are optimal only within cells of neighbours. Pass "
                "pairing='approximate' to accept that, or use strata=."
            )
        return form_pairs(rows, cohort.block, most, self.progress)

    def _details(self) -> dict[str, Any]:
        return {"pairs": self._pair_name}

    def _plan(self, cohort: Cohort) -> Any:
        return plan_complete(cohort.prob, cohort.extra)

    def _select_many(self, plan: Any, seeds: Seeds, workers: Workers) -> Codes:
        return draw_complete(plan, seeds, workers)


class CubeMatchedAssigner(MatchedPairsAssigner):
    """Matched pairs in which the cube, and not a coin, chooses who gets which arm.

    The pairs guard against any smooth effect of the covariates, and the cube also makes the arms'
    means agree.

    Parameters
    ----------
    arms, prob, balance, strata, cluster, pairing, pairs, random_state, n_jobs, progress
        As in ``MatchedPairsAssigner``, whose attributes and methods it has too.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 2.4.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CubeMatchedAssigner
    >>> trial = CubeMatchedAssigner().fit(pd.DataFrame({"age": range(20, 80)})).assign()
    >>> trial.groupby("arm", observed=True)["age"].mean().to_list()
    [49.5, 49.5]
    """

    _method = "cube-matched"
    _balances = True

    def _plan(self, cohort: Cohort) -> ArmsPlan:
        return plan_arms(cohort.whitened(), cohort.prob, cohort.extra)

    def _select_many(self, plan: ArmsPlan, seeds: Seeds, workers: Workers) -> Codes:
        return draw_arms(plan, seeds, workers)
