"""The base of every sampler. It owns input, strata, clusters, seeds and output."""

from collections.abc import Hashable, Iterator
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import check_is_fitted

from .._base import RandomDesign, RandomState, check_count, draw_seeds
from .._frame.columns import (
    align,
    as_frame,
    at_fault,
    check_free,
    is_mask,
    listed,
    positions,
    set_column,
)
from .._frame.copies import number_copies
from .._frame.encoding import encode
from .._frame.groups import Layout
from .._frame.labels import fragile_labels
from .._frame.limits import check_memory
from .._kernels.jit import Floats, Indices, Seeds
from .._kernels.problem import shortfall, stratum_sums
from .._parallel import Progress, Workers, in_batches
from ..design import ATTRS_KEY, Design, grouping_columns
from ._population import Population, read_probabilities

Counts: TypeAlias = NDArray[np.integer[Any]]


class BaseSampler(RandomDesign):
    """A sampler is its arguments, its docstring and ``_select``, which works on arrays.

    It takes whichever of ``n``, ``frac``, ``proportional_to``, ``inclusion_prob``, ``strata``,
    ``cluster``, ``balance``, ``n_jobs`` and ``progress`` make sense for it.
    """

    _fixed_size: ClassVar[bool] = True

    @property
    def _replace(self) -> bool:
        """Whether a unit can be drawn more than once."""
        return False

    def _check_arguments(self) -> None:
        """Refuse bad values of the sampler's own arguments."""

    def _prepare(self, frame: pd.DataFrame) -> dict[str, Any]:
        """The arguments from which ``fit`` reads the roles. It may add columns to the frame."""
        return dict(self.get_params(deep=False))

    def _read_roles(self, layout: Layout) -> tuple[Any, dict[str, Any]]:
        """Read the sampler's own roles: ``Population.extra``, and the columns each one names."""
        return None, {}

    def _probabilities(self, layout: Layout, extra: Any) -> tuple[Floats, dict[str, Any]]:
        """Each unit's probability, and the columns that the arguments for it name."""
        return read_probabilities(layout, self.get_params(deep=False), self._replace)

    def _plan(self, population: Population) -> Any:
        """What all draws on a population share. It is what ``_select`` receives."""
        return population

    def _select(self, plan: Any, rng: np.random.Generator) -> Counts:
        """How often each unit is chosen in one draw."""
        seeds = rng.integers(2**64, size=1, dtype=np.uint64)
        return self._select_many(plan, seeds, Workers())[0]  # type: ignore[no-any-return]

    def _select_many(self, plan: Any, seeds: Seeds, workers: Workers) -> Counts:
        """One draw a seed. A sampler writes this instead of ``_select`` if it works in batches."""
        return np.stack([self._select(plan, np.random.default_rng(seed)) for seed in seeds])

    def _joint_prob(self, units: Indices) -> Floats | None:
        """The exact joint probabilities of distinct units, or None where no formula exists."""
        return None

    def fit(self, X: Any, y: Any = None) -> Self:
        """Read the frame and work out the probabilities.

        Parameters
        ----------
        X : DataFrame or 2-D array
            The frame. It is not copied, so don't change it before drawing.
        y : ignored

        Returns
        -------
        self
        """
        arguments = self.get_params(deep=False)
        self._check_arguments()
        Workers(arguments.get("n_jobs"), arguments.get("progress", False))
        frame = as_frame(X)
        columns = frame.columns
        arguments = self._prepare(frame)
        layout = Layout.read(frame, arguments.get("strata"), arguments.get("cluster"))
        extra, own_roles = self._read_roles(layout)
        prob, named = self._probabilities(layout, extra)
        named = {**named, **own_roles}
        taken = [*layout.strata_names, *layout.cluster_names, *named.values()]
        taken += [name for role in own_roles.values() if isinstance(role, tuple) for name in role]
        covariates, skipped = encode(frame, arguments.get("balance"), taken=taken, n=prob.sum())

        self._layout, self._covariates = layout, covariates
        self._attrs = dict(getattr(X, "attrs", {}))
        self._prob_column = named.get("inclusion_prob")
        strata, clusters = layout.strata, layout.clusters
        self._population = Population(
            prob,
            None if strata is None or not len(strata) else strata.codes,
            1 if strata is None else max(len(strata), 1),
            covariates if clusters is None else covariates.summed(clusters.codes, len(clusters)),
            extra,
        )
        self.frame_ = frame
        self.feature_names_in_ = columns.to_numpy(object, copy=True)
        self.n_features_in_ = len(columns)
        self.skipped_columns_ = skipped
        self.inclusion_prob_ = pd.Series(
            layout.to_rows(prob), frame.index, name="inclusion_prob", copy=True
        )
        self._prepared = self._plan(self._population)
        self.design_ = self._record(arguments, named)
        return self

    def _record(self, arguments: dict[str, Any], named: dict[str, Hashable]) -> Design:
        layout, population, covariates = self._layout, self._population, self._covariates
        prob = population.inclusion_prob
        drawable = None if prob.all() else layout.to_rows(prob > 0).astype(np.float64)
        balance = None
        if "balance" in arguments:
            balance = tuple(dict.fromkeys(variable.column for variable in covariates.variables))
        roles = {"strata": layout.strata_names, "cluster": layout.cluster_names, "balance": balance}
        if "inclusion_prob" in named and named["inclusion_prob"] is None:
            named = {**named, "inclusion_prob": "inclusion_prob"}
        size = prob.sum(keepdims=True)
        gap = np.zeros(1)
        if population.stratum is not None and self._fixed_size:
            gap = shortfall(stratum_sums(prob, population.stratum))
        return Design(
            inclusion_prob="inclusion_prob",
            strata=layout.strata_names,
            cluster=layout.cluster_names,
            balance=balance,
            totals=dict(zip(covariates.names, covariates.totals(drawable), strict=True)),
            spread=named.get("spread"),
            replace=self._replace,
            method=self._method,
            arguments=self._recorded_arguments({**named, **roles}),
            seed=self._fit_seed(),
            size=float(size[0]) if shortfall(size)[0] else round(size[0]),
            population_size=len(layout.frame),
            fixed_size=self._fixed_size,
            rounding=float(gap @ (1 - gap)) if population.n_strata > 1 else 0.0,
            variables=covariates.variables,
        )

    def _batches(self, seed: int, n_draws: int, progress: Progress | None) -> Iterator[Counts]:
        """The counts by unit of ``n_draws`` draws, some draws at a time."""
        return in_batches(
            lambda seeds, workers: self._select_many(self._prepared, seeds, workers),
            draw_seeds(seed, n_draws),
            self._layout.n_units,
            getattr(self, "n_jobs", None),
            getattr(self, "progress", "auto") if progress is None else progress,
        )

    def _draw_rows(self, seed: int) -> Indices:
        """The positions of one sample's rows, in frame order."""
        (batch,) = self._batches(seed, 1, None)
        counts = self._layout.to_rows(batch[0])
        rows = np.flatnonzero(counts != 0)
        return np.repeat(rows, counts[rows]) if self._replace else rows

    def _row_prob(self, rows: Indices) -> Floats:
        clusters = self._layout.clusters
        return self._population.inclusion_prob[rows if clusters is None else clusters.codes[rows]]

    def sample(self, random_state: RandomState = None) -> pd.DataFrame:
        """Draw a sample.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None
            Used instead of the sampler's own.

        Returns
        -------
        DataFrame
            The chosen rows in frame order, with ``inclusion_prob`` and ``sample_weight``. It
            carries its design record.
        """
        check_is_fitted(self)
        return self._as_sample(self._next_seed(random_state))

    def _as_sample(self, seed: int, rows: Indices | None = None) -> pd.DataFrame:
        """The rows that a seed draws, or others in their place, with their weights and record."""
        frame = self._layout.frame
        passed_in = len(positions(frame, "inclusion_prob")) and np.array_equal(
            positions(frame, "inclusion_prob"), positions(frame, self._prob_column)
        )
        check_free(frame, "sample_weight", *([] if passed_in else ["inclusion_prob"]))
        rows = self._draw_rows(seed) if rows is None else rows
        prob = self._row_prob(rows)
        # A copy joins the blocks of a wide frame, about which pandas would warn.
        sample = frame.take(rows).copy(deep=frame.shape[1] > 95)
        if not passed_in:
            set_column(sample, "inclusion_prob", prob)
        set_column(sample, "sample_weight", 1 / prob)
        if self._replace and self._layout.clusters is not None:
            number_copies(sample, rows)
        estimates = self._covariates.take(rows).totals(1 / prob).tolist()
        drawn = {"rows": len(rows), "estimates": estimates}
        drawn |= fragile_labels(sample, grouping_columns(self.design_))
        record = self.design_.to_dict() | {"seed": seed, "drawn": drawn}
        sample.attrs = {**self._attrs, ATTRS_KEY: record}
        return sample

    def draw(
        self, n_draws: int, random_state: RandomState = None, *, progress: Progress | None = None
    ) -> NDArray[np.int32]:
        """Draw many independent samples. With the same seed, the first is that of ``sample``.

        Parameters
        ----------
        n_draws : int
        random_state : int, Generator, RandomState or None
            Used instead of the sampler's own.
        progress : "auto" or bool, optional
            Used instead of the sampler's own.

        Returns
        -------
        ndarray of shape (n_draws, N)
            How often each row is chosen.
        """
        check_is_fitted(self)
        shape = check_count("n_draws", n_draws), len(self._layout.frame)
        check_memory(
            4.0 * shape[0] * max(shape[1], 2),
            f"{shape[0]:,} draws of {shape[1]:,} rows",
            "Ask for fewer draws at a time.",
        )
        counts, done = np.empty(shape, np.int32), 0
        for batch in self._batches(self._next_seed(random_state), shape[0], progress):
            counts[done : done + len(batch)] = self._layout.to_rows(batch)
            done += len(batch)
        return counts

    def fit_resample(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Fit, and return the chosen rows of ``X`` and ``y``, as in imbalanced-learn.

        No column is added. ``sample_indices_`` and ``sample_weight_`` have the rows' positions and
        weights.

        Parameters
        ----------
        X : DataFrame or 2-D array
        y : Series, DataFrame or array, optional
            One value a row, by position.

        Returns
        -------
        X_sample, y_sample
        """
        self.fit(X)
        if y is not None and len(y) != len(self.frame_):
            raise ValueError(f"y has {len(y):,} values, but X has {len(self.frame_):,} rows.")
        rows = self._draw_rows(self._next_seed(None))
        self.sample_indices_, self.sample_weight_ = rows, 1 / self._row_prob(rows)

        def take(data: Any) -> Any:
            if isinstance(data, list | tuple):
                return [data[row] for row in rows]
            return data.iloc[rows] if hasattr(data, "iloc") else np.asanyarray(data)[rows]

        return take(X), None if y is None else take(y)

    def joint_inclusion_prob(
        self,
        rows: Any = None,
        *,
        n_draws: int = 10_000,
        random_state: RandomState = None,
        progress: Progress | None = None,
    ) -> pd.DataFrame:
        """The probability that two rows are both in the sample.

        It is exact where the design has a formula, and simulated otherwise. The diagonal is always
        exact. With replacement, it is the expected product of the two counts.

        Parameters
        ----------
        rows : index labels or boolean mask, optional
            All rows by default.
        n_draws : int, default=10_000
            The length of a simulation. Its standard errors are at most ``0.5 / sqrt(n_draws)``.
        random_state, progress
            As in ``draw``.

        Returns
        -------
        DataFrame
            Square. ``attrs["exact"]`` says whether a formula gave it.
        """
        check_is_fitted(self)
        n_draws = check_count("n_draws", n_draws, 1)
        index, clusters = self._layout.frame.index, self._layout.clusters
        chosen = np.arange(len(index)) if rows is None else _find_rows(index, rows)
        check_memory(
            8.0 * len(chosen) ** 2,
            f"The joint probabilities of {len(chosen):,} rows",
            "Pass rows= to get only those that you need, such as sample.index.",
        )
        of_row = chosen if clusters is None else clusters.codes[chosen]
        units, place = np.unique(of_row.astype(np.intp), return_inverse=True)
        joint = self._joint_prob(units)
        exact = joint is not None
        if joint is None:
            joint = self._simulate_joint(units, self._next_seed(random_state), n_draws, progress)
        if not np.array_equal(place, np.arange(len(units))):
            joint = joint[np.ix_(place, place)]
        table = pd.DataFrame(joint, index[chosen], index[chosen], copy=False)
        table.attrs["exact"] = exact
        return table

    def _simulate_joint(
        self, units: Indices, seed: int, n_draws: int, progress: Progress | None
    ) -> Floats:
        joint = np.zeros((len(units), len(units)))
        waiting: list[Counts] = []
        left = n_draws
        for batch in self._batches(seed, n_draws, progress):
            waiting.append(batch[:, units])
            left -= len(batch)
            # A product costs a pass over the matrix, so it takes many draws at once.
            if not left or len(waiting) * len(batch) >= 512:
                counts = np.concatenate(waiting, dtype=np.float64)
                joint += counts.T @ counts
                waiting.clear()
        joint /= n_draws
        if not self._replace:
            prob = self._population.inclusion_prob[units]
            certain = prob == 1
            joint[certain], joint[:, certain] = prob, prob[:, None]
            np.fill_diagonal(joint, prob)
        return joint


def _find_rows(index: pd.Index, rows: Any) -> Indices:
    """The positions of index labels, or of the rows that a mask marks."""
    if is_mask(rows) and index.dtype != bool:
        return np.flatnonzero(align(index, rows, "rows").to_numpy(bool))
    if isinstance(rows, pd.DataFrame):
        rows = rows.index
    one = not pd.api.types.is_list_like(rows) or (isinstance(rows, tuple) and rows in index)
    # pd.Index would flatten the levels of a MultiIndex.
    labels = rows if isinstance(rows, pd.Index) else pd.Index([rows] if one else list(rows))
    if not len(labels):
        return np.empty(0, np.intp)
    if index.nlevels == 1:
        labels = labels.to_flat_index()
    comparable = labels.nlevels == index.nlevels
    absent = ~labels.isin(index) if comparable else np.ones(len(labels), bool)
    if absent.any():
        raise ValueError(f"rows names {at_fault(labels, absent)}, not in the frame's index.")
    found = index.get_indexer_for(labels)
    if len(found) != len(labels):
        repeated = index[index.duplicated()].unique()
        raise ValueError(
            f"rows is ambiguous: the frame's index repeats {listed(repeated)}. "
            "Call reset_index() on the frame first."
        )
    return np.asarray(found, np.intp)
