"""Coordinates, however they are held, and bad ones."""

from decimal import Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from skcube import LocalPivotalSampler

XY = ["east", "north"]


def drawn(frame, **arguments):
    return LocalPivotalSampler(12, **{"spread": XY, **arguments}).fit(frame).draw(5, 0)


def test_the_same_map_gives_the_same_sample(frame):
    frame[XY] = (frame[XY] * 4096).round()
    expected = drawn(frame)
    for dtype in ("float32", "Int64", "int64[pyarrow]", object):
        np.testing.assert_array_equal(drawn(frame.astype(dict.fromkeys(XY, dtype))), expected)
    for same in (
        frame[XY].map(Decimal),
        frame[XY] * 2.0**-600,
        frame[XY] * 2.0**1000,
        frame[XY] + 1e12,
    ):
        np.testing.assert_array_equal(drawn(same), expected)
    for spread in (frame[XY][::-1], frame[XY].to_numpy(), [frame["east"], "north"], tuple(XY)):
        np.testing.assert_array_equal(drawn(frame, spread=spread), expected)
    np.testing.assert_array_equal(drawn(frame[XY].to_numpy(), spread=[0, 1]), expected)


def test_standardized_ignores_units_and_constants(frame):
    other = frame.assign(east=frame["east"] * 2.0**40, flat=3.0)
    scaled = LocalPivotalSampler(12, spread=[*XY, "flat"], metric="standardized").fit(other)
    plain = LocalPivotalSampler(12, spread=[*XY, "flat"]).fit(
        other.assign(**frame[XY] / frame[XY].std())
    )
    np.testing.assert_array_equal(scaled.draw(5, 0), plain.draw(5, 0))


def test_an_outlier_does_not_blur_the_others():
    frame = pd.DataFrame(
        {"km": [*np.arange(24) // 2 * 10 + np.arange(24) % 2, 1e15], "p": [0.5] * 24 + [1]}
    )
    draws = LocalPivotalSampler(inclusion_prob="p", spread="km").fit(frame).draw(50, 0)
    assert (draws[:, :24:2] + draws[:, 1:24:2] == 1).all()


def test_objects_that_look_like_points(frame):
    frame["site"] = [SimpleNamespace(x=x, y=y) for x, y in frame[XY].to_numpy()]
    np.testing.assert_array_equal(drawn(frame, spread="site"), drawn(frame))
    sample = frame.cube.sample(12, spread="site")
    assert sample.cube.design.spread == ("site_x", "site_y") and "site_x" not in frame
    for broken in (None, SimpleNamespace(geom_type="Point", is_empty=True)):
        frame.loc[frame.index[0], "site"] = broken
        with pytest.raises(ValueError, match=f"empty or missing geometry in row {frame.index[0]}"):
            drawn(frame, spread="site")


def test_a_geodataframe(frame):
    geopandas = pytest.importorskip("geopandas")
    from skcube.diagnostics import moran_index

    frame[XY] = frame[XY] * [360, 60] - [180, -25]
    sites = geopandas.GeoDataFrame(
        frame, geometry=geopandas.points_from_xy(*frame[XY].to_numpy().T), crs=4326
    )
    np.testing.assert_array_equal(drawn(sites, spread=None), drawn(frame, metric="haversine"))
    for spread in ("geometry", sites.geometry):
        sample = sites.cube.sample(12, spread=spread)
        assert isinstance(sample, geopandas.GeoDataFrame) and sample.crs == sites.crs
        assert sample.cube.mean("y")["std_error"]["y"] > 0
    expected = moran_index(frame[XY], 0.2, sample, metric="haversine")
    assert moran_index(sites, 0.2, sample) == moran_index(sites.geometry, 0.2, sample) == expected
    plots = sites.to_crs(3857)
    np.testing.assert_array_equal(
        drawn(plots.set_geometry(plots.buffer(50)), spread=None), drawn(plots, spread=None)
    )
    with pytest.raises(ValueError, match="is projected"):
        drawn(plots, spread=None, metric="haversine")
    sites.loc[sites.index[:2], "geometry"] = geopandas.GeoSeries.from_wkt(
        ["POINT EMPTY", None]
    ).array
    with pytest.raises(ValueError, match="empty or missing geometry in rows"):
        drawn(sites, spread=None)


@pytest.mark.parametrize(
    ("value", "arguments", "message"),
    [
        (np.nan, {}, "spread column 'north' is missing in row 2"),
        (np.inf, {}, "'north' is infinite in row 2"),
        (90.5, {"metric": "haversine"}, "latitude, but it is beyond ±90 in row 2"),
        (0, {"metric": "haversine", "spread": "east"}, "needs two columns"),
        (0, {"metric": "haversin"}, "Did you mean 'haversine'"),
        (0, {"spread": None}, "spread must name the columns"),
        (0, {"spread": ["east", "nort"]}, "Did you mean 'north'"),
        (0, {"spread": "colour"}, "must hold numbers"),
        (0, {"variant": 3}, "variant=3 is not known"),
        (0, {"keep": "east"}, "True or False"),
        (0, {"keep": np.arange(60) < 13}, "less than the 13 units"),
        (0, {"keep": np.arange(60) < 1, "n": None, "inclusion_prob": "east"}, "below 1 in row 0"),
    ],
)
def test_bad_input(frame, value, arguments, message):
    frame = frame.reset_index(drop=True)
    frame.loc[2, "north"] = value
    with pytest.raises((ValueError, TypeError), match=message):
        LocalPivotalSampler(**{"n": 12, "spread": XY, **arguments}).fit(frame)
