"""Enrolment in blocks, and a sequential trial's state as JSON."""

import datetime
import decimal
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from skcube import CompleteAssigner, RandomizationTest, SequentialAssigner

from ..support.laws import assert_probabilities


@pytest.fixture(scope="module")
def patients():
    rng = np.random.default_rng(0)
    site = rng.choice([*"abcdefgh"], 120, p=[0.4, 0.2, 0.1, 0.1, 0.1, 0.05, 0.03, 0.02])
    return pd.DataFrame(
        {"age": rng.normal(60, 10, 120), "weight": rng.gamma(30, size=120), "site": site}
    )


@pytest.mark.parametrize("prob", [[1 / 2] * 2, [1 / 3] * 3, [2 / 3, 1 / 3], [0.6, 0.4]])
@pytest.mark.parametrize("batch_size", [1, 13])
@pytest.mark.filterwarnings("ignore:Many batches have fewer")
def test_blocks_keep_their_sizes_and_rows_their_probabilities(patients, prob, batch_size):
    rows = patients[:60]
    assigner = SequentialAssigner(len(prob), prob=prob, strata="site", batch_size=batch_size)
    draws = assigner.fit(rows).draw(600, 0)
    members = pd.get_dummies(rows["site"]).to_numpy()
    ends = np.minimum(np.arange(batch_size, 60 + batch_size, batch_size), 60) - 1
    for arm, share in enumerate(prob):
        assert_probabilities(draws == arm, np.full(60, share))
        gaps = (((draws == arm) - share)[:, :, None] * members).cumsum(axis=1)[:, ends]
        assert np.abs(gaps).max() < (1.21 if prob[0] == 0.6 else 1 - 1e-9)


@pytest.mark.parametrize(("blocks", "most"), [("site", 0.15), ("ward", 0.3)])
@pytest.mark.filterwarnings("ignore:Many batches have fewer")
def test_blocks_leave_the_covariates_balanced(patients, blocks, most):
    rows = patients.assign(ward=np.random.default_rng(1).integers(30, size=120))
    terms = rows[["age", "weight"]].to_numpy()
    terms = np.column_stack([np.ones(120), (terms - terms.mean(axis=0)) / terms.std(axis=0)])
    sequential = SequentialAssigner(balance=["age", "weight"], strata=blocks)
    ours, plain = (
        np.square((2 * own.fit(rows).draw(300, 0) - 1) @ terms).mean(axis=0)
        for own in (sequential, CompleteAssigner(strata=blocks))
    )
    assert (ours[1:] < most * plain[1:]).all() and ours[0] < 4


def messy(patients):
    """Every kind of column that a register has."""
    k, days = np.arange(120), pd.date_range("2030-03-01", periods=120, freq="17h")
    rows = patients.assign(
        small=patients["age"].astype("float32").where(k % 9 > 0),
        count=pd.array(np.where(k % 7, k % 4, None), dtype="Int16"),
        flag=k % 3 == 0,
        stage=pd.Categorical(
            np.array(["mild", "bad", None])[k % 3], ["mild", "bad", "worst"], True
        ),
        band=pd.cut(patients["age"], [0, 55, 65, 200]),
        seen=days.tz_localize("UTC").tz_convert("Europe/Zurich").where(k % 11 > 0),
        month=days.to_period("M"),
        wait=days - days[0],
        born=[datetime.date(1960, 1 + own % 12, 1) for own in k],
        fee=[decimal.Decimal(int(own)) / 4 for own in k],
        note=pd.array(np.where(k % 2, 'a "b" {[', None), dtype="string"),
        id=k + 2**60,
    )
    return rows.rename(columns={"weight": 7}).set_axis(pd.Index(k, name="number").map("p{}".format))


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        {"strata": "site", "random_state": 5},
        {
            "prob": {"b": 1 / 3, "a": 2 / 3},
            "arms": ["a", "b"],
            "balance": ["age", 7],
            "random_state": 1,
        },
        pytest.param(
            {"arms": {"diet": [False, True], "drug": ["no", "yes"]}, "strata": ["site", "flag"]},
            # Four arms in blocks of about three rows a batch can be foreseen.
            marks=pytest.mark.filterwarnings("ignore:Many batches have fewer"),
        ),
    ],
)
def test_a_trial_that_is_saved_after_each_call_gets_the_same_arms(patients, arguments):
    rows = messy(patients)
    whole, saved = (
        SequentialAssigner(batch_size=20, **{"random_state": np.random.default_rng(3)} | arguments)
        for _ in range(2)
    )
    for start in range(0, 120, 9):
        saved = SequentialAssigner.from_json(saved.to_json())
        for assigner in (whole, saved):
            assigner.partial_fit(rows[start : start + 9])
    saved = SequentialAssigner.from_json(saved.to_json().encode())
    pd.testing.assert_frame_equal(saved.reservoir_, whole.reservoir_)
    pd.testing.assert_frame_equal(saved.assign(), whole.assign())
    trial = saved.flush().assign()
    pd.testing.assert_frame_equal(trial, whole.flush().assign())
    assert trial.cube.design == whole.assign().cube.design
    assert RandomizationTest(n_draws=19).fit(trial, "age").pvalue_ > 0


def test_a_fitted_trial_goes_on_from_json(patients):
    assigner = SequentialAssigner(3, strata="site").fit(patients[:70])
    first = assigner.assign()
    later = SequentialAssigner.from_json(assigner.to_json()).partial_fit(patients[70:]).assign()
    pd.testing.assert_frame_equal(later[:70], first)


def test_stored_trials_keep_their_arms():
    """Never rewrite a line of this file: add one."""
    for line in (
        (Path(__file__).parents[1] / "records" / "sequential.jsonl").read_text().splitlines()
    ):
        stored = json.loads(line)
        assigner = SequentialAssigner.from_json(json.dumps(stored["state"]))
        assert assigner.flush().assign()["arm"].to_list()[: len(stored["arms"])] == stored["arms"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"kind": "other"}, "not a sequential trial"),
        ({"format": 2}, "upgrade skcube"),
        ({"slots": [0, 1]}, "damaged: its slots"),
        ({"owners": [0, 0]}, "damaged: its slots"),
        ({"reservoir": None}, "damaged: its reservoir .* Use an earlier copy"),
        ({"roles": {}}, "damaged: it lacks 'balance'"),
        ({"seed": None}, "damaged: its seed"),
        ({"arguments": {"__class__": "os.system"}}, "damaged"),
        (
            {"reservoir": {"index": {"names": [None], "levels": [{"dtype": "V9", "values": []}]}}},
            "no dtype",
        ),
    ],
)
def test_damaged_text_is_refused(patients, change, message):
    stored = json.loads(SequentialAssigner().partial_fit(patients).to_json())
    with pytest.raises(ValueError, match=message):
        SequentialAssigner.from_json(json.dumps(stored | change))


def test_what_cannot_be_enrolled_or_stored(patients):
    assigner = SequentialAssigner(strata="site").partial_fit(patients[:5])
    with pytest.raises(ValueError, match="'site' is missing"):
        assigner.partial_fit(patients[5:7].assign(site=None))
    assert len(assigner.reservoir_) == 5
    assigner.partial_fit(patients[5:30]).set_params(strata=None)
    with pytest.raises(ValueError, match="can't change"):
        assigner.partial_fit(patients[30:])
    with pytest.raises(TypeError, match="column 'odd' holds a complex"):
        SequentialAssigner().partial_fit(patients[:5].assign(odd=1j)).to_json()


IDENTIFIED = {
    "a named index": lambda rows: rows.rename_axis("patient"),
    "text labels": lambda rows: rows.rename("p{}".format),
    "two levels": lambda rows: rows.set_index([rows["site"].to_numpy(), rows.index]),
    "a column of codes": lambda rows: rows.assign(patient_id=rows.index + 100),
    "a column of names": lambda rows: rows.assign(name=rows.index.map("p{}".format)),
}


@pytest.mark.parametrize("case", IDENTIFIED)
@pytest.mark.parametrize("again", [slice(0, 40), slice(3, 4), slice(22, 30)])
def test_no_one_enrols_twice(patients, case, again):
    rows = IDENTIFIED[case](patients.assign(age=patients["age"].mask(patients.index == 3)))
    assigner = SequentialAssigner(balance=["age"]).partial_fit(rows[:20]).partial_fit(rows[20:25])
    assigner = SequentialAssigner.from_json(assigner.to_json())
    repeated = rows[again].reset_index(drop=True) if "column" in case else rows[again]
    with pytest.raises(ValueError, match=r"repeats people who have enrolled.* only those who are"):
        assigner.partial_fit(repeated)
    assert assigner.partial_fit(rows[25:40]).assign().index.equals(rows.index[:40])


@pytest.mark.parametrize("case", IDENTIFIED)
def test_a_known_id_with_other_values_gets_a_warning(patients, case):
    rows = IDENTIFIED[case](patients)
    assigner = SequentialAssigner(balance=["age"]).partial_fit(rows[:20])
    with pytest.warns(UserWarning, match="of an earlier row in row "):
        assigner.partial_fit(rows[19:22].assign(age=50.0))


@pytest.mark.parametrize("case", IDENTIFIED)
@pytest.mark.parametrize("n_earlier", [0, 10])
def test_no_one_enrols_twice_in_one_call(patients, case, n_earlier):
    rows = IDENTIFIED[case](patients)
    assigner = SequentialAssigner(balance=["age"], batch_size=50)
    if n_earlier:
        assigner.partial_fit(rows[:n_earlier])
    with pytest.raises(ValueError, match="or its own rows"):
        assigner.partial_fit(pd.concat([rows[10:20], rows[13:16]]))


@pytest.mark.parametrize("ids", [{4: None, 9: None}, {4: "p3"}], ids=["missing", "repeated"])
def test_a_few_faulty_ids_leave_the_others_checked(patients, ids):
    rows = patients.rename(lambda k: ids.get(k, f"p{k}"))
    assigner = SequentialAssigner(balance=["age"], batch_size=50)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assigner.partial_fit(rows[:20])
    assert len(caught) == ("p3" in ids.values())
    with pytest.raises(ValueError, match="repeats people who have enrolled"):
        assigner.partial_fit(rows[15:40])


def test_the_first_people_to_share_a_site_are_not_suspected(patients):
    rows = patients[:10].assign(site_id=np.arange(10) % 7)
    assigner = SequentialAssigner(balance=["age"])
    for k in range(10):
        assigner.partial_fit(rows[k : k + 1])
    assert len(assigner.reservoir_) == 10


def test_rows_without_ids_that_repeat_get_a_warning(patients):
    assigner = SequentialAssigner().partial_fit(patients[:20])
    with pytest.warns(UserWarning, match="label and values .* rows 0, 1, 2, 3, 4 and 15 more"):
        assigner.partial_fit(patients[:40])


@pytest.mark.parametrize(
    "export",
    [
        lambda rows: rows.reset_index(drop=True),
        lambda rows: rows[["age", "weight"]].to_numpy(),
        lambda rows: rows.set_index("site"),
        lambda rows: rows.set_index(pd.to_datetime(rows.index // 15, unit="D").rename("day")),
        lambda rows: rows.assign(id=rows.index, home_id=rows.index % 20).reset_index(drop=True),
        lambda rows: rows[["site"]].rename_axis("patient"),
    ],
    ids=["positions", "arrays", "sites", "dates", "households", "alike"],
)
def test_other_people_may_share_a_label_or_their_values(patients, export):
    assigner = SequentialAssigner()
    for start in range(0, 40, 10):
        assigner.partial_fit(export(patients[start : start + 10]))
    assert len(assigner.assign()) == 40
