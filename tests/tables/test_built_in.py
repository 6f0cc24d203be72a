"""The statistics of ``skcube.statistics``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import skcube
from skcube.estimation.functions import Cells
from skcube.statistics import corr, gini, poverty_rate, quintile_ratio, std
from tests.support.simulation import assert_honest

INCOME = {"gini": gini("income"), "poor": poverty_rate("income"), "s80": quintile_ratio("income")}
EVERY = INCOME | {"std": std("income"), "corr": corr("income", "age")}


def test_the_income_indicators_are_laekens(data):
    # laeken 0.5.2, with errors from 400 bootstrap replicates of survey 4.1-1.
    design = skcube.Design(weight="rb050", strata="db040", cluster="db030", fpc=False)
    table = (
        data("eusilc").rename(columns={"eqIncome": "income"}).cube.estimate(INCOME, design=design)
    )
    np.testing.assert_allclose(table["estimate"], [0.2648961921, 0.1444421817, 3.970004326], 1e-9)
    np.testing.assert_allclose(table["std_error"], [0.0031, 0.0050, 0.068], 0.1)


def test_a_correlation_is_surveys(schools):
    # survey 4.1-1: withReplicates on the stratified jackknife.
    table = schools.cube.with_replicates().cube.estimate(corr("api00", "meals"))
    assert table["estimate"].item() == pytest.approx(-0.8097819, abs=1e-7)
    assert table["std_error"].item() == pytest.approx(0.02376, abs=1e-5)
    bootstrap = schools.cube.estimate(corr("api00", "meals"))
    assert bootstrap["std_error"].item() == pytest.approx(0.02376, rel=0.1)


def test_a_whole_weight_is_so_many_rows(people):
    rows = people.head(60).assign(income=lambda rows: rows["income"].round(-2))
    weight = np.random.default_rng(0).integers(0, 4, 60)
    repeated = rows.loc[rows.index.repeat(weight)].reset_index(drop=True)
    y = repeated["income"].to_numpy()
    low, median, high = np.quantile(y, [0.2, 0.5, 0.8], method="averaged_inverted_cdf")
    expected = {
        "gini": np.abs(y - y[:, None]).mean() / 2 / y.mean(),
        "poor": np.mean(y < 0.6 * median),
        "s80": y[y > high].sum() / y[y <= low].sum(),
        "std": y.std() * np.sqrt(60 / 59),
        "corr": repeated["income"].corr(repeated["age"]),
    }
    assert {name: own(rows, weight) for name, own in EVERY.items()} == pytest.approx(expected)


@pytest.mark.parametrize("name", EVERY)
def test_an_influence_is_a_derivative(people, name):
    cells = Cells.of_all(people)._replace(
        cell=(people["sex"] == "m").to_numpy(np.int32), labels=[pd.Index(["f", "m"])]
    )
    statistic, weight = EVERY[name].on(cells, name), np.ones(len(people))
    # A step that is large beside one row, so that quantiles move too.
    step = 0.1 * np.tanh(np.log(people["income"] / 1000) + people["age"] / 90).to_numpy()
    change = (statistic.estimate(weight + step) - statistic.estimate(weight - step)) / 2
    predicted = statistic.linearize(weight).scores.project(step[:, None])[0]
    np.testing.assert_allclose(
        predicted, change, atol=0.003 if name == "poor" else 0, rtol=0.15 if name == "s80" else 0.01
    )


def test_the_poverty_line_is_everyones(sample):
    line = 0.6 * sample.cube.quantile("income")["estimate"].item()
    expected = sample.cube.mean((sample["income"] < line).rename("poor"), by="band")["estimate"]
    table = sample.cube.estimate(poverty_rate("income"), by="band", n_replicates=20)
    np.testing.assert_allclose(table["estimate"], expected)
    young = sample["band"] == "young"
    alone = sample.cube.estimate(poverty_rate("income"), domain=young, n_replicates=20)
    np.testing.assert_allclose(alone, table.iloc[:1])
    with pytest.raises(ValueError, match="missing outside the domain"):
        sample.assign(income=sample["income"].where(young)).cube.estimate(INCOME, domain=young)


def test_each_wave_has_its_own_poverty_line(people):
    first, second = (people.cube.sample(300, "srs", random_state=k) for k in (0, 1))
    both = skcube.stack({2024: first, 2025: second.assign(income=10 * second["income"])})
    table = both.cube.estimate(poverty_rate("income"), by="wave", n_replicates=20)
    assert table["estimate"].to_list() == pytest.approx(
        [INCOME["poor"](own) for own in (first, second)]
    )


def test_a_statistic_alone_and_among_others(sample):
    file = sample.cube.with_replicates("jackknife", 60)
    for rows, options in ((sample, {"n_replicates": 30}), (file, {})):
        table = rows.cube.estimate(EVERY, by="sex", overall=True, **options)
        assert table.index[:6].to_list() == [*(("f", name) for name in EVERY), ("m", "gini")]
        for name, own in EVERY.items():
            np.testing.assert_allclose(
                table.loc[[("All", name)]], rows.cube.estimate(own, **options)
            )


def test_limits_stay_within_what_a_statistic_can_be(people):
    functions = {name: EVERY[name] for name in ("gini", "poor", "std", "corr")}
    with pytest.warns(UserWarning, match="'gini' rests on the worth of under 30 rows"):
        table = people.cube.sample(6, "srs", random_state=1).cube.estimate(functions, alpha=1e-4)
    assert (table["ci_low"] >= [0, 0, 0, -1]).all() and (
        table["ci_high"] <= [1, 1, np.inf, 1]
    ).all()


def test_a_statistic_with_no_value_says_what_it_needs(sample):
    rows = sample.assign(income=sample["income"] * (sample["age"] > 40))
    with pytest.warns(UserWarning, match="needs a positive income in the lowest fifth"):
        assert rows.cube.estimate(quintile_ratio("income")).isna()["estimate"].all()
    capped = sample.assign(income=sample["income"].clip(upper=1100))
    with pytest.warns(UserWarning, match="one above the upper quintile"):
        assert capped.cube.estimate(quintile_ratio("income")).isna()["estimate"].all()
    with pytest.warns(UserWarning, match="far too low"):
        sample.cube.estimate(quintile_ratio(sample["income"].clip(lower=1000)), n_replicates=10)
    with pytest.warns(UserWarning, match="has a long tail"):
        sample.cube.estimate(std(sample["income"] ** 6), n_replicates=10)
    with pytest.raises(TypeError, match="needs its column"):
        sample.cube.estimate(gini)
    with pytest.raises(ValueError, match="line is a part of the median"):
        poverty_rate("income", 12_000)
    with pytest.raises(TypeError, match="'region' must hold numbers"):
        sample.cube.estimate(gini("region"))


def test_a_fitted_estimator_can_be_pickled(sample):
    fitted = skcube.FunctionEstimator(INCOME, by="sex", n_replicates=20).fit(sample)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).summary(), fitted.summary())
    assert repr(INCOME["poor"]) == "poverty_rate('income', line=0.6)"


@pytest.mark.slow
def test_a_jackknife_file_gives_a_poverty_rate_its_error(people):
    """Its own replicates would give up to twice that."""
    sampler = skcube.SimpleRandomSampler(200, cluster="home").fit(people)
    files = (sampler.sample(k).cube.with_replicates("jackknife", 100) for k in range(120))
    tables = [
        file.cube.estimate({name: INCOME[name] for name in ("poor", "s80")}) for file in files
    ]
    assert_honest(tables, [INCOME[name](people) for name in ("poor", "s80")], widest=1.15)


def test_an_auc_is_a_function_like_any(sample):
    def auc(rows, weight):
        return roc_auc_score(rows["ill"], rows["score"], sample_weight=weight)

    table = sample.cube.estimate(auc, n_replicates=50)
    assert table.loc["auc", "estimate"] == pytest.approx(auc(sample, sample["sample_weight"]))
    assert 0.012 < table["std_error"].item() < 0.03
