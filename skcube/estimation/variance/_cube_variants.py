"""The variances of the cube with replacement, and of the cube with planned domain sizes."""

from __future__ import annotations

import numpy as np

from ..._kernels import Floats, Indices
from ..._records import Scores, Survey
from ...design import drawn_of
from ...planning import domain_counts, recorded_targets
from ...sampling import BaseSampler, ReplacementCubeSampler, not_whole
from .._covariance import Covariance
from .._text import variance_text
from ._deville_tille import DevilleTilleVariance
from ._mixture import warn_of_unknown_dispersion


@variance_text
class ReplacementCubeVariance(DevilleTilleVariance):
    """The variance of a total in a balanced sample with replacement.

    It is the multinomial variance of the residuals of y / π on x / π. ``variance="auto"`` picks it
    for such a sample, and ``approximate`` gives it from the whole frame before drawing.

    Parameters
    ----------
    landing : bool, default=True
        Allow for inexact balance and for leverage, as ``DevilleTilleVariance`` does, and leave out
        the picks that are certain: the whole part of an expected count under exhaustion, and a
        whole expected count under maximum entropy. Under maximum entropy the counts also vary more
        than a multinomial sample's, by a factor that the sample's record has. False gives the
        published approximation, and its estimator with the factor n / (n - q).

    Attributes
    ----------
    {variance_, df_}

    See Also
    --------
    ReplacementCubeSampler : A balanced sample with replacement.
    MultinomialVariance : The variance of independent picks.

    References
    ----------
    Rubin, J. and Chauvet, G. Construction d'un échantillonnage équilibré avec remise.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import ReplacementCubeSampler, ReplacementCubeVariance
    >>> frame = pd.DataFrame({"x": [0, 0, 1, 1] * 10, "y": [1, 3, 11, 13] * 10})
    >>> sampler = ReplacementCubeSampler(10, balance=["x"]).fit(frame)
    >>> round(float(ReplacementCubeVariance(landing=False).approximate(sampler, "y")["y"]), 6)
    160.0
    """

    def _is_published_for(self, sampler: BaseSampler) -> bool:
        return isinstance(sampler, ReplacementCubeSampler)

    def _dispersion(self, survey: Survey) -> Floats:
        expected, design = survey.unit_prob, survey.design
        algorithm = design.arguments.get("algorithm")
        if not self.landing or algorithm not in ("exhaustion", "entropy"):
            return np.ones(len(expected))
        share = expected % 1 / expected if algorithm == "exhaustion" else 1.0
        return np.asarray(not_whole(expected) * (drawn_of(design).dispersion or share))

    def _variance(self, survey: Survey, scores: Scores) -> tuple[Covariance, float]:
        design = survey.design
        is_entropy = self.landing and design.arguments.get("algorithm") == "entropy"
        if is_entropy and drawn_of(design).dispersion is None:
            warn_of_unknown_dispersion()
        return super()._variance(survey, scores)

    def _frame_factor(self, sizes: Indices, rank: int) -> Floats:
        return np.ones(len(sizes))


class DomainSizeVariance(DevilleTilleVariance):
    """The variance of a sample that is balanced on its domain counts, and not on counts over π."""

    def _terms(self, survey: Survey) -> Floats:
        targets = recorded_targets(survey.frame, survey.design)
        counts = domain_counts(survey.frame, targets, survey.clusters)
        return np.hstack([counts, super()._terms(survey)])

    def _imbalance(self, survey: Survey) -> Floats:
        targets = recorded_targets(survey.frame, survey.design)
        sizes = domain_counts(survey.frame, targets, survey.clusters).sum(axis=0)
        others = super()._imbalance(survey) if survey.is_balanced else np.empty(0)
        misses = (sizes - [target.total for target in targets]) * (not survey.is_thinned)
        return np.append(misses, others)
