"""Counts that are kept in two classifications at once."""

import io

import numpy as np
import pandas as pd
import pytest

import skcube as sk

from ..support.laws import assert_floor_or_ceiling, assert_honest_totals, assert_probabilities

pytestmark = pytest.mark.filterwarnings("ignore:The variance of .* is dominated")


def firms(n_rows, n_regions, n_trades):
    rng = np.random.default_rng(0)
    levels = {"region": n_regions, "trade": n_trades, "form": 4}
    frame = pd.DataFrame({name: rng.integers(own, size=n_rows) for name, own in levels.items()})
    return frame.assign(x=rng.normal(size=n_rows), size=rng.lognormal(size=n_rows))


def gaps(draws, sampler, values):
    return (draws - sampler.inclusion_prob_.to_numpy()) @ pd.get_dummies(values).to_numpy(float)


@pytest.mark.slow
@pytest.mark.parametrize("size", [None, "size"])
@pytest.mark.parametrize(
    ("shape", "n", "arguments"),
    [
        ((14, 3, 3), 5, {}),
        ((900, 30, 40), 200, {}),
        ((900, 30, 40), 200, {"landing": "drop", "order": "frame"}),
        ((300, 100, 100), 100, {"balance": []}),
        ((6000, 60, 60), 900, {}),
    ],
)
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_both_counts_and_every_probability_are_kept(shape, n, arguments, size):
    frame = firms(*shape)
    roles = {"strata": "region", "margins": "trade", "balance": ["x"], "proportional_to": size}
    sampler = sk.CubeSampler(n, **roles | arguments).fit(frame)
    draws = sampler.draw(min(1_500_000 // len(frame), 20_000), 0)
    assert (draws.sum(axis=1) == n).all()
    assert_probabilities(draws, sampler.inclusion_prob_)
    for name in ("region", "trade"):
        assert_floor_or_ceiling(gaps(draws, sampler, frame[name]), 0)
    if size is None and n >= 200:
        errors = gaps(draws, sampler, frame.index) @ frame["x"]
        assert errors.var() < 0.05 * n * (1 - n / len(frame))


@pytest.mark.slow
def test_a_large_table_is_flown_in_tiles():
    frame = firms(30_000, 150, 150)
    roles = {"margins": ["region", "trade"], "balance": ["x"], "proportional_to": "size"}
    sampler = sk.CubeSampler(4000, **roles).fit(frame)
    assert sampler._prepared.tile_route is not None
    draws = sampler.draw(150, 0)
    assert_probabilities(draws, sampler.inclusion_prob_)
    for name in roles["margins"]:
        assert_floor_or_ceiling(gaps(draws, sampler, frame[name]), 0)
    assert (sampler.set_params(n_jobs=2).draw(2, 0) == draws[:2]).all()


@pytest.mark.slow
def test_a_third_classification_is_given_up_last():
    frame = firms(2000, 6, 8)
    prob = 0.1037 * frame["size"].clip(0.3, 3)
    sampler = sk.CubeSampler(inclusion_prob=prob, margins=["region", "trade", "form"]).fit(frame)
    draws = sampler.draw(1000, 0)
    assert_probabilities(draws, prob)
    assert_floor_or_ceiling(draws.sum(axis=1), prob.sum())
    assert_floor_or_ceiling(gaps(draws, sampler, frame["trade"]), 0)
    # Left to chance, a count of about 60 would vary by 7.
    assert gaps(draws, sampler, frame["form"]).std() < 0.8


def test_margins_count_clusters():
    towns = firms(200, 5, 7)
    people = towns.loc[towns.index.repeat(1 + towns["form"])].reset_index(names="town")
    sampler = sk.CubeSampler(40, cluster="town", strata="region", margins="trade").fit(people)
    draws = sampler.draw(200, 0)[:, ~people["town"].duplicated()]
    assert_floor_or_ceiling(draws @ pd.get_dummies(towns["trade"]), np.bincount(towns["trade"]) / 5)
    with pytest.raises(ValueError, match="DomainSizeSampler"):
        sampler.set_params(margins=people.index % 2).fit(people)


@pytest.mark.slow
def test_the_standard_errors_know_of_the_margins_also_from_a_file():
    frame, rng = firms(3000, 4, 12), np.random.default_rng(1)
    y = [f"y{k}" for k in range(12)]
    frame[y] = rng.normal(size=(3000, 12)) + 2 * rng.normal(size=(12, 12))[frame["trade"]]
    sampler = sk.CubeSampler(200, strata="region", margins="trade", balance=["x"]).fit(frame)
    assert_honest_totals(sampler, y, 120, rel=0.2)
    sample = sampler.sample(0)
    design = sk.Design.from_json(sample.cube.design.to_json())
    again = pd.read_csv(io.StringIO(sample.to_csv())).cube.total(y, design=design)
    pd.testing.assert_frame_equal(again, sample.cube.total(y))
    sample["trade"] = sample["trade"].replace(3, 99)
    with pytest.warns(UserWarning, match="No row has 3 in 'trade'"):
        sample.cube.total(y)
