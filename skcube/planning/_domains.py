"""Planned domain sizes: the targets, and each unit's count in each domain."""

import re
from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from .._details import Target, damaged
from .._frame import (
    Groups,
    column,
    is_number,
    kind_of,
    listed,
    locate,
    match_levels,
    plain,
    positions,
    read_levels,
    read_numbers,
    recorded_name,
)
from .._kernels import Floats
from .._utils import check_memory, suggestion
from ..design import Design, details_of


def read_targets(frame: pd.DataFrame, given: object) -> tuple[Target, ...]:
    """Targets from ``{"adults": 900, "sex": {"f": 500}}``. ``"sex[f]"`` names a level too."""
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(
            "targets must map each column of counts to its planned total, such as "
            f"{{'adults': 900}}, and not be {given!r:.80}. Give the number of clusters as n=."
        )
    targets = []
    for name, planned in given.items():
        term = re.fullmatch(r"(.*?)\[(.*)\]", name) if isinstance(name, str) else None
        if term and not len(positions(frame, name)) and len(positions(frame, term[1])):
            name, planned = term[1], {term[2]: planned}
        name = frame.columns[locate(frame, name, "targets")[0]]
        values = column(frame, name, "targets")
        if isinstance(planned, Mapping | pd.Series):
            levels = [plain(level) for level in read_levels(values, "targets")[1]]
            for (level, total), nearest in zip(
                planned.items(), match_levels(list(planned.keys()), levels), strict=True
            ):
                if nearest >= 0:
                    targets.append(Target(name, levels[nearest], total))
                elif not (isinstance(planned, pd.Series) and total == 0):
                    raise ValueError(
                        f"targets names the level {level!r}, which no row has in {name!r}."
                        f"{suggestion(level, levels[:1000])} The levels are {listed(levels)}."
                    )
        elif kind_of(values) == "category":
            raise ValueError(
                f"targets column {name!r} holds levels, not counts. Give a total for each level: "
                f"{{{name!r}: {{level: total, ...}}}}."
            )
        else:
            targets.append(Target(name, None, planned))
    for target in targets:
        if not (is_number(plain(target.total)) and target.total >= 0):
            raise ValueError(
                f"targets must be finite and not negative: {target.name!r} has {target.total!r}."
            )
    return tuple(target._replace(total=float(target.total)) for target in targets)


def recorded_targets(frame: pd.DataFrame, design: Design) -> tuple[Target, ...]:
    """The targets in a design record, with the sample's own column names."""
    targets = details_of(design).targets
    if targets is None:
        raise damaged("its details have no valid targets")
    return tuple(target._replace(column=recorded_name(frame, target.column)) for target in targets)


def domain_counts(
    frame: pd.DataFrame,
    targets: Sequence[Target],
    units: Groups | None,
    share: Floats | None = None,
) -> Floats:
    """Units by targets: what each unit adds to each domain, if each row counts for its share."""
    n_units = len(frame if units is None else units)
    check_memory(
        24.0 * n_units * len(targets),
        f"Planning {len(targets):,} domains on {n_units:,} clusters",
        "Use fewer targets, or make the domains that don't cut across clusters strata.",
        limit=None,
    )
    counts = np.zeros((n_units, len(targets)), order="F")
    by_column: dict[Hashable, list[int]] = {}
    for place, target in enumerate(targets):
        if target.level is None:
            values = read_numbers(column(frame, target.column, "targets"), "targets", low=0)
            values = values if share is None else values * share
            counts[:, place] = values if units is None else units.sum(values)
        else:
            by_column.setdefault(target.column, []).append(place)
    unit = np.arange(n_units) if units is None else units.codes
    for name, places in by_column.items():
        codes, levels = read_levels(column(frame, name, "targets"), "targets")
        wanted = [targets[place].level for place in places]
        if len(set(wanted)) < len(wanted):
            raise ValueError(f"targets names a level of {name!r} twice. Give each one total.")
        # Both a missing value and a level without a target have the code -1.
        wanted_place = np.array([*match_levels(list(levels), wanted), -1])[codes]
        cells = unit[wanted_place >= 0], np.array(places)[wanted_place[wanted_place >= 0]]
        np.add.at(counts, cells, 1.0 if share is None else share[wanted_place >= 0])
    return counts
