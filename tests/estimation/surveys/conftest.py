import numpy as np
import pandas as pd
import pytest

from skcube import Design


@pytest.fixture
def nhanes(data):
    design = Design(weight="WTMEC2YR", strata="SDMVSTRA", cluster="SDMVPSU")
    return data("nhanes").cube.with_design(design)


@pytest.fixture
def stratified(data):
    return data("schools_stratified").cube.with_design(
        Design(weight="pw", strata="stype", fpc="fpc")
    )


@pytest.fixture
def clustered(data):
    return data("schools_clusters").cube.with_design(Design(weight="pw", cluster="dnum", fpc="fpc"))


@pytest.fixture(scope="session")
def city():
    """Six thousand people in streets and districts. y follows x, the kind and the place."""
    rng, size = np.random.default_rng(0), 6000
    frame = pd.DataFrame({"x": rng.gamma(6, size=size), "kind": rng.choice(list("abc"), size)})
    frame["street"] = np.sort(rng.integers(400, size=size))
    frame["district"] = np.array(["north", "south", "west"])[frame["street"] % 3]
    frame[["east", "north"]], frame["old"] = rng.random((size, 2)), rng.random(size) < 0.4
    noise = rng.normal(size=size) + 0.7 * rng.normal(size=400)[frame["street"]]
    frame["y"] = frame["x"] + 2 * (frame["kind"] == "a") + 3 * frame["east"] + 2 * noise
    return frame.assign(event=(frame["y"] > 9) * 1, noise=noise)
