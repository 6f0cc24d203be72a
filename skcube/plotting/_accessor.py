"""``df.cube.plot``: each method hands the frame to the function of its name."""

from typing import Any

import pandas as pd

from .._utils import check_choice
from ..design import Design
from ..diagnostics import compare_designs
from ..estimation import RandomizationTest
from ._balance import plot_balance
from ._map import plot_map
from ._null import plot_null_distribution
from ._tradeoff import plot_tradeoff


class PlotAccessor:
    """The plots of a frame, as ``df.cube.plot``. Each takes ``ax=``, and returns the axes.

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

    def __call__(self, kind: str = "balance", **arguments: Any) -> Any:
        """The plot of this name, as with ``df.plot(kind=)``."""
        check_choice("kind", kind, ("balance", "map", "null_distribution", "tradeoff"))
        return getattr(self, kind)(**arguments)

    def balance(self, frame: pd.DataFrame | None = None, **arguments: Any) -> Any:
        """``plot_balance`` of this sample or trial."""
        return plot_balance(self._frame, frame, **arguments)

    def map(self, frame: pd.DataFrame | None = None, **arguments: Any) -> Any:
        """``plot_map`` of this sample or trial."""
        return plot_map(self._frame, frame, **arguments)

    def null_distribution(
        self, y: Any, *, design: Design | None = None, ax: Any = None, **arguments: Any
    ) -> Any:
        """Test this trial's outcome ``y``, and plot. The arguments go to ``RandomizationTest``."""
        test = RandomizationTest(**arguments).fit(self._frame, y, design)
        return plot_null_distribution(test, ax=ax)

    def tradeoff(self, designs: Any = None, *, ax: Any = None, **arguments: Any) -> Any:
        """Compare ``designs`` on this frame, and plot. The arguments go to ``compare_designs``.

        Without designs, this frame is a comparison already.
        """
        table = (
            self._frame if designs is None else compare_designs(self._frame, designs, **arguments)
        )
        return plot_tradeoff(table, ax=ax)
