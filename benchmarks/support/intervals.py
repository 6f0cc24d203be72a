"""Intervals judged against the truth."""

import warnings

import numpy as np
import pandas as pd

LEAST_COVERAGE, MOST_WIDTH = 0.92, 2.0
# A cell that is near either limit, or beyond, gets this many times the samples.
_CLOSER_LOOK = 4


def told(job, *arguments):
    """What a job returns, and whether it warned."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        return job(*arguments), bool(caught)


def _figures(tables, warned, truth, kinds):
    found = {name: np.array([table[name].to_numpy() for table in tables]) for name in tables[0]}
    slack = 1e-9 * np.abs(truth)
    covered = (found["ci_low"] - slack <= truth) & (truth <= found["ci_high"] + slack)
    with warnings.catch_warnings(action="ignore"):
        error = np.sqrt(np.nanmean(np.square(found["estimate"] - truth), axis=0))
        width = np.where(error > slack, np.nanmedian(found["std_error"], axis=0) / error, np.nan)
    by_output = {
        "coverage": covered.mean(axis=0),
        "silent misses": (~covered & ~np.array(warned)[:, None]).mean(axis=0),
        "width": width,
    }
    table = pd.DataFrame(by_output).groupby(np.asarray(kinds), sort=False).mean()
    return table.assign(warned=np.mean(warned), samples=len(tables))


def judge_intervals(analyse, truth, kinds, n_samples, was_warned=False, seed=0):
    """One row for each of the outputs' ``kinds``. ``analyse`` takes a Generator, and gives a table.

    ``width`` is the median standard error over the root mean squared error. ``silent misses`` is
    the share of the intervals that miss with no warning, at ``fit`` or after.
    """
    rng, tables, warned = np.random.default_rng(seed), [], []
    for goal in (n_samples, _CLOSER_LOOK * n_samples):
        while len(tables) < goal:
            table, caught = told(analyse, rng)
            tables.append(table)
            warned.append(caught or was_warned)
        found = _figures(tables, warned, np.asarray(truth, float), kinds)
        misses, wide = found["silent misses"], found["width"] > MOST_WIDTH
        if not (wide | (misses > 1 - LEAST_COVERAGE - 1e-9)).any():
            break
    off = np.where(misses > 1 - LEAST_COVERAGE + 1e-9, "coverage ", "").astype(object)
    return found.round(3).assign(off=[text.strip() for text in off + np.where(wide, "width", "")])
