"""What is particular to each assigner, and the input that they refuse."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import mahalanobis
from sklearn.exceptions import NotFittedError

import skcube
from skcube import (
    CompleteAssigner,
    CubeAssigner,
    CubeMatchedAssigner,
    GramSchmidtAssigner,
    MatchedPairsAssigner,
    RerandomizedAssigner,
    SequentialAssigner,
)
from skcube.diagnostics import mahalanobis_imbalance, mahalanobis_law

from ..support.laws import (
    assert_floor_or_ceiling,
    assert_frequencies,
    assert_law,
    assert_mean,
    assert_probabilities,
)


def normal(n_rows, n_columns, seed=0):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(n_rows, n_columns)))


def distance(assigner, frame, n_draws=200):
    draws = assigner.fit(frame).draw(n_draws, 0)
    return mahalanobis_imbalance(frame, draws, assignment_prob=assigner.assignment_prob_).mean()


def test_complete_randomization_is_uniform():
    draws = CompleteAssigner({"a": 2, "b": 2, "c": 1}).fit(normal(5, 1)).draw(9000, 0)
    assert_law(draws, dict.fromkeys(itertools.permutations([0, 0, 1, 1, 2]), 1 / 30))


@pytest.mark.parametrize(("n_rows", "n_columns", "n_arms"), [(75, 8, 3), (245, 6, 7), (245, 12, 7)])
def test_balance_on_the_liver_trial(data, n_rows, n_columns, n_arms):
    names = "age bili chol albumin copper alk.phos ast trig platelet protime sex stage"
    frame = data("pbc").dropna().head(n_rows)[names.split()[:n_columns]]
    complete = distance(CompleteAssigner(n_arms), frame, 1000)
    assert distance(CubeAssigner(n_arms), frame) < 0.3 * complete
    prob = np.linspace(1, 2, n_arms) / (1.5 * n_arms)
    complete = distance(CompleteAssigner(n_arms, prob=prob), frame, 1000)
    assert distance(CubeAssigner(n_arms, prob=prob), frame) < 0.3 * complete


@pytest.mark.parametrize(
    "arguments",
    [
        {"arms": 3, "prob": np.random.default_rng(1).dirichlet([8, 8, 8], 600)},
        {"arms": 3, "strata": np.arange(600) // 4},
        {"arms": 3, "strata": np.arange(600) // 100, "prob": [0.2, 0.1, 0.3]},
        {"arms": 2, "cluster": np.random.default_rng(1).integers(0, 200, 600)},
        {"arms": 20},
    ],
    ids=["by row", "small blocks", "large blocks", "clusters", "many arms"],
)
def test_the_cube_balances(arguments):
    frame = normal(600, 3)
    cube = distance(CubeAssigner(**arguments, refine=False), frame, 30)
    assert cube < 0.25 * distance(CompleteAssigner(**arguments), frame)


@pytest.mark.slow
@pytest.mark.parametrize("n_arms", [3, 11])
def test_large_uneven_blocks_keep_probabilities_and_sizes(n_arms):
    frame, block = normal(251, 1), np.arange(251) // 125
    prob = np.linspace(1, 2, n_arms) / (1.6 * n_arms)
    draws = CubeAssigner(n_arms, prob=prob, strata=block).fit(frame).draw(1000, 0)
    for arm, share in enumerate(prob):
        assert_probabilities(draws == arm, np.full(251, share))
        assert_floor_or_ceiling((draws == arm).sum(axis=1), 251 * share)
        assert_floor_or_ceiling((draws == arm) @ np.eye(3)[block], np.bincount(block) * share)


def test_refining_knows_its_limits():
    frame = normal(14, 2)
    distinct = {
        refine: len(np.unique(CubeAssigner(refine=refine).fit(frame).draw(2000, 0), axis=0))
        for refine in ("0.1.0", True, False)
    }
    assert distinct["0.1.0"] == distinct[False] > 2 * distinct[True]
    with pytest.raises(ValueError, match="needs equal arms"):
        CubeAssigner(prob=[0.4, 0.6], refine=True).fit(frame)


def test_ways_to_give_the_probabilities(frame):
    frame = frame.assign(p=np.linspace(0.1, 0.6, 60), q=0.3)
    expected = CubeAssigner(["a", "b"], prob=["p", "q"], balance=["x"]).fit(frame).draw(3, 0)
    table = frame[["q", "p"]].set_axis(["b", "a"], axis=1)[::-1]
    for prob in ({"b": "q", "a": "p"}, frame[["p", "q"]].to_numpy(), table, ["p", 0.3]):
        assigner = CubeAssigner(["a", "b"], prob=prob, balance=["x"]).fit(frame)
        np.testing.assert_array_equal(assigner.draw(3, 0), expected)
    trial = assigner.assign(0)
    own = np.select([trial["arm"] == "a", trial["arm"] == "b"], [frame["p"], 0.3], np.nan)
    np.testing.assert_allclose(trial["assignment_prob"], own)
    assert "p" not in CubeAssigner(prob=["p", "q"]).fit(frame).design_.balance


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"arms": {"a": 30, "b": 29}}, "add up to 59, but there are 60"),
        ({"arms": {"a": 0.5, "b": 0.5}}, "For shares"),
        ({"arms": {"a": 30, "b": 30}, "prob": [0.5, 0.5]}, "prob can't be used"),
        ({"arms": ["a", "b", "a"]}, "repeats the name 'a'"),
        ({"arms": ["a", None]}, "missing name"),
        ({"arms": 61}, "more arms"),
        ({"arms": 1}, "at least 2"),
        ({"arms": "ab"}, "a count, a list"),
        ({"prob": [0.7, 0.6]}, "above 1"),
        ({"prob": [-0.1, 0.6]}, "between 0 and 1"),
        ({"prob": [0.0, 0.6]}, "fewer than two arms"),
        ({"prob": 0.3}, "each of the 2 arms"),
        ({"prob": {"x": 0.5, 1: 0.5}}, "but the arms are"),
        ({"prob": ["east", "north"]}, "more than 1 in rows"),
        ({"prob": ["east", "nort"]}, "Did you mean 'north'"),
        ({"prob": ["east", "north"], "cluster": "village"}, "differs within cluster"),
    ],
)
def test_bad_arms(frame, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        CubeAssigner(**arguments).fit(frame)


def pair_cost(frame, pairs):
    rows = np.linalg.svd(frame - frame.mean(), full_matrices=False)[0]
    return sum(np.square(rows[i] - rows[j]).sum() for i, j in pairs)


@pytest.mark.parametrize("n_rows", [7, 8])
def test_pairs_are_optimal(n_rows):
    frame = normal(n_rows, 2) * [1, 1000]
    rows = np.linalg.svd(frame - frame.mean(), full_matrices=False)[0]
    orders = np.array(list(itertools.permutations(range(n_rows))))[:, : n_rows // 2 * 2]
    least = np.square(rows[orders[:, ::2]] - rows[orders[:, 1::2]]).sum(axis=(1, 2)).min()
    trial = frame.cube.assign(method="matched")
    pairs = [group for _, group in trial.groupby("pair") if len(group) == 2]
    assert len(pairs) == n_rows // 2 and all(pair["arm"].nunique() == 2 for pair in pairs)
    assert pair_cost(frame, [pair.index for pair in pairs]) == pytest.approx(least)


def test_a_frame_too_large_for_optimal_pairs():
    frame = normal(2101, 2)
    with pytest.raises(ValueError, match="up to 2,000"):
        MatchedPairsAssigner(pairing="optimal").fit(frame)
    with pytest.warns(UserWarning, match="only within cells"):
        pairs = MatchedPairsAssigner().fit(frame).pairs_
    assert pairs.value_counts().value_counts().to_dict() == {2: 1050, 1: 1}
    assert frame.groupby(pairs).var().mean().max() < 0.03


def test_identical_rows_can_be_paired():
    assert (MatchedPairsAssigner().fit(np.ones((8, 1))).pairs_.value_counts() == 2).all()


def test_shares_in_single_precision():
    for shares in ([1 / 3] * 3, [0.7, 0.2, 0.1]):
        assigner = CubeAssigner(3, prob=np.array(shares, np.float32)).fit(normal(30, 1))
        np.testing.assert_allclose(assigner.assignment_prob_ - shares, 0, atol=1e-12)


def test_the_cube_improves_on_a_coin_for_each_pair():
    frame = normal(100, 4)
    assert distance(CubeMatchedAssigner(), frame) < 0.5 * distance(MatchedPairsAssigner(), frame)


@pytest.mark.slow
def test_the_walk_trades_balance_for_robustness():
    frame = normal(30, 3)
    found = [distance(GramSchmidtAssigner(phi=phi), frame, 1000) for phi in (0, 0.5, 0.9, 1)]
    assert (np.diff(found) > 0).all() and found[0] < 0.4 * found[-1]
    # Harshaw et al. bound the largest eigenvalue by 1 / phi. Fixed sizes add a little.
    signs = 2.0 * GramSchmidtAssigner(phi=0.8).fit(frame).draw(10_000, 0) - 1
    assert np.linalg.eigvalsh(np.cov(signs.T))[-1] < 1.1 / 0.8
    draws = GramSchmidtAssigner(phi=1).fit(frame[:6]).draw(6000, 0)
    assert_law(draws, dict.fromkeys(itertools.permutations([0, 0, 0, 1, 1, 1]), 1 / 20))
    with pytest.raises(ValueError, match="too many"):
        GramSchmidtAssigner().fit(normal(40_000, 1))


def test_rerandomization_is_uniform_on_the_accepted_assignments():
    frame = normal(10, 2)
    assigner = RerandomizedAssigner(acceptance=0.2).fit(frame)
    assert assigner.threshold_ == pytest.approx(mahalanobis_law(5, 5, 2).ppf(0.2))
    every = np.array([arms for arms in itertools.product([0, 1], repeat=10) if sum(arms) == 5])
    accepted = every[mahalanobis_imbalance(frame, every, squared=True) <= assigner.threshold_]
    assert_law(assigner.draw(3000, 0), dict.fromkeys(map(tuple, accepted), 1 / len(accepted)))


def test_rerandomization_on_other_bases():
    frame = normal(40, 3)
    for base in (CompleteAssigner(4), CubeAssigner(refine=False), MatchedPairsAssigner()):
        plain = distance(base, frame)
        assert distance(RerandomizedAssigner(base, best_of=30), frame, 40) < 0.75 * plain
        assert distance(RerandomizedAssigner(base=base, acceptance=0.05), frame, 40) < 0.75 * plain
    trial = RerandomizedAssigner(base=base, best_of=3).fit(frame).assign().assign(y=frame[0])
    assert skcube.RandomizationTest(n_draws=19).fit(trial[::-1], "y").n_distinct_ == 19


def test_rerandomization_where_the_beta_law_does_not_fit():
    # Five cases in two arms are never even, so the Beta law's threshold is never met.
    frame = pd.DataFrame({"ill": np.arange(20) < 5})
    draws = RerandomizedAssigner().fit(frame).draw(20, 0)
    assert set(draws[:, :5].sum(axis=1)) == {2, 3}


@pytest.mark.parametrize("prob", [None, [2 / 3, 1 / 3]])
def test_later_batches_make_up_for_earlier_ones(prob):
    frame = normal(360, 3)
    apart = distance(CompleteAssigner(prob=prob), frame)
    parts = [CubeAssigner(prob=prob).fit(frame[k : k + 18]).draw(100, k) for k in range(0, 360, 18)]
    separate = mahalanobis_imbalance(frame, np.hstack(parts)).mean()
    assert distance(SequentialAssigner(prob=prob, batch_size=18), frame) < 0.5 * separate < apart


@pytest.mark.slow
@pytest.mark.parametrize("prob", [[0.25, 0.25, 0.25], [0.5, 0.3, 0.2]])
def test_sizes_and_probabilities_hold_after_every_batch(prob):
    frame, batch = normal(47, 2) ** 3, np.repeat(range(4), [13, 11, 21, 2])
    draws = SequentialAssigner(3, prob=prob, batch=batch).fit(frame).draw(1500, 0)
    for arm, share in enumerate(prob):
        assert_frequencies((draws == arm).sum(axis=0), 1500, share)
        for stop in (13, 24, 45, 47):
            assert_floor_or_ceiling((draws[:, :stop] == arm).sum(axis=1), stop * share)


def test_enrolment_survives_a_pickle_and_never_changes_an_arm(frame):
    frame = frame[["x", "colour"]]
    kept, stored = (SequentialAssigner(3, batch_size=10, random_state=1) for _ in range(2))
    with pytest.raises(NotFittedError, match="call flush"):
        SequentialAssigner().partial_fit(frame[:3]).assign()
    given = []
    for start in range(0, 60, 7):
        kept.partial_fit(frame[start : start + 7])
        stored = pickle.loads(pickle.dumps(stored)).partial_fit(frame[start : start + 7])
        with pytest.raises(ValueError, match="infinite"):
            stored.partial_fit(frame[:1].assign(x=np.inf))
        given += [stored.assign()["arm"]] if start else []
    assert len(stored.reservoir_) == 4
    trial = stored.flush().assign()
    pd.testing.assert_frame_equal(trial, kept.flush().assign())
    assert trial.index.equals(frame.index) and trial["batch"].max() == 4
    assert all(arms.equals(trial["arm"][: len(arms)]) for arms in given)
    # A rerun on the whole frame is the same process.
    np.testing.assert_array_equal(stored.draw(1)[0], trial["arm"].cat.codes)
    test = skcube.RandomizationTest(n_draws=39).fit(trial[::-1].assign(y=trial["x"]), "y")
    assert test.n_distinct_ == 39
    with pytest.raises(ValueError, match="keep their arms"):
        stored.assign(3)
    with pytest.raises(ValueError, match="same columns"):
        stored.partial_fit(frame[["x"]])


@pytest.mark.slow
def test_rotation_groups_are_balanced_samples(people):
    size = 1 + people["disea"]
    sampler = skcube.CubeSampler(1000, proportional_to=size, balance=["lpi", "idp"]).fit(people)
    samples = [sampler.sample(seed) for seed in range(12)]
    groups = skcube.rotation_groups(samples[0], 5, random_state=0)
    assert groups.index.equals(samples[0].index) and (groups.value_counts() == 200).all()

    def totals(sample, balance, seed):
        weighted = sample[["lpi", "idp"]].mul(5 * sample["sample_weight"], axis=0)
        groups = skcube.rotation_groups(sample, 5, balance=balance, random_state=seed)
        return weighted.groupby(groups).sum()

    def error(balance):
        found = pd.concat(totals(samples[k % 12], balance, k) for k in range(48))
        return np.sqrt(np.square(found / people[["lpi", "idp"]].sum() - 1).mean())

    assert (error("auto") < 0.65 * error([])).all()


def test_raking():
    weights = normal(50, 3).abs().set_axis(list("abc"), axis=1)
    weights.iloc[0, 0] = 0
    prob = skcube.rake_probabilities(weights, {"c": 5, "a": 10, "b": 25}, row_sums=0.8)
    np.testing.assert_allclose(prob.sum(), [10, 25, 5])
    np.testing.assert_allclose(prob.sum(axis=1), 0.8)
    assert prob.iloc[0, 0] == 0 and np.linalg.matrix_rank((prob / weights)[1:], 1e-9) == 1
    sizes = weights.cube.assign(list("abc"), prob=prob)["arm"].value_counts(sort=False)
    assert sizes.to_list() == [10, 25, 5]
    with pytest.raises(ValueError, match="add up to 49"):
        skcube.rake_probabilities(weights, [10, 20, 19])
    with pytest.raises(ValueError, match="can't be filled"):
        skcube.rake_probabilities([[1, 0], [1, 0], [1, 1]], [1, 2])


def test_imbalance_is_the_mean_distance_over_pairs():
    frame, arms = normal(30, 3), np.array(["a", "b", "c", "c", None] * 6)
    means, inverse = frame.groupby(arms).mean().to_numpy(), np.linalg.inv(frame.cov())
    expected = np.mean([mahalanobis(*pair, inverse) for pair in itertools.combinations(means, 2)])
    assert mahalanobis_imbalance(frame, arms) == pytest.approx(expected)
    wider = frame.assign(copy=frame[0] - frame[1], group=arms)
    assert mahalanobis_imbalance(wider, "group") == pytest.approx(expected)


def test_the_beta_law_fits_better_than_the_chi_squared():
    law, arms = mahalanobis_law(6, 10, 4), np.arange(16) < 6
    exact = [mahalanobis_imbalance(normal(16, 4, seed), arms, squared=True) for seed in range(400)]
    assert stats.kstest(exact, law.cdf).pvalue > 1e-4
    frame = normal(16, 4)
    draws = CompleteAssigner({0: 6, 1: 10}).fit(frame).draw(10_000, 0)
    squares = mahalanobis_imbalance(frame, draws, squared=True)
    assert_mean(squares, law.mean())
    gaps = [stats.kstest(squares, one.cdf).statistic for one in (law, stats.chi2(4, scale=16 / 60))]
    assert gaps[0] < 0.5 * gaps[1]
