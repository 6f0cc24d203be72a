"""Real GeoDataFrames: centroids on the sphere, the accessor and the plots."""

import io
import warnings

import geopandas
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import LineString, MultiLineString, MultiPoint, MultiPolygon, Point, Polygon, box

import skcube
from skcube.diagnostics import compare_designs

SPLIT = MultiPolygon([box(179, -1, 180, 1), box(-180, -1, -179, 1)])


@pytest.fixture(autouse=True)
def no_window():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def centre(shape, crs=4326, **arguments):
    geo = geopandas.GeoDataFrame(geometry=[shape], crs=crs)
    return geo.cube.sample(1, spread="geometry", **arguments)[["geometry_x", "geometry_y"]].iloc[0]


@pytest.mark.parametrize(
    ("shape", "longitude", "latitude"),
    [
        (SPLIT, 180, 0),
        (MultiPolygon([box(177, -1, 180, 1), box(-180, -1, -179, 1)]), 179, 0),
        (Polygon([(179, -1), (-177, -1), (-177, 1), (179, 1)]), -179, 0),
        (Polygon([(179, -1), (180, -1), (-180, -1), (-179, -1), (-179, 1), (179, 1)]), 180, 0),
        (box(179.99999, 50, -179.99999, 50.00002), 180, 50.00001),
        (MultiPolygon([box(357, -1, 360, 1), box(0, -1, 1, 1)]), 359, 0),
        (box(170, -1, 200, 1), 185, 0),
        (LineString([(178, 0), (-176, 0)]), -179, 0),
        (LineString([(178, 0), (180, 0), (-180, 0), (-176, 0)]), -179, 0),
        (MultiLineString([[(176, 0), (180, 0)], [(-180, 0), (-178, 0)]]), 179, 0),
        (MultiPoint([(179, 0), (-177, 0)]), -179, 0),
        (shapely.GeometryCollection([SPLIT, Point(0, 0), LineString([(5, 5), (9, 9)])]), 180, 0),
        # An octant's centroid has three equal coordinates in space.
        (box(0, 0, 90, 90), 45, np.degrees(np.arctan(0.5**0.5))),
        (box(0, 0, 90, 90).reverse(), 45, np.degrees(np.arctan(0.5**0.5))),
        (box(-180, -90, 180, -60), None, -90),
        (Polygon([(0, 80), (90, 80), (180, 80), (-90, 80)]), None, 90),
        (
            Polygon([(-180, -70), (-60, -70), (60, -70), (180, -70), (180, -90), (-180, -90)]),
            None,
            -90,
        ),
        (MultiPoint([(0, 89), (180, 89)]), None, 90),
        (box(7, 46, 7.2, 46.4), 7.1, 46.2),
    ],
)
def test_centroids_are_on_the_sphere(shape, longitude, latitude):
    for x, y in (centre(shape), centre(shape, None, metric="haversine")):
        assert y == pytest.approx(latitude, abs=1e-6)
        assert longitude is None or x == pytest.approx(longitude, abs=1e-6)


def test_a_shape_with_a_hole_against_points_that_fill_it():
    shape = Polygon([(-40, 10), (60, 20), (30, 80)], [[(10, 25), (40, 30), (25, 60)]])
    x, z = np.meshgrid(np.linspace(-40, 60, 600), np.linspace(0, 1, 600))
    inside = shapely.contains_xy(shape, x, np.degrees(np.arcsin(z)))
    angle, radius = np.radians(x[inside]), np.sqrt(1 - z[inside] ** 2)
    a, b, c = radius @ np.cos(angle), radius @ np.sin(angle), z[inside].sum()
    expected = np.degrees([np.arctan2(b, a), np.arctan2(c, np.hypot(a, b))])
    np.testing.assert_allclose(centre(shape), expected, atol=0.03)


def test_other_reference_systems():
    assert centre(SPLIT, 3857).to_list() == [0, 0]
    # This one counts in grads.
    assert centre(Point(100, 50), 4807).to_list() == pytest.approx([90, 45])


@pytest.fixture(params=["points", "lines", "polygons"])
def islands(request):
    """Eighty shapes on both sides of the date line."""
    rng = np.random.default_rng(0)
    x, y = (rng.uniform(175, 185, 80) + 180) % 360 - 180, rng.uniform(-20, -15, 80)
    make = {
        "points": Point,
        "lines": lambda x, y: LineString([(x, y - 0.1), (x, y + 0.1)]),
        "polygons": lambda x, y: Point(x, y).buffer(0.01),
    }[request.param]
    columns = {"height": rng.normal(size=80), "birds": rng.poisson(9, 80) + 1.0}
    return geopandas.GeoDataFrame(columns, geometry=list(map(make, x, y)), crs=4326)


def dots(ax):
    return [np.asarray(points.get_offsets()) for points in ax.collections]


@pytest.mark.parametrize("crs", [4326, 3460])
def test_the_map_of_a_geodataframe(islands, crs):
    geo = islands.to_crs(crs).rename_geometry("shape")
    spread = geo.cube.sample(10, spread="shape", random_state=0)
    stored = pd.read_csv(io.StringIO(spread.to_csv()), index_col=0)
    for sample, frame, design in (
        (spread, geo, None),
        (spread, geo.to_crs(3832), None),
        (spread.to_crs(3832), geo, None),
        (stored, geo, spread.cube.design),
        (geo.cube.sample(10, spread=geo.bounds[["minx", "miny"]]), geo, None),
        (geo.cube.sample(10, random_state=0), geo, None),
    ):
        behind, drawn = dots(sample.cube.plot.map(frame, design=design))
        assert len(behind) == 80
        np.testing.assert_allclose(drawn, behind[sample.index], rtol=1e-6)
    if crs == 4326:
        assert 175 < behind[:, 0].min() < behind[:, 0].max() < 185
    assert list(map(len, dots(geo.cube.assign(2).cube.plot.map()))) == [40, 40]
    assert list(geo.columns) == ["height", "birds", "shape"]


@pytest.mark.slow
def test_the_accessor_gives_what_it_does_without_shapes(islands):
    def results(frame):
        sample = frame.cube.sample(30, balance=["height"], random_state=0)
        trial = frame.drop(columns="birds").cube.assign(2, random_state=0)
        trial["birds"] = frame["birds"]
        assert type(sample) is type(trial) is type(frame)
        yield from (sample.cube.mean("birds"), sample.cube.total("birds"), sample.cube.balance())
        yield from (sample.cube.quantile("birds"), sample.cube.ratio("height", "birds"))
        yield from (trial.cube.effects("birds"), trial.cube.balance())
        designs = [skcube.CubeSampler(20)]
        for ax in (
            sample.cube.plot.balance(frame),
            trial.cube.plot.balance(),
            trial.cube.plot.null_distribution("birds", n_draws=99, random_state=0),
            frame.cube.plot.tradeoff(designs, n_draws=160, random_state=0),
        ):
            yield pd.DataFrame(ax.lines[0].get_xydata())

    plain = pd.DataFrame(islands.drop(columns="geometry"))
    for ours, theirs in zip(results(islands), results(plain), strict=True):
        pd.testing.assert_frame_equal(ours, theirs)


def test_designs_are_compared_on_the_sphere(islands):
    designs = [skcube.LocalPivotalSampler(10, spread="geometry")]
    options = {"n_draws": 20, "random_state": 0}
    expected = compare_designs(islands, designs, metric="haversine", **options)["spread"]
    for spread in (None, "geometry"):
        assert compare_designs(islands, designs, spread=spread, **options)["spread"].equals(
            expected
        )


def test_substitutes_keep_their_shapes(islands):
    sampler = skcube.GRTSSampler(10, spread="geometry", random_state=0).fit(islands)
    sample = sampler.sample().assign(seen=True)
    final = sampler.substitute(sample, sample.index[:1])
    assert final.crs == islands.crs and final["seen"].sum() == 9
    assert final.geometry.equals(islands.geometry[final.index])


@pytest.mark.parametrize(("west", "east"), [(-170, 20), (-100, 100)])
def test_a_box_of_over_half_the_globe_stays_where_it_is(west, east):
    shapes = [shapely.box(west, 0, east, 10), shapely.box(0, 0, 1, 1)]
    sample = geopandas.GeoDataFrame(geometry=shapes, crs=4326).cube.sample(2, spread="geometry")
    assert sample["geometry_x"].iloc[0] == pytest.approx((west + east) / 2)


def through_shapefile(frame, folder):
    # GDAL says which names it cuts.
    with warnings.catch_warnings(action="ignore"):
        frame.to_file(folder / "sites.shp")
    return geopandas.read_file(folder / "sites.shp")


@pytest.fixture
def plots():
    rng = np.random.default_rng(0)
    columns = {"élévation in m": rng.normal(size=80), "land_cover_class": np.arange(80) % 2}
    places = geopandas.points_from_xy(*rng.uniform(0, 900, (2, 80)))
    return geopandas.GeoDataFrame(columns | {"y": rng.normal(size=80)}, geometry=places, crs=3035)


def test_names_that_a_shapefile_cuts_are_found(plots, tmp_path):
    roles = {"balance": ["élévation in m"], "strata": "land_cover_class", "random_state": 0}
    sample = plots.cube.sample(30, **roles)
    calibrated = skcube.Calibrator().fit_transform(sample[3:])
    for rows in (sample, calibrated, plots.cube.sample(30, spread="geometry", **roles)):
        back = through_shapefile(rows, tmp_path).cube.with_design(rows.cube.design)
        table = back.cube.mean("y", by="land_cover")
        np.testing.assert_allclose(table, rows.cube.mean("y", by="land_cover_class"))
        assert "inclusion_prob" not in back
    trial = plots.cube.assign(**roles)
    back = through_shapefile(trial, tmp_path).cube.with_design(trial.cube.design)
    np.testing.assert_allclose(back.cube.effects("y"), trial.cube.effects("y"))
    test = skcube.RandomizationTest(n_draws=39, random_state=0)
    assert test.fit(back, "y").pvalue_ == test.fit(trial, "y").pvalue_


def test_names_that_a_shapefile_confuses_are_not_guessed(plots, tmp_path):
    plots.insert(0, "land_cover_1990", np.arange(80) // 40)
    sample = plots.cube.sample(30, "srs", strata="land_cover_class", random_state=0)
    with pytest.raises(ValueError, match=r"may be 'land_cover', 'land_cov_1'.*rename"):
        through_shapefile(sample, tmp_path).cube.mean("y", design=sample.cube.design)
    other = sample.drop(columns="land_cover_class").rename(
        columns={"land_cover_1990": "land_cover"}
    )
    with pytest.raises(ValueError, match="names the column 'land_cover_class'"):
        other.cube.mean("y")


def test_the_record_survives_the_usual_steps(plots):
    sample = plots.cube.sample(30, spread="geometry", random_state=0)
    changed = sample.astype({"y": "float32"}).to_crs(4326).copy().assign(seen=True)
    assert changed.cube.design == sample.cube.design
