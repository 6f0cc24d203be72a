"""The randomization test: one-sided, against a constant effect, and over several outcomes."""

import itertools

import numpy as np
import pandas as pd
import pytest

from skcube import CubeAssigner, Design, RandomizationTest

from ...support.laws import assert_frequencies, assert_level


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("null", [0, 1.3])
def test_pvalues_are_those_of_all_assignments(alternative, null):
    y = np.array([5.2, 3.1, 6.4, 4.9, 1.5, 3.6, 2.2, 4.1, 0.3, 2.9])
    data = pd.DataFrame({"y": y, "group": ["new"] * 4 + ["control"] * 6})
    base = y - null * (np.arange(10) < 4)
    gaps = np.array(
        [
            base[[*own]].mean() - np.delete(base, own).mean()
            for own in itertools.combinations(range(10), 4)
        ]
    )
    gaps = {"two-sided": np.abs(gaps), "greater": gaps, "less": -gaps}[alternative]
    test = RandomizationTest(alternative=alternative, null=null, random_state=0)
    table = test.fit(data, "y", Design.for_trial(data)).summary(detail=True)
    assert_frequencies(round(test.pvalue_ * 2000) - 1, 1999, np.mean(gaps >= gaps[0] - 1e-9))
    np.testing.assert_allclose(table[["pvalue", "pvalue_adjusted"]], test.pvalue_)
    # Each finite limit is where the test begins to reject.
    for limit, outwards in zip(table[["ci_low", "ci_high"]].iloc[0], (-1, 1), strict=True):
        assert np.isinf(limit) == (alternative == {1: "greater", -1: "less"}[outwards])
        for step in (-1e-6, 1e-6) * bool(np.isfinite(limit)):
            near = test.set_params(null={"new": limit + outwards * step})
            assert (near.fit(data, "y", Design.for_trial(data)).pvalue_ <= 0.05) == (step > 0)


@pytest.mark.slow
def test_adjusted_pvalues_keep_the_level_beside_a_true_effect():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=24)})
    assigner, pvalues = CubeAssigner().fit(frame), []
    for trial in map(assigner.assign, range(700)):
        y = rng.normal(size=(24, 1)) + rng.normal(size=(24, 4))
        y[:, 0] += 5 * trial["arm"].cat.codes
        test = RandomizationTest(n_draws=19, random_state=rng).fit(trial, y * [1, 1, 10, 100])
        pvalues.append(test.summary(detail=True)["pvalue_adjusted"])
    assert_level(np.min(pvalues, axis=1, where=np.arange(4) > 0, initial=1))
    assert np.mean(np.array(pvalues)[:, 0] <= 0.05) > 0.9


def test_copies_of_an_outcome_cost_nothing(data):
    design, test = Design.for_trial(data), RandomizationTest(n_draws=499, random_state=0)
    alone = test.fit(data, "x", design).pvalue_
    table = test.fit(data.assign(again=-3 * data["x"]), ["x", "again"], design).summary(detail=True)
    np.testing.assert_allclose([test.pvalue_, *table["pvalue_adjusted"]], alone)


def test_each_outcome_keeps_its_own_rows(data):
    data["late"] = data["y"].where(data["visits"] > 1)
    test = RandomizationTest(n_draws=99, missing="omit", random_state=0)
    both = test.fit(data, ["y", "late", "school_arm"], Design.for_trial(data)).summary()
    alone = test.fit(data, "y", Design.for_trial(data)).summary()
    np.testing.assert_allclose(both.iloc[:1], alone)


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        ("y", {"alternative": "greater", "statistic": "f"}, "no direction"),
        ("school_arm", {"alternative": "less"}, "indicator of one level"),
        ("y", {"null": {"control": 1}}, "beside the control are 'new'"),
        ("y", {"null": np.nan}, "must be a number"),
        ("y", {"alternative": "larger"}, "alternative"),
    ],
)
def test_bad_tests(data, y, arguments, message):
    with pytest.raises(ValueError, match=message):
        RandomizationTest(**arguments).fit(data, y, Design.for_trial(data))
