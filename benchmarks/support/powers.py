"""A plan's power beside that of the trials which follow it, for each analysis and outcome."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import skcube as sk

N_USERS = 2000
OUTCOMES = ("normal", "rare", "skewed")
ANALYSES = {
    "difference": {},
    "regression": {"estimator": "regression", "covariates": ["before"]},
    "ratio": {"scale": "ratio"},
    "lift": {"scale": "lift"},
    "regression lift": {"estimator": "regression", "covariates": ["before"], "scale": "lift"},
    "per visit": {"denominator": "visits"},
}


@cache
def users():
    rng = np.random.default_rng(0)
    before, noise = rng.normal(size=(2, 20_000))
    level = 0.7 * before + 0.7 * noise
    columns = {"normal": 10 + 2 * level, "rare": 1.0 * (level > 1.7), "skewed": np.exp(1.3 * level)}
    return pd.DataFrame({"before": before, "visits": 1 + rng.poisson(2, len(level)), **columns})


def planned_and_found(outcome, analysis, sign, n_trials):
    """For 2,000 users of whom 15% are treated, and an effect of about 2.3 standard errors."""
    frame, arguments, rng = users(), ANALYSES[analysis], np.random.default_rng(1)
    assigner, estimator = sk.CompleteAssigner(prob=[0.85, 0.15]), sk.TreatmentEffect(**arguments)
    mean, per = frame[outcome].mean(), frame["visits"].mean() if "denominator" in arguments else 1
    left = frame[outcome] - mean * (frame["visits"] / per if per > 1 else 1)
    change = sign * 2.3 * left.std() / np.sqrt(N_USERS * 0.85 * 0.15)
    change *= 0.8 if "covariates" in arguments else 1
    scale = arguments.get("scale", "difference")
    effect = {"difference": change / per, "lift": change / mean, "ratio": 1 + change / mean}[scale]
    planned = sk.power(assigner, frame, outcome, effect, analysis=estimator, n=N_USERS)
    rejects = []
    for _ in range(n_trials):
        trial = assigner.fit(frame.sample(N_USERS, random_state=rng)).assign(rng)
        y = trial[outcome]
        if outcome == "rare":
            changes = rng.random(N_USERS) < abs(change) / (1 - mean if sign > 0 else mean)
            treated = y.mask(changes, float(sign > 0))
        elif scale == "difference":
            treated = y + effect * (trial["visits"] if per > 1 else 1)
        else:
            treated = y * (1 + change / mean)
        with warnings.catch_warnings(action="ignore"):
            row = estimator.fit(trial, y.mask(trial["arm"] == 1, treated)).summary().iloc[0]
        rejects.append(not row["ci_low"] <= (scale == "ratio") <= row["ci_high"])
    return planned, np.mean(rejects)
