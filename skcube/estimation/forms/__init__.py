"""Each kind of draw's variance of a total, as a quadratic form in its units' scores."""

from ._choice import form_of
from ._form import Form, Part, Poisson
from ._local_mean import LocalMean
from ._panel import IndependentPeriods, is_panel
from ._replacement import Multinomial, WithReplacement
from ._residuals import Residuals

__all__ = [
    "Form",
    "IndependentPeriods",
    "LocalMean",
    "Multinomial",
    "Part",
    "Poisson",
    "Residuals",
    "WithReplacement",
    "form_of",
    "is_panel",
]
