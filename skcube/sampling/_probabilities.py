"""From a sampler's arguments to each unit's probability."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._frame import (
    Groups,
    Layout,
    at_fault,
    column,
    describe,
    is_values,
    listed,
    name_role,
    read_numbers,
    values_of,
)
from .._kernels import Flags, Floats
from .._kernels.cube import DECIDED
from .._utils import Size, check_count, check_fraction, suggestion, warn
from ..planning import proportional, warn_undrawable


def stratum_sizes(n: Mapping[Any, int] | pd.Series, layout: Layout) -> Floats:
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


def read_sizes(
    n: Size | None, frac: float | None, layout: Layout, replace: bool
) -> tuple[Floats, Groups | None]:
    """The sample size: one for the whole, or one for each of the groups returned."""
    if isinstance(n, Mapping | pd.Series):
        sizes = stratum_sizes(n, layout)
        if layout.strata is not None and sizes.any() and not sizes.all():
            empty = listed(layout.strata.labels[sizes == 0])
            warn(
                f"n is 0 for stratum {empty}, so its rows can't be drawn, and estimates will not "
                "cover them."
            )
        return sizes, layout.strata
    if frac is not None:
        if not (replace and isinstance(frac, int | float) and 1 < frac < np.inf):
            frac = check_fraction("frac", frac)
        n = round(frac * layout.n_units)
    elif isinstance(n, float) and 0 < n < 1:
        raise ValueError(f"n must be a whole number. For a share of the frame, use frac={n}.")
    return np.array([float(check_count("n", n))]), None


def check_enough(
    sizes: Floats, drawable: NDArray[Any], groups: Groups | None, noun: str, replace: bool
) -> None:
    """Refuse sizes beyond what can be drawn. ``drawable`` marks those units, or counts them."""
    available = drawable.sum(keepdims=True) if groups is None else groups.sum(drawable)
    short = (sizes > available) & ((available == 0) | (not replace))
    if short.any():
        first = int(short.argmax())
        where = "" if groups is None else f" in stratum {listed(groups.labels[[first]])}"
        raise ValueError(
            f"n={sizes[first]:.0f} is more than the {available[first]:.0f} {noun} that can be "
            f"drawn{where}. Lower n."
        )


def check_shares(expected: Floats, labels: pd.Index) -> None:
    """Warn of the strata whose shares of one total size may be rounded down to 0."""
    small = np.flatnonzero((expected > 0) & (expected < 1 - 1e-8))
    if not len(small):
        return
    small = small[np.argsort(expected[small], kind="stable")]
    remedy = "pass n=skcube.allocate(sizes, n), where sizes counts each stratum's units"
    if expected.sum() < np.count_nonzero(expected) - 1e-8:
        remedy = f"raise n to at least {np.count_nonzero(expected):,}, and {remedy}"
    warn(
        f"Stratum {listed(labels[small])} may get no row, since its share of the sample is "
        f"{'' if len(small) == 1 else 'as little as '}{expected[small[0]]:.2g}. Estimates for the "
        f"whole frame stay unbiased. To draw from every stratum, {remedy}."
    )


def _beside_kept(sizes: Floats, groups: Groups | None, measure: Floats, kept: Flags) -> Floats:
    """Probability 1 for the kept units. The others share the places that are left."""
    n_kept = kept.sum(keepdims=True) if groups is None else groups.sum(kept.astype(np.float64))
    if (sizes < n_kept).any():
        first = int((sizes < n_kept).argmax())
        where = "" if groups is None else f" in stratum {listed(groups.labels[[first]])}"
        raise ValueError(
            f"n={sizes[first]:.0f} is less than the {n_kept[first]:.0f} units marked by keep="
            f"{where}. n counts them too: raise n."
        )
    stratum = None if groups is None else groups.codes
    prob = proportional(measure * ~kept, sizes - n_kept, stratum) + kept
    if ((prob == 0) & (measure > 0) & (n_kept > 0)[0 if stratum is None else stratum]).any():
        warn(
            "The units marked by keep= use up n, so no others can be drawn, and estimates will "
            "not cover them."
        )
    return np.asarray(prob)


def read_probabilities(
    layout: Layout, arguments: Mapping[str, Any], replace: bool, kept: Flags | None = None
) -> tuple[Floats, dict[str, Hashable]]:
    """Each unit's probability, and the columns that the arguments for it name.

    With ``replace`` it is an expected count, which may exceed 1. The units in ``kept`` are
    certain, and count towards the size.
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
        if kept is not None and (prob[kept] < 1).any():
            raise ValueError(
                "The rows marked by keep= are certain, but inclusion_prob is below 1 in "
                f"{at_fault(frame.index, layout.to_rows(kept & (prob < 1)))}. Set it to 1 there, "
                "or use n with proportional_to."
            )
        own = values.name in frame.columns and column(frame, values.name, "").equals(values)
        return prob, {"inclusion_prob": values.name if own or not is_values(given) else None}

    sizes, groups = read_sizes(n, frac, layout, replace)
    if size is None:
        check_enough(sizes, np.ones(layout.n_units, bool), groups, layout.noun, replace)
        if kept is not None:
            return _beside_kept(sizes, groups, np.ones(layout.n_units), kept), {}
        if groups is None:
            return np.full(layout.n_units, sizes[0] / max(layout.n_units, 1)), {}
        return (sizes / np.bincount(groups.codes))[groups.codes], {}
    name = name_role(frame, size, "proportional_to")
    values = column(frame, name, "proportional_to")
    measure = read_numbers(values, "proportional_to", low=0)
    measure = measure if clusters is None else clusters.sum(measure)
    if kept is not None:
        measure = np.where(kept, 1.0, measure)
    check_enough(sizes, measure > 0, groups, f"{layout.noun} of positive size", replace)
    warn_undrawable(describe("proportional_to", values), frame.index, layout.to_rows(measure == 0))
    if kept is not None:
        return _beside_kept(sizes, groups, measure, kept), {"proportional_to": name}
    stratum = None if groups is None else groups.codes
    return proportional(measure, sizes, stratum, cap=not replace), {"proportional_to": name}


def not_whole(expected: Floats) -> Flags:
    """The expected counts that a flight with replacement has to round."""
    return np.asarray(np.abs(expected - np.maximum(np.rint(expected), 1)) >= DECIDED)
