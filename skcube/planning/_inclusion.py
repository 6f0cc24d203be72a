"""Inclusion probabilities in proportion to size."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._frame import at_fault, describe, read_numbers
from .._kernels import Codes, Flags, Floats
from .._utils import Values, check_count, warn


def is_certain(share: Floats) -> Flags:
    """Which shares of the places are capped at 1: those that reach it, but for rounding error."""
    return share > 1 - 1e-12


def open_places(n: Floats, n_certain: Floats) -> Floats:
    """The places in each stratum that the certain units leave for the others to share."""
    return np.maximum(n - n_certain, 0.0)


def proportional(size: Floats, n: Floats, stratum: Codes | None = None, cap: bool = True) -> Floats:
    """Values in proportion to ``size`` that add up to ``n[h]`` in stratum h, and at most 1.

    With ``cap``, each stratum must have ``n[h]`` units of positive size.
    """

    def each_stratum(values: Floats) -> Floats:
        if stratum is None:
            return np.asarray(values.sum(keepdims=True))
        return np.asarray(np.bincount(stratum, values, len(n)))

    open_size = size / size.max() if len(size) and size.max() > 1e250 else size
    certain = np.zeros(len(size), bool)
    places, prob = n, np.empty(len(size))
    while True:
        total = each_stratum(open_size)
        where = 0 if stratum is None else stratum
        prob = np.divide(open_size, np.where(total > 0, total, 1.0)[where], out=prob)
        prob *= places[where]
        over = is_certain(prob)
        if not cap or not over.any():
            np.copyto(prob, 1.0, where=certain)
            return prob
        certain |= over
        units = np.flatnonzero(certain)
        open_size = open_size.copy() if open_size is size else open_size
        open_size[units] = 0.0
        n_certain = np.bincount(0 * units if stratum is None else stratum[units], minlength=len(n))
        places = open_places(n, n_certain.astype(np.float64))


def warn_of_zeros(what: str, rows: str) -> None:
    """Say that ``what`` is 0 for the ``rows``, which are given in words."""
    warn(
        f"{what} is 0 for {rows}, so they have probability 0 and can't be drawn. Estimates will "
        "not cover them. Give them a positive value, or drop them."
    )


def warn_undrawable(what: str, index: pd.Index, undrawable: Flags) -> None:
    """Say which rows have probability 0, if any do."""
    if undrawable.any():
        warn_of_zeros(what, at_fault(index, undrawable))


@overload
def inclusion_probabilities(size: pd.Series, n: int) -> pd.Series: ...
@overload
def inclusion_probabilities(
    size: NDArray[Any] | pd.Index | pd.api.extensions.ExtensionArray | Sequence[float], n: int
) -> Floats: ...
def inclusion_probabilities(size: Values, n: int) -> pd.Series | Floats:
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

    See Also
    --------
    optimal_probabilities : The cheapest probabilities that meet a target in every domain.
    allocate : Sample sizes for the strata.

    Examples
    --------
    >>> from skcube import inclusion_probabilities
    >>> inclusion_probabilities([100, 1, 1], 2)
    array([1. , 0.5, 0.5])
    """
    if np.asarray(size).ndim != 1:
        raise ValueError("size must be a Series or a 1-D array, with a value for each unit.")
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
