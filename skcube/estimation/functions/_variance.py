"""The variance of functions, from replicates that have no negative weight.

A function gets the replicates of the bootstrap, or those of a file. One that has a negative weight
is kept nearer to the full weights. A jackknife fails for a statistic that is not smooth, such as a
poverty rate or a quintile ratio. For those, its replicates are added up with the signs of a
Hadamard matrix. That gives half-samples, in which a total has the same variance (Fay, 1989).

The interval's shift needs the skewness of the estimate. A built-in statistic has it from its
influence function (Osier, 2009). For any other function, the weights of each of 100 random groups
of units are raised by half in turn.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..._frame import listed
from ..._kernels import Flags, Floats
from ..._records import Survey
from ..._utils import in_batches, warn
from .._covariance import Covariance
from ..chain import Chain, Trace
from ..replicates import dampings
from ..variance import BaseVariance, Replicated, ReplicateVariance, read_replicate
from ._called import Called
from ._indicator import OfCells

# They bound the memory, and change no result.
_CELLS_AT_ONCE, _COLUMNS_AT_ONCE = 2**22, 32
# So many of a jackknife's replicates are tried at half their step, which must halve the error to
# within this part of it.
_TRIED, _NOT_SMOOTH = 20, 0.5


def _without_negatives(
    statistic: Callable[[Floats], Floats], weight: Floats, estimate: Floats
) -> Callable[[Floats], Floats]:
    """A replicate stays nearer to the full weights, as in Fay's method, if it would have one."""

    def value(other: Floats) -> Floats:
        with np.errstate(all="ignore"):
            if other.min() >= 0:
                return statistic(other)
            damping = dampings(np.where(weight > 0, other / weight - 1, 0.0))[0]
            nearer = statistic(np.maximum(weight + damping * (other - weight), 0.0))
            return np.asarray(estimate + (nearer - estimate) / damping)

    return value


def _hadamard(rows: Any, n_columns: int) -> Floats:
    """Some rows of Sylvester's matrix, from its second column on, which are orthogonal."""
    bits = np.asarray(rows)[:, None] & np.arange(1, n_columns + 1)
    for shift in (16, 8, 4, 2, 1):
        bits ^= bits >> shift
    return np.asarray(1.0 - 2 * (bits & 1))


class OfFunctions(BaseVariance):
    """It takes its replicates from ``source``: the bootstrap, or a file.

    A jackknife fails for a statistic that is not smooth. Its replicates are then added up, with
    orthogonal signs, into half-samples that give a total the same variance (Fay, 1989). That is
    also done for a user's function, if a least number of them is given.
    """

    def __init__(
        self, source: Any, statistics: Sequence[OfCells], n_halves: int | None, seed: int
    ) -> None:
        self.source, self.statistics, self.n_halves, self.seed = source, statistics, n_halves, seed

    def _chain(self, survey: Survey) -> Chain:
        return self.source._chain(survey)  # type: ignore[no-any-return]

    def _by_output(self, flags: Sequence[bool]) -> Flags:
        return np.repeat(flags, [len(statistic.pool) for statistic in self.statistics])

    def _covariance(
        self, chain: Chain, trace: Trace, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        survey = chain.survey
        with np.errstate(all="ignore"):
            estimate = statistic(survey.weight)
        statistic = _without_negatives(statistic, survey.weight, estimate)
        replicated: Replicated = self.source._replicated(chain, statistic)
        is_whole = np.ones(len(estimate), bool)
        if isinstance(self.source, ReplicateVariance) and not self.source._suits_nonsmooth(survey):
            is_called = self._by_output(
                [isinstance(statistic, Called) for statistic in self.statistics]
            )
            is_rough = ~self._by_output([statistic.is_smooth for statistic in self.statistics])
            is_rough |= is_called & (self.n_halves is not None)
            self._check_smooth(survey, statistic, replicated, is_called & ~is_rough)
            # One replicate of the jackknife is all that it knows of a cluster.
            is_whole = is_rough | np.isfinite(replicated.errors).all(axis=0)
            self._check_failures(replicated, estimate, ~is_rough, "it has no standard error")
            if is_rough.any():
                replicated = self._as_half_samples(survey, statistic, replicated, is_rough)
                self._check_failures(replicated, estimate, is_rough)
        else:
            self._check_failures(replicated, estimate, is_whole)
        return replicated.covariance().without(~is_whole), replicated.df

    def _labels(self, outputs: Flags) -> str:
        labels = [label for statistic in self.statistics for label in statistic.index]
        return listed([labels[k] for k in np.flatnonzero(outputs)])

    def _check_failures(
        self,
        replicated: Replicated,
        estimate: Floats,
        outputs: Flags,
        result: str = "they are left out, and its standard error may be too small",
    ) -> None:
        lacking = ~np.isfinite(replicated.errors) & np.isfinite(estimate) & outputs
        if lacking.any():
            faults = [
                statistic.fault for statistic in self.statistics if statistic.fault is not None
            ]
            reason = f" The function raised {faults[0]!r:.200}." if faults else ""
            labels, count = self._labels(np.asarray(lacking.any(axis=0))), lacking.any(axis=1).sum()
            warn(
                f"{labels} has no value in {count:,} of {len(lacking):,} replicates, so {result}."
                f"{reason} A replicate gives some rows the weight 0. Merge small domains, or let "
                "the function allow for such rows."
            )

    def _check_smooth(
        self,
        survey: Survey,
        statistic: Callable[[Floats], Floats],
        replicated: Replicated,
        outputs: Flags,
    ) -> None:
        if not outputs.any():
            return
        weight, names = survey.weight, survey.design.replicate_weights
        errors, estimate = np.nan_to_num(replicated.errors), statistic(weight)
        sizes = np.abs(errors) / np.maximum(np.linalg.norm(errors, axis=0), 1e-300)
        tried = np.argsort(-sizes[:, outputs].max(axis=1), kind="stable")[:_TRIED]
        halves = [statistic((weight + read_replicate(survey, names[k])) / 2) for k in tried]
        gaps = np.nan_to_num(2 * (np.array(halves) - estimate) - errors[tried])
        usual = np.linalg.norm(errors[tried], axis=0) + 1e-10 * np.abs(estimate)
        if (faulty := outputs & (np.linalg.norm(gaps, axis=0) > _NOT_SMOOTH * usual)).any():
            warn(
                f"{self._labels(faulty)} does not change smoothly with the weights, so the file's "
                "jackknife gives it an erratic standard error. Pass n_replicates=500, which makes "
                "half-samples of those replicates."
            )

    def _as_half_samples(
        self,
        survey: Survey,
        statistic: Callable[[Floats], Floats],
        replicated: Replicated,
        is_rough: Flags,
    ) -> Replicated:
        """A smooth output's errors are added up likewise, which keeps its variance."""
        weight, names = survey.weight, survey.design.replicate_weights
        count, estimate = (
            1 << max(len(names), (self.n_halves or 1) - 1).bit_length(),
            statistic(weight),
        )
        factor = np.sqrt(replicated.scales) * np.random.default_rng(self.seed).choice(
            [-1, 1], len(names)
        )

        def errors(rows: Any, _: object) -> Floats:
            signs, weights = _hadamard(rows, len(names)) * factor, np.tile(weight, (len(rows), 1))
            for start in range(0, len(names), _COLUMNS_AT_ONCE):
                some = slice(start, start + _COLUMNS_AT_ONCE)
                columns = np.array([read_replicate(survey, name) for name in names[some]])
                weights += signs[:, some] @ (columns - weight)
            values = np.array([statistic(weight) for weight in weights]) - estimate
            return np.where(is_rough, values, signs @ replicated.errors)

        size = int(np.clip(_CELLS_AT_ONCE // len(weight), _COLUMNS_AT_ONCE, 128))
        options = self.source.n_jobs, self.source.progress
        batches = in_batches(errors, np.arange(count), 2**17 // size, *options)
        return replicated._replace(
            errors=np.vstack(list(batches)), scales=np.full(count, 1 / count)
        )
