"""Bounds on the factors under every method, and one weight for all the rows of a group."""

import json

import numpy as np
import pandas as pd
import pytest

from skcube import BootstrapVariance, Calibrator, Design, SimpleRandomSampler, TwoStageSampler
from skcube._records import Survey

from ...support.laws import with_outcomes
from ...support.release import RECORDS
from ..test_survey_estimators import check_replicates, through_a_file

METHODS = ["linear", "raking", "logit"]
TOTALS = {"sex": {"f": 710, "m": 790}, "age": 62_000}
# Respondents that were calibrated by the code of release 0.2.0, with their records.
STORED = (RECORDS / "logit-bounds.jsonl").read_text().splitlines()


@pytest.fixture
def homes():
    """Sixty households of one to four people, in two strata, with no random numbers."""
    hh = np.repeat(np.arange(60), 1 + np.arange(60) * 7 % 4)
    k = np.arange(len(hh))
    rows = pd.DataFrame({"hh": hh, "psu": hh // 3, "s": hh // 30, "w": 8.0 + hh % 5})
    rows["sex"], rows["age"] = np.where(k * k % 7 < 2, "f", "m"), 5 + k * 37 % 71
    rows["y"] = rows["age"] / 10 + hh * 11 % 7 + k * 5 % 3 + 2 * (rows["sex"] == "f")
    return rows.cube.with_design(Design(weight="w", strata="s", cluster="psu", fpc=False))


@pytest.fixture(scope="module")
def people(city):
    """Households of about three people. A block has many, and a job varies within them."""
    rng = np.random.default_rng(1)
    hh = city["street"] * 5 + rng.integers(5, size=len(city))
    return city.assign(hh=hh, block=city["street"] // 10, job=rng.integers(45, size=len(city)))


def weights(totals, sample, **arguments):
    return Calibrator(totals, **arguments).fit_transform(sample)["sample_weight"]


# From R's survey 4.1-1: calibrate(svydesign(~psu + hh, strata=~s, weights=~w), ~sex + age,
# c(1500, 790, 62000), calfun=, bounds=, aggregate.stage=2 or NULL, epsilon=1e-12). The numbers are
# the first, second and last weights, and svytotal(~y) with its standard error. R keeps a weight
# that is cut off in the fit of the residuals, so its error is not the one to match there.
@pytest.mark.parametrize(
    ("group", "method", "bounds", "expected"),
    [
        (None, "linear", (0.85, 1.2), [6.8, 10.8, 10.2, 13605.4134]),
        (None, "raking", (0.85, 1.2), [6.8, 10.8, 10.2, 13605.7422]),
        (None, "logit", (0.85, 1.2), [6.8016962, 10.799659, 10.270018, 13603.05473, 355.10405]),
        ("hh", "linear", None, [5.6509978, 6.5308946, 11.099985, 13523.98132, 365.58409]),
        ("hh", "raking", None, [5.8504879, 6.6948546, 10.868392, 13511.16024, 362.18975]),
        ("hh", "linear", (0.7, 1.4), [5.6, 6.3, 10.493255, 13517.61579]),
        ("hh", "raking", (0.7, 1.4), [5.6, 6.3, 10.496388, 13514.14607]),
        ("hh", "logit", (0.7, 1.4), [5.7192085, 6.4805695, 10.052141, 13502.10419, 370.36988]),
    ],
)
def test_reference_values(homes, group, method, bounds, expected):
    calibrator = Calibrator(TOTALS, method=method, bounds=bounds, same_within=group)
    calibrated = calibrator.fit_transform(homes)
    rows, design = through_a_file(calibrated)
    total = rows.cube.total("y", design=design).iloc[0]
    found = [*calibrated["sample_weight"].iloc[[0, 1, -1]], total["estimate"], total["std_error"]]
    np.testing.assert_allclose(found[: len(expected)], expected, rtol=1e-6)


@pytest.mark.parametrize("group", [None, "hh"])
def test_the_error_under_bounds_is_that_of_small_changes(homes, group):
    arguments = {"bounds": (0.75, 1.35), "same_within": group}
    calibrated = Calibrator(TOTALS, **arguments).fit_transform(homes)
    moved = [
        weights(TOTALS, homes.assign(w=homes["w"] * (1 + 1e-5 * (homes["psu"] == k))), **arguments)
        for k in range(20)
    ]
    slopes = ((np.array(moved) - calibrated["sample_weight"].to_numpy()) @ homes["y"]) / 1e-5
    expected = np.sqrt(10 * slopes.reshape(2, 10).var(axis=1, ddof=1).sum())
    assert calibrated.cube.total("y")["std_error"].item() == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("draw", "counted"),
    [
        ({"strata": "district"}, "district"),
        ({"strata": "district"}, "kind"),
        ({}, "kind"),
        ({"method": "poisson"}, "kind"),
        ({"cluster": "street"}, "kind"),
    ],
)
def test_bounds_leave_out_the_factor_for_nonresponse(city, method, draw, counted):
    sample = city.cube.sample(frac=0.5, random_state=0, **{"method": "srs"} | draw)
    step = np.where(sample["district"] == "west", 12, 6) if "strata" in draw else 8
    answers = np.arange(len(sample)) % step == 0
    stratum = sample["district"] if "strata" in draw else np.zeros(len(sample))
    rate = pd.Series(answers, sample.index).groupby(stratum)
    totals = [city[counted].value_counts(), {"x": 6300 * sample["x"][answers].mean()}]
    calibrator = Calibrator(totals, method=method, bounds=(0.8, 1.25))
    calibrated = calibrator.fit_transform(sample[answers])
    factor = calibrator.factor_ * rate.transform("mean")[answers]
    np.testing.assert_allclose([factor.min(), factor.max()], [0.8, 1.25], atol=0.05)
    assert factor.between(0.8 - 1e-9, 1.25 + 1e-9).all()
    np.testing.assert_allclose(
        calibrator.transform(calibrated)["sample_weight"], calibrated["sample_weight"]
    )
    rows, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(rows.cube.mean("y", design=design), calibrated.cube.mean("y"))
    if method != "logit":
        np.testing.assert_allclose(
            weights(totals, sample[answers], method=method, bounds=(0.1, 9)),
            weights(totals, sample[answers], method=method),
        )


def test_bounds_with_shares_of_an_unknown_size(homes):
    rows = homes.cube.with_design(Design(weight="w", size=600, fpc=False))
    found = weights({"sex": {"f": 0.45, "m": 0.55}}, rows, bounds=(0.9, 1.1))
    assert found.sum() == pytest.approx(1500)
    with pytest.raises(ValueError, match="factor for nonresponse, which is 4 on average"):
        weights({"const": 1500}, rows, bounds=(0.9, 1.1))


@pytest.mark.parametrize("method", METHODS)
def test_bounds_and_trim_hold_together(homes, method):
    found = weights(TOTALS, homes, method=method, bounds=(0.8, 1.25), trim=(7, 14))
    np.testing.assert_allclose([found.min(), found.max(), found @ homes["age"]], [7, 14, 62_000])
    assert (found / homes["w"]).between(0.8 - 1e-9, 1.25 + 1e-9).all()
    with pytest.raises(ValueError, match=r"No factor within bounds.*trim=\(None, 11\) in rows"):
        weights({"const": 1480}, homes, method=method, bounds=(0.95, 1.5), trim=11)


@pytest.mark.parametrize("line", STORED, ids=["by stratum", "the strata's counts"])
def test_a_record_whose_bounds_count_nonresponse_keeps_its_weights(line):
    stored = json.loads(line)
    rows, design = pd.DataFrame(stored["rows"]), Design.from_dict(stored["design"])
    table = rows.cube.mean("y", design=design)
    assert table["std_error"].item() == pytest.approx(stored["std_error"], rel=0.01)
    # A replicate is calibrated by the record's rules, so this one must give the stored weights.
    survey = Survey.read(rows, design)
    np.testing.assert_allclose(survey.calibration.solve(survey.base.weight), rows["sample_weight"])


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("counted", ["kind", "block", "job"])
@pytest.mark.parametrize("scope", ["frame", "eligible"])
def test_one_weight_a_group_with_all_other_arguments(people, method, counted, scope):
    sample = people.cube.sample(1100, "srs", strata="district", cluster="hh", random_state=0)
    sample = sample[(sample["hh"] % 7 > 0) & (sample["east"] < 0.95)]
    sample = sample.assign(lives=sample["north"] < 0.9, home=sample["hh"] % 5)
    frame = people if scope == "frame" else people[people["north"] < 0.9]
    totals = [frame[counted].value_counts(), frame.groupby("old")["x"].sum() * [1.03, 0.97]]
    arguments = {"method": method, "bounds": (0.4, 2), "eligible": "lives", "scope": scope}
    arguments["same_within"] = ["street", "home"]
    most = weights(totals, sample, **arguments).quantile(0.98)
    calibrated = Calibrator(totals, trim=most, **arguments).fit_transform(sample)
    inside = calibrated[calibrated["lives"]]
    assert (inside.groupby("hh")["sample_weight"].nunique() == 1).all()
    assert inside["sample_weight"].max() == pytest.approx(most)
    assert (calibrated["sample_weight"] > 0).equals(calibrated["lives"])
    rows, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(rows.cube.mean("y", design=design), calibrated.cube.mean("y"))
    if scope == "eligible":
        table = calibrated.cube.total("x", by="old")
        np.testing.assert_allclose(table["estimate"], totals[1])
        np.testing.assert_allclose(table["std_error"], 0, atol=1e-5)


def test_groups_of_one_row_change_nothing(people):
    sample = people.cube.sample(900, "srs", random_state=0)
    totals = [people["job"].value_counts(), people["block"].value_counts()]
    alone, plain = (
        Calibrator(totals, method="raking", same_within=group).fit_transform(sample).cube.mean("y")
        for group in (np.arange(900), None)
    )
    pd.testing.assert_frame_equal(alone, plain)


@pytest.mark.parametrize("first", ["calibration", "replicates"])
def test_replicates_have_one_weight_a_group(homes, first):
    calibrator = Calibrator(TOTALS, method="raking", same_within="hh")
    calibrated = calibrator.fit_transform(homes)
    if first == "calibration":
        public = calibrated.cube.with_replicates()
    else:
        public = calibrator.fit_transform(homes.cube.with_replicates())
    replicates = public.filter(like="replicate_")
    assert (replicates.groupby(public["hh"]).nunique() == 1).all(axis=None)
    np.testing.assert_allclose(public["age"] @ replicates, 62_000)
    errors = [own.cube.total("y")["std_error"].item() for own in (public, calibrated)]
    assert errors[0] == pytest.approx(errors[1], rel=0.1)


def test_groups_that_are_not_the_units_still_fix_the_totals(homes):
    rows = homes.cube.with_design(Design(weight="w", fpc=False))
    calibrated = Calibrator(TOTALS, same_within="hh").fit_transform(rows)
    for variance in ("auto", BootstrapVariance(20, random_state=0)):
        assert calibrated.cube.total("age", variance=variance)["std_error"].item() < 1e-5


def test_groups_that_can_not_have_one_weight_are_refused(homes, people):
    uneven = homes.assign(w=homes["w"].mask(homes.index == 2, 3.0))
    for rows, group, message in (
        (
            uneven.cube.with_design(Design(weight="w", fpc=False)),
            "hh",
            "differ within the group 1 .*mean",
        ),
        (homes.assign(hh=homes["hh"].mask(homes.index == 2)), "hh", "same_within.*is missing"),
        (homes, "house", "same_within.*'house'"),
        (homes.assign(w=10.0), "s", "more groups than totals"),
    ):
        with pytest.raises((ValueError, KeyError), match=message):
            weights(TOTALS, rows, same_within=group)
    sample = people.assign(half=people.index % 2).cube.sample(600, "srs", strata="half")
    with pytest.raises(ValueError, match="factors for nonresponse differ"):
        weights({"const": 6000}, sample.sort_values("half").iloc[50:], same_within="street")


def test_as_many_totals_as_groups_give_no_silent_zero(homes):
    rows = homes[homes["hh"] < 2].cube.with_design(Design(weight="w", cluster="hh", fpc=False))
    totals = {"const": 50, "age": 50 * rows["age"].mean()}
    with pytest.warns(UserWarning, match="no standard error"):
        table = Calibrator(totals, same_within="hh").fit_transform(rows).cube.total("y")
    assert table["std_error"].isna().all()


def test_groups_that_a_file_has_merged_are_refused(homes):
    rows = homes.assign(hh="1." + homes["hh"].astype(str))
    stored, design = through_a_file(Calibrator(TOTALS, same_within="hh").fit_transform(rows))
    with pytest.raises(ValueError, match="'hh' had 60 labels"):
        stored.cube.mean("y", design=design)


def test_damaged_rules_are_refused(city):
    sample = city.cube.sample(600, "poisson", random_state=0)[::2]
    calibrated = Calibrator({"const": 6000}, bounds=(0.5, 2), same_within="street").fit_transform(
        sample
    )
    for field, value in (("own_bounds", 1), ("response_rate", 0), ("same_within", "street")):
        record = json.loads(calibrated.cube.design.to_json())
        record["details"]["calibration"][field] = value
        with pytest.raises(ValueError, match="damaged"):
            calibrated.cube.mean("y", design=Design.from_dict(record))


@pytest.mark.slow
@pytest.mark.parametrize("case", ["households", "bounds", "refusals", "members lost", "two stages"])
def test_the_variance_with_one_weight_a_group(people, case):
    rng = np.random.default_rng(0)
    effects = rng.normal(size=(2000, 24))[people["hh"]] + rng.normal(size=(6000, 24))
    frame, outcomes = with_outcomes(
        people, effects + people[["x"]].to_numpy() * rng.normal(size=24)
    )
    sampler = SimpleRandomSampler(400, cluster="hh")
    if case == "two stages":
        sampler = TwoStageSampler(
            SimpleRandomSampler(250, cluster="street"), SimpleRandomSampler(5)
        )
    calibrator = Calibrator(
        [people["kind"].value_counts(), {"x": people["x"].sum()}],
        method="raking",
        bounds=(0.75, 1.3) if case == "bounds" else None,
        same_within="hh",
    )
    tables = []
    for sample in map(sampler.fit(frame).sample, range(150)):
        if case == "refusals":
            sample = sample[(rng.random(2000) < 0.6)[sample["hh"]]]
        elif case == "members lost":
            sample = sample[rng.random(len(sample)) < 0.7]
        tables.append(calibrator.fit_transform(sample).cube.total(outcomes))
    check_replicates(tables, frame[outcomes].sum().to_numpy(), rel=0.1)
