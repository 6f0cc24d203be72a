"""The form of a response: a Poisson draw, less what estimating its probabilities takes out."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._frame import renumbered
from ..._kernels import Flags, Floats
from ..._records import Response, Scores
from .._covariance import Covariance
from ..fits import MOST_LEVERAGE, StratifiedRegression, pooled_strata
from ._form import Form, Part


class Responses(Form):
    """Σ (1 - p) (ž - w x' B)², where B is the regression of ž / w on the classes and the model.

    Its weights are w (1 - p) for a logistic model, as in Kim and Kim (2007), and w for rates.
    """

    draw: Response

    @cached_property
    def _mass(self) -> Floats:
        assert self.draw.mass is not None
        return np.asarray(self.draw.by_unit(self.draw.mass * self.draw.remains.scale))

    @cached_property
    def random(self) -> Flags:
        stratum = self.draw.unit_stratum
        return np.asarray((np.bincount(stratum, self.dispersion) > 0)[stratum] & (self._mass > 0))

    @cached_property
    def _fit(self) -> tuple[StratifiedRegression, Floats]:
        """The regression, and w of the random units."""
        draw, random = self.draw, self.random
        size = weight = (self._mass * draw.unit_prob)[random]
        if draw.variables:
            weight = size * np.maximum(self.dispersion[random], 1e-9)
        stratum = pooled_strata(renumbered(draw.unit_stratum[random]))[0]
        fit = StratifiedRegression(draw.model_terms()[random], weight, stratum)
        return fit, size * np.broadcast_to(draw.remains.kept, len(random))[random]

    def _means(self, scores: Scores) -> Scores:
        by_unit: Scores = self.draw.by_unit(scores)
        return by_unit.take(self.random).scaled(1 / self._fit[1])

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        if not self.random.any():
            return Part(Covariance.of(scores.shape[1]), 0.0)
        fit, size = self._fit
        factor = self.weight * np.broadcast_to(outer, len(self.random))[self.random] * size**2
        factor /= 1 - np.minimum(fit.leverage, MOST_LEVERAGE)
        squares = Covariance.of_squares(self._means(scores), factor, fit, law="counts")
        return Part(squares, float(max(len(size) - fit.members.shape[1] - fit.rank, 1)))

    def fitted(self, scores: Scores) -> Scores | None:
        if not self.random.any():
            return None
        size = (self._mass * self.draw.unit_prob)[self.random]
        return self._on_rows(self._means(scores), self._fit[0], size)
