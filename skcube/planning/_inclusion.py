"""Inclusion probabilities in proportion to size."""

from typing import Any

import numpy as np
import pandas as pd

from .._frame import at_fault, describe, read_numbers
from .._kernels import Codes, Floats
from .._utils import check_count, warn


def proportional(size: Floats, n: Floats, stratum: Codes | None = None, cap: bool = True) -> Floats:
    """Values in proportion to ``size`` that add up to ``n[h]`` in stratum h, and at most 1.

    With ``cap``, each stratum must have ``n[h]`` units of positive size.
    """

    def each_stratum(values: Floats) -> Any:
        if stratum is None:
            return values.sum(keepdims=True)
        return np.bincount(stratum, values, len(n))

    open_size = size / size.max() if len(size) and size.max() > 1e250 else size
    certain = np.zeros(len(size), bool)
    places = n
    while True:
        total = each_stratum(open_size)
        where = 0 if stratum is None else stratum
        prob = open_size / np.where(total > 0, total, 1.0)[where] * places[where]
        over = prob > 1 - 1e-12
        if not cap or not over.any():
            prob[certain] = 1.0
            return prob  # type: ignore[no-any-return]
        certain |= over
        open_size = np.where(certain, 0.0, open_size)
        places = np.maximum(n - each_stratum(certain.astype(np.float64)), 0.0)


def warn_undrawable(what: str, index: pd.Index, undrawable: Any) -> None:
    """Say which rows have probability 0."""
    if undrawable.any():
        warn(
            f"{what} is 0 for {at_fault(index, undrawable)}, so they have probability 0 and can't "
            "be drawn. Estimates will not cover them. Give them a positive value, or drop them."
        )


def inclusion_probabilities(size: Any, n: int) -> Any:
    """Probabilities in proportion to size that add up to n, with none above 1.

    A unit whose share would exceed 1 is certain, and the others share the remaining places.

    Parameters
    ----------
    size : Series or 1-D array
        A size measure. A unit of size 0 gets probability 0, with a warning.
    n : int
        The sample size.

    Returns
    -------
    Series or ndarray
        A Series on the same index if ``size`` is one.

    Examples
    --------
    >>> from skcube import inclusion_probabilities
    >>> inclusion_probabilities([100, 1, 1], 2)
    array([1. , 0.5, 0.5])
    """
    if np.ndim(size) != 1:
        raise ValueError("size must be a Series or a 1-D array, with one value a unit.")
    values = size if isinstance(size, pd.Series) else pd.Series(size)
    sizes = read_numbers(values, "size", low=0)
    n = check_count("n", n)
    if n > np.count_nonzero(sizes):
        raise ValueError(
            f"n={n} is more than the {np.count_nonzero(sizes):,} units of positive size. Lower n."
        )
    warn_undrawable(describe("size", values), values.index, sizes == 0)
    prob = proportional(sizes, np.array([float(n)]))
    return pd.Series(prob, values.index, name="inclusion_prob") if values is size else prob
