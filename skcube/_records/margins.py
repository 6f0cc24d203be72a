"""The counts that a sample's margins kept, as terms for its variance."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._frame import listed, match_levels, read_levels
from .._kernels import Floats
from .._utils import warn
from ..design import details_of
from .columns import recorded_columns

if TYPE_CHECKING:
    from .survey import Survey


def margin_terms(survey: Survey) -> tuple[Floats, Floats]:
    """Units by levels: their indicators. Then how far each count is from its expectation.

    Nonresponse undoes the counts, so there are then none.
    """
    terms, gaps = [np.empty((survey.n_units, 0))], [np.empty(0)]
    for margin in () if survey.is_thinned else details_of(survey.design).margins:
        # A term costs a degree of freedom, so the smallest levels go without.
        levels = margin.levels[: survey.n_units // 3]
        (values,) = recorded_columns(survey.frame, [margin.column], "margins")
        codes, found = read_levels(values, "margins")
        place = np.array([*match_levels(list(found), levels), -1])[codes]
        place = place if survey.clusters is None else place[survey.clusters.first]
        own = place[:, None] == np.arange(len(levels))
        # Even a count that was only balanced is never off by this much.
        lost = np.flatnonzero(~own.any(axis=0) & (np.array(margin.expected[: len(levels)]) >= 4))
        if len(lost):
            warn(
                f"No row has {listed([levels[k] for k in lost])} in {margin.column!r}, though the "
                "draw kept their counts, so the standard errors can't allow for that. Restore "
                "the column's labels."
            )
        terms.append(own)
        gaps.append(own.sum(axis=0) - margin.expected[: len(levels)])
    return np.hstack(terms), np.concatenate(gaps)
