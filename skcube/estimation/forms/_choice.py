"""The form that ``variance="auto"`` stands for, by the kind of draw."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._kernels import Codes, Floats
from ..._records import Response, Scores, Selection
from ...design import details_of, drawn_of
from .._covariance import Covariance
from ._form import Form, Part, Poisson
from ._local_mean import LocalMean
from ._mixture import components
from ._replacement import Multinomial, WithReplacement
from ._residuals import DomainSizes, Residuals
from ._response import Responses


def form_of(draw: Selection, parent: Codes | None = None, *, local: bool = True) -> Form:
    """The first line that holds decides. Only ``local`` forms know neighbours, and strata's slopes.

    ``parent`` is as for ``Residuals``.
    """
    design, details = draw.design, details_of(draw.design)
    if isinstance(draw, Response):
        return Poisson(draw) if draw.mass is None else Responses(draw)
    if draw.method == "mixture" and (design.method == "mixture" or details.first):
        return Mixture(draw, local)
    if draw.with_replacement:
        is_balanced = design.balance is not None or drawn_of(design).dispersion
        return (WithReplacement if is_balanced else Multinomial)(draw, parent=parent)
    if draw.method == "domain-size" and (design.method == "domain-size" or details.targets):
        return DomainSizes(draw, parent=parent)
    if not design.fixed_size:
        return Poisson(draw)
    if design.spread and local:
        return LocalMean(draw, parent=parent)
    return Residuals(draw, parent=parent, by_stratum=local)


class Mixture(Form):
    """``phi`` times the first design's form, and ``1 - phi`` times the second's."""

    def __init__(self, draw: Selection, local: bool) -> None:
        super().__init__(draw)
        self.forms = [
            (share, form_of(component, local=local)) for share, component in components(draw)
        ]

    @cached_property
    def dispersion(self) -> Floats:
        return np.asarray(sum(share * form.dispersion for share, form in self.forms))

    def check(self, outer: Floats | float) -> None:
        for _, form in self.forms:
            form.check(outer)

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        variance, df, fits = Covariance.of(scores.shape[1]), np.inf, []
        nothing = Scores.of_product(np.empty((scores.shape[0], 0)), np.empty((0, scores.shape[1])))
        for share, form in self.forms:
            part = form.variance(scores, outer, with_fits)
            variance, df = variance + part.covariance.times(share), min(df, part.df)
            held = share * form.dispersion / np.maximum(self.dispersion, 1e-300)
            fits += [(held * share, fitted) for share, fitted in part.fits or [(1.0, nothing)]]
        return Part(variance, df, fits if any(fit is not nothing for _, fit in fits) else ())
