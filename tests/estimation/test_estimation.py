"""Totals, means and their variances."""

import numpy as np
import pandas as pd
import pytest

from skcube import CubeSampler, Design, DevilleTilleVariance, Hajek, HorvitzThompson

from ..support.laws import assert_honest_totals, assert_variance, with_outcomes


def check(table, row, estimate, std_error):
    found = table.loc[row, ["estimate", "std_error"]].to_numpy(float)
    np.testing.assert_allclose(found, [estimate, std_error], rtol=1e-6)


@pytest.mark.parametrize("landing", [True, False])
def test_stratified_reference_values(data, landing):
    # From svytotal, svymean and svyby in R's survey 4.1-1.
    sample = data("schools_stratified")
    sample["p"] = sample.groupby("stype")["fpc"].transform("size") / sample["fpc"]
    given = {
        "design": Design(inclusion_prob="p", strata="stype"),
        "variance": DevilleTilleVariance(landing),
    }
    check(sample.cube.total("enroll", **given), "enroll", 3687177.52, 114641.71519)
    means = sample.cube.mean(["api00", "awards"], **given)
    check(means, "api00", 662.287363578, 9.40894087943)
    check(means, "awards[Yes]", 0.638936067162, 0.0344059182016)
    assert (means["df"] == 197).all()
    check(
        sample.cube.mean("api00", by="awards", **given),
        ("No", "api00"),
        633.734912338,
        15.3347711843,
    )


def test_cluster_reference_values(data):
    # From svytotal and svymean in R's survey 4.1-1.
    sample, design = data("schools_clusters").assign(w=757 / 15), Design(weight="w", cluster="dnum")
    check(sample.cube.total("enroll", design=design), "enroll", 5076845.73333, 1389984.32645)
    check(sample.cube.mean("api00", design=design), "api00", 644.169398907, 23.5422406938)


@pytest.mark.parametrize("landing", [True, False])
def test_classical_stratified_variance(frame, landing):
    n = pd.Series({"a": 4, "b": 9, "c": 5})
    sampler = CubeSampler(n, strata="region", balance=[]).fit(frame)
    sample, size = sampler.sample(), frame["region"].value_counts()
    method = DevilleTilleVariance(landing)
    for rows, found in (
        (sample, method.fit(sample, "y").variance_),
        (frame, method.approximate(sampler, "y")),
    ):
        expected = (size * (size - n) / n * rows.groupby("region")["y"].var()).sum()
        assert found["y"] == pytest.approx(expected)


def test_both_forms_follow_their_formulas(frame):
    sample = frame.cube.sample(30, balance=["x"], proportional_to="size", random_state=0)
    rows = sample[sample["inclusion_prob"] < 1]
    prob = rows["inclusion_prob"].to_numpy()
    terms, root = np.column_stack([prob, prob**0, rows["x"]]) / prob[:, None], np.sqrt(1 - prob)
    inverse = np.linalg.pinv(root[:, None] * terms)
    slopes = inverse @ (root * rows["y"] / prob)
    squares = (1 - prob) * (rows["y"] / prob - terms @ slopes) ** 2
    table = sample.cube.balance()
    landing = slopes[1:] @ (table["estimate"] - table["total"])
    honest = (squares / (1 - np.diag(root[:, None] * terms @ inverse))).sum() + landing**2
    textbook = squares.sum() * len(rows) / (len(rows) - 3)
    assert DevilleTilleVariance().fit(sample, "y").variance_["y"] == pytest.approx(honest)
    assert DevilleTilleVariance(False).fit(sample, "y").variance_["y"] == pytest.approx(textbook)
    assert sample.cube.total("y").loc["y", "df"] == len(rows) - 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "roles",
    [{}, {"proportional_to": "size"}, {"strata": "band"}, {"cluster": "family"}],
    ids=str,
)
def test_intervals_cover_and_the_approximation_holds(people, roles):
    rng = np.random.default_rng(0)
    frame = people.iloc[::10].reset_index(drop=True)
    frame = frame.assign(size=frame["disea"] + 10, band=frame.index % 23, family=frame.index // 3)
    # Each outcome has its own slopes, and its own effects of the bands.
    values = frame[["disea", "lncoins"]].to_numpy() @ rng.normal([[1], [3]], size=(2, 30))
    values += 4 * rng.normal(size=(23, 30))[frame["band"]] + 5 * rng.normal(size=(len(frame), 30))
    frame, outcomes = with_outcomes(frame, 20 + values)
    sampler = CubeSampler(150, balance=["disea", "lncoins"], **roles).fit(frame)
    errors = assert_honest_totals(sampler, outcomes, 120, rel=0.06, n_draws=1000)
    assert_variance(DevilleTilleVariance().approximate(sampler, outcomes), errors, rel=0.06)


def test_collinear_columns_change_no_variance(frame):
    frame = frame.assign(again=frame["x"], both=frame["x"] + frame["east"])
    plain, padded = (
        frame.cube.sample(20, balance=balance, random_state=0).cube.total("y")
        for balance in (["x", "east"], ["x", "again", "east", "both"])
    )
    pd.testing.assert_frame_equal(padded, plain)


def test_a_certain_stratum_of_one_row_adds_nothing():
    sample = pd.DataFrame({"y": [1, 2, 6, 900], "h": list("aaab"), "p": [0.5, 0.5, 0.5, 1]})
    table = sample.cube.total("y", design=Design(inclusion_prob="p", strata="h"))
    check(table, "y", 918, np.sqrt(36 * 0.5 * 7 / 3))


@pytest.mark.parametrize(
    ("strata", "variance"),
    # One lonely unit is compared with the others' mean; two are compared with each other.
    [("aaab", 0.5 * 56 * 3 / 2 + 0.5 * (18 - 6) ** 2), ("aabc", 0.5 * 2 * 2 + 0.5 * 18 * 2)],
)
def test_one_row_drawn_from_many(strata, variance):
    sample = pd.DataFrame({"y": [1, 2, 6, 9], "h": list(strata), "p": 0.5})
    with pytest.warns(UserWarning, match="stratum 'b'.*conservative"):
        table = sample.cube.total("y", design=Design(inclusion_prob="p", strata="h"))
    check(table, "y", 36, np.sqrt(variance))


def test_too_few_rows_never_give_a_silent_zero(frame):
    with pytest.warns(UserWarning, match="ignore the balance"):
        assert frame.drop(columns="y").cube.sample(4).cube.total("x")["std_error"].item() > 0
    with pytest.warns(UserWarning, match="no standard error"):
        assert np.isnan(frame.cube.sample(1).cube.total("y")["std_error"].item())
    sample = frame.cube.sample(20, balance=[])
    with pytest.warns(UserWarning, match="no standard error"):
        table = sample.cube.mean("y", by=np.arange(20) == 3)
    assert table["std_error"].isna().to_list() == [False, True]
    census = frame.cube.sample(60).cube.total("y").loc["y"]
    assert census["ci_low"] == census["ci_high"] == pytest.approx(frame["y"].sum())


@pytest.mark.parametrize("roles", [{"strata": "idp"}, {"cluster": "family"}], ids=str)
def test_many_domains_equal_one_at_a_time(people, roles):
    frame = people.assign(family=people.index // 3, band=people.index % 7)
    sample = frame.cube.sample(400, balance=["disea", "lpi"], random_state=0, **roles)
    for statistic in (sample.cube.total, sample.cube.mean):
        together = statistic(["mdvis", "disea"], by=["band", "hlthg"])
        assert together.index.names == ["band", "hlthg", "variable"]
        inside = (sample["band"] == 4) & (sample["hlthg"] == 1)
        alone = statistic("mdvis", by=inside)
        np.testing.assert_allclose(together.loc[(4, 1, "mdvis")], alone.loc[(True, "mdvis")])


def test_the_other_statistics(frame):
    sample = frame.cube.sample(25, proportional_to="size", balance=["x"], random_state=0)
    columns = ["estimate", "std_error"]
    mean, total = HorvitzThompson("mean").fit(sample, "y"), Hajek("total").fit(sample, "y")
    np.testing.assert_allclose(60 * mean.summary()[columns], sample.cube.total("y")[columns])
    np.testing.assert_allclose(total.summary()[columns], 60 * sample.cube.mean("y")[columns])
    assert (mean.conf_int(0.5)["ci_high"] < mean.conf_int()["ci_high"]).all()


@pytest.mark.parametrize(
    ("y", "message"),
    [
        ([np.nan] + [1.0] * 19, "missing='omit'"),
        ([np.inf] + [1.0] * 19, "infinite"),
        (["1,5", "2,5"] * 10, "numbers as text"),
        ("why", "not a column"),
    ],
)
def test_bad_outcomes(frame, y, message):
    with pytest.raises(ValueError, match=message):
        frame.cube.sample(20, balance=[]).cube.mean(y)
