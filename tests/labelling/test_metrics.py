"""A classifier's metrics, beside scikit-learn's."""

import numpy as np
import pandas as pd
import pytest
from sklearn import metrics

from skcube import statistics
from skcube._metrics import METRICS, Predictions, metric_of
from skcube.statistics import accuracy, f1, recall, roc_auc

CLASSES = ["cat", "dog", "eel"]


def reference(name, y, scores, weight):
    if name == "roc_auc":
        options = {"multi_class": "ovr"} if scores.ndim > 1 else {}
        return metrics.roc_auc_score(y, scores, sample_weight=weight, **options)
    predicted = scores.argmax(axis=1) if scores.ndim > 1 else scores > 0.5
    options = {"average": "macro"} if scores.ndim > 1 and name != "accuracy" else {}
    return getattr(metrics, f"{name}_score")(y, predicted, sample_weight=weight, **options)


@pytest.mark.parametrize("name", METRICS)
def test_each_domain_has_scikit_learns_value(pool, name):
    tied = pool.assign(score=pool["score"].round(1))
    sample = tied.cube.sample(300, proba="score", metric=name, random_state=0)
    make, options = getattr(statistics, name), {"by": "site", "n_replicates": 20}
    functions = {"new": make("label", "score"), "gain": make("label", "score", versus="old")}
    table = sample.cube.estimate(functions, **options)["estimate"]
    for site, rows in sample.groupby("site"):
        new, old = (
            reference(name, rows["label"], rows[own].to_numpy(), rows["sample_weight"])
            for own in ("score", "old")
        )
        assert table[site].to_list() == pytest.approx([new, new - old])


@pytest.mark.parametrize("name", METRICS)
def test_several_classes_however_they_are_given(animals, name):
    weight, make = np.linspace(1, 5, len(animals)), getattr(statistics, name)
    expected = reference(name, animals["code"], animals[CLASSES].to_numpy(), weight)
    for y, proba in [
        ("label", CLASSES),
        ("label", animals[CLASSES[::-1]]),
        ("code", animals[CLASSES].to_numpy()),
        ("code", {2: "eel", 0: "cat", 1: "dog"}),
    ]:
        assert make(y, proba)(animals, weight) == pytest.approx(expected)
    assert make("label", CLASSES, versus=CLASSES[::-1])(animals) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("name", METRICS)
@pytest.mark.parametrize("proba", ["cat", CLASSES])
def test_the_linearized_values_are_the_derivatives(animals, name, proba):
    model = Predictions.read(animals[:60].round(1), proba, None, "proba", are_probabilities=False)
    cell = (np.arange(60) % 2).astype(np.int32)
    metric = metric_of(name, [model], cell, 2)
    mass, step = np.random.default_rng(0).random((2, *model.scores.shape))
    change = (metric.value(mass + 1e-6 * step) - metric.value(mass - 1e-6 * step)) / 2e-6
    found = np.bincount(cell, (metric.linearized(mass) * step).sum(axis=0))
    np.testing.assert_allclose(found, change, atol=1e-7)


def test_labels_as_people_have_them(pool):
    expected = f1("label", "score")(pool)
    words = pool["label"].map({True: "spam", False: "ham"})
    both = pd.DataFrame({"ham": 1 - pool["score"], "spam": pool["score"]})
    assert f1(words, "score", positive="spam")(pool) == expected
    assert f1(words, both)(pool) == f1("label", both.to_numpy())(pool) == expected
    assert f1(pool["label"].astype(str), "score")(pool) == expected
    assert f1("label", "score", threshold=0.2)(pool) == pytest.approx(
        metrics.f1_score(pool["label"], pool["score"] > 0.2)
    )
    assert roc_auc("label", 9 * pool["score"] - 4)(pool) == roc_auc("label", "score")(pool)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda d: f1("site", "score"), "positive="),
        (lambda d: f1("site", "score", positive="A"), "never has the value 'A'"),
        (lambda d: f1(d["label"] + 1, "score"), "must be true or false"),
        (lambda d: f1("label", 100 * d["score"]), "percentages"),
        (lambda d: f1("label", ["score", "old"]), "versus="),
        (lambda d: f1("label", "site"), "get_dummies"),
        (lambda d: f1("label", "score", threshold=50), "threshold"),
        (lambda d: f1(d["label"].mask(d.index < 3), "score"), "missing"),
    ],
)
def test_what_would_be_misread_is_refused(pool, make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(pool)(pool)


def test_the_accuracy_has_the_interval_of_a_share(pool):
    sample = pool.cube.sample(300, proba="score", random_state=0)
    ours = sample.cube.estimate(accuracy("label", "score"), detail="all").iloc[0]
    mean = sample.cube.mean(sample["label"] == sample["predicted"], detail="all").iloc[0]
    assert ours["interval"] == mean["interval"] == "Korn-Graubard"
    for name in ("ci_low", "ci_high"):
        gaps = [own[name] - own["estimate"] for own in (ours, mean)]
        assert gaps[0] == pytest.approx(gaps[1], rel=0.1)


def test_a_recall_allows_for_positives_among_the_rows_that_the_model_rules_out(pool):
    """No such row was seen, but one in 100 of them would be a third of the positives."""
    clean = pool.assign(label=pool["score"] > 0.995, score=pool["score"] ** 140)
    sample = clean.cube.sample(200, proba="score", metric="recall", random_state=0)
    row = sample.cube.estimate(recall("label", "score"), n_replicates=50).iloc[0]
    assert row["estimate"] > 0.95 and 0.1 < row["ci_low"] < 0.8


def test_a_mean_over_classes_warns_of_a_rare_one(animals):
    sample = animals.cube.sample(10, "srs", random_state=0)
    with pytest.warns(UserWarning, match="mean over the classes"):
        sample.cube.estimate(f1("label", CLASSES), n_replicates=20)


def test_labels_that_may_be_misread_warn(pool, animals):
    some = animals[animals["code"] < 2]
    with pytest.warns(UserWarning, match="no label is 0"):
        accuracy(some["code"] + 1, CLASSES)(some)
    with pytest.warns(UserWarning, match="all count as negative"):
        f1("site", "score", positive="a")(pool)
    both = {1: "score", 0: 1 - pool["score"]}
    assert f1("label", both)(pool) == f1("label", "score")(pool)
