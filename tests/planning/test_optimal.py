"""Optimal probabilities, against Neyman's allocation and against the samples drawn with them."""

import numpy as np
import pandas as pd
import pytest

import skcube as sk
from benchmarks.planning import domain_cvs
from benchmarks.support import frames

pytestmark = pytest.mark.filterwarnings("ignore:The variance of .* is dominated")


def firms(n_rows=4000):
    rng = np.random.default_rng(0)
    region = rng.choice(12, n_rows, p=np.arange(1, 13) / 78)
    staff = rng.lognormal(size=n_rows)
    frame = pd.DataFrame({"region": region, "trade": rng.integers(5, size=n_rows), "staff": staff})
    return frame.assign(**{y: staff * rng.gamma(9, 1 / 9, n_rows) for y in ("before", "after")})


def test_one_domain_gets_the_size_of_a_simple_random_sample_and_costs_their_root():
    frame = pd.DataFrame({"y": np.resize([8.0, 9, 11, 12], 4000), "far": np.repeat([1, 4], 2000)})
    prob = sk.optimal_probabilities(frame, "y", 0.01)
    assert np.ptp(prob) < 1e-9
    assert prob.sum() == pytest.approx(
        sk.sample_size(sk.SimpleRandomSampler(), frame, "y", cv=0.01), abs=1
    )
    prob = sk.optimal_probabilities(frame, "y", 0.01, cost="far")
    assert prob.iloc[0] / prob.iloc[-1] == pytest.approx(2)
    assert sk.optimal_probabilities(frame, "y", 0.01, cost="far", min_prob=0.06).min() >= 0.06


@pytest.mark.slow
@pytest.mark.parametrize("by", [[], ["trade"], ["region", "trade"]])
def test_a_later_outcome_meets_the_targets(by):
    frame = firms()
    before = frame.copy()
    prob = sk.optimal_probabilities(frame, "before", 0.04, by=by, balance=["staff"])
    assert frame.equals(before) and prob.index.equals(frame.index) and prob.min() > 0
    sampler = sk.CubeSampler(inclusion_prob=prob, margins=by, balance=["staff"])
    assert 0.7 < domain_cvs(sampler, frame, "before", by, 1000).max() / 0.04 < 1.1
    # Its noise is new, so in a small domain it may vary more than the proxy does.
    assert domain_cvs(sampler, frame, "after", by, 600).median() / 0.04 < 1.1
    for name in by:
        counts = prob.groupby(frame[name]).sum()
        np.testing.assert_allclose(counts, counts.round(), atol=1e-3)
    assert prob.sum() < 0.6 * sk.optimal_probabilities(frame, "before", 0.04, by=by).sum()


def test_the_schools_meet_their_targets_by_county_and_by_type():
    try:
        schools = frames.read("schools")
    except frames.MissingData as reason:
        pytest.skip(str(reason))
    by = ["cname", "stype"]
    prob = sk.optimal_probabilities(schools, "api99", 0.05, by=by)
    sampler = sk.CubeSampler(inclusion_prob=prob, margins=by, balance=[])
    assert 0.85 < domain_cvs(sampler, schools, "api00", by, 600).max() / 0.05 < 1.15
    assert prob.sum() < 600


@pytest.mark.slow
def test_a_giant_is_certain_and_a_row_that_fits_keeps_its_chance():
    frame = firms().assign(after=lambda own: 2 * own["staff"] + own["trade"] - 2)
    frame.loc[7, "after"] = 5000
    prob = sk.optimal_probabilities(frame, "after", 0.01, balance=["staff"])
    assert prob[7] == 1
    fits = frame["trade"] == 2
    assert prob[fits].mean() == pytest.approx(prob[~fits].mean(), rel=0.1)


def test_several_outcomes_each_have_their_target():
    frame = firms().assign(owned=lambda own: own.index % 5 == 0)
    sizes = [
        sk.optimal_probabilities(frame, y, cv).sum()
        for y, cv in (
            ("before", 0.05),
            ("owned", 0.1),
            (["before", "owned"], {"before": 0.05, "owned": 0.1}),
        )
    ]
    assert max(sizes[:2]) <= sizes[2] < sum(sizes[:2])


def test_what_would_spoil_a_plan_is_said():
    frame = firms(400)
    prob = sk.optimal_probabilities(frame, "before", 0.2, by="region")
    with pytest.warns(UserWarning, match="planned for a sample that keeps 'region'"):
        sk.CubeSampler(inclusion_prob=prob, balance=[]).fit(frame)
    with pytest.warns(UserWarning, match="also y"):
        assert sk.optimal_probabilities(frame, "before", 0.2, by="region", balance="before").equals(
            prob
        )
    with pytest.warns(UserWarning, match="adds up to 0 in 3"):
        sk.optimal_probabilities(frame, frame["before"] * (frame["region"] != 3), 0.2, by="region")
    with pytest.raises(ValueError, match="positive"):
        sk.optimal_probabilities(frame, "before", 0)
    with pytest.raises(ValueError, match="cost is 0"):
        sk.optimal_probabilities(frame, "before", 0.1, cost="trade")


@pytest.mark.slow
def test_a_plan_allows_for_the_balance_that_a_small_sample_cant_get():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(650, 130, 3000), "kind": rng.integers(3, size=3000)})
    frame["y"] = frame["x"] + 20 * rng.standard_t(4, 3000)
    prob = sk.optimal_probabilities(frame, "y", 0.01, by="kind", balance=["x"])
    sampler = sk.CubeSampler(inclusion_prob=prob, margins="kind", balance=["x"])
    assert 0.75 < domain_cvs(sampler, frame, "y", ["kind"]).max() / 0.01 < 1.12
