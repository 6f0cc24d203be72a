"""The estimates of release 0.2.0, and its symmetric intervals, stay as they were."""

import warnings

import pandas as pd
import pytest

from ..laws.harness import assert_same
from ..support.stored_studies import read, restored

LINES, N_PARTS = read("0.2.0"), 6


@pytest.mark.parametrize(
    "part", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, N_PARTS))]
)
def test_the_tables_of_the_stored_studies(part):
    faults = []
    for line in LINES[part::N_PARTS]:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            study, data = restored(line)
            table = data.table(interval="t")
        try:
            assert_same(pd.DataFrame(line["table"]), table)
        except AssertionError as error:
            faults.append(f"{study.name}: {error}")
    assert not faults, "\n".join(faults)
