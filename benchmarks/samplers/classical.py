"""The classical designs and the survey estimators: speed and memory."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import skcube

from ..support.peers import best_time, race, run_r, version

METHODS = ("srs", "poisson", "systematic", "pivotal", "max-entropy", "sampford", "multinomial")
PEER_LIMIT = 45


def _frame(n_rows):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"size": rng.lognormal(size=n_rows), "y": rng.normal(size=n_rows)})


def _draw(frame, method):
    size = {} if method == "srs" else {"proportional_to": "size"}
    return frame.cube.sample(len(frame) // 10, method=method, **size)


def _peak(job):
    """The most memory that a warm job holds at once, in MB."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def _sondage(method, prob):
    if not version("sondage"):
        return "none installed", np.nan
    call = f'system.time(sondage::unequal_prob_wor(p, method = "{method}"))[3]'
    result = run_r(f'loadNamespace("sondage"); {call}', PEER_LIMIT, p=prob)
    name = f"sondage {version('sondage')}"
    return (f"{name} (stopped)", PEER_LIMIT) if result is None else (name, result[0])


def speed():
    """DataFrame in to DataFrame out, n = N / 10, in proportion to a lognormal size."""
    for n_rows in (10_000, 100_000):
        frame = _frame(n_rows)
        prob = skcube.inclusion_probabilities(frame["size"], n_rows // 10)
        for method, theirs in (("max-entropy", "cps"), ("sampford", "sampford")):
            job = partial(_draw, frame, method)
            row = race(f"{method}, N = {n_rows:,}", best_time(job), _sondage(theirs, prob))
            yield row | {"peak MB": _peak(job)}


def speed_growth():
    """From N = 100,000 to 1,000,000, with n = N / 10."""
    frames = _frame(100_000), _frame(1_000_000)
    for method in METHODS:
        jobs = [partial(_draw, frame, method) for frame in frames]
        (small, large), (less, more) = map(best_time, jobs), map(_peak, jobs)
        yield {
            "method": method,
            "s": small,
            "time ratio": large / small,
            "memory ratio": more / less,
        }


def domain_jobs():
    """Estimates on samples of 100,000 rows, as functions of ``by``."""
    rng = np.random.default_rng(1)
    frame = _frame(400_000).assign(
        domain=rng.integers(1000, size=400_000),
        stratum=np.arange(400_000) // 4000,
        cluster=np.arange(400_000) // 20,
    )
    stages = skcube.SimpleRandomSampler(10_000, cluster="cluster"), skcube.SimpleRandomSampler(10)
    samples = {
        "simple": frame.cube.sample(100_000, method="srs"),
        "stratified": frame.cube.sample(100_000, method="srs", strata="stratum"),
        "cube": frame.cube.sample(100_000, balance=["size"]),
        "two-stage": frame.cube.sample(method=skcube.TwoStageSampler(*stages)),
    }
    samples["calibrated"] = skcube.Calibrator().fit_transform(samples["cube"])
    for name, sample in samples.items():
        yield name, "total", partial(sample.cube.total, "y")
        yield name, "mean", partial(sample.cube.mean, "y")
        yield name, "ratio", partial(sample.cube.ratio, "y", "size")
        yield name, "median", partial(sample.cube.quantile, "y")

        def regression(by=None, sample=sample):
            return skcube.RegressionEstimator(features=["size"], by=by).fit(sample, "y", frame)

        yield name, "regression", regression


def speed_domains():
    """1,000 domains against the whole, on a sample of 100,000 rows."""
    for design, statistic, job in domain_jobs():
        whole, domains = best_time(job, 3), best_time(partial(job, by="domain"), 3)
        yield {"design": design, "statistic": statistic, "whole s": whole, "ratio": domains / whole}


BENCHMARKS = [speed, speed_growth, speed_domains]
