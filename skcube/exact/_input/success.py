"""Which level of a logistic outcome is the success."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from ..._frame import describe, kind_of, listed, read_sorted_levels
from ..._utils import suggestion

NEEDS_LEVELS = (
    "success= chooses a level of an outcome that has two, but this outcome counts successes in "
    "several trials. Leave out success=, and count the events that you mean."
)


class SuccessTable(pd.DataFrame):
    """A table that prints ``attrs["coefficient"]`` and ``attrs["success"]`` in its corner.

    Its own axes keep their names, on which ``melt``, ``stack`` and comparisons depend.
    """

    @property
    def _constructor(self) -> type["SuccessTable"]:
        return SuccessTable

    def _titled(self) -> Any:
        plain = pd.DataFrame(self)
        title = [str(self.attrs["coefficient"])] if "coefficient" in self.attrs else []
        title += [f"success: {self.attrs['success']}"] if "success" in self.attrs else []
        if not title or plain.columns.names != [None]:
            return plain
        return plain.rename_axis(columns=", ".join(title))

    def to_string(self, *arguments: Any, **keywords: Any) -> Any:
        return self._titled().to_string(*arguments, **keywords)

    def to_html(self, *arguments: Any, **keywords: Any) -> Any:
        return self._titled().to_html(*arguments, **keywords)

    def _repr_html_(self) -> Any:
        return self._titled()._repr_html_()


def find_level(levels: pd.Index, success: Hashable) -> int:
    """The position of the level that ``success=`` names."""
    known = levels.to_list()
    if success not in known:
        raise ValueError(
            f"success={success!r} is not a level of the outcome, whose levels are "
            f"{listed(known)}.{suggestion(success, known)}"
        )
    return known.index(success)


def is_flags(values: pd.Series) -> bool:
    """Whether the values are True and False, however pandas holds them."""
    held = values.cat.categories if isinstance(values.dtype, pd.CategoricalDtype) else values
    return infer_dtype(held) == "boolean"


def successes(outcome: pd.Series, success: Hashable) -> tuple[pd.Series, Hashable]:
    """An outcome of one trial a row as 0 and 1, and the level that is 1. Numbers have no level."""
    kind, flags = kind_of(outcome), is_flags(outcome)
    if success is None and not flags and kind not in ("text", "category"):
        return outcome, None
    codes, outcome_levels = read_sorted_levels(outcome, "The outcome")
    levels = seen = outcome_levels.to_list()
    # With one level in the data, the type may still tell which the other is.
    if flags:
        levels = [False, True]
    elif len(seen) == 1 and isinstance(outcome.dtype, pd.CategoricalDtype):
        levels = outcome.cat.categories.to_list() if len(outcome.cat.categories) == 2 else seen
    if len(levels) == 1 and levels[0] in (0, 1):
        levels = [0, 1]
    if len(levels) > 2:
        raise ValueError(
            f"{describe('The outcome', outcome)} has the levels {listed(levels)}, but it must have "
            "two, or be one column of counts with trials=. To test one level against the others, "
            "compare the column with it, as in \"I(y == 'a') ~ ...\"."
        )
    if len(levels) < 2 and success is None:
        raise ValueError(
            f"{describe('The outcome', outcome)} has only the level {listed(levels)}, so the data "
            "say nothing about the term."
        )
    chosen = levels[-1 if success is None else find_level(pd.Index(levels, dtype=object), success)]
    events = np.append([level == chosen for level in seen], np.nan)[codes]
    return pd.Series(events, outcome.index, name=outcome.name), chosen
