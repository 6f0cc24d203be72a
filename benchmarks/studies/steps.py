"""What happens between the draw and the estimate, as a user would do it."""

import numpy as np

import skcube as sk

from .level import Level

ANSWER_RATE = 0.6
N_REPLICATES = 50


def _drawing(design, frame):
    design.fit(frame)
    return design.sample if hasattr(design, "sample") else design.assign


def _second_stage(design, frame):
    return _drawing(sk.TwoStageSampler(design, sk.SimpleRandomSampler(3)), frame)


def _second_phase(design, frame):
    first = _drawing(design, frame)
    return lambda rng: first(rng).cube.sample(frac=0.6, method="srs", random_state=rng)


def _members(design, frame):
    """The clusters are the rows of a frame of their own, and are merged with their members."""
    how = {"x": "sum", "size": "sum", "east": "mean", "north": "mean"}
    units = frame.groupby("cluster", as_index=False).agg(
        how | {"stratum": "first", "kind": "first"}
    )
    draw = _drawing(design, units)
    members = frame.drop(columns=units.columns[1:])

    def draw_members(rng):
        drawn = draw(rng)
        return drawn.merge(members, on="cluster").cube.with_design(drawn.cube.design)

    return draw_members


# ``make`` takes a design and the frame, and gives what draws from a Generator.
THEN = {
    "one step": Level(_drawing, gives="one-step", covers="sample assign", odds=10),
    "second stage": Level(
        _second_stage, gives="stage", needs="sample cluster-draw", covers="TwoStageSampler", odds=4
    ),
    "second phase": Level(_second_phase, needs="sample", gives="phase"),
    "members": Level(
        _members, gives="members clusters", bars="cluster-draw frame-needed", covers="with_design"
    ),
}


def _one_row(data, rng):
    return np.arange(len(data)) != rng.integers(len(data))


def _at_random(data, rng):
    return rng.random(len(data)) < ANSWER_RATE


def _by_class(data, rng):
    return rng.random(len(data)) < np.where(data["stratum"] == "p", 0.5, 0.85)


def _whole_clusters(data, rng):
    return rng.random(data["cluster"].max() + 1)[data["cluster"]] < 0.75


# ``make`` takes the drawn rows and a Generator, and marks those that answer. The others are absent,
# or with the trait "blanks", and in a trial, their outcomes are missing.
LOSSES = {
    "no loss": Level(gives="complete", odds=5),
    "one row lost": Level(_one_row, needs="copes"),
    "40% lost": Level(_at_random, needs="copes sample"),
    "lost by class": Level(_by_class, needs="copes classes sample"),
    "clusters lost": Level(_whole_clusters, needs="copes clusters"),
    "missing answers": Level(_at_random, gives="blanks"),
}


def _raking(frame):
    totals = [frame["stratum"].value_counts(), frame["kind"].value_counts()]
    return sk.Calibrator(totals, method="raking")


# ``make`` takes the frame, and gives a transformer.
WEIGHTINGS = {
    "design weights": Level(gives="unweighted", odds=2),
    "default calibration": Level(
        lambda frame: sk.Calibrator(), needs="sample", gives="copes calibrated", covers="Calibrator"
    ),
    "raking": Level(_raking, needs="sample", gives="copes classes calibrated", bars="members"),
}


def _file(method):
    def make(data, design, rng):
        return data.cube.with_replicates(method, N_REPLICATES, random_state=rng), {}

    return make


def _bootstrap(data, design, rng):
    seed = int(rng.integers(2**32))
    return data, {"variance": sk.BootstrapVariance(N_REPLICATES, random_state=seed)}


def _joint(cls):
    return lambda data, design, rng: (
        data,
        {"variance": cls(design.joint_inclusion_prob(data.index).to_numpy())},
    )


_AUTOMATIC = """DevilleTilleVariance LocalMeanVariance MultinomialVariance PoissonVariance
    ReplacementCubeVariance TwoStageVariance"""
_FILE = {"needs": "sample", "gives": "file", "bars": "model", "covers": "with_replicates"}

# ``make`` takes the weighted rows, the fitted design and a Generator. It gives the rows to analyse,
# and the estimator's options.
VARIANCES = {
    "linearized": Level(
        lambda data, design, rng: (data, {}), gives="linearized", covers=_AUTOMATIC, odds=40
    ),
    "jackknife file": Level(_file("jackknife"), **_FILE),
    "bootstrap file": Level(_file("bootstrap"), **_FILE),
    "bootstrap": Level(
        _bootstrap, needs="sample", gives="by-chance", bars="model", covers="BootstrapVariance"
    ),
    "Horvitz-Thompson": Level(
        _joint(sk.HorvitzThompsonVariance),
        needs="joint one-step complete unweighted",
        gives="by-position",
        bars="model",
        covers="HorvitzThompsonVariance",
    ),
    "Sen-Yates-Grundy": Level(
        _joint(sk.SenYatesGrundyVariance),
        needs="joint one-step complete unweighted",
        gives="by-position",
        bars="model strata",
        covers="SenYatesGrundyVariance",
    ),
}
