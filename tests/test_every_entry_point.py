"""Every entry point on awkward and bad input, and after a file.

Each entry point gets a few of the frames, in rotation. With SKCUBE_FULL_SWEEP=1 it gets them all,
which takes some minutes.
"""

import inspect
import os

import numpy as np
import pandas as pd
import pytest

import skcube as sk
from skcube import diagnostics

from .support import entry_points as points
from .support.entry_points import as_numbers, attempt, roles, study

FULL = bool(os.environ.get("SKCUBE_FULL_SWEEP"))
ENTRY_POINTS = list(points.ENTRY_POINTS)
DRAWS = points.SAMPLES | points.TRIALS

# Input that leaves an entry point no answer, and a word of the reason that it gives.
REFUSED = {
    ("SenYatesGrundyVariance", "repeated index"): "ambiguous",
    ("HorvitzThompsonVariance", "repeated index"): "ambiguous",
    ("allocate", "repeated index"): "repeats",
    ("Calibrator", "wide"): "more rows than",
    ("adjusted", "wide"): "covariates",
    ("elsewhere", "certain"): "is 0",
    ("weighted", "size of 0"): "is 0",
    ("formula", "size of 0"): "not positive",
    ("ExactPoissonTest", "size of 0"): "not positive",
    ("ExactPoissonTest", "missing level"): "is missing",
    ("ExactPoissonTest by cube", "missing level"): "is missing",
    ("ExactLogisticTest", "missing level"): "is missing",
}


def turn(name, frames):
    names = list(frames)
    return names if FULL else [names[ENTRY_POINTS.index(name) % len(names)]]


def run(name, *changes):
    frame = study()
    for change in changes:
        frame = (points.SAME | points.AWKWARD | points.BAD)[change](frame)
    before = frame.copy()
    result = attempt(points.ENTRY_POINTS[name], frame, roles(frame))
    assert frame.equals(before)
    for change in changes:
        if (name, change) in REFUSED:
            assert REFUSED[name, change] in str(result)
            return None
    if isinstance(result, Exception) and not set(changes) & set(points.BAD):
        raise result
    return result


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_the_result_is_the_same_however_pandas_holds_the_data(name):
    expected = as_numbers(run(name))
    together = [turn(name, kind)[0] for kind in (points.DTYPES, points.INDEXES, points.NAMES)]
    for changes in [[change] for change in points.SAME] if FULL else [together]:
        if (result := run(name, *changes)) is not None:
            np.testing.assert_allclose(as_numbers(result), expected, atol=1e-8, err_msg=changes)


@pytest.mark.parametrize("name", ENTRY_POINTS)
def test_awkward_data_works_and_bad_data_gets_the_librarys_own_error(name):
    for change in turn(name, points.AWKWARD):
        result = run(name, change)
        if name in DRAWS:
            # An outcome that never varies has no standard error.
            figures = (
                result["estimate"] if change == "constant" and "estimate" in result else result
            )
            assert np.isfinite(as_numbers(figures)).all(), change
    for change in ["empty", "one row", *turn(name, points.BAD)]:
        run(name, change)


@pytest.mark.parametrize("name", DRAWS)
def test_the_estimate_survives_a_file_a_shuffle_and_a_merge(name):
    for change in turn(name, points.AWKWARD):
        frame = points.AWKWARD[change](study())
        drawn = attempt(DRAWS[name], frame, roles(frame))
        merged, design = points.travelled(drawn, "y")
        before = attempt(points.estimate, drawn, "y")
        after = attempt(points.estimate, merged, "y", design)
        assert list(after.columns[:5]) == ["estimate", "std_error", "ci_low", "ci_high", "df"]
        scale = 1e-9 * frame["y"].max()
        np.testing.assert_allclose(after, before, rtol=1e-5, atol=scale, err_msg=change)


SIGNATURES = {
    sk.CubeSampler: "n=None * frac=None balance='auto' proportional_to=None inclusion_prob=None "
    "strata=None cluster=None order='auto' landing='auto' random_state=None n_jobs=None",
    sk.CubeAssigner: "arms=2 * prob=None balance='auto' strata=None cluster=None refine='auto' "
    "random_state=None n_jobs=None",
    sk.HorvitzThompson: "statistic='total' * by=None variance='auto' missing='raise'",
    sk.Hajek: "statistic='mean' * by=None variance='auto' missing='raise'",
    sk.DevilleTilleVariance: "landing=True",
    sk.Calibrator: "totals=None * method='linear'",
    sk.TreatmentEffect: "estimator='hajek' * control=None",
    sk.RandomizationTest: "assigner=None * statistic='difference' n_draws=1999 random_state=None",
    sk.ExactPoissonTest: "term * formula=None exposure=None offset=None method='auto' "
    "alternative='two-sided' two_sided='double' n_draws=9999 tol='auto' random_state=None "
    "n_jobs=None",
    sk.ExactLogisticTest: "term * formula=None trials=None",
    sk.inclusion_probabilities: "size n",
    diagnostics.voronoi_index: "coords inclusion_prob selected",
    diagnostics.moran_index: "coords inclusion_prob selected",
    diagnostics.mahalanobis_imbalance: "X arms",
    diagnostics.mahalanobis_law: "n0 n1 p",
}


@pytest.mark.parametrize("entry", SIGNATURES)
def test_the_promised_arguments_and_defaults(entry):
    found = {False: [], True: []}
    for name, given in inspect.signature(entry).parameters.items():
        text = name if given.default is given.empty else f"{name}={given.default!r}"
        found[given.kind is given.KEYWORD_ONLY].append(text)
    positional, _, keywords = SIGNATURES[entry].partition("*")
    assert found[False] == positional.split()
    assert set(keywords.split()) <= set(found[True])


@pytest.mark.parametrize("flat", [False, True])
def test_joint_probabilities_take_labels_that_are_tuples(flat):
    frame = study().set_index(["region", "x"])
    frame = frame.set_axis(frame.index.to_flat_index()) if flat else frame
    sampler = sk.SimpleRandomSampler(12, random_state=0).fit(frame)
    sample = sampler.sample()
    for rows in (sample.index, list(sample.index), sample):
        joint = sampler.joint_inclusion_prob(rows)
        assert list(joint.index) == list(sample.index)
        assert joint.iloc[0, 1] == pytest.approx(12 * 11 / (48 * 47))
    assert sampler.joint_inclusion_prob(frame.index[3]).to_numpy().tolist() == [[0.25]]
    assert sampler.joint_inclusion_prob([]).empty


BY_TWO = pd.Series([10, 20], pd.MultiIndex.from_tuples([("a", "u"), ("b", "u")]))
MISSHAPEN = {
    "term names": lambda f: sk.ExactPoissonTest({"x": 1}, formula="count ~ x").fit(f),
    "assignment_prob must have one value": lambda f: diagnostics.mahalanobis_imbalance(
        f[["x"]], f["flag"], assignment_prob=np.ones((2, 2))
    ),
    "inclusion_prob names": lambda f: sk.SpatiotemporalSampler(
        inclusion_prob={"spring": "p"}, spread=["east"]
    ).fit(f),
    "periods must": lambda f: sk.SpatiotemporalSampler(4, periods=[[1], [2]], spread="x").fit(f),
    "std must name each stratum": lambda f: sk.allocate(BY_TWO, 5, std={"a": 1, "b": 2}),
}


@pytest.mark.parametrize("message", MISSHAPEN)
def test_a_misshapen_argument_is_named(message):
    assert message in str(attempt(MISSHAPEN[message], study()))


@pytest.mark.parametrize("estimator", ["hajek", "regression"])
@pytest.mark.parametrize("name", ["cube trial/prob", "cube trial/cluster", "matched trial/equal"])
def test_rounding_error_is_not_taken_for_an_effect(name, estimator):
    trial = attempt(DRAWS[name], study(), roles(study()))
    with pytest.warns(UserWarning, match="show no variation"):
        constant = trial.assign(y=0.1).cube.effects("y", estimator=estimator, detail=True)
    assert constant[["estimate", "pvalue"]].to_numpy().tolist() == [[0, 1]] * len(constant)
    assert constant[["std_error", "ci_low", "ci_high"]].isna().all(axis=None)
    constant = trial.assign(y=0.1).cube.effects("y", estimator=estimator, interval="t")
    assert (constant[["estimate", "std_error", "ci_low", "ci_high"]] == 0).all(axis=None)
    shifted = trial.assign(y=trial["y"] + 1e12).cube.effects("y", estimator=estimator)
    np.testing.assert_allclose(shifted, trial.cube.effects("y", estimator=estimator), rtol=1e-9)
