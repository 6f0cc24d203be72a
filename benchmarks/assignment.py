"""Assignment to arms: speed, balance, and the laws of p-values and distances."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import skcube
from skcube.diagnostics import mahalanobis_imbalance, mahalanobis_law

from .support.frames import read, synthetic
from .support.peers import best_time, fastest_peer, race

COLUMNS = "age bili chol albumin copper alk.phos ast trig platelet protime sex stage".split()  # noqa: SIM905
# Rows, covariates and arms.
SETTINGS = [(75, 8, 3), (245, 6, 7), (245, 12, 7)]
# Talovic (2025), Table 3.1: the ratios mean / mean, max / min and mean / min.
TABLE_3_1 = {
    "Sim1": (0.36, 0.72, 0.52),
    "Sim2": (0.32, 0.84, 0.54),
    "Sim3": (0.36, 1.75, 0.86),
    "Sim4": (0.51, 6.74, 1.19),
}
# Table 3.2: the coverage at these levels.
LEVELS = (0.95, 0.9, 0.5)
TABLE_3_2 = {
    "Sim1": (0.9537, 0.899, 0.4983),
    "Sim2": (0.9454, 0.8914, 0.4949),
    "Sim3": (0.9245, 0.862, 0.4577),
    "Sim4": (0.9002, 0.8342, 0.4289),
}


def patients(n_rows, n_columns):
    """The first complete rows of the liver trial."""
    frame = read("pbc").dropna().head(n_rows)
    return frame.assign(sex=(frame["sex"] == "f") * 1.0)[COLUMNS[:n_columns]]


def published_settings():
    """The four settings of Talovic (2025, chapter 3): name, frame, arms and probabilities."""
    small = patients(75, 8)
    lean = (small["age"] / small["age"].mean()).to_numpy()
    jitter = 0.1 * np.random.default_rng(0).random(75)
    raked = skcube.rake_probabilities(np.column_stack([jitter + lean / 2, lean / 3, 1 - lean / 2]))
    yield "Sim1", patients(245, 12), 7, None
    yield "Sim2", patients(245, 6), 7, None
    yield "Sim3", small, 3, None
    yield "Sim4", small, 3, raked


def speed():
    """DataFrame in to DataFrame out. The peers get the Kronecker matrix, ready made."""
    frame, n_arms = patients(245, 12), 7
    terms = np.kron(np.eye(n_arms), np.column_stack([np.ones(245), frame]))
    # BalancedSampling is left out: it takes over a minute.
    calls = {
        "sondage": "sondage::balanced_wor(p, aux = x, strata = as.integer(h))",
        "StratifiedSampling": "StratifiedSampling::stratifiedcube(x, as.integer(h), p)",
    }
    unit = np.tile(np.arange(1, 246), n_arms)
    peer = fastest_peer(calls, p=np.full(len(unit), 1 / n_arms), x=terms, h=unit)
    seconds = best_time(partial(frame.cube.assign, n_arms))
    yield race("N = 245, 12 covariates, 7 arms", seconds, peer)


def speed_at_scale():
    """Seconds for one assignment on four covariates, and for a test with 1,999 draws."""
    for n_rows in (15_560, 100_000, 1_000_000):
        call = partial(synthetic(n_rows, 4).cube.assign, 4, prob=[1 / 8] * 4)
        yield {"job": f"four arms of 1/8, N = {n_rows:,}", "seconds": best_time(call)}
    frame = synthetic(100_000, 4)
    jobs = {
        "50 arms": {"arms": 50},
        "3 arms in blocks of 5": {"arms": 3, "strata": np.arange(100_000) // 5},
        "3 arms by row": {"arms": 3, "prob": np.random.default_rng(0).dirichlet([5] * 3, 100_000)},
    }
    for job, arguments in jobs.items():
        seconds = best_time(partial(frame.cube.assign, **arguments))
        yield {"job": f"{job}, N = 100,000", "seconds": seconds}
    trial = patients(245, 12).cube.assign(7, random_state=0).assign(y=np.arange(245))
    start = time.perf_counter()
    skcube.RandomizationTest(progress=False).fit(trial, "y")
    yield {"job": "test, N = 245, 12 covariates, 7 arms", "seconds": time.perf_counter() - start}


def balance():
    """The mean Mahalanobis distance between arms, over complete randomization's: 1,000 draws."""
    for n_rows, n_columns, n_arms in SETTINGS:
        frame, row = patients(n_rows, n_columns), {"N": n_rows, "p": n_columns, "K": n_arms}
        shares = np.linspace(1, 2, n_arms) / (1.5 * n_arms)
        designs = {"default": {}, "refine=True": {"refine": True}, "1 to 2": {"prob": shares}}
        for name, arguments in designs.items():
            cube = skcube.CubeAssigner(n_arms, **arguments)
            ours, complete = (
                mahalanobis_imbalance(frame, assigner.fit(frame).draw(1000, 0)).mean()
                for assigner in (cube, skcube.CompleteAssigner(n_arms, prob=cube.prob))
            )
            row[name] = ours / complete
        yield row


def _distances(assigner, frame):
    draws = assigner.fit(frame).draw(10_000, 0)
    return mahalanobis_imbalance(frame, draws, assignment_prob=assigner.assignment_prob_)


def table_3_1():
    """Distances between arms, the cube's over complete randomization's: 10,000 draws."""
    for name, frame, n_arms, prob in published_settings():
        complete = _distances(skcube.CompleteAssigner(n_arms, prob=prob), frame)
        rows = {"published": TABLE_3_1[name]}
        for refine in ("auto", True) if prob is None else ("auto",):
            cube = _distances(skcube.CubeAssigner(n_arms, prob=prob, refine=refine), frame)
            rows[f"refine={refine!r}"] = (
                cube.mean() / complete.mean(),
                cube.max() / complete.min(),
                cube.mean() / complete.min(),
            )
        for design, ratios in rows.items():
            named = zip(("mean / mean", "max / min", "mean / min"), ratios, strict=True)
            yield {"setting": name, "design": design, **dict(named)}


def _effects(assigner, frame, n_trials, estimator="hajek"):
    """The estimated effects beside the true ones, with new noise in every trial."""
    rng, tables = np.random.default_rng(0), []
    signal = 2 + 0.5 * frame["age"] + 2 * frame["albumin"]
    effects = 4.0 * (np.arange(assigner.arms) == 2)
    assigner.fit(frame)
    for seed in range(n_trials):
        trial = assigner.assign(seed)
        noise = rng.normal(0, 5**0.5, len(frame))
        trial["y"] = signal + effects[trial["arm"].cat.codes] + noise
        tables.append(trial.cube.effects("y", estimator=estimator))
    return pd.concat(tables).assign(truth=np.tile(effects[1:], n_trials))


def _covered(table, level=0.95):
    reach = stats.t.ppf((1 + level) / 2, table["df"]) * table["std_error"]
    return ((table["estimate"] - table["truth"]).abs() <= reach).mean()


def table_3_2(n_trials=1000):
    """The coverage of the Horvitz-Thompson effects' intervals: 1,000 trials each."""
    for name, frame, n_arms, prob in published_settings():
        table = _effects(
            skcube.CubeAssigner(n_arms, prob=prob), frame, n_trials, "horvitz-thompson"
        )
        for level, theirs in zip(LEVELS, TABLE_3_2[name], strict=True):
            ours = _covered(table, level)
            yield {"setting": name, "level": level, "coverage": ours, "published": theirs}


def pvalues():
    """400 tests of a true null with 99 draws each, and how often their 95% intervals cover."""
    frame, rng = patients(75, 8), np.random.default_rng(0)
    y = 0.5 * frame["age"] + frame["bili"] ** 2 / 20 + rng.normal(size=75)
    for n_arms in (2, 3):
        assigner, found, covered = skcube.CubeAssigner(n_arms).fit(frame), [], []
        for seed in range(400):
            test = skcube.RandomizationTest(n_draws=99, random_state=seed)
            with warnings.catch_warnings(action="error"):
                found.append(test.fit(assigner.assign(seed), y).pvalue_)
            covered.append(test.conf_int().prod(axis=1) <= 0)
        counts = np.histogram(found, np.arange(11) / 10 + 0.005)[0]
        yield {
            "arms": n_arms,
            "share at most 0.05": np.mean(np.array(found) <= 0.05),
            "p-value of uniformity": stats.chisquare(counts).pvalue,
            "coverage": np.mean(covered),
        }


def distance_law():
    """Kolmogorov's distance from 20,000 simulated squared distances to each law."""
    rng = np.random.default_rng(0)
    frames = {
        "normal": pd.DataFrame(rng.normal(size=(16, 4))),
        "Weibull, shape 0.5": pd.DataFrame(rng.weibull(0.5, (16, 4))),
        "pbc": patients(40, 8),
    }
    for name, frame in frames.items():
        n, p = frame.shape
        draws = skcube.CompleteAssigner().fit(frame).draw(20_000, 0)
        squares = mahalanobis_imbalance(frame, draws, squared=True)
        laws = {"beta": mahalanobis_law(n // 2, n // 2, p), "chi2": stats.chi2(p, scale=4 / n)}
        gaps = {law: stats.kstest(squares, laws[law].cdf).statistic for law in laws}
        yield {"covariates": name, "n": n, "p": p, **gaps}


BENCHMARKS = [speed, speed_at_scale, balance, table_3_1, table_3_2, pvalues, distance_law]
