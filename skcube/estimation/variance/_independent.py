"""The variances of designs whose units, or whose picks, are independent."""

from __future__ import annotations

from ..._records import Selection
from .._text import variance_text
from ..forms import Form, Multinomial, Poisson
from ._base import BaseVariance


@variance_text
class MultinomialVariance(BaseVariance):
    """The variance as if the units had been drawn with replacement, within strata.

    It is unbiased for independent picks. For other designs it makes no finite population
    correction and is usually conservative. With two stages it needs only the clusters' totals.

    Attributes
    ----------
    {variance_, df_}

    See Also
    --------
    MultinomialSampler : Independent picks with replacement.
    HansenHurwitz : The total of a sample with replacement.

    References
    ----------
    Hansen, M. H. and Hurwitz, W. N. (1943). On the theory of sampling from finite populations.
    *Annals of Mathematical Statistics* 14, 333-362.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, MultinomialVariance
    >>> sample = pd.DataFrame({"y": [1, 2, 3, 6], "p": 0.5})
    >>> MultinomialVariance().fit(sample, "y", Design(inclusion_prob="p")).variance_.round(2).item()
    74.67
    """

    def _form(self, draw: Selection) -> Form:
        return Multinomial(draw)


@variance_text
class PoissonVariance(BaseVariance):
    """The unbiased variance of a Poisson or Bernoulli sample: Σ (1 - π) (y / π)².

    Attributes
    ----------
    {variance_, df_}

    See Also
    --------
    PoissonSampler : Independent draws, with a random sample size.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, PoissonVariance
    >>> sample = pd.DataFrame({"y": [1, 2, 3, 6], "p": 0.5})
    >>> PoissonVariance().fit(sample, "y", Design(inclusion_prob="p")).variance_.item()
    100.0
    """

    def _form(self, draw: Selection) -> Form:
        return Poisson(draw)
