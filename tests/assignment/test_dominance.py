"""A dominant row: the defaults do no harm, and the designs that would do some say so."""

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks import answers
from benchmarks.support import cases
from skcube import (
    CompleteAssigner,
    CubeAssigner,
    GramSchmidtAssigner,
    RerandomizedAssigner,
    SequentialAssigner,
)

from ..support.laws import assert_coverage


@pytest.fixture
def firms():
    return cases.giant().frame


def rmse_ratio(draws, y):
    """Of the first arm's mean, over that of a simple random sample of its size."""
    first, y = draws == 0, np.asarray(y) - np.mean(y)
    n = first.sum(axis=1)
    usual = y.var(ddof=1) * (1 / n - 1 / len(y)).mean()
    return np.sqrt(np.square(first @ y / n).mean() / usual)


@pytest.mark.slow
def test_the_default_on_a_canton_with_one_city(data):
    canton = data("swiss").query("CT == 1")
    y = canton["H00P01"] / canton["H00PTOT"]
    assigner = CubeAssigner(balance=["POPTOT"]).fit(canton)
    assert rmse_ratio(assigner.draw(1000, 0), y) < 0.95
    limits = [assigner.assign(seed).cube.effects(y).iloc[0] for seed in range(650)]
    assert_coverage([bool(row["ci_low"] <= 0 <= row["ci_high"]) for row in limits], high=1)
    table = pd.DataFrame(limits)
    assert (table["ci_high"] - table["ci_low"]).median() < 5 * table["estimate"].std()


@pytest.mark.parametrize("n_arms", [2, 5])
def test_the_default_makes_no_swaps(firms, n_arms):
    default, plain = (
        CubeAssigner(n_arms, refine=r).fit(firms).draw(400, 0) for r in ("auto", False)
    )
    np.testing.assert_array_equal(default, plain)
    assert rmse_ratio(default, np.log(firms["size"])) < 0.9


def test_rotation_groups_do_not_sort_the_other_rows(firms):
    groups = np.array([skcube.rotation_groups(firms, 2, random_state=seed) for seed in range(100)])
    assert rmse_ratio(groups, np.log(firms["size"])) < 1


@pytest.mark.parametrize("columns", [["size"], ["size", "other", "kind"]])
def test_enrolment_does_not_make_up_for_a_dominant_row(firms, columns):
    rng = np.random.default_rng(0)
    frame = firms.assign(other=rng.normal(size=150), kind=rng.choice(list("aaaabc"), 150))[columns]
    ratio = {
        refine: rmse_ratio(
            SequentialAssigner(refine=refine).fit(frame).draw(300, 0), np.log(frame["size"])
        )
        for refine in ("auto", "0.1.0")
    }
    assert ratio["auto"] < 0.8
    assert ratio["0.1.0"] > 1.1 or len(columns) > 1
    # Enrolling batch by batch sets the same rows aside as the rerun of a test does.
    enrolling = SequentialAssigner(balance=columns, random_state=0)
    for start in range(0, 150, 20):
        enrolling.partial_fit(frame[start : start + 20])
    whole = SequentialAssigner(balance=columns, random_state=0).fit(frame).assign()
    pd.testing.assert_series_equal(enrolling.flush().assign()["arm"], whole["arm"])


HARMFUL = [
    CubeAssigner(refine=True),
    CubeAssigner(refine="0.1.0"),
    GramSchmidtAssigner(phi=0),
    RerandomizedAssigner(acceptance=0.01),
    RerandomizedAssigner(best_of=20),
    skcube.MixtureAssigner(CubeAssigner(refine=True), CompleteAssigner(), phi=0.9),
]


@pytest.mark.parametrize("assigner", HARMFUL, ids=repr)
def test_a_design_that_would_sort_the_other_rows_warns(firms, assigner):
    with pytest.warns(UserWarning, match="Row 40 is dominant in the column 'size'.*logarithm"):
        assigner.fit(firms)
    assert rmse_ratio(assigner.draw(200, 0), np.log(firms["size"])) > 1.2
    # The remedy works, and the warning goes.
    assert rmse_ratio(assigner.fit(np.log(firms)).draw(50, 0), np.log(firms["size"])) < 1


@pytest.mark.filterwarnings("ignore:The rows are dominated")
def test_giants_that_hide_each_other_and_giant_clusters_are_named(firms):
    three = firms.assign(size=firms["size"].mask(firms.index.isin([7, 9]), firms["size"].max()))
    with pytest.warns(UserWarning, match="Rows 7, 9, 40 are dominant"):
        RerandomizedAssigner().fit(three)
    town = np.where(np.arange(150) < 60, "city", np.arange(150) // 3)
    frame = pd.DataFrame({"x": np.random.default_rng(0).normal(size=150), "town": town})
    with pytest.warns(UserWarning, match="Cluster 'city' is dominant in the clusters' sizes"):
        CubeAssigner(refine=True, cluster="town").fit(frame.drop(index=range(60, 150, 7)))


def test_a_column_that_is_mostly_zero_can_have_a_dominant_row(firms):
    claims = firms.where(firms > firms.quantile(0.92), 0)
    with pytest.warns(UserWarning, match="Row 40 is dominant"):
        RerandomizedAssigner().fit(claims)


def test_ordinary_frames_get_no_warning(people):
    rng = np.random.default_rng(0)
    frames = [people.sample(300, random_state=0).drop(columns="mdvis"), cases.messy().frame]
    frames += [pd.DataFrame(rng.normal(size=(n, q))) for n, q in [(12, 2), (30, 10), (500, 3)]]
    for frame in frames:
        assert CubeAssigner(refine=True).fit(frame).design_.arguments["refine"]


def test_effects_warn_of_a_first_release_trial_that_was_sorted(firms):
    with pytest.warns(UserWarning, match="dominant"):
        trial = firms.cube.assign(refine="0.1.0", random_state=0).assign(y=np.log(firms["size"]))
    record = trial.attrs["skcube"]
    record["release"], record["arguments"]["refine"] = "0.1.0", "auto"
    with pytest.warns(UserWarning, match="Row 40 is dominant.*RandomizationTest"):
        trial.cube.effects("y")
    assert skcube.RandomizationTest(n_draws=99, random_state=0).fit(trial, "y").pvalue_ > 0.05
    record["arguments"]["refine"] = False
    assert len(trial.cube.effects("y")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("make", [answers.make_sampler, answers.make_assigner])
@pytest.mark.parametrize("name", ["giant", "messy", "few_clusters"])
def test_the_defaults_in_the_benchmark_of_answers(make, name):
    case = cases.CASES[name]()
    table = pd.DataFrame(answers.judge(make("cube", case), case, 2000, 70)).set_index("outcome")
    assert not table["off"].str.contains("rmse").any(), table
    assert table.loc["noise", "off"] == ""
    assert table["warned"].any() == (name == "giant" and make is answers.make_sampler)


@pytest.mark.slow
def test_the_benchmark_of_answers_marks_a_harmful_design():
    rows = answers.judge(CubeAssigner(refine="0.1.0"), cases.giant(), 100, 30)
    table = pd.DataFrame(rows).set_index("outcome")
    assert table.loc["logarithm", ["off", "warned"]].to_list() == ["rmse", 1.0]
    assert table.loc["logarithm", "coverage"] > 0.9
    assert table.loc["noise", "off"] == ""
