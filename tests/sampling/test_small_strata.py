"""One size in all, and strata whose share of it is less than a row."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import skcube
import skcube.distributed
from skcube import SampfordSampler, SimpleRandomSampler

FRAME = pd.DataFrame(
    {"region": np.repeat(["north", "isle", "south"], [97, 3, 100]), "x": np.linspace(1, 2, 200)}
).assign(home=np.arange(200))
SRS = SimpleRandomSampler(20, strata="region")
DESIGNS = {
    "cube": lambda: FRAME.cube.sample(20, strata="region", balance=[]),
    "frac": lambda: FRAME.cube.sample(frac=0.1, method="srs", strata="region"),
    "by size": lambda: FRAME.cube.sample(20, "sampford", strata="region", proportional_to="x"),
    "periods": lambda: skcube.SpatiotemporalSampler(
        20, periods=4, strata="region", spread=["x"]
    ).fit(FRAME),
    "mixture": lambda: skcube.MixtureSampler(SRS, SampfordSampler()).fit(FRAME),
    "two stages": lambda: skcube.TwoStageSampler(
        SampfordSampler(20, strata="region", cluster="home"), SimpleRandomSampler(1)
    ).fit(FRAME),
    "chunks": lambda: SimpleRandomSampler(20, strata="region").fit([FRAME[:50], FRAME[50:]]),
    "dask": lambda: skcube.distributed.sample(
        dd.from_pandas(FRAME, 2), 20, strata="region", balance=[]
    ),
}


@pytest.mark.parametrize("design", DESIGNS)
def test_one_warning_names_the_stratum_and_the_remedy(design):
    with pytest.warns(UserWarning, match=r"^Stratum 'isle' may .* is 0\.3\..*allocate") as caught:
        DESIGNS[design]()
    assert sum("may get no row" in str(warning.message) for warning in caught) == 1


def test_the_remedy_gives_it_a_row():
    n = skcube.allocate(FRAME["region"].value_counts(), 20)
    sample = FRAME.cube.sample(n, "srs", strata="region")
    assert len(sample) == 20 and (sample["region"] == "isle").sum() == 1


def test_fewer_rows_than_strata():
    with pytest.warns(UserWarning, match="raise n to at least 3,"):
        FRAME.cube.sample(2, "srs", strata="region")


def test_a_share_of_one_row_and_given_probabilities_need_no_warning():
    tens = np.arange(200) // 10
    assert len(FRAME.cube.sample(20, "srs", strata=tens)) == 20
    given = np.full(200, 0.1)
    assert len(FRAME.cube.sample(method="sampford", inclusion_prob=given, strata="region")) == 20
