"""One level of each factor, and the data that such a study collects."""

import zlib
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from .draws import DRAWS, PROBABILITIES, STRUCTURES, n_units
from .populations import FRACTIONS, OUTCOMES, POPULATIONS
from .statistics import PARTS, STATISTICS
from .steps import ANSWER_RATE, LOSSES, THEN, VARIANCES, WEIGHTINGS

FACTORS = {
    "draw": DRAWS,
    "structure": STRUCTURES,
    "probabilities": PROBABILITIES,
    "then": THEN,
    "loss": LOSSES,
    "weighting": WEIGHTINGS,
    "variance": VARIANCES,
    "statistic": STATISTICS,
    "part": PARTS,
    "outcome": OUTCOMES,
    "population": POPULATIONS,
    "fraction": FRACTIONS,
}


class Study(NamedTuple):
    """The name of each factor's level."""

    draw: str = "cube"
    structure: str = "unstratified"
    probabilities: str = "equal"
    then: str = "one step"
    loss: str = "no loss"
    weighting: str = "design weights"
    variance: str = "linearized"
    statistic: str = "mean"
    part: str = "everyone"
    outcome: str = "predicted"
    population: str = "tame"
    fraction: str = "6%"

    @classmethod
    def named(cls, name):
        """The study that has this ``name``."""
        factors = {level: factor for factor, levels in FACTORS.items() for level in levels}
        return cls(**{factors[level]: level for level in name.split(", ")})

    @property
    def name(self):
        """Its draw, its statistic, and its levels that are not the default."""
        defaults = self._field_defaults | {"draw": None, "statistic": None}
        return ", ".join(
            level for factor, level in self._asdict().items() if level != defaults[factor]
        )

    def level(self, factor):
        return FACTORS[factor][getattr(self, factor)]

    @property
    def levels(self):
        return [self.level(factor) for factor in FACTORS]

    @property
    def traits(self):
        return frozenset().union(*(level.gives for level in self.levels))

    def has(self, traits):
        """Whether it has all of these words as traits."""
        return set(traits.split()) <= self.traits

    @property
    def is_possible(self):
        traits = self.traits
        return all(level.needs <= traits and not level.bars & traits for level in self.levels)

    @property
    def bounded(self):
        """Why its standard errors can only be upper bounds, or an empty text."""
        return "; ".join(level.bounded for level in self.levels if level.bounded)


@cache
def _population(name, n_rows, seed):
    return POPULATIONS[name].make(n_rows, np.random.default_rng([seed, zlib.crc32(name.encode())]))


@dataclass(frozen=True)
class Data:
    """What a study has collected, and how it is analysed."""

    rows: pd.DataFrame
    y: list
    by: str | None
    options: dict
    statistic: object
    frame: pd.DataFrame

    def table(self, **options):
        return self.statistic.table(
            self.rows, self.y, self.by, self.frame, **self.options | options
        )

    def fit(self, **options):
        return self.statistic.fit(self.rows, self.y, self.by, self.frame, **self.options | options)

    def but(self, **changes):
        return replace(self, **changes)

    def with_outcomes(self, values):
        """The same with these columns as the outcomes."""
        rows = self.rows.drop(columns=[name for name in values if name in self.rows])
        rows = pd.concat([rows, values], axis=1)
        rows.attrs = self.rows.attrs
        return self.but(rows=rows, y=list(values))


class Experiment:
    """A study on its population, ready to be repeated. ``change`` may edit that population."""

    def __init__(self, study, seed=0, n_outcomes=None, change=None):
        self.study, self.statistic = study, study.level("statistic").make
        self.by = study.level("part").make
        population = _population(study.population, study.level("fraction").make, seed)
        alike = population.frame.get(getattr(self.statistic, "alike", None))
        rng = np.random.default_rng([seed, zlib.crc32(study.outcome.encode())])
        count = n_outcomes or self.statistic.n_outcomes
        outcomes = study.level("outcome").make(population, rng, count, alike).add_prefix("y")
        self.y, self.frame = list(outcomes), population.frame.join(outcomes.round(4))
        self.frame["baseline"] = self.frame["x"]
        # A model of the common share, which is right in some populations.
        self.frame["score"] = special.expit(1.5 * stats.zscore(self.frame["x"]) - 0.9).round(3)
        if change is not None:
            self.frame = change(self.frame)

    @cached_property
    def design(self):
        study = self.study
        roles = (
            study.level("structure").make | study.level("probabilities").make[study.has("trial")]
        )
        return study.level("draw").make(self.frame, n_units(study.has("clusters")), **roles)

    @cached_property
    def draw(self):
        """What takes a Generator, and gives the drawn or assigned rows."""
        return self.study.level("then").make(self.design, self.frame)

    @cached_property
    def truth(self):
        """For each row of the table."""
        rate = ANSWER_RATE if self.study.has("blanks") else 1.0
        return self.statistic.truth(self.frame, self.y, self.by, rate)

    def collect(self, rng):
        """Draw, lose, weight, and make any replicates."""
        study, rows, options = self.study, self.draw(rng), {}
        if study.has("trial"):
            control, treated = self.statistic.potential(rows, self.y)
            rows[self.y] = np.where(rows[["arm"]].to_numpy() == 1, treated, control)
            options |= {"cluster": "cluster"} if study.has("members") else {}
        stays = np.ones(len(rows), bool)
        if (answers := study.level("loss").make) is not None:
            answered = pd.Series(answers(rows, rng), rows.index)
            if study.has("trial") or study.has("blanks"):
                values = rows[self.y].astype("boolean" if study.has("share") else "float64")
                rows[self.y], options["missing"] = values.where(answered, axis=0), "omit"
            else:
                stays = answered.to_numpy()
        if (weighting := study.level("weighting").make) is not None:
            rows = weighting(rows, stays, self.frame)
        rows, of_variance = study.level("variance").make(rows, self.design, rng)
        return Data(rows, self.y, self.by, options | of_variance, self.statistic, self.frame)
