"""The variance of the cube with replacement."""

from __future__ import annotations

import numpy as np

from ..._kernels import Floats, Indices
from ..._records import Selection
from ..._utils import check_choice
from ...sampling import BaseSampler, ReplacementCubeSampler
from .._text import variance_text
from ..forms import Residuals, WithReplacement
from ._deville_tille import DevilleTilleVariance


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

    Notes
    -----
    ``ReplacementCubeVariance`` is the multinomial variance of the residuals of y/π on x/π. By
    default it allows for the landing, and leaves out the picks that are certain. ``landing=False``
    gives the published formula, which the paper's Table 1 sets beside the true variance of each
    flight. Its ``approximate`` works as above.

    Exhaustion varies less than the formula says if many expected counts are near 1, so its
    intervals are conservative. Entropy varies more, by a factor that no formula gives. The sample's
    record therefore keeps how much its own counts vary, and so does the record of a mixture with
    either algorithm. A record without that number gives a warning.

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

    def _form(self, draw: Selection) -> Residuals:
        check_choice("landing", self.landing, (True, False))
        return WithReplacement(draw, self.landing)

    def _frame_factor(self, sizes: Indices, rank: int) -> Floats:
        return np.ones(len(sizes))
