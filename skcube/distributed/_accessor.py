"""``ddf.cube``, for Dask DataFrames."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from .._utils import Arms, Size
from ..design import Design
from ._assign import assign
from ._graph import Partitions
from ._sample import sample
from ._text import assign_text, sample_text

if TYPE_CHECKING:
    import dask.dataframe as dd


class DaskAccessor:
    """Draw from a Dask DataFrame, or read the record of a draw."""

    def __init__(self, ddf: dd.DataFrame) -> None:
        self._ddf = ddf

    @sample_text
    def sample(self, n: Size | None = None, **arguments: Any) -> dd.DataFrame:
        """Draw a balanced sample from this frame.

        Parameters
        ----------
        {n}
        **arguments
            The other arguments of ``skcube.distributed.sample``, such as ``balance``, ``strata``
            and ``random_state``.
        """
        return sample(self._ddf, n, **arguments)

    @assign_text
    def assign(self, arms: Arms = 2, **arguments: Any) -> dd.DataFrame:
        """Assign this frame's rows to balanced arms.

        Parameters
        ----------
        {arms}
        **arguments
            The other arguments of ``skcube.distributed.assign``, such as ``balance``, ``strata``
            and ``random_state``.
        """
        return assign(self._ddf, arms, **arguments)

    @property
    def design(self) -> Design:
        """The design record of the draw that gave this frame."""
        record: Design = Partitions(self._ddf, False).meta.cube.design
        return record
