"""A whole survey: plan, draw, lose some answers, calibrate, write a public file, and report."""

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
    print(f"{len(respondents)} of {len(drawn)} answered. The weights:")
    print(calibrator.summary().round(2), "\n")

    # The public file has replicate weights in the place of the design's columns.
    public = calibrated.cube.with_replicates("jackknife", 200)
    design = public.cube.design
    columns = ["health", "idp", "mdvis", design.weight, *design.replicate_weights]
    public[columns].to_csv(folder / "public.csv", index=False)
    (folder / "public.json").write_text(design.to_json())

    # Anyone with those two files can make the tables.
    design = skcube.Design.from_json((folder / "public.json").read_text())
    final = pd.read_csv(folder / "public.csv").cube.with_design(design)

print(f"Table 1. Visits in a year, whose true mean is {people['mdvis'].mean():.2f}")
print(final.cube.mean("mdvis").round(2), "\n")
print(final.cube.mean("mdvis", by="health", detail=True).drop(columns="df").round(2), "\n")
print("Table 2. Differences from those in excellent health")
print(final.cube.difference("mdvis", by="health").round(3), "\n")

visited = (final["mdvis"] > 0).rename("visited")
test = skcube.RaoScottTest().fit(final, "idp", visited)
print(f"Table 3. Who saw a doctor, by deductible (Rao-Scott p = {test.pvalue_:.3f})")
print(final.cube.crosstab("idp", visited, normalize="index").round(3), "\n")

rates = final.cube.glm("mdvis ~ C(health) + idp", family="poisson")
print("Table 4. Ratios of the rates of visits")
print(np.exp(rates[["estimate", "ci_low", "ci_high"]]).round(2))
