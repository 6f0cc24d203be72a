"""A frame of another library, of which a draw converts some columns, and then some rows."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels import Indices
from ..._utils import require
from .conversion import collected, library_of, values_in_pandas, wrapped


@dataclass(frozen=True)
class Source:
    """The frame in memory, perhaps in another order.

    A query's rows have no fixed order. So only with a ``key`` can its other columns be left unread,
    and be fetched for the drawn rows.
    """

    native: Any
    order: Indices | None = None
    query: Any = None
    key: tuple[str, ...] = ()

    @classmethod
    def of(cls, data: Any, names: Collection[Any] | None = None, key: Any = None) -> Source:
        """``names`` has the columns that a draw needs, if not all."""
        import narwhals.stable.v2 as nw

        frame, keys = wrapped(data), tuple(key) if isinstance(key, list) else (key,)
        if hasattr(frame, "collect") and names is not None:
            schema = frame.collect_schema()
            has_keys = keys and all(isinstance(name, str) and name in schema for name in keys)
            # Other types may not come back from Python as they were, so no filter would find them.
            if has_keys and (schema[keys[0]].is_integer() or schema[keys[0]] == nw.String):
                needed = frame.select([name for name in schema if name in names])
                return cls(needed.collect().to_native(), None, data, keys)
        native = collected(frame).to_native()
        # Polars can change a frame in place, and its copy shares the columns.
        return cls(native.clone() if library_of(native) == "polars" else native)

    def __reduce__(self) -> tuple[Any, ...]:
        # A query is tied to its connection, so a copy has its rows.
        everything = np.arange(self.native.shape[0])
        native = self.native if self.query is None else self.taken(everything).to_native()
        return Source, (native, self.order)

    def sorted(self, order: Indices) -> Source:
        return replace(self, order=order)

    def _index(self, rows: Indices | None) -> pd.Index:
        if self.order is None:
            return pd.RangeIndex(self.native.shape[0]) if rows is None else pd.Index(rows)
        return pd.Index(self.order if rows is None else self.order[rows])

    def columns(self, names: Collection[Any] | None) -> pd.DataFrame:
        """All the rows. Columns other than these are there in name, and take no memory."""
        frame, index = wrapped(self.native), self._index(None)
        nothing, arrays = np.broadcast_to(np.nan, len(index)), {}
        if names is None and self.query is not None:
            return self.rows(np.arange(len(index)))
        for name in (frame if self.query is None else wrapped(self.query)).collect_schema():
            if names is None or name in names:
                values = values_in_pandas(frame[name])
                arrays[name] = values if self.order is None else values[self.order]
            else:
                arrays[name] = nothing
        return pd.DataFrame(arrays, index, copy=False)

    def taken(self, positions: Indices) -> Any:
        """All the columns of the rows at these positions in the frame as it came, in Narwhals."""
        import narwhals.stable.v2 as nw

        some = wrapped(self.native)[positions]
        if self.query is None:
            return some
        wanted = nw.col(self.key[0]).is_in(some[self.key[0]].unique().to_list())
        fetched = wrapped(self.query).filter(wanted).collect()
        ours, theirs = (
            pd.MultiIndex.from_arrays([values_in_pandas(rows[name]) for name in self.key])
            for rows in (some, fetched)
        )
        if not theirs.is_unique or (places := theirs.get_indexer(ours)).min(initial=0) < 0:
            raise ValueError(
                "The query gives other rows than it did in fit. Store its result, and draw from "
                "that."
            )
        return fetched[places]

    def rows(self, rows: Indices) -> pd.DataFrame:
        """All the columns, labelled by the rows' positions in the frame as it came."""
        frame, index = wrapped(self.native), self._index(rows)
        some = self.taken(index.to_numpy())
        has_nulls = {name: frame[name].null_count() > 0 for name in frame.columns}
        arrays = {
            name: values_in_pandas(some[name], has_nulls.get(name, False)) for name in some.columns
        }
        return pd.DataFrame(arrays, index)


def as_polars(result: pd.DataFrame, source: Source | None) -> Any:
    """A sample or a trial in Polars. The columns of a ``source`` keep their types."""
    polars = require("polars", "polars")
    original = polars.DataFrame()
    if source is not None:
        rows = source.taken(result.index.to_numpy())
        try:
            original = polars.DataFrame(rows.to_native())
        except polars.exceptions.ComputeError as error:
            raise TypeError(
                f"Polars can't hold one of the frame's columns: {error}. Cast that column, or "
                "leave out set_output."
            ) from None
    elif names := [
        level for level in result.index.names if level is not None and level not in result
    ]:
        result = result.reset_index(names)
    columns = []
    for name, values in result.items():
        if name in original.columns:
            columns.append(original[name])
        elif isinstance(values.dtype, pd.CategoricalDtype):
            levels = polars.Series(str(name), values.cat.categories.to_list())
            if levels.dtype == polars.Object:
                levels = polars.Series(str(name), values.cat.categories.astype(str).to_list())
            if levels.dtype == polars.String:
                levels = levels.cast(polars.Enum(levels))
            columns.append(
                levels.gather(polars.Series(values.cat.codes.to_numpy(np.int64)).replace(-1, None))
            )
        else:
            columns.append(polars.from_pandas(values.rename(str(name))))
    return polars.DataFrame(columns)
