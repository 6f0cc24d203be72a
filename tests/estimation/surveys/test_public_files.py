"""Surveys that were drawn elsewhere: their weights, their stages and their replicates.

Expected values are those of R's survey 4.1-1, unless a formula stands beside them.
"""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import skcube
from skcube import Calibrator, Design

FIGURES = ["estimate", "std_error"]


def check(row, expected, names=FIGURES, rtol=1e-7):
    np.testing.assert_allclose(np.ravel(row[names]).astype(float), expected, rtol=rtol)


def test_final_weights_that_differ_within_clusters(nhanes):
    mean = nhanes.cube.mean("HI_CHOL", missing="omit", detail=True)
    assert list(mean.columns[5:]) == ["n", "cv", "deff"]
    check(mean, [0.112142956, 0.0054458397, 0.100825614, 0.124257527, 16], mean.columns[:5])
    check(mean, [7846, 0.0054458397 / 0.112142956, 2.336725], ["n", "cv", "deff"])
    check(nhanes.cube.total("HI_CHOL", missing="omit"), [28635245.3, 2020710.74])
    by_race = nhanes.cube.mean("HI_CHOL", by="race", missing="omit").loc[4]
    check(by_race, [0.0996786095, 0.02466622687, 14], [*FIGURES, "df"])


def test_certain_clusters_by_hand_are_warned_of(nhanes):
    design = Design(weight="WTMEC2YR", strata="SDMVSTRA", cluster="SDMVPSU", cluster_prob="one")
    with pytest.warns(UserWarning, match="leave out cluster_prob"):
        nhanes.assign(one=1).cube.mean("HI_CHOL", missing="omit", design=design)


def test_design_effects_without_replacement(stratified):
    check(stratified.cube.mean("api00", detail=True), [1.20445727], ["deff"])
    check(stratified.cube.total("enroll", detail=True), [0.36202], ["deff"], 1e-4)
    check(stratified.cube.mean("api00", by="awards", detail=True), [1.3585009, 1.1428355], ["deff"])


def test_counts_and_fractions_for_one_or_two_stages(data, clustered):
    check(clustered.cube.mean("api00"), [644.169398907, 23.5422406938])
    check(clustered.assign(fpc=15 / 757).cube.mean("api00"), [644.169398907, 23.5422406938])
    sample = data("schools_two_stage")
    for cluster in ("dnum", ["dnum", "snum"]):
        design = Design(weight="pw", cluster=cluster, fpc=["fpc1", "fpc2"])
        design = Design.from_json(design.to_json())
        check(sample.cube.mean("api00", design=design), [670.811808118, 30.0990273768])
        check(sample.cube.total("api.stu", design=design), [2196969.185, 665076.415251])


@pytest.mark.parametrize("weights", [[1.0], [1.0, 1.44], [0.5, 1.5], [0.9, 100]])
@pytest.mark.filterwarnings("ignore:The weights in 'w'")
def test_relative_weights_are_no_sampling_fractions(weights):
    sample = pd.DataFrame({"y": [1, 0, 0, 1, 0] * 200, "w": np.resize(weights, 1000)})
    w = sample["w"] / sample["w"].sum()
    expected = np.sqrt(1000 / 999 * np.square(w * (sample["y"] - 0.4)).sum())
    with pytest.warns(UserWarning, match="no finite population correction"):
        check(sample.cube.mean("y", design=Design(weight="w")), [0.4, expected])
    calibrated = Calibrator({"const": 5e4}).fit_transform(sample, Design(weight="w"))
    check(calibrated.cube.mean("y"), [0.4, expected])


def test_a_correction_that_was_only_inferred_warns_if_it_matters():
    rng = np.random.default_rng(0)
    poll = pd.DataFrame({"w": rng.lognormal(0.8, 0.5, 2000).clip(1, 7), "y": rng.random(2000)})
    with pytest.warns(UserWarning, match=r"about 1\d\.\d% smaller.*fpc=False") as caught:
        found = poll.cube.mean("y", design=Design(weight="w"))
    stated, none = (poll.cube.mean("y", design=Design(weight="w", fpc=f)) for f in (True, False))
    pd.testing.assert_frame_equal(found, stated)
    change = float(str(caught[0].message).split("% smaller")[0].split()[-1]) / 100
    assert 1 - (found / none)["std_error"].item() == pytest.approx(change, abs=0.01)


@pytest.mark.parametrize("cluster", [(), "street"])
def test_the_inferred_correction_is_reported_from_a_twentieth_of_the_error(city, cluster):
    design, is_heavy = Design(weight="w", cluster=cluster), city["street"] % 9 > 0
    with pytest.warns(UserWarning, match="about 10% of the population.*5.1% smaller"):
        city.assign(w=10.0).cube.mean("y", design=design)
    city.assign(w=10.5).cube.mean("y", design=design)
    city.assign(w=np.where(is_heavy, 50.0, 1.0)).cube.mean("y", design=design)
    city.assign(p=0.5).cube.mean("y", design=Design(inclusion_prob="p", cluster=cluster))


def test_fpc_can_be_stated():
    sample = pd.DataFrame({"y": [1, 2, 3, 6], "w": 1.25})
    for fpc, left in ((False, 1), (True, 0.2)):
        table = sample.cube.mean("y", design=Design(weight="w", fpc=fpc))
        check(table, [3, sample["y"].sem() * left**0.5])
    with pytest.raises(ValueError, match=r"below 1.*fpc=False"):
        sample.assign(w=0.5).cube.mean("y", design=Design(weight="w", fpc=True))


def test_rows_of_weight_zero_are_outside_every_domain(nhanes):
    examined = nhanes["HI_CHOL"].notna() & (nhanes["race"] != 4)
    zeroed = nhanes.assign(WTMEC2YR=nhanes["WTMEC2YR"] * examined)
    omitted = nhanes.assign(HI_CHOL=nhanes["HI_CHOL"].where(examined))
    with pytest.warns(UserWarning, match="No row has an answer"):
        expected = omitted.cube.mean("HI_CHOL", by="race", missing="omit", detail=True).iloc[:3]
    pd.testing.assert_frame_equal(zeroed.cube.mean("HI_CHOL", by="race", detail=True), expected)
    pd.testing.assert_frame_equal(*(own.cube.glm("HI_CHOL ~ C(race)") for own in (zeroed, omitted)))
    totals = {"RIAGENDR": {1: 1e8, 2: 1.1e8}}
    calibrated = Calibrator(totals).fit_transform(
        zeroed.assign(RIAGENDR=zeroed["RIAGENDR"].where(examined))
    )
    assert (calibrated["sample_weight"] > 0).equals(examined)
    np.testing.assert_allclose(calibrated.cube.total("race", by="RIAGENDR")["df"], 16)


def test_clusters_that_were_meant_as_stages_are_warned_of(city):
    sample = city.assign(w=50.0, block=city["street"] // 10)
    with pytest.warns(UserWarning, match="stages.*cluster='block'"):
        sample.cube.mean("y", design=Design(weight="w", cluster=["block", "street"]))
    sample.cube.mean("y", design=Design(weight="w", cluster=["street", "block"]))
    sample.cube.mean("y", design=Design(weight="w", strata="block", cluster=["block", "street"]))


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([9, 9, 1.5, 1.5], "below the number of units that were drawn in stratum 'b'"),
        ([9, 9, 7, 8], "several values in stratum 'b'"),
        ([9, 9, 7, None], "is missing"),
    ],
)
def test_bad_counts(counts, message):
    sample = pd.DataFrame({"y": [1, 2, 3, 6], "s": [*"aabb"], "w": 4, "N": counts})
    with pytest.raises(ValueError, match=message):
        sample.cube.mean("y", design=Design(weight="w", strata="s", fpc="N"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"fpc": ["a", "b"]}, "one for each stage"),
        ({"fpc": 0.1}, "add it to the sample as a column"),
        ({"fpc": "a", "replace": True}, "Pass one of them"),
        ({"replicate_method": "brr"}, "need replicate_weights"),
        ({"replicate_weights": "rep", "replicate_method": "brr"}, "at least two"),
        ({"replicate_weights": ["a", "b"]}, "replicate_method=None is not known"),
        ({"replicate_weights": ["a", "b"], "replicate_method": "fay"}, "needs rho"),
        ({"replicate_weights": ["a", "b"], "replicate_method": "brr", "rho": 0.5}, "'fay'"),
        ({"replicate_weights": ["a", "b"], "replicate_scale": [1, 1, 1]}, "each of the 2"),
        ({"replicate_weights": ["a", "b"], "replicate_scale": 1, "fpc": "N"}, "Leave out fpc"),
    ],
)
def test_bad_descriptions(arguments, message):
    with pytest.raises(ValueError, match=message):
        Design(weight="w", **arguments)


def test_with_design_gives_a_copy(city):
    sample = city.assign(w=10)
    described = sample.cube.with_design(Design(weight="w"))
    assert described.cube.design == Design(weight="w") and not sample.attrs
    described.loc[0, "y"] = 1e9
    assert sample.loc[0, "y"] < 1e9
    with pytest.raises(ValueError, match="'stratum'"):
        sample.cube.with_design(Design(weight="w", strata="stratum"))


@pytest.fixture
def halves(city):
    """Fifteen strata of two clusters, and each row's sign in 16 balanced half-samples."""
    sample = city.assign(w=20 + city["x"], s=city["street"] % 15, c=city["street"] // 15 % 2)
    return sample, linalg.hadamard(16)[1:][sample["s"]] * (2 * sample[["c"]].to_numpy() - 1)


def with_columns(sample, factors, **arguments):
    names = [f"r{k}" for k in range(factors.shape[1])]
    columns = pd.DataFrame(factors * sample[["w"]].to_numpy(), sample.index, names)
    design = Design(weight="w", replicate_weights=names, **arguments)
    return sample.join(columns).cube.with_design(Design.from_json(design.to_json()))


@pytest.mark.parametrize(
    ("step", "arguments"),
    [
        (1, {"replicate_method": "brr"}),
        (1, {"replicate_method": "bootstrap"}),
        (0.7, {"replicate_method": "fay", "rho": 0.3}),
        (0.5, {"replicate_method": "sdr"}),
        (0.1, {"replicate_scale": 100 / 16}),
    ],
)
def test_each_methods_factor_gives_a_total_its_linearized_error(halves, step, arguments):
    sample, signs = halves
    public, design = (
        with_columns(sample, 1 + step * signs, **arguments),
        Design(weight="w", strata="s", cluster="c"),
    )
    for estimate in (
        lambda own, **given: own.cube.total(["y", "event"], by="kind", **given),
        lambda own, **given: own.cube.crosstab("kind", "old", **given),
    ):
        pd.testing.assert_frame_equal(
            estimate(public, interval="t")[FIGURES], estimate(sample, design=design)[FIGURES]
        )
    assert public.cube.total("y")["df"].item() == 15


@pytest.mark.slow
def test_replicates_serve_every_estimator(halves, city):
    sample, signs = halves
    public = with_columns(sample, 1 + signs / 2, replicate_method="fay", rho=0.5).iloc[::4]
    estimators = [
        lambda own: own.cube.mean("y", by="kind"),
        lambda own: own.cube.ratio("y", "x"),
        lambda own: own.cube.quantile("y", [0.25, 0.5]),
        lambda own: own.cube.difference("y", "old"),
        lambda own: own.cube.glm("event ~ x", family="binomial"),
        lambda own: skcube.HansenHurwitz().fit(own, "y").summary(),
        lambda own: skcube.RegressionEstimator(features="x").fit(own, "y", city).summary(),
        lambda own: (
            Calibrator({"const": 6000, "x": city["x"].sum()}).fit_transform(own).cube.mean("y")
        ),
    ]
    for estimate in estimators:
        table = estimate(public)
        others = [
            estimate(public.cube.with_design(Design(weight=f"r{k}", fpc=False)))["estimate"]
            for k in range(16)
        ]
        squares = np.square(np.array(others) - table["estimate"].to_numpy()).sum(axis=0)
        np.testing.assert_allclose(table["std_error"], np.sqrt(squares / 4), rtol=1e-6)


def test_bad_replicates(halves):
    sample, signs = halves
    public = with_columns(sample, 1.0 + signs, replicate_method="brr")
    names = list(public.cube.design.replicate_weights)
    for changed, message in (
        (public.drop(columns="r3"), "'r3', which is not among"),
        (public.assign(r3=-public["r3"]), "'r3' is negative"),
        (public.assign(r3=public["r3"].mask(public["old"])), "'r3' is missing"),
        (public.assign(**public[names].div(public["w"], axis=0)), "multiply each by that weight"),
        (public.assign(**dict.fromkeys(names, public["w"])), "all equal"),
    ):
        with pytest.raises(ValueError, match=message):
            changed.cube.mean("y")
    with pytest.warns(UserWarning, match="vary 4 times as much"):
        with_columns(sample, 1.0 + signs, replicate_method="sdr").cube.mean("y")
    with (
        pytest.warns(UserWarning, match="Only one unit"),
        pytest.warns(UserWarning, match="no value in the replicate"),
    ):
        public.cube.mean("y", by=(public["s"] == 0) & (public["c"] == 0))
    with pytest.raises(ValueError, match="only replicate weights"):
        public.cube.mean("y", variance=skcube.DevilleTilleVariance())


@pytest.mark.slow
def test_the_jackknife_of_public_files(nhanes, clustered):
    public = nhanes.cube.with_replicates("jackknife")
    design = public.cube.design
    assert (len(design.replicate_weights), design.strata, design.cluster) == (31, (), ())
    rows = pd.read_csv(io.StringIO(public.drop(columns=["SDMVSTRA", "SDMVPSU"]).to_csv()))
    given = {"weight": "WTMEC2YR", "replicate_weights": design.replicate_weights}
    for own in (design, Design(**given, replicate_scale=design.replicate_scale)):
        table = rows.cube.mean("HI_CHOL", missing="omit", design=own)
        check(table, [0.112142956, 0.0054496639, 16], [*FIGURES, "df"])
    with pytest.warns(UserWarning, match="as a stratified jackknife must"):
        rows.cube.mean("race", design=Design(**given, replicate_method="jackknife"))
    public = clustered.cube.with_replicates("jackknife")
    assert public.cube.design.replicate_scale == pytest.approx(0.914839278)
    check(public.cube.mean("api00"), [644.169399, 26.3348577])
    check(
        public.cube.glm("api00 ~ ell + meals + mobility").loc["meals"], [-3.123204265, 0.297457847]
    )


def test_negative_replicate_weights_follow_the_published_formula(halves):
    sample, signs = halves
    factors = 1 + 0.5 * signs
    factors[::40, 3] = -0.2
    public = with_columns(sample, factors, replicate_method="sdr")
    weights = factors * sample[["w"]].to_numpy()
    errors = sample["y"] @ weights / weights.sum(axis=0) - np.average(sample["y"], 0, sample["w"])
    assert public.cube.mean("y")["std_error"].item() == pytest.approx(np.sqrt(errors @ errors / 4))
    calibrated = Calibrator({"const": 1e5}).fit_transform(public)
    assert calibrated["r3"].sum() == pytest.approx(1e5) and calibrated["r3"].min() < 0
    for table in (public.cube.quantile("y"), public.cube.glm("event ~ x", family="binomial")):
        assert (table["std_error"] > 0).all()
