"""Compare simulated frequencies with a law, with tolerances from the Monte Carlo error."""

import numpy as np
import pandas as pd
from scipy import stats

# The chance that a right method fails one check, if the seed were new.
FALSE_ALARM = 1e-5
# The most that a check of coverage or level may err by, either way, if the seed were new. Each
# replicate costs a whole analysis, so these checks can't afford the chance above.
MISJUDGED = 0.01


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


def assert_coverage(covered, low=0.93, high=0.975):
    """The share of 95% intervals that ``covered`` the truth is between ``low`` and ``high``.

    ``covered`` has one row a replicate, and may have a column an outcome, which are pooled. The
    default limits need 650 independent intervals, and a lower ``low`` needs more. Pass
    ``high=1`` for intervals that are meant to be conservative.
    """
    covered = np.asarray(covered)
    if covered.dtype != bool:
        raise ValueError(f"covered must be true or false, not {covered.dtype}.")
    _require_power(~covered, right=0.05, limit=1 - low)
    assert low <= covered.mean() <= high, f"{covered.mean():.1%} of {covered.size} intervals cover"


def assert_level(pvalues, alpha=0.05, *, conservative=False):
    """Under the null, between 0.5 and 1.4 times ``alpha`` of the ``pvalues`` are at most ``alpha``.

    They are laid out as in ``assert_coverage``, and a 5% level needs 650 independent ones.
    A ``conservative`` test, such as a discrete one, may reject as rarely as it likes.
    """
    pvalues = np.asarray(pvalues, float)
    assert np.all((pvalues >= 0) & (pvalues <= 1)), "some p-values are missing or outside [0, 1]"
    rejected = pvalues <= alpha
    low, high = 0 if conservative else alpha / 2, 1.4 * alpha
    _require_power(rejected, right=alpha, limit=high)
    assert low <= rejected.mean() <= high, f"{rejected.mean():.1%} of {rejected.size} tests reject"


def _require_power(errors, right, limit):
    """Refuse ``errors`` too few for ``limit`` to part the ``right`` rate from twice that rate."""
    n = errors.size
    if errors.ndim > 1 and len(errors) > 1 and 0 < errors.mean() < 1:
        # Outcomes of one replicate that err together count as fewer.
        shares = errors.reshape(len(errors), -1).mean(axis=1)
        n = int(n / max(1, shares.var(ddof=1) / errors.var() * n / len(errors)))
    z = stats.norm.isf(MISJUDGED)
    if not right < limit < 2 * right:
        raise ValueError(f"A limit of {limit:.1%} errors can't tell {right:.1%} from twice that.")
    needed = max(z**2 * rate * (1 - rate) / (limit - rate) ** 2 for rate in (right, 2 * right))
    if n < needed:
        raise ValueError(
            f"{n} independent replicates can't tell {right:.1%} errors from twice that with a "
            f"limit of {limit:.1%}. It takes {np.ceil(needed):.0f}."
        )


def assert_variance(variances, errors, rel):
    """Estimated ``variances`` are within ``rel`` of the mean square of ``errors``, on average.

    Both have one row a replicate and one column an outcome, and a formula's variances are one row.
    The errors can come from many more draws than were analysed. The outcomes are pooled, and there
    must be so many of both that ``rel`` is at least three Monte Carlo errors.
    """
    squares = np.square(np.asarray(errors, float)).reshape(len(errors), -1)
    variances = np.asarray(variances, float).reshape(-1, squares.shape[1])
    pooled = [(values / variances.mean(axis=0)).mean(axis=1) for values in (variances, squares)]
    ratio = 1 / pooled[1].mean()
    error = np.sqrt(sum(v.var(ddof=1) / v.mean() ** 2 / len(v) for v in pooled if len(v) > 1))
    if 3 * error > rel:
        raise ValueError(f"A Monte Carlo error of {error:.1%} is too large for rel={rel}.")
    assert abs(ratio - 1) <= rel, f"the variance is {ratio:.3f} ± {error:.3f} times the true one"


def with_outcomes(frame, values):
    """The frame with a column for each of those in ``values``, and their names."""
    names = [f"y{k}" for k in range(values.shape[1])]
    return frame.join(pd.DataFrame(values, frame.index, names)), names


def assert_honest_totals(sampler, outcomes, n_samples, rel, n_draws=2000, **limits):
    """The fitted sampler's standard errors and intervals for these columns' totals are right.

    The true variance comes from ``draw``, which costs far less than an analysis. It returns those
    draws' errors.
    """
    values = sampler.frame_[list(outcomes)].to_numpy(float)
    truth, expanded = values.sum(axis=0), values / sampler.inclusion_prob_.to_numpy()[:, None]
    errors = sampler.draw(n_draws, 2**40) @ expanded - truth
    tables = [sampler.sample(seed).cube.total(list(outcomes)) for seed in range(n_samples)]
    found = {name: np.array([table[name] for table in tables]) for name in tables[0]}
    assert_variance(found["std_error"] ** 2, errors, rel)
    assert_coverage((found["ci_low"] <= truth) & (truth <= found["ci_high"]), **limits)
    return errors
