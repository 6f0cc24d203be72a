"""Poisson and Bernoulli sampling."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._core import Draws, Population, Reading, Traits
from ..._kernels import Floats, Indices, Seeds
from ..._kernels.classical import poisson
from ..._utils import Columns, Progress, RandomState, RowValues, Size, Workers, check_fraction
from .._probabilities import read_probabilities
from .._text import sampler_text
from ._base import ClassicalSampler
from ._order import with_numbers


@sampler_text
class PoissonSampler(ClassicalSampler):
    """Each unit is drawn on its own, so the size is random. With equal probabilities: Bernoulli.

    Parameters
    ----------
    n : int, mapping or Series, optional
        The expected sample size. A mapping or a Series gives each stratum's.
    frac : float, optional
        The expected share of the frame, instead of ``n``. The expected size is rounded to a whole
        number, as in ``DataFrame.sample``.
    {proportional_to}
    inclusion_prob : float, column, Series or array, optional
        The probabilities themselves, instead of ``n`` or ``frac``. A float holds for all rows.
    strata : column or list of columns, optional
        Groups for which ``n`` can give expected sizes. Their realized sizes are random too.
    {cluster}
    prn : column, Series or array, optional
        Permanent random numbers, uniform from 0 to 1. A unit is drawn if its number is below its
        probability, so samples that share the numbers overlap as much as they can. Every draw
        is then the same. The rows of a cluster share one number.
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    MaxEntropySampler : The most random design of fixed size with given probabilities.
    PoissonVariance : The variance of a Poisson sample.

    References
    ----------
    Brewer, K. R. W., Early, L. J. and Joyce, S. F. (1972). Selecting several samples from a single
    population. *Australian Journal of Statistics* 14, 231-239.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import PoissonSampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = PoissonSampler(2, proportional_to="size", prn=[0.1, 0.5, 0.9, 0.7]).fit(frame)
    >>> sampler.sample().index.to_list()
    [0, 3]
    """

    _method = "poisson"
    _traits = Traits(fixed_size=False, independent=True)

    def __init__(
        self,
        n: Size | None = None,
        *,
        frac: float | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: float | RowValues | None = None,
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
        layout = self._read_layout(frame)
        arguments = self.get_params(deep=False)
        is_bernoulli = isinstance(self.inclusion_prob, float)
        if is_bernoulli:
            share = check_fraction("inclusion_prob", self.inclusion_prob)
            arguments["inclusion_prob"] = np.full(len(frame), share)
        prob, named = read_probabilities(layout, arguments, False)
        return with_numbers(Reading(layout, prob, {} if is_bernoulli else named), self.prn)

    def _plan(self, population: Population) -> Population:
        return population

    def _select(self, plan: Population, seeds: Seeds, workers: Workers) -> Draws:
        prob = plan.prob
        if plan.extra is None:
            return poisson(prob, seeds)
        return np.tile((plan.extra < prob) | (prob == 1), (len(seeds), 1)).astype(np.int8)

    def _joint_prob(self, units: Indices) -> Floats:
        prob = self._population.prob[units]
        joint = np.outer(prob, prob)
        np.fill_diagonal(joint, prob)
        return joint
