"""Planned sizes, against the textbooks and against the samples that follow them."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import skcube as sk


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    town = np.sort(rng.integers(120, size=2400))
    x = rng.normal(size=2400) + rng.normal(size=120)[town]
    columns = {"x": x, "town": town, "region": town % 3, "size": rng.uniform(1, 3, 2400)}
    return pd.DataFrame(columns | {"y": 20 + 2 * x + 3 * (town % 3) + rng.normal(size=2400)})


def true_errors(sampler, frame, statistic="mean", by=None):
    weights = sampler.fit(frame).draw(3000, 5) / sampler.inclusion_prob_.to_numpy()
    members = np.ones((len(frame), 1)) if by is None else pd.get_dummies(frame[by]).to_numpy(float)
    values = members * frame[["y"]].to_numpy()
    found, truth = weights @ values, values.sum(axis=0)
    if statistic == "mean":
        found, truth = found / (weights @ members), truth / members.sum(axis=0)
    return np.sqrt(np.square(found / truth - 1).mean(axis=0))


@pytest.mark.parametrize("response", [1.0, 0.6])
@pytest.mark.parametrize(("margin", "alpha"), [(0.3, 0.05), (0.2, 0.1), (0.6, 0.01)])
def test_simple_random_sampling_has_cochrans_size(people, margin, alpha, response):
    # Cochran (1977), Sampling Techniques, section 4.6.
    first = (stats.norm.isf(alpha / 2) * people["y"].std() / margin) ** 2
    right = math.ceil(first / (1 + first / len(people)) / response)
    plan = {"margin": margin, "alpha": alpha, "response_rate": response}
    for y in ("y", people["y"].std()):
        assert sk.sample_size(sk.SimpleRandomSampler(), people, y, **plan) == right
    plan["margin"] *= len(people)
    assert sk.sample_size(sk.SimpleRandomSampler(), people, "y", statistic="total", **plan) == right


def test_a_small_sample_allows_for_students_quantile(people):
    n = sk.sample_size(sk.SimpleRandomSampler(), people, 1.0, margin=1.0)
    assert stats.t.isf(0.025, n - 1) / n**0.5 <= 1.05 < stats.t.isf(0.025, n - 2) / (n - 1) ** 0.5


SAMPLERS = {
    "cube": sk.CubeSampler(balance=["x"], strata="region"),
    "by size": sk.CubeSampler(balance=["x"], proportional_to="size"),
    "strata": sk.SimpleRandomSampler(strata="region"),
    "many strata": sk.SimpleRandomSampler(strata="town"),
    "replacement": sk.SimpleRandomSampler(replace=True),
    "poisson": sk.PoissonSampler(proportional_to="size"),
    "clusters": sk.SimpleRandomSampler(cluster="town"),
    "spread": sk.LocalPivotalSampler(spread=["x"]),
    "mixture": sk.MixtureSampler(sk.CubeSampler(balance=["x"]), sk.PivotalSampler()),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("statistic", ["mean", "total"])
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_a_sample_of_the_planned_size_has_the_precision(people, name, statistic):
    cv = 0.01 if name != "poisson" or statistic == "mean" else 0.05
    sampler = SAMPLERS[name]
    n = sk.sample_size(sampler, people, "y", cv=cv, statistic=statistic)
    assert type(n) is int and sampler.n is None
    found = true_errors(clone(sampler).set_params(n=n), people, statistic)
    assert found == pytest.approx(cv, rel=0.1)


@pytest.mark.slow
def test_every_domain_meets_the_target_and_two_stages_count_clusters(people):
    sampler = sk.TwoStageSampler(
        sk.CubeSampler(cluster="town", balance=[]), sk.SimpleRandomSampler(4)
    )
    n = sk.sample_size(sampler, people, "y", cv=0.025, by="region")
    found = true_errors(sampler.set_params(first__n=n), people, by="region")
    assert found.max() == pytest.approx(0.025, rel=0.1)
    with pytest.raises(ValueError, match=r"With n=120, .* the best is cv=0\.00"):
        sk.sample_size(sampler, people, "y", cv=0.0001, n_draws=100)


def test_an_allocation_keeps_its_proportions(people):
    sampler = sk.SimpleRandomSampler({0: 10, 1: 10, 2: 40}, strata="region")
    n = sk.sample_size(sampler, people, "y", cv=0.01)
    sizes = {0: round(n / 6), 1: round(n / 6), 2: round(n * 4 / 6)}
    assert true_errors(sampler.set_params(n=sizes), people) == pytest.approx(0.01, rel=0.06)


@pytest.mark.slow
def test_the_design_never_sees_the_proxy_in_silence(people):
    hidden = sk.sample_size(sk.CubeSampler(), people[["x", "y"]], "y", cv=0.01, n_draws=200)
    named = sk.sample_size(sk.CubeSampler(balance=["x"]), people, "y", cv=0.01, n_draws=200)
    assert hidden == named
    with pytest.warns(UserWarning, match="too hopeful"):
        sk.sample_size(sk.CubeSampler(balance=["y"]), people, "y", cv=0.01, n_draws=50)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "exactly one of cv"),
        ({"cv": 0}, "positive"),
        ({"margin": 1, "y": np.zeros(2400)}, "same value"),
        ({"cv": 1, "sampler": sk.SimpleRandomSampler({0: 5, 1: 5, 2: 0}, strata="region")}, "is 0"),
        ({"cv": 0.001, "response_rate": 0.5}, "the best is cv=0.003"),
        ({"cv": 0.1, "y": 2.0}, "needs the outcome's mean"),
        ({"margin": 1, "y": 2.0, "statistic": "total", "by": "region"}, "mean too"),
        ({"cv": 0.1, "y": np.resize([1, -1], 2400)}, "adds up to 0"),
        ({"cv": 0.1, "sampler": sk.CubeAssigner()}, "Pass effect="),
    ],
)
def test_bad_plans_are_refused(people, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sk.sample_size(**{"sampler": sk.SimpleRandomSampler(), "X": people, "y": "y"} | arguments)
