"""Share a sample among strata."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeAlias, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._frame import listed, read_numbers
from .._kernels import Codes, Floats
from .._utils import Values, check_choice, check_count, warn

# One number for all strata, or one for each: by label, or by position.
ByStratum: TypeAlias = float | np.number | Mapping[Any, float] | Values
Method: TypeAlias = Literal["auto", "proportional", "neyman", "optimal"]


def bounded_shares(
    weight: Floats, low: Floats | float, high: Floats | float, total: Floats, group: Codes
) -> Floats:
    """``clip(c * weight, low, high)``, with the c in each group that gives its total.

    The weights are positive, and the bounds allow the totals.
    """
    lower, upper = np.full(len(total), -200.0), np.full(len(total), 200.0)
    weight = weight / weight.max(initial=0.0)
    for _ in range(64):
        middle = (lower + upper) / 2
        shares = np.clip(np.exp(middle)[group] * weight, low, high)
        short = np.bincount(group, shares, len(total)) < total
        lower, upper = np.where(short, middle, lower), np.where(short, upper, middle)
    return np.asarray(np.clip(np.exp(upper)[group] * weight, low, high))


def _by_stratum(given: Any, strata: pd.Index, argument: str) -> Floats:
    """One number a stratum: from one for all, a mapping or Series by label, or by position."""
    if isinstance(given, Mapping | pd.Series):
        values = pd.Series(given)
        if not values.index.is_unique:
            raise ValueError(
                f"{argument} must name each stratum once, but it repeats "
                f"{listed(values.index[values.index.duplicated()].unique())}. Give one value for "
                "each stratum, as value_counts() or groupby does."
            )
        comparable = values.index.nlevels == strata.nlevels
        lacking = strata[~strata.isin(values.index)] if comparable else strata
        if len(lacking):
            raise ValueError(
                f"{argument} must name each stratum once. It has {listed(values.index)}, and "
                f"lacks {listed(lacking)}."
            )
        values = values.reindex(strata)
    elif np.shape(given) in ((), (len(strata),)):
        values = pd.Series(given, strata)
    else:
        raise ValueError(f"{argument} must have one value for each of the {len(strata)} strata.")
    return read_numbers(values.rename(None), argument, low=0)


def _best_integers(weight: Floats, low: Floats, high: Floats, n: int) -> Floats:
    """The sizes that add up to n and minimize Σ weight² / size.

    Raising a size from m to m + 1 gains weight² / (m (m + 1)), which falls with m. So the best
    sizes take every gain above some level.
    """
    weight = weight / weight.max()

    def sizes(level: float) -> Floats:
        return np.asarray(np.clip(np.floor(0.5 + np.hypot(0.5, np.exp(level) * weight)), low, high))

    lower, upper = -200.0, 200.0
    for _ in range(64):
        middle = (lower + upper) / 2
        lower, upper = (middle, upper) if sizes(middle).sum() <= n else (lower, middle)
    best = sizes(lower) if sizes(lower).sum() <= n else low.copy()
    tied = np.flatnonzero(sizes(upper) > best)
    best[tied[np.argsort(-weight[tied], kind="stable")][: n - int(best.sum())]] += 1
    return best


def _largest_remainders(weight: Floats, low: Floats, high: Floats, n: int) -> Floats:
    """The floor or the ceiling of each share, adding up to n."""
    shares = bounded_shares(weight, low, high, np.array([float(n)]), np.zeros(len(low), np.int32))
    sizes = np.floor(shares + 1e-9)
    remainder = np.where(sizes < high, np.round(shares - sizes, 9), -1.0)
    sizes[np.argsort(-remainder, kind="stable")[: n - int(sizes.sum())]] += 1
    return np.asarray(sizes)


@overload
def allocate(
    sizes: pd.Series | Mapping[Any, float],
    n: int,
    *,
    std: ByStratum | None = None,
    cost: ByStratum | None = None,
    lower: ByStratum | None = None,
    upper: ByStratum | None = None,
    method: Method = "auto",
) -> pd.Series: ...
@overload
def allocate(
    sizes: NDArray[Any] | pd.Index | pd.api.extensions.ExtensionArray | Sequence[float],
    n: int,
    *,
    std: ByStratum | None = None,
    cost: ByStratum | None = None,
    lower: ByStratum | None = None,
    upper: ByStratum | None = None,
    method: Method = "auto",
) -> NDArray[np.int64]: ...
def allocate(
    sizes: Values | Mapping[Any, float],
    n: int,
    *,
    std: ByStratum | None = None,
    cost: ByStratum | None = None,
    lower: ByStratum | None = None,
    upper: ByStratum | None = None,
    method: Method = "auto",
) -> pd.Series | NDArray[np.int64]:
    """Share a sample of n among strata, in whole numbers that add up to n.

    ``std``, ``cost``, ``lower`` and ``upper`` take one number for all strata, a mapping or Series
    by label, or an array in the order of ``sizes``.

    Parameters
    ----------
    sizes : Series, mapping or 1-D array
        The number of units in each stratum, such as ``frame["region"].value_counts()``.
    n : int
        The total sample size.
    std : float, mapping, Series or array, optional
        The outcome's standard deviation in each stratum.
    cost : float, mapping, Series or array, optional
        The cost of one unit in each stratum.
    lower : int, mapping, Series or array, optional
        The least size, as far as the stratum has units. It is 1 by default if n allows, since
        nothing can be estimated for a stratum of size 0. A variance needs 2.
    upper : int, mapping, Series or array, optional
        The greatest size. No stratum gets more than it has.
    method : {"auto", "proportional", "neyman", "optimal"}, default="auto"
        In proportion to ``sizes``, to ``sizes * std``, or to ``sizes * std / sqrt(cost)``, which
        gives the least variance for what it costs. "auto" uses all that is given.

    Returns
    -------
    Series or ndarray of int
        A Series unless ``sizes`` is an array. Pass it to a sampler as ``n``. Neyman's sizes have
        the least variance of all whole numbers within the bounds.

    See Also
    --------
    sample_size : The sample size that a design needs.
    optimal_probabilities : The cheapest probabilities that meet a target in every domain.

    Notes
    -----
    - The strata's sizes, N: The sample sizes are in proportion to: N. They are rounded to: Whole
      numbers, by the largest remainders.
    - N and ``std``: The sample sizes are in proportion to: N × std. They are rounded to: The whole
      numbers with the least variance.
    - N, ``std`` and ``cost``: The sample sizes are in proportion to: N × std / √cost. They are
      rounded to: The whole numbers that minimize Σ (N × std)² / (cost × n).

    References
    ----------
    Neyman, J. (1934). On the two different aspects of the representative method. *Journal of the
    Royal Statistical Society* 97, 558-625.

    Examples
    --------
    >>> from skcube import allocate
    >>> allocate({"small": 900, "large": 20}, 50, std={"small": 1, "large": 100}).to_dict()
    {'small': 30, 'large': 20}
    """
    check_choice("method", method, ("auto", "proportional", "neyman", "optimal"))
    labelled = isinstance(sizes, Mapping | pd.Series)
    if not labelled and np.asarray(sizes).ndim != 1:
        raise ValueError(
            "sizes must give the number of units in each stratum, as frame[strata].value_counts()."
        )
    strata = pd.Series(sizes).index
    counts, n = _by_stratum(sizes, strata, "sizes"), check_count("n", n)
    if (method in ("neyman", "optimal") and std is None) or (method == "optimal" and cost is None):
        raise ValueError(f"method={method!r} needs {'std' if std is None else 'cost'}=.")
    weight = counts.copy()
    deviation = np.zeros(len(counts))
    if std is not None:
        # The standard deviation of a single unit is missing, and it adds no variance.
        if isinstance(std, pd.Series):
            std = std.mask(std.isna() & std.index.isin(strata[counts <= 1]), 0.0)
        deviation = _by_stratum(std, strata, "std")
        weight *= 1.0 if method == "proportional" else deviation
    if cost is not None and method in ("auto", "optimal"):
        costs = _by_stratum(cost, strata, "cost")
        if not costs.all():
            raise ValueError(f"cost must be positive; it is 0 for {listed(strata[costs == 0])}.")
        weight /= np.sqrt(costs)
    high = counts if upper is None else np.minimum(_by_stratum(upper, strata, "upper"), counts)
    if lower is None:
        low = np.minimum(high, float(n >= np.count_nonzero(high)))
    else:
        low = np.minimum(_by_stratum(lower, strata, "lower"), counts)
    for argument, values in (("sizes", counts), ("lower", low), ("upper", high)):
        if (values % 1).any():
            raise ValueError(
                f"{argument} must be whole numbers, but is not for "
                f"{listed(strata[values % 1 > 0])}."
            )
    if (low > high).any():
        raise ValueError(f"lower is above upper for stratum {listed(strata[low > high])}.")
    if not low.sum() <= n <= high.sum():
        raise ValueError(
            f"n={n} can't be met: the strata's sizes and the bounds allow from {low.sum():.0f} to "
            f"{high.sum():.0f}. Change n, lower or upper."
        )
    result = low
    if n > low.sum():
        # Strata without variance get what the others can't take, in proportion to their sizes.
        weight = weight / weight.max() if weight.any() else weight
        weight = np.maximum(weight, 1e-40 * np.maximum(counts, 1))
        proportional = method == "proportional" or (std is None and cost is None)
        result = (_largest_remainders if proportional else _best_integers)(weight, low, high, n)
    if n and ((result == 0) & (counts > 0)).any():
        warn(
            f"Stratum {listed(strata[(result == 0) & (counts > 0)])} gets no unit, so estimates "
            "will not cover it. Raise n, or pass lower=1."
        )
    variance = np.square(deviation / (deviation.max(initial=0) or 1)) * counts * (counts - result)
    variance /= np.maximum(result, 1)
    if (few := (result > 0) & (result <= 2) & (variance > variance.sum() / 2)).any() and n > 6:
        warn(
            f"Stratum {listed(strata[few])} holds most of the variance, and gets at most two "
            "units, so the intervals will often miss. Pass lower=5."
        )
    whole = result.astype(np.int64)
    return pd.Series(whole, strata, name="n") if labelled else whole
