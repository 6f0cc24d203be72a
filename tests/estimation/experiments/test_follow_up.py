"""A cluster trial whose rows are other than were assigned: several waves, or a sample of them."""

import numpy as np
import pandas as pd
import pytest

from skcube import CubeAssigner, Design, RandomizationTest

FIGURES = ["estimate", "std_error"]


@pytest.fixture(scope="module")
def homes():
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(30), rng.integers(12, 30, 30))
    before = 0.7 * rng.normal(size=30)[village] + rng.normal(size=len(village))
    noise = 0.2 * rng.normal(size=30)[village] + 0.5 * rng.normal(size=len(village))
    columns = {"village": village, "region": village % 3, "before": before, "y": 2 * before + noise}
    return pd.DataFrame(columns).rename_axis("home").reset_index()


@pytest.fixture(scope="module")
def trial(homes):
    return homes.cube.assign(
        2, balance=["before"], strata="region", cluster="village", random_state=0
    )


def some(rows, count=8, seed=0):
    return rows.groupby("village").sample(count, random_state=seed)


@pytest.mark.parametrize("cluster", [None, "village"])
@pytest.mark.parametrize("estimator", ["hajek", "horvitz-thompson", "regression"])
def test_each_wave_in_long_form_has_its_own_effect(trial, cluster, estimator):
    waves = [trial.assign(wave=1), trial.assign(wave=2, y=trial["y"] ** 2)]
    found = pd.concat(waves).cube.effects("y", by="wave", cluster=cluster, estimator=estimator)
    expected = pd.concat(own.cube.effects("y", estimator=estimator) for own in waves)
    np.testing.assert_allclose(found[FIGURES], expected[FIGURES])
    assert (found["df"] < 30).all()


def test_a_sample_of_the_rows_is_as_if_the_others_had_no_outcome(trial):
    rows = some(trial)
    gaps = trial.assign(y=rows["y"])
    for design in (trial.cube.design, Design.for_trial(trial, strata="region", cluster="village")):
        found = rows.cube.effects("y", design=Design.from_json(design.to_json()), cluster="home")
        expected = gaps.cube.effects("y", design=design, missing="omit")
        np.testing.assert_allclose(found[FIGURES], expected[FIGURES], rtol=1e-6)
    means = rows.groupby("arm", observed=True)["before"].mean()
    np.testing.assert_allclose(rows.cube.balance().loc["before", [0, 1]], means)


def test_new_members_get_no_credit_for_the_balance(trial):
    rows = some(trial)
    unbalanced = Design.for_trial(trial, strata="region", cluster="village")
    expected = rows.cube.effects("y", design=unbalanced)
    for new in (rows.drop(columns="before"), rows.assign(before=rows["before"][1:])):
        pd.testing.assert_frame_equal(new.cube.effects("y"), expected)


@pytest.mark.slow
@pytest.mark.parametrize("keeps_the_others", [False, True])
def test_the_error_of_a_follow_up_is_that_of_its_own_rows(homes, keeps_the_others):
    assigner = CubeAssigner(balance=["before"], cluster="village").fit(homes)

    def effect(seed):
        rows = some(trial := assigner.assign(seed), 4, seed)
        rows = trial.assign(y=rows["y"]) if keeps_the_others else rows
        return rows.cube.effects("y", missing="omit")

    found = pd.concat(map(effect, range(150)))
    # The residuals of the balanced column alone would give under a third of this.
    ratio = np.sqrt(np.square(found["std_error"]).mean() / np.square(found["estimate"]).mean())
    assert ratio == pytest.approx(1, abs=0.2)
    assert ((found["ci_low"] < 0) & (found["ci_high"] > 0)).mean() > 0.92


def test_a_lost_cluster_or_a_changed_arm_is_noticed(trial):
    rows = some(trial)
    first, other = rows["village"] == 0, 1 - rows["arm"].astype(int)
    for changed, message in (
        (rows[~first], "29 clusters in 'village', but it had 30"),
        (rows.assign(village=rows["village"].mask(rows["home"] == rows["home"].iloc[0], 99)), "31"),
        (rows.assign(arm=rows["arm"].mask(first, other)), "clusters, but they were given 15"),
        (rows.assign(arm=rows["arm"].mask(np.arange(240) == 0, other)), "arm differs within"),
        (rows.assign(region=rows["region"].mask(first, 1)), "blocks in 'region'"),
    ):
        described = Design.for_trial(trial, strata="region", cluster="village")
        for design in (trial.cube.design, described):
            with pytest.raises(ValueError, match=message):
                changed.cube.effects("y", design=design)
            with pytest.raises(ValueError, match=message):
                changed.cube.balance(design=design)


def test_an_arm_that_has_kept_fewer_rows_warns(trial):
    with pytest.warns(UserWarning, match=r"Arm 1 has \d\d% as many rows.*arm 0 has 100%"):
        trial[(trial["arm"] == 0) | (trial["home"] % 3 == 0)].cube.effects("y")


def test_the_unassigned_clusters_may_be_absent(homes):
    trial = homes.cube.assign(method="complete", prob=[0.3, 0.3], cluster="village", random_state=0)
    rows = some(trial)
    np.testing.assert_allclose(rows.dropna().cube.effects("y"), rows.cube.effects("y"))


def test_a_record_without_the_counts_says_what_it_cannot_notice(trial):
    def without(design, *names):
        record = design.to_dict()
        drawn = {name: own for name, own in record["drawn"].items() if name not in names}
        return Design.from_dict(record | {"drawn": drawn})

    old = without(trial.cube.design, "arm_units")
    pd.concat([trial, trial]).cube.effects("y", design=old)
    with pytest.warns(UserWarning, match="can't be noticed"):
        some(trial).cube.effects("y", design=old)
    old = without(Design.for_trial(trial, cluster="village"), "arm_units", "units")
    with pytest.raises(ValueError, match="describe them anew"):
        some(trial).cube.effects("y", design=old)


def test_a_balanced_design_is_not_drawn_again_on_other_rows(homes, trial):
    with pytest.raises(ValueError, match="other rows of the clusters"):
        RandomizationTest().fit(some(trial), "y")
    given = RandomizationTest(assigner=CubeAssigner(balance=["before"], cluster="village"))
    with pytest.raises(ValueError, match="other rows of the clusters"):
        given.fit(some(trial), "y", Design.for_trial(trial, cluster="village"))
    complete = homes.cube.assign(method="complete", cluster="village", random_state=0)
    rows, test = some(complete), RandomizationTest(n_draws=99, missing="omit", random_state=0)
    assert test.fit(rows, "y").pvalue_ == test.fit(complete.assign(y=rows["y"]), "y").pvalue_
