"""A study simulated against the truth, and whether it passes."""

import re
import warnings
import zlib

import numpy as np

from .study import Experiment

ALPHA = 0.05
# The least and the greatest that pass. ``width`` is the root mean square of the standard error
# over the true error, and ``bias`` is in units of that error.
LIMITS = {
    "coverage": (0.92, np.inf),
    "rejects": (-np.inf, 0.075),
    "width": (0.85, 1.3),
    "bias": (-np.inf, 0.25),
}
# The simulation stops at the first of these counts of samples that leaves no doubt.
ROUNDS = (40, 100, 240)
# A figure fails if it is beyond its limit by this many Monte Carlo errors.
_BEYOND_CHANCE = 2.33
_BATCHES = 20


def _figures(tables, truth):
    """Pooled over the rows of ``tables``, which are samples by columns by rows."""
    if truth is None:
        return {"rejects": np.mean(tables[:, 0] <= ALPHA)}
    estimate, std_error, low, high = tables.transpose(1, 0, 2)
    slack, error = 1e-9 * np.abs(truth), estimate - truth
    square, stated = np.mean(error**2, axis=0), np.mean(std_error**2, axis=0)
    varies = np.sqrt(square + stated) > 100 * slack
    error, square, stated = error[:, varies], square[varies], stated[varies]
    # The square of a mean of errors is too large by their variance over their number.
    squared_bias = error.mean(axis=0) ** 2 - error.var(axis=0, ddof=1) / len(error)
    scale = stated + square
    return {
        "coverage": np.mean((low - slack <= truth) & (truth <= high + slack)),
        "width": np.sqrt(np.sum(stated / scale) / np.sum(square / scale)),
        "bias": np.sum(squared_bias / scale) / np.sum(square / scale),
    }


def _with_errors(tables, truth):
    """By figure: its value, and its least and greatest that chance allows, by the jackknife."""
    batch = np.arange(len(tables)) % _BATCHES
    without = [_figures(tables[batch != k], truth) for k in range(_BATCHES)]
    figures = {}
    for name, value in _figures(tables, truth).items():
        error = np.sqrt((_BATCHES - 1) * np.var([each[name] for each in without]))
        if name in ("coverage", "rejects"):
            error = max(error, np.sqrt(ALPHA * (1 - ALPHA) / tables[:, 0].size))
        ends = value + _BEYOND_CHANCE * error * np.array([0, -1, 1])
        figures[name] = np.sqrt(np.maximum(ends, 0)) if name == "bias" else ends
    return figures


def _reason(problem):
    """The start of a message, without the numbers and the labels that differ between samples."""
    return re.sub(r"\(?'[^ ]*'\)?,?|\d[\d,.]*", "_", " ".join(str(problem).split()[:14]))


def _analysed(experiment, rng):
    """One sample's figures, or else whether it was "refused" or "warns", and why."""
    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        try:
            table = experiment.collect(rng).table()
        except UserWarning as warning:
            return "warns", _reason(warning)
        except ValueError as error:
            return "refused", _reason(error)
    return table[["pvalue"] if experiment.statistic.is_test else columns].to_numpy(float).T


def judge(study, seed=0):
    """The study's ``result``, which is "passes", "fails", "warns" or "refused", with its figures.

    Only the samples that gave no warning count. If those are under half, the study has not passed.
    """
    experiment, tables, set_aside = Experiment(study, seed), [], []
    rng = np.random.default_rng([seed, zlib.crc32(study.name.encode())])
    limits = LIMITS | ({"width": (LIMITS["width"][0], np.inf)} if study.bounded else {})
    for goal in ROUNDS:
        while len(tables) < goal:
            analysed = _analysed(experiment, rng)
            (set_aside if isinstance(analysed, tuple) else tables).append(analysed)
            if len(set_aside) > len(tables) + 10:
                result, reason = max(set(set_aside), key=set_aside.count)
                return {"study": study.name, "result": result, "reason": reason}
        if np.isnan(tables).any():
            return {"study": study.name, "result": "fails", "reason": "NaN with no warning"}
        truth = None if experiment.statistic.is_test else experiment.truth
        figures = _with_errors(np.array(tables), truth)
        off, is_clear = [], True
        for name, (value, least, most) in figures.items():
            low, high = limits[name]
            off += [name] * bool(most < low or least > high)
            is_clear &= low <= (value + least) / 2 and (value + most) / 2 <= high
        if is_clear or (off and goal > ROUNDS[0]):
            break
    return {
        "study": study.name,
        "result": "fails" if off else "passes",
        "reason": " and ".join(off),
        **{name: round(ends[0], 3) for name, ends in figures.items()},
        "samples": len(tables),
        "set aside": len(set_aside),
    }
