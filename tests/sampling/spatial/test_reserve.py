"""A GRTS sample that comes back from the field, and is given to its sampler again."""

import io

import numpy as np
import pandas as pd
import pytest

from skcube import Design, GRTSSampler, SimpleRandomSampler
from skcube.diagnostics import voronoi_index

XY = ["x", "y"]


@pytest.fixture
def plots():
    rng = np.random.default_rng(0)
    plots = pd.DataFrame(rng.uniform(0, 10, (400, 2)), columns=XY)
    return plots.assign(
        zone=np.where(plots["x"] < 5, "01", "02"),
        code=[f"{k:04}" for k in range(400)],
        mapped=pd.Timestamp("2020-01-01") + pd.to_timedelta(np.arange(400), "D"),
        depth=np.nan,
    )


def fitted(plots, **arguments):
    return GRTSSampler(20, spread=XY, strata="zone", random_state=0, **arguments).fit(plots)


def through_csv(sample, **options):
    text = sample.to_csv(**options)
    return pd.read_csv(io.StringIO(text), index_col=0 if options.get("index", True) else None)


@pytest.mark.parametrize("renumber", [False, True])
def test_a_frame_in_another_order_is_refused(plots, renumber):
    sample = fitted(plots).sample()
    other = fitted(plots.sort_values("y", ignore_index=renumber))
    with pytest.raises(ValueError, match="same rows in the same order"):
        other.substitute(sample, sample.index[:1])
    with pytest.raises(ValueError, match="same rows in the same order"):
        other.reserve(sample)


def test_the_sites_that_stay_keep_their_fieldwork(plots):
    sampler = fitted(plots)
    sample = sampler.sample().assign(trees=2**60 + np.arange(20), depth=np.arange(20.0), note="ok")
    sample = sample.sort_values("y")
    before = sample.copy()
    final = sampler.substitute(sample, sample.index[:1])
    stay, (new,) = sample.index[1:], final.index.difference(sample.index)
    pd.testing.assert_frame_equal(final.loc[stay], sample.loc[stay], check_dtype=False)
    assert final.loc[stay, "trees"].to_list() == sample.loc[stay, "trees"].to_list()
    assert final.loc[new, ["trees", "depth", "note"]].isna().all()
    assert final.cube.mean("depth", missing="omit")["std_error"]["depth"] > 0
    pd.testing.assert_frame_equal(sample, before)


@pytest.mark.parametrize("options", [{}, {"index": False}, {"float_format": "%.3f"}])
def test_a_sample_from_a_file(plots, options):
    sampler = fitted(plots)
    sample = sampler.sample().assign(note="ok")
    stored, design = through_csv(sample, **options), Design.from_json(sample.cube.design.to_json())
    expected = sampler.substitute(sample, sample.index[2:4])
    for rows in (stored.index[2:4], stored.iloc[2:4]):
        found = sampler.substitute(stored, rows, design=design)
        pd.testing.assert_frame_equal(found, expected, atol=1e-3)
    assert sampler.reserve(stored, design=design).equals(sampler.reserve(sample))
    assert voronoi_index(plots[XY], 0.05, stored) == voronoi_index(plots[XY], 0.05, sample)
    with pytest.raises(ValueError, match="design="):
        sampler.reserve(stored)


def test_coordinates_in_other_units_leave_the_labels_to_decide(plots):
    sample = fitted(plots).sample()
    assert voronoi_index(plots[XY] * 4, 0.05, sample) == voronoi_index(
        plots[XY], 0.05, sample.index
    )


def test_labels_that_could_mean_two_sites_are_refused(plots):
    sampler = fitted(plots)
    sample = sampler.sample()
    swapped = sample.set_axis(sample.index[::-1])
    with pytest.raises(ValueError, match="ambiguous"):
        sampler.substitute(swapped, swapped.index[:1])
    with pytest.raises(ValueError, match="index_col=0"):
        sampler.reserve(sample.drop(columns=XY).set_axis(range(500, 520)))
    with pytest.raises(ValueError, match="repeats 1 of its rows"):
        sampler.substitute(sample.iloc[[0, *range(20)]], [])


@pytest.mark.parametrize("cluster", [None, "pair"])
def test_substitutions_add_up(plots, cluster):
    plots["pair"] = plots["zone"] + (plots.index // 4).astype(str)
    sampler = fitted(plots, cluster=cluster)
    sample = sampler.sample()
    sites = sampler.reserve(sample)
    reserve = sites[sites["zone"] == sample["zone"].iloc[0]].drop_duplicates("reserve_order").index
    lost = [sample.index[0], reserve[1], reserve[0], sample.index[-1], reserve[2]]
    step = sample
    for count, site in enumerate(lost, 1):
        step = sampler.substitute(step, [site])
        pd.testing.assert_frame_equal(step, sampler.substitute(sample, lost[:count]))
    assert reserve[3] in step.index
    assert not sampler.reserve(step).index.isin([*step.index, *lost]).any()


def test_a_substituted_sample_with_the_first_record(plots):
    sampler = fitted(plots)
    sample = sampler.sample()
    once = sampler.substitute(sample, sample.index[:1])
    twice = sampler.substitute(once, sample.index[1:2], design=sample.cube.design)
    pd.testing.assert_frame_equal(twice, sampler.substitute(sample, sample.index[:2]))


def test_a_mask_marks_rows_and_is_not_read_as_labels():
    frame = pd.DataFrame(np.random.default_rng(0).random((90, 2)), columns=["x", "y"])
    sampler = GRTSSampler(12, spread=["x", "y"], random_state=0).fit(frame)
    sample = sampler.sample()
    lost = sample.index[[3, 7]]
    expected = sampler.substitute(sample, lost)
    for mask in (sample.index.isin(lost), frame.index.to_series().isin(lost)):
        pd.testing.assert_frame_equal(sampler.substitute(sample, mask), expected)
    simple = SimpleRandomSampler(12).fit(frame)
    assert simple.joint_inclusion_prob(frame.index.isin(lost)).index.equals(lost)
