"""A user's function of the rows and their weights."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import FunctionEstimator


def mean(rows, weight):
    return np.average(rows["income"], weights=weight)


def median(rows, weight):
    order = np.argsort(y := rows["income"].to_numpy())
    return y[order][weight[order].cumsum().searchsorted(weight.sum() / 2)]


def test_it_has_the_bootstraps_covariance(sample):
    fitted = FunctionEstimator(mean, by="sex", overall=True, n_replicates=40).fit(sample)
    bootstrap = skcube.BootstrapVariance(40, random_state=0)
    usual = skcube.Hajek(by="sex", overall=True, variance=bootstrap).fit(sample, "income")
    np.testing.assert_allclose(fitted.cov_params(), usual.cov_params())
    gap = {"m": 1, "f": -1}
    np.testing.assert_allclose(*(own.contrast(gap).iloc[:, :2] for own in (fitted, usual)))


@pytest.mark.parametrize("method", ["jackknife", "bootstrap"])
def test_on_a_file_it_has_the_files_error(sample, method):
    file = sample.cube.with_replicates(method, 50)
    ours, usual = file.cube.estimate(mean, interval="t"), file.cube.mean("income", interval="t")
    np.testing.assert_allclose(ours, usual)


def test_a_long_tail_gives_it_the_means_limits(people):
    sample = people.assign(income=people["income"] ** 3).cube.sample(80, "srs", random_state=0)
    file = sample.cube.with_replicates()
    ours, usual = file.cube.estimate(mean).iloc[0], file.cube.mean("income").iloc[0]
    np.testing.assert_allclose(ours, usual, rtol=0.01)
    assert ours["ci_high"] - ours["estimate"] > 1.3 * (ours["estimate"] - ours["ci_low"])


def test_what_it_may_return(sample):
    def totals(rows, weight):
        return pd.Series(weight * rows["income"]).groupby(rows["band"], observed=True).sum()

    functions = {"total": totals, "pair": lambda rows, weight: {"a": mean(rows, weight)}}
    table = sample.cube.estimate(functions["total"], n_replicates=10)
    np.testing.assert_allclose(
        table["estimate"], sample.cube.total("income", by="band")["estimate"]
    )
    both = sample.cube.estimate(functions, n_replicates=10)
    assert both.index.to_list() == ["total[young]", "total[middle]", "total[old]", "pair[a]"]
    with pytest.raises(TypeError, match="not DataFrame"):
        sample.cube.estimate(lambda rows, weight: rows)
    with pytest.raises(TypeError, match="must be a function"):
        sample.cube.estimate("income")
    with pytest.raises(KeyError, match="wage"):
        sample.cube.estimate(lambda rows, weight: rows["wage"] @ weight)


def test_it_is_reproducible_whatever_the_threads(sample):
    tables = [sample.cube.estimate(median, n_replicates=100, n_jobs=k) for k in (1, 2)]
    pd.testing.assert_frame_equal(*tables, check_exact=True)
    assert not sample.cube.estimate(median, n_replicates=100, random_state=1).equals(tables[0])


def test_it_can_change_neither_the_sample_nor_later_calls(sample):
    def untidy(rows, weight):
        value = mean(rows, weight)
        weight /= 7
        rows["income"] = 0
        del rows["age"]
        return value

    before = sample.copy()
    np.testing.assert_allclose(
        *(sample.cube.estimate(own, n_replicates=10) for own in (untidy, mean))
    )
    pd.testing.assert_frame_equal(sample, before)


@pytest.mark.parametrize("failure", [lambda: np.nan, lambda: 1 / 0], ids=["NaN", "error"])
def test_failures_are_counted(people, failure):
    sample = people.cube.sample(50, "multinomial", random_state=0)
    weights = skcube.BootstrapVariance(200, random_state=0).replicate_weights(sample)
    count = ((weights.iloc[:4] == 0).all()).sum()
    assert 0 < count < 10
    with pytest.warns(UserWarning, match=f"no value in {count} of 200 replicates"):
        table = sample.cube.estimate(
            lambda rows, weight: mean(rows, weight) if weight[:4].any() else failure(),
            n_replicates=200,
        )
    assert table.notna().all(axis=None)


def test_a_domain_in_which_it_fails_is_named(sample):
    def of_women(rows, weight):
        return mean(rows, weight * (rows["sex"] == "f"))

    with pytest.warns(UserWarning, match=r"no finite number for \('m'.*ZeroDivisionError"):
        table = sample.cube.estimate(of_women, by="sex", n_replicates=10)
    assert table["std_error"].isna().to_list() == [False, True]


def test_a_function_that_ignores_the_weights_is_not_certain(sample):
    with pytest.warns(UserWarning, match="ignores its weights"):
        table = sample.cube.estimate(lambda rows, _: rows["income"].mean(), n_replicates=10)
    assert table["std_error"].isna().all()


def test_the_column_of_weights_is_the_replicates(sample):
    def careless(rows, weight):
        return rows["income"] @ rows["sample_weight"] / weight.sum()

    np.testing.assert_allclose(
        *(sample.cube.estimate(own, n_replicates=10) for own in (careless, mean))
    )


def test_bounds_hold_its_limits(sample):
    rows = sample.assign(income=np.arange(600) < 2)
    low = [
        rows.cube.estimate(mean, n_replicates=50, bounds=own)["ci_low"].item()
        for own in (None, (0, 1))
    ]
    assert low[0] < 0 == low[1]


def test_it_gets_no_negative_weight(people):
    small = people.cube.sample(40, "srs", random_state=2)
    totals = {"const": len(people), "tax": people["tax"].sum(), "age": people["age"].sum()}
    calibrated, least = skcube.Calibrator(totals).fit_transform(small), []
    replicates = skcube.BootstrapVariance(200, random_state=0).replicate_weights(calibrated)
    assert replicates.min(axis=None) < 0 < calibrated["sample_weight"].min()
    calibrated.cube.estimate(
        lambda *given: least.append(given[1].min()) or mean(*given), n_replicates=200
    )
    assert min(least) >= 0


def test_a_jackknife_warns_of_a_function_that_is_not_smooth(people):
    file = people.cube.sample(301, "srs", random_state=0).cube.with_replicates()
    with pytest.warns(UserWarning, match="does not change smoothly"):
        file.cube.estimate(median)
    halves = file.cube.estimate({"median": median, "mean": mean}, n_replicates=500)["std_error"]
    assert halves["median"] == pytest.approx(file.cube.quantile("income")["std_error"].item(), 0.25)
    assert halves["mean"] == pytest.approx(file.cube.mean("income")["std_error"].item(), 0.03)


def test_it_never_holds_rows_by_replicates():
    rows = pd.DataFrame({"income": np.arange(20_000.0), "w": 50.0})
    tracemalloc.start()
    rows.cube.estimate(mean, design=skcube.Design(weight="w", fpc=False), n_replicates=400)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 20_000 * 400 / 3


@pytest.mark.parametrize("bounds", [None, (0.2, 5)])
def test_a_unit_that_a_calibration_passes_through_does_not_blow_up_the_replicates(bounds):
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"income": rng.normal(size=60), "x": rng.uniform(0, 0.02, 60), "w": 50.0})
    rows.loc[0, "x"] = 10
    rows = rows.cube.with_design(skcube.Design(weight="w", fpc=False))
    rows = rows.assign(
        **{f"z{k}": np.resize([1.0] * k + [-1.0] * k, 60) for k in (1, 2, 3, 5, 6, 10)}
    )
    totals = {"const": 3000, "x": 50 * rows["x"].sum()} | dict.fromkeys(rows.columns[3:], 0.0)
    calibrated = skcube.Calibrator(totals, bounds=bounds).fit_transform(rows)
    error = calibrated.cube.estimate(mean, n_replicates=100)["std_error"].item()
    assert error == pytest.approx(calibrated.cube.mean("income")["std_error"].item(), rel=0.25)
