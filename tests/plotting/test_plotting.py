"""What the plots draw, how results show in a notebook, and the errors for a missing extra."""

import importlib
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import NotFittedError

import skcube
from skcube.plotting import plot_balance, plot_map, plot_null_distribution

HOSTILE = "<script>$a_{$</script>"


def drawn(ax):
    """The axes after rendering, which is when Matplotlib reads the labels."""
    ax.figure.canvas.draw()
    return ax


def reaches(ax):
    return np.array([bar.get_width() / 2 for bar in ax.patches])


@pytest.fixture
def wards():
    wards = pd.DataFrame({"falls": [9, 1], HOSTILE: [0, 1]})
    return skcube.ExactPoissonTest(HOSTILE).fit(wards[[HOSTILE]], wards["falls"])


@pytest.mark.parametrize("clustered", [False, True])
def test_a_samples_range_holds_95_percent_of_unbalanced_ones(people, clustered):
    frame = people.head(6000).assign(home=np.arange(6000) // 5)
    frame["lpi"] = frame["lpi"].mask(frame["mdvis"] > 3)
    columns, roles = ["disea", "lpi"], {"cluster": "home"} if clustered else {}
    sample = frame.cube.sample(frac=0.3, balance=["idp"], random_state=0, **roles)
    _, given = plt.subplots()
    assert drawn(sample.cube.plot.balance(frame, columns=columns, ax=given)) is given
    gaps = (sample[columns].mean() - frame[columns].mean()) / sample[columns].std(ddof=0)
    np.testing.assert_allclose(given.lines[0].get_xdata()[:2], gaps)
    draws = skcube.SimpleRandomSampler(frac=0.3, **roles).fit(frame).draw(600, 0)
    scores = (frame[columns] - frame[columns].mean()) / frame[columns].std()
    by_chance = draws @ scores.fillna(0).to_numpy() / (draws @ scores.notna().to_numpy(float))
    np.testing.assert_allclose(reaches(given)[:2], 1.96 * by_chance.std(axis=0), rtol=0.12)


def test_a_trials_range_is_that_of_complete_randomization(frame):
    frame = frame.rename(columns={"x": HOSTILE})
    arms = {HOSTILE: 30, "_b": 20, "c": 10}
    trial = frame.cube.assign(arms, balance=[HOSTILE, "y"], random_state=0)
    ax = drawn(trial.cube.plot())
    for line, name in zip(ax.lines, ["_b", "c"], strict=False):
        np.testing.assert_allclose(line.get_xdata(), trial.cube.balance()[f"std_diff[{name}]"])
    np.testing.assert_allclose(reaches(ax), 1.96 * np.sqrt(1 / 30 + 1 / np.repeat([20, 10], 2)))


def test_a_level_that_the_sample_lacks_is_shown_and_many_terms_are_cut(frame):
    sample = frame.cube.sample(inclusion_prob=np.where(frame["region"] == "a", 0, 0.5), balance=[])
    ax = plot_balance(sample, frame, columns=["region", "north"], max_terms=2)
    assert ax.get_yticklabels()[0].get_text() == "region[a]" and len(ax.patches) == 2
    assert ax.lines[0].get_xdata()[0] == pytest.approx(-np.sqrt(0.25 / 0.75), abs=0.03)


def test_maps(frame):
    sample = frame.cube.sample(12, spread=["east", "north"], balance=[], random_state=0)
    ax = drawn(sample.cube.plot.map(frame))
    for points, rows in zip(ax.collections, [frame, sample], strict=True):
        np.testing.assert_array_equal(points.get_offsets(), rows[["east", "north"]])
    assert ax.get_aspect() == 1
    trial = frame.cube.assign(["_a", HOSTILE], balance=["east"], random_state=0)
    ax = drawn(plot_map(trial, x="east", y="y"))
    second = trial.loc[trial["arm"] == HOSTILE, ["east", "y"]]
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), second)
    assert len(ax.get_legend().get_texts()) == 2


def test_a_map_across_the_date_line(frame):
    frame = frame.assign(east=(frame["east"] * 4 + 358) % 360 - 180, north=60 + frame["north"])
    sample = frame.cube.sample(9, "local-pivotal", spread=["east", "north"], metric="haversine")
    ax = plot_map(sample, frame)
    assert all(np.ptp(points.get_offsets()[:, 0]) < 4 for points in ax.collections)
    assert ax.get_aspect() == pytest.approx(2, abs=0.1)


def test_null_distributions(frame, wards):
    ax = drawn(plot_null_distribution(wards))
    np.testing.assert_allclose([bar.get_height() for bar in ax.patches], wards.null_distribution_)
    assert ax.lines[0].get_xdata()[0] == 1
    trial = frame.cube.assign(2, balance=["x"], random_state=0)
    test = skcube.RandomizationTest(n_draws=499, random_state=0).fit(trial, "y")
    ax = drawn(trial.cube.plot.null_distribution("y", n_draws=499, random_state=0))
    centres, heights = np.array([(bar.get_center()[0], bar.get_height()) for bar in ax.patches]).T
    assert heights.sum() == pytest.approx(1) and ax.lines[0].get_xdata()[0] == test.statistic_
    assert centres @ heights == pytest.approx(test.null_distribution_.mean(), rel=0.02)


@pytest.mark.slow
def test_balance_against_robustness(frame):
    designs = {HOSTILE: skcube.CompleteAssigner(), "cube": skcube.CubeAssigner(balance=["x", "y"])}
    table = skcube.diagnostics.compare_designs(frame, designs, n_draws=200, random_state=0)
    ax = drawn(frame.cube.plot.tradeoff(designs, n_draws=200, random_state=0))
    points = [line.get_xydata()[0] for line in ax.lines]
    np.testing.assert_allclose(points, table[["imbalance", "robustness"]])
    with pytest.raises(ValueError, match="'cube' has no robustness"):
        frame.cube.plot.tradeoff(designs, n_draws=20)


def test_bad_input(frame):
    sample = frame.cube.sample(9, "srs")
    with pytest.raises(ValueError, match="as frame="):
        sample.cube.plot.balance()
    with pytest.raises(ValueError, match="as x= and y="):
        sample.cube.plot.map()
    with pytest.raises(ValueError, match="Did you mean 'north'"):
        sample.cube.plot.map(x="east", y="nort")
    with pytest.raises(TypeError, match="must be matplotlib Axes"):
        sample.cube.plot.balance(frame, ax=frame)
    with pytest.raises(NotFittedError):
        plot_null_distribution(skcube.RandomizationTest())
    with pytest.raises(TypeError, match="must be a fitted"):
        plot_null_distribution(sample)
    assert not plt.get_fignums()


def test_notebooks_show_results_with_names_escaped(frame, wards):
    frame = frame.rename(columns={"x": HOSTILE})
    trial = frame.cube.assign(["a", HOSTILE], balance=[HOSTILE], random_state=0)
    test = skcube.RandomizationTest(n_draws=99, random_state=0)
    assert "p-value" not in test._repr_html_()
    test.fit(trial, "y")
    for shown, fact in [
        (trial.cube.design, "cube"),
        (skcube.Design(weight=HOSTILE, strata=[HOSTILE]), "Strata"),
        (wards, "0.02148"),
        (test, f"{test.pvalue_:.4g}"),
    ]:
        html = shown._repr_html_()
        assert fact in html and "<script" not in html and "&lt;script&gt;" in html
    assert test._repr_mimebundle_()["text/html"] == test._repr_html_()


def test_a_missing_extra_gives_the_install_command(frame, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("skcube.distributed")]:
        monkeypatch.delitem(sys.modules, name)
    for name in ("matplotlib.axes", "dask"):
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        frame.cube.sample(9).cube.plot.balance()
    with pytest.raises(ImportError, match=r'pip install "dask\[dataframe,distributed\]"'):
        importlib.import_module("skcube.distributed")


def test_estimates_are_points_on_their_intervals(frame):
    sample = frame.rename(columns={"colour": HOSTILE}).cube.sample(
        40, balance=["x"], random_state=0
    )
    means = skcube.Hajek(by=HOSTILE).fit(sample, "y")
    table = means.summary()
    for ax in (table.cube.plot.estimates(), skcube.plotting.plot_estimates(means)):
        assert [own.get_text() for own in drawn(ax).get_yticklabels()] == ["blue", "green", "red"]
        np.testing.assert_allclose(ax.lines[0].get_xdata(), table["estimate"])
        ends = np.array(ax.collections[0].get_segments())[..., 0]
        np.testing.assert_allclose(ends, table[["ci_low", "ci_high"]])
    assert sample.cube.glm("y ~ x").cube.plot("estimates").lines[0].get_xdata() == [0, 0]
    assert "ci_low" in means._repr_html_() and "<script>" not in means._repr_html_()
    with pytest.raises(ValueError, match="Estimate first"):
        sample.cube.plot.estimates()


@pytest.mark.parametrize(("scale", "null"), [("difference", 0), ("ratio", 1), ("lift", 0)])
def test_a_forest_plot_shows_the_table(scale, null):
    data = pd.DataFrame({"y": np.arange(80) % 9 + 1, "site": np.repeat(["a", HOSTILE], 40)})
    data = data.assign(group=["control", "new"] * 40, east=range(80), north=0)
    trial = data.cube.with_design(skcube.Design.for_trial(data, balance="east"))
    ax = drawn(trial.cube.plot.effects("y", by="site", scale=scale, alpha=0.1))
    table = trial.cube.effects("y", by="site", scale=scale, alpha=0.1)
    line, points = ax.lines
    assert line.get_xdata()[0] == null and "90%" in ax.get_xlabel()
    np.testing.assert_allclose(points.get_xdata(), table["estimate"])
    ends = np.array(ax.collections[0].get_segments())[..., 0]
    np.testing.assert_allclose(ends, table[["ci_low", "ci_high"]])
    assert len(drawn(trial.cube.plot.balance()).get_yticklabels()) == 1
    legend = drawn(trial.cube.plot.map(x="east", y="north")).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["control", "new"]


def test_no_line_runs_through_a_legend(frame, wards):
    trial = frame.cube.assign(4, balance=["x"], random_state=0)
    sample = frame.cube.sample(20, balance=["x", "colour"], random_state=0)
    for ax in (
        trial.cube.plot.balance(),
        sample.cube.plot.balance(),
        plot_null_distribution(wards),
    ):
        drawn(ax)
        rule = ax.lines[-1].get_window_extent()
        assert rule.height > ax.get_window_extent().height / 4
        assert rule.y1 <= ax.get_legend().get_window_extent().y0


def test_the_axes_name_what_was_estimated(frame, wards):
    sample = frame.cube.sample(40, balance=["x"], random_state=0)
    slopes = sample.cube.glm("y ~ x")
    tables = {
        "y: mean, with 90% interval": sample.cube.mean("y", by="region", alpha=0.1),
        "y: total, with 95% interval": sample.cube.total("y", by="region", detail=True),
        "y: difference from a, with 95% interval": sample.cube.difference("y", by="region"),
        "Coefficient, with 95% interval": slopes,
        "Estimate, with its interval": np.exp(slopes),
    }
    assert [table.cube.plot.estimates().get_xlabel() for table in tables.values()] == list(tables)
    trial = frame.cube.assign(2, balance=["x"], random_state=0)
    ax = trial.cube.plot.null_distribution("y", statistic="f", n_draws=99)
    assert ax.get_xlabel() == "F statistic"
    assert plot_null_distribution(wards).get_xlabel() == "Sum of the term over the events"


def test_a_table_of_ratios_has_its_line_at_one(frame):
    trial = frame.cube.assign(["old", "new"], balance=["x"], random_state=0)
    for detail in (False, True):
        ax = trial.cube.effects("y", scale="ratio", detail=detail).cube.plot.estimates()
        assert ax.lines[0].get_xdata()[0] == 1 and "ratio to old" in ax.get_xlabel().lower()
    ax = trial.assign(y=trial["y"] * 5000).cube.plot.effects("y")
    assert "e+" not in drawn(ax).child_axes[0].get_yticklabels()[0].get_text()


def test_the_balanced_columns_are_shown_among_many_others(people):
    frame = people.head(3000).assign(county=(np.arange(3000) % 50).astype(str))
    ax = frame.cube.sample(400, balance=["disea"], random_state=0).cube.plot.balance(frame)
    assert "disea" in [label.get_text() for label in ax.get_yticklabels()]
    assert len(ax.patches) == 30
