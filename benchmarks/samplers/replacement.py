"""The cube with replacement: the published table, and speed."""

from functools import partial

import numpy as np
import pandas as pd

import skcube
from skcube._kernels.cube import replacement
from skcube._utils.seeds import draw_seeds

from ..support.frames import synthetic
from ..support.peers import best_time

ALGORITHMS = ("exhaustion", "duplication", "entropy")
# Rubin and Chauvet, Table 1: the three flights' variances, and their approximation.
PUBLISHED = {
    0.1: (103, 151, 119, 106),
    0.5: (2540, 2640, 2910, 2570),
    1: (10_300, 10_400, 11_200, 10_200),
    2: (42_900, 40_600, 40_700, 39_300),
    5: (281_000, 249_000, 280_000, 257_000),
    10: (1_140_000, 963_000, 1_100_000, 943_000),
}
# Its columns without replacement: the cube's variance, and Deville and Tillé's approximation.
PUBLISHED_WITHOUT = {
    0.1: (519, 98.6),
    0.5: (2610, 2350),
    1: (10_200, 9660),
    2: (36_100, 36_300),
    5: (235_000, 237_000),
    10: (844_000, 927_000),
}
# An outcome, and a denominator for it.


def population(eta, seed):
    """The paper's model. Its own populations are not published."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"x1": rng.normal(5, 1, 1000), "x2": rng.normal(3, 1, 1000)})
    return frame.assign(y=2 * frame["x1"] + rng.normal(0, eta, 1000))


def table_1(n_draws=4000):
    """Rubin and Chauvet's Table 1: N = 1,000, n = 100, on new populations from their model."""
    for seed, (eta, published) in enumerate(PUBLISHED.items()):
        frame = population(eta, seed)
        expanded = 10 * frame["y"].to_numpy()
        for algorithm, theirs in zip(ALGORITHMS, published, strict=False):
            sampler = skcube.ReplacementCubeSampler(100, balance=["x1", "x2"], algorithm=algorithm)
            sampler.fit(frame)
            flights, landed = [], []
            for seeds in np.array_split(draw_seeds(seed, n_draws), 20):
                flown = replacement.fly(sampler._prepared, seeds)
                flights.append(flown.counts() @ expanded)
                landed.append(flown.land() @ expanded)
            flights, landed = np.concatenate(flights), np.concatenate(landed)
            formula = skcube.ReplacementCubeVariance(landing=False).approximate(sampler, "y")["y"]
            yield {
                "eta": eta,
                "algorithm": algorithm,
                "approximation": formula,
                "published": published[3],
                "flight": flights.var(),
                "published flight": theirs,
                "ratio": flights.var() / formula,
                "published ratio": theirs / published[3],
                "landing adds": np.square(landed - flights).mean(),
            }


def table_1_without_replacement(n_draws=4000):
    """The same table's ordinary cube, with its landing, on the same populations."""
    for seed, (eta, (variance, approximation)) in enumerate(PUBLISHED_WITHOUT.items()):
        frame = population(eta, seed)
        sampler = skcube.CubeSampler(100, balance=["x1", "x2"]).fit(frame)
        formula = skcube.DevilleTilleVariance(landing=False).approximate(sampler, "y")["y"]
        totals = sampler.draw(n_draws, seed) @ (10 * frame["y"].to_numpy())
        yield {
            "eta": eta,
            "approximation": formula,
            "published": approximation,
            "ratio": totals.var() / formula,
            "published ratio": variance / approximation,
        }


def speed():
    """DataFrame in to DataFrame out, n = N / 10 and q = 10. No package has these methods."""
    for n_rows in (100_000, 1_000_000):
        frame = synthetic(n_rows, 9)
        for algorithm in ALGORITHMS:
            call = partial(frame.cube.sample, n_rows // 10, replace=True, algorithm=algorithm)
            yield {"job": f"{algorithm}, N = {n_rows:,}", "seconds": best_time(call)}
    for n in (1000, 10_000):
        sample = synthetic(10 * n, 9).cube.sample(n, random_state=0)
        call = partial(skcube.BootstrapVariance(500).replicate_weights, sample)
        yield {"job": f"500 replicates, n = {n:,}", "seconds": best_time(call)}


BENCHMARKS = [table_1, table_1_without_replacement, speed]
