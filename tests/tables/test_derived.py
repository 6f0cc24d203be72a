"""What is made of estimates: functions of them, exponentials, margins, and pooled tables."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcube
from skcube import Hajek, SurveyGLM
from tests.support.simulation import assert_honest


def test_a_function_of_means_is_svycontrasts(schools):
    fitted = Hajek(interval="t").fit(schools, ["api00", "api99"])
    row = fitted.contrast(lambda means: np.log(means["api00"] / means["api99"])).iloc[0]
    assert row["estimate"] == pytest.approx(0.050940751, abs=1e-9)
    assert row["std_error"] == pytest.approx(0.00346, abs=5e-6)


def test_a_linear_function_is_that_contrast(sample):
    for y in ("income", "ill"):
        fitted = Hajek(by="band").fit(sample, y)
        expected = fitted.contrast({"old": 2, "young": -2})
        np.testing.assert_allclose(
            fitted.contrast(lambda e: 2 * (e["old"] - e["young"])), expected, 1e-5
        )


def test_a_ratio_of_totals_has_the_ratios_error(sample):
    totals = skcube.HorvitzThompson().fit(sample, ["income", "ill"])
    table = totals.contrast({"per case": lambda e: e["income"] / e["ill"]})
    np.testing.assert_allclose(
        table.loc["per case"][:2], sample.cube.ratio("income", "ill").iloc[0, :2]
    )


def test_a_function_of_one_estimate_has_the_images_of_its_limits(sample):
    model = SurveyGLM("ill ~ sex + age", family="binomial").fit(sample)
    plain, ratios = model.summary(), model.summary(exp=True)
    ends = ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(ratios[ends], np.exp(plain[ends]))
    assert ratios["pvalue"].equals(plain["pvalue"]) and ratios.attrs["no_effect"] == 1
    np.testing.assert_allclose(model.contrast(np.exp).iloc[:, :4], ratios.iloc[:, :4], 1e-6)
    pd.testing.assert_frame_equal(
        sample.cube.glm("ill ~ sex + age", family="binomial", exp=True), ratios
    )


def test_a_ratio_whose_denominator_could_be_0_has_no_limit(sample):
    fitted = Hajek().fit(
        sample, [sample["income"], (sample["score"] - sample["score"].mean() + 0.01).rename("x")]
    )
    assert fitted.contrast(lambda e: e["income"] / e["x"])["ci_high"].item() == np.inf
    with pytest.raises(ValueError, match="no slope"):
        fitted.contrast(lambda e: e["income"] > 0)


def test_margins_are_surveys(nhanes):
    # survey 4.1-1: svypredmeans.
    model = SurveyGLM("HI_CHOL ~ C(RIAGENDR) + agecat", family="binomial").fit(nhanes)
    table = model.margins("RIAGENDR")
    np.testing.assert_allclose(table["estimate"], [0.1020398, 0.1215787], atol=1e-7)
    # Its withReplicates, on the jackknife. svypredmeans has 0.00767 and 0.00637, since it takes the
    # coefficients to be independent of the other columns' distribution.
    np.testing.assert_allclose(table["std_error"], [0.0073, 0.0063], atol=5e-5)


@pytest.mark.slow
def test_margins_have_their_error_if_the_model_lacks_an_interaction():
    """Without that covariance, the errors would be 1.6 and 0.8 times the true ones."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=20_000), "g": np.arange(20_000) % 2})
    frame["y"] = 2 * frame["g"] * frame["x"] + 0.3 * rng.normal(size=20_000)
    truth = SurveyGLM("y ~ g + x").fit(frame.cube.sample(frac=1, method="srs")).margins("g")
    sampler = skcube.SimpleRandomSampler(200).fit(frame)
    tables = [SurveyGLM("y ~ g + x").fit(sampler.sample(rng)).margins("g") for _ in range(300)]
    for g in (0, 1):
        assert_honest([own.loc[[g]] for own in tables], [truth["estimate"][g]], widest=1.05)


def test_margins_are_means_of_predictions(sample):
    model = SurveyGLM("ill ~ sex * center(age) + np.log(tax)", family="binomial").fit(sample)
    table = model.margins({"sex": None, "age": [20, 70]})
    predicted = model.predict(sample.assign(sex="m", age=70))
    assert table.loc[("m", 70), "estimate"] == pytest.approx(
        np.average(predicted, weights=sample["sample_weight"])
    )
    linear = SurveyGLM("income ~ sex + tax").fit(sample)
    gap = linear.margins("sex", contrast={"m": 1, "f": -1})
    np.testing.assert_allclose(gap.iloc[0, :4], linear.summary().loc["sex[T.m]"][:4], 1e-3)
    saturated = SurveyGLM("ill ~ band", family="binomial").fit(sample).margins("band")
    np.testing.assert_allclose(
        saturated.iloc[:, :2], sample.cube.mean("ill", by="band").iloc[:, :2], 1e-6
    )
    for of, message in (
        ("tax", "Say at which"),
        ("ill", "not a column of the formula's right side"),
    ):
        with pytest.raises(ValueError, match=message):
            model.margins(of)


def tables_of(estimates, errors, df):
    return [
        pd.DataFrame(
            {
                "estimate": [own],
                "std_error": error,
                "ci_low": own - 2.09 * error,
                "ci_high": own + 2.09 * error,
                "df": df,
                "pvalue": 2 * stats.t.sf(own / error, df),
            }
        )
        for own, error in zip(estimates, errors, strict=True)
    ]


def test_rubins_rules_with_barnard_and_rubins_degrees_of_freedom():
    row = skcube.pool(tables_of([1.0, 2.0, 3.0], [1, 2, 2], 20), detail=True).iloc[0]
    # Within 3, between 1, total 13 / 3, and so the share 4 / 13 is due to the imputation.
    df = 1 / ((4 / 13) ** 2 / 2 + 1 / (21 / 23 * 20 * 9 / 13))
    error = np.sqrt(13 / 3)
    expected = [2, error, *stats.t.interval(0.95, df, 2, error), df, 2 * stats.t.sf(2 / error, df)]
    np.testing.assert_allclose(row, [*expected, (4 / 9 + 2 / (df + 3)) / (1 + 4 / 9)])


def imputed(sample, count=4):
    rng, lacks = np.random.default_rng(0), np.arange(len(sample)) % 3 == 0
    return [
        sample.assign(ill=sample["ill"].mask(lacks, rng.random(len(sample)) < 0.3))
        for _ in range(count)
    ]


def test_estimators_tables_and_files_pool_alike(sample):
    fitted = [Hajek(by="sex").fit(own, "ill") for own in imputed(sample)]
    expected, tables = skcube.pool(fitted), [own.summary() for own in fitted]
    files = [pd.read_csv(io.StringIO(own.to_csv()), index_col=[0, 1]) for own in tables]
    for given in (tables, files, [tables[0], *(own[::-1] for own in tables[1:])]):
        np.testing.assert_allclose(skcube.pool(given), expected)
    assert (skcube.pool(fitted, alpha=0.2)["ci_low"] > expected["ci_low"]).all()
    for given, message in (
        ([tables[0], tables[1][:1]], "same rows"),
        ([tables[0], fitted[1].summary(0.1)], "differ in their alpha"),
    ):
        with pytest.raises(ValueError, match=message):
            skcube.pool(given)
    with pytest.raises(TypeError, match="two or more"):
        skcube.pool(tables[0])


def test_ratios_are_pooled_as_logarithms(sample):
    models = [SurveyGLM("ill ~ age", family="binomial").fit(own) for own in imputed(sample)]
    plain, ratios = skcube.pool(models), skcube.pool([own.summary(exp=True) for own in models])
    ends = ["estimate", "ci_low", "ci_high"]
    np.testing.assert_allclose(ratios[ends], np.exp(plain[ends]))
    np.testing.assert_allclose(ratios["pvalue"], plain["pvalue"])


def test_a_pooled_share_with_no_events_keeps_its_limits(sample):
    table = sample.cube.mean((sample["age"] > 100).rename("y"))
    np.testing.assert_allclose(skcube.pool([table] * 3).iloc[:, :4], table.iloc[:, :4], atol=1e-12)


@pytest.mark.slow
def test_a_pooled_mean_covers(people):
    rng, tables = np.random.default_rng(0), []
    sampler = skcube.SimpleRandomSampler(150).fit(people)
    for _ in range(200):
        sample, files = sampler.sample(rng), []
        known = sample["age"].to_numpy()[:90]
        for _ in range(5):
            # The approximate Bayesian bootstrap.
            ages = np.append(known, rng.choice(rng.choice(known, 90), 60))
            files.append(sample.assign(age=ages).cube.mean("age"))
        tables.append(skcube.pool(files))
    assert_honest(tables, [people["age"].mean()], widest=1.1)


def test_a_ratio_is_not_tested_against_0(sample):
    model = SurveyGLM("ill ~ sex + age", family="binomial").fit(sample)
    both = {"ratio": lambda e: e["m"] / e["f"], "log": lambda e: np.log(e["m"] / e["f"])}
    table = model.margins("sex", contrast=both)
    assert np.isnan(table["pvalue"].iloc[0])
    tested = model.margins("sex", contrast=both["ratio"], null=1)
    assert tested["pvalue"].item() == pytest.approx(table["pvalue"].iloc[1], 1e-4)
    np.testing.assert_allclose(
        model.contrast(np.exp, null=1)["pvalue"].iloc[1], model.pvalue_.iloc[1], 1e-4
    )


def test_margins_of_a_simple_sample_have_no_design_effect(people):
    model = SurveyGLM("income ~ sex + tax").fit(people.cube.sample(300, "srs", random_state=0))
    np.testing.assert_allclose(model.margins("sex", detail=True)["deff"], 1)


def test_edited_tables_keep_their_scale_or_are_refused(sample):
    tables = [own.cube.glm("ill ~ sex", family="binomial", exp=True) for own in imputed(sample)]
    edited = skcube.pool([own.drop("Intercept").round(6) for own in tables])
    np.testing.assert_allclose(edited, skcube.pool(tables).iloc[1:], 1e-4)
    with pytest.raises(ValueError, match="not those of tests against 0"):
        skcube.pool([pd.DataFrame(own.to_dict()) for own in tables])
    narrow = [pd.DataFrame(own.cube.mean("ill", alpha=0.2).to_dict()) for own in imputed(sample)]
    with pytest.warns(UserWarning, match="another alpha"):
        skcube.pool(narrow)
    shares = [own.cube.mean("ill") for own in imputed(sample)]
    percent = [own * [100, 100, 100, 100, 1] for own in shares]
    np.testing.assert_allclose(
        skcube.pool(percent).iloc[:, :4], 100 * skcube.pool(shares).iloc[:, :4]
    )
