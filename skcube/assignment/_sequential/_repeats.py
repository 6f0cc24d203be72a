"""Newcomers who have enrolled before.

An index may hold the people's ids, or only the positions in each day's file, and two people may
agree in every column. So a row is refused if both its id and its values repeat, and there is a
warning if only one of those is known to.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._frame import at_fault, identifier_columns, kind_of, read_levels
from ..._kernels import Codes, Flags
from ..._utils import warn

_REMEDY = (
    "Pass only those who are new. If these are other people, give each row an id of its own, in an "
    "index with a name."
)
# An id may be shared by this part of the people, since some are entered again with other values.
_MOST_SHARED = 0.1
# Fewer people than this may well all differ in a column such as site_id.
_FEWEST_PEOPLE = 20


def _codes(values: pd.Series) -> Codes:
    return read_levels(values, "X")[0]


def _label_codes(index: pd.Index) -> Codes:
    return _codes(pd.Series(index.to_flat_index()))


def _repeats(codes: Sequence[Codes]) -> Flags:
    """The rows that agree with an earlier one in all of these."""
    return pd.DataFrame(np.column_stack(codes)).duplicated().to_numpy()


def _holds_ids(index: pd.Index) -> bool:
    """Whether labels are more than positions, or dates of enrolment."""
    kind = kind_of(pd.Series(index.to_flat_index()))
    return kind != "datetime" and (kind != "number" or index.name is not None)


class _Id(NamedTuple):
    """What may tell the people apart."""

    name: str  # for a message
    repeats: Flags  # the newcomers who have an earlier row's
    copies: Flags  # those of them who have its values too
    is_personal: bool  # whether it is known not to be a group's


def _ids(
    everyone: pd.DataFrame, new: pd.Index, values: Sequence[Codes], covariates: Sequence[Hashable]
) -> Iterator[_Id]:
    n_earlier, in_index = len(everyone) - len(new), _holds_ids(new)
    if in_index:
        candidates = [("index label", _label_codes(everyone.index))]
    else:
        rows = np.flatnonzero(~_repeats(values)[: n_earlier or None] if values else [])
        columns = (everyone.iloc[:, k] for k in identifier_columns(everyone.iloc[rows]))
        candidates = [(repr(c.name), _codes(c)) for c in columns if c.name not in covariates]
    for name, codes in candidates:
        repeats = _repeats([codes]) & (codes >= 0)
        copies = repeats & _repeats([codes, *values])
        people, shared = (codes >= 0) & ~copies, repeats & ~copies
        n_people, n_shared = people[:n_earlier].sum(), shared[:n_earlier].sum()
        if n_shared > _MOST_SHARED * n_people:
            continue
        if shared.sum() > _MOST_SHARED * people.sum():
            # Newcomers who often share it with each other may be a group.
            repeats &= np.isin(codes, codes[:n_earlier])
        is_personal = in_index or bool(n_people >= _FEWEST_PEOPLE and not n_shared)
        yield _Id(name, repeats[n_earlier:], (repeats & copies)[n_earlier:], is_personal)


def check_newcomers(everyone: pd.DataFrame, new: pd.Index, covariates: Sequence[Hashable]) -> None:
    """Refuse, or warn of, the last rows if they repeat any before them. ``new`` is their index."""
    n_earlier = len(everyone) - len(new)
    if not len(new):
        return
    values = [_codes(column) for _, column in everyone.items() if kind_of(column) != "other"]
    ids = list(_ids(everyone, new, values, covariates))
    for name, _, copies, _ in ids:
        if copies.any():
            raise ValueError(
                f"X repeats people who have enrolled, or its own rows, with the same {name} and "
                f"values, in {at_fault(new, copies)}. They would get a second arm. {_REMEDY}"
            )
    if personal := [each.name for each in ids if each.is_personal]:
        # People who differ in one id are not the same, though they share another, as a household's.
        suspect, what = np.all([each.repeats for each in ids], axis=0), personal[0]
    elif ids or _holds_ids(new):
        return
    else:
        repeats = _repeats([_label_codes(everyone.index), *values])
        # Once two rows have been alike, that is no sign any more.
        suspect, what = repeats[n_earlier:] & ~repeats[:n_earlier].any(), "index label and values"
    if suspect.any():
        warn(
            f"X repeats the {what} of an earlier row in {at_fault(new, suspect)}. Anyone who has "
            f"enrolled before gets a second arm. {_REMEDY}"
        )


def check_kinds(earlier: pd.DataFrame, new: pd.DataFrame) -> None:
    """Refuse text where dates have been, or the reverse. Together they would be read as levels."""
    for name, values in new.items():
        before = earlier[name] if len(earlier) else None
        if isinstance(before, pd.Series) and before.notna().any() and values.notna().any():
            kinds = {kind_of(before), kind_of(values)}
            if len(kinds) > 1 and kinds & {"datetime", "duration"}:
                raise ValueError(
                    f"The column {name!r} has held values such as {before.dropna().iloc[0]!r}, and "
                    f"now has {values.dropna().iloc[0]!r}. Convert them, as with pd.to_datetime."
                )
