"""Response and calibration as steps."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import skcube
from tests.support.simulation import assert_honest


@pytest.fixture
def sample(town):
    drawn = town.cube.sample(600, "sampford", proportional_to="x", strata="region", random_state=0)
    return drawn.assign(answered=drawn["id"] % 10 < np.where(drawn["kind"] == "p", 8, 5))


def test_classes_keep_their_weight(sample):
    answers = sample.cube.respondents("answered", by="kind")
    assert answers.index.equals(sample.index[sample["answered"]])
    sums = [own.groupby("kind")["sample_weight"].sum() for own in (answers, sample)]
    pd.testing.assert_series_equal(*sums)


def test_a_model_is_the_weighted_logistic_regression(sample):
    terms, weight = sm.add_constant(sample[["x"]]), sample["sample_weight"]
    fit = sm.GLM(sample["answered"] * 1, terms, sm.families.Binomial(), var_weights=weight).fit()
    answers = sample.cube.respondents("answered", by=[], model=["x"])
    expected = (weight / fit.fittedvalues)[sample["answered"]]
    np.testing.assert_allclose(answers["sample_weight"], expected, 1e-6)


def test_nobody_stands_for_a_row_that_is_out_of_scope(sample):
    lived_in = sample["id"] % 7 > 0
    answers = sample.cube.respondents("answered", eligible=lived_in)
    assert answers["sample_weight"].sum() == pytest.approx(sample["sample_weight"][lived_in].sum())


def test_a_class_without_respondents_is_refused(sample):
    with pytest.raises(ValueError, match="Nobody answered in the class 'q'"):
        sample.cube.respondents(sample["kind"] == "p", by="kind")


def test_a_unit_must_answer_as_one(town):
    homes = town.cube.sample(60, "srs", cluster="home", random_state=0)
    with pytest.raises(ValueError, match="responds as one"):
        homes.cube.respondents(homes["id"] % 2 == 0, unit="home")


def test_a_kept_calibration_starts_from_the_one_before(town, sample):
    first = skcube.Calibrator(town["kind"].value_counts()).fit_transform(sample)
    second = skcube.Calibrator(town["region"].value_counts(), method="raking", keep=True)
    factor = second.fit_transform(first)["sample_weight"] / first["sample_weight"]
    np.testing.assert_allclose(factor.groupby(sample["region"]).std(), 0, atol=1e-9)


@pytest.mark.filterwarnings("ignore:.*dominat:UserWarning")
def test_default_calibration_keeps_the_measure_of_size(firms):
    drawn = firms.cube.sample(400, proportional_to="vat", balance=[], random_state=0)
    calibrated = skcube.Calibrator().fit_transform(drawn[drawn["id"] % 5 > 0])
    assert calibrated.cube.total("vat")["estimate"].item() == pytest.approx(firms["vat"].sum())


@pytest.mark.slow
@pytest.mark.parametrize("how", ["respondents", "Calibrator"])
def test_take_all_firms_do_not_stand_for_small_ones(firms, how):
    sampler = skcube.SampfordSampler(800, proportional_to="vat").fit(firms)
    rng, tables = np.random.default_rng(0), []
    for seed in range(100):
        drawn = sampler.sample(seed)
        answered = (drawn["inclusion_prob"] == 1) | (rng.random(800) < 0.6)
        if how == "respondents":
            tables.append(drawn.cube.respondents(answered).cube.total("turnover"))
        else:
            tables.append(skcube.Calibrator().fit_transform(drawn[answered]).cube.total("turnover"))
    assert_honest(tables, firms["turnover"].sum())


@pytest.mark.slow
def test_homes_that_refuse_inside_blocks(town):
    sampler = skcube.SimpleRandomSampler(45, cluster="block").fit(town)
    rng, tables = np.random.default_rng(0), []
    for seed in range(200):
        drawn = sampler.sample(seed)
        answered = (rng.random(600) < 0.5)[drawn["home"]]
        tables.append(drawn.cube.respondents(answered, unit="home").cube.mean("y"))
    assert_honest(tables, town["y"].mean())


@pytest.mark.parametrize("summed", [lambda rows: rows.size(), lambda rows: {"y": rows["y"].sum()}])
def test_a_table_that_counts_rows_under_other_labels_warns(town, sample, summed):
    retyped = sample.assign(kind=sample["kind"].where(sample["id"] % 3 > 0, "P"))
    with pytest.warns(UserWarning, match=r"no target for .*kind\[P\].* seem to count those rows"):
        skcube.Calibrator(summed(town.groupby("kind"))).fit(retyped)
    only_one = summed(town[town["kind"] == "p"].groupby("kind"))
    assert len(skcube.Calibrator(only_one).fit(sample).totals_) == 1


def test_a_calibration_that_undoes_a_shared_weight_warns(town):
    homes = town.cube.sample(60, "srs", cluster="home", random_state=0)
    shared = skcube.Calibrator(town["kind"].value_counts(), same_within="home").fit_transform(homes)
    with pytest.warns(UserWarning, match="had one weight, and now they differ"):
        skcube.Calibrator({"x": town["x"].sum()}, keep=True).fit(shared)


def test_members_have_no_default_totals(town):
    homes = town[["home"]].drop_duplicates().cube.sample(90, "srs", random_state=0)
    answers = homes.cube.respondents(homes["home"] % 3 > 0)
    people = answers.merge(town, on="home")
    with pytest.raises(ValueError, match="parted from its record"):
        people.cube.sample(per_stratum=1, strata="home")
    with pytest.warns(UserWarning, match="no totals for these rows"):
        skcube.Calibrator().fit(people.cube.with_design(answers.cube.design, unit="home"))
