"""The columns on which a sample's later steps were balanced, modelled or calibrated."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..._frame import KEEP_TEXT, Covariates, Variable, changed_terms, listed, reencode
from ...design import drawn_of, steps_of

if TYPE_CHECKING:
    from ..steps import Selection


def _terms(base: Selection) -> Covariates | None:
    variables: list[Variable] = []
    for step in steps_of(base.design)[1:]:
        variables += step.variables
        variables += [Variable(**own) for own in step.design["variables"]] if step.design else []
        variables += step.calibration.variables if step.calibration else ()
    # Each step overwrites the probabilities.
    own = tuple(dict.fromkeys(own for own in variables if "inclusion_prob" not in own.columns))
    return reencode(base.frame, own).about_means() if own else None


def step_totals(base: Selection) -> tuple[float, ...] | None:
    """Their totals under the overall probabilities, for the record."""
    terms = _terms(base)
    return None if terms is None else tuple(terms.totals(1 / base.prob).tolist())


def check_step_totals(base: Selection) -> None:
    """Refuse an edit of one of them, which would change the standard errors."""
    recorded = np.array(drawn_of(base.design).step_totals or ())
    terms = _terms(base) if len(recorded) else None
    if terms is None or terms.n_terms != len(recorded):
        return
    if len(changed := changed_terms(terms, 1 / base.prob, recorded, recorded)):
        names = [terms.names[k] if k else "inclusion_prob" for k in changed]
        raise ValueError(
            f"A later step of this sample rests on {listed(names)}, which has been edited since. "
            f"Restore it, and put edits in a new column. {KEEP_TEXT}"
        )
