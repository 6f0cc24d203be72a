"""Weights that meet known totals, and what that does to an estimator's variance."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from .._details import Calibrated
from .._frame import Covariates, reencode
from .._kernels import Floats
from .._kernels.cube import whitening_matrix
from .scores import Scores


def raw_terms(covariates: Covariates) -> Floats:
    """Rows by terms, neither centred nor rescaled. A missing number is 0."""
    blocks = list(covariates.blocks)
    for k, block in enumerate(blocks):
        values = np.where(blocks[k + 1].values, 0.0, block.values) if block.filled else block.values
        blocks[k] = block._replace(values=values, centre=0.0, scale=1.0)
    return replace(covariates, blocks=tuple(blocks)).dense()


@dataclass(frozen=True)
class Calibration:
    """A sample's terms, the totals that they must meet, and how the weights may move."""

    covariates: Covariates
    totals: Mapping[Hashable, float]  # by term; terms without one are not calibrated
    method: str
    bounds: tuple[float, float] | None
    nonresponse: bool  # whether drawn rows are absent

    @classmethod
    def read(cls, frame: pd.DataFrame, calibrated: Calibrated) -> "Calibration":
        """A recorded calibration, on the sample's rows."""
        method, bounds, totals, variables, nonresponse = calibrated
        return cls(reencode(frame, variables), totals, method, bounds, nonresponse)

    def recorded(self) -> Calibrated:
        """What a design record keeps."""
        variables = self.covariates.variables
        return Calibrated(self.method, self.bounds, self.totals, variables, self.nonresponse)

    @cached_property
    def _system(self) -> tuple[Floats, Floats]:
        """Rows by terms, and their totals. They are centred if the totals allow that."""
        covariates = self.covariates
        totals = np.array([self.totals.get(name, np.nan) for name in covariates.names])
        known, centred = ~np.isnan(totals), covariates.centred(totals)
        if np.isnan(centred[known]).any():
            return raw_terms(covariates)[:, known], totals[known]
        terms = covariates.dense()
        return terms if known.all() else terms[:, known], centred[known]

    @property
    def terms(self) -> Floats:
        """Rows by the terms that have a total."""
        return self._system[0]

    def _whitening(self, weight: Floats) -> Floats:
        terms = self._system[0]
        return whitening_matrix(terms.T @ (weight[:, None] * terms))

    def rank(self, weight: Floats) -> int:
        """The number of independent totals."""
        return int(self._whitening(weight).shape[1])

    def _factor(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The factor g(u) of a weight, its derivative, and its integral."""
        if self.method == "linear":
            return 1 + u, np.ones(len(u)), u + u * u / 2
        if self.bounds is None:
            factor = np.exp(np.minimum(u, 200.0))
            return factor, factor, factor
        low, high = self.bounds
        rate = (high - low) / ((1 - low) * (high - 1))
        logit = rate * u + np.log((1 - low) / (high - 1))
        share, span = special.expit(logit), high - low
        integral = low * u + span / rate * np.logaddexp(0.0, logit)
        return low + span * share, span * rate * share * (1 - share), integral

    def solve(self, weight: Floats) -> Floats:
        """The calibrated weights, by Newton's method on the dual. They may fall short."""
        if (weight < 0).any() and self.method == "linear":
            # Rescaled replicate weights can be negative, and the equations are linear all the same.
            terms, totals = self._system
            whitening = self._whitening(np.abs(weight))
            basis = terms @ whitening
            gram = basis.T @ (weight[:, None] * basis)
            slopes = np.linalg.lstsq(gram, totals @ whitening - weight @ basis, rcond=None)[0]
            return np.asarray(weight * (1 + basis @ slopes))
        mass = np.abs(weight).sum()
        share = weight / mass
        whitening = self._whitening(np.abs(share))
        basis, target = self._system[0] @ whitening, self._system[1] @ whitening / mass
        u, identity = np.zeros(len(weight)), np.eye(len(target))
        factor, slope, integral = self._factor(u)
        for _ in range(100):
            gap = target - (share * factor) @ basis
            if np.abs(gap).max(initial=0.0) < 1e-12:
                break
            step = np.linalg.solve(
                basis.T @ ((share * slope)[:, None] * basis) + 1e-12 * identity, gap
            )
            direction, noise = basis @ step, 1e-13 * (1 + np.abs(share) @ np.abs(integral))
            for length in 0.5 ** np.arange(50):
                tried = self._factor(u + length * direction)
                gain = length * (target @ step) - share @ (tried[2] - integral)
                if gain >= 1e-4 * length * (gap @ step) - noise:
                    break
            else:
                break
            u += length * direction
            factor, slope, integral = tried
        return weight * factor

    def unmet(self, weight: Floats, tolerance: float) -> list[Hashable]:
        """The terms whose totals these weights miss, the worst first."""
        terms, totals = self._system
        names = [name for name in self.covariates.names if name in self.totals]
        # A total is known only to the precision of its raw value, however it is centred.
        raw = np.abs(
            self.covariates.centred(
                np.array([0.0] + [self.totals.get(name, 0.0) for name in self.covariates.names[1:]])
            )
        )
        raw = raw[[name in self.totals for name in self.covariates.names]]
        limit = tolerance * (np.abs(weight) @ np.abs(terms) + np.abs(totals)) + 1e-13 * raw
        excess = np.abs(weight @ terms - totals) / np.maximum(limit, 1e-300)
        return [names[k] for k in np.argsort(-excess, kind="stable") if not excess[k] <= 1]

    def residuals(self, scores: Scores, design_weight: Floats, weight: Floats) -> Scores:
        """Scores of a calibrated estimator: only what the terms don't explain is left to vary."""
        basis = self._system[0] @ self._whitening(design_weight)
        inverse = np.divide(design_weight, weight, out=np.zeros(len(weight)), where=weight != 0)
        return scores.less(weight[:, None] * basis, scores.project(inverse[:, None] * basis))
