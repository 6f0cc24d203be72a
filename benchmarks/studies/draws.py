"""The samplers and the assigners, with their probabilities and their structures."""

import inspect
from functools import partial

import skcube as sk

from .level import Level
from .populations import CLUSTER_ROWS, SAMPLE_ROWS

BALANCE, SPREAD = {"balance": ["x"]}, {"spread": ["east", "north"]}


def _level(cls, make, kind, gives="", bars="", **traits):
    """What a class takes says which probabilities and structures it can have."""
    takes = inspect.signature(cls.__init__).parameters
    arguments = {"strata": "strata", "cluster": "cluster-draw", "margins": "margins"}
    arguments["proportional_to" if kind == "sample" else "prob"] = "unequal"
    lacks = " ".join(trait for name, trait in arguments.items() if name not in takes)
    return Level(
        make, gives=f"{kind} {gives}", bars=f"{lacks} {bars}", covers=cls.__name__, **traits
    )


def _sampler(cls, arguments=None, **traits):
    def make(frame, n, **roles):
        return cls(n=n, **(arguments or {}), **roles)

    return _level(cls, make, "sample", **traits)


def _assigner(cls, arguments=BALANCE, gives="", **traits):
    def make(frame, n, **roles):
        return cls(**arguments, **roles)

    return _level(cls, make, "trial", f"copes {gives}", **traits)


def _domain_sizes(frame, n, **roles):
    share = SAMPLE_ROWS / len(frame) if "cluster" in roles else n / len(frame)
    targets = {"kind": (frame["kind"].value_counts() * share).round().to_dict()}
    return sk.DomainSizeSampler(targets, **roles)


_spatial = partial(_sampler, arguments=SPREAD, gives="spread")
_ORDERED = "one random start fixes the whole sample"

# ``make`` takes the frame, the number of units to draw, and the roles of its columns. A design is
# "plain" if its probabilities, strata and clusters are all that an analysis needs to know of it.
DRAWS = {
    "cube": _sampler(sk.CubeSampler, BALANCE, gives="balanced grows", odds=6),
    "evaluation": _sampler(
        sk.EvaluationSampler,
        {"proba": "score", "metric": "f1"},
        gives="balanced grows",
        bars="members",
    ),
    "srs": _sampler(sk.SimpleRandomSampler, gives="plain joint grows", odds=2),
    "poisson": _sampler(sk.PoissonSampler, gives="plain random-size"),
    "systematic": _sampler(sk.SystematicSampler, gives="plain"),
    "systematic in order": _sampler(sk.SystematicSampler, {"order": "frame"}, bounded=_ORDERED),
    "pivotal": _sampler(sk.PivotalSampler, gives="plain"),
    "sampford": _sampler(sk.SampfordSampler, gives="plain joint grows"),
    "pareto": _sampler(sk.ParetoSampler, gives="plain"),
    "max-entropy": _sampler(sk.MaxEntropySampler, gives="plain joint"),
    "multinomial": _sampler(sk.MultinomialSampler, gives="plain replace"),
    "replacement-cube": _sampler(sk.ReplacementCubeSampler, BALANCE, gives="balanced replace"),
    "domain-size": _level(sk.DomainSizeSampler, _domain_sizes, "sample", bars="members"),
    "local-pivotal": _spatial(sk.LocalPivotalSampler),
    "local-cube": _sampler(sk.LocalCubeSampler, SPREAD | BALANCE, gives="spread balanced"),
    "scps": _spatial(sk.SCPSSampler),
    "grts": _spatial(sk.GRTSSampler),
    "wave": _spatial(sk.WaveSampler, bars="large-frame"),
    "tour": _spatial(sk.TourSampler, bounded=_ORDERED),
    "spatiotemporal": _spatial(
        sk.SpatiotemporalSampler, arguments=SPREAD | {"periods": 1}, bars="stage"
    ),
    "mixed sample": _sampler(
        sk.MixtureSampler, {"first": sk.PivotalSampler(), "second": sk.CubeSampler(**BALANCE)}
    ),
    "cube trial": _assigner(sk.CubeAssigner, gives="balanced", odds=3),
    "complete": _assigner(sk.CompleteAssigner, {}, gives="plain"),
    "matched": _assigner(sk.MatchedPairsAssigner, bars="unequal"),
    "cube-matched": _assigner(sk.CubeMatchedAssigner, gives="balanced", bars="unequal"),
    "gram-schmidt": _assigner(sk.GramSchmidtAssigner),
    # It keeps the probabilities only of equal arms, and says so.
    "rerandomized": _assigner(sk.RerandomizedAssigner, BALANCE | {"best_of": 20}, bars="unequal"),
    "sequential": _assigner(sk.SequentialAssigner, gives="balanced"),
    "biased coin": _assigner(sk.SequentialAssigner, BALANCE | {"coin": 0.75}, gives="balanced"),
    "bernoulli": _assigner(sk.BernoulliAssigner, {}),
    "mixed trial": _assigner(
        sk.MixtureAssigner, {"first": sk.CompleteAssigner(), "second": sk.CubeAssigner(**BALANCE)}
    ),
}

# ``make`` has the roles for a sampler, and those for an assigner.
PROBABILITIES = {
    "equal": Level(({}, {})),
    "unequal": Level(({"proportional_to": "size"}, {"prob": [2 / 3, 1 / 3]}), gives="unequal"),
}

# ``make`` is the roles.
STRUCTURES = {
    "unstratified": Level({}),
    "strata": Level({"strata": "stratum"}, gives="strata classes"),
    "clusters": Level({"cluster": "cluster"}, gives="cluster-draw clusters"),
    "strata and clusters": Level(
        {"strata": "stratum", "cluster": "cluster"}, gives="strata classes cluster-draw clusters"
    ),
    "margins": Level({"strata": "stratum", "margins": "kind"}, gives="strata classes margins"),
}


def n_units(are_clusters):
    """How many rows, or clusters, a sampler draws."""
    return SAMPLE_ROWS // (CLUSTER_ROWS if are_clusters else 1)
