"""Records that a release has written open, whole, in every later one.

Each line in ``records`` has a record and its made-up data as CSV. Never rewrite a line: add one.
"""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

import skcube

LINES = (Path(__file__).parent / "format-1.jsonl").read_text().splitlines()
STORED = [json.loads(line) for line in LINES]


@pytest.mark.filterwarnings("ignore:.*period:UserWarning")
@pytest.mark.parametrize("stored", STORED, ids=lambda stored: stored["kind"])
def test_format_1(stored):
    design = skcube.Design.from_json(json.dumps(stored["record"]))
    assert design.to_dict() == stored["record"]
    data = pd.read_csv(io.StringIO(stored["csv"]))
    is_trial = stored["kind"].startswith("trial")
    row = (data.cube.effects if is_trial else data.cube.total)("y", design=design).iloc[0]
    assert row["estimate"] == pytest.approx(stored["estimate"])
    assert row["ci_low"] < row["estimate"] < row["ci_high"]


def test_every_design_has_a_stored_record():
    kept = {(stored["record"]["method"], stored["kind"].startswith("trial")) for stored in STORED}
    for name in skcube.__all__:
        if name.endswith(("Sampler", "Assigner")):
            assert (getattr(skcube, name)._method, name.endswith("Assigner")) in kept
