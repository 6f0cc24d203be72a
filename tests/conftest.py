import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """Read a public data set by name from the folder in SKCUBE_DATA."""
    folder = os.environ.get("SKCUBE_DATA")
    if not folder:
        pytest.skip("SKCUBE_DATA is not set")
    return lambda name, **options: pd.read_csv(Path(folder) / f"{name}.csv", **options)


@pytest.fixture
def frame():
    """Sixty rows with a column for every role."""
    rng = np.random.default_rng(0)
    village = np.repeat(np.arange(20), [2, 3, 4, 3] * 5)
    x = rng.normal(size=60)
    return pd.DataFrame(
        {
            "x": x,
            "y": 10 + 2 * x + rng.normal(size=60),
            "size": rng.lognormal(sigma=0.9, size=60),
            "colour": rng.choice(["red", "green", "blue"], 60),
            "region": np.array(["a", "b", "c"])[np.digitize(village, [5, 11])],
            "village": village,
            "east": rng.random(60),
            "north": rng.random(60),
        },
        index=pd.Index(rng.permutation(60) + 100, name="id"),
    )


@pytest.fixture(scope="session")
def people():
    """The RAND Health Insurance Experiment, which ships with statsmodels."""
    from statsmodels.datasets import randhie

    return randhie.load_pandas().data
