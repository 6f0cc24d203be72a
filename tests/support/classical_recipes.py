from skcube import SampfordSampler, SimpleRandomSampler


def two_stage(cls, cluster="east", **arguments):
    """The suite counts one kind of unit, so the second stage takes all. "east" is unique."""
    own = {name: arguments.pop(name) for name in ("random_state", "n_jobs") if name in arguments}
    return cls(SampfordSampler(cluster=cluster, **arguments), SimpleRandomSampler(frac=1), **own)


RECIPES = {"TwoStageSampler": two_stage}
