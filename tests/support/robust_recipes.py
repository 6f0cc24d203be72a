import pytest

import skcube


def domain_size(cls, n=None, **arguments):
    if "inclusion_prob" in arguments:
        pytest.skip("The probabilities come from the targets")
    count = sum(n.values()) if isinstance(n, dict) else n
    rows = count * (3 if "cluster" in arguments else 1)
    # With none or all of the rows, no other target can be met.
    targets = {"colour": {"red": 0.4 * rows}} if 1 < count < 60 else {}
    return cls(targets, n=n, balance=["x"], **arguments)


def mixture(cls, **arguments):
    first, second = skcube.CubeSampler(balance=[]), skcube.CubeSampler(balance=["x", "colour"])
    return cls(first, second, phi=0.3, **arguments)


def mixed_assigners(cls, **arguments):
    second = skcube.CubeAssigner(balance=["x", "colour"])
    return cls(skcube.CompleteAssigner(), second, phi=0.3, **arguments)


def evaluation(cls, **arguments):
    if arguments.keys() & {"inclusion_prob", "proportional_to"}:
        pytest.skip("The probabilities come from the scores")
    return cls(proba="east", metric=["f1", "roc_auc"], **arguments)


RECIPES = {
    "EvaluationSampler": evaluation,
    "DomainSizeSampler": domain_size,
    "MixtureSampler": mixture,
}
ASSIGNER_RECIPES = {"MixtureAssigner": mixed_assigners}
