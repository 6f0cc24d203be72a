"""The largest eigenvalue of a design, and the comparison of designs."""

import pickle

import numpy as np
import pandas as pd
import pytest

import skcube
from benchmarks.robustness import COVARIATES
from skcube import CompleteAssigner, CubeAssigner, CubeSampler, SimpleRandomSampler
from skcube.diagnostics import compare_designs, robustness

UNEQUAL = {"n": 17, "proportional_to": "size"}


@pytest.mark.parametrize(
    ("design", "expected"),
    [
        # Table 2.2 of Talovic (2025).
        (skcube.PoissonSampler(20), 1 / 4),
        (SimpleRandomSampler(20), 40 / (4 * 39)),
        (CompleteAssigner(), 40 / (4 * 39)),
        (skcube.MatchedPairsAssigner(), 1 / 2),
        (skcube.SystematicSampler(20, order="frame"), 10),
    ],
)
def test_the_published_closed_forms(frame, design, expected):
    worst = robustness(design, frame.head(40))
    assert worst.exact and worst == pytest.approx(expected)
    assert pickle.loads(pickle.dumps(worst)).summary().equals(worst.summary())


@pytest.mark.parametrize(
    "design",
    [
        skcube.PoissonSampler(**UNEQUAL),
        SimpleRandomSampler({"a": 7, "b": 2, "c": 4}, strata="region"),
        SimpleRandomSampler(17, strata="region"),
        SimpleRandomSampler(7, cluster="village"),
        SimpleRandomSampler(90, replace=True),
        skcube.MultinomialSampler(**UNEQUAL),
        skcube.MultinomialSampler(7, cluster="village"),
        skcube.MaxEntropySampler(**UNEQUAL),
        skcube.SampfordSampler(**UNEQUAL),
        skcube.PivotalSampler(order="frame", **UNEQUAL),
        skcube.PivotalSampler(17),
        skcube.SystematicSampler(15, order="frame"),
        skcube.SystematicSampler(17, order="frame"),
        skcube.SystematicSampler(17),
        CompleteAssigner({"a": 30, "b": 20, "c": 10}),
        skcube.MatchedPairsAssigner(strata="colour"),
    ],
)
def test_formulas_bounds_and_simulation_agree(frame, design):
    exact = robustness(design.fit(frame))
    simulated = robustness(design, method="simulate", random_state=0)
    assert exact.exact and not simulated.exact
    assert exact.lower_bound - 1e-9 <= exact <= exact.upper_bound + 1e-9
    # The edge of a flat spectrum is 11% too high here, and one direction has an error of 1%.
    assert 0.94 * exact < simulated.low < 1.04 * exact
    assert 0.96 * exact < simulated.high < 1.15 * exact
    assert simulated == pytest.approx(exact, rel=0.06)


def test_the_upward_bias_is_corrected():
    design = skcube.MultinomialSampler(100).fit(np.zeros((600, 1)))
    simulated = robustness(design, method="simulate", n_draws=3000, random_state=0)
    assert simulated.high > 1.8 / 6 and simulated == pytest.approx(1 / 6, rel=0.1)


@pytest.mark.slow
def test_phi_trades_balance_for_robustness(data):
    patients = data("pbc")[COVARIATES].dropna().head(40)
    families = {
        "mixture": lambda phi: skcube.MixtureAssigner(CompleteAssigner(), CubeAssigner(), phi=phi),
        "walk": lambda phi: skcube.GramSchmidtAssigner(phi=phi),
    }
    for make in families.values():
        designs = {phi: make(phi) for phi in (0.05, 0.5, 0.95)}
        table = compare_designs(patients, designs, n_draws=12_000, random_state=0)
        assert table["imbalance"].is_monotonic_increasing
        assert table["robustness"].is_monotonic_decreasing


@pytest.mark.slow
def test_the_comparison_has_the_known_values(frame):
    designs = [SimpleRandomSampler(20), CubeSampler(20, balance=["x"]), CubeSampler(20)]
    table = compare_designs(frame, designs, "y", spread=["east", "north"], random_state=0)
    assert table.index.to_list() == ["srs", "cube", "cube 2"]
    simple = table.loc["srs"]
    assert simple["imbalance"] == pytest.approx(1, rel=0.06)
    assert simple["variance[y]"] == pytest.approx(60 * 40 / 20 * frame["y"].var(), rel=0.13)
    assert simple["robustness"] == pytest.approx(20 * 40 / 60 / 59)
    assert table.loc["cube", "variance[y]"] < simple["variance[y]"] / 2
    assert (table[["spread", "seconds"]] > 0).all(axis=None)
    assert not hasattr(designs[0], "design_")

    table = compare_designs({"coin": CompleteAssigner()}, frame, "y", random_state=0)
    assert table.loc["coin", "variance[y]"] == pytest.approx(4 * frame["y"].var() / 60, rel=0.13)


def test_large_frames():
    frame = pd.DataFrame({"x": np.arange(20_000.0)})
    assert robustness(SimpleRandomSampler(10_000), frame) == pytest.approx(0.25, rel=1e-4)
    with pytest.raises(ValueError, match="up to 8,000 units"):
        robustness(CubeSampler(100), frame)
    table = compare_designs(frame, [CubeSampler(100)], n_draws=5)
    assert table["robustness"].isna().all() and table["imbalance"].notna().all()


def test_edges_and_bad_input(frame):
    assert robustness(CubeSampler(60), frame) == robustness(CubeSampler(0), frame.iloc[:0]) == 0
    assert compare_designs(frame.head(1), [CubeSampler(1)], "y").loc["cube", "variance[y]"] == 0
    with pytest.raises(ValueError, match="not fitted"):
        robustness(CubeSampler(5))
    with pytest.raises(TypeError, match="must be a sampler"):
        robustness("cube", frame)
    with pytest.raises(ValueError, match="both samplers and assigners"):
        compare_designs(frame, [CubeSampler(5), CubeAssigner()])
    with pytest.raises(ValueError, match="empty"):
        compare_designs(frame, [])
