"""An assigner that the caller passed, completed from the trial and fitted on its baseline."""

import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..._frame import (
    align,
    blank_as_missing,
    column,
    is_values,
    listed,
    positions,
    read_sorted_levels,
    recorded_name,
    set_column,
    split,
)
from ..._utils import Columns, warn
from ...assignment import BaseAssigner
from ...design import Design, details_of, drawn_by_skcube
from .._arguments import arguments_named, is_auto


def fit_quietly(assigner: BaseAssigner, frame: pd.DataFrame) -> BaseAssigner:
    """Fit without warnings, which say how to design a trial: this one is over."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return assigner.fit(frame)


def recorded_roles(frame: pd.DataFrame, record: Design) -> dict[str, list[Hashable]]:
    """The columns that form the record's blocks, and those that form its clusters."""
    strata, cluster = (
        [recorded_name(frame, name) for name in names] for names in (record.strata, record.cluster)
    )
    # In a record, the same id in two blocks is two clusters.
    return {"strata": strata, "cluster": list(dict.fromkeys(strata + cluster)) if cluster else []}


def fit_on_baseline(
    assigner: BaseAssigner, frame: pd.DataFrame, y: Columns, record: Design | None
) -> BaseAssigner:
    """A copy of the assigner, fitted on the trial's baseline columns.

    It takes the blocks and the clusters of the trial's record if it names none.
    """
    assigner, names, baseline = clone(assigner), [], []
    if drawn_by_skcube(record):
        names = list(details_of(record).arms or ())
        baseline = [recorded_name(frame, name) for name in record.balance or ()]
    names = names or list(
        read_sorted_levels(blank_as_missing(column(frame, "arm", "trial")), "arm")[1]
    )
    arguments, balances = assigner.get_params(), arguments_named(assigner, "balance")
    is_nested = any(isinstance(value, BaseAssigner) for value in arguments.values())
    for name, value in arguments.items():
        role = name.rpartition("__")[2]
        written = {"pairs": "pair", "batch": "batch"}.get(role)
        unnamed = not is_nested if value is None else isinstance(value, int) and value == len(names)
        unlisted = value is None or is_auto(value)
        if role == "arms" and unnamed:
            assigner.set_params(**{name: names})
        elif role == "balance" and unlisted and baseline:
            # Outcomes have joined the frame since "auto" chose the columns.
            assigner.set_params(**{name: baseline})
        elif written and value is None and len(positions(frame, written)):
            assigner.set_params(**{name: written})
    for role, columns in ({} if record is None else recorded_roles(frame, record)).items():
        named = arguments_named(assigner, role)
        if columns and role in arguments and all(value is None for value in named):
            assigner.set_params(**{role: columns})
    outcomes = [entry.name if isinstance(entry, pd.Series) else entry for entry in split(frame, y)]
    kept = np.ones(frame.shape[1], bool)
    factors = [] if record is None else [factor.name for factor in details_of(record).factors]
    for later in (*outcomes, *factors, "arm", "assignment_prob"):
        if not is_values(later) and later not in baseline:
            kept[positions(frame, later)] = False
    design = fit_quietly(assigner, frame.iloc[:, kept]).design_
    guessed = not baseline and (
        any(map(is_auto, balances)) or all(balance is None for balance in balances)
    )
    if guessed and details_of(design).balanced and design.balance:
        warn(
            f"No record says what the trial was balanced on, so the assigner took "
            f"{listed(design.balance, 10)}. If one of those is an outcome, or was not balanced, "
            "the p-value is too small. Name the baseline columns in balance=, or pass the record."
        )
    return assigner


def add_given_values(frame: pd.DataFrame, assigner: BaseAssigner) -> None:
    """Add the roles that the assigner was given as values, where the trial has no such column."""
    # Batches that were formed from the rows' order can't be trusted to be the trial's.
    guessed = getattr(assigner, "batch", 0) is None
    for name, values in assigner.frame_.iloc[:, assigner.n_features_in_ :].items():
        if not len(positions(frame, name)) and not (guessed and name == "batch"):
            set_column(frame, name, align(frame.index, values, "assigner").array)
