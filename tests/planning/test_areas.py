"""Sites from polygons and lines, with the real GeoPandas."""

import io
import re

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import LineString, MultiLineString, Polygon, box

import skcube as sk
from benchmarks.planning import lake

from ..support.laws import assert_mean


@pytest.mark.slow
def test_a_coarse_grid_is_unbiased_and_its_areas_add_up():
    shapes, truth = lake()
    totals = []
    for seed in range(500):
        sites = sk.area_frame(shapes, 4, random_state=seed)
        assert sites["area"].sum() == pytest.approx(shapes.area.item())
        totals.append((10 + sites.geometry.x / 300 + sites.geometry.y / 500) @ sites["area"])
    assert_mean(totals, truth)


def test_the_sites_are_the_grids_points_in_each_shape():
    parts = [lake()[0].item(), box(2000, 0, 2600, 400), box(3000, 0, 3000.1, 0.1)]
    shapes = gpd.GeoDataFrame({"kind": ["lake", "wood", "spring"]}, geometry=parts, crs=3035)
    before, sites = shapes.copy(), sk.area_frame(shapes, spacing=50, random_state=1)
    assert shapes.equals(before) and sites.crs == shapes.crs
    assert list(sites) == ["kind", "geometry", "area"]
    assert sites.equals(sk.area_frame(shapes, spacing=50, random_state=1))
    np.testing.assert_allclose(sites.groupby("kind", sort=False)["area"].sum(), shapes.area)
    origin = shapely.get_coordinates(sites.geometry)[0]
    x, y = np.meshgrid(*(own + 50 * np.arange(-100, 100) for own in origin))
    for kind, shape in zip(shapes["kind"], parts, strict=True):
        own = sites[sites["kind"] == kind]
        assert own.within(shape).all()
        assert len(own) == max(shapely.contains_xy(shape, x, y).sum(), 1)


@pytest.mark.parametrize("west", [10, 170])
def test_degrees_are_measured_on_the_ellipsoid(west):
    shape = box(west, 20, west + 10, 70) - box(west + 2, 30, west + 5, 40)
    shapes = gpd.GeoSeries([shape | box(-180, 50, -175, 60)], crs=4326)
    geod = shapes.crs.get_geod()

    def area(own):
        parts = shapely.get_parts(shapely.segmentize(own, 0.01))
        return sum(
            geod.geometry_area_perimeter(shapely.geometry.polygon.orient(p))[0] for p in parts
        )

    sites = sk.area_frame(shapes, 20_000, random_state=0)
    assert len(sites) == pytest.approx(20_000, rel=0.01) and sites.within(shapes.item()).all()
    assert sites["area"].sum() == pytest.approx(area(shapes.item()), rel=1e-6)
    north = area(shapes.item() & box(-180, 55, 180, 90))
    assert sites["area"][sites.geometry.y > 55].sum() == pytest.approx(north, rel=0.02)


@pytest.mark.slow
def test_lines_get_equally_spaced_sites():
    river = MultiLineString([[(0, 0), (300, 400), (300, 400), (300, 900)], [(900, 0), (1000, 0)]])
    shapes = gpd.GeoSeries([river, LineString([(0, -9), (5, -9)])], crs=32631)
    totals = []
    for seed in range(300):
        sites = sk.area_frame(shapes, spacing=250, random_state=seed)
        assert sites["length"].sum() == pytest.approx(1105)
        totals.append(sites.geometry.y @ sites["length"])
    assert_mean(totals, 500 * 200 + 500 * 650 - 45)
    along = shapely.line_locate_point(shapely.remove_repeated_points(river), sites.geometry[:-1])
    np.testing.assert_allclose(np.diff(along), 250)
    # A degree of the equator is 111,319.49 m.
    equator = sk.area_frame(gpd.GeoSeries([LineString([(0, 0), (1, 0)])], crs=4326), 10)
    np.testing.assert_allclose(equator["length"], [11_131.949] * 10)


@pytest.mark.slow
def test_a_total_over_the_area_covers():
    shapes, truth = lake()
    covered = []
    for seed in range(120):
        sites = sk.area_frame(shapes, 1000, random_state=seed)
        sample = sites.cube.sample(
            40, method="local-pivotal", proportional_to="area", random_state=seed
        )
        sample["y"] = (10 + sample.geometry.x / 300 + sample.geometry.y / 500) * sample["area"]
        table = sample.cube.total(["y", "area"])
        assert table.loc["area", "estimate"] == pytest.approx(shapes.area.item())
        covered.append(table.loc["y", "ci_low"] <= truth <= table.loc["y", "ci_high"])
    assert np.mean(covered) > 0.92
    with pytest.warns(UserWarning, match="ground between them"):
        sites.cube.sample(600, method="local-pivotal")


@pytest.mark.parametrize("method", ["srs", "local-pivotal"])
@pytest.mark.parametrize(("side", "n"), [(1500, 20), (150, 1)])
def test_the_grid_is_checked_in_each_stratum(method, side, n):
    parts = [box(0, 0, 1e4, 1e4), box(11_000, 0, 11_000 + side, side)]
    shapes = gpd.GeoDataFrame({"zone": ["forest", "wetland"]}, geometry=parts, crs=5070)
    sizes = {"forest": 10, "wetland": n}
    with pytest.warns(UserWarning, match="area_frame in stratum 'wetland'") as caught:
        sk.area_frame(shapes, 1500, random_state=0).cube.sample(sizes, method, strata="zone")
    advised = int(re.search(r"n_points=(\d+)", str(caught[0].message))[1])
    sample = sk.area_frame(shapes, advised, random_state=0).cube.sample(
        sizes, method, strata="zone"
    )
    assert sample["inclusion_prob"].max() <= 1 / 3.2


@pytest.mark.parametrize(
    ("crs", "end"),
    [(6933, (10.2, 60)), (6933, (10, 60.2)), ("ESRI:54009", (10.2, 60)), (3857, (10.2, 60.1))],
)
def test_a_projection_that_changes_lengths_is_warned_of(crs, end):
    river = gpd.GeoSeries([LineString([(10, 60), end])], crs=4326)
    with pytest.warns(UserWarning, match="lengths here reach") as caught:
        projected = sk.area_frame(river.to_crs(crs), 50)["length"].sum()
    stated = float(re.search(r"([\d.]+) times", str(caught[0].message))[1])
    assert stated == pytest.approx(projected / sk.area_frame(river, 50)["length"].sum(), abs=0.02)


@pytest.mark.parametrize(
    ("shape", "crs", "unit"),
    [
        (box(10, 60, 10.2, 60.2), 6933, 1),
        (LineString([(10, 60), (10.2, 60)]), "ESRI:54008", 1),  # It keeps the parallels' lengths.
        (LineString([(-74, 40.7), (-73.9, 40.8)]), 2263, 0.3048),
        (LineString([(2, 47), (2.1, 47.1)]), 27572, 1),  # It counts in grads from Paris.
    ],
)
def test_a_projection_that_keeps_the_size_is_accepted(shape, crs, unit):
    shapes = gpd.GeoSeries([shape], crs=4326)
    projected, true = (sk.area_frame(s, 50).iloc[:, -1].sum() for s in (shapes.to_crs(crs), shapes))
    assert projected * unit == pytest.approx(true, rel=0.005)


@pytest.mark.parametrize("shape", [box(0, 45, 0.02, 45.02), LineString([(0, 45), (0.02, 45)])])
@pytest.mark.parametrize("grid", [{"n_points": 10**9}, {"spacing": 1e-6}])
def test_too_many_sites_are_refused_with_a_remedy(shape, grid):
    with pytest.raises(ValueError, match=r"sites would need .* Lower n_points, or raise spacing"):
        sk.area_frame(gpd.GeoSeries([shape], crs=4326), **grid)


def test_bad_shapes_are_named():
    square, bow = box(0, 0, 9, 9), Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])

    def frame(other, crs=3035, **arguments):
        shapes = gpd.GeoSeries([square, other], ["good", "odd"], crs=crs)
        return sk.area_frame(shapes, **arguments or {"n_points": 50})

    for other, message in (
        (bow, "invalid in .*'odd'.*Self-intersection"),
        (None, "empty or missing in .*'odd'"),
        (square.boundary, "LineString in .*'odd'"),
    ):
        with pytest.raises(ValueError, match=message):
            frame(other)
    with pytest.raises(ValueError, match=r"'good'.* no reference system"):
        frame(square, None)
    with pytest.raises(ValueError, match="is in degrees"):
        frame(box(500, 500, 600, 600), 4326)
    with pytest.raises(ValueError, match="exactly one"):
        frame(square, n_points=5, spacing=1)
    with pytest.warns(UserWarning, match="overlap"):
        frame(box(3, 3, 12, 12))
    with pytest.warns(UserWarning, match="times those on the ground"):
        frame(box(0, 8e6, 9, 8e6 + 9), 3857)
    with pytest.warns(UserWarning, match="'odd' has an edge"):
        frame(box(-178, -19, 177, -16), 4326)


@pytest.fixture(scope="module")
def streams():
    """The sites of streams whose values rise with their lengths. Most are shorter than a step."""
    rng = np.random.default_rng(0)
    length, start = rng.lognormal(6, 1.2, 3000), rng.uniform(0, 1e5, (3000, 2))
    lines = shapely.linestrings(np.stack([start, start + np.outer(length, [1, 0])], axis=1))
    order, basin = np.digitize(length, [300, 1500]), rng.integers(60, size=3000)
    columns = {"v": 20 + 10 * order + rng.normal(0, 3, 3000), "order": order, "basin": basin}
    shapes = gpd.GeoDataFrame(columns | {"side": basin % 2}, geometry=lines, crs=5070)
    return sk.area_frame(shapes, 3000, random_state=0)


ANALYSES = {
    "mean": lambda rows: rows.cube.mean(["v", "order"], by="side"),
    "difference": lambda rows: rows.cube.difference("v", "side"),
    "quantile": lambda rows: rows.cube.quantile("v", [0.25, 0.5]),
    "shares": lambda rows: rows.cube.crosstab("side", "order", normalize=True),
    "shares by row": lambda rows: rows.cube.crosstab("side", "order", normalize="index"),
    "glm": lambda rows: rows.cube.glm("v ~ order"),
    "logistic": lambda rows: rows.cube.glm("side ~ v", family="binomial"),
    "test": lambda rows: sk.RaoScottTest().fit(rows, "side", "order").pvalue_,
}


@pytest.mark.parametrize("name", ANALYSES)
def test_sites_count_by_their_length(streams, name):
    sample = streams.cube.sample(120, "multinomial", proportional_to="length", random_state=0)
    design = sk.Design.from_json(sample.cube.design.to_json())
    file = pd.read_csv(io.StringIO(sample.drop(columns="geometry").to_csv()))
    # These are independent points, each of which stands for the same length.
    points = file[["v", "order", "side"]].assign(w=streams["length"].sum() / 120)
    expected = ANALYSES[name](points.cube.with_design(sk.Design(weight="w", replace=True)))
    found = ANALYSES[name](file.cube.with_design(design))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
def test_the_mean_per_length_is_the_ratio_of_totals_under_any_design(streams):
    by_length = sk.GRTSSampler(100, spread="geometry", proportional_to="length")
    stages = sk.SimpleRandomSampler(20, cluster="basin"), sk.SimpleRandomSampler(6)
    samples = [own.fit(streams).sample(0) for own in (by_length, sk.TwoStageSampler(*stages))]
    simple = streams.cube.sample(200, "srs", random_state=0)
    raked = sk.Calibrator(streams["side"].value_counts()).fit_transform(simple[::2])
    for rows in (*samples, raked, simple.cube.with_replicates("bootstrap", 30)):
        amount = (rows["v"] * rows["length"]).rename("v")
        found, expected = rows.cube.mean("v"), rows.cube.ratio(amount, "length")
        np.testing.assert_allclose(found.iloc[:, :2], expected.iloc[:, :2])
        total = rows.cube.total(amount)["estimate"].item()
        assert total == pytest.approx(amount @ rows["sample_weight"])


def test_a_mean_that_stays_per_site_warns(streams):
    sample = streams.cube.sample(50, "srs", random_state=0)
    with pytest.warns(UserWarning, match="lost their column 'length'"):
        found = sample.drop(columns="length").cube.mean("v")
    assert found["estimate"].item() == pytest.approx(sample["v"].mean())
    with pytest.warns(UserWarning, match="differ in length, and this mean is per site"):
        sk.HorvitzThompson("mean").fit(sample, "v")
    with pytest.raises(ValueError, match="'length' is missing"):
        sample.assign(length=sample["length"][1:]).cube.mean("v")
