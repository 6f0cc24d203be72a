"""The linear combinations of an estimator's outputs that a user names."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed
from ..._kernels import Floats, Indices
from ..._utils import suggestion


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
            found = np.atleast_1d(np.arange(len(index))[index.get_loc(key)])
        except (KeyError, TypeError, pd.errors.InvalidIndexError):
            continue
        if len(found) == 1:
            return int(found[0])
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
    column = np.repeat(np.arange(len(rows)), [len(own) for own in where])
    entries = np.concatenate(values), (np.concatenate(where), column)
    return sparse.csr_array(entries, (len(index), len(rows))), labels
