"""Identifiers whose type ``read_csv`` guesses anew for each chunk."""

import io

import numpy as np
import pandas as pd
import pytest

from skcube import SimpleRandomSampler


def chunks(labels, **options):
    text = pd.DataFrame({"zip": labels, "all": 1}).to_csv(index=False)
    return pd.read_csv(io.StringIO(text), chunksize=4, **options)


@pytest.mark.parametrize(
    "roles",
    [
        {"cluster": "zip"},
        {"strata": "zip"},
        {"cluster": ["all", "zip"]},
        {"strata": "zip", "cluster": "all"},
    ],
)
@pytest.mark.parametrize(
    "labels",
    [
        ["10"] * 7 + ["2A"],
        ["2A"] + ["007"] * 7,
        ["1.50"] * 7 + ["x"],
        ["TRUE"] * 7 + ["maybe"],
    ],
)
def test_one_label_read_as_two_types_is_refused(labels, roles):
    if roles.get("cluster") == "all":
        # A cluster that seems to span strata only because its stratum changes type.
        labels = pd.DataFrame({"zip": labels, "all": pd.factorize(np.array(labels))[0]})
        read = pd.read_csv(io.StringIO(labels.to_csv(index=False)), chunksize=4)
    else:
        read = chunks(labels)
    with read, pytest.raises(ValueError, match=r"dtype=\{'zip': str\}"):
        SimpleRandomSampler(1, **roles).fit(read)


def test_dates_and_long_numbers_that_change_type_are_refused():
    dates = chunks(["2020-01-01"] * 7 + ["?"], parse_dates=["zip"], date_format="%Y-%m-%d")
    with dates, pytest.raises(ValueError, match="dtype="):
        SimpleRandomSampler(1, cluster="zip").fit(dates)
    with chunks([str(2**53 + 1)] * 7 + ["0.5"]) as read, pytest.raises(ValueError, match="dtype="):
        SimpleRandomSampler(1, cluster="zip").fit(read)


@pytest.mark.parametrize(
    ("labels", "options"),
    [
        (["10"] * 7 + ["2A"], {"dtype": {"zip": str}}),
        (["10"] * 7 + ["2.5"], {}),
        (["10"] * 4 + ["2A"] * 4, {}),
    ],
)
def test_clusters_stay_whole_where_no_label_is_split(labels, options):
    for seed in range(4):
        with chunks(labels, **options) as read:
            sample = SimpleRandomSampler(1, cluster="zip", random_state=seed).fit(read).sample()
        assert len(sample) == labels.count(labels[sample.index[0]])
        assert (sample["inclusion_prob"] == 0.5).all()
