"""Effects beside those of independent software. Fixed values name their origin."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.oneway import anova_generic
from statsmodels.stats.proportion import confint_proportions_2indep

from skcube import Design, TreatmentEffect

LIMITS = ["ci_low", "ci_high"]


@pytest.fixture
def trial(data):
    return data.cube.with_design(Design.for_trial(data, "group"))


def arms_of(data, name):
    return (data.loc[data["group"] == arm, name] for arm in ("new", "control"))


def test_welchs_test_in_the_whole_and_in_subgroups(trial):
    whole, parts = (
        trial.cube.effects("y", by=by, detail=True, interval="t") for by in (None, "region")
    )
    assert list(whole.columns[5:]) == ["pvalue", "n", "mean", "control_mean"]
    assert parts.index.names == ["region", "arm"]
    cases = [
        (whole.loc["new"], trial),
        *((parts.loc[k, "new"], g) for k, g in trial.groupby("region")),
    ]
    for row, rows in cases:
        new, control = arms_of(rows, "y")
        welch = stats.ttest_ind(new, control, equal_var=False)
        expected = [*welch.confidence_interval(), welch.df, welch.pvalue, len(new), new.mean()]
        np.testing.assert_allclose(row[[*LIMITS, "df", "pvalue", "n", "mean"]], expected)
        assert row["control_mean"] == pytest.approx(control.mean())


def test_the_test_of_interaction_is_welchs(trial):
    effects = TreatmentEffect(by="region", interval="t").fit(trial, "y")
    nobs = effects.df_.to_numpy() + 1
    variances = effects.std_error_.to_numpy() ** 2 * nobs
    expected = anova_generic(effects.estimate_.to_numpy(), variances, nobs)
    found = effects.interaction_test().loc["new"]
    np.testing.assert_allclose(found, [expected.statistic, *expected.df, expected.pvalue])
    assert (effects.summary(detail=True)["pvalue_interaction"] == found["pvalue"]).all()


@pytest.mark.parametrize("counts", [(31, 90, 12, 150), (0, 90, 6, 150), (85, 90, 140, 150)])
@pytest.mark.parametrize("alpha", [0.05, 0.2])
def test_two_proportions(counts, alpha):
    data = pd.DataFrame({"group": np.repeat(["new", "control"], counts[1::2])})
    data["y"] = data.groupby("group").cumcount() < np.repeat(counts[::2], counts[1::2])
    trial = data.cube.with_design(Design.for_trial(data))
    for scale, method, compare, shift in (
        ("difference", "newcomb", "diff", 0),
        ("ratio", "score", "ratio", 0),
        ("lift", "score", "ratio", 1),
    ):
        row = trial.cube.effects("y", scale=scale, alpha=alpha, detail=True).loc["new"]
        holds = row["ci_low"] <= (scale == "ratio") <= row["ci_high"]
        assert holds == (row["pvalue"] > alpha)
        if counts[0] or scale == "difference":
            expected = confint_proportions_2indep(*counts, method, compare, alpha)
            np.testing.assert_allclose(row[LIMITS] + shift, expected, rtol=1e-5)
        else:
            assert (
                row["estimate"] + shift == row["ci_low"] + shift == 0 < row["ci_high"] + shift < 2
            )


def test_a_ratio_of_means(trial):
    new, control = arms_of(trial, "y")
    ratio = new.mean() / control.mean()
    error = np.hypot(new.sem() / new.mean(), control.sem() / control.mean())
    row = trial.cube.effects("y", scale="ratio").loc["new"]
    expected = ratio * np.exp(stats.t.ppf([0.025, 0.975], row["df"]) * error)
    np.testing.assert_allclose(row[["estimate", "std_error"]], [ratio, ratio * error])
    # The shift for skewness moves one limit out a little.
    np.testing.assert_allclose(row[LIMITS], expected, rtol=1e-4)
    assert (row[LIMITS] * [-1, 1] >= expected * [-1, 1] - 1e-12).all()
    # With both signs, Fieller's limits are where Welch's statistic is just significant.
    row = trial.cube.effects(trial["y"] - 9, scale="ratio").loc["new"]
    for limit in row[LIMITS]:
        statistic = stats.ttest_ind(new - 9, limit * (control - 9), equal_var=False).statistic
        assert abs(statistic) == pytest.approx(stats.t.ppf(0.975, row["df"]), rel=0.005)


def test_a_ratio_metric_is_a_trial_of_visits_clustered_by_user(trial):
    visits = trial.loc[trial.index.repeat(trial["visits"])].reset_index(names="user")
    design = Design.for_trial(visits, cluster="user")
    expected = visits.cube.effects(visits["y"] / visits["visits"], design=design, by="girl")
    found = trial.cube.effects("y", denominator="visits", by="girl")
    np.testing.assert_allclose(found.iloc[:, :2], expected.iloc[:, :2])
    sums = trial.groupby("group")[["y", "visits"]].sum()
    row = trial.cube.effects("y", denominator="visits", scale="lift", detail=True).loc["new"]
    np.testing.assert_allclose(row[["control_mean", "mean"]], sums["y"] / sums["visits"])


def test_compliers_are_two_stage_least_squares(trial):
    # linearmodels 7.1: IV2SLS.from_formula("y ~ 1 + [took ~ new]").fit(cov_type="robust",
    # debiased=True). Its factor is n / (n - 2) for all, where ours is each arm's own.
    row = trial.cube.effects("y", received="took", detail=True).loc["new"]
    assert row["estimate"] == pytest.approx(1.6746816719259061)
    symmetric = trial.cube.effects("y", received="took", interval="t").loc["new"]
    np.testing.assert_allclose(symmetric[1:4], [0.429811, 0.827962, 2.521402], rtol=1e-3)
    # At Fieller's limits, the outcome less that much of the treatment just differs between arms.
    for limit in row[LIMITS]:
        rest = arms_of(trial.assign(rest=trial["y"] - limit * trial["took"]), "rest")
        statistic = stats.ttest_ind(*rest, equal_var=False).statistic
        assert abs(statistic) == pytest.approx(stats.t.ppf(0.975, row["df"]), rel=0.01)
    new, control = arms_of(trial, "took")
    assert row["compliance"] == pytest.approx(new.mean() - control.mean())
    named = trial.cube.effects("y", received=np.where(trial["took"], "new", "control"), detail=True)
    pd.testing.assert_series_equal(named.loc["new"], row)


def test_clusters_are_clubsandwichs(data):
    # clubSandwich 0.5.8: coef_test(lm(y ~ school_arm), vcov = "CR2", cluster = school), on all the
    # pupils, on the girls, and with the interaction.
    trial = data.cube.with_design(Design.for_trial(data, "school_arm", cluster="school"))
    figures = ["estimate", "std_error", "df"]
    found = trial.cube.effects("y", detail=True).loc["new"]
    np.testing.assert_allclose(found[figures], [0.4266142079, 0.4191495674, 15.3846796])
    # The shift for skewness can only raise a p-value.
    assert 0.3245086666 <= found["pvalue"] < 0.34
    effects = TreatmentEffect(by="girl").fit(trial, "y")
    found = effects.summary(detail=True).loc[(True, "new"), figures]
    np.testing.assert_allclose(found, [0.9202280684, 0.6090661412, 15.521192])
    found = effects.contrast({True: 1, False: -1}).loc[0, figures]
    np.testing.assert_allclose(found, [0.82268976751, 0.5003379067, 15.458706], rtol=0.05)


def test_blocks_are_a_saturated_regression(data):
    design = Design.for_trial(data, "group", strata="region")
    model = smf.ols(
        "y ~ 0 + C(region) + C(region):new", data.assign(new=data["group"].eq("new") * 1)
    )
    fit, shares = (
        model.fit(cov_type="HC2"),
        data["region"].value_counts(normalize=True).sort_index(),
    )
    expected = fit.t_test([0, 0, 0, *shares])
    found = data.cube.effects("y", design=design).loc["new", ["estimate", "std_error"]]
    np.testing.assert_allclose(found, [expected.effect.item(), expected.sd.item()])
    parts = data.cube.effects("y", by="region", design=design)
    np.testing.assert_allclose(parts.iloc[:, :2].T, [fit.params[3:], fit.bse[3:]])


def test_factorial_effects_are_a_regression_on_centred_factors(data):
    design = Design.for_trial(data, ["group", "girl"])
    table = data.cube.effects("y", design=design)
    assert list(table.index) == ["group[new]", "girl[True]", "group[new]:girl[True]"]
    coded = data.assign(a=data["group"].eq("new") - 0.5, b=data["girl"] - 0.5)
    fit = smf.ols("y ~ a * b", coded).fit(cov_type="HC2")
    np.testing.assert_allclose(table.iloc[:, :2].T, [fit.params[1:], fit.bse[1:]])
    means = data.groupby(["group", "girl"])["y"].mean().unstack().to_numpy()
    ratios = data.cube.effects("y", design=design, scale="ratio")["estimate"]
    interaction = means[1, 1] / means[1, 0] / (means[0, 1] / means[0, 0])
    np.testing.assert_allclose(ratios.iloc[[0, 2]], [means[1].sum() / means[0].sum(), interaction])


@pytest.mark.parametrize("y", ["y", "passed"])
def test_a_contrast_of_two_arms_is_the_effect_against_one_of_them(data, y):
    trial = data.cube.assign([*"abc"], balance=["x"], random_state=0)
    effects = TreatmentEffect().fit(trial, y)
    expected = trial.cube.effects(y, control="b", detail=True).iloc[:, :6]
    found = effects.contrast({"a": {"a": 1, "b": -1}, "c": {"c": 1, "b": -1}})
    np.testing.assert_allclose(found, expected)
    with pytest.raises(ValueError, match="add up to 0"):
        effects.contrast({"a": -1, "b": 1, "c": 1})


@pytest.mark.slow
@pytest.mark.parametrize(("ours", "theirs"), [("holm", "holm"), ("bh", "fdr_bh")])
def test_adjusted_pvalues(trial, ours, theirs):
    table = trial.cube.effects(["y", "x", "passed"], by="region", adjust=ours)
    expected = multipletests(table["pvalue"], method=theirs)[1]
    np.testing.assert_allclose(table["pvalue_adjusted"], expected)
