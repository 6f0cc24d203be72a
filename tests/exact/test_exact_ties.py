"""The cube's joint and probability tests keep ties, and know their own error."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skcube import ExactLogisticTest, ExactPoissonTest
from skcube.exact._laws import ordering as _ordering
from skcube.exact._laws.enumeration import Budget

from ..support.laws import FALSE_ALARM, assert_frequencies

FAMILIES = [(ExactPoissonTest, {"exposure": "m"}), (ExactLogisticTest, {"trials": "m"})]
# The levels of g can be swapped without changing the law, so many values are tied.
SYMMETRIC = pd.DataFrame(
    {
        "g": list("abc") * 4,
        "s": np.repeat([0, 1, 0, 1], 3),
        "u": np.repeat([0, 0, 1, 1], 3),
        "y": [0, 1, 2, 0, 0, 1, 1, 0, 2, 0, 1, 1],
        "m": np.repeat([3, 2, 4, 3], 3),
    }
)


def assert_counts_the_tail(test, expected):
    """The draws at or beyond the observed value are binomial, with the exact p-value."""
    assert_frequencies(round(test.pvalue_ * (test.n_draws + 1)) - 1, test.n_draws, expected)


@pytest.fixture
def no_enumeration(monkeypatch):
    """Small tables take the path of those that are too large to enumerate."""
    monkeypatch.setattr(_ordering, "CHEAP_BUDGET", Budget(0, 0, 0))


@pytest.mark.parametrize("two_sided", ["double", "probability"])
@pytest.mark.parametrize("seed", range(4))
def test_three_equal_exposures(two_sided, seed):
    test = ExactPoissonTest(
        "g", formula="y ~ g", method="cube", two_sided=two_sided, random_state=seed
    ).fit({"g": list("abc"), "y": [0, 1, 5]})
    # Of the 3⁶ ways to share six events, 36 give 0, 1 and 5, and 3 give 0, 0 and 6.
    assert_counts_the_tail(test, 39 / 729)
    assert test.mc_error_ == pytest.approx(np.sqrt(39 * 690 / 10_000) / 729, rel=0.1)


@pytest.mark.parametrize("two_sided", ["double", "probability"])
@pytest.mark.parametrize("nuisance", ["C(s):C(u)", "C(s) + C(u)"])
@pytest.mark.parametrize(("family", "role"), FAMILIES)
@pytest.mark.parametrize("offset", [None, np.arange(12) % 5 / 4], ids=["tied", "uneven"])
def test_the_cube_ranks_values_as_enumeration_does(family, role, nuisance, two_sided, offset):
    test = family("g", formula=f"y ~ g + {nuisance}", two_sided=two_sided, offset=offset, **role)
    exact = test.fit(SYMMETRIC).statistic_, test.pvalue_
    test.set_params(method="cube", n_draws=3999, random_state=0).fit(SYMMETRIC)
    assert test.statistic_ == pytest.approx(exact[0], 1e-9)
    assert_counts_the_tail(test, exact[1])


@pytest.mark.slow
@pytest.mark.parametrize("two_sided", ["double", "probability"])
@pytest.mark.parametrize(("family", "role"), FAMILIES)
def test_ties_are_kept_without_enumeration(no_enumeration, family, role, two_sided):
    test = family("g", formula="y ~ g + C(s) + C(u)", two_sided=two_sided, **role)
    exact = test.fit(SYMMETRIC).pvalue_
    for seed in range(3):
        test.set_params(method="cube", random_state=seed).fit(SYMMETRIC)
        assert_counts_the_tail(test, exact)


@pytest.mark.slow
def test_a_table_with_too_many_values_to_enumerate():
    y = np.array([1, 2, 3, 5, 5, 6, 8, 10])
    tables = np.random.default_rng(0).multinomial(40, [1 / 8] * 8, 400_000)
    likelihood = stats.multinomial(40, [1 / 8] * 8).logpmf
    tails = {
        "double": (tables**2).sum(axis=1) >= y @ y,
        "probability": likelihood(tables) <= likelihood(y) + 1e-9,
    }
    for two_sided, tail in tails.items():
        test = ExactPoissonTest("g", formula="y ~ g", two_sided=two_sided, n_draws=39_999)
        test.set_params(random_state=0).fit({"g": list("abcdefgh"), "y": y})
        assert test.method_ == "cube"
        assert test.statistic_ == pytest.approx(stats.chisquare(y).statistic)
        assert_counts_the_tail(test, tail.mean())


def covariate_frame():
    rng = np.random.default_rng(1)
    x, z = rng.normal(size=(2, 18))
    return pd.DataFrame({"x": x, "z": z, "g": list("abc") * 6, "y": rng.poisson(0.7, 18)})


def test_with_a_continuous_covariate_the_joint_statistic_is_raos_score():
    test = ExactPoissonTest("g", formula="y ~ g + x", n_draws=99, random_state=0)
    null = test.fit(covariate_frame()).null_fit_
    score = null.score_test(exog_extra=test.full_fit_.model.exog[:, 1:3])[0]
    assert test.statistic_ == pytest.approx(np.ravel(score)[0], 1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("term", "two_sided"), [("g", "double"), ("z", "probability")])
def test_the_error_is_the_spread_between_seeds(term, two_sided):
    test = ExactPoissonTest(
        term, formula=f"y ~ {term} + x", two_sided=two_sided, n_draws=499, tol=0.5
    )
    fits = (test.set_params(random_state=seed).fit(covariate_frame()) for seed in range(40))
    pvalues, errors = np.array([(fit.pvalue_, fit.mc_error_) for fit in fits]).T
    low, high = stats.chi2.ppf([FALSE_ALARM, 1 - FALSE_ALARM], 39) / 39
    assert low < pvalues.var(ddof=1) / np.mean(errors**2) < high


def test_a_p_value_that_is_1_for_every_seed_has_no_error():
    test = ExactPoissonTest(0, method="cube", random_state=0).fit([[0], [1]], [2, 2])
    assert (test.pvalue_, test.mc_error_) == (1, 0)


def test_the_score_does_not_stand_in_for_probabilities_unannounced(no_enumeration):
    frame = pd.DataFrame(itertools.product("abcdef", "uv"), columns=["g", "s"]).assign(y=4)
    test = ExactPoissonTest("g", formula="y ~ g + s", two_sided="probability", method="cube")
    with pytest.warns(UserWarning, match="this is the score test"):
        test.set_params(n_draws=199, random_state=0).fit(frame)
