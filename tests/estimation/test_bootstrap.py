"""The balanced bootstrap."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import skcube
from skcube import BootstrapVariance, CubeSampler, Design

from ..support.laws import assert_variance, with_outcomes


@pytest.fixture(scope="module")
def households():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=3000), "size": rng.lognormal(size=3000)})
    frame["village"] = np.arange(3000) // 10
    frame["region"], frame["district"] = frame["village"] % 4, frame["village"] % 21
    frame["y"] = 20 + 10 * frame["x"] + frame["district"] + rng.normal(size=3000)
    return frame.assign(z=frame["size"] * frame["y"])


DESIGNS = {
    "cube": CubeSampler(100, balance=["x", "district"]),
    "unequal": CubeSampler(600, balance=["x"], proportional_to="size"),
    "rounded strata": CubeSampler(100, balance=["x"], strata="district"),
    "clusters": CubeSampler(60, balance=["x"], cluster="village", strata="region"),
    "two a stratum": skcube.SimpleRandomSampler(dict.fromkeys(range(21), 2), strata="district"),
    "most of the frame": skcube.SimpleRandomSampler(2400),
    "poisson": skcube.PoissonSampler(500, proportional_to="size"),
    "multinomial": skcube.MultinomialSampler(80, proportional_to="size"),
    "repeated clusters": skcube.MultinomialSampler(200, cluster="village"),
    "replacement": skcube.ReplacementCubeSampler(900, balance=["x"], proportional_to="size"),
    "domains": skcube.DomainSizeSampler({"size": 1200}, n=60, cluster="village"),
    "mixture": skcube.MixtureSampler(skcube.SimpleRandomSampler(99), CubeSampler(balance=["x"])),
    "two stages": skcube.TwoStageSampler(
        skcube.SimpleRandomSampler(200, cluster="village"), skcube.SimpleRandomSampler(3)
    ),
    "then poisson": skcube.TwoStageSampler(
        skcube.SimpleRandomSampler(15, cluster="district"), skcube.PoissonSampler(40)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_a_total_has_the_designs_variance(households, name):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(300, 20))[households["village"]] + rng.normal(size=(3000, 20))
    frame, outcomes = with_outcomes(households, values)
    sample = clone(DESIGNS[name]).fit(frame).sample(0)
    weights = BootstrapVariance(1500, random_state=0).replicate_weights(sample)
    formula = sample.cube.total(["y", "z"])
    errors = weights.to_numpy().T @ sample[["y", "z"]].to_numpy() - formula["estimate"].to_numpy()
    # Four standard errors of a root mean square of 1,500 replicates are 7.3%.
    np.testing.assert_allclose(np.sqrt(np.square(errors).mean(0)), formula["std_error"], rtol=0.08)
    formula = sample.cube.total(outcomes)
    errors = weights.to_numpy().T @ sample[outcomes].to_numpy() - formula["estimate"].to_numpy()
    assert_variance(formula["std_error"] ** 2, errors, rel=0.05)
    assert weights.index.equals(sample.index) and weights.min(axis=None) >= 0


def test_the_replicates_keep_strata_clusters_and_balance(households):
    roles = {"balance": ["x"], "cluster": "village", "strata": "region"}
    sample = households.cube.sample(60, random_state=0, **roles)
    # Without totals there is no landing error to add.
    design = Design(inclusion_prob="inclusion_prob", **roles)
    weights = BootstrapVariance(50, random_state=0).replicate_weights(sample, design)
    assert (weights.groupby(sample["village"]).nunique() == 1).all(axis=None)
    np.testing.assert_allclose(weights.groupby(sample["region"]).sum(), 750)
    np.testing.assert_allclose(sample["x"] @ weights, sample["x"] @ sample["sample_weight"])
    assert weights.std(axis=1).min() > 1


def test_estimators_use_the_exported_weights(households):
    sample = households.cube.sample(900, balance=["x"], random_state=0)
    bootstrap = BootstrapVariance(100, random_state=1)
    weights = bootstrap.replicate_weights(sample)
    table = sample.cube.mean("y", variance=bootstrap)
    means = sample["y"] @ weights / weights.sum()
    error = np.sqrt(np.square(means - table.loc["y", "estimate"]).mean())
    assert table.loc["y", "std_error"] == pytest.approx(error)
    assert table.loc["y", "df"] == weights.attrs["df"] == 898
    pd.testing.assert_frame_equal(weights, bootstrap.set_params(n_jobs=2).replicate_weights(sample))


def test_calibrated_estimates(data):
    design = Design(weight="pw", strata="stype")
    sample, bootstrap = data("schools_stratified"), BootstrapVariance(1000, random_state=0)
    calibrated = skcube.Calibrator({"const": 6194, "api99": 3914069}).fit_transform(
        sample, design=design
    )
    # R's survey 4.1 gives 1.903 by linearization, and 9.409 without calibration.
    error = calibrated.cube.mean("api00", variance=bootstrap).loc["api00", "std_error"]
    assert error == pytest.approx(1.903, rel=0.09)
    weights = bootstrap.set_params(n_replicates=20).replicate_weights(calibrated)
    np.testing.assert_allclose(calibrated["api99"] @ weights, 3914069)


@pytest.mark.slow
def test_the_variance_of_a_median(households):
    values = np.random.default_rng(1).normal(size=(3000, 60))
    frame, outcomes = with_outcomes(households[["region"]], values)
    sampler = skcube.SimpleRandomSampler(401, strata="region").fit(frame)
    medians = [np.median(values[draw > 0], axis=0) for draw in sampler.draw(500, 99)]
    variances = [
        sampler.sample(seed).cube.quantile(
            outcomes, variance=BootstrapVariance(40, random_state=seed)
        )["std_error"]
        ** 2
        for seed in range(12)
    ]
    # The bootstrap overstates a median's variance, by about a tenth at this size.
    assert_variance(variances, medians - np.median(values, axis=0), rel=0.15)


def test_strata_with_one_drawn_row(households):
    sizes = {0: 1, 1: 10, 2: 10, 3: 10}
    sample = households.cube.sample(sizes, balance=[], strata="region", random_state=0)
    with pytest.warns(UserWarning, match="Only one unit"):
        tables = [
            sample.cube.total("y", variance=v)
            for v in ("auto", BootstrapVariance(1500, random_state=0))
        ]
    np.testing.assert_allclose(*tables, rtol=0.08)


def test_a_census_and_a_single_row(households):
    bootstrap = BootstrapVariance(10)
    assert (
        households.head(5).cube.sample(5).cube.total("y", variance=bootstrap)["std_error"].sum()
        == 0
    )
    with pytest.warns(UserWarning, match="no standard error"):
        table = households.cube.sample(1, balance=[]).cube.total("y", variance=bootstrap)
    assert table["std_error"].isna().all()
    with pytest.raises(ValueError, match="n_replicates must be"):
        BootstrapVariance(1).fit(households.cube.sample(50), "y")
