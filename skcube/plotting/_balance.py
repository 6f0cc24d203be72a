"""Balance, beside what simple randomization would give."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._frame import Covariates, as_frame, encode, reencode
from .._kernels import Floats
from .._records import Survey, Trial
from .._utils import Columns, check_count
from ..design import Design, design_of, is_trial
from ..diagnostics import arms_table
from ._axes import GREY, axes, legend, literal, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = 1.96


class _Gaps(NamedTuple):
    """Terms by series, in standard deviations."""

    found: pd.DataFrame
    by_chance: Floats  # the standard error under simple randomization
    axis_label: str
    chance_label: str


def _scores(covariates: Covariates, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The standardized terms with 0 for missing, and the means and deviations that gave them."""
    terms = covariates.dense()
    present = np.ones_like(terms)
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    for j in np.flatnonzero([block.filled for block in blocks]):
        present[:, j] -= terms[:, j + 1]
    mass = np.maximum(weight @ present, 1e-300)
    mean = weight @ terms / mass
    terms = (terms - mean) * present
    deviation = np.sqrt(weight @ terms**2 / mass)
    deviation[deviation < 1e-12 * np.abs(mean)] = 0.0
    scale = np.divide(weight.sum() / mass, deviation, np.zeros(len(mass)), where=deviation > 0)
    return terms * scale, mean, deviation


def _sample_gaps(
    sample: pd.DataFrame, design: Design | None, frame: pd.DataFrame | None, columns: Columns
) -> _Gaps:
    survey = Survey.read(sample, design)
    if frame is None:
        covariates, totals = survey.covariates, survey.totals
        if covariates.n_terms == 1 or np.isnan(totals).any():
            raise ValueError(
                "The design record has no totals to compare the sample with. Pass the frame that "
                "it was drawn from, as frame=."
            )
    else:
        frame = as_frame(frame, "frame")
        whole, _ = encode(frame, columns, n=len(survey.frame), argument="columns")
        covariates, totals = reencode(survey.frame, whole.variables), whole.totals()
    scores, mean, deviation = _scores(covariates, survey.weight)
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    filled = np.array([block.filled for block in blocks])
    present = totals[0] - np.roll(totals, -1) * filled
    truth = covariates.centred(totals) / np.maximum(present, 1e-300)
    # A level that the sample lacks has no deviation there, but its share in the frame gives one.
    lacking = (deviation == 0) & (np.roll(filled, 1) | [block.n_levels > 0 for block in blocks])
    deviation[lacking] = np.sqrt(np.abs(truth * (1 - truth)))[lacking]
    found = np.where(np.isclose(mean, truth), 0.0, np.nan)
    np.divide(mean - truth, deviation, found, where=deviation > 0)

    shares = survey.by_unit(scores * (survey.weight / survey.weight.sum())[:, None])
    room = (
        np.ones(len(shares))
        if survey.design.replace or survey.has_two_stages
        else 1 - survey.unit_prob
    )
    error = np.sqrt(room @ shares**2)
    error[lacking] = np.sqrt(room.mean() / len(shares))
    table = pd.DataFrame({"This sample": found}, pd.Index(covariates.names, tupleize_cols=False))
    axis = "Weighted mean minus the frame's, in standard deviations"
    return _Gaps(table[1:], error[1:, None], axis, "95% of unbalanced samples")


def _trial_gaps(data: pd.DataFrame, design: Design | None) -> _Gaps:
    trial = Trial.read(data, design)
    n_arms, n_rows = len(trial.arms), len(trial.frame)
    found = (
        arms_table(trial)
        .iloc[:, n_arms:]
        .set_axis([f"Arm {arm}" for arm in trial.arms[1:]], axis=1)
    )
    covariates = trial.covariates
    if not covariates.variables:
        covariates, _ = encode(trial.frame, "auto", taken=trial.role_columns, n=n_rows)
    scores = trial.layout.by_unit(_scores(covariates, np.ones(n_rows))[0][:, 1:])
    weight = np.nan_to_num(1 / trial.prob)
    squares, sums = (np.bincount(trial.arm + 1, weight**k, n_arms + 1)[1:] for k in (2, 1))
    # The mean over all rows of 1 / probability, for each arm.
    inflation = np.divide(squares, sums, np.full(n_arms, np.nan), where=sums > 0)
    variance = np.outer(np.square(scores).sum(axis=0), inflation[1:] + inflation[0]) / n_rows**2
    axis = f"Mean minus that of arm {literal(trial.arms[0])}, in standard deviations"
    return _Gaps(found, np.sqrt(variance), axis, "95% of simple randomizations")


@plot_text
def plot_balance(
    data: pd.DataFrame,
    frame: pd.DataFrame | None = None,
    *,
    columns: Columns = "auto",
    design: Design | None = None,
    max_terms: int = 30,
    ax: Axes | None = None,
) -> Axes:
    """Plot each term's imbalance over the range that chance alone would give.

    The range holds 95% of the draws with the same probabilities and clusters, but no balance and
    no strata. It is a normal approximation, estimated from ``data``.

    Parameters
    ----------
    {data}
    frame : DataFrame, optional
        The frame of a sample. With it, columns that were not balanced can be shown too.
    columns : "auto" or list of columns, default="auto"
        The columns of ``frame`` to show. "auto" takes all but text and categories with many levels.
    {design}
    max_terms : int, default=30
        If there are more terms, the least balanced are shown.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.plotting import plot_balance
    >>> frame = pd.DataFrame({"age": range(20, 80), "sex": ["f", "m"] * 30})
    >>> ax = plot_balance(frame.cube.sample(20, random_state=0))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['age', 'sex[f]', 'sex[m]']
    """
    max_terms = check_count("max_terms", max_terms, 1)
    if frame is None and not (isinstance(columns, str) and columns == "auto"):
        raise ValueError("columns= needs frame=, the frame that the sample was drawn from.")
    if not is_trial(data, design_of(data, design)):
        gaps = _sample_gaps(data, design, frame, columns)
    elif frame is None:
        gaps = _trial_gaps(data, design)
    else:
        raise ValueError("A trial is its own frame. Leave out frame=.")
    n_terms, n_series = gaps.found.shape
    if not n_terms:
        raise ValueError("There is no column whose balance could be shown.")
    worst = np.nan_to_num(gaps.found.abs().max(axis=1).to_numpy())
    shown = np.sort(np.argsort(-worst, kind="stable")[:max_terms])
    ax = axes(ax, 1.5 + len(shown) * min(0.2 + 0.08 * n_series, 0.5))
    place, thickness, dots = np.arange(len(shown)), 0.75 / n_series, []
    for k in range(n_series):
        own, reach = place + (k - (n_series - 1) / 2) * thickness, _Z * gaps.by_chance[shown, k]
        bars = ax.barh(own, 2 * reach, thickness, -reach, color=GREY, linewidth=0)
        dots += ax.plot(gaps.found.iloc[shown, k], own, "o", markersize=5)
    ax.axvline(0, color="0.3", linewidth=0.8, zorder=1)
    reach = 1.08 * np.abs(ax.dataLim.intervalx).max() or 1.0
    ax.set_xlim(-reach, reach)
    ax.set_yticks(place, [literal(name) for name in gaps.found.index[shown]])
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel(gaps.axis_label)
    if len(shown) < n_terms:
        ax.set_ylabel(f"The {len(shown)} least balanced of {n_terms} terms")
    legend(ax, [*dots, bars], [*map(literal, gaps.found.columns), gaps.chance_label])
    return ax
