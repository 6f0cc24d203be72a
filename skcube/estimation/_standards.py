"""Direct standardization: each part's estimates, averaged over some levels with given shares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import at_fault, column, listed, match_levels, read_sorted_levels
from .._kernels import Flags, Floats
from .._utils import warn
from ._subpopulations import repeats

_EXAMPLE = "as in {'age': {'young': 0.4, 'old': 0.6}}"


def _shares(values: pd.Series, given: Any, rows: Flags | None) -> pd.Series:
    """By level, adding up to 1. A level is labelled as in the data, if that has it."""
    name, is_labelled = values.name, isinstance(given, Mapping | pd.Series)
    levels = read_sorted_levels(values if rows is None else values[rows], "standardize")[1]
    shares = np.asarray([shares for _, shares in given.items()] if is_labelled else given)
    is_number = shares.ndim == 1 and shares.dtype.kind in "iuf" and np.isfinite(shares).all()
    if not is_number or (shares < 0).any() or not shares.any():
        raise ValueError(
            f"standardize must give the levels of {name!r} shares or counts, none of them "
            f"negative, {_EXAMPLE}. It has {given!r:.80}."
        )
    if not is_labelled and len(shares) != len(levels):
        raise ValueError(
            f"standardize has {len(shares)} shares for {name!r}, whose levels are "
            f"{listed(levels, 10)}. Give one for each, or name them, {_EXAMPLE}."
        )
    labels = list(given.keys() if is_labelled else levels)
    places = np.array(match_levels(list(levels), labels))
    if (places < 0).any():
        raise ValueError(
            f"standardize has no share for the level {listed(levels[places < 0])} of {name!r}. "
            "Give it one, or leave its rows out with domain=."
        )
    lacking = [labels[k] for k in np.setdiff1d(np.flatnonzero(shares), places)]
    if lacking:
        raise ValueError(
            f"No row has the level {listed(lacking)} of {name!r}, to which standardize gives a "
            "share. Merge it with another level, or leave it out of the standard."
        )
    return pd.Series(shares[places] / shares.sum(), levels)


class Standard(NamedTuple):
    """The standard population. The shares of several columns multiply."""

    columns: list[pd.Series]
    shares: list[pd.Series]

    @classmethod
    def read(cls, frame: pd.DataFrame, given: Any, rows: Flags | None, missing: str) -> Standard:
        if given is None:
            return cls([], [])
        if not isinstance(given, Mapping) or not given:
            raise TypeError(f"standardize must map a column to its levels' shares, {_EXAMPLE}.")
        columns = [column(frame, name, "standardize") for name in given]
        for values in columns if missing == "raise" else ():
            if (absent := values.isna().to_numpy() & (True if rows is None else rows)).any():
                raise ValueError(
                    f"standardize column {values.name!r} is missing in "
                    f"{at_fault(frame.index, absent)}. Fill those values, or pass missing='omit'."
                )
        pairs = zip(columns, given.values(), strict=True)
        return cls(columns, [_shares(values, standard, rows) for values, standard in pairs])

    def averages(self, index: pd.Index) -> tuple[sparse.csr_array, pd.Index, Flags]:
        """Outputs by averages, the averages' labels, and which of them lack a level.

        The levels of ``index`` are those of ``by``, these columns, and the variable.
        """
        levels = list(range(index.nlevels - 1 - len(self.columns), index.nlevels - 1))
        weight: Floats = np.ones(len(index))
        for level, shares in zip(levels, self.shares, strict=True):
            weight *= shares.to_numpy()[shares.index.get_indexer(index.get_level_values(level))]
        rest = index.droplevel(levels)  # type: ignore[arg-type]
        place = pd.factorize(rest.factorize()[0] + repeats(index) * len(index))[0]
        labels, used = rest[np.unique(place, return_index=True)[1]], np.flatnonzero(weight)
        matrix = sparse.csr_array((weight[used], (used, place[used])), (len(index), len(labels)))
        if (lacks := matrix.sum(axis=0) < 1 - 1e-9).any():
            warn(
                f"{listed(labels[lacks])} has no row in some level of standardize, so it has no "
                "standardized estimate. Merge levels."
            )
        return matrix, labels, lacks
