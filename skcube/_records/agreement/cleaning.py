"""Balanced columns that have been renamed, dropped or edited since the draw."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._frame import (
    Unchanged,
    Variable,
    changed_terms,
    column,
    column_at,
    listed,
    recorded_name,
    reencode,
    set_column,
    term_names,
)
from ..._kernels import Floats
from ..._utils import warn
from ...design import Design, amended, details_of, drawn_of, steps_of


def _state(frame: pd.DataFrame, variable: Variable, weight: Floats, totals: Floats) -> str:
    """The column is the "same", "absent", "filled" or "edited". The first total is the size."""
    try:
        recorded_name(frame, variable.column)
    except ValueError:
        return "absent"
    with suppress(TypeError, ValueError):
        covariates = reencode(frame, (variable,)).about_means()
        if not len(changed_terms(covariates, weight, totals, totals)):
            return "same"
    had_gaps = variable.missing and totals[-1] > 0
    return (
        "filled"
        if had_gaps and not column(frame, recorded_name(frame, variable.column), "balance").hasnans
        else "edited"
    )


def _is_exact(frame: pd.DataFrame, variable: Variable, weight: Floats, totals: Floats) -> bool:
    """Whether a column of numbers that vary has its total to the last digits."""
    terms = reencode(frame, (variable,))
    varies = variable.kind != "category" and np.ptp(terms.blocks[1].values) > 0
    return bool(varies and np.allclose(terms.totals(weight), totals, 1e-10, 0))


def _has_no_copies(frame: pd.DataFrame, design: Design) -> bool:
    keys = [name for name in drawn_of(design).key if name in frame.columns]
    return not (keys and frame.duplicated(keys).any())


def _new_name(
    frame: pd.DataFrame, variable: Variable, weight: Floats, totals: Floats
) -> int | None:
    """The place of a column that has this one's totals exactly."""
    for place in range(frame.shape[1]):
        with suppress(TypeError, ValueError):
            candidate = column_at(frame, place).to_frame("x")
            sums = reencode(candidate, (variable._replace(column="x", occurrence=0),)).totals(
                weight
            )
            if np.allclose(sums, totals, 1e-10, 0) and totals[1:].any():
                return place
    return None


def after_cleaning(
    frame: pd.DataFrame,
    design: Design,
    weight: Floats,
    recorded: Floats,
    needed: Collection[Hashable],
) -> tuple[pd.DataFrame, Design, Unchanged | None]:
    """The frame with renamed columns under their old names too, and the record without the others.

    ``recorded`` has the terms' totals under ``weight``. An edit is let through only if another
    column shows that these are the same rows, and no ``needed`` column is. Whatever is not let
    through is refused where it is read. If nothing has changed, the terms come back too.
    """
    with suppress(TypeError, ValueError):
        covariates = reencode(frame, design.variables).about_means()
        if not len(changed_terms(covariates, weight, recorded, recorded)):
            return frame, design, Unchanged(frame, covariates)
    ends = np.cumsum([1, *(len(variable.term_names()) for variable in design.variables)])
    terms = [np.r_[0, start:stop] for start, stop in itertools.pairwise(ends)]
    states = [
        _state(frame, variable, weight, recorded[k])
        for variable, k in zip(design.variables, terms, strict=True)
    ]
    frame = frame.copy(deep=False)
    for k, variable in enumerate(design.variables):
        if (
            states[k] == "absent"
            and (place := _new_name(frame, variable, weight, recorded[terms[k]])) is not None
        ):
            set_column(frame, variable.column, column_at(frame, place).array)
            states[k] = "same"
    lost = {
        variable.column
        for variable, state in zip(design.variables, states, strict=True)
        if state != "same"
    }
    vouches = _has_no_copies(frame, design) and any(
        state == "same" and _is_exact(frame, variable, weight, recorded[k])
        for variable, state, k in zip(design.variables, states, terms, strict=True)
    )
    is_nested = steps_of(design) or details_of(design).first is not None
    if not lost or lost & set(needed) or is_nested or ("edited" in states and not vouches):
        return frame, design, None
    if details_of(design).balanced is False:
        return frame, _without(design, lost, terms), None
    warn(
        f"{listed(sorted(lost, key=str))} was balanced on, and has been dropped or edited since. "
        "So the standard errors leave out what that gained, and may be too large. To get it back, "
        "keep the column as it was, and put edits in a new one."
    )
    return frame, _without(design, lost, terms), None


def _without(design: Design, lost: set[Hashable], terms: list[np.ndarray]) -> Design:
    pairs = [
        (variable, k)
        for variable, k in zip(design.variables, terms, strict=True)
        if variable.column not in lost
    ]
    variables, kept = (
        tuple(variable for variable, _ in pairs),
        [0, *(j for _, k in pairs for j in k[1:])],
    )
    before, drawn = term_names(design.variables), drawn_of(design)
    names = zip(term_names(variables), (before[k] for k in kept), strict=True)
    estimates = {
        name: values and tuple(values[k] for k in kept)
        for name, values in (
            ("estimates", drawn.estimates),
            ("cluster_estimates", drawn.cluster_estimates),
        )
    }
    return amended(
        design,
        drawn=replace(drawn, **estimates),  # type: ignore[arg-type]
        variables=variables,
        balance=tuple(name for name in design.balance or () if name not in lost),
        totals={new: design.totals[old] for new, old in names if old in design.totals},
    )
