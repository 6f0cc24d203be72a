"""The variance that ``variance="auto"`` stands for, by design."""

from collections.abc import Callable

import numpy as np

from ..._records import Scores, Survey
from ...design import Design, has_two_stages
from .._arguments import is_auto
from .._covariance import Covariance
from ._base import BaseVariance
from ._cube_variants import DomainSizeVariance, ReplacementCubeVariance
from ._deville_tille import DevilleTilleVariance
from ._independent import MultinomialVariance, PoissonVariance
from ._local_mean import LocalMeanVariance
from ._mixture import components
from ._replicated import ReplicateVariance
from ._two_stage import TwoStageVariance


class MixtureVariance(BaseVariance):
    """``phi`` times the first design's variance, and ``1 - phi`` times the second's."""

    def _variance(self, survey: Survey, scores: Scores) -> tuple[Covariance, float]:
        variance, df = Covariance.of(scores.shape[1]), np.inf
        for share, part in components(survey):
            own, own_df = choose_variance("auto", part)._variance(part, scores)
            variance, df = variance + own.times(share), min(df, own_df)
        return variance, df


# The first line that holds for a design decides.
_DEFAULTS: tuple[tuple[Callable[[Design], bool], type[BaseVariance]], ...] = (
    (lambda design: bool(design.replicate_weights), ReplicateVariance),
    (has_two_stages, TwoStageVariance),
    (lambda design: design.method == "mixture", MixtureVariance),
    (lambda design: design.replace and design.balance is not None, ReplacementCubeVariance),
    (lambda design: design.replace, MultinomialVariance),
    (lambda design: design.method == "domain-size", DomainSizeVariance),
    (lambda design: not design.fixed_size, PoissonVariance),
    (lambda design: bool(design.spread), LocalMeanVariance),
    (lambda design: True, DevilleTilleVariance),
)


def choose_variance(variance: object, survey: Survey) -> BaseVariance:
    """The variance estimator that was passed, or for "auto" the right one for the design."""
    if isinstance(variance, BaseVariance):
        design = survey.design
        if design.replicate_weights and not (design.strata or design.cluster):
            raise ValueError(
                f"{type(variance).__name__} needs the strata and the clusters, and this design has "
                "only replicate weights. Leave out variance=, and those are used."
            )
        return variance
    if not is_auto(variance):
        raise ValueError(
            f"variance must be 'auto' or an object like DevilleTilleVariance(), not {variance!r}."
        )
    return next(kind for holds, kind in _DEFAULTS if holds(survey.design))()
