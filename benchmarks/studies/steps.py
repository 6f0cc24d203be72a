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


def _then(draw_again):
    """What draws again from each of a design's samples."""

    def make(design, frame):
        first = _drawing(design, frame)
        return lambda rng: draw_again(first(rng), frame, rng)

    return make


def _second_phase(sample, frame, rng):
    return sample.cube.sample(frac=0.6, method="srs", random_state=rng)


def _a_further_batch(sample, frame, rng):
    return frame.cube.sample(round(sample.cube.design.size / 4), extend=sample, random_state=rng)


def _balanced_phase(sample, frame, rng):
    return sample.cube.sample(frac=0.6, balance=["x"], strata="stratum", random_state=rng)


def _from_a_master(sample, frame, rng):
    return _second_phase(_raking(frame).fit_transform(sample), frame, rng)


def _two_more_stages(sample, frame, rng):
    homes = sample.cube.sample(per_stratum=4, strata="cluster", method="srs", random_state=rng)
    return homes.cube.sample(per_stratum=3, strata="cluster", balance=["x"], random_state=rng)


def _a_part(sample, frame, rng):
    return sample.cube.split(2, balance=["x"], random_state=rng)[0]


def _both_parts(sample, frame, rng):
    return sk.stack(dict(enumerate(sample.cube.split(2, balance=["x"], random_state=rng))))


def _two_samples(design, frame):
    draw = _drawing(design, frame)
    return lambda rng: sk.stack({2024: draw(rng), 2025: draw(rng)})


_STACK = {"gives": "waves", "bars": "copes", "odds": 0.5}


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
        drawn["pick"], unit = np.arange(len(drawn)), None if "arm" in drawn else "pick"
        return drawn.merge(members, on="cluster").cube.with_design(drawn.cube.design, unit=unit)

    return draw_members


# ``make`` takes a design and the frame, and gives what draws from a Generator.
THEN = {
    "one step": Level(_drawing, gives="one-step", covers="sample assign", odds=10),
    "second stage": Level(
        _second_stage, gives="stage", needs="sample cluster-draw", covers="TwoStageSampler", odds=4
    ),
    "further batch": Level(_then(_a_further_batch), needs="grows"),
    "second phase": Level(_then(_second_phase), needs="sample", gives="phase"),
    "balanced phase": Level(_then(_balanced_phase), needs="sample", gives="phase", odds=0.5),
    "calibrated master": Level(_then(_from_a_master), needs="sample", gives="phase", odds=0.5),
    "three draws": Level(
        _then(_two_more_stages), needs="sample cluster-draw", gives="stage", bars="replace"
    ),
    "part of a split": Level(_then(_a_part), needs="sample", covers="split", odds=0.5),
    "stacked parts": Level(
        _then(_both_parts), needs="sample linearized", **_STACK | {"bars": "copes function"}
    ),
    "stacked samples": Level(_two_samples, needs="sample", covers="stack", **_STACK),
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


def _amounts(frame):
    totals = {"const": len(frame), "size": frame.groupby("stratum")["size"].sum()}
    return sk.Calibrator([totals, frame["stratum"].value_counts()], bounds=(0.02, 20))


def _calibrating(calibrator):
    return lambda rows, answered, frame: calibrator(frame).fit_transform(rows[answered])


def _by_rates(rows, answered, frame):
    return rows.cube.respondents(answered, by="stratum")


def _by_a_model(rows, answered, frame):
    return _raking(frame).fit_transform(
        rows.cube.respondents(answered, by="stratum", model=["east"])
    )


def _in_steps(rows, answered, frame):
    first = sk.Calibrator(frame["stratum"].value_counts()).fit_transform(rows[answered])
    return _raking(frame).set_params(keep=True).fit_transform(first)


_TO_THE_FRAME = {"needs": "sample", "gives": "copes classes calibrated", "bars": "members"}

# ``make`` takes the drawn rows, a mask of those that answered, and the frame. It gives the
# respondents with their weights.
WEIGHTINGS = {
    "design weights": Level(gives="unweighted", odds=2),
    "default calibration": Level(
        _calibrating(lambda frame: sk.Calibrator()),
        needs="sample",
        gives="copes calibrated at-once",
        covers="Calibrator",
    ),
    "raking": Level(
        _calibrating(_raking), **_TO_THE_FRAME | {"gives": "copes classes calibrated at-once"}
    ),
    "amounts": Level(
        _calibrating(_amounts),
        **_TO_THE_FRAME | {"gives": "copes classes calibrated at-once"},
        odds=0.5,
    ),
    "response rates": Level(_by_rates, needs="sample", gives="copes classes", covers="respondents"),
    "response model": Level(_by_a_model, **_TO_THE_FRAME | {"bars": "members clusters"}, odds=0.5),
    "calibrated in steps": Level(_in_steps, **_TO_THE_FRAME, odds=0.5),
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
        bars="model function",
        covers="HorvitzThompsonVariance",
    ),
    "Sen-Yates-Grundy": Level(
        _joint(sk.SenYatesGrundyVariance),
        needs="joint one-step complete unweighted",
        gives="by-position",
        bars="model function strata",
        covers="SenYatesGrundyVariance",
    ),
}
