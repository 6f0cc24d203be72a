"""Simulated tables against the truth."""

import numpy as np


def assert_honest(tables, truth, widest=1.25):
    """Pooled over the tables' rows: no bias, errors of the right size, and intervals that cover.

    The limits are widened by two Monte Carlo errors of a single row.
    """
    columns = ["estimate", "std_error", "ci_low", "ci_high"]
    estimate, stated, low, high = np.array([own[columns] for own in tables]).transpose(2, 0, 1)
    truth, chance = np.asarray(truth, float), 2 / np.sqrt(len(estimate))
    error = np.sqrt(np.square(estimate - truth).mean(axis=0))
    width = np.sqrt((np.square(stated) / error**2).mean())
    bias = np.abs(estimate.mean(axis=0) - truth) / error
    coverage = np.mean((low <= truth) & (truth <= high))
    assert bias.mean() < 0.25 + chance, f"bias {bias}"
    assert 0.85 / (1 + chance / 2**0.5) < width < widest * (1 + chance / 2**0.5), f"width {width}"
    assert coverage > 0.92 - chance * 0.22, f"coverage {coverage}"
