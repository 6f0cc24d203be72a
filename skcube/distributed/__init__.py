"""Balanced samples and trials on a Dask DataFrame. It needs the extra ``dask``."""

from .._utils import require
from ._accessor import DaskAccessor
from ._assign import assign
from ._sample import sample

__all__ = ["assign", "sample"]

require("dask.dataframe.extensions", "dask").register_dataframe_accessor("cube")(DaskAccessor)
