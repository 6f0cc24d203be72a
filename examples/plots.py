"""The four plots in one figure. It needs the extra "plot"."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.api as sm

import skcube

figure, axes = plt.subplots(2, 2, figsize=(11, 8), layout="constrained")

people = sm.datasets.randhie.load_pandas().data.sample(300, random_state=0)
baseline = ["disea", "physlm", "lncoins", "lpi"]
trial = people.cube.assign(["control", "letter", "call"], balance=baseline, random_state=0)
trial.cube.plot.balance(ax=axes[0, 0])

field = pd.DataFrame(np.random.default_rng(0).random((1500, 2)) * [3, 2], columns=["east", "north"])
sites = field.cube.sample(60, "local-pivotal", spread=["east", "north"], random_state=0)
sites.cube.plot.map(field, ax=axes[0, 1])

trial["visits"] = trial["mdvis"] + (trial["arm"] == "call")
trial.cube.plot.null_distribution("visits", random_state=0, ax=axes[1, 0])

designs = {
    "complete": skcube.CompleteAssigner(),
    "matched pairs": skcube.MatchedPairsAssigner(balance=baseline),
    "Gram-Schmidt": skcube.GramSchmidtAssigner(phi=0.5, balance=baseline),
    "cube": skcube.CubeAssigner(balance=baseline),
}
people.head(40).cube.plot.tradeoff(designs, random_state=0, ax=axes[1, 1])

figure.savefig("plots.png", dpi=80)
print("Wrote plots.png")
