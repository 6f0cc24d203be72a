"""All that is asked of Dask: a pass over the partitions, a tree of merges, and a lazy result."""

import re
import uuid
from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from .._utils import Progress, progress_bar, require
from ._rows import in_own_order

dask, dd = require("dask", "dask"), require("dask.dataframe", "dask")

# How many results one task merges.
FAN_IN = 16
# In the names of the tasks that deliver a partition's rows in the order in which they arrive.
_UNORDERED = re.compile("shuffle|join|p2p")


class Partitions:
    """A Dask DataFrame, as tasks on its partitions."""

    def __init__(self, ddf: Any, progress: Progress) -> None:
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
        return dd.dispatch.make_meta(self.ddf).copy()  # type: ignore[no-any-return]

    @cached_property
    def _optimized(self) -> Any:
        return self.ddf.optimize()

    @cached_property
    def whole(self) -> list[Any]:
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

    def _with_columns(self, columns: Sequence[Hashable]) -> list[Any]:
        """The partitions, with these columns at least."""
        names = set(columns)
        wanted = [name for name in dict.fromkeys(self.ddf.columns) if name in names]
        wanted = wanted or list(self.ddf.columns[:1])
        try:
            return list(self.ddf[wanted].to_delayed())
        except (KeyError, ValueError):
            # Dask's optimizer fails to push many projections through categorize.
            return self.whole

    def task(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A lazy call."""
        return dask.delayed(function, pure=False)(*arguments)

    def constant(self, value: Any) -> Any:
        """A value that the graph holds once, and that Dask does not look into."""
        return dask.delayed(value, name=f"plan-{uuid.uuid4().hex}", traverse=False)

    def summarize(
        self,
        columns: Sequence[Hashable],
        summary: Callable[..., Any],
        merge: Callable[[list[Any]], Any],
        plan: Any,
    ) -> Any:
        """Merge ``summary(partition, plan)`` over the partitions, reading only some columns."""
        parts, plan = self._with_columns(columns), self.constant(plan)
        if self.is_shuffled:
            parts = [self.task(in_own_order, part) for part in parts]
        level = leaves = [self.task(summary, part, plan) for part in parts]
        while True:
            level = [self.task(merge, group) for group in in_groups(level)]
            if len(level) == 1:
                return self.compute(level[0], leaves)

    def add_up(self, columns: Sequence[Hashable], summary: Callable[..., Any], plan: Any) -> Any:
        """``summarize`` for tuples of arrays that are added."""
        return self.summarize(columns, summary, _add, plan)

    def compute(self, result: Any, leaves: list[Any]) -> Any:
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

    def collect(self, parts: list[Any], meta: pd.DataFrame) -> Any:
        """A Dask DataFrame of one lazy part for each of ``whole``."""
        # from_delayed would copy the source's whole graph once for every partition.
        graph = dict(self.task(list, parts).__dask_graph__())
        keys = [part.key for part in parts]
        return dd.from_graph(graph, meta, self._optimized.divisions, keys, "skcube")


def _add(summaries: list[Any]) -> list[Any]:
    return [sum(arrays) for arrays in zip(*summaries, strict=True)]


def in_groups(items: list[Any]) -> list[list[Any]]:
    """The inputs of the merges at the next level of the tree."""
    return [items[start : start + FAN_IN] for start in range(0, len(items), FAN_IN)]
