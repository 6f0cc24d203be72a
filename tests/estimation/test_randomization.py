"""The randomization test keeps its level, or refuses a design that is not the trial's."""

import itertools

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks import answers
from skcube import CompleteAssigner, CubeAssigner, Design, RandomizationTest

from ..support.laws import assert_frequencies, assert_level


def pvalue(trial, *design, assigner=None, **arguments):
    test = RandomizationTest(assigner, **{"n_draws": 199, "random_state": 0} | arguments)
    return test.fit(trial, "y", *design).pvalue_


@pytest.mark.slow
def test_the_level_with_unassigned_rows_blocks_clusters_and_missing_outcomes():
    found = [
        row["pvalue"]
        for seed, make in enumerate(answers.TRIALS.values())
        for row in answers.null_pvalues(make(), 60, seed=seed)
    ]
    assert_level(found)


@pytest.mark.parametrize("statistic", ["difference", "horvitz-thompson", "mahalanobis", "f"])
def test_unassigned_rows_stay_so_in_every_draw(statistic):
    trial = pd.DataFrame(index=range(25)).cube.assign(prob=[0.2, 0.2], random_state=0)
    trial["y"] = np.random.default_rng(0).normal(3 + (trial["arm"] == 1))
    y, treated = trial.dropna()["y"].to_numpy(), (trial.dropna()["arm"] == 1).to_numpy()
    every = np.array(
        [np.isin(range(10), chosen) for chosen in itertools.combinations(range(10), 5)]
    )
    exact = np.mean(np.abs((2 * every - 1) @ y) >= abs((2 * treated - 1) @ y) - 1e-12)
    test = RandomizationTest(statistic=statistic, random_state=0).fit(trial, "y")
    assert_frequencies(round(test.pvalue_ * 2000) - 1, 1999, exact)
    if statistic in ("difference", "horvitz-thompson"):
        assert test.statistic_ == pytest.approx(abs(y[treated].mean() - y[~treated].mean()))


def test_with_unassigned_rows_the_interval_is_as_short_as_that_of_effects():
    rng = np.random.default_rng(0)
    trial = pd.DataFrame({"x": rng.normal(size=200)}).cube.assign(prob=[0.2, 0.2], random_state=0)
    trial["y"] = 2 * trial["x"] + rng.normal(size=200) + (trial["arm"] == 1)
    exact = RandomizationTest(random_state=0).fit(trial, "y").conf_int()
    np.testing.assert_allclose(exact, trial.cube.effects("y")[["ci_low", "ci_high"]], atol=0.08)


@pytest.fixture
def clustered():
    rng, g = np.random.default_rng(0), np.arange(360) // 30
    y = rng.normal(size=12)[g] + rng.normal(size=360)
    return pd.DataFrame({"g": g, "half": g // 6, "arm": g % 2, "p": 0.5, "y": y})


@pytest.mark.parametrize("make", [CompleteAssigner, CubeAssigner, skcube.RerandomizedAssigner])
@pytest.mark.parametrize("roles", [{"cluster": "g"}, {"cluster": "g", "strata": "half"}])
def test_an_assigner_takes_the_records_clusters_and_blocks(clustered, make, roles):
    def found(**own):
        test = RandomizationTest(make(balance=[], **own), n_draws=99, random_state=0)
        return test.fit(clustered, "y", Design(inclusion_prob="p", **roles)).null_distribution_

    np.testing.assert_array_equal(found(), found(**roles))
    assert found().mean() > 0.2  # by rows it is 0.1


def test_an_assigner_that_conflicts_with_the_record_is_refused(clustered):
    by_row = CompleteAssigner().fit(clustered[["g"]])
    for assigner in (by_row, skcube.SequentialAssigner(balance=[], batch="half")):
        with pytest.raises(ValueError, match="has clusters by 'g'"):
            pvalue(clustered, Design(inclusion_prob="p", cluster="g"), assigner=assigner)
    with pytest.raises(ValueError, match="has blocks by 'half'"):
        pvalue(clustered, Design(inclusion_prob="p", strata="half"), assigner=by_row)
    with pytest.raises(ValueError, match="arm differs within cluster"):
        pvalue(clustered, Design(inclusion_prob="p"), assigner=CompleteAssigner(cluster="half"))
    pairs = clustered[["y"]][:40].cube.assign(method="matched", random_state=0)
    assert pvalue(pairs, assigner=CompleteAssigner(strata="pair")) > 0
    with pytest.raises(ValueError, match="has blocks by 'pair'"):
        pvalue(pairs, assigner=CompleteAssigner())


def test_blocks_whose_sizes_the_assigner_could_not_give():
    block = np.repeat(["low", "high"], 100)
    arm = (np.arange(200) % 100 < np.repeat([30, 70], 100)) * 1
    y = 10 * (block == "high") + np.random.default_rng(0).normal(size=200)
    trial = pd.DataFrame({"block": block, "arm": arm, "y": y})
    with pytest.raises(ValueError, match=r"70, 30 units in block 'low'.*prob="):
        pvalue(trial, assigner=CompleteAssigner(strata="block"))
    share = np.repeat([0.3, 0.7], 100)
    right = CompleteAssigner(strata="block", prob=np.column_stack([1 - share, share]))
    assert pvalue(trial, assigner=right) > 0.05
    trial["p"] = np.where(arm, share, 1 - share)
    with pytest.raises(ValueError, match="column 'p' gives"):
        pvalue(trial, Design(inclusion_prob="p"), assigner=CompleteAssigner())


def test_pairs_that_the_assigner_could_not_have_split():
    trial = pd.DataFrame({"pair": np.arange(40) // 2, "y": np.arange(40.0)})
    trial["arm"] = [0, 0, 1, 1] + [0, 1] * 18
    with pytest.raises(ValueError, match="2, 0 units in block 0"):
        pvalue(trial, assigner=skcube.MatchedPairsAssigner(balance=[]))


def test_an_assigner_that_balances_more_than_the_trial_did(frame):
    baseline = frame[["x", "east", "north"]]
    trial = baseline.cube.assign(method="complete", random_state=0).assign(y=frame["y"])
    with pytest.warns(UserWarning, match="record says that its design did not"):
        pvalue(trial, assigner=CubeAssigner(balance=list(baseline)))
    trial.attrs = {}
    with pytest.warns(UserWarning, match="hardly drew them"):
        pvalue(trial, assigner=CubeAssigner(balance=list(baseline)))
    trial = baseline.cube.assign(random_state=0).assign(y=frame["y"])
    trial.attrs = {}
    named = pvalue(trial, assigner=CubeAssigner(balance=list(baseline)))
    with pytest.warns(
        UserWarning, match="took 'x', 'east', 'north'. If one of those is an outcome"
    ):
        assert pvalue(trial, assigner=CubeAssigner()) == named


def test_unfinished_permuted_blocks_are_tested_at_the_sizes_found():
    site, arm = np.repeat([0, 1], 6), np.array([0, 1, 0, 1, 0, 0, 0, 1, 0, 1, 1, 1])
    y = 10 * site + arm + np.random.default_rng(0).normal(size=12)
    trial = pd.DataFrame({"site": site, "arm": arm, "y": y})

    def gaps(values, n_treated):
        every = (np.isin(range(6), some) for some in itertools.combinations(range(6), n_treated))
        return np.array([values[own].mean() - values[~own].mean() for own in every])

    every = np.abs(gaps(y[:6], 2)[:, None] + gaps(y[6:], 4)) / 2
    test = RandomizationTest(CompleteAssigner(strata="site"), random_state=0).fit(trial, "y")
    means = trial.groupby(["site", "arm"])["y"].mean().unstack()
    assert test.estimate_.item() == pytest.approx((means[1] - means[0]).mean())
    exact = np.mean(every >= test.statistic_ - 1e-12)
    assert_frequencies(round(test.pvalue_ * 2000) - 1, 1999, exact)


@pytest.mark.parametrize("statistic", ["difference", "horvitz-thompson", "mahalanobis", "f"])
def test_a_yes_or_no_outcome(frame, statistic):
    trial = frame.cube.assign(balance=["x"], random_state=0)
    flag = trial["y"] + trial["arm"].cat.codes > 10.5
    words = trial.assign(y=np.where(flag, "yes", "no"))
    assert pvalue(words, statistic=statistic) == pvalue(trial.assign(y=flag), statistic=statistic)


def test_an_outcome_with_several_levels(frame):
    trial = frame.cube.assign(balance=["x"], random_state=0)
    trial["y"] = trial["colour"].mask(trial["arm"] == 1, "red")
    assert pvalue(trial) == 1 / 200


CLOSED = [
    ("cube", {"prob": [0.5, 0, 0.5]}),
    ("cube", {"arms": {"a": 30, "b": 0, "c": 30}}),
    ("cube", {"prob": ["half", "none", "half"]}),
    *((method, {"prob": [0.5, 0, 0.5]}) for method in ("complete", "matched", "gram-schmidt")),
    *((method, {"prob": [0.5, 0, 0.5]}) for method in ("rerandomized", "sequential")),
    (
        skcube.MixtureAssigner(CompleteAssigner(), CubeAssigner(balance=["x"])),
        {"prob": [0.5, 0, 0.5]},
    ),
]


@pytest.mark.parametrize(("method", "arguments"), CLOSED, ids=str)
def test_a_closed_arm_stays_empty_and_changes_nothing(frame, method, arguments):
    frame = frame.assign(half=0.5, none=0.0)
    common = {"method": method, "random_state": 0} | (
        {"balance": ["x"]} if isinstance(method, str) else {}
    )
    trial = frame.cube.assign(**{"arms": ["a", "b", "c"]} | arguments, **common)
    assert trial["arm"].value_counts(sort=False).to_list() == [30, 0, 30]
    two = frame.cube.assign(["a", "c"], **common)
    pd.testing.assert_frame_equal(trial.cube.effects("y"), two.cube.effects("y"))
    pd.testing.assert_frame_equal(trial.cube.balance(), two.cube.balance())
    assert pvalue(trial, n_draws=39) == pvalue(two, n_draws=39)


def test_a_closed_arm_during_enrolment(frame):
    assigner = skcube.SequentialAssigner(3, prob=[0, 0.5, 0.5], balance=["x"], batch_size=20)
    trial = assigner.partial_fit(frame[:30]).partial_fit(frame[30:]).assign()
    assert trial["arm"].value_counts(sort=False).to_list() == [0, 30, 30]
    assert trial.cube.effects("y").index.to_list() == [2]
    with pytest.raises(ValueError, match="fewer than two arms"):
        frame.cube.assign(prob=[0, 1])


@pytest.mark.parametrize("arms", [2, 3])
def test_the_table_of_a_function_is_its_own_test(frame, arms):
    def medians(y, arm):
        return abs(np.median(y[arm == 1]) - np.median(y[arm == 0]))

    trial = frame.cube.assign(arms, "complete", random_state=0)
    test = RandomizationTest(statistic=medians, n_draws=199, random_state=0).fit(trial, "size")
    (row,) = test.summary(detail=True).to_dict("records")
    assert row["estimate"] == medians(trial["size"].to_numpy(), trial["arm"].to_numpy())
    assert row["pvalue"] == row["pvalue_adjusted"] == test.pvalue_
    assert np.isnan([row["ci_low"], row["ci_high"]]).all()


def test_a_signed_function_in_its_lower_tail_warns(frame):
    def medians(y, arm):
        return np.median(y[arm == 1]) - np.median(y[arm == 0])

    trial = frame.cube.assign(2, "complete", random_state=0)
    trial["y"] = np.linspace(0, 1, len(trial)) - 5 * (trial["arm"] == 1)
    test = RandomizationTest(statistic=medians, n_draws=99, random_state=0)
    with pytest.warns(UserWarning, match="lower than in 99 of 99.*absolute value.*'less'"):
        assert test.fit(trial, "y").pvalue_ == 1
    assert test.set_params(alternative="greater").fit(trial, "y").pvalue_ == 1
    assert test.set_params(alternative="less").fit(trial, "y").pvalue_ == 0.01
    with pytest.warns(UserWarning, match="difference in means, and not from the function"):
        limits = test.conf_int()
    assert limits.equals(test.set_params(statistic="difference").fit(trial, "y").conf_int())
