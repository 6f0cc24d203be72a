"""Pareto sampling."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core import Draws, Reading, Traits
from ..._frame import listed
from ..._kernels import Floats, Seeds
from ..._kernels.classical import Strata, draw_sizes
from ..._utils import Columns, Progress, RandomState, RowValues, Size, Workers, warn
from .._text import sampler_text
from ._base import ClassicalSampler
from ._order import least_ranks, with_numbers

# Probabilities that are off by this part of them, in their root mean square, get a warning.
_INEXACT = 0.01


@sampler_text
class ParetoSampler(ClassicalSampler):
    """Unequal probabilities and a fixed size, from permanent random numbers if you have them.

    Each unit gets a uniform number U, and those with the least U (1 - π) / (π (1 - U)) are drawn.
    The probabilities are approximate. They are close once a stratum has a few units drawn at
    random, and ``fit`` warns where they are not. Without ``prn``, ``SampfordSampler`` is exact.

    Parameters
    ----------
    {n, frac, proportional_to, inclusion_prob, strata, cluster, prn}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    inclusion_prob_ : Series
        Each row's target probability, which the weights use.
    {design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    PoissonSampler : Exact probabilities from permanent random numbers, with a random size.
    SampfordSampler : Exact probabilities and a fixed size.
    stack : Changes between coordinated samples.

    References
    ----------
    Rosén, B. (1997). On sampling with probability proportional to size. *Journal of Statistical
    Planning and Inference* 62, 159-191.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from skcube import ParetoSampler
    >>> firms = pd.DataFrame({"vat": range(100, 300), "prn": np.random.default_rng(0).random(200)})
    >>> small, large = (
    ...     ParetoSampler(n, proportional_to="vat", prn="prn").fit(firms).sample() for n in (20, 30)
    ... )
    >>> len(small), len(large), len(small.index.intersection(large.index))
    (20, 30, 20)
    """

    _method = "pareto"
    _traits = Traits(any_probabilities=False)

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        prn: RowValues | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        key: Columns = None,
    ) -> None:
        super().__init__(
            n,
            frac=frac,
            proportional_to=proportional_to,
            inclusion_prob=inclusion_prob,
            strata=strata,
            cluster=cluster,
            random_state=random_state,
            n_jobs=n_jobs,
            progress=progress,
            per_stratum=per_stratum,
            shuffle=shuffle,
        )
        self.prn = prn
        self.key = key

    def _read(self, frame: pd.DataFrame) -> Reading:
        return with_numbers(super()._read(frame), self.prn)

    def _select(self, plan: Strata, seeds: Seeds, workers: Workers) -> Draws:
        if (numbers := self._population.extra) is None:
            uniform = np.array([np.random.default_rng(s).random(len(plan.units)) for s in seeds])
        else:
            uniform = np.broadcast_to(numbers[plan.units], (len(seeds), len(plan.units)))
        return least_ranks(plan, draw_sizes(plan, seeds), uniform)

    def _check_coverage(self) -> None:
        super()._check_coverage()
        error, strata = _relative_errors(self._prepared), self._layout.strata
        if (faulty := error > _INEXACT).any():
            where = "" if strata is None else f" in stratum {listed(strata.labels[faulty])}"
            warn(
                f"Too few units are left to chance{where} for Pareto sampling, whose probabilities "
                f"are then off by {error.max():.0%} or more, which biases the estimates. Draw more "
                "there, merge strata, or use 'sampford' or 'poisson', which are exact."
            )


def _relative_errors(strata: Strata) -> Floats:
    """By stratum: the root mean square, over its units, of the true probability over π, less 1.

    With v = π (1 - π) and d = Σ v, the true log odds exceed the target's by about v (π - ½) / d²,
    less their mean (Bondesson, Traat and Lundqvist, 2006). That overstates it if d is below 1.
    """
    prob, stratum = strata.prob[strata.units], strata.stratum[strata.units]

    def mean(values: Floats, weight: Floats) -> Floats:
        sums, mass = (
            np.bincount(stratum, weights, len(strata.floor))
            for weights in (values * weight, weight)
        )
        return np.asarray(sums / np.maximum(mass, 1e-300))

    spread = prob * (1 - prob)
    shift = spread * (prob - 0.5) / np.maximum(np.bincount(stratum, spread), 0.5)[stratum] ** 2
    relative = (1 - prob) * (shift - mean(shift, spread)[stratum])
    return np.sqrt(mean(np.square(relative), np.ones(len(prob))))
