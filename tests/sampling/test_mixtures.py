"""Mixtures of designs. The contract suites check their probabilities with the cube as second."""

import numpy as np
import pandas as pd
import pytest

import skcube
from skcube import CompleteAssigner, CubeAssigner, CubeSampler, MixtureAssigner, MixtureSampler
from skcube import SimpleRandomSampler as Simple

from ..support.laws import (
    assert_floor_or_ceiling,
    assert_honest_totals,
    assert_mean,
    assert_probabilities,
    with_outcomes,
)

UNEQUAL = {"n": 17, "proportional_to": "size"}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (skcube.SystematicSampler(**UNEQUAL), skcube.MaxEntropySampler()),
        (skcube.PoissonSampler(), CubeSampler(balance=["x"], **UNEQUAL)),
        (Simple(17), CubeSampler(balance=["x"], strata="region")),
        (Simple(17, strata="region"), skcube.PoissonSampler()),
        (Simple(), skcube.PivotalSampler(7, cluster="village")),
    ],
)
def test_samplers_keep_the_probabilities(frame, first, second):
    mixture = MixtureSampler(first, second, phi=0.4).fit(frame)
    draws = mixture.draw(800, 0)
    assert_probabilities(draws, mixture.inclusion_prob_)
    if not mixture.design_.cluster:
        assert (draws.sum(axis=1) == 17).all() == mixture.design_.fixed_size
    assert mixture.sample(0).cube.total("y").loc["y", "std_error"] > 0


def test_with_replacement_second(frame):
    mixture = MixtureSampler(Simple(30), skcube.MultinomialSampler()).fit(frame)
    assert_mean(mixture.draw(1000, 0), 0.5)
    assert len(mixture.sample(0).cube.total("y")) == 1


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (skcube.MatchedPairsAssigner(balance=["x"]), CompleteAssigner()),
        (CompleteAssigner(prob=[0.7, 0.3]), skcube.GramSchmidtAssigner(balance=["x"])),
        (
            CompleteAssigner(),
            CubeAssigner({"a": 30, "b": 19, "c": 10}, balance=["x"], strata="region"),
        ),
    ],
)
def test_assigners_keep_the_probabilities(frame, first, second):
    mixture = MixtureAssigner(first, second, phi=0.4).fit(frame.iloc[:59])
    draws, prob = mixture.draw(800, 0), mixture.assignment_prob_.to_numpy()
    for arm in range(prob.shape[1]):
        assert_probabilities(draws == arm, prob[:, arm])
        assert_floor_or_ceiling((draws == arm).sum(axis=1), prob[:, arm].sum())
    trial = mixture.assign(0)
    trial["y"] += 20 * trial["arm"].cat.codes
    assert skcube.RandomizationTest(n_draws=49, random_state=0).fit(trial, "y").pvalue_ == 0.02


@pytest.mark.slow
@pytest.mark.parametrize("phi", [0, 0.3, 1])
def test_the_variance_of_a_balanced_total_is_phi_times_the_firsts(phi):
    """That holds only if the second stage balances x / π with the mixture's own π."""
    x = np.random.default_rng(0).normal(size=(800, 6))
    simple = 800 * 600 / 200 * x.var(axis=0, ddof=1)
    halves = CubeSampler(strata=np.arange(800) % 2, balance=list(range(6)))
    for mixture in [
        MixtureSampler(Simple(200), CubeSampler(), phi=phi),
        MixtureSampler(Simple(200), halves, phi=phi),
        MixtureAssigner(CompleteAssigner(prob=[0.75, 0.25]), CubeAssigner(), phi=phi),
    ]:
        errors = (4 * mixture.fit(x).draw(600, 0) - 1) @ x
        # The slack is for the landing.
        assert_mean((np.square(errors) / simple).mean(axis=1), phi, slack=0.01)


@pytest.mark.slow
def test_the_estimated_variance_of_a_mixture():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1000, 6))
    values = x @ rng.normal(size=(6, 40)) + 1.5 * rng.normal(size=(1000, 40))
    frame, outcomes = with_outcomes(pd.DataFrame(x), values)
    second = CubeSampler(balance=list(range(6)))
    mixture = MixtureSampler(Simple(150), second, phi=0.3).fit(frame)
    assert_honest_totals(mixture, outcomes, 80, rel=0.08)


@pytest.mark.parametrize(
    ("mixture", "message"),
    [
        (MixtureSampler(CubeSampler(9), Simple(9)), "MaxEntropySampler"),
        (MixtureSampler(Simple(9), CubeSampler(10)), "different inclusion probabilities"),
        (MixtureSampler(skcube.MultinomialSampler(9), CubeSampler()), "Exchange"),
        (MixtureSampler(Simple(9), CubeSampler(proportional_to="size")), "different inclusion"),
        (MixtureSampler("srs", CubeSampler(9)), "must be a sampler"),
        (MixtureSampler(Simple(), CubeSampler()), "sample size"),
        (MixtureSampler(Simple(9), CubeSampler(), phi=2), "between 0 and 1"),
        (MixtureAssigner(CubeAssigner(), skcube.MatchedPairsAssigner()), "first design"),
        (MixtureAssigner(CubeAssigner(3), CubeAssigner(4)), "different arms"),
        (MixtureAssigner(CubeAssigner(), CubeAssigner(refine=True)), "swaps"),
        (MixtureAssigner(Simple(9), CubeAssigner()), "must be an assigner"),
    ],
)
def test_bad_input(frame, mixture, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mixture.fit(frame)


@pytest.mark.slow
@pytest.mark.parametrize(
    "sampler",
    [
        skcube.ReplacementCubeSampler(630, balance=["x"], algorithm="entropy"),
        skcube.ReplacementCubeSampler(1500, balance=["x"], algorithm="entropy"),
        *(
            skcube.MixtureSampler(
                skcube.SimpleRandomSampler(200),
                skcube.ReplacementCubeSampler(balance=["x"], algorithm=name),
            )
            for name in ("exhaustion", "entropy")
        ),
    ],
)
def test_counts_that_vary_by_no_formula_are_measured(sampler):
    values = np.random.default_rng(0).normal(size=(600, 41))
    frame, outcomes = with_outcomes(pd.DataFrame({"x": values[:, 0]}), values[:, 1:])
    assert_honest_totals(sampler.fit(frame), outcomes, 40, rel=0.1, n_draws=150)
    with pytest.warns(UserWarning, match="how much this sample's counts vary"):
        sampler.sample(0).cube.total("y0", design=sampler.design_)
