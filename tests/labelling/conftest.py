import numpy as np
import pandas as pd
import pytest
from scipy import special


@pytest.fixture(scope="session")
def pool():
    """Two calibrated models of a label, of which ``old`` sees less."""
    rng = np.random.default_rng(0)
    seen, unseen = rng.normal(size=(2, 4000))
    odds = 3 * seen + 2 * unseen - 2
    return pd.DataFrame(
        {
            "id": np.arange(4000) * 7 + 3,
            "score": special.expit(odds),
            "old": special.expit((3 * seen - 2) / 1.6),
            "site": rng.choice([*"abc"], 4000),
            "label": rng.random(4000) < special.expit(odds),
        }
    )


@pytest.fixture(scope="session")
def animals():
    rng = np.random.default_rng(1)
    chances = special.softmax(2 * rng.normal(size=(1500, 3)), axis=1)
    names = np.array(["cat", "dog", "eel"])
    label = (rng.random((1500, 1)) > chances.cumsum(axis=1)).sum(axis=1)
    return pd.DataFrame(chances, columns=names).assign(label=names[label], code=label)
