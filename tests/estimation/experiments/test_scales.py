"""Effects on rates, as ratios and as lifts."""

import numpy as np
import pandas as pd
import pytest

from skcube import Design


@pytest.fixture
def trial(data):
    return data.cube.with_design(Design.for_trial(data, "group", control="control"))


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("options", [{}, {"by": "girl", "estimator": "regression"}])
def test_a_rate_of_events_has_one_answer_in_any_unit_of_time(trial, scale, options):
    options = options | {"covariates": ["x"]} if options else {}
    days, years = (
        trial.cube.effects("passed", denominator=time, scale=scale, detail=True, **options)
        for time in (trial["visits"] * 30, trial["visits"] * 30 / 365)
    )
    figures = ["estimate", "std_error", "ci_low", "ci_high"]
    np.testing.assert_allclose(years[figures], days[figures] * (1 if scale == "ratio" else 365))
    np.testing.assert_allclose(years["pvalue"], days["pvalue"], rtol=1e-6)


def test_a_lift_has_the_sign_of_the_effect(trial):
    gain = trial.cube.effects("y", scale="lift", detail=True).iloc[0]
    loss = trial.cube.effects(-trial["y"], scale="lift", detail=True).iloc[0]
    assert gain["estimate"] > 0 and loss["estimate"] == pytest.approx(-gain["estimate"])
    limits = loss[["ci_low", "ci_high"]].to_list()
    assert limits == pytest.approx([-gain["ci_high"], -gain["ci_low"]], abs=2e-3)
    ratio = trial.cube.effects(-trial["y"], scale="ratio")["estimate"].item()
    assert ratio == pytest.approx(1 + gain["estimate"])


@pytest.mark.parametrize(
    ("tiny", "options", "message"),
    [
        ({"passed": False}, {"scale": "ratio"}, "control's mean is 0"),
        ({"visits": 0}, {"denominator": "visits"}, "denominator is 0"),
        ({"took": False}, {"received": "took"}, "Nobody complies"),
        ({"group": "new"}, {}, "only one arm"),
    ],
)
def test_one_subgroup_without_an_effect_leaves_the_others_theirs(data, tiny, options, message):
    data = data.assign(site=np.where(data.index < 8, "tiny", "large"))
    data.loc[:7, list(tiny)] = list(tiny.values())
    design = Design.for_trial(data, "group", control="control")
    with pytest.warns(UserWarning) as caught:
        table = data.cube.effects("passed", design=design, by="site", **options)
    assert any(message in str(w.message) and "tiny" in str(w.message) for w in caught)
    assert table.loc["tiny"][["estimate", "ci_low", "ci_high"]].isna().all(axis=None)
    design = Design.for_trial(data[8:], "group", control="control")
    alone = data[8:].cube.effects("passed", design=design, **options)
    pd.testing.assert_series_equal(table.loc["large"]["estimate"], alone["estimate"])
