"""Run a law on generated studies. It holds in every sample, so it needs no simulation."""

import functools
import os
import warnings

import numpy as np
import pytest

from benchmarks.studies import Experiment, covering

FIGURES = ["estimate", "std_error", "ci_low", "ci_high"]
N_OUTCOMES = 3
# SKCUBE_LEVEL names a level, to whose studies the laws are then confined.
_LEVEL = os.environ.get("SKCUBE_LEVEL")
STUDIES = [study for study in covering(0) if not _LEVEL or _LEVEL in study]
AS_DRAWN = {"loss": "no loss", "weighting": "design weights", "variance": "linearized"}
# The quick tests take this many of the studies that a law applies to, and the slow ones the rest.
N_QUICK = 24


def collect(study, n_outcomes=N_OUTCOMES, change=None):
    """The study's first sample in which every outcome occurs. One that never does has no unit."""
    experiment = Experiment(study, 0, n_outcomes, change)
    samples = (experiment.collect(np.random.default_rng(seed)) for seed in range(20))
    return next(data for data in samples if data.rows[data.y].any().all())


@functools.cache
def analysed(study):
    """The study's data and its table, or None if it is refused."""
    try:
        data = collect(study, 1 if study.level("statistic").make.n_outcomes < 8 else N_OUTCOMES)
        return data, data.table()
    except ValueError:
        return None


def always(study):
    return True


def having(traits):
    return lambda study: study.has(traits)


def law(applies=always, *, needs_answer=True, **levels):
    """Make tests of ``check(study, data, table)``, for the studies that it applies to.

    ``levels`` take the place of each study's own.
    """

    def decorate(check):
        studies = dict.fromkeys(study._replace(**levels) for study in STUDIES)
        studies = [study for study in studies if study.is_possible and applies(study)]
        groups = [
            pytest.param(studies[:N_QUICK], id="first studies"),
            pytest.param(studies[N_QUICK:], id="other studies", marks=pytest.mark.slow),
        ]

        @pytest.mark.parametrize("studies", [group for group in groups if group.values[0]])
        def test(studies):
            _hold(check, studies, needs_answer)

        test.__doc__ = check.__doc__
        return test

    return decorate


class Broken(Exception):
    """A law does not hold."""


def _hold(check, studies, needs_answer):
    faults, n_checked = [], 0
    for study in studies:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            if (answer := analysed(study)) is None and needs_answer:
                continue
            n_checked += 1
            try:
                check(study, *(answer or (None, None)))
            except (AssertionError, ValueError) as error:
                faults.append(f"{study.name}\n    {str(error).splitlines()[0][:200]}")
    assert n_checked, "Every study of this law is refused."
    if faults:
        raise Broken(f"in {len(faults)} of {n_checked} studies:\n" + "\n".join(faults))


def assert_same(table, other, tolerance=1e-6):
    """The columns that two tables share agree, to a part of each interval's length."""
    assert len(table) == len(other), f"{len(table)} rows against {len(other)}"
    scale = 0.0
    if "estimate" in table:
        scale = np.nan_to_num(table["std_error"].to_numpy()) + 1e-3 * table["estimate"].abs().max()
    for name in table.columns.intersection(other.columns):
        ours, theirs = table[name].to_numpy(), other[name].to_numpy()
        margin = tolerance * np.nan_to_num(scale) if name in FIGURES else 10 * tolerance
        with np.errstate(invalid="ignore"):
            agrees = np.abs(ours - theirs) <= margin + tolerance * np.abs(theirs)
        agrees = agrees & np.isfinite(theirs) | (ours == theirs) | np.isnan(ours) & np.isnan(theirs)
        assert agrees.all(), f"{name} is {ours[~agrees][0]:.8g} against {theirs[~agrees][0]:.8g}"


def statistic(study):
    return study.level("statistic").make


def is_estimate(study):
    return not statistic(study).is_test
