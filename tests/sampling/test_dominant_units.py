"""A design warns at fit of the units without which no interval can cover."""

import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

import skcube
from benchmarks.support.cases import giant
from benchmarks.support.frames import NAMES, benchmark_frame
from skcube import CubeSampler, DomainSizeSampler, SimpleRandomSampler
from skcube.model_selection import SubsampledEstimator


@pytest.fixture
def firms():
    return giant().frame.rename(index="firm {}".format)


@pytest.fixture
def pupils():
    return pd.DataFrame({"school": ["big"] * 300 + [f"s{k // 8}" for k in range(400)], "one": 1})


@pytest.mark.parametrize(
    "sampler",
    [
        CubeSampler(40),
        CubeSampler(40, strata=np.arange(150) % 3),
        skcube.ReplacementCubeSampler(40),
        skcube.MixtureSampler(CubeSampler(40), CubeSampler(40)),
    ],
)
@pytest.mark.parametrize("factor", [1, -1e-200, 1e200])
def test_a_giant_is_named_once_with_its_column(firms, sampler, factor):
    with pytest.warns(
        UserWarning, match="column 'size' is dominated by row 'firm 40', and 7[37]%"
    ) as told:
        sampler.fit(firms * factor)
    assert len(told) == 1 and told[0].filename == __file__


def test_the_remedies_silence_it(firms, pupils):
    assert CubeSampler(40, proportional_to="size").fit(firms).inclusion_prob_["firm 40"] == 1
    CubeSampler({True: 1, False: 39}, strata=firms["size"] > 50).fit(firms)
    CubeSampler(15, cluster="school", proportional_to="one").fit(pupils)


@pytest.mark.parametrize(
    "design",
    [
        SimpleRandomSampler(15, cluster="school"),
        skcube.TwoStageSampler(SimpleRandomSampler(15, cluster="school"), SimpleRandomSampler(4)),
        skcube.CompleteAssigner(cluster="school"),
        skcube.RerandomizedAssigner(
            base=skcube.CompleteAssigner(cluster="school"), best_of=1, balance=[]
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is dominant in")
def test_a_giant_cluster_is_named(pupils, design):
    with pytest.warns(UserWarning, match="dominated by cluster 'big'") as told:
        design.fit(pupils)
    assert sum("dominated" in str(each.message) for each in told) == 1


def test_rows_that_are_almost_never_drawn_are_named():
    prob = np.where(np.arange(1000) < 300, 0.001, 0.1)
    with pytest.warns(UserWarning, match="weights is dominated by rows 0, 1.*least probabilities"):
        skcube.SampfordSampler(inclusion_prob=prob).fit(np.zeros((1000, 1)))


@pytest.mark.parametrize(("sizes", "n"), [((900, 220, 180), None), ((500, 150, 150), 60)])
def test_domain_sizes_that_spoil_the_weights(data, sizes, n):
    sampler = DomainSizeSampler(
        {"stype": dict(zip("EMH", sizes, strict=True))}, n=n, cluster="dnum"
    )
    with pytest.warns(UserWarning, match="weights is dominated by clusters.*min_prob"):
        sampler.fit(data("schools"))


def test_ordinary_frames_are_quiet(people, firms):
    rng = np.random.default_rng(0)
    for n in (10, 50, 500):
        CubeSampler(n).fit(people)
    for _ in range(20):
        frame = pd.DataFrame({"x": rng.lognormal(size=2000), "g": rng.integers(99, size=2000)})
        CubeSampler(100).fit(frame.assign(rare=np.arange(2000) == 3))
        CubeSampler(100, proportional_to="x").fit(frame)
        CubeSampler(20, cluster="g").fit(frame)
        skcube.CubeAssigner(cluster="g").fit(frame)
    model = SubsampledEstimator(Ridge(), sampler=CubeSampler(40)).fit(firms, np.arange(150))
    assert len(model.sample_indices_) == 40


@pytest.mark.parametrize("name", NAMES)
def test_the_benchmark_frames_are_quiet(data, name):
    frame, arguments, _ = benchmark_frame(name)
    assert len(CubeSampler(**arguments).fit(frame).sample()) == arguments["n"]


def named(job):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        job()
    return [str(own.message) for own in caught]


@pytest.mark.parametrize("odd", [1, 10, 19, 21, 30, 2000])
def test_one_odd_cluster_among_equal_ones_is_named_only_where_it_matters(odd):
    frame = pd.DataFrame({"school": np.repeat(np.arange(100), [odd] + [20] * 99)})
    frame["x"] = np.random.default_rng(0).normal(50, 10, len(frame))
    simple = named(lambda: SimpleRandomSampler(15, cluster="school").fit(frame))
    trial = named(lambda: skcube.CompleteAssigner(cluster="school").fit(frame))
    assert len(simple) == len(trial) == (odd == 2000)
    # Balance leaves so little other error that a total misses by that cluster's lack of rows.
    balanced = named(lambda: CubeSampler(15, cluster="school", balance=["x"]).fit(frame))
    assert len(balanced) == (odd not in (19, 21))
    assert all(
        "cluster 0" in text and ("Merge such small" in text) == (odd < 20) for text in balanced
    )
