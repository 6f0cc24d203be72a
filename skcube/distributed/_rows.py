"""Tell the rows of a partition apart by their values, since Dask may deliver them in any order."""

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import infer_dtype
from pandas.util import hash_array, hash_pandas_object

from .._frame import kind_of
from .._kernels import Indices

# Multiplying by an odd number loses no bits, and makes a row's key depend on the columns' order.
_MIX = np.uint64(0x9E3779B97F4A7C15)


class Rows(NamedTuple):
    """The order in which a flight takes a partition's rows, and a checksum of them in it."""

    order: Indices | slice
    checksum: int


def _hashes(values: pd.Series | pd.Index) -> NDArray[np.uint64]:
    return np.asarray(hash_pandas_object(values, index=False).to_numpy(), np.uint64)


def _is_plain(values: pd.Series) -> bool:
    """Whether pandas can hash a column by value. Lists, shapes and other objects are not."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return True
    if values.dtype == object and infer_dtype(values) in ("mixed", "unknown-array"):
        return False
    return kind_of(values) != "other"


def _printed(value: object) -> str:
    # The default text of an object is its address, which differs from one read to the next.
    return "" if type(value).__repr__ is object.__repr__ else repr(getattr(value, "wkb", value))


def _keys(frame: pd.DataFrame) -> NDArray[np.uint64]:
    """A hash of each row's values.

    A merge numbers its rows as they arrive, so an index of unnamed integers does not count. The
    columns that are slow to hash count only for rows that nothing else tells apart.
    """
    keys, awkward = np.zeros(len(frame), np.uint64), []
    for _, values in frame.items():
        if _is_plain(values):
            keys = keys * _MIX + _hashes(values)
        else:
            awkward.append(values)
    index = frame.index
    if index.dtype.kind not in "iu" or index.name is not None:
        keys = keys * _MIX + _hashes(index)
    tied = np.flatnonzero(pd.Index(keys).duplicated(keep=False))
    for values in awkward:
        text = np.array([_printed(value) for value in values.iloc[tied]], object)
        keys[tied] = keys[tied] * _MIX + hash_array(text)
    return keys


def identify(frame: pd.DataFrame, reorder: bool) -> Rows:
    """The rows as they stand, or with ``reorder`` in an order that their values alone decide."""
    keys = _keys(frame)
    tied = pd.Index(keys).duplicated(keep=False)
    ranks = keys.copy()
    ranks[tied] = keys[tied] * _MIX + _hashes(frame.index[tied])
    if not reorder:
        return Rows(slice(None), zlib.crc32(ranks.data))
    # Rows with the same values go by their index. If that changes too, they are interchangeable.
    order = np.lexsort([ranks, keys]) if tied.any() else np.argsort(keys)
    return Rows(order, zlib.crc32(keys[order].data))


def in_own_order(frame: pd.DataFrame) -> pd.DataFrame:
    """A partition, sorted so that its sums and first appearances are the same on every read."""
    return frame.iloc[identify(frame, True).order]
