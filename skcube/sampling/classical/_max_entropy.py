"""The maximum entropy design."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from ..._core import Draws, Population, Traits
from ..._kernels import MANY_UNITS, Floats, Indices, Seeds, aside
from ..._kernels.classical import (
    Strata,
    draw_rejective,
    draw_sizes,
    plan_strata,
    working_probabilities,
)
from ..._utils import Workers
from .._text import sampler_text
from ._base import ClassicalSampler
from ._joint import Cells, joint_prob, rejective_pairs


class _Plan(NamedTuple):
    strata: Strata
    of_cells: Floats  # the working probabilities, with the phantoms'
    of_units: Floats


@sampler_text
class MaxEntropySampler(ClassicalSampler):
    """The most random design with these probabilities and a fixed size: conditional Poisson.

    Fitting and drawing take time in proportion to the frame, and joint probabilities are exact.

    Parameters
    ----------
    {n, frac, proportional_to, inclusion_prob, strata, cluster}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    SampfordSampler : Unequal probabilities, with exact joint probabilities.
    SenYatesGrundyVariance : The variance from joint probabilities, for a fixed size.

    References
    ----------
    Chen, X.-H., Dempster, A. P. and Liu, J. S. (1994). Weighted finite population sampling to
    maximize entropy. *Biometrika* 81, 457-469.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import MaxEntropySampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = MaxEntropySampler(2, proportional_to="size").fit(frame)
    >>> sampler.joint_inclusion_prob().loc[3].round(3).to_list()
    [0.116, 0.253, 0.431, 0.8]
    """

    _method = "max-entropy"
    _traits = Traits(high_entropy=True)

    def _plan(self, population: Population) -> _Plan:
        strata = plan_strata(population.prob, population.stratum)
        cells = Cells.of(strata)
        working, error = aside(
            lambda: working_probabilities(cells.prob, cells.starts, cells.sizes),
            len(cells.prob) > MANY_UNITS,
        )
        if not error < 1e-9:
            raise ValueError(
                f"The maximum entropy design misses these probabilities by {error:.1g}. Use "
                "SampfordSampler, which is nearly the same design and needs no iteration."
            )
        return _Plan(strata, working, working[cells.of_unit[strata.units]])

    def _select(self, plan: _Plan, seeds: Seeds, workers: Workers) -> Draws:
        chosen = np.tile(plan.strata.certain, (len(seeds), 1))
        draw_rejective(
            plan.strata, plan.of_units, False, draw_sizes(plan.strata, seeds), seeds, chosen
        )
        return chosen

    def _joint_prob(self, units: Indices) -> Floats:
        plan = self._prepared
        return joint_prob(plan.strata, units, partial(rejective_pairs, working=plan.of_cells))
