"""Input that could be read in two ways gets the right answer, or says what it assumed."""

import warnings

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import Calibrator, Design


@pytest.fixture(scope="module")
def sample(city):
    return city.cube.sample(600, "srs", strata="district", random_state=0)


@pytest.mark.parametrize(
    ("formula", "same"),
    [
        ("coded == 2 ~ x", "gaps ~ x"),
        ("I(Q('word') == 'yes') ~ x", "gaps ~ x"),
        ("np.where(coded > 1, 1, 0) ~ x", "gaps ~ x"),
        ("old ~ I(coded > 1)", "old ~ gaps"),
        ("old ~ C(word.isin(['yes']))", "old ~ gaps"),
        ("old ~ I(coded.fillna(1) > 1)", "old ~ I(gaps.fillna(0))"),
    ],
)
@pytest.mark.parametrize("nullable", [False, True])
def test_a_comparison_with_a_missing_value_is_missing(sample, formula, same, nullable):
    gaps = sample["event"].where(sample["east"] > 0.2)
    rows = sample.assign(gaps=gaps, coded=gaps + 1, word=gaps.map({0: "no", 1: "yes"}))
    if nullable:
        rows = rows.astype({"coded": "Int64", "word": "string"})
    found, expected = (rows.cube.glm(f, family="binomial", detail=True) for f in (formula, same))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


def test_whole_numbers_keep_their_names_beside_missing_values(sample):
    rows = sample.assign(g=sample["event"].astype("Int64").where(sample["east"] > 0.2))
    assert rows.cube.glm("x ~ C(g)").index[1] == "C(g)[T.1]"


@pytest.mark.parametrize("cluster", [None, "street"])
def test_two_outcomes_are_compared_in_the_same_rows(city, cluster):
    rows = city.cube.sample(20, "srs", cluster=cluster, random_state=0)
    rows["later"] = (rows["y"] + rows["x"] ** 3).where(rows["y"] > 7)
    found = rows.cube.difference(["y", "later"], missing="omit")
    expected = rows.cube.mean(rows["later"] - rows["y"], missing="omit")
    np.testing.assert_allclose(found.iloc[:, :2], expected.iloc[:, :2])
    np.testing.assert_allclose(found.iloc[:, 2:4], expected.iloc[:, 2:4], rtol=0.03)


def test_a_filtered_survey_warns_if_it_has_lost_units(sample):
    bare = pd.DataFrame(sample.to_dict("list"))
    design = Design(weight="sample_weight", strata="district", fpc=True)
    survey = bare.cube.with_design(design)
    assert survey.cube.design == design
    with pytest.warns(UserWarning, match="had 600 rows.*by="):
        survey[survey["old"]].cube.total("y")
    survey = bare.cube.with_design(Design(weight="sample_weight", cluster="kind", fpc=False))
    part, whole = survey[survey["old"]].cube.total("y"), survey.cube.total("y", by="old")
    assert part["std_error"].item() == pytest.approx(whole.loc[(True, "y"), "std_error"])


def test_a_row_of_totals_is_refused(sample):
    rows = sample[["y", "sample_weight"]].reset_index(drop=True)
    rows.loc["total"] = rows.sum()
    with pytest.raises(ValueError, match="row of totals"):
        rows.cube.mean("y", design=Design(weight="sample_weight"))


def test_nonresponse_that_the_record_cannot_correct_warns(city, sample):
    answers = (sample["district"] != "west") | (sample["east"] < 0.5)
    public = sample.cube.with_replicates("jackknife", 20)
    assert public[answers].cube.mean("y")["std_error"].item() > 0
    with pytest.warns(UserWarning, match="Calibrate the respondents first"):
        Calibrator({"const": 6000}).fit(public[answers])
    rows = sample[answers].assign(size=sample["district"].map(city["district"].value_counts()))
    design = Design(weight="sample_weight", strata="district", fpc="size")
    with pytest.warns(UserWarning, match="Add the counts of 'district'"):
        Calibrator({"const": 6000}).fit(rows, design)


def test_a_record_from_before_the_calibration_warns(sample):
    design = Design(weight="w", fpc="size")
    rows = sample[["y"]].assign(w=10.0, size=6000).cube.with_design(design)
    with pytest.warns(UserWarning, match="has been calibrated"):
        Calibrator({"const": 7000}).fit_transform(rows).cube.total("y", design=design)


def test_whether_totals_count_the_units_out_of_scope(city, sample):
    inside, rows = city.loc[~city["old"], "kind"], sample.assign(lives=~sample["old"])

    def weights(totals, design=None, **arguments):
        calibrated = Calibrator(totals, eligible="lives", **arguments).fit_transform(rows, design)
        return calibrated.groupby("kind")["sample_weight"].sum()

    outside = Design(weight="sample_weight", fpc=True)
    with pytest.warns(UserWarning, match="scope='eligible'"):
        weights(inside.value_counts(), outside)
    found = weights(inside.value_counts(), outside, scope="eligible")
    np.testing.assert_allclose(found, inside.value_counts().sort_index())
    found = weights(inside.value_counts(normalize=True), scope="eligible")
    np.testing.assert_allclose(
        found / found.sum(), inside.value_counts(normalize=True).sort_index()
    )
    # The frame's counts from another day are still the frame's.
    for own in (found, weights(city["kind"].value_counts() * 0.98)):
        assert own.sum() == pytest.approx(len(inside), rel=0.1)


def test_shares_and_means_are_not_read_as_totals(sample):
    calibrated = Calibrator({"const": 6000, "kind": {"a": 0.4}}).fit_transform(sample)
    assert calibrated.cube.mean("kind").loc["kind[a]", "estimate"] == pytest.approx(0.4)
    with pytest.raises(ValueError, match="more like its mean"):
        Calibrator({"const": 6000, "x": 6.1}).fit(sample)
    with pytest.warns(UserWarning, match="add up to 97"):
        Calibrator({"kind": {"a": 32, "b": 32, "c": 33}}).fit(sample)


def test_the_forms_that_pandas_gives_counts(city, sample):
    frame, rows = (own.assign(g=own["kind"].where(own["x"] > 3)) for own in (city, sample))
    for totals, name in (
        (frame["g"].value_counts(dropna=False), "g"),
        (frame[["kind"]].value_counts(), "kind"),
        (frame["kind"].value_counts().reset_index(), "kind"),
        (frame[["kind", "old"]].value_counts().reset_index(), "old"),
        ({"event": (frame["event"] > 0).value_counts()}, "event"),
    ):
        calibrated = Calibrator(totals).fit_transform(rows)
        found = calibrated.groupby(name, dropna=False)["sample_weight"].sum()
        np.testing.assert_allclose(found, frame.groupby(name, dropna=False).size())


def test_a_share_that_calibration_fixed_has_no_interval_to_speak_of(city, sample):
    calibrated = Calibrator(pd.crosstab(city["kind"], city["old"])).fit_transform(sample)
    table = calibrated.cube.crosstab("kind", "old", normalize="index")
    assert (table["ci_high"] - table["ci_low"]).max() < 1e-6


def test_the_design_effect_does_not_depend_on_the_weights_scale(sample):
    rows, design = sample[["y"]].assign(size=6000), Design(weight="w", fpc="size")
    for weight in (1.0, 10.0):
        table = rows.assign(w=weight).cube.mean("y", design=design, detail=True)
        assert table["deff"].item() == pytest.approx(1)


def test_a_domain_of_two_clusters_keeps_a_plausible_interval(city):
    rows = city.cube.sample(12, "srs", cluster="street", random_state=0)
    pair = pd.factorize(rows["street"])[0] // 2
    auto, plain = (skcube.Hajek(by=pair, interval=own).fit(rows, "y") for own in ("auto", "t"))
    lengths = np.diff(auto.conf_int()) / np.diff(plain.conf_int())
    assert lengths.max() < 2


def test_missing_weights_outside_a_subsample_can_be_filled_with_zero(sample):
    rows = sample[["district", "street", "y"]].assign(
        w=sample["sample_weight"].where(sample["old"])
    )
    design = Design(weight="w", strata="district", fpc=False)
    with pytest.raises(ValueError, match=r"outside the subsample.*fill it with 0"):
        rows.cube.total("y", design=design)
    table = rows.fillna({"w": 0}).cube.total("y", design=design)
    whole = Design(weight="sample_weight", strata="district", fpc=False)
    domain = sample.cube.total("y", by="old", design=whole).loc[True]
    np.testing.assert_allclose(table.iloc[:, :2], domain.iloc[:, :2])


@pytest.mark.parametrize("spelling", ["{}", "{},5"])
@pytest.mark.parametrize("dtype", [object, "string"])
def test_a_bad_cell_among_numbers_is_named(spelling, dtype):
    cells = pd.Series([spelling.format(k) for k in range(300)], dtype=dtype)
    cells[[7, 280]] = None, "#DIV/0!"
    rows, design = pd.DataFrame({"y": cells, "w": 10.0}), Design(weight="w", fpc=True)
    for analyse in (rows.cube.mean, rows.cube.quantile):
        with pytest.raises(ValueError, match=r": '#DIV/0!' in row 280\. "):
            analyse("y", design=design, missing="omit")


def test_the_advice_for_a_labelled_number_works():
    age = pd.Series(pd.Categorical([*range(18, 80), "80 or older"]), name="age")
    rows = age.to_frame().assign(w=50.0).cube.with_design(Design(weight="w"))
    advice = r"'80 or older' in row 62.*astype\(object\).replace.*convert_categoricals=False"
    with pytest.raises(ValueError, match=advice):
        rows.cube.quantile("age")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        numbers = age.astype(object).replace({"80 or older": 80})
    assert rows.cube.mean(numbers)["estimate"].item() == pytest.approx(49)
