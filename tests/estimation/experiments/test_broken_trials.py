"""Arms that have lost rows or outcomes, and the baseline table."""

import warnings

import numpy as np
import pandas as pd
import pytest

from skcube import Design
from skcube._records import Trial, check_sample_ratio


def users(*sizes):
    group = pd.Categorical.from_codes(np.repeat(range(len(sizes)), sizes), [*"abc"][: len(sizes)])
    return pd.DataFrame({"group": group, "y": np.arange(len(group)) % 7})


def warns(data, **arguments):
    with warnings.catch_warnings(record=True, action="always") as caught:
        check_sample_ratio(Trial.read(data, Design.for_trial(data, **arguments)))
    return bool(caught)


@pytest.mark.parametrize("prob", [None, {"a": 0.5, "b": 0.5}, pd.Series({"b": 50, "a": 50})])
def test_a_sample_ratio_mismatch_warns(prob):
    data = users(250_399, 237_022)
    design = Design.from_json(Design.for_trial(data, prob=prob).to_json())
    with pytest.warns(UserWarning, match="250,399, 237,022 rows.* 50 to 50"):
        data.cube.effects("y", design=design)
    with pytest.warns(UserWarning, match="Sample ratio mismatch"):
        data.cube.balance(design=design)


@pytest.mark.parametrize(
    ("sizes", "prob", "expected"),
    [
        ((90_000, 9_400), None, True),
        ((34_000, 33_000, 31_000), None, True),
        ((45_000, 55_000), None, False),
        ((34_000, 33_000, 33_000), None, False),
        ((98_000, 2_000), None, False),
        ((700, 300), None, False),
        ((700, 300), {"a": 0.5, "b": 0.5}, True),
        ((51_400, 48_600), {"a": 0.514, "b": 0.486}, False),
    ],
)
def test_which_sizes_warn(sizes, prob, expected):
    assert warns(users(*sizes), prob=prob) is expected


def test_units_and_blocks_are_counted():
    ramp = pd.concat([users(9000, 1000).assign(week=1), users(50_000, 50_000).assign(week=2)])
    assert not warns(ramp, strata="week")
    broken = pd.concat([users(20_000, 18_000).assign(app=1), users(50_000, 50_000).assign(app=2)])
    assert warns(broken, strata="app")
    people = users(3000, 3000).rename_axis("user").reset_index()
    visits = people.loc[people.index.repeat(np.where(people["group"] == "a", 11, 10))]
    assert warns(visits) and not warns(visits, cluster="user")


@pytest.mark.slow
@pytest.mark.parametrize("shares", [(0.5, 0.5), (0.9, 0.1), (0.25, 0.25, 0.5), (0.55, 0.45)])
def test_sound_trials_seldom_warn(shares):
    rng, prob = np.random.default_rng(0), dict(zip("abc", shares, strict=False))
    sizes = [rng.multinomial(n, shares) for n in rng.integers(100, 20_000, 500)]
    assert sum(warns(users(*own), prob=given) for own in sizes for given in (None, prob)) < 8


@pytest.mark.parametrize(
    ("prob", "message"),
    [
        ({"a": 0.5, "B": 0.5}, "Did you mean 'b'"),
        ({"a": 1}, "no share to the arm 'b'"),
        ([0.5, 0.5], "must map"),
        ({"a": -1, "b": 2}, "negative"),
    ],
)
def test_a_bad_plan_is_refused(prob, message):
    with pytest.raises((ValueError, TypeError), match=message):
        Design.for_trial(users(5, 5), prob=prob)


def test_a_factorial_plan_names_the_cells():
    data = pd.concat([users(500, 500).assign(dose=1), users(1000, 1000).assign(dose=2)])
    prob = {(group, dose): dose for group in "ab" for dose in (1, 2)}
    assert not warns(data, arm=["group", "dose"], prob=prob)
    assert warns(data, arm=["group", "dose"], prob=dict.fromkeys(prob, 1))


def test_the_balance_table_warns_of_unequal_losses():
    trial = pd.DataFrame({"age": np.arange(2000) % 50}).cube.assign(random_state=0)
    treated, lost = trial["arm"] == 1, np.arange(2000) % 11 == 0
    trial.assign(y=np.where(lost, np.nan, 1.0), dose=np.where(treated, 5, np.nan)).cube.balance()
    with pytest.warns(UserWarning, match="'y' is missing in"):
        trial.assign(y=np.where(lost & treated, np.nan, 1.0)).cube.balance()


def test_the_baseline_table_is_that_of_pandas():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"age": rng.normal(5e4, 9, 91), "sex": rng.choice([*"fm"], 91)})
    frame["bmi"] = np.where(rng.random(91) < 0.2, np.nan, rng.lognormal(3, 0.2, 91))
    trial = frame.cube.assign(["old", "new"], prob=[1 / 3, 2 / 3], random_state=0)
    table, arms = trial.cube.balance(detail="all"), trial.groupby("arm", observed=True)
    pd.testing.assert_frame_equal(table.iloc[:, :4], trial.cube.balance(detail=True))
    for ours, theirs in (("n", "count"), ("std", "std"), ("median", "median")):
        found = table.loc[["age", "bmi"], [f"{ours}[old]", f"{ours}[new]"]]
        np.testing.assert_allclose(found, arms[["age", "bmi"]].agg(theirs).T)
    counts = table[["n[old]", "n[new]"]]
    assert (
        counts.loc["sex[f]"].to_list() == arms["sex"].agg(lambda own: (own == "f").sum()).to_list()
    )
    assert (counts.loc["bmi"] + counts.loc["bmi[missing]"]).to_list() == arms.size().to_list()


def test_a_block_far_from_any_plan_does_not_hide_the_mismatch():
    data = pd.concat([users(200_000, 200_000).assign(app=1), users(40_000, 22_800).assign(app=2)])
    assert warns(data, strata="app")


def test_rows_without_an_arm_take_no_part_in_the_table():
    data = pd.concat([users(50, 50), pd.DataFrame({"y": range(40)})], ignore_index=True)
    tables = [
        own.cube.balance(design=Design.for_trial(own), detail="all")
        for own in (data, data.dropna())
    ]
    pd.testing.assert_frame_equal(*tables)
