"""The Voronoi and Moran indices, against other software and against their dense definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from skcube.diagnostics import moran_index, voronoi_index

INDICES = pytest.mark.parametrize("index", [voronoi_index, moran_index])


def dense_voronoi(distance, prob, chosen):
    nearest = np.isclose(distance[:, chosen], distance[:, chosen].min(axis=1, keepdims=True))
    return np.mean((prob @ (nearest / nearest.sum(axis=1, keepdims=True)) - 1) ** 2)


def dense_moran(distance, prob, chosen):
    distance = distance.round(9)
    before = (distance[:, None, :] < distance[:, :, None]) @ prob
    tied = (distance[:, None, :] == distance[:, :, None]) @ prob
    w = prob * np.clip((1 - before) / np.maximum(tied, 1e-300), 0, 1)
    np.fill_diagonal(w, 0)
    d = w.sum(axis=1)
    z = chosen - d @ chosen / d.sum()
    b = w.T @ np.linalg.pinv(np.diag(d)) @ w - np.outer(w.sum(axis=0), w.sum(axis=0)) / d.sum()
    return z @ w @ z / np.sqrt((d @ z**2) * (z @ b @ z))


def test_meuse_matches_the_r_packages(data):
    """From BalancedSampling 2.1.1 (sb) and WaveSampling 0.1.4 (IB of wpik, diagonal 0)."""
    coords, prob, rows = data("meuse")[["x", "y"]], np.full(155, 0.2), np.arange(0, 155, 5)
    assert voronoi_index(coords, prob, rows) == pytest.approx(0.175483871, abs=1e-9)
    assert moran_index(coords, prob, rows) == pytest.approx(-0.3450692969, abs=1e-9)


@pytest.mark.parametrize("layout", ["scattered", "grid", "repeats", "sphere"])
def test_the_dense_definitions(layout):
    rng = np.random.default_rng(0)
    coords = {
        "scattered": rng.normal(size=(81, 3)),
        "grid": 0.1 * np.indices((9, 9)).reshape(2, -1).T,
        "repeats": rng.integers(0, 4, (81, 2)),
        "sphere": rng.uniform([-180, 60], [180, 90], (81, 2)),
    }[layout]
    distance, metric = cdist(coords, coords), "euclidean"
    if layout == "sphere":
        from sklearn.metrics.pairwise import haversine_distances

        distance, metric = haversine_distances(np.radians(coords[:, ::-1])), "haversine"
    prob = np.append([0, 0, 1], rng.uniform(0.02, 0.4, 78))
    draws = rng.random((3, 81)) < prob
    for index, dense in ((voronoi_index, dense_voronoi), (moran_index, dense_moran)):
        expected = [dense(distance, prob, chosen) for chosen in draws]
        np.testing.assert_allclose(index(coords, prob, draws, metric=metric), expected)
        assert index(coords, prob, draws[0], metric=metric) == pytest.approx(expected[0])


@INDICES
def test_every_way_to_name_the_sample(index, frame):
    coords, prob = frame[["east", "north"]], frame["size"] / frame["size"].sum() * 6
    rows = [3, 8, 20, 41, 42, 59]
    mask = pd.Series(np.isin(np.arange(60), rows), frame.index)
    expected = index(coords.to_numpy(), prob.to_numpy(), rows)
    for selected in (mask[::-1], mask.to_numpy(int), frame.index[rows], frame.iloc[rows]):
        assert index(coords, prob[::-1], selected) == pytest.approx(expected)
    assert index(coords * 1e-200, prob, rows) == pytest.approx(expected)
    assert index(coords * 1e200, prob, rows) == pytest.approx(expected)


@INDICES
@pytest.mark.parametrize(
    ("selected", "message"),
    [
        ([], "no row"),
        ([True, False], "has 2 values"),
        ([0, 1, 0], "has 3 values"),
        ([3, 60], "position 60"),
        ([-1], "negative"),
        (pd.Index([7]), "row 7"),
    ],
)
def test_a_bad_sample(index, frame, selected, message):
    with pytest.raises(ValueError, match=message):
        index(frame[["east", "north"]], 0.1, selected)


def test_many_rows_at_one_place_and_a_census():
    coords, rows = np.zeros((100_000, 2)), np.arange(0, 100_000, 10)
    assert voronoi_index(coords, 0.1, rows) == pytest.approx(0)
    assert np.isnan(moran_index([[0], [1], [2]], 1.0, [True] * 3))
