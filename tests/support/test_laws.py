"""The checks of coverage and level tell right from wrong, or refuse to judge."""

import numpy as np
import pytest

from tests.support.laws import assert_coverage, assert_level, assert_variance


def share_passed(check, replicates):
    passed = 0
    for values in replicates:
        try:
            check(values)
        except AssertionError:
            continue
        passed += 1
    return passed / len(replicates)


def test_the_fewest_replicates_that_are_taken_tell_right_from_wrong():
    uniform = np.random.default_rng(0).random((400, 650))
    assert share_passed(assert_coverage, uniform < 0.95) > 0.96
    assert share_passed(assert_coverage, uniform < 0.90) < 0.03
    assert share_passed(assert_coverage, uniform < 0.99) < 0.03
    assert share_passed(assert_level, uniform) > 0.96
    assert share_passed(assert_level, uniform / 2) < 0.03
    assert share_passed(assert_level, uniform**0.5) < 0.03
    assert_level(uniform[0] ** 0.5, conservative=True)


def test_too_few_replicates_are_refused():
    uniform = np.random.default_rng(0).random((200, 10))
    assert_coverage(uniform < 0.95)
    for few in (uniform[:, 0], uniform[:, [0] * 10]):
        with pytest.raises(ValueError, match="independent replicates"):
            assert_coverage(few < 0.95)
        with pytest.raises(ValueError, match="independent replicates"):
            assert_level(few)


def test_a_limit_that_a_wrong_method_meets_is_refused():
    with pytest.raises(ValueError, match="can't tell"):
        assert_coverage(np.arange(10_000) % 20 > 0, low=0.88)


def test_a_variance_that_is_a_tenth_off_fails():
    scale = np.geomspace(1, 1000, 10)
    errors = scale * np.random.default_rng(0).normal(size=(2000, 10))
    assert_variance(scale**2, errors, rel=0.05)
    for factor in (0.9, 1.1, np.nan):
        with pytest.raises(AssertionError, match="times the true one"):
            assert_variance(factor * scale**2, errors, rel=0.05)
    with pytest.raises(ValueError, match="too large"):
        assert_variance(scale**2, errors[:100], rel=0.05)


def test_missing_results_do_not_pass():
    values = np.linspace(0, 1, 1000)
    values[500] = np.nan
    with pytest.raises(AssertionError, match="missing"):
        assert_level(values)
    with pytest.raises(ValueError, match="true or false"):
        assert_coverage(values)
