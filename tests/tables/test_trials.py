"""Functions and subpopulations in trials."""

import numpy as np
import pandas as pd
import pytest

from skcube import FunctionEstimator, RandomizationTest, TreatmentEffect
from skcube.statistics import gini, poverty_rate

from .test_functions import mean, median


def assigned(people, **arguments):
    trial = people.head(400).cube.assign(["old", "new"], random_state=0, **arguments)
    return trial.assign(income=trial["income"] + 100 * (trial["arm"] == "new"))


@pytest.fixture(scope="module")
def trial(people):
    return assigned(people, balance=["tax", "age"])


@pytest.mark.parametrize(
    "arguments",
    [
        {"method": "complete"},
        {"method": "complete", "strata": "region"},
        {"method": "complete", "cluster": "home"},
        {"method": "matched", "match": ["tax"]},
        {"balance": ["tax"]},
        {"balance": ["tax"], "cluster": "home"},
    ],
    ids=str,
)
def test_a_mean_as_a_function_has_the_effects_error(people, arguments):
    trial = assigned(people, **arguments)
    ours, usual = trial.cube.effects(statistic=mean).iloc[0], trial.cube.effects("income").iloc[0]
    assert ours["estimate"] == pytest.approx(usual["estimate"])
    assert ours["std_error"] == pytest.approx(usual["std_error"], rel=0.1)


def test_a_scorecard(trial):
    def odds(rows, weight):
        return weight @ rows["ill"] / (weight @ ~rows["ill"])

    functions = {
        "median": median,
        "odds": odds,
        "gini": gini("income"),
        "poor": poverty_rate("income"),
    }
    statistic = FunctionEstimator(functions, n_replicates=50)
    table = trial.cube.effects(statistic=statistic, scale="ratio", detail=True)
    old, new = (trial[trial["arm"] == arm] for arm in ("old", "new"))
    for name, function in functions.items():
        values = [function(rows, np.ones(len(rows))) for rows in (new, old)]
        row = table.loc[("new", name)]
        np.testing.assert_allclose(row[["mean", "control_mean"]], values)
        assert 0 < row["ci_low"] < values[0] / values[1] < row["ci_high"]
    assert not hasattr(statistic, "estimate_")


def test_a_function_takes_the_place_of_the_outcomes(trial):
    for y, arguments in ((None, {}), ("income", {"statistic": mean})):
        with pytest.raises(ValueError, match="or else a function"):
            trial.cube.effects(y, **arguments)
    with pytest.raises(ValueError, match="takes none of"):
        trial.cube.effects(statistic=mean, estimator="regression")
    with pytest.raises(ValueError, match="Pass 'alternative' to effects itself"):
        trial.cube.effects(statistic=FunctionEstimator(mean, alternative="less"))
    with pytest.warns(UserWarning, match="is missing in"):
        trial.assign(income=trial["income"].mask(trial["age"] > 80)).cube.effects(
            statistic=gini("income")
        )


def test_a_domain_needs_no_outcome_outside_it(trial):
    is_old = trial["band"] == "old"
    fitted = TreatmentEffect(domain=is_old).fit(
        trial.assign(income=trial["income"].where(is_old)), "income"
    )
    np.testing.assert_allclose(fitted.summary(), trial.cube.effects("income", by="band").loc["old"])
    assert not fitted.attrition_.any(axis=None)


def test_the_overall_effect_stands_beside_the_subgroups(trial):
    fitted, plain = (
        TreatmentEffect(by="sex", overall=own).fit(trial, "income") for own in (True, False)
    )
    table = fitted.summary(detail=True)
    pd.testing.assert_frame_equal(fitted.interaction_test(), plain.interaction_test())
    assert table["pvalue_interaction"].isna().to_list() == [False, False, True]
    gap = {"m": 1, "f": -1}
    pd.testing.assert_frame_equal(fitted.contrast(gap), plain.contrast(gap))
    with pytest.raises(ValueError, match="can't name both"):
        fitted.contrast({"m": 1, "All": -1})


def test_a_randomization_test_in_each_subgroup(people):
    trial = people.head(300).cube.assign(3, "complete", random_state=0)
    options = {"n_draws": 99, "random_state": 0}
    table = (
        RandomizationTest(by="sex", overall=True, **options).fit(trial, ["tax", "age"]).summary()
    )
    for level, domain in (("m", trial["sex"] == "m"), ("All", None)):
        alone = RandomizationTest(domain=domain, **options).fit(trial, ["tax", "age"]).summary()
        pd.testing.assert_frame_equal(table.loc[level], alone, check_index_type=False)
    effects = trial.cube.effects(["tax", "age"], by="sex", overall=True)
    np.testing.assert_allclose(table["estimate"], effects["estimate"])
