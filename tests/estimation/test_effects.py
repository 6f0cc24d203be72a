"""Treatment effects, the balance of a trial, and the randomization test."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcube
from skcube import CompleteAssigner, CubeAssigner, Design, RandomizationTest, TreatmentEffect

from ..support.laws import FALSE_ALARM, assert_frequencies, assert_mean


def run(frame, *arms, **arguments):
    trial = frame.cube.assign(*arms, **{"balance": ["x"], "random_state": 0} | arguments)
    trial["y"] += trial["arm"].cat.codes
    return trial


def test_complete_randomization_gives_welchs_interval(frame):
    trial = run(frame, {"a": 10, "b": 20, "c": 30}, method="complete")
    table = trial.cube.effects("y", control="b", interval="t")
    y = trial.groupby("arm", observed=True)["y"]
    assert table.index.to_list() == ["a", "c"]
    for arm in table.index:
        welch = stats.ttest_ind(y.get_group(arm), y.get_group("b"), equal_var=False)
        expected = [*welch.confidence_interval(), welch.df]
        np.testing.assert_allclose(table.loc[arm, ["ci_low", "ci_high", "df"]], expected)
    same = trial.cube.effects("y", control="b", estimator="horvitz-thompson", interval="t")
    pd.testing.assert_frame_equal(same, table)


def test_pairs_give_the_paired_interval(frame):
    trial = run(frame, method="matched")
    y = trial.pivot(index="pair", columns="arm", values="y")
    expected = [*stats.ttest_rel(y[1], y[0]).confidence_interval(), 29]
    np.testing.assert_allclose(trial.cube.effects("y")[["ci_low", "ci_high", "df"]], [expected])


def test_blocks_give_neymans_variance(frame):
    block = np.repeat([0, 1], [20, 40])
    prob = np.array([[0.5, 0.5], [0.75, 0.25]])[block]
    trial = run(frame, method="complete", strata=block, prob=prob)
    cells = trial.groupby(["stratum", "arm"], observed=True)["y"]
    share, means = np.array([1 / 3, 2 / 3]), cells.mean().unstack()
    variance = share**2 @ (cells.var() / cells.size()).unstack().sum(axis=1)
    expected = [share @ (means[1] - means[0]), variance**0.5]
    np.testing.assert_allclose(trial.cube.effects("y")[["estimate", "std_error"]], [expected])


def test_regression_is_lins(frame):
    trial = run(frame, prob=[0.6, 0.4], method="complete", balance=None)
    x, treated = trial[["x", "size"]] - trial[["x", "size"]].mean(), trial["arm"].cat.codes
    terms = np.column_stack([treated, np.ones(60), x, x.mul(treated, axis=0)])
    effect = TreatmentEffect("regression", covariates=["x", "size"]).fit(trial, "y")
    assert effect.estimate_[1] == pytest.approx(np.linalg.lstsq(terms, trial["y"], None)[0][0])


def test_the_variance_is_that_of_the_projected_covariance():
    """Equation 3.10 of Talovic (2025), with its matrix written out."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=300)})
    y = (2 * frame["x"] + rng.normal(size=300)).to_numpy()
    trial = run(frame.assign(y=y), 3)
    free = np.kron(np.eye(3) / 3 - 1 / 9, np.eye(300))
    terms = np.kron(np.eye(3), np.column_stack([np.ones(300), frame]))
    balanced = free - free @ terms @ np.linalg.pinv(terms.T @ free @ terms) @ terms.T @ free
    contrast = np.kron([-3, 3, 0], y) / 300
    expected = contrast @ balanced @ contrast * np.trace(free) / np.trace(balanced)
    # Each arm has its own residuals here, where the equation pools them.
    variance = TreatmentEffect().fit(trial, "y").std_error_ ** 2
    third = TreatmentEffect(control=1).fit(trial, "y").std_error_[2] ** 2
    assert (variance.sum() + third) / 3 == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"arms": 3},
        {"arms": 2, "prob": skcube.rake_probabilities(np.linspace([1, 3], [3, 1], 60))},
        {"arms": 2, "strata": "village"},
        {"arms": 2, "cluster": "village"},
        {"arms": 2, "prob": [0.3, 0.4]},
    ],
    ids=["three arms", "by row", "small blocks", "clusters", "unassigned"],
)
def test_intervals_cover(frame, arguments):
    assigner, rng = (
        CubeAssigner(balance=["x", "size"], **arguments).fit(frame),
        np.random.default_rng(0),
    )
    errors, hits, lengths = [], 0, []
    for seed in range(150):
        trial = assigner.assign(seed)
        y = 5 * trial["x"] + rng.normal(size=60) + rng.normal(size=20)[trial["village"]]
        trial["y"] = y + 2 * (trial["arm"] == 1)
        errors.append(TreatmentEffect("horvitz-thompson").fit(trial, "y").estimate_[1] - 2)
        trial["y"] = trial["y"].mask(rng.random(60) < 0.02)
        low, high = TreatmentEffect(missing="omit").fit(trial, "y").conf_int().loc[1]
        hits, lengths = hits + (low <= 2 <= high), [*lengths, high - low]
    assert_mean(errors, 0)
    assert stats.binom.cdf(hits, 150, 0.95) > FALSE_ALARM
    # Complete randomization's intervals are at least 4.7 long.
    assert np.mean(lengths) < 3.5


def test_missing_outcomes(frame):
    trial = run(frame, prob=[0.4, 0.4])
    trial["y"] = trial["y"].where(trial["arm"].notna())
    whole = trial.cube.effects("y")
    assigned = trial.dropna(subset="arm")
    pd.testing.assert_frame_equal(assigned.cube.effects("y"), whole)
    with pytest.raises(ValueError, match="Keep them"):
        RandomizationTest().fit(assigned, "y")
    trial.loc[assigned.index[:5], "y"] = np.nan
    with pytest.raises(ValueError, match="missing='omit'"):
        trial.cube.effects("y", missing="raise")
    means = trial.groupby("arm", observed=True)["y"].mean()
    for estimator in ("hajek", "horvitz-thompson"):
        with pytest.warns(UserWarning, match="left out"):
            table = trial.cube.effects("y", estimator=estimator)
        assert table.loc[1, "estimate"] == pytest.approx(means[1] - means[0])


def test_several_outcomes(frame):
    trial = run(frame, 3)
    table = trial.cube.effects(["y", "colour"])
    pd.testing.assert_frame_equal(table.xs("y", level="variable"), trial.cube.effects("y"))
    shares = pd.crosstab(trial["arm"], trial["colour"], normalize="index")["red"]
    assert table.loc[(2, "colour[red]"), "estimate"] == pytest.approx(shares[2] - shares[0])


def test_an_arm_of_one_has_no_standard_error(frame):
    with pytest.warns(UserWarning, match="standard error for 'c'"):
        table = run(frame, {"a": 30, "b": 29, "c": 1}).cube.effects("y")
    assert table["std_error"].isna().to_list() == [False, True]


def test_rows_that_can_not_be_in_every_arm_are_left_out(frame):
    prob = np.where(np.arange(60)[:, None] < 10, [1, 0], [0.5, 0.5])
    trial = run(frame, prob=prob)
    means = trial[10:].groupby("arm", observed=True)["y"].mean()
    with pytest.warns(UserWarning, match="probability 0"):
        assert trial.cube.effects("y").loc[1, "estimate"] == pytest.approx(means[1] - means[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda trial: trial[1:], "were dropped"),
        (lambda trial: trial.assign(x=trial["x"] + 1), "'x' has changed"),
        (lambda trial: trial.assign(arm=trial["arm"].mask(trial["x"] > 1, 0)), "were given"),
        (lambda trial: trial.assign(arm=trial["arm"].cat.codes + 1), "record's arms"),
        (lambda trial: trial.drop(columns="arm"), "no column 'arm'"),
    ],
)
def test_a_changed_trial_is_refused(frame, change, message):
    for analysis in (TreatmentEffect(), RandomizationTest()):
        with pytest.raises(ValueError, match=message):
            analysis.fit(change(run(frame)), "y")


def test_a_trial_is_not_a_sample(frame):
    with pytest.raises(ValueError, match="not a sample"):
        run(frame).cube.total("y")
    with pytest.raises(ValueError, match="sample's"):
        frame.cube.sample(20).assign(arm=[0, 1] * 10).cube.effects("y")


def test_a_trial_assigned_elsewhere(frame):
    trial = run(frame, ["a", "b"], method="complete", strata="region")
    bare = pd.DataFrame(trial.to_dict("list"))
    design = Design(inclusion_prob="assignment_prob", strata="region")
    pd.testing.assert_frame_equal(bare.cube.effects("y", design=design), trial.cube.effects("y"))
    with pytest.warns(UserWarning, match="no design record"):
        bare.cube.effects("y")
    with pytest.raises(ValueError, match="needs the trial's design"):
        RandomizationTest().fit(bare, "y")
    given = RandomizationTest(CompleteAssigner(strata="region"), random_state=0)
    expected = RandomizationTest(random_state=0).fit(trial, "y").pvalue_
    assert given.fit(bare.drop(columns="assignment_prob"), "y").pvalue_ == expected
    with pytest.raises(ValueError, match="assigner that made the trial"):
        RandomizationTest(CompleteAssigner(prob=[0.8, 0.2])).fit(trial, "y")


def test_an_assigner_that_is_passed_does_not_balance_on_outcomes(frame):
    trial = frame[["x"]].cube.assign(random_state=0).assign(y=frame["y"], later=frame["y"] + 1)
    tests = [RandomizationTest(one, n_draws=99, random_state=0) for one in (None, CubeAssigner())]
    np.testing.assert_array_equal(*(test.fit(trial, "y").null_distribution_ for test in tests))


def test_the_balance_of_a_trial(frame):
    frame = frame.assign(x=frame["x"].mask(frame["x"] > 1) + 1e6)
    trial = run(frame, ["a", "b"], balance=["x", "colour"])
    table, means = trial.cube.balance(), trial.groupby("arm", observed=True)["x"].mean()
    assert table.columns.to_list() == ["a", "b", "std_diff[b]"]
    expected = [*means, (means["b"] - means["a"]) / frame["x"].std()]
    np.testing.assert_allclose(table.loc["x"], expected, rtol=1e-6)
    assert table.loc["colour[red]", "a"] == (trial["colour"] == "red")[trial["arm"] == "a"].mean()


@pytest.mark.parametrize("statistic", ["difference", "horvitz-thompson", "mahalanobis", "f", "own"])
def test_the_p_value_agrees_with_enumeration(frame, statistic):
    def own(y, arms):
        return abs(y[arms == 1].mean() - y[arms == 0].mean())

    trial = run(frame[:10], method="complete")
    y, arms = trial["y"].to_numpy(), trial["arm"].cat.codes.to_numpy()
    every = [np.isin(range(10), chosen) for chosen in itertools.combinations(range(10), 5)]
    exact = np.mean([own(y, draw) >= own(y, arms) - 1e-12 for draw in every])
    test = RandomizationTest(statistic=own if statistic == "own" else statistic, random_state=0)
    assert_frequencies(round(test.fit(trial, "y").pvalue_ * 2000) - 1, 1999, exact)
    assert test.summary().loc[1, "pvalue"] == test.pvalue_ and test.n_distinct_ <= 252
    if statistic == "f":
        assert test.statistic_ == pytest.approx(stats.f_oneway(y[arms == 0], y[arms == 1])[0])


@pytest.mark.slow
def test_p_values_are_uniform_under_the_null(frame):
    # Rerunning complete randomization instead would give almost only large p-values.
    assigner = CubeAssigner(3, balance=["x"]).fit(frame)
    found = [
        RandomizationTest(n_draws=19, random_state=seed).fit(assigner.assign(seed), "y").pvalue_
        for seed in range(300)
    ]
    assert_frequencies(np.histogram(found, np.arange(6) / 5 + 0.025)[0], 300, 0.2)


def test_the_interval_inverts_the_test(frame):
    trial = run(frame, prob=[0.6, 0.4])
    test = RandomizationTest(n_draws=399, random_state=0)
    low, high = test.fit(trial, "y").conf_int(0.1).loc[1]
    effects = (low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6)
    found = [test.fit(trial, trial["y"] - t * (trial["arm"] == 1)).pvalue_ for t in effects]
    assert [pvalue > 0.1 for pvalue in found] == [False, True, True, False]
    two = RandomizationTest(n_draws=2500, random_state=0, n_jobs=2).fit(trial, "y")
    one = RandomizationTest(n_draws=2500, random_state=0).fit(trial, "y")
    pd.testing.assert_frame_equal(one.summary(), two.summary())


def test_too_few_assignments(frame):
    with pytest.warns(UserWarning, match="too few distinct assignments.* gave 20,"):
        test = RandomizationTest(random_state=0).fit(run(frame[:6], method="complete"), "y")
    assert np.isinf(test.conf_int()).all(axis=None)
    with pytest.warns(UserWarning, match="Raise n_draws"):
        RandomizationTest(n_draws=9).fit(run(frame), "y")
    assert RandomizationTest(n_draws=99).fit(run(frame).assign(y=0.1), "y").pvalue_ == 1


@pytest.mark.parametrize(
    "damage",
    [
        {"method": "os.system"},
        {"arguments": {"colour": 1}},
        {"details": {"arms": 2}},
        {"details": {"arms": [0, 1], "prob": [0.5, 0.5], "balanced": True, "variables": [1]}},
    ],
)
def test_a_damaged_record(frame, damage):
    trial = run(frame)
    with pytest.raises(ValueError, match="record"):
        RandomizationTest().fit(trial, "y", Design.from_dict(trial.attrs["skcube"] | damage))
