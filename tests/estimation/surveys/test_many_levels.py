"""A category of many levels stays in codes, and gives what its dense indicators give."""

import copy
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import Calibrator, Design

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def population(n_rows, n_levels):
    rng = np.random.default_rng(0)
    names = np.array([f"l{k}" for k in range(n_levels)], object)
    frame = pd.DataFrame(
        {
            "a": names[rng.integers(0, n_levels, n_rows)],
            "b": names[rng.integers(0, min(n_levels, 36), n_rows)],
            "g": rng.integers(0, 6, n_rows),
            "x": 2000 + rng.normal(size=n_rows),
            "size": rng.lognormal(0, 0.4, n_rows),
            "psu": np.arange(n_rows) // 8,
        }
    )
    frame["h"], frame["y"] = frame["psu"] % 3, rng.lognormal(size=n_rows) + frame["x"] - 2000
    return frame.assign(event=frame["y"] > 1, gaps=frame["a"].mask(rng.random(n_rows) < 0.1))


FRAME = population(6000, 40)
SAMPLES = {
    "cube": {"n": 1500, "balance": ["x"], "proportional_to": "size", "strata": "h"},
    "clusters": {"n": 190, "method": "srs", "strata": "h", "cluster": "psu"},
    "spread": {"n": 1500, "method": "local-pivotal", "spread": ["x", "size"]},
}


def calibrated(sample, columns, keep=slice(None), **arguments):
    totals = {name: FRAME[name].value_counts() for name in columns} | {"x": FRAME["x"].sum()}
    return Calibrator(totals, **arguments).fit_transform(sample.iloc[keep])


def trimmed(sample):
    most = calibrated(sample, ["a", "g"])["sample_weight"].max()
    return calibrated(sample, ["a", "g"], trim=0.99 * most).cube.mean("y")


def glm(sample, formula, **arguments):
    model = skcube.SurveyGLM(formula, **arguments).fit(sample)
    return pd.concat([model.summary(), model.predict(FRAME.head(30), detail=True)])


JOBS = {
    "totals": lambda s: s.cube.total(["y", "a", "event"], by="g", detail=True),
    "means": lambda s: s.cube.mean(["gaps", "y", "b"], by="g", missing="omit", detail=True),
    "a total of known size": lambda s: skcube.Hajek("total").fit(s, "a").summary(),
    "covariances": lambda s: skcube.Hajek().fit(s, "a").cov_params(),
    "differences": lambda s: s.cube.difference("a", by="h").drop(
        columns=["ci_low", "ci_high", "pvalue"]
    ),
    "shares in a table": lambda s: s.cube.crosstab("g", "gaps", normalize="index", detail=True),
    "a whole table": lambda s: s.cube.crosstab("g", "a", normalize="all"),
    "replicates": lambda s: s.cube.with_replicates(
        "bootstrap", n_replicates=5, random_state=0
    ).cube.mean("a"),
    "raking": lambda s: calibrated(s, ["a", "g"], method="raking").cube.mean("y", by="g"),
    "two large margins": lambda s: calibrated(s, ["a", "b"]).cube.total("y", by="a"),
    "nonresponse": lambda s: calibrated(
        s, ["b", "a"], np.arange(len(s)) % 5 > 0, method="logit"
    ).cube.mean("y"),
    "trimming": trimmed,
    "a linear model": lambda s: glm(s, "y ~ x + I((x - 2000) ** 2) + gaps").drop(
        columns=["ci_low", "ci_high", "pvalue"]
    ),
    "interactions": lambda s: glm(
        s, "event ~ size:a + C(g) * C(h)", family="binomial", domain=s["g"] < 9, interval="t"
    ),
    "regression": lambda s: (
        skcube.RegressionEstimator(features=["x", "a"]).fit(s, "y", FRAME).summary()
    ),
}


@pytest.fixture
def as_indicators(monkeypatch):
    def call(job):
        with monkeypatch.context() as patch:
            for name, module in list(sys.modules.items()):
                if name.startswith("skcube") and hasattr(module, "FEW_LEVELS"):
                    patch.setattr(module, "FEW_LEVELS", 10**6)
            return job()

    return call


@pytest.mark.slow
@pytest.mark.parametrize("design", SAMPLES)
@pytest.mark.parametrize("job", JOBS)
def test_codes_give_what_indicators_give(design, job, as_indicators):
    sample = FRAME.cube.sample(**SAMPLES[design], random_state=0)
    expected = as_indicators(lambda: JOBS[job](sample))
    pd.testing.assert_frame_equal(JOBS[job](sample), expected, rtol=1e-5, atol=1e-9)


def matched_sets(n_sets):
    rng = np.random.default_rng(0)
    sets = pd.DataFrame({"g": np.repeat([f"s{k}" for k in range(n_sets)], 4)})
    return sets.assign(
        t=rng.integers(0, 2, len(sets)),
        z=rng.integers(0, 2, len(sets)),
        y=rng.integers(0, 2, len(sets)),
    )


@pytest.mark.parametrize("formula", ["y ~ t + g", "y ~ 0 + g + t", "y ~ t + z + g", None])
@pytest.mark.parametrize("kind", [skcube.ExactLogisticTest, skcube.ExactPoissonTest])
def test_matched_sets_give_what_their_indicators_give(kind, formula, as_indicators):
    def job():
        sets = matched_sets(35)
        test = kind("t", formula=formula, method="enumerate")
        return (test.fit(sets) if formula else test.fit(sets[["t", "g"]], sets["y"])).summary()

    pd.testing.assert_frame_equal(job(), as_indicators(job), rtol=1e-6)


def peak(job):
    job()
    tracemalloc.start()
    job()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


@pytest.mark.slow
@pytest.mark.parametrize(
    "job",
    [
        lambda s: s.cube.total("a"),
        lambda s: s.cube.mean("a"),
        lambda s: s.cube.crosstab("g", "a"),
        lambda s: s.cube.glm("y ~ x + a"),
        lambda s: (
            Calibrator({"a": 11 * s["a"].value_counts()}, method="raking")
            .fit_transform(s)
            .cube.mean("y", by="b")
        ),
    ],
)
def test_ten_times_the_levels_take_little_more_memory(job):
    few, many = (
        population(60_000, n).assign(w=10).cube.with_design(Design(weight="w", fpc=True))
        for n in (40, 400)
    )
    assert peak(lambda: job(many)) < 2 * peak(lambda: job(few))


def test_a_model_of_too_many_levels_is_refused():
    sample = population(20_000, 1600).assign(w=10).cube.with_design(Design(weight="w", fpc=True))
    with pytest.raises(ValueError, match="limit is 1,500"):
        sample.cube.glm("y ~ a")
    for formula in ("y ~ a * b", "y ~ C(a, Sum):C(psu)"):
        with pytest.raises(ValueError, match="limit is 10,000"):
            sample.cube.glm(formula)
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        sample.cube.crosstab("a", "psu")
    with pytest.raises(ValueError, match="limit is 2,000,000"):
        sample.cube.total("a", by="psu")


@pytest.mark.parametrize("column", ["a", "g"])
def test_counts_that_settle_the_size_let_a_large_offset_be_calibrated(column):
    sample = FRAME.cube.sample(**SAMPLES["clusters"], random_state=0)

    def mean(offset):
        totals = {column: FRAME[column].value_counts(), "x": (FRAME["x"] + offset).sum()}
        return (
            Calibrator(totals).fit_transform(sample.assign(x=sample["x"] + offset)).cube.mean("y")
        )

    pd.testing.assert_frame_equal(mean(1e8), mean(-2000), rtol=1e-5)


def test_pandas_does_not_copy_the_long_parts_of_a_record():
    frame = population(6000, 300)
    sample = frame.cube.sample(dict.fromkeys(frame["a"], 2), strata="a", balance=["b"])

    def copied(value, other):
        if value is other:
            return 0
        pairs = (
            zip(value.values(), other.values(), strict=True)
            if isinstance(value, dict)
            else zip(value, other, strict=True)
        )
        return len(value) + sum(copied(*pair) for pair in pairs)

    assert copied(sample.attrs, copy.deepcopy(sample.attrs)) < 100
    assert Design.from_dict(sample["x"].attrs["skcube"]) == sample.cube.design
