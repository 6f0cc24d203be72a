"""``df.cube.plot``: each method hands the frame to the function of its name."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias, get_args

import pandas as pd

from .._core import RandomDesign
from .._utils import Columns, check_choice
from ..design import Design
from ..diagnostics import compare_designs
from ..estimation import RandomizationTest, TreatmentEffect
from ._axes import plot_text
from ._balance import plot_balance
from ._effects import plot_effects
from ._estimates import plot_estimates
from ._map import plot_map
from ._null import plot_null_distribution
from ._tradeoff import plot_tradeoff

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Kind: TypeAlias = Literal["balance", "effects", "estimates", "map", "null_distribution", "tradeoff"]


@plot_text
class PlotAccessor:
    """The plots of a frame, as ``df.cube.plot``. Each takes ``ax=``, and returns the axes.

    See Also
    --------
    skcube.plotting.plot_balance : The imbalance of a sample or a trial.
    skcube.plotting.plot_estimates : Any table of estimates, with its intervals.
    skcube.plotting.plot_effects : The forest plot of a trial.
    skcube.plotting.plot_map : A sample on a map.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcube
    >>> trial = pd.DataFrame({"age": range(20, 80)}).cube.assign(2, random_state=0)
    >>> trial.cube.plot.balance().get_xlabel()
    'Mean minus that of arm 0, in standard deviations'
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def __call__(
        self,
        kind: Kind = "balance",
        **arguments: Any,
    ) -> Axes:
        """The plot of this name, as with ``df.plot(kind=)``.

        Parameters
        ----------
        kind : str, default="balance"
            The method that draws the plot: "balance", "effects", "estimates", "map",
            "null_distribution" or "tradeoff".
        **arguments
            That method's arguments.
        """
        check_choice("kind", kind, get_args(Kind))
        ax: Axes = getattr(self, kind)(**arguments)
        return ax

    def balance(self, frame: pd.DataFrame | None = None, **arguments: Any) -> Axes:
        """Plot the imbalance of this sample or trial over the range that chance would give.

        Parameters
        ----------
        frame : DataFrame, optional
            The frame of a sample. With it, columns that were not balanced can be shown too.
        **arguments
            The other arguments of ``plot_balance``: ``columns``, ``design``, ``max_terms`` and
            ``ax``.
        """
        return plot_balance(self._frame, frame, **arguments)

    def effects(
        self,
        y: Columns = None,
        *,
        design: Design | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
        **arguments: Any,
    ) -> Axes:
        """Estimate this trial's effects, and draw their forest plot.

        Parameters
        ----------
        y : column, list of columns or Series
            The outcomes.
        {design}
        alpha : float, default=0.05
            One minus the confidence level.
        {ax}
        **arguments
            Those of ``TreatmentEffect``, such as ``by`` and ``scale``.
        """
        effects = TreatmentEffect(**arguments).fit(self._frame, y, design)
        return plot_effects(effects, alpha=alpha, ax=ax)

    def estimates(self, **arguments: Any) -> Axes:
        """Plot this table of estimates, each on its confidence interval.

        Parameters
        ----------
        **arguments
            The other arguments of ``plot_estimates``: ``reference`` and ``ax``.
        """
        return plot_estimates(self._frame, **arguments)

    def map(self, frame: pd.DataFrame | None = None, **arguments: Any) -> Axes:
        """Plot this sample over its frame, or this trial with a colour for each arm.

        Parameters
        ----------
        frame : DataFrame, optional
            The rows to draw in grey behind it.
        **arguments
            The other arguments of ``plot_map``: ``x``, ``y``, ``design`` and ``ax``.
        """
        return plot_map(self._frame, frame, **arguments)

    def null_distribution(
        self, y: Columns, *, design: Design | None = None, ax: Axes | None = None, **arguments: Any
    ) -> Axes:
        """Run a randomization test on this trial, and plot its null distribution.

        Parameters
        ----------
        y : column, list of columns, Series or array
            The outcome, or several that are tested together.
        {design, ax}
        **arguments
            The arguments of ``RandomizationTest``, such as ``statistic`` and ``n_draws``.
        """
        test = RandomizationTest(**arguments).fit(self._frame, y, design)
        return plot_null_distribution(test, ax=ax)

    def tradeoff(
        self,
        designs: Mapping[Any, RandomDesign] | Sequence[RandomDesign] | RandomDesign | None = None,
        *,
        ax: Axes | None = None,
        **arguments: Any,
    ) -> Axes:
        """Compare designs on this frame, and plot their imbalance against their robustness.

        Parameters
        ----------
        designs : mapping or list, optional
            Samplers, or else assigners, by name. Without them, this frame must be a table that
            ``compare_designs`` gave.
        {ax}
        **arguments
            The other arguments of ``compare_designs``, such as ``balance`` and ``n_draws``.
        """
        table = (
            self._frame if designs is None else compare_designs(self._frame, designs, **arguments)
        )
        return plot_tradeoff(table, ax=ax)
