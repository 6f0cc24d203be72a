"""Designs judged by their answers, for outcomes that they never saw.

A row is one design, at its defaults, on one frame and one outcome. ``bias`` is in units of the root
mean squared error (RMSE). ``rmse`` is over that of simple random sampling, or of complete
randomization. ``coverage`` is of 95% intervals, and ``silent misses`` are those that miss with no
warning. ``width`` is the median standard error over the RMSE. ``off`` names a bias or an RMSE that
is wrong by more than three Monte Carlo errors, silent misses above 8%, and a width above 2.
"""

import inspect
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import skcube

from .support.cases import available
from .support.intervals import judge_intervals, told

MOST_RMSE, MOST_BIAS, LEVEL = 1.05, 0.1, 0.05
_Z = 3.0


def _exported(suffix):
    return {
        cls._method: cls
        for name in skcube.__all__
        if name.endswith(suffix) and (cls := getattr(skcube, name))
    }


def _at_defaults(cls, case, *size):
    """The design with no more arguments than the case calls for, or None if it does not apply."""
    takes = inspect.signature(cls.__init__).parameters
    if ("spread" in takes and not case.spread) or (case.cluster and "cluster" not in takes):
        return None
    roles = {"cluster": case.cluster, "spread": case.spread and list(case.spread)}
    return cls(*size, **{role: value for role, value in roles.items() if role in takes})


def make_sampler(method, case):
    """The sampler of that name for a case, or None."""
    simple, cube = (
        _at_defaults(cls, case, case.n) for cls in (skcube.SimpleRandomSampler, skcube.CubeSampler)
    )
    if method == "mixture":
        return skcube.MixtureSampler(simple, cube)
    if method == "two-stage":
        return case.cluster and skcube.TwoStageSampler(cube, skcube.SimpleRandomSampler(5))
    if method == "domain-size":
        if not (case.cluster and case.domain):
            return None
        share = case.n / case.frame[case.cluster].nunique()
        targets = {case.domain: (case.frame[case.domain].value_counts() * share).round().to_dict()}
        return skcube.DomainSizeSampler(targets, cluster=case.cluster)
    cls = _exported("Sampler")[method]
    sampler = _at_defaults(cls, case, case.n)
    return sampler.set_params(periods=1) if sampler and method == "spatiotemporal" else sampler


def make_assigner(method, case):
    """The assigner of that name for a case, or None."""
    if method == "mixture":
        stages = (make_assigner(name, case) for name in ("complete", "cube"))
        return skcube.MixtureAssigner(*stages)
    return _at_defaults(_exported("Assigner")[method], case)


def _weighted_means(weights, values):
    return weights @ values / weights.sum(axis=1, keepdims=True)


def _errors(design, values, n_draws, seed):
    """Draws by outcomes: the errors of the default estimates, straight from the draws."""
    rng, errors = np.random.default_rng(seed), []
    for _ in range(0, n_draws, 500):
        draws = design.draw(min(n_draws, 500), rng, progress=False)
        if hasattr(design, "assign"):
            prob = design.assignment_prob_.to_numpy()
            control, treated = (_weighted_means((draws == k) / prob[:, k], values) for k in (0, 1))
            errors.append(treated - control)
        else:
            weights = draws.reshape(len(draws), -1) / design.inclusion_prob_.to_numpy().ravel()
            errors.append(_weighted_means(weights, values) - values.mean(axis=0))
    return np.concatenate(errors)


def _intervals(design, case, n_analyses, was_warned, seed):
    """By kind of outcome: how the intervals for the mean, or for the effect of 0, fare."""
    kinds, is_trial = case.outcomes.columns, hasattr(design, "assign")
    outcomes = case.outcomes.set_axis([f"outcome {k}" for k in range(len(kinds))], axis=1)

    def analyse(rng):
        if is_trial:
            return design.assign(rng).cube.effects(outcomes)
        sample = design.sample(rng)
        return sample.cube.mean(outcomes.loc[sample.index])

    truth = outcomes.mean() * (not is_trial)
    return judge_intervals(analyse, truth, kinds, n_analyses, was_warned, seed)


def _mean_and_error(values):
    return values.mean(), values.std(ddof=1) / np.sqrt(len(values))


def judge(design, case, n_draws, n_analyses, seed=0):
    """One row for each kind of outcome."""
    values = case.outcomes.to_numpy(float)
    is_trial = hasattr(design, "assign")
    baseline = make_assigner("complete", case) if is_trial else make_sampler("srs", case)
    usual = np.square(_errors(told(baseline.fit, case.frame)[0], values, 4 * n_draws, seed + 1))
    was_warned = told(design.fit, case.frame)[1]
    errors = _errors(design, values, n_draws, seed)
    intervals = _intervals(design, case, n_analyses, was_warned, seed)
    for outcome in case.outcomes.columns.unique():
        own = case.outcomes.columns == outcome
        scale = usual[:, own].mean(axis=0)
        square, square_error = _mean_and_error((np.square(errors[:, own]) / scale).mean(axis=1))
        usual_error = _mean_and_error((usual[:, own] / scale).mean(axis=1))[1]
        rmse_error = np.hypot(square_error / square, usual_error) / 2
        bias, bias_error = _mean_and_error(errors[:, own.argmax()] / np.sqrt(scale[0] * square))
        row = intervals.loc[outcome]
        faults = {
            "bias": abs(bias) - _Z * bias_error > MOST_BIAS,
            "rmse": np.sqrt(square) * (1 - _Z * rmse_error) > MOST_RMSE,
            row["off"]: bool(row["off"]),
        }
        yield {
            "outcome": outcome,
            "bias": round(bias, 2),
            "rmse": round(np.sqrt(square), 2),
            **row,
            "off": " ".join(name for name, is_off in faults.items() if is_off),
        }


def _cross(make, methods, n_draws, n_analyses):
    for name, case in available():
        for method in methods:
            if design := make(method, case):
                for row in judge(design, case, n_draws, n_analyses):
                    yield {"design": method, "frame": name, **row}


def default_sample():
    """df.cube.sample(n), then the mean: 4,000 draws, and 500 intervals."""
    return _cross(make_sampler, ["cube"], 4000, 500)


def default_trial():
    """df.cube.assign(), then the effects, of which there are none: 4,000 and 500."""
    return _cross(make_assigner, ["cube"], 4000, 500)


def other_samplers():
    """Every other sampler: 500 draws, and 200 intervals."""
    return _cross(make_sampler, [name for name in _exported("Sampler") if name != "cube"], 500, 200)


def other_assigners():
    """Every other assigner, on the frames of up to 1,000 rows: 500 draws, and 200 intervals."""

    def make(method, case):
        return len(case.frame) <= 1000 and make_assigner(method, case)

    return _cross(make, [name for name in _exported("Assigner") if name != "cube"], 500, 200)


def _median_gap(y, arms):
    return abs(np.median(y[arms == 1]) - np.median(y[arms == 0]))


STATISTICS = ("difference", "horvitz-thompson", "mahalanobis", "f", _median_gap)
_SOME = {"prob": [0.2, 0.2]}
TRIALS = {
    "cube": lambda: skcube.CubeAssigner(),
    "complete, 60% unassigned": lambda: skcube.CompleteAssigner(**_SOME),
    "cube, 60% unassigned": lambda: skcube.CubeAssigner(**_SOME),
    "cube, three unequal arms and a rest": lambda: skcube.CubeAssigner(3, prob=[0.1, 0.2, 0.3]),
    "cube, by row, with a rest": lambda: skcube.CubeAssigner(prob=["p0", "p1"]),
    "cube in small blocks, with a rest": lambda: skcube.CubeAssigner(strata="block", **_SOME),
    "cube in clusters, with a rest": lambda: skcube.CubeAssigner(cluster="block", prob=[0.4, 0.4]),
    "swaps, 60% unassigned": lambda: skcube.CubeAssigner(refine=True, **_SOME),
    "rerandomized, 60% unassigned": lambda: skcube.RerandomizedAssigner(best_of=10, **_SOME),
    "sequential, a third unassigned": lambda: skcube.SequentialAssigner(prob=[1 / 3, 1 / 3]),
    "mixture, 60% unassigned": lambda: skcube.MixtureAssigner(
        skcube.CompleteAssigner(**_SOME), skcube.CubeAssigner()
    ),
    "pairs": lambda: skcube.MatchedPairsAssigner(),
}


def null_pvalues(assigner, n_trials, statistics=STATISTICS, seed=0):
    """P-values of trials with no effect, each with a new outcome.

    The trials take the statistics in turn, and two outcomes: one that the baseline explains almost
    wholly, and one that is far from 0, depends on the block, and is sometimes missing.
    """
    rng, n_rows = np.random.default_rng(seed), 100
    x, z = rng.normal(size=(2, n_rows))
    block, lean = np.arange(n_rows) // 5, 0.2 + 0.1 * np.tanh(x)
    frame = pd.DataFrame({"x": x, "z": z, "block": block, "p0": lean, "p1": 0.5 - lean})
    used = {"strata", "cluster", "prob"} & assigner.get_params().keys()
    roles = [name for role in used for name in np.atleast_1d(getattr(assigner, role))]
    with warnings.catch_warnings(action="ignore"):
        assigner.fit(frame[["x", "z", *(name for name in frame if name in roles)]])
    for k in range(n_trials):
        statistic, kind = statistics[k % len(statistics)], k // len(statistics) % 2
        if kind:
            y = 5 + rng.normal(size=20)[block] + rng.normal(size=n_rows)
            y[rng.random(n_rows) < 0.1] = np.nan
        else:
            y = rng.normal() * x + rng.normal() * z + 0.05 * rng.normal(size=n_rows)
        test = skcube.RandomizationTest(
            statistic=statistic, n_draws=19, missing="omit", random_state=rng
        )
        with warnings.catch_warnings(action="ignore"):
            pvalue = test.fit(assigner.assign(rng), y).pvalue_
        yield {
            "statistic": getattr(statistic, "__name__", statistic).strip("_"),
            "outcome": "blocks, missing" if kind else "linear",
            "pvalue": pvalue,
        }


def levels(n_trials=2000):
    """The size of the 5% randomization test in 2,000 trials, by outcome and by statistic."""
    for name, make in TRIALS.items():
        found = pd.DataFrame(null_pvalues(make(), n_trials))
        rejected, row, off = found["pvalue"] <= LEVEL, {"design": name}, []
        for part, own in [
            *rejected.groupby(found["outcome"]),
            *rejected.groupby(found["statistic"]),
        ]:
            row[part] = round(own.mean(), 3)
            if stats.binom.sf(own.sum() - 1, len(own), LEVEL) < stats.norm.sf(_Z):
                off.append(part)
        yield row | {"off": " ".join(off)}


BENCHMARKS = [default_sample, default_trial, other_samplers, other_assigners, levels]
