"""The populations and their outcomes.

Every frame has the same columns. A design may use ``x``, ``size``, ``stratum``, ``cluster``,
``kind``, ``east``, ``north`` and ``score``. An analysis may also use ``baseline``, which is each
row's own ``x``, ``z``, ``time``, ``complies``, ``domain``, which cuts across the clusters, and
``group``, which does not.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels import datasets

from .level import Level

SAMPLE_ROWS, CLUSTER_ROWS = 240, 5


class Population(NamedTuple):
    frame: pd.DataFrame
    signal: np.ndarray  # rows by what the design's columns predict, each with a variance near 1
    correlation: float  # of the noise of two rows in one cluster

    def noise(self, rng, n_outcomes):
        cluster = self.frame["cluster"].to_numpy()
        shared = rng.normal(size=(cluster.max() + 1, n_outcomes))[cluster]
        single = rng.normal(size=shared.shape)
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * single

    def predicted(self, rng, n_outcomes):
        """Rows by outcomes: a mix of the signals, and a small effect of the stratum."""
        mix = rng.uniform(0.5, 1, (self.signal.shape[1], n_outcomes))
        stratum = pd.factorize(self.frame["stratum"], sort=True)[0]
        effects = 0.3 * rng.normal(size=(stratum.max() + 1, n_outcomes))
        return self.signal @ (mix / np.linalg.norm(mix, axis=0)) + effects[stratum]


def _standardized(values):
    return (values - values.mean(axis=0)) / values.std(axis=0)


def _layout(n_rows, rng, unevenness=0.0):
    """The columns that all populations share. The clusters' sizes are lognormal, and at least 2."""
    n_clusters = n_rows // CLUSTER_ROWS
    shares = rng.lognormal(0, unevenness, n_clusters)
    ends = np.rint(shares.cumsum() / shares.sum() * (n_rows - 2 * n_clusters)).astype(int)
    cluster = np.repeat(np.arange(n_clusters), 2 + np.diff(ends, prepend=0))

    def dealt(labels, shares, count):
        places = np.searchsorted(np.cumsum(shares), (rng.permutation(count) + 0.5) / count)
        return np.array(list(labels))[places]

    east, north = rng.uniform(0, 10, (2, n_clusters))[:, cluster] + rng.normal(0, 0.2, (2, n_rows))
    return pd.DataFrame(
        {
            "cluster": cluster,
            "stratum": dealt("pqrs", [0.35, 0.3, 0.2, 0.15], n_clusters)[cluster],
            "group": dealt("fghij", [0.2] * 5, n_clusters)[cluster],
            "kind": dealt("klm", [0.5, 0.3, 0.2], n_rows),
            "domain": dealt("ab", [0.35, 0.65], n_rows),
            "complies": rng.random(n_rows) < 0.7,
            "east": east,
            "north": north,
            "x": rng.normal(size=n_rows),
            "z": rng.normal(size=n_rows),
            "size": rng.uniform(1, 3, n_rows),
            "time": rng.gamma(4, 0.5, n_rows),
        }
    ).round(3)


def tame(n_rows, rng):
    frame = _layout(n_rows, rng)
    return Population(frame, frame[["x"]].to_numpy(), 0.05)


def skewed_sizes(n_rows, rng):
    """Firms, whose outcomes grow with their size."""
    size = (0.2 + rng.lognormal(0, 0.8, n_rows)).round(3)
    frame = _layout(n_rows, rng, 0.3).assign(size=size, x=size)
    return Population(frame, _standardized(size[:, None]), 0.05)


def clustered(n_rows, rng):
    frame = _layout(n_rows, rng, 0.7)
    shared = rng.normal(size=n_rows)[frame["cluster"]]
    frame["x"] = (0.6 * frame["x"] + 0.8 * shared).round(3)
    return Population(frame, frame[["x"]].to_numpy(), 0.4)


def smooth_map(n_rows, rng):
    frame = _layout(n_rows, rng)
    east, north = frame["east"], frame["north"]
    return Population(frame, _standardized(np.column_stack([np.sin(east / 2), north])), 0.05)


def dominant_row(n_rows, rng):
    """One row's x is a hundred times the others', and its outcome is not."""
    frame = _layout(n_rows, rng)
    signal = frame[["x"]].to_numpy(copy=True)
    frame.loc[n_rows // 5, "x"] = 100.0
    return Population(frame, signal, 0.05)


def _real(data, n_rows, rng, **columns):
    """Rows of a real frame, in their own order, so that neighbours share a cluster."""
    rows = data.iloc[np.sort(rng.choice(len(data), n_rows, replace=False))]
    frame = _layout(n_rows, rng, 0.3)
    frame = frame.assign(**{name: rows.eval(text).to_numpy() for name, text in columns.items()})
    return Population(frame.round(3), _standardized(frame[["x"]].to_numpy()), 0.1)


def insured(n_rows, rng):
    """The RAND Health Insurance Experiment."""
    data = datasets.randhie.load_pandas().data
    return _real(data, n_rows, rng, x="disea", z="lpi", size="1 + lncoins", time="1 + mdvis ** 0.5")


def married(n_rows, rng):
    """Fair's survey of married women, whose columns have few values."""
    data = datasets.fair.load_pandas().data
    return _real(data, n_rows, rng, x="yrs_married", z="educ", size="1 + children", time="age / 20")


# ``make`` takes the number of rows and a Generator.
POPULATIONS = {
    "tame": Level(tame),
    "skewed sizes": Level(skewed_sizes),
    "clustered": Level(clustered),
    "map": Level(smooth_map),
    "dominant row": Level(dominant_row, needs="trial", odds=0.5),
    "insured": Level(insured, odds=0.5),
    "married": Level(married, odds=0.5),
}

# ``make`` is the number of the population's rows.
FRACTIONS = {
    "6%": Level(4000, needs="sample", gives="large-frame", odds=3),
    "75%": Level(320, needs="sample"),
    "all rows": Level(SAMPLE_ROWS, needs="trial"),
}


def _amount(shape):
    def make(population, rng, n_outcomes, alike=None):
        y = pd.DataFrame(shape(population, rng, n_outcomes))
        return y if alike is None else y - y.groupby(alike).transform("mean") + y.mean()

    return make


def _share(prevalence):
    def make(population, rng, n_outcomes, alike=None):
        risk = population.predicted(rng, n_outcomes) + population.noise(rng, n_outcomes)
        risk = pd.DataFrame(risk).groupby(np.zeros(len(risk)) if alike is None else alike)
        return risk.rank() - 0.5 > (1 - prevalence) * risk.transform("count")

    return make


# ``make`` takes the population, a Generator, the number of outcomes, and any groups ``alike`` whose
# means are to be the same.
OUTCOMES = {
    "predicted": Level(
        _amount(lambda p, *size: 8 + p.predicted(*size) + 0.25 * p.noise(*size)), gives="amount"
    ),
    "noise": Level(_amount(lambda p, *size: 8 + p.noise(*size)), gives="amount"),
    "skewed": Level(
        _amount(lambda p, *size: np.exp(0.8 * p.noise(*size) + np.tanh(p.predicted(*size)) / 2)),
        gives="amount skewed",
    ),
    "common share": Level(_share(0.35), gives="share"),
    "rare share": Level(_share(0.04), gives="share rare"),
}
