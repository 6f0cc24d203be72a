"""The base of every assigner. It owns input, blocks, clusters, seeds and output."""

import copy
import dataclasses
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from .._base import RandomDesign, RandomState, check_count, draw_seeds, warn
from .._frame.columns import as_frame, check_free, set_column
from .._frame.covariates import Variable
from .._frame.encoding import encode
from .._frame.groups import Layout
from .._frame.labels import fragile_labels
from .._frame.limits import check_memory
from .._kernels.arms import is_symmetric
from .._kernels.jit import Codes, Floats, Indices, Seeds
from .._parallel import Progress, Workers, in_batches
from ..design import ATTRS_KEY, Design, grouping_columns
from ._cohort import Cohort, are_shares, read_probabilities
from ._dominance import describe_dominance, dominant_units

# As a value of ``refine``, it asks for that release's default, under which its trials are tested.
FIRST_RELEASE = "0.1.0"


class BaseAssigner(RandomDesign):
    """An assigner is its arguments, its docstring, ``_plan`` and ``_select_many``.

    It takes whichever of ``arms``, ``prob``, ``balance``, ``strata``, ``cluster``, ``n_jobs`` and
    ``progress`` make sense for it. The law of its draws must not depend on the rows' order, given
    the columns that its recorded arguments name: a randomization test rebuilds it from those.
    """

    # Whether the arms' means of the covariates are closer than chance would make them.
    _balances: ClassVar[bool] = True
    # The positions of the open arms, if some are closed. A method sees only the open ones.
    _open: Codes | None = None

    def _offsets(self, *, is_symmetric: bool) -> bool:
        """Whether the design goes on to make up for a unit that chance alone could not.

        ``is_symmetric`` says whether all units have one probability for every arm.
        """
        return False

    def _prepare(self, frame: pd.DataFrame) -> dict[str, Any]:
        """The arguments from which ``fit`` reads the roles. It may add columns to ``frame``."""
        return dict(self.get_params(deep=False))

    def _check_arguments(self) -> None:
        """Refuse bad values of the assigner's own arguments."""

    def _read_roles(self, layout: Layout) -> tuple[Any, dict[str, Any]]:
        """Read the assigner's own roles: ``Cohort.extra``, and the columns each one names."""
        return None, {}

    def _complete(self, cohort: Cohort) -> tuple[Cohort, dict[str, Any]]:
        """Check the cohort and add to it, once. Also returns arguments for the record."""
        return cohort, {}

    def _plan(self, cohort: Cohort) -> Any:
        """What all draws on a cohort share. It is what ``_select_many`` receives."""
        return cohort

    def _select_many(self, plan: Any, seeds: Seeds, workers: Workers) -> Codes:
        """One draw a seed: each unit's arm, or -1."""
        raise NotImplementedError

    def _details(self) -> dict[str, Any]:
        """What the record holds of this method, beyond the arms."""
        return {}

    @property
    def _cost(self) -> int:
        """About how many cells a draw decides."""
        return int(self._population.prob.size)

    def fit(self, X: Any, y: Any = None) -> Self:
        """Read the frame and work out the probabilities.

        Parameters
        ----------
        X : DataFrame or 2-D array
            The frame. It is not copied, so don't change it before assigning.
        y : ignored

        Returns
        -------
        self
        """
        self._check_arguments()
        Workers(getattr(self, "n_jobs", None), getattr(self, "progress", False))
        frame = as_frame(X)
        columns = frame.columns
        arguments = self._prepare(frame)
        layout = Layout.read(frame, arguments.get("strata"), arguments.get("cluster"))
        arms, prob, given = read_probabilities(layout, arguments["arms"], arguments.get("prob"))
        extra, roles = self._read_roles(layout)
        taken = [*layout.strata_names, *layout.cluster_names, *roles.values()]
        taken += [] if are_shares(given) else given
        is_open = prob.any(axis=0)
        open_prob = prob if is_open.all() else prob[:, is_open]
        smallest = open_prob.sum(axis=0).min()
        covariates, skipped = encode(frame, arguments.get("balance"), taken=taken, n=smallest)

        self._layout, self._covariates = layout, covariates
        self._arms, self._given_prob = arms, given
        self._open = None if is_open.all() else np.flatnonzero(is_open).astype(np.int32)
        self._attrs = dict(getattr(X, "attrs", {}))
        strata, clusters = layout.strata, layout.clusters
        cohort = Cohort(
            open_prob,
            None if strata is None else strata.codes,
            covariates if clusters is None else covariates.summed(clusters.codes, len(clusters)),
            extra,
        )
        self._population, own = self._complete(cohort)
        self._prepared = self._plan(self._population)
        self.frame_ = frame
        self.arms_ = arms.to_list()
        self.feature_names_in_ = columns.to_numpy(object, copy=True)
        self.n_features_in_ = len(columns)
        self.skipped_columns_ = skipped
        self.assignment_prob_ = pd.DataFrame(layout.to_rows(prob.T).T, frame.index, arms, copy=True)
        self.design_ = self._record({"arms": self.arms_, "prob": given, **roles, **own})
        if self._offsets(is_symmetric=is_symmetric(open_prob)):
            self._check_dominance()
        return self

    def _check_dominance(self) -> None:
        """Warn of dominant units."""
        cohort, layout = self._population, self._layout
        assert cohort.covariates is not None
        units, term = dominant_units(cohort.covariates, cohort.block)
        if len(units):
            fault = describe_dominance(
                cohort.covariates, units, term, layout.frame.index, layout.clusters
            )
            warn(
                f"{fault} Balance on the column's logarithm or its ranks instead, or use "
                "CubeAssigner at its defaults. RandomizationTest stays valid."
            )

    def _among(self, units: Indices) -> Self:
        """A copy whose ``_select_many`` gives the arms of these units, if just they get one."""
        other = copy.copy(self)
        other._population = self._population.among(units)
        other._prepared = other._plan(other._population)
        return other

    def _record(self, named: dict[str, Any]) -> Design:
        layout, covariates = self._layout, self._covariates
        balance = tuple(dict.fromkeys(variable.column for variable in covariates.variables))
        roles = {"strata": layout.strata_names, "cluster": layout.cluster_names, "balance": balance}
        details = {"arms": self.arms_, "prob": self._given_prob, "balanced": self._balances}
        # A file can change how a column is read, so the record also says how the parts read theirs.
        parts = [part for part in vars(self).values() if isinstance(part, BaseAssigner)]
        read = [
            Variable._make(variable)
            for part in parts
            if hasattr(part, "design_")
            for variable in part.design_.variables + part.design_.details.get("variables", ())
        ]
        if others := [entry for entry in dict.fromkeys(read) if entry not in covariates.variables]:
            details["variables"] = others
        return Design(
            inclusion_prob="assignment_prob",
            strata=layout.strata_names,
            cluster=layout.cluster_names,
            balance=balance,
            totals=dict(zip(covariates.names, covariates.totals(), strict=True)),
            method=self._method,
            arguments=self._recorded_arguments({**roles, **named}),
            seed=self._fit_seed(),
            size=layout.n_units,
            population_size=len(layout.frame),
            variables=covariates.variables,
            details=details | self._details(),
        )

    def _batches(self, seed: int, n_draws: int, progress: Progress | None) -> Iterator[Codes]:
        """The arms by unit of ``n_draws`` draws, some draws at a time."""
        return in_batches(
            lambda seeds, workers: self._select_many(self._prepared, seeds, workers),
            draw_seeds(seed, n_draws),
            self._cost,
            getattr(self, "n_jobs", None),
            getattr(self, "progress", "auto") if progress is None else progress,
        )

    def _one_draw(self, random_state: RandomState) -> tuple[Codes, int]:
        """Each row's arm, and the seed that gave it."""
        seed = self._next_seed(random_state)
        (batch,) = self._batches(seed, 1, None)
        return self._by_row(batch[0]), seed

    @property
    def _open_arms(self) -> Codes:
        """The positions in ``arms_`` of the arms that are not closed."""
        return np.arange(len(self._arms), dtype=np.int32) if self._open is None else self._open

    def _by_row(self, codes: Codes) -> Codes:
        """The method's arms by unit, as positions in ``arms_`` by row."""
        if self._open is not None:
            codes = np.append(self._open, np.int32(-1))[codes]
        return np.asarray(self._layout.to_rows(codes))

    def _labelled(self, codes: Codes) -> Any:
        return pd.Categorical.from_codes(codes, self._arms.rename(None))  # type: ignore[arg-type]

    def _row_prob(self, codes: Codes) -> Floats:
        """The probability of each row's own arm, for one draw or several; NaN if it has none."""
        units = self._layout.to_rows(np.arange(self._layout.n_units))
        own = codes if self._open is None else np.searchsorted(self._open, codes)
        return np.where(codes < 0, np.nan, self._population.prob[units, own])

    def assign(self, random_state: RandomState = None) -> pd.DataFrame:
        """Assign the rows to arms.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None
            Used instead of the assigner's own.

        Returns
        -------
        DataFrame
            The whole frame, with ``arm`` and the probability of that arm, ``assignment_prob``.
            Both are missing in a row that stays unassigned. It carries its design record.
        """
        check_is_fitted(self, "design_")
        check_free(self.frame_, "arm", "assignment_prob")
        codes, seed = self._one_draw(random_state)
        trial = self.frame_.copy()
        set_column(trial, "arm", self._labelled(codes))
        set_column(trial, "assignment_prob", self._row_prob(codes))
        sizes = np.bincount(codes + 1, minlength=len(self._arms) + 1)[1:]
        drawn = {"rows": len(trial), "sizes": sizes}
        drawn |= fragile_labels(trial, grouping_columns(self.design_))
        record = dataclasses.replace(self.design_, seed=seed, drawn=drawn)
        trial.attrs = {**self._attrs, ATTRS_KEY: record.to_dict()}
        return trial

    def fit_predict(self, X: Any, y: Any = None) -> Any:
        """Fit, and return each row's arm as an array. A row that stays unassigned has NaN.

        Parameters
        ----------
        X : DataFrame or 2-D array
        y : ignored

        Returns
        -------
        ndarray of shape (N,)
        """
        return np.asarray(self.fit(X)._labelled(self._one_draw(None)[0]))

    def draw(
        self, n_draws: int, random_state: RandomState = None, *, progress: Progress | None = None
    ) -> Codes:
        """Draw many independent assignments. With the same seed, the first is that of ``assign``.

        Parameters
        ----------
        n_draws : int
        random_state : int, Generator, RandomState or None
            Used instead of the assigner's own.
        progress : "auto" or bool, optional
            Used instead of the assigner's own.

        Returns
        -------
        ndarray of shape (n_draws, N)
            The position of each row's arm in ``arms_``, or -1 for unassigned.
        """
        check_is_fitted(self, "design_")
        shape = check_count("n_draws", n_draws), len(self.frame_)
        remedy = "Ask for fewer draws at a time."
        check_memory(4.0 * shape[0] * shape[1], f"{shape[0]:,} draws of {shape[1]:,} rows", remedy)
        codes, done = np.empty(shape, np.int32), 0
        for batch in self._batches(self._next_seed(random_state), shape[0], progress):
            codes[done : done + len(batch)] = self._by_row(batch)
            done += len(batch)
        return codes
