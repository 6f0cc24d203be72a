"""Compare ways to split 50 states into two arms, from the most robust to the most balanced."""

import statsmodels.api as sm

import skcube
from skcube.diagnostics import compare_designs, robustness

states = sm.datasets.statecrime.load_pandas().data.drop(index="District of Columbia")
covariates = ["poverty", "urban", "single", "hs_grad"]

complete, cube = skcube.CompleteAssigner(), skcube.CubeAssigner(balance=covariates)
designs = {
    "complete": complete,
    "mixture, 0.5": skcube.MixtureAssigner(complete, cube, phi=0.5),
    "mixture, 0.1": skcube.MixtureAssigner(complete, cube, phi=0.1),
    "cube": cube,
    "matched": skcube.MatchedPairsAssigner(balance=covariates),
}
table = compare_designs(states, designs, "violent", n_draws=5000, random_state=0)
print(table.round(3).to_string())
print("\nThe cube's worst case:", robustness(cube, states, random_state=0).summary(), sep="\n")
