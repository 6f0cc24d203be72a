"""Standardized imbalances, beside those that chance alone would give."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from .._frame import Covariates, as_frame, encode, reencode
from .._kernels import Flags, Floats
from .._records import Survey, Trial, selections
from .._utils import Columns, Frame

# The normal quantile within which 95% of unbalanced draws stay.
_Z = 1.96


class Gaps(NamedTuple):
    """Terms by series, in standard deviations."""

    found: pd.DataFrame
    by_chance: Floats  # what 95% of the draws with no balance and no strata stay within


def _is_auto(columns: Columns) -> bool:
    return isinstance(columns, str) and columns == "auto"


def baseline(trial: Trial, frame: Frame | None, columns: Columns) -> Covariates:
    """The columns on which to compare the arms: by default the recorded ones, or else all."""
    if frame is not None:
        raise ValueError("A trial is its own frame. Leave out frame=, and name any columns=.")
    if _is_auto(columns) and trial.covariates.variables:
        return trial.covariates
    n_rows = len(trial.frame)
    return encode(trial.frame, columns, taken=trial.role_columns, n=n_rows, argument="columns")[0]


def compared(survey: Survey, frame: Frame | None, columns: Columns) -> tuple[Covariates, Floats]:
    """A sample's terms and their true totals, from its record or else from its frame."""
    if frame is None:
        if not _is_auto(columns):
            raise ValueError("columns= needs frame=, the frame that the sample was drawn from.")
        return survey.base.covariates, survey.base.totals
    whole, _ = encode(as_frame(frame, "frame"), columns, n=len(survey.frame), argument="columns")
    return reencode(survey.frame, whole.variables), whole.totals()


def _scores(covariates: Covariates, weight: Floats) -> tuple[Floats, Floats, Floats]:
    """The standardized terms with 0 for missing, and the means and deviations that gave them."""
    terms = covariates.dense()
    present = np.ones_like(terms)
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    for j in np.flatnonzero([block.filled for block in blocks]):
        present[:, j] -= terms[:, j + 1]
    mass = np.maximum(weight @ present, 1e-300)
    mean = weight @ terms / mass
    terms = (terms - mean) * present
    deviation = np.sqrt(weight @ terms**2 / mass)
    deviation[deviation < 1e-12 * np.abs(mean)] = 0.0
    scale = np.divide(weight.sum() / mass, deviation, np.zeros(len(mass)), where=deviation > 0)
    return terms * scale, mean, deviation


def sample_gaps(survey: Survey, covariates: Covariates, totals: Floats) -> Gaps:
    """The weighted means of the terms, less those that their ``totals`` give."""
    scores, mean, deviation = _scores(covariates, survey.weight)
    blocks = [block for block in covariates.blocks for _ in range(block.n_levels or 1)]
    filled = np.array([block.filled for block in blocks])
    present = totals[0] - np.roll(totals, -1) * filled
    truth = covariates.centred(totals) / np.maximum(present, 1e-300)
    # A level that the sample lacks has no deviation there, but its share in the frame gives one.
    lacking = (deviation == 0) & (np.roll(filled, 1) | [block.n_levels > 0 for block in blocks])
    deviation[lacking] = np.sqrt(np.abs(truth * (1 - truth)))[lacking]
    ratio = np.where(np.isclose(mean, truth), 0.0, np.nan)
    np.divide(mean - truth, deviation, ratio, where=deviation > 0)

    shares = survey.by_unit(scores * (survey.weight / survey.weight.sum())[:, None])
    is_one_draw = len(selections(survey.taken)) == 1
    room = 1 - survey.units.prob * is_one_draw
    error = np.sqrt(room @ shares**2)
    error[lacking] = np.sqrt(room.mean() / len(shares))
    table = pd.DataFrame({"sample": ratio}, pd.Index(covariates.names, tupleize_cols=False))
    return Gaps(table[1:], _Z * error[1:, None])


def taking_part(trial: Trial) -> Flags:
    """The rows that were randomized. In a trial from elsewhere, one with no arm was not."""
    return np.asarray((trial.arm >= 0) | (trial.shares is None))


def trial_gaps(trial: Trial, covariates: Covariates, table: pd.DataFrame) -> Gaps:
    """Each arm's means less the control's, given the trial's ``arms_table``."""
    counted = taking_part(trial)
    n_arms, n_rows = len(trial.arms), int(counted.sum())
    scores = trial.layout.by_unit(
        _scores(covariates, counted.astype(np.float64))[0][:, 1:] * counted[:, None]
    )
    weight = np.nan_to_num(1 / trial.prob)
    squares, sums = (np.bincount(trial.arm + 1, weight**k, n_arms + 1)[1:] for k in (2, 1))
    # The mean over all rows of 1 / probability, for each arm.
    inflation = np.divide(squares, sums, np.full(n_arms, np.nan), where=sums > 0)
    variance = np.outer(np.square(scores).sum(axis=0), inflation[1:] + inflation[0]) / n_rows**2
    return Gaps(table.iloc[:, n_arms:], _Z * np.sqrt(variance))
