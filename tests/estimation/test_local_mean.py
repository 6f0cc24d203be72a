"""The variance of a spread sample."""

import dataclasses
import io

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import skcube
from benchmarks.coverage import smooth_field
from skcube import Design, DevilleTilleVariance, LocalMeanVariance

from ..support.laws import assert_coverage

XY = ["east", "north"]
BY_HAND = pytest.mark.filterwarnings("ignore:The design record does not say where")


@BY_HAND
def test_the_formula(frame):
    """Grafström and Schelin (2014), with the finite population correction, in each stratum."""
    design = Design(inclusion_prob="p", strata="region", spread=XY)
    expected = 0
    for _, rows in frame.groupby("region"):
        scores = rows["y"].to_numpy() / 0.2
        near = cdist(rows[XY], rows[XY]).argsort(axis=1)[:, :4]
        expected += 0.8 * 4 / 3 * np.square(scores - scores[near].mean(axis=1)).sum()
    sample = frame.assign(p=0.2)
    assert LocalMeanVariance().fit(sample, "y", design).variance_["y"] == pytest.approx(expected)
    assert sample.cube.total("y", design=design)["std_error"]["y"] == pytest.approx(expected**0.5)


@BY_HAND
@pytest.mark.parametrize("balance", [None, ["x"]])
def test_with_no_map_it_is_the_classical_variance(frame, balance):
    frame = frame.assign(p=0.2, zero=0)
    design = Design(inclusion_prob="p", strata="region", balance=balance, spread=XY)
    expected = DevilleTilleVariance().fit(frame, ["y", "colour"], design).variance_
    everyone = LocalMeanVariance(100).fit(frame, ["y", "colour"], design)
    one_place = LocalMeanVariance().fit(
        frame, ["y", "colour"], dataclasses.replace(design, spread="zero")
    )
    np.testing.assert_allclose(everyone.variance_, expected)
    np.testing.assert_allclose(one_place.variance_, expected)


@pytest.mark.parametrize("metric", ["euclidean", "standardized", "haversine"])
@pytest.mark.parametrize("cluster", [None, "village"])
def test_from_a_shuffled_file_on_a_grid(frame, metric, cluster):
    frame[XY] = (frame[XY] * [30, 4]).round()
    sample = frame.cube.sample(
        12, spread=XY, metric=metric, cluster=cluster, balance=["x"], random_state=0
    )
    stored = pd.read_csv(io.StringIO(sample.sample(frac=1, random_state=0).to_csv()))
    design = Design.from_json(sample.cube.design.to_json())
    np.testing.assert_allclose(stored.cube.mean("y", design=design), sample.cube.mean("y"))


def test_bad_designs(frame):
    with pytest.raises(ValueError, match="needs coordinates"):
        LocalMeanVariance().fit(frame.cube.sample(20, balance=[]), "y")
    sample = frame.cube.sample(20, spread=XY, metric="standardized")
    with pytest.raises(ValueError, match="n_neighbors must be"):
        LocalMeanVariance(0).fit(sample, "y")
    for details in ({"metric": "taxi"}, {"metric": "standardized", "scale": [1, 0]}):
        with pytest.raises(ValueError, match="damaged"):
            sample.cube.mean("y", design=dataclasses.replace(sample.cube.design, details=details))


@pytest.mark.slow
def test_intervals_on_meuse(data):
    meuse = data("meuse")
    sampler = skcube.LocalPivotalSampler(30, spread=["x", "y"]).fit(meuse[["x", "y", "zinc"]])
    tables = pd.concat([sampler.sample(seed).cube.total("zinc") for seed in range(700)])
    truth = meuse["zinc"].sum()
    assert_coverage((tables["ci_low"] <= truth) & (truth <= tables["ci_high"]), high=1)
    # The standard error under simple random sampling.
    assert tables["std_error"].mean() < 155 * meuse["zinc"].std() * ((1 - 30 / 155) / 30) ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "n_sites", "by"),
    [
        (skcube.GRTSSampler(400), 20_000, None),
        (skcube.GRTSSampler(180), 600, None),
        (skcube.LocalPivotalSampler(420), 600, None),
        (skcube.GRTSSampler(360, strata="half"), 1200, "half"),
        (skcube.SpatiotemporalSampler(400, periods=2), 600, "period"),
    ],
)
def test_a_smooth_outcome_is_covered(sampler, n_sites, by):
    frame, rng = smooth_field(n_sites)[0], np.random.default_rng(1)
    frame["half"], waves = frame["x"] > 5, rng.uniform(0, 2 * np.pi, 12)
    y = 2 * np.sin(frame[["x"]].to_numpy() + waves) + frame[["y"]].to_numpy() * np.cos(waves)
    y = pd.DataFrame(y + 0.3 * rng.normal(size=y.shape)).add_prefix("y")
    truth = np.ravel(
        y.groupby(frame["half"]).mean() if by == "half" else [y.mean()] * (1 + bool(by))
    )
    samples = map(sampler.set_params(spread=["x", "y"]).fit(frame.join(y)).sample, range(90))
    found = np.array([sample.cube.mean(list(y), by=by) for sample in samples])
    assert_coverage((found[..., 2] <= truth) & (truth <= found[..., 3]), high=1)
    assert np.median(found[..., 1]) < 1.5 * np.sqrt(np.mean(np.square(found[..., 0] - truth)))


def test_the_displacement_is_the_error_of_a_polynomial_across_the_date_line():
    frame = smooth_field(2000)[0]
    frame = frame.assign(z=frame["x"] ** 2 * frame["y"], x=(frame["x"] + 355) % 360 - 180)
    sample = frame.cube.sample(1900, "grts", spread=["x", "y"], metric="haversine", random_state=0)
    design = sample.cube.design
    blind = dataclasses.replace(design, details={**design.details, "surfaces": []})
    whole, local = (
        LocalMeanVariance().fit(sample, "z", own).variance_.item() for own in (design, blind)
    )
    error = sample["z"] @ sample["sample_weight"] - frame["z"].sum()
    # Nothing is left for the neighbours to differ by.
    assert whole == pytest.approx(error**2) != local


def test_a_record_that_lacks_the_frame_warns(frame):
    sample = frame.cube.sample(30, "grts", spread=XY, strata="region", random_state=0)
    design = sample.cube.design
    with pytest.warns(UserWarning, match="lying to one side.*sampler.design_"):
        sample.cube.mean("y", design=dataclasses.replace(design, details={"metric": "euclidean"}))
    with pytest.warns(UserWarning, match="other labels than at the draw"):
        sample.assign(region=sample["region"].str.upper()).cube.mean("y")
    for moved in (sample[XY] * 1000, sample[XY] / 1000, sample[XY] + 3):
        with pytest.warns(UserWarning, match="coordinates are not those of the draw"):
            assert sample.assign(**moved).cube.mean("y")["std_error"].item() < 1
    first = dict(design.details["surfaces"][0])
    for change in ({"degree": 4}, {"scale": [0, 1]}, {"stratum": ["a", "b"]}, {"more": 1}):
        details = {**design.details, "surfaces": [first | change]}
        with pytest.raises(ValueError, match="damaged"):
            sample.cube.mean("y", design=dataclasses.replace(design, details=details))
