import numpy as np
import pandas as pd
import pytest

import skcube


@pytest.fixture(scope="session")
def people():
    """Households of one to five persons, in four regions."""
    rng = np.random.default_rng(0)
    home = np.repeat(np.arange(3000), rng.integers(1, 6, 3000))
    wealth, region = rng.normal(size=3000)[home], rng.choice([*"abcd"], 3000)[home]
    frame = pd.DataFrame({"home": home, "region": region, "age": rng.integers(0, 90, len(home))})
    frame["tax"] = np.exp(0.5 * wealth + 0.1 * rng.normal(size=len(home)))
    frame["income"] = 1000 * frame["tax"] * rng.lognormal(0, 0.15, len(home))
    frame["sex"] = rng.choice(["f", "m"], len(home))
    frame["band"] = pd.cut(frame["age"], [-1, 29, 59, 99], labels=["young", "middle", "old"])
    frame["score"] = frame["age"] / 30 - wealth / 2
    frame["ill"] = frame["score"] + rng.logistic(size=len(home)) > 2.5
    return frame


@pytest.fixture(scope="session")
def sample(people):
    return people.cube.sample(600, strata="region", balance=["tax", "age"], random_state=0)


@pytest.fixture
def nhanes(data):
    design = skcube.Design(weight="WTMEC2YR", strata="SDMVSTRA", cluster="SDMVPSU", fpc=False)
    return data("nhanes").cube.with_design(design)


@pytest.fixture
def schools(data):
    design = skcube.Design(weight="pw", strata="stype", fpc="fpc")
    return data("schools_stratified").cube.with_design(design)
