"""Arms that are given on arrival, by a biased coin."""

import pickle

import numpy as np
import pandas as pd
import pytest

from skcube import BernoulliAssigner, RandomizationTest, SequentialAssigner

from ..support.laws import assert_frequencies, assert_law, assert_probabilities

BASELINE = [f"x{k}" for k in range(5)]


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(200, 5)), columns=BASELINE)
    return frame.assign(site=rng.choice([*"abcdefghijkl"], 200)).rename_axis("patient")


def coin(**arguments):
    return SequentialAssigner(**{"balance": BASELINE, "coin": 0.75} | arguments)


def gaps(draws, values):
    """Draws by columns: the second arm's mean less the first's."""
    return (
        draws @ values / draws.sum(1)[:, None] - (1 - draws) @ values / (1 - draws).sum(1)[:, None]
    )


def test_it_balances_and_is_hard_to_guess(patients):
    values = patients[BASELINE].to_numpy()
    ours, plain = (own.fit(patients).draw(500, 0) for own in (coin(), BernoulliAssigner()))
    assert np.std(gaps(ours, values)) < 0.3 * np.std(gaps(plain, values))
    lead = np.cumsum(ours - 0.5, axis=1)[:, :-1]
    assert 0.52 < np.where(lead == 0, 0.5, (lead < 0) == ours[:, 1:]).mean() < 0.6


def test_the_better_arm_has_the_coins_probability(patients):
    """By Atkinson's criterion, worked out anew for one patient in each draw."""
    terms = np.column_stack([np.ones(150), patients[BASELINE][:150]])
    draws = coin().fit(patients).draw(2000, 0)
    lean = (2 * draws[:, :149] - 1) @ terms[:149] @ np.linalg.solve(terms.T @ terms, terms[149])
    assert_frequencies(np.array([((lean < 0) == draws[:, 149]).sum()]), 2000, np.array([0.75]))


def test_with_no_covariates_it_is_efrons_coin():
    draws = (
        SequentialAssigner(balance=[], coin=0.75).fit(pd.DataFrame(index=range(3))).draw(4000, 0)
    )
    second_differs, all_same = 0.5 * 0.75 * 0.5, 0.5 * 0.25 * 0.25
    law = dict.fromkeys([(0, 1, 0), (0, 1, 1), (1, 0, 0), (1, 0, 1)], second_differs)
    law |= dict.fromkeys([(0, 0, 0), (1, 1, 1)], all_same)
    assert_law(draws, law | dict.fromkeys([(0, 0, 1), (1, 1, 0)], 3 * all_same))


@pytest.mark.parametrize("prob", [[1 / 2] * 2, [1 / 3, 2 / 3], [0.2, 0.4, 0.4], [0.25, 0.25]])
@pytest.mark.parametrize("strata", [None, "site"])
def test_each_patient_has_the_planned_probabilities(patients, prob, strata):
    draws = coin(arms=len(prob), prob=prob, strata=strata).fit(patients[:60]).draw(3000, 0)
    for arm, share in enumerate(prob):
        assert_probabilities(draws == arm, np.full(60, share))


def test_blocks_are_balanced_too(patients):
    sites = pd.get_dummies(patients["site"]).to_numpy(float)
    spread = [
        np.std((coin(strata=own).fit(patients).draw(300, 0) - 0.5) @ sites)
        for own in ("site", None)
    ]
    assert spread[0] < 0.5 * spread[1]


@pytest.mark.parametrize("place", [0, 3, 70])
def test_a_dominant_patient_does_not_sort_the_others(patients, place):
    frame = patients.assign(x0=patients["x0"].mask(patients.index == place, 300.0))
    outcome = np.tanh(patients[["x0"]].to_numpy())
    errors = [np.std(gaps(coin().fit(own).draw(400, 0), outcome)) for own in (frame, patients)]
    assert errors[0] < 1.2 * errors[1]


def test_arrivals_get_the_arms_of_the_whole_trial_however_they_are_stored(patients):
    """The first ones have more sites than any frame of their size could be balanced on."""
    frame = patients[:40].assign(x1=patients["x1"].mask(patients.index % 5 == 0))
    arguments = {"arms": ["old", "new"], "prob": [1 / 3, 2 / 3], "balance": ["x0", "x1", "site"]}
    assigner, arms = coin(**arguments, random_state=3), []
    for start, stop in zip([*range(14), 30], [*range(1, 14), 30, 40], strict=True):
        arms.append(assigner.enrol(frame[start:stop]))
        stored = SequentialAssigner.from_json(assigner.to_json())
        assigner = stored if start % 2 else pickle.loads(pickle.dumps(assigner))
    whole = coin(**arguments, random_state=3).fit(frame).assign()
    pd.testing.assert_series_equal(pd.concat(arms), whole["arm"])
    trial = assigner.assign().assign(y=frame["x0"] + frame["x2"])
    assert trial["arm"].equals(whole["arm"]) and trial["batch"].to_list() == list(range(40))
    test = RandomizationTest(n_draws=99, random_state=0)
    assert test.fit(trial, "y").pvalue_ == test.fit(trial[::-1], "y").pvalue_
    with pytest.raises(ValueError, match="second arm"):
        assigner.enrol(frame[:1])
    with pytest.raises(ValueError, match="can't change"):
        assigner.set_params(coin=0.9).enrol(patients[40:41])
    assert len(assigner.set_params(coin=0.75).assign()) == 40


def test_the_analyses_know_the_balance(patients):
    frame = patients.assign(y=3 * patients["x0"] + np.sin(patients.index))
    trials = [own.fit(frame).assign(0) for own in (coin(), BernoulliAssigner())]
    ours, plain = (own.cube.effects("y")["std_error"].item() for own in trials)
    assert ours < 0.5 * plain
    shifted = [
        own.assign(
            y=own["y"]
            + 0.5 * (own["arm"] == 1)
            - own.cube.effects("y")["estimate"].item() * (own["arm"] == 1)
        )
        for own in trials
    ]
    ours, plain = (
        RandomizationTest(n_draws=199, random_state=0).fit(own, "y").pvalue_ for own in shifted
    )
    assert ours < 0.02 < 0.1 < plain


def test_without_a_coin_newcomers_form_a_batch(patients):
    assigner = SequentialAssigner(balance=BASELINE, random_state=0).partial_fit(patients[:4])
    arms = assigner.enrol(patients[4:10])
    assert arms.equals(assigner.assign()["arm"][4:]) and assigner.reservoir_.empty


@pytest.mark.parametrize("arguments", [{"batch_size": 1}, {"batch_size": 4, "strata": "site"}])
def test_batches_that_leave_nothing_to_chance_warn(patients, arguments):
    with pytest.warns(UserWarning, match="can be foreseen.*coin=0.75"):
        SequentialAssigner(balance=BASELINE, **arguments).fit(patients)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"coin": 1.0}, "below 1"),
        ({"coin": 0.4}, "at least 0.5"),
        ({"batch_size": 10}, "on arrival"),
        ({"balance": "auto"}, "name them"),
    ],
)
def test_bad_coins_are_refused(patients, arguments, message):
    with pytest.raises(ValueError, match=message):
        coin(**arguments).enrol(patients[:1])


def test_bernoulli_arms_are_independent():
    draws = BernoulliAssigner(prob=[0.3, 0.5]).fit(pd.DataFrame(index=range(2))).draw(4000, 0)
    chances = {-1: 0.2, 0: 0.3, 1: 0.5}
    assert_law(draws, {(a, b): chances[a] * chances[b] for a in chances for b in chances})


def test_one_newcomer_may_be_a_series_or_a_mapping_and_dates_stay_dates():
    assigner, day = (
        SequentialAssigner(balance=["age", "day"], coin=0.75),
        pd.Timestamp("2024-01-01"),
    )
    assert assigner.enrol(pd.Series({"age": 50, "day": day}, name="first")).index.to_list() == [
        "first"
    ]
    assert len(assigner.enrol({"age": 60, "day": day})) == 1
    with pytest.raises(ValueError, match=r"pd\.to_datetime"):
        assigner.enrol({"age": 70, "day": "2024-01-09"})
    assert assigner.assign()["age"].to_list() == [50, 60]


def test_single_arrivals_without_a_coin_are_refused_or_warned_of():
    people = pd.DataFrame({"age": np.random.default_rng(0).normal(size=40)})
    assigner = SequentialAssigner(random_state=0)
    with pytest.raises(ValueError, match=r"pass coin=0\.75"):
        assigner.enrol(people[:1])
    assigner.enrol(people[:30])
    with pytest.warns(UserWarning, match="can be foreseen"):
        for row in range(30, 36):
            assigner.enrol(people[row : row + 1])
