"""The generator has an entry for all that is public, and the grid judges as it claims to."""

import inspect
import itertools

import numpy as np
import pytest

import skcube
from benchmarks.studies import FACTORS, Study, drawn_at_random, verdict
from skcube.accessor import CubeAccessor

from .harness import STUDIES

# These neither draw, nor weight, nor estimate from a design.
NO_PART_OF_A_STUDY = {
    "a record or a view": "Design design balance plot",
    "a plan": """allocate area_frame detectable_effect inclusion_probabilities optimal_probabilities
        power rake_probabilities rotation_groups sample_size""",
    "a test under a model": "ExactLogisticTest ExactPoissonTest",
    "an analysis of several files": "pool",
}


def test_all_that_is_public_has_an_entry():
    public = {name for name in skcube.__all__ if not inspect.ismodule(getattr(skcube, name))}
    public |= set(skcube.statistics.__all__)
    public |= {name for name in vars(CubeAccessor) if not name.startswith("_")}
    levels = [level for factor in FACTORS.values() for level in factor.values()]
    covered = set().union(*(level.covers for level in levels))
    assert public - set(" ".join(NO_PART_OF_A_STUDY.values()).split()) == covered


def test_every_trait_that_a_level_names_is_given_by_another():
    levels = [level for factor in FACTORS.values() for level in factor.values()]
    given = set().union(*(level.gives for level in levels))
    assert set().union(*(level.needs | level.bars for level in levels)) <= given


def pairs(studies):
    return {pair for study in studies for pair in itertools.combinations(study, 2)}


def test_the_studies_hold_every_level_and_every_pair_that_can_occur():
    assert all(study.is_possible and Study.named(study.name) == study for study in STUDIES)
    assert set().union(*STUDIES) == set().union(*FACTORS.values())
    assert pairs(drawn_at_random(0, 300)) <= pairs(STUDIES)


@pytest.mark.parametrize(
    ("shift", "stretch", "reason"),
    [(0, 1, ""), (0, 0.75, "coverage and width"), (0, 1.5, "width"), (0.4, 1, "bias")],
)
def test_the_grid_finds_an_error_of_the_wrong_size_and_a_bias(monkeypatch, shift, stretch, reason):
    def analysed(experiment, rng):
        estimate = experiment.truth + shift + rng.normal(size=len(experiment.truth))
        error = np.full(len(estimate), float(stretch))
        return np.array([estimate, error, estimate - 2.1 * error, estimate + 2.1 * error])

    monkeypatch.setattr(verdict, "_analysed", analysed)
    assert verdict.judge(Study())["reason"] == reason


def test_a_study_that_is_refused_or_warns_has_not_passed(monkeypatch):
    for result in ("refused", "warns"):
        monkeypatch.setattr(verdict, "_analysed", lambda *_, result=result: (result, "why"))
        assert verdict.judge(Study()) == {"study": "cube, mean", "result": result, "reason": "why"}
