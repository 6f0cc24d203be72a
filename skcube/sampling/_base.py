"""The base of every sampler. It owns the probabilities, and the sample that is returned."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._core import Chances, DrawAt, Draws, Population, RandomDesign, Reading, mentioned, worst_risk
from .._details import Details, Drawn, Kept
from .._frame import (
    Covariates,
    Layout,
    as_frame,
    check_free,
    check_target_order,
    column,
    find_rows,
    is_foreign,
    is_foreign_column,
    listed,
    number_copies,
    positions,
    taken,
    with_columns,
)
from .._kernels import Flags, Floats, Indices, Seeds
from .._kernels.cube import least_alone, shortfall, stratum_sums
from .._records import Selection, displacement
from .._utils import (
    Frame,
    Progress,
    RandomState,
    Values,
    Workers,
    check_choice,
    check_count,
    check_memory,
    warn,
)
from ..design import ATTRS_KEY, Design, amended, record_of_draw
from ..planning import IS_GRID, PLANNED_FOR, check_grid, check_lost_grid
from ._earlier import Earlier
from ._probabilities import SIZES, check_shares, kept_totals, read_probabilities

Rows = TypeVar("Rows", pd.DataFrame, Indices)
# With a draw's seed, it starts a random stream that the draw does not use.
_SHUFFLE = 2**31 + 1


@dataclasses.dataclass(frozen=True)
class _FixedRows(Covariates):
    """Terms whose x / π keeps the fitted π, whatever probabilities a draw has."""

    rows: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    has_fixed_rows = True

    def balancing_rows(self, prob: Floats, **options: Any) -> Floats:  # type: ignore[override]
        return self.rows


class BaseSampler(RandomDesign):
    """A design whose ``_select`` says how often each unit is chosen.

    It takes whichever of ``n``, ``frac``, ``proportional_to``, ``inclusion_prob``, ``strata``,
    ``cluster`` and ``balance`` make sense for it. One whose joint probabilities have a formula also
    writes ``_joint_prob``.
    """

    # A sampler that an earlier release pickled has none of these.
    per_stratum: int | None = None
    shuffle: bool = False
    _earlier: Earlier | None = None

    @property
    def _replace(self) -> bool:
        """Whether a unit can be drawn more than once."""
        return False

    @property
    def _can_follow(self) -> bool:
        """Whether it can be a later step of a sample."""
        return self._traits.single_sample and not self._replace

    def _needed_columns(self) -> set[Hashable] | None:
        arguments = self.get_params(deep=False)
        names = set(mentioned(list(arguments.values())))
        is_whole = any(
            isinstance(value, RandomDesign | pd.DataFrame) for value in arguments.values()
        )
        is_auto = "auto" in mentioned(arguments.get("balance"))
        return None if is_whole or is_auto else names

    def _earlier_weight(self, X: Frame) -> tuple[Floats | None, list[Hashable]]:
        self._earlier = earlier = Earlier.read(X, type(self).__name__, self._can_follow)
        return (None, []) if earlier is None else (earlier.weight, earlier.columns)

    def _weighted_by_earlier(self, values: Any, rows: Indices | slice = slice(None)) -> Any:
        """Values for some rows, or None for ones, times any weights that those had before."""
        weight = None if self._earlier is None else self._earlier.weight
        return values if weight is None else weight[rows] * (1.0 if values is None else values)

    def _read(self, frame: pd.DataFrame) -> Reading:
        layout = self._read_layout(frame)
        prob, roles = read_probabilities(layout, self.get_params(deep=False), self._replace)
        return Reading(layout, prob, roles, self._argument("balance"))

    def _joint_prob(self, units: Indices) -> Floats | None:
        """The exact joint probabilities of distinct units, or None where no formula exists."""
        return None

    @property
    def _has_balance(self) -> bool:
        """Whether the record lists balancing columns, even if there are none."""
        return hasattr(self, "balance")

    def _record(self, roles: Mapping[str, Any]) -> Design:
        population, fixed_size = self._population, self._traits.fixed_size
        prob = population.prob
        drawable = None if prob.all() else self._layout.to_rows(prob > 0).astype(np.float64)
        self._prob_column = roles.get("inclusion_prob")
        if "inclusion_prob" in roles and self._prob_column is None:
            roles = {**roles, "inclusion_prob": "inclusion_prob"}
        size, gap = prob.sum(keepdims=True), np.zeros(1)
        if population.stratum is not None and fixed_size and population.n_strata > 1:
            gap = shortfall(stratum_sums(prob, population.stratum))
        kept: tuple[Kept, ...] = ()
        n_terms, alone = self._covariates.n_terms, None
        if self._traits.by_stratum and population.stratum is not None and n_terms > 1:
            alone = least_alone(n_terms)
        if fixed_size and self._traits.single_sample and self._earlier is None:
            kept = kept_totals(self._layout, prob, roles, n_terms > 1)
        return self._new_record(
            roles,
            self._covariates.totals(self._weighted_by_earlier(drawable)),
            has_balance=self._has_balance,
            inclusion_prob="inclusion_prob",
            spread=roles.get("spread"),
            replace=self._replace,
            size=float(size[0]) if shortfall(size)[0] else round(size[0]),
            fixed_size=fixed_size,
            rounding=float(gap @ (1 - gap)),
            details=Details(kept=kept, alone=alone).written(),
        )

    def _publish(self) -> None:
        if (name := self._attrs.get(IS_GRID)) and len(positions(self._frame, name)):
            self.design_ = amended(self.design_, Details(site_size=name))
        by_row = self._layout.to_rows(self._population.prob)
        self.inclusion_prob_ = pd.Series(
            by_row, self._frame.index, name="inclusion_prob", copy=True
        )

    def _check_coverage(self) -> None:
        population, layout = self._population, self._layout
        self._check_plan()
        self._check_shares()
        if self._is_even:
            return
        chances = Chances(population.prob, population.stratum, self._replace)
        risk = worst_risk(chances, layout, self._covariates, self._is_by_size)
        if risk is None:
            return
        what, remedy = "the weights", self._remedy_for_weights(risk.units)
        if risk.are_small and not risk.term and layout.clusters is not None:
            what = "the number of rows"
            remedy = (
                "Merge such small clusters with others, or estimate totals with "
                "Hajek(statistic='total'), which scales the weights to the number of rows."
            )
        if risk.term:
            name = self._covariates.names[risk.term]
            what = f"the column {name!r}"
            by_size = f"draw with proportional_to={name!r}, " if risk.is_size else ""
            remedy = (
                f"If the values are right, {by_size}make the largest certain in a stratum of their "
                "own, or leave the column out of balance= if no outcome follows it."
            )
        warn(
            f"The variance of {what} is dominated by {risk.named(layout)}, and "
            f"{risk.chance:.0%} of the samples will have no such unit. An interval can't allow for "
            "units unlike any in the sample, so it will often miss for an outcome that is extreme "
            f"there. {remedy}"
        )

    @property
    def _has_size(self) -> bool:
        """Whether the user has given a size, and not the probabilities themselves."""
        return any(self._argument(name) is not None for name in SIZES)

    def _check_shares(self) -> None:
        """Warn if a total size leaves some stratum less than one unit."""
        population, strata = self._population, self._layout.strata
        if self._has_size and strata is not None and population.stratum is not None:
            check_shares(stratum_sums(self._prob_of_one_sample, population.stratum), strata.labels)

    @property
    def _prob_of_one_sample(self) -> Floats:
        """Each unit's probability. Where a draw makes several samples, that in the first."""
        return self._population.prob

    @property
    def _is_even(self) -> bool:
        """Whether the plan has already shown that no unit is dominant."""
        return False

    def _check_plan(self) -> None:
        """Warn if the design is not one that its probabilities, or its frame, were made for."""
        record = self.design_
        kept = [*record.strata, *(record.balance or ()), *(record.arguments.get("margins") or ())]
        planned = getattr(self._argument("inclusion_prob"), "attrs", {}).get(PLANNED_FOR, ())
        if lacking := [name for name in planned if name not in map(str, kept)]:
            warn(
                f"These probabilities were planned for a sample that keeps {listed(lacking)}, so "
                "this one's totals will miss their targets. Draw with the cube, with the plan's "
                "by= as margins=, and with its balance=."
            )
        if IS_GRID not in self._attrs:
            check_lost_grid(self._frame)
        if size_column := self._attrs.get(IS_GRID):
            prob = self._layout.to_rows(self._population.prob)
            check_grid(self._layout, prob, bool(record.spread), size_column)

    @property
    def _is_by_size(self) -> bool:
        """Whether the user has chosen unequal probabilities."""
        given = (self._argument(name) for name in ("proportional_to", "inclusion_prob"))
        prob = self._population.prob
        return any(value is not None for value in given) and bool((prob != prob[:1]).any())

    def _remedy_for_weights(self, units: Indices) -> str:
        """What to do about these units, whose weights add up to too much of the whole."""
        prob = self._population.prob
        if self._layout.clusters is not None and prob[units[0]] >= np.median(prob):
            return (
                "Draw the clusters in proportion to their rows, as CubeSampler and SampfordSampler "
                "do if proportional_to= is a column of ones, or make the largest certain in a "
                "stratum of their own."
            )
        return "Raise the least probabilities, as by adding a constant to the measure of size."

    def _at_probabilities(self, keeps_sums: bool) -> DrawAt:
        population = self._population
        if self._has_balance:
            terms = population.covariates
            rows = terms.balancing_rows(population.prob, replace=self._replace)
            fixed = _FixedRows(terms.n_rows, terms.variables, terms.blocks, rows)
            population = dataclasses.replace(population, covariates=fixed)
        return partial(self._plan_each_draw, population)

    def _plan_each_draw(
        self, population: Population, prob: Floats, seeds: Seeds, workers: Workers
    ) -> Draws:
        """One draw for each seed and row of ``prob``, from a plan of its own."""
        plans = (self._plan(dataclasses.replace(population, prob=draw_prob)) for draw_prob in prob)
        draws = zip(plans, seeds[:, None], strict=True)
        return np.concatenate([self._select(plan, seed, workers) for plan, seed in draws])

    def _draw_rows(self, seed: int) -> Indices:
        """The positions of one sample's rows, in frame order."""
        counts = self._draw_once(seed)
        rows = np.flatnonzero(counts != 0)
        return np.repeat(rows, counts[rows]) if self._replace else rows

    def _row_prob(self, rows: Indices) -> Floats:
        clusters = self._layout.clusters
        return self._population.prob[rows if clusters is None else clusters.codes[rows]]

    def sample(self, random_state: RandomState = None) -> pd.DataFrame:
        """Draw a sample.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the sampler's own.

        Returns
        -------
        DataFrame
            The chosen rows, with ``inclusion_prob`` and ``sample_weight``. They are in frame order
            unless ``shuffle`` or ``key`` is set, and carry their design record.
        """
        self._check_can_draw()
        if self._earlier is not None:
            self._earlier.check(self.frame_)
        return self._delivered(partial((self._twin or self)._draw_sample, random_state))

    def _draw_sample(self, random_state: RandomState) -> pd.DataFrame:
        seed = self._next_seed(random_state)
        return self._in_order(self._sample_of(seed), seed)

    def _in_order(self, rows: Rows, seed: int) -> Rows:
        """The drawn rows, or their positions, as ``shuffle`` asks for them."""
        check_choice("shuffle", self.shuffle, (True, False))
        if not self.shuffle:
            return rows
        return rows.take(np.random.default_rng([seed, _SHUFFLE]).permutation(len(rows)))

    def _sample_of(self, seed: int) -> pd.DataFrame:
        """The sample that a seed draws."""
        rows = self._draw_rows(seed)
        if self._earlier is not None and self._earlier.survey is not None:
            return self._continued(rows, seed)
        prob = self._row_prob(rows)
        return self._with_record(self._weighted(rows, prob), seed, self._drawn(rows), 1 / prob)

    def _continued(self, rows: Indices, seed: int, part: tuple[int, ...] = ()) -> pd.DataFrame:
        """These rows of a frame that is a sample, with this draw as their next step."""
        assert self._earlier is not None
        record = amended(self.design_, drawn=self._displaced(self._drawn(rows), rows), seed=seed)
        frame, prob = self.frame_, self._layout.to_rows(self._population.prob)
        # The step's own column has any probabilities that were given as values.
        if (
            self._prob_column is not None
            and self._prob_column not in self.feature_names_in_.tolist()
        ):
            frame = frame.drop(columns=[self._prob_column])
        sample = self._earlier.continued(frame, record, prob, rows, part)
        sample.attrs = {**self._attrs, **sample.attrs}
        return sample

    def _parts(
        self, count: int, seed: int, deal: Callable[[Covariates, Layout], Draws]
    ) -> list[pd.DataFrame]:
        """Disjoint draws from a sample, whose units something else has dealt out by these terms."""
        if self._earlier is None or self._earlier.survey is None:
            raise ValueError(self._earlier.fault if self._earlier else "The frame is no sample.")
        groups = self._layout.to_rows(deal(self._population.covariates, self._layout))
        return [
            self._continued(np.flatnonzero(groups == k), seed, (seed, k, count))
            for k in range(count)
        ]

    def _weighted(
        self, rows: Indices, prob: Floats, first_columns: Mapping[str, Any] | None = None
    ) -> pd.DataFrame:
        """Some of the frame's rows, with any ``first_columns``, their probabilities and weights."""
        frame, added = self._frame, dict(first_columns or {})
        places = positions(frame, "inclusion_prob")
        passed_in = len(places) and np.array_equal(places, positions(frame, self._prob_column))
        if len(places) and not passed_in and len(positions(frame, "sample_weight")):
            raise ValueError(
                "The frame already has the columns 'inclusion_prob' and 'sample_weight', so it "
                "looks like a sample that a merge or a file has parted from its record. To draw "
                "from it, call cube.with_design(design) first, with unit= if its rows are now "
                "members. If it is a whole population, rename those columns or drop them."
            )
        check_free(frame, *added, "sample_weight", *([] if passed_in else ["inclusion_prob"]))
        added |= {} if passed_in else {"inclusion_prob": prob}
        sample = with_columns(self._rows_of_frame(rows), added | {"sample_weight": 1 / prob})
        if self.design_.replace and self._layout.clusters is not None:
            number_copies(sample, rows)
        return sample

    def _drawn(self, rows: Indices) -> Drawn:
        """What the record keeps of a sample, to tell whether it has changed."""
        weight = self._weighted_by_earlier(1 / self._row_prob(rows), rows)
        estimates = self._covariates.take(rows).totals(weight)
        return Drawn(len(rows), tuple(estimates.tolist()), dispersion=self._dispersion(rows))

    @property
    def _varying(self) -> Flags | None:
        """The units whose counts vary by a law that has no formula, if there are any."""
        return None

    def _dispersion(self, rows: Indices) -> float | None:
        """How much the counts of those units vary in the sample of these rows, over their mean."""
        varying, clusters = self._varying, self._layout.clusters
        if varying is None:
            return None
        counts, expected = np.bincount(rows, minlength=len(self._frame)), self._population.prob
        gaps = (counts if clusters is None else counts[clusters.first]) - expected
        return float(np.square(gaps) @ varying / (expected @ varying or 1.0))

    def _displaced(self, drawn: Drawn, rows: pd.DataFrame | Indices) -> Drawn:
        """With how far these rows, which are whole units, lie to one side of a spread frame."""
        if not self.design_.spread:
            return drawn
        if isinstance(rows, pd.DataFrame):
            prob = column(rows, "inclusion_prob", "design").to_numpy()
        else:
            prob, rows = self._row_prob(rows), self.frame_.take(rows)
        misses = displacement(Selection.of(rows, self.design_, prob, 1 / prob))
        return dataclasses.replace(drawn, displacement=misses)

    def _with_record(
        self, sample: pd.DataFrame, seed: int, drawn: Drawn, weight: Floats | None = None
    ) -> pd.DataFrame:
        if self.design_.cluster_prob is None:
            drawn = self._displaced(drawn, sample)
        record = record_of_draw(self.design_, seed, drawn, sample, weight)
        sample.attrs = {**self._attrs, ATTRS_KEY: record}
        return sample

    def fit_resample(self, X: Frame, y: Values | pd.DataFrame | None = None) -> tuple[Any, Any]:
        """Fit, and return the chosen rows of ``X`` and ``y``, as in imbalanced-learn.

        No column is added. ``sample_indices_`` and ``sample_weight_`` have the rows' positions and
        weights.

        Parameters
        ----------
        X : DataFrame or 2-D array
            The frame to draw from.
        y : Series, DataFrame or array, optional
            The target, with a value for each row, by position.

        Returns
        -------
        X_sample : DataFrame or array
            The chosen rows of ``X``, in the same kind of container.
        y_sample : Series, DataFrame, array or None
            The same rows of ``y``.
        """
        # No record is written, so any that X carries plays no part.
        self.fit(as_frame(X) if ATTRS_KEY in getattr(X, "attrs", {}) else X)
        if y is not None and len(y) != len(self._frame):
            raise ValueError(f"y has {len(y):,} values, but X has {len(self._frame):,} rows.")
        check_target_order(self._frame, y, self.get_params())
        seed = (drawing := self._twin or self)._next_seed(None)
        rows = self._in_order(drawing._draw_rows(seed), seed)
        rows = rows if self._twin is None else self._order[rows]
        self.sample_indices_, self.sample_weight_ = rows, 1 / self._row_prob(rows)

        def take(data: Any) -> Any:
            if isinstance(data, list | tuple):
                return [data[row] for row in rows]
            if data is X and self._source is not None:
                return self._source.taken(rows).to_native()
            if is_foreign(data) or is_foreign_column(data):
                return taken(data, rows)
            return data.iloc[rows] if hasattr(data, "iloc") else np.asanyarray(data)[rows]

        return take(X), None if y is None else take(y)

    def joint_inclusion_prob(
        self,
        rows: Hashable | Iterable[Hashable] | None = None,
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
            The rows to give it for; all by default.
        n_draws : int, default=10_000
            The length of a simulation. Its standard errors are at most ``0.5 / sqrt(n_draws)``.
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for a simulation, instead of the sampler's own.
        progress : "auto" or bool, optional
            Whether a simulation shows a progress bar. The sampler's own setting by default.

        Returns
        -------
        DataFrame
            Square. ``attrs["exact"]`` says whether a formula gave it.
        """
        self._check_can_draw()
        n_draws = check_count("n_draws", n_draws, 1)
        index, clusters = self._layout.frame.index, self._layout.clusters
        chosen = np.arange(len(index)) if rows is None else find_rows(index, rows)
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
        waiting: list[Draws] = []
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
            prob = self._population.prob[units]
            certain = prob == 1
            joint[certain], joint[:, certain] = prob, prob[:, None]
            np.fill_diagonal(joint, prob)
        return joint
