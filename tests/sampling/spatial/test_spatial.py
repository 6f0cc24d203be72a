"""The spatial samplers: their laws, their spread, and awkward maps."""

import itertools
import time
from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import skcube
from skcube._kernels.jit import kernel
from skcube._kernels.spatial import local, tree, wave
from skcube.diagnostics import moran_index, voronoi_index
from skcube.sampling.spatial import _spreading

from ...support.laws import assert_frequencies, assert_law, assert_mean, assert_probabilities
from .. import test_sampler_contract as contract

XY = ["east", "north"]
DESIGNS = {
    "lpm1": skcube.LocalPivotalSampler,
    "lpm2": partial(skcube.LocalPivotalSampler, variant=2),
    "scps": skcube.SCPSSampler,
    "local-cube": skcube.LocalCubeSampler,
    "grts": skcube.GRTSSampler,
    "tour": skcube.TourSampler,
    "wave": partial(skcube.WaveSampler, algorithm="published"),
    "local-wave": partial(skcube.WaveSampler, algorithm="local"),
    "spot": skcube.SpatiotemporalSampler,
}


@pytest.fixture(params=DESIGNS)
def design(request):
    return partial(DESIGNS[request.param], spread=XY)


def scattered(n_rows, columns=XY):
    return pd.DataFrame(np.random.default_rng(0).random((n_rows, len(columns))), columns=columns)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "local-wave"])
@pytest.mark.parametrize("layout", ["grid", "repeats"])
def test_the_contract_on_ties(name, layout, frame, monkeypatch):
    monkeypatch.setattr(contract, "N_DRAWS", 600 if name in ("wave", "spot") else 3000)
    k = np.arange(60)
    frame[XY] = np.column_stack([k // 6, k % 6] if layout == "grid" else [k % 3 // 2, 0 * k])
    own = {"balance": ["x", "colour"]} if name == "local-cube" else {}
    make = partial(DESIGNS[name], spread=XY, **own)
    contract.test_probabilities_and_sizes(make, frame, unequal=False, stratified=False)
    contract.test_probabilities_and_sizes(make, frame, unequal=True, stratified=True)
    contract.test_given_probabilities_with_a_fractional_sum(make, frame)


@pytest.mark.parametrize("repeats", [False, True])
def test_local_wave_keeps_probabilities_beyond_its_window(repeats, monkeypatch):
    monkeypatch.setattr(wave, "WINDOW", 6)
    frame = scattered(30).round(0 if repeats else 9).assign(p=np.geomspace(0.01, 0.9, 30))
    draws = DESIGNS["local-wave"](inclusion_prob="p", spread=XY).fit(frame).draw(3000, 0)
    assert_probabilities(draws, frame["p"])
    assert set(draws.sum(axis=1)) == {np.floor(frame["p"].sum()), np.ceil(frame["p"].sum())}


def published_law(name, distance, prob):
    """Enumerate every path of the algorithm as its paper states it."""
    open_ = [k for k, p in enumerate(prob) if 1e-9 < p < 1 - 1e-9]
    if not open_:
        return {tuple(round(p) for p in prob): 1.0}
    near = {i: sorted(set(open_) - {i}, key=distance[i].__getitem__) for i in open_}
    starts = [i for i in open_ if name != "lpm1" or near[near[i][0]][0] == i]
    law = Counter()
    for i in starts:
        j, p = near[i][0], prob[i]
        direction = np.zeros(len(prob))
        direction[i], direction[j] = 1, -1
        up, down = min(1 - p, prob[j]), min(p, 1 - prob[j])
        if name == "scps":
            up, down, left = 1 - p, p, 1.0
            for j in near[i]:
                direction[j] = -min(left, prob[j] / (1 - p), (1 - prob[j]) / p)
                left += direction[j]
        for length, chance in ((up, down), (-down, up)):
            for key, share in published_law(name, distance, prob + length * direction).items():
                law[key] += share * chance / (up + down) / len(starts)
    return law


@pytest.mark.parametrize("name", ["lpm1", "lpm2", "scps"])
def test_the_published_law(name):
    frame = scattered(5).assign(p=[0.15, 0.3, 0.35, 0.5, 0.7])
    law = published_law(name, cdist(frame[XY], frame[XY]), frame["p"].to_numpy())
    assert_law(DESIGNS[name](inclusion_prob="p", spread=XY).fit(frame).draw(40_000, 0), law)


def test_wave_steps_along_the_smallest_singular_vector():
    points, prob = scattered(40).to_numpy().copy(), np.linspace(0.1, 0.4, 40)
    distance = cdist(points, points)
    before = (distance[:, None, :] < distance[:, :, None]) @ prob
    _, lengths, vectors = np.linalg.svd(np.clip((1 - before) / prob, 0, 1))
    weak = vectors[lengths <= lengths[-1] + 1e-9]
    weak = weak - weak.mean(axis=1, keepdims=True)
    state = np.arange(40, dtype=np.int32)[None], prob[None].copy(), np.array([[0, 0, 40]])
    job = local.Job(
        points, *state, np.ones(1, bool), np.ones(1, np.uint64), 0, False, np.array([1, -1])
    )
    index = tree.empty_tree(40, 2)
    wave.wave(job, index, wave.workspace(40, 40, np.empty((2, 0))), 40, False)
    step = index.value[:40][np.argsort(index.unit[:40])] - prob
    residual = step - weak.T @ np.linalg.lstsq(weak.T, step, rcond=None)[0]
    assert len(weak) < 10 and np.linalg.norm(residual) < 0.01 * np.linalg.norm(step)


@pytest.mark.parametrize("n_axes", [1, 2, 5])
def test_the_tree_finds_true_neighbours_after_deletions(n_axes):
    points = np.random.default_rng(0).lognormal(size=(531, n_axes))
    index, alive = tree.empty_tree(600, n_axes), list(range(531))
    tree.plant(index, points, np.arange(531, dtype=np.int32), np.zeros(531))
    distance = cdist(*[points[index.unit[:531]]] * 2)
    for place in np.random.default_rng(1).permutation(531):
        alive.remove(place)
        most = 1 + 6 * (place % 3)
        found = index.found[: neighbours_then_delete(index, place, most)]
        expected = np.sort(distance[place, alive])[:most]
        np.testing.assert_allclose(distance[place, found], expected, atol=1e-7)


@kernel
def neighbours_then_delete(index, place, most):
    size = tree.nearest_first(index, place, most)
    tree.delete(index, place)
    return size


@pytest.mark.parametrize("name", ["lpm1", "lpm2", "scps", "local-cube", "grts", "wave", "spot"])
def test_ties_are_broken_at_random(name):
    """At one place, with equal probabilities, every sample is as likely as any other."""
    frame = pd.DataFrame(0.0, range(5), XY)
    law = {key: 0.1 for key in itertools.product([0, 1], repeat=5) if sum(key) == 2}
    assert_law(DESIGNS[name](2, spread=XY).fit(frame).draw(4000, 0), law)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "moran", "voronoi"),
    [
        ("wave", -0.64, 0.13),
        ("local-wave", -0.64, 0.13),
        ("lpm1", -0.41, 0.13),
        ("scps", -0.41, 0.13),
        ("grts", -0.24, 0.18),
        ("tour", -0.35, 0.13),
    ],
)
def test_spread_on_meuse(data, name, moran, voronoi):
    coords = data("meuse")[["x", "y"]]
    draws = DESIGNS[name](30, spread=["x", "y"]).fit(coords).draw(250, 0)
    assert moran_index(coords, 30 / 155, draws).mean() <= moran
    assert voronoi_index(coords, 30 / 155, draws).mean() <= voronoi


def test_local_cube_is_spread_and_balanced():
    frame = scattered(1500, [*XY, "a", "b"]).assign(h=np.arange(1500) % 2)
    for strata in (None, "h"):
        sampler = skcube.LocalCubeSampler(150, spread=XY, balance=["a", "b"], strata=strata)
        draws = sampler.fit(frame).draw(40, 0)
        # Simple random sampling has a mean squared error of 150 × 0.9 / 12.
        assert np.square((draws - 0.1) @ frame[["a", "b"]].to_numpy()).mean() < 0.03 * 11.25
        # BalancedSampling 2.1.1 has -0.12 on such a frame without strata, and the plain cube 0.
        assert moran_index(frame[XY], 0.1, draws).mean() < (-0.06 if strata else -0.11)


def test_spread_alone_balances_no_other_column(frame):
    design = frame.cube.sample(10, spread=XY).cube.design
    assert (design.method, design.balance, design.spread) == ("local-cube", (), tuple(XY))
    assert frame.cube.sample(20, spread=XY, balance="auto").cube.design.balance[:2] == ("x", "y")


@pytest.mark.parametrize(
    "pairs",
    [
        [(179.9, 0), (-179.9, 0), (170, 0), (170.1, 0), (-170, 0), (-170.1, 0)],
        [(0, 89.9), (180, 89.9), (0, 85), (0, 85.1), (180, 85), (180, 85.1)],
    ],
    ids=["date line", "pole"],
)
def test_neighbours_on_the_sphere(design, pairs):
    frame = pd.DataFrame(pairs, columns=XY)
    draws = design(3, metric="haversine").fit(frame).draw(200, 0)
    both = (draws[:, 0] == draws[:, 1]).mean()
    # A tessellation can cut between any two points.
    assert both < 0.4 if design.func is skcube.GRTSSampler else both == 0


def test_repeated_coordinates_take_the_usual_time(design):
    if design.keywords.get("algorithm") == "published":
        pytest.skip("for small frames")
    frame, seconds = scattered(2000 if design.func is skcube.WaveSampler else 40_000), []
    for coords in (frame[:100], frame, frame.round(), 0 * frame):
        start = time.process_time()
        assert len(design(frac=0.1).fit(coords).sample()) == len(coords) // 10
        seconds.append(time.process_time() - start)
    assert max(seconds[2:]) < 10 * seconds[1] + 0.2


def test_kept_sites(design, frame):
    frame["old"] = np.arange(60) % 12 == 0
    sampler = design(15, keep="old", proportional_to="size", strata="region").fit(frame)
    draws = sampler.draw(300, 0)
    assert (draws.sum(axis=1) == 15).all() and draws[:, frame["old"]].all()
    assert_probabilities(draws, sampler.inclusion_prob_)
    prob = design(16, keep=frame["old"].to_numpy()).fit(frame).inclusion_prob_
    np.testing.assert_allclose(prob, np.where(frame["old"], 1, 0.2))


@pytest.mark.parametrize("n_axes", [1, 3, 7])
def test_any_number_of_columns(design, n_axes):
    frame = scattered(80, list(range(n_axes)))
    frame.iloc[::2] += 10
    draws = design(16, spread=list(frame)).fit(frame).draw(20, 0)
    assert (draws.sum(axis=1) == 16).all()
    # Simple random sampling has a variance of 3.2 in each clump.
    assert np.square(draws[:, ::2].sum(axis=1) - 8).mean() < 1


def test_pauses_change_nothing(design, monkeypatch):
    frame = scattered(150)
    expected = design(30).fit(frame).draw(2, 0)
    monkeypatch.setattr(_spreading.time, "perf_counter", itertools.count().__next__)
    np.testing.assert_array_equal(design(30).fit(frame).draw(2, 0), expected)


def test_wave_says_which_form_ran():
    for n_rows, algorithm in ((100, "published"), (401, "local")):
        sampler = skcube.WaveSampler(20, spread=XY).fit(scattered(n_rows))
        assert sampler.algorithm_ == sampler.sample().cube.design.details["algorithm"] == algorithm
    with pytest.raises(ValueError, match="Use algorithm='local'"):
        DESIGNS["wave"](20, spread=XY).fit(scattered(3001))


def test_hours_of_searching_are_refused():
    frame = scattered(400_000)
    with pytest.raises(ValueError, match=r"limit is 1e\+11. Use method='local-pivotal'"):
        frame.cube.sample(1, "scps", spread=XY)
    with pytest.raises(ValueError, match="Use voronoi_index"):
        moran_index(frame, 1 / len(frame), [0])


def test_the_tour_is_short():
    """The shortest tour of N uniform points is about 0.72 √N; nearest neighbours give 0.9 √N."""
    frame = scattered(3000)
    tour = skcube.TourSampler(300, spread=XY).fit(frame)._prepared.strata.units
    assert sorted(tour) == list(range(3000))
    points = frame.to_numpy()[tour]
    assert np.linalg.norm(points - np.roll(points, 1, 0), axis=1).sum() < 0.82 * 3000**0.5


@pytest.mark.slow
def test_reserve_sites_are_spread_and_fair():
    frame = scattered(400)
    sampler = skcube.GRTSSampler(20, spread=XY).fit(frame)
    first, both = np.zeros((2, 150, 400), bool)
    for seed in range(150):
        sample = sampler.sample(seed)
        reserve = sampler.reserve(sample)
        assert sorted([*sample.index, *reserve.index]) == list(range(400))
        first[seed, reserve.index[:10]] = both[seed, [*sample.index, *reserve.index[:20]]] = True
    assert_frequencies(first.sum(axis=0), 150, 10 / 400)
    assert_mean(first @ frame.to_numpy() / 10, frame.mean().to_numpy())
    # Simple random samples have about 0.3.
    assert voronoi_index(frame, 10 / 400, first).mean() < 0.2
    assert voronoi_index(frame, 40 / 400, both).mean() < 0.2


def test_substitutes_come_in_order_from_the_same_stratum(frame):
    sampler = skcube.GRTSSampler({"a": 3, "b": 4, "c": 5}, spread=XY, strata="region").fit(frame)
    sample = sampler.sample()
    reserve = sampler.reserve(sample, 3)
    assert reserve.groupby("region")["reserve_order"].agg(list).to_list() == [[1, 2, 3]] * 3
    lost, spare = sample.index[sample["region"] == "b"][0], reserve.index[reserve["region"] == "b"]
    final = sampler.substitute(sample, [lost, spare[0]])
    assert set(final.index) == set(sample.index) - {lost} | {spare[1]}
    assert final.cube.total("y").loc["y", "std_error"] > 0
    with pytest.raises(ValueError, match="too few reserve sites in stratum 'a'"):
        sampler.substitute(sample, frame.index[frame["region"] == "a"][1:])
    with pytest.raises(ValueError, match="from this sampler"):
        sampler.reserve(frame.cube.sample(12, "grts", spread=XY))
