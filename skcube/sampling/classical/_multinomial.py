"""Independent picks with replacement."""

from __future__ import annotations

from functools import partial

from ..._core import Draws, Traits
from ..._kernels import Seeds
from ..._kernels.classical import Strata, draw_sizes, multinomial
from ..._utils import Workers
from .._text import replacement_text
from ._base import ClassicalSampler
from ._joint import exchangeable_pairs


@replacement_text
class MultinomialSampler(ClassicalSampler):
    """Independent picks with replacement, with equal or unequal probabilities.

    A row repeats as often as it is picked, and ``inclusion_prob`` is its expected count, which may
    exceed 1. With ``cluster``, the column ``cluster_copy`` tells a cluster's repeats apart.

    Parameters
    ----------
    {n, frac, proportional_to, inclusion_prob, strata, cluster}
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    {inclusion_prob_, design_, frame_, feature_names_in_, n_features_in_}

    See Also
    --------
    ReplacementCubeSampler : A balanced sample with replacement.
    HansenHurwitz : The total of a sample with replacement.

    References
    ----------
    Hansen, M. H. and Hurwitz, W. N. (1943). On the theory of sampling from finite populations.
    *Annals of Mathematical Statistics* 14, 333-362.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import MultinomialSampler
    >>> frame = pd.DataFrame({"size": [1, 2, 3, 4]})
    >>> sampler = MultinomialSampler(5, proportional_to="size").fit(frame)
    >>> sampler.inclusion_prob_.to_list(), len(sampler.sample())
    ([0.5, 1.0, 1.5, 2.0], 5)
    """

    _method = "multinomial"
    _traits = Traits(high_entropy=True)
    _pairs = partial(exchangeable_pairs, replace=True)

    @property
    def _replace(self) -> bool:
        return True

    def _select(self, plan: Strata, seeds: Seeds, workers: Workers) -> Draws:
        return multinomial(plan, draw_sizes(plan, seeds), seeds)
