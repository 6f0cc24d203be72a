"""All that is asked of Dask: a pass over the partitions, a tree of merges, and a lazy result."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from .._kernels import Floats
from .._utils import Progress, progress_bar, require
from ._rows import in_own_order

if TYPE_CHECKING:
    import dask
    import dask.dataframe as dd
    from dask.delayed import Delayed
else:
    dask, dd = require("dask", "dask"), require("dask.dataframe", "dask")

_Shared = TypeVar("_Shared")
_Result = TypeVar("_Result")

# How many results one task merges.
FAN_IN = 16
# In the names of the tasks that deliver a partition's rows in the order in which they arrive.
_UNORDERED = re.compile("shuffle|join|p2p")


class Partitions:
    """A Dask DataFrame, as tasks on its partitions."""

    def __init__(self, ddf: dd.DataFrame, progress: Progress) -> None:
        if not isinstance(ddf, dd.DataFrame):
            raise TypeError(
                f"ddf must be a Dask DataFrame, not a {type(ddf).__module__.partition('.')[0]} "
                f"{type(ddf).__name__}. For a pandas DataFrame, use df.cube.sample or "
                "df.cube.assign."
            )
        self.ddf, self.progress = ddf, progress

    @property
    def meta(self) -> pd.DataFrame:
        """The frame's columns and dtypes, with no rows."""
        meta: pd.DataFrame = dd.dispatch.make_meta(self.ddf)
        return meta.copy()

    @cached_property
    def _optimized(self) -> dd.DataFrame:
        return self.ddf.optimize()

    @cached_property
    def whole(self) -> list[Delayed]:
        """The partitions with all their columns.

        Dask joins Parquet partitions when it reads few columns. Passes that must agree on where a
        row is therefore all use this one list.
        """
        return list(self._optimized.to_delayed(optimize_graph=False))

    @cached_property
    def is_shuffled(self) -> bool:
        """Whether the rows of a partition can come in another order on each read.

        A shuffle that this misses is still caught, by the checksum of each partition.
        """
        graph = self._optimized.__dask_graph__()
        names = {key[0] if isinstance(key, tuple) else key for key in graph}
        return any(_UNORDERED.search(str(name)) for name in names)

    def _with_columns(self, columns: Sequence[Hashable]) -> list[Delayed]:
        """The partitions, with these columns at least."""
        names = set(columns)
        wanted = [name for name in dict.fromkeys(self.ddf.columns) if name in names]
        wanted = wanted or list(self.ddf.columns[:1])
        try:
            return list(self.ddf[wanted].to_delayed())
        except (KeyError, ValueError):
            # Dask's optimizer fails to push many projections through categorize.
            return self.whole

    def task(self, function: Callable[..., Any], *arguments: object) -> Delayed:
        """A lazy call."""
        return dask.delayed(function, pure=False)(*arguments)

    def constant(self, value: object) -> Delayed:
        """A value that the graph holds once, and that Dask does not look into."""
        return dask.delayed(value, name=f"plan-{uuid.uuid4().hex}", traverse=False)

    def map_reduce(
        self,
        columns: Sequence[Hashable],
        read: Callable[[pd.DataFrame, _Shared], _Result],
        merge: Callable[[list[_Result]], _Result],
        shared: _Shared,
    ) -> _Result:
        """Merge ``read(partition, shared)`` over the partitions, loading only some columns."""
        parts, constant = self._with_columns(columns), self.constant(shared)
        if self.is_shuffled:
            parts = [self.task(in_own_order, part) for part in parts]
        level = leaves = [self.task(read, part, constant) for part in parts]
        while True:
            level = [self.task(merge, group) for group in in_groups(level)]
            if len(level) == 1:
                merged: _Result = self.compute(level[0], leaves)
                return merged

    def add_up(
        self,
        columns: Sequence[Hashable],
        read: Callable[[pd.DataFrame, _Shared], Sequence[Floats]],
        shared: _Shared,
    ) -> Sequence[Floats]:
        """``map_reduce`` for tuples of arrays that are added."""
        return self.map_reduce(columns, read, _add, shared)

    def compute(self, result: Delayed, leaves: list[Delayed]) -> Any:
        """Run a graph on the current scheduler. The bar counts ``leaves``.

        There is nothing to cull, and trying to would take time in the square of the partitions.
        """
        client = getattr(dask.base.get_scheduler(), "__self__", None)
        with progress_bar(len(leaves), self.progress, "partition") as advance:
            if client is None:
                keys = {leaf.key for leaf in leaves}
                watch = require("dask.callbacks", "dask").Callback
                with watch(posttask=lambda key, *state: advance(int(key in keys))):
                    return result.compute(optimize_graph=False)
            final, *futures = client.compute([result, *leaves], optimize_graph=False)
            try:
                for future in require("distributed", "dask").as_completed(
                    futures, loop=client.loop
                ):
                    if future.status == "error":
                        future.result()
                    future.release()
                    advance(1)
                return final.result()
            except BaseException:
                # After an error or Ctrl-C, the cluster should not go on working for nobody.
                client.cancel([final, *futures])
                raise

    def collect(self, parts: list[Delayed], meta: pd.DataFrame) -> dd.DataFrame:
        """A Dask DataFrame of one lazy part for each of ``whole``."""
        # from_delayed would copy the source's whole graph once for every partition.
        graph = dict(self.task(list, parts).__dask_graph__())
        keys = [part.key for part in parts]
        return dd.from_graph(graph, meta, self._optimized.divisions, keys, "skcube")


def _add(results: list[Sequence[Floats]]) -> Sequence[Floats]:
    return [np.asarray(sum(arrays)) for arrays in zip(*results, strict=True)]


def in_groups(items: list[Delayed]) -> list[list[Delayed]]:
    """The inputs of the merges at the next level of the tree."""
    return [items[start : start + FAN_IN] for start in range(0, len(items), FAN_IN)]
