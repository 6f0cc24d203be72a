"""The spatial designs: speed, memory and spread."""

import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import skcube
from skcube.diagnostics import moran_index, voronoi_index

from ..support.frames import imbalance, read
from ..support.peers import best_time, fastest_peer, race, run_r, version

XY, BALANCE = ["x", "y"], ["a", "b", "c", "d"]
DESIGNS = {
    "wave": partial(skcube.WaveSampler, algorithm="published"),
    "wave, local": partial(skcube.WaveSampler, algorithm="local"),
    "lpm1": skcube.LocalPivotalSampler,
    "lpm2": partial(skcube.LocalPivotalSampler, variant=2),
    "scps": skcube.SCPSSampler,
    "grts": skcube.GRTSSampler,
    "tour": skcube.TourSampler,
}
# Tillé (2021), Sampling From Finite Populations: the means of 10,000 draws on Meuse. For each
# design and n, the Moran and the Voronoi index with equal, then unequal, probabilities.
LECTURE = {
    "wave": {
        15: (-0.518, 0.119, -0.355, 0.115),
        30: (-0.663, 0.119, -0.427, 0.120),
        75: (-0.926, 0.162, -0.532, 0.115),
    },
    "lpm1": {
        15: (-0.337, 0.126, -0.244, 0.121),
        30: (-0.428, 0.123, -0.290, 0.120),
        75: (-0.624, 0.148, -0.369, 0.113),
    },
    "scps": {
        15: (-0.352, 0.118, -0.248, 0.120),
        30: (-0.429, 0.125, -0.284, 0.120),
        75: (-0.508, 0.153, -0.315, 0.120),
    },
    "grts": {
        15: (-0.224, 0.170, -0.151, 0.171),
        30: (-0.267, 0.163, -0.153, 0.162),
        75: (-0.365, 0.184, -0.216, 0.135),
    },
}


def _uniform(n_rows):
    return pd.DataFrame(np.random.default_rng(0).random((n_rows, 6)), columns=XY + BALANCE)


def speed():
    """DataFrame in to DataFrame out, n = N / 10, one thread. The peer gets bare arrays.

    Both pivotal variants race the peer's faster one. sondage is left out: its
    local pivotal method takes some 70 times as long at N = 100,000.
    """
    for n_rows in (100_000, 1_000_000):
        frame, prob = _uniform(n_rows), np.full(n_rows, 0.1)
        arrays = {"p": prob, "x": frame[XY], "px": np.column_stack([prob, frame[BALANCE]])}
        pivotal = {f"local pivotal {v}": {"method": "local-pivotal", "variant": v} for v in (1, 2)}
        for call, jobs in {
            "lpm2(p, x)": pivotal,
            "scps(p, x)": {"SCPS": {"method": "scps"}},
            "lcube(p, x, px)": {"local cube, q = 5": {"balance": BALANCE}},
        }.items():
            peer = fastest_peer({"BalancedSampling": f"BalancedSampling::{call}"}, **arrays)
            for job, arguments in jobs.items():
                ours = best_time(partial(frame.cube.sample, frac=0.1, spread=XY, **arguments), 3)
                yield race(f"{job}, N = {n_rows:,}", ours, peer)


def speed_wave():
    """WAVE with n = N / 5."""
    frame = _uniform(400)
    peer = fastest_peer(
        {"WaveSampling": "WaveSampling::wave(x, p)"}, x=frame[XY], p=np.full(400, 0.2)
    )
    draw = partial(frame.cube.sample, frac=0.2, method="wave", spread=XY)
    for algorithm in ("published", "local"):
        yield race(f"{algorithm}, N = 400", best_time(partial(draw, algorithm=algorithm)), peer)
    frame, start = _uniform(100_000), time.perf_counter()
    frame.cube.sample(frac=0.2, method="wave", spread=XY)
    yield race("local, N = 100,000", time.perf_counter() - start, ("none finishes", np.nan))


def scale():
    """Time and peak memory of one draw, n = N / 10, and their growth from a tenth of the rows."""
    designs = {name: design for name, design in DESIGNS.items() if name != "wave"}
    designs["local cube"] = partial(skcube.LocalCubeSampler, balance=BALANCE)
    designs["spot, 5 periods"] = partial(skcube.SpatiotemporalSampler, periods=5)
    for name, design in designs.items():
        most, costs = 100_000 if name.startswith(("wave", "spot")) else 1_000_000, []
        for n_rows in (1000, most // 10, most):
            frame = _uniform(n_rows)
            tracemalloc.start()
            start = time.process_time()
            design(frac=0.1, spread=XY).fit(frame).sample()
            costs.append((time.process_time() - start, tracemalloc.get_traced_memory()[1] / 2**20))
            tracemalloc.stop()
        (seconds, memory), growth = costs[2], np.divide(costs[2], costs[1])
        yield {
            "design": name,
            "N": most,
            "CPU s": seconds,
            "time ×": growth[0],
            "MiB": memory,
            "memory ×": growth[1],
        }


def meuse():
    """Mean indices of 1,000 draws, beside the lecture's. Unequal is in proportion to copper."""
    frame = read("meuse")
    for unequal, size in enumerate((None, "copper")):
        for n in (15, 30, 75):
            for name, design in DESIGNS.items():
                sampler = design(n, spread=XY, proportional_to=size).fit(frame)
                drawn = frame[XY], sampler.inclusion_prob_, sampler.draw(1000, 0)
                theirs = LECTURE.get(name.split(",")[0], {}).get(n, [np.nan] * 4)[2 * unequal :]
                yield {
                    "probabilities": "unequal" if unequal else "equal",
                    "n": n,
                    "design": name,
                    "Moran": moran_index(*drawn).mean(),
                    "Moran, lecture": theirs[0],
                    "Voronoi": voronoi_index(*drawn).mean(),
                    "Voronoi, lecture": theirs[1],
                }


def meuse_peer():
    """BalancedSampling's local pivotal method where we differ most from the lecture: n = 75."""
    frame = read("meuse")
    if not version("BalancedSampling"):
        return
    for name, size in {"equal": np.ones(len(frame)), "unequal": frame["copper"]}.items():
        prob = np.asarray(skcube.inclusion_probabilities(size, 75))
        code = "set.seed(0); replicate(1000, tabulate(BalancedSampling::lpm1(p, x), length(p)))"
        drawn = frame[XY], prob, run_r(code, p=prob, x=frame[XY]).reshape(1000, -1)
        yield {
            "probabilities": name,
            "Moran": moran_index(*drawn).mean(),
            "Voronoi": voronoi_index(*drawn).mean(),
        }


def balance():
    """The local cube beside the peer's: 150 of 1,500 uniform points, q = 5, 200 draws."""
    frame, prob = _uniform(1500), np.full(1500, 0.1)
    draws = {
        "skcube": skcube.LocalCubeSampler(150, spread=XY, balance=BALANCE).fit(frame).draw(200, 0)
    }
    if version("BalancedSampling"):
        code = "set.seed(0); replicate(200, tabulate(BalancedSampling::lcube(p, x, px), length(p)))"
        arrays = {"p": prob, "x": frame[XY], "px": np.column_stack([prob, frame[BALANCE]])}
        draws["BalancedSampling"] = run_r(code, **arrays).reshape(200, -1)
    for name, drawn in draws.items():
        yield {
            "package": name,
            "Moran": moran_index(frame[XY], prob, drawn).mean(),
            "Voronoi": voronoi_index(frame[XY], prob, drawn).mean(),
            "imbalance": imbalance(drawn, prob, frame[BALANCE]).mean(),
        }


BENCHMARKS = [speed, speed_wave, scale, meuse, meuse_peer, balance]
