"""A sample that grows by batches."""

import io

import numpy as np
import pandas as pd
import pytest

from skcube import (
    Calibrator,
    CubeSampler,
    Design,
    EvaluationSampler,
    MixtureSampler,
    SampfordSampler,
    SimpleRandomSampler,
    stack,
)

from ..support.laws import assert_probabilities, assert_variance, with_outcomes

FIRST = {
    "equal": lambda n: CubeSampler(n, balance=["score"]),
    "srs": lambda n: SimpleRandomSampler(n, strata="site"),
    "by size": lambda n: SampfordSampler(n, proportional_to="old"),
    "margins": lambda n: CubeSampler(n, balance=["score"], margins="site"),
    "evaluation": lambda n: EvaluationSampler(n, proba="score", metric="f1", versus="old"),
}
pytestmark = pytest.mark.filterwarnings("ignore:The variance of")


@pytest.mark.parametrize("make", FIRST.values(), ids=FIRST)
def test_three_batches_have_the_probabilities_of_one_sample(pool, make):
    sample = first = make(300).fit(pool).sample(0)
    for _ in range(2):
        sample = pool.cube.sample(100, extend=sample, random_state=0)
    whole = make(500).fit(pool).inclusion_prob_
    np.testing.assert_allclose(sample["inclusion_prob"], whole[sample.index])
    assert sample.index.is_unique and sample.index[sample["batch"] == 1].equals(first.index)
    assert abs(len(sample) - 500) <= 2 * (whole.nunique() > 1)
    assert set(sample["batch"]) == {1, 2, 3} and "in 3 batches" in str(sample.cube.design)
    record = Design.from_json(sample.cube.design.to_json())
    assert record.balance == (first.cube.design.balance or ())
    row = pd.read_csv(io.StringIO(sample.to_csv())).cube.total("label", design=record).iloc[0]
    assert abs(row["estimate"] - pool["label"].sum()) < 3.5 * row["std_error"]
    assert Calibrator().fit_transform(sample[20:])["sample_weight"].sum() == pytest.approx(4000)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The probabilities are not those")
@pytest.mark.parametrize("again", [{}, {"proportional_to": "score"}])
def test_every_row_is_drawn_as_often_as_its_probability_says(pool, again):
    """Both batches get one seed, which must not tie them together."""
    frame = pool[:12].assign(old=np.linspace(1, 5, 12), score=np.linspace(4, 1, 12))
    first = CubeSampler(4, proportional_to="old", balance=["score"]).fit(frame)
    draws = []
    for seed in range(900):
        second = CubeSampler(3, extend=first.sample(seed), **again).fit(frame)
        draws.append(second.draw(1, seed)[0])
    assert second.inclusion_prob_.sum() == pytest.approx(7)
    assert_probabilities(np.array(draws), second.inclusion_prob_)


@pytest.mark.slow
@pytest.mark.parametrize("first", ["equal", "evaluation", "srs"])
def test_the_standard_errors_are_right(pool, first):
    """After a simple random first batch, only the second is balanced."""
    noise = np.random.default_rng(0).normal(size=(len(pool), 40))
    frame, names = with_outcomes(pool, 5 * pool[["score"]].to_numpy() + noise)
    sampler, again = FIRST[first](120).fit(frame), {"balance": ["score"]} if first == "srs" else {}
    tables = [
        frame.cube.sample(120, extend=sampler.sample(k), random_state=k, **again).cube.mean(names)
        for k in range(300 if again else 80)
    ]
    errors = np.array([own["estimate"] - frame[names].mean() for own in tables])
    variances = np.array([own["std_error"] ** 2 for own in tables])
    assert_variance(variances, errors, rel=0.3 if again else 0.2)


def test_the_batches_are_balanced_together(pool):
    sample = pool.cube.sample(
        100, proportional_to=pool["old"] + 1, balance=["score"], random_state=0
    )
    frame = pool.assign(proportional_to=pool["old"] + 1)
    more = frame.cube.sample(700, extend=sample, random_state=0)
    assert more.cube.balance()["relative_error"].abs().max() < 0.008


def test_labels_are_kept_also_after_a_file(pool):
    frame = pool.assign(note=np.nan).drop(columns="label")
    first = frame.cube.sample(100, proba="score", random_state=0, shuffle=True)
    first = first.assign(label=pool["label"], note="seen")
    read = pd.read_csv(io.StringIO(first.to_csv(index=False))).cube.with_design(first.cube.design)
    for earlier in (first, read):
        more = frame.cube.sample(50, extend=earlier, shuffle=True, random_state=1)
        assert more["label"].notna().equals(more["batch"] == 1)
        assert more["label"].dropna().astype(bool).sort_index().equals(first["label"].sort_index())
        assert (more["note"] == "seen").equals(more["batch"] == 1)
    assert "label" not in frame and "batch" not in first


def test_sizes_by_stratum_and_clusters(pool):
    first = pool.cube.sample({"a": 10, "b": 20, "c": 30}, strata="site", balance=[], random_state=0)
    more = pool.cube.sample({"a": 25, "b": 0, "c": 5}, extend=first, random_state=0)
    assert more["site"].value_counts().to_dict() == {"a": 35, "b": 20, "c": 35}
    doubled = pool.cube.sample(90, extend=more, random_state=0)
    assert doubled["site"].value_counts().to_dict() == {"a": 70, "b": 40, "c": 70}
    frame = pool.assign(text=pool.index // 4)
    first = frame.cube.sample(30, cluster="text", balance=["score"], random_state=0)
    more = frame.cube.sample(20, extend=first, random_state=0)
    assert more["text"].value_counts().to_list() == [4] * 50
    assert more.cube.mean("label")["df"].item() == 48


def test_new_probabilities_warn_and_never_fall(pool):
    first = pool.cube.sample(200, proba="score", random_state=0)
    EvaluationSampler(50, proba="score", extend=first).fit(pool)
    with pytest.warns(UserWarning, match="trained on its labels"):
        second = EvaluationSampler(50, proba="old", extend=first).fit(pool)
    before = EvaluationSampler(200, proba="score").fit(pool).inclusion_prob_
    assert (second.inclusion_prob_ >= before).all()
    assert second.inclusion_prob_.sum() == pytest.approx(250)
    third = CubeSampler(250, extend=second.sample(0)).fit(pool)
    np.testing.assert_allclose(third.inclusion_prob_, 2 * second.inclusion_prob_)


def test_given_probabilities_go_on(pool):
    frame = pool.assign(inclusion_prob=np.where(pool["label"], 0.04, 0.02))
    first = frame.cube.sample(inclusion_prob="inclusion_prob", balance=["score"], random_state=0)
    more = frame.cube.sample(100, extend=frame.cube.sample(100, extend=first))
    ratio = more["inclusion_prob"] / frame["inclusion_prob"][more.index]
    np.testing.assert_allclose(ratio, 1 + 200 / frame["inclusion_prob"].sum())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d, s: (d.drop(s.index), s), "whole frame"),
        (lambda d, s: (d.assign(score=d["old"]), s), "changed since"),
        (lambda d, s: (d.drop(columns="score"), s), "can't be followed"),
        (lambda d, s: (d.drop(columns="id"), s.reset_index(drop=True)), "can't be found"),
        (lambda d, s: (d, s[:50]), "dropped"),
        (lambda d, s: (d, Calibrator().fit_transform(s)), "as it was drawn"),
        (lambda d, s: (d, d[:10]), "with its record"),
        (lambda d, s: (d, d.cube.sample(50, "poisson")), "can be extended"),
        (lambda d, s: (d, d.cube.sample(3990, "srs")), "left to draw"),
    ],
)
def test_what_can_not_go_on_is_refused(pool, change, message):
    frame, earlier = change(pool, pool.cube.sample(100, proba="score", random_state=0))
    with pytest.raises(ValueError, match=message):
        frame.cube.sample(20, extend=earlier)


def test_a_further_batch_is_no_part_of_another_design(pool):
    batch = CubeSampler(20, extend=pool.cube.sample(50, "srs"))
    with pytest.raises(ValueError, match="part of another"):
        MixtureSampler(batch, CubeSampler()).fit(pool)
    with pytest.raises(ValueError, match="earlier batch is fixed"):
        batch.fit(pool).joint_inclusion_prob([0, 1])


def test_concatenated_batches_are_told_of_extend(pool):
    one = pool.cube.sample(30, "srs", random_state=0)
    both = pd.concat([one, pool.drop(one.index).cube.sample(20, "srs")])
    with pytest.warns(UserWarning, match="whole population once.*extend="):
        both.cube.total("label")


def test_rows_are_found_by_their_ids_in_a_frame_that_was_sorted_anew(pool):
    frames = [pool.sort_values(["site", by], ignore_index=True) for by in ("id", "score")]
    first = frames[0].cube.sample(100, balance=["score"], random_state=0)
    more = frames[1].cube.sample(50, extend=first, random_state=0)
    assert set(more["id"][more["batch"] == 1]) == set(first["id"])
    pd.testing.assert_frame_equal(more[pool.columns], frames[1].loc[more.index])
    first = frames[0].drop(columns="id").cube.sample(100, "srs", strata="site", random_state=0)
    with pytest.raises(ValueError, match="can't be found"):
        frames[1].cube.sample(50, extend=first)


def test_scores_that_were_values_can_be_given_again(pool):
    scores = pool["score"].to_numpy()
    first = pool[["id"]].cube.sample(100, proba=scores, random_state=0)
    more = pool[["id"]].cube.sample(100, proba=scores, extend=first, random_state=0)
    np.testing.assert_allclose(more["inclusion_prob"][first.index], 2 * first["inclusion_prob"])


def test_a_sample_and_its_extension_are_not_two_waves(pool):
    first = pool.cube.sample(100, "srs", random_state=0)
    with pytest.raises(ValueError, match="share a batch"):
        stack({1: first, 2: pool.cube.sample(50, extend=first, random_state=1)})


def test_an_unfinished_batch_warns_only_if_it_had_another_design(pool):
    def unfinished(first, **again):
        both = pool.cube.sample(300, extend=first, shuffle=True, random_state=0, **again)
        skipped = (both["batch"] == 2) & (np.arange(len(both)) % 2 == 0)
        return both.cube.mean(both["label"].astype(float).mask(skipped), missing="omit")

    unfinished(pool.cube.sample(150, proba="score", random_state=0))
    with pytest.warns(UserWarning) as caught:
        unfinished(pool.cube.sample(150, "srs", random_state=0), proba="score")
    assert "batch[" in str(caught[-1].message)
