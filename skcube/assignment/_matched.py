"""Matched pairs, with a coin for each pair or with the cube across them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from .._core import Population, Reading, Traits
from .._frame import (
    Covariates,
    Layout,
    check_free,
    column,
    encode,
    group_by,
    listed,
    name_role,
    name_roles,
    set_column,
    split,
    strata_of_units,
)
from .._kernels import Codes, Seeds
from .._kernels.trials import ArmsPlan, draw_arms, is_symmetric, plan_arms, with_rest
from .._utils import (
    ArmProbabilities,
    Arms,
    Columns,
    Progress,
    RandomState,
    RowValues,
    SharedText,
    Workers,
    check_choice,
    warn,
)
from ..design import Design
from ._base import BaseAssigner, assigner_text
from ._complete import draw_complete, plan_complete
from ._pairing import MOST_OPTIMAL, form_pairs

_matched_text = SharedText(
    """
    arms : int, list or mapping, default=2
        The number of arms, which must be 2, their names, or each name's size. The two are equal,
        and the first is the control.
    prob : list, optional
        The arms' shares. Only ``[0.5, 0.5]`` is possible.
    balance : "auto" or list of columns, default="auto"
        The baseline columns, on which pairs are formed unless ``match`` is given. "auto" takes
        every column that no other argument names, except identifiers, and text and categories with
        more levels than a fifth of an arm's size (3 are always allowed, and never over 200).
    match : column or list of columns, optional
        The few columns to form the pairs on, such as those whose effect is large and not linear.
        They count among the baseline columns too.
    strata : column or list of columns, optional
        Blocks, within which the pairs are formed.
    cluster : column or list of columns, optional
        Groups of rows that are paired on their totals, and assigned whole.
    pairing : {"auto", "optimal", "approximate"}, default="auto"
        Up to 600 units, a block is paired optimally. "approximate" cuts a larger one into cells of
        up to 128 neighbours, and pairs optimally within each. "auto" does so with a warning.
        "optimal" goes on to 2,000 units, which is slow, and refuses more. The probabilities are
        exact in every case.
    pairs : column, Series or array, optional
        Each row's pair, if the pairs are already formed.
    pairs_ : Series
        Each row's pair.
    """,
    parent=assigner_text,
)


@_matched_text
class MatchedPairsAssigner(BaseAssigner):
    """Pair similar units, and give each pair's two units the two arms at random.

    The pairs have the least sum of squared Mahalanobis distances. With an odd count, the unit that
    is hardest to match stays alone, and gets either arm with probability one half. The result has
    a column ``pair``, which the analysis needs.

    Parameters
    ----------
    {arms, prob, balance, strata, cluster, pairing, pairs, match}
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    {pairs_}
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CubeMatchedAssigner : Matched pairs whose arms are also balanced.
    CubeAssigner : Arms that are balanced on the columns you name.

    Notes
    -----
    Pairs minimize the sum of the squared Mahalanobis distances within each block. If the count is
    odd, the unit that is hardest to match stays alone, and gets either arm with probability ½. A
    block of more than 600 units is cut into groups of up to 128 neighbours, each of which is paired
    optimally. That gives a warning, which ``pairing="approximate"`` removes. ``pairing="optimal"``
    goes on to 2,000 units, and can't be interrupted.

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
    _traits = Traits(any_probabilities=False, negative_pairs=True, coin_per_pair=True)
    # For a pickle from before this was an argument.
    match: Columns = None

    def __init__(
        self,
        arms: Arms = 2,
        *,
        prob: ArmProbabilities | None = None,
        balance: Columns = "auto",
        strata: Columns | None = None,
        cluster: Columns | None = None,
        pairing: Literal["auto", "optimal", "approximate"] = "auto",
        pairs: RowValues | None = None,
        match: Columns = None,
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
        self.pairing = pairing
        self.pairs = pairs
        self.match = match
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.key = key

    def _check_arguments(self) -> None:
        check_choice("pairing", self.pairing, ("auto", "optimal", "approximate"))

    def _read(self, frame: pd.DataFrame) -> Reading:
        reading = super()._read(frame)
        if with_rest(reading.prob).shape[1] != 2 or not is_symmetric(reading.prob):
            raise ValueError(
                "Matched pairs need two arms, each with probability 0.5. For other arms, use "
                "CubeAssigner, with strata= for matched groups."
            )
        self._matched: Covariates | None = None
        if self.match is not None:
            reading = self._read_match(reading)
        if self.pairs is None:
            check_free(frame, "pair")
            return reading
        name, codes = self._read_pairs(reading.layout)
        return reading._replace(roles={**reading.roles, "pairs": name}, extra=codes)

    def _read_match(self, reading: Reading) -> Reading:
        frame, clusters = reading.layout.frame, reading.layout.clusters
        names = name_roles(frame, split(frame, self.match, prefer_names=True), "match")
        if not names:
            raise ValueError("match names no column. Name those to pair on, or leave it out.")
        matched = encode(frame, list(names), argument="match")[0]
        self._matched = (
            matched if clusters is None else matched.summed(clusters.codes, len(clusters))
        )
        balance: Any = reading.balance
        if not (isinstance(balance, str) and balance == "auto"):
            balance = list(dict.fromkeys(name_roles(frame, balance, "balance") + names))
        # As a list, the role does not keep "auto" from taking these columns.
        return reading._replace(roles={**reading.roles, "match": list(names)}, balance=balance)

    def _read_pairs(self, layout: Layout) -> tuple[Hashable, Codes]:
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
        return name, pairs.codes

    def _paired(self, population: Population) -> Codes:
        """Each unit's pair. If none were given, they are formed, and become the last column."""
        if population.extra is not None:
            return np.asarray(population.extra)
        pairs = self._form_pairs(population)
        set_column(self._layout.frame, "pair", self._layout.to_rows(pairs).astype(np.int64))
        return pairs

    def _form_pairs(self, population: Population) -> Codes:
        rows = population.whitened() if self._matched is None else self._matched.whitened()
        if not rows.shape[1]:
            rows = np.zeros((len(rows), 1))
        largest = len(rows) if population.stratum is None else np.bincount(population.stratum).max()
        most = MOST_OPTIMAL[self.pairing]
        if largest > most and self.pairing != "approximate":
            fault = f"pairing={self.pairing!r} matches up to {most:,} units, not {largest:,}"
            if self.pairing == "optimal":
                raise ValueError(f"{fault}. Use strata=, or pairing='approximate'.")
            warn(
                f"{fault}, so the pairs are optimal only within cells of neighbours. Pass "
                "pairing='approximate' to accept that, or use strata=."
            )
        return form_pairs(rows, population.stratum, most, self.progress)

    def _record(self, roles: Mapping[str, Any]) -> Design:
        name = roles.get("pairs", self.frame_.columns[-1])
        self.pairs_ = column(self.frame_, name, "pairs").copy()
        return super()._record({**roles, "pairs": name})

    def _plan(self, population: Population) -> Any:
        return plan_complete(population.prob, self._paired(population))

    def _select(self, plan: Any, seeds: Seeds, workers: Workers) -> Codes:
        return draw_complete(plan, seeds, workers)


@_matched_text
class CubeMatchedAssigner(MatchedPairsAssigner):
    """Matched pairs in which the cube, and not a coin, chooses who gets which arm.

    The pairs guard against any smooth effect of the covariates, and the cube also makes the arms'
    means agree. With ``match``, the pairs are formed on those columns alone, which keeps them
    close, and the cube balances the rest.

    Parameters
    ----------
    {arms, prob, balance, strata, cluster, pairing, pairs, match}
    {random_state, n_jobs, progress, key}

    Attributes
    ----------
    {pairs_}
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    MatchedPairsAssigner : Pairs of similar units, with a coin toss for each.
    CubeAssigner : Arms that are balanced on the columns you name.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 2.4 and chapter 6.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CubeMatchedAssigner
    >>> trial = CubeMatchedAssigner().fit(pd.DataFrame({"age": range(20, 80)})).assign()
    >>> trial.groupby("arm", observed=True)["age"].mean().to_list()
    [49.5, 49.5]
    """

    _method = "cube-matched"
    _traits = Traits(any_probabilities=False, balances=True)

    def _plan(self, population: Population) -> ArmsPlan:
        return plan_arms(population.whitened(), population.prob, self._paired(population))

    def _select(self, plan: ArmsPlan, seeds: Seeds, workers: Workers) -> Codes:
        return draw_arms(plan, seeds, workers)
