"""The variance of a sample drawn in two stages."""

from __future__ import annotations

from ..._records import Survey, selections
from .._text import variance_text
from ..chain import Chain
from ._base import BaseVariance


@variance_text
class TwoStageVariance(BaseVariance):
    """The variance of a total in a two-stage sample, from between and within the clusters.

    Between clusters it is that of the first stage's design, on their estimated totals. With simple
    random sampling at both stages it is the classical unbiased estimator. Balance or spread within
    the clusters is ignored, which is conservative.

    Attributes
    ----------
    {variance_}
    df_ : float
        The degrees of freedom of the first stage, or of the second if every cluster is certain.

    See Also
    --------
    TwoStageSampler : Clusters first, and then rows within them.
    BootstrapVariance : A variance from replicates, for any estimator.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*,
    section 4.3. Springer.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, TwoStageVariance
    >>> sample = pd.DataFrame({"y": [1, 2, 3, 6], "school": [*"aabb"], "p1": 0.5, "p": 0.25})
    >>> design = Design(inclusion_prob="p", cluster="school", cluster_prob="p1")
    >>> TwoStageVariance().fit(sample, "y", design).variance_.round(2).item()
    328.0
    """

    def _chain(self, survey: Survey) -> Chain:
        if len(selections(survey.taken)) < 2 or survey.first.clusters is None:
            raise ValueError(
                "TwoStageVariance needs the clusters' own probabilities. Draw with "
                "TwoStageSampler, or pass Design(cluster=..., cluster_prob=...)."
            )
        return super()._chain(survey)
