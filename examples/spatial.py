"""Survey a forest on a grid: a spread sample, its precision, and a panel over five years."""

import numpy as np
import pandas as pd

import skcube
from skcube.diagnostics import moran_index

rng = np.random.default_rng(0)
x, y = np.indices((80, 80)).reshape(2, -1)
forest = pd.DataFrame({"x": x, "y": y, "canopy": rng.uniform(0, 1, len(x))})
trend = 60 * np.sin(x / 12) * np.cos(y / 15)
forest["timber"] = 200 + trend + 60 * forest["canopy"] + rng.normal(0, 8, len(x))
print(f"True mean: {forest['timber'].mean():.1f}")

samples = {
    "simple random": forest.cube.sample(160, "srs", random_state=0),
    "spread": forest.cube.sample(160, spread=["x", "y"], random_state=0),
    "spread, balanced": forest.cube.sample(
        160, spread=["x", "y"], balance=["canopy"], random_state=0
    ),
    "wave": forest.cube.sample(160, "wave", spread=["x", "y"], random_state=0),
}
table = pd.DataFrame({name: s.cube.mean("timber").iloc[0] for name, s in samples.items()}).T
table["moran"] = [moran_index(forest[["x", "y"]], 160 / len(forest), s) for s in samples.values()]
print(table.round(2))

panel = skcube.SpatiotemporalSampler(
    160, periods=range(2030, 2035), spread=["x", "y"], random_state=0
)
visits = panel.fit(forest).sample()
print(visits.cube.mean("timber", by="period").round(2))
