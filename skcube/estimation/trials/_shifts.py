"""Each arm's difference from the control in the draws, for any constant effect."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels import Codes, Floats
from ..._kernels.trials import arm_sums, ratios

# Values this close, relative to the usual size of the statistic, are ties.
TIE = 1e-9


class Shifts(NamedTuple):
    """What turns an assignment into the effects for which it is as extreme as the trial's own.

    Take the estimated effects out of the outcomes, and let a draw's difference from the control be
    r. If the effect of the arm is really its estimate plus t, the trial's difference is -t and the
    draw's is r - t c, where c is the draw's difference in the share of that arm's rows.
    """

    columns: Floats  # by row: 1, the outcome without the effects, and the arms' indicators
    weight: Floats
    control: int
    estimate: Floats

    @classmethod
    def of(cls, y: Floats, arm: Codes, weight: Floats, control: int) -> Shifts:
        n_arms = weight.shape[1]
        values = np.column_stack([np.ones(len(y)), y - np.median(y[weight.any(axis=1)])])
        means = ratios(arm_sums(values, arm[None], n_arms, weight))[0, :, 0]
        estimate = means - means[control]
        values[:, 1] -= np.append(np.nan_to_num(estimate), 0.0)[arm]
        indicators = arm[:, None] == np.arange(n_arms)
        return cls(np.column_stack([values, indicators]), weight, control, estimate)

    def lines(self, arms: Codes) -> Floats:
        """Draws by the other arms by two: r and c."""
        means = ratios(arm_sums(self.columns, arms, len(self.estimate), self.weight))
        differences = means - means[:, self.control, None]
        both = differences[:, :, 0], np.diagonal(differences[:, :, 1:], 0, 1, 2)
        return np.delete(np.stack(both, axis=2), self.control, 1)


def extreme_ranges(lines: Floats, alternative: str) -> Floats:
    """On the last axis, the ends of the range of t in which a draw is as extreme as the trial."""
    rest, overlap = lines[..., :1], lines[..., 1:]
    slopes = overlap + ([-1, 1] if alternative == "two-sided" else [-1, -1])
    # A draw that repeats or mirrors the two arms, or leaves one empty, is always as extreme.
    always = ~(np.abs(slopes).min(axis=-1) > 1e-12)
    ends = np.sort(rest / np.where(always[..., None], 1.0, slopes), axis=-1)
    if alternative != "two-sided":
        ends[..., int(alternative == "greater")] = np.inf if alternative == "greater" else -np.inf
    ends[always] = -np.inf, np.inf
    return np.asarray(ends)


def directed(differences: Floats, alternative: str) -> Floats:
    """Differences as statistics that are large under the alternative."""
    sign = {"greater": 1.0, "less": -1.0}.get(alternative)
    return np.abs(differences) if sign is None else sign * differences


def standardized(statistics: Floats) -> Floats:
    """Each column over its root mean square. The trial's own row counts, so a test stays exact."""
    squares = np.nan_to_num(np.square(statistics)).mean(axis=0)
    return np.asarray(statistics / np.sqrt(np.where(squares > 0, squares, 1.0)))


def step_down(statistics: Floats) -> Floats:
    """Westfall and Young's (1993) p-values by the greatest statistic. Row 0 is the trial's.

    A draw without a statistic counts as extreme.
    """
    scaled, results = standardized(statistics), np.full(statistics.shape[1], np.nan)
    order = np.argsort(scaled[0])[: np.count_nonzero(~np.isnan(scaled[0]))]
    greatest = np.maximum.accumulate(np.nan_to_num(scaled[:, order], nan=np.inf), axis=1)
    pvalues = (greatest >= scaled[0, order] - TIE).mean(axis=0)
    results[order] = np.maximum.accumulate(pvalues[::-1])[::-1]
    return results
