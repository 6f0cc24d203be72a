"""Planned domain sizes: the published study on stand-in data, and speed."""

from functools import partial

import numpy as np
import pandas as pd

import skcube

from ..support.frames import read
from ..support.peers import best_time

# The last plan has no room for the largest district, of 552 schools, to be certain.
PLANS = [
    {"E": 1400, "M": 300, "H": 230},
    {"E": 900, "M": 220, "H": 180},
    {"E": 500, "M": 150, "H": 150},
]
# Zins and Burgard (2020), Table 1: the relative bias of the number of clusters, and the largest of
# the two domains'.
PUBLISHED = {
    "F": (-0.000311, 0),
    "S": (-0.000671, 0),
    "R": (0.019218, 9e-6),
    "RS": (0.018762, 9e-6),
}


def _sizes(sampler, counts, n_draws=2000):
    return sampler.draw(n_draws, 0) @ counts.to_numpy(float)


def study():
    """Zins and Burgard's four scenarios, with 70 clusters and two domains.

    Their German migration counts are not public. Swiss municipalities stand in, with 2% of their
    people aged 20 to 39 and 40 to 64. S leaves out the smaller half, and R caps the ten largest.
    """
    towns = (read("swiss")[["Pop2040", "Pop4065"]] * 0.02).round()
    towns = towns[towns.sum(axis=1) >= 3]
    capped = towns.clip(upper=towns.apply(lambda values: values.nlargest(11).iloc[-1]), axis=1)
    large = towns.sum(axis=1) > towns.sum(axis=1).median()
    frames = {"F": towns, "S": towns[large], "R": capped, "RS": capped[large]}
    for name, frame in frames.items():
        start = skcube.inclusion_probabilities(frame.sum(axis=1), 70)
        targets = (start @ frame * [1.02, 0.98]).round()
        planned = dict(zip(frame.columns, targets, strict=True))
        sampler = skcube.DomainSizeSampler(planned, n=70).fit(frame)
        prob = sampler.inclusion_prob_
        plain = skcube.PivotalSampler(inclusion_prob=prob).fit(frame)
        yield {
            "scenario": name,
            "clusters": len(frame),
            "bias of n": prob.sum() / 70 - 1,
            "published": PUBLISHED[name][0],
            "bias of domains": np.abs(prob @ frame / targets - 1).max(),
            "published ": PUBLISHED[name][1],
            "relative sd": (_sizes(sampler, frame).std(axis=0) / targets).max(),
            "unbalanced": (_sizes(plain, frame).std(axis=0) / targets).max(),
        }


def schools():
    """60 Californian districts, with the school types as domains: the sd of the realized sizes."""
    frame = read("schools")
    counts = pd.get_dummies(frame["stype"], dtype=float)[list(PLANS[0])]
    for planned in PLANS:
        sampler = skcube.DomainSizeSampler({"stype": planned}, n=60, cluster="dnum").fit(frame)
        prob = sampler.inclusion_prob_
        plain = skcube.PivotalSampler(inclusion_prob=prob, cluster="dnum").fit(frame)
        balanced, unbalanced = _sizes(sampler, counts), _sizes(plain, counts)
        for k, (level, target) in enumerate(planned.items()):
            yield {
                "type": level,
                "target": target,
                "expected - target": prob @ counts[level] - target,
                "largest district": prob[frame["dnum"] == frame["dnum"].mode()[0]].iloc[0],
                "sd": balanced[:, k].std(),
                "sd unbalanced": unbalanced[:, k].std(),
            }


def many_domains(n_clusters, n_targets, n):
    """Counts in clusters of very unequal size, and targets that other probabilities would give."""
    rng = np.random.default_rng(0)
    means = rng.lognormal(size=(n_clusters, 1)) * rng.uniform(0.2, 3, n_targets)
    frame = pd.DataFrame(rng.poisson(means)).add_prefix("d")
    size = (frame.sum(axis=1) + 1) * rng.lognormal(sigma=0.5, size=n_clusters)
    return frame, skcube.inclusion_probabilities(size, n) @ frame * rng.uniform(
        0.98, 1.02, n_targets
    )


def speed():
    """Planning, and preparing the cube, for 200 targets."""
    for n_clusters in (10_000, 100_000):
        frame, targets = many_domains(n_clusters, 200, n_clusters // 50)
        sampler = skcube.DomainSizeSampler(targets, n=n_clusters // 50)
        seconds = best_time(partial(sampler.fit, frame))
        miss = (sampler.domain_sizes_["expected"] - targets).abs().max()
        yield {"clusters": n_clusters, "seconds": seconds, "largest miss": miss}


BENCHMARKS = [study, schools, speed]
