"""Subgroups, members, attrition and trials from elsewhere: their answers, and their refusals."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks import trials
from skcube import Design, RandomizationTest, TreatmentEffect

from ...support.laws import assert_coverage, assert_level, assert_variance


@pytest.mark.slow
@pytest.mark.parametrize("design", ["pairs", "members"])
def test_subgroups_cover_and_their_test_keeps_its_level(design):
    tables, gaps, pvalues = [], [], []
    for trial, rng, roles in trials.trials_of(design, 2, 150):
        noise = rng.normal(size=(400, 10)) + 0.3 * rng.normal(size=(40, 10))[trial["school"]]
        y = noise + trial[["x"]].to_numpy() * np.resize([0.8, -0.4], 10)
        effects = TreatmentEffect(by="age", **roles).fit(trial, y)
        tables.append(effects.summary())
        gaps.append(effects.contrast(np.eye(10, 30) - np.eye(10, 30, 10)))
        pvalues.append(effects.interaction_test()["pvalue"])
    for found in map(np.array, (tables, gaps)):
        assert_variance(found[..., 1] ** 2, found[..., 0], rel=0.22)
        assert_coverage((found[..., 2] <= 0) & (found[..., 3] >= 0))
    assert_level(pvalues)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["cube", "cube of clusters"])
def test_ratios_and_compliers_cover(design):
    found = {"ratio": [], "risk": [], "metric": [], "compliers": []}
    for trial, rng, _ in trials.trials_of(design, 2, 90):
        treated = trial[["arm"]].to_numpy() == 1
        y = rng.normal(size=(400, 10)) + trial[["x"]].to_numpy() * rng.normal(size=10) / 2
        visits, took = 1 + rng.poisson(2, 400), treated[:, 0] & (y[:, 0] > -0.5)
        for name, values, truth, arguments in (
            ("ratio", np.exp(y / 2) * (1 + treated / 2), 1.5, {"scale": "ratio"}),
            ("risk", y > 1, 0, {"scale": "lift"}),
            ("metric", visits[:, None] * (y + treated), 1, {"denominator": visits}),
            ("compliers", y + 2 * took[:, None], 2, {"received": took}),
        ):
            table = trial.cube.effects(values, **arguments)
            found[name].append((table["ci_low"] <= truth) & (truth <= table["ci_high"]))
    for covered in found.values():
        assert_coverage(covered, high=0.98)


def test_balance_shortens_every_estimate():
    frame = trials.people()
    y, took = 5 + frame["x"] + frame["z"] / 2, frame["z"] > -1
    lengths = []
    for method in ("complete", "cube"):
        trial = frame.cube.assign(method=method, balance=["x", "z"], random_state=0)
        treated = trial["arm"] == 1
        tables = [
            trial.cube.effects(y, scale="lift"),
            trial.cube.effects(y, denominator=np.full(400, 2)),
            trial.cube.effects(y, received=took & treated),
            trial.cube.effects(y, by=frame["z"] > -1.5).iloc[1:],
        ]
        lengths.append([(own["ci_high"] - own["ci_low"]).item() for own in tables])
    assert (np.divide(*lengths) > 1.5).all()


@pytest.mark.parametrize("estimator", ["hajek", "horvitz-thompson", "regression"])
@pytest.mark.parametrize("roles", [{}, {"cluster": "school"}, {"strata": "school"}])
def test_covariances_agree_with_the_errors(data, estimator, roles):
    trial = data.cube.assign(3, balance=["x"], random_state=0, **roles)
    trial["late"] = trial["y"].where(trial["visits"] > 1)
    arguments = {"by": "girl", "missing": "omit"}
    effects = TreatmentEffect(estimator, **arguments).fit(trial, ["y", "late", "passed"])
    effects = pickle.loads(pickle.dumps(effects))
    np.testing.assert_allclose(np.diag(effects.cov_params()), effects.std_error_**2)
    alone = trial.cube.effects("late", estimator=estimator, **arguments)
    np.testing.assert_allclose(effects.summary().xs("late", level="variable"), alone)
    gap = effects.contrast({(True, 1, "y"): 1, (True, 1, "passed"): -1}).iloc[0, :2]
    expected = trial.cube.effects(trial["y"] - trial["passed"], estimator=estimator, by="girl")
    np.testing.assert_allclose(gap, expected.loc[True, 1].iloc[:2], rtol=0.01)


def test_a_subgroup_is_not_extrapolated_from():
    frame = pd.DataFrame({"age": np.arange(20, 90, 0.25)})
    trial, is_old = frame.cube.assign(random_state=0), frame["age"] > 50
    trial["y"] = (trial["age"] / 10 + (trial["arm"] == 1) * (trial["age"] - 55) / 5).where(is_old)
    with pytest.raises(ValueError, match="by="):
        trial[is_old].cube.effects("y")
    with pytest.warns(UserWarning, match="extrapolating.*by="):
        trial.cube.effects("y", estimator="regression", missing="omit")
    with pytest.warns(UserWarning, match="standard error for"):
        table = trial.cube.effects("y", estimator="regression", missing="omit", by=is_old)
    assert table.loc[(True, 1), "estimate"] == pytest.approx(3, abs=0.01)


@pytest.mark.parametrize("chances", [(0.2, 0.8), (0.4, 2 / 3)])
def test_the_probability_of_treatment_is_refused(chances):
    p = np.repeat(chances, 2000)
    data = pd.DataFrame({"arm": np.random.default_rng(0).random(4000) < p, "p": p, "y": p})
    with pytest.raises(ValueError, match="probability of its own arm"):
        data.cube.effects("y", design=Design(inclusion_prob="p"))
    data["p"] = data["p"].where(data["arm"], 1 - p)
    design = Design(inclusion_prob="p", balance=["y"])
    assert abs(data.cube.effects("y", design=design)["estimate"].item()) < 0.02
    np.testing.assert_allclose(data.cube.balance(design=design).loc["y"][:2], p.mean(), rtol=0.04)


def test_one_wrong_probability_for_all_gives_the_right_effect(data):
    data = data.assign(arm=data["visits"] == 1, p=0.25)
    with pytest.warns(UserWarning, match="shares that the arms have"):
        found = data.cube.effects(
            "y", design=Design(inclusion_prob="p"), estimator="horvitz-thompson"
        )
    np.testing.assert_allclose(found, data.cube.effects("y", design=Design.for_trial(data, "arm")))


@pytest.mark.parametrize("roles", [{}, {"strata": "region"}, {"cluster": "school"}])
def test_a_description_gives_what_the_assigners_record_does(data, roles):
    baseline = data[["school", "region", "x", "y"]]
    arms = ["placebo", "drug"]
    trial = baseline.cube.assign(arms, "complete", balance=["x"], random_state=0, **roles)
    text = trial.drop(columns="assignment_prob").rename(columns={"arm": "given"}).to_csv()
    file = pd.read_csv(io.StringIO(text), index_col=0)
    design = Design.from_json(Design.for_trial(file, "given", balance="x", **roles).to_json())
    file = file.cube.with_design(design)
    for analyse in (
        lambda own: own.cube.effects("y", detail=True),
        lambda own: own.cube.effects("y", estimator="regression"),
        lambda own: own.cube.balance(),
        lambda own: RandomizationTest(n_draws=99, random_state=0).fit(own, "y").summary(),
    ):
        pd.testing.assert_frame_equal(analyse(file), analyse(trial), check_index_type=False)
    assert RandomizationTest(skcube.CompleteAssigner(), n_draws=19).fit(file, "y").pvalue_ > 0
    with pytest.raises(ValueError, match="were dropped"):
        file[file["school"] != file["school"].iloc[0]].cube.effects("y")
    with pytest.raises(ValueError, match="not a sample"):
        file.cube.mean("y")


def test_rows_without_an_arm_and_blocks_without_a_control_are_left_out(data):
    data["group"] = data["group"].where(data["visits"] > 1).mask(data["region"] == 2, "new")
    inside = data[data["group"].notna() & (data["region"] < 2)]
    expected = inside.cube.effects("y", design=Design.for_trial(inside, strata="region"))
    design = Design.for_trial(data, strata="region")
    with pytest.warns(UserWarning, match="absent from the block"):
        found = data.cube.effects("y", design=design, missing="omit")
        test = RandomizationTest(n_draws=19, missing="omit").fit(data, "y", design)
    np.testing.assert_allclose(found.iloc[:, :2], expected.iloc[:, :2], rtol=0.01)
    assert test.estimate_.item() == pytest.approx(expected["estimate"].item())


def test_the_members_of_assigned_clusters(data):
    schools = data.groupby("school", as_index=False).agg(area=("region", "first"))
    schools = schools.cube.assign(method="complete", strata="area", random_state=0)
    design = schools.cube.design
    pupils = data.merge(schools, on="school").sample(frac=1, random_state=0)
    direct = pupils.cube.with_design(
        Design.for_trial(pupils, "arm", strata="area", cluster="school")
    )
    found = pupils.cube.effects("y", design=design, cluster="school", by="girl")
    pd.testing.assert_frame_equal(found, direct.cube.effects("y", by="girl", cluster="school"))
    test = RandomizationTest(n_draws=99, random_state=0)
    expected = test.fit(direct, "y").summary()
    found = test.set_params(cluster="school").fit(pupils, "y", design).summary()
    pd.testing.assert_frame_equal(found, expected)
    for rows, arguments, message in (
        (pupils, {}, "name that in cluster="),
        (pupils[pupils["school"] > 0], {"cluster": "school"}, "23 clusters.*how='left'"),
        (
            pupils.assign(arm=pupils["arm"].where(pupils["x"] < 1.9, 0)),
            {"cluster": "school"},
            "arm",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            rows.cube.effects("y", design=design, **arguments)
    with pytest.raises(ValueError, match=r"for_trial\(cluster=\)"):
        data.cube.effects("y", design=Design.for_trial(data), cluster="school")


def test_attrition_is_shown_and_warned_of(data):
    trial, is_new = data.cube.with_design(Design.for_trial(data)), data["group"] == "new"
    alike = trial["y"].where(trial["visits"] > 1)
    with pytest.warns(UserWarning, match=r"2\d.\d% of 'control', 2\d.\d% of 'new'") as caught:
        effects = TreatmentEffect().fit(trial, [alike, "x"])
    assert len(caught) == 1
    np.testing.assert_allclose(effects.attrition_, [alike.isna().groupby(is_new).mean(), [0, 0]])
    assert "Missing" in effects._repr_html_()
    with pytest.warns(UserWarning, match="more than chance explains"):
        trial.cube.effects(alike.where(is_new, trial["y"]), missing="omit")


def test_weak_and_reversed_compliance_warn(data):
    trial = data.cube.with_design(Design.for_trial(data))
    with pytest.warns(UserWarning, match="any size"):
        row = trial.cube.effects("y", received=data.index == 2 * 3 + 1).iloc[0]
    assert (row["ci_low"], row["ci_high"]) == (-np.inf, np.inf)
    with pytest.warns(UserWarning, match="did as they were told"):
        trial.cube.effects("y", received=data["took"] == data["group"].eq("new"))


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        ("lost", {"missing": "omit"}, "No row of arm 'new' has an outcome"),
        ("x", {"scale": "ratio"}, "control's mean can be 0"),
        ("only_new", {"scale": "lift"}, "control's mean is 0"),
        ("y", {"received": np.zeros(240)}, "Nobody complies"),
        ("y", {"received": "school_arm", "scale": "lift"}, "difference of means"),
        ("y", {"received": np.tile(["yes", "no"], 120)}, "true or false"),
        ("y", {"by": "group"}, "subgroup 'control'.* has outcomes in only one arm"),
        ("y", {"denominator": "only_new"}, "denominator is 0 throughout arm 'control'"),
        ("y", {"denominator": "x"}, "negative"),
        ("y", {"adjust": "hlom"}, "Did you mean 'holm'"),
        ("y", {"scale": "odds"}, "scale"),
    ],
)
def test_bad_effects(data, y, arguments, message):
    is_new = data["group"] == "new"
    data = data.assign(lost=data["y"].mask(is_new), only_new=is_new & data["girl"])
    with pytest.raises(ValueError, match=message):
        data.cube.effects(y, design=Design.for_trial(data), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arm": "grop"}, "Did you mean 'group'"),
        ({"arm": "x"}, "does not hold a trial's arms"),
        ({"control": "old"}, "is not an arm"),
        ({"strata": "site"}, "'site'"),
        ({"balance": "auto"}, "Name the columns"),
        ({"arm": ["school_arm", "school"]}, "not a full factorial"),
    ],
)
def test_bad_descriptions(data, arguments, message):
    with pytest.raises(ValueError, match=message):
        Design.for_trial(data, **arguments)
