"""The estimates of release 0.2.0, and its symmetric intervals, stay as they were."""

import warnings

import numpy as np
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
        stored, tolerance = pd.DataFrame(line["table"]), 1e-6
        is_lossy = study.has("sample linearized") and not (
            study.has("complete") or study.has("blanks")
        )
        has_unequal_arms = not study.has("sample") and (
            study.part != "everyone" or "rate" in study.statistic
        )
        if is_lossy or study.has("stage replace balanced") or study.has("spread"):
            # That release forgot what the draw had kept, or how units were lost. It counted a
            # spread sample's trend twice.
            ratio = (table["std_error"] + 1e-12).to_numpy() / (stored["std_error"] + 1e-12)
            # With missing answers it also kept the finite population correction.
            if not 0.67 < np.nanmedian(ratio) < (np.inf if study.has("blanks") else 1.5):
                faults.append(f"{study.name}: the standard errors have moved far")
            stored = stored.filter(["estimate"]).assign(std_error=0.0)
            table = table.assign(std_error=0.0)
        elif study.has("blanks") and study.has("sample"):
            # That release kept the finite population correction for missing answers.
            if (
                "std_error" in stored
                and (table["std_error"] + 1e-12 < 0.98 * stored["std_error"].values).any()
            ):
                faults.append(f"{study.name}: a standard error has fallen")
            stored = stored.filter(["estimate"])
            table = table.assign(std_error=0.0)
            stored["std_error"] = 0.0
        elif has_unequal_arms and not study.has("clusters blanks"):
            # If the arms had unequal sizes there, that release added a constant to their imbalance.
            if "std_error" in stored:
                ratio = (table["std_error"] + 1e-12).to_numpy() / (stored["std_error"] + 1e-12)
                if not 0.6 < np.nanmedian(ratio) < 1.2:
                    faults.append(f"{study.name}: the standard errors have moved far")
                stored = stored.filter(["estimate", "df"]).assign(std_error=0.0)
                table = table.assign(std_error=0.0)
        elif study.has("clusters") and not (study.has("sample") or study.has("complete")):
            # That release counted too little of the imbalance in clusters that lack some outcomes.
            tolerance = 0.01
            if study.has("blanks"):
                stored = stored.filter(["estimate"]).assign(std_error=0.0)
                table = table.assign(std_error=0.0)
        elif study.has("frame-needed"):
            # Its correction for leverage set in at once.
            tolerance = 0.04
        try:
            assert_same(stored, table, tolerance)
            if "estimate" in stored:
                np.testing.assert_allclose(table["estimate"], stored["estimate"], 1e-6, 1e-9)
        except AssertionError as error:
            faults.append(f"{study.name}: {error}")
    assert not faults, "\n".join(faults)


@pytest.mark.slow
def test_the_tables_of_release_0_3_0():
    for line in read("0.3.0"):
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            table = restored(line)[1].table(interval="t")
        assert_same(pd.DataFrame(line["table"]), table)
