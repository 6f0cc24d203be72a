"""What a form is, and the simplest one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import Flags, Floats
from ..._records import Scores, Selection, indicator
from .._covariance import Covariance
from ..fits import StratifiedRegression


class Part(NamedTuple):
    """One step's part of a variance."""

    covariance: Covariance
    df: float
    # What the form took out of the scores before it squared them, by row, each with the share of
    # the units' variance to which that applies. Only asked for if later steps draw within them.
    fits: Sequence[tuple[Floats | float, Scores]] = ()


class Form:
    """Σ (c / k) e², for units whose counts have the variance c π, and that are left with chance k.

    A form gets scores by row, whose sums estimate the units' own. Its residuals e are of those.
    """

    covers_stage = False  # whether it also holds the second stage of its record

    def __init__(self, draw: Selection) -> None:
        self.draw = draw

    @cached_property
    def dispersion(self) -> Floats:
        """c: the variance of each unit's count before balancing, over its expectation."""
        return self.draw.unit_correction

    @cached_property
    def random(self) -> Flags:
        return self.dispersion > 0

    @cached_property
    def weight(self) -> Floats:
        """c / k, of the random units."""
        return np.asarray(self.dispersion / self.draw.remains.kept)[self.random]

    @cached_property
    def is_bound(self) -> bool:
        """Whether most units are alone in their strata, so that it only bounds the variance."""
        return False

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        """The variance of each column's sum. ``outer`` multiplies each unit's part of it."""
        raise NotImplementedError

    def check(self, outer: Floats | float) -> None:
        """Warn of units whose variance can't be estimated, if they count for this much."""

    def fitted(self, scores: Scores) -> Scores | None:
        """By row, the part of these scores whose sums the draw fixed."""
        return None

    def independent(self, scores: Scores) -> Scores:
        """By unit: what would give the same error, if each unit were drawn on its own."""
        return self.draw.by_unit(scores)  # type: ignore[no-any-return]

    def spare(self, spared: Floats) -> Floats | float:
        """Let later draws of the same units, within its strata, estimate their means' variance.

        ``spared`` is each unit's chance in those. This gives what then multiplies their variance.
        """
        return 1.0

    def _on_rows(self, scores: Scores, fit: StratifiedRegression, size: Floats) -> Scores:
        """The fit of some random units' scores, times ``size``, shared among each one's rows."""
        draw = self.draw
        placing = indicator(draw.row_unit, draw.n_units)[:, np.flatnonzero(self.random)]
        placing = placing @ sparse.diags_array(size / np.bincount(draw.row_unit)[self.random])
        means, members = scores.mapped(fit.averaging), sparse.csr_array(placing @ fit.members)
        # The means are formed for every output, or else for every row, whichever is less.
        if np.prod(means.shape) < np.bincount(fit.stratum) @ np.diff(means.entries.indptr):
            by_row = Scores.of_product(members, means.columns(slice(None)))
        else:
            by_row = means.mapped(members)
        return by_row.less(placing @ fit.basis, -fit.coordinates(scores))


class Poisson(Form):
    """Units that are drawn on their own: e is the score itself."""

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        factor = self.dispersion / self.draw.remains.kept * outer
        squares = Covariance.of_squares(self.draw.by_unit(scores), factor, law="counts")
        count = self.random.sum()
        return Part(squares, float(max(count - 1, count > 0)))
