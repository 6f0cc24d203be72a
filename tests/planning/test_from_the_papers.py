"""Slack and final targets, samples of a grid, correlated errors, and the worst outcome."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist, pdist

import skcube as sk
from skcube.diagnostics import anticipated_variance, compare_designs, robustness

from ..support.laws import assert_mean, assert_probabilities


def grid(width, height):
    return pd.DataFrame(np.indices((width, height)).reshape(2, -1).T * 0.1, columns=["x", "y"])


@pytest.mark.parametrize("alpha", [0.5, 0.9999])
@pytest.mark.parametrize("n", [None, 20])
def test_slack_solves_the_papers_programme(alpha, n):
    towns = pd.DataFrame(np.random.default_rng(0).integers(5, 30, (60, 2)), columns=["a", "b"])
    targets, counts = {"a": 370, "b": 330}, towns.to_numpy(float)
    sampler = sk.DomainSizeSampler(targets, n=n, slack=alpha).fit(towns)
    start = counts.sum(axis=1) * (n or 700 / (counts.sum(axis=1) ** 2).sum() * counts.sum())
    start /= counts.sum()
    # With no bound in play, the optimum solves a linear system.
    hessian = alpha * np.eye(60) + (1 - alpha) * counts @ counts.T
    right = np.linalg.solve(hessian, alpha * start + (1 - alpha) * counts @ [370, 330])
    if n:
        along = np.linalg.solve(hessian, np.ones(60))
        right += along * (n - right.sum()) / along.sum()
    np.testing.assert_allclose(sampler.inclusion_prob_, right, atol=1e-8)


@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
def test_slack_gives_a_plan_where_the_targets_cant_be_met():
    towns = pd.DataFrame({"a": [10, 20] * 20, "b": [10, 20] * 20})
    with pytest.raises(ValueError, match="slack="):
        sk.DomainSizeSampler({"a": 140, "b": 160}, n=10).fit(towns)
    sampler = sk.DomainSizeSampler({"a": 140, "b": 160}, n=10, slack=0.01).fit(towns)
    np.testing.assert_allclose(sampler.domain_sizes_["expected"], 150, atol=0.01)


def test_targets_on_the_final_sample_of_two_stages():
    rng = np.random.default_rng(0)
    town = rng.integers(150, size=6000)
    people = pd.DataFrame(
        {"town": town, "old": rng.random(6000) < rng.uniform(0.1, 0.7, 150)[town]}
    )
    first = sk.DomainSizeSampler({"old": {True: 140, False: 160}}, n=30, cluster="town")
    second = sk.CubeSampler(10, strata="old", balance=[])
    sampler = sk.TwoStageSampler(first, second, final_targets=True).fit(people)
    assert sampler.inclusion_prob_[people["old"]].sum() == pytest.approx(140)
    draws = sampler.draw(200, 0)
    assert_probabilities(draws, sampler.inclusion_prob_)
    assert (draws @ people["old"].to_numpy(int)).std() < 3
    np.testing.assert_allclose(sampler.domain_sizes_["expected"], [140, 160])


def test_a_systematic_sample_of_a_grid_is_a_coarser_grid():
    sites = grid(12, 12).sample(frac=1, random_state=0)
    draws = sk.SystematicSampler(16, grid=["x", "y"]).fit(sites).draw(900, 0)
    assert_probabilities(draws, np.full(144, 1 / 9))
    assert len(np.unique(draws, axis=0)) == 9
    for draw in draws[:20]:
        np.testing.assert_allclose(np.diff(np.unique(sites[draw > 0]["x"])), 0.3)


def test_any_outline_and_size_keep_their_probabilities():
    sites = grid(40, 40).query("(x - 2) ** 2 + (y - 2) ** 2 < 4")
    sampler = sk.SystematicSampler(53, grid=["x", "y"]).fit(sites)
    draws = sampler.draw(3000, 0)
    assert (draws.sum(axis=1) == 53).all()
    assert_probabilities(draws, np.full(len(sites), 53 / len(sites)))
    assert min(pdist(sites[draw > 0]).min() for draw in draws[:50]) > 0.4
    simple = sites["x"].std() / 53**0.5
    assert sampler.sample(0).cube.mean("x")["std_error"].item() < 0.7 * simple
    with pytest.raises(ValueError, match="rows and columns"):
        sampler.fit(pd.DataFrame(np.random.default_rng(0).random((99, 2)), columns=["x", "y"]))
    with pytest.raises(ValueError, match="same chance"):
        sampler.set_params(proportional_to="x").fit(sites)


def test_wave_finds_periodic_samples_on_a_shifted_torus():
    sites, shares = grid(6, 6), {}
    for shift in (False, True):
        sampler = sk.WaveSampler(12, spread=["x", "y"], torus=True, shift=shift).fit(sites)
        draws = sampler.draw(150, 0)
        assert_probabilities(draws, np.full(36, 1 / 3))
        maps = draws.reshape(-1, 6, 6)
        shares[shift] = np.mean([(np.roll(own, (3, 3), (0, 1)) == own).all() for own in maps])
    assert shares[True] > 0.9 > shares[False]


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler", [sk.SimpleRandomSampler(12), sk.LocalPivotalSampler(12, spread=["x", "y"])]
)
def test_correlated_errors_against_simulated_fields(sampler):
    sites, rng = grid(10, 8), np.random.default_rng(0)
    std = 1 + sites["x"].to_numpy()
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 0.5))
    fields = rng.normal(size=(20_000, 80)) @ root.T * std
    gaps = sampler.fit(sites).draw(20_000, 1) / 0.15 - 1
    found = anticipated_variance(sampler, std=std, correlation=0.5, spread=["x", "y"])
    assert_mean(np.square((gaps * fields).sum(axis=1)), found["noise"], 4 * found["mc_error"])
    assert found["noise"] < 0.7 * found["godambe_joshi"]
    same = anticipated_variance(
        sampler, std=std, correlation=lambda d: np.exp(-2 * d), spread=["x", "y"]
    )
    pd.testing.assert_series_equal(same, found)


@pytest.mark.parametrize(
    "design",
    [
        sk.SimpleRandomSampler({0: 4, 1: 10}, strata="g"),
        sk.SimpleRandomSampler(8, replace=True),
        sk.SimpleRandomSampler(4, cluster="c"),
        sk.PoissonSampler(8, proportional_to="x"),
        sk.SystematicSampler(8, order="frame"),
        sk.SampfordSampler(8, proportional_to="x"),
        sk.CubeSampler(20, balance=["x"]),
        sk.MatchedPairsAssigner(balance=["x"]),
    ],
    ids=lambda design: design._method,
)
@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
def test_the_worst_outcome_has_the_worst_variance(design):
    frame = pd.DataFrame({"x": np.arange(5.0, 45), "g": [0, 1] * 20, "c": np.arange(40) // 4})
    worst = robustness(design.fit(frame), random_state=0)
    prob = getattr(design, "inclusion_prob_", 0.5)
    totals = design.draw(20_000, 1) @ (worst.worst_outcome / prob)
    assert totals.var() == pytest.approx(worst, rel=0.07)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
def test_a_comparison_shows_the_coverage_that_a_giant_spoils():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"tame": rng.normal(size=300), "giant": rng.random(300)}, ["a"] * 300)
    frame.iloc[0, 1] = 1000
    designs, y = [sk.SimpleRandomSampler(30)], ["tame", "giant"]
    row = compare_designs(frame, designs, y, n_draws=200, detail=True, random_state=0).iloc[0]
    assert row["coverage[tame]"] > 0.9 and row["coverage[giant]"] < 0.2
    trials = compare_designs(
        frame, sk.CompleteAssigner(3), "tame", n_draws=99, detail=True, random_state=0
    )
    assert trials["coverage[tame]"].item() > 0.88
