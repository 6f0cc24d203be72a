"""The stand-in for an outcome that is not known yet, and the arguments that all plans share."""

from __future__ import annotations

import numbers
from collections.abc import Hashable

import numpy as np
import pandas as pd

from .._core import RandomDesign
from .._frame import at_fault, blank_as_missing, describe, listed, positions, several
from .._utils import Columns, SharedText, common_text, warn
from ..estimation import mentioned

plan_text = SharedText(
    """
    assigner : assigner
        The design that will be used, such as ``CubeAssigner(balance=["age"])``. It is not changed.
    X : DataFrame or 2-D array
        The frame.
    y : column name, Series, array or float
        A proxy for the outcome without the treatment, such as last year's value. The design's
        ``balance="auto"`` leaves it out. One that is 0 or 1 stands for a share. A number is the
        standard deviation of an outcome that the frame does not predict.
    effect : float
        The effect, on the analysis's scale. A difference is added to every row's outcome, or to a
        share. A ratio multiplies those, and so does 1 plus a lift.
    analysis : TreatmentEffect, optional
        How the trial will be analysed, such as ``TreatmentEffect("regression", scale="lift")``. By
        default it is as by ``cube.effects``.
    alpha : float, default=0.05
        The level of the test.
    n : int, optional
        Plan for this many units like those of ``X``, and not for ``X`` itself. With clusters, it
        counts those.
    random_state : int, Generator, RandomState or None, default=0
        The source of randomness for a simulation.
    """,
    parent=common_text,
)


def check_positive(argument: str, value: object) -> float:
    """A finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{argument} must be a positive number, not {value!r:.80}.")
    if not 0 < float(value) < np.inf:
        raise ValueError(f"{argument} must be a positive number, not {value}.")
    return float(value)


def deviation_of(frame: pd.DataFrame, y: object) -> float | None:
    """The standard deviation that ``y`` gives, or None if it names or holds values."""
    if not isinstance(y, numbers.Real) or (not isinstance(y, float) and len(positions(frame, y))):
        return None
    return check_positive("y, as a standard deviation,", y)


def warn_of_missing(frame: pd.DataFrame, given: Columns, argument: str, result: str) -> None:
    """Say what becomes of the rows that lack a value."""
    for values in several(frame, given, argument):
        absent = blank_as_missing(values).isna().to_numpy()
        if absent.any() and not absent.all():
            rows = at_fault(values.index, absent)
            warn(f"{describe(argument, values)} is missing in {rows}. {result}")


def warn_if_used(design: RandomDesign, columns: list[Hashable]) -> None:
    """Warn of proxies that the design is given, and so fits better than any real outcome."""
    if used := mentioned(design, columns):
        warn(
            f"The design is given {listed(used)}, so it does far better for that than for an "
            "outcome which is not known yet, and the plan is too hopeful. Plan on two earlier "
            "periods: give the design the first, and pass the second as y."
        )


def warn_of_clusters() -> None:
    """Say that a standard deviation alone makes clusters look free."""
    warn(
        "With a number as y, the rows of a cluster are taken to be no more alike than any others, "
        "so the plan is too hopeful. Pass a column that varies between the clusters as the outcome "
        "will."
    )
