"""Samples over time."""

import numpy as np
import pandas as pd
import pytest

import skcube
from tests.support.laws import assert_frequencies
from tests.support.simulation import assert_honest


def test_parts_are_disjoint_and_each_stands_for_the_frame(town):
    parts = town.cube.split(5, frac=0.4, balance=["x"], strata="region", random_state=0)
    assert pd.concat(parts)["id"].nunique() == 1440
    for part in parts:
        np.testing.assert_allclose(part["inclusion_prob"], 0.08)
        assert part["region"].value_counts().tolist() == [96] * 3
        assert part.cube.mean("x")["estimate"].item() == pytest.approx(town["x"].mean(), abs=0.02)


@pytest.mark.slow
def test_every_row_has_its_chance_of_each_part(town):
    frame, hits = town.iloc[:30], np.zeros((3, 30))
    for seed in range(400):
        for k, part in enumerate(frame.cube.split(3, frac=0.6, balance=["x"], random_state=seed)):
            hits[k, part["id"]] += 1
    assert_frequencies(hits, 400, 0.2)


def test_independent_waves_add_their_variances(town):
    waves = {year: town.cube.sample(200, balance=["x"], random_state=year) for year in (1, 2)}
    change = skcube.stack(waves, key="id").cube.difference("y", by="wave", statistic="total")
    alone = pd.concat([wave.cube.total("y") for wave in waves.values()])
    assert abs(change["estimate"].item()) == pytest.approx(np.ptp(alone["estimate"]))
    assert change["std_error"].item() == pytest.approx(np.hypot(*alone["std_error"]))


def test_a_stack_that_cannot_be_analysed_is_refused(town):
    sample = town.cube.sample(200, "srs", random_state=0)
    with pytest.raises(ValueError, match="come from one draw"):
        skcube.stack({1: sample, 2: sample})
    with pytest.raises(ValueError, match="must carry a record"):
        skcube.stack({1: sample, 2: town})
    both = skcube.stack({1: sample, 2: town.cube.sample(200, "srs", random_state=1)})
    with pytest.raises(ValueError, match="call stack last"):
        both.cube.respondents(both["id"] % 2 == 0)


@pytest.mark.slow
def test_the_change_between_coordinated_samples(firms):
    rng, tables = np.random.default_rng(0), []
    calibrator = skcube.Calibrator({"vat": firms["vat"].sum()})
    for _ in range(150):
        frame = firms.assign(prn=rng.random(len(firms)))
        waves = {
            name: calibrator.fit_transform(
                frame.assign(y=frame[name]).cube.sample(
                    n, "poisson", proportional_to="vat", prn="prn"
                )
            )
            for name, n in (("turnover", 400), ("later", 440))
        }
        both = skcube.stack(waves, key="id")
        tables.append(both.cube.difference("y", by="wave", statistic="total"))
    assert_honest(tables, firms["later"].sum() - firms["turnover"].sum())


@pytest.mark.slow
def test_a_rolling_census(town):
    yearly, pooled, change = [], [], []
    for seed in range(150):
        years = town.cube.split(5, frac=0.4, balance=["x"], random_state=seed)
        every = skcube.stack({k: year.assign(y=year["y"] + k) for k, year in enumerate(years)})
        yearly.append(every.cube.mean("y", by="wave"))
        pooled.append(every.cube.mean("y"))
        change.append(every.cube.difference("y", by="wave").iloc[:1])
    assert_honest(yearly, town["y"].mean() + np.arange(5))
    assert_honest(pooled, town["y"].mean() + 2)
    assert_honest(change, 1.0)


def test_a_file_keeps_the_order_of_the_waves(town):
    first, second = (town.cube.sample(200, "srs", random_state=seed) for seed in range(2))
    both = skcube.stack({"before": first, "after": second})
    saved = both.astype({"wave": str}).cube.with_design(both.cube.design)
    pd.testing.assert_frame_equal(*(own.cube.difference("y", "wave") for own in (both, saved)))
    with pytest.raises(ValueError, match="must hold the waves' labels"):
        both.assign(wave=both["wave"].str.upper()).cube.mean("y")


def test_a_change_whose_error_is_a_loose_bound_warns(town):
    sample = town.assign(z=town["y"] + town["x"] / 5).cube.sample(400, "srs", random_state=0)
    both = skcube.stack(dict(enumerate(sample.cube.split(2, balance=["y"], random_state=0))))
    with pytest.warns(UserWarning, match="only an upper bound"):
        both.cube.difference("z", "wave")


def test_the_split_of_a_frame_warns_of_no_loose_bound():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.lognormal(size=400)})
    frame["y"] = frame["x"] + 0.02 * rng.normal(size=400)

    def change(parts):
        return skcube.stack(dict(enumerate(parts))).cube.difference("y", by="wave")

    for seed in range(8):
        parts = frame.cube.split(2, frac=0.4, balance=["x"], random_state=seed)
        assert change(parts)["std_error"].item() > 0
