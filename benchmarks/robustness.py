"""Robustness and mixtures: Tables 2.2 to 2.4 of Talovic (2025).

Its 40 eye patients are not at hand, so the first 40 patients of the liver trial stand in, with five
covariates of which two are categories, as there. Closed forms must agree; other figures need not.
"""

import numpy as np
import pandas as pd

import skcube
from skcube.diagnostics import robustness

from .support.frames import read

COVARIATES = ["sex", "hepato", "age", "albumin", "bili"]
N_DRAWS = 40_000


def patients():
    return read("pbc")[COVARIATES].dropna().head(40)


def _row(name, design, published, n_draws=N_DRAWS):
    """The largest eigenvalue, and the mean squared Mahalanobis error of the estimated totals."""
    frame = patients()
    x = pd.get_dummies(frame, drop_first=True).to_numpy(float)
    worst = robustness(design.fit(frame), n_draws=n_draws, random_state=0)
    errors = (2 * design.draw(n_draws // 4, 1) - 1) @ x
    distance = np.mean(np.sum(errors @ np.linalg.inv(np.cov(x.T)) * errors, axis=1))
    return {
        "design": name,
        "eigenvalue": float(worst),
        "exact": worst.exact,
        "published": published[0],
        "Mahalanobis": distance,
        "published ": published[1],
    }


def _cube():
    return skcube.CubeAssigner(refine=False)


def table_2_2():
    """The basic designs. The published eigenvalues are simulated ones."""
    yield _row("Bernoulli", skcube.PoissonSampler(20), (0.253, 1718.846))
    yield _row("simple random", skcube.SimpleRandomSampler(20), (0.259, 199.875))
    yield _row("matched", skcube.MatchedPairsAssigner(), (0.504, 50.012))
    yield _row("cube", _cube(), (0.351, 17.284))
    yield _row("cube, random order", skcube.CubeSampler(20, order="random"), (0.351, 17.284))
    yield _row("cube-matched", skcube.CubeMatchedAssigner(), (1.058, 13.766))
    yield _row("systematic", skcube.SystematicSampler(20, order="frame"), (10.0, 264.408))


def table_2_3():
    """Mixtures. Complete randomization stands in for conditional Poisson sampling."""
    mixtures = {
        "simple random / cube": (
            skcube.CompleteAssigner(),
            _cube(),
            [(0.319, 67.719), (0.294, 117.188), (0.272, 163.742)],
        ),
        "matched / complete": (
            skcube.MatchedPairsAssigner(),
            skcube.CompleteAssigner(),
            [(0.320, 162.375), (0.381, 124.903), (0.443, 87.368)],
        ),
        "cube-matched / cube": (
            skcube.CubeMatchedAssigner(),
            _cube(),
            [(0.476, 17.991), (0.641, 18.474), (0.809, 18.207)],
        ),
    }
    for name, (first, second, published) in mixtures.items():
        for phi, theirs in zip((0.25, 0.5, 0.75), published, strict=True):
            yield _row(f"{name} ({phi})", skcube.MixtureAssigner(first, second, phi=phi), theirs)


def table_2_4():
    """The Gram-Schmidt walk."""
    published = [
        (0.370, 17.187),
        (0.330, 60.027),
        (0.305, 99.703),
        (0.282, 145.087),
        (0.26, 199.469),
    ]
    for phi, theirs in zip((0, 0.25, 0.5, 0.75, 1), published, strict=True):
        yield _row(f"Gram-Schmidt ({phi})", skcube.GramSchmidtAssigner(phi=phi), theirs)


def simulation_bias():
    """Simulated eigenvalues over the true one, from 2,000 draws: the mean of 30 simulations."""
    for name, design in {
        "simple random": skcube.SimpleRandomSampler(20),
        "matched": skcube.MatchedPairsAssigner(),
        "cube": _cube(),
        "cube-matched": skcube.CubeMatchedAssigner(),
    }.items():
        truth = robustness(design.fit(patients()), n_draws=400_000, random_state=100)
        found = [
            robustness(design, method="simulate", n_draws=2000, random_state=k) for k in range(30)
        ]
        table = pd.DataFrame([one.summary() for one in found])[["low", "eigenvalue", "high"]]
        yield {"design": name, **(table.mean() / truth).astype(float)}


BENCHMARKS = [table_2_2, table_2_3, table_2_4, simulation_bias]
