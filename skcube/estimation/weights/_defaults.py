"""The totals that a draw kept, and those of a panel, which hold in each of its periods."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd

from ..._details import Kept
from ..._frame import Variable, cells_of, listed, match_groups, plain
from ..._records import Survey
from ...design import FEWEST_FOR_A_RATE, details_of, drawn_by_skcube, steps_of
from ..forms import is_panel
from ._targets import Targets

Totals = dict[Hashable, float]


def _kept(survey: Survey) -> Iterator[Kept]:
    design, base, details = survey.design, survey.base, details_of(survey.design)
    yield from details.kept
    # A count of drawn rows is the total of their probabilities.
    if base.clusters is not None or steps_of(design) or not drawn_by_skcube(design):
        return
    is_unequal = any(base.arguments.get(name) for name in ("proportional_to", "inclusion_prob"))
    if is_unequal and not details.kept and design.fixed_size and not is_panel(base):
        yield Kept("inclusion_prob", (), (), (float(design.size or 0),))
    for margin in details.margins:
        # A respondent or two would have to stand for all the rows of a smaller level.
        count = sum(size >= 2 * FEWEST_FOR_A_RATE for size in margin.expected)
        table = (margin.column,), (margin.levels[:count],), margin.expected[:count]
        yield from [Kept("inclusion_prob", *table)] * bool(count)


def recorded_targets(survey: Survey, is_optional: bool) -> Targets:
    """All that the draw kept. If that ``is_optional``, a record with none keeps the size."""
    design = survey.design
    if not design.totals:
        return Targets({"const": 1.0} if is_optional else {})
    totals, variables = dict(design.totals), list(design.variables)
    for name, by, labels, sums in _kept(survey):
        cells: Any = tuple(zip(*labels, strict=True))
        variable = Variable(name, "number")
        if by:
            # The others stand in for a level that has lost all its rows.
            matches = match_groups(cells_of(survey.frame, by).labels, labels)
            if len(set(matches) - {-1}) < len(cells):
                continue
            of_counts = Variable(by, "crossed", cells)
            variable = of_counts if name is None else Variable((name, *by), "amount", cells)
        if not totals.keys() & set(variable.term_names()):
            totals |= dict(zip(variable.term_names(), sums, strict=True))
            variables.append(variable)
    return Targets(totals, tuple(variables), drawn_by_skcube(design))


def periods_to_fill(survey: Survey, targets: Targets, variables: tuple[Variable, ...]) -> int:
    """In how many periods these totals are to be met, each on its own."""
    base = survey.base
    if targets.are_recorded or not is_panel(base) or any("period" in v.columns for v in variables):
        return 1
    assert base.strata is not None
    count = base.strata.labels.get_level_values(0).nunique()
    sizes = [targets.totals.get("const", 0.0)]
    for variable in variables:
        if variable.kind in ("category", "crossed"):
            sizes.append(sum(targets.totals.get(name, 0.0) for name in variable.term_names()))
    # The record's own size is that of all the periods together.
    return 1 if max(sizes) > survey.design.totals["const"] / count**0.5 else count


def in_each_period(
    frame: pd.DataFrame, totals: Mapping[Hashable, float], variables: tuple[Variable, ...]
) -> tuple[Totals, tuple[Variable, ...]]:
    """The same totals within each period."""
    periods = [plain(label) for label in cells_of(frame, ("period",)).labels.get_level_values(0)]
    targets: Totals = {}
    crossed = [Variable(("period",), "crossed", tuple((period,) for period in periods))]
    for variable in variables:
        if variable.missing or variable.kind in ("datetime", "duration"):
            raise ValueError(
                f"A panel is calibrated in each period, which {listed(variable.columns)} can't be, "
                "since it holds dates or missing values. Make it a number or a category."
            )
        levels: Any = (
            [(level,) for level in variable.levels]
            if variable.kind == "category"
            else variable.levels
        )
        cells = tuple((*cell, period) for period in periods for cell in levels or [()])
        kind = "crossed" if variable.kind in ("category", "crossed") else "amount"
        crossed.append(Variable((*variable.columns, "period"), kind, cells))
    names: list[list[Hashable]] = [["const"], *(recorded.term_names() for recorded in variables)]
    for variable, terms in zip(crossed, names, strict=True):
        pairs = zip(variable.term_names(), terms * len(periods), strict=True)
        targets |= {name: totals[term] for name, term in pairs if term in totals}
    return targets, tuple(crossed)
