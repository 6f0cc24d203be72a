"""Undo what a file has done to a sample or a trial, where its record knows how it was."""

from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import (
    COPY_COLUMN,
    as_frame,
    column_at,
    levels_read_as_missing,
    match_levels,
    positions,
    read_levels,
    recorded_name,
    shapefile_columns,
    shapefile_name,
)
from ...design import (
    Design,
    design_of,
    details_of,
    drawn_of,
    fpc_columns,
    grouping_columns,
    steps_of,
)

# The columns that skcube adds. It reads the first two also where a record does not name them.
_IMPLICIT = ("sample_weight", COPY_COLUMN)
_ADDED = (*_IMPLICIT, "inclusion_prob", "assignment_prob", "cluster_prob", "design_weight")


def as_recorded(frame: pd.DataFrame, design: Design | None) -> pd.DataFrame:
    """The frame with the names that a shapefile has cut, and the levels that a CSV file has lost.

    ``frame`` comes from ``as_frame``, and is not changed.
    """
    if design is None:
        return frame
    return _with_levels(_with_long_names(frame, design), design)


def with_recorded_levels(data: Any) -> Any:
    """Data that need no record, with the levels that a CSV file has lost if they carry one."""
    if isinstance(data, pd.DataFrame):
        # A record that can't be read does not stop what can do without it.
        with suppress(TypeError, ValueError):
            if (design := design_of(data)) is not None:
                return _with_levels(as_frame(data), design)
    return data


def _with_levels(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    for name, levels in _complete_levels(design):
        if len(lost := levels_read_as_missing(levels)) == 1:
            frame = _with_level(frame, name, levels, lost[0])
    return frame


def _named_columns(design: Design) -> list[Hashable]:
    details = details_of(design)
    variables = design.variables + details.variables
    names = [*details.arm_columns] or [design.inclusion_prob, design.weight, design.cluster_prob]
    if details.calibration is not None:
        variables += details.calibration.variables
        names += [details.calibration.eligible, *details.calibration.same_within]
    for step in steps_of(design):
        variables += step.variables + (step.calibration.variables if step.calibration else ())
        names += [step.column, step.start, step.missed, step.ratio]
        names += [step.design["inclusion_prob"], step.design["weight"]] if step.design else []
    names += [*grouping_columns(design), *design.spread, *fpc_columns(design)]
    names += [*details.prob_columns, *(design.balance or ())]
    names += [target.column for target in details.targets or ()]
    return names + [name for variable in variables for name in variable.columns]


def _with_long_names(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """skcube's columns get their names back. The user's answer to both names."""
    names = dict.fromkeys(name for name in _named_columns(design) if isinstance(name, str))
    long = [name for name in names if shapefile_name(name) != name]
    # A file cuts every long name. And a record that has never met its data may be misspelt.
    drawn = drawn_of(design)
    if not (long and (drawn.rows or drawn.units)) or any(len(positions(frame, n)) for n in long):
        return frame
    frame = frame.copy(deep=False)
    cut = [shapefile_name(name) for name in dict.fromkeys([*names, *_IMPLICIT])]
    for name in dict.fromkeys([*long, *_IMPLICIT]):
        candidates = shapefile_columns(frame, name)
        is_unique = len(candidates) == cut.count(shapefile_name(name)) == 1
        if not is_unique or len(positions(frame, name)):
            continue
        if name in _ADDED:
            frame = frame.rename(columns={candidates[0]: name})
        else:
            frame[name] = frame[candidates[0]]
    return frame


def _complete_levels(design: Design) -> Iterator[tuple[Hashable, Sequence[Hashable]]]:
    """The columns that had no missing value, with all their levels."""
    details, drawn = details_of(design), drawn_of(design)
    variables = design.variables + details.variables
    if details.calibration is not None and details.calibration.eligible is None:
        variables += details.calibration.variables
    for variable in variables:
        if variable.kind == "category" and not (variable.missing or variable.occurrence):
            yield variable.column, variable.levels
        elif variable.kind in ("crossed", "amount"):
            yield from _by_column(variable.classes, [*zip(*variable.levels, strict=True)])
    if drawn.strata is not None:
        yield from _by_column(design.strata, drawn.strata.labels)
    yield from ((margin.column, margin.levels) for margin in details.margins)
    if drawn.sizes is not None and sum(drawn.sizes) == drawn.rows:
        yield from details.factors
        if len(details.arm_columns) == 1:
            yield details.arm_columns[0], details.arms or ()


def _by_column(
    names: Sequence[Hashable], labels: Sequence[Sequence[Hashable]]
) -> Iterator[tuple[Hashable, Sequence[Hashable]]]:
    for name, column_labels in zip(names, labels, strict=False):
        yield name, list(dict.fromkeys(column_labels))


def _with_level(
    frame: pd.DataFrame, name: Hashable, levels: Sequence[Hashable], lost: int
) -> pd.DataFrame:
    """Missing values become the ``lost`` level, if the column has only the other levels."""
    with suppress(ValueError):  # A column that is absent is reported where it is needed.
        name = recorded_name(frame, name)
    for position in positions(frame, name)[:1]:
        values = column_at(frame, position)
        if not values.hasnans:
            break
        codes, present = read_levels(values, "design")
        matches = match_levels(list(present), levels)
        if lost in matches or -1 in matches:
            break
        # The other levels may have been read as numbers, once that one was out of the way.
        labels = [levels[k] for k in (*matches, lost)]
        restored = pd.Series(labels).array.take(codes.astype(np.intp))
        frame = frame.copy(deep=False)
        frame.isetitem(int(position), restored)
    return frame
