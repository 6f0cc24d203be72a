"""The base of every sampler and assigner. It owns input, strata, clusters, seeds and the record."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Literal, Self, TypeAlias, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from .._frame import (
    Layout,
    PositionalFrame,
    Source,
    as_frame,
    as_polars,
    encode,
    is_foreign,
    is_values,
    split,
)
from .._kernels import Floats, Indices, Seeds
from .._utils import (
    Columns,
    Estimator,
    Frame,
    Progress,
    RandomState,
    Workers,
    check_choice,
    check_count,
    check_memory,
    draw_seeds,
    in_batches,
    resolve_seed,
)
from ..design import ATTRS_KEY, Design
from .coverage import as_a_part
from .keys import in_order, key_order
from .ownership import fitted_frame, lending
from .population import Population, Reading

# Draws by units: how often each unit is chosen, or else its arm, with -1 for none.
Draws: TypeAlias = NDArray[np.integer[Any]]
# Makes one draw a seed, each with probabilities of its own.
DrawAt: TypeAlias = Callable[[Floats, Seeds, Workers], Draws]


@dataclass(frozen=True)
class Traits:
    """What a design can do, and what is known of its law. Other code asks this, not its name."""

    fixed_size: bool = True
    single_sample: bool = True  # it draws in one stage, and for one period
    sequential: bool = False  # its rows arrive over time
    any_probabilities: bool = True  # it can draw with any probabilities that it is given
    balances: bool = False  # it assigns arms whose means are closer than by chance
    by_stratum: bool = False  # it balances each large stratum on its own, as far as it can
    independent: bool = False  # each unit is drawn on its own
    high_entropy: bool = False  # within a stratum, it is as random as its size allows
    random_order: bool = False  # it decides the units in an order that is random by default
    negative_pairs: bool = False  # no two units are drawn together more often than by chance
    coin_per_pair: bool = False  # it splits each matched pair by a coin of its own


class RandomDesign(Estimator):
    """A design is its arguments, its docstring and ``_select``, which works on arrays.

    The other hooks are optional: ``_check_arguments`` for arguments of its own, ``_read`` for
    columns of its own, ``_plan`` for work that all draws share, and ``_record`` for more facts.
    ``fit`` calls them in that order.
    """

    _method: ClassVar[str]  # the name in the accessor's method= and in the record
    _traits: ClassVar[Traits] = Traits()
    _coming = 0  # so many rows may yet come, so that fewer need not fill the arms or repeat levels
    # A design that an earlier release pickled has none of these.
    key: Columns = None
    _twin: Any = None  # with a key: this design on the sorted rows, which makes the draws
    _source: Source | None = None  # a frame that is not pandas
    _some_columns: pd.DataFrame | None = None  # of that, if the design does not read them all
    _planned: Design | None = None  # the record before any draw, once ``design_`` is a draw's
    design_: Design
    random_state: RandomState
    n_jobs: int | None
    progress: Progress

    def _check_arguments(self) -> None:
        """Refuse bad values of the design's own arguments."""

    def _read(self, frame: pd.DataFrame) -> Reading:
        """Read the arguments against the frame. Roles that are given as values are added to it."""
        raise NotImplementedError

    def _plan(self, population: Population) -> Any:
        """What all draws on a population share. It is what ``_select`` receives."""
        return population

    def _select(self, plan: Any, seeds: Seeds, workers: Workers) -> Draws:
        """One draw a seed."""
        raise NotImplementedError

    def _record(self, roles: Mapping[str, Any]) -> Design:
        """The design record, given the columns that the arguments name."""
        raise NotImplementedError

    def _at_probabilities(self, keeps_sums: bool) -> DrawAt:
        """What draws with probabilities other than the fitted ones, and the same balancing terms.

        With ``keeps_sums``, each stratum's sum stays between its floor and its ceiling.
        """
        raise NotImplementedError

    def _publish(self) -> None:
        """Set the fitted attributes that only samplers, or only assigners, have."""
        raise NotImplementedError

    def _check_coverage(self) -> None:
        """Warn if a few units would keep the intervals of this fitted design from covering."""
        raise NotImplementedError

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags

    def fit(self, X: Frame, y: object = None) -> Self:
        """Read the frame and work out the probabilities.

        Parameters
        ----------
        X : DataFrame or 2-D array
            The frame, of pandas, Polars, Arrow or DuckDB. Later edits of it do not change the
            draws.
        y : None
            Ignored. scikit-learn passes it.

        Returns
        -------
        self
            The fitted design.
        """
        with as_a_part() as is_part:
            if is_part and self.key is not None:
                raise ValueError("Give key= to the whole design, and not to one of its parts.")
            self._fit(X)
        if not is_part:
            self._check_coverage()
        return self

    def set_output(self, *, sample: Literal["pandas", "polars"] | None = None) -> Self:
        """Choose the kind of frame that ``sample``, or an assigner's ``assign``, returns.

        Parameters
        ----------
        sample : {"pandas", "polars"}, optional
            A Polars frame can't carry a record, so ``design_`` is then that of the last draw. Pass
            it to the estimators as ``design=``. None changes nothing.

        Returns
        -------
        self
            The design.
        """
        if sample is not None:
            check_choice("sample", sample, ("pandas", "polars"))
            # scikit-learn's clone keeps an attribute of this name.
            self._sklearn_output_config = {"sample": sample}
        return self

    def _delivered(self, draw: Callable[[], pd.DataFrame]) -> pd.DataFrame:
        """A sample or a trial, in the kind of frame that was asked for."""
        self.design_ = self._planned or self.design_
        result = draw()
        if getattr(self, "_sklearn_output_config", {}).get("sample") != "polars":
            return result
        self._planned, self.design_ = self.design_, Design.from_dict(result.attrs[ATTRS_KEY])
        return cast(pd.DataFrame, as_polars(result, self._source))

    @property
    def _key(self) -> Columns:
        return self.key

    def _needed_columns(self) -> set[Hashable] | None:
        """The names among which are those of all the columns that ``fit`` reads; None for all."""
        return None

    @cached_property
    def frame_(self) -> pd.DataFrame:
        """The frame. One of another library is converted when it is first asked for."""
        if self._source is None or self._some_columns is None:
            raise AttributeError(f"This {type(self).__name__} has no frame_. Call fit first.")
        return PositionalFrame(self._with_added(self._source.columns(None), slice(None)))

    @property
    def _frame(self) -> pd.DataFrame:
        """As ``frame_``, but the columns that the design does not read may have no values."""
        return self.frame_ if self._some_columns is None else self._some_columns

    def _with_added(self, given: pd.DataFrame, rows: Indices | slice) -> pd.DataFrame:
        for name, values in self._frame.iloc[:, self.n_features_in_ :].items():
            given[name] = values.array[rows]
        return given

    def _rows_of_frame(self, rows: Indices) -> pd.DataFrame:
        """A copy of some rows of ``frame_``."""
        if self._source is not None and self._some_columns is not None:
            return self._with_added(self._source.rows(rows), rows)
        # A copy joins the blocks of a wide frame, about which pandas would warn.
        return self.frame_.take(rows).copy(deep=self.frame_.shape[1] > 95)

    def _fit_twin(self, X: Frame | Source, frame: pd.DataFrame) -> None:
        if any(
            isinstance(value, str) and value == "frame"
            for name, value in self.get_params().items()
            if name.endswith("order")
        ):
            raise ValueError("With key=, the frame's order plays no part. Leave out order='frame'.")
        self._order = order = key_order(frame, self._key)
        twin = in_order(self, frame, order)
        if self._source is not None:
            rows: Any = self._source.sorted(order)
        else:
            rows = (
                type(frame)(frame.take(order))
                if isinstance(frame, PositionalFrame)
                else frame.take(order)
            )
            rows.attrs = getattr(X, "attrs", {})
        with warnings.catch_warnings(action="ignore", category=UserWarning), lending(rows):
            twin._fit(rows, is_twin=True)
        self._twin, self.design_ = twin, twin.design_

    def _in_frame_order(self, by_row: Any, axis: int = 0) -> Any:
        """What the twin gives for each of its rows, in the caller's order."""
        place = np.empty_like(self._order)
        place[self._order] = np.arange(len(place))
        return by_row.take(place, axis=axis)

    def _fit(self, X: Frame | Source, is_twin: bool = False) -> None:
        self._check_arguments()
        Workers(self.n_jobs, self.progress)  # It refuses bad values now, and not at the first draw.
        needed = self._needed_columns() if is_foreign(X) or isinstance(X, Source) else None
        source = X if isinstance(X, Source) else None
        source = Source.of(X, needed, self._key) if is_foreign(X) else source
        frame = (
            fitted_frame(cast(Frame, X))
            if source is None
            else PositionalFrame(source.columns(needed))
        )
        columns, given = frame.columns, as_frame(frame)
        keys = [entry for entry in split(frame, self._key) if not is_values(entry)]
        with lending(frame):
            layout, prob, roles, balance, extra = self._read(frame)
        taken = [*layout.strata_names, *layout.cluster_names, *roles.values()]
        taken += [name for role in roles.values() if isinstance(role, tuple) for name in role]
        weight, of_record = self._earlier_weight(cast(Frame, X))
        taken += [*of_record, *keys]
        size = prob.sum(axis=0).min()
        covariates, skipped = encode(frame, balance, taken=taken, n=size, coming=self._coming)
        strata, clusters = layout.strata, layout.clusters
        self._layout, self._covariates = layout, covariates
        self._attrs = copy.deepcopy(dict(getattr(X, "attrs", {})))
        if clusters is not None:
            covariates = covariates.summed(clusters.codes, len(clusters), weight)
        elif weight is not None and np.ptp(weight) > 0:
            covariates = covariates.summed(
                np.arange(len(frame), dtype=np.int32), len(frame), weight
            )
        stratum = None if strata is None or not len(strata) else strata.codes
        self._population = Population(prob, stratum, covariates, extra)
        self._prepared = self._plan(self._population)
        for name in ("frame_", "_some_columns", "_twin", "_planned"):
            self.__dict__.pop(name, None)
        self._source, self.__dict__["frame_" if needed is None else "_some_columns"] = source, frame
        self.feature_names_in_ = columns.to_numpy(object, copy=True)
        self.n_features_in_ = len(columns)
        self.skipped_columns_ = skipped
        self.design_ = self._record(roles)
        if keys:
            self.design_ = replace(self.design_, arguments={**self.design_.arguments, "key": keys})
        self._publish()
        if self._key is not None and not is_twin:
            self._fit_twin(X, given)

    def _earlier_weight(self, X: Frame) -> tuple[Floats | None, list[Hashable]]:
        """If this design goes on from a sample in ``X``: its weights, and its record's columns."""
        return None, []

    def _check_can_draw(self) -> None:
        check_is_fitted(self, "design_")

    def _argument(self, name: str) -> Any:
        """The value of an argument that not every design takes, or None."""
        return getattr(self, name, None)

    def _movable_arguments(self) -> dict[str, Any]:
        """The arguments, in forms whose rows can be put in another order."""
        return self.get_params(deep=False)

    def _read_layout(self, frame: pd.DataFrame) -> Layout:
        return Layout.read(frame, self._argument("strata"), self._argument("cluster"))

    def _new_record(
        self, roles: Mapping[str, Any], totals: Floats, *, has_balance: bool = True, **fields: Any
    ) -> Design:
        """A record with what all designs write alike, and the family's own ``fields``."""
        layout, covariates = self._layout, self._covariates
        balance = tuple(dict.fromkeys(variable.column for variable in covariates.variables))
        named: dict[str, Any] = {"strata": layout.strata_names, "cluster": layout.cluster_names}
        named["balance"] = balance if has_balance else None
        return Design(
            **named,
            totals=dict(zip(covariates.names, totals, strict=True)),
            method=self._method,
            arguments=self._recorded_arguments({**roles, **named}),
            seed=self._fit_seed(),
            population_size=len(layout.frame),
            variables=covariates.variables,
            **fields,
        )

    def _recorded_arguments(self, roles: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments that define the design, with the columns in ``roles`` for their values."""
        recorded = {}
        for name, value in self.get_params(deep=False).items():
            if name not in ("random_state", "n_jobs", "progress", "shuffle", "extend", "key"):
                value = roles.get(name, value)
                recorded[name] = value._as_argument() if isinstance(value, RandomDesign) else value
        return recorded

    def _as_argument(self) -> dict[str, Any]:
        """This design as an argument of another, in the form that a record keeps."""
        arguments = (
            self.design_.arguments if hasattr(self, "design_") else self._recorded_arguments({})
        )
        return {"method": self._method, "arguments": arguments}

    def _fit_seed(self) -> int:
        """The seed for the record. The first draw after ``fit`` uses it."""
        seed = resolve_seed(self.random_state)
        self._unused_seeds = [seed]
        return seed

    def _next_seed(self, random_state: RandomState) -> int:
        """The seed of one call. An int gives the same result every time, and None a new one."""
        if random_state is not None:
            return resolve_seed(random_state)
        if isinstance(self.random_state, int | np.integer) or not self._unused_seeds:
            return resolve_seed(self.random_state)
        return self._unused_seeds.pop()

    @property
    def _cost(self) -> int:
        """About how many cells a draw decides."""
        return int(self._population.prob.size)

    def _draw_units(self, seeds: Seeds, workers: Workers) -> Draws:
        """One draw a seed, from the fitted design."""
        return self._select(self._prepared, seeds, workers)

    def _batches(self, seed: int, n_draws: int, progress: Progress | None) -> Iterator[Draws]:
        """``n_draws`` draws by unit, some at a time."""
        progress = self.progress if progress is None else progress
        seeds = draw_seeds(seed, n_draws)
        return in_batches(self._draw_units, seeds, self._cost, self.n_jobs, progress)

    def _by_row(self, draws: Draws) -> Draws:
        """Draws by unit, on the last axis, as the caller sees them by row."""
        return np.asarray(self._layout.to_rows(draws))

    def _draw_once(self, seed: int) -> Draws:
        """The draw of a seed, by row."""
        (batch,) = self._batches(seed, 1, None)
        return self._by_row(batch[0])

    def draw(
        self, n_draws: int, random_state: RandomState = None, *, progress: Progress | None = None
    ) -> NDArray[np.int32]:
        """Draw many independent samples, or assignments, as an array.

        With the same seed, the first is that of ``sample`` or ``assign``.

        Parameters
        ----------
        n_draws : int
            The number of draws.
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the design's own.
        progress : "auto" or bool, optional
            Whether to show a progress bar in this call. The design's own setting by default.

        Returns
        -------
        ndarray of shape (n_draws, N)
            For a sampler, how often each row is chosen. For an assigner, the position of each
            row's arm in ``arms_``, or -1 for unassigned.
        """
        self._check_can_draw()
        if self._twin is not None:
            progress = self.progress if progress is None else progress
            drawn = self._twin.draw(n_draws, random_state, progress=progress)
            return np.asarray(self._in_frame_order(drawn, 1))
        shape = check_count("n_draws", n_draws), len(self._frame)
        check_memory(
            4.0 * shape[0] * max(shape[1], 2),
            f"{shape[0]:,} draws of {shape[1]:,} rows",
            "Ask for fewer draws at a time.",
        )
        draws, done = np.empty(shape, np.int32), 0
        for batch in self._batches(self._next_seed(random_state), shape[0], progress):
            draws[done : done + len(batch)] = self._by_row(batch)
            done += len(batch)
        return draws
