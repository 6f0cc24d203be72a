"""Records that a release has written open, whole, in every later one.

Each line of the ``format-*`` files has a record and its made-up data as CSV. Never rewrite a line:
add one.
"""

import copy
import io
import json
from pathlib import Path
from unittest.mock import ANY

import pandas as pd
import pytest

import skcube

FILES = sorted(Path(__file__).parent.glob("format-*.jsonl"))
STORED = [json.loads(line) for file in FILES for line in file.read_text().splitlines()]
FORMAT = skcube.Design(weight="w").format


def renumbered(record):
    """The record with today's number, also in the records that a mixture holds."""
    if not isinstance(record, dict):
        return record
    record = {name: FORMAT if name == "format" else renumbered(own) for name, own in record.items()}
    return {"steps": ANY} | record if "format" in record else record


@pytest.mark.filterwarnings("ignore:.*period:UserWarning")
@pytest.mark.parametrize("stored", STORED, ids=lambda s: f"{s['record']['format']}, {s['kind']}")
def test_a_stored_record_opens_whole(stored):
    record = copy.deepcopy(stored["record"])
    design = skcube.Design.from_dict(record)
    assert record == stored["record"]
    assert (
        design
        == skcube.Design.from_json(json.dumps(record))
        == skcube.Design.from_json(design.to_json())
    )
    assert design.to_dict() | renumbered(record) == design.to_dict()
    data = pd.read_csv(io.StringIO(stored["csv"]))
    analyse = data.cube.effects if stored["kind"].startswith("trial") else data.cube.total
    if design.spread and record["format"] == 1:
        with pytest.warns(UserWarning, match="lying to one side"):
            row = analyse("y", design=design).iloc[0]
    elif record["format"] == 1 and stored["kind"] == "drawn elsewhere":
        with pytest.warns(UserWarning, match="inverses of sampling fractions"):
            row = analyse("y", design=design).iloc[0]
    else:
        row = analyse("y", design=design).iloc[0]
    assert row["estimate"] == pytest.approx(stored["estimate"])
    # Format 2's release took the probabilities of responding to be lower than the known rate.
    tolerance = 0.1 if "nonresponse" in stored["kind"] and record["format"] < 3 else 0.01
    ratio = row["std_error"] / stored["std_error"] if "std_error" in stored else 1.0
    if design.spread and record["format"] < 3:
        # It also counted a spread sample's trend twice.
        assert 0.6 < ratio < 1.05
    else:
        assert ratio == pytest.approx(1, tolerance)
    assert row["ci_low"] < row["estimate"] < row["ci_high"]


def test_every_design_has_a_stored_record():
    kept = {(stored["record"]["method"], stored["kind"].startswith("trial")) for stored in STORED}
    for name in skcube.__all__:
        if name.endswith(("Sampler", "Assigner")):
            assert (getattr(skcube, name)._method, name.endswith("Assigner")) in kept
    assert {stored["record"]["format"] for stored in STORED} == set(range(1, FORMAT + 1))


@pytest.mark.parametrize("name", ["strata", "cluster", "cluster_prob", "balance", "spread"])
def test_a_record_that_has_lost_a_part_of_its_design_is_refused(name):
    records = [stored["record"] for stored in STORED if stored["record"][name]]
    for record in (record for record in records if record["method"]):
        with pytest.raises(ValueError, match=f"damaged.*{name}"):
            skcube.Design.from_dict({key: record[key] for key in record if key != name})
        # Only the strata themselves name a panel's periods.
        if record[name] != ["period"]:
            with pytest.raises(ValueError, match=f"damaged: its {name} is empty"):
                skcube.Design.from_dict(record | {name: None})


def test_a_mixture_need_not_have_the_strata_of_its_first_design():
    frame = pd.DataFrame({"h": [0, 1] * 20, "y": range(40)})
    first, second = skcube.SimpleRandomSampler(10, strata="h"), skcube.CubeSampler(balance=["y"])
    sample = skcube.MixtureSampler(first, second, random_state=0).fit(frame).sample()
    assert sample.cube.design.strata == ()


def test_a_record_needs_its_flags_but_not_its_nulls():
    for record in (stored["record"] for stored in STORED):
        lean = {key: value for key, value in record.items() if value is not None}
        assert skcube.Design.from_dict(lean) == skcube.Design.from_dict(record)
        del lean["replace"]
        with pytest.raises(ValueError, match="lacks the field 'replace'"):
            skcube.Design.from_dict(lean)
