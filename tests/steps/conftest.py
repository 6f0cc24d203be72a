import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def town():
    """Sixty blocks of ten homes of six people, in three regions. No value is random."""
    row = np.arange(3600)
    block, home = row // 60, row // 6
    x = 5 + 2 * np.sin(row * 1.7) + np.cos(home * 2.3)
    y = x + 3 * np.sin(block * 0.9) + 2 * np.cos(home * 1.3) + np.sin(row**2 % 101)
    return pd.DataFrame(
        {
            "id": row,
            "region": np.array([*"abc"])[block % 3],
            "block": block,
            "home": home,
            "kind": np.array([*"pq"])[(row * 7 % 11 < 4) * 1],
            "x": x,
            "y": y + 5 * (block % 3),
        }
    )


@pytest.fixture(scope="session")
def firms():
    rng = np.random.default_rng(0)
    vat = rng.lognormal(5, 1.2, 4000)
    turnover = vat * rng.lognormal(0, 0.3, 4000)
    return pd.DataFrame(
        {
            "id": np.arange(4000),
            "trade": rng.choice([*"abcd"], 4000),
            "vat": vat,
            "turnover": turnover,
            "later": turnover * rng.lognormal(0.03, 0.1, 4000),
        }
    )
