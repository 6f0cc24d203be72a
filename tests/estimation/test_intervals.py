"""Intervals for long tails, their degrees of freedom, and the symmetric ones on request."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcube
from skcube import Design
from skcube.estimation.inference import _errors

from ..support.laws import assert_coverage

LIMITS = ["ci_low", "ci_high"]
STRATIFIED = Design(weight="w", strata="h", fpc=True)


@pytest.fixture
def small():
    row = np.arange(48)
    columns = {"h": row // 4, "g": row // 2, "w": 5.0 + row // 4, "y": np.exp(2 * np.sin(row))}
    return pd.DataFrame(columns).assign(e=row % 11 == 0, d=row < 14, arm=row // 2 % 2, p=0.5)


def calls(sample, **arguments):
    cube, given = sample.cube, {"design": STRATIFIED, **arguments}
    return [
        cube.mean("y", by="d", **given).loc[True],
        cube.total("e", **given),
        cube.ratio("y", "w", **given),
        cube.quantile("y", by="d", **given).loc[True],
        cube.effects("e", design=Design(inclusion_prob="p", cluster="g"), **arguments),
    ]


def test_t_gives_the_figures_of_the_first_release(small):
    # From release 0.1.0.
    expected = [
        [2.1418813, 0.6178475, 0.8071029, 3.4766596, 13.0],
        [51.0, 23.4093998, 3.5235367, 98.4764633, 36.0],
        [0.204595, 0.0321978, 0.1392949, 0.2698951, 36.0],
        [1.0, 0.8102352, 0.220115, 3.7209284, 13.0],
        [-0.0416667, 0.0861274, -0.220514, 0.1371806, 21.5225864],
    ]
    np.testing.assert_allclose(np.vstack(calls(small, interval="t")), expected, atol=1e-7)


@pytest.mark.slow
def test_every_accessor_method_takes_alpha(small):
    for usual, narrow in zip(calls(small), calls(small, alpha=0.5), strict=True):
        assert usual["ci_low"].item() < narrow["ci_low"].item() < narrow["ci_high"].item()
        assert narrow["ci_high"].item() < usual["ci_high"].item()
    with pytest.raises(ValueError, match="alpha must be between 0 and 1"):
        calls(small, alpha=95)
    with pytest.raises(ValueError, match="interval='wald' is not known"):
        calls(small, interval="wald")


def test_a_fitted_estimator_keeps_its_rule_in_a_pickle(small):
    fitted = skcube.Hajek().fit(small, ["y", "e"], STRATIFIED)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).summary(), fitted.summary())


def test_the_formula(people):
    """Kott and Liu (2009), with Satterthwaite's degrees of freedom from the fourth moments."""
    sample = people.cube.sample(200, method="srs", random_state=1)
    c, scores = 1 - 200 / len(people), sample["mdvis"] * sample["sample_weight"]
    e = (scores - scores.mean()) / np.sqrt(1 - 1 / 200)
    u, v = c * e**2, (c * e**2).sum()
    df = 2 * v**2 / (c * ((u - u.mean()) ** 2).sum())
    t, z = stats.t.ppf(0.975, df), stats.norm.ppf(0.975)
    shift = (e**3).sum() * (z**2 * c**2 / 2 + (1 - z**2) * c * (2 * c - 1) / 6) / v
    named = sample.cube.total("mdvis", detail="all").iloc[0]
    assert named[["df", "interval", "interval_df"]].to_list() == [
        199,
        "Kott-Liu",
        pytest.approx(df),
    ]
    table, symmetric = sample.cube.total("mdvis"), sample.cube.total("mdvis", interval="t")
    assert table["ci_high"].item() == pytest.approx(
        scores.sum() + shift + np.hypot(t * v**0.5, shift)
    )
    pd.testing.assert_frame_equal(table.drop(columns="ci_high"), symmetric.drop(columns="ci_high"))
    mirrored = sample.cube.total(-1e150 * sample["mdvis"])
    np.testing.assert_allclose(mirrored[LIMITS[::-1]], -1e150 * table[LIMITS])


@pytest.mark.slow
def test_a_long_tail_is_covered_and_a_tame_outcome_keeps_its_interval():
    rng = np.random.default_rng(0)
    skewed, tame = (
        pd.DataFrame(rng.gamma(0.4, size=(5000, 60))),
        pd.DataFrame(rng.random((5000, 9))),
    )
    sampler = skcube.CubeSampler(50).fit(rng.normal(size=(5000, 1)))
    covered, truth = {"t": [], "auto": []}, skewed.mean().to_numpy()
    for sample in map(sampler.sample, range(40)):
        for rule, found in covered.items():
            low, high = (
                sample.cube.mean(skewed.loc[sample.index], interval=rule)[LIMITS].to_numpy().T
            )
            found.append((low <= truth) & (truth <= high))
    assert_coverage(covered["auto"])
    assert np.mean(covered["t"]) < 0.925
    y = tame.loc[sample.index]
    usual, symmetric = (np.diff(sample.cube.mean(y, interval=k)[LIMITS]) for k in ("auto", "t"))
    assert (usual / symmetric).min() >= 1 and (usual / symmetric).mean() < 1.02


def test_many_small_domains_get_the_limits_that_each_gets_alone(monkeypatch):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=9000), "d": rng.integers(60, size=9000)})
    frame = frame.assign(y=rng.lognormal(size=9000), h=np.arange(9000) % 3)
    sample = frame.cube.sample(3000, balance=["x"], strata="h", random_state=0)
    together = sample.cube.mean("y", by="d")
    assert (together["ci_high"] - together["estimate"] > 2.5 * together["std_error"]).mean() > 0.5
    monkeypatch.setattr(_errors, "_CELLS_AT_ONCE", 1000)
    np.testing.assert_allclose(together, sample.cube.mean("y", by="d"), rtol=0.01)


def test_a_domain_has_the_degrees_of_freedom_of_its_own_strata():
    sample = pd.DataFrame({"h": np.arange(40) // 2, "y": np.sin(np.arange(40)), "w": 10.0})
    table = sample.cube.mean("y", by=sample["h"] < 3, design=STRATIFIED)
    assert table["df"].to_list() == [17, 3]
    # One row in each stratum is still compared with the other.
    scattered = sample.cube.total("y", by=sample.index % 2, design=STRATIFIED)
    assert scattered["df"].to_list() == [19, 19]


def test_clusters_get_bell_and_mccaffreys_degrees_of_freedom():
    # From conf_int(vcov="CR2") in R's clubSandwich.
    g = np.repeat(np.arange(16), [150, 60] + [10] * 14)
    y = np.sin(np.arange(1, len(g) + 1)) + np.cos(3 * g)
    trial = pd.DataFrame({"g": g, "arm": g % 2, "p": 0.5, "y": y})
    table = trial.cube.effects("y", design=Design(inclusion_prob="p", cluster="g"))
    expected = [-1.3513964934, 0.3917533605, -2.3397945804, -0.3629984064, 5.333264227]
    # The shift for skewness moves the upper limit out.
    np.testing.assert_allclose(table.drop(columns="ci_high").iloc[0], np.delete(expected, 3))
    assert 0 < table["ci_high"].item() - expected[3] < 0.07


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The rows are dominated")
def test_effects_cover_with_clusters_of_lognormal_size():
    rng, covered = np.random.default_rng(0), []
    for _ in range(150):
        g = np.repeat(np.arange(20), np.ceil(rng.lognormal(2, 1, 20)).astype(int))
        y = pd.DataFrame(0.3 * rng.normal(size=(20, 15))[g] + rng.normal(size=(len(g), 15)))
        trial = pd.DataFrame({"g": g}).cube.assign(method="complete", cluster="g", random_state=rng)
        table = trial.cube.effects(y)
        covered.append((table["ci_low"] <= 0) & (table["ci_high"] >= 0))
    assert_coverage(covered)


@pytest.mark.slow
def test_an_effect_in_a_small_arm_allows_for_a_long_tail():
    rng = np.random.default_rng(0)
    assigner = skcube.CompleteAssigner(prob=[0.9, 0.1]).fit(np.zeros((200, 1)))
    trials = [
        (assigner.assign(k), pd.DataFrame(rng.lognormal(0, 1.2, (200, 50)))) for k in range(25)
    ]
    auto, t = (
        pd.concat(trial.cube.effects(y, interval=rule) for trial, y in trials).eval(
            "ci_low <= 0 <= ci_high"
        )
        for rule in ("auto", "t")
    )
    assert_coverage(auto, high=0.98)
    assert t.mean() < 0.91


@pytest.mark.slow
def test_the_bootstrap_covers_the_median_of_a_count():
    rng, covered = np.random.default_rng(0), []
    y = pd.DataFrame(rng.poisson(np.linspace(1.5, 3.5, 100), (3000, 100)))
    sampler, truth = skcube.SimpleRandomSampler(150).fit(y), y.quantile(0.5, interpolation="lower")
    for seed in range(12):
        variance = skcube.BootstrapVariance(50, random_state=seed)
        table = sampler.sample(seed).cube.quantile(list(y), variance=variance)
        covered.append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
        assert (table["std_error"] > 0)[table["ci_low"] < table["ci_high"]].all()
        assert (table["ci_high"] - table["ci_low"]).mean() < 1
    assert_coverage(covered, high=1)
