"""``df.cube``: each method builds a class, fits it and returns its result."""

from typing import Any

import pandas as pd

from . import assignment, sampling
from ._core import RandomDesign, methods_of, with_arguments
from ._utils import check_choice
from .assignment import BaseAssigner
from .design import Design, design_of
from .diagnostics import balance_table
from .estimation import Hajek, HorvitzThompson, Quantile, Ratio, TreatmentEffect
from .sampling import BaseSampler

__all__ = ["CubeAccessor"]


def _build(family: Any, base: type[RandomDesign], method: Any, arguments: dict[str, Any]) -> Any:
    """The estimator for ``method``: a name in the family, or an instance to copy."""
    if isinstance(method, base):
        return with_arguments(method, arguments)
    classes = methods_of(family)
    check_choice("method", method, classes)
    return classes[method](**arguments)


@pd.api.extensions.register_dataframe_accessor("cube")
class CubeAccessor:
    """Draw from a frame, or estimate from a sample. Importing skcube adds it as ``df.cube``.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcube
    >>> frame = pd.DataFrame({"age": range(20, 80), "spend": [10, 20, 60] * 20})
    >>> sample = frame.cube.sample(20, balance=["age"], random_state=0)
    >>> sample.cube.mean("spend").columns.to_list()
    ['estimate', 'std_error', 'ci_low', 'ci_high', 'df']
    """

    def __init__(self, frame: pd.DataFrame) -> None:
        self._frame = frame

    def sample(self, n: Any = None, method: Any = "cube", **arguments: Any) -> pd.DataFrame:
        """Draw a sample.

        Parameters
        ----------
        n : int, mapping or Series, optional
            The sample size, or each stratum's.
        method : str or sampler, default="cube"
            With "cube", ``spread=`` gives the local cube, and ``replace=True`` the cube with
            replacement.
        **arguments
            The sampler's; see ``CubeSampler``.

        Returns
        -------
        DataFrame
            The chosen rows, with ``inclusion_prob`` and ``sample_weight``.
        """
        if n is not None:
            arguments["n"] = n
        if isinstance(method, str) and method == "cube":
            replace = arguments.pop("replace", False)
            check_choice("replace", replace, (True, False))
            if replace:
                method = "replacement-cube"
            elif arguments.get("spread") is not None:
                method = "local-cube"
        sampler: BaseSampler = _build(sampling, BaseSampler, method, arguments)
        return sampler.fit(self._frame).sample()

    def assign(self, arms: Any = None, method: Any = "cube", **arguments: Any) -> pd.DataFrame:
        """Assign the rows to arms.

        Parameters
        ----------
        arms : int, list or mapping, default=2
            A count, the names, or each name's size. The first arm is the control.
        method : str or assigner, default="cube"
        **arguments
            The assigner's; see ``CubeAssigner``.

        Returns
        -------
        DataFrame
            The whole frame, with ``arm`` and ``assignment_prob``.
        """
        if arms is not None:
            arguments["arms"] = arms
        assigner: BaseAssigner = _build(assignment, BaseAssigner, method, arguments)
        return assigner.fit(self._frame).assign()

    def effects(self, y: Any, *, design: Design | None = None, **arguments: Any) -> pd.DataFrame:
        """Estimate each arm's effect. The arguments go to ``TreatmentEffect``."""
        return TreatmentEffect(**arguments).fit(self._frame, y, design).summary()

    def ratio(
        self, y: Any, x: Any, *, design: Design | None = None, **arguments: Any
    ) -> pd.DataFrame:
        """Estimate the ratio of two totals. The arguments go to ``Ratio``."""
        return Ratio(**arguments).fit(self._frame, y, x, design).summary()

    def quantile(
        self, y: Any, q: Any = 0.5, *, design: Design | None = None, **arguments: Any
    ) -> pd.DataFrame:
        """Estimate quantiles. The arguments go to ``Quantile``."""
        return Quantile(q, **arguments).fit(self._frame, y, design).summary()

    @property
    def plot(self) -> Any:
        """The plots of this sample or trial."""
        from .plotting import PlotAccessor

        return PlotAccessor(self._frame)

    @property
    def design(self) -> Design:
        """The design record that this sample carries."""
        design = design_of(self._frame)
        if design is None:
            raise ValueError(
                "This frame carries no design record. CSV and merge lose it: store "
                "sample.cube.design.to_json() when you draw, and read it with Design.from_json."
            )
        return design

    def balance(self, *, design: Design | None = None) -> pd.DataFrame:
        """How well a sample matches its frame, or a trial's arms each other.

        For a sample: the ``total``, ``estimate`` and ``relative_error`` of each balancing variable,
        with totals over the rows that could be drawn. For a trial: each arm's means, and the
        standardized differences from the control.
        """
        return balance_table(self._frame, design)

    def total(self, y: Any, *, design: Design | None = None, **arguments: Any) -> pd.DataFrame:
        """Estimate totals. ``by``, ``missing`` and ``variance`` go to ``HorvitzThompson``."""
        return HorvitzThompson("total", **arguments).fit(self._frame, y, design).summary()

    def mean(self, y: Any, *, design: Design | None = None, **arguments: Any) -> pd.DataFrame:
        """Estimate means or shares. ``by``, ``missing`` and ``variance`` go to ``Hajek``."""
        return Hajek("mean", **arguments).fit(self._frame, y, design).summary()
