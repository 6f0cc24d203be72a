"""The classical designs and the survey estimators: speed, memory and coverage."""

import collections
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor

import skcube

from .support.frames import benchmark_frame
from .support.peers import best_time, race, run_r, version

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


def _school_designs(balance):
    simple = skcube.SimpleRandomSampler
    by_size = skcube.SampfordSampler(40, cluster="dnum")
    return {
        "stratified": simple({"E": 100, "M": 50, "H": 50}, strata="stype"),
        "cube": skcube.CubeSampler(200, balance=balance),
        "two-stage, self-weighted": skcube.TwoStageSampler(by_size, simple(5), self_weighted=True),
        "two-stage, equal": skcube.TwoStageSampler(simple(40, cluster="dnum"), simple(5)),
    }


def _school_estimates(sample, frame, models):
    yield "total", sample.cube.total("api.stu")
    yield "mean", sample.cube.mean("api00")
    yield "domain mean", sample.cube.mean("api00", by="awards").loc["No"]
    yield "ratio", sample.cube.ratio("api.stu", "enroll")
    yield "median", sample.cube.quantile("api00")
    given = {"features": ["api99", "meals", "stype"], "statistic": "mean"}
    yield "regression", skcube.RegressionEstimator(**given).fit(sample, "api00", frame).summary()
    if models:
        tree = skcube.RegressionEstimator(DecisionTreeRegressor(random_state=0), **given)
        yield "regression tree", tree.fit(sample, "api00", frame).summary()
        yield (
            "model-based",
            skcube.ModelBasedEstimator(**given).fit(sample, "api00", frame).summary(),
        )
        yield "Hansen-Hurwitz", skcube.HansenHurwitz().fit(sample, "api.stu").summary()


def coverage(n_draws=500):
    """Percent of 95% intervals that cover on the schools. Each has a standard error of about 1."""
    frame, arguments, _ = benchmark_frame("schools")
    truth = collections.defaultdict(frame["api00"].mean)
    truth["total"] = truth["Hansen-Hurwitz"] = frame["api.stu"].sum()
    truth["ratio"] = frame["api.stu"].sum() / frame["enroll"].sum()
    truth["median"] = np.quantile(frame["api00"], 0.5, method="inverted_cdf")
    truth["domain mean"] = frame.loc[frame["awards"] == "No", "api00"].mean()
    totals = {
        "const": len(frame),
        "api99": frame["api99"].sum(),
        "stype": frame["stype"].value_counts(),
    }
    calibrator, rng = skcube.Calibrator(totals, method="raking"), np.random.default_rng(0)
    for design, sampler in _school_designs(arguments["balance"]).items():
        sampler.fit(frame)
        hits = collections.defaultdict(lambda: collections.defaultdict(list))
        for seed in range(n_draws):
            sample = sampler.sample(seed)
            responds = rng.random(len(sample)) < np.where(sample["stype"] == "E", 0.8, 0.6)
            with warnings.catch_warnings(action="ignore"):
                for weights, rows in (
                    ("design", sample),
                    ("calibrated", calibrator.fit_transform(sample)),
                    ("respondents", calibrator.fit_transform(sample[responds])),
                ):
                    for name, table in _school_estimates(rows, frame, weights == "design"):
                        low, high = table["ci_low"].item(), table["ci_high"].item()
                        hits[weights][name].append(low <= truth[name] <= high)
        for weights, found in hits.items():
            shares = {name: 100 * np.mean(covered) for name, covered in found.items()}
            yield {"design": design, "weights": weights, **shares}


BENCHMARKS = [speed, speed_growth, speed_domains, coverage]
