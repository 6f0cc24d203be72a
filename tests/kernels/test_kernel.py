"""The invariants of the flight and the landing, on degenerate input."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from skcube._kernels.cube.ordering import plan_route, visit
from skcube._kernels.cube.problem import Problem, stratified_problem
from skcube._kernels.cube.rounding import Rounding
from skcube._kernels.cube.whitening import whitening_matrix
from skcube._utils.seeds import draw_seeds

from ..support.laws import assert_floor_or_ceiling, assert_mean, assert_probabilities


def current_values(rounding):
    values = rounding.chosen.astype(float)
    for draw, count in enumerate(rounding.counts):
        values[draw, rounding.queues[draw, :count]] = rounding.values[draw, :count]
    return values


def start(rows, prob, stratum, n_draws, order="auto"):
    problem, cells = stratified_problem(rows, prob, stratum)
    seeds = draw_seeds(0, n_draws)
    queues, alone = visit(plan_route(rows, cells, problem.stratum, problem.n_strata, order), seeds)
    return Rounding(problem, cells, queues, seeds).fly(alone)


@st.composite
def degenerate(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, width = draw(st.integers(1, 150)), draw(st.integers(0, 24))
    rows = {
        "normal": lambda: rng.normal(size=(size, width)),
        "binary": lambda: rng.integers(0, 2, (size, width)).astype(float),
        "rare": lambda: (rng.random((size, width)) < 0.03).astype(float),
        "low rank": lambda: rng.normal(size=(size, 2)) @ rng.normal(size=(2, width)),
        "repeated": lambda: rng.normal(size=(3, width))[rng.integers(0, 3, size)],
        "heavy": lambda: rng.standard_cauchy((size, width)),
        "zero": lambda: np.zeros((size, width)),
    }
    probs = {
        "half": lambda: np.full(size, 0.5),
        "third": lambda: np.full(size, 1 / 3),
        "uniform": lambda: rng.random(size),
        "extreme": lambda: rng.choice([0, 1, 1e-13, 1e-7, 1 - 1e-7, 1 - 1e-15, 0.25], size),
    }
    n_strata = draw(st.sampled_from([0, 1, 2, 7, size]))
    stratum = rng.integers(0, n_strata, size).astype(np.int32) if n_strata else None
    return (
        draw(st.sampled_from(list(rows.values())))(),
        draw(st.sampled_from(list(probs.values())))(),
        stratum,
    )


@pytest.mark.slow
@settings(max_examples=600)
@given(
    degenerate(),
    st.sampled_from(["auto", "random", "frame"]),
    st.sampled_from(["auto", "lp", "drop"]),
)
def test_invariants(case, order, landing):
    rows, prob, stratum = case
    rounding = start(rows, prob, stratum, 3, order)
    values = current_values(rounding)[:, : len(prob)]
    assert ((values >= 0) & (values <= 1)).all()
    np.testing.assert_allclose(
        (values - prob) @ rows, 0, atol=1e-7 * (1 + np.abs(rows).max(initial=0))
    )
    assert rounding.counts.max() <= 2 * (rows.shape[1] + 1)

    chosen = rounding.land(landing)[:, : len(prob)]
    decided = (values == 0) | (values == 1)
    np.testing.assert_array_equal(chosen[decided], values[decided])
    assert set(np.unique(chosen)) <= {0, 1}
    assert_floor_or_ceiling(chosen.sum(axis=1), prob.sum())
    if stratum is not None:
        members = np.eye(stratum.max() + 1)[stratum]
        assert_floor_or_ceiling(chosen @ members, prob @ members)


@pytest.mark.slow
@settings(max_examples=40)
@given(degenerate(), st.sampled_from(["auto", "drop"]))
def test_degenerate_input_keeps_the_probabilities(case, landing):
    rows, prob, stratum = case
    chosen = start(rows, prob, stratum, 1500).land(landing)[:, : len(prob)]
    assert_probabilities(chosen, prob)


def test_a_long_flight_stays_balanced():
    rng = np.random.default_rng(0)
    rows, prob = rng.standard_t(3, (200_000, 7)), rng.beta(0.3, 1, 200_000)
    rows[:, 6] = rows[:, 0] - rows[:, 1]
    rounding = start(rows, prob, None, 1)
    np.testing.assert_allclose((current_values(rounding)[0, :200_000] - prob) @ rows, 0, atol=1e-6)
    assert rounding.counts[0] == 7


def test_the_landing_is_the_optimum_of_its_programme():
    rng = np.random.default_rng(1)
    rows, prob = rng.normal(size=(7, 8)), np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.9])
    roundings = np.array([s for s in itertools.product([0, 1], repeat=7) if sum(s) == 3])
    best = linprog(np.square((roundings - prob) @ rows).sum(axis=1), A_eq=roundings.T, b_eq=prob)
    chosen = start(rows, prob, None, 40_000).land("lp")
    assert_mean(np.square((chosen - prob) @ rows).sum(axis=1), best.fun)
    assert len(np.unique(chosen, axis=0)) <= 7


@pytest.mark.slow
@pytest.mark.parametrize("landing", ["auto", "drop"])
def test_cells_made_on_the_fly_keep_strata_and_margins(landing):
    """Forty blocks of six rows go to three arms, two rows each, with unequal probabilities."""
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(240, 4))
    row, arm = np.divmod(np.arange(720, dtype=np.int32), 3)
    prob = np.array([0.2, 0.3, 0.5])[(row + arm) % 3]
    margin = row // 6 * 3 + arm
    problem = Problem(rows, row, arm, 1 / prob, row, margin, 3, 240, 3 * 16)
    queues = np.tile(np.arange(720, dtype=np.int32), (2000, 1))
    rounding = Rounding(problem, prob, queues, draw_seeds(0, 2000)).fly()
    weighted = (current_values(rounding) / prob - 1).reshape(-1, 240, 3)
    np.testing.assert_allclose(np.einsum("dik,ij->dkj", weighted, rows), 0, atol=1e-6)
    chosen = rounding.land(landing)
    assert (chosen.reshape(-1, 240, 3).sum(axis=2) == 1).all()
    assert (chosen @ np.eye(120)[margin] == 2).all()
    assert_probabilities(chosen, prob)


def test_whitening_drops_collinear_columns_and_keeps_the_order():
    x = np.random.default_rng(3).normal(size=(50, 3)) * [1e-12, 1, 1e12]
    terms = np.column_stack([x[:, 0], np.zeros(50), x[:, 1], 1e12 * x[:, 0] + x[:, 1], x[:, 2]])
    matrix = whitening_matrix(terms.T @ terms)
    np.testing.assert_allclose((terms @ matrix).T @ (terms @ matrix), np.eye(3), atol=1e-10)
    assert not matrix[1:, 0].any() and not matrix[3:, 1].any()
