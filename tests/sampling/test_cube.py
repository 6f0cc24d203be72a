"""The cube sampler's probabilities and balance, on real frames."""

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks.support.frames import NAMES, benchmark_frame, imbalance
from skcube import CubeSampler

from ..support.laws import assert_floor_or_ceiling, assert_probabilities


@pytest.mark.parametrize(
    ("sizes", "expected"),
    [([100, 1, 1], [1, 1 / 2, 1 / 2]), ([10, 20, 100], [1 / 3, 2 / 3, 1])],
)
def test_probabilities_are_capped(sizes, expected):
    np.testing.assert_allclose(skcube.inclusion_probabilities(sizes, 2), expected)
    draws = CubeSampler(2, proportional_to="s").fit(pd.DataFrame({"s": sizes})).draw(4000, 0)
    assert_probabilities(draws, expected)
    assert draws.max() == 1


def test_ticino_probabilities(data):
    # From inclusionprobabilities in R's sampling 2.9.
    prob = skcube.inclusion_probabilities(benchmark_frame("ticino")[0]["POPTOT"], 50)
    assert (prob == 1).sum() == 12
    np.testing.assert_allclose(
        [prob.min(), prob[prob < 1].max()], [0.00438495268867, 0.99339110001469]
    )


@pytest.mark.slow
@pytest.mark.parametrize("landing", ["auto", "lp", "drop"])
@pytest.mark.parametrize("order", ["auto", "random", "frame"])
@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_every_order_and_landing_keeps_the_probabilities(people, stratified, order, landing):
    frame = people.iloc[::100].assign(size=lambda f: f["disea"] + 1, band=lambda f: f["mdvis"] // 3)
    roles = {"proportional_to": "size", "strata": "band" if stratified else None}
    sampler = CubeSampler(40, order=order, landing=landing, **roles).fit(frame)
    draws, prob = sampler.draw(4000, 0), sampler.inclusion_prob_.to_numpy()
    assert_probabilities(draws, prob)
    assert (draws.sum(axis=1) == 40).all()
    if stratified:
        members = pd.get_dummies(frame["band"]).to_numpy(float)
        assert_floor_or_ceiling(draws @ members, prob @ members)


# The best median of BalancedSampling 2.1.1, sondage 0.9.1 and sampling 2.9; half of it for three.
@pytest.mark.parametrize(
    ("name", "limit"), list(zip(NAMES, [0.103, 0.011, 0.0155, 0.0038], strict=True))
)
def test_better_balanced_than_the_r_packages(data, name, limit):
    frame, arguments, _ = benchmark_frame(name)
    sampler = CubeSampler(**arguments).fit(frame)
    errors = imbalance(sampler.draw(500, 0), sampler.inclusion_prob_, frame[arguments["balance"]])
    assert np.median(errors) < limit


@pytest.mark.slow
def test_order_and_landing_each_improve_the_balance(people):
    frame = people.iloc[::10][["lncoins", "lpi", "fmde", "disea", "mdvis"]]

    def mean_imbalance(**arguments):
        sampler = CubeSampler(200, **arguments).fit(frame)
        return imbalance(sampler.draw(600, 0), sampler.inclusion_prob_, frame).mean()

    assert mean_imbalance() < mean_imbalance(landing="drop") < mean_imbalance(order="random") < 0.03


@pytest.mark.slow
def test_balance_costs_little_robustness(data):
    frame = data("pbc").dropna().head(40)[["age", "bili", "albumin", "protime", "platelet"]]
    auto, random = (
        np.linalg.eigvalsh(np.cov(CubeSampler(20, order=order).fit(frame).draw(40_000, 0).T))[-1]
        for order in ("auto", "random")
    )
    assert auto <= 1.15 * random


def test_drop_gives_up_the_last_column_first():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(300, 8)))
    draws = CubeSampler(100, landing="drop", order="random").fit(frame).draw(1000, 0)
    variances = (draws @ frame.to_numpy()).var(axis=0)
    assert variances[-1] > 2 * variances[0]


@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_many_levels_and_many_strata():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"level": pd.Categorical(rng.integers(0, 200, 20_000))})
    frame["stratum"] = rng.integers(0, 2000, 20_000)
    sample = frame.cube.sample(2000, balance=["level"], random_state=0)
    assert (sample["level"].value_counts() - frame["level"].value_counts() / 10).abs().max() < 2
    sample = frame.cube.sample(2000, strata="stratum", balance=[], random_state=0)
    shares = frame["stratum"].value_counts() / 10
    assert len(sample) == 2000
    assert_floor_or_ceiling(
        sample["stratum"].value_counts().reindex(shares.index, fill_value=0), shares
    )


@pytest.mark.slow
@pytest.mark.parametrize("strata", [None, "stratum"])
def test_a_frame_in_parts(strata):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(40_000, 3)))
    frame["stratum"] = np.minimum(np.arange(40_000) // 20, 500)
    prob = np.linspace(0.05, 0.4, 40_000)
    one, two = (
        CubeSampler(inclusion_prob=prob, balance=[0, 1, 2], strata=strata, n_jobs=n_jobs).fit(frame)
        for n_jobs in (1, 2)
    )
    assert one.sample(0).index.equals(two.sample(0).index)
    draws = two.draw(200, 0)
    np.testing.assert_array_equal(np.flatnonzero(draws[0]), one.sample(0).index)
    assert_probabilities(draws, prob)
    assert imbalance(draws, prob, frame[[0, 1, 2]]).mean() < 1e-3


def test_large_strata_are_balanced_within(people):
    sample = people.cube.sample(2000, strata="idp", balance=["disea"], random_state=0)
    gaps = sample.groupby("idp")["disea"].mean() - people.groupby("idp")["disea"].mean()
    assert gaps.abs().max() < 0.03  # simple random sampling errs by about 0.3


def test_cluster_totals_are_balanced(people):
    frame = people.assign(family=np.random.default_rng(0).integers(0, 3000, len(people)))
    sample = frame.cube.sample(300, cluster="family", balance=["mdvis"], random_state=0)
    assert sample["family"].nunique() == 300
    assert sample.cube.balance()["relative_error"].abs().max() < 0.004


@pytest.mark.slow
def test_progress_goes_to_stderr_only_when_asked(frame, capsys):
    sampler = CubeSampler(10).fit(frame)
    sampler.draw(3000)
    assert capsys.readouterr() == ("", "")
    sampler.draw(3000, progress=True)
    assert "3000/3000" in capsys.readouterr().err


@pytest.mark.parametrize(
    "size",
    [
        {"frac": 1},
        {"frac": 1.5},
        {"n": 59},
        {"frac": 1, "strata": "region"},
        {"n": 20, "cluster": "village"},
        {"frac": 1, "proportional_to": "size"},
    ],
    ids=str,
)
def test_the_call_for_a_bootstrap_in_pandas_names_the_way_to_one(frame, size):
    with pytest.warns(UserWarning, match="not the bootstrap.*method='multinomial'"):
        warned = frame.cube.sample(replace=True, balance=[], random_state=0, **size)
    kept = frame.cube.sample(
        replace=True, balance=[], random_state=0, algorithm="exhaustion", **size
    )
    assert warned.equals(kept)


def test_the_way_to_a_bootstrap_gives_one():
    rows = pd.DataFrame({"x": np.arange(5000.0)})
    resample = rows.cube.sample(frac=1, method="multinomial", random_state=0)
    assert len(resample) == 5000
    assert resample.index.nunique() / 5000 == pytest.approx(1 - np.exp(-1), abs=0.02)
