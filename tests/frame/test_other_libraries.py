"""Polars, Arrow and DuckDB give what pandas gives."""

import datetime
import decimal
import subprocess
import sys
import tracemalloc

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.base import clone

import skcube as sk
from skcube.model_selection import BalancedKFold

N = 300
BALANCE = ["x", "count", "kind", "town", "day", "moment", "price", "flag"]


def as_arrow():
    rng = np.random.default_rng(0)

    def gaps(values, kind=None):
        return pa.array(
            [None if gap else own for own, gap in zip(values, rng.random(N) < 0.1, strict=True)],
            kind,
        )

    start = datetime.datetime(2024, 1, 1, tzinfo=datetime.UTC)
    return pa.table(
        {
            "id": rng.permutation(N) + 2**60,
            "x": gaps(rng.normal(size=N).tolist()),
            "count": gaps(rng.integers(9, size=N).tolist()),
            "kind": gaps(rng.choice([*"qpr"], N).tolist()).dictionary_encode(),
            "town": rng.choice(["Zug", "Bern", "Äsch"], N).tolist(),
            "day": gaps(
                [start.date() + datetime.timedelta(int(k)) for k in rng.integers(99, size=N)]
            ),
            "moment": gaps(
                [start + datetime.timedelta(hours=int(k)) for k in rng.integers(999, size=N)],
                pa.timestamp("us", "UTC"),
            ),
            "price": gaps(
                [decimal.Decimal(int(k)) / 100 for k in rng.integers(9999, size=N)],
                pa.decimal128(9, 2),
            ),
            "flag": gaps((rng.random(N) < 0.4).tolist()),
            "size": rng.uniform(1, 3, N),
            "east": rng.random(N),
            "y": rng.normal(size=N),
        }
    )


CONTAINERS = {
    "polars": pl.from_arrow,
    "lazy polars": lambda table: pl.from_arrow(table).lazy(),
    "arrow": lambda table: table,
    "arrow in chunks": lambda table: pa.concat_tables([table[:100], table[100:]]),
    "duckdb": duckdb.from_arrow,
}


@pytest.fixture(params=CONTAINERS)
def convert(request):
    return CONTAINERS[request.param]


@pytest.fixture(scope="module")
def table():
    return as_arrow()


@pytest.fixture(scope="module")
def frame(table):
    frame = table.to_pandas()
    return frame.assign(kind=frame["kind"].cat.reorder_categories([*"pqr"]))


SAMPLERS = {
    "cube": sk.CubeSampler(90, balance=BALANCE, proportional_to="size"),
    "auto": sk.CubeSampler(90),
    "key": sk.CubeSampler(90, balance=["x", "day"], strata="kind", key="id"),
    "spread": sk.LocalPivotalSampler(90, spread=["east", "size"]),
    "stages": sk.TwoStageSampler(sk.SampfordSampler(2, cluster="town"), sk.SimpleRandomSampler(20)),
}


@pytest.mark.filterwarnings("ignore:The rows that have an answer")
@pytest.mark.parametrize("name", SAMPLERS)
def test_the_same_sample_and_table(convert, table, frame, name):
    ours, theirs = (clone(SAMPLERS[name]).fit(own).sample(0) for own in (convert(table), frame))
    assert type(ours) is pd.DataFrame and ours.index.equals(theirs.index)
    assert ours.columns.equals(theirs.columns) and ours["id"].equals(theirs["id"])
    assert ours["price"].dropna().equals(theirs["price"].dropna())
    assert ours["moment"].dropna().to_list() == theirs["moment"].dropna().to_list()
    options = {"y": ["count", "price", "flag", "town"], "by": "kind", "missing": "omit"}
    found, expected = (own.cube.mean(**options) for own in (ours, theirs))
    assert found.index.to_list() == expected.index.to_list()
    np.testing.assert_allclose(found, expected)


def test_the_same_arms_and_effects(convert, table, frame):
    assigner = sk.CubeAssigner(["old", "new"], balance=BALANCE, strata="town")
    ours, theirs = (clone(assigner).fit(own).assign(0) for own in (convert(table), frame))
    assert ours["arm"].equals(theirs["arm"])
    stored = convert(
        table.append_column("arm", pa.array(ours["arm"].astype(str))).append_column(
            "assignment_prob", pa.array(ours["assignment_prob"])
        )
    )
    effects = sk.TreatmentEffect().fit(stored, "y", ours.cube.design).summary()
    pd.testing.assert_frame_equal(effects, theirs.cube.effects("y"))
    tests = (
        sk.RandomizationTest(n_draws=19, random_state=0).fit(own, "y", ours.cube.design)
        for own in (stored, theirs)
    )
    assert len({own.pvalue_ for own in tests}) == 1


ENTRIES = {
    "described": lambda d: (
        sk.Hajek(by="town").fit(d, "y", sk.Design(weight="size", fpc=False)).summary()
    ),
    "regression": lambda d: (
        sk.SurveyGLM("y ~ east + town").fit(d, sk.Design(weight="size", fpc=False)).summary()
    ),
    "calibration": lambda d: sk.Calibrator({"const": 900}).fit_transform(
        d, design=sk.Design(weight="size", fpc=False)
    )["sample_weight"],
    "elsewhere": lambda d: (
        sk.TreatmentEffect().fit(d, "y", sk.Design.for_trial(d, "town")).summary()
    ),
    "size": lambda d: sk.sample_size(sk.SimpleRandomSampler(), d, "y", margin=0.2),
    "power": lambda d: sk.power(sk.CompleteAssigner(), d, "y", 0.3, n_draws=10),
    "optimal": lambda d: sk.optimal_probabilities(d, "size", by="town", cv=0.05),
    "enrol": lambda d: sk.SequentialAssigner(balance=["x"], coin=0.75, random_state=0).enrol(d),
    "frame": lambda d: sk.CubeSampler(9, balance=["x"], key="id").fit(d).frame_["y"],
    "resample": lambda d: len(sk.CubeSampler(9, balance=["x"]).fit_resample(d)[0]),
    "function": lambda d: sk.statistics.gini("size")(d),
    "accessor": lambda d: sk.accessor.CubeAccessor(d).split(2, balance=["x"], random_state=0)[0][
        "y"
    ],
}


@pytest.mark.parametrize("name", ENTRIES)
@pytest.mark.parametrize("container", ["polars", "arrow", "duckdb"])
def test_whatever_takes_a_frame_takes_these(table, frame, container, name):
    found, expected = ENTRIES[name](CONTAINERS[container](table)), ENTRIES[name](frame)
    np.testing.assert_array_equal(found, expected)


def test_a_sample_in_polars_keeps_the_types_and_leaves_its_record(table, frame):
    source = pl.from_arrow(table)
    sampler = clone(sk.CubeSampler(90, balance=BALANCE).set_output(sample="polars")).fit(source)
    for seed in (0, 1):
        sample = sampler.sample(seed)
        expected = frame.cube.sample(90, balance=BALANCE, random_state=seed)
        assert sample.select(source.columns).equals(source[expected.index.to_numpy()])
        found = sk.Hajek().fit(sample, "y", sampler.design_).summary()
        np.testing.assert_allclose(found, expected.cube.mean("y"))
    with pytest.raises(ValueError, match="rows were dropped"):
        sk.Hajek().fit(sample[1:], "y", sampler.design_)
    assigner = sk.CubeAssigner(["a", "b"], prob=[0.4, 0.4], balance=["x"]).set_output(
        sample="polars"
    )
    trial = assigner.fit(frame[["x", "y", "town"]]).assign(0)
    assert trial["arm"].dtype == pl.Enum(["a", "b"]) and trial["arm"].null_count() == 60
    assert sk.TreatmentEffect().fit(trial, "y", assigner.design_).estimate_.index.to_list() == ["b"]


def test_a_query_in_any_order_gives_one_sample_by_its_key(table):
    sampler = sk.CubeSampler(60, balance=["x"], key="id", random_state=0)
    queries = (duckdb.from_arrow(table).order(own) for own in ("y", "random()"))
    one, other = (sampler.fit(own).sample().reset_index(drop=True) for own in queries)
    pd.testing.assert_frame_equal(one, other)
    expected = sampler.fit(table).sample()
    np.testing.assert_array_equal(one[["id", "y"]], expected[["id", "y"]])


def test_columns_that_a_draw_does_not_read_are_not_converted():
    words = pl.Series(["a", "b"] * 100_000)
    wide = pl.DataFrame({"x": np.arange(200_000.0), **{f"text{k}": words for k in range(30)}})
    sampler = sk.SimpleRandomSampler(10)
    sampler.fit(wide[:20]).sample()
    tracemalloc.start()
    sample = sampler.fit(wide).sample()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert set(sample["text29"]) <= {"a", "b"} and peak < 100 * len(wide)
    with pytest.raises(ValueError, match="Did you mean 'text1'"):
        sk.SimpleRandomSampler(10, strata="text_1").fit(wide)


def test_splitters_take_a_query(table, frame):
    folds = BalancedKFold(3, balance=["x"], random_state=0)
    ours, theirs = (next(folds.split(own))[1] for own in (duckdb.from_arrow(table), frame))
    np.testing.assert_array_equal(ours, theirs)


@pytest.mark.slow
def test_polars_needs_no_pyarrow_and_pandas_no_polars():
    code = """if True:
        import sys
        sys.modules["pyarrow"] = None
        import pandas as pd, skcube
        pd.DataFrame({"x": range(9)}).cube.sample(3, "srs")
        assert "polars" not in sys.modules and "duckdb" not in sys.modules
        import polars as pl
        frame = pl.DataFrame({"x": [1, None, 3, 4], "t": [*"abab"]})
        frame = frame.with_columns(c=pl.col("t").cast(pl.Categorical))
        sampler = skcube.SimpleRandomSampler(4, strata="c").set_output(sample="polars")
        assert sampler.fit(frame).sample().select(frame.columns).equals(frame)
    """
    subprocess.run([sys.executable, "-c", code], check=True)
