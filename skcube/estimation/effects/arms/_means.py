"""Each arm's mean in each subgroup, with its error under the design."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...._kernels import Codes, Flags, Floats, Indices
from ...._kernels.cube import NO_CODES, whitening_matrix
from ...._kernels.trials import centre_by_cell, members
from ...._records import picking
from ...._utils import warn
from ..._covariance import Mapped, Products, Term
from ...fits import FULL_LEVERAGE
from ._cells import ArmMeans, Cells, CellSquares, Roots, Variable, by_variable, pooled_skew
from ._rows import Rows
from ._variance import ArmFit, ArmWeights, Solution, SubgroupFit, Units, cluster_freedom


class _TooFewUnits(ValueError):
    """An arm has no more units than its regression has terms."""


def arm_means(
    rows: Rows, values: Sequence[Floats], estimator: str, denominator: Floats | None = None
) -> ArmMeans:
    """The means of some variables, or their totals over the denominator's. NaN is missing."""
    shape = rows.n_arms, len(rows.block), rows.unit is not None
    if estimator == "hajek" and denominator is None and rows.is_plain:
        cell = rows.cell
        return ArmMeans.of([_from_moments(rows, cell, outcome) for outcome in values], *shape)
    if estimator == "regression" and rows.is_divided:
        variables = _by_subgroup(rows, values, denominator)
        return ArmMeans.of(variables, *shape, None if rows.unit is None else [])
    by_place: dict[int, Variable] = {}
    shared: list[tuple[float, Term]] = []
    for present, places in patterns(rows, values):
        observed = _Observed(rows, present, estimator, denominator)
        results = [observed.estimate(values[k]) for k in places]
        by_place.update(zip(places, (variable for variable, _ in results), strict=True))
        if observed.subgroups_covary:
            shared += observed.between_subgroups(
                [part for _, part in results if part], places, len(values)
            )
    is_tied = rows.is_divided and (shared or rows.unit is not None)
    return ArmMeans.of(
        [by_place[k] for k in range(len(values))], *shape, shared if is_tied else None
    )


def patterns(rows: Rows, values: Sequence[Floats]) -> list[tuple[Flags, list[int]]]:
    """Each set of rows that some variables have values in, also outside a domain, and those."""
    by_pattern: dict[bytes, tuple[Flags, list[int]]] = {}
    for k, outcome in enumerate(values):
        present = rows.counted(outcome)
        if rows.outside is not None:
            present |= rows.outside & ~np.isnan(outcome) & (rows.arm >= 0)
        by_pattern.setdefault(np.packbits(present).tobytes(), (present, []))[1].append(k)
    return list(by_pattern.values())


def _from_moments(rows: Rows, cell: Codes, values: Floats) -> Variable:
    """Under complete randomization, the cells are independent simple samples."""
    residuals = np.array(values)
    moments = centre_by_cell(residuals, cell, rows.n_groups * rows.n_arms)
    n, free = moments.rows, np.maximum(moments.rows - 1, 0)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        mean, inflation = (
            np.where(n > 0, moments.mean, np.nan),
            np.where(free > 0, n / free, np.nan),
        )
        scale = np.sqrt(inflation) / n
        sums = moments.absolute * inflation**0.5, moments.cubes * inflation**1.5, n, n, 1 / n**2
        skew = pooled_skew(*(by_cell.reshape(-1, rows.n_arms) for by_cell in sums))
        variance, zero = moments.squares * np.square(scale), np.zeros(len(n))
    cells = Cells(mean, mean + moments.shift, variance, zero, free, skew, n, n, free, zero, zero)
    roots = Roots(None, cell, residuals, np.nan_to_num(scale), moments.squares)
    return Variable(cells, roots, moments.shift, moments.low, not moments.n_between)


def _by_subgroup(
    rows: Rows, values: Sequence[Floats], denominator: Floats | None
) -> list[Variable]:
    """Each subgroup has regressions of its own, which are not followed beyond its own rows."""
    order, starts = members(rows.group + 1, len(rows.group))
    starts = np.append(starts, np.full(rows.n_groups + 2 - len(starts), len(order)))
    by_variable: list[list[Variable]] = [[] for _ in values]
    for group, in_group in enumerate(np.split(order.astype(np.intp), starts[1:-1])[1:]):
        (part, units), taken = rows.take(in_group), [each[in_group] for each in values]
        below = None if denominator is None else denominator[in_group]
        for present, places in patterns(part, taken):
            try:
                observed = _Observed(part, present, "regression", below)
            except _TooFewUnits as error:
                warn(f"A subgroup has no estimate. {error}")
                observed = _Observed(part, np.zeros_like(present), "regression", below)
            for k in places:
                variable = observed.estimate(taken[k])[0]
                unit, cell, *rest = variable.roots[:4]
                roots = Roots(units[unit].astype(np.int32), cell + group * rows.n_arms, *rest)  # type: ignore[arg-type]
                by_variable[k].append(variable._replace(roots=roots))
    return [
        _joined(parts, _rates(each, denominator, rows.counted(each)))
        for parts, each in zip(by_variable, values, strict=True)
    ]


def _joined(parts: list[Variable], values: Floats) -> Variable:
    shift, *extremes = _extremes(values)
    moved = (part.cells._replace(mean=part.cells.mean + (part.shift - shift)) for part in parts)
    cells = Cells(*map(np.concatenate, zip(*moved, strict=True)))
    roots = Roots(*map(np.concatenate, zip(*(part.roots[:4] for part in parts), strict=True)))
    return Variable(cells, roots, shift, *extremes)  # type: ignore[arg-type]


def _rates(values: Floats, denominator: Floats | None, rows: Flags | Indices | slice) -> Floats:
    """What a cell's estimate is a weighted mean of: y, or y / x with the weights x."""
    if denominator is None:
        return values[rows]
    top, bottom = values[rows], denominator[rows]
    with np.errstate(divide="ignore"):
        return np.asarray(top[used := (top != 0) | (bottom != 0)] / bottom[used])


def _extremes(values: Floats) -> tuple[float, float, bool]:
    """A usual value, the least, and whether there are at most two."""
    if not len(values):
        return 0.0, np.inf, True
    low, high = float(values.min()), float(values.max())
    usual = float(np.median(values[:: len(values) // 4096 + 1]))
    if not np.isfinite(high - low):
        return 0.0, low, False
    return usual, low, not ((values > low) & (values < high)).any()


def _calibrated(weight: Floats, terms: Floats, arm: object) -> Floats:
    """The nearest weights that give the first term a sum of 1, and the others 0."""
    basis = whitening_matrix(terms.T @ (weight[:, None] * terms))
    if basis.shape[1] >= len(weight) > 1:
        raise _TooFewUnits(
            f"Arm {arm!r} has {len(weight)} units with an outcome, "
            f"which are too few for a regression on {terms.shape[1] - 1} terms. Name fewer in "
            "covariates=, or use estimator='hajek'."
        )
    gap = np.eye(terms.shape[1])[0] - weight @ terms
    return np.asarray(weight * (1 + terms @ (basis @ (gap @ basis))))


class _CrossCovariance(NamedTuple):
    """What one variable adds to the covariance of the subgroups."""

    solution: Solution
    scores: Roots
    inside: Roots  # the part of its residuals that the cells' own roots already hold


class _FitProducts(NamedTuple):
    """What the fits add to the scores' products. The outputs are by cell and then variable."""

    fit: SubgroupFit
    parts: list[_CrossCovariance]

    def combined(self, weights: sparse.csr_array) -> Term:
        n_rows = (self.fit.model.fit.members.shape[1] + self.fit.model.fit.rank) * len(
            self.fit.model.of_slopes
        )
        left = right = sparse.csr_array((n_rows, weights.shape[1]))
        for k, by_cell in by_variable(weights, len(self.parts)).items():
            solution, scores, _ = self.parts[k]
            products = self.fit.products(solution).combined(
                sparse.diags_array(scores.scale) @ by_cell
            )
            left, right = left + products.left, right + products.right
        return Products(left, right)


class _Layout(NamedTuple):
    """What is the same for all outcomes, by cell."""

    scale: Floats  # what turns weighted sums into means
    whole_scale: Floats  # and what does so for the whole trial's
    plain_mass: Floats
    n_entries: Floats
    n_usable: Floats
    unusable: Floats  # the sum of the squared weights of the other entries
    cubed: Floats  # the sum of the cubed weights
    df: Floats
    last: tuple[Floats, ...]  # the last fields of ``Cells``


class _Observed:
    """The rows that have some variables. An *entry* is the rows of one unit in one subgroup."""

    def __init__(
        self, rows: Rows, present: Flags, estimator: str, denominator: Floats | None
    ) -> None:
        self.rows, self.taken, self.n_cells = (
            rows,
            np.flatnonzero(present if rows.outside is None else present & ~rows.outside),
            rows.n_groups * rows.n_arms,
        )
        self.is_total = estimator == "horvitz-thompson" and denominator is None
        self.denominator, self.is_ratio = denominator, denominator is not None
        self.subgroups_covary = False
        if not len(self.taken):
            return
        size = rows.by_unit(present.astype(np.float64))
        self.kept = kept = np.flatnonzero(size)
        self.arm, weight = rows.arm[rows.first][kept], 1 / rows.prob[rows.first][kept]
        self.weight = weight / np.bincount(self.arm, weight * size[kept])[self.arm]
        self._find_entries()
        self.count = self.total(np.ones(len(present)))
        self.size = self.count if denominator is None else self.total(denominator)
        self.plain = self.weight[self.unit]

        terms = rows.by_unit(rows.terms * present[:, None])[kept]
        if estimator == "regression":
            for k in np.unique(self.arm):
                in_arm = self.arm == k
                explaining = np.column_stack([size[kept][in_arm], terms[in_arm]])
                self.weight[in_arm] = _calibrated(self.weight[in_arm], explaining, rows.names[k])
        if rows.unit_terms is not None:
            terms = rows.unit_terms[kept]
        elif rows.counts_size:
            terms = np.column_stack([size[kept], terms])
        # A mean is over the rows that have the outcome, which may be few of their cluster's.
        count = rows.count[rows.first]
        answered = count[kept] @ size[kept] / rows.by_unit(rows.count)[kept].sum()
        block_mass = np.bincount(rows.block, count) / (rows.count.sum() * answered)
        self.model = ArmFit.of(Units(self.arm, rows.n_arms, terms, rows.block[kept], block_mass))
        self._find_leverage()
        usual = np.zeros(rows.n_arms)
        usual[self.arm] = weight
        # Only in a plain comparison of means are a subgroup's residuals 0 outside it.
        is_plain = self.model.is_plain and not self.is_total and (usual[self.arm] == weight).all()
        self.subgroups_covary = rows.is_divided and not is_plain
        inflation = self.usable / np.sqrt(np.where(self.usable, self.left, 1.0))
        by_unit = ArmWeights(self.arm, self.weight, rows.n_groups)
        self.fit = SubgroupFit(self.model, self.unit, self.cell, by_unit, inflation)
        self.place = kept[self.unit].astype(np.int32), self.cell.astype(np.int32)
        self.layout, self.stood_in = self._find_layout(), np.flatnonzero(~self.usable)

    def _find_entries(self) -> None:
        rows, group = self.rows, self.rows.group[self.taken]
        self.entry: Indices | None = None
        self.unit, self.group = np.arange(len(self.kept)), group
        if rows.unit is None and rows.outside is not None:
            self.unit = self.kept.searchsorted(self.taken)
        if rows.unit is not None:
            key = rows.unit[self.taken] * np.intp(rows.n_groups) + group
            self.entry, keys = pd.factorize(key, sort=True)
            self.unit = self.kept.searchsorted(keys // rows.n_groups)
            self.group = (keys % rows.n_groups).astype(np.int32)
        self.cell = self.group * np.intp(rows.n_arms) + self.arm[self.unit]

    def _find_leverage(self) -> None:
        """How much of each entry's error its residual shows."""
        leverage = self.model.fit.leverage
        # A cluster, or a row of a ratio, pulls its own mean by its share of it.
        mass = self.plain * self.size
        if self.rows.unit is None and not self.is_ratio:
            mass = np.ones(len(mass))
        with np.errstate(invalid="ignore", divide="ignore"):
            share = np.nan_to_num(mass / self.sum(mass)[self.cell]) * (not self.is_total)
        is_alone = self.model.is_plain and not self.is_total
        left = 1 - (share if is_alone else np.maximum(leverage[self.unit], share))
        self.usable = (left > 1 - FULL_LEVERAGE) & (self.sum(np.ones(len(left)))[self.cell] > 1)
        self.left = np.where(self.usable, left, 0.0)

    @np.errstate(invalid="ignore", divide="ignore")
    def _find_layout(self) -> _Layout:
        weight = self.fit.entries.weight
        mass, plain_mass = self.sum(weight * self.size), self.sum(self.plain * self.size)
        scales = self._scales(np.where(plain_mass > 0, mass, np.nan))
        count, squares = self.sum(np.ones(len(weight))), np.square(weight)
        used = squares * self.usable
        df = self.sum(used) * self.sum(used * self.left) / self.sum(np.square(used))
        freedom = (np.zeros(self.n_cells),) * 2
        if self.rows.unit is not None:
            freedom = cluster_freedom(self.cell, self.plain, self.count, self.n_cells)
        left = self.sum(1 - self.model.fit.leverage[self.unit])
        sums = map(self.sum, (self.usable, squares - used, squares * weight))
        last = self.sum(self.count), count, left, *freedom
        return _Layout(*scales, plain_mass, count, *sums, df, last)  # type: ignore[call-arg, arg-type]

    def total(self, values: Floats) -> Floats:
        """Sums by entry."""
        by_row = values[self.taken] if len(self.taken) < len(values) else values
        return (
            by_row
            if self.entry is None
            else np.asarray(np.bincount(self.entry, by_row), np.float64)
        )

    def sum(self, values: Floats | Flags) -> Floats:
        """Sums of entries by cell."""
        return np.asarray(np.bincount(self.cell, values, self.n_cells), np.float64)

    def _scales(self, mass: Floats) -> tuple[Floats, Floats]:
        """By cell: what turns weighted sums into means, and what does so for the whole trial's."""
        if not self.is_total:
            return 1 / mass, 1 / mass
        rows = self.rows
        cell, inside = rows.cell, rows.group >= 0
        share = (
            np.bincount(rows.group[inside], rows.count[inside], rows.n_groups) / rows.count.sum()
        )
        share = np.repeat(share, rows.n_arms)
        # The rows that have an outcome stand in for those of their cell that lack one.
        assigned = np.bincount(cell[cell >= 0], 1 / rows.prob[cell >= 0], self.n_cells)
        return assigned / (rows.size * share) / mass, 1 / share

    def estimate(self, values: Floats) -> tuple[Variable, _CrossCovariance | None]:
        """One variable's cells."""
        taken = self.taken if len(self.taken) < len(values) else slice(None)
        shift, *extremes = _extremes(_rates(values, self.denominator, taken))
        if not len(self.taken):
            empty = _from_moments(self.rows, np.full(len(values), -1, np.int32), values)
            return empty._replace(
                roots=Roots(NO_CODES, NO_CODES, np.empty(0), empty.roots.scale)
            ), None
        # A shift cancels. Without it, a constant outcome's rounding error looks like an effect.
        shift *= not (self.is_total or self.is_ratio)
        total, layout = self.total(values - shift), self.layout
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            mean = self.sum(self.fit.entries.weight * total) * layout.scale
            plain_mean = self.sum(self.plain * total) / layout.plain_mass + shift
            score = total if self.is_total else total - np.nan_to_num(mean)[self.cell] * self.size
            solution = self.fit.solve(score)
            errors, roots = self._errors(score, solution)
        cells = Cells(mean, plain_mean, *errors, *layout.last)
        variable = Variable(cells, roots, shift, *extremes)  # type: ignore[arg-type]
        if not self.subgroups_covary:
            return variable, None
        sums = solution.sums
        scores = self._roots(self.fit.entries.root * score, sums.by_cell[:, 6])
        return variable, _CrossCovariance(
            solution, scores, self._roots(sums.inside, sums.by_cell[:, 5])
        )

    def _roots(self, values: Floats, squares: Floats) -> Roots:
        scale = np.nan_to_num(self.layout.scale)
        return Roots(*self.place, values, scale, squares if self.entry is None else None)

    def _errors(
        self, score: Floats, solution: Solution
    ) -> tuple[tuple[Floats, Floats, Floats, Floats], Roots]:
        """The cells' variances, imbalances, degrees of freedom and skews, and their roots."""
        layout, shape = self.layout, (self.rows.n_groups, self.rows.n_arms)
        absolute, squares, cubes, variance, within, *_ = solution.sums.by_cell.T
        # A unit that the fit passes through has no residual: its cell's others stand in for it.
        noise, root, others = squares / layout.n_usable, solution.sums.own, self.stood_in
        variance = variance + np.where(layout.unusable > 0, layout.unusable * noise, 0.0)
        stand_in = np.copysign(np.sqrt(noise[self.cell[others]]), score[others])
        root[others] = np.nan_to_num(self.fit.entries.weight[others] * stand_in)
        roots = self._roots(root, variance)
        if self.subgroups_covary:
            variance = variance + np.maximum(self.fit.squares(solution).ravel() - within, 0.0)
        sums = absolute, cubes, layout.n_usable, layout.n_entries, layout.cubed * layout.scale**3
        skew = pooled_skew(*(by_cell.reshape(shape) for by_cell in sums))

        realized, true = self.fit.averages(solution)
        whole_scale = layout.whole_scale.reshape(shape)
        imbalance = realized * layout.scale.reshape(shape) - true * whole_scale
        # The true averages lack a constant, which each arm scales as it does them. Before that
        # scaling, the arms' imbalances offset each other, which settles it.
        n_units = np.bincount(self.arm, minlength=shape[1]) * np.isfinite(imbalance)
        excess = np.nansum(n_units * imbalance / whole_scale, axis=1) / n_units.sum(axis=1)
        imbalance -= whole_scale * excess[:, None]
        return (variance * np.square(layout.scale), imbalance.ravel(), layout.df, skew), roots

    def between_subgroups(
        self, parts: list[_CrossCovariance], places: list[int], width: int
    ) -> list[tuple[float, Term]]:
        """The residuals that the subgroups' scores have outside them, as terms of a covariance.

        They are all the residuals' products, less those inside. None is formed until it is needed.
        """
        outputs = (np.arange(self.n_cells)[:, None] * width + places).ravel()
        placing = sparse.csr_array(picking(outputs, self.n_cells * width).T)
        n_units = len(self.rows.block)
        return [
            (1.0, Mapped(CellSquares([part.scores for part in parts], n_units), placing)),
            (1.0, Mapped(_FitProducts(self.fit, parts), placing)),
            (-1.0, Mapped(CellSquares([part.inside for part in parts], n_units), placing)),
        ]
