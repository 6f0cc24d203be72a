"""Rows to label, further batches, and audits."""

import importlib.util
import timeit
import warnings

import numpy as np
import pandas as pd
from scipy import special

import skcube as sk
from skcube import statistics

from ..support.frames import MissingData
from ..support.pools import POOLS, pool

N_LABELS, N_DRAWS, N_INTERVALS = 300, 1000, 300
METRICS = {
    name: getattr(statistics, name)("label", "score") for name in ("accuracy", "f1", "roc_auc")
}


def _pools():
    for name in POOLS:
        try:
            yield name, pool(name)
        except MissingData as reason:
            print(f"Left out {name}: {reason}.")


def _error(sampler, frame, metric):
    """The root mean square error of a metric's estimate."""
    weight = 1 / sampler.fit(frame).inclusion_prob_.to_numpy()
    draws = sampler.draw(N_DRAWS, 0) > 0
    return _rms([metric(frame[own], weight[own]) for own in draws], metric(frame))


def _rms(estimates, truth):
    return np.sqrt(np.mean(np.square(np.subtract(estimates, truth))))


def _error_of_ppi(frame):
    """PPI++ corrects a simple random sample's accuracy by the model's confidence."""
    from ppi_py import ppi_mean_pointestimate

    score = frame["score"].to_numpy()
    correct, confidence = (
        1.0 * ((score > 0.5) == frame["label"].to_numpy()),
        np.fmax(score, 1 - score),
    )
    draws = sk.SimpleRandomSampler(N_LABELS).fit(frame).draw(N_DRAWS, 0) > 0
    found = [
        ppi_mean_pointestimate(correct[own], confidence[own], confidence[~own]) for own in draws
    ]
    return _rms(found, correct.mean())


def errors():
    """The error from 300 labels over a simple random sample's, and for accuracy over PPI++'s."""
    if not (has_ppi := importlib.util.find_spec("ppi_py")):
        print("ppi-python is not installed, so it is left out.")
    for name, frame in _pools():
        row = {"pool": name, "rows": len(frame), "true accuracy": METRICS["accuracy"](frame)}
        for key, metric in METRICS.items():
            ours = _error(sk.EvaluationSampler(N_LABELS, proba="score", metric=key), frame, metric)
            row[key] = ours / _error(sk.SimpleRandomSampler(N_LABELS), frame, metric)
            if has_ppi and key == "accuracy":
                row["over PPI++"] = ours / _error_of_ppi(frame)
        yield row


def _confidently_wrong(frame, rng):
    """The same classes, but with near certainty wherever the model errs."""
    is_wrong = (frame["score"] > 0.5) != frame["label"]
    sure = np.abs((frame["score"] > 0.5) - 1e-4 * rng.random(len(frame)))
    return frame.assign(score=frame["score"].mask(is_wrong, sure))


SCORES = {
    "the model's": lambda frame, rng: frame,
    "noise": lambda frame, rng: frame.assign(score=rng.beta(0.2, 0.2, len(frame))),
    "confidently wrong": _confidently_wrong,
}


def intervals():
    """Coverage in percent, and the error and the interval's length over a simple sample's."""
    for name, real in _pools():
        for kind, change in SCORES.items():
            frame = change(real, np.random.default_rng(0))
            row, simple = {"pool": name, "scores": kind}, sk.SimpleRandomSampler(N_LABELS)
            for key, metric in METRICS.items():
                sampler = sk.EvaluationSampler(N_LABELS, proba="score", metric=key)
                ratio = _error(sampler, frame, metric) / _error(simple, frame, metric)
                ours, theirs = (
                    pd.concat(
                        own.sample(k).cube.estimate(metric, n_replicates=100, random_state=k)
                        for k in range(count)
                    )
                    for own, count in ((sampler, N_INTERVALS), (simple, N_INTERVALS // 10))
                )
                truth = metric(frame)
                row[key] = 100 * ((ours["ci_low"] <= truth) & (truth <= ours["ci_high"])).mean()
                lengths = [(own["ci_high"] - own["ci_low"]).mean() for own in (ours, theirs)]
                row |= {f"{key} error": ratio, f"{key} length": lengths[0] / lengths[1]}
            yield row


def batches():
    """300, 100 and 100 labels beside 500 at once, for the F1 score."""
    metric = METRICS["f1"]
    for name, frame in _pools():
        first = sk.EvaluationSampler(300, proba="score", metric="f1").fit(frame)
        estimates, sizes = [], []
        for seed in range(N_DRAWS // 2):
            sample = first.sample(seed)
            for _ in range(2):
                sample = frame.cube.sample(100, extend=sample, random_state=seed)
            estimates.append(metric(sample, sample["sample_weight"]))
            sizes.append(len(sample))
        whole = sk.EvaluationSampler(500, proba="score", metric="f1")
        error = _error(whole, frame, metric)
        yield {
            "pool": name,
            "error": _rms(estimates, metric(frame)) / error,
            "probabilities' gap": (sample["inclusion_prob"] - whole.inclusion_prob_).abs().max(),
            "% with 500 rows": 100 * np.mean(np.equal(sizes, 500)),
            "fewest": min(sizes),
            "most": max(sizes),
        }


def bills(share_wrong, rng, n_rows=20_000):
    """Lognormal amounts. A tenth are flagged, and are wrong five times as often as the others.

    Three wrong bills in ten are wrong in full, and the others by a uniform part.
    """
    amount, flagged = rng.lognormal(6, 1, n_rows), rng.random(n_rows) < 0.1
    risk = np.where(flagged, 5.0, 1.0)
    is_wrong = rng.random(n_rows) < share_wrong * risk / risk.mean()
    taint = np.where(rng.random(n_rows) < 0.3, 1.0, rng.random(n_rows))
    return pd.DataFrame({"amount": amount, "risk": risk, "overcharge": is_wrong * taint * amount})


def stringer(taints, alpha=0.05):
    """Stringer's (1963) bound on the mean taint of some monetary units, with binomial limits."""
    count, found = len(taints), np.arange(np.count_nonzero(taints) + 1)
    limits = special.betainccinv(found + 1, count - found, alpha)
    return limits[0] + np.diff(limits) @ np.sort(taints[taints > 0])[::-1]


def audits():
    """The 95% upper limit from 100 bills: how often it holds, and its mean over Stringer's."""
    for share in (0.005, 0.02, 0.06):
        for taints in ("mixed", "whole"):
            frame = bills(share, np.random.default_rng(0))
            if taints == "whole":
                frame["overcharge"] = frame["amount"] * (frame["overcharge"] > 0)
            truth, taint = (
                frame["overcharge"].sum(),
                (frame["overcharge"] / frame["amount"]).to_numpy(),
            )
            units = sk.SystematicSampler(100, proportional_to="amount").fit(frame).draw(4000, 0) > 0
            theirs = np.array([stringer(taint[own]) for own in units]) * frame["amount"].sum()
            row = {
                "wrong": share,
                "taints": taints,
                "Stringer holds": 100 * np.mean(theirs >= truth),
            }
            for name, power in (("amount", 0), ("amount and risk", 0.5)):
                size = frame["amount"] * (frame["risk"] + frame["risk"].mean()) ** power
                sampler = sk.CubeSampler(100, proportional_to=size, balance=["amount"])
                with warnings.catch_warnings(action="ignore"):
                    sampler.fit(frame)
                options = {"bounds": (0, "amount"), "alternative": "less"}
                ours = np.array(
                    [
                        sampler.sample(k).cube.total("overcharge", **options)["ci_high"].item()
                        for k in range(N_DRAWS)
                    ]
                )
                row |= {
                    f"by {name}": 100 * np.mean(ours >= truth),
                    f"{name}: limit": ours.mean() / theirs.mean(),
                }
            yield row


def speed():
    """Planning and drawing 300 of 1,000,000 rows, over the time of a cube sample by size."""
    frame = pd.DataFrame({"score": np.random.default_rng(0).beta(0.2, 0.6, 10**6)})
    frame["size"] = 1 + frame["score"]

    def seconds(**arguments):
        return np.median(
            timeit.repeat(lambda: frame.cube.sample(300, **arguments), number=1, repeat=7)
        )

    base = seconds(proportional_to="size", balance=["score"])
    yield {"by size, s": base} | {key: seconds(proba="score", metric=key) / base for key in METRICS}


BENCHMARKS = [errors, intervals, batches, audits, speed]
