"""``domain``, ``by`` and ``overall`` in tables and tests, ``standardize`` and ``within``."""

import pickle

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import Hajek, RaoScottTest, SurveyGLM


def test_a_domain_and_standardized_shares_are_surveys(nhanes):
    # survey 4.1-1: svymean on a subset, and svyby on svystandardize.
    adults = nhanes.cube.mean("HI_CHOL", domain=nhanes["agecat"] != "(0,19]", missing="omit")
    np.testing.assert_allclose(adults.iloc[0, :2], [0.1361783, 0.00657], atol=5e-6)
    standard = {"agecat": [0.2, 0.3, 0.3, 0.2]}
    table = nhanes.cube.mean("HI_CHOL", by="race", standardize=standard, missing="omit")
    expected = [[0.11851094166, 0.005593222849], [0.10454223112, 0.026910936414]]
    np.testing.assert_allclose(table.iloc[[0, 3], :2], expected, 1e-9)


def test_rows_outside_a_domain_need_no_values(sample):
    is_adult = sample["age"] >= 18
    rows = sample.assign(income=sample["income"].where(is_adult), sex=sample["sex"].where(is_adult))
    for domain in (is_adult, is_adult.to_numpy(), lambda own: own["age"] >= 18):
        pd.testing.assert_frame_equal(
            rows.cube.mean("income", by="sex", domain=domain),
            sample.cube.mean("income", by=[is_adult, "sex"]).loc[True],
        )
    assert sample.cube.mean("band", domain=sample["age"] > 70)["estimate"].to_list() == [0, 0, 1]


def test_a_domain_must_be_true_or_false(sample):
    with pytest.raises(ValueError, match="must be True or False"):
        sample.cube.total("income", domain="region")
    with pytest.raises(ValueError, match="False in every row"):
        sample.cube.total("income", domain=sample["age"] > 200)
    with pytest.raises(ValueError, match="is missing in"):
        sample.cube.total("income", domain=sample["ill"].astype("boolean").mask(sample["age"] > 80))
    with pytest.raises(ValueError, match="has the level 'All'"):
        sample.cube.total("income", by=sample["region"].replace("a", "All"), overall=True)


def test_overall_is_correlated_with_its_parts(sample):
    fitted = skcube.HorvitzThompson(by="sex", overall=True).fit(sample, "income")
    assert fitted.estimate_.index.to_list() == [(own, "income") for own in ("f", "m", "All")]
    rest = fitted.contrast({"All": 1, "f": -1})
    np.testing.assert_allclose(rest.iloc[:, :2], fitted.summary().loc["m"].iloc[:, :2])


def test_a_standard_is_an_average_of_the_levels(sample):
    shares = {"young": 5, "middle": 3, "old": 2}
    table = sample.cube.mean(
        "ill", by="sex", overall=True, standardize={"band": shares}, detail=True
    )
    cells = Hajek(by=["sex", "band"]).fit(sample, "ill")
    expected = cells.contrast({("m", band): share / 10 for band, share in shares.items()})
    np.testing.assert_allclose(table.loc["m"].iloc[:, :5], expected.iloc[:, :5])
    assert table["n"].to_list() == [*sample["sex"].value_counts().sort_index(), 600]
    gap = sample.cube.difference("ill", "sex", standardize={"band": shares})["estimate"].item()
    assert gap == pytest.approx(table["estimate"].iloc[1] - table["estimate"].iloc[0])
    rate = sample.cube.ratio("ill", np.ones(600), standardize={"band": shares})
    np.testing.assert_allclose(rate, table.loc["All"].iloc[:, :5])


def test_a_standard_that_does_not_fit(sample):
    for shares, message in (
        ({"young": 1, "middle": 1}, "no share for the level 'old'"),
        ({"young": 1, "middle": 1, "old": 1, "ancient": 1}, "No row has the level 'ancient'"),
        ([1, 2], "has 2 shares"),
        ([1, -1, 1], "none of them negative"),
    ):
        with pytest.raises(ValueError, match=message):
            sample.cube.mean("income", standardize={"band": shares})
    with pytest.warns(UserWarning, match="no row in some level"):
        table = sample.cube.mean(
            "income",
            by=(sample["age"] < 10) | (sample["sex"] == "f") & (sample["age"] < 50),
            standardize={"band": [1, 1, 1]},
        )
    assert table.iloc[:, :4].isna().all(axis=1).to_list() == [False, True]


def test_differences_within_levels(sample):
    table = sample.cube.difference("income", "sex", within="region", overall=True)
    assert table.index.to_list() == [(own, "m", "income") for own in [*"abcd", "All"]]
    one = sample.cube.difference("income", "sex", domain=sample["region"] == "c")
    np.testing.assert_allclose(table.loc["c"], one)
    np.testing.assert_allclose(table.loc["All"], sample.cube.difference("income", "sex"))
    of_outcomes = sample.cube.difference(["tax", "income"], within="sex")
    np.testing.assert_allclose(
        of_outcomes["estimate"],
        sample.cube.mean(sample["income"] - sample["tax"], by="sex")["estimate"],
    )
    lacking = (sample["region"] != "a") | (sample["band"] != "young")
    with pytest.warns(UserWarning, match="no row of 'young' to compare"):
        table = sample.cube.difference("income", "band", within="region", domain=lacking)
    assert table.index[0] == ("b", "middle", "income")


@pytest.mark.parametrize("normalize", [False, "index", "columns", "all"])
def test_a_cross_table_has_pandas_margins_in_each_level(sample, normalize):
    table = sample.cube.crosstab("region", "band", by="sex", overall=True, normalize=normalize)
    for level, rows in (("f", sample[sample["sex"] == "f"]), ("All", sample)):
        columns = rows["region"], rows["band"].astype(str), rows["sample_weight"]
        expected = pd.crosstab(*columns, aggfunc="sum", margins=True, normalize=normalize).stack()
        assert table.loc[level, "estimate"].to_dict() == pytest.approx(expected.to_dict())
    assert table.index[0] == ("f", "a", "young") and table.notna().all(axis=None)
    alone = sample.cube.crosstab("region", "band", domain=sample["sex"] == "m", normalize=normalize)
    np.testing.assert_allclose(table.loc["m"].loc[alone.index], alone)


def test_a_test_and_a_model_in_each_level(sample):
    is_man, options = sample["sex"] == "m", {"by": "sex", "overall": True}
    tests = RaoScottTest(**options).fit(sample, "ill", "band").summary()
    model = pickle.loads(
        pickle.dumps(SurveyGLM("ill ~ band", family="binomial", **options).fit(sample))
    )
    for level, domain in (("m", is_man), ("All", None)):
        test = RaoScottTest(domain=domain).fit(sample, "ill", "band")
        np.testing.assert_allclose(tests.loc[level], [test.statistic_, *test.df_, test.pvalue_])
        alone = SurveyGLM("ill ~ band", family="binomial", domain=domain).fit(sample)
        pd.testing.assert_frame_equal(model.summary().loc[level], alone.summary())
        np.testing.assert_allclose(model.wald_test("band").loc[level], alone.wald_test("band"))
        np.testing.assert_allclose(model.margins("band").loc[level], alone.margins("band"))
    with pytest.raises(ValueError, match="In 'young' of by=: 'band' has only the level"):
        RaoScottTest(by="band").fit(sample, "ill", "band")
    with pytest.raises(ValueError, match="several models"):
        model.predict()


def test_the_slopes_of_two_levels_can_be_compared(sample):
    apart = SurveyGLM("income ~ tax", by="sex").fit(sample)
    gap = apart.contrast({("m", "tax"): 1, ("f", "tax"): -1})
    np.testing.assert_allclose(gap.iloc[0, :2], sample.cube.glm("income ~ tax * sex").iloc[-1, :2])


@pytest.mark.parametrize("cls", [skcube.RegressionEstimator, skcube.ModelBasedEstimator])
def test_a_models_domain_is_a_function_of_both_frames(sample, people, cls):
    options = {"features": ["tax", "sex", "band"], "statistic": "mean"}
    table = cls(by="band", overall=True, **options).fit(sample, "income", people).summary()
    whole = cls(**options).fit(sample, "income", people).summary()
    assert table.loc["All", "estimate"].item() == pytest.approx(whole["estimate"].item())
    assert table.loc["All", "std_error"].item() == pytest.approx(whole["std_error"].item(), 0.02)
    old = cls(domain=lambda rows: rows["band"] == "old", **options).fit(sample, "income", people)
    np.testing.assert_allclose(old.summary().iloc[:, :4], table.loc["old"].iloc[:, :4], 1e-3)
    with pytest.raises(TypeError, match="function of either"):
        cls(domain=sample["age"] > 18).fit(sample, "income", people)


def test_models_with_different_reference_levels_warn(sample):
    lacking = (sample["sex"] == "f") | (sample["region"] != "a")
    with pytest.warns(UserWarning, match="lacks the first level of 'region'"):
        sample.cube.glm("income ~ region", by="sex", domain=lacking)


def test_outcomes_with_no_names_stay_apart(sample):
    names, standard = ["income", "tax"], {"band": [1, 2, 3]}
    for analyse in (
        lambda y: sample.cube.difference(y),
        lambda y: sample.cube.difference(y, "sex", within="region", overall=True),
        lambda y: sample.cube.mean(y, by="sex", standardize=standard),
    ):
        np.testing.assert_allclose(analyse(sample[names].to_numpy()), analyse(names))
