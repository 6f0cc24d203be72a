"""Covariances, contrasts, cross-tables and their test. Fixed values are from R's survey 4.1-1."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone

import skcube
from skcube import Design, Hajek, HorvitzThompson, RaoScottTest

from ...support.laws import assert_coverage, assert_level, assert_variance
from .test_public_files import FIGURES, check
from .test_written_replicates import SAMPLERS


def test_differences_reference_values(nhanes, stratified):
    table = nhanes.cube.difference("HI_CHOL", by="RIAGENDR", missing="omit")
    assert list(table.columns) == [*FIGURES, "ci_low", "ci_high", "df", "pvalue"]
    check(table.loc[2], [0.0223486942, 0.0074830243])
    table = nhanes.cube.difference("HI_CHOL", by="RIAGENDR", missing="omit", interval="t")
    assert table["pvalue"].item() == pytest.approx(2 * stats.t.sf(0.0223486942 / 0.0074830243, 16))
    means = Hajek(by="RIAGENDR", missing="omit").fit(nhanes, "HI_CHOL")
    assert means.cov_params().iloc[0, 1] == pytest.approx(1.62271446e-05)
    check(stratified.cube.difference(["api99", "api00"]).loc["api00"], [32.8925184, 2.05111241])


def test_rao_scott_reference_values(nhanes, stratified):
    test = RaoScottTest().fit(nhanes, "race", "HI_CHOL")
    np.testing.assert_allclose(
        [test.statistic_, *test.df_, test.pvalue_], [3.15133862, 1.92297668, 30.7676269, 0.05867474]
    )
    test = RaoScottTest().fit(stratified, "sch.wide", "stype")
    np.testing.assert_allclose([test.statistic_, *test.df_], [17.2474440, 1.8286715, 360.248286])
    test = RaoScottTest().fit(
        stratified, stratified["awards"].where(stratified["meals"] > 50), "stype"
    )
    # R keeps the whole finite population correction, which missing answers lessen.
    np.testing.assert_allclose([test.statistic_, *test.df_], [6.4490652, 1.8790638, 144.6879], 0.03)
    assert test.statistic_ < 6.4490652
    assert "p-value" in test._repr_html_()


def test_cross_table_reference_values(stratified):
    counts = stratified.cube.crosstab("awards", "stype", detail=True)
    assert counts.index.names == ["awards", "stype"]
    check(counts.loc["Yes", "H"], [241.60001, 48.61826])
    assert counts["n"].equals(stratified.groupby(["awards", "stype"]).size())
    shares = stratified.cube.crosstab("awards", "stype", normalize=True, detail=True)
    check(shares.loc["Yes", "H"], [0.0390054904, 0.0078492516, 0.338], [*FIGURES, "deff"], 2e-5)


@pytest.mark.filterwarnings("ignore:The rows that have an answer")
def test_a_cross_tables_shares_are_those_of_domains(city):
    sample = city.cube.sample(300, balance=["x"], random_state=0)
    sample["grade"] = pd.Categorical(sample["kind"].where(sample["x"] > 3), [*"cab"])
    expected = sample.cube.mean("grade", by="old", missing="omit")
    np.testing.assert_allclose(sample.cube.crosstab("old", "grade", normalize="index"), expected)
    turned = sample.cube.crosstab("grade", "old", normalize="columns")
    assert list(turned.index) == [(grade, old) for grade in "cab" for old in (False, True)]
    np.testing.assert_allclose(turned.loc["a", True], expected.loc[True, "grade[a]"])
    empty = sample.cube.crosstab("event", sample["y"] > 9, normalize="all").loc[0, True]
    assert empty["estimate"] == empty["ci_low"] == 0 < empty["ci_high"] < 0.03
    with pytest.raises(ValueError, match="is missing"):
        sample.cube.crosstab("old", "grade", missing="raise")
    with pytest.raises(ValueError, match="only the level 'x'"):
        RaoScottTest().fit(sample.assign(kind="x"), "kind", "old")


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.filterwarnings("ignore:Only one unit was drawn at random within")
def test_a_contrast_of_totals_is_the_total_of_the_contrast(city, name):
    sample = clone(SAMPLERS[name]).fit(city).sample(0)
    raked = skcube.Calibrator(city["old"].value_counts(), method="raking").fit_transform(
        sample[::2]
    )
    for own in (sample, raked):
        totals = pickle.loads(pickle.dumps(HorvitzThompson(by="kind").fit(own, ["y", "x"])))
        weights = np.array([1, 0, -2, 1, 0, 0.5])
        cell = 2 * own["kind"].map({"a": 0, "b": 1, "c": 2}).to_numpy()
        expected = own.cube.total(own["y"] * weights[cell] + own["x"] * weights[cell + 1])
        check(totals.contrast(weights), np.ravel(expected[FIGURES]))
        covariance = totals.cov_params().to_numpy()
        assert weights @ covariance @ weights == pytest.approx(expected["std_error"].item() ** 2)
        np.testing.assert_allclose(np.diag(covariance), totals.std_error_**2)


def test_the_covariance_of_many_domains_is_that_of_each_pair(city):
    frame = pd.concat([city] * 4, ignore_index=True)
    sample = frame.cube.sample(6000, balance=["x"], strata="district", random_state=0)
    means = Hajek(by=sample["street"] // 2).fit(sample, "y")
    covariance, table = (
        means.cov_params().to_numpy(),
        sample.cube.difference("y", sample["street"] // 2),
    )
    expected = covariance[0, 0] + np.diag(covariance)[1:] - 2 * covariance[0, 1:]
    np.testing.assert_allclose(table["std_error"] ** 2, expected)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Quantile", "Ratio", "Regression", "ModelBased", "effects"])
def test_every_estimators_differences_vary_as_it_says(city, name):
    frame = city.assign(z=city["y"] + 2 * city["noise"] * city["old"] + city["north"])
    frame = frame.iloc[:300] if name == "effects" else frame
    model = {"features": ["x", "east"], "statistic": "mean", "by": "kind"}
    fit = {
        "Quantile": lambda own: skcube.Quantile([0.3, 0.5], by="old").fit(own, "y"),
        "Ratio": lambda own: skcube.Ratio(by="kind").fit(own, ["y", "z"], "x"),
        "Regression": lambda own: skcube.RegressionEstimator(**model).fit(own, ["y", "z"], frame),
        "ModelBased": lambda own: skcube.ModelBasedEstimator(
            **model | {"features": ["x", "east", "kind"]}
        ).fit(own, ["y", "z"], frame),
        "effects": lambda own: skcube.TreatmentEffect().fit(own, ["y", "z"]),
    }[name]
    if name == "effects":
        draw = skcube.CubeAssigner(3, balance=["x"]).fit(frame).assign
    else:
        draw = skcube.SimpleRandomSampler(400).fit(frame).sample
    fitted = [fit(draw(seed)) for seed in range(250)]
    neighbours = np.diff(np.eye(len(fitted[0].estimate_)), axis=0)
    tables = np.array([own.contrast(neighbours)[FIGURES] for own in fitted])
    errors = tables[..., 0] - tables[..., 0].mean(axis=0)
    assert_variance(tables[..., 1] ** 2, errors, rel=0.22)
    np.testing.assert_allclose(
        np.sqrt((tables[..., 1] ** 2).mean(axis=0)), errors.std(axis=0), 0.17
    )
    np.testing.assert_allclose(np.diag(fitted[0].cov_params()), fitted[0].std_error_ ** 2)


def test_the_forms_of_a_contrast(city):
    means = Hajek(by="kind").fit(city.cube.sample(200, balance=["x"], random_state=0), "y")
    expected = means.contrast([[-1, 1, 0], [-1, 0, 1]]).to_numpy()
    for weights in (
        {"b": 1, "a": -1},
        {("b", "y"): 1, ("a", "y"): -1},
        pd.Series([-1, 1, 0], means.estimate_.index),
        np.array([-1.0, 1, 0]),
        {"first": {"b": 1, "a": -1}, "second": [-1, 0, 1]},
        pd.DataFrame({"c": [None, 1], "b": [1, 0], "a": -1}, dtype=float),
    ):
        found = means.contrast(weights)
        np.testing.assert_allclose(found, expected[: len(found)])
    np.testing.assert_allclose(means.contrast({"c": 1}).iloc[0, :5], means.summary().iloc[2])
    for weights, message in (
        ({"z": 1}, "'z', which is not"),
        ([1, 2], "each of the 3"),
        ([0, 0, 0], "not all 0"),
    ):
        with pytest.raises(ValueError, match=message):
            means.contrast(weights)
    with pytest.raises(ValueError, match="two things to compare"):
        city.assign(w=9).cube.difference("y", design=Design(weight="w", fpc=True))


def test_a_small_domain_sets_the_degrees_of_freedom():
    rows = pd.DataFrame({"y": np.random.default_rng(0).normal(size=304), "w": 1e6})
    rows["small"] = rows.index < 4
    table = rows.cube.difference("y", "small", design=Design(weight="w"))
    parts = rows.cube.mean("y", by="small", design=Design(weight="w"))["std_error"] ** 2
    assert table["df"].item() == pytest.approx(parts.sum() ** 2 / (parts**2 / [299, 3]).sum())
    assert table["df"].item() < 5


@pytest.mark.slow
def test_a_difference_of_rare_shares_covers():
    rng = np.random.default_rng(0)
    prob, group = np.array([0.01, 0.05]), np.arange(120) // 80
    rows = pd.DataFrame(rng.random((120, 900)) < prob[group, None])
    table = rows.assign(w=1e3, g=group).cube.difference(rows, "g", design=Design(weight="w"))
    assert_coverage(((table["ci_low"] <= 0.04) & (table["ci_high"] >= 0.04)).to_numpy(), high=1)
    assert (table["ci_high"] - table["ci_low"]).median() < 0.2
    assert ((table["pvalue"] < 0.05) == ((table["ci_low"] > 0) | (table["ci_high"] < 0))).all()


@pytest.mark.slow
@pytest.mark.parametrize(("frac", "later"), [(0.5, 1), (0.5, 2), (0.4, 2)])
def test_the_change_between_periods(frac, later):
    """The two periods share no site, every site, or half of them."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((300, 2)), columns=["east", "north"])
    values = 3 * rng.normal(size=(300, 30)) + rng.normal(size=(3, 300, 30))
    sampler = skcube.SpatiotemporalSampler(frac=frac, periods=3, spread=["east", "north"]).fit(
        frame
    )
    tables = []
    for visits in map(sampler.sample, range(80)):
        y = values[visits["period"].cat.codes, visits.index]
        tables.append(visits.reset_index().cube.difference(y, "period").loc[later, FIGURES])
    tables, truth = np.array(tables), (values[later] - values[0]).mean(axis=0)
    assert_variance(tables[..., 1] ** 2, tables[..., 0] - truth, rel=0.15)
    means = Hajek(by="period").fit(visits, y[:, 0])
    change = np.eye(3)[later] - np.eye(3)[0]
    assert change @ means.cov_params() @ change == pytest.approx(tables[-1, 0, 1] ** 2)


def test_the_bootstrap_warns_of_a_change_between_periods(city):
    visits = city.cube.sample(40, "spatiotemporal", periods=2, spread=["east", "north"])
    bootstrap = skcube.BootstrapVariance(20)
    means = Hajek(by="period", variance=bootstrap).fit(visits, "y")
    with pytest.warns(UserWarning, match="periods to be independent"):
        means.contrast([-1, 1])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cube", "two stages"])
def test_rao_scott_keeps_its_level(city, name):
    """Each column follows the streets, and is exactly independent of the kind in the population."""
    rng = np.random.default_rng(0)
    frame = pd.concat([city.iloc[:2000].assign(kind=kind) for kind in "abc"], ignore_index=True)
    frame["street"] += 200 * pd.factorize(frame["kind"])[0]
    grades = np.tile(rng.integers(3, size=(200, 10))[city["street"].iloc[:2000]], (3, 1))
    sampler = clone(SAMPLERS[name]).fit(frame)
    pvalues = [
        [RaoScottTest().fit(own, "kind", column).pvalue_ for column in grades[own.index].T]
        for own in map(sampler.sample, range(110))
    ]
    assert_level(pvalues)


def test_rao_scott_keeps_its_level_on_five_clusters_a_region():
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(40), 20)
    sample = pd.DataFrame({"c": cluster, "region": cluster % 8, "w": 50.0})
    answers = rng.normal(size=(400, 40))[:, cluster] + rng.normal(size=(400, 800)) > 0
    design = Design(weight="w", cluster="c", fpc=False)
    pvalues = [RaoScottTest().fit(sample, "region", own, design).pvalue_ for own in answers]
    assert 0.015 < np.mean(np.array(pvalues) < 0.05) < 0.06


def test_a_difference_of_totals():
    sample = pd.DataFrame({"w": 50.0, "year": np.arange(200) % 2, "y": np.arange(200.0)})
    sample = sample.cube.with_design(Design(weight="w", strata="year"))
    table = sample.cube.difference("y", by="year", statistic="total")
    errors = sample.cube.total("y", by="year")["std_error"]
    assert table["estimate"].item() == pytest.approx(5000)
    assert table["std_error"].item() == pytest.approx(np.hypot(*errors))
    with pytest.raises(ValueError, match="statistic"):
        sample.cube.difference("y", by="year", statistic="median")


@pytest.mark.parametrize("statistic", ["mean", "total", "quantile", "ratio", "difference"])
def test_a_domain_with_no_answer_has_no_estimate(statistic):
    sample = pd.DataFrame({"g": list("abc") * 40, "w": 10.0, "x": 2.0, "y": np.arange(120.0)})
    sample = sample.assign(y=sample["y"].where(sample["g"] != "b"))
    estimate = getattr(sample.cube.with_design(Design(weight="w", fpc=True)).cube, statistic)
    with pytest.warns(UserWarning, match=r"No row has an answer for \('b', 'y'\)"):
        table = estimate("y", *["x"] * (statistic == "ratio"), by="g", missing="omit")
    figures = table[["estimate", "std_error", "ci_low", "ci_high"]]
    assert figures.loc["b"].isna().all(axis=None) and figures.loc["c"].notna().all(axis=None)
