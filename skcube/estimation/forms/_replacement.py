"""The forms of draws with replacement."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._kernels import Floats
from ..._records import Scores
from ..._utils import warn
from ...design import drawn_of
from ...sampling import not_whole
from ._form import Part
from ._residuals import Residuals


def warn_of_unknown_dispersion() -> None:
    warn(
        "The design record does not say how much this sample's counts vary, so the standard errors "
        "may be too small. Pass the sample's own record, and not the sampler's design_. For a "
        "sample of release 0.1.0, draw it again with the record's seed."
    )


class Multinomial(Residuals):
    """Independent picks within strata: no balancing term, and no finite population correction.

    For a stratum's n picks, that is n / (n - 1) Σ (y / π - its mean)² (Hansen and Hurwitz, 1943).
    """

    @cached_property
    def dispersion(self) -> Floats:
        return np.ones(self.draw.n_units)

    def terms(self) -> Floats:
        return np.empty((self.draw.n_units, 0))


class WithReplacement(Residuals):
    """The cube with replacement. With ``landing``, the picks that are certain don't count."""

    @cached_property
    def dispersion(self) -> Floats:
        expected, algorithm = self.draw.unit_prob, self.draw.arguments.get("algorithm")
        if not self.landing or algorithm not in ("exhaustion", "entropy"):
            return np.ones(len(expected))
        share = expected % 1 / expected if algorithm == "exhaustion" else 1.0
        return np.asarray(not_whole(expected) * (drawn_of(self.draw.design).dispersion or share))

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        is_entropy = self.landing and self.draw.arguments.get("algorithm") == "entropy"
        if is_entropy and drawn_of(self.draw.design).dispersion is None:
            warn_of_unknown_dispersion()
        return super().variance(scores, outer, with_fits)
