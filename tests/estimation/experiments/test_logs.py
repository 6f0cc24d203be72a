"""Experiments as their logs come: with sessions, sparse revenue, and arms that are numbers."""

import io

import numpy as np
import pandas as pd
import pytest

from skcube import Design, RandomizationTest
from skcube.plotting import plot_estimates


def effects(data, y="y", described=None, **arguments):
    design = Design.for_trial(data, **described or {})
    return data.cube.effects(y, design=design, detail=True, **arguments).iloc[0]


def test_a_user_who_comes_on_several_days_is_one_cluster():
    rng = np.random.default_rng(0)
    users = pd.DataFrame({"user": range(200), "arm": [0, 1] * 100, "p": 0.5})
    log = users.sample(2000, replace=True, random_state=0)
    log = log.assign(y=rng.normal(size=2000), day=rng.integers(7, size=2000))
    with pytest.raises(ValueError, match="rows in several strata"):
        effects(log, described={"cluster": "user", "strata": "day"})
    with pytest.warns(UserWarning, match="rows in several strata"):
        log.cube.effects("y", design=Design(inclusion_prob="p", cluster="user", strata="day"))
    # Ids that start again in each block have different arms there.
    log["arm"] = (log["user"] + log["day"]) % 2
    nested = effects(log, described={"cluster": "user", "strata": "day"})
    assert nested.equals(effects(log, described={"cluster": ["day", "user"], "strata": "day"}))


def test_a_small_arm_with_few_buyers_is_warned_of():
    data = pd.DataFrame({"arm": ["control"] * 1800 + ["new"] * 50, "y": [20, 40] * 18 + [0] * 1814})
    with pytest.warns(UserWarning, match="'y' is mostly 0, and arm 'new'"):
        effects(data)
    assert effects(data, data["y"] > 0)["pvalue"] > 0.3
    got = (data["arm"] == "new") & (data.index % 5 > 0)
    with pytest.warns(UserWarning, match="mostly 0"):
        effects(data, data["y"] > 0, received=got)
    data.loc[1800:1811, "y"] = 30
    assert effects(data)["estimate"] == pytest.approx(30 * 12 / 50 - 0.6)


def test_a_share_has_no_constant_effect():
    data = pd.DataFrame({"arm": [0, 1] * 30, "y": np.arange(60) % 7 > 0})
    test = RandomizationTest(alternative="greater", null=-0.1, n_draws=99)
    with pytest.warns(UserWarning, match="can't have a constant effect"):
        test.fit(data, "y", Design.for_trial(data))


def test_received_may_name_arms_that_are_numbers():
    data = pd.DataFrame({"arm": [1] * 100 + [2] * 100, "got": [1] * 60 + [2] * 140})
    data["y"] = 2.0 * (data["got"] == 1) + data.index % 5
    for received in ("got", data["got"] == 1, 1 * (data["got"] == 1)):
        row = effects(data, described={"control": 2}, received=received)
        assert row[["estimate", "compliance"]].to_list() == pytest.approx([2, 0.6])
    with pytest.raises(ValueError, match="received is missing throughout arm 2"):
        effects(data, described={"control": 2}, received=data["got"].where(data["arm"] == 1))


def test_the_comparison_is_never_guessed_in_silence():
    data = pd.DataFrame({"arm": ["None", "old", "new"] * 10, "y": range(30)})
    with pytest.warns(UserWarning, match="outcome but no arm"):
        assert effects(pd.read_csv(io.StringIO(data.to_csv())))["estimate"] == pytest.approx(1)
    data["group"] = ["a", "b"] * 15
    with pytest.warns(UserWarning, match="both 'group' and 'arm'"):
        effects(data)
    assert effects(data, described={"arm": "group"}).name == "b"


def test_a_plot_marks_an_interval_without_bounds():
    from matplotlib.figure import Figure

    table = pd.DataFrame({"estimate": [1.0], "ci_low": [-np.inf], "ci_high": [np.inf]})
    ax = plot_estimates(table, ax=Figure().subplots())
    assert [text.get_text().strip() for text in ax.texts] == ["unbounded"]
