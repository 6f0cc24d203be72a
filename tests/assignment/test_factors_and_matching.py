"""Factorial trials, and pairs that are formed on some of the columns."""

import io

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import CubeMatchedAssigner, Design, RandomizationTest

from ..support.laws import assert_probabilities

FACTORS = {"letter": ["no", "yes"], "calls": [0, 1, 3]}


@pytest.fixture
def people():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(120, 7)), columns=[*"abcdefg"])


@pytest.mark.parametrize(
    "method",
    [
        "cube",
        "complete",
        "sequential",
        "rerandomized",
        skcube.MixtureAssigner(skcube.CompleteAssigner(), skcube.CubeAssigner()),
    ],
    ids=lambda own: own if isinstance(own, str) else "mixture",
)
@pytest.mark.filterwarnings("ignore:The rows behind")
def test_a_factorial_trial_from_assignment_to_effects(people, method):
    trial = people[["a"]].cube.assign(FACTORS, method, random_state=0)
    assert (pd.crosstab(trial["letter"], trial["calls"]) == 20).all(axis=None)
    names = "letter=" + trial["letter"].astype(str) + ", calls=" + trial["calls"].astype(str)
    assert (trial["arm"].astype(str) == names).all()
    letter, calls = trial["letter"] == "yes", trial["calls"].astype(int)
    trial["y"] = 2 * letter + calls + 6 * letter * (calls == 3)
    file = pd.read_csv(io.StringIO(trial.to_csv(index=False)))
    design = Design.from_json(trial.cube.design.to_json())
    assert file.cube.effects("y", design=design)["estimate"].round(9).to_dict() == {
        "letter[yes]": 4,
        "calls[1]": 1,
        "calls[3]": 6,
        "letter[yes]:calls[1]": 0,
        "letter[yes]:calls[3]": 6,
    }
    assert len(file.cube.effects("y", design=design, control="letter=no, calls=0")) == 5
    assert RandomizationTest(n_draws=19).fit(file, "y", design).pvalue_ == 0.05


def test_rows_left_out_of_a_factorial_trial_have_no_levels(people):
    trial = people.cube.assign(FACTORS, prob=[0.1] * 6, balance=["a"], random_state=0)
    assert trial["letter"].isna().equals(trial["arm"].isna()) and trial["calls"].count() == 72


@pytest.mark.parametrize(
    ("arms", "message"),
    [
        ({"letter": ["no"], "call": [0, 1]}, "factor 'letter'.*at least two"),
        ({"letter": ["no", "yes"], "call": 2}, "'call' has 2"),
        ({"a": ["no", "yes"]}, "already has a column 'a'"),
        ({f"f{k}": [0, 1] for k in range(40)}, "more arms"),
    ],
)
def test_bad_factors(people, arms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        people.cube.assign(arms)


def test_matching_on_one_column_and_balancing_on_the_rest(people):
    """The outcome bends sharply in the matched column, and is linear in the others."""
    y = (4 * np.sin(3 * people["a"]) + people[[*"bcdefg"]].sum(axis=1)).to_numpy()
    mixed = CubeMatchedAssigner(match="a", balance=[*"bcdefg"])
    errors = []
    for assigner in (mixed, CubeMatchedAssigner(), skcube.CubeAssigner()):
        draws = assigner.fit(people).draw(500, 0)
        assert_probabilities(draws, np.full(120, 0.5))
        errors.append(((2 * draws - 1) @ y).std())
    assert errors[0] < 0.4 * min(errors[1:])
    trial = people.cube.assign(match=["a"], balance=[*"bcdefg"], random_state=0)
    pd.testing.assert_frame_equal(trial, mixed.assign(0))
    assert set(trial.cube.balance().index) == set(people.columns)
    assert 0.6 < trial.cube.effects(y)["std_error"].item() / (errors[0] / 60) < 1.6
    assert RandomizationTest(n_draws=19).fit(trial, y + trial["arm"].cat.codes).pvalue_ == 0.05


def test_ties_between_pairings_are_broken_the_same_way_each_time():
    scores = pd.DataFrame(np.random.default_rng(0).integers(4, size=(100, 2)))
    assert len({tuple(skcube.MatchedPairsAssigner().fit(scores).pairs_) for _ in range(12)}) == 1
