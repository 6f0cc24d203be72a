"""A whole survey: plan, draw, export, lose some answers, calibrate, and publish a table."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from statsmodels.datasets import randhie

import skcube

# The register has everything but the number of doctor's visits, which the survey asks for.
people = randhie.load_pandas().data.reset_index(names="id")
people["health"] = np.select(
    [people["hlthp"] + people["hlthf"] > 0, people["hlthg"] > 0], ["poor", "good"], "excellent"
)
register = people[["id", "health", "disea", "physlm", "idp"]]

# Plan: more of the sample goes where visits are expected to vary more.
sizes = register["health"].value_counts()
n = skcube.allocate(sizes, 1200, std={"excellent": 3.5, "good": 4.5, "poor": 6.5}, lower=100)
sampler = skcube.CubeSampler(n, strata="health", balance=["disea", "physlm"], random_state=0)
sampler.fit(register)
expected = skcube.diagnostics.anticipated_variance(
    sampler, 1.3 + 0.14 * register["disea"], std=4.3, n_draws=50
)
print(n.to_string(), "\n")
print(f"Planned standard error: {expected['anticipated_variance'] ** 0.5 / len(register):.2f}\n")

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)

    # Draw, and export the rows with their design record.
    sample = sampler.sample()
    sample.to_csv(folder / "sample.csv", index=False)
    (folder / "design.json").write_text(sample.cube.design.to_json())

    # Months later the answers are in. People in poor health answered less often.
    drawn = pd.read_csv(folder / "sample.csv")
    answered = np.random.default_rng(0).random(len(drawn)) < np.where(
        drawn["health"] == "poor", 0.55, 0.8
    )
    respondents = drawn[answered].merge(people[["id", "mdvis"]], on="id")
    design = skcube.Design.from_json((folder / "design.json").read_text())

    # Calibrate the respondents to the register. The result has a record of its own.
    calibrator = skcube.Calibrator({**design.totals, "health": sizes}, method="raking")
    calibrated = calibrator.fit_transform(respondents, design)
    calibrated.to_csv(folder / "final.csv", index=False)
    (folder / "final.json").write_text(calibrated.cube.design.to_json())

    # Anyone with those two files can make the table.
    final = pd.read_csv(folder / "final.csv")
    design = skcube.Design.from_json((folder / "final.json").read_text())

print(f"{len(final)} of {len(drawn)} answered. Mean visits (truly {people['mdvis'].mean():.2f}):")
print(final.cube.mean("mdvis", design=design).round(2), "\n")
print(final.cube.mean("mdvis", by="health", design=design).round(2), "\n")
print(final.cube.quantile("mdvis", [0.5, 0.9], design=design).round(2))
