"""The counts that a sample's margins kept, as terms for its variance."""

from __future__ import annotations

import numpy as np

from ..._frame import listed, match_levels, read_levels
from ..._kernels import Floats
from ..._utils import warn
from ...design import details_of, drawn_of
from ..columns import recorded_columns
from .selection import Selection


def margin_terms(draw: Selection) -> tuple[Floats, Floats]:
    """Units by levels: their indicators. Then how far each count is from its expectation.

    That is not known if units have been lost since, and is then 0.
    """
    terms, gaps = [np.empty((draw.n_units, 0))], [np.empty(0)]
    for margin in details_of(draw.design).margins:
        # A term costs a degree of freedom, so the smallest levels go without.
        levels = margin.levels[: draw.n_units // 3]
        (values,) = recorded_columns(draw.frame, [margin.column], "margins")
        codes, present = read_levels(values, "margins")
        place = np.array([*match_levels(list(present), levels), -1])[codes]
        place = place if draw.clusters is None else place[draw.clusters.first]
        indicators = place[:, None] == np.arange(len(levels))
        # Even a count that was only balanced is never off by this much.
        expected = np.array(margin.expected[: len(levels)])
        lost = np.flatnonzero(~indicators.any(axis=0) & (expected >= 4) & draw.has_all_units)
        if len(lost):
            warn(
                f"No row has {listed([levels[k] for k in lost])} in {margin.column!r}, though the "
                "draw kept their counts, so the standard errors can't allow for that. Restore "
                "the column's labels."
            )
        terms.append(indicators)
        gaps.append((indicators.sum(axis=0) - expected) * draw.has_all_units)
    if (runs := _runs(draw)) is not None:
        terms.append(runs[0])
        gaps.append(runs[1])
    return np.hstack(terms), np.concatenate(gaps)


def _runs(draw: Selection) -> tuple[Floats, Floats] | None:
    """The same for runs of partitions, whose counts a draw in partitions keeps fairly well.

    No column names them, so they are found only while the rows are in their order.
    """
    runs = drawn_of(draw.design).runs
    if not runs or draw.clusters is not None or sum(run[0] for run in runs) != draw.n_units:
        return None
    counts, expected, checksums = np.array(runs).T
    run = np.repeat(np.arange(len(runs)), counts.astype(np.intp))
    values = draw.covariates.raw().blocks[1].values * 1.0
    sums, sizes = (np.bincount(run, weights, len(runs)) for weights in (values, np.abs(values)))
    if (np.abs(sums - checksums) > 1e-6 * sizes).any():
        return None
    return (run[:, None] == np.arange(len(runs))) * 1.0, counts - expected
