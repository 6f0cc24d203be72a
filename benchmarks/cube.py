"""The cube method: speed, memory, start-up, balance and robustness."""

import importlib.util
import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from unittest import mock

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import skcube
from skcube._kernels.cube import bundles

from .support.frames import NAMES, MissingData, benchmark_frame, imbalance, read, synthetic
from .support.peers import best_time, median_peer, median_time, peak_memory, race, run_r, version

# Each gives the chosen rows. sondage adds the size constraint itself.
CUBES = {
    "BalancedSampling": "BalancedSampling::cube(p, px)",
    "sondage": "sondage::balanced_wor(p, aux = x)$sample",
}


def _peer_arrays(frame, prob=0.1):
    prob = np.broadcast_to(prob, len(frame))
    return {"p": prob, "x": frame.to_numpy(), "px": np.column_stack([prob, frame])}


def _time_threads(job, peer, call):
    for n_jobs in (1, 2):
        with threadpool_limits(n_jobs):
            seconds = median_time(partial(call, n_jobs=n_jobs))
        yield race(f"{job}, {n_jobs} thread{'s' * (n_jobs - 1)}", seconds, peer)


def _draw(frame, n_jobs):
    return skcube.CubeSampler(len(frame) // 10, n_jobs=n_jobs).fit(frame).draw(1000)


def speed():
    """DataFrame in to DataFrame out, n = N / 10, q - 1 columns. Peers get bare arrays."""
    for n_rows, q in [(100_000, 10), (1_000_000, 10), (100_000, 30), (20_000, 100)]:
        frame, job = synthetic(n_rows, q - 1), f"N = {n_rows:,}, q = {q}"
        # The likely winner goes first, so that the other can be stopped early.
        calls = dict(sorted(CUBES.items(), reverse=q == 100))
        peer = median_peer(calls, **_peer_arrays(frame))
        yield from _time_threads(job, peer, partial(frame.cube.sample, n_rows // 10))
        if q == 10:
            frame["size"] = size = np.random.default_rng(1).lognormal(0, 0.5, n_rows)
            prob = skcube.inclusion_probabilities(size, n_rows // 10)
            peer = median_peer(calls, **_peer_arrays(frame.drop(columns="size"), prob))
            call = partial(frame.cube.sample, n_rows // 10, proportional_to="size")
            yield from _time_threads(f"{job}, by size", peer, call)

    frame = synthetic(3000, 7)
    repeated = {package: f"for (i in 1:1000) {call}" for package, call in CUBES.items()}
    peer = median_peer(repeated, **_peer_arrays(frame))
    yield from _time_threads("1,000 draws, N = 3,000, q = 8", peer, partial(_draw, frame))

    frame, strata = synthetic(100_000, 4), np.arange(100_000) % 100 + 1
    stratified = {
        "BalancedSampling": "BalancedSampling::cubestratified(p, x, as.integer(h))",
        "sondage": "sondage::balanced_wor(p, aux = x, strata = as.integer(h))",
    }
    peer = median_peer(stratified, h=strata, **_peer_arrays(frame))
    call = partial(frame.assign(h=strata).cube.sample, 10_000, strata="h")
    yield from _time_threads("100 strata, N = 100,000, q = 5", peer, call)


def scale():
    """What strata, levels and rows cost. Memory is the peak allocated beyond the frame."""
    rng = np.random.default_rng(0)
    for n_columns in (4, 9):
        frame = synthetic(100_000, n_columns)
        plain = best_time(partial(frame.cube.sample, 10_000))
        frame["h"] = rng.integers(0, 10_000, 100_000)
        ratio = best_time(partial(frame.cube.sample, 10_000, strata="h")) / plain
        yield {"measure": f"time with 10,000 strata over none, q = {n_columns + 1}", "value": ratio}
    frame["h"] = pd.Categorical(frame["h"] % 200)
    table = frame.cube.sample(10_000, balance=["h"], random_state=0).cube.balance()
    worst = (table["estimate"] - table["total"]).abs().max() / 10
    yield {"measure": "largest error among 200 levels, in sampled rows", "value": worst}
    frame = synthetic(10_000_000, 10)
    tracemalloc.start()
    start = time.perf_counter()
    frame.cube.sample(1_000_000)
    yield {"measure": "seconds for 10,000,000 rows by 10", "value": time.perf_counter() - start}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield {"measure": "its memory over the frame's", "value": peak / frame.memory_usage().sum()}


def small():
    """The fixed costs: small frames, an estimate, and BLAS's X.T @ X as the limit of a draw."""
    for n_rows in (1000, 10_000, 100_000):
        frame, job = synthetic(n_rows, 9), f"N = {n_rows:,}, q = 10"
        peer, array = median_peer(CUBES, **_peer_arrays(frame)), frame.to_numpy()
        ours = median_time(partial(frame.cube.sample, n_rows // 10))
        yield race(job, ours, peer)
        yield race(job, ours, ("df.sample", median_time(partial(frame.sample, n_rows // 10))))
        yield race(job, ours, ("X.T @ X", median_time(partial(np.matmul, array.T, array))))
        yield race(
            f"{job}, fitted", median_time(skcube.CubeSampler(n_rows // 10).fit(frame).sample), peer
        )
    sample = synthetic(1000, 10).cube.sample(100, balance=[f"x{k}" for k in range(9)])
    ours = median_time(partial(sample.cube.mean, "x9"))
    yield race("a mean of 100 rows", ours, ("Series.describe", median_time(sample["x9"].describe)))


def startup():
    """The seconds in a new process that imports pandas and skcube, and draws a small sample."""
    code = """
from time import perf_counter as now
times = [now()]
import numpy, pandas; times.append(now())
import skcube; times.append(now())
pandas.DataFrame(numpy.random.default_rng(0).normal(size=(1000, 4))).cube.sample(100)
print(*numpy.diff([*times, now()]))
"""
    with tempfile.TemporaryDirectory() as cache:
        for case in ("first ever, with compilation", "later"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            said = subprocess.check_output([sys.executable, "-c", code], env=environment)
            seconds = zip(("pandas", "skcube", "sample"), map(float, said.split()), strict=True)
            yield {"process": case, **dict(seconds)}


def skewed_balance():
    """Mean imbalance in 200 draws of a tenth of 100,000 rows, with bundles and without."""
    for deviation in (0, 1, 2):
        frame, row = (
            synthetic(100_000, 9),
            {"columns": f"lognormal({deviation})" if deviation else "normal"},
        )
        frame = np.exp(deviation * frame) if deviation else frame
        sizes = {"equal": None, "by size": np.random.default_rng(1).lognormal(0, 0.5, 100_000)}
        for (name, size), fewest in itertools.product(sizes.items(), (bundles._FEWEST, np.inf)):
            with (
                mock.patch.object(bundles, "_FEWEST", fewest),
                warnings.catch_warnings(action="ignore"),
            ):
                sampler = skcube.CubeSampler(10_000, proportional_to=size).fit(frame)
                left = imbalance(sampler.draw(200, 0), sampler.inclusion_prob_, frame)
            row[name + ", without" * (fewest == np.inf)] = left.mean()
        yield row


def balance():
    """Median imbalance, where Poisson sampling gives 1: 2,000 draws of ours, 300 of a peer's."""
    calls = {**CUBES, "sampling": "which(sampling::samplecube(px, p, comment = FALSE) > 0.5)"}
    for name in NAMES:
        frame, arguments, _ = benchmark_frame(name)
        sampler = skcube.CubeSampler(**arguments, random_state=0).fit(frame)
        prob, x = sampler.inclusion_prob_.to_numpy(), frame[arguments["balance"]].to_numpy(float)
        row = {"frame": name, "skcube": np.median(imbalance(sampler.draw(2000), prob, x))}
        terms = x if name == "schools" else np.column_stack([np.ones(len(x)), x])
        for package, call in calls.items():
            if version(package):
                code = f"set.seed(0); replicate(300, tabulate({call}, length(p)))"
                draws = run_r(code, 900, p=prob, x=terms, px=np.column_stack([prob, terms]))
                row[package] = np.median(imbalance(draws.reshape(300, -1), prob, x))
        yield row


def robustness():
    """The largest eigenvalue of the design's covariance: 20 of 40 patients, 200,000 draws."""
    frame = read("pbc").dropna().head(40)[["age", "bili", "albumin", "protime", "platelet"]]
    for order in ("auto", "random"):
        draws = skcube.CubeSampler(20, order=order, random_state=0).fit(frame).draw(200_000)
        yield {"order": order, "eigenvalue": np.linalg.eigvalsh(np.cov(draws.T))[-1]}


def ticino_table():
    """Relative deviations in %: the one sample of Tillé (2021), and the median size over draws."""
    frame, arguments, _ = benchmark_frame("ticino")
    sampler = skcube.CubeSampler(**arguments, random_state=0).fit(frame)
    terms = frame.assign(const=1)[["POPTOT", "const", *arguments["balance"]]]
    prob, x = sampler.inclusion_prob_.to_numpy(), terms.to_numpy(float)
    draws = {"skcube": sampler.draw(2000)}
    if version("sampling"):
        code = "set.seed(0); replicate(300, sampling::samplecube(x, p, comment = FALSE))"
        draws["sampling"] = run_r(code, p=prob, x=x).reshape(300, -1).round()
    table = pd.DataFrame({"variable": terms.columns, "total": terms.sum().to_numpy()})
    table["published"] = [0.00, 1.49, 1.04, 0.00, 0.00, -0.38, 0.19, -0.20, 0.50, 0.36]
    for name, counts in draws.items():
        table[name] = np.median(100 * np.abs((counts / prob) @ x / x.sum(0) - 1), axis=0).round(2)
    return table.to_dict("records")


def from_polars(n_rows=5_000_000):
    """10,000 rows, balanced on 10 of 100 columns: the time and the memory, from each library."""
    if not importlib.util.find_spec("polars"):
        raise MissingData("install polars")
    import polars as pl

    rng = np.random.default_rng(0)
    columns = {f"x{j}": rng.random(n_rows) for j in range(100)}
    sampler = skcube.CubeSampler(10_000, balance=list(columns)[:10])
    for name, frame in (
        ("pandas", pd.DataFrame(columns, copy=False)),
        ("Polars", pl.DataFrame(columns)),
    ):

        def job(frame=frame):
            return sampler.fit(frame).sample()

        yield {
            "library": name,
            "seconds": median_time(job),
            "peak, MB": peak_memory(job) / 1e6,
            "ten columns, MB": 80 * n_rows / 1e6,
        }


BENCHMARKS = [
    from_polars,
    speed,
    small,
    scale,
    startup,
    balance,
    skewed_balance,
    robustness,
    ticino_table,
]
