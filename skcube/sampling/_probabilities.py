"""From a sampler's arguments to each unit's probability."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .._details import Kept
from .._frame import (
    MISSING_STRATUM,
    Groups,
    Layout,
    at_fault,
    column,
    describe,
    is_values,
    labels_by_column,
    listed,
    match_levels,
    name_role,
    plain,
    read_numbers,
    values_of,
)
from .._kernels import Flags, Floats
from .._kernels.cube import DECIDED
from .._utils import Size, check_count, check_fraction, suggestion, warn
from ..design import has_response_rates
from ..planning import proportional, warn_undrawable

# The arguments that give a sample's size.
SIZES = ("n", "frac", "per_stratum")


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
    places = labels.get_indexer(given.index) if comparable else np.full(len(given), -1)
    if labels.nlevels == 1 == given.index.nlevels and MISSING_STRATUM in labels:
        keys = [
            MISSING_STRATUM if pd.isna(key) or key in ("nan", "<NA>") else key
            for key in given.index
        ]
        places = np.array(match_levels(keys, list(labels)), np.intp)
    # value_counts and groupby list the unused levels of a categorical, with a count of 0.
    unknown = (places < 0) & ((sizes > 0) | (not isinstance(n, pd.Series)))
    lacking = np.ones(len(labels), bool)
    lacking[places[places >= 0]] = False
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
    ordered[places[places >= 0]] = sizes[places >= 0]
    return ordered


def read_sizes(
    n: Size | None, frac: float | None, layout: Layout, replace: bool, is_batch: bool = False
) -> tuple[Floats, Groups | None]:
    """The sample size: one for the whole, or one for each of the groups returned."""
    if isinstance(n, Mapping | pd.Series):
        sizes = stratum_sizes(n, layout)
        if layout.strata is not None and sizes.any() and not (sizes.all() or is_batch):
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


def drawn_sizes(
    arguments: Mapping[str, Any], layout: Layout, drawable: NDArray[Any], noun: str, replace: bool
) -> tuple[Floats, Groups | None]:
    """The sizes that the arguments ask of the units that ``drawable`` marks, or counts."""
    if (each := arguments.get("per_stratum")) is None:
        is_batch = arguments.get("extend") is not None
        sizes, groups = read_sizes(
            arguments.get("n"), arguments.get("frac"), layout, replace, is_batch
        )
        check_enough(sizes, drawable, groups, noun, replace)
        return sizes, groups
    if layout.strata is None:
        raise ValueError("per_stratum is the size of every stratum, so it needs strata=. Or use n.")
    return same_sizes(each, layout.strata.sum(drawable), replace), layout.strata


def same_sizes(per_stratum: int, available: Floats, replace: bool) -> Floats:
    """One size for every stratum, as far as its ``available`` units allow."""
    if isinstance(per_stratum, Mapping | pd.Series):
        raise TypeError("per_stratum is one int. To give each stratum its own size, use n.")
    size = float(check_count("per_stratum", per_stratum))
    return np.asarray(size * (available > 0) if replace else np.minimum(size, available))


def read_measure(layout: Layout, size: Any) -> tuple[Floats, Hashable]:
    """Each unit's measure of size, and its column."""
    name = name_role(layout.frame, size, "proportional_to")
    measure = read_numbers(column(layout.frame, name, "proportional_to"), "proportional_to", low=0)
    return measure if layout.clusters is None else layout.clusters.sum(measure), name


def warn_of_no_size(layout: Layout, measure: Floats, name: Hashable) -> None:
    """Warn of units of size 0, unless the size is a boolean, which leaves them out on purpose."""
    values = column(layout.frame, name, "proportional_to")
    if not pd.api.types.is_bool_dtype(values.infer_objects()):
        what = describe("proportional_to", values)
        warn_undrawable(what, layout.frame.index, layout.to_rows(measure == 0))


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


def _beside_kept(
    sizes: Floats, groups: Groups | None, measure: Floats, kept: Flags, name: str
) -> Floats:
    """Probability 1 for the kept units. The others share the places that are left."""
    n_kept = kept.sum(keepdims=True) if groups is None else groups.sum(kept.astype(np.float64))
    if (sizes < n_kept).any():
        first = int((sizes < n_kept).argmax())
        where = "" if groups is None else f" in stratum {listed(groups.labels[[first]])}"
        raise ValueError(
            f"{name}={sizes[first]:.0f} is less than the {n_kept[first]:.0f} units marked by keep="
            f"{where}. {name} counts them too: raise {name}."
        )
    stratum = None if groups is None else groups.codes
    prob = proportional(measure * ~kept, sizes - n_kept, stratum) + kept
    if ((prob == 0) & (measure > 0) & (n_kept > 0)[0 if stratum is None else stratum]).any():
        warn(
            f"The units marked by keep= use up {name}, so no others can be drawn, and estimates "
            "will not cover them."
        )
    return np.asarray(prob)


def read_probabilities(
    layout: Layout, arguments: Mapping[str, Any], replace: bool, kept: Flags | None = None
) -> tuple[Floats, dict[str, Hashable]]:
    """Each unit's probability, and the columns that the arguments for it name.

    With ``replace`` it is an expected count, which may exceed 1. The units in ``kept`` are
    certain, and count towards the size.
    """
    size, given = arguments.get("proportional_to"), arguments.get("inclusion_prob")
    frame, clusters = layout.frame, layout.clusters
    sized_by = [name for name in (*SIZES, "inclusion_prob") if arguments.get(name) is not None]
    if len(sized_by) != 1:
        raise ValueError(
            "Give the sample size with exactly one of n, frac, per_stratum and inclusion_prob."
        )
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
        is_column = values.name in frame.columns and column(frame, values.name, "").equals(values)
        return prob, {"inclusion_prob": values.name if is_column or not is_values(given) else None}

    argument = "per_stratum" if "per_stratum" in sized_by else "n"
    if size is None:
        everyone = np.ones(layout.n_units, bool)
        sizes, groups = drawn_sizes(arguments, layout, everyone, layout.noun, replace)
        if kept is not None:
            return _beside_kept(sizes, groups, np.ones(layout.n_units), kept, argument), {}
        if groups is None:
            return np.full(layout.n_units, sizes[0] / max(layout.n_units, 1)), {}
        return (sizes / np.bincount(groups.codes))[groups.codes], {}
    measure, name = read_measure(layout, size)
    if kept is not None:
        measure = np.where(kept, 1.0, measure)
    noun = f"{layout.noun} of positive size"
    sizes, groups = drawn_sizes(arguments, layout, measure > 0, noun, replace)
    warn_of_no_size(layout, measure, name)
    if kept is not None:
        return _beside_kept(sizes, groups, measure, kept, argument), {"proportional_to": name}
    stratum = None if groups is None else groups.codes
    return proportional(measure, sizes, stratum, cap=not replace), {"proportional_to": name}


def not_whole(expected: Floats) -> Flags:
    """The expected counts that a flight with replacement has to round."""
    return np.asarray(np.abs(expected - np.maximum(np.rint(expected), 1)) >= DECIDED)


def kept_totals(
    layout: Layout, prob: Floats, roles: Mapping[str, Any], is_balanced: bool
) -> tuple[Kept, ...]:
    """What a draw of fixed size keeps of its measure of size, or else of its strata's counts.

    The default calibration meets these. Counts are listed only beside totals that could move them.
    """
    name, strata, drawable = roles.get("proportional_to"), layout.strata, layout.to_rows(prob > 0)
    if not drawable.any():
        return ()
    if name is not None:
        values = read_numbers(column(layout.frame, name, "proportional_to"), "proportional_to")
    elif layout.clusters is None and roles.get("inclusion_prob") is not None:
        name, values = "inclusion_prob", prob
    elif layout.clusters is None and strata is not None and (is_balanced or roles.get("margins")):
        values = np.ones(1)
    else:
        return ()
    if strata is None:
        return as_kept(name, np.array([values @ drawable]), (), pd.Index([]), prob.sum())
    totals = np.bincount(layout.to_rows(strata.codes), values * drawable, len(strata))
    return as_kept(name, totals.astype(np.float64), layout.strata_names, strata.labels, prob.sum())


def as_kept(
    name: Hashable, totals: Floats, by: Sequence[Hashable], labels: pd.Index, size: float
) -> tuple[Kept, ...]:
    """The strata's totals of a column, or their counts. Many small strata are listed as one."""
    if not by or not has_response_rates(len(labels), size):
        return () if name is None else (Kept(plain(name), (), (), (float(totals.sum()),)),)
    some, names = totals > 0, tuple(map(plain, by))
    return (Kept(plain(name), names, labels_by_column(labels[some]), tuple(totals[some].tolist())),)


def planned_size(layout: Layout, arguments: Mapping[str, Any]) -> float:
    """How many units the arguments ask for."""
    return float(_of_all_units(layout, arguments)[0].sum())


def in_proportion(layout: Layout, arguments: Mapping[str, Any], measure: Floats) -> Floats:
    """The probabilities for the arguments' sizes, and a measure that is positive in every unit."""
    sizes, groups = _of_all_units(layout, arguments)
    return proportional(measure, sizes, None if groups is None else groups.codes)


def _of_all_units(layout: Layout, arguments: Mapping[str, Any]) -> tuple[Floats, Groups | None]:
    if sum(arguments.get(name) is not None for name in SIZES) != 1:
        raise ValueError("Give the sample size with exactly one of n, frac and per_stratum.")
    return drawn_sizes(arguments, layout, np.ones(layout.n_units, bool), layout.noun, False)
