"""Planned power, against statsmodels and against the trials that follow the plan."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import OLS
from statsmodels.stats.power import TTestIndPower
from statsmodels.stats.proportion import power_proportions_2indep

import skcube as sk
from benchmarks.support.powers import planned_and_found


def people(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    x, school = rng.normal(size=n_rows), np.arange(n_rows) // 10
    y = 2 * x + rng.normal(size=n_rows)
    return pd.DataFrame({"x": x, "y": y, "school": school, "alike": y + 2 * np.sin(school)})


@pytest.mark.slow
@pytest.mark.parametrize(("n", "prob"), [(None, None), (40, None), (900, [2 / 3, 1 / 3])])
def test_complete_randomization_has_statsmodels_power(n, prob):
    frame, assigner = people(200), sk.CompleteAssigner(prob=prob)
    first, second = (n or 200) * np.array(prob or [0.5, 0.5])
    sizes = {"nobs1": first, "ratio": second / first, "alpha": 0.1}
    for y, deviation in (("y", frame["y"].std()), (3.0, 3.0)):
        right = TTestIndPower().power(0.5 / deviation, **sizes)
        assert sk.power(assigner, frame, y, -0.5, alpha=0.1, n=n, n_draws=200) == pytest.approx(
            right, abs=0.04
        )
        right = TTestIndPower().solve_power(power=0.9, **sizes) * deviation
        found = sk.detectable_effect(assigner, frame, y, power=0.9, alpha=0.1, n=n, n_draws=100)
        assert found == pytest.approx(right, rel=0.06)
    event = frame["y"] > 1
    right = power_proportions_2indep(0.1, event.mean(), second, first / second).power
    assert sk.power(assigner, frame, event, 0.1, n=n, n_draws=200) == pytest.approx(right, abs=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    "assigner", [sk.CubeAssigner(balance=["x"]), sk.MatchedPairsAssigner(balance=["x"])]
)
def test_balance_leaves_the_residual_and_copies_are_not_paired(assigner):
    frame = people(60)
    left = np.std(
        frame["y"] - np.polyval(np.polyfit(frame["x"], frame["y"], 1), frame["x"]), ddof=2
    )
    right = TTestIndPower().solve_power(nobs1=120, alpha=0.05, power=0.8) * left
    found = sk.detectable_effect(assigner, frame, "y", n=240, n_draws=60)
    assert found == pytest.approx(right, rel=0.08)


@pytest.mark.slow
def test_clusters_have_the_power_of_a_test_of_their_means():
    frame = people(300)
    deviation = frame.groupby("school")["alike"].mean().std()
    assigner = sk.CompleteAssigner(cluster="school")
    right = TTestIndPower().power(1.5 / deviation, 15, 0.05)
    assert sk.power(assigner, frame, "alike", 1.5, n_draws=600) == pytest.approx(right, abs=0.05)
    right = TTestIndPower().power(1 / deviation, 45, 0.05)
    found = sk.power(assigner, frame, "alike", 1, n=90, n_draws=40)
    assert found == pytest.approx(right, abs=0.04)
    with pytest.warns(UserWarning, match="too hopeful"):
        sk.power(assigner, frame, 1.0, 1, n_draws=10)


@pytest.mark.slow
def test_a_share_under_blocks_that_explain_nothing():
    frame = people(600).assign(block=[0, 1] * 300)
    event = frame["y"] > 2
    right = sk.detectable_effect(sk.CompleteAssigner(), frame, event, n_draws=80)
    found = sk.detectable_effect(sk.CompleteAssigner(strata="block"), frame, event, n_draws=80)
    assert found == pytest.approx(right, rel=0.06)


def test_bad_plans_are_refused():
    frame, assigner = people(20), sk.CompleteAssigner()
    with pytest.raises(ValueError, match=r"The best is 0\.\d+"):
        sk.detectable_effect(assigner, frame, frame.index > 1, n_draws=20)
    with pytest.raises(ValueError, match="effect must be from"):
        sk.power(assigner, frame, frame["y"] > 0, 0.9)
    with pytest.raises(ValueError, match="one outcome"):
        sk.power(assigner, frame, ["x", "y"], 1)
    with pytest.raises(TypeError, match="use sample_size"):
        sk.power(sk.CubeSampler(5), frame, "y", 1)
    for arguments, y, message in [
        ({"by": "school"}, "y", "leave 'by' out"),
        ({"scale": "lift"}, 1.0, "positive mean"),
        ({"estimator": "regression", "covariates": "y"}, "y", "both the proxy and a covariate"),
    ]:
        with pytest.raises(ValueError, match=message):
            sk.power(assigner, frame, y, 0.1, analysis=sk.TreatmentEffect(**arguments))
    with pytest.raises(ValueError, match="does not test"):
        sk.sample_size(
            assigner, frame, "y", effect=1, analysis=sk.TreatmentEffect(alternative="less")
        )
    with pytest.raises(ValueError, match="for an assigner"):
        sk.sample_size(sk.CubeSampler(), frame, "y", effect=1)


@pytest.mark.slow
def test_a_rare_share_in_a_small_arm_is_simulated():
    frame = people(120)
    found = sk.power(sk.CompleteAssigner(prob=[0.2, 0.8]), frame, frame.index < 3, 0.1, n_draws=500)
    assert found < power_proportions_2indep(0.1, 0.025, 96, 0.25).power - 0.04


def test_a_size_for_one_side_is_the_textbooks():
    analysis, frame = sk.TreatmentEffect(alternative="less"), people(50)
    right = 2 * TTestIndPower().solve_power(0.4, alpha=0.05, power=0.9, alternative="larger")
    arguments = {"power": 0.9, "analysis": analysis, "n_draws": 20}
    found = sk.sample_size(sk.CompleteAssigner(), frame, 5.0, effect=-2, **arguments)
    assert found == pytest.approx(right, rel=0.08)


def test_a_huge_trial_in_blocks_is_planned_from_small_ones():
    frame, assigner = (
        people(2000).assign(block=np.arange(2000) % 5),
        sk.CompleteAssigner(strata="block"),
    )
    tracemalloc.start()
    found = sk.power(assigner, frame, "y", 0.002, n=20_000_000, n_draws=10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    right = TTestIndPower().power(0.002 / frame["y"].std(), 10**7, 0.05)
    assert found == pytest.approx(right, abs=0.03) and peak < 100e6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("outcome", "analysis", "sign"),
    [
        ("skewed", "difference", 1),
        ("skewed", "difference", -1),
        ("rare", "lift", -1),
        ("normal", "regression lift", 1),
        ("skewed", "per visit", -1),
    ],
)
def test_planned_power_is_that_of_the_analysis(outcome, analysis, sign):
    planned, found = planned_and_found(outcome, analysis, sign, n_trials=600)
    assert 0.15 < found < 0.95 and planned == pytest.approx(found, abs=0.06)


@pytest.mark.slow
def test_a_coin_gains_nearly_what_the_cube_does():
    designs = sk.CubeAssigner(balance=["x"]), sk.SequentialAssigner(balance=["x"], coin=0.75)
    cube, coin = (sk.sample_size(own, people(300), "y", effect=0.4, n_draws=100) for own in designs)
    assert 0.95 < coin / cube < 1.35


@pytest.mark.slow
def test_dropouts_cost_a_balanced_trial_more_than_their_number():
    assigner, frame = sk.CubeAssigner(balance=["x"]), people(600)
    whole, fewer = (
        sk.sample_size(assigner, frame, "y", effect=0.5, response_rate=own, n_draws=100)
        for own in (1, 0.8)
    )
    # A fifth of what x explains, which is four times the rest, is no longer balanced.
    assert fewer / whole == pytest.approx((1 + 0.2 * 4) / 0.8, rel=0.15)


@pytest.mark.slow
def test_what_a_small_pilot_fits_by_chance_is_not_planned_on():
    for seed in range(3):
        pilot = pd.DataFrame(np.random.default_rng(seed).normal(size=(40, 11))).add_prefix("x")
        fit = OLS(pilot["x0"], pilot.assign(x0=1.0)).fit()
        effect = 0.25 * pilot["x0"].std(ddof=0)
        found = sk.sample_size(sk.CubeAssigner(), pilot, "x0", effect=effect, n_draws=60)
        assert found == pytest.approx(505 * min(1 - fit.rsquared_adj, 1), rel=0.1)
    with pytest.warns(UserWarning, match="partly by chance"):
        sk.power(sk.CubeAssigner(cluster="school"), people(100), "y", 1, n=90, n_draws=10)


@pytest.mark.slow
def test_a_lift_multiplies_the_rate_of_each_cluster():
    rng = np.random.default_rng(0)
    rate, ward = rng.beta(2, 18, 600), np.repeat(np.arange(600), 100)
    frame = pd.DataFrame({"ward": ward, "y": rng.random(len(ward)) < rate[ward]})
    variances = [k**2 * rate.var() + np.mean(k * rate * (1 - k * rate)) / 100 for k in (1, 2)]
    error = np.sqrt((variances[0] + variances[1] / 4) / 15) / rate.mean()
    right = TTestIndPower().power(np.log(2) / error / 7.5**0.5, 15, 0.05)
    lift, assigner = sk.TreatmentEffect(scale="lift"), sk.CompleteAssigner(cluster="ward")
    assert sk.power(assigner, frame, "y", 1.0, analysis=lift, n=30) == pytest.approx(
        right, abs=0.06
    )


def test_a_factorial_trial_is_planned_for_its_main_effect():
    assigner = sk.CompleteAssigner({"drug": [0, 1], "diet": [0, 1]})
    found = sk.power(assigner, people(200), 1.0, 0.4, n_draws=20)
    assert found == pytest.approx(TTestIndPower().power(0.4, 100, 0.05), abs=0.05)
