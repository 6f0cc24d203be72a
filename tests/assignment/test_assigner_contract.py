"""What every exported assigner must do. A class is tested by being exported."""

import inspect
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils.validation import check_is_fitted

import skcube
from skcube.assignment._base import BaseAssigner
from skcube.assignment._sequential._slots import slots_of
from skcube.estimation import RandomizationTest
from skcube.estimation.trials._design import read_with_design

from ..support import robust_recipes as robust
from ..support.laws import assert_floor_or_ceiling, assert_mean, assert_probabilities

ASSIGNERS = [
    cls
    for cls in (getattr(skcube, name) for name in skcube.__all__)
    if isinstance(cls, type) and issubclass(cls, BaseAssigner)
]
N_DRAWS = 1500
# What a design can't do, it must refuse, or warn that the probabilities change.
LIMITS = {
    "MatchedPairsAssigner": {"many", "unequal", "unassigned", "by row"},
    "CubeMatchedAssigner": {"many", "unequal", "unassigned", "by row"},
    "GramSchmidtAssigner": {"many", "unassigned"},
    "RerandomizedAssigner": {"unequal", "unassigned", "by row"},
    "SequentialAssigner": {"by row"},
}
BY_ROW = np.random.default_rng(0).dirichlet([2, 2, 2, 2], 59)
BY_ROW[:3] = [[1, 0, 0, 0], [0, 0.5, 0.5, 0], [0, 0, 0, 1]]
CASES = {
    "two arms": ({}, set()),
    "five arms": ({"arms": 5}, {"many"}),
    "two unequal": ({"prob": [0.7, 0.3]}, {"unequal"}),
    "a rare arm": ({"arms": 3, "prob": [0.6, 0.38, 0.02]}, {"many", "unequal"}),
    "unassigned": ({"prob": [0.2, 0.2]}, {"unassigned"}),
    "two by row": ({"prob": np.column_stack([BY_ROW[:, 0], 1 - BY_ROW[:, 0]])}, {"by row"}),
    "three by row": ({"arms": 3, "prob": BY_ROW[:, :3]}, {"many", "by row"}),
}


def default_recipe(cls, **arguments):
    known = inspect.signature(cls).parameters
    if not arguments.keys() <= known.keys():
        pytest.skip(f"{cls.__name__} has no {set(arguments) - set(known)}")
    usual = {"balance": ["x", "colour"], "acceptance": 0.2}
    return cls(**{name: value for name, value in usual.items() if name in known} | arguments)


# An assigner that is not built from arms and roles alone says here how to build it.
RECIPES = robust.ASSIGNER_RECIPES


@pytest.fixture(params=ASSIGNERS, ids=lambda cls: cls.__name__)
def make(request):
    recipe = RECIPES.get(request.param.__name__, default_recipe)
    return lambda **arguments: recipe(request.param, **arguments)


def check_law(assigner, blocks):
    draws, prob = assigner.draw(N_DRAWS, random_state=1), assigner.assignment_prob_.to_numpy()
    assert draws.shape == (N_DRAWS, len(prob)) and draws.dtype.kind == "i"
    assert draws.min() >= -1 and draws.max() < prob.shape[1]
    members = pd.get_dummies(blocks).to_numpy(float)
    for arm in range(prob.shape[1]):
        assert_probabilities(draws == arm, prob[:, arm])
        if isinstance(assigner, skcube.BernoulliAssigner):
            continue
        # Enrolment can't know which blocks are to come, so it fixes no total. Within a block,
        # unequal arms are as after permuted blocks.
        is_open = hasattr(assigner, "partial_fit") and assigner.strata is not None
        if not is_open:
            assert_floor_or_ceiling((draws == arm).sum(axis=1), prob[:, arm].sum())
        gaps = ((draws == arm) - prob[:, arm]) @ members
        if is_open and not np.allclose(prob, 1 / prob.shape[1]):
            assert (np.abs(gaps) <= slots_of(prob[0]).sum() / 4 + 1e-9).all()
        else:
            assert_floor_or_ceiling(gaps, 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Many batches have fewer")
@pytest.mark.parametrize("strata", [None, "region", "village"])
@pytest.mark.parametrize("case", CASES)
def test_probabilities_and_sizes(make, frame, case, strata):
    frame, (arguments, needs) = frame.iloc[:59], CASES[case]
    if case == "a rare arm" and hasattr(make(), "partial_fit"):
        # Its time grows with the shares' denominator.
        frame, arguments = frame[:9], {"arms": 3, "prob": [7 / 12, 4 / 12, 1 / 12]}
    assigner = make(**arguments, **({"strata": strata} if strata else {}))
    if needs & LIMITS.get(type(assigner).__name__, set()):
        with pytest.raises((ValueError, UserWarning), match="CubeAssigner"):
            assigner.fit(frame)
        return
    assert assigner.fit(frame).assignment_prob_.index.equals(frame.index)
    if "prob" in arguments:
        np.testing.assert_allclose(assigner.assignment_prob_ - arguments["prob"], 0, atol=1e-12)
    check_law(assigner, frame[strata] if strata else np.zeros(len(frame)))


def test_two_blocks_of_three(make):
    frame = pd.DataFrame({"x": [1, 2, 9, 3, 3, 5], "colour": "red", "site": list("aaabbb")})
    check_law(make(strata="site").fit(frame), frame["site"])


def test_whole_clusters(make, frame):
    assigner = make(cluster="village", strata="region").fit(frame)
    by_village = pd.DataFrame(assigner.draw(N_DRAWS, 1).T, frame.index).groupby(frame["village"])
    assert by_village.min().equals(by_village.max())
    assert (by_village.min().sum() == 10).all()
    assert_probabilities(by_village.min().to_numpy().T, np.full(20, 0.5))
    with pytest.raises(ValueError, match="can't span"):
        make(cluster="village", strata="colour").fit(frame)


def test_draws_are_independent(make, frame):
    centred = make().fit(frame).draw(N_DRAWS, random_state=2) - 0.5
    assert_mean((centred[::2] * centred[1::2]).sum(axis=1), 0)


def test_assign_keeps_the_rows_and_leaves_the_frame(make, frame):
    frame = frame.astype({"colour": "category", "village": "Int16", "x": "float32"})
    frame.attrs["source"] = "register"
    before = frame.copy()
    assigner = make(arms=["usual care", "drug"], random_state=3).fit(frame)
    trial = assigner.assign()
    pd.testing.assert_frame_equal(trial[frame.columns], frame)
    assert trial["arm"].cat.categories.to_list() == ["usual care", "drug"]
    assert assigner.assignment_prob_.columns.to_list() == ["usual care", "drug"]
    np.testing.assert_array_equal(trial["arm"].cat.codes, assigner.draw(3)[0])
    np.testing.assert_array_equal(trial["arm"], assigner.fit_predict(frame))
    assert (trial["assignment_prob"] == 0.5).all()
    design = assigner.design_
    assert trial.cube.design == design == skcube.Design.from_json(design.to_json())
    assert trial.attrs["source"] == "register"
    trial.iloc[:, 1] = 0.0
    pd.testing.assert_frame_equal(frame, before)
    assert frame.attrs == {"source": "register"}


@pytest.mark.slow
def test_a_shuffled_file_and_the_record_are_enough(make, frame):
    # A file turns these levels into numbers, and the arm "None" into a missing value.
    frame["colour"] = pd.Categorical(pd.factorize(frame["colour"])[0])
    assigner = make(arms=["None", "drug"], random_state=0).fit(frame)
    trial = assigner.assign()
    trial["y"] += 2 * (trial["arm"] == "drug")
    order = np.random.default_rng(0).permutation(60)
    file = pd.read_csv(io.StringIO(trial.iloc[order].to_csv(index=False)))
    design = skcube.Design.from_json(trial.cube.design.to_json())

    effects = file.cube.effects("y", design=design)
    pd.testing.assert_frame_equal(effects, trial.cube.effects("y"))
    assert abs(effects.loc["drug", "estimate"] - 2) < 4 * effects.loc["drug", "std_error"]
    assert RandomizationTest(n_draws=199, random_state=0).fit(file, "y", design).pvalue_ < 0.05

    # The rebuilt design has the same chance as the first of putting any two rows together.
    rebuilt = read_with_design(file, "y", design, None)[1]
    signs = [2.0 * assigner.draw(N_DRAWS, 1)[:, order] - 1, 2.0 * rebuilt.draw(N_DRAWS, 2) - 1]
    gap = (signs[0].T @ signs[0] - signs[1].T @ signs[1]) / np.sqrt(2 * N_DRAWS)
    assert np.abs(gap).max() < 5.8


def test_seeds(make, frame):
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    for seed in (lambda: 5, lambda: np.random.default_rng(5), lambda: np.random.RandomState(5)):
        first, second = (make(random_state=seed()).fit(frame).draw(3) for _ in range(2))
        np.testing.assert_array_equal(first, second)
    assigner = make().fit(frame)
    seed = assigner.design_.seed
    trials = [assigner.assign() for _ in range(4)]
    assert trials[0].cube.design.seed == seed
    assert len({tuple(trial["arm"]) for trial in trials}) > 1
    assert assigner.assign(trials[-1].cube.design.seed)["arm"].equals(trials[-1]["arm"])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_threads_change_nothing(make, frame):
    one, two = (make(n_jobs=n_jobs).fit(frame).draw(1100, 0) for n_jobs in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_estimator_protocol(make, frame):
    assigner = make(random_state=0)
    with pytest.raises(NotFittedError):
        assigner.assign()
    kinds = [parameter.kind for parameter in inspect.signature(type(assigner)).parameters.values()]
    assert set(kinds[2:]) == {inspect.Parameter.KEYWORD_ONLY}
    assert assigner.fit(frame) is assigner
    check_is_fitted(assigner)
    assert list(assigner.feature_names_in_) == list(frame.columns)
    for copy in (pickle.loads(pickle.dumps(assigner)), clone(assigner).fit(frame)):
        pd.testing.assert_frame_equal(copy.assign(), assigner.assign())
    pd.testing.assert_frame_equal(frame.cube.assign(method=assigner), assigner.assign())


def test_the_smallest_frames(make, frame):
    for n_rows in (0, 1):
        with pytest.raises(ValueError, match="more arms"):
            make().fit(frame.iloc[:n_rows])
    for n_rows in (2, 3):
        with warnings.catch_warnings(action="error"):
            check_law(make().fit(frame.iloc[:n_rows]), np.zeros(n_rows))


def test_an_output_column_is_not_overwritten(make, frame):
    with pytest.raises(ValueError, match="already has a column 'arm'"):
        make().fit(frame.assign(arm=1)).assign()


def test_unknown_argument(make):
    with pytest.raises(TypeError, match="no argument 'seed'"):
        type(make())(seed=1)
