"""The variance that is forecast for a design, against that of its draws."""

import numpy as np
import pandas as pd
import pytest

import skcube as sk
from skcube.diagnostics import anticipated_variance, compare_designs

XY = ["east", "north"]


@pytest.fixture(scope="module")
def field():
    rng = np.random.default_rng(0)
    field = pd.DataFrame(rng.random((200, 2)), columns=XY).sort_values("east", ignore_index=True)
    field["x"] = rng.normal(size=200)
    field["smooth"] = 10 * field["east"] + 0.5 * rng.normal(size=200)
    return field.assign(curved=field["x"] ** 2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "y"),
    [
        (sk.LocalPivotalSampler(30, spread=XY), "smooth"),
        (sk.GRTSSampler(30, spread=XY), "smooth"),
        (sk.TourSampler(30, spread=XY), "smooth"),
        (sk.SystematicSampler(30, order="frame"), "smooth"),
        (sk.PivotalSampler(30, order="frame"), "smooth"),
        (sk.CubeSampler(30, balance=["x"], order="frame"), "smooth"),
        (sk.CubeSampler(60, balance=["x"]), "curved"),
        (sk.MixtureSampler(sk.SimpleRandomSampler(30), sk.CubeSampler(balance=["east"])), "smooth"),
        (sk.ReplacementCubeSampler(150, balance=["x"]), "smooth"),
    ],
    ids=lambda value: getattr(value, "_method", value),
)
def test_forecasts_hold_for_designs_with_an_order(field, sampler, y):
    sampler = sampler.fit(field)
    squares = np.square((sampler.draw(4000, 1) / sampler.inclusion_prob_.to_numpy() - 1) @ field[y])
    # Four standard errors of a difference between simulations of 4,000 and of 2,000 draws.
    expected = pytest.approx(squares.mean(), abs=4 * squares.std() * np.sqrt(1 / 4000 + 1 / 2000))
    assert sk.DevilleTilleVariance().approximate(sampler, y)[y] == expected
    assert sk.ReplacementCubeVariance().approximate(sampler, y)[y] == expected
    assert anticipated_variance(sampler, y, std=0.0, n_draws=2000)["imbalance"] == expected
    if y == "smooth":
        assert sk.DevilleTilleVariance(landing=False).approximate(sampler, y)[y] == expected


@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
def test_a_giant_that_no_draw_meets_still_counts(field):
    frame = field.assign(size=np.where(field.index == 0, 1e-5, 1.0), y=field.index == 0)
    sampler = sk.LocalPivotalSampler(20, spread=XY, proportional_to="size").fit(frame)
    found = sk.DevilleTilleVariance().approximate(sampler, "y", n_draws=50)["y"]
    assert found == pytest.approx(1 / sampler.inclusion_prob_[0] - 1, rel=0.01)


def test_several_periods_are_refused(field):
    sampler = sk.SpatiotemporalSampler(20, periods=2, spread=XY).fit(field)
    for forecast in (
        lambda: sk.DevilleTilleVariance().approximate(sampler, "smooth"),
        lambda: anticipated_variance(sampler, "smooth"),
        lambda: compare_designs(field, [sampler], "smooth", n_draws=2),
    ):
        with pytest.raises(ValueError, match="a sample for each period"):
            forecast()


def test_a_sampler_that_took_the_outcome_is_warned_of(field):
    with pytest.warns(UserWarning, match="took 'smooth'"):
        sk.DevilleTilleVariance().approximate(sk.CubeSampler(30).fit(field), "smooth", n_draws=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    "design",
    [
        sk.CubeSampler(30),
        sk.MixtureSampler(sk.SimpleRandomSampler(30), sk.CubeSampler()),
        sk.CubeAssigner(["y", "n"]),
        sk.RerandomizedAssigner(acceptance=0.2),
        sk.MixtureAssigner(sk.CompleteAssigner(), sk.CubeAssigner()),
    ],
    ids=lambda design: type(design).__name__,
)
def test_auto_does_not_balance_the_outcome(field, design):
    frame = field[["x", "north"]].assign(y=field["smooth"])

    def compare(X, y):
        table = compare_designs(X, [design], y, n_draws=30, random_state=0)
        return table.drop(columns="seconds").to_numpy()

    expected = compare(frame.drop(columns="y"), frame["y"])
    for y in ("y", ["y"], frame["y"], frame[["y"]], frame["y"].to_numpy()):
        np.testing.assert_array_equal(compare(frame, y), expected)
    np.testing.assert_array_equal(compare(frame.to_numpy(), 2), expected)


def test_an_outcome_that_a_design_names_is_balanced(field):
    named = sk.MixtureSampler(sk.SimpleRandomSampler(30), sk.CubeSampler(balance=["smooth"]), phi=0)
    designs = {"auto": sk.CubeSampler(30), "named": named}
    table = compare_designs(field[["x", "smooth"]], designs, "smooth", n_draws=100, random_state=0)
    assert table.loc["named", "variance[smooth]"] < table.loc["auto", "variance[smooth]"] / 10
    alone = compare_designs(field[["smooth"]], [sk.CubeSampler(30)], "smooth", random_state=0)
    simple = 200 * 170 / 30 * field["smooth"].var()
    assert alone.loc["cube", "variance[smooth]"] == pytest.approx(simple, rel=0.13)
