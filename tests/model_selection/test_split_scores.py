"""A balanced split must not let a model score on noise."""

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold

from benchmarks import model_selection as simulation
from skcube.model_selection import BalancedKFold, BalancedShuffleSplit

from ..support.laws import assert_mean


@pytest.mark.slow
def test_shuffled_labels_give_an_auc_of_a_half():
    table = simulation.noise_auc("folds", "20 features", simulation.CLASSIFIERS.values(), 15)
    # The standard error is 0.01, and balance within classes gives a linear model 0.6.
    assert_mean(table, 0.5)


def echo(X, y, test):
    """How far the test rows' sums of feature times target stray, over a random part's variance.

    It is 1 for a split that knows nothing of those products. At 0 the test rows repeat the
    training rows' chance associations. The features' squares stand for what a curved model learns.
    """
    features = np.column_stack([X, X**2])
    products = (features - features.mean(axis=0)) * (y - y.mean())[:, None]
    gap = products[test].mean(axis=0) - products.mean(axis=0)
    ratios = gap**2 / (products.var(axis=0, ddof=1) * (1 / len(test) - 1 / len(y)))
    return ratios.reshape(2, -1).mean(axis=1)


def assert_no_echo(ratios):
    ratios = np.asarray(ratios)
    assert (ratios.std(axis=0) / np.sqrt(len(ratios)) < 0.06).all()
    # Balancing other terms raises the ratio a little above 1.
    assert (np.abs(ratios.mean(axis=0) - 1.05) < 0.2).all(), ratios.mean(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("case", simulation.NOISE)
def test_the_test_rows_do_not_repeat_chance_differences_between_classes(case):
    rng, ratios = np.random.default_rng(0), []
    options = simulation.NOISE[case]
    for _ in range({2: 100, 100: 3}.get(options.get("n_features"), 20)):
        X, y, groups, strata = simulation.noise(rng, **options)
        for splitter in simulation.SPLITTERS.values():
            tests = [test for _, test in splitter(X, y, groups, strata, rng)]
            ratios.append(np.mean([echo(X, y, test) for test in tests], axis=0))
    assert_no_echo(ratios)


@pytest.mark.slow
@pytest.mark.parametrize("target", [*simulation.TARGETS, "many classes", "only as strata"])
def test_nor_chance_associations_with_any_other_target(target):
    rng, ratios = np.random.default_rng(0), []
    draw = simulation.TARGETS.get(target, lambda rng, n: rng.integers(20, size=n))
    for _ in range(60):
        X, y = rng.normal(size=(400, 3)), draw(rng, 400)
        strata, given = (y, None) if target == "only as strata" else (None, y)
        splitter = BalancedShuffleSplit(6, test_size=0.3, strata=strata, random_state=rng)
        ratios += [echo(X, y, test) for _, test in splitter.split(X, given)]
    assert_no_echo(ratios)


@pytest.mark.slow
def test_a_shuffled_target_gains_only_what_its_balanced_mean_explains():
    gains = simulation.noise_r2_gain("counts", [DummyRegressor, LinearRegression], 60)
    # In a random fold, the gap between the two parts' means costs this share of the variance.
    assert_mean(gains, 1 / 50 + 1 / 150)


@pytest.mark.slow
def test_a_real_signal_scores_as_on_fresh_rows():
    linear = [simulation.CLASSIFIERS["linear"]]
    assert_mean(simulation.optimism("unequal classes", BalancedKFold, linear, 60), 0)


@pytest.mark.slow
def test_an_overfitted_model_is_seldom_preferred():
    # StratifiedKFold prefers it about twice in 100, and balance within classes half the time.
    assert simulation.picks_noise(BalancedKFold, 30).sum() <= 4


def test_small_rows_do_not_gather_in_the_fold_of_a_dominant_one():
    rng = np.random.default_rng(0)
    size = np.sort(rng.lognormal(size=170))
    size[-1] = size.sum() / 2
    gaps = {BalancedKFold: [], KFold: []}
    for cls, found in gaps.items():
        for seed in range(100):
            splits = cls(3, shuffle=True, random_state=seed).split(size[:, None])
            (own,) = (test for _, test in splits if 169 in test)
            found.append(own[:-1].mean() - 84)
    # The mean rank in a random fold has a deviation of 5.4.
    assert np.sqrt(np.mean(np.square(gaps[BalancedKFold]))) < 1.3 * np.std(gaps[KFold])
