"""Newcomers who have enrolled before.

An index may hold the people's ids, or only the positions in each day's file, and two people may
agree in every column. So a row is refused if both its id and its values repeat, and there is a
warning if only one of those is known to.
"""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..._frame import at_fault, identifier_columns, kind_of, read_levels
from ..._kernels import Codes, Flags
from ..._utils import warn

_REMEDY = (
    "Pass only those who are new. If these are other people, give each row an id of its own, in an "
    "index with a name."
)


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


def _ids(
    everyone: pd.DataFrame, new: pd.Index, covariates: Sequence[Hashable]
) -> Iterator[tuple[str, Codes]]:
    """What may tell the people apart, and how a message names it."""
    if _holds_ids(new):
        yield "index label", _label_codes(everyone.index)
        return
    for position in identifier_columns(everyone.iloc[: -len(new)]):
        values = everyone.iloc[:, position]
        if values.name not in covariates:
            yield repr(values.name), _codes(values)


def check_newcomers(everyone: pd.DataFrame, new: pd.Index, covariates: Sequence[Hashable]) -> None:
    """Refuse, or warn of, the last rows if they repeat earlier ones. ``new`` is their index."""
    n_earlier = len(everyone) - len(new)
    if not n_earlier or not len(new):
        return
    ids = [
        (name, codes)
        for name, codes in _ids(everyone, new, covariates)
        if not _repeats([codes[:n_earlier]]).any()
    ]
    # An id that is missing, or that only other newcomers share, shows nothing.
    known = {
        name: np.isin(codes[n_earlier:], codes[:n_earlier]) & (codes[n_earlier:] >= 0)
        for name, codes in ids
    }
    if (ids or _holds_ids(new)) and not any(flags.any() for flags in known.values()):
        return
    values = [_codes(column) for _, column in everyone.items() if kind_of(column) != "other"]
    for name, codes in ids:
        if (same := known[name] & _repeats([codes, *values])[n_earlier:]).any():
            raise ValueError(
                f"X repeats people who have enrolled, with the same {name} and values, in "
                f"{at_fault(new, same)}. They would get a second arm. {_REMEDY}"
            )
    if ids:
        # People who differ in one id are not the same, though they share another, as a household's.
        suspect, what = np.all(list(known.values()), axis=0), ids[0][0]
    else:
        repeats = _repeats([_label_codes(everyone.index), *values])
        # Once two rows have been alike, that is no sign any more.
        suspect, what = repeats[n_earlier:] & ~repeats[:n_earlier].any(), "index label and values"
    if suspect.any():
        warn(
            f"X repeats the {what} of an earlier row in {at_fault(new, suspect)}. Anyone who has "
            f"enrolled before gets a second arm. {_REMEDY}"
        )
