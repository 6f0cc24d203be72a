"""Large frames fly in bundles, which must keep all that the plain flight keeps."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcube
from benchmarks.support.frames import imbalance
from skcube import CubeSampler
from skcube._kernels.cube import bundles
from skcube.sampling._thinning import Thinning

from ..support.laws import assert_floor_or_ceiling, assert_mean, assert_probabilities

N = 12_000
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "x": RNG.normal(size=N),
        "skewed": RNG.lognormal(0, 1.5, N),
        "rare": RNG.random(N) < 0.002,
        "size": RNG.lognormal(0, 0.7, N),
        # One stratum is too small for bundles.
        "h": RNG.choice(3, N, p=[0.6, 0.37, 0.03]),
        "m": RNG.integers(0, 2, N),
    }
)
BALANCE = ["x", "skewed", "rare"]
DESIGNS = {
    "equal": {"n": 1500},
    "most of the frame": {"n": 11_000},
    "by size, some certain": {"n": 3000, "proportional_to": "size"},
    "a size that is no integer, some never drawn": {"inclusion_prob": RNG.random(N).round(1) / 1.3},
    "strata": {"n": 2000, "proportional_to": "size", "strata": "h"},
    "margins": {"n": 2001, "strata": "h", "margins": "m"},
}
pytestmark = pytest.mark.filterwarnings("ignore:The variance of")


def fitted(**arguments):
    sampler = CubeSampler(**{"balance": BALANCE, **arguments}).fit(FRAME)
    assert isinstance(sampler._prepared, Thinning)
    return sampler


@pytest.fixture
def unbundled(monkeypatch):
    def draw(n_draws, **arguments):
        with monkeypatch.context() as patch:
            patch.setattr(bundles, "_FEWEST", np.inf)
            return CubeSampler(**arguments).fit(FRAME).draw(n_draws, 1)

    return draw


@pytest.fixture(autouse=True)
def bundles_on_a_smaller_frame(monkeypatch):
    """That also gives unequal probabilities their second round."""
    monkeypatch.setattr(bundles, "_FEWEST", 1500)


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_the_probabilities_and_the_sizes_are_kept(name):
    sampler = fitted(**DESIGNS[name])
    prob, draws = sampler.inclusion_prob_.to_numpy(), sampler.draw(400, 0)
    assert_probabilities(draws, prob)
    for column in BALANCE:
        largest = FRAME[column].nlargest(24).index
        assert_mean(draws[:, largest].sum(axis=1), prob[largest].sum())
    assert_floor_or_ceiling(draws.sum(axis=1), prob.sum())
    for column in {"strata", "margins"} & DESIGNS[name].keys():
        for rows in FRAME.groupby(DESIGNS[name][column]).indices.values():
            assert_floor_or_ceiling(draws[:, rows].sum(axis=1), prob[rows].sum())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["equal", "by size, some certain", "strata"])
def test_the_variance_and_the_balance_are_as_without_bundles(name, unbundled):
    arguments = {"balance": ["x", "skewed"], **DESIGNS[name]}
    sampler = fitted(**arguments)
    prob = sampler.inclusion_prob_.to_numpy()
    noise = prob * (1 - prob)
    outcomes = np.random.default_rng(1).normal(size=(N, 21))
    outcomes[:, 20] = np.arange(N)
    outcomes -= noise @ outcomes / noise.sum()
    ours, plain = sampler.draw(300, 0), unbundled(300, **arguments)
    ratio = np.square((ours - prob) @ outcomes).mean(axis=0) / (noise @ np.square(outcomes))
    assert ratio[:20].mean() == pytest.approx(1, abs=0.08)
    assert ratio[20] == pytest.approx(1, abs=0.3)  # The frame's order plays no part.
    left = [imbalance(own, prob, FRAME[["x", "skewed"]]) for own in (ours, plain)]
    assert left[0].mean() < left[1].mean() + 3 * np.hypot(*map(stats.sem, left))
    assert np.quantile(left[0], 0.25) < 2 * np.quantile(left[1], 0.25)


def test_a_seed_draws_the_same_on_threads_in_a_batch_and_after_a_pickle():
    sampler = fitted(**DESIGNS["strata"])
    expected = sampler.draw(3, 5)
    np.testing.assert_array_equal(fitted(**DESIGNS["strata"], n_jobs=2).draw(3, 5), expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(sampler)).draw(3, 5), expected)
    np.testing.assert_array_equal(sampler.sample(5).index, np.flatnonzero(expected[0]))


@pytest.mark.parametrize("balance", [[], ["level"], ["x", "level", "x"], ["nearly", "x"]])
def test_terms_that_are_none_many_or_collinear(balance):
    level = pd.Categorical(np.arange(N) % 70)
    frame = FRAME.assign(level=level, nearly=FRAME["x"] + 3e-5 * FRAME["size"])
    sampler = CubeSampler(4200, balance=balance).fit(frame)
    assert isinstance(sampler._prepared, Thinning)
    for seed in range(5):
        sample = sampler.sample(seed)
        assert len(sample) == 4200
        if "level" in balance:
            assert (sample["level"].value_counts() - 60).abs().max() <= 2


def test_a_mixture_draws_its_second_design_at_other_probabilities():
    for second in (CubeSampler(balance=["x"]), skcube.PoissonSampler()):
        first = (
            skcube.PoissonSampler()
            if isinstance(second, CubeSampler)
            else CubeSampler(balance=["x"])
        )
        mixture = skcube.MixtureSampler(first, second, n=1200).fit(FRAME)
        assert_probabilities(mixture.draw(60, 0), np.full(N, 0.1))


def test_a_giant_is_still_warned_of():
    frame = FRAME.assign(x=FRAME["x"].mask(FRAME.index == 7, 1e4))
    with pytest.warns(UserWarning, match="dominated by row 7"):
        CubeSampler(1500, balance=["x"]).fit(frame)


def test_one_column_is_balanced_as_closely_as_without_bundles(unbundled):
    arguments = {"n": 3000, "balance": ["x"]}
    draws = fitted(**arguments).draw(100, 0), unbundled(100, **arguments)
    ours, plain = (np.abs((own - 0.25) @ FRAME["x"]) for own in draws)
    assert np.quantile(ours, 0.9) < 3 * np.quantile(plain, 0.9)
