"""What every estimate shares: bounds, one-sided limits, named rules, and joint tests."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import skcube
from skcube import Design, SurveyGLM

from ..support.laws import assert_coverage, assert_level

LIMITS = ["ci_low", "ci_high"]
VAST = Design(weight="w", fpc=False)


@pytest.fixture(scope="module")
def rows():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"x": rng.uniform(1, 3, 200), "w": rng.uniform(20, 60, 200)})
    rows = rows.assign(y=rng.gamma(2, rows["x"]), event=rng.random(200) < 0.2, g=np.arange(200) % 2)
    return rows.assign(took=(rows["g"] == 1) & (rng.random(200) < 0.7), p=0.5, arm=rows["g"])


def survey(method, *arguments, **options):
    return lambda rows, **more: getattr(rows.cube, method)(
        *arguments, design=VAST, **options, **more
    )


def trial(y, **options):
    design = Design(inclusion_prob="p")
    return lambda rows, **more: rows.cube.effects(y, design=design, **options, **more)


RULES = {
    "mean": (survey("mean", "y"), "Kott-Liu"),
    "total": (survey("total", "y"), "Kott-Liu"),
    "ratio": (survey("ratio", "y", "x"), "Kott-Liu"),
    "share": (survey("mean", "event"), "Korn-Graubard"),
    "count": (survey("total", "event"), "Korn-Graubard"),
    "cells": (survey("crosstab", "g", "event", normalize=True), "Korn-Graubard"),
    "quantile": (survey("quantile", "y"), "Woodruff"),
    "two means": (survey("difference", "y", "g"), "Kott-Liu"),
    "two shares": (survey("difference", "event", "g"), "Newcombe"),
    "slope": (survey("glm", "event ~ x", family="binomial"), "Kott-Liu"),
    "effect": (trial("y"), "Kott-Liu"),
    "effect on a share": (trial("event"), "Newcombe"),
    "risk ratio": (trial("event", scale="ratio"), "Miettinen-Nurminen"),
    "lift": (trial("y", scale="lift"), "Kott-Liu, of the logarithm"),
    "compliers": (trial("y", received="took"), "Fieller"),
}


@pytest.mark.parametrize("name", RULES)
def test_a_table_names_its_rule(rows, name):
    table, rule = RULES[name]
    every, some = table(rows, detail="all"), table(rows, detail=True)
    assert (every["interval"] == rule).all() and (every["interval_df"] >= 1).all()
    pd.testing.assert_frame_equal(every.drop(columns=["interval", "interval_df"]), some)
    symmetric = table(rows, detail="all", interval="t")
    assert (symmetric["interval"] == ("Woodruff" if name == "quantile" else "Student")).all()
    np.testing.assert_allclose(symmetric["interval_df"], symmetric["df"])


@pytest.mark.parametrize("interval", ["auto", "t"])
@pytest.mark.parametrize("name", RULES)
def test_a_one_sided_limit_is_the_two_sided_one_at_twice_alpha(rows, name, interval):
    both, less, greater = (
        RULES[name][0](rows, detail=True, interval=interval, **options)
        for options in ({"alpha": 0.1}, {"alternative": "less"}, {"alternative": "greater"})
    )
    np.testing.assert_allclose(less["ci_high"], both["ci_high"])
    np.testing.assert_allclose(greater["ci_low"], both["ci_low"])
    assert (less["ci_low"] < both["ci_low"]).all() and (greater["ci_high"] > both["ci_high"]).all()
    if "pvalue" in both:
        np.testing.assert_allclose(less["pvalue"] + greater["pvalue"], 1)
        np.testing.assert_allclose(
            2 * np.minimum(less["pvalue"], greater["pvalue"]), both["pvalue"]
        )


def test_a_one_sided_effect_is_scipys(rows):
    arms = rows["y"][rows["g"] == 1], rows["y"][rows["g"] == 0]
    for side in ("less", "greater"):
        expected = stats.ttest_ind(*arms, equal_var=False, alternative=side)
        row = trial("y")(rows, interval="t", alternative=side, detail=True).iloc[0]
        figures = [*expected.confidence_interval(), expected.pvalue]
        np.testing.assert_allclose(row[[*LIMITS, "pvalue"]], figures)


def test_bad_bounds_and_alternatives(rows):
    for name in ("mean", "quantile", "two means", "effect"):
        for options, message in (
            ({"bounds": (0, 5)}, "above its upper bound in rows"),
            ({"bounds": ("x", None)}, "below its lower bound"),
            ({"bounds": 5}, r"must be \(low, high\)"),
            ({"alternative": "larger"}, "alternative='larger' is not known"),
        ):
            with pytest.raises(ValueError, match=message):
                RULES[name][0](rows, **options)


def test_an_audit_with_no_error_gets_a_limit_in_money():
    rng = np.random.default_rng(0)
    bills = pd.DataFrame({"amount": rng.lognormal(8, 0.5, 50_000), "overcharge": 0})
    audit = bills.cube.sample(100, "systematic", proportional_to="amount", random_state=0)
    table = audit.cube.total("overcharge", bounds=(0, "amount"), alternative="less")
    # The rule of three, for monetary units.
    np.testing.assert_allclose(table[LIMITS], [[0, 0.03 * bills["amount"].sum()]], rtol=0.01)


def test_bounds_leave_room_in_an_effect_and_in_a_slope(rows):
    rows = rows.assign(claim=np.where((rows["g"] == 0) & (rows.index < 8), rows["y"], 0.0))
    for table in (trial("claim"), survey("glm", "claim ~ g"), survey("difference", "claim", "g")):
        assert table(rows)["ci_high"].iloc[-1] < 0.1
        # None of 100 rows in the second group leaves room for 3.7 that stand at the bound.
        assert 1.2 < table(rows, bounds=(0, 50))["ci_high"].iloc[-1] < 2.1


@pytest.mark.slow
def test_a_bounded_audit_covers():
    rng = np.random.default_rng(0)
    bills = pd.DataFrame({"amount": rng.lognormal(8, 0.5, 5000)})
    y = pd.DataFrame(rng.random((5000, 40)) * (rng.random((5000, 40)) < 0.022))
    y = y.mul(bills["amount"], axis=0)
    sampler, truth = skcube.SimpleRandomSampler(100).fit(bills.join(y)), y.sum()
    samples = list(map(sampler.sample, range(25)))
    bounded, plain = (
        np.array([s.cube.total(list(y), **options)["ci_high"] >= truth for s in samples])
        for options in ({"bounds": (0, "amount")}, {"interval": "t"})
    )
    assert bounded.mean() > 0.975 and plain.mean() < 0.8


def test_a_ratio_whose_rate_has_two_values_is_a_share(rows):
    area = survey("ratio", rows["event"] * rows["x"] / 3, rows["x"])(rows, detail="all")
    share = rows.assign(w=rows["w"] * rows["x"]).cube.mean("event", design=VAST)
    assert area["interval"].item() == "Korn-Graubard"
    np.testing.assert_allclose(area[LIMITS], share[LIMITS] / 3)
    # A perfect F1 score, from 40 positives.
    score = survey("ratio", 2 * rows["event"], 2 * rows["event"])(rows).iloc[0]
    assert 0.88 < score["ci_low"] < 0.92 and score["ci_high"] == 1


def test_a_standardized_share_stays_a_share(rows):
    means = skcube.Hajek(by="g").fit(
        rows.assign(no=False, one=rows.index == 0), ["no", "one"], VAST
    )
    table = means.contrast({y: {(0, y): 0.3, (1, y): 0.7} for y in ("no", "one")})
    assert table["ci_low"].iloc[0] == 0 < table["ci_low"].iloc[1]
    # With no events, the limit is the Poisson one, at Kish's size.
    weight = rows["g"].map({0: 0.3, 1: 0.7}) * rows["w"] / rows.groupby("g")["w"].transform("sum")
    limit = 1 - 0.025 ** (weight @ weight)
    assert table["ci_high"].iloc[0] == pytest.approx(limit, rel=0.01)
    assert limit < table["ci_high"].iloc[1] < 2 * limit


def test_a_small_stratum_that_holds_the_variance_sets_the_degrees_of_freedom():
    rng = np.random.default_rng(0)
    sample = pd.DataFrame({"h": np.arange(105) < 5, "w": 50.0})
    y = pd.DataFrame(rng.normal(size=(105, 2000)) * np.where(sample[["h"]], 60, 1))
    design = Design(weight="w", strata="h", fpc=False)
    table = sample.cube.mean(y, design=design, detail="all")
    assert (table["df"] == 103).all() and 4 < table["interval_df"].median() < 4.5
    assert_coverage((table["ci_low"] <= 0) & (table["ci_high"] >= 0), high=0.98)
    pair = sample.assign(y=np.where(sample["h"], 500.0, 20.0) + y[0]).iloc[3:]
    with pytest.warns(UserWarning, match="only two units were drawn"):
        pair.cube.total("y", design=design)


def test_a_normal_outcome_keeps_students_length(rows):
    y = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 200)))
    for name, call in (("mean", survey("mean", y)), ("effect", trial(y))):
        usual, symmetric = (np.diff(call(rows, interval=k)[LIMITS]) for k in ("auto", "t"))
        assert 1 <= (usual / symmetric).mean() < 1.02, name


def test_an_error_grows_smoothly_with_the_calibrated_totals():
    rng = np.random.default_rng(0)
    x, y, ratios = rng.normal(size=(100, 24)) / 2, rng.normal(size=100), []
    x -= x.mean(axis=0)
    for k in range(1, 25):
        sample = pd.DataFrame(x[:, :k]).add_prefix("x").assign(y=y, w=100.0)
        totals = {"const": 1e4} | {f"x{j}": 0.0 for j in range(k)}
        table = skcube.Calibrator(totals).fit_transform(sample, VAST).cube.total("y")
        residuals = y - y.mean() - x[:, :k] @ np.linalg.lstsq(x[:, :k], y, rcond=None)[0]
        textbook = 1000 * residuals.std(ddof=1)
        ratios.append([table["std_error"].item(), np.diff(table[LIMITS]).item() / 2 / 1.984])
        ratios[-1] = np.divide(ratios[-1], textbook)
    errors, lengths = np.transpose(ratios)
    np.testing.assert_allclose(errors[:9], 1)
    assert np.abs(np.diff(errors)).max() < 0.02
    # The interval always allows for the totals, and the error does for many.
    unbiased = np.sqrt(99 / (99 - np.arange(1, 25)))
    np.testing.assert_allclose(lengths, unbiased, rtol=0.04)
    np.testing.assert_allclose(errors[20:], unbiased[20:], rtol=0.02)


def test_a_prediction_lies_within_its_interval(rows):
    rows, new = rows.head(40), pd.DataFrame({"x": np.arange(0, 6, 0.1)})
    table = SurveyGLM("y ~ x", family="gamma").fit(rows, VAST).predict(new, detail=True)
    table = table[table["estimate"] > 0]
    assert np.isinf(table["ci_high"]).any()
    assert table["estimate"].between(table["ci_low"], table["ci_high"]).all()
    for family in ("gamma", "gaussian"):
        less = SurveyGLM("y ~ x", family=family, alternative="less").fit(rows, VAST)
        both = SurveyGLM("y ~ x", family=family).fit(rows, VAST)
        ends = less.predict(detail=True), both.predict(detail=True, alpha=0.1)
        np.testing.assert_allclose(ends[0]["ci_high"], ends[1]["ci_high"])
        assert (ends[0]["ci_low"] <= 0).all()


def test_fixed_effects_for_the_clusters_take_no_degrees_of_freedom():
    rng = np.random.default_rng(0)
    panel = pd.DataFrame({"market": np.arange(200) // 5, "period": np.arange(200) % 5, "w": 1.0})
    panel["on"] = 1 * (panel["period"] > panel["market"] % 4)
    panel["y"] = rng.normal(size=40)[panel["market"]] + 0.2 * panel["on"] + rng.normal(0, 0.1, 200)
    formula = "y ~ on + C(period) + C(market)"
    with pytest.warns(UserWarning, match="rests on a single cluster"):
        table = panel.cube.glm(formula, design=Design(weight="w", cluster="market", fpc=False))
    assert table["std_error"].notna().sum() == 5 and table["df"]["on"] == 35
    # statsmodels also counts the 40 effects in its factor (n - 1) / (n - p).
    peer = smf.ols(formula, panel).fit(cov_type="cluster", cov_kwds={"groups": panel["market"]})
    assert table["std_error"]["on"] == pytest.approx(peer.bse["on"] * np.sqrt(155 / 199))
    assert table["pvalue"]["on"] < 1e-6


@pytest.fixture(scope="module")
def regions():
    cluster = np.repeat(np.arange(40), 10)
    rows = pd.DataFrame({"c": cluster, "region": cluster % 8, "w": 10.0})
    return rows.cube.with_design(Design(weight="w", cluster="c", fpc=False))


def test_a_joint_test_is_clubsandwichs(regions):
    # clubSandwich 0.5.8: Wald_test(lm(y ~ factor(region)), vcov = "CR2", test = "HTZ").
    rows = regions.assign(y=np.sin(np.arange(400)) + np.cos(regions["c"] ** 2))
    test = SurveyGLM("y ~ C(region)").fit(rows).wald_test("region")
    np.testing.assert_allclose(test, [0.9950144298, 7, 12.28571429, 0.4781609724])


@pytest.mark.slow
def test_a_joint_test_keeps_its_level_on_few_clusters(regions):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(700):
        rows = regions.assign(y=rng.normal(size=40)[regions["c"]] + rng.normal(size=400))
        pvalues.append(SurveyGLM("y ~ C(region)").fit(rows).wald_test("region")["pvalue"])
    assert_level(pvalues, conservative=True)
    assert np.mean(np.array(pvalues) < 0.2) > 0.1


def test_a_joint_test_that_the_sample_cannot_give(regions):
    rows = regions.assign(y=(regions["region"] > 2) & (np.sin(np.arange(400) ** 2) > 0))
    with pytest.warns(UserWarning, match="no standard error, as in a level that has no events"):
        assert SurveyGLM("y ~ C(region)").fit(rows).wald_test("region").isna().all()


def test_an_allocation_warns_if_two_units_hold_the_variance():
    sizes, std = {"a": 3000, "b": 1900, "c": 100}, {"a": 5, "b": 5, "c": 150}
    with pytest.warns(UserWarning, match="'c' holds most of the variance"):
        skcube.allocate(sizes, 100, std=std, method="proportional")
    assert skcube.allocate(sizes, 100, std=std, method="proportional", lower=5)["c"] == 5


def test_a_contrast_of_tied_quantiles_keeps_its_level():
    rng = np.random.default_rng(0)
    values = pd.DataFrame(rng.choice(4, (400, 300), p=[0.3, 0.2, 0.3, 0.2])).add_prefix("y")
    data = values.assign(w=50.0, g=np.arange(400) % 2)
    fitted = skcube.Quantile(0.5, by="g").fit(data, list(values), VAST)
    table = fitted.contrast(np.hstack([-np.eye(300), np.eye(300)]), detail="all")
    assert (table["estimate"] != 0).mean() > 0.3 and (table["pvalue"] < 0.05).mean() < 0.05
    assert set(table["interval"]) == {"Zou-Donner"}
    assert (table["ci_high"] - table["ci_low"]).max() <= 3


def test_a_difference_of_shares_knows_that_one_lies_in_few_clusters():
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(43), 30)
    events = pd.DataFrame(rng.random((1290, 1000)) < rng.beta(3.6, 5.4, (43, 1000))[cluster])
    data = events.add_prefix("y").assign(w=50.0, c=cluster, g=cluster < 3)
    design = Design(weight="w", cluster="c", fpc=False)
    table = data.cube.difference(list(data)[:1000], by="g", design=design, detail="all")
    assert 0.02 < (table["pvalue"] < 0.05).mean() < 0.08 and table["interval_df"].max() < 3


@pytest.fixture(scope="module")
def three_arms():
    data = pd.DataFrame({"i": range(60)}).cube.assign(["c", "a", "b"], "complete", random_state=0)
    turn, is_control = data.groupby("arm", observed=True).cumcount(), data["arm"] == "c"
    return data.assign(
        cured=True,
        died=False,
        ill=is_control & (turn < 3),
        took=~is_control & (turn < 16),
        offered=~is_control,
    )


def test_a_ratio_of_two_full_shares_has_limits(three_arms):
    # Miettinen and Nurminen's score equation gives n / (n + z² N / (N - 1)).
    low = 20 / (20 + stats.norm.isf(0.025) ** 2 * 40 / 39)
    table = three_arms.cube.effects("cured", scale="ratio")
    np.testing.assert_allclose(table[LIMITS], [[low, 1 / low]] * 2, rtol=1e-6)


def test_the_effect_on_compliers_allows_for_few_events(three_arms):
    effects = three_arms.cube.effects
    np.testing.assert_allclose(
        effects("died", received="took")[LIMITS], effects("died")[LIMITS] / 0.8
    )
    whole, plain = effects("ill", received="offered", detail=True), effects("ill", detail=True)
    np.testing.assert_allclose(whole[[*LIMITS, "pvalue"]], plain[[*LIMITS, "pvalue"]])


def test_a_contrast_of_lifts_with_no_events_is_not_certain(three_arms):
    fitted = skcube.TreatmentEffect(scale="lift").fit(three_arms, "ill")
    reach = fitted.conf_int()["ci_high"].iloc[0] + 1
    table = fitted.contrast([[0.5, 0.5], [1, -1]])
    np.testing.assert_allclose(table[LIMITS], [[-1, reach / 2**0.5 - 1], [-reach, reach]])


def test_only_the_contrasts_that_name_the_control_must_add_up_to_zero(three_arms):
    fitted = skcube.TreatmentEffect().fit(three_arms, "ill")
    table = fitted.contrast({"one": {"a": 1, "c": -1}, "both": {"a": 0.5, "b": 0.5}})
    np.testing.assert_allclose(table["estimate"], -0.15)


@pytest.mark.parametrize("n_levels", [3, 50])
def test_a_sum_of_levels_stays_a_share(rows, n_levels):
    data = rows.assign(kind=pd.Categorical(np.minimum(np.arange(200), n_levels - 1)))
    fitted = skcube.Hajek(alternative="greater").fit(data, "kind", VAST)
    weights = np.array([np.arange(n_levels) > 0, np.arange(n_levels) * 2.0])
    table = fitted.contrast(weights)
    assert table["ci_high"].to_list() == [1, 2 * (n_levels - 1)]
    merged = data.cube.mean(data["kind"] != 0, design=VAST, alternative="greater")
    assert table["ci_low"][0] == pytest.approx(merged["ci_low"].item())


@pytest.mark.parametrize("share", [0.005, 0.02, 0.2])
def test_a_standardized_share_covers(share):
    rng, standard = np.random.default_rng(0), np.array([0.2, 0.3, 0.3, 0.2])
    age, rate = rng.choice(4, 1000, p=[0.4, 0.3, 0.2, 0.1]), share * np.array([0.3, 0.7, 1.3, 2])
    events = pd.DataFrame(rng.random((1000, 500)) < rate[age, None]).add_prefix("y")
    data = events.assign(w=rng.lognormal(4, 0.5, 1000), age=age)
    fitted = skcube.Hajek(by="age").fit(data, list(events), VAST)
    table, truth = fitted.contrast(np.kron(standard, np.eye(500))), standard @ rate
    assert ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).mean() >= 0.93
    assert (table["ci_high"] - table["ci_low"]).mean() < 8 * table["estimate"].std()


def test_a_quantile_says_at_which_level_its_limit_is_cut(rows):
    fitted = skcube.Quantile(0.04).fit(rows, "y", VAST)
    for table in (fitted.summary, fitted.conf_int):
        with pytest.warns(UserWarning, match="too small to bound the quantile"):
            assert table(0.001)["ci_low"].item() == pytest.approx(rows["y"].min())


def test_a_quantile_keeps_to_its_bounds(rows):
    quantile = rows.assign(five=5.0).cube.quantile
    table = quantile("five", [0.5, 0.99], design=VAST, bounds=(0, 10))
    assert table[LIMITS].to_numpy().tolist() == [[5, 5], [5, 10]]
    assert quantile("y", design=VAST, bounds=(0, None), alternative="less")["ci_low"].item() == 0


def test_bounds_that_would_be_ignored_warn(rows):
    with pytest.warns(UserWarning, match="makes no use of bounds"):
        rows.cube.mean("y", design=VAST, bounds=(0, 99), interval="t")


def test_a_prediction_with_no_events_has_no_interval(rows):
    model = SurveyGLM("never ~ 1").fit(rows.assign(never=False), VAST)
    with pytest.warns(UserWarning, match="predictions have no interval"):
        assert model.predict(rows[:1], detail=True)[LIMITS].isna().all(axis=None)


def test_a_joint_test_finds_the_few_clusters_of_a_jackknife_file():
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(40), 15)
    data = pd.DataFrame(
        {"c": cluster, "g": pd.Categorical(np.minimum(cluster // 4, 2)), "w": 100.0}
    )
    data["y"] = rng.normal(size=40)[cluster] + rng.normal(size=600)
    data = data.cube.with_design(Design(weight="w", cluster="c"))
    tests = [
        SurveyGLM("y ~ g").fit(own).wald_test("g") for own in (data, data.cube.with_replicates())
    ]
    assert tests[0]["df_denom"] < tests[1]["df_denom"] < 12
