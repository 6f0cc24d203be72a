"""What every exported sampler must do. A class is tested by being exported."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import skcube
from skcube.sampling._base import BaseSampler

from ..support import classical_recipes as classical
from ..support import robust_recipes as robust
from ..support.laws import (
    assert_floor_or_ceiling,
    assert_honest_totals,
    assert_mean,
    assert_probabilities,
    with_outcomes,
)

SAMPLERS = [
    cls
    for cls in (getattr(skcube, name) for name in skcube.__all__)
    if isinstance(cls, type) and issubclass(cls, BaseSampler)
]
N_DRAWS = 3000


def default_recipe(cls, **arguments):
    known = inspect.signature(cls).parameters
    if not arguments.keys() <= known.keys():
        pytest.skip(f"{cls.__name__} has no {set(arguments) - set(known)}")
    usual = {"balance": ["x", "colour"], "spread": ["east", "north"]}
    return cls(**{name: value for name, value in usual.items() if name in known} | arguments)


# A sampler that is not built from a size and roles alone says here how to build it.
RECIPES = classical.RECIPES | robust.RECIPES


@pytest.fixture(params=SAMPLERS, ids=lambda cls: cls.__name__)
def make(request):
    recipe = RECIPES.get(request.param.__name__, default_recipe)
    return lambda **arguments: recipe(request.param, **arguments)


def check_law(sampler, frame):
    draws = sampler.fit(frame).draw(N_DRAWS, random_state=1)
    assert draws.shape == (N_DRAWS, len(frame)) and draws.dtype.kind == "i"
    prob = sampler.inclusion_prob_
    assert prob.index.equals(frame.index)
    if sampler.design_.replace:
        assert_mean(draws, prob.to_numpy())
    else:
        assert set(np.unique(draws)) <= {0, 1}
        assert_probabilities(draws, prob)
    return pd.DataFrame(draws.T, frame.index), prob


@pytest.mark.parametrize("unequal", [False, True])
@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.filterwarnings("ignore:.*The targets force their probabilities down")
def test_probabilities_and_sizes(make, frame, unequal, stratified):
    roles = {"proportional_to": "size"} if unequal else {}
    roles |= {"strata": "region"} if stratified else {}
    sampler = make(n=17, **roles)
    draws, prob = check_law(sampler, frame)
    assert prob.sum() == pytest.approx(17)
    if sampler.design_.fixed_size:
        assert (draws.sum() == 17).all()
        if stratified:
            shares = prob.groupby(frame["region"]).sum().to_frame()
            assert_floor_or_ceiling(draws.groupby(frame["region"]).sum(), shares)


def test_a_size_for_each_stratum(make, frame):
    sizes = {"c": 4, "a": 7, "b": 2}
    sampler = make(n=sizes, strata="region")
    draws, prob = check_law(sampler, frame)
    assert prob.groupby(frame["region"]).sum().to_dict() == pytest.approx(sizes)
    if sampler.design_.fixed_size:
        assert draws.groupby(frame["region"]).sum().eq(pd.Series(sizes), axis=0).all(axis=None)


def test_given_probabilities_with_a_fractional_sum(make, frame):
    prob = np.append([0, 1, 0, 1], np.linspace(0.05, 0.87, 56))
    sampler = make(inclusion_prob=prob)
    draws, fitted = check_law(sampler, frame)
    np.testing.assert_allclose(fitted, prob)
    if sampler.design_.fixed_size:
        assert_floor_or_ceiling(draws.sum(), prob.sum())


def test_whole_clusters(make, frame):
    sampler = make(n=7, cluster="village", strata="region")
    draws, _ = check_law(sampler, frame)
    by_village = draws.groupby(frame["village"])
    assert by_village.min().equals(by_village.max())
    if sampler.design_.fixed_size:
        assert (by_village.min().sum() == 7).all()


def test_draws_are_independent(make, frame):
    sampler = make(n=20).fit(frame)
    centred = sampler.draw(N_DRAWS, random_state=2) - sampler.inclusion_prob_.to_numpy()
    assert_mean((centred[::2] * centred[1::2]).sum(axis=1), 0)


def test_sample_keeps_the_rows_and_leaves_the_frame(make, frame):
    frame = frame.astype({"colour": "category", "village": "Int16", "x": "float32"})
    frame.attrs["source"] = "register"
    before = frame.copy()
    sampler = make(n=20, random_state=3).fit(frame)
    sample = sampler.sample()
    rows = np.repeat(np.arange(60), sampler.draw(1)[0])
    pd.testing.assert_frame_equal(sample[frame.columns], frame.iloc[rows])
    np.testing.assert_array_equal(sample["inclusion_prob"], sampler.inclusion_prob_.iloc[rows])
    np.testing.assert_allclose(sample["sample_weight"] * sample["inclusion_prob"], 1)
    assert (
        sample.cube.design == sampler.design_ == skcube.Design.from_json(sampler.design_.to_json())
    )
    assert sample.attrs["source"] == "register"
    sample.iloc[:, 1] = 0.0
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {"source": "register"}


def test_a_sample_can_be_estimated_from(make, frame):
    sample = make(n=30, random_state=0).fit(frame).sample()
    table = sample.cube.total("y")
    assert table.loc["y", "estimate"] == pytest.approx(sample["y"] @ sample["sample_weight"])


@pytest.mark.slow
def test_standard_errors_are_right_for_outcomes_that_are_noise(make, frame):
    rng, sampler = np.random.default_rng(1), make(n=20)
    if isinstance(sampler, skcube.TourSampler | skcube.ReplacementCubeSampler):
        # A third of the frame leaves a tour few samples, and the cube few repeats to allow for.
        frame = frame.iloc[np.arange(600) % 60].reset_index(drop=True)
        frame[["east", "north"]], sampler = rng.random((600, 2)), make(n=60)
    frame, outcomes = with_outcomes(frame, rng.normal(size=(len(frame), 150)))
    n_samples = 25 if sampler.fit(frame).design_.fixed_size else 60
    assert_honest_totals(sampler, outcomes, n_samples, rel=0.1, n_draws=300)


def test_seeds(make, frame):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for seed in (lambda: 5, lambda: np.random.default_rng(5), lambda: np.random.RandomState(5)):
        first, second = (make(n=20, random_state=seed()).fit(frame).draw(3) for _ in range(2))
        np.testing.assert_array_equal(first, second)
    sampler = make(n=20).fit(frame)
    samples = [sampler.sample() for _ in range(8)]
    assert samples[0].cube.design.seed == sampler.design_.seed
    assert len({tuple(sample.index) for sample in samples}) > 1
    assert sampler.sample(samples[-1].cube.design.seed).index.equals(samples[-1].index)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_threads_change_nothing(make, frame):
    one, two = (make(n=20, n_jobs=n_jobs).fit(frame).draw(1500, 0) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_estimator_protocol(make, frame):
    sampler = make(n=20, random_state=0)
    with pytest.raises(NotFittedError):
        sampler.sample()
    kinds = [parameter.kind for parameter in inspect.signature(type(sampler)).parameters.values()]
    assert set(kinds[2:]) == {inspect.Parameter.KEYWORD_ONLY}
    assert sampler.fit(frame) is sampler
    check_is_fitted(sampler)
    assert list(sampler.feature_names_in_) == list(frame.columns)
    for copy in (pickle.loads(pickle.dumps(sampler)), clone(sampler).fit(frame)):
        pd.testing.assert_frame_equal(copy.sample(), sampler.sample())
    pd.testing.assert_frame_equal(frame.cube.sample(method=sampler), sampler.sample())


def test_fit_resample(make, frame):
    sampler = make(n=20, random_state=0)
    X, y = sampler.fit_resample(frame, frame["y"].to_numpy())
    pd.testing.assert_frame_equal(X, frame.iloc[sampler.sample_indices_])
    np.testing.assert_array_equal(y, X["y"])
    np.testing.assert_allclose(sampler.sample_weight_, 1 / sampler.inclusion_prob_[X.index])


@pytest.mark.slow
def test_joint_probabilities(make, frame):
    sampler = make(n=20, random_state=0).fit(frame)
    rows = frame.index[[9, 2, 40, 3]]
    joint = sampler.joint_inclusion_prob(rows, n_draws=N_DRAWS, random_state=4)
    assert joint.index.equals(rows) and joint.columns.equals(rows)
    draws = sampler.draw(N_DRAWS, random_state=5)
    products = draws[:, [9, 2, 40, 3], None] * draws[:, None, [9, 2, 40, 3]]
    error = products.std(axis=0) * np.sqrt(2 / N_DRAWS) + 1 / N_DRAWS
    assert (np.abs(joint - products.mean(axis=0)) <= 5 * error).all(axis=None)
    # One pair's error hides its covariance, but the variance of the size adds up all of them.
    whole = sampler.joint_inclusion_prob(n_draws=100, random_state=4)
    assert_mean(draws.sum(axis=1) ** 2, whole.sum().sum(), slack=1e-6)


def test_none_and_all(make, frame):
    assert make(n=0).fit(frame).sample().empty
    assert make(n=0).fit(frame.iloc[:0]).sample().empty
    for rows in (frame, frame.iloc[:1]):
        sampler = make(n=len(rows)).fit(rows)
        if not sampler.design_.replace:
            assert sampler.sample().index.equals(rows.index)


def test_unknown_argument(make):
    with pytest.raises(TypeError, match="no argument 'weights'"):
        type(make(n=3))(weights="size")


def test_later_edits_of_the_frame_change_no_sample(make, frame):
    sampler = make(n=10).fit(frame)
    before = sampler.sample(0).copy()
    frame.loc[:, ["x", "y", "east"]] = 0.5
    after = sampler.sample(0)
    pd.testing.assert_frame_equal(after, before)
    assert after.cube.design == before.cube.design
