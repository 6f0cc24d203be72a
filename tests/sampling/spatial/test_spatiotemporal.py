"""Samples over space and time."""

import io

import numpy as np
import pandas as pd
import pytest

from skcube import Design, SpatiotemporalSampler
from skcube.diagnostics import moran_index

from ...support.laws import assert_floor_or_ceiling, assert_probabilities

XY, YEARS = ["east", "north"], [2030, 2031, 2032, 2033]


def panel(n_rows, n_strata=1):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.random((n_rows, 2)), columns=XY)
    frame[YEARS] = rng.uniform(0.05, 0.5, (n_rows, 4))
    return frame.assign(h=rng.integers(0, n_strata, n_rows), y=frame["east"] + rng.random(n_rows))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n_rows", "n_strata", "n_draws"), [(30, 1, 1500), (30, 4, 1500), (9000, 900, 2)]
)
def test_probabilities_sizes_and_visits(n_rows, n_strata, n_draws):
    frame = panel(n_rows, n_strata)
    frame.loc[:1, YEARS] = [[0, 1, 0.5, 1], [0, 0, 0, 0]]
    prob = frame[YEARS].to_numpy()
    sampler = SpatiotemporalSampler(inclusion_prob=YEARS, spread=XY, strata="h").fit(frame)
    visits = sampler.draw_periods(n_draws, 0).astype(int)
    if n_draws > 100:
        assert_probabilities(visits.reshape(n_draws, -1), prob.ravel())
    assert_floor_or_ceiling(visits.sum(axis=1), prob.sum(axis=0))
    assert_floor_or_ceiling(visits.sum(axis=2), prob.sum(axis=1))
    members = pd.get_dummies(frame["h"]).to_numpy(float).T
    assert_floor_or_ceiling(members @ visits, members @ prob)
    np.testing.assert_array_equal(sampler.draw(2, 0), visits[:2].sum(axis=2))


def test_each_period_is_spread_and_units_rest():
    frame = panel(500)
    visits = SpatiotemporalSampler(inclusion_prob=YEARS, spread=XY).fit(frame).draw_periods(20, 0)
    for t, year in enumerate(YEARS):
        assert moran_index(frame[XY], frame[year], visits[:, :, t]).mean() < -0.15
    # Independent periods would visit about 100 units twice in a row.
    assert (visits[:, :, 1:] & visits[:, :, :-1]).any(axis=2).sum(axis=1).max() <= 4


def test_a_rotating_panel():
    sampler = SpatiotemporalSampler(20, periods=10, spread=XY, random_state=0).fit(panel(100))
    visits = sampler.draw_periods(5)
    assert (visits.sum(axis=1) == 20).all() and (visits[:, :, :5].sum(axis=2) == 1).all()
    np.testing.assert_array_equal(visits[:, :, :5], visits[:, :, 5:])


def test_estimates_by_period_from_a_file():
    frame = panel(300, 2)
    sample = frame.cube.sample(
        method="spatiotemporal", inclusion_prob=YEARS, spread=XY, strata="h", random_state=0
    )
    expected = [frame.at[row, year] for row, year in sample["period"].items()]
    np.testing.assert_array_equal(sample["inclusion_prob"], expected)
    table = sample.cube.total("y", by="period")
    assert (
        len(table) == 4
        and (abs(table["estimate"] - frame["y"].sum()) < 4 * table["std_error"]).all()
    )
    with pytest.warns(UserWarning, match="pools several periods"):
        sample.cube.mean("y")
    stored = pd.read_csv(io.StringIO(sample.sample(frac=1, random_state=0).to_csv()))
    design = Design.from_json(sample.cube.design.to_json())
    np.testing.assert_allclose(stored.cube.total("y", by="period", design=design), table)


def test_probabilities_as_values():
    frame = panel(40)
    draws = [
        SpatiotemporalSampler(inclusion_prob=given, spread=XY).fit(frame).sample(0)
        for given in (
            YEARS,
            frame[YEARS],
            frame[YEARS].to_numpy(),
            frame[YEARS].to_numpy().tolist(),
        )
    ]
    assert all(sample.index.equals(draws[0].index) for sample in draws)
    assert list(draws[2]["period"].cat.categories) == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"inclusion_prob": YEARS, "periods": 3}, "4 columns, but there are 3 periods"),
        ({"inclusion_prob": []}, "from 1 to 400 periods"),
        ({"n": 3, "periods": ["a", "a"]}, "a label of its own"),
        ({"inclusion_prob": [2030, "y"]}, "'y' is above 1"),
    ],
)
def test_bad_periods(arguments, message):
    with pytest.raises(ValueError, match=message):
        SpatiotemporalSampler(spread=XY, **arguments).fit(panel(20))
