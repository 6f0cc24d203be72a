"""Balance, beside what simple randomization would give."""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._records import Survey, Trial
from .._utils import Columns, check_count
from ..design import Design, design_of, is_trial
from ..diagnostics import arms_table, baseline, compared, sample_gaps, trial_gaps
from ._axes import GREY, axes, legend, literal, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        The columns to show, of a trial or of ``frame``. "auto" takes the balanced ones. With
        ``frame`` it takes all, except identifiers, and text and categories with many levels.
    {design}
    max_terms : int, default=30
        If there are more terms, the least balanced are shown, beside a few balanced ones.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    skcube.diagnostics.mahalanobis_imbalance : The distance between a trial's arms.
    skcube.plotting.PlotAccessor : The plots, as ``df.cube.plot``.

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
    balanced: list[Hashable] = []
    if not is_trial(data, design_of(data, design)):
        survey = Survey.read(data, design)
        covariates, totals = compared(survey, frame, columns)
        if frame is None and (covariates.n_terms == 1 or np.isnan(totals).any()):
            raise ValueError(
                "The design record has no totals to compare the sample with. Pass the frame that "
                "it was drawn from, as frame=."
            )
        gaps = sample_gaps(survey, covariates, totals)
        if frame is not None and survey.base.covariates.n_terms <= max_terms / 2:
            balanced = survey.base.covariates.names[1:]
        labels = ["This sample", "95% of unbalanced samples"]
        axis_label = "Weighted mean minus the frame's, in standard deviations"
    else:
        trial = Trial.read(data, design)
        covariates = baseline(trial, frame, columns)
        gaps = trial_gaps(trial, covariates, arms_table(trial, covariates))
        labels = [literal(f"Arm {arm}") for arm in trial.arms[1:]] + [
            "95% of simple randomizations"
        ]
        axis_label = f"Mean minus that of arm {literal(trial.arms[0])}, in standard deviations"
    n_terms, n_series = gaps.found.shape
    if not n_terms:
        raise ValueError("There is no column whose balance could be shown.")
    worst = np.nan_to_num(gaps.found.abs().max(axis=1).to_numpy())
    worst[gaps.found.index.isin(balanced)] = np.inf
    shown = np.sort(np.argsort(-worst, kind="stable")[:max_terms])
    ax = axes(ax, 1.5 + len(shown) * min(0.2 + 0.08 * n_series, 0.5))
    place, thickness, dots = np.arange(len(shown)), 0.75 / n_series, []
    for k in range(n_series):
        height, reach = place + (k - (n_series - 1) / 2) * thickness, gaps.by_chance[shown, k]
        bars = ax.barh(height, 2 * reach, thickness, -reach, color=GREY, linewidth=0)
        dots += ax.plot(gaps.found.iloc[shown, k], height, "o", markersize=5)
    line = ax.axvline(0, color="0.3", linewidth=0.8, zorder=1)
    reach = 1.08 * np.abs(ax.dataLim.intervalx).max() or 1.0
    ax.set_xlim(-reach, reach)
    ax.locator_params("x", nbins=6)
    ax.set_yticks(place, [literal(name) for name in gaps.found.index[shown]])
    if balanced and not all(is_balanced := gaps.found.index[shown].isin(balanced)):
        for tick, is_marked in zip(ax.get_yticklabels(), is_balanced, strict=True):
            tick.set_fontweight("bold" if is_marked else "normal")
        ax.set_ylabel("Balanced terms are in bold")
    ax.set_ylim(len(shown) - 0.4, -0.6)
    ax.set_xlabel(axis_label)
    if len(shown) < n_terms:
        which = "the balanced and the worst" if balanced else "the least balanced"
        ax.set_ylabel(f"{len(shown)} of {n_terms} terms: {which}")
    legend(ax, [*dots, bars], labels, line)
    return ax
