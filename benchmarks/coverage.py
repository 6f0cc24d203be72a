"""The 95% intervals of hard cases: rare shares, long tails on real frames, and smooth maps."""

from functools import partial

import numpy as np
import pandas as pd
from statsmodels.datasets import randhie

import skcube

from .support.frames import benchmark_frame, read
from .support.intervals import judge_intervals


def _rows(table, **labels):
    for outcome, row in table.iterrows():
        yield {**labels, "outcome": outcome, **row}


def _with_answers(sampler, y, estimate):
    def analyse(rng):
        sample = sampler.sample(rng)
        return estimate(sample, y.loc[sample.index], rng)

    return analyse


SHARES = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5)


def share_designs(n, n_rows=8000):
    """By name: a fitted sampler of n units, and a column of events for each of the shares."""
    rng, simple = np.random.default_rng(0), skcube.SimpleRandomSampler
    sizes = rng.lognormal(sigma=0.7, size=400)
    x, noise, effect = rng.normal(size=(3, n_rows))
    stratum, even = rng.choice(3, n_rows, p=[0.7, 0.2, 0.1]), np.arange(n_rows) // 10
    uneven = rng.choice(400, n_rows, p=sizes / sizes.sum())
    frame = pd.DataFrame({"x": x, "stratum": stratum, "even": even, "uneven": uneven})
    for name, sampler, risk in (
        ("simple", simple(n), noise),
        (
            "stratified",
            simple(dict.fromkeys(range(3), n // 3), strata="stratum"),
            noise + stratum / 2,
        ),
        ("cube", skcube.CubeSampler(n, balance=["x"]), noise + x),
        ("clusters of 10", simple(n, cluster="even"), noise + effect[even] / 2),
        ("unequal clusters", simple(n, cluster="uneven"), noise + effect[uneven]),
    ):
        rank = pd.Series(risk).rank(pct=True)
        yield name, sampler.fit(frame), pd.DataFrame({p: rank > 1 - p + 1e-9 for p in SHARES})


def shares(n_samples=2000):
    """The coverage of shares from 0.5% to 50%, and the range of all their limits."""
    for n in (30, 60, 210):
        for name, sampler, y in share_designs(n):
            analyse = _with_answers(sampler, y, lambda s, v, rng: s.cube.mean(v))
            rng = np.random.default_rng(0)
            tables = pd.concat([analyse(rng) for _ in range(n_samples)])
            truth = y.mean()[tables.index].to_numpy()
            covered = (tables["ci_low"] <= truth) & (truth <= tables["ci_high"])
            ends = {"lowest": tables["ci_low"].min(), "highest": tables["ci_high"].max()}
            yield {"design": name, "n": n, **covered.groupby(level=0).mean(), **ends}


def _skewed_totals():
    people, swiss = randhie.load_pandas().data, read("swiss")
    yield "people", people, {"n": 50, "balance": ["disea"]}, ["mdvis", "hlthp"]
    yield "people", people, {"n": 200, "balance": ["disea"]}, ["mdvis"]
    yield "swiss", swiss, {"n": 100, "balance": ["HApoly"]}, ["POPTOT", "Airind"]
    yield "schools", *benchmark_frame("schools")[:2], ["api.stu", "api00"]
    yield "ticino", *benchmark_frame("ticino")[:2], ["Alp"]


def skewed(n_samples=2000):
    """Totals of skewed outcomes in cube samples, with interval="t" and "auto"."""
    for name, frame, arguments, y in _skewed_totals():
        sampler, truth, found = skcube.CubeSampler(**arguments).fit(frame), frame[y].sum(), []
        for seed in range(n_samples):
            total = partial(sampler.sample(seed).cube.total, y)
            found.append([total(interval=rule)[["ci_low", "ci_high"]].T for rule in ("t", "auto")])
        low, high = np.moveaxis(np.array(found), 2, 0)
        covered = ((low <= truth.to_numpy()) & (truth.to_numpy() <= high)).mean(axis=0)
        lengths = np.median((high - low)[:, 1] / np.maximum((high - low)[:, 0], 1e-300), axis=0)
        for outcome, t, auto, length in zip(y, *covered, lengths, strict=True):
            row = {"frame": name, "n": arguments["n"], "outcome": outcome}
            yield row | {"t": t, "auto": auto, "median ratio of lengths": length}


def smooth_field(n_sites):
    """Sites in a square, with a smooth outcome and one of noise."""
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 10, (2, n_sites))
    smooth = 10 + 2 * np.sin(x) + y + 0.3 * rng.normal(size=n_sites)
    outcomes = pd.DataFrame({"smooth": smooth, "noise": rng.normal(size=n_sites)})
    return pd.DataFrame({"x": x, "y": y}), outcomes


def spread(n_samples=1000):
    """Spread samples of a smooth outcome, with the standard error over simple random sampling's."""
    for cls, n, n_sites in (
        (skcube.GRTSSampler, 400, 20_000),
        (skcube.GRTSSampler, 180, 600),
        (skcube.LocalPivotalSampler, 420, 600),
    ):
        frame, y = smooth_field(n_sites)
        sampler, errors = cls(n, spread=["x", "y"]).fit(frame), []

        def estimate(sample, values, rng, errors=errors):
            table = sample.cube.mean(values)
            errors.append(table["std_error"])
            return table

        table = judge_intervals(_with_answers(sampler, y, estimate), y.mean(), y.columns, n_samples)
        table["over simple"] = np.median(errors, axis=0) / np.sqrt(y.var() * (1 / n - 1 / n_sites))
        yield from _rows(table, design=cls._method, n=n, sites=n_sites)


BENCHMARKS = [shares, skewed, spread]
