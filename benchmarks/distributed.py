"""Draws on Dask: balance and probabilities on awkward partitions, traffic, and a large data set."""

import pickle
import tempfile
import time
from functools import partial
from pathlib import Path
from unittest import mock

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import psutil
from distributed import Client
from scipy import stats

import skcube
from skcube.distributed import _flight_tree, assign, sample

from .cube import CUBES
from .support.frames import NAMES, benchmark_frame, imbalance, synthetic
from .support.partitions import cut, local_cluster, repeat, restart_midway
from .support.peers import run_r, version


def _frame(name):
    """A benchmark frame. "schools x30" has each row 30 times, with noise, and ten times the n."""
    frame, arguments, category = benchmark_frame(name.split()[0])
    if name.endswith("x30"):
        frame = pd.concat([frame] * 30, ignore_index=True)
        columns = [*arguments["balance"], *filter(None, [arguments.get("proportional_to")])]
        noise = np.random.default_rng(0).lognormal(sigma=0.1, size=(len(frame), len(columns)))
        frame = frame[[category]].join(frame[columns] * noise)
        arguments["n"] *= 10
    return frame, arguments, category


def _layouts(frame, arguments, category):
    n_rows = len(frame)
    by_size = frame.sort_values(arguments.get("proportional_to", arguments["balance"][0]))
    tenths = [n_rows * k // 10 for k in range(1, 10)]
    yield "sorted", by_size, tenths
    yield "empty", frame, sorted([0, *tenths, *tenths[::2], n_rows])
    yield "tiny", by_size, list(range(3, 120, 3))
    by_category = frame.sort_values(category)
    yield "one category each", by_category, by_category.groupby(category).size().cumsum()[:-1]


def _best_peer(name, prob, x, n_draws=150):
    calls = {**CUBES, "sampling": "which(sampling::samplecube(px, p, comment = FALSE) > 0.5)"}
    if name.endswith("x30"):
        return np.nan  # too slow
    terms = x if name.startswith("schools") else np.column_stack([np.ones(len(x)), x])
    medians = []
    for package, call in calls.items():
        if version(package):
            code = f"set.seed(0); replicate({n_draws}, tabulate({call}, length(p)))"
            draws = run_r(code, 900, p=prob, x=terms, px=np.column_stack([prob, terms]))
            medians.append(np.median(imbalance(draws.reshape(n_draws, -1), prob, x)))
    return min(medians, default=np.nan)


def balance():
    """Median imbalance (Poisson sampling gives 1), and a test of the probabilities."""
    for name in (*NAMES, "schools x30"):
        frame, arguments, category = _frame(name)
        n_draws = 200 if name in NAMES else 25
        sampler = skcube.CubeSampler(**arguments, random_state=0).fit(frame)
        prob, x = sampler.inclusion_prob_, frame[arguments["balance"]].astype(float)
        others = {
            "in memory": np.median(imbalance(sampler.draw(n_draws), prob, x.to_numpy())),
            "best peer": _best_peer(name, prob.to_numpy(), x.to_numpy()),
        }
        for layout, rows, edges in _layouts(frame, arguments, category):
            with dask.config.set(scheduler="sync"):
                draws = repeat(partial(sample, cut(rows, edges), **arguments), n_draws) == 0
            assert (draws.sum(axis=1) == arguments["n"]).all()
            law = stats.binom(len(draws), prob[rows.index])
            tail = np.minimum(law.cdf(draws.sum(axis=0)), law.sf(draws.sum(axis=0) - 1))
            median = np.median(imbalance(draws, prob[rows.index], x.loc[rows.index].to_numpy()))
            yield {
                "frame": name,
                "partitions": layout,
                "Dask": median,
                **others,
                "Bonferroni p": min(2 * tail.min() * len(tail), 1.0),
            }


def traffic():
    """Pickled bytes that a partition passes on, and that the client gets: 32 partitions, q = 10."""
    cases = [(2000, 1, 1), (20_000, 1, 1), (20_000, 50, 1), (20_000, 1000, 1), (2000, 1, 3)]
    for rows, n_strata, n_arms in cases:
        part = synthetic(rows, 9).assign(h=np.arange(rows) % n_strata)
        ddf = dd.from_map(lambda k, part=part: part, range(32))
        sent = []

        def watched(children, *arguments, merge=_flight_tree._fly_node, sent=sent):
            merged = merge(children, *arguments)
            sent.append(
                (len(children[0][0].ids), len(pickle.dumps(children[0])), len(pickle.dumps(merged)))
            )
            return merged

        with (
            dask.config.set(scheduler="sync"),
            mock.patch.object(_flight_tree, "_fly_node", watched),
        ):
            if n_arms == 1:
                sample(ddf, frac=0.0123, strata="h", random_state=0)
            else:
                assign(ddf, n_arms, prob=[0.37, 0.33, 0.3], strata="h", random_state=0)
        yield {
            "rows a partition": rows,
            "strata": n_strata,
            "arms": n_arms,
            "units passed on": sent[0][0],
            "bytes passed on": sent[0][1],
            "bytes to the client": sent[-1][2],
        }


def _write_parquet(folder, n_parts, rows):
    for k in range(n_parts):
        rng = np.random.default_rng(k)
        part = pd.DataFrame(rng.normal(k / n_parts, size=(rows, 9))).add_prefix("x")
        part["y"] = part.sum(axis=1) + rng.normal(size=rows)
        part.to_parquet(
            Path(folder, f"part-{k:03}.parquet"), compression=None, use_dictionary=False
        )


def speed_beyond_memory():
    """10,000 of 25 million rows (q = 10) in Parquet, on two worker processes of 800 MB each."""
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "800MB"}
    with tempfile.TemporaryDirectory() as folder:
        _write_parquet(folder, 100, 250_000)
        size = sum(path.stat().st_size for path in Path(folder).iterdir())
        with local_cluster(**options) as cluster, Client(cluster) as client:
            ddf = dd.read_parquet(folder)
            draw = partial(sample, ddf, 10_000, balance=list(ddf.columns[:9]), random_state=0)
            sample(ddf.partitions[:4], 10).compute()
            workers = set(client.run(lambda: psutil.Process().pid).values())
            start = time.perf_counter()
            first = draw().compute()
            yield {"measure": "seconds", "value": time.perf_counter() - start}
            yield {"measure": "GB of Parquet", "value": size / 1e9}
            yield {"measure": "rows drawn", "value": len(first)}
            after = client.run(lambda: psutil.Process().pid).values()
            yield {"measure": "workers lost to their limit", "value": len(workers - set(after))}
            memory = client.run(lambda: psutil.Process().memory_info().rss).values()
            yield {"measure": "GB a worker, afterwards", "value": max(memory) / 1e9}
            mean = first.cube.mean("y").iloc[0]
            error = (mean["estimate"] - ddf["y"].mean().compute()) / mean["std_error"]
            yield {"measure": "error of a mean, in standard errors", "value": error}
            second = restart_midway(client, draw).compute()
            after = client.run(lambda: psutil.Process().pid).values()
            yield {"measure": "workers restarted midway", "value": len(workers - set(after))}
            yield {"measure": "same sample after that", "value": float(first.equals(second))}


BENCHMARKS = [balance, traffic, speed_beyond_memory]
