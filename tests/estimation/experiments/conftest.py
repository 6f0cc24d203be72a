import numpy as np
import pandas as pd
import pytest


def experiment():
    """240 pupils of 24 schools. ``group`` was drawn by pupil, and ``school_arm`` by school."""
    k = np.arange(240)
    school = np.repeat(np.arange(24), np.tile([3, 17, 6, 14, 10, 10], 4))
    data = pd.DataFrame({"school": school, "region": school % 3, "girl": k * 7 % 5 < 2})
    data["group"] = np.where(k * 11 % 7 < 3 + (data["region"] == 0), "new", "control")
    data["school_arm"] = np.where(school * 5 % 7 < 3, "new", "control")
    data["x"] = np.sin(k * 1.7) * 2
    data["took"] = np.where(data["group"] == "new", np.cos(k * k) > -0.6, np.cos(k * k) > 0.95)
    data["y"] = 10 + data["x"] + 2 * data["took"] + np.sin(k**2 * 0.3) * (1 + data["girl"])
    data["y"] += np.cos(school * 2.0)
    return data.assign(passed=data["y"] > 12, visits=1 + k * 13 % 4)


@pytest.fixture
def data():
    return experiment()
