"""A file with replicate weights gives the errors of the design that it came from."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skcube
from skcube import Calibrator, CubeSampler, Design, SimpleRandomSampler, TwoStageSampler

OUTCOMES = ["y", "event", "noise"]
SAMPLERS = {
    "stratified": SimpleRandomSampler(300, strata="district"),
    "most of the frame": SimpleRandomSampler(300, cluster="street"),
    "by size": skcube.SampfordSampler(300, proportional_to="x"),
    "Poisson": skcube.PoissonSampler(300),
    "cube": CubeSampler(301, balance=["x", "east", "kind"], strata="district"),
    "spread": skcube.LocalPivotalSampler(300, spread=["east", "north"]),
    "with replacement": skcube.ReplacementCubeSampler(300, balance=["x"]),
    "mixture": skcube.MixtureSampler(SimpleRandomSampler(), CubeSampler(balance=["x"]), n=300),
    "two stages": TwoStageSampler(
        SimpleRandomSampler(200, cluster="street"), SimpleRandomSampler(3)
    ),
    "balanced stages": TwoStageSampler(
        CubeSampler(100, cluster="street", balance=["x", "kind"]), SimpleRandomSampler(4)
    ),
}


def bare(public):
    """The file as an outsider has it: the answers, the weights, and the replicates' factors."""
    design = public.cube.design
    names = list(design.replicate_weights)
    assert (public[names] >= 0).all(axis=None)
    given = Design(
        weight=design.weight, replicate_weights=names, replicate_scale=design.replicate_scale
    )
    return pd.DataFrame(
        public[[*OUTCOMES, "old", design.weight, *names]].to_dict("list")
    ).cube.with_design(given)


@pytest.mark.parametrize("name", [own for own in SAMPLERS if own != "balanced stages"])
def test_the_jackknife_gives_a_total_exactly(city, name):
    sample = clone(SAMPLERS[name]).fit(city).sample(0)
    found = bare(sample.cube.with_replicates("jackknife")).cube.total(OUTCOMES, by="old")
    np.testing.assert_allclose(
        found["std_error"], sample.cube.total(OUTCOMES, by="old")["std_error"], 1e-7
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.filterwarnings("ignore:Only one unit was drawn at random within")
def test_after_nonresponse_and_raking(city, name, method):
    sample, rng = clone(SAMPLERS[name]).fit(city).sample(1), np.random.default_rng(0)
    answers = rng.random(len(sample)) < np.where(sample["old"], 0.9, 0.6)
    if sample.cube.design.cluster:
        answers &= (rng.random(400) < 0.8)[sample["street"]]
    totals = [city["old"].value_counts(), city["kind"].value_counts()]
    raked = Calibrator(totals, method="raking").fit_transform(sample[answers])
    public, expected = raked.cube.with_replicates(method), raked.cube.mean(OUTCOMES)
    found = bare(public).cube.mean(OUTCOMES)
    np.testing.assert_allclose(found["estimate"], expected["estimate"])
    np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.1)
    assert public.cube.total("kind")["std_error"].max() < 1e-6
    assert public.cube.mean("y")["df"].item() == min(expected["df"].max(), 499)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_a_large_sample_or_a_census_with_nonresponse(city, method):
    for sampler in (CubeSampler(2000, balance=["x"], strata="district"), SimpleRandomSampler(6000)):
        sample = sampler.fit(city).sample(0)
        answers = np.random.default_rng(0).random(len(sample)) < np.where(
            sample["district"] == "west", 0.4, 0.8
        )
        raked = Calibrator(city["kind"].value_counts(), method="raking").fit_transform(
            sample[answers]
        )
        public = raked.cube.with_replicates(method)
        assert len(public.cube.design.replicate_weights) == 500
        # The factor grows only as far as it must, for no weight to be negative.
        scale, least = public.cube.design.replicate_scale, public.filter(like="replicate_").min()
        assert method == "jackknife" or scale == 1 / 500 or (scale < 1 / 400 and least.min() < 1e-9)
        np.testing.assert_allclose(
            *(own.cube.total(OUTCOMES)["std_error"] for own in (bare(public), raked)), rtol=0.1
        )


def test_replicates_keep_a_trim_and_the_scope(city):
    sample = city.cube.sample(400, method="sampford", proportional_to="x", random_state=0)
    calibrator = Calibrator(city["kind"].value_counts(), method="raking", trim=25, eligible="old")
    raked = calibrator.fit_transform(sample)
    public = raked.cube.with_replicates()
    assert (public.filter(like="replicate_")[~sample["old"]] == 0).all(axis=None)
    np.testing.assert_allclose(
        *(own.cube.total(OUTCOMES)["std_error"] for own in (public, raked)), 0.05
    )


def test_a_quantile_by_the_jackknife_follows_from_its_share(city):
    sample = city.cube.sample(300, method="srs", random_state=0)
    found = sample.cube.with_replicates().cube.quantile("y")
    pd.testing.assert_frame_equal(found, sample.cube.quantile("y"))


def test_the_same_seed_and_bad_input(city):
    sample = city.cube.sample(50, random_state=0, balance=["x"])
    before, public = sample.copy(), sample.cube.with_replicates("bootstrap", 20)
    assert sample.equals(before) and sample.attrs == before.attrs
    assert public.equals(sample.cube.with_replicates("bootstrap", 20))
    assert not public.equals(sample.cube.with_replicates("bootstrap", 20, random_state=1))
    for job, message in (
        (lambda: sample.cube.with_replicates("brr"), "'jackknife', 'bootstrap'"),
        (lambda: public.cube.with_replicates(), "already has replicate weights"),
        (lambda: sample.assign(replicate_2=0).cube.with_replicates(), "'replicate_2'"),
        (lambda: city.cube.sample(frac=1, method="srs").cube.with_replicates(), "at random"),
    ):
        with pytest.raises(ValueError, match=message):
            job()
