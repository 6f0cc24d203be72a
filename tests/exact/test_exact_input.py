"""The ways into the exact tests, and what bad input gets."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skcube import ExactLogisticTest, ExactPoissonTest

POISSON = sm.families.Poisson()
# A binomial family keeps its model's trials, so each model needs its own.
Binomial = sm.families.Binomial


@pytest.fixture
def wards():
    return pd.DataFrame(
        {
            "y": [2, 0, 1, 1, 3, 0, 0, 1, 4, 1],
            "dose": [2, 0, 1, 0, 2, 0, 1, 0, 3, 3],
            "site": list("aaabbbcccc"),
            "m": [3, 2, 4, 2, 5, 1, 2, 3, 4, 2],
        },
        index=list("qrstuvwxyz"),
    )


def poisson(term="dose", **arguments):
    return ExactPoissonTest(term, **{"formula": "y ~ dose + site", "exposure": "m"} | arguments)


def logistic(term="dose", **arguments):
    return ExactLogisticTest(term, **{"formula": "y ~ dose + site", "trials": "m"} | arguments)


def assert_same(test, other):
    pd.testing.assert_frame_equal(test.summary(), other.summary(), rtol=1e-6)


@pytest.mark.slow
def test_every_way_into_the_poisson_test_agrees(wards):
    before, test = wards.copy(), poisson().fit(wards)
    assert_same(test, poisson(formula=None).fit(wards, "y"))
    assert_same(test, poisson(formula=None).fit(wards.drop(columns="y"), wards["y"][::-1]))
    assert_same(test, poisson(exposure=None, offset=np.log(wards["m"])[::-1]).fit(wards))
    assert_same(test, poisson(formula="y ~ 0 + site + dose").fit(wards))
    assert_same(test, poisson(formula="y ~ dose + site + I(site == 'a')").fit(wards))
    X = np.column_stack([np.ones(10), wards["dose"], wards["site"] == "a", wards["site"] == "b"])
    assert_same(test, ExactPoissonTest(1, exposure=wards["m"].to_numpy()).fit(X, list(wards["y"])))
    fits = [
        smf.glm("y ~ dose + site", wards, family=POISSON, exposure=wards["m"]),
        smf.poisson("y ~ dose + site", wards, offset=np.log(wards["m"])),
        smf.glm("I(y / m) ~ dose + site", wards, family=POISSON, var_weights=wards["m"]),
    ]
    for model in fits:
        assert_same(test, ExactPoissonTest.from_glm(model.fit(disp=0), "dose"))
    bare = sm.GLM(wards["y"].to_numpy(), X, POISSON, exposure=wards["m"].to_numpy()).fit()
    assert_same(test, ExactPoissonTest.from_glm(bare, "x1"))
    assert_same(test, ExactPoissonTest.from_glm(bare, 1))
    joint = ExactPoissonTest.from_glm(fits[0].fit(), "site")
    assert_same(joint, poisson(["site[T.b]", "site[T.c]"]).fit(wards))
    assert_same(joint, poisson("site", formula=None).fit(wards, "y"))
    pd.testing.assert_frame_equal(wards, before)


@pytest.mark.slow
def test_every_way_into_the_logistic_test_agrees(wards):
    test = logistic().fit(wards)
    people = wards.loc[wards.index.repeat(wards["m"])]
    won = people.groupby(level=0).cumcount() < people["y"]
    for y in (won, won.astype(int), won.map({True: "yes", False: "no"}), won.astype("boolean")):
        assert_same(test, logistic(trials=None).fit(people.assign(y=y)))
        assert_same(test, ExactLogisticTest("dose").fit(people[["dose", "site"]], y))
    people = people.assign(y=won.astype(int)).reset_index(drop=True)
    counted = people.groupby(["y", "dose", "site"], as_index=False).size()
    for model in [
        smf.glm("y + I(m - y) ~ dose + site", wards, family=Binomial()),
        smf.glm("I(y / m) ~ dose + site", wards, family=Binomial(), var_weights=wards["m"]),
        smf.glm("y ~ dose + site", counted, family=Binomial(), freq_weights=counted["size"]),
        smf.logit("y ~ dose + site", people),
    ]:
        assert_same(test, ExactLogisticTest.from_glm(model.fit(disp=0), "dose"))


def test_rows_with_missing_values_stay_out(wards):
    holed = wards.assign(dose=wards["dose"].mask(wards.index == "s"))
    test = poisson().fit(wards.drop("s"))
    assert_same(test, poisson().fit(holed))
    assert_same(test, poisson().fit(holed.convert_dtypes()))
    results = smf.glm("y ~ dose + site", holed, family=POISSON, exposure=holed["m"]).fit()
    again = ExactPoissonTest.from_glm(results, "dose")
    assert_same(test, again)
    assert again.n_rows_ == 9
    pd.testing.assert_series_equal(again.full_fit_.params, results.params)


@pytest.mark.parametrize(
    "hold",
    [
        lambda frame: frame.convert_dtypes(),
        lambda frame: frame.convert_dtypes(dtype_backend="pyarrow"),
        lambda frame: frame.astype(object),
        lambda frame: frame.astype({"dose": "float32", "y": "uint8", "m": "uint8"}),
        lambda frame: frame.astype({"site": pd.CategoricalDtype(list("0abc"))}),
        lambda frame: frame.set_axis([0] * 10),
        lambda frame: frame.set_index([frame.index, "site"], drop=False),
    ],
)
def test_it_does_not_matter_how_pandas_holds_the_data(wards, hold):
    test = logistic().fit(wards)
    assert_same(test, logistic().fit(hold(wards)))
    assert_same(test, logistic(formula=None).fit(hold(wards), "y"))


def test_decimals_in_single_precision_keep_their_ties(wards):
    single = wards.assign(dose=(1 + 0.1 * wards["dose"]).astype("float32"))
    assert poisson().fit(single).pvalue_ == pytest.approx(poisson().fit(wards).pvalue_)


def test_names_need_no_quoting_and_formulas_see_the_callers_functions(wards):
    def twice(values):
        return 2 * values

    test, renamed = poisson().fit(wards), wards.rename(columns={"dose": "it's mg"})
    assert_same(test, poisson("it's mg", formula=None).fit(renamed, "y"))
    assert_same(test, poisson("it's mg", formula="""y ~ Q("it's mg") + site""").fit(renamed))
    doubled = poisson("twice(dose)", formula="y ~ twice(dose) + site").fit(wards)
    assert doubled.coef_ == pytest.approx(test.coef_ / 2)


@pytest.mark.parametrize(("make", "ratio"), [(poisson, "rate_ratio"), (logistic, "odds_ratio")])
def test_the_summary_agrees_with_statsmodels(wards, make, ratio):
    test = make().fit(wards)
    table, full, null = test.summary(alpha=0.1), test.full_fit_, test.null_fit_
    shown = table[["pvalue", "coef", "ci_low", "ci_high"]]
    assert shown.loc["exact"].to_list() == [test.pvalue_, test.coef_, *test.conf_int(0.1)]
    wald = [full.pvalues["dose"], full.params["dose"], *full.conf_int(0.1).loc["dose"]]
    assert shown.loc["wald"].to_list() == pytest.approx(wald, 1e-4)
    pvalue, _, *limits = shown.loc["likelihood_ratio"]
    assert pvalue == pytest.approx(stats.chi2.sf(null.deviance - full.deviance, 1))
    for limit in limits:
        offset = null.model.offset + limit * wards["dose"]
        held = sm.GLM(null.model.data.orig_endog, null.model.exog, null.family, offset).fit()
        assert held.deviance - full.deviance == pytest.approx(stats.chi2.isf(0.1, 1))
    np.testing.assert_allclose(table[ratio], np.exp(table["coef"]))
    assert table.loc["exact", "method"] == "enumerate"
    assert test.statistic_ == wards["y"] @ wards["dose"]
    assert test.null_distribution_.sum() == pytest.approx(1)
    one_sided = make(alternative="greater").fit(wards).summary(alpha=0.05)
    np.testing.assert_allclose(one_sided["pvalue"], table["pvalue"] / 2)
    np.testing.assert_allclose(one_sided["ci_low"], table["ci_low"])


def test_the_estimator_protocol(wards):
    test = poisson(method="cube", n_draws=199, random_state=0)
    with pytest.raises(NotFittedError):
        test.summary()
    assert not hasattr(test, "coef_")
    first = test.fit(wards).full_fit_
    assert_same(pickle.loads(pickle.dumps(test)), clone(test).fit(wards))
    assert test.fit(wards[1:]).full_fit_.nobs == first.nobs - 1


@pytest.mark.parametrize(
    ("test", "change", "message"),
    [
        (poisson(), {"y": [1] * 9 + [-1]}, "outcome column 'y' is negative in row 'z'"),
        (poisson(), {"y": [1] * 9 + [0.5]}, "'y' is not a whole number in row 'z'"),
        (poisson(), {"y": list("abcabcabca")}, "one column of counts"),
        (poisson(), {"y": np.nan}, "no complete row"),
        (poisson(), {"m": [1] * 9 + [0]}, "exposure column 'm' is not positive in row 'z'"),
        (poisson(), {"m": [1] * 9 + [np.nan]}, "exposure column 'm' is missing in row 'z'"),
        (poisson(), {"dose": [1] * 9 + [np.inf]}, "'dose' is infinite in row 'z'"),
        (poisson(), {"dose": ["1,5", "2,5"] * 5}, "'dose' holds numbers as text"),
        (logistic(), {"m": 3}, "more successes than trials in row 'y'"),
        (logistic(), {"m": 5.5}, "trials column 'm' is not a whole number"),
        (logistic(), {"m": 0, "y": 0}, "trials is 0 in every row"),
        (logistic(trials=None), {}, "pass trials="),
        (poisson("dos"), {}, "'dos', which is not in the model. Did you mean 'dose'"),
        (poisson([]), {}, "term is empty"),
        (poisson(), {"dose": 1}, "constant or collinear"),
        (poisson(), {"dose": [0.1] * 3 + [0.7] * 7}, "constant or collinear"),
        (poisson("site", alternative="less"), {}, "no direction"),
        (poisson(exposure="n"), {}, "exposure names 'n', which is not a column"),
        (poisson(formula="y ~ dose + sit"), {}, "formula names 'sit'.*Did you mean 'site'"),
        (poisson(formula="y ~ dose +"), {}, "can't be read"),
        (poisson(formula="dose + site"), {}, "formula must be text such as"),
        (poisson(formula=None), {}, "There is no outcome"),
        (poisson(method="exact"), {}, "method='exact' is not known"),
        (poisson(alternative="larger"), {}, "alternative='larger' is not known"),
        (poisson(two_sided="central"), {}, "two_sided='central' is not known"),
        (poisson(tol=-1), {}, "tol must be"),
        (poisson(tol=np.nan), {}, "tol must be"),
        (poisson(n_draws=0), {}, "n_draws must be"),
    ],
)
def test_bad_input_names_its_cause(wards, test, change, message):
    with pytest.raises(ValueError, match=message):
        test.fit(wards.assign(**change))


@pytest.mark.parametrize(("test", "y"), [(poisson(), None), (poisson(formula=None), "y")])
def test_empty_and_one_row_frames(wards, test, y):
    with pytest.raises(ValueError, match="has no rows"):
        test.fit(wards[:0], y)
    with pytest.raises(ValueError, match="constant or collinear"):
        test.fit(wards[:1], y)


def test_columns_with_missing_values_are_refused(wards):
    for name in ("dose", "site", "y"):
        holed = wards.assign(**{name: wards[name].mask(wards.index == "s")})
        with pytest.raises(ValueError, match=f"'{name}' is missing in row 's'"):
            poisson(formula=None).fit(holed, "y")


@pytest.mark.filterwarnings("ignore:The Sqrt link")
def test_other_families_and_links_are_refused(wards):
    links, share = sm.families.links, "y + I(m - y) ~ dose"
    for test, formula, family, message in [
        (ExactPoissonTest, "y ~ dose", sm.families.Gaussian(), "Gaussian with the identity link"),
        (ExactPoissonTest, "y ~ dose", sm.families.Poisson(links.Sqrt()), "sqrt link"),
        (ExactPoissonTest, share, Binomial(), "ExactLogisticTest"),
        (ExactLogisticTest, share, Binomial(links.Probit()), "probit link"),
        (ExactLogisticTest, share, Binomial(links.CLogLog()), "cloglog link"),
    ]:
        with pytest.raises(ValueError, match=message):
            test.from_glm(smf.glm(formula, wards, family=family).fit(), "dose")
    with pytest.raises(ValueError, match="The model is OLS"):
        ExactPoissonTest.from_glm(smf.ols("y ~ dose", wards).fit(), "dose")
    model = smf.glm("y ~ dose", wards, family=POISSON)
    with pytest.raises(TypeError, match="fitted statsmodels model"):
        ExactPoissonTest.from_glm(model, "dose")
    with pytest.raises(ValueError, match="takes the exposure from the model"):
        ExactPoissonTest.from_glm(model.fit(), "dose", exposure="m")
