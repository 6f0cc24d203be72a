"""Assign people to three balanced arms, and analyse the experiment from a file."""

import tempfile
from pathlib import Path

import pandas as pd
import statsmodels.api as sm

import skcube

people = sm.datasets.randhie.load_pandas().data.sample(600, random_state=1).reset_index(names="id")
baseline = people.drop(columns="mdvis")

trial = baseline.cube.assign(
    ["control", "letter", "call"],
    balance=["disea", "physlm", "lncoins"],
    strata="idp",
    random_state=0,
)
print(trial.cube.balance().round(3), end="\n\n")

with tempfile.TemporaryDirectory() as folder:
    trial.to_csv(Path(folder, "trial.csv"), index=False)
    Path(folder, "design.json").write_text(trial.cube.design.to_json())

    # Months later, the outcomes arrive.
    results = pd.read_csv(Path(folder, "trial.csv")).merge(people[["id", "mdvis"]], on="id")
    design = skcube.Design.from_json(Path(folder, "design.json").read_text())

# Pretend that a call adds two visits to the doctor.
results["mdvis"] += 2 * (results["arm"] == "call")
print(results.cube.effects("mdvis", design=design).round(2), end="\n\n")

test = skcube.RandomizationTest(n_draws=499, random_state=0).fit(results, "mdvis", design)
print(f"p-value of no effect at all: {test.pvalue_:.3f}")
print(test.summary().round(3))
