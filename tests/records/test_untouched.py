"""A sample or a trial that nobody has touched is never refused, however messy its frame."""

import datetime
import decimal
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skcube

MOMENT = pd.Timestamp("2020-03-01")


def pick(rng, n, values):
    """Levels, of which the last ones are rare."""
    pool = np.empty(len(values), object)
    pool[:] = values
    return pd.Series(pool[np.minimum(rng.geometric(0.7, n), len(values)) - 1], dtype=object)


KINDS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "offset": lambda rng, n: 1e12 + rng.normal(size=n),
    "tiny": lambda rng, n: 1e-200 * rng.normal(size=n),
    "huge": lambda rng, n: 1e100 * rng.lognormal(size=n),
    "dominant": lambda rng, n: rng.pareto(0.4, n),
    "constant": lambda rng, n: np.full(n, 0.1),
    "mostly zero": lambda rng, n: (rng.random(n) < 0.02) * rng.normal(size=n),
    "mostly one": lambda rng, n: (rng.random(n) < 0.6) * 1.1,
    "id": lambda rng, n: 10**15 + rng.permutation(n),
    "single": lambda rng, n: rng.normal(size=n).astype(np.float32),
    "nullable": lambda rng, n: pd.array(rng.integers(3, size=n), "Int8"),
    "flag": lambda rng, n: pd.array(rng.random(n) < 0.03, "boolean"),
    "decimal": lambda rng, n: pick(rng, n, [decimal.Decimal("0.1"), decimal.Decimal(7)]),
    "name": lambda rng, n: [f"row {k}" for k in range(n)],
    "text": lambda rng, n: pick(rng, n, ["a", "", "NA"]),
    "alike": lambda rng, n: pick(rng, n, ["1", "01", "missing"]),
    "mixed": lambda rng, n: pick(rng, n, [1, "1", "x"]),
    "pairs": lambda rng, n: pick(rng, n, [(1, 2), (1, 3)]),
    "bytes": lambda rng, n: pick(rng, n, [b"a", b"b"]),
    "odd numbers": lambda rng, n: pd.Categorical(pick(rng, n, [0.1, np.inf, -0.0])),
    "band": lambda rng, n: pd.cut(rng.exponential(size=n), 3),
    "moment": lambda rng, n: MOMENT + pd.to_timedelta(rng.integers(10**6, size=n), "s"),
    "zoned": lambda rng, n: pd.date_range(MOMENT, periods=n, freq="h", tz="Europe/Zurich"),
    "day": lambda rng, n: pick(rng, n, [datetime.date(2020, 1, k) for k in (1, 9)]),
    "days as levels": lambda rng, n: pd.Categorical(pick(rng, n, [MOMENT, MOMENT.replace(hour=1)])),
    "quarter": lambda rng, n: pd.period_range(MOMENT, periods=5, freq="Q")[rng.integers(5, size=n)],
    "span": lambda rng, n: pd.to_timedelta(rng.integers(99, size=n), "h"),
}
COLUMN = st.tuples(st.sampled_from(sorted(KINDS)), st.sampled_from([0, 0.3, 0.97, 0.99, 1]))
SAMPLES = [
    {},
    {"proportional_to": "size"},
    {"strata": "block"},
    {"cluster": "group"},
    {"replace": True},
    {"spread": ["y", "size"]},
]
TRIALS = [
    {},
    {"arms": 3, "strata": "block"},
    {"cluster": "group", "prob": [0.2, 0.3]},
    {"method": "sequential"},
    {"method": "gram-schmidt", "strata": "block"},
]


def messy(columns, seed, n=300):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            f"c{k}": pd.Series(KINDS[kind](rng, n)).mask(rng.random(n) < missing)
            for k, (kind, missing) in enumerate(columns)
        }
    )
    return frame.assign(
        y=rng.normal(size=n),
        size=rng.lognormal(size=n),
        block=rng.integers(3, size=n),
        group=rng.integers(60, size=n),
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
@settings(max_examples=250)
@given(st.lists(COLUMN, min_size=1, max_size=5), st.sampled_from(SAMPLES), st.integers(0, 999))
def test_a_sample(columns, arguments, seed):
    sample = messy(columns, seed).cube.sample(30, **arguments, random_state=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*too few for")
        assert np.isfinite(sample.cube.mean("y")).all(axis=None)
    assert sample.cube.balance().index[0] == "const"


@pytest.mark.slow
@settings(max_examples=80)
@given(st.lists(COLUMN, min_size=1, max_size=4), st.sampled_from(TRIALS), st.integers(0, 999))
def test_a_trial(columns, arguments, seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*dominant")
        trial = messy(columns, seed, 120).cube.assign(**arguments, random_state=seed)
    outcome = np.random.default_rng(seed).normal(size=120)
    assert np.isfinite(trial.cube.effects(outcome)).all(axis=None)
    # Hardly any other draw parts the rows as an effect of 100 standard deviations does.
    outcome += 100 * trial["arm"].cat.codes.to_numpy()
    test = skcube.RandomizationTest(n_draws=3, alpha=0.5, random_state=0).fit(trial, outcome)
    assert test.statistic_ > 99 and test.pvalue_ <= 0.5


def test_a_column_that_is_nearly_always_missing():
    rng = np.random.default_rng(0)
    rare = np.where(rng.random(3000) < 0.01, rng.normal(7, 2, 3000), np.nan)
    frame = pd.DataFrame({"age": rng.uniform(20, 80, 3000), "rare": rare})
    for seed in range(20):
        sample = frame.cube.sample(50, random_state=seed)
        assert sample.cube.mean("age")["estimate"].item() == pytest.approx(50, abs=2)


def test_rounding_error_in_a_stored_total_is_no_change():
    frame = pd.DataFrame({"y": np.arange(100.0), "rare": [7.1] + [np.nan] * 99})
    sample = frame.cube.sample(10, balance=["rare"], random_state=0)
    assert sample["rare"].isna().all()
    expected = sample.cube.mean("y")
    sample.attrs["skcube"]["drawn"]["estimates"][1] = 1.1e-13
    pd.testing.assert_frame_equal(sample.cube.mean("y"), expected)
    sample.attrs["skcube"]["drawn"]["estimates"][1] = 71.0
    with pytest.raises(ValueError, match="'rare' has changed"):
        sample.cube.mean("y")


FRAMES = """belgian election_pps election_pps_joint ingots meuse nhanes pbc schools schools_clusters
schools_stratified schools_two_stage swiss"""


@pytest.mark.filterwarnings("ignore:.*too few for", "ignore:The variance of .* is dominated")
@pytest.mark.parametrize("name", FRAMES.split())
def test_the_public_frames_as_they_are(data, name):
    frame = data(name)
    numbers = frame.select_dtypes("number").dropna(axis=1).columns.to_list()
    for seed, n in enumerate({10, min(len(frame) // 2, 50), min(len(frame) // 2, 500)}):
        table = frame.cube.sample(n, random_state=seed).cube.mean(numbers)
        assert np.isfinite(table[["estimate", "std_error"]]).all(axis=None)
