"""An experiment's analyses, judged against its true effects, and their speed beside pandas."""

from functools import partial

import numpy as np
import pandas as pd

import skcube

from .support import peers
from .support.intervals import told

N_TRIALS = 1000
BASELINE = ["x", "z"]
FACTORS = {"letter": ["no", "yes"], "call": ["no", "yes"]}


def people(n_rows=400, n_schools=40):
    """People with two baseline columns and a subgroup, in schools of unequal size."""
    rng = np.random.default_rng(0)
    school = np.sort(rng.choice(n_schools, n_rows, p=rng.dirichlet(np.full(n_schools, 6))))
    x = rng.normal(size=n_rows) + 0.5 * rng.normal(size=n_schools)[school]
    columns = {"x": x, "z": rng.normal(size=n_rows), "school": pd.factorize(school)[0]}
    return pd.DataFrame(columns | {"age": rng.choice(3, n_rows, p=[0.5, 0.3, 0.2])})


class OfSchools:
    """Assigns the frame of the schools, and gives their pupils with the schools' record."""

    def __init__(self, arms):
        self.assigner = skcube.CubeAssigner(arms, balance=["mean_x"])

    def fit(self, frame):
        self.pupils = frame
        self.assigner.fit(frame.groupby("school", as_index=False).agg(mean_x=("x", "mean")))
        return self

    def assign(self, rng):
        schools = self.assigner.assign(rng)
        return self.pupils.merge(schools, on="school").cube.with_design(schools.cube.design)


DESIGNS = {
    "complete": lambda arms: skcube.CompleteAssigner(arms, balance=BASELINE),
    "cube": lambda arms: skcube.CubeAssigner(arms, balance=BASELINE),
    "pairs": lambda arms: arms == 2 and skcube.MatchedPairsAssigner(balance=BASELINE),
    "clusters": lambda arms: skcube.CompleteAssigner(arms, balance=["x"], cluster="school"),
    "cube of clusters": lambda arms: skcube.CubeAssigner(arms, balance=["x"], cluster="school"),
    "members": OfSchools,
}


def _outcome(frame, rng):
    """The baseline explains about 60% of it, and the schools a little more."""
    schools = rng.normal(size=frame["school"].max() + 1)[frame["school"]]
    return (frame["x"] + 0.5 * frame["z"] + 0.3 * schools).to_numpy() + rng.normal(size=len(frame))


def two_arms(trial, rng, **roles):
    """Each analysis of a trial with new outcomes, and its true values."""
    treated, age = trial["arm"].cat.codes.to_numpy(), trial["age"].to_numpy()
    effects, base = partial(trial.cube.effects, **roles), _outcome(trial, rng)
    y = base + treated * (1 + age)
    yield "difference", effects(y), 1 + age.mean()
    by_age = skcube.TreatmentEffect(by="age", **roles).fit(trial, y)
    yield "subgroups", by_age.summary(), [1, 2, 3]
    yield "between subgroups", by_age.contrast([-1, 0, 1]), 2
    yield "subgroups, regression", effects(y, by="age", estimator="regression"), [1, 2, 3]
    spend = np.exp(base / 2)
    yield "ratio", effects(spend * (1 + 0.2 * treated), scale="ratio"), 1.2
    yield "lift by subgroup", effects(spend * (1 + 0.2 * treated), scale="lift", by="age"), 0.2
    yield "ratio, both signs", effects((3 + base) * (1 + 0.2 * treated), scale="ratio"), 1.2
    bought = base[:, None] > [1.5, 1.4]
    event, shares = np.where(treated, bought[:, 1], bought[:, 0]), bought.mean(axis=0)
    yield "risk ratio", effects(event, scale="ratio"), shares[1] / shares[0]
    yield "share by subgroup", effects(base > 1, by="age"), 0
    visits = 1 + rng.poisson(2 * spend)
    revenue = visits * (5 + _outcome(trial, rng) + 0.5 * treated)
    yield "ratio metric", effects(revenue, denominator=visits), 0.5
    kind = base + rng.normal(size=len(base))
    took = (kind > 2.5) | ((kind > -0.7) & (treated == 1))
    yield "compliers", effects(base + 2 * took, received=took), 2


def four_arms(trial, rng, **roles):
    """Likewise, for a factorial trial."""
    letter, call = (trial[name].cat.codes.to_numpy() for name in FACTORS)
    base = _outcome(trial, rng)
    y = base + letter + 2 * call + letter * call
    yield "factorial", trial.cube.effects(y, **roles), [1.5, 2.5, 1]
    yield "factorial, share", trial.cube.effects(base > 0.5, **roles), 0
    spend = np.exp(base / 2) * (1 + 0.2 * letter) * (1 + 0.5 * call)
    yield "factorial, ratio", trial.cube.effects(spend, scale="ratio", **roles), [1.2, 1.5, 1]
    arms = skcube.TreatmentEffect(control=trial["arm"].cat.categories[0], **roles).fit(trial, y)
    yield "between arms", arms.contrast([-1, 1, 0]), -1


def trials_of(design, arms, n_trials, frame=None):
    """Trials of a design, with what their analysis must be told."""
    rng, assigner = np.random.default_rng(0), DESIGNS[design](arms)
    if assigner:
        told(assigner.fit, people() if frame is None else frame)
        roles = {"cluster": "school"} if design == "members" else {}
        for _ in range(n_trials):
            yield assigner.assign(rng), rng, roles


def judged(design, n_trials):
    """By analysis: trials by estimates, for whether each interval covers, and for its length."""
    found = {}
    for arms, analyse in ((2, two_arms), (FACTORS, four_arms)):
        for trial, rng, roles in trials_of(design, arms, n_trials):
            for name, table, truth in told(list, analyse(trial, rng, **roles))[0]:
                low, high = table["ci_low"].to_numpy(), table["ci_high"].to_numpy()
                found.setdefault(name, []).append([(low <= truth) & (truth <= high), high - low])
    return {name: np.array(own).transpose(1, 0, 2) for name, own in found.items()}


def answers(n_trials=N_TRIALS):
    """The coverage of each estimate, and its interval's length over complete randomization's."""
    usual = {}
    for design in DESIGNS:
        for name, (covered, length) in judged(design, n_trials).items():
            ratio = np.median(length) / usual.setdefault(name, np.median(length))
            yield {"design": design, "analysis": name, "coverage": covered.mean(), "length": ratio}


def null_families(trial, rng, **roles):
    """The p-value that decides each family, when nothing has an effect that it tests for."""
    common = _outcome(trial, rng)
    y = pd.DataFrame(common[:, None] + rng.normal(size=(len(trial), 4)), trial.index)
    y[4], y[5] = common > 1, np.exp(y[0] / 3)
    for method in ("holm", "bh"):
        yield method, trial.cube.effects(y, adjust=method, **roles)["pvalue_adjusted"].min()
    shifted = pd.DataFrame({"y": y[0] + trial["arm"].cat.codes, "event": y[4]})
    tests = skcube.TreatmentEffect(by="age", **roles).fit(trial, shifted).interaction_test()
    yield from zip(("interaction", "interaction, share"), tests["pvalue"], strict=True)
    test = skcube.RandomizationTest(n_draws=39, random_state=rng, **roles)
    yield "randomization", test.fit(trial, y).summary(detail=True)["pvalue_adjusted"].min()


def families(n_trials=N_TRIALS):
    """How often a family of six outcomes, or a test of three subgroups, falsely rejects at 5%."""
    for design in DESIGNS:
        pvalues = [
            dict(told(list, null_families(trial, rng, **roles))[0])
            for trial, rng, roles in trials_of(design, 2, n_trials)
        ]
        yield {"design": design, **(pd.DataFrame(pvalues) <= 0.05).mean()}


def _experiment(n_rows):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({f"y{k}": rng.gamma(2, size=n_rows) for k in range(10)})
    return data.assign(country=rng.integers(20, size=n_rows), x=rng.normal(size=n_rows))


def _jobs(n_rows):
    data, outcomes = _experiment(n_rows), [f"y{k}" for k in range(10)]
    complete = data.cube.assign(method="complete", random_state=0)
    balanced = data.cube.assign(balance=["x"], random_state=0)
    outside = data.assign(group=complete["arm"].cat.codes)

    def elsewhere():
        design = skcube.Design.for_trial(outside, "group")
        return outside.cube.effects(outcomes, by="country", design=design, detail=True)

    def grouped(rows, arm):
        return lambda: rows.groupby(["country", arm], observed=True)[outcomes].agg(
            ["mean", "var", "count"]
        )

    def ours(trial):
        return lambda: trial.cube.effects(outcomes, by="country", detail=True)

    return {
        "complete": (ours(complete), grouped(complete, "arm")),
        "randomized elsewhere": (elsewhere, grouped(outside, "group")),
        "cube": (ours(balanced), grouped(balanced, "arm")),
    }


def speed():
    """2,000,000 users, 10 outcomes and 20 subgroups, and the growth from a tenth of the users."""
    smaller = _jobs(200_000)
    for job, (ours, theirs) in _jobs(2_000_000).items():
        seconds, peak = peers.best_time(ours), peers.peak_memory(ours)
        yield peers.race(job, seconds, ("pandas", peers.best_time(theirs))) | {
            "MB": peak / 2**20,
            "time growth": seconds / peers.best_time(smaller[job][0]),
            "memory growth": peak / peers.peak_memory(smaller[job][0]),
        }


def coins(n_draws=4000):
    """A biased coin's gap between the arms' means, and the share of right guesses."""
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 5)))
    for coin in (0.5, 0.67, 0.75, 0.9):
        draws = skcube.SequentialAssigner(coin=coin).fit(frame).draw(n_draws, 0)
        means = [own @ frame.to_numpy() / own.sum(axis=1)[:, None] for own in (draws, 1 - draws)]
        lead = np.cumsum(draws - 0.5, axis=1)[:, :-1]
        yield {
            "coin": coin,
            "gap": np.sqrt(np.square(means[0] - means[1]).mean(axis=1)).mean(),
            "right guesses": np.where(lead == 0, 0.5, (lead < 0) == draws[:, 1:]).mean(),
        }


def looks(n_tests=4000):
    """How often a test with no effect is significant at any of seven daily looks."""
    rng, found = np.random.default_rng(0), np.zeros(n_tests, bool)
    data = pd.DataFrame(rng.normal(size=(2800, n_tests))).add_prefix("y")
    names, data = list(data), data.assign(group=["old", "new"] * 1400)
    for day in range(1, 8):
        seen = data[: 400 * day]
        table = seen.cube.effects(names, design=skcube.Design.for_trial(seen), detail=True)
        found |= table["pvalue"].to_numpy() < 0.05
        yield {"looks": day, "significant": found.mean()}


BENCHMARKS = [coins, looks, speed, answers, families]
