"""``ddf.cube``, for Dask DataFrames."""

from typing import Any

from ..design import Design
from ._assign import assign
from ._graph import Partitions
from ._sample import sample


class DaskAccessor:
    """Draw from a Dask DataFrame, or read the record of a draw."""

    def __init__(self, ddf: Any) -> None:
        self._ddf = ddf

    def sample(self, n: Any = None, **arguments: Any) -> Any:
        """See ``skcube.distributed.sample``."""
        return sample(self._ddf, n, **arguments)

    def assign(self, arms: Any = 2, **arguments: Any) -> Any:
        """See ``skcube.distributed.assign``."""
        return assign(self._ddf, arms, **arguments)

    @property
    def design(self) -> Design:
        """The design record of the draw that gave this frame."""
        return Partitions(self._ddf, False).meta.cube.design  # type: ignore[no-any-return]
