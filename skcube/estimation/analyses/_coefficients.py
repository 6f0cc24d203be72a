"""A regression's coefficients as a statistic, and how closely its fit follows each unit."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Scores
from ..._utils import as_array, gram_of, scaled_rows, squared_lengths, warn
from .._subpopulations import under
from ..fits import FULL_LEVERAGE
from ..inference import (
    ROUNDING,
    Bounds,
    Inference,
    RandomUnits,
    Range,
    Support,
    UnitErrors,
    Working,
    unseen_events,
)
from ..statistics import Analysis, Linearized, RatioOfTotals, Statistic
from ._scoring import Equations, NoFit, is_of

# It bounds the memory, and changes no result.
_CELLS_AT_ONCE = 2**21
# A standard error that would lack more of its variance than this share is not given.
_MOST_ABSORBED = 0.2


def placed(values: Any, used: Flags) -> Any:
    """Values for all the rows, which are 0 outside the model's."""
    if used.all():
        return values
    if sparse.issparse(values):
        return sparse.eye_array(len(used), format="csr")[:, np.flatnonzero(used)] @ values
    whole = np.zeros((len(used), *values.shape[1:]))
    whole[used] = values
    return whole


class Coefficients(Statistic):
    """The solution of the weighted estimating equations, linearized as by Binder (1983).

    ``outcomes`` has the left side in the model's rows, each of which weighs as its ``trials``.
    """

    needs_two_units = False  # ``alone`` says more

    def __init__(
        self,
        outcomes: Outcomes,
        bounds: Bounds | None,
        equations: Equations,
        trials: Floats | float,
        wanted: Flags,
        weight: Floats,
        labels: list[pd.Index],
    ) -> None:
        super().__init__(outcomes, bounds)
        self.equations, self.trials, self.wanted = equations, trials, wanted
        self.labels = labels  # of its part of ``by``
        self.used = outcomes.present[:, 0]
        self.fit = equations.solve(weight[self.used] * trials)
        values, axes = np.linalg.eigh(self.fit.information)
        if values.min() <= 0:
            raise ValueError(
                "Negative weights outweigh the others in part of this model. Calibrate with "
                "method='raking' or 'logit'."
            )
        # This turns the basis into terms whose information is the identity.
        self.whitening = axes / np.sqrt(values)
        self.to_coefficients = (equations.to_coefficients @ self.whitening).T
        self.basis = placed(equations.basis, self.used)
        self.curvature = placed(self.fit.curvature, self.used)
        self.residuals = placed(self.fit.residuals, self.used)
        lengths = np.linalg.norm(equations.to_coefficients, axis=1)
        self.magnitude = np.linalg.norm(self.fit.coordinates) * lengths

    @property
    def index(self) -> pd.Index:
        return under(self.labels, self.equations.names.rename("term"))

    @property
    def pool(self) -> Indices:
        return np.zeros(len(self.magnitude), np.intp)

    @property
    def asked(self) -> Flags:
        return self.wanted

    def estimate(self, weight: Floats) -> Floats:
        try:
            fit = self.equations.solve(weight[self.used] * self.trials, self.fit.coordinates)
        except NoFit:
            return np.full(len(self.magnitude), np.nan)
        return self.equations.to_coefficients @ fit.coordinates

    def linearize(self, weight: Floats) -> Linearized:
        """The scores w u' J⁻¹, rows by terms, at the weights of the fit.

        Here u is a row's estimating function, and J is minus the derivative of Σ w u.
        """
        estimate = self.equations.to_coefficients @ self.fit.coordinates
        estimate[np.abs(estimate) <= ROUNDING * self.magnitude] = 0.0
        by_term = scaled_rows(self.residuals, self.basis)
        return Linearized(
            estimate, Scores.of_product(by_term, self.whitening @ self.to_coefficients)
        )

    @property
    def is_signed(self) -> bool:  # type: ignore[override]
        return list(self.equations.names) != ["Intercept"]

    @property
    def _is_linear(self) -> bool:
        return is_of(self.equations.family.link, "identity")

    @cached_property
    def range(self) -> Range:
        """Any other link has no fit without events, so two values need no allowance for those."""
        unbounded = np.full((1, 1), -np.inf), np.full((1, 1), np.inf)
        return Range.of(
            self.outcomes, self.bounds or (None if self._is_linear else unbounded), None
        )

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        equations, limits = self.equations, self.range
        if (
            self._is_linear
            and list(equations.names) == ["Intercept"]
            and not np.any(equations.offset)
        ):
            mass = placed(weight[self.used] * self.trials, self.used)
            return RatioOfTotals(self.outcomes, self.bounds).support(mass, estimate, rarity)
        support = Support.of_any_number(len(estimate))._replace(magnitude=self.magnitude)
        if np.isinf(limits.low).all() and np.isinf(limits.high).all():
            return support
        # A row's y moves the equations by its curvature over the slope of the inverse link.
        slope = equations.family.link.inverse_deriv(
            equations.basis @ self.fit.coordinates + equations.offset
        )
        factor = placed(self.fit.curvature / np.where(slope != 0, slope, np.inf), self.used)
        mapping, step = self.whitening @ self.to_coefficients, _CELLS_AT_ONCE // len(factor) + 1
        sums = [
            unseen_events(
                factor[:, None] * (self.basis @ mapping[:, start : start + step]),
                self.outcomes.values,
                (limits.low, limits.high),
                rarity,
            ).sum(axis=2)
            for start in range(0, len(estimate), step)
        ]
        room, squares = np.concatenate(sums, axis=-1)
        return support._replace(room=room, squares=squares)

    def _unit_leverage(self, units: RandomUnits) -> Floats:
        """That of each unit's mean. A unit's own effect is no error, so that counts as none."""
        sums, mass = units.sum(scaled_rows(self.curvature, self.basis)), units.sum(self.curvature)
        leverage = squared_lengths(sums, self.whitening) / np.where(mass > 0, mass, np.inf)
        return np.where(leverage < FULL_LEVERAGE, leverage, 0.0)

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array:
        return sparse.csr_array(self._unit_leverage(units)[:, None])

    def alone(self, units: RandomUnits) -> Flags:
        """The coefficients that rest on units whose errors the fit absorbs, and can't show."""
        mapping, absorbed = self.to_coefficients, np.zeros(len(self.magnitude))
        # The sum of its rows' leverages bounds a unit's own in any direction.
        bound = units.sum(self.curvature * squared_lengths(self.basis, self.whitening))
        # There are at most as many such units as coefficients.
        for unit in np.flatnonzero(units.random)[bound > FULL_LEVERAGE]:
            rows = [unit] if units.unit is None else np.flatnonzero(units.unit == unit)
            basis = self.basis[rows]
            touched = np.flatnonzero(abs(basis).sum(axis=0))
            span, triangle = np.linalg.qr(self.whitening[touched].T)
            gram = gram_of(as_array(basis[:, touched]), self.curvature[rows])
            shares, axes = linalg.eigh(triangle @ gram @ triangle.T)
            absorbed += np.square((span @ axes[:, shares > FULL_LEVERAGE]).T @ mapping).sum(axis=0)
        return np.asarray(absorbed > _MOST_ABSORBED * np.square(mapping).sum(axis=0))

    def reported(self, analysis: Analysis) -> Analysis:
        if (alone := self.alone(analysis.units)).any():
            warn(
                f"The coefficient of {listed(self.index[alone])} rests on a single "
                f"{'row' if analysis.units.unit is None else 'cluster'}, whose error the fit "
                "absorbs, so it has no standard error. Merge that level with another."
            )
        return analysis._replace(inference=_less_the_terms(analysis.inference, alone))

    def working_model(self, weight: Floats, units: RandomUnits, outputs: Indices) -> Working:
        """The degrees of freedom of q coefficients' covariance, if the rows were independent.

        They are q (q + 1) / Σ (tr(Ω)² + tr(Ω²)) / (1 - h), where Ω is a unit's part of the
        covariance in the terms that make the whole the identity (Tipton and Pustejovsky, 2015).
        """
        correction = np.zeros(len(units.random))
        correction[units.random] = 1 - units.prob
        correction = correction if units.unit is None else correction[units.unit]
        spread = np.sqrt(np.abs(weight * self.curvature) * correction)
        roots = spread[:, None] * (self.basis @ (self.whitening @ self.to_coefficients[:, outputs]))
        roots = np.linalg.qr(roots)[0]
        variance_of_variance = squares = np.square(units.sum(np.square(roots).sum(axis=1)))
        if units.unit is not None:
            squares = sum(
                np.square(units.sum(each[:, None] * roots)).sum(axis=1) for each in roots.T
            )
        q = len(outputs)
        return Working(
            q
            * (q + 1)
            / ((variance_of_variance + squares) / (1 - self._unit_leverage(units))).sum()
        )


def _less_the_terms(inference: Inference, alone: Flags) -> Inference:
    """With the table's degrees of freedom: the design's, less the terms beside a constant.

    A unit's own effect takes none of them, and has no standard error. The default interval allows
    for the terms by their leverage instead.
    """
    errors = inference.errors
    assert isinstance(errors, UnitErrors) and errors.presence is not None
    design = min(errors.ceilings[0], errors.presence.freedom()[0])
    n_terms = int(np.count_nonzero(~alone))
    df = max(design - max(n_terms - 1, 0), min(design, 1.0))
    if inference.is_symmetric and 0 < design < n_terms:
        warn(
            f"The model has {n_terms} coefficients, and the design only {design:g} degrees of "
            "freedom. The intervals take 1, so they are very long. Use fewer terms, or "
            "interval='auto'."
        )
    errors = replace(errors, df=np.full(len(alone), df), ceilings=(df, errors.ceilings[1]))
    variance, covariance = np.where(alone, np.nan, inference.variance), inference.covariance
    return replace(
        inference, variance=variance, covariance=covariance.without(alone), errors=errors
    )
