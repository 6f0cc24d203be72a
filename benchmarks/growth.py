"""How time and memory grow with the strata, the levels and the batches."""

from functools import partial

import numpy as np
import pandas as pd

import skcube

from .support.frames import synthetic
from .support.peers import best_time, peak_memory


def _survey(n_rows, n_levels):
    rng = np.random.default_rng(0)
    names = np.array([f"level {k}" for k in range(n_levels)], object)
    frame = synthetic(n_rows, 1).assign(g=names[rng.integers(0, n_levels, n_rows)])
    return frame.assign(w=rng.uniform(10, 30, n_rows)).cube.with_design(skcube.Design(weight="w"))


def _by_stratum(n_strata):
    frame = synthetic(10 * n_strata, 1).assign(h=[f"s{k // 10}" for k in range(10 * n_strata)])
    sample = frame.cube.sample(dict.fromkeys(frame["h"], 2), strata="h")
    return lambda: sample.groupby("h")[["x0"]].apply(len)


def _raking(n_totals):
    survey = _survey(200_000, n_totals)
    calibrator = skcube.Calibrator({"g": 21 * survey["g"].value_counts()}, method="raking")
    return lambda: calibrator.fit_transform(survey).cube.mean("x0")


def _calibrated_table(n_levels):
    survey = _survey(2000 * n_levels, n_levels)
    calibrator = skcube.Calibrator({"g": 21 * survey["g"].value_counts()}, method="raking")
    return partial(calibrator.fit_transform(survey).cube.crosstab, "g", survey["x0"] > 0)


def _by_size(method, n_rows):
    frame = np.exp(synthetic(n_rows, 1) / 2)
    return partial(frame.cube.sample, n_rows // 10, method, proportional_to="x0")


def _matched_sets(n_sets):
    sets = pd.DataFrame(
        {"g": [f"s{k // 4}" for k in range(4 * n_sets)], "y": [1, 0, 0, 0] * n_sets}
    )
    sets["t"] = np.random.default_rng(0).integers(0, 2, len(sets))
    return lambda: skcube.ExactLogisticTest("t", formula="y ~ t + g").fit(sets).summary()


def _balancing(n_levels):
    frame = synthetic(10**6, 1).assign(g=pd.Categorical(np.arange(10**6) % n_levels))
    return partial(frame.cube.sample, 10**5, progress=False)


def _sequential(n_batches):
    assigner = skcube.SequentialAssigner(batch_size=10, progress=False)
    trial = assigner.fit(synthetic(10 * n_batches, 3)).assign().assign(y=np.arange(10 * n_batches))
    return partial(skcube.RandomizationTest(n_draws=199, progress=False).fit, trial, "y")


# What grows, its smaller number, and what makes the job.
JOBS = {
    "groupby.apply on a sample with a size for each stratum": (1000, _by_stratum),
    "raking 200,000 rows to totals, then a mean": (150, _raking),
    "a cross-table after raking, 2,000 rows a level": (10, _calibrated_table),
    **{
        f"a {method} sample by size": (10**5, partial(_by_size, method))
        for method in ("systematic", "pivotal", "multinomial")
    },
    "an exact test of matched sets, with its summary": (50, _matched_sets),
    "the totals of the levels of text, 100,000 rows": (
        60,
        lambda n: partial(_survey(10**5, n).cube.total, "g"),
    ),
    "a regression on levels, 100,000 rows": (
        50,
        lambda n: partial(_survey(10**5, n).cube.glm, "x0 ~ g"),
    ),
    "balancing levels, 1,000,000 rows": (20, _balancing),
    "a randomization test of batches, 199 draws": (200, _sequential),
}


def tenfold():
    """The seconds at ten times the number, and how many times the time and the memory that is."""
    for name, (number, make) in JOBS.items():
        small, large = (
            (best_time(job, 3), peak_memory(job)) for job in map(make, (number, 10 * number))
        )
        time, memory = np.divide(large, small)
        yield {
            "job": name,
            "number": 10 * number,
            "seconds": large[0],
            "time": time,
            "memory": memory,
        }


BENCHMARKS = [tenfold]
