"""Regressions on surveys. Fixed values are from R's survey 4.1-1."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats  # noqa: F401 (formulas call it)
from sklearn.base import clone

import skcube
from skcube import CubeSampler, Design, SimpleRandomSampler, SurveyGLM

from ...support.laws import assert_coverage, assert_variance
from .test_public_files import FIGURES, check

SCHOOLS = "api00 ~ ell + meals + mobility"


@pytest.fixture
def sample(city):
    return city.cube.sample(400, method="sampford", proportional_to="x", random_state=0)


def test_linear_and_poisson_reference_values(stratified, clustered):
    names = [*FIGURES, "df"]
    table = stratified.cube.glm(SCHOOLS)
    assert list(table.columns) == [*FIGURES, "ci_low", "ci_high", "df", "pvalue"]
    check(table.loc["meals"], [-3.141535310, 0.283946506, 194], names)
    check(clustered.cube.glm(SCHOOLS).loc["meals"], [-3.123204265, 0.278083044, 11], names)
    check(
        stratified.cube.glm("enroll ~ stype", family="poisson").loc["stype[T.H]"],
        [1.153358674, 0.0798335779],
    )


def test_logistic_reference_values(nhanes):
    # R was told to iterate until the deviance changed by 1e-14.
    formula = "HI_CHOL ~ C(race) + agecat + C(RIAGENDR)"
    model = SurveyGLM(formula, family="binomial", interval="t").fit(nhanes)
    table = model.summary()
    check(table.loc["C(race)[T.3]"], [-0.4332186438, 0.15119309, 9], [*FIGURES, "df"], 1e-5)
    check(
        table.loc["C(RIAGENDR)[T.2]"],
        [0.2127604952, 0.08461278, 0.0330646],
        [*FIGURES, "pvalue"],
        2e-5,
    )
    for term in ("C(race)", "race", [f"C(race)[T.{k}]" for k in (2, 3, 4)]):
        np.testing.assert_allclose(model.wald_test(term), [3.105787114, 3, 9, 0.08157233434])
    check(model.predict(nhanes.head(1), detail=True), [0.072889017, 0.01099], rtol=2e-4)
    probit = sm.families.Binomial(sm.families.links.Probit())
    others = nhanes["race"] == 4
    table = nhanes.cube.glm("HI_CHOL ~ agecat", family=probit, domain=others, interval="t")
    check(
        table.iloc[1],
        [1.210067901, 0.5724151994, 11, 0.05817527471],
        [*FIGURES, "df", "pvalue"],
        1e-6,
    )


def test_offsets_other_links_and_trials(stratified):
    for given in ({"exposure": "enroll"}, {"offset": np.log(stratified["enroll"])}):
        table = stratified.cube.glm("Q('api.stu') ~ meals", family="poisson", **given)
        check(table.loc["meals"], [0.0003830444755, 0.00032938326], rtol=1e-6)
    table = stratified.cube.glm("enroll ~ meals", family=sm.families.Gamma(sm.families.links.Log()))
    check(table.loc["meals"], [-0.0007447906131, 0.001478262072], rtol=1e-5)
    for left in ("api00 + (1000 - api00)", "api00 / most"):
        table = stratified.assign(most=1000).cube.glm(f"{left} ~ meals", family="binomial")
        check(table.loc["meals"], [-0.01541050402, 0.0008291948758])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x * C(kind, Treatment('b')) + old",
        "y ~ 0 + kind + np.log(x)",
        "y ~ C(district, Sum) + I(x + 2000) + I((x + 2000) ** 2) + C(event)",
        "y ~ bs(x, df=4) + center(east):C(old)",
    ],
)
def test_names_coefficients_and_predictions_are_those_of_statsmodels(sample, formula):
    expected = smf.wls(formula, sample, weights=sample["sample_weight"]).fit()
    model = SurveyGLM(formula).fit(sample)
    assert list(model.estimate_.index) == list(expected.params.index)
    np.testing.assert_allclose(model.estimate_, expected.params, rtol=1e-4)
    rows = sample[sample["kind"] == "c"].iloc[:5].drop(columns="y")
    for own in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(own.predict(rows), expected.predict(rows), rtol=1e-5)
        np.testing.assert_allclose(own.predict(), expected.fittedvalues, rtol=1e-5)


SAMPLERS = {
    "cube": CubeSampler(300, balance=["x", "east"], strata="district"),
    "spread": skcube.LocalPivotalSampler(300, spread=["east", "north"]),
    "two stages": skcube.TwoStageSampler(
        CubeSampler(80, cluster="street", balance=["x"]), SimpleRandomSampler(4)
    ),
}


@pytest.mark.parametrize("name", SAMPLERS)
def test_a_model_of_groups_is_their_means(city, name):
    sample = clone(SAMPLERS[name]).fit(city).sample(0)
    calibrated = skcube.Calibrator(city["kind"].value_counts()).fit_transform(sample)
    bootstrap = {"variance": skcube.BootstrapVariance(30, random_state=0)}
    for own, given in ((sample, {}), (calibrated, {}), (calibrated, bootstrap)):
        table = own.cube.glm("y ~ old", **given)
        check(table.iloc[0], own.cube.mean("y", by="old", **given).iloc[0][FIGURES])
        check(table.iloc[1], own.cube.difference("y", "old", **given).iloc[0][FIGURES])


@pytest.mark.slow
@pytest.mark.parametrize("name", SAMPLERS)
def test_coefficients_cover(city, name):
    formula = "event ~ x + north + kind + old"
    truth = smf.glm(formula, city, family=sm.families.Binomial()).fit().params
    sampler = clone(SAMPLERS[name]).fit(city)
    tables = [sampler.sample(seed).cube.glm(formula, family="binomial") for seed in range(250)]
    found = {key: np.array([table[key] for table in tables]) for key in tables[0]}
    assert_coverage((found["ci_low"] <= truth.to_numpy()) & (truth.to_numpy() <= found["ci_high"]))
    assert_variance(found["std_error"] ** 2, found["estimate"] - truth.to_numpy(), rel=0.2)
    holds_zero = (found["ci_low"] <= 0) & (found["ci_high"] >= 0)
    assert ((found["pvalue"] >= 0.05) == holds_zero).all()


def test_balance_shortens_the_interval_of_what_it_explains(city):
    frame = city.assign(x_old=city["x"] * city["old"], y=city["y"] + 2 * city["x"])
    lengths = [
        np.ptp(sample.cube.glm("y ~ old").loc["old[T.True]", ["ci_low", "ci_high"]].to_numpy())
        for sample in (
            frame.cube.sample(300, balance=["x", "old", "x_old"], random_state=0),
            frame.cube.sample(300, method="srs", random_state=0),
        )
    ]
    assert lengths[0] < 0.5 * lengths[1]


def test_missing_values_are_a_domain_of_a_vast_population(sample):
    sample = sample.cube.with_design(Design(weight="sample_weight", fpc=False))
    known = sample["kind"] != "a"
    gaps = sample.assign(x=sample["x"].where(known))
    for formula in ("y ~ x + kind", "y ~ standardize(x) + kind"):
        expected = sample.cube.glm(formula, domain=known, detail=True)
        pd.testing.assert_frame_equal(gaps.cube.glm(formula, detail=True), expected)
    assert (expected["n"] == known.sum()).all()
    with pytest.raises(ValueError, match="missing='omit'"):
        gaps.cube.glm("y ~ x", missing="raise")
    with pytest.warns(UserWarning, match="though their columns do"):
        sample.cube.glm("y ~ np.log(noise)")
    assert SurveyGLM("y ~ x").fit(sample).predict(gaps).isna().equals(~known)


def test_the_later_level_is_the_success(sample):
    sample = sample.assign(answer=np.where(sample["event"], "yes", "no"))
    expected = sample.cube.glm("event ~ x", family="binomial")
    for left in ("answer", "y > 9", "answer == 'yes'", "C(event)"):
        model = SurveyGLM(f"{left} ~ x", family="binomial").fit(sample)
        pd.testing.assert_frame_equal(model.summary(), expected)
        assert model.success_ in ("yes", True)


def test_rates_are_predicted_for_any_exposure(sample):
    model = SurveyGLM("event ~ kind", family="poisson", exposure="x").fit(sample)
    sums = sample[["event", "x"]].mul(sample["sample_weight"], axis=0).groupby(sample["kind"]).sum()
    rows = pd.DataFrame({"kind": [*"abc"], "x": 10})
    np.testing.assert_allclose(model.predict(rows), 10 * sums["event"] / sums["x"])
    table = model.predict(rows[["kind"]], exposure=1, detail=True)
    check(table, np.ravel(sample.cube.ratio("event", "x", by="kind")[FIGURES]))
    with pytest.raises(ValueError, match="level 'z', which the model was not fitted on"):
        model.predict(rows.assign(kind="z"))
    with pytest.raises(ValueError, match="'kind', which is not a column"):
        model.predict(rows[["x"]])


def test_a_level_in_one_cluster_has_no_standard_error(city):
    sample = city.cube.sample(30, method="srs", cluster="street", random_state=0)
    sample["odd"] = sample["street"] == sample["street"].iloc[0]
    with pytest.warns(UserWarning, match=r"'odd\[T.True\]' rests on a single cluster"):
        table = sample.cube.glm("y ~ odd + x")
    assert table["std_error"].isna().to_list() == [False, True, False]


@pytest.mark.parametrize(
    ("formula", "arguments", "message"),
    [
        ("y ~ eest", {}, "'eest', which is not a column. Did you mean 'east'"),
        ("y ~ x + id", {}, "'id', which is not a column"),
        ("y ~ factor(kind)", {}, r"C\(g\) here"),
        ("y ~ x + I(2 * x)", {}, r"'I\(2 \* x\)' follows from the others"),
        ("y ~ np.log(event)", {}, "is infinite"),
        ("kind ~ x", {}, "two levels"),
        ("y", {}, "formula must be"),
        ("street ~ x", {"family": "binomial"}, "from 0 to 1"),
        ("noise ~ x", {"family": "poisson"}, "at least 0"),
        ("y ~ x", {"family": "binomal"}, "Did you mean 'binomial'"),
        ("y ~ x", {"exposure": "x"}, "log link"),
        ("event ~ x", {"family": "poisson", "exposure": "event"}, "not positive"),
        ("y ~ x", {"domain": "kind"}, "True or False"),
        ("event ~ x + y", {"family": "binomial"}, "separated: the coefficient of 'y'"),
        ("event * (kind != 'c') ~ kind + x", {"family": "binomial"}, r"separated.*'kind\[T.c\]'"),
        ("event * (kind != 'c') ~ kind", {"family": "poisson"}, r"separated.*'kind\[T.c\]'"),
        ("event ~ x", {"family": sm.families.Binomial(sm.families.links.Log())}, "not converge"),
    ],
)
def test_bad_models(sample, formula, arguments, message):
    with pytest.raises(ValueError, match=message):
        sample.cube.glm(formula, **arguments)


def test_names_stay_text_and_the_sample_is_not_changed():
    name = "<b>1/0 or x"
    rows = pd.DataFrame({"y": [1.0, 4, 4, 7, 9, 10], name: [*"aabbab"], "w": 30})
    before = rows.copy()
    model = SurveyGLM(f"y ~ Q({name!r})").fit(rows, Design(weight="w"))
    assert rows.equals(before)
    assert "<b>1" not in model._repr_html_() and "&lt;b&gt;1/0" in model._repr_html_()
    assert model.wald_test(name)["pvalue"] == pytest.approx(model.pvalue_.iloc[1])
    with pytest.raises(ValueError, match="not a term of the formula"):
        model.wald_test("z")


def test_a_far_row_does_not_stop_a_logistic_fit(sample):
    far = sample.assign(x=sample["x"].where(sample["y"] < sample["y"].max(), 1e5))
    near = far.cube.glm("event ~ x", family="binomial", domain=far["x"] < 1e5)
    table = far.cube.glm("event ~ x", family="binomial")
    np.testing.assert_allclose(table["estimate"], near["estimate"], rtol=1e-6)


WEIGHTED = Design(weight="w")


@pytest.fixture
def firms():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(120, 3)), columns=["y", "x", "u"])
    return frame.assign(
        w=50.0,
        revenue=rng.integers(10**8, 10**10, 120),
        g=np.tile([1, 2, 13], 40),
        k=pd.Categorical(list("lmhl") * 30, list("lmh"), ordered=True),
        t=pd.date_range("2010", periods=120, freq="30D"),
        time=rng.lognormal(size=120),
        events=rng.poisson(2, 120),
    )


def fitted(formula, frame, **arguments):
    return SurveyGLM(formula, **arguments).fit(frame, WEIGHTED)


def assert_same_fit(model, other):
    np.testing.assert_allclose(model.summary(detail=True), other.summary(detail=True), rtol=1e-6)


@pytest.mark.parametrize(
    "term",
    [
        "I(revenue**2)",
        "np.log(1 + revenue * revenue)",
        "center(np.square(revenue))",
        "revenue.pow(3)",
        "I(revenue**2 > 2e19)",
        "I(np.where(x > 0, revenue, 0) ** 2 / revenue.max() ** 2)",
    ],
)
def test_integers_do_not_wrap_around(firms, term):
    floats = firms.astype({"revenue": float})
    model, expected = fitted(f"y ~ {term}", firms), fitted(f"y ~ {term}", floats)
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.predict(firms[:9]), expected.predict(floats[:9]))


def test_integers_that_fit_stay_integers(firms):
    assert fitted("y ~ C(g // 2 * 2)", firms).estimate_.index[-1] == "C(g // 2 * 2)[T.12]"
    assert_same_fit(
        fitted("y ~ g.astype(str).str.len()", firms), fitted("y ~ I(1 + g // 9)", firms)
    )
    years = firms.assign(year=firms["t"].dt.year.astype(float))
    assert_same_fit(fitted("y ~ I(t.dt.year**3)", firms), fitted("y ~ I(year**3)", years))


@pytest.mark.parametrize("dtype", ["int64", "uint64", "Int64", "int64[pyarrow]", object])
@pytest.mark.parametrize("term", ["C(g)", "C(g, levels={})", "I(g % 2)"])
def test_long_codes_are_kept_apart(firms, dtype, term):
    start = 10**19 if dtype == "uint64" else 10**17
    codes = pd.Series([start + code for code in firms["g"].to_list()], dtype=dtype)
    if "int64" not in str(dtype)[-5:]:
        codes[0], firms["g"] = None, firms["g"].mask(firms.index == 0)
    rows, levels = firms.assign(g=codes), [start + code for code in (1, 2, 13)]
    model = fitted(f"y ~ {term.format(levels)}", rows)
    expected = fitted(f"y ~ {term.format([1, 2, 13])}", firms)
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.predict(rows[:5]), expected.predict(firms[:5]))


def test_a_long_code_does_not_pass_for_its_neighbour(firms):
    rows = firms.assign(g=10**17 + 4096 * firms["g"])
    with pytest.raises(ValueError, match="not fitted on"):
        fitted("y ~ C(g)", rows).predict(rows.assign(g=rows["g"] + 1))
    rows = firms.assign(g=10**17 + firms["g"]).cube.with_design(WEIGHTED)
    totals = {10**17 + 1: 1000, 10**17 + 2: 2000, 10**17 + 13: 3000}
    calibrated = skcube.Calibrator({"g": totals}).fit_transform(rows)
    assert calibrated.groupby("g")["sample_weight"].sum().to_dict() == pytest.approx(totals)


def test_threads_predict_their_own_rows(firms):
    barriers = []

    def meet(values):
        for barrier in barriers:
            barrier.wait()
        return values

    model = SurveyGLM("y ~ meet(x) + C(g) + u").fit(firms, WEIGHTED)
    parts = [firms[:60], firms[60:].reset_index(drop=True)]
    barriers.append(Barrier(2, timeout=20))
    with ThreadPoolExecutor(2) as pool:
        np.testing.assert_allclose(np.hstack(list(pool.map(model.predict, parts))), model.predict())


@pytest.mark.parametrize(
    "terms",
    [
        "center(x) + u.fillna(0)",
        "bs(x, df=4) + u.fillna(0)",
        "te(cr(x, df=3), cr(u.fillna(0), df=3), constraints='center')",
        "I(standardize(x) * u.fillna(0))",
        "stats.zscore(x) + u.fillna(0)",
    ],
)
def test_only_rows_without_a_value_are_left_out(firms, terms):
    known = (firms.index > 3) & (firms.index < 115)
    gaps = firms.assign(
        x=firms["x"].mask(firms.index <= 3),
        y=firms["y"].mask(firms.index >= 115),
        u=firms["u"].mask(firms["u"] > 1),
    )
    expected = fitted(f"y ~ {terms}", gaps.assign(u=gaps["u"].fillna(0)), domain=known)
    tables = (model.summary(detail=True) for model in (fitted(f"y ~ {terms}", gaps), expected))
    np.testing.assert_allclose(*(table[["estimate", "n"]] for table in tables), rtol=1e-6)


def test_a_constant_predicts_the_mean(firms):
    np.testing.assert_allclose(fitted("y ~ 1", firms).predict(firms[:3]), [firms["y"].mean()] * 3)


def test_a_spline_predicts_nothing_for_a_missing_value(firms):
    model, rows = fitted("y ~ bs(x, df=4)", firms), firms[:2].assign(x=[np.nan, firms["x"][1]])
    np.testing.assert_allclose(model.predict(rows), [np.nan, model.predict()[1]])
    assert model.predict(rows[:1]).isna().all()


@pytest.mark.parametrize(
    "term",
    [
        "I((x - x.mean()) / np.std(x))",
        "I(x > x.median())",
        "I((t - t.min()).dt.days)",
        "pd.qcut(x, 3, labels=False)",
        "pd.qcut(x, q=3)",
        "C(pd.cut(x, 3))",
        "k.cat.codes",
        "I(k > 'l')",
        "np.where(x > 0, x, np.zeros(len(x)))",
    ],
)
def test_a_prediction_uses_what_the_fit_learned(firms, term):
    model = fitted(f"y ~ {term}", firms)
    rows = firms.iloc[[5, 6, 7, firms["x"].argmin()]].astype({"k": str})
    for each in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(each.predict(rows), model.predict()[rows.index])


@pytest.mark.parametrize(
    "term",
    [
        "pd.qcut(x, 3)",
        "pd.qcut(x, 3).cat.codes",
        "I(pd.qcut(x, [0, 0.3, 1], labels=False) == 1)",
        "pd.qcut(x.to_numpy(), 2, labels=['low', 'high'])",
        "pd.cut(x, 3, right=False)",
        "pd.qcut(t, 3)",
    ],
)
def test_bins_that_span_the_fitted_values_are_open_at_the_ends(firms, term):
    model, name = fitted(f"y ~ {term}", firms), "t" if "(t," in term else "x"
    ends = firms[name].agg(["min", "max"]).to_numpy()
    beyond = pd.DataFrame({name: ends + (ends - ends[::-1])})
    expected = model.predict()[[firms[name].argmin(), firms[name].argmax()]]
    np.testing.assert_allclose(model.predict(beyond), expected)


@pytest.mark.parametrize("term", ["pd.qcut(x, [0.1, 0.5, 0.9])", "pd.cut(x, [-1, 0, 1])"])
def test_bins_that_leave_values_out_stay_closed(firms, term):
    with pytest.warns(UserWarning, match="beyond the bins"):
        model = fitted(f"y ~ {term}", firms)
    assert model.predict(pd.DataFrame({"x": [-9, 0.1, 9]})).isna().to_list() == [True, False, True]


@pytest.mark.parametrize("term", ["g", "np.log(g)", "C(g)"])
def test_numbers_may_come_as_a_category_for_a_prediction(firms, term):
    model = fitted(f"y ~ {term}", firms)
    for rows in (firms, firms.assign(g=firms["g"].mask(firms.index == 0))):
        np.testing.assert_allclose(
            model.predict(rows.astype({"g": "category"})), model.predict(rows)
        )


@pytest.mark.parametrize("left", ["revenue", "np.log(revenue)", "revenue / time"])
def test_a_word_among_the_numbers_of_an_outcome_is_named(firms, left):
    rows = firms.assign(revenue=firms["revenue"].astype(str).mask(firms.index == 7, "n.a."))
    with pytest.raises(ValueError, match=r"'revenue' has text .*'n\.a\.' in row 7"):
        fitted(f"{left} ~ x", rows, family="poisson")


@pytest.mark.parametrize(
    "term", ["x.rank()", "stats.zscore(x)", "x.groupby(g).transform('mean')", "I(x - x.iloc[0])"]
)
def test_a_term_that_depends_on_the_other_rows_is_not_predicted(firms, term):
    model = fitted(f"y ~ {term}", firms)
    np.testing.assert_allclose(model.predict(firms), model.predict())
    with pytest.raises(ValueError, match="depends on the other rows"):
        model.predict(firms[1:9])


def test_whole_groups_are_predicted_from_their_own_means(firms):
    model, rows = fitted("y ~ x.groupby(g).transform('mean')", firms), firms[firms["g"] == 2]
    np.testing.assert_allclose(model.predict(rows.assign(g=7)), model.predict()[rows.index])


@pytest.mark.parametrize(
    ("name", "value"), [("t", 2020), ("t", pd.Timedelta(days=3)), ("x", pd.Timestamp("2020"))]
)
def test_numbers_dates_and_durations_do_not_pass_for_each_other(firms, name, value):
    with pytest.raises(ValueError, match=f"'{name}' holds .* fitted on"):
        fitted(f"y ~ {name}", firms).predict(pd.DataFrame({name: [value]}))


def test_events_over_time_are_a_count_with_its_exposure(firms):
    model = fitted("events / time ~ x", firms, family="poisson")
    expected = fitted("events ~ x", firms, family="poisson", exposure="time")
    assert_same_fit(model, expected)
    np.testing.assert_allclose(model.predict(firms[["x"]]), expected.predict(firms, exposure=1))
    exact = skcube.ExactPoissonTest("x", formula="events / time ~ x")
    rows = firms[:6].assign(x=[0, 1] * 3)
    np.testing.assert_allclose(
        exact.fit(rows).full_fit_.params,
        fitted(exact.formula, rows, family="poisson").estimate_,
    )
    rates = firms.assign(rate=firms["events"] / firms["time"])
    for left, family in [("I(events / time)", "poisson"), ("events / time", "gaussian")]:
        assert_same_fit(*(fitted(f"{y} ~ x", rates, family=family) for y in (left, "rate")))


@pytest.mark.parametrize(
    "family",
    ["poisson", sm.families.NegativeBinomial(alpha=0.5), sm.families.Tweedie(var_power=1.5)],
)
def test_a_constant_factor_is_the_unit_of_a_rate(firms, family):
    expected = fitted("events ~ x", firms, family=family, exposure=firms["time"] / 100)
    for left in (
        "100 * events / time",
        "events / time * 10**2",
        "100 * (events / time)",
        "events / time / 0.01",
        "events / (time / 100)",
    ):
        model = fitted(f"{left} ~ x", firms, family=family)
        assert_same_fit(model, expected)
    np.testing.assert_allclose(model.predict(), expected.predict(firms, exposure=1), rtol=1e-6)


@pytest.mark.parametrize(
    ("left", "arguments", "message"),
    [
        ("events / time", {"exposure": "time"}, "Leave out exposure="),
        ("events / u", {}, "no positive number for its exposure"),
        ("events | g", {}, "bitwise"),
        ("cbind(events, g)", {"family": "binomial"}, r"events \+ I\(g\)"),
        ("`a name`", {}, r"Q\('a name'\)"),
    ],
)
def test_bad_left_sides(firms, left, arguments, message):
    with pytest.raises(ValueError, match=message):
        fitted(f"{left} ~ x", firms, **{"family": "poisson"} | arguments)


def test_a_long_formula_is_read(firms):
    long = " + ".join(["x"] * 600) + " - 1 + u" + " - g" * 600
    assert list(fitted(f"y ~ {long}", firms).estimate_.index) == ["x", "u"]
    total = " + ".join(["x"] * 300)
    assert_same_fit(fitted(f"y ~ I({total})", firms), fitted("y ~ I(300 * x)", firms))


@pytest.mark.slow
def test_a_formula_may_have_as_many_terms_as_the_limit():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(1600, 1500))).add_prefix("v")
    model = fitted("v0 ~ " + " + ".join(rows.columns[1:]), rows.assign(w=50.0))
    expected = np.linalg.lstsq(rows.assign(v0=1.0), rows["v0"], rcond=None)[0]
    np.testing.assert_allclose(model.estimate_, expected, atol=1e-8)


def test_a_family_that_statsmodels_has_used_is_as_good_as_new(firms):
    family, formula = sm.families.Binomial(), "events + g ~ x"
    smf.glm(formula, firms, family=family).fit()
    models = [fitted(formula, firms, family=f, domain=firms["u"] > 0) for f in (family, "binomial")]
    assert_same_fit(*models)
    assert len(family.n) == len(firms)


def test_a_term_is_tested_by_its_columns_name(firms):
    model = fitted("y ~ C(Q('Q3: size'), Sum) * x", firms.rename(columns={"g": "Q3: size"}))
    expected = fitted("y ~ C(g, Sum) * x", firms)
    for term in ("{}", "x:{}"):
        np.testing.assert_allclose(
            model.wald_test(term.format("Q3: size")), expected.wald_test(term.format("g"))
        )
