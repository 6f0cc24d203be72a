"""The cube with replacement, and its variance."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import skcube
from benchmarks.samplers.replacement import ALGORITHMS, population
from benchmarks.support.frames import _SWISS
from skcube import ReplacementCubeSampler, ReplacementCubeVariance
from skcube._kernels.cube import replacement
from skcube._utils.seeds import draw_seeds

from ..support.laws import (
    assert_floor_or_ceiling,
    assert_honest_totals,
    assert_law,
    assert_mean,
    assert_variance,
    with_outcomes,
)

pytestmark = pytest.mark.parametrize("algorithm", ALGORITHMS)


def assert_counts(draws, expected):
    # A count that is seldom positive has no normal mean, so neighbours in size are pooled.
    order = np.argsort(expected)
    pools = np.unique(np.cumsum(expected[order]) // 0.5, return_index=True)[1]
    assert_mean(np.add.reduceat(draws[:, order], pools, 1), np.add.reduceat(expected[order], pools))


@pytest.mark.slow
def test_expected_counts_above_one(algorithm, data):
    swiss = data("swiss")
    sampler = ReplacementCubeSampler(
        400, proportional_to="POPTOT", balance=_SWISS, algorithm=algorithm
    ).fit(swiss)
    expected = sampler.inclusion_prob_.to_numpy()
    np.testing.assert_allclose(expected, 400 * swiss["POPTOT"] / swiss["POPTOT"].sum())
    assert (expected > 1).sum() > 10
    draws = sampler.draw(600, 0)
    assert (draws.sum(axis=1) == 400).all() and draws.min() == 0
    assert_counts(draws, expected)


@pytest.mark.parametrize("n", [17, 150])
def test_counts_and_sizes_in_strata(algorithm, frame, n):
    roles = {"proportional_to": "size", "strata": "region", "balance": ["x", "colour"]}
    sampler = ReplacementCubeSampler(n, algorithm=algorithm, **roles).fit(frame)
    draws, expected = sampler.draw(1500, 0), sampler.inclusion_prob_.to_numpy()
    assert_counts(draws, expected)
    members = pd.get_dummies(frame["region"]).to_numpy(float)
    assert_floor_or_ceiling(draws @ members, expected @ members)
    assert (draws.sum(axis=1) == n).all()


@pytest.mark.slow
def test_the_flight_is_balanced_and_has_the_published_variance(algorithm):
    frame = population(1.0, 0)
    sampler = ReplacementCubeSampler(100, balance=["x1", "x2"], algorithm=algorithm).fit(frame)
    counts = replacement.fly(sampler._prepared, draw_seeds(0, 1200)).counts()
    x = np.column_stack([np.ones(1000), frame[["x1", "x2"]]])
    np.testing.assert_allclose((counts - 0.1) @ x, 0, atol=1e-8)
    assert (np.abs(counts - np.rint(counts)) > 1e-9).sum(axis=1).max() <= 3
    assert counts.max() >= 2
    # Equation 9 of Rubin and Chauvet, for equal probabilities.
    published = 10 * np.linalg.lstsq(x, frame["y"], rcond=None)[1][0]
    approximation = ReplacementCubeVariance(landing=False).approximate(sampler, "y")
    assert approximation["y"] == pytest.approx(published)
    values = np.random.default_rng(1).normal(size=(1000, 20))
    published = 10 * np.linalg.lstsq(x, values, rcond=None)[1]
    assert_variance(published, (10 * counts - 1) @ values, rel=0.06)


@pytest.mark.slow
def test_intervals_cover(algorithm):
    frame, rng = population(1.0, 0), np.random.default_rng(1)
    values = frame[["x1", "x2"]].to_numpy() @ rng.normal(size=(2, 30))
    frame, outcomes = with_outcomes(frame, values + values.std(0) * rng.normal(size=(1000, 30)))
    sampler = ReplacementCubeSampler(100, balance=["x1", "x2"], algorithm=algorithm).fit(frame)
    assert_honest_totals(sampler, outcomes, 60, rel=0.06, n_draws=600)


def test_the_law_on_two_rows(algorithm):
    sampler = ReplacementCubeSampler(inclusion_prob=[1.3, 0.7], balance=[], algorithm=algorithm)
    # Two rows leave the constant no room: it can't be balanced, so the flight does not move.
    plan = sampler.fit(np.zeros((2, 1)))._prepared
    plan = plan._replace(problem=plan.problem._replace(rows=np.empty((2, 0))))
    draws = replacement.fly(plan, draw_seeds(0, 20_000)).land()
    if algorithm == "entropy":
        tilt = optimize.brentq(lambda t: np.exp(t * np.arange(3)) @ (np.arange(3) - 1.3), -5, 5)
        law = np.exp(tilt * np.arange(3)) / np.exp(tilt * np.arange(3)).sum()
        assert_law(draws, {(k, 2 - k): law[k] for k in range(3)})
    elif algorithm == "exhaustion":
        assert_law(draws, {(2, 0): 0.3, (1, 1): 0.7})
    else:
        assert set(draws[:, 0]) == {0, 1, 2}
        assert_mean(draws, [1.3, 0.7])


def test_the_estimated_variance_is_the_designs(algorithm):
    frame = population(1.0, 1)
    arguments = {"balance": ["x1", "x2"], "algorithm": algorithm}
    sample = frame.cube.sample(100, replace=True, random_state=0, **arguments)
    error = sample.cube.total("y").loc["y", "std_error"]
    assert error**2 == pytest.approx(ReplacementCubeVariance().fit(sample, "y").variance_["y"])
    x = np.column_stack([np.ones(100), sample[["x1", "x2"]]])
    textbook = 100 / 97 * np.linalg.lstsq(x, 10 * sample["y"], rcond=None)[1][0]
    found = ReplacementCubeVariance(landing=False).fit(sample, "y").variance_["y"]
    assert found == pytest.approx(textbook)


def test_whole_expected_counts(algorithm, frame):
    sample = frame.cube.sample(
        120, replace=True, balance=["x"], algorithm=algorithm, random_state=0
    )
    varies = algorithm == "duplication"
    assert (sample.index.value_counts() != 2).any() == varies
    assert (sample.cube.total("y").loc["y", "std_error"] > 0) == varies


def test_a_frame_that_flies_in_parts(algorithm):
    frame = pd.DataFrame({"x": np.arange(40_000.0)})
    sampler = ReplacementCubeSampler(4000, algorithm=algorithm).fit(frame)
    assert len(sampler._prepared.expected) <= 2 * 40_000 + 32 * 4000
    draw = sampler.draw(1, 0)[0]
    assert draw.sum() == 4000 and abs(draw @ frame["x"] / 4000 - frame["x"].mean()) < 10
    np.testing.assert_array_equal(draw, sampler.set_params(n_jobs=2).draw(1, 0)[0])


def test_bad_arguments(algorithm, frame):
    with pytest.raises(ValueError, match=f"Did you mean '{algorithm}'"):
        skcube.ReplacementCubeSampler(5, algorithm=algorithm[:-1]).fit(frame)
    with pytest.raises(ValueError, match="Lower n"):
        skcube.ReplacementCubeSampler(10**12, algorithm=algorithm).fit(frame)


def test_the_copies_of_a_cluster_are_units_of_their_own(algorithm, frame):
    arguments = {"cluster": "village", "balance": ["x"], "algorithm": algorithm}
    sample = frame.cube.sample(30, replace=True, random_state=0, **arguments)
    assert sample.groupby(["village", "cluster_copy"]).ngroups == 30
    assert sample.cube.total("y").loc["y", "df"] == 27


@pytest.mark.slow
def test_each_count_on_a_tiny_frame(algorithm):
    # In a random order, a step that favoured the entering row would favour every row alike.
    order = "random" if algorithm == "duplication" else "frame"
    expected = np.array([0.15, 2.4, 0.7, 0.35, 1.3, 0.9, 0.6, 0.25, 0.55, 0.8])
    sampler = ReplacementCubeSampler(inclusion_prob=expected, algorithm=algorithm, order=order)
    assert_mean(sampler.fit(np.arange(10.0)[:, None]).draw(60_000, 0), expected)
