"""From a frame and a sampler's arguments to the arrays that its method works on."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._base import check_count, check_fraction, suggestion, warn
from .._frame.columns import column, describe, is_values, listed, name_role, values_of
from .._frame.covariates import Covariates
from .._frame.groups import Groups, Layout
from .._frame.values import read_numbers
from .._kernels.jit import Codes, Floats
from ..planning._inclusion import proportional, warn_undrawable


@dataclass(frozen=True)
class Population:
    """The units to draw from: the rows, or the clusters if there are any."""

    inclusion_prob: Floats
    stratum: Codes | None = None
    n_strata: int = 1
    covariates: Covariates | None = None
    # What a sampler reads for roles of its own, such as coordinates.
    extra: Any = None


def _stratum_sizes(n: Any, layout: Layout) -> Floats:
    """The sizes in a mapping, in the strata's own order."""
    if layout.strata is None:
        raise ValueError("n gives a size for each stratum, so it needs strata=. Or pass one int.")
    labels = layout.strata.labels
    given = n if isinstance(n, pd.Series) else pd.Series(list(n.values()), list(n), dtype=object)
    if labels.nlevels > 1 and all(isinstance(key, tuple) for key in given.index) and len(given):
        given = given.set_axis(pd.MultiIndex.from_tuples(list(given.index)))
    sizes = read_numbers(given.rename(None), "n", low=0)
    if (sizes % 1).any() or not given.index.is_unique:
        raise ValueError(
            f"n must give one whole number for each stratum; it has {listed(list(given.items()))}."
        )
    comparable = given.index.nlevels == labels.nlevels
    found = labels.get_indexer(given.index) if comparable else np.full(len(given), -1)
    # value_counts and groupby list the unused levels of a categorical, with a count of 0.
    unknown = (found < 0) & ((sizes > 0) | (not isinstance(n, pd.Series)))
    lacking = np.ones(len(labels), bool)
    lacking[found[found >= 0]] = False
    if unknown.any():
        names = given.index[unknown]
        raise ValueError(
            f"n names the stratum {listed(names)}, which is not in the frame."
            f"{suggestion(names[0], labels[:1000])} The strata are {listed(labels)}."
        )
    if lacking.any():
        raise ValueError(
            f"n lacks the stratum {listed(labels[lacking])}. Give a size for every stratum, or "
            "one int for the total."
        )
    ordered = np.empty(len(labels))
    ordered[found[found >= 0]] = sizes[found >= 0]
    return ordered


def _sizes(n: Any, frac: Any, layout: Layout, replace: bool) -> tuple[Floats, Groups | None]:
    """The sample size: one for the whole, or one for each of the groups returned."""
    if isinstance(n, Mapping | pd.Series):
        sizes = _stratum_sizes(n, layout)
        if layout.strata is not None and sizes.any() and not sizes.all():
            empty = listed(layout.strata.labels[sizes == 0])
            warn(f"n is 0 for stratum {empty}, so its rows can't be drawn, nor estimated for.")
        return sizes, layout.strata
    if frac is not None:
        if not (replace and isinstance(frac, int | float) and 1 < frac < np.inf):
            frac = check_fraction("frac", frac)
        n = round(frac * layout.n_units)
    elif isinstance(n, float) and 0 < n < 1:
        raise ValueError(f"n must be a whole number. For a share of the frame, use frac={n}.")
    return np.array([float(check_count("n", n))]), None


def _check_enough(
    sizes: Floats, drawable: Any, groups: Groups | None, noun: str, replace: bool
) -> None:
    available = drawable.sum(keepdims=True) if groups is None else groups.sum(drawable)
    short = (sizes > available) & ((available == 0) | (not replace))
    if short.any():
        first = int(short.argmax())
        where = "" if groups is None else f" in stratum {listed(groups.labels[[first]])}"
        raise ValueError(
            f"n={sizes[first]:.0f} is more than the {available[first]:.0f} {noun} that can be "
            f"drawn{where}. Lower n."
        )


def read_probabilities(
    layout: Layout, arguments: Mapping[str, Any], replace: bool
) -> tuple[Floats, dict[str, Hashable]]:
    """Each unit's probability, and the columns that the arguments for it name.

    With ``replace`` it is an expected count, which may exceed 1.
    """
    n, frac, size, given = map(arguments.get, ("n", "frac", "proportional_to", "inclusion_prob"))
    frame, clusters = layout.frame, layout.clusters
    if sum(argument is not None for argument in (n, frac, given)) != 1:
        raise ValueError("Give the sample size with exactly one of n, frac and inclusion_prob.")
    if given is not None:
        if size is not None:
            raise ValueError(
                "inclusion_prob gives the probabilities themselves, so it can't be used with "
                "proportional_to. Use n with proportional_to."
            )
        values = values_of(frame, given, "inclusion_prob")
        # Arithmetic can leave a certain unit a hair above 1.
        prob = read_numbers(values, "inclusion_prob", low=0, high=np.inf if replace else 1 + 1e-12)
        prob = prob if replace else np.minimum(prob, 1.0)
        if clusters is not None:
            remedy = "Whole clusters are drawn, so give all rows their cluster's probability."
            prob = clusters.shared(prob, describe("inclusion_prob", values), remedy)
        own = values.name in frame.columns and column(frame, values.name, "").equals(values)
        return prob, {"inclusion_prob": values.name if own or not is_values(given) else None}

    sizes, groups = _sizes(n, frac, layout, replace)
    if size is None:
        _check_enough(sizes, np.ones(layout.n_units, bool), groups, layout.noun, replace)
        if groups is None:
            return np.full(layout.n_units, sizes[0] / max(layout.n_units, 1)), {}
        return (sizes / np.bincount(groups.codes))[groups.codes], {}
    name = name_role(frame, size, "proportional_to")
    values = column(frame, name, "proportional_to")
    measure = read_numbers(values, "proportional_to", low=0)
    measure = measure if clusters is None else clusters.sum(measure)
    _check_enough(sizes, measure > 0, groups, f"{layout.noun} of positive size", replace)
    warn_undrawable(describe("proportional_to", values), frame.index, layout.to_rows(measure == 0))
    stratum = None if groups is None else groups.codes
    return proportional(measure, sizes, stratum, cap=not replace), {"proportional_to": name}
