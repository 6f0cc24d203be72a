"""The third and the fourth law: one design, and one quantity, have one answer."""

import io

import numpy as np
import pandas as pd

import skcube
from benchmarks.studies import Experiment
from skcube import Design

from .harness import AS_DRAWN, FIGURES, assert_same, having, is_estimate, law, statistic


def described(data, design):
    """The same rows, with this record."""
    rows = data.rows.copy()
    rows.attrs = {}
    return data.but(rows=rows.cube.with_design(design))


@law(
    needs_answer=False,
)
def test_every_study_has_an_answer(study, data, table):
    if table is None:
        # One sample may have too few units in some part. The next two must not be refused.
        for seed in (20, 21):
            Experiment(study, 0, 1).collect(np.random.default_rng(seed)).table()


@law()
def test_a_file_and_its_record(study, data, table):
    rows = pd.read_csv(io.StringIO(data.rows.to_csv(index=False)))
    design = Design.from_json(data.rows.cube.design.to_json())
    assert_same(table, data.but(rows=rows.cube.with_design(design)).table())


@law(
    having("sample plain one-step"),
    **AS_DRAWN,
)
def test_a_sample_as_drawn_and_as_described(study, data, table):
    drawn = data.rows.cube.design
    facts = "inclusion_prob strata cluster replace fixed_size rounding size totals"
    design = Design(**{name: getattr(drawn, name) for name in facts.split()})
    assert_same(table, described(data, design).table())


@law(lambda study: study.has("trial plain one-step") and not study.has("by-chance"))
def test_a_trial_as_drawn_and_as_described(study, data, table):
    drawn = data.rows.cube.design
    design = Design(inclusion_prob="assignment_prob", strata=drawn.strata, cluster=drawn.cluster)
    assert_same(table, described(data, design).table())


@law(
    lambda study: study.has("sample") and not study.has("model"),
    **AS_DRAWN,
    draw="srs",
    structure="strata",
    probabilities="equal",
    then="one step",
)
def test_two_stages_that_take_every_cluster_are_strata(study, data, table):
    every = skcube.SimpleRandomSampler(frac=1, cluster="stratum")
    sample = skcube.TwoStageSampler(every, skcube.SimpleRandomSampler(40)).fit(data.frame).sample(0)
    design = Design(
        inclusion_prob="inclusion_prob", strata="stratum", totals={"const": len(data.frame)}
    )
    assert_same(data.but(rows=sample).table(), described(data.but(rows=sample), design).table())


def means(data, y=None, **options):
    return skcube.Hajek(by=data.by, **data.options | options).fit(data.rows, y or data.y[0])


@law(having("sample share"))
def test_a_share_as_a_mean_and_as_a_ratio(study, data, table):
    ones = np.ones(len(data.rows))
    ratio = data.rows.cube.ratio(data.y[0], ones, by=data.by, **data.options)
    assert_same(means(data).summary(), ratio)


@law(lambda study: study.has("sample share") and not study.has("everyone"))
def test_a_share_as_a_mean_and_in_a_cross_table(study, data, table):
    cells = data.rows.cube.crosstab(data.by, data.y[0], normalize="index", **data.options)
    if data.rows[data.y[0]].any():
        assert_same(means(data).summary(), cells[cells.index.get_level_values(1) == 1])


@law(having("sample"))
def test_a_mean_and_an_intercept(study, data, table):
    rows = data.rows.assign(answer=data.rows[data.y[0]].astype("float64"))
    domain = None if data.by is None else rows[data.by] == min(rows[data.by])
    model = rows.cube.glm("answer ~ 1", domain=domain, **data.options)
    assert_same(means(data).summary().iloc[:1], model)


@law(lambda study: is_estimate(study) and not study.has("table-only"))
def test_a_contrast_of_one_row_is_that_row(study, data, table):
    fitted = data.fit()
    whole = fitted.summary()[FIGURES]
    assert_same(whole, fitted.contrast(np.eye(len(whole))))


@law(lambda study: study.has("sample") and not study.has("everyone"))
def test_a_difference_is_the_contrast_that_it_stands_for(study, data, table):
    fitted = means(data)
    weights = np.eye(len(fitted.estimate_))
    difference = data.rows.cube.difference(data.y[0], data.by, **data.options)
    assert_same(difference, fitted.contrast(weights[1:] - weights[0]))


@law(lambda study: study.has("trial one-step share") and not study.has("clusters"))
def test_two_shares_as_an_effect_and_as_a_difference(study, data, table):
    """The arms of a complete randomization are two simple samples from a vast population."""
    rows = data.rows[["arm", data.y[0]]].dropna().assign(weight=1e9)
    rows.attrs = {}
    effect = rows.cube.effects(data.y[0], design=Design.for_trial(rows, "arm"), detail=True)
    design = Design(weight="weight", strata="arm")
    assert_same(effect[[*FIGURES, "pvalue"]], rows.cube.difference(data.y[0], "arm", design=design))


@law(lambda study: statistic(study).n_outcomes >= 8 and study.statistic != "difference")
def test_an_outcome_alone_and_among_others(study, data, table):
    among = table[table.index.get_level_values(-1) == data.y[1]]
    assert_same(among, data.but(y=data.y[1:2]).table())


def takes_any_domain(study):
    """A regression on a frame takes a function, and its models differ with the domains."""
    is_one_fit = statistic(study).n_outcomes >= 8 and study.statistic != "difference"
    return is_one_fit and is_estimate(study) and not study.traits & {"everyone", "frame-needed"}


@law(lambda study: takes_any_domain(study) and not study.has("blanks"))
def test_a_level_of_by_and_that_domain(study, data, table):
    if study.has("rare") and data.statistic.per:
        # With one event in the domain, its rates have two values, and so are a share.
        table = table.drop(columns=["ci_low", "ci_high", "pvalue"], errors="ignore")
    level = table.index[0][0]
    alone = data.but(by=None).table(domain=data.rows[data.by] == level)
    assert_same(table.loc[level], alone)


@law(takes_any_domain)
def test_overall_is_the_estimate_without_by(study, data, table):
    both = data.table(overall=True)
    assert_same(both.iloc[: len(table)], table)
    assert_same(both.iloc[len(table) :], data.but(by=None).table())


@law(having("sample amount"), statistic="function", variance="bootstrap")
def test_a_mean_and_that_function(study, data, table):
    usual = means(data, data.y).summary()
    assert_same(usual[["estimate", "std_error"]], table, 1e-3)
