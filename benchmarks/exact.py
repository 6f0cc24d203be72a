"""The exact tests: size, power, coverage, agreement with enumeration, and speed."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from skcube import ExactLogisticTest, ExactPoissonTest

from .support.frames import read
from .support.peers import best_time

LEVELS = (0.5, 0.1, 0.05, 0.01)
TESTS = ("likelihood ratio", "Wald", "cube")
# Talovic (2025), Table 4.2: for each n and hypothesis, the three tests' rejections at the levels.
PUBLISHED = {
    (75, "null"): [
        (0.508, 0.0988, 0.0468, 0.0088),
        (0.5052, 0.092, 0.042, 0.0068),
        (0.4952, 0.0944, 0.0504, 0.01),
    ],
    (75, "alternative"): [
        (0.764, 0.3724, 0.272, 0.1216),
        (0.762, 0.3652, 0.2596, 0.1088),
        (0.7624, 0.3644, 0.2696, 0.1216),
    ],
    (25, "null"): [
        (0.5116, 0.1164, 0.0572, 0.008),
        (0.5036, 0.0988, 0.0412, 0.0032),
        (0.4908, 0.1032, 0.0552, 0.012),
    ],
    (25, "alternative"): [
        (0.7472, 0.3776, 0.2616, 0.1156),
        (0.742, 0.3492, 0.2248, 0.078),
        (0.7416, 0.3476, 0.2436, 0.1112),
    ],
}
# The source gives no coefficients. These have about its number of events and its power.
EFFECT = {25: 0.24, 75: 0.13}


def data_set(rng, n, effect, *, skewed=False, logistic=False):
    """A nuisance covariate x, a term z and the outcome."""
    x, z = rng.normal(size=(2, n))
    if skewed:
        x = rng.exponential(size=n) - 1
        z = 0.7 * x + 0.51**0.5 * z
    predictor = 0.3 + 0.5 * x + effect * z
    y = rng.random(n) < special.expit(predictor) if logistic else rng.poisson(np.exp(predictor))
    return pd.DataFrame({"x": x, "z": z}), y


def _fits(n_sets, n, effect, **setting):
    """Cube tests of 500 draws on simulated data sets."""
    family = ExactLogisticTest if setting.get("logistic") else ExactPoissonTest
    rng = np.random.default_rng([n, round(100 * effect), len(setting)])
    for _ in range(n_sets):
        data = data_set(rng, n, effect, **setting)
        yield family("z", method="cube", n_draws=500, random_state=rng).fit(*data)


def _pvalues(test):
    """The p-values of the likelihood-ratio test, Wald's and the cube."""
    deviance = max(test.null_fit_.deviance - test.full_fit_.deviance, 0)
    return special.chdtrc(1, deviance), test.full_fit_.pvalues["z"], test.pvalue_


def table_4_2(n_sets=2500):
    """Rejection rates at four levels, with those of Talovic (2025) in brackets."""
    for (n, hypothesis), published in PUBLISHED.items():
        effect = EFFECT[n] * (hypothesis == "alternative")
        pvalues = np.array([_pvalues(test) for test in _fits(n_sets, n, effect)])
        for name, ours, theirs in zip(TESTS, pvalues.T, published, strict=True):
            rates = {
                level: f"{(ours <= level).mean():.4f} ({figure})"
                for level, figure in zip(LEVELS, theirs, strict=True)
            }
            yield {"n": n, "effect": effect, "test": name, **rates}


def examples():
    """The p-values of section 4.4.3 of Talovic (2025), by enumeration and by the cube."""
    rows = [(0, 0, 12, 15), (0, 1, 13, 10), (1, 0, 15, 4), (1, 1, 1, 0)]
    strokes, ingots = pd.DataFrame(rows, columns=["treat", "old", "total", "y"]), read("ingots")
    for data, term, formula, published in (
        (strokes, "treat", "y ~ treat + old", (0.0024, 0.0026)),
        (strokes, "old", "y ~ treat + old", (0.2822, 0.2794)),
        (ingots, "heat", "not_ready ~ heat + C(soak)", (0.00095, 0.0004)),
        (ingots, "soak", "not_ready ~ soak + C(heat)", (0.8784, 0.8645)),
    ):
        test = partial(ExactPoissonTest, term, formula=formula, exposure="total", random_state=0)
        ours = {method: test(method=method).fit(data).pvalue_ for method in ("enumerate", "cube")}
        yield {"term": term, **ours, "thesis": published[0], "Stata or SAS": published[1]}


def size(n_sets=2500):
    """The size at 5% when the nuisance covariate is exponential, with correlation 0.7."""
    for n in (25, 75):
        rejected = [test.pvalue_ <= 0.05 for test in _fits(n_sets, n, 0.0, skewed=True)]
        yield {"n": n, "size": np.mean(rejected)}


def joint_size(n_sets=1500):
    """The size at 5% of the joint test of three groups, which a skewed covariate differs in."""
    for family, logistic in ((ExactPoissonTest, False), (ExactLogisticTest, True)):
        rng, rejected = np.random.default_rng(0), 0
        for _ in range(n_sets):
            X, y = data_set(rng, 24, 0.0, skewed=True, logistic=logistic)
            X["z"] = pd.qcut(X["z"], 3)
            test = family("z", method="cube", n_draws=199, random_state=rng).fit(X, y)
            rejected += test.pvalue_ <= 0.05
        yield {"test": family.__name__, "size": rejected / n_sets}


def coverage(n_sets=500):
    """The cube's 95% intervals: in the setting of Table 4.2, and around large effects."""
    settings = [(n, effect, {}) for n, effect in EFFECT.items()]
    settings += [(25, 1.0, {"skewed": True}), (25, 1.5, {"skewed": True, "logistic": True})]
    for n, effect, setting in settings:
        # Large effects take more draws each.
        tests = _fits(n_sets // 2 if setting else n_sets, n, effect, **setting)
        low, high = np.array([test.conf_int() for test in tests]).T
        covered = ((low <= effect) & (effect <= high)).mean()
        yield {"n": n, "effect": effect, "setting": ", ".join(setting), "coverage": covered}


NUISANCES = ("C(a)", "C(a) + C(b)", "a + b", "C(a) + C(b) + C(c)", "uneven")


def small_table(rng, nuisance, logistic):
    """A test, and 6 to 16 rows of discrete covariates with about 1.5 events a row."""
    n = rng.integers(6, 17)
    frame = pd.DataFrame(rng.integers([2, 3, 2, 2], [5, 6, 4, 4], (n, 4)), columns=list("abcz"))
    frame["z"] = rng.integers(rng.choice([2, 4]), size=n)
    frame["uneven"] = rng.choice([0, 1, 3, 7, 12], n)
    frame["m"] = rng.integers(1, 8, n)
    predictor = -1 + 0.3 * (frame["a"] - 3) + rng.normal(scale=0.4) * frame["z"]
    formula = f"y ~ z + {nuisance}"
    if logistic:
        frame["y"] = rng.binomial(frame["m"], special.expit(predictor))
        return partial(ExactLogisticTest, "z", formula=formula, trials="m"), frame
    frame["y"] = rng.poisson(frame["m"] * np.exp(predictor))
    return partial(ExactPoissonTest, "z", formula=formula, exposure="m"), frame


def agreement(n_tables=30):
    """The cube against enumeration on small tables whose conditional law is not degenerate.

    A miss is a p-value off by more than 0.01 + 10%. A limit's gap is a share of the width.
    """
    for number, nuisance in enumerate(NUISANCES):
        rng, misses, gaps, inexact = np.random.default_rng(number), [], [], 0
        while len(misses) < n_tables:
            test, frame = small_table(rng, nuisance, logistic=len(misses) % 2)
            with warnings.catch_warnings(action="ignore"):
                try:
                    exact = test(method="enumerate").fit(frame)
                except ValueError:
                    continue
            if len(exact.null_distribution_) == 1:
                continue
            cube = test(method="cube", random_state=rng).fit(frame)
            misses.append(abs(cube.pvalue_ - exact.pvalue_) > 0.01 + 0.1 * exact.pvalue_)
            inexact += cube.tol_ > 0
            ours, right = np.array([cube.conf_int(), exact.conf_int()])
            width = np.ptp(right) if np.isfinite(right).all() else None
            width = width or 2 * np.abs(right - exact.coef_).min()
            gaps.append(np.abs(ours[ours != right] - right[ours != right]).max(initial=0) / width)
        yield {
            "nuisance": nuisance,
            "tables": n_tables,
            "tol > 0": inexact,
            "misses": sum(misses),
            "median gap": np.median(gaps),
            "gaps over 10%": (np.array(gaps) > 0.1).sum(),
            "largest gap": max(gaps),
        }


def _test_and_summary(family, data):
    family("z", random_state=0).fit(*data).summary()


def speed():
    """Seconds for the p-value, and with the estimate and interval. The cube makes 9,999 draws."""
    rng = np.random.default_rng(0)
    strata = pd.DataFrame(rng.integers(2, size=(10_000, 2)), columns=["x", "z"])
    jobs = {
        "Poisson, n = 75": (ExactPoissonTest, data_set(rng, 75, 0.13)),
        "Poisson, n = 750": (ExactPoissonTest, data_set(rng, 750, 0.04)),
        "logistic, n = 75": (ExactLogisticTest, data_set(rng, 75, 0.3, logistic=True)),
        "logistic, 2 strata of 5,000": (ExactLogisticTest, (strata, rng.random(10_000) < 0.3)),
    }
    for job, (family, data) in jobs.items():
        test = family("z", random_state=0)
        seconds = best_time(partial(test.fit, *data), 3)
        start = time.perf_counter()
        _test_and_summary(family, data)
        whole = time.perf_counter() - start
        yield {"job": job, "method": test.method_, "fit s": seconds, "with summary s": whole}


BENCHMARKS = [speed, agreement, examples, table_4_2, size, joint_size, coverage]
