"""Ratios, quantiles, models, calibration and the variances of the classical designs."""

import io
import itertools
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder
from sklearn.tree import DecisionTreeRegressor

import skcube
from skcube import (
    Calibrator,
    CubeSampler,
    Design,
    HorvitzThompsonVariance,
    ModelBasedEstimator,
    MultinomialSampler,
    MultinomialVariance,
    PoissonSampler,
    Quantile,
    RegressionEstimator,
    SampfordSampler,
    SenYatesGrundyVariance,
    SimpleRandomSampler,
    TwoStageSampler,
)
from skcube.diagnostics import anticipated_variance
from skcube.estimation._covariance import Covariance
from skcube.estimation.variance import BaseVariance

from ..support.laws import (
    assert_coverage,
    assert_honest_totals,
    assert_mean,
    assert_variance,
    with_outcomes,
)
from .test_estimation import check

STRATIFIED = Design(inclusion_prob="p", strata="stype")


@pytest.fixture
def stratified(data):
    sample = data("schools_stratified")
    return sample.assign(p=sample.groupby("stype")["fpc"].transform("size") / sample["fpc"])


@pytest.fixture(scope="module")
def town():
    """Two thousand rows, of which y follows x and the kind."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.gamma(4, size=2000), "kind": rng.choice(list("abc"), 2000)})
    frame = frame.assign(street=np.sort(rng.integers(150, size=2000)), half=np.arange(2000) % 2)
    return frame.assign(y=3 * frame["x"] + 4 * (frame["kind"] == "a") + rng.normal(size=2000))


def with_street_effects(town, mean):
    """The town with outcomes that vary as much between streets as within them."""
    rng = np.random.default_rng(1)
    effects = rng.normal(size=(150, 30))[town["street"]]
    return with_outcomes(town, mean + effects + rng.normal(size=(len(town), 30)))


def check_replicates(tables, truth, rel):
    """Tables from independent samples are unbiased, and so are their variances, and they cover."""
    found = {name: np.array([table[name] for table in tables]) for name in tables[0]}
    assert_mean(found["estimate"], truth)
    assert_variance(found["std_error"] ** 2, found["estimate"] - truth, rel)
    assert_coverage((found["ci_low"] <= truth) & (truth <= found["ci_high"]))


def totals_of(frame):
    return {"const": len(frame), "x": frame["x"].sum(), "kind": frame["kind"].value_counts()}


def through_a_file(sample):
    rows = pd.read_csv(io.StringIO(sample.sample(frac=1, random_state=0).to_csv(index=False)))
    return rows, Design.from_json(sample.cube.design.to_json())


def test_ratio_and_median_reference_values(stratified):
    # From svyratio and svyquantile in R's survey 4.1-1.
    ratio = stratified.cube.ratio("api.stu", "enroll", design=STRATIFIED)
    check(ratio, "api.stu", 0.836956887283, 0.00775710305824)
    assert stratified.cube.quantile("api00", 0.5, design=STRATIFIED).loc["api00", "estimate"] == 668


@pytest.mark.parametrize(
    ("method", "expected"),
    [("linear", (664.643996139, 1.9030408771)), ("raking", (664.643130877, 1.90297866614))],
)
def test_calibration_reference_values(stratified, method, expected):
    # From calibrate and svymean in R's survey 4.1-1.
    calibrator = Calibrator({"const": 6194, "api99": 3914069}, method=method)
    check(calibrator.fit_transform(stratified, STRATIFIED).cube.mean("api00"), "api00", *expected)


def test_least_squares_is_linear_calibration(stratified, data):
    model = RegressionEstimator(LinearRegression(), features=["api99"], statistic="mean")
    table = model.fit(stratified, "api00", data("schools"), STRATIFIED).summary()
    check(table, "api00", 664.643996139, 1.9030408771)


def test_two_stage_reference_values(data):
    # From svytotal and svymean in R's survey 4.1-1.
    sample = data("schools_two_stage").assign(first=40 / 757)
    sample["p"] = (
        sample["first"] * sample.groupby("dnum")["fpc2"].transform("size") / sample["fpc2"]
    )
    design = Design(inclusion_prob="p", cluster="dnum", cluster_prob="first")
    check(sample.cube.total("api.stu", design=design), "api.stu", 2196969.185, 665076.415251)
    check(sample.cube.mean("api00", design=design), "api00", 670.811808118, 30.0990273768)


def test_unequal_probability_reference_values(data):
    # From svytotal in R's survey 4.1-1.
    sample, joint = data("election_pps"), data("election_pps_joint", header=None)
    design = Design(inclusion_prob="p")
    for variance, error in (
        (HorvitzThompsonVariance(joint), 2604404.47780),
        (SenYatesGrundyVariance(joint.to_numpy()), 2406525.80922),
        (MultinomialVariance(), 2671455.05620),
    ):
        check(
            sample.cube.total("Bush", design=design, variance=variance),
            "Bush",
            64518472.3805,
            error,
        )
    table = skcube.HansenHurwitz().fit(sample, "Bush", design).summary()
    check(table, "Bush", 64518472.3805, 2671455.05620)
    shuffled = sample.sample(frac=1, random_state=0)
    found = HorvitzThompsonVariance(joint).fit(shuffled, "Bush", design).variance_
    assert found["Bush"] == pytest.approx(2604404.47780**2)
    with pytest.raises(ValueError, match="diagonal of joint_prob"):
        HorvitzThompsonVariance(joint.to_numpy()).fit(shuffled, "Bush", design)


def test_ticino_reference_values(data):
    # From inclusionprobabilities in R's sampling 2.9.
    prob = skcube.inclusion_probabilities(data("swiss").query("CT == 21")["POPTOT"], 50)
    assert (prob == 1).sum() == 12
    np.testing.assert_allclose(
        prob[prob < 1].agg(["min", "max"]), [0.00438495268867, 0.99339110001469]
    )


@pytest.mark.filterwarnings("ignore:.*is negative for this sample")
@pytest.mark.parametrize("method", [HorvitzThompsonVariance, SenYatesGrundyVariance])
def test_joint_variances_are_unbiased_over_all_samples(method):
    prob = np.array([0.2, 0.3, 0.6, 0.9])
    frame = pd.DataFrame({"y": [3, 1, 4, 1, 5, 9], "c": [0, 0, 1, 2, 3, 3]})
    frame["p"] = prob[frame["c"]]
    joint = SampfordSampler(inclusion_prob="p", cluster="c").fit(frame).joint_inclusion_prob()
    mean = truth = 0
    for first, second in itertools.combinations([0, 2, 3, 4], 2):
        sample = frame[frame["c"].isin(frame["c"][[first, second]])]
        found = method(joint).fit(sample, "y", Design(inclusion_prob="p", cluster="c"))
        mean += joint.loc[first, second] * found.variance_["y"]
        truth += joint.loc[first, second] * ((sample["y"] / sample["p"]).sum() - 23) ** 2
    assert mean == pytest.approx(truth)


DESIGNS = {
    "poisson": PoissonSampler(400, proportional_to="x"),
    "multinomial": MultinomialSampler(401, proportional_to="x", strata="kind"),
    "clusters with replacement": SimpleRandomSampler(150, cluster="street", replace=True),
    "two stages": TwoStageSampler(
        SimpleRandomSampler(120, cluster="street"), SimpleRandomSampler(3)
    ),
    "then poisson": TwoStageSampler(SimpleRandomSampler(100, cluster="street"), PoissonSampler(1)),
    "first with replacement": TwoStageSampler(
        MultinomialSampler(100, cluster="street"), SimpleRandomSampler(2)
    ),
    "second with replacement": TwoStageSampler(
        PoissonSampler(140, cluster="street"), MultinomialSampler(2)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_the_automatic_variance_is_unbiased(town, name):
    # Much of the error of a mean that is not 0 comes from the sample's size.
    frame, outcomes = with_street_effects(town, 0.3)
    sampler = clone(DESIGNS[name]).fit(frame)
    assert_honest_totals(sampler, outcomes, 80, rel=0.06)
    sample = sampler.sample(0)
    rows, design = through_a_file(sample)
    pd.testing.assert_frame_equal(rows.cube.total("y", design=design), sample.cube.total("y"))


@pytest.mark.slow
def test_balanced_clusters_leave_the_second_stage_its_variance(town):
    rng = np.random.default_rng(1)
    values = town[["x"]].to_numpy() * rng.normal(size=30) + rng.normal(size=(2000, 30))
    frame, outcomes = with_outcomes(town, values)
    first = CubeSampler(50, cluster="street", balance=["x", "kind"])
    sampler = TwoStageSampler(first, SimpleRandomSampler(4)).fit(frame)
    assert_honest_totals(sampler, outcomes, 100, rel=0.08)


def test_one_row_in_each_certain_cluster_is_no_silent_zero(town):
    sampler = TwoStageSampler(SimpleRandomSampler(150, cluster="street"), SimpleRandomSampler(1))
    with pytest.warns(UserWarning, match="within cluster.*conservative"):
        row = sampler.fit(town).sample(0).cube.total("y").loc["y"]
    assert row["std_error"] > 0 and row["df"] == 148


def test_an_expected_count_of_one_is_not_certain(frame):
    sample = frame.cube.sample(60, method="srs", replace=True, random_state=0)
    check(sample.cube.mean("y"), "y", sample["y"].mean(), sample["y"].sem())
    assert sample.cube.mean("y")["df"].item() == 59


def test_ratios_by_domain_and_with_gaps(town):
    sample = town.cube.sample(200, method="sampford", proportional_to="x", random_state=0)
    table = sample.assign(one=1).cube.ratio(["y", "x"], "one", by="kind")
    pd.testing.assert_frame_equal(table, sample.cube.mean(["y", "x"], by="kind"))
    gaps = sample.assign(x=sample["x"].where(sample["kind"] == "b"))
    answered = gaps.cube.ratio("y", "x", missing="omit").loc["y"]
    domain = sample.cube.ratio("y", "x", by="kind").loc[("b", "y")]
    assert answered["estimate"] == pytest.approx(domain["estimate"])
    # Who answers is a matter of chance too.
    assert 1 < answered["std_error"] / domain["std_error"] < 1.05
    with pytest.raises(ValueError, match="denominator column 'x' is missing"):
        gaps.cube.ratio("y", "x")
    with pytest.raises(TypeError, match="denominator column 'kind' must hold numbers"):
        sample.cube.ratio("y", "kind")
    with pytest.warns(UserWarning, match="adds up to 0"):
        assert sample.cube.ratio("y", "half", by="half")["estimate"].isna().to_list() == [
            True,
            False,
        ]


def test_quantiles_by_domain_equal_those_of_repeated_rows(town):
    sample = town.head(600).assign(w=np.arange(600) % 4 + 2, y=town["y"].round())
    shares, design = [0.1, 0.5, 0.75], Design(weight="w", fpc=True)
    table = sample.cube.quantile(["y", "x"], shares, by="kind", design=design)
    assert table.index.names == ["kind", "variable", "q"]
    for (kind, name, q), row in table.iterrows():
        rows = sample[sample["kind"] == kind]
        assert row["estimate"] == np.quantile(
            rows[name].repeat(rows["w"]), q, method="inverted_cdf"
        )
        assert row["ci_low"] <= row["estimate"] <= row["ci_high"]
    fitted = Quantile(0.5).fit(sample, "x", design)
    assert fitted.conf_int(0.5)["ci_high"].item() < fitted.conf_int()["ci_high"].item()
    with pytest.warns(UserWarning, match="too small to bound"):
        assert Quantile(0.99).fit(sample.head(9), "x", design).std_error_.item() > 0
    with pytest.raises(ValueError, match="q must be between 0 and 1"):
        Quantile(50).fit(sample, "x", design)


@pytest.mark.parametrize("method", ["linear", "raking", "logit"])
def test_calibration_meets_the_totals_and_survives_a_file(town, method):
    sample = town.cube.sample(300, method="srs", strata="half", random_state=0)
    respondents = sample[(sample["x"] < 4) | (np.arange(300) % 3 > 0)]
    before = respondents.copy()
    calibrator = Calibrator(
        totals_of(town), method=method, bounds=(0.8, 1.4) if method == "logit" else None
    )
    calibrated = calibrator.fit_transform(respondents)
    pd.testing.assert_frame_equal(respondents, before)
    assert respondents.attrs == before.attrs
    table = calibrated.cube.total(["x", "kind"])
    np.testing.assert_allclose(table["estimate"], [town["x"].sum(), *town.groupby("kind").size()])
    np.testing.assert_allclose(table["std_error"], 0, atol=1e-5)
    rate = respondents.groupby("half")["x"].transform("size") / 150
    assert method != "logit" or (calibrator.factor_ * rate).between(0.8, 1.4).all()
    rows, design = through_a_file(calibrated)
    pd.testing.assert_frame_equal(rows.cube.mean("y", design=design), calibrated.cube.mean("y"))
    again = pickle.loads(pickle.dumps(calibrator)).transform(calibrated)
    pd.testing.assert_frame_equal(again.cube.mean("y"), calibrated.cube.mean("y"))
    with pytest.raises(ValueError, match="dropped"):
        calibrated.iloc[1:].cube.mean("y")
    with pytest.raises(ValueError, match="not as it was calibrated"):
        calibrated.assign(sample_weight=respondents["sample_weight"]).cube.mean("y")
    with pytest.raises(ValueError, match="repeated or added"):
        calibrator.fit(sample.iloc[[0, *range(300)]])


@pytest.mark.slow
@pytest.mark.parametrize("n", [300, 2000])
def test_the_variance_of_nonresponse(town, n):
    """The outcomes are balanced on but not calibrated on, and a census has no other variance."""
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 24)) + 2.0 * (town[["kind"]] == "a").to_numpy()
    frame, outcomes = with_outcomes(town, values)
    sampler = CubeSampler(n, balance=outcomes).fit(frame)
    calibrator, tables = Calibrator({"kind": town["kind"].value_counts()}), []
    for seed in range(120):
        sample = sampler.sample(seed)
        responds = rng.random(n) < np.where(sample["kind"] == "a", 0.5, 0.8)
        tables.append(calibrator.fit_transform(sample[responds]).cube.total(outcomes))
    assert all((table["df"] > 0.5 * n).all() for table in tables)
    check_replicates(tables, values.sum(axis=0), rel=0.12)


def test_as_many_totals_as_rows_give_no_silent_zero(town):
    sample = town.cube.sample(2, method="srs", random_state=0)
    totals = {"const": 2000, "x": 2000 * sample["x"].mean()}
    with pytest.warns(UserWarning, match="no standard error"):
        assert Calibrator(totals).fit_transform(sample).cube.total("y")["std_error"].isna().all()
    with pytest.warns(UserWarning, match="no standard error"):
        assert RegressionEstimator(features="x").fit(sample, "y", town).std_error_.isna().all()


def test_calibration_to_the_records_totals(frame):
    frame = frame.assign(x=frame["x"].where(frame["x"] > -1) + 1e9)
    sample = frame.cube.sample(40, balance=["x", "colour"], random_state=0)
    calibrated = Calibrator(method="raking").fit_transform(sample.iloc[5:])
    np.testing.assert_allclose(calibrated.cube.balance()["relative_error"], 0, atol=1e-9)


@pytest.mark.parametrize("weight", ["w", "sample_weight"])
@pytest.mark.parametrize("prob", [None, "p"])
def test_calibrating_a_survey_drawn_elsewhere(weight, prob):
    sample = pd.DataFrame({"y": [1, 2, 3, 6], "g": [1, 1, 2, 2], weight: 4.0, "p": 0.25})
    design = Design(weight=weight, inclusion_prob=prob, fpc=True)
    calibrated = Calibrator({"g": {1: 10, 2: 20}}).fit_transform(sample, design)
    variance = 0.75 * 4 / 3 * (2 * 2.5**2 + 2 * 15**2)
    check(calibrated.cube.total("y"), "y", 105, np.sqrt(variance))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"totals": {"kind": {"a": 9, "z": 5}}}, r"'kind\[z\]' can't be met: no row"),
        ({"totals": {"const": 2000, "kind": dict.fromkeys("abc", 500)}}, r"'kind\[c\]'.*add up"),
        ({"totals": {"const": 2000, "x": -5}, "method": "raking"}, "'x'.*no positive weights"),
        ({"totals": {"x": 1e5}, "method": "logit", "bounds": (0.5, 2)}, "'x'.*within bounds"),
        ({"totals": {"knd": 5}}, "Did you mean 'kind'"),
        ({"totals": {"kind": 5}}, "counts by level"),
        ({"totals": {}}, "no totals"),
        ({"totals": {"x": 1e5}, "bounds": (0.5, 2)}, "'x'.*within bounds"),
        ({"method": "logit", "bounds": (1, 2)}, "one below 1"),
    ],
)
def test_totals_that_cannot_be_met(town, arguments, message):
    with pytest.raises(ValueError, match=message):
        Calibrator(**arguments).fit(town.cube.sample(100, method="srs", random_state=0))


def test_damaged_details_are_refused(town):
    sampler = TwoStageSampler(SimpleRandomSampler(20, cluster="street"), SimpleRandomSampler(3))
    sample = Calibrator(totals_of(town), method="raking").fit_transform(sampler.fit(town).sample(0))
    text = sample.cube.design.to_json()
    for part, fields in json.loads(text)["details"].items():
        for field in fields:
            record = json.loads(text)
            record["details"][part][field] = "wrong"
            with pytest.raises(ValueError, match="damaged"):
                sample.cube.mean("y", design=Design.from_dict(record))


class Jackknife(BaseVariance):
    def _covariance(self, chain, trace, statistic):
        calibration, n = chain.survey.calibration, chain.survey.n_units
        starts = chain.survey.base.weight * (1 - np.eye(n)) * n / (n - 1)
        values = np.array([statistic(calibration.solve(w) if calibration else w) for w in starts])
        return Covariance.of_errors(values - values.mean(axis=0)).times(1 - 1 / n), n - 1


def test_other_variances_see_the_calibration(town):
    sample = town.cube.sample(200, method="multinomial", random_state=0)
    calibrated = Calibrator(totals_of(town), method="raking").fit_transform(sample)
    linearized = calibrated.cube.mean("y", by="half")
    replicated = calibrated.cube.mean("y", by="half", variance=Jackknife())
    np.testing.assert_allclose(replicated["std_error"], linearized["std_error"], rtol=0.05)
    assert calibrated.cube.quantile("y", variance=Jackknife())["std_error"].item() > 0
    by_route = [
        RegressionEstimator(features=["x"], by="kind", variance=variance)
        .fit(sample, "y", town)
        .std_error_
        for variance in ("auto", Jackknife())
    ]
    np.testing.assert_allclose(*by_route, rtol=0.05)


@pytest.mark.parametrize("name", ["poisson", "multinomial", "two stages"])
def test_many_calibrated_domains_equal_one_at_a_time(town, name):
    sample = clone(DESIGNS[name]).fit(town).sample(0)
    sample = Calibrator(totals_of(town), method="raking").fit_transform(sample)
    together = sample.cube.mean(["y", "x"], by=["kind", "half"])
    inside = (sample["kind"] == "b") & (sample["half"] == 1)
    alone = sample.cube.mean("y", by=inside)
    np.testing.assert_allclose(together.loc[("b", 1, "y")], alone.loc[(True, "y")])


@pytest.mark.slow
def test_a_model_that_memorizes_still_covers(town):
    # One fit serves all the domains, whose errors are nearly independent.
    frame = town.assign(ward=np.arange(2000) % 20)
    sampler = SimpleRandomSampler(600, strata="ward").fit(frame)
    tree = DecisionTreeRegressor(random_state=0)
    model = RegressionEstimator(tree, features=["x"], by="ward")
    tables = [model.fit(sampler.sample(seed), "y", frame).summary() for seed in range(100)]
    check_replicates(tables, frame.groupby("ward")["y"].sum().to_numpy(), rel=0.12)
    plain = sampler.sample(99).cube.total("y", by="ward")
    assert tables[-1]["std_error"].mean() < 0.5 * plain["std_error"].mean()


@pytest.mark.slow
@pytest.mark.parametrize("cls", [RegressionEstimator, ModelBasedEstimator])
def test_models_on_domains_and_on_a_census(town, cls):
    encoder = make_column_transformer((OneHotEncoder(), ["kind"]), remainder="passthrough")
    sample = town.cube.sample(300, method="sampford", proportional_to="x", random_state=0)
    truth = town.groupby("kind")["y"].mean().to_numpy()
    for estimator in (None, make_pipeline(encoder, Ridge(0.01))):
        model = cls(estimator, features=["x", "kind"], statistic="mean", by="kind")
        table = model.fit(sample, "y", town.drop(columns="y")).summary()
        assert (abs(table["estimate"] - truth) < 4 * table["std_error"]).all()
        assert (table["std_error"] < 0.2).all()
        census = model.fit(town.cube.sample(frac=1, method="srs"), "y", town).summary()
        np.testing.assert_allclose(census[["ci_low", "ci_high"]].T, [truth, truth])
    with pytest.raises(ValueError, match="Pass the whole frame"):
        cls().fit(sample, "y", town.iloc[1:])
    with pytest.raises(TypeError, match="needs the population"):
        cls().fit(sample, "y")
    with pytest.raises(TypeError, match="regressor"):
        cls(LogisticRegression()).fit(sample, "y", town)


def test_the_model_based_mean_without_features_is_the_sample_mean(frame):
    sample = frame.iloc[:20]
    table = ModelBasedEstimator(features=[], statistic="mean").fit(sample, "y", frame).summary()
    check(table, "y", sample["y"].mean(), sample["y"].sem() * np.sqrt(1 - 20 / 60))


@pytest.mark.parametrize(
    "sampler",
    [
        CubeSampler(20, balance=["x"]),
        SampfordSampler(20, proportional_to="size"),
        PoissonSampler(8, cluster="village"),
        MultinomialSampler(20),
    ],
    ids=lambda sampler: sampler._method,
)
def test_anticipated_variance_is_the_mean_squared_error(frame, sampler):
    sampler = clone(sampler).fit(frame)
    prob, rng = sampler.inclusion_prob_.to_numpy(), np.random.default_rng(0)
    found = anticipated_variance(sampler, 5 + 3 * frame["x"], std="size", n_draws=4000)
    y = 5 + 3 * frame["x"].to_numpy() + frame["size"].to_numpy() * rng.normal(size=(20_000, 60))
    errors = ((sampler.draw(20_000, 1) / prob - 1) * y).sum(axis=1)
    assert_mean(errors**2, found["anticipated_variance"], 4 * found["mc_error"])
    assert found["godambe_joshi"] == pytest.approx((1 / prob - 1) @ frame["size"] ** 2)
    assert found["optimal"] <= found["godambe_joshi"] * (1 + 1e-9) <= found["anticipated_variance"]
