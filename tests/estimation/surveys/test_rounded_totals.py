"""Published tables that disagree through rounding, and those that really disagree."""

import numpy as np
import pandas as pd
import pytest

from skcube import Calibrator, Design

from ..test_survey_estimators import through_a_file

ROWS = pd.DataFrame({"sex": [*"ffmm"] * 25, "age": [*"yoyo"] * 25, "w": 1000.0})
CELLS = pd.Series(
    [24_000, 27_001, 25_000, 23_999],
    pd.MultiIndex.from_product([[*"fm"], [*"yo"]], names=["sex", "age"]),
)


def met(totals, rows=ROWS):
    return Calibrator(totals, method="raking").fit(rows, Design(weight="w", fpc=False)).totals_


@pytest.fixture(scope="module")
def people(city):
    """Each row stands for many people. A block lies within one side of the city."""
    count = np.random.default_rng(0).integers(100, 900, len(city))
    frame = city.assign(block=city["street"] // 10, side=city["street"] // 200, many=count)
    return frame.assign(income=frame["x"] * count)


@pytest.fixture(scope="module")
def sample(people):
    return people.sample(1500, random_state=0).assign(w=2000.0)


def test_the_coarser_table_gives_way():
    found = met([{"sex": {"f": 51_000, "m": 49_000}}, CELLS])
    np.testing.assert_allclose(found, [51_001, 48_999, *CELLS], atol=1e-4)


def test_tables_of_one_precision_share_the_gap():
    found = met([{"sex": {"f": 51_002, "m": 48_998}}, CELLS])
    np.testing.assert_allclose(found.iloc[2:] - CELLS.to_numpy(), np.array([1, 1, -1, -1]) / 3)


def test_the_sums_of_small_margins():
    margins = {"sex": {"f": 151, "m": 149}, "age": {"y": 133, "o": 168}}
    np.testing.assert_allclose(met(margins), [151.25, 149.25, 132.75, 167.75])
    np.testing.assert_allclose(met({"const": 300} | margins), [300, 151, 149, 132.5, 167.5])


@pytest.mark.parametrize("women", [51_004, 51_600, 52_000, 55_000])
def test_a_contradiction_is_refused_by_name(women):
    with pytest.raises(ValueError, match=r"'sex\[f\]:age\[o\]'.*can't be met.*share a column"):
        met([{"sex": {"f": women, "m": 100_000 - women}}, CELLS])


TABLES = {
    "a cycle": [["kind", "old"], ["old", "district"], ["district", "kind"]],
    "nested": [["block"], ["side"]],
    "many levels": [["block", "old"], ["block", "kind"], ["old", "kind"]],
}


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.parametrize("unit", [5, 1000, "percent"])
def test_tables_that_were_each_rounded_are_met(people, sample, name, unit):
    exact = [people.groupby(by)["many"].sum().rename(None) for by in TABLES[name]]
    size = people["many"].sum()
    if unit == "percent":
        tables = [{"const": size}, *((100 * own / size).round(2) for own in exact)]
        unit = size / 10_000
    else:
        tables = [(own / unit).round() * unit for own in exact]
    calibrated = Calibrator(tables, method="raking").fit_transform(
        sample, Design(weight="w", fpc=False)
    )
    for by, truth in zip(TABLES[name], exact, strict=True):
        found = calibrated.groupby(by)["sample_weight"].sum()
        np.testing.assert_allclose(found, truth, atol=unit, rtol=1e-3 * (unit > 5))
    rows, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(rows.cube.mean("y", design=design), calibrated.cube.mean("y"))


def test_one_real_gap_does_not_hide_among_rounded_ones(people, sample):
    tables = [people.groupby(by)["many"].sum().rename(None) for by in TABLES["many levels"]]
    tables = [own.round(-1) for own in tables]
    tables[0].iloc[[0, 2]] += [100, -100]
    with pytest.raises(ValueError, match=r"total of 'block\[[01]\]"):
        met(tables, sample)


def test_rounded_amounts(people, sample):
    whole = {"x": round(people["income"].sum())}
    kinds, sides = (people.groupby(by)["income"].sum().round(-3) for by in ("kind", "side"))
    found = met([whole, {"x": kinds}, {"x": sides}], sample)
    np.testing.assert_allclose(found, [whole["x"], *kinds, *sides], atol=500, rtol=0)
    assert found["x"] == whole["x"] == pytest.approx(found.iloc[1:4].sum(), abs=0.1)
    with pytest.raises(ValueError, match="can't be met"):
        met([whole, {"x": kinds + 2000}], sample)
