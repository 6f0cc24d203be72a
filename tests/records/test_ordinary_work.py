"""What people do between the draw and the estimate keeps the answer, or says how to restore it."""

import io
import sqlite3
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import skcube as sk


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": np.arange(1500),
            "amount": np.where(rng.random(1500) < 0.1, np.nan, rng.lognormal(size=1500)),
            "qty": rng.poisson(2, 1500),
            "kind": rng.choice(["a", "b", None], 1500),
            "region": rng.choice([*"ns"], 1500),
        }
    )
    return frame.assign(y=frame["qty"] + frame["amount"].fillna(1) + rng.normal(size=1500))


BALANCE = ["amount", "qty", "kind"]


@pytest.fixture(scope="module", params=["sample", "trial"])
def study(request, people):
    """The data, and what analyses them."""
    roles = {"balance": BALANCE, "strata": "region", "random_state": 0}
    if request.param == "sample":
        return people.cube.sample(200, **roles), lambda d, **kw: d.cube.mean("y", **kw)
    return people[:200].cube.assign(**roles), lambda d, **kw: d.cube.effects("y", **kw)


def through(write, read):
    def trip(data):
        write(data, file := io.BytesIO())
        return read(io.BytesIO(file.getvalue()))

    return trip


def through_sql(data):
    with sqlite3.connect(":memory:") as database:
        data.to_sql("t", database, index=False)
        return pd.read_sql("select * from t order by y", database)


KEEPS = {
    "rename": lambda d: d.rename(columns={"qty": "quantity", "kind": "sort", "amount": "sum"}),
    "set_index": lambda d: d.set_index(["region", "qty"]),
    "sort": lambda d: d.sort_values("y", ignore_index=True),
    "convert_dtypes": lambda d: d.convert_dtypes(),
    "join": lambda d: d.join(pd.DataFrame({"more": 1}, d.index)),
    "merge": lambda d: d.merge(d[["id"]].assign(more=1), on="id"),
    "concat": lambda d: pd.concat([d, pd.Series(1, d.index, name="more")], axis=1),
    "polars": lambda d: pl.from_pandas(d.astype({"arm": int} if "arm" in d else {})).to_pandas(),
    "sql": through_sql,
    "stata": through(
        lambda d, f: d.astype({"arm": int} if "arm" in d else {}).fillna({"kind": ""}).to_stata(f),
        pd.read_stata,
    ),
    "excel": through(lambda d, f: d.to_excel(f, index=False), pd.read_excel),
}
WIDENS = {
    "fill": lambda d: d.fillna({"amount": 0}),
    "fill a level": lambda d: d.fillna({"kind": "unknown"}),
    "drop": lambda d: d.drop(columns="qty"),
    "drop all": lambda d: d.drop(columns=BALANCE),
    "clip": lambda d: d.assign(amount=d["amount"].clip(upper=3)),
    "get_dummies": lambda d: pd.get_dummies(d, columns=["kind"]),
}


@pytest.mark.parametrize("work", KEEPS)
def test_the_answer_stays_or_a_warning_says_how_to_restore_it(study, work):
    data, analyse = study
    changed, expected = KEEPS[work](data), analyse(data)
    with warnings.catch_warnings(record=True, action="always") as caught:
        found = analyse(changed)
    if caught:
        assert "design=Design.from_json(text)" in str(caught[0].message)
        found = analyse(changed, design=data.cube.design)
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("work", WIDENS)
def test_a_balanced_column_that_is_lost_costs_only_its_gain(study, work):
    data, analyse = study
    with pytest.warns(UserWarning, match="dropped or edited since"):
        found = analyse(WIDENS[work](data).cube.with_design(data.cube.design)).iloc[0]
    expected = analyse(data).iloc[0]
    assert found["estimate"] == pytest.approx(expected["estimate"])
    assert 0.97 < found["std_error"] / expected["std_error"] < 3


def test_the_error_is_then_that_of_the_other_columns_alone(people):
    sample = people.cube.sample(200, balance=BALANCE, random_state=0)
    totals = {"const": 1500, "qty": people["qty"].sum()}
    design = sk.Design(inclusion_prob="inclusion_prob", balance=["qty"], totals=totals)
    with pytest.warns(UserWarning, match="'amount', 'kind' was balanced on"):
        found = sample.drop(columns=["amount", "kind"]).cube.mean("y")
    np.testing.assert_allclose(found, sample.cube.mean("y", design=design))


def test_other_rows_and_what_a_later_step_needs_are_still_refused(people):
    sample, other = (people.cube.sample(200, balance=["qty", "y"], random_state=k) for k in (0, 1))
    with pytest.raises(ValueError, match="not as it was drawn"):
        other.assign(y=other["y"] + 1, qty=2).cube.mean("y", design=sample.cube.design)
    with pytest.raises(ValueError, match="names the column 'qty'"):
        sk.Calibrator().fit_transform(sample[20:]).drop(columns="qty").cube.mean("y")
    trial = people[:100].cube.assign(balance=BALANCE).fillna({"amount": 0})
    with pytest.raises(ValueError, match="has changed since the assignment"):
        sk.RandomizationTest(n_draws=19).fit(trial, "y")


def test_rotation_groups_are_known_in_a_column(people):
    sample = people.cube.sample(200, balance=["qty"], random_state=0)
    groups = sk.rotation_groups(sample, 4, random_state=0)
    np.testing.assert_allclose(
        sample.join(groups).cube.mean("y", by="rotation_group", design=sample.cube.design),
        sample.cube.mean("y", by=groups),
    )


def test_sites_that_have_lost_their_mark_warn():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    shapes = geopandas.GeoDataFrame(
        geometry=[shapely.box(0, 0, 90, 90), shapely.box(90, 0, 95, 5)], crs=2056
    )
    grid = sk.area_frame(shapes, 2000, random_state=0)
    joined = grid.join(pd.Series(1.0, grid.index, name="depth"))
    joined.attrs = {}
    with pytest.warns(UserWarning, match=r"frame.attrs\['skcube_is_grid'\] = 'area'"):
        joined.cube.sample(20, "srs")
    joined.attrs["skcube_is_grid"] = "area"
    assert joined.cube.sample(20, "srs").cube.design.details["site_size"] == "area"


def test_a_row_in_anothers_place_is_no_edit(people):
    frame = people.assign(**{f"z{k}": np.sin(k * people["id"]) for k in range(1, 15)})
    sample = frame.cube.sample(200, random_state=0)
    with pytest.raises(ValueError, match="not as it was drawn"):
        sample.iloc[[1, *range(1, 200)]].cube.mean("y")
