"""Totals of a numeric column by level."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from skcube import Calibrator, Design
from skcube._frame import Variable, reencode

from ..test_survey_estimators import through_a_file


@pytest.fixture(scope="module")
def firms(city):
    return city.assign(block=city["street"] // 10, staff=np.ceil(city["x"] * city["east"]))


@pytest.fixture(scope="module")
def sample(firms):
    return firms.cube.sample(900, "srs", strata="district", random_state=0)


def weights(totals, sample, **arguments):
    return Calibrator(totals, **arguments).fit_transform(sample)["sample_weight"]


def sums(calibrated, name, by):
    return calibrated.assign(own=calibrated[name] * calibrated["sample_weight"]).groupby(by)["own"]


@pytest.mark.parametrize(
    ("by", "counted", "method", "keep"),
    [
        ("kind", None, "linear", slice(None)),
        ("block", None, "linear", slice(None)),
        ("block", "block", "raking", slice(None)),
        (["kind", "old"], "block", "logit", np.arange(900) % 4 > 0),
    ],
)
def test_amounts_give_what_product_columns_give(firms, sample, by, counted, method, keep):
    cells = pd.get_dummies(firms.groupby(by).ngroup(), prefix="product")
    products = cells.mul(firms["x"], axis=0)
    counts = [firms[counted].value_counts()] if counted else []
    rows = sample.iloc[keep].copy()
    rows[products.columns] = products
    ours, theirs = (
        Calibrator([*counts, own], method=method).fit_transform(rows)
        for own in (firms.groupby(by)["x"].sum(), products.sum().to_dict())
    )
    np.testing.assert_allclose(ours["sample_weight"], theirs["sample_weight"])
    stored, design = through_a_file(ours)
    for job in (
        lambda own, **given: own.cube.total(["y", "kind"], **given),
        lambda own, **given: own.cube.mean("y", by="district", **given),
    ):
        pd.testing.assert_frame_equal(job(ours), job(theirs), rtol=1e-6)
        pd.testing.assert_frame_equal(job(stored, design=design), job(ours), rtol=1e-6)
    table = ours.cube.total("x", by=by)
    for name in ("estimate", "ci_low", "ci_high"):
        np.testing.assert_allclose(table[name], firms.groupby(by)["x"].sum())


def test_amounts_do_not_fix_the_counts_of_their_levels():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"rare": rng.random(5000) < 0.02, "x": rng.lognormal(size=5000)})
    products = pd.get_dummies(frame["rare"], prefix="product").mul(frame["x"], axis=0)
    rows = frame.join(products).cube.sample(200, "srs", random_state=0)
    ours, theirs = (
        Calibrator(totals).fit_transform(rows).cube.mean("rare")
        for totals in ({"x": frame.groupby("rare")["x"].sum()}, products.sum().to_dict())
    )
    pd.testing.assert_frame_equal(ours, theirs)


def test_every_form_of_amounts(firms, sample):
    x, staff = (firms.groupby("kind")[name].sum() for name in ("x", "staff"))
    calibrator = Calibrator({"x": x, "staff": staff})
    expected = calibrator.fit_transform(sample)
    assert calibrator.totals_["staff:kind[b]"] == staff["b"]
    assert calibrator.transform(sample).equals(expected)
    np.testing.assert_allclose(sums(expected, "staff", "kind").sum(), staff)
    for totals in (
        [x, staff],
        firms.groupby("kind")[["x", "staff"]].sum(),
        [x.reset_index(), {"staff": staff.rename("employees")}],
    ):
        pd.testing.assert_series_equal(weights(totals, sample), expected["sample_weight"])
    crossed = firms.groupby(["kind", "old"])["x"].sum()
    for totals in (crossed, {"x": crossed}, {"x": crossed.unstack()}, crossed.to_frame()):
        calibrated = Calibrator(totals).fit_transform(sample)
        np.testing.assert_allclose(sums(calibrated, "x", ["kind", "old"]).sum(), crossed)


def test_amounts_beside_shares_or_for_some_levels(firms, sample):
    x = firms.groupby("block")["x"].sum().iloc[:2] * [1, 1.1]
    calibrated = Calibrator([firms["kind"].value_counts(normalize=True), x]).fit_transform(sample)
    np.testing.assert_allclose(sums(calibrated, "x", "block").sum().iloc[:2], x)
    assert calibrated["sample_weight"].sum() == pytest.approx(6000)


def test_amounts_do_not_tell_whether_totals_count_the_units_out_of_scope(firms, sample):
    inside = firms[~firms["old"]]
    totals = [inside["kind"].value_counts(), inside.groupby("kind")["x"].sum()]
    rows = sample.assign(x=sample["x"].mask(sample["old"]))
    assert weights(totals, rows, eligible=~sample["old"]).sum() == pytest.approx(len(inside))


def test_counts_keep_their_meaning(firms, sample):
    counts = firms["kind"].value_counts()
    rows, expected = sample.assign(count=3, size=40, code=0), weights(counts, sample)
    for totals in (
        counts,
        firms.groupby("kind").size(),
        firms.groupby("kind", as_index=False).size(),
        counts.rename("sample_weight"),
        counts.rename("firms"),
    ):
        np.testing.assert_allclose(weights(totals, rows), expected)
    with pytest.warns(UserWarning, match=r"read as counts.*\{'kind': table\} for counts"):
        np.testing.assert_allclose(weights(firms.groupby("kind")["x"].count(), rows), expected)
    # The key names the classification, whatever the index is called.
    events = firms["event"].value_counts()
    np.testing.assert_allclose(
        weights({"event": events.rename_axis("code")}, rows), weights(events, rows)
    )


def test_a_name_that_the_numbers_contradict_is_warned_of(firms, sample):
    x = firms.groupby("kind")["x"].sum()
    with pytest.warns(UserWarning, match="no numeric column 'x'"):
        weights(x, sample.drop(columns="x"))
    with pytest.warns(UserWarning, match="read as sums of that column"):
        weights(x * 1000, sample)
    with pytest.warns(UserWarning, match="read as counts"):
        weights(x.rename("count"), sample.assign(count=sample["x"]))


def test_bad_amounts_are_refused(firms, sample):
    x = firms.groupby("kind")["x"].sum()
    for totals, rows, message in (
        (firms.groupby("kind")["x"].mean(), sample, "more like means"),
        (x, sample.assign(x=sample["x"].mask(sample["old"])), "is missing in.*with 0"),
        (x, sample.assign(x="none"), "does not hold numbers"),
        (x, sample[sample["kind"] != "a"], r"'x:kind\[a\]' can't be met: no row"),
        (pd.concat([x, x]), sample, "repeats a level"),
        (x.mask(x.index == "a"), sample, r"finite numbers, but 'x:kind\[a\]'"),
    ):
        with pytest.raises(ValueError, match=message):
            weights({"x": totals}, rows)


def test_levels_survive_a_file_and_damage_is_refused(firms, sample):
    names = {"a": "01", "b": "NA", "c": "7"}
    frame, rows = (own.assign(kind=own["kind"].map(names)) for own in (firms, sample))
    calibrated = Calibrator(frame.groupby("kind")["x"].sum()).fit_transform(rows)
    stored, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(stored.cube.mean("y", design=design), calibrated.cube.mean("y"))
    for field, value in (("column", ["x"]), ("levels", ["01"]), ("missing", True)):
        record = json.loads(design.to_json())
        record["details"]["calibration"]["variables"][0][field] = value
        with pytest.raises(ValueError, match="damaged"):
            stored.cube.mean("y", design=Design.from_dict(record))


@pytest.mark.parametrize("by", ["kind", "block"])
def test_amounts_are_terms_like_any_other(firms, by):
    x = firms.groupby(by)["x"].sum()
    terms = reencode(firms, (Variable.of_amounts("x", [by], x.index),))
    expected = np.c_[np.ones(6000), pd.get_dummies(firms[by]).mul(firms["x"], axis=0)]
    np.testing.assert_allclose(terms.totals()[1:], x)
    np.testing.assert_allclose(terms.take(np.arange(9)).dense(), expected[:9])
    np.testing.assert_allclose(terms.gram()[1:, 1:], expected.T @ expected)
    whole = terms.summed(np.zeros(6000, np.int32), 1)
    np.testing.assert_allclose(whole.dense()[0], expected.sum(axis=0))


@pytest.mark.slow
def test_thousands_of_levels_stay_sparse():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"g": np.arange(60_000) % 6000, "x": rng.gamma(6, size=60_000), "w": 9.0})
    rows["y"] = rows["x"] + rng.normal(size=len(rows))
    totals = rows.groupby("g")["x"].sum() * 10
    tracemalloc.start()
    calibrated = Calibrator(totals).fit_transform(rows, Design(weight="w", fpc=False))
    error = calibrated.cube.total("y")["std_error"].item()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and error == pytest.approx(10 * 60_000**0.5, rel=0.1)
