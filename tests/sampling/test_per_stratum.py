"""One size for every stratum."""

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import (
    CubeSampler,
    Design,
    DomainSizeSampler,
    MixtureSampler,
    SampfordSampler,
    SimpleRandomSampler,
    TwoStageSampler,
)

SIZES = {"a": 2, "b": 3, "c": 9, "d": 16}
ONE_STAGE = [
    getattr(skcube, name)
    for name in skcube.sampling.__all__
    if name not in ("DomainSizeSampler", "MixtureSampler", "TwoStageSampler")
]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    region = np.repeat(list(SIZES), list(SIZES.values()))
    return pd.DataFrame({"region": region, "x": rng.random(30), "y": rng.random(30)})


def counts(sample, *by):
    return sample.groupby(list(by or ["region"])).size().to_dict()


@pytest.mark.parametrize("cls", ONE_STAGE)
def test_it_is_the_design_of_a_size_for_each_stratum(frame, cls):
    roles = {"strata": "region"} | ({"spread": ["x", "y"]} if hasattr(cls(), "spread") else {})
    roles |= {"proba": "x"} if hasattr(cls(), "proba") else {}
    sampler = cls(per_stratum=3, **roles).fit(frame)
    sizes = {name: 3 if sampler.design_.replace else min(3, size) for name, size in SIZES.items()}
    same = cls(sizes, **roles).fit(frame)
    pd.testing.assert_series_equal(sampler.inclusion_prob_, same.inclusion_prob_)


def test_the_record_draws_the_sample_again(frame):
    sample = frame.cube.sample(per_stratum=3, strata="region", balance=["x"])
    assert counts(sample) == {"a": 2, "b": 3, "c": 3, "d": 3}
    design = Design.from_json(sample.cube.design.to_json())
    again = CubeSampler(**design.arguments, random_state=design.seed).fit(frame).sample()
    pd.testing.assert_frame_equal(again, sample)


@pytest.mark.parametrize("dtype", [bool, "boolean", object])
@pytest.mark.parametrize("method", ["cube", "sampford", "multinomial"])
def test_one_adult_from_each_household_that_has_any(dtype, method):
    is_adult = pd.Series([True, True, False, False, False, True], dtype=dtype)
    people = pd.DataFrame({"hh": [1, 1, 1, 2, 2, 3], "is_adult": is_adult})
    adults = people.cube.sample(
        method=method, per_stratum=1, strata="hh", proportional_to="is_adult"
    )
    assert adults["is_adult"].all()
    assert adults.set_index("hh")["sample_weight"].to_dict() == {1: 2, 3: 1}


def test_a_numeric_size_of_zero_still_warns(frame):
    frame["size"] = np.where(frame["region"] == "b", 0, 1)
    with pytest.warns(UserWarning, match="can't be drawn"):
        sample = frame.cube.sample(per_stratum=2, strata="region", proportional_to="size")
    assert counts(sample) == {"a": 2, "c": 2, "d": 2}


def test_it_counts_clusters(frame):
    frame["hh"] = frame["region"] + (frame.groupby("region").cumcount() // 2).astype(str)
    sample = frame.cube.sample(method="srs", per_stratum=2, strata="region", cluster="hh")
    assert sample.groupby("region")["hh"].nunique().to_list() == [1, 2, 2, 2]


def test_chunks(frame):
    chunks = (frame.iloc[start : start + 7] for start in range(0, 30, 7))
    sample = SimpleRandomSampler(per_stratum=3, strata="region").fit(chunks).sample()
    assert counts(sample) == {"a": 2, "b": 3, "c": 3, "d": 3}
    assert sample.groupby("region")["sample_weight"].sum().to_dict() == pytest.approx(SIZES)


def test_mixtures_and_planned_domains(frame):
    own = {"per_stratum": 3, "strata": "region"}
    for sampler in (
        MixtureSampler(SimpleRandomSampler(), CubeSampler(), **own),
        MixtureSampler(SimpleRandomSampler(), CubeSampler(**own)),
        MixtureSampler(SimpleRandomSampler(**own), CubeSampler(strata="region")),
        DomainSizeSampler({}, **own),
    ):
        assert counts(sampler.fit(frame).sample()) == {"a": 2, "b": 3, "c": 3, "d": 3}


def test_both_stages():
    pupils = pd.DataFrame({"school": np.repeat(range(8), 6), "sex": [*"fmmmmm"] * 8})
    pupils["region"] = pupils["school"] // 4
    first = SampfordSampler(per_stratum=2, strata="region", cluster="school")
    second = SimpleRandomSampler(per_stratum=2, strata="sex")
    sample = TwoStageSampler(first, second).fit(pupils).sample()
    assert list(counts(sample, "school", "sex").values()) == [1, 2] * 4
    assert sample.groupby("sex")["sample_weight"].sum().to_list() == pytest.approx([8, 40])
    plain = TwoStageSampler(first, SimpleRandomSampler(per_stratum=2)).fit(pupils).sample()
    assert list(counts(plain, "school").values()) == [2] * 4
    equal = TwoStageSampler(first, SimpleRandomSampler(3), self_weighted=True).fit(pupils).sample()
    assert counts(equal) == {0: 6, 1: 6}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"per_stratum": 2}, "needs strata="),
        ({"per_stratum": 2, "n": 4, "strata": "region"}, "exactly one of"),
        ({"per_stratum": 1.5, "strata": "region"}, "per_stratum"),
        ({"per_stratum": -1, "strata": "region"}, "per_stratum"),
        ({"per_stratum": SIZES, "strata": "region"}, "use n"),
    ],
)
def test_bad_sizes(frame, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        frame.cube.sample(**arguments)


def test_a_pickle_without_the_argument(frame):
    sampler = SimpleRandomSampler(4)
    del sampler.per_stratum
    assert len(sampler.fit(frame).sample()) == 4
