"""What the tests and benchmarks of Dask share: awkward partitions, many draws, and a cluster."""

from contextlib import nullcontext
from itertools import pairwise
from types import SimpleNamespace
from unittest import mock

import dask.dataframe as dd
import numpy as np
from distributed import LocalCluster

from skcube.distributed import _graph
from skcube.distributed._flight_tree import FlightTree


def cut(frame, edges):
    """A Dask DataFrame whose partitions end at these positions. Equal ones give an empty one."""
    parts = [frame.iloc[start:stop] for start, stop in pairwise([0, *edges, len(frame)])]
    return dd.from_map(lambda k: parts[k], range(len(parts)), meta=frame.iloc[:0])


def repeat(call, n_draws):
    """Draws by rows: what ``call()`` decides with the seeds 0, 1, ..., and -1 for no outcome.

    The summaries are made once, and the tree's own tasks then run in turn. The index is unique.
    """
    with mock.patch.object(
        FlightTree, "__init__", autospec=True, side_effect=FlightTree.__init__
    ) as spy:
        call()
    _, partitions, plan = spy.call_args.args
    parts = [part.compute() for part in partitions.whole]
    read = {tuple(part.index[:1]): plan.read(part) for part in parts}
    at_once = SimpleNamespace(
        whole=parts,
        meta=None,
        constant=lambda value: value,
        task=lambda function, *arguments: function(*arguments),
        compute=lambda result, leaves: result,
        collect=lambda outcomes, meta: SimpleNamespace(outcomes=[o.outcome for o in outcomes]),
    )
    draws = []
    for seed in range(n_draws):
        seeded = SimpleNamespace(
            seed=seed,
            summary=plan.summary,
            read=lambda frame: read[tuple(frame.index[:1])],
            fly=plan.fly,
            tally=lambda decided: 0,
            write=lambda part, prob, outcome, record: SimpleNamespace(outcome=outcome, attrs={}),
        )
        draws.append(np.concatenate(FlightTree(at_once, seeded).result({}).outcomes))
    return np.array(draws)


def local_cluster(**options):
    """A cluster on the loopback address, with no dashboard."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=quiet,
        worker_dashboard_address=None,
        **options,
    )


def restart_midway(client, draw):
    """Draw with equal probabilities, and restart a worker when half the partitions have flown."""
    left = []

    def advance(done):
        left[-1] -= done
        # The third pass is the flight.
        if len(left) == 3 and left[-1] == 0:
            client.restart_workers(list(client.nthreads())[:1])

    def bar(total, *rest):
        left.append(total // 2)
        return nullcontext(advance)

    with mock.patch.object(_graph, "progress_bar", bar):
        return draw()
