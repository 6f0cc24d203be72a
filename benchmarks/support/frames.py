"""The benchmark frames, and the measures of a design's quality."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

_SWISS = "HApoly P00BMTOT P00BWTOT Pop020 Pop2040 Pop4065 Pop65P H00PTOT".split()  # noqa: SIM905
_BELGIAN = ["DiffTOT", "Women04", "TaxableIncome", "Men03", "medianincome"]
_SCHOOLS = ["enroll", "api99", "meals", "ell", "full", "mobility"]
NAMES = ("ticino", "swiss", "belgian", "schools")


class MissingData(Exception):
    """The public data sets are not at hand."""


def read(name):
    """A public data set, from the folder that SKCUBE_DATA names."""
    if not os.environ.get("SKCUBE_DATA"):
        raise MissingData("set SKCUBE_DATA to the folder of the public data sets")
    return pd.read_csv(Path(os.environ["SKCUBE_DATA"]) / f"{name}.csv")


def benchmark_frame(name):
    """The frame, the sampler's arguments, and a column of strata."""
    if name == "schools":
        return read(name).dropna(subset=_SCHOOLS), {"n": 200, "balance": _SCHOOLS}, "stype"
    if name == "belgian":
        return read(name), {"n": 100, "balance": _BELGIAN, "proportional_to": "Tot04"}, "Province"
    frame, arguments = read("swiss"), {"balance": _SWISS, "proportional_to": "POPTOT"}
    if name == "swiss":
        return frame, {"n": 400, **arguments}, "CT"
    ticino = frame[frame["CT"] == 21]
    return ticino.assign(group=ticino["COM"] // 100), {"n": 50, **arguments}, "group"


def synthetic(n_rows, n_columns):
    """Independent normal columns."""
    rng = np.random.default_rng(0)
    return pd.DataFrame({f"x{j}": rng.normal(size=n_rows) for j in range(n_columns)})


def imbalance(draws, prob, x):
    """Each draw's mean squared error over the directions of (π, 1, x) / π.

    The directions are scaled so that Poisson sampling gives 1 on average.
    """
    prob = np.asarray(prob)
    terms = np.column_stack([prob, np.ones(len(prob)), x]) / prob[:, None]
    terms /= np.linalg.norm(terms, axis=0)
    _, lengths, axes = np.linalg.svd(np.sqrt(prob * (1 - prob))[:, None] * terms, False)
    kept = lengths > 1e-9 * lengths[0]
    return np.square((draws - prob) @ (terms @ axes[kept].T / lengths[kept])).mean(axis=1)
