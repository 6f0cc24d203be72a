"""Nonresponse within strata and by clusters, units out of scope, trimming, and forms of targets."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

from skcube import Calibrator, CubeSampler, Design, SampfordSampler, SimpleRandomSampler

from ...support.laws import with_outcomes
from ..test_survey_estimators import check_replicates, through_a_file


@pytest.fixture
def sample(city):
    return city.cube.sample(500, method="sampford", proportional_to="x", random_state=0)


def weights(totals, sample, **arguments):
    return Calibrator(totals, **arguments).fit_transform(sample)["sample_weight"]


def test_shares_are_counts_over_the_size():
    frame = pd.DataFrame({"y": [1, 0, 0, 1, 0] * 100, "g": np.arange(500) // 250})
    respondents = frame.cube.sample(500, method="srs").iloc[::2]
    shares = frame["g"].value_counts(normalize=True)
    for targets in (500 * shares, shares, 100 * shares):
        calibrated = Calibrator({"g": targets}).fit_transform(respondents)
        assert calibrated["sample_weight"].sum() == pytest.approx(500)
        assert calibrated.cube.mean("y")["std_error"].item() == pytest.approx(0.0219, abs=1e-4)


def test_every_form_of_the_same_targets(city, sample):
    kind, old = (city[name].value_counts() for name in ("kind", "old"))
    expected = weights({"kind": kind, "old": old, "x": city["x"].sum()}, sample)
    for totals in (
        [kind, old, {"x": city["x"].sum()}],
        {"kind": kind / 6000, "old": old, "x": city["x"].sum()},
        {"kind": kind / 6000, "old": old / 60, "x": city["x"].mean()},
        {"kind": kind / 6000, "old": old / 6000, "x": city["x"].sum()},
        {"const": 1, "kind": kind / 6000, "old": old / 6000, "x": city["x"].mean()},
    ):
        pd.testing.assert_series_equal(weights(totals, sample), expected)
    off_by_one = weights({"kind": kind * 9, "old": old * 9 + [1, 0]}, sample, method="raking")
    assert off_by_one.sum() == pytest.approx(54_000)
    rounded = weights({"kind": dict.fromkeys("abc", 0.33)}, sample)
    np.testing.assert_allclose(rounded.groupby(sample["kind"]).sum(), 2000)


def test_shares_of_an_unknown_size_leave_a_total_its_error():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"w": rng.lognormal(4, 0.5, 400), "g": np.arange(400) % 2, "one": 1.0})
    design = Design(weight="w", fpc=False)
    calibrated = Calibrator({"g": {0: 0.5, 1: 0.5}}).fit_transform(rows, design)
    before = rows.cube.total("one", design=design)[["estimate", "std_error"]]
    for own in (calibrated, calibrated.cube.with_replicates()):
        pd.testing.assert_frame_equal(own.cube.total("one")[before.columns], before)
    assert calibrated.cube.mean("g")["std_error"].item() < 1e-12


def test_crossed_tables(city, sample):
    cells = city.groupby(["kind", "old"]).size()
    found = sample.groupby(["kind", "old"])["sample_weight"].transform("sum")
    expected = (
        sample["sample_weight"] / found * sample.join(cells.rename("N"), on=["kind", "old"])["N"]
    )
    for totals in (
        cells,
        {"cells": cells},
        {("kind", "old"): cells.to_dict()},
        pd.crosstab(city["kind"], city["old"]),
        city.value_counts(["old", "kind"], normalize=True),
    ):
        np.testing.assert_allclose(weights(totals, sample), expected)
    calibrator = Calibrator([cells, city["district"].value_counts()], method="raking")
    calibrated = calibrator.fit_transform(sample)
    assert calibrator.totals_["kind[a]:old[True]"] == cells["a", True]
    rows, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(rows.cube.mean("y", design=design), calibrated.cube.mean("y"))
    assert calibrator.transform(sample).equals(calibrated)
    with pytest.raises(ValueError, match=r"\('a', False\), which has no target"):
        weights(cells.iloc[1:], sample)
    with pytest.raises(ValueError, match=r"'kind\[a\]:old\[True\]' can't be met: no row"):
        weights(cells, sample[(sample["kind"] != "a") | ~sample["old"]])


@pytest.mark.parametrize("method", ["linear", "raking"])
def test_a_level_without_a_target_is_refused(city, sample, method):
    for totals in (
        {"const": 6000, "kind": {"a": 3000, "b": 3000}},
        {"kind": {"a": 3000, "b": 3000}, "old": city["old"].value_counts()},
        {"kind": {"a": 0.5, "b": 0.5}},
    ):
        with pytest.raises(ValueError, match=r"no target for 'kind\[c\]'"):
            weights(totals, sample, method=method)
    rest = weights({"const": 6000, "kind": {"a": 2500}}, sample, method=method)
    assert rest[sample["kind"] != "a"].sum() == pytest.approx(3500)


@pytest.fixture
def two_strata():
    frame = pd.DataFrame({"s": ["big"] * 1000 + ["small"] * 100, "y": [1] * 1000 + [100] * 100})
    return SimpleRandomSampler({"big": 50, "small": 50}, strata="s").fit(frame)


@pytest.mark.parametrize("record", ["the sample's", "the sampler's"])
def test_each_stratum_gets_its_weight_back(two_strata, record):
    sample = two_strata.sample(0)
    design = sample.cube.design if record == "the sample's" else two_strata.design_
    calibrated = Calibrator().fit_transform(sample.iloc[:75], design)
    for own, given in ((calibrated, None), through_a_file(calibrated)):
        row = own.cube.total("y", design=given).iloc[0]
        assert row["estimate"] == pytest.approx(11_000) and row["std_error"] < 1e-6
    with pytest.raises(ValueError, match="Nobody responded in stratum 'small'"):
        Calibrator().fit_transform(sample.iloc[:50], design)


def test_what_can_not_be_restored_is_warned_of(city):
    sampler = SimpleRandomSampler(300, strata="district").fit(city)
    with pytest.warns(UserWarning, match="how many units were drawn in each stratum"):
        Calibrator().fit_transform(sampler.sample(0).iloc[::2], sampler.design_)
    sample = city.cube.sample(400, strata=city["street"] // 4, method="srs", random_state=0)
    with pytest.warns(UserWarning, match="the small stratum 0"):
        calibrated = Calibrator().fit_transform(sample[sample["street"] >= 4])
    assert calibrated["sample_weight"].sum() == pytest.approx(6000)


@pytest.mark.slow
def test_whole_schools_that_decline():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"school": np.arange(1800) // 30})
    values = rng.normal(size=(60, 24))[frame["school"]] / 2 + rng.normal(size=(1800, 24))
    frame, outcomes = with_outcomes(frame, values)
    invited = frame.cube.sample(60, method="srs", cluster="school")
    tables = [
        Calibrator()
        .fit_transform(invited[(rng.random(60) < 0.6)[frame["school"]]])
        .cube.mean(outcomes)
        for _ in range(120)
    ]
    check_replicates(tables, values.mean(axis=0), rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler",
    [
        SimpleRandomSampler(3000, strata="district"),
        CubeSampler(600, strata="district", balance=["x"]),
        SimpleRandomSampler(240, strata="district", cluster="street"),
    ],
    ids=["rows", "balanced", "clusters"],
)
def test_strata_that_respond_unequally(city, sampler):
    """The stratum that responds least has the greatest mean, and the most that x explains."""
    rng, west = np.random.default_rng(0), (city[["district"]] == "west").to_numpy()
    values = rng.normal(size=(6000, 24)) + rng.normal(size=(400, 24))[city["street"]] / 2
    frame, outcomes = with_outcomes(
        city, values + 5 * west + city[["x"]].to_numpy() * rng.normal(size=24) / 3
    )
    sampler, tables = sampler.fit(frame), []
    for sample in map(sampler.sample, range(240 if sampler.cluster else 120)):
        chance = np.where(sample["district"] == "west", 0.5, 0.9)
        answers = rng.random(len(sample)) < chance
        if sampler.cluster:
            answers = rng.random(400)[sample["street"]] < chance
        tables.append(
            Calibrator({"const": 6000}).fit_transform(sample[answers]).cube.total(outcomes)
        )
    check_replicates(tables, frame[outcomes].sum().to_numpy(), rel=0.12)


@pytest.mark.slow
def test_rows_and_clusters_that_respond_unequally(city):
    """Without the strata's counts, absent rows pass for small clusters, which is conservative."""
    rng, west = np.random.default_rng(0), (city[["district"]] == "west").to_numpy()
    values = rng.normal(size=(6000, 24)) + rng.normal(size=(400, 24))[city["street"]] / 2
    frame, outcomes = with_outcomes(city, values + 5 * west)
    sampler = SimpleRandomSampler(240, strata="district", cluster="street").fit(frame)
    counted, uncounted, truth = [], [], frame[outcomes].sum().to_numpy()
    for sample in map(sampler.sample, range(120)):
        chance = np.where(sample["district"] == "west", 0.5, 0.9)
        answers = np.maximum(rng.random(len(sample)), rng.random(400)[sample["street"]]) < chance
        for tables, totals in (
            (counted, frame["district"].value_counts()),
            (uncounted, {"const": 6000}),
        ):
            tables.append(Calibrator(totals).fit_transform(sample[answers]).cube.total(outcomes))
    check_replicates(counted, truth, rel=0.12)
    estimates, errors = np.array([own[["estimate", "std_error"]] for own in uncounted]).T
    assert 0.9 < np.sqrt(np.mean(errors**2) / np.mean((estimates.T - truth) ** 2)) < 1.25


@pytest.mark.slow
@pytest.mark.parametrize("counted", ["the frame", "those in scope"])
def test_units_out_of_scope(city, counted):
    rng = np.random.default_rng(0)
    values = np.where(city[["old"]], np.nan, 3 + rng.normal(size=(6000, 24)) * 4)
    frame, outcomes = with_outcomes(city.assign(lives=~city["old"]), values)
    rows = frame if counted == "the frame" else frame[frame["lives"]]
    calibrator = Calibrator(rows["kind"].value_counts(), eligible="lives")
    sampler, tables = SimpleRandomSampler(900).fit(frame), []
    for sample in map(sampler.sample, range(400 if counted == "the frame" else 120)):
        calibrated = calibrator.fit_transform(sample[rng.random(900) < 0.7])
        tables.append(calibrated.cube.total(outcomes))
    check_replicates(tables, np.nansum(values, axis=0), rel=0.13)
    assert (calibrated["sample_weight"] > 0).equals(calibrated["lives"])
    rows, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(rows.cube.total(outcomes, design=design), tables[-1])


def test_trimmed_weights_are_the_nearest_that_meet_the_totals(city, sample):
    sample, totals = sample.iloc[:40], {"const": 500, "east": 260}
    sample = sample.cube.with_design(Design(inclusion_prob="inclusion_prob"))
    start, terms = sample["sample_weight"].to_numpy(), np.stack([np.ones(40), sample["east"]])
    best = optimize.minimize(
        lambda w: np.square(w - start) @ (1 / start),
        start,
        bounds=[(9, 16)] * 40,
        constraints={"type": "eq", "fun": lambda w: terms @ w - [500, 260]},
        tol=1e-12,
    )
    np.testing.assert_allclose(weights(totals, sample, trim=(9, 16)), best.x, rtol=1e-4)
    for method in ("raking", "logit"):
        found = weights(totals, sample, trim=(9, 16), method=method)
        np.testing.assert_allclose([found.min(), found.max(), *terms @ found], [9, 16, 500, 260])
    assert weights(totals, sample, trim=16).max() == pytest.approx(16)
    with pytest.raises(ValueError, match=r"within trim=\(None, 12\)"):
        weights(totals, sample, trim=12)
    with pytest.raises(ValueError, match="trim must be"):
        weights(totals, sample, trim=(16, 9))


@pytest.mark.slow
@pytest.mark.parametrize("by_hand", [False, True])
@pytest.mark.filterwarnings("ignore:sample_weight has been trimmed")
def test_the_variance_after_trimming(city, by_hand):
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(3, 24))[pd.factorize(city["kind"])[0]]
    frame, outcomes = with_outcomes(city, rng.normal(size=(6000, 24)) + effects)
    sampler = SampfordSampler(400, proportional_to="x").fit(frame)
    calibrator = Calibrator(
        city["kind"].value_counts(), method="raking", trim=None if by_hand else 22
    )
    tables = []
    for calibrated in map(calibrator.fit_transform, map(sampler.sample, range(200))):
        trimmed = calibrated.assign(sample_weight=calibrated["sample_weight"].clip(upper=22))
        tables.append(trimmed.cube.mean(outcomes))
    # Trimming has a bias, which no standard error shows.
    check_replicates(tables, np.mean([own["estimate"] for own in tables], axis=0), rel=0.1)


def test_weights_that_the_user_trims_are_used(city, sample):
    calibrated = Calibrator(city["kind"].value_counts()).fit_transform(sample)
    clipped = calibrated["sample_weight"].clip(8, 18)
    for own in (clipped, clipped / clipped.mean()):
        with pytest.warns(UserWarning, match=r"trimmed.*Calibrator\(trim=\)"):
            table = calibrated.assign(sample_weight=own).cube.mean("y")
        assert table["estimate"].item() == pytest.approx(np.average(sample["y"], weights=own))
        assert table["std_error"].item() == pytest.approx(
            Calibrator(city["kind"].value_counts(), trim=(8, 18))
            .fit_transform(sample)
            .cube.mean("y")["std_error"]
            .item(),
            rel=0.05,
        )
    with pytest.raises(ValueError, match="not as it was calibrated"):
        calibrated.assign(sample_weight=clipped.to_numpy()[::-1]).cube.mean("y")


def test_the_table_of_the_weights():
    rows = pd.DataFrame({"sex": [*"ffm"], "w": 10.0})
    calibrator = Calibrator({"sex": {"f": 24, "m": 16}})
    calibrator.fit_transform(sample=rows, design=Design(weight="w", fpc=True))
    expected = """weights,n,sum,min,median,max,cv,effective_n
design,3,30,10,10,10,0,3
calibrated,3,40,12,12,16,0.141421,2.941176
factor,3,,1.2,1.2,1.6,0.141421,"""
    table = pd.read_csv(io.StringIO(expected), index_col=0)
    pd.testing.assert_frame_equal(calibrator.summary(), table, check_dtype=False)
    assert "effective_n" in calibrator._repr_html_()


def test_damaged_strata_are_refused(two_strata):
    sample = two_strata.sample(0)
    for field in ("labels", "units", "weights"):
        for value in ("wrong", [], [[1]], [0, 0]):
            record = json.loads(sample.cube.design.to_json())
            record["drawn"]["strata"][field] = value
            with pytest.raises(ValueError, match="damaged"):
                Calibrator().fit_transform(sample.iloc[:75], Design.from_dict(record))
