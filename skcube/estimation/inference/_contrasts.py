"""The linear combinations of an estimator's outputs that a user names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed
from ..._kernels import Floats, Indices
from ..._utils import suggestion, warn
from .._subpopulations import repeats


def _position(index: pd.Index, label: Hashable) -> int:
    """Where a label is. It may leave out the variable, if there is only one."""
    keys: list[Any] = [label]
    if index.nlevels > 1:
        parts = label if isinstance(label, tuple) else (label,)
        last = index.get_level_values(-1)
        keys = [parts, (*parts, last[0])] if (last == last[0]).all() else [parts]
        keys = [key for key in keys if len(key) == index.nlevels]
    for key in keys:
        try:
            places = np.atleast_1d(np.arange(len(index))[index.get_loc(key)])
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            continue
        if len(places) == 1:
            return int(places[0])
    raise ValueError(
        f"weights names {label!r}, which is not one row of the estimates. Their rows are "
        f"{listed(index, 10)}.{suggestion(label, index[:1000])}"
    )


def _vector(index: pd.Index, given: Any) -> tuple[Indices, Floats]:
    """The positions and the weights of one combination."""
    if isinstance(given, Mapping | pd.Series):
        where = np.array([_position(index, label) for label, _ in given.items()], np.intp)
        given = [weight for _, weight in given.items()]
    elif np.shape(given) == (len(index),):
        where = np.arange(len(index))
    else:
        raise ValueError(
            f"weights must have one number for each of the {len(index):,} estimates, but its shape "
            f"is {np.shape(given)}. Or pass a mapping from their labels to numbers."
        )
    weights = np.asarray(given)
    if weights.dtype.kind not in "biuf" or not np.isfinite(weights).all() or not weights.any():
        raise ValueError(
            f"A contrast's weights must be finite numbers, and not all 0, but one has "
            f"{listed(weights)}."
        )
    return where[weights != 0], weights[weights != 0].astype(np.float64)


def read_contrasts(index: pd.Index, weights: Any) -> tuple[sparse.csr_array, pd.Index]:
    """Outputs by combinations, and the combinations' labels."""
    if isinstance(weights, pd.DataFrame):
        rows, labels = [row for _, row in weights.fillna(0).iterrows()], weights.index
    elif isinstance(weights, Mapping) and any(map(pd.api.types.is_list_like, weights.values())):
        rows = list(weights.values())
        labels = pd.Index(list(weights), name="contrast", tupleize_cols=False)
    else:
        is_list = isinstance(weights, Sequence | np.ndarray) and len(weights) > 0
        rows = list(weights) if is_list and pd.api.types.is_list_like(weights[0]) else [weights]
        labels = pd.RangeIndex(len(rows), name="contrast")
    if not rows:
        raise ValueError("weights is empty. Pass a mapping from the estimates' labels to numbers.")
    where, values = zip(*(_vector(index, row) for row in rows), strict=True)
    column = np.repeat(np.arange(len(rows)), [len(places) for places in where])
    entries = np.concatenate(values), (np.concatenate(where), column)
    return sparse.csr_array(entries, (len(index), len(rows))), labels


def differences(index: pd.Index, n_within: int) -> tuple[sparse.csr_array, pd.Index, str]:
    """Each domain's estimates less the first domain's. With no domains, each variable's.

    The first ``n_within`` levels of the index name parts, each of which has its own differences.
    This also gives the differences' labels, and what they are from.
    """
    labels = index if isinstance(index, pd.MultiIndex) else pd.MultiIndex.from_arrays([index])
    codes, levels = np.array(labels.codes, np.intp), np.arange(index.nlevels)
    codes[-1] += repeats(index) * (codes[-1].max() + 1)
    compared = levels[n_within:-1] if index.nlevels > n_within + 1 else levels[-1:]
    first = np.lexsort(codes[compared[::-1]])[0] if n_within and compared[0] < levels[-1] else 0
    is_first = (codes[compared] == codes[compared][:, [first]]).all(axis=0)
    name = ", ".join(str(labels[first][k]) for k in compared)
    if is_first.all():
        raise ValueError(
            "A difference needs two things to compare. Pass by= with two levels or more, or "
            "else several outcomes."
        )
    codes[compared] = 0
    part = np.unique(codes, axis=1, return_inverse=True)[1].ravel()
    reference = np.full(part.max() + 1, -1)
    reference[part[is_first]] = np.flatnonzero(is_first)
    if (lacks := reference[part] < 0).any():
        warn(
            f"There is no row of {name!r} to compare {listed(index[lacks])} with, so it has no row."
        )
    later = np.flatnonzero(~is_first & ~lacks)
    if not len(later):
        raise ValueError("No level of within= has two levels of by=, so there is no difference.")
    places = np.append(later, reference[part[later]]), np.tile(np.arange(len(later)), 2)
    entries = np.repeat([1.0, -1.0], len(later)), places
    return sparse.csr_array(entries, (len(index), len(later))), index[later], name
