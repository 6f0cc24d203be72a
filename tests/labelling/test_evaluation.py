"""The choice of rows to label, unfinished labelling, and audits."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import skcube
from skcube import EvaluationSampler, SimpleRandomSampler, statistics
from skcube.statistics import accuracy, f1


def error(sampler, frame, metric, n_draws=300):
    weight = 1 / sampler.fit(frame).inclusion_prob_.to_numpy()
    found = [metric(frame[own], weight[own]) for own in sampler.draw(n_draws, 0) > 0]
    return np.sqrt(np.mean(np.square(np.subtract(found, metric(frame)))))


def test_the_probabilities_follow_the_models_doubt_down_to_half_of_their_mean(pool):
    prob = EvaluationSampler(200, proba="score").fit(pool).inclusion_prob_
    assert prob.min() == pytest.approx(0.5 * 200 / 4000) and prob.sum() == pytest.approx(200)
    ratio = (prob / np.sqrt(pool["score"] * (1 - pool["score"])))[prob > 1.001 * prob.min()]
    assert len(ratio) > 1000 and ratio.max() == pytest.approx(ratio.min())


def test_two_models_are_compared_where_they_disagree(pool):
    prob = EvaluationSampler(200, proba="score", versus="old").fit(pool).inclusion_prob_
    agree = (pool["score"] > 0.5) == (pool["old"] > 0.5)
    np.testing.assert_allclose(prob[agree], 0.025)
    assert prob[~agree].mean() > 0.15


def test_scores_without_doubt_give_equal_probabilities(pool):
    prob = EvaluationSampler(200, proba=pool["score"] > 0.5).fit(pool).inclusion_prob_
    np.testing.assert_allclose(prob, 0.05)


def test_the_labels_play_no_part_and_no_column_is_overwritten(pool):
    frame = pool.assign(predicted="mine")
    one = frame.cube.sample(100, proba="score", metric=["f1", "roc_auc"], random_state=0)
    other = EvaluationSampler(100, proba="score", metric=["f1", "roc_auc"]).fit(frame[["score"]])
    assert one.index.equals(other.sample(0).index) and (one["predicted"] == "mine").all()


def test_several_classes(animals):
    classes = ["cat", "dog", "eel"]
    sample = animals.cube.sample(150, proba=classes, metric="f1", random_state=0)
    assert sample["predicted"].astype(str).equals(sample[classes].idxmax(axis=1).astype(str))
    more = animals.cube.sample(50, extend=sample, random_state=0)
    whole = EvaluationSampler(200, proba=classes, metric="f1").fit(animals).inclusion_prob_
    np.testing.assert_allclose(more["inclusion_prob"], whole[more.index])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["accuracy", "precision", "recall", "f1", "roc_auc"])
@pytest.mark.parametrize("versus", [None, "old"])
def test_the_error_is_lower_than_a_simple_samples(pool, name, versus):
    metric = getattr(statistics, name)("label", "score", versus=versus)
    ours = error(EvaluationSampler(300, proba="score", metric=name, versus=versus), pool, metric)
    assert ours < (0.95 if name == "roc_auc" else 0.88) * error(
        SimpleRandomSampler(300), pool, metric
    )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["accuracy", "f1", "roc_auc"])
def test_a_model_that_is_surest_where_it_errs_costs_little_and_misleads_no_interval(pool, name):
    is_wrong = (pool["score"] > 0.5) != pool["label"]
    frame = pool.assign(score=pool["score"].mask(is_wrong, (pool["score"] > 0.5) * 0.9998 + 1e-4))
    metric = getattr(statistics, name)("label", "score")
    sampler = EvaluationSampler(300, proba="score", metric=name)
    ours = error(sampler, frame, metric)
    assert ours < 1.5 * error(SimpleRandomSampler(300), frame, metric)
    table = pd.concat(
        sampler.sample(k).cube.estimate(metric, n_replicates=40, random_state=k) for k in range(120)
    )
    assert ((table["ci_low"] < metric(frame)) & (metric(frame) < table["ci_high"])).mean() > 0.9
    assert (table["ci_high"] - table["ci_low"]).mean() < 6 * ours


def test_labelling_the_top_of_a_sorted_sample_warns(pool):
    sample = pool.sort_values("score").cube.sample(300, proba="score", random_state=0)
    sample["label"] = sample["label"].astype("boolean").mask(np.arange(300) >= 150)
    with pytest.warns(UserWarning, match="answer for 'accuracy' differ from the frame"):
        sample.cube.estimate(accuracy("label", "score"), missing="omit", n_replicates=20)
    with pytest.warns(UserWarning, match="answer for 'label' differ from the frame"):
        sample.cube.mean("label", by="site", missing="omit")
    with pytest.warns(UserWarning, match="answered differ from the frame"):
        sample.cube.respondents(sample["label"].notna())
    # A part that was asked on purpose is a domain.
    sample.cube.mean("label", domain=np.arange(300) < 150, missing="omit")


def test_any_first_part_of_a_shuffled_sample_is_a_random_subsample(pool):
    frame = pool.sort_values("score")
    plain = frame.cube.sample(300, proba="score", random_state=0)
    sample = frame.cube.sample(300, proba="score", random_state=0, shuffle=True)
    pd.testing.assert_frame_equal(sample.loc[plain.index], plain)
    assert sample.cube.design == plain.cube.design
    sample["label"] = sample["label"].astype("boolean").mask(np.arange(300) >= 150)
    row = sample.cube.estimate(f1("label", "score"), missing="omit", n_replicates=50).iloc[0]
    assert row["ci_low"] < f1("label", "score")(pool) < row["ci_high"]
    sampler = SimpleRandomSampler(3, shuffle=True).fit(pool[:4])
    orders = pd.Series([tuple(sampler.sample(k).index) for k in range(240)]).value_counts()
    assert len(orders) == 24 and stats.chisquare(orders).pvalue > 0.001


@pytest.mark.parametrize("n_wrong", [0, 1, 2, 6])
def test_an_audit_of_whole_errors_has_the_binomial_limit(n_wrong):
    bills = pd.DataFrame({"amount": np.random.default_rng(0).uniform(50, 500, 100_000)})
    audit = bills.cube.sample(100, "sampford", proportional_to="amount", random_state=0)
    audit["overcharge"] = audit["amount"] * (np.arange(100) < n_wrong)
    limit = audit.cube.total("overcharge", bounds=(0, "amount"), alternative="less")["ci_high"]
    expected = stats.beta.ppf(0.95, n_wrong + 1, 100 - n_wrong) * bills["amount"].sum()
    assert limit.item() == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
def test_an_audits_limit_holds_for_partial_errors():
    rng = np.random.default_rng(0)
    bills = pd.DataFrame({"amount": rng.lognormal(6, 0.8, 5000)})
    errors = (rng.random((5000, 40)) < 0.15) * rng.random((5000, 40)) * bills[["amount"]].to_numpy()
    bills = bills.join(pd.DataFrame(errors).add_prefix("y"))
    sampler = skcube.CubeSampler(100, proportional_to="amount", balance=["amount"]).fit(bills)
    names, options = list(bills)[1:], {"bounds": (0, "amount"), "alternative": "less"}
    limits = [sampler.sample(k).cube.total(names, **options)["ci_high"] for k in range(100)]
    assert 0.95 < np.mean(np.array(limits) >= errors.sum(axis=0)) < 0.995


def test_a_stratum_without_labels_warns(pool):
    sample = pool.sort_values("site").cube.sample(300, proba="score", strata="site", random_state=0)
    with pytest.warns(UserWarning, match=r"differ from the frame in 'site\[c\]'"):
        sample.cube.mean(sample["label"].astype(float).mask(np.arange(300) > 225), missing="omit")


def test_an_audit_warns_where_its_limit_may_not_hold():
    bills = pd.DataFrame({"amount": np.linspace(50, 500, 4000), "vendor": np.arange(4000) % 400})
    options = {"bounds": (0, "amount"), "alternative": "less", "missing": "omit"}
    audit = bills.cube.sample(40, "srs", cluster="vendor", random_state=0).assign(wrong=0.0)
    with pytest.warns(UserWarning, match="if whole clusters differ"):
        audit.cube.total("wrong", **options)
    audit = bills.cube.sample(100, "srs", random_state=0).assign(wrong=[0.0, np.nan] * 50)
    with pytest.warns(UserWarning, match="count nothing for them"):
        audit.cube.total("wrong", **options)
