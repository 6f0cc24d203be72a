"""A whole household survey, with the synthetic Austrian EU-SILC as its population."""

import numpy as np
import pandas as pd
import pytest

import skcube
from tests.support.simulation import assert_honest


def registers(eusilc):
    persons = eusilc.rename(columns={"db030": "hh", "db040": "region", "rb090": "sex"})
    persons = persons.assign(adult=persons["age"] >= 16, wage=persons["py010n"].fillna(0))
    homes = persons.groupby("hh", as_index=False).agg(
        region=("region", "first"), size=("age", "size"), adults=("adult", "sum")
    )
    return homes, persons[["hh", "sex", "age", "adult", "wage", "eqIncome"]], persons


def survey(homes, persons, totals, rng):
    drawn = homes.cube.sample(1500, strata="region", balance=["size", "adults"], random_state=rng)
    drawn["answered"] = rng.random(1500) < 0.45 + 0.06 * drawn["size"].clip(upper=5)
    answers = drawn.cube.respondents("answered", model=["size"])
    members = answers.merge(persons, on="hh").cube.with_design(answers.cube.design, unit="hh")
    members = skcube.Calibrator(totals, method="raking", same_within="hh").fit_transform(members)
    adults = members.cube.sample(
        per_stratum=1, method="sampford", strata="hh", proportional_to="adult", random_state=rng
    )
    return members, adults


@pytest.mark.slow
def test_its_intervals_cover_and_its_public_file_has_its_errors(data):
    homes, persons, everyone = registers(data("eusilc"))
    totals = [everyone[name].value_counts() for name in ("region", "sex", "adult")]
    rng, columns, of_members, of_adults = np.random.default_rng(0), ["eqIncome", "wage"], [], []
    for _ in range(150):
        members, adults = survey(homes, persons, totals, rng)
        of_members.append(members.cube.mean(columns))
        of_adults.append(adults.cube.mean(columns))
    assert_honest(of_members, everyone[columns].mean())
    assert_honest(of_adults, everyone[columns][everyone["adult"]].mean())
    public = adults.cube.with_replicates(random_state=0)
    pd.testing.assert_series_equal(
        public.cube.mean(columns)["std_error"], of_adults[-1]["std_error"], rtol=0.1
    )
