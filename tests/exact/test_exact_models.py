"""The exact tests read the model that was meant: its outcome, its formula and its fit."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.base import clone

from skcube import Design, ExactLogisticTest, ExactPoissonTest

Binomial, Poisson = sm.families.Binomial, sm.families.Poisson
ARMS = pd.DataFrame({"x": [0, 1], "c": [2, 9], "n": [20, 20]})
FISHER = stats.fisher_exact([[2, 18], [9, 11]]).pvalue
ODDS_RATIO = stats.contingency.odds_ratio([[9, 11], [2, 18]]).statistic
PEOPLE = pd.DataFrame(
    {"x": np.repeat([0, 1], 20), "ill": np.repeat([True, False] * 2, [2, 18, 9, 11])}
).assign(y=lambda frame: np.where(frame["ill"], "case", "control"))


@pytest.fixture
def visits():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers([2, 3, 2], size=(24, 3)), columns=["x", "z", "w"])
    return frame.assign(
        g=list("abc") * 8,
        t=pd.date_range("2020-01-01", periods=24, freq="15D"),
        n=rng.integers(3, 6, 24),
        y=rng.binomial(3, 0.2 + 0.2 * frame["x"]),
    ).set_axis(rng.permutation(24))


def figures(test):
    return np.hstack([test.pvalue_, test.coef_, *test.conf_int(), test.n_rows_])


def assert_same(test, other):
    np.testing.assert_allclose(figures(test), figures(other), rtol=1e-7)


def poisson(formula, frame, term="x", **arguments):
    return ExactPoissonTest(term, formula=formula, **arguments).fit(frame)


def quietly(fit, *arguments, **keywords):
    """statsmodels' own warnings are not under test."""
    with warnings.catch_warnings(action="ignore"):
        return fit(*arguments, **keywords)


@pytest.mark.parametrize(
    "left", ["c/n", "(c / 20)", "c + (n - c)", "c + I(n - c)", "Q('c') / Q('n')", "np.c_[c, n - c]"]
)
def test_successes_and_trials_on_the_left(left):
    test = ExactLogisticTest("x", formula=f"{left} ~ x").fit(ARMS)
    assert (test.pvalue_, np.exp(test.coef_)) == pytest.approx((FISHER, ODDS_RATIO))


def test_events_over_exposure_on_the_left():
    test = poisson("c / n ~ x", ARMS.assign(n=[10, 30]), alternative="greater")
    assert test.pvalue_ == pytest.approx(stats.binom.sf(8, 11, 0.75))


@pytest.mark.parametrize("family", [ExactPoissonTest, ExactLogisticTest])
@pytest.mark.parametrize(
    "left",
    [
        *("n - c", "c + n - c", "c * n", "c:n", "c | n", "c | trials(n)", "cbind(c, n - c)"),
        *("1 - x", "-c", "c + 0", "c + c", "100 * c / n", "[c, n]", "c, n", "c ** 2"),
    ],
)
def test_other_left_sides_get_the_right_spelling(family, left):
    with pytest.raises(ValueError, match=r"left side .* (trials|exposure)="):
        family("x", formula=f"{left} ~ x").fit(ARMS)


def test_a_share_or_a_rate_does_not_pass_for_a_count():
    whole = ARMS.assign(c=[0, 20])
    for trials in (None, "n"):
        with pytest.raises(ValueError, match="is a share"):
            ExactLogisticTest("x", formula="I(c / n) ~ x", trials=trials).fit(whole)
    with pytest.warns(UserWarning, match="as a count, not as a rate"):
        poisson("I(c / n) ~ x", whole)
    with pytest.raises(ValueError, match="Leave out trials="):
        ExactLogisticTest("x", formula="c / n ~ x", trials="n").fit(ARMS)


@pytest.mark.parametrize("left", ["c/n", "c + (n - c)", "n - c"])
def test_a_left_side_that_statsmodels_misread_is_refused(left):
    results = quietly(smf.glm(f"{left} ~ x", ARMS, family=Binomial()).fit, start_params=[0, 0])
    with pytest.raises(ValueError, match=r"not as arithmetic.*I\(trials - successes\)"):
        ExactLogisticTest.from_glm(results, "x")


def test_counts_held_as_categories_are_counts():
    test = ExactLogisticTest("x", formula="c ~ x", trials="n").fit(ARMS.astype({"c": "category"}))
    assert test.pvalue_ == pytest.approx(FISHER)


def test_levels_beside_trials_are_not_counts():
    table = PEOPLE.groupby(["x", "y", "ill"], as_index=False).size()
    with pytest.raises(ValueError, match="how many times each row occurs"):
        ExactLogisticTest("x", formula="y ~ x", trials="size").fit(table)
    with pytest.warns(UserWarning, match="how many times each row occurs"):
        ExactLogisticTest("x", formula="ill ~ x", trials="size").fit(table)


def by_formula(frame, **arguments):
    return ExactLogisticTest("x", formula="y ~ x", **arguments).fit(frame)


def by_columns(frame, **arguments):
    return ExactLogisticTest("x", **arguments).fit(frame[["x"]], frame["y"])


def by_glm(frame, **arguments):
    results = smf.glm("y ~ x", frame, family=Binomial()).fit()
    return ExactLogisticTest.from_glm(results, "x", **arguments)


@pytest.mark.parametrize("way", [by_formula, by_columns, by_glm])
@pytest.mark.parametrize(
    ("y", "ill", "first", "last"),
    [
        (PEOPLE["y"], "case", "case", "control"),
        (pd.Categorical(PEOPLE["y"], ["control", "case"]), "case", "control", "case"),
        (PEOPLE["ill"], True, False, True),
    ],
    ids=["text", "category", "flags"],
)
def test_the_success_is_named_and_can_be_chosen(way, y, ill, first, last):
    for success in (None, first, last):
        test = way(PEOPLE.assign(y=y), success=success)
        level = (first if way is by_glm else last) if success is None else success
        assert test.success_ == level
        assert np.exp(test.coef_) == pytest.approx(ODDS_RATIO ** (1 if level == ill else -1))
        table = test.summary()
        for shown in (str(table), table.round(2).to_string(), table._repr_html_()):
            assert f"success: {level}" in shown
        assert f">{level}</td>" in test._repr_html_()
        assert (table.columns.name, table.index.name) == (None, "test")


@pytest.mark.parametrize("way", [by_formula, by_columns, by_glm])
def test_the_success_among_numbers(way):
    coded = PEOPLE.assign(y=1 - PEOPLE["ill"].astype(int))
    assert np.exp(way(coded, success=0).coef_) == pytest.approx(ODDS_RATIO)
    assert way(coded).success_ is None
    with pytest.raises(ValueError, match=r"success='Case' is not a level.*Did you mean 'case'"):
        way(PEOPLE, success="Case")


def test_the_success_of_unusual_outcomes():
    test = by_formula(PEOPLE.assign(y=2 - PEOPLE["ill"]), success=1)
    assert_same(pickle.loads(pickle.dumps(test)), by_formula(PEOPLE, success="case"))
    assert clone(test).success == 1
    for left in ("y == 'case'", "C(y, levels=['control', 'case'])", "ill | (x > 1)"):
        assert_same(test, ExactLogisticTest("x", formula=f"{left} ~ x").fit(PEOPLE))
    nobody = by_formula(PEOPLE.assign(y=pd.Categorical(["no"] * 40, ["no", "yes"])))
    assert (nobody.success_, nobody.pvalue_) == ("yes", 1)
    with pytest.raises(ValueError, match="must have two"):
        by_formula(PEOPLE.assign(y=["Case", *PEOPLE["y"][1:]]), success="case")
    with pytest.raises(ValueError, match="Leave out success="):
        ExactLogisticTest("x", formula="c / n ~ x", success=2).fit(ARMS)


def test_the_other_success_of_a_fit_is_the_same_model():
    results = smf.glm("y ~ x", PEOPLE, family=Binomial(), offset=0.3 * PEOPLE["x"]).fit()
    flipped = ExactLogisticTest.from_glm(results, "x", success="control")
    np.testing.assert_allclose(flipped.full_fit_.params, -results.params)


@pytest.mark.parametrize(
    ("constraints", "formula", "slope"),
    [
        ("z = 0", "y ~ x + w", 0),
        ("z = 0.5, w = 0", "y ~ x", 0.5),
        ("z = 3 * w", "y ~ x + I(3 * z + w)", 0),
        ("z - x = 0.2", "y ~ I(x + z) + w", 0.2),
    ],
)
def test_constraints_give_the_test_of_the_constrained_model(visits, constraints, formula, slope):
    term = "I(x + z)" if "I(x" in formula else "x"
    expected = poisson(formula, visits, term, offset=slope * visits["z"])
    for model in (
        smf.glm("y ~ x + z + w", visits, family=Poisson()),
        smf.poisson("y ~ x + z + w", visits),
    ):
        results = quietly(model.fit_constrained, constraints, disp=0)
        test = ExactPoissonTest.from_glm(results, "x")
        assert_same(test, expected)
        assert test.full_fit_.params["x"] == pytest.approx(results.params["x"], 1e-5)


def test_constraints_on_the_term(visits):
    model = smf.glm("y ~ x + g", visits, family=Poisson())
    with pytest.raises(ValueError, match="constraints fix the coefficient of term 'x'"):
        ExactPoissonTest.from_glm(model.fit_constrained("x = 0"), "x")
    merged = ExactPoissonTest.from_glm(model.fit_constrained("g[T.b] = g[T.c]"), "g")
    assert_same(merged, poisson("y ~ x + I(g != 'a')", visits, "I(g != 'a')"))


@pytest.mark.parametrize(
    ("discrete", "fit", "ignored"),
    [
        (False, lambda model: model.fit_regularized(alpha=0.1), "penalty"),
        (False, lambda model: model.fit_regularized(alpha=0.1, L1_wt=0), "penalty"),
        (False, lambda model: model.fit_regularized(alpha=0.01, refit=True), "penalty"),
        (True, lambda model: model.fit_regularized(alpha=1, disp=0), "penalty"),
        (False, lambda model: model.fit(scale="X2"), "scale"),
        (False, lambda model: model.fit(scale=2.0), "scale of 2"),
        (False, lambda model: model.fit(cov_type="HC0"), "cov_type='HC0'"),
        (True, lambda model: model.fit(cov_type="HC1", disp=0), "cov_type='HC1'"),
        (False, lambda model: model.fit_constrained("z = 0", cov_type="HC0"), "cov_type='HC0'"),
    ],
)
def test_what_a_fit_assumed_is_not_ignored_in_silence(visits, discrete, fit, ignored):
    model = (sm.Poisson if discrete else sm.GLM).from_formula(
        "y ~ x + z", visits, **({} if discrete else {"family": Poisson()})
    )
    results = quietly(fit, model)
    with pytest.warns(UserWarning, match=f"ignores the fit's .*{ignored}"):
        ExactPoissonTest.from_glm(results, "x")


def test_weights_that_a_model_does_not_use_are_not_used(visits):
    model = quietly(smf.poisson, "y ~ x", visits, freq_weights=visits["n"])
    assert_same(ExactPoissonTest.from_glm(model.fit(disp=0), "x"), poisson("y ~ x", visits))


def test_fits_without_an_exact_test_are_refused(visits):
    emptied = smf.glm("y ~ x", visits, family=Poisson()).fit()
    emptied.remove_data()
    weighted = smf.glm("y ~ x", visits, family=Poisson(), freq_weights=visits["n"] / 7).fit()
    for results, message in [
        (smf.gee("y ~ x", "g", visits, family=Poisson()).fit(), "is GEE.*correlated rows"),
        (emptied, "remove_data"),
        (weighted, "weights don't give whole counts"),
    ]:
        with pytest.raises(ValueError, match=message):
            ExactPoissonTest.from_glm(results, "x")


@pytest.mark.parametrize(
    "other",
    [
        "C(t.dt.quarter)",
        "t.dt.to_period('Q').dt.start_time",
        "C(pd.DatetimeIndex(t).quarter)",
        "I(t > '2020-06-01')",
        "I((t - t.min()).dt.days // 100)",
        "g.str.upper()",
        "k.cat.codes",
        "late(t)",
        "kept.z",
        "own",
        "C(own)",
        "I(own * w)",
        "array",
        "np.column_stack([z, w])",
        "bs(z, df=1, degree=1)",
    ],
)
def test_what_statsmodels_fits_is_fitted(visits, other):
    def late(dates):
        return dates.dt.month > 6

    visits["k"] = pd.Categorical(visits["g"], list("a_bc"))
    kept = visits[visits["n"] > 3]
    own, array = kept["z"], kept["w"].to_numpy()  # noqa: F841
    before, formula = kept.copy(), f"y ~ x + {other}"
    test = ExactPoissonTest("x", formula=formula).fit(kept)
    results = smf.glm(formula, kept, family=Poisson()).fit()
    assert_same(test, ExactPoissonTest.from_glm(results, "x"))
    pd.testing.assert_frame_equal(kept, before)


@pytest.mark.parametrize("other", ["whole", "C(whole)", "I(whole + 0 * x)", "center(whole)"])
def test_a_callers_series_is_aligned_on_the_index(visits, other):
    whole = visits["z"].sort_index()
    test = ExactPoissonTest("x", formula=f"y ~ x + {other}")
    for frame in (visits, visits[visits["n"] > 3]):
        assert_same(test.fit(frame), poisson(f"y ~ x + {other.replace('whole', 'z')}", frame))
    whole = whole[1:]
    with pytest.raises(ValueError, match="'whole' is a Series whose index lacks row 0"):
        test.fit(visits)


@pytest.mark.parametrize("term", ["t", "center(t)", "I(t - t.min())"])
def test_dates_are_a_trend_in_days(visits, term):
    days = visits.assign(t=15 * np.arange(24))
    assert_same(poisson(f"y ~ {term}", visits, term), poisson("y ~ t", days, "t"))


@pytest.mark.parametrize("term", ["x", "g"])
def test_rows_in_which_nothing_could_happen_are_left_out(visits, term):
    idle = visits[:2].assign(n=0, y=0, g=["a", "d"])
    both, formula = pd.concat([idle, visits], ignore_index=True), "y ~ x + g"
    for family, role in [(ExactPoissonTest, "exposure"), (ExactLogisticTest, "trials")]:
        expected = family(term, formula=formula, **{role: "n"}).fit(visits)
        test = clone(expected).fit(both)
        assert test.full_fit_.params["x"] == pytest.approx(expected.full_fit_.params["x"])
        assert_same(test, expected)
    with np.errstate(divide="ignore"):
        test = ExactPoissonTest(term, offset=np.log(both["n"])).fit(both[["x", "g"]], both["y"])
    assert_same(test, poisson(formula, visits, term, exposure="n"))


def test_a_reference_level_with_no_rows_left(visits):
    holed = visits.assign(x=visits["x"].mask(visits["g"] == "a"))
    with pytest.warns(UserWarning, match=r"repeat 'C\(g\)\[T.b\]'"):
        test = poisson("y ~ x + C(g)", holed, "g")
    assert_same(test, poisson("y ~ x + C(g)", holed.dropna(), "g"))


@pytest.mark.parametrize(
    ("other", "ours"),
    [
        ("offset(log(n))", "exposure='n'"),
        ("offset(np.log(n))", "exposure='n'"),
        ("factor(g)", r"C\(g\)"),
        ("as.factor(g)", r"C\(g\)"),
        ("log(n)", "np.log"),
        ("I(z^2)", r"I\(x\*\*2\)"),
        ("(z + w)^2", r"\(a \+ b\)\*\*2"),
        ("(1 | z)", "no random effects"),
        ("(w | z)", "no random effects"),
        (".", r"fit\(X, y\)"),
    ],
)
def test_spellings_from_r_get_ours(visits, other, ours):
    with pytest.raises(ValueError, match=ours):
        poisson(f"y ~ x + {other}", visits)


@pytest.mark.parametrize("family", [ExactPoissonTest, ExactLogisticTest])
def test_the_table_names_the_level_that_its_ratio_is_for(family):
    rows = PEOPLE.assign(x=PEOPLE["x"].map({0: "placebo", 1: "drug"}), y=PEOPLE["ill"] * 1)
    results = smf.glm("y ~ x", rows, family=Poisson() if family is ExactPoissonTest else Binomial())
    for test in (
        family("x", formula="y ~ x").fit(rows),
        family("x").fit(rows[["x"]], rows["y"]),
        family.from_glm(results.fit(), "x"),
    ):
        table = test.summary()
        assert table.attrs["coefficient"] == "x[T.placebo]"
        assert table.loc["wald", "coef"] == pytest.approx(results.fit().params["x[T.placebo]"])
        for shown in (str(table[["coef"]].round(2)), table._repr_html_(), test._repr_html_()):
            assert "x[T.placebo]" in shown
    assert "coefficient" not in family("x", formula="ill ~ x").fit(PEOPLE * 1).summary().attrs


def test_the_table_names_the_level_and_the_success():
    table = by_formula(PEOPLE.astype({"x": bool})).summary()
    assert str(table).startswith("x[T.True], success: control")


def test_a_record_of_clusters_gets_a_warning(visits):
    trial = visits.assign(arm=visits["g"] == "a")
    trial = trial.cube.with_design(Design.for_trial(trial, "arm", cluster="g"))
    results = smf.glm("y ~ arm", trial, family=Poisson()).fit()
    for fit in (
        lambda: poisson("y ~ arm", trial, "arm"),
        lambda: poisson("y ~ g", trial, "g"),
        lambda: ExactPoissonTest("arm").fit(trial[["arm"]], trial["y"]),
        lambda: ExactPoissonTest.from_glm(results, "arm"),
    ):
        with pytest.warns(UserWarning, match=r"clusters of 'g' were assigned.*cube\.effects"):
            fit()
    # Given each cluster's total, its effect is gone.
    assert_same(poisson("y ~ x + C(g)", trial), poisson("y ~ x + C(g)", visits))


def test_a_record_of_a_survey_gets_a_warning(visits):
    rows = visits.assign(weight=np.where(visits["g"] == "a", 50, 10), equal=10)
    for design, message in [
        (Design(weight="equal", cluster="z"), "clusters of 'z' were drawn"),
        (Design(weight="weight", strata="g"), "unequal weights"),
    ]:
        with pytest.warns(UserWarning, match=rf"{message}.*cube\.glm"):
            poisson("y ~ x", rows.cube.with_design(design))
    for design, formula in [
        (Design(weight="equal"), "y ~ x"),
        (Design(weight="weight", strata="g"), "y ~ x + g"),
    ]:
        assert_same(poisson(formula, rows.cube.with_design(design)), poisson(formula, visits))


def test_a_centre_passes_over_missing_values(visits):
    holed = visits.assign(z=visits["z"].mask(visits["n"] == 3))
    assert_same(poisson("y ~ x + center(z)", holed), poisson("y ~ x + z", holed.dropna()))
