"""The design record, and a sample's way through files."""

import dataclasses
import functools
import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skcube import Calibrator, CubeSampler, Design


@pytest.fixture
def awkward(people):
    """Columns of every kind that a CSV file changes."""
    frame = people.iloc[::10].reset_index(names="id")
    pick = frame["id"] // 10
    return pd.DataFrame(
        {
            "id": frame["id"],
            0: frame["disea"].astype("float32"),
            "code": pd.Categorical(np.array(["01", "02", "10"])[pick % 3]),
            "country": np.array(["NA", "DE", "ZA", "é,x"])[pick % 4],
            "band": pd.cut(frame["lpi"], 3),
            "rank": pd.Categorical((pick % 5).where(pick % 7 > 0).astype("Int64")),
            "flag": (frame["idp"] == 1).astype("boolean").where(pick % 11 > 0),
            "day": pd.Timestamp("2020-03-01", tz="Europe/Zurich") + pd.to_timedelta(pick, "h"),
            "span": pd.to_timedelta(frame["fmde"].round(2), "D"),
            "stratum": pick % 6,
            "visits": frame["mdvis"],
        }
    )


def test_csv_shuffle_and_merge_change_no_estimate(awkward):
    sample = awkward.cube.sample(300, balance=list(awkward.columns[1:9]), strata="stratum")
    text = sample.drop(columns="visits").to_csv(index=False)
    merged = pd.read_csv(io.StringIO(text)).sample(frac=1).merge(awkward[["id", "visits"]])
    design = Design.from_json(sample.cube.design.to_json())
    pd.testing.assert_frame_equal(
        merged.cube.total("visits", design=design), sample.cube.total("visits"), rtol=1e-6
    )
    pd.testing.assert_frame_equal(
        merged.cube.balance(design=design), sample.cube.balance(), atol=1e-6
    )


def test_the_record_travels_with_the_frame(frame):
    sample = frame.cube.sample({"a": 3, "b": 4, "c": 5}, strata="region")
    parquet = pd.read_parquet(io.BytesIO(sample.to_parquet()))
    for copy in (sample.copy(), sample.assign(z=1), pickle.loads(pickle.dumps(sample)), parquet):
        assert copy.cube.design.to_json() == sample.cube.design.to_json()
    assert json.loads(sample.cube.design.to_json()) == sample.attrs["skcube"]


def test_the_record_draws_the_sample_again(frame):
    sample = frame.cube.sample(9, strata="region", proportional_to="size", order="random")
    design = Design.from_json(sample.cube.design.to_json())
    again = CubeSampler(**design.arguments, random_state=design.seed).fit(frame).sample()
    pd.testing.assert_frame_equal(again, sample)


@pytest.mark.filterwarnings("ignore:Stratum .* may get no row")
def test_the_record_does_not_grow_with_the_rows(people):
    small, large = (
        len(
            rows.cube.sample(
                frac=0.5, strata=rows.index // 4, proportional_to=rows["disea"] + 1
            ).cube.design.to_json()
        )
        for rows in (people.iloc[::100], people)
    )
    assert large < 1.2 * small


def test_it_is_frozen(frame):
    design = frame.cube.sample(9).cube.design
    with pytest.raises(dataclasses.FrozenInstanceError):
        design.seed = 1
    with pytest.raises(TypeError):
        design.totals["const"] = 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda s: s.iloc[1:], "were dropped.*by=.*missing=.*Calibrator"),
        (lambda s: s.iloc[[0, *range(len(s))]], "were repeated"),
        (lambda s: s.iloc[[1, *range(1, len(s))]], "not as it was drawn"),
        (lambda s: s.assign(x=s["x"] * 2), "'x' has changed"),
        (lambda s: s.assign(x=np.nan), "'x' is missing"),
        (lambda s: s.assign(x=0.0, colour="pink"), "has the value 'pink'"),
    ],
)
def test_a_changed_sample_is_refused(frame, change, message):
    sample = frame.cube.sample(20, balance=["x", "colour"], random_state=0)
    with pytest.raises(ValueError, match=message):
        change(sample).cube.mean("y")


def test_without_a_record(frame):
    sample = frame.cube.sample(20, balance=[])
    expected = sample.cube.total("y")
    sample.attrs = {}
    with pytest.warns(UserWarning, match="no design record"):
        pd.testing.assert_frame_equal(sample.cube.total("y"), expected)
    with pytest.raises(ValueError, match="no design record"):
        frame.cube.total("y")


def test_edited_weights_are_not_silently_ignored(frame):
    with pytest.warns(UserWarning, match="sample_weight is not"):
        frame.cube.sample(20, balance=[]).assign(sample_weight=1.0).cube.total("y")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not the JSON"),
        ("[]", "no format number"),
        ("[" * 100_000, "nested"),
        ('{"format": 4}', "upgrade skcube"),
        ('{"format": 1}', "needs the name"),
        ('{"format": 1, "weight": "w", "size": NaN}', "NaN"),
        ('{"format": 1, "weight": "w", "size": "9"}', "size='9'"),
        ('{"format": 1, "weight": "w", "__class__": "os.system"}', "unknown field"),
        ('{"format": 1, "weight": "w", "variables": [3]}', "damaged"),
    ],
)
def test_bad_json(text, message):
    with pytest.raises(ValueError, match=message):
        Design.from_json(text)


def test_headers_as_files_change_them(frame):
    sample = frame.cube.sample(20, balance=["x"], strata="region", random_state=0)
    design, expected = sample.cube.design, sample.cube.total("y")
    shouting = sample.rename(columns=lambda name: name if name == "y" else f" {name.upper()} ")
    pd.testing.assert_frame_equal(shouting.cube.total("y", design=design), expected)
    unsplit = pd.read_csv(io.StringIO(sample.to_csv(sep=";")))
    with pytest.raises(ValueError, match="sep="):
        unsplit.cube.total("y", design=design)


JSON = st.recursive(
    st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.text(max_size=4)
    | st.just(10**400),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3)
    ),
    max_leaves=6,
)
SAMPLE = pd.DataFrame({"x": range(40), "c": list("abcd") * 10, "h": [1, 2] * 20})


@pytest.mark.slow
@settings(max_examples=500)
@given(st.data())
def test_a_damaged_record_is_read_or_refused(data):
    record = json.loads(drawn().cube.design.to_json())
    holder = record
    while True:
        key = data.draw(
            st.sampled_from(list(holder if isinstance(holder, dict) else range(len(holder))))
        )
        if not (holder[key] and isinstance(holder[key], dict | list) and data.draw(st.booleans())):
            break
        holder = holder[key]
    holder[key] = data.draw(JSON)
    try:
        design = Design.from_json(json.dumps(record))
    except ValueError as error:
        assert "record" in str(error)
    else:
        assert Design.from_json(design.to_json()).to_json() == design.to_json()


@functools.cache
def drawn():
    return SAMPLE.cube.sample(20, strata="h", random_state=0)


@given(st.binary(max_size=40) | st.text('{}[]",:\\ formt1', max_size=40))
def test_any_other_text_is_refused(text):
    with pytest.raises(ValueError, match="record"):
        Design.from_json(text)


NOTES = {"scale": "log", "first": "wave 1", "stages": 2, "metric": "kg", "balanced": "yes"}


def test_a_description_by_hand_keeps_notes_under_any_name():
    sample = SAMPLE.assign(p=0.5)
    noted = Design(inclusion_prob="p", details=NOTES)
    expected = sample.cube.mean("x", design=Design(inclusion_prob="p"))
    pd.testing.assert_frame_equal(sample.cube.mean("x", design=noted), expected)
    assert Design.from_json(noted.to_json()).details == NOTES
    with pytest.raises(ValueError, match="its calibration can't be read"):
        sample.cube.mean("x", design=Design(inclusion_prob="p", details={"calibration": "yes"}))


def test_calibration_keeps_what_it_does_not_know_of_a_draw():
    sample = SAMPLE.cube.sample(20, balance="x", random_state=0)
    sample.attrs["skcube"]["drawn"]["visit"] = 1
    assert Calibrator().fit_transform(sample).cube.design.drawn["visit"] == 1


def test_a_matched_trial_whose_pairs_are_null_is_not_analysed_as_unpaired():
    trial = SAMPLE.cube.assign(method="matched", balance="x", random_state=0)
    trial.attrs["skcube"]["details"]["pairs"] = None
    with pytest.raises(ValueError, match="its pairs can't be read"):
        trial.cube.effects("h")
