"""The balance table, beside what chance would give."""

import numpy as np
import pandas as pd

import skcube


def test_a_sample_is_set_beside_simple_random_ones(people):
    frame = people.head(4000)[["disea", "lpi"]]
    sample = frame.cube.sample(1200, random_state=0)
    table = sample.cube.balance(detail=True)
    pd.testing.assert_frame_equal(table.iloc[:, :3], sample.cube.balance())
    gaps = (sample[list(frame)].mean() - frame.mean()) / sample[list(frame)].std(ddof=0)
    np.testing.assert_allclose(table["std_diff"][1:], gaps, atol=1e-12)
    draws = skcube.SimpleRandomSampler(1200).fit(frame).draw(2000, 0)
    by_chance = draws @ ((frame - frame.mean()) / frame.std()).to_numpy() / 1200
    limit = np.quantile(np.abs(by_chance), 0.95, axis=0)
    np.testing.assert_allclose(table["by_chance"][1:], limit, rtol=0.07)


def test_a_trial_is_set_beside_complete_randomization(frame):
    trial = frame.cube.assign({"a": 30, "b": 20, "c": 10}, balance=["x", "y"], random_state=0)
    table = trial.cube.balance(detail=True)
    pd.testing.assert_frame_equal(table.iloc[:, :5], trial.cube.balance())
    limit = 1.96 * np.sqrt(1 / 30 + 1 / np.array([20, 10]))
    np.testing.assert_allclose(table[["by_chance[b]", "by_chance[c]"]], [limit, limit])


def test_a_sample_with_nothing_balanced_has_no_differences(frame):
    table = frame.cube.sample(20, "srs", random_state=0).cube.balance(detail=True)
    assert list(table.index) == ["const"] and table["std_diff"].isna().all()


def test_rounding_error_does_not_force_scientific_notation(people):
    table = people.cube.sample(700, balance=["disea", "physlm"], random_state=0).cube.balance()
    assert table.loc["const", "relative_error"] == 0
    assert "e-" not in table.to_string()


def test_other_columns_than_the_balanced_ones(frame):
    trial = frame.cube.assign(["a", "b"], balance=["x"], strata="region", random_state=0)
    table = trial.cube.balance(columns=["y", "colour"], detail=True)
    np.testing.assert_allclose(
        table.loc["y", ["a", "b"]], trial.groupby("arm", observed=True)["y"].mean()
    )
    assert list(table.index[1:]) == ["colour[blue]", "colour[green]", "colour[red]"]
    sample = frame.cube.sample(20, "srs", random_state=0)
    table = sample.cube.balance(frame, columns=["y"])
    np.testing.assert_allclose(table.loc["y"][:2], [frame["y"].sum(), 3 * sample["y"].sum()])
