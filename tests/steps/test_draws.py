"""Drawing from a sample adds a stage or a phase."""

import io

import numpy as np
import pandas as pd
import pytest

import skcube
from tests.support.simulation import assert_honest


def three_stages(town):
    blocks = town.cube.sample(18, "srs", strata="region", cluster="block", random_state=0)
    homes = blocks.cube.sample(
        per_stratum=4, method="srs", strata="block", cluster="home", random_state=1
    )
    return homes.cube.sample(per_stratum=3, method="srs", strata="home", random_state=2)


# From survey 4.1's twophase, on these very samples. Where the phases' strata cross, its unbiased
# form and our sum of squares differ by chance.
@pytest.mark.parametrize(
    ("first", "second", "total", "error", "tolerance"),
    [
        (None, {"n": 120}, 38816.756063, 1638.4716452, 1e-8),
        (None, {"per_stratum": 60, "strata": "kind"}, 35402.668686, 1789.9928511, 1e-8),
        ("region", {"per_stratum": 60, "strata": "kind"}, 33806.349131, 1606.4411138, 0.05),
    ],
)
def test_two_phases_agree_with_r(town, first, second, total, error, tolerance):
    phase = town.cube.sample(600, "srs", strata=first, random_state=0)
    found = phase.cube.sample(method="srs", random_state=1, **second).cube.total("y").iloc[0]
    assert found["estimate"] == pytest.approx(total, 1e-9)
    assert found["std_error"] == pytest.approx(error, tolerance)


def test_three_stages_agree_with_r(town):
    # svydesign(id=~block+home+id, strata=~region, fpc=~N1+N2+N3), on this very sample.
    found = three_stages(town).cube.total("y").iloc[0]
    np.testing.assert_allclose(found[["estimate", "std_error"]], [39906.237665, 1802.3877637], 1e-9)


def test_the_weights_and_the_record_hold_every_draw(town):
    sample = three_stages(town)
    np.testing.assert_allclose(sample["inclusion_prob"], 0.3 * 0.4 * 0.5)
    np.testing.assert_allclose(sample["sample_weight"].sum(), len(town))
    assert [line[:18] for line in str(sample.cube.design).splitlines()[1:]] == [
        "  1. A draw of 18 ",
        "  2. A draw of 72 ",
        "  3. A draw of 216",
    ]
    saved = pd.read_csv(io.StringIO(sample.sample(frac=1, random_state=0).to_csv()))
    design = skcube.Design.from_json(sample.cube.design.to_json())
    pd.testing.assert_frame_equal(saved.cube.mean("y", design=design), sample.cube.mean("y"))


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda sample: sample.iloc[1:], "rows were dropped"),
        (lambda sample: sample.drop(columns="step2_prob"), "step2_prob"),
    ],
)
def test_an_edited_chain_is_refused(town, edit, message):
    with pytest.raises(ValueError, match=message):
        edit(three_stages(town)).cube.mean("y")


def test_a_step_that_cannot_be_analysed_is_refused_when_it_is_taken(town):
    blocks = town.cube.sample(18, "srs", cluster="block", random_state=0)
    with pytest.raises(ValueError, match="cut across"):
        blocks.assign(team=blocks["id"] % 50).cube.sample(10, "srs", cluster="team")
    with pytest.raises(ValueError, match="can't draw from a sample"):
        blocks.cube.sample(50, "multinomial")
    with pytest.raises(ValueError, match="call with_replicates last"):
        blocks.cube.with_replicates().cube.sample(50, "srs")


def test_members_have_the_answer_of_their_units_sums(town):
    homes = town.groupby("home", as_index=False).agg({"region": "first", "x": "sum", "y": "sum"})
    drawn = homes.cube.sample(90, strata="region", balance=["x"], random_state=0)
    people = drawn.drop(columns="y").merge(town[["home", "y"]], on="home")
    people = people.cube.with_design(drawn.cube.design, unit="home")
    pd.testing.assert_frame_equal(people.cube.total("y"), drawn.cube.total("y"), rtol=1e-6)
    with pytest.raises(ValueError, match="tells 89 units apart"):
        people[people["home"] != people["home"].iloc[0]].cube.with_design(
            drawn.cube.design, unit="home"
        )


@pytest.mark.slow
def test_a_balanced_stratum_shows_its_gain(firms):
    frame = firms.assign(x=np.log(firms["vat"]), y=np.log(firms["turnover"]))
    sampler = skcube.CubeSampler(400, strata="trade", balance=["x"]).fit(frame)
    tables = [sampler.sample(seed).cube.mean("y", by="trade") for seed in range(100)]
    assert_honest(tables, frame.groupby("trade")["y"].mean())


@pytest.mark.slow
def test_a_spread_first_stage_shows_its_gain():
    rng = np.random.default_rng(0)
    sites = pd.DataFrame(rng.uniform(0, 10, (1000, 2)), columns=["east", "north"])
    frame = sites.loc[sites.index.repeat(10)].reset_index(names="site")
    frame["y"] = 2 * np.sin(frame["east"]) + frame["north"] + rng.normal(0, 0.5, len(frame))
    first = skcube.LocalPivotalSampler(80, spread=["east", "north"], cluster="site")
    sampler = skcube.TwoStageSampler(first, skcube.SimpleRandomSampler(4)).fit(frame)
    assert_honest([sampler.sample(seed).cube.mean("y") for seed in range(150)], frame["y"].mean())


@pytest.mark.slow
def test_effects_in_the_population_weigh_the_sample(town):
    frame = town.assign(gain=np.where(town["region"] == "a", 6.0, 0.0))
    sampler = skcube.SimpleRandomSampler({"a": 200, "b": 50, "c": 50}, strata="region").fit(frame)
    tables = []
    for seed in range(150):
        trial = sampler.sample(seed).cube.assign(method="complete", random_state=seed + 1000)
        trial["y"] += trial["gain"] * (trial["arm"] == 1)
        tables.append(trial.cube.effects("y", population=True))
    assert_honest(tables, 2.0)
    assert trial.cube.effects("y")["estimate"].item() == pytest.approx(4.0, abs=2)


def test_a_file_of_most_of_a_frame_allows_for_missing_answers(town):
    sample = town.head(300).cube.sample(270, "srs", random_state=0)
    sample["y"] = sample["y"].where(sample["id"] % 5 > 1)
    ours, theirs = (
        own.cube.mean("y", missing="omit")["std_error"].item()
        for own in (sample, sample.cube.with_replicates())
    )
    assert theirs == pytest.approx(ours, 0.02)


def test_a_joint_test_finds_the_clusters_that_a_file_hides(town):
    blocks = town.cube.sample(15, "srs", cluster="block", random_state=0)
    public = blocks.cube.with_replicates("bootstrap", random_state=0)
    ours, theirs = (
        skcube.SurveyGLM("x ~ region").fit(own).wald_test("region") for own in (blocks, public)
    )
    assert theirs["df_denom"] == pytest.approx(ours["df_denom"], 0.15) != 13
    assert theirs["statistic"] == pytest.approx(ours["statistic"], 0.25)
