"""Compare simulated frequencies with a law, with tolerances from the Monte Carlo error."""

import numpy as np
from scipy import stats

# The chance that a right method fails one check, if the seed were new.
FALSE_ALARM = 1e-5


def assert_frequencies(hits, n_draws, prob):
    """Each of the counts in ``hits`` is binomial with its probability, exactly in the tails."""
    hits, prob = np.ravel(hits), np.ravel(np.broadcast_to(prob, np.shape(hits)))
    tail = np.minimum(stats.binom.cdf(hits, n_draws, prob), stats.binom.sf(hits - 1, n_draws, prob))
    worst = tail.argmin()
    assert 2 * tail[worst] * len(hits) > FALSE_ALARM, (worst, hits[worst] / n_draws, prob[worst])


def assert_mean(values, expected, slack=1e-9):
    """The columns of ``values``, one row a draw, have these means."""
    values = np.asarray(values, float)
    error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
    limit = stats.norm.isf(FALSE_ALARM / 2 / np.size(error))
    gap = np.abs(values.mean(axis=0) - expected)
    assert np.all(gap <= limit * error + slack), np.max(gap / (error + 1e-300))


def assert_probabilities(draws, prob):
    """The 0/1 ``draws`` keep every probability, and the sum of the less likely half."""
    prob = np.asarray(prob)
    assert_frequencies(draws.sum(axis=0), len(draws), prob)
    # A small bias that many rows share shows only in their sum.
    low = prob <= np.median(prob)
    # The slack is for events so rare that none may have been seen.
    assert_mean(draws[:, low].sum(axis=1), prob[low].sum(), -np.log(FALSE_ALARM) / len(draws))


def assert_law(draws, law):
    """Whole draws follow ``law``, a mapping from a tuple of counts to its probability."""
    seen, hits = np.unique(draws, axis=0, return_counts=True)
    found = dict(zip(map(tuple, seen.tolist()), hits, strict=True))
    assert found.keys() <= law.keys(), found.keys() - law.keys()
    assert_frequencies([found.get(key, 0) for key in law], len(draws), list(law.values()))


def assert_floor_or_ceiling(sizes, expected):
    assert np.all(np.abs(np.asarray(sizes) - np.asarray(expected)) < 1 - 1e-9)
