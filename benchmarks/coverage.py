"""Every estimator and variance, judged by its 95% intervals.

``answers`` does that for every design, and explains the columns.
"""

from functools import partial

import numpy as np
import pandas as pd
from sklearn.tree import DecisionTreeRegressor
from statsmodels.datasets import randhie

import skcube

from .answers import make_assigner, make_sampler
from .support.cases import available
from .support.frames import benchmark_frame, read
from .support.intervals import judge_intervals, told

FRAMES = ("canton", "belgian", "schools", "liver", "meuse", "messy", "few_clusters")


def _rows(table, **labels):
    for outcome, row in table.iterrows():
        yield {**labels, "outcome": outcome, **row}


def _outcomes(case):
    """The four real outcomes and two of noise, under names of their own, and their kinds."""
    values = case.outcomes.iloc[:, :6]
    return values.set_axis([f"outcome {k}" for k in range(6)], axis=1), values.columns


def _with_answers(sampler, y, estimate):
    def analyse(rng):
        sample = sampler.sample(rng)
        return estimate(sample, y.loc[sample.index], rng)

    return analyse


def _estimators(case, y):
    """By name: the truth, and what makes the table from a sample, its outcomes and a Generator."""
    frame = case.frame
    complete = frame.select_dtypes("number").dropna(axis=1)
    complete = complete.loc[:, (complete.columns != case.cluster) & (complete.nunique() > 2)]
    known = complete.corrwith(y.iloc[:, 1]).abs().idxmax()
    upper = (frame[known] > frame[known].median()).rename("upper")
    size = 1 + frame[known].rank(pct=True)
    totals = {"const": len(frame), known: frame[known].sum()}

    def by_model(model):
        return lambda s, v, rng: model.fit(s, v, frame).summary()

    def calibrated(sample, values, rng, response=1.0):
        answered = rng.random(len(sample)) < response
        weighted = skcube.Calibrator(totals).fit_transform(sample[answered])
        return weighted.cube.mean(values[answered])

    def in_domain(statistic, sample, values, rng):
        return getattr(sample.cube, statistic)(values, by=upper[sample.index]).loc[True]

    def quantile(q):
        truth = np.quantile(y, q, axis=0, method="inverted_cdf")
        return truth, lambda s, v, rng: s.cube.quantile(v, q)

    tree = DecisionTreeRegressor(min_samples_leaf=5, random_state=0)
    return {
        "total": (y.sum(), lambda s, v, rng: s.cube.total(v)),
        "Hajek total": (y.sum(), lambda s, v, rng: skcube.Hajek("total").fit(s, v).summary()),
        "domain mean": (y[upper].mean(), partial(in_domain, "mean")),
        "domain total": (y[upper].sum(), partial(in_domain, "total")),
        "ratio": (y.sum() / size.sum(), lambda s, v, rng: s.cube.ratio(v, size[s.index])),
        "median": quantile(0.5),
        "upper decile": quantile(0.9),
        "calibrated": (y.mean(), calibrated),
        "respondents": (y.mean(), partial(calibrated, response=0.7)),
        "regression": (y.mean(), by_model(skcube.RegressionEstimator(statistic="mean"))),
        "tree": (y.sum(), by_model(skcube.RegressionEstimator(tree, features=[known], cv=3))),
        "model-based": (y.mean(), by_model(skcube.ModelBasedEstimator(statistic="mean"))),
    }


def _on_samples(method, n_samples):
    for name, case in available(FRAMES):
        y, kinds = _outcomes(case)
        sampler, was_warned = told(make_sampler(method, case).fit, case.frame)
        for estimator, (truth, estimate) in _estimators(case, y).items():
            analyse = _with_answers(sampler, y, estimate)
            table = judge_intervals(analyse, truth, kinds, n_samples, was_warned)
            yield from _rows(table, estimator=estimator, frame=name)


def estimators_simple(n_samples=200):
    """Every estimator of a survey, on simple random samples."""
    return _on_samples("srs", n_samples)


def estimators_cube(n_samples=200):
    """The same on the default cube's samples."""
    return _on_samples("cube", n_samples)


def _variances(case):
    """By name: a sampler that it is meant for, and what makes it from the sampler and a sample."""
    size = {"proportional_to": 1 + np.random.default_rng(0).random(len(case.frame))}
    sampford = make_sampler("sampford", case).set_params(**size)

    def joint(cls):
        return sampford, lambda fitted, sample: cls(fitted.joint_inclusion_prob(sample.index))

    return {
        "bootstrap": (
            make_sampler("cube", case),
            lambda *_: skcube.BootstrapVariance(100, random_state=0, progress=False),
        ),
        "Horvitz-Thompson": joint(skcube.HorvitzThompsonVariance),
        "Sen-Yates-Grundy": joint(skcube.SenYatesGrundyVariance),
        "textbook Deville-Tille": (sampford, lambda *_: skcube.DevilleTilleVariance(False)),
        "Hansen-Hurwitz": (make_sampler("multinomial", case).set_params(**size), None),
    }


def variances(n_samples=200):
    """The variances that no design takes by default. ``answers`` has the others."""
    for name, case in available(FRAMES):
        y, kinds = _outcomes(case)
        for variance, (unfitted, make) in _variances(case).items():
            sampler, was_warned = told(unfitted.fit, case.frame)

            def estimate(sample, values, rng, sampler=sampler, make=make):
                if make is None:
                    return skcube.HansenHurwitz().fit(sample, values).summary()
                return sample.cube.total(values, variance=make(sampler, sample))

            analyse = _with_answers(sampler, y, estimate)
            table = judge_intervals(analyse, y.sum(), kinds, n_samples, was_warned)
            yield from _rows(table, estimator=variance, frame=name)


def effects(n_trials=200):
    """The other two estimators of an effect, in the default cube's trials with no effect."""
    for name, case in available(FRAMES):
        y, kinds = _outcomes(case)
        assigner, was_warned = told(make_assigner("cube", case).fit, case.frame)
        for estimator in ("horvitz-thompson", "regression"):

            def analyse(rng, assigner=assigner, y=y, estimator=estimator):
                return assigner.assign(rng).cube.effects(y, estimator=estimator)

            table = judge_intervals(analyse, np.zeros(6), kinds, n_trials, was_warned)
            yield from _rows(table, estimator=estimator, frame=name)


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


BENCHMARKS = [estimators_simple, estimators_cube, variances, effects, shares, skewed, spread]
