"""A test's null distribution."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..estimation import RandomizationTest
from ..exact import ExactLogisticTest, ExactPoissonTest
from ._axes import axes, legend, plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More bars than this would be too thin to see.
_MOST_BARS = 80
# Tails with less probability than this would be invisible.
_TAIL = 1e-4


@plot_text
def plot_null_distribution(
    test: RandomizationTest | ExactPoissonTest | ExactLogisticTest, *, ax: Axes | None = None
) -> Axes:
    """Plot the null distribution of a test's statistic, and the observed value.

    Parameters
    ----------
    test : RandomizationTest, ExactPoissonTest or ExactLogisticTest
        The test, after ``fit``.
    {ax}

    Returns
    -------
    matplotlib.axes.Axes
        The axes with the plot.

    See Also
    --------
    RandomizationTest : Exact p-values from the trial's own design.
    ExactPoissonTest : The exact test for counts.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import ExactPoissonTest
    >>> from skcube.plotting import plot_null_distribution
    >>> wards = pd.DataFrame({"falls": [9, 1], "rails": [0, 1]})
    >>> ax = plot_null_distribution(ExactPoissonTest("rails", formula="falls ~ rails").fit(wards))
    >>> len(ax.patches)
    11
    """
    if hasattr(test, "fit"):
        check_is_fitted(test)
    if not hasattr(test, "null_distribution_"):
        raise TypeError(
            "test must be a fitted RandomizationTest, ExactPoissonTest or ExactLogisticTest, not "
            f"a {type(test).__name__}."
        )
    law = test.null_distribution_
    if not isinstance(law, pd.Series):
        law = pd.Series(1 / len(law), law)
    law = law[np.isfinite(law.index.to_numpy(float))]
    # Values that differ only by rounding error are one.
    grain = 1e-9 * np.abs(law.index.to_numpy(float)).max(initial=1e-280)
    law = law.groupby(np.rint(law.index.to_numpy(float) / grain) * grain).sum()
    if len(law) > _MOST_BARS / 4:
        law = law[(law.cumsum() > _TAIL) & (law[::-1].cumsum()[::-1] > _TAIL)]
    values, prob = law.index.to_numpy(float), law.to_numpy(float)
    span = np.ptp(values) if len(values) > 1 else 1.0
    step = np.diff(values).min() if len(values) > 1 else 0.1
    if len(values) > _MOST_BARS:
        # Bins that hold unequal numbers of a lattice's points would look jagged.
        width = step * np.ceil(span / step / (_MOST_BARS / 2))
        edges = values[0] - step / 2 + width * np.arange(span // width + 3)
        prob = np.histogram(values, edges, weights=prob)[0]
        values = edges[:-1] + width / 2
    else:
        width = max(0.8 * step, span / 200)

    ax = axes(ax)
    bars = ax.bar(values, prob, width, color="0.65", linewidth=0)
    line = ax.axvline(test.statistic_, color="C3")
    ax.set(xlabel=test._statistic_name, ylabel="Probability under the null hypothesis")
    observed = f"Observed: {test.statistic_:.4g} (p = {test.pvalue_:.2g})"
    legend(ax, [bars, line], ["Null distribution", observed], line)
    return ax
