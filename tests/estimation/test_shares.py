"""Intervals for shares, and for effects on outcomes that are a yes or a no."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.proportion import confint_proportions_2indep

import skcube
from benchmarks.coverage import share_designs
from skcube import Design

from ..support.laws import assert_coverage

LIMITS = ["ci_low", "ci_high"]
WEIGHTED = Design(weight="w", fpc=True)


def limits(table):
    return table[LIMITS].to_numpy()[0]


def test_the_limits_are_those_of_r(data):
    # From svyciprop(method="beta") in R's survey 4.1-1.
    sample = data("schools_stratified")
    sample["w"] = sample["fpc"] / sample.groupby("stype")["fpc"].transform("size")
    design = Design(weight="w", strata="stype")
    found = sample.cube.mean("awards", design=design).loc[["awards[Yes]"]]
    np.testing.assert_allclose(limits(found), [0.5672187041, 0.7063547865])
    found = sample.cube.mean("sch.wide", design=design, alpha=0.1).loc[["sch.wide[Yes]"]]
    np.testing.assert_allclose(limits(found), [0.7828396911, 0.8668764556])
    sample = data("schools_clusters").assign(w=757 / 15)
    found = sample.cube.mean(sample["sch.wide"] == "Yes", design=Design(weight="w", cluster="dnum"))
    np.testing.assert_allclose(limits(found), [0.8237022108, 0.9147044921])


def test_the_limits_and_degrees_of_freedom_in_a_public_file(data):
    # From svyciprop(method="beta") and degf in R's survey 4.1-1.
    people = data("nhanes").assign(first=1e-9)
    roles = {"weight": "WTMEC2YR", "strata": "SDMVSTRA", "cluster": "SDMVPSU"}
    given = {"design": Design(**roles, cluster_prob="first", replace=True), "missing": "omit"}
    np.testing.assert_allclose(
        limits(people.cube.mean("HI_CHOL", **given)), [0.100825614, 0.124257527]
    )
    girls = (people["race"] == 1) & (people["agecat"] == "(0,19]") & (people["RIAGENDR"] == 2)
    found = people.cube.mean("HI_CHOL", by=girls, **given).loc[True]
    np.testing.assert_allclose(limits(found), [3.219097e-05, 0.01619834222], rtol=1e-6)
    assert found["df"].item() == 15
    assert people.cube.mean("HI_CHOL", by="race", **given)["df"][4].item() == 14


def test_no_events_leave_an_upper_limit():
    sample = pd.DataFrame({"y": False, "w": 100.0, "x": 4.0, "all": True, "one": 1}, range(60))
    upper = stats.binomtest(0, 60).proportion_ci().high
    cube = sample.cube.with_design(Design(weight="w", fpc=False)).cube
    np.testing.assert_allclose(limits(cube.mean("y")), [0, upper])
    np.testing.assert_allclose(limits(cube.total("y")), [0, 6000 * upper])
    np.testing.assert_allclose(limits(cube.ratio("y", "x")), [0, upper / 4], rtol=0.04)
    np.testing.assert_allclose(limits(cube.total("all")), [6000 * (1 - upper), 6000])
    np.testing.assert_allclose(limits(cube.total("one")), [6000, 6000])
    # With half of the population drawn, 5.3 events would all be missed one time in 40.
    half = sample.assign(w=2.0).cube.total("y", design=WEIGHTED)
    assert limits(half)[1] == pytest.approx(np.log(0.025) / np.log(0.5), rel=0.03)


def test_an_empty_cell_has_one_limit_and_a_first_event_raises_it():
    row = np.arange(3000)
    rows = pd.DataFrame({"psu": row // 100, "w": 500.0, "a": row % 100 == 0, "b": row % 100 == 1})
    sample = rows.cube.with_design(Design(weight="w", cluster="psu", fpc=False))
    cell = sample.cube.crosstab("a", "b", normalize=True).loc[(True, True), LIMITS]
    never, once = (limits(sample.cube.mean(y)) for y in (rows["a"] & rows["b"], row == 0))
    np.testing.assert_allclose(cell, never)
    assert 0 < never[1] < once[1]


def test_a_count_allows_for_an_unknown_number_of_rows():
    rng = np.random.default_rng(0)
    y = pd.DataFrame(rng.random((2000, 40)) < np.linspace(0.9, 0.999, 40))
    sampler, covered = skcube.PoissonSampler(60).fit(y), []
    for seed in range(60):
        table = sampler.sample(seed).cube.total(list(y))
        covered.append((table["ci_low"] <= y.sum()) & (y.sum() <= table["ci_high"]))
        assert (table["ci_high"] - table["ci_low"] < 4.6 * table["std_error"]).all()
    assert np.mean(covered) > 0.9


def test_a_share_that_is_known_has_no_interval(frame):
    census = frame.assign(never=False).cube.sample(60, method="srs")
    np.testing.assert_array_equal(limits(census.cube.mean("never")), [0, 0])
    table = frame.cube.sample({"a": 5, "b": 5, "c": 5}, "srs", strata="region").cube.mean("region")
    np.testing.assert_allclose(table[LIMITS], table[["estimate"] * 2])


def test_the_coding_of_a_share_does_not_matter():
    event = np.arange(80) < 3
    sample = pd.DataFrame({"flag": event, "percent": 100 * event, "code": 2 - event, "w": 50.0})
    sample["text"], sample["asked"] = np.where(event, "yes", "no"), 1
    table = sample.cube.mean(["flag", "percent", "code", "text"], design=WEIGHTED)[LIMITS]
    expected = table.loc["flag"].to_numpy()
    np.testing.assert_allclose(table.loc["percent"], 100 * expected)
    np.testing.assert_allclose(table.loc["code"], 2 - expected[::-1])
    np.testing.assert_allclose(table.loc["text[yes]"], expected)
    np.testing.assert_allclose(limits(sample.cube.total("flag", design=WEIGHTED)), 4000 * expected)
    np.testing.assert_allclose(
        limits(sample.cube.ratio("flag", "asked", design=WEIGHTED)), expected
    )
    exact = stats.binomtest(3, 80).proportion_ci()
    np.testing.assert_allclose(expected, exact, rtol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("design", range(5), ids=[name for name, *_ in share_designs(30, 800)])
def test_shares_cover(design):
    _, sampler, y = list(share_designs(30 if design != 1 else 60))[design]
    samples = (sampler.sample(seed) for seed in range(400))
    low, high = np.array([s.cube.mean(y.loc[s.index])[LIMITS] for s in samples]).transpose(2, 0, 1)
    covered = (low <= y.mean().to_numpy()) & (y.mean().to_numpy() <= high)
    if design == 4:
        # Rare events that gather in a few large clusters are the known limit of Korn and Graubard.
        assert covered[:, 1:5].mean() > 0.89
        covered = covered[:, [0, 5, 6, 7]]
    assert_coverage(covered, high=1)
    # Three Monte Carlo errors below 95%.
    assert covered.mean(axis=0).min() > 0.917
    assert low.min() >= 0 and high.max() <= 1
    # For the share of a half, the interval is little longer than the estimates' own range.
    assert np.median((high - low)[:, -1]) < 6 * np.std((high + low)[:, -1] / 2)


@pytest.mark.parametrize("cls", [skcube.RegressionEstimator, skcube.ModelBasedEstimator])
def test_a_model_of_a_rare_event(people, cls):
    sample = people.cube.sample(50, method="srs", random_state=0).assign(hlthp=False)
    table = cls(features=["disea"], statistic="mean").fit(sample, "hlthp", people).summary()
    np.testing.assert_allclose(limits(table), [0, 1 - 0.025 ** (1 / 50)], rtol=0.01)


@pytest.mark.parametrize("events", [(9, 0), (0, 0), (450, 61), (900, 97)])
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_an_effect_on_a_share_has_newcombes_interval(events, alpha):
    y = np.append(np.arange(900) < events[0], np.arange(100) < events[1])
    trial = pd.DataFrame({"arm": np.repeat(["c", "t"], [900, 100]), "y": y})
    trial["p"] = np.where(trial["arm"] == "c", 0.9, 0.1)
    table = trial.cube.effects("y", design=Design(inclusion_prob="p"), alpha=alpha)
    expected = confint_proportions_2indep(events[1], 100, events[0], 900, "newcomb", alpha=alpha)
    np.testing.assert_allclose(limits(table), expected)


@pytest.mark.slow
def test_effects_on_rare_events_cover():
    rng = np.random.default_rng(0)
    assigner = skcube.CubeAssigner(prob=[0.9, 0.1]).fit(rng.normal(size=(1000, 1)))
    tables = pd.concat(
        assigner.assign(seed).cube.effects(pd.DataFrame(rng.random((1000, 40)) < 0.01))
        for seed in range(25)
    )
    assert_coverage((tables["ci_low"] <= 0) & (tables["ci_high"] >= 0), high=0.985)


def test_events_that_the_design_explains_leave_room_for_others():
    sample = pd.DataFrame({"city": np.arange(130) < 30, "y": np.arange(130) < 16})
    sample["w"] = np.where(sample["city"], 1.0, 28.0)
    low, high = limits(sample.cube.total("y", design=Design(weight="w", strata="city")))
    # No event in 100 of 2,800 rows allows for about 100.
    assert low <= 16 and 16 + 80 < high < 16 + 120
    trial = pd.DataFrame({"ill": np.arange(100) < 30}).cube.assign(random_state=0)
    low, high = limits(trial.cube.effects(trial["ill"].rename("y")))
    assert -0.08 < low < -0.04 and 0.04 < high < 0.08


def test_shares_under_probabilities_by_size():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"size": rng.lognormal(size=3000)})
    y = pd.DataFrame(rng.random((3000, 30)) < np.linspace(0.05, 0.5, 30))
    y["large"] = frame["size"] > frame["size"].quantile(0.9)
    samples = list(map(skcube.CubeSampler(60, proportional_to="size").fit(frame).sample, range(40)))
    found = np.array([s.cube.mean(y.loc[s.index]) for s in samples])
    covered = (found[..., 2] <= y.mean().to_numpy()) & (y.mean().to_numpy() <= found[..., 3])
    assert_coverage(covered, high=0.99)
    assert np.median((found[:, 15:30, 3] - found[:, 15:30, 2]) / found[:, 15:30, 1]) < 5


def test_the_unseen_event_is_as_heavy_as_the_rows_without_one():
    weight = np.append(np.ones(100), np.full(20, 30.0))
    sample = pd.DataFrame({"w": weight, "y": np.arange(120) < 7})
    row = sample.cube.mean("y", design=Design(weight="w", fpc=False)).iloc[0]
    moves, room = weight[7:] / weight.sum(), 1 - row["estimate"]
    poisson = -np.log(0.025) * (moves @ moves) / moves.sum()
    assert row["ci_high"] - row["estimate"] == pytest.approx(room * -np.expm1(-poisson / room))


def test_an_amount_that_a_domain_never_has_and_a_constant():
    sample = pd.DataFrame({"y": [0] * 58 + [100, 300], "g": np.arange(60) // 30, "w": 100.0})
    with pytest.warns(UserWarning, match=r"behind \(0, 'y'\) show no variation.*Pass bounds="):
        table = sample.cube.mean("y", by="g", design=WEIGHTED)
    assert table[LIMITS].isna().to_numpy().tolist() == [[True, True], [False, False]]
    table = sample.cube.mean("y", by="g", design=WEIGHTED, bounds=(0, 300))
    np.testing.assert_allclose(limits(table), [0, 300 * (1 - 0.025 ** (1 / 30))], rtol=0.01)
    with pytest.warns(UserWarning, match="'score' show no variation"):
        sample.assign(score=5).cube.mean("score", design=WEIGHTED)


def test_a_predicted_share(people):
    sample = people.cube.sample(60, method="srs", random_state=0)
    frame = people[["disea"]].assign(g=np.arange(len(people)) % 40)
    model = skcube.ModelBasedEstimator(statistic="mean", by="g")
    with pytest.warns(UserWarning, match="beyond what it can be"):
        model.fit(sample.assign(g=frame["g"], y=sample["disea"] > 14), "y", frame)
    usual, wide = model.conf_int(), model.conf_int(0.001)
    assert (wide["ci_low"] <= usual["ci_low"]).all() and (usual["ci_high"] <= wide["ci_high"]).all()
    reach = (model.estimate_ - 2 * model.std_error_).clip(0, 1)
    assert (usual["ci_low"] <= reach).all()
    assert (wide["ci_low"] >= model.estimate_.clip(upper=0)).all()
    assert (wide["ci_high"] <= model.estimate_.clip(lower=1)).all()


@pytest.mark.parametrize("dtype", ["float64", "Float64", "int64"])
def test_an_amount_that_is_always_zero_has_no_known_size(dtype):
    sample = pd.DataFrame({"flooded": 0.0, "w": 100.0}, range(60)).astype({"flooded": dtype})
    with pytest.warns(UserWarning, match="'flooded' is 0 in every row.*If it is an amount"):
        sample.cube.total("flooded", design=WEIGHTED)
    share = sample.cube.mean(sample["flooded"] > 0, design=WEIGHTED)
    np.testing.assert_allclose(limits(share), [0, 1 - 0.025 ** (1 / 60)], rtol=0.01)
