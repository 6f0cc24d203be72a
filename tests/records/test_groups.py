"""Strata, blocks and clusters must still be the groups that the record describes."""

import numpy as np
import pandas as pd
import pytest

from skcube import Calibrator, Design, RandomizationTest

STEP = np.arange(240)


@pytest.fixture(scope="module")
def frame():
    return pd.DataFrame(
        {
            "region": np.array(["North", "South", "East", "West"])[STEP // 60],
            "school": [f"School {k}" for k in STEP // 10],
            "y": np.random.default_rng(0).normal(size=240) + STEP // 60,
        }
    )


def retyped(rows, name, label, new):
    """Two of the rows that have a label get another."""
    changed = rows.copy()
    changed.loc[rows.index[rows[name] == label][:2], name] = new
    return changed


EDITS = {
    "space": (lambda rows: retyped(rows, "region", "North", "North "), "'North' and 'North '"),
    "typo": (lambda rows: retyped(rows, "region", "North", "Nroth"), "number 5.*'Nroth'"),
    "moved": (lambda rows: retyped(rows, "region", "North", "East"), "'East' has"),
    "merged": (lambda rows: rows.replace({"West": "East"}), "number 3, but there were 4"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_strata_and_blocks_that_have_changed_are_refused(frame, edit):
    change, message = EDITS[edit]
    sample = frame.cube.sample(40, "srs", strata="region", random_state=0)
    with pytest.raises(ValueError, match=message):
        change(sample).cube.mean("y")
    with pytest.raises(ValueError, match=message):
        Calibrator().fit(change(sample)[:-1])
    trial = frame.cube.assign(method="complete", strata="region", random_state=0)
    for design in (trial.cube.design, Design.for_trial(trial, strata="region")):
        with pytest.raises(ValueError, match=f"blocks.*{message}"):
            change(trial).cube.effects("y", design=design)


def test_groups_may_have_new_names(frame):
    codes = {"North": "South", "South": "North", "East": "E", "West": "W"}
    sizes = {"North": 8, "South": 12, "East": 10, "West": 10}
    sample = frame.cube.sample(sizes, "srs", strata="region", random_state=0)
    np.testing.assert_allclose(sample.replace(codes).cube.mean("y"), sample.cube.mean("y"))
    trial = frame.cube.assign(method="complete", strata="region", cluster="school", random_state=0)
    renamed = trial.assign(region=STEP // 60, school=STEP // 10)
    np.testing.assert_allclose(renamed.cube.effects("y"), trial.cube.effects("y"))


@pytest.mark.parametrize("cluster", [None, "school"])
def test_labels_that_have_moved_between_strata_of_one_size_are_refused(frame, cluster):
    rows = frame[30:].replace({"West": "East"}).assign(school=STEP[30:] // 5)
    sample = rows.cube.sample(
        dict.fromkeys(rows["region"], 4), "srs", strata="region", cluster=cluster, random_state=0
    )
    shifted = sample.assign(region=np.roll(sample["region"], 5 if cluster else 1))
    rounded = {"inclusion_prob": 4, "sample_weight": 2}
    for changed in (shifted, shifted.round(rounded)):
        with pytest.raises(ValueError, match="'region' have other sums of weights"):
            changed.cube.mean("y")
    renamed = sample.replace({"North": "South", "South": "North"})[::-1]
    for same in (renamed, renamed.round(rounded)):
        np.testing.assert_allclose(same.cube.mean("y"), sample.cube.mean("y"), rtol=0.01)


def test_small_strata_are_checked_against_the_sizes_that_were_asked_for(frame):
    sizes = dict.fromkeys(frame["region"], 2)
    sample = frame.cube.sample(sizes, "srs", strata="region", random_state=0)
    with pytest.raises(ValueError, match="number 3, but there were 4"):
        sample.replace({"West": "East"}).cube.mean("y")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: retyped(rows, "school", rows["school"].iloc[0], "Schol"), "clusters, but"),
        (lambda rows: rows.assign(school=range(len(rows))), "clusters, but they formed"),
    ],
)
def test_clusters_that_were_split_are_refused(frame, change, message):
    sample = frame.cube.sample(12, "poisson", cluster="school", random_state=0)
    with pytest.raises(ValueError, match=message):
        change(sample).cube.mean("y")
    trial = frame.cube.assign(method="complete", cluster="school", random_state=0)
    for design in (trial.cube.design, Design.for_trial(trial, cluster="school")):
        with pytest.raises(ValueError, match=message):
            change(trial).cube.effects("y", design=design)
        with pytest.raises(ValueError, match=message):
            RandomizationTest().fit(change(trial), "y", design)


def test_a_trial_may_lack_its_unassigned_clusters_but_not_merge_others(frame):
    trial = frame.cube.assign(
        method="complete", prob=[0.25, 0.25], cluster="school", random_state=0
    )
    np.testing.assert_allclose(trial.dropna().cube.effects("y"), trial.cube.effects("y"))
    first, second = trial.loc[trial["arm"] == 0, "school"].unique()[:2]
    with pytest.raises(ValueError, match="form 23 clusters, but they formed 24"):
        trial.replace({"school": {first: second}}).cube.effects("y")


def test_a_stray_space_warns_where_the_record_has_no_counts(frame):
    rows = retyped(frame, "region", "North", " North").assign(w=10.0)
    for role in ("strata", "cluster"):
        with pytest.warns(UserWarning, match="'region' has both 'North' and ' North'"):
            rows.cube.mean("y", design=Design(weight="w", fpc=True, **{role: "region"}))


def test_labels_that_differed_by_a_space_at_the_draw_stay_apart(frame):
    rows = frame.replace({"West": "East "})
    sample = rows.cube.sample(8, "srs", strata="region", random_state=0)
    assert sample.cube.mean("y")["df"].item() == 4
    with pytest.raises(ValueError, match="had 4 labels"):
        sample.assign(region=sample["region"].str.strip()).cube.mean("y")


def test_described_data_that_have_grown_warn(frame):
    survey = frame.assign(w=10.0).cube.with_design(Design(weight="w", fpc=True))
    stacked = pd.concat([survey.assign(imputation=k) for k in range(5)])
    with pytest.warns(UserWarning, match="had 240 rows.*now have 1,200"):
        stacked.cube.mean("y")
    with pytest.warns(UserWarning, match="had 240 rows.*now have 1,200"):
        Calibrator({"const": 2400}).fit(stacked)
    with pytest.warns(UserWarning, match="had 240 rows.*now have 1,200.*a new Design"):
        stacked.cube.with_design(Design.from_json(survey.cube.design.to_json())).cube.mean("y")
    assert (
        stacked.cube.with_design(Design(weight="w", fpc=True)).cube.mean("y")["df"].item() == 1199
    )
    trial = frame.assign(arm=STEP % 2, p=0.5).cube.with_design(Design(inclusion_prob="p"))
    with pytest.warns(UserWarning, match="had 240 rows.*now have 480"):
        pd.concat([trial, trial]).cube.effects("y")


def test_copies_of_a_clustered_survey_warn(frame):
    survey = frame.assign(w=10.0).cube.with_design(Design(weight="w", cluster="school", fpc=True))
    with pytest.warns(UserWarning, match="3 copies of every row"):
        pd.concat([survey] * 3, ignore_index=True).cube.total("y")
    members = pd.concat([survey.assign(member=k) for k in range(3)])
    assert members.cube.total("y")["estimate"].item() == pytest.approx(30 * frame["y"].sum())
    alike = survey.assign(y=STEP // 10)
    assert alike.cube.total("y")["estimate"].item() == pytest.approx(10 * alike["y"].sum())


def test_concatenated_samples_are_said_to_count_the_population_again(frame):
    first = frame.cube.sample(30, "srs", random_state=0)
    both = pd.concat([first, frame.drop(first.index).cube.sample(20, "srs", random_state=1)])
    message = "each counts the whole population once, so totals are too large"
    with pytest.warns(UserWarning, match=f"no design record.*{message}"):
        both.cube.total("y")
    with pytest.raises(ValueError, match=f"has 50 rows.*{message}"):
        both.cube.total("y", design=first.cube.design)
    described = first.cube.with_design(Design(inclusion_prob="inclusion_prob")).cube.design
    with pytest.warns(UserWarning, match=f"had 30 rows.*{message}"):
        both.cube.total("y", design=described)
    with pytest.raises(ValueError, match="dropped since\\. Keep"):
        first[1:].cube.total("y")
