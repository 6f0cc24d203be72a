"""A trial's arms and their probabilities, checked against its record."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._arms import arm_codes, found_arms
from .._details import damaged
from .._frame import (
    Groups,
    blank_as_missing,
    column,
    levels_read_as_missing,
    listed,
    positions,
    read_numbers,
    read_sorted_levels,
    recorded_name,
)
from .._kernels import Codes, Flags, Floats
from .._utils import warn
from ..design import LOSE_THE_RECORD, Design, details_of, drawn_by_skcube, drawn_of

KEEP_ALL_ROWS = (
    "Keep each row exactly once, with the arm that it was given. Where an outcome is not known, "
    "leave it missing. For a subgroup, use by=."
)
FOR_TRIAL = "For a trial randomized elsewhere, pass design=Design.for_trial(data, arm=...)."
STORE_THE_RECORD = (
    f"{LOSE_THE_RECORD}: store trial.cube.design.to_json(), and pass "
    f"design=Design.from_json(text). {FOR_TRIAL}"
)
# Stated probabilities are wrong if the arms' sums differ by this many standard errors, and by this
# share, which rounding can't explain.
_SIGNIFICANT, _ROUNDED = 4.5, 0.05
# The arms have kept other shares of their rows if those differ by this many errors, and this share.
_UNEQUAL, _MUCH = 3.0, 0.05
WHOLE = "A cluster is assigned as a whole."


def read_arms(frame: pd.DataFrame, design: Design) -> tuple[pd.Index, Codes]:
    """The arms' names, and each row's position among them or -1."""
    details = details_of(design)
    names = details.arms or ()
    if details.arm_columns:
        return _as_index(names), found_arms(frame, details)
    if not len(positions(frame, "arm")):
        raise ValueError(
            f"The data have no column 'arm', so they are not a trial of cube.assign. {FOR_TRIAL}"
        )
    values = column(frame, "arm", "arm")
    if not drawn_by_skcube(design):
        codes, levels = read_sorted_levels(blank_as_missing(values), "arm")
        if len(levels) < 2:
            raise ValueError(f"A trial needs at least two arms, but it has {len(levels)}.")
        return _as_index(levels), codes
    if not names:
        raise ValueError(f"This record is a sample's, and not a trial's. {STORE_THE_RECORD}")
    arm = arm_codes(values, names)
    # read_csv takes an arm named "None" for missing, but its rows still have a probability.
    lost = levels_read_as_missing(names)
    if len(lost) == 1:
        stated = column(frame, recorded_name(frame, design.inclusion_prob), "assignment_prob")
        arm[(arm < 0) & stated.notna().to_numpy()] = lost[0]
    return _as_index(names), arm


def _as_index(names: pd.Index | tuple[object, ...]) -> pd.Index:
    return pd.Index(list(names), name="arm", tupleize_cols=False)


def arm_sizes(arm: Codes, n_arms: int) -> Floats:
    """How many of these are in each arm."""
    return np.bincount(arm + np.intp(1), minlength=n_arms + 1)[1:].astype(np.float64)


def check_sizes(design: Design, arms: pd.Index, arm: Codes, noun: str) -> None:
    """Refuse a trial that has gained or lost rows, or whose arms have."""
    expected, sizes = design.population_size, drawn_of(design).sizes
    if sizes is not None and len(sizes) != len(arms):
        raise damaged("its arms, prob or sizes do not agree")
    only_assigned = sizes is not None and len(arm) == sum(sizes)
    if expected not in (None, len(arm)) and not only_assigned:
        is_short = len(arm) < (expected or 0)
        remedy = KEEP_ALL_ROWS
        if noun != "rows":
            remedy = "Keep every cluster, as clusters.merge(members, how='left') does."
        elif not is_short:
            remedy += " If the rows are the members of what was assigned, name that in cluster=."
        raise ValueError(
            f"The trial has {len(arm):,} {noun}, but it had {expected:,}: {noun} were "
            f"{'dropped' if is_short else 'repeated or added'} since. {remedy}"
        )
    if sizes is not None and not np.array_equal(counts := arm_sizes(arm, len(arms)), sizes):
        raise ValueError(
            f"The arms have {listed(counts.astype(int), 10)} {noun}, but they were given "
            f"{listed(sizes, 10)}. {KEEP_ALL_ROWS}"
        )


def is_follow_up(design: Design, n_rows: int) -> bool:
    """Whether clusters were assigned, and these are more or fewer rows of theirs than then."""
    sizes = drawn_of(design).sizes
    counts = design.population_size, sizes and sum(sizes)
    return bool(design.cluster and design.population_size and n_rows not in counts)


def recorded_clusters(design: Design) -> float | None:
    """How many clusters a trial had, with any that stayed unassigned."""
    return drawn_of(design).units or design.size


def check_clusters(design: Design, arms: pd.Index, arm: Codes, clusters: Groups) -> None:
    """Refuse a follow-up that has gained or lost clusters, or whose arms have."""
    drawn, expected = drawn_of(design), recorded_clusters(design)
    if expected is None:
        raise ValueError(
            f"The trial has {len(arm):,} rows, but it had {design.population_size:,}, and its "
            "record is too old to tell whether they hold all its clusters. If they do, describe "
            "them anew with Design.for_trial."
        )
    if any(
        len(counts) != len(arms) for counts in (drawn.sizes, drawn.arm_units) if counts is not None
    ):
        raise damaged("its arms, prob or sizes do not agree")
    by_arm = arm_sizes(clusters.shared(arm, "arm", WHOLE), len(arms))
    only_assigned = drawn.arm_units is not None and len(clusters) == sum(drawn.arm_units)
    if len(clusters) != expected and not only_assigned:
        change = "dropped or merged" if len(clusters) < expected else "split or added"
        raise ValueError(
            f"The trial has {len(clusters):,} clusters in {listed(design.cluster)}, but it had "
            f"{expected:,.0f}: clusters were {change} since. Keep their labels, and at least one "
            "row of each, with a missing outcome if it has none."
        )
    if drawn.arm_units is not None and not np.array_equal(by_arm, drawn.arm_units):
        raise ValueError(
            f"The arms have {listed(by_arm.astype(int), 10)} clusters, but they were given "
            f"{listed(drawn.arm_units, 10)}. Keep each cluster, with the arm that it was given."
        )
    if drawn.arm_units is None and np.ptp(_kept_shares(design, arm)[by_arm > 0]) > 1e-9:
        warn(
            "These are other rows than were assigned, and the record is too old to have each arm's "
            "number of clusters. So a cluster whose arm has changed can't be noticed: compare the "
            "arms with the list of the assignment."
        )


def _kept_shares(design: Design, arm: Codes) -> Floats:
    """For each recorded arm, the rows that it has over those that it had."""
    sizes = np.array(drawn_of(design).sizes or [1] * len(details_of(design).prob))
    return np.asarray(arm_sizes(arm, len(sizes)) / np.maximum(sizes, 1))


def check_kept_rows(design: Design, arms: pd.Index, arm: Codes, clusters: Groups) -> None:
    """Warn if an arm's clusters have kept fewer rows than chance explains."""
    cluster_arm, size = arm[clusters.first], np.bincount(clusters.codes)
    cluster_arm, size, kept = (
        cluster_arm[cluster_arm >= 0],
        size[cluster_arm >= 0],
        _kept_shares(design, arm),
    )
    count = arm_sizes(cluster_arm, len(arms))
    present = np.flatnonzero(count)
    low, high = present[kept[present].argmin()], present[kept[present].argmax()]
    # The record has no cluster's size. So the clusters must also be smaller than the others.
    means = np.bincount(cluster_arm, size, len(arms)) / np.maximum(count, 1)
    error = size.std() * np.sqrt(1 / count[low] + 1 / count[high])
    if kept[low] < (1 - _MUCH) * kept[high] and means[high] - means[low] > _UNEQUAL * error:
        warn(
            f"Arm {listed(arms[[low]])} has {kept[low]:.0%} as many rows as were assigned to it, "
            f"and arm {listed(arms[[high]])} has {kept[high]:.0%}. Unless the follow-up was "
            "planned so, the arm affects who remains, and the effects may be biased. Keep the rows "
            "that were lost, with missing outcomes."
        )


def possible_arms(frame: pd.DataFrame, design: Design) -> list[Flags]:
    """For each recorded arm, whether it could be given: to each row, or to all alike."""
    details = details_of(design)
    if not (given := details.prob_columns):
        return [np.array([share != 0]) for share in details.prob]
    columns = (column(frame, recorded_name(frame, name), "prob") for name in given)
    return [read_numbers(values, "prob", low=0) > 0 for values in columns]


def without_closed(
    frame: pd.DataFrame, design: Design, arms: pd.Index, arm: Codes
) -> tuple[pd.Index, Codes]:
    """Leave out the empty arms that no row could have been given."""
    if not drawn_by_skcube(design) or (kept := arm_sizes(arm, len(arms)) > 0).all():
        return arms, arm
    kept |= [possible.any() for possible in possible_arms(frame, design)]
    return arms[kept], np.append(kept.cumsum() - 1, -1).astype(np.int32)[arm]


def found_shares(arm: Codes, block: Codes, n_arms: int) -> Floats:
    """Blocks by arms: the shares of the units that were assigned."""
    cell = block * np.intp(n_arms + 1) + (arm + 1)
    counts = np.bincount(cell, minlength=(block.max() + 1) * (n_arms + 1))
    counts = counts.reshape(-1, n_arms + 1)[:, 1:]
    return np.asarray(counts / np.maximum(counts.sum(axis=1, keepdims=True), 1))


def checked_probabilities(arms: pd.Index, arm: Codes, prob: Floats, name: object) -> Floats | None:
    """Refuse stated probabilities, by unit, that can't be those of each unit's own arm.

    If they are wrong but the same throughout each arm, this gives the arms' true shares instead.
    """
    arm, prob = arm[arm >= 0], prob[arm >= 0]

    def by_arm(values: Floats) -> Floats:
        return np.asarray(np.bincount(arm, values, len(arms)))

    def disagree(terms: Floats) -> bool:
        """Whether the arms' sums of these differ, as they would not under a coin for each unit."""
        sums, squares = by_arm(terms), by_arm(np.square(terms))
        high, low = sums.argmax(), sums.argmin()
        error = np.sqrt(squares[high] + squares[low])
        return bool(sums[high] - sums[low] > max(_SIGNIFICANT * error, _ROUNDED * len(arm)))

    sums, count = by_arm(1 / prob), arm_sizes(arm, len(arms))
    is_wrong = disagree(1 / prob)
    if len(arms) == 2 and np.allclose(sums, len(arm), rtol=0.2):
        # Two wrong sums can agree by chance. The arms must also stand for the same mix of chances.
        angle = np.pi * np.where(arm == 1, prob, 1 - prob)
        is_wrong |= any(disagree(np.cos(k * angle) / prob) for k in range(1, 9))
    if not is_wrong:
        return None
    fault = (
        f"With the probabilities in {name!r}, the weights of the arms {listed(arms, 10)} add up to "
        f"{listed(sums.round().astype(int), 10)}, but each must stand for the same {len(arm):,} "
        "units. A row needs the probability of its own arm, and not that of the treatment, and no "
        "row may have been dropped."
    )
    if not np.allclose(prob, (by_arm(prob) / np.maximum(count, 1))[arm], rtol=1e-9, atol=0):
        raise ValueError(f"{fault} Correct the column. {FOR_TRIAL}")
    warn(f"{fault} The shares that the arms have are used instead. {FOR_TRIAL}")
    return count / len(arm)
