"""Several samples in one frame: the sum of their variances, and what ties them together."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._kernels import Flags, Floats, Indices
from ..._records import Scores, Selection, Survey, indicator, part_of, permanent_numbers, same_units
from ..._utils import check_memory, warn
from .._covariance import Covariance, Root
from ..forms import Form
from ..inference import RandomUnits
from ._chain import Chain, Trace
from ._steps import Draw

# The share of a variance that the parts of a split may be taken to gain from each other.
_MOST_GAIN = 1 - 0.9**2
# An error that may be this many times too large gets a warning.
_LOOSE = 1.5


@dataclass(frozen=True)
class Waves(Chain):
    """Its own steps are none."""

    chains: tuple[Chain, ...] = ()

    def _of_waves(self, by_row: Scores) -> list[Scores]:
        return [by_row.take(rows) for rows, _ in self.survey.waves]

    def _together(self, parts: Sequence[Scores]) -> Scores:
        placings = (indicator(np.flatnonzero(rows), len(rows)).T for rows, _ in self.survey.waves)
        return Scores.added(
            [part.mapped(sparse.csr_array(to)) for part, to in zip(parts, placings, strict=True)]
        )

    def trace(self, scores: Scores, is_signed: bool = False) -> Trace:
        pairs = zip(self.chains, self._of_waves(scores), strict=True)
        waves = [chain.trace(part) for chain, part in pairs]
        first = [self._together([wave.first for wave in waves])]
        return Trace(first, first, waves, is_signed)

    @cached_property
    def _numbers(self) -> dict[int, Indices]:
        """For the waves that have permanent random numbers: a code for each first unit's."""
        numbered = {
            k: (first_draw := chain.survey.first, permanent_numbers(first_draw))
            for k, chain in enumerate(self.chains)
        }
        numbers = {
            k: draw.of_units(numbers)
            for k, (draw, numbers) in numbered.items()
            if numbers is not None
        }
        if len(numbers) < 2:
            return {}
        return dict(zip(numbers, same_units(list(numbers.values())), strict=True))

    def covariance(self, trace: Trace) -> tuple[Covariance, float]:
        by_wave = [
            chain.by_step(wave_trace)
            for chain, wave_trace in zip(self.chains, trace.waves, strict=True)
        ]
        steps, nothing = [parts for parts, _ in by_wave], Covariance.of(trace.first.shape[1])
        total, is_linear = nothing, not trace.first.of_any_outcome
        if self._numbers and is_linear:
            total += self._of_shared_units(trace)
        elif self._numbers:
            total += self._as_one_draw(trace)
            steps = [parts[k in self._numbers :] for k, parts in enumerate(steps)]
        for (place, _, count), waves in self._splits.items():
            if is_linear:
                earlier = [sum(steps[k][:place], nothing) for k in waves]
                of_split = [steps[k][place].times(1 / (count - 1)) for k in waves]
                up = np.array(
                    [(a + b).variance > 0 for a, b in zip(earlier, of_split, strict=True)]
                )
                keeps_more = self.chains[waves[0]].keeps_more(place)
                term = _OneSplit(earlier, of_split, up, up & trace.is_signed, count, keeps_more)
                total += Covariance.of(len(up.T), term)
        return sum(itertools.chain(*steps), total), sum(df for _, df in by_wave)

    @cached_property
    def _splits(self) -> dict[tuple[int, int, int], list[int]]:
        """For each split of which several waves are parts, those."""
        splits: dict[tuple[int, int, int], list[int]] = {}
        for k, chain in enumerate(self.chains):
            if (part := part_of(chain.survey.design)) is not None:
                splits.setdefault(part.split, []).append(k)
        return {split: waves for split, waves in splits.items() if len(waves) > 1}

    def _independent(self, wave: int, trace: Trace) -> Scores:
        first = self.chains[wave].steps[0]
        assert isinstance(first, Draw)
        return first.form.independent(trace.waves[wave].first)

    def _of_shared_units(self, trace: Trace) -> Covariance:
        """2 Σ (1 - max(π, π')) ž ž', over the units that two coordinated samples share.

        In a sample of fixed size, ž are the residuals about the strata's means.
        """
        total = Covariance.of(trace.first.shape[1])
        for pair in itertools.combinations(self._numbers, 2):
            units = np.intersect1d(*(self._numbers[k] for k in pair), return_indices=True)[1:]  # type: ignore[call-overload]
            scores, prob = [], []
            for k, wave_units in zip(pair, units, strict=True):
                draw = self.chains[k].survey.first
                picking = indicator(wave_units, draw.n_units)
                scores.append(self._independent(k, trace).mapped(picking))
                prob.append(draw.unit_prob[wave_units])
            # Rounding must not take a change's variance below 0 if nothing has changed.
            factor = (1 - np.maximum(*prob)) * (1 - 1e-13) / 2
            total += Covariance.of_squares(Scores.added(scores), factor)
            total += Covariance.of_squares(scores[0].minus(scores[1]), factor).times(-1)
        return total

    def _as_one_draw(self, trace: Trace) -> Covariance:
        """The coordinated draws' forms, with those products, as one sum of squares.

        With a unit's probabilities in rising order, and 1 after the last, it is the sum of each gap
        times the square of the sum of the scores below it.
        """
        draws = [self.chains[k].survey.first for k in self._numbers]
        unit = np.concatenate(list(self._numbers.values()))
        prob = np.concatenate([draw.unit_prob for draw in draws])
        order = np.lexsort((prob, unit))
        is_last = np.append(np.diff(unit[order]) != 0, True)
        gap = np.where(is_last, 1.0, np.roll(prob[order], -1)) - prob[order]
        members = indicator(unit[order], unit.max() + 1)
        below = sparse.csr_array(sparse.tril(members @ members.T) @ indicator(order, len(order)))
        parts, start = [], 0
        for k, draw in zip(self._numbers, draws, strict=True):
            left = np.sqrt(draw.remains.kept * (1 - draw.remains.void))
            scaled = self._independent(k, trace).scaled(left)
            parts.append(scaled.mapped(sparse.csr_array(below[:, start : start + draw.n_units])))
            start += draw.n_units
        return Covariance.of_squares(Scores.added(parts), gap, law="counts")

    def checked(self, covariance: Covariance) -> Covariance:
        return covariance

    def of_replicates(self, n_outputs: int) -> Covariance:
        if self._splits:
            warn(
                "Replicates take the parts of a split to be independent, so the standard errors of "
                "changes and of averages over them can be off. A linearized variance allows for it."
            )
        return Covariance.of(n_outputs)

    def _by_row(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        order = np.concatenate([np.flatnonzero(rows) for rows, _ in self.survey.waves])
        return np.concatenate(parts)[np.argsort(order)]

    @cached_property
    def units(self) -> RandomUnits:
        wave_units = [chain.units for chain in self.chains]
        unit, prob, stratum = self.survey.units
        kept = [
            frozenset.intersection(*(getattr(each, name) for each in wave_units))
            for name in ("kept_columns", "kept_domains")
        ]
        row_prob = self._by_row([each.row_prob for each in wave_units])
        return RandomUnits.of(unit, prob, stratum, row_prob, kept[0] | {"wave"}, kept[1])

    def _shape(self) -> tuple[Floats, Floats]:
        terms, shortfalls = zip(*(chain._shape() for chain in self.chains), strict=True)
        whole = np.split(
            linalg.block_diag(*terms), np.cumsum([len(matrix) for matrix in terms])[:-1]
        )
        ones = [np.ones(len(matrix)) * each for matrix, each in zip(terms, shortfalls, strict=True)]
        return self._by_row(whole), self._by_row(ones)


class _OneSplit(NamedTuple):
    """What it adds to a variance that several waves are parts of one split.

    With A the variance of a part from the steps before the split, and (G - 1) B that from the split
    in G parts, two parts have the covariance ρ (√(A A') - √(B B')). No unit shows the correlation ρ
    of its outcomes in two waves. That is taken to be 1, but not so far that an error could be over
    a tenth too small if it is 0.
    """

    earlier: list[Covariance]
    own: list[Covariance]
    up: Flags  # waves by outputs: whether the wave's outcome raises it, and whether it lowers it
    down: Flags
    n_parts: int
    keeps_more: bool  # whether the split kept a column that a step before it did not

    def diagonal(self) -> Floats:
        a, b = (np.sqrt(np.abs([part.variance for part in each])) for each in self[:2])
        products = np.nan_to_num(a * a[:, None] - b * b[:, None]) * (1 - np.eye(len(a)))[..., None]
        sign, is_mixed = self.up * 1.0 - self.down, self.up & self.down
        signed = np.where(
            is_mixed | is_mixed[:, None], np.abs(products), products * sign * sign[:, None]
        )
        apart = np.nan_to_num(a * a + (self.n_parts - 1) * b * b).sum(axis=0)
        added, least = signed.sum(axis=(0, 1)), -_MOST_GAIN * apart
        if self.keeps_more and (apart + least > _LOOSE**2 * (apart + added)).any():
            warn(
                "The split kept more than the draw before it did, so the standard error of a "
                "change between its parts is only an upper bound, and may be several times too "
                "large. Draw with the split's balance and strata, or calibrate each part to them."
            )
        return np.asarray(np.maximum(added, least))

    def matrix(self) -> Floats:
        """The covariances that give the differences their variances."""
        variances = self.diagonal()
        check_memory(
            1e3 * len(variances) ** 2 * len(self.own), "The waves' covariances", "Use contrast()."
        )
        first, second = np.triu_indices(len(variances), 1)
        matrix = np.diag(variances)
        if len(first):
            pairs = (indicator(first, len(variances)) - indicator(second, len(variances))).T
            change = self.combined(sparse.csr_array(pairs)).diagonal()
            matrix[first, second] = matrix[second, first] = (
                variances[first] + variances[second] - change
            ) / 2
        return matrix

    def combined(self, weights: sparse.csr_array) -> _OneSplit:
        rises, falls = (sparse.csr_array((sign * weights) > 0).astype(float).T for sign in (1, -1))
        up, down = ((rises @ a.T + falls @ b.T).T > 0 for a, b in (self[2:4], self[3:1:-1]))
        earlier, later = ([each.combined(weights) for each in parts] for parts in self[:2])
        return _OneSplit(earlier, later, up, down, self.n_parts, self.keeps_more)

    def roots(self) -> Iterator[Root]:
        raise TypeError("A bound on a covariance has no root.")


def chain_of(
    survey: Survey, first: Callable[[Selection], Form] | None = None, *, local: bool = True
) -> Chain:
    """The chain of any survey, with the arguments of ``Chain.of``."""
    if not survey.waves:
        return Chain.of(survey, first, local=local)
    return Waves(survey, (), tuple(Chain.of(wave, first, local=local) for _, wave in survey.waves))
