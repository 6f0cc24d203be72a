"""Standard errors and models where the sample says little: ids, giants, many terms and clusters."""

import numpy as np
import pandas as pd
import pytest
from sklearn.tree import DecisionTreeRegressor

import skcube
from benchmarks.support.cases import giant
from skcube import ModelBasedEstimator, RegressionEstimator, SimpleRandomSampler

from ..support.laws import assert_coverage

MODELS = [RegressionEstimator, ModelBasedEstimator]


def analysed(sampler, frame, y, estimate, n_samples, truth=None):
    """Whether each interval covers, the errors, and the standard errors: samples by outputs."""
    sampler.fit(frame)
    y = pd.DataFrame(y).add_prefix("y")
    samples = map(sampler.sample, range(n_samples))
    found = np.array([estimate(sample, y.loc[sample.index]) for sample in samples])
    truth = np.ravel(y.mean() if truth is None else truth)
    covered = (found[..., 2] <= truth) & (truth <= found[..., 3])
    return covered, found[..., 0] - truth, found[..., 1]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def mean_by(cls, frame, **arguments):
    return lambda sample, y: cls(statistic="mean", **arguments).fit(sample, y, frame).summary()


@pytest.fixture
def coded():
    """Rows whose number begins with their county's. Many counties are too rare to be drawn."""
    rng = np.random.default_rng(0)
    county = np.minimum(rng.geometric(0.13, 4000), 40)
    frame = pd.DataFrame({"county": county.astype(str), "x": rng.normal(size=4000)})
    frame = frame.assign(county="c" + frame["county"], label=10_000.0 * county + rng.random(4000))
    return frame, 4 * frame[["x"]].to_numpy() + rng.normal(size=(4000, 40))


@pytest.mark.slow
def test_an_id_among_the_balanced_columns_leaves_the_standard_error_right(coded):
    sampler = skcube.CubeSampler(200, balance=["label", "county", "x"])
    covered, errors, std_errors = analysed(sampler, *coded, lambda s, y: s.cube.mean(y), 30)
    assert_coverage(covered)
    assert rms(std_errors) == pytest.approx(rms(errors), rel=0.12)


@pytest.mark.slow
def test_the_bootstrap_does_not_follow_an_id_either(coded):
    sampler = skcube.CubeSampler(200, balance=["label", "county", "x"])
    bootstrap = skcube.BootstrapVariance(50, random_state=0)
    frame, y = coded[0], 100 + coded[1]
    _, errors, std_errors = analysed(
        sampler, frame, y, lambda s, y: s.cube.mean(y, variance=bootstrap), 8
    )
    assert rms(std_errors) == pytest.approx(rms(errors), rel=0.25)


@pytest.mark.slow
@pytest.mark.parametrize("cls", MODELS)
def test_an_id_among_the_features_does_no_harm(coded, cls):
    estimate = mean_by(cls, coded[0], features=["label", "county", "x"])
    covered, errors, std_errors = analysed(SimpleRandomSampler(200), *coded, estimate, 20)
    assert_coverage(covered, high=0.98)
    # That of the sample's mean is 0.28, and that of the best model 0.07.
    assert rms(errors) < 0.085 and rms(std_errors) < 0.095


@pytest.mark.slow
def test_the_schools_with_their_ids(data):
    schools = data("schools")
    frame, y = schools.drop(columns="api00"), schools[["api00"]]
    sampler = skcube.CubeSampler(300).fit(frame)
    assert "cds" in sampler.skipped_columns_
    sampler.set_params(balance=[*sampler.design_.balance, "cds"])
    _, _, std_errors = analysed(sampler, frame, y, lambda s, y: s.cube.mean(y), 10)
    assert np.median(std_errors) > 1.2 and std_errors.max() < 2.5
    for cls in MODELS:
        _, errors, _ = analysed(SimpleRandomSampler(300), frame, y, mean_by(cls, frame), 10)
        assert rms(errors) < 3


@pytest.mark.parametrize(
    ("name", "values", "is_skipped"),
    [
        ("id", np.arange(60), True),
        ("patientID", np.arange(60), True),
        ("Unnamed: 0", np.arange(60), True),
        ("zip_code", 10_000 + np.arange(60) % 20, True),
        ("cds", 1_611_190_130_229 * (1 + np.arange(60) % 7) + np.arange(60), True),
        ("age", np.arange(60), False),
        ("paid", np.arange(60), False),
        ("group_id", np.arange(60) % 2, False),
        ("key_ratio", np.arange(60) / 7, False),
    ],
)
def test_auto_leaves_out_identifiers(name, values, is_skipped):
    frame = pd.DataFrame({name: values})
    for design in (skcube.CubeSampler(10), skcube.CubeAssigner()):
        assert design.fit(frame).skipped_columns_ == [name] * is_skipped
    assert skcube.CubeSampler(10, balance=[name]).fit(frame).design_.balance == (name,)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The variance of .* is dominated")
def test_a_missed_giant_counts_for_a_linear_outcome_and_not_for_its_logarithm():
    frame, rng = giant().frame, np.random.default_rng(0)
    size = frame[["size"]].to_numpy()
    y = np.hstack(
        [size * rng.normal(1, 0.1, (150, 5)), np.log(size) + rng.normal(0, 0.3, (150, 5))]
    )
    sampler = skcube.CubeSampler(40)
    covered, errors, std_errors = analysed(sampler, frame, y, lambda s, y: s.cube.mean(y), 60)
    assert covered.mean(axis=0).min() > 0.9
    assert np.median(std_errors[:, 5:]) < 1.7 * rms(errors[:, 5:])


@pytest.mark.parametrize("cls", MODELS)
def test_a_model_follows_a_line_to_a_giant_with_a_warning_but_not_a_curve(cls):
    frame, rng = giant().frame, np.random.default_rng(0)
    frame = frame.assign(line=frame["size"] + rng.normal(0, 0.02, 150), curve=np.log(frame["size"]))
    sample = frame.cube.sample(40, method="srs", random_state=0)
    assert 40 not in sample.index
    estimate = mean_by(cls, frame, features=["size"])
    with pytest.warns(UserWarning, match="nothing like row 40 of the population"):
        assert estimate(sample, "line")["estimate"].item() == pytest.approx(
            frame["line"].mean(), abs=0.03
        )
    assert estimate(sample, "curve")["estimate"].item() == pytest.approx(sample["curve"].mean())


@pytest.mark.slow
@pytest.mark.parametrize("n_features", [10, 20, 30])
def test_many_features_for_the_sample(n_features):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, n_features)))
    y = frame.sum(axis=1).to_numpy()[:, None] + rng.normal(size=(2000, 25))
    estimate = mean_by(RegressionEstimator, frame, features=list(frame))
    assert_coverage(analysed(SimpleRandomSampler(50), frame, y, estimate, 45)[0])


@pytest.mark.slow
def test_features_that_only_add_noise_are_shrunk_or_warned_of():
    rng = np.random.default_rng(0)
    frame, y = pd.DataFrame(rng.normal(size=(2000, 35))), rng.normal(size=(2000, 20))
    sampler = SimpleRandomSampler(50)
    covered, errors, _ = analysed(sampler, frame, y, mean_by(RegressionEstimator, frame), 40)
    assert_coverage(covered)
    assert rms(errors) < 1.1 * 50**-0.5
    with pytest.warns(UserWarning, match="too many terms for this sample"):
        analysed(sampler, frame, y, mean_by(RegressionEstimator, frame, features=list(frame)), 1)


def test_calibration_to_many_totals():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(2000, 20)))
    calibrator = skcube.Calibrator({"const": 2000, **frame.sum()})

    def estimate(sample, y):
        with pytest.warns(UserWarning, match="negative"):
            return calibrator.fit_transform(sample).cube.mean(y)

    assert_coverage(
        analysed(SimpleRandomSampler(36), frame, rng.normal(size=(2000, 60)), estimate, 15)[0]
    )


def test_a_model_has_its_domains_or_says_so():
    rng = np.random.default_rng(0)
    county = rng.integers(60, size=6000)
    frame = pd.DataFrame({"county": [f"c{k:02}" for k in county], "x": rng.normal(size=6000)})
    y = frame["x"] + rng.normal(size=60)[county] + rng.normal(size=6000)
    sampler, truth = SimpleRandomSampler(250), y.groupby(county).mean()
    estimate = mean_by(ModelBasedEstimator, frame, by="county")
    assert_coverage(analysed(sampler, frame, y, estimate, 25, truth)[0], high=0.99)
    with pytest.warns(UserWarning, match="domains of by= are not in the model"):
        analysed(
            sampler,
            frame,
            y,
            mean_by(ModelBasedEstimator, frame, by="county", features="x"),
            1,
            truth,
        )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("sampler", "has_ids"),
    [
        (SimpleRandomSampler(50, cluster="g"), True),
        (SimpleRandomSampler(80, cluster="g"), True),
        (SimpleRandomSampler(80, cluster="g"), False),
        (
            skcube.TwoStageSampler(SimpleRandomSampler(90, cluster="g"), SimpleRandomSampler(3)),
            True,
        ),
    ],
)
def test_a_model_with_clusters(sampler, has_ids):
    rng, g = np.random.default_rng(0), np.arange(1000) // 10
    frame = pd.DataFrame({"g": g, "x": rng.normal(size=1000)})
    y = frame[["x"]].to_numpy() + rng.normal(size=(100, 30))[g] + rng.normal(size=(1000, 30))
    estimate = mean_by(ModelBasedEstimator, frame if has_ids else frame[["x"]], features=["x"])
    assert_coverage(analysed(sampler, frame, y, estimate, 36)[0])


@pytest.mark.slow
def test_a_model_with_a_domain_of_larger_variance():
    rng, wild = np.random.default_rng(0), np.arange(1000) % 5 == 0
    frame = pd.DataFrame({"wild": wild, "x": rng.normal(size=1000)})
    y = pd.DataFrame(np.where(wild, 5, 1)[:, None] * rng.normal(size=(1000, 30)))
    estimate = mean_by(ModelBasedEstimator, frame, by="wild")
    covered, *_ = analysed(SimpleRandomSampler(600), frame, y, estimate, 28, y.groupby(wild).mean())
    assert_coverage(covered[:, :30])
    assert_coverage(covered[:, 30:])


def test_a_model_that_ignores_what_set_the_probabilities_warns():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"size": rng.uniform(1, 9, 2000), "x": rng.normal(size=2000)})
    sample = frame.cube.sample(200, proportional_to="size", random_state=0)
    sample["y"] = sample["size"] + rng.normal(size=200)
    with pytest.warns(UserWarning, match="errors for 'y' go with the rows' probabilities"):
        mean_by(ModelBasedEstimator, frame, features=["x"])(sample, "y")
    table = mean_by(ModelBasedEstimator, frame)(sample, "y")
    assert table["estimate"].item() == pytest.approx(5, abs=0.3)


@pytest.mark.slow
@pytest.mark.parametrize("cls", MODELS)
def test_rare_levels_that_are_unlike_the_common_ones(cls):
    rng, is_rare = np.random.default_rng(0), np.arange(4000) < 400
    level = np.where(is_rare, 10 + np.arange(4000) // 10, np.arange(4000) % 5)
    frame = pd.DataFrame({"level": pd.Categorical(level)})
    y = 5.0 * is_rare[:, None] + rng.normal(size=(4000, 3))
    estimate = mean_by(cls, frame, features=["level"])
    # Taking the levels that were not drawn for average ones has a bias of -0.3.
    assert abs(analysed(SimpleRandomSampler(200), frame, y, estimate, 15)[1].mean()) < 0.06


def test_calibration_and_a_regressor_warn_of_a_giant_that_the_sample_lacks():
    frame = giant().frame.assign(y=lambda rows: rows["size"])
    sample = frame.cube.sample(40, method="srs", random_state=0)
    with pytest.warns(UserWarning, match="lacks the largest values of 'size'"):
        skcube.Calibrator({"const": 150, "size": frame["size"].sum()}, method="raking").fit(sample)
    with pytest.warns(UserWarning, match="nothing like row 40"):
        RegressionEstimator(DecisionTreeRegressor(), features=["size"]).fit(sample, "y", frame)


@pytest.mark.slow
def test_a_giant_in_a_trial_does_not_set_the_slope_for_all():
    frame, rng = giant().frame, np.random.default_rng(0)
    y = pd.DataFrame(np.log(frame.to_numpy()) + rng.normal(0, 0.2, (150, 12)))
    assigner = skcube.CubeAssigner().fit(frame)
    tables = pd.concat(assigner.assign(seed).cube.effects(y) for seed in range(120))
    assert (tables["ci_low"] * tables["ci_high"] <= 0).mean() > 0.93
    assert tables["std_error"].median() < 1.3 * rms(tables["estimate"])
