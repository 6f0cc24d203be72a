"""Whether the rows still form the strata and the clusters that they did."""

from collections.abc import Hashable, Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from ..._details import DrawnStrata
from ..._frame import Groups, differ_by_spaces, listed, match_groups, positions
from ..._kernels import Floats, Indices
from ..._utils import warn
from ...design import Design, details_of, drawn_by_skcube, drawn_of

KEEP_EACH_ROW = (
    "Keep each drawn row exactly once. For a subgroup use by=; for unanswered questions use "
    "missing='omit'; to correct for nonresponse use cube.respondents or Calibrator, and from then "
    "on the record of its result."
)
COUNTED_AGAIN = (
    "If samples were concatenated, each counts the whole population once, so totals are too large. "
    "To add a batch to a sample, draw it with extend=."
)
_RESTORE = "Restore the labels, and put any other grouping in a new column."
ONE_AT_A_TIME = "Analyse stacked copies or imputations one at a time."
# How far rounding in a file may take a stratum's sum of weights, if their total is nearly right.
_ROUNDED_STRATUM, _ROUNDED_TOTAL = 0.1, 0.01
# So many different rows, beyond one a cluster, don't all occur an even number of times by chance.
_MANY_ROWS = 30
# An edit of a column that was no id makes fewer of its values alike than this share.
_MANY_REPEATS = 0.05


def check_groups(
    design: Design, n_rows: int, strata: Groups | None, clusters: Groups | None
) -> None:
    """Refuse strata or clusters that were split or merged. ``strata`` are those of the units.

    Groups may have new names, so only their sizes are compared. Where the record has none, labels
    that look mistyped give a warning.
    """
    drawn, details = drawn_of(design), details_of(design)
    n_units = n_rows if clusters is None else len(clusters)
    twins = _mistyped(design, strata, clusters)
    hint = "".join(
        f" {name!r} has both {pair[0]!r} and {pair[1]!r}." for name, pair in twins.items()
    )
    if drawn.rows is not None and n_rows <= drawn.rows:
        # A calibrated sample's record counts the rows that responded.
        has_nonresponse = details.calibration is not None and details.calibration.nonresponse
        is_whole = n_rows == drawn.rows and not has_nonresponse
        at_draw = drawn.strata or _planned(design, drawn.rows)
        if at_draw is not None and len(at_draw.labels) != len(design.strata):
            at_draw = None
        # A sample's size is only an expectation, so its clusters are counted in its strata.
        expected = (drawn.units or design.size) if details.arms else at_draw and sum(at_draw.units)
        if clusters is not None and expected:
            if n_units > expected or (is_whole and n_units < expected):
                raise ValueError(
                    f"The labels in {listed(design.strata + design.cluster)} form {n_units:,} "
                    f"clusters, but they formed {expected:,.0f} at the draw.{hint} {_RESTORE}"
                )
            if is_whole:
                twins = {name: twins[name] for name in twins if name not in design.cluster}
        if strata is not None and at_draw is not None:
            _check_strata(design, strata, at_draw, hint)
            if is_whole:
                twins = {name: twins[name] for name in twins if name not in design.strata}
    for name, pair in twins.items():
        warn(
            f"The column {name!r} has both {pair[0]!r} and {pair[1]!r}, which count as two groups. "
            "If they are one, the standard errors are wrong: remove the spaces with str.strip()."
        )


def _mistyped(
    design: Design, strata: Groups | None, clusters: Groups | None
) -> dict[Hashable, list[str]]:
    """For each column, two labels that differ only by spaces, unless it was drawn with such."""
    groups = strata if clusters is None else clusters
    if groups is None:
        return {}
    labels, counted = groups.labels, dict(drawn_of(design).labels)
    levels = labels.levels if isinstance(labels, pd.MultiIndex) else [labels]
    columns = zip(design.strata + design.cluster, levels, strict=False)
    twins = {name: differ_by_spaces(level) for name, level in columns if name not in counted}
    return {name: pair for name, pair in twins.items() if pair}


def _planned(design: Design, n_rows: int) -> DrawnStrata | None:
    """The strata's sizes, if the sampler was given each and drew just those."""
    planned = planned_strata(design)
    is_exact = planned and all(type(size) is int for size in planned.units)
    return planned if planned and is_exact and sum(planned.units) == n_rows else None


def planned_strata(design: Design) -> DrawnStrata | None:
    """The strata's sizes, if the sampler was given each."""
    sizes = design.arguments.get("n")
    pairs = tuple(sizes.items()) if isinstance(sizes, Mapping) else sizes
    if not (isinstance(pairs, tuple) and len(design.strata) == 1 and design.fixed_size):
        return None
    # These can't tell of the rows that are absent from a cluster.
    if design.cluster:
        return None
    labels, units = zip(*((label, size) for label, size in pairs if size), strict=True)
    return DrawnStrata((labels,), units, ())


def _check_strata(design: Design, strata: Groups, at_draw: DrawnStrata, hint: str) -> None:
    """Each stratum must fit into a drawn one of its own. With all the units, it then fills it."""
    sizes, drawn_sizes = np.bincount(strata.codes), np.array(at_draw.units)
    largest = np.sort(drawn_sizes)[::-1][: len(sizes)]
    if len(sizes) == len(largest) and (np.sort(sizes)[::-1] <= largest).all():
        return
    fault = "have other sizes than at the draw"
    if len(sizes) != len(drawn_sizes):
        fault = f"number {len(sizes):,}, but there were {len(drawn_sizes):,} at the draw"
    noun = "blocks" if details_of(design).arms else "strata"
    hint = hint or _first_change(design, strata, sizes, at_draw)
    raise ValueError(
        f"The {noun} in {listed(design.strata)} {fault}.{hint} {_RESTORE} To analyse with other "
        f"{noun}, describe them in a new Design."
    )


def _first_change(design: Design, strata: Groups, sizes: Indices, at_draw: DrawnStrata) -> str:
    """A sentence on the labels that are new, or else on one that has grown."""
    matches = match_groups(strata.labels, at_draw.labels)
    if (matches < 0).any():
        return f" None had the label {listed(strata.labels[matches < 0], 3)}."
    before = np.array(at_draw.units)[matches]
    worst = int(np.argmax(sizes - before))
    return (
        f" The label {listed(strata.labels[[worst]])} has {sizes[worst]:,} "
        f"{'clusters' if design.cluster else 'rows'}, and had {before[worst]:,}."
    )


def check_strata_weights(design: Design, stratum: Indices, sizes: Indices, prob: Floats) -> None:
    """Refuse labels that have moved between rows. ``stratum`` is by row, and ``sizes`` in units.

    That changes the strata's sums of weights, but not their total.
    """
    drawn = drawn_of(design)
    if drawn.strata is None or design.inclusion_prob is None or len(prob) != drawn.rows:
        return
    if len(drawn.strata.weights) != len(sizes):
        return
    # Strata may have new names, so they are paired by their sizes and their weights.
    now, before = np.bincount(stratum, 1 / prob), np.array(drawn.strata.weights)
    units = np.array(drawn.strata.units)
    now, before = now[np.lexsort((now, sizes))], before[np.lexsort((before, units))]
    gap = abs(now.sum() / before.sum() - 1)
    tolerance = 1e-6 if gap < 1e-12 else _ROUNDED_STRATUM
    if gap < _ROUNDED_TOTAL and not np.allclose(now, before, tolerance, 0):
        raise ValueError(
            f"The strata in {listed(design.strata)} have other sums of weights than at the draw, "
            f"so their labels, or the values of {design.inclusion_prob!r}, have moved between "
            f"rows, as when one column is sorted on its own. {_RESTORE}"
        )


def check_not_stacked(design: Design, frame: pd.DataFrame, clusters: Groups) -> None:
    """Warn of copies of a described survey, which have its clusters, and so its count of units."""
    if drawn_by_skcube(design) or np.gcd.reduce(np.bincount(clusters.codes)) == 1:
        return
    with suppress(TypeError):  # Lists in a column can't be compared.
        # One cluster is usually enough to show that they are no copies.
        for rows in (frame[clusters.codes == 0], frame):
            counts = pd.util.hash_pandas_object(rows, index=False).value_counts().to_numpy()
            if (n_copies := np.gcd.reduce(counts)) == 1:
                return
        if len(counts) >= len(clusters) + _MANY_ROWS:
            warn(
                f"The data hold {n_copies} copies of every row, so totals are {n_copies} times too "
                f"large, unless the weights allow for that. {ONE_AT_A_TIME}"
            )


def check_key(design: Design, frame: pd.DataFrame) -> None:
    """Refuse fewer rows than were drawn, if they repeat the drawn ones, as their members do."""
    drawn = drawn_of(design)
    if not (drawn.key and len(frame) < (drawn.rows or 0) and len(positions(frame, drawn.key[0]))):
        return
    values = frame.iloc[:, positions(frame, drawn.key[0])[0]].dropna()
    if values.duplicated().sum() > _MANY_REPEATS * len(frame):
        raise ValueError(
            f"Every drawn row had a {drawn.key[0]!r} of its own, and now many share one, as after "
            "a merge with their members. Call cube.respondents on the drawn rows first, then "
            f"merge, and attach that record with with_design(design, unit={drawn.key[0]!r})."
        )


def check_described_units(design: Design, n_units: int, *, may_lack_some: bool) -> None:
    """Warn of data that have grown or shrunk since ``with_design`` gave them their record."""
    drawn = drawn_of(design)
    if drawn.rows is not None or drawn.units in (None, n_units):
        return
    assert drawn.units is not None
    fault = (
        f"The data had {drawn.units:,} {'clusters' if design.cluster else 'rows'} when they were "
        f"given their design, and now have {n_units:,}, so the standard errors may be too small."
    )
    if n_units > drawn.units:
        warn(
            f"{fault} {COUNTED_AGAIN} "
            f"{ONE_AT_A_TIME} If several rows belong to one unit, name it in "
            "Design(cluster=). For new units, give with_design a new Design(...), and not this "
            "record."
        )
    elif not may_lack_some:
        warn(f"{fault} {KEEP_EACH_ROW}")
