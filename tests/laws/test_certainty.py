"""The sixth and the eighth law: idle steps change nothing, and nothing is falsely certain."""

import warnings

import numpy as np

import skcube
from benchmarks.studies import Experiment

from .harness import AS_DRAWN, assert_same, having, is_estimate, law


@law(having("complete"))
def test_leaving_out_no_answer(study, data, table):
    assert_same(table, data.table(missing="omit"))


@law(lambda study: study.has("sample linearized") and not study.traits & {"waves", "by-chance"})
def test_full_response(study, data, table):
    if (data.rows["sample_weight"] > 0).all():
        everyone = np.ones(len(data.rows), bool)
        assert_same(table, data.but(rows=data.rows.cube.respondents(everyone)).table())


@law(
    lambda study: study.has("calibrated linearized") and not study.has("by-chance"),
    weighting="raking",
)
def test_a_further_calibration_to_the_same_totals(study, data, table):
    totals = [data.frame["stratum"].value_counts(), data.frame["kind"].value_counts()]
    again = skcube.Calibrator(totals, keep=True).fit_transform(data.rows)
    assert_same(table, data.but(rows=again).table())


@law(having("at-once linearized"))
def test_a_second_calibration_to_the_same_totals(study, data, table):
    again = study.level("weighting").make(data.rows, np.ones(len(data.rows), bool), data.frame)
    assert_same(table, data.but(rows=again).table())


@law(
    lambda study: study.has("sample one-step clusters") and study.draw != "spatiotemporal",
    **AS_DRAWN,
)
def test_a_second_stage_that_takes_every_row(study, data, table):
    experiment = Experiment(study, 0, len(data.y))
    both = skcube.TwoStageSampler(experiment.design, skcube.SimpleRandomSampler(frac=1))
    sample = both.fit(data.frame).sample(0)
    alone = sample.drop(columns="cluster_prob").cube.with_design(
        experiment.design.fit(data.frame).design_
    )
    assert_same(data.but(rows=alone).table(), data.but(rows=sample).table())


@law(having("sample one-step"), **AS_DRAWN)
def test_a_second_phase_that_takes_every_row(study, data, table):
    assert_same(table, data.but(rows=data.rows.cube.sample(frac=1, method="srs")).table())


@law(
    having("sample one-step"),
)
def test_calibrating_a_whole_sample_keeps_what_the_draw_fixed(study, data, table):
    sample = Experiment(study).draw(np.random.default_rng(0))
    known = ["size", "x", "kind", "stratum"]
    before, after = (
        rows.cube.total(known) for rows in (sample, skcube.Calibrator().fit_transform(sample))
    )
    is_fixed = before["std_error"] < 1e-9 * before["estimate"].abs()
    moved = is_fixed & ((after["estimate"] / before["estimate"] - 1).abs() > 1e-6)
    assert not moved.any(), f"The total of {moved.idxmax()} was exact, and is no longer."


def assert_uncertain(analyse):
    """Every interval has a length, or else is NaN with a warning."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = analyse()
    length = table["ci_high"] - table["ci_low"]
    assert not (length <= 1e-9 * table["estimate"].abs()).any(), "An interval has no length."
    assert caught or length.notna().all(), "An interval is NaN, with no warning."


@law(is_estimate)
def test_an_outcome_that_no_design_saw_is_uncertain(study, data, table):
    assert_uncertain(data.table)


@law(having("sample clusters amount"))
def test_a_domain_inside_one_cluster_is_uncertain(study, data, table):
    at_random = data.rows["cluster"][data.rows["inclusion_prob"] < 1]
    is_inside = data.rows["cluster"] == at_random.mode()[0]
    for name in data.rows.columns.intersection(["wave", "cluster_copy"]):
        is_inside &= data.rows[name] == data.rows[name][is_inside].iloc[0]
    rows = data.rows.assign(part=is_inside)
    assert_uncertain(lambda: rows.cube.mean(data.y, by="part", **data.options))


@law(lambda study: study.has("sample amount") and is_estimate(study))
def test_a_census_with_missing_answers_is_uncertain(study, data, table):
    census = data.frame.head(300).cube.sample(frac=1, method="srs")
    census[data.y] = census[data.y].mask(census["kind"] == "k", axis=0)
    assert_uncertain(
        data.but(rows=census, frame=data.frame.head(300), options={"missing": "omit"}).table
    )


@law(having("amount"))
def test_rounding_is_no_evidence(study, data, table):
    """Where an outcome is the same in all the rows that are compared, there is no difference."""
    rows = data.rows.assign(answer=data.rows[data.y[0]].mask(data.rows["group"] < "h", 4.7))
    if study.has("trial"):
        tables = [rows.cube.effects("answer", by="group", detail=True, **data.options).loc["f"]]
    else:
        model = rows.cube.glm("answer ~ group", **data.options).loc[["group[T.g]"]]
        tables = [model, rows.cube.difference("answer", "group", **data.options).loc["g"]]
    assert not any((table["pvalue"] < 0.5).any() for table in tables)
