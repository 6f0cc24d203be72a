"""The base of every assigner. It owns the arms, and the trial that is returned."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._arms import clusters_by_arm
from .._core import Chances, Draws, RandomDesign, Reading, Traits, worst_risk
from .._details import Details, Drawn, Factor, are_shares
from .._frame import Layout, check_free, set_column
from .._kernels import Codes, Floats, Indices
from .._kernels.trials import is_symmetric
from .._utils import (
    ArmProbabilities,
    Arms,
    Columns,
    Frame,
    RandomState,
    SharedText,
    common_text,
    warn,
)
from ..design import ATTRS_KEY, Design, details_of, record_of_draw
from ._dominance import describe_dominance, dominant_units
from ._probabilities import read_arms, read_factors, read_probabilities, split_by_arm

# As a value of ``refine``, it asks for that release's default, under which its trials are tested.
FIRST_RELEASE = "0.1.0"

assigner_text = SharedText(
    """
    arms : int, list or mapping, default=2
        The number of arms, their names, or each name's size. The first arm is the control. For a
        factorial trial, a mapping from each factor to its levels: the arms are their combinations.
    prob : list, mapping, DataFrame or 2-D array, optional
        One share for each arm, or one column for each arm for probabilities that differ by row. If
        a row's probabilities add up to less than 1, it can stay unassigned. An arm with probability
        0 is closed, and stays empty. The arms are equal by default.
    balance : "auto" or list of columns, default="auto"
        The baseline columns to balance on. "auto" takes every column that no other argument names,
        except identifiers, and text and categories with more levels than a fifth of the smallest
        arm's size (3 are always allowed, and never over 200).
    strata : column or list of columns, optional
        Blocks, within which the arms' sizes are fixed.
    cluster : column or list of columns, optional
        Groups of rows that are assigned whole. The arms' sizes then count clusters, and any
        balance is on the clusters' totals.
    assignment_prob_ : DataFrame
        Each row's probability of each arm, with a column for each arm.
    arms_ : list
        The arms' names, with the control first.
    design_ : Design
        The design record, from which estimators and randomization tests take the design.
    """,
    parent=common_text,
)


class BaseAssigner(RandomDesign):
    """A design whose ``_select`` gives each unit's arm, or -1.

    It takes whichever of ``arms``, ``prob``, ``balance``, ``strata`` and ``cluster`` make sense for
    it. The law of its draws must not depend on the rows' order, given the columns that its recorded
    arguments name: a randomization test rebuilds it from those.
    """

    _traits = Traits(balances=True, any_probabilities=False)
    # The positions of the open arms, if some are closed. A method sees only the open ones.
    _open: Codes | None = None
    _factors: tuple[Factor, ...] = ()

    def _offsets(self, *, is_symmetric: bool) -> bool:
        """Whether the design goes on to make up for a unit that chance alone could not.

        ``is_symmetric`` says whether all units have one probability for every arm.
        """
        return False

    def _read(self, frame: pd.DataFrame) -> Reading:
        arms, prob, balance = map(self._argument, ("arms", "prob", "balance"))
        return self._read_arms(self._read_layout(frame), arms, prob, balance)

    def _movable_arguments(self) -> dict[str, Any]:
        """``prob`` gets one entry an arm: a share, a column's name or values."""
        arguments = super()._movable_arguments()
        if arguments.get("prob") is not None:
            entries = split_by_arm(arguments["prob"], read_arms(self._argument("arms")))
            arguments["prob"] = [
                np.asarray(entry) if isinstance(entry, list) else entry for entry in entries
            ]
        return arguments

    def _read_arms(
        self, layout: Layout, arms: Arms, prob: ArmProbabilities | None, balance: Columns
    ) -> Reading:
        self._arms, matrix, self._given_prob = read_probabilities(layout, arms, prob, self._coming)
        is_open = matrix.any(axis=0)
        self._open = None if is_open.all() else np.flatnonzero(is_open).astype(np.int32)
        given = tuple(self._given_prob)
        roles = {} if are_shares(given) else {"prob": given}
        self._factors = read_factors(arms)
        if self._factors:
            roles["factors"] = tuple(factor.name for factor in self._factors)
        return Reading(layout, matrix if self._open is None else matrix[:, is_open], roles, balance)

    def _record(self, roles: Mapping[str, Any]) -> Design:
        arms, prob = tuple(self._arms.to_list()), tuple(self._given_prob)
        # A file can change how a column is read, so the record also says how the parts read theirs.
        parts = [
            part.design_
            for part in vars(self).values()
            if isinstance(part, BaseAssigner) and hasattr(part, "design_")
        ]
        read = [
            variable for part in parts for variable in part.variables + details_of(part).variables
        ]
        factors = max([self._factors, *(details_of(part).factors for part in parts)], key=len)
        others = tuple(
            variable
            for variable in dict.fromkeys(read)
            if variable not in self._covariates.variables
        )
        details = Details(arms, prob, self._traits.balances, others, roles.get("pairs"), factors)
        earlier = self._attrs.get(ATTRS_KEY)
        if isinstance(earlier, Mapping) and earlier.get("inclusion_prob") != "assignment_prob":
            details = dataclasses.replace(details, sample=earlier)
        return self._new_record(
            {"arms": arms, "prob": prob, **roles},
            self._covariates.totals(),
            inclusion_prob="assignment_prob",
            size=self._layout.n_units,
            details=details.written(),
        )

    def _publish(self) -> None:
        prob = np.zeros((len(self.frame_), len(self._arms)))
        prob[:, self._open_arms] = self._layout.to_rows(self._population.prob.T).T
        self.arms_ = self._arms.to_list()
        self.assignment_prob_ = pd.DataFrame(prob, self.frame_.index, self._arms, copy=False)
        if self._offsets(is_symmetric=is_symmetric(self._population.prob)):
            self._check_dominance()

    def _check_coverage(self) -> None:
        layout, prob = self._layout, self._population.prob
        if layout.clusters is None or not prob.size:
            return
        # Each arm is a sample of the clusters, and the smallest is the likeliest to lack one.
        chances = Chances(prob[:, prob.sum(axis=0).argmin()], None, False)
        # A small cluster matters little to a mean.
        if (risk := worst_risk(chances, layout)) and not risk.are_small:
            warn(
                f"The rows are dominated by {risk.named(layout)}, so an arm's mean rests on too "
                "few clusters, and an effect's interval will often miss. Split the largest ones, "
                "enrol only some of their rows, or assign a frame with a row for each cluster and "
                "analyse the clusters' means. RandomizationTest stays valid."
            )

    def _check_dominance(self) -> None:
        """Warn of the units that the design could offset only by sorting the others."""
        population, layout = self._population, self._layout
        units, term = dominant_units(population.covariates, population.stratum)
        if len(units):
            fault = describe_dominance(
                population.covariates, units, term, layout.frame.index, layout.clusters
            )
            warn(
                f"{fault} Balance on the column's logarithm or its ranks instead, or use "
                "CubeAssigner at its defaults. RandomizationTest stays valid."
            )

    def _among(self, units: Indices) -> Self:
        """A copy whose ``_select`` gives the arms of these units, if just they get one."""
        other = copy.copy(self)
        other._population = self._population.among(units)
        other._prepared = other._plan(other._population)
        return other

    def _one_draw(self, random_state: RandomState) -> tuple[Draws, int]:
        """Each row's arm, and the seed that gave it."""
        seed = self._next_seed(random_state)
        return self._draw_once(seed), seed

    @property
    def _open_arms(self) -> Codes:
        """The positions in ``arms_`` of the arms that are not closed."""
        return np.arange(len(self._arms), dtype=np.int32) if self._open is None else self._open

    def _by_row(self, draws: Draws) -> Draws:
        """The method's arms by unit, as positions in ``arms_`` by row."""
        if self._open is not None:
            draws = np.append(self._open, np.int32(-1))[draws]
        return super()._by_row(draws)

    def _labelled(self, codes: Draws) -> pd.Categorical:
        return pd.Categorical.from_codes(codes, self._arms.rename(None))  # type: ignore[arg-type]

    def _row_prob(self, codes: Draws) -> Floats:
        """The probability of each row's own arm, for one draw or several; NaN if it has none."""
        units = self._layout.to_rows(np.arange(self._layout.n_units))
        open_codes = codes if self._open is None else np.searchsorted(self._open, codes)
        return np.where(codes < 0, np.nan, self._population.prob[units, open_codes])

    def assign(self, random_state: RandomState = None) -> pd.DataFrame:
        """Assign the rows to arms.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the assigner's own.

        Returns
        -------
        DataFrame
            The whole frame, with ``arm`` and the probability of that arm, ``assignment_prob``.
            Both are missing in a row that stays unassigned. A factorial trial also gets a column
            for each factor. It carries its design record.
        """
        self._check_can_draw()
        if self._twin is None:
            return self._delivered(lambda: self._draw_trial(random_state))
        return self._delivered(lambda: self._in_frame_order(self._twin._draw_trial(random_state)))

    def _draw_trial(self, random_state: RandomState) -> pd.DataFrame:
        factors = details_of(self.design_).factors
        check_free(self.frame_, "arm", "assignment_prob", *(str(factor.name) for factor in factors))
        codes, seed = self._one_draw(random_state)
        trial = self.frame_.copy()
        set_column(trial, "arm", self._labelled(codes))
        if factors:
            cells = np.unravel_index(
                np.maximum(codes, 0), [len(factor.levels) for factor in factors]
            )
            for (name, levels), level_codes in zip(factors, cells, strict=True):
                known: Any = np.where(codes < 0, -1, level_codes)
                set_column(trial, name, pd.Categorical.from_codes(known, pd.Index(levels)))
        set_column(trial, "assignment_prob", self._row_prob(codes))
        sizes = np.bincount(codes + 1, minlength=len(self._arms) + 1)[1:]
        arm_units = clusters_by_arm(codes.astype(np.int32), self._layout.clusters, len(sizes))
        drawn = Drawn(len(trial), sizes=tuple(sizes.tolist()), arm_units=arm_units)
        trial.attrs = {**self._attrs, ATTRS_KEY: record_of_draw(self.design_, seed, drawn, trial)}
        return trial

    def fit_predict(self, X: Frame, y: object = None) -> NDArray[Any]:
        """Fit, and return each row's arm as an array. A row that stays unassigned has NaN.

        Parameters
        ----------
        X : DataFrame or 2-D array
            The rows to assign.
        y : None
            Ignored. scikit-learn passes it.

        Returns
        -------
        ndarray of shape (N,)
            The name of each row's arm.
        """
        if self.fit(X)._twin is None:
            return np.asarray(self._labelled(self._one_draw(None)[0]))
        return np.asarray(self._labelled(self._in_frame_order(self._twin._one_draw(None)[0])))
