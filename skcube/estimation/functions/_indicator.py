"""What the built-in functions share. A new one writes ``estimate`` and ``influence``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import as_frame, listed, read_numbers, values_of
from ..._kernels import Flags, Floats
from ..._records import Outcomes, as_numeric
from ..._utils import Frame, Values, warn
from ..inference import RandomUnits, Range, Support
from ..statistics import Linearized, RatioOfTotals, Statistic
from ._cells import Cells


class OfCells(Statistic):
    """A statistic that has no bounds for its rows, and gets its standard error from replicates."""

    is_signed = True
    ends = -np.inf, np.inf  # the least and the greatest that it can be
    # Whether the jackknife gives its variance.
    is_smooth = True
    # The first exception that it met in a replicate.
    fault: Exception | None = None

    @cached_property
    def range(self) -> Range:
        return Range.of(self.outcomes, (np.full((1, 1), -np.inf), np.full((1, 1), np.inf)), None)

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        ends = np.array(self.ends, np.float64)[:, None].repeat(len(estimate), 1)
        return Support.of_any_number(len(estimate))._replace(ends=ends)

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array:
        return RatioOfTotals(self.outcomes).leverage(weight, units)

    def is_flat(self) -> Flags:
        """Its scores tell, by being 0."""
        return np.zeros(len(self.pool), bool)


class Indicator(OfCells):
    """One number in each cell, from some ``columns``. They are 0 where a row lacks any."""

    # Whether it also needs the values of the rows outside the cells.
    reads_everyone = False
    needs = "two rows"  # to have a value
    fewest = 0  # of equal weight, for its bias to be small beside its error

    def __init__(self, cells: Cells, name: Hashable, columns: Floats, **options: Any) -> None:
        self.is_known = ~np.isnan(columns).any(axis=0)
        super().__init__(cells.outcomes(name, np.where(self.is_known, columns[0], np.nan)))
        self.columns, self.population = np.where(self.is_known, columns, 0.0), cells.population
        self.present, self.cell, self.options = (
            self.outcomes.present[:, 0],
            self.outcomes.domain,
            options,
        )

    def sum(self, values: Floats) -> Floats:
        """By cell."""
        return self.outcomes.sum((values * self.present)[:, None])

    def estimate(self, weight: Floats) -> Floats:
        raise NotImplementedError

    def influence(self, weight: Floats, estimate: Floats) -> Floats:
        """By row, the derivative of its cell's estimate by its weight."""
        raise NotImplementedError

    def check(self, weight: Floats) -> None:
        """Warn of the cells whose estimates are missing or doubtful."""
        if (lacks := np.isnan(self.estimate(weight)) & (self.outcomes.counts > 0)).any():
            warn(f"{listed(self.index[lacks])} has no value, since it needs {self.needs}.")
        is_small = np.square(self.sum(weight)) < self.fewest * self.sum(weight * weight) * (
            1 - 1e-9
        )
        if (is_small := is_small & ~lacks).any():
            warn(
                f"{listed(self.index[is_small])} rests on the worth of under {self.fewest} rows, "
                "so it tends to be too low, and its interval often misses. Merge small domains."
            )

    def linearize(self, weight: Floats) -> Linearized:
        with np.errstate(all="ignore"):
            estimate = self.estimate(weight)
            values = weight * self.influence(weight, estimate)
        values = np.where(self.present & np.isfinite(values), values, 0.0)
        return Linearized(estimate, self.outcomes.scores(values[:, None]))


@dataclass(frozen=True, eq=False, repr=False)
class BuiltIn:
    """An indicator of some columns. It can be called as any function of the rows and weights."""

    name: str
    kind: type[Indicator]
    columns: tuple[Any, ...]
    options: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        names = (repr(getattr(column, "name", column))[:40] for column in self.columns)
        options = (
            f"{name}={getattr(value, 'name', value)!r:.40}" for name, value in self.options.items()
        )
        return f"{self.name}({', '.join([*names, *options])})"

    def on(self, cells: Cells, name: Hashable) -> Indicator:
        """The statistic of these cells."""
        needed = cells.population >= 0 if self.kind.reads_everyone else cells.asked
        read = []
        for given in self.columns:
            values = as_numeric(values_of(cells.frame, given, self.name), self.name)
            if (
                cells.missing == "raise"
                and (values.isna().to_numpy() & needed & ~cells.asked).any()
            ):
                raise ValueError(
                    f"{values.name!r} is missing outside the domain, and {self.name} takes its "
                    "line from the whole population. Fill those values, or pass missing='omit' "
                    "for the median of the rows that have one."
                )
            outcomes = Outcomes.read(
                cells.frame, values, None, cells.missing, argument=self.name, asked=needed
            )
            read.append(np.where(outcomes.present[:, 0], outcomes.values[:, 0], np.nan))
        return self.kind(cells, name, np.array(read), **self.options)

    def __call__(self, data: Frame, weight: Values | None = None) -> float:
        frame = as_frame(data)
        given = np.ones(len(frame)) if weight is None else weight
        weights = read_numbers(pd.Series(values_of(frame, given, "weight")), "weight", low=0)
        with np.errstate(all="ignore"):
            return float(self.on(Cells.of_all(frame), self.name).estimate(weights)[0])
