"""The first two laws: units, labels and order don't matter."""

import numpy as np
import pandas as pd

from .harness import FIGURES, assert_same, collect, having, law, statistic


def scaled(table, factor=1.0, step=0.0):
    """What a table becomes if its estimates are multiplied by a factor, and a step is added."""
    if "estimate" not in table:
        return table
    low, high = np.sort(table[["ci_low", "ci_high"]].to_numpy() * factor, axis=1).T + step
    changes = {"estimate": table["estimate"] * factor + step, "ci_low": low, "ci_high": high}
    return table.assign(std_error=table["std_error"] * abs(factor), **changes)


def as_floats(data):
    return data.rows[data.y].astype("float64")


def has_units(study):
    return statistic(study).degree is not None


def is_all_zero(study, table):
    """A model whose rows are all 0 shows no unit, and warns that it takes 1."""
    return "slope" in study.statistic and (table["estimate"] == 0).any()


@law(has_units)
def test_the_unit_of_an_outcome(study, data, table):
    if is_all_zero(study, table):
        return
    other = data.with_outcomes(as_floats(data) * 1000).table()
    assert_same(scaled(table, 1000**data.statistic.degree), other)


@law(lambda study: statistic(study).degree == 1 and not study.traits & {"steps", "unsigned"})
def test_the_sign_of_an_outcome(study, data, table):
    if is_all_zero(study, table):
        return
    assert_same(scaled(table, -1), data.with_outcomes(-as_floats(data)).table())


@law(lambda study: statistic(study).moves is not None and not study.has("unshifted"))
def test_the_origin_of_an_outcome(study, data, table):
    if is_all_zero(study, table):
        return
    other = data.with_outcomes(as_floats(data) + 100).table()
    assert_same(scaled(table, step=100 * data.statistic.moves), other, 1e-5)


@law(lambda study: statistic(study).per)
def test_the_unit_of_a_denominator(study, data, table):
    rows = data.rows.assign(time=data.rows["time"] / 365)
    assert_same(scaled(table, 365), data.but(rows=rows).table())


@law(having("balanced"))
def test_the_unit_of_a_balanced_column(study, data, table):
    # A power of 2 changes no rounding, so the draw is the same.
    other = collect(study, len(data.y), lambda frame: frame.assign(x=frame["x"] * 1024))
    assert_same(table, other.table())


@law(lambda study: not (study.has("by-chance") or study.has("by-position")))
def test_the_order_of_the_rows(study, data, table):
    assert_same(table, data.but(rows=data.rows.sample(frac=1, random_state=0)).table())


@law()
def test_the_names_and_the_dtypes(study, data, table):
    names = [f"{k} a (strange) name's" for k in range(len(data.y))]
    values = data.rows[data.y].astype("Int64" if study.has("share") else "Float64")
    other = data.with_outcomes(values.set_axis(names, axis=1))
    if data.by is not None:
        # The new labels sort as the old ones do, since a difference is from the first.
        labels = pd.Categorical(other.rows[data.by].map(ord))
        frame = data.frame.assign(part=pd.Categorical(data.frame[data.by].map(ord)))
        other = other.but(rows=other.rows.assign(part=labels), by="part", frame=frame)
    assert_same(table, other.table())


@law(lambda study: study.part == "by domain" and study.statistic in ("mean", "median", "effect"))
def test_the_order_of_the_levels(study, data, table):
    rows = data.rows.assign(domain=data.rows["domain"].map({"a": "z", "b": "b"}))
    other = data.but(rows=rows).table()
    assert_same(table.loc["a"][FIGURES], other.loc["z"])
