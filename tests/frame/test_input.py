"""What the input layer accepts, and what it refuses."""

from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse

from skcube import CubeSampler


def chosen(frame, n=15, **arguments):
    return CubeSampler(n, **arguments).fit(frame).draw(5, random_state=0)


NUMBERS = pd.Series(np.random.default_rng(0).integers(1, 200, 60))
MISSING = NUMBERS.where(NUMBERS % 5 > 0)
TEXT = pd.Series(np.array(["b", "c", "a", None], object)[NUMBERS % 4], dtype=object)
DATES = pd.Timestamp("2020-01-01") + pd.to_timedelta(MISSING, unit="D")
SAME = [
    *(
        (NUMBERS, NUMBERS.astype(t))
        for t in ["uint8", "float32", "Int64", "int64[pyarrow]", object]
    ),
    *((MISSING, MISSING.astype(t)) for t in ["Float32", "Int64", "double[pyarrow]", object]),
    (MISSING, MISSING.astype("Int64").astype(object)),
    (NUMBERS, NUMBERS.map(Decimal)),
    (NUMBERS, NUMBERS.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(9, 2)))),
    (NUMBERS, NUMBERS.map(lambda k: Decimal(k) if k % 2 else k)),
    (NUMBERS, NUMBERS.astype("Sparse[int]")),
    *((NUMBERS, NUMBERS * scale) for scale in (1e-200, 1e-12, 1e12, 1e200)),
    (NUMBERS, NUMBERS + 1e12),
    *(
        (NUMBERS % 2, (NUMBERS % 2 == 1).astype(t))
        for t in [bool, "boolean", "bool[pyarrow]", object]
    ),
    *((TEXT, TEXT.astype(t)) for t in ["string", "string[pyarrow]", pd.ArrowDtype(pa.string())]),
    (TEXT, TEXT.astype(pd.CategoricalDtype(["z", "c", "b", "a"]))),
    (TEXT, TEXT.astype(pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())))),
    (MISSING, DATES),
    (DATES, DATES.astype("datetime64[s]")),
    (DATES, DATES.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")),
    (DATES, DATES.dt.date),
    (DATES, DATES.dt.to_period("D")),
    (DATES, DATES.astype("timestamp[us][pyarrow]")),
    (DATES, DATES.astype("date32[pyarrow]")),
    (MISSING, pd.to_timedelta(MISSING, unit="h")),
    (MISSING, pd.to_timedelta(MISSING, unit="h").astype("duration[s][pyarrow]")),
]


@pytest.mark.parametrize(("usual", "other"), SAME, ids=[str(other.dtype) for _, other in SAME])
@pytest.mark.parametrize("balance", ["auto", ["v", "x"]])
def test_the_same_data_gives_the_same_sample(frame, usual, other, balance):
    frame = frame[["x"]].reset_index(drop=True)
    expected = chosen(frame.assign(v=usual), balance=balance)
    np.testing.assert_array_equal(chosen(frame.assign(v=other), balance=balance), expected)
    assert not np.array_equal(chosen(frame), expected)
    sample = frame.assign(v=other).cube.sample(15, balance=balance)
    assert sample["v"].dtype == other.dtype
    assert sample.cube.balance().notna().all(axis=None)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7, 3] * 30),
        pd.Index([f"row {k}" for k in range(60)]),
        pd.MultiIndex.from_product([["b", "a"], range(30)]),
    ],
)
@pytest.mark.parametrize(
    "columns",
    [
        pd.Index([2, 0, 1]),
        pd.Index(["a b", "it's", '"q" <b>']),
        pd.Index([("a", 1), "const", 3.5], tupleize_cols=False),
        pd.MultiIndex.from_tuples([("a", "x"), ("a", "y"), ("b", "x")]),
    ],
)
def test_any_index_and_names(frame, index, columns):
    plain = frame[["x", "colour", "region"]]
    odd = plain.set_axis(index).set_axis(columns, axis=1)
    expected = np.flatnonzero(chosen(plain, 25, strata="region")[0])
    sample = odd.cube.sample(25, balance=list(columns[:2]), strata=columns[2], random_state=0)
    assert sample.index.equals(index[expected])
    assert list(sample.columns[:3]) == list(columns)
    assert sample.cube.mean(columns[0])["std_error"].notna().all()


def test_an_array_has_numbered_columns(frame):
    array = frame[["x", "y"]].to_numpy()
    np.testing.assert_array_equal(chosen(array, balance=[1]), chosen(frame, balance=["y"]))
    assert CubeSampler(5).fit_resample(array, np.arange(60))[0].shape == (5, 2)


def test_being_missing_is_balanced(people):
    frame = people[["disea"]].where(people["idp"] == 0)
    table = frame.cube.sample(1000, random_state=0).cube.balance()
    assert table["total"].to_list() == pytest.approx(
        [20190, frame["disea"].sum(), people["idp"].sum()]
    )
    assert table["relative_error"].abs().max() < 0.005


def test_useless_columns_change_nothing(frame):
    useful = frame[["x", "y"]]
    padded = pd.concat(
        [useful.assign(one=0.1, sum=frame["x"] + frame["y"], no=np.nan), useful], axis=1
    )
    np.testing.assert_array_equal(chosen(padded), chosen(useful))
    assert len(padded.cube.sample(15).cube.balance()) == 9


def test_more_columns_than_rows():
    wide = pd.DataFrame(np.random.default_rng(0).normal(size=(20, 300)))
    assert len(wide.cube.sample(7)) == 7


def test_auto_skips_what_it_cannot_balance(frame):
    frame = frame.assign(
        name=frame.index.map("n{}".format), many=frame["village"].astype("category")
    )
    frame["lists"] = [[k] for k in range(60)]
    sampler = CubeSampler(20, strata="region", proportional_to="size").fit(frame)
    assert sampler.skipped_columns_ == ["name", "many", "lists"]
    assert sampler.design_.balance == ("x", "y", "colour", "village", "east", "north")


def test_roles_as_values(frame):
    roles = {"proportional_to": "size", "strata": "region", "cluster": "village"}
    expected = frame.cube.sample(12, balance=["x"], random_state=0, **roles)
    for convert in (lambda s: s.iloc[::-1], np.asarray, list):
        values = {role: convert(frame[name]) for role, name in roles.items()}
        sample = frame[["x", "y"]].cube.sample(12, balance=["x"], random_state=0, **values)
        assert sample.index.equals(expected.index)
        pd.testing.assert_frame_equal(sample.cube.total("y"), expected.cube.total("y"))


@pytest.mark.parametrize("role", ["strata", "cluster", "proportional_to", "balance"])
@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_a_series_matches_an_array_by_position(frame, role):
    array, values = frame[["x"]].to_numpy(), NUMBERS.sample(frac=1, random_state=0) % 20 + 1
    expected = chosen(array, **{role: values.to_numpy()})
    for given in (values, values.set_axis(values.index + 1000)):
        np.testing.assert_array_equal(chosen(array, **{role: given}), expected)
    with pytest.raises(ValueError, match="Series of 60 values, but the data has 40 rows"):
        chosen(array[:40], **{role: values})
    assert type(CubeSampler(15).fit(array).sample()) is pd.DataFrame


def test_sizes(frame):
    assert len(frame.cube.sample(30, strata="region")) == 30
    for frac in (0.025, 0.075, 0.33):
        assert len(frame.cube.sample(frac=frac)) == len(frame.sample(frac=frac))
    sizes = frame.groupby(["region", "colour"]).size() // 2 + 1
    for n in (sizes, sizes.to_dict()):
        sample = frame.cube.sample(n, strata=["region", "colour"])
        assert sample.groupby(["region", "colour"]).size().equals(sizes)


def test_a_size_of_zero_warns(frame):
    frame.loc[frame.index[:2], "size"] = 0
    with pytest.warns(UserWarning, match=f"rows {frame.index[0]}, {frame.index[1]}, so") as caught:
        draws = chosen(frame, 58, proportional_to="size")
    assert caught[0].filename == __file__
    assert not draws[:, :2].any() and draws[:, 2:].all()


def test_own_inclusion_prob_column(frame):
    sample = frame.assign(inclusion_prob=0.25).cube.sample(inclusion_prob="inclusion_prob")
    assert len(sample) == 15 and list(sample.columns[-2:]) == ["inclusion_prob", "sample_weight"]


def spoil(name, value):
    return lambda f: f.assign(**{name: f[name].astype(object).mask(f.index == 105, value)})


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (None, {"balance": ["color"]}, "balance names 'color'.*Did you mean 'colour'"),
        (None, {"pik": "size"}, "Use inclusion_prob="),
        (None, {"order": "randm"}, "Did you mean 'random'"),
        (None, {"method": "cub"}, "Did you mean 'cube'"),
        (spoil("size", np.nan), {"proportional_to": "size"}, "'size' is missing in row 105"),
        (spoil("size", -1), {"proportional_to": "size"}, "'size' is negative in row 105"),
        (spoil("size", np.inf), {"proportional_to": "size"}, "'size' is infinite in row 105"),
        (spoil("size", "1,5"), {"proportional_to": "size"}, "numbers as text.*row 105"),
        (None, {"proportional_to": "colour"}, "'colour' must hold numbers"),
        (spoil("east", 1.2), {"n": None, "inclusion_prob": "east"}, "above 1 in row 105"),
        (spoil("village", None), {"cluster": "village"}, "'village' is missing in row 105"),
        (spoil("x", -np.inf), {"balance": "x"}, "balance column 'x' is infinite in row 105"),
        (lambda f: f.assign(x=["12 %", "7 %"] * 30), {"balance": ["x"]}, "numbers as text"),
        (lambda f: f.assign(x=f.index.map("n{}".format)), {"balance": "x"}, "nearly unique"),
        (None, {"n": 61}, "n=61 is more than the 60 rows"),
        (None, {"n": 21, "cluster": "village"}, "more than the 20 clusters"),
        (spoil("size", 0), {"n": 60, "proportional_to": "size"}, "59 rows of positive size"),
        (None, {"n": 0.5}, "use frac=0.5"),
        (None, {"n": -1}, "at least 0"),
        (None, {"n": "5"}, "whole number"),
        (None, {"n": None}, "exactly one of"),
        (None, {"frac": 0.1}, "exactly one of"),
        (None, {"n": None, "frac": 1.5}, "between 0 and 1"),
        (None, {"n": {"a": 5, "c": 1}, "strata": "region"}, "lacks the stratum 'b'"),
        (None, {"n": {"a": 1, "b": 1, "c": 1, "d": 1}, "strata": "region"}, "stratum 'd'"),
        (None, {"n": {"a": 1, "b": 50, "c": 1}, "strata": "region"}, "in stratum 'b'"),
        (None, {"n": {"a": 1}}, "needs strata="),
        (None, {"proportional_to": pd.Series(1, range(101, 160))}, "lacks row 100"),
        (None, {"proportional_to": np.ones(3)}, "each of the 60 rows"),
        (None, {"strata": "colour", "cluster": "village"}, "can't span strata"),
        (None, {"n": None, "inclusion_prob": "east", "cluster": "village"}, "differs within"),
        (lambda f: f.assign(sample_weight=1), {}, "already has a column 'sample_weight'"),
        (lambda f: f.assign(inclusion_prob=1), {}, "already has a column 'inclusion_prob'"),
        (None, {"random_state": 1.5}, "random_state must be"),
        (None, {"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_refusals(frame, change, arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        (change(frame) if change else frame).cube.sample(**{"n": 10, **arguments})


def test_what_cannot_fit_is_refused_at_once():
    sampler = CubeSampler(10).fit(np.zeros((100_000, 1)))
    with pytest.raises(ValueError, match=r"74\.5 GiB.*limit is 4 GiB.*rows="):
        sampler.joint_inclusion_prob()
    with pytest.raises(ValueError, match="fewer draws"):
        sampler.draw(1_000_000)
    with pytest.raises(TypeError, match="sparse matrix"):
        CubeSampler(1).fit(sparse.csr_array(np.eye(3)))


@pytest.mark.parametrize(
    "convert",
    [
        pl.Series,
        lambda values: pl.Series(values).cast(pl.Categorical if values[0] == "a" else pl.Float64),
        pa.array,
        lambda values: pa.chunked_array([values[:9], values[9:]]),
    ],
)
def test_polars_and_arrow_columns_go_by_position(frame, convert):
    roles = {"strata": "region", "proportional_to": "size", "balance": "x"}
    given = {role: convert(frame[name].to_list()) for role, name in roles.items()}
    np.testing.assert_array_equal(chosen(frame[["y"]], **given), chosen(frame, **roles))
    with pytest.raises(ValueError, match="one value for each of the 59 rows"):
        chosen(frame[1:], **given)


def test_what_is_no_frame_is_told_how_to_become_one(frame):
    for path in ("people.parquet", Path("people.csv")):
        with pytest.raises(TypeError, match="Read the files first"):
            chosen(path)
    for chunks in ([frame[:9], frame[9:]], iter([frame])):
        with pytest.raises(TypeError, match="only SimpleRandomSampler takes chunks"):
            chosen(chunks)


@pytest.mark.parametrize("role", ["strata", "proportional_to"])
def test_a_message_does_not_print_whole_vectors(frame, role):
    frame["embedding"] = list(np.random.default_rng(0).normal(size=(60, 64)))
    with pytest.raises(TypeError, match="column 'embedding'") as caught:
        chosen(frame, **{role: "embedding"})
    assert len(str(caught.value)) < 400 and "\n" not in str(caught.value)


def test_later_edits_of_an_array_change_no_draw(frame):
    array, size = frame[["x", "y"]].to_numpy(copy=True), frame["size"].to_numpy(copy=True)
    sampler = CubeSampler(10, proportional_to=size).fit(array)
    before = sampler.sample(0).copy()
    array[:], size[:] = 0.0, 1.0
    pd.testing.assert_frame_equal(sampler.sample(0), before)
