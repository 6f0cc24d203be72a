"""From an assigner's arguments to its arms, and each unit's probability of each."""

import math
import numbers
from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from .._arms import factorial_arms
from .._details import Factor
from .._frame import (
    Layout,
    as_pandas,
    at_fault,
    column,
    describe,
    is_foreign,
    is_values,
    listed,
    name_role,
    plain,
    positions,
    read_numbers,
    values_of,
)
from .._kernels import Flags, Floats
from .._kernels.cube import WHOLE
from .._utils import ArmProbabilities, Arms, check_count, check_fraction, check_memory

# Single precision, or six decimals, leave a sum of probabilities this far from 1.
_ROUNDED = 2e-6


def read_factors(arms: Arms) -> tuple[Factor, ...]:
    """The factors, if ``arms`` maps each one's name to its levels."""
    if not isinstance(arms, Mapping) or not any(map(pd.api.types.is_list_like, arms.values())):
        return ()
    factors, given = [], cast(Mapping[Any, Any], arms)
    for name, levels in given.items():
        if isinstance(levels, set | frozenset) or not pd.api.types.is_list_like(levels):
            raise TypeError(
                f"In a factorial trial, arms maps every factor to the list of its levels, with the "
                f"reference first, but {name!r} has {levels!r:.80}."
            )
        if not isinstance(name, str) or name in ("arm", "assignment_prob"):
            raise ValueError(f"A factor's name becomes a new column's, so it can't be {name!r}.")
        try:
            factors.append(Factor(name, tuple(map(plain, read_arms(list(levels))))))
        except ValueError as error:
            raise ValueError(f"In the levels of the factor {name!r}: {error}") from None
    return tuple(factors)


def gives_sizes(arms: Arms | None) -> bool:
    """Whether ``arms`` maps each arm to its size."""
    return isinstance(arms, Mapping | pd.Series) and not read_factors(arms)


def read_arms(arms: Arms, most: float = np.inf, noun: str = "rows") -> pd.Index:
    """The arms' names. There can be ``most`` of them."""
    names: Any
    if factors := read_factors(arms):
        count = math.prod(len(factor.levels) for factor in factors)
        names = factorial_arms(factors) if count <= most else range(count)
    elif isinstance(arms, Mapping | pd.Series):
        names = list(arms.keys())
    elif isinstance(arms, int | numbers.Real):
        names = range(check_count("arms", arms, 2))
    elif (is_values(arms) or isinstance(arms, tuple)) and getattr(arms, "ndim", 1) == 1:
        names = list(arms)
    else:
        raise TypeError(
            "arms must be a count, a list of names or a mapping from name to size, "
            f"not {arms!r:.80}."
        )
    if len(names) < 2:
        raise ValueError(f"arms must name at least two arms, but it has {len(names)}.")
    if len(names) > most:
        raise ValueError(
            f"There are more arms ({len(names):,}) than {noun} ({most:,}). Use fewer arms."
        )
    if not all(isinstance(name, Hashable) for name in names):
        raise TypeError(f"arms must be names, such as text or numbers, not {arms!r:.80}.")
    index: pd.Index = pd.Index(list(names), name="arm", tupleize_cols=False)
    if index.hasnans:
        raise ValueError("arms has a missing name. To leave rows unassigned, use prob=.")
    repeated = index.duplicated() | pd.Index([str(plain(name)) for name in names]).duplicated()
    if repeated.any():
        raise ValueError(f"arms repeats the name {listed(index[repeated])}. Give each its own.")
    return index


def shares_of_sizes(arms: Mapping[Any, Any] | pd.Series, n_units: int, noun: str) -> list[float]:
    """Each arm's share, from sizes that must add up to the number of units."""
    sizes = [size for _, size in arms.items()]
    if any(isinstance(size, float) and 0 < size < 1 for size in sizes):
        raise ValueError(
            "arms maps each name to a whole number of units. For shares, pass a list of names, "
            f"and prob={sizes}."
        )
    sizes = [check_count(f"The size of arm {name!r}", size) for name, size in arms.items()]
    if sum(sizes) != n_units:
        raise ValueError(
            f"The sizes in arms add up to {sum(sizes):,}, but there are {n_units:,} {noun}. "
            "Correct them, or pass names and shares in prob=, which may leave some unassigned."
        )
    return [size / n_units for size in sizes]


def split_by_arm(prob: ArmProbabilities, names: pd.Index) -> list[Any]:
    """One entry an arm: a share, a column name or values."""
    entries: list[Any]
    if is_foreign(prob):
        table = as_pandas(prob)
        return [values.to_numpy() for values in split_by_arm(table, names)]
    if isinstance(prob, pd.DataFrame):
        if prob.shape[1] == len(names) and set(prob.columns) == set(names):
            prob = prob[list(names)]
        entries = [prob.iloc[:, k].rename(None) for k in range(prob.shape[1])]
    elif isinstance(prob, Mapping | pd.Series) and set(prob.keys()) == set(names):
        entries = [prob[name] for name in names]
    elif isinstance(prob, Mapping) or (
        isinstance(prob, pd.Series) and prob.index.dtype.kind == "O"
    ):
        raise ValueError(
            f"prob names {listed(list(prob.keys()))}, but the arms are {listed(names)}. Give one "
            "share or one column for each arm."
        )
    elif isinstance(prob, np.ndarray) and prob.ndim == 2:
        entries = list(prob.T)
    elif is_values(prob) or isinstance(prob, tuple):
        entries = list(np.atleast_1d(prob) if isinstance(prob, np.ndarray) else prob)
        if entries and all(isinstance(row, list) and len(row) == len(names) for row in entries):
            entries = [list(values) for values in zip(*entries, strict=True)]
    else:
        entries = [prob]
    if len(entries) != len(names):
        raise ValueError(
            f"prob must have one share or one column for each of the {len(names)} arms, the "
            f"control included, but it has {len(entries):,}. For example, prob=[0.7, 0.3]."
        )
    return entries


def read_shares(entries: list[Any], names: pd.Index) -> list[float]:
    """One share an arm, which add up to at most 1."""
    shares = [
        check_fraction(f"prob for arm {name!r}", share)
        for name, share in zip(names, entries, strict=True)
    ]
    # The shortest digits of a single-precision number are those that were meant.
    shares = [
        float(str(x)) if isinstance(x, np.float32) else s
        for x, s in zip(entries, shares, strict=True)
    ]
    if abs(sum(shares) - 1) < _ROUNDED:
        return shares if abs(sum(shares) - 1) < 1e-12 else [s / sum(shares) for s in shares]
    if sum(shares) > 1:
        raise ValueError(
            f"The shares in prob add up to {sum(shares):.10g}, which is above 1. Divide them by "
            "their sum."
        )
    return shares


def read_columns(layout: Layout, entries: list[Any], names: pd.Index) -> tuple[Floats, list[Any]]:
    """The probabilities by unit and arm, and the name of each arm's column."""
    frame, columns = layout.frame, []
    prob = np.empty((layout.n_units, len(names)))
    for k, (arm, entry) in enumerate(zip(names, entries, strict=True)):
        if isinstance(entry, float):
            entry = np.full(len(frame), entry)
        if is_values(entry):
            entry = values_of(frame, entry, f"prob for arm {arm!r}")
        columns.append(name_role(frame, entry, f"prob_{arm}" if is_values(entry) else "prob"))
        values = column(frame, columns[-1], "prob")
        arm_prob = np.minimum(read_numbers(values, "prob", low=0, high=1 + WHOLE), 1.0)
        if layout.clusters is not None:
            remedy = "Whole clusters are assigned, so give all rows their cluster's probability."
            arm_prob = layout.clusters.shared(arm_prob, describe("prob", values), remedy)
        prob[:, k] = arm_prob
    total = prob.sum(axis=1)
    whole = np.abs(total - 1) < _ROUNDED
    over = layout.to_rows((total > 1) & ~whole)
    if over.any():
        raise ValueError(
            f"The probabilities in prob add up to more than 1 in {at_fault(frame.index, over)}. "
            "Divide them by their sum, or use rake_probabilities."
        )
    return prob / np.where(whole, total, 1.0)[:, None], columns


def check_open_arms(names: pd.Index, is_open: Flags) -> None:
    """Refuse a trial in which fewer than two arms have a positive probability."""
    if is_open.sum() < 2:
        raise ValueError(
            f"prob is 0 for arm {listed(names[~is_open])}, so fewer than two arms would have rows. "
            "Give at least two a positive probability."
        )


def read_probabilities(
    layout: Layout, arms: Arms, prob: ArmProbabilities | None, coming: int = 0
) -> tuple[pd.Index, Floats, list[Any]]:
    """The arms' names, the probabilities by unit and arm, and ``prob`` as a record holds it.

    That is one float an arm for shares, or else one column name an arm.
    """
    names = read_arms(arms, max(layout.n_units, coming), layout.noun)
    shape = layout.n_units, len(names)
    check_memory(
        8.0 * len(layout.frame) * len(names),
        f"The probabilities of {len(layout.frame):,} rows for {len(names):,} arms",
        "Use fewer arms.",
    )
    recorded: list[Any] = [1 / len(names)] * len(names)
    matrix = None
    if isinstance(arms, Mapping | pd.Series) and gives_sizes(arms):
        if prob is not None:
            raise ValueError("arms gives the sizes, so prob can't be used. Pass a list of names.")
        recorded = shares_of_sizes(arms, layout.n_units, layout.noun)
    elif prob is not None:
        entries = split_by_arm(prob, names)
        if all(
            isinstance(entry, numbers.Real)
            and not (isinstance(entry, numbers.Integral) and len(positions(layout.frame, entry)))
            for entry in entries
        ):
            recorded = read_shares(entries, names)
        else:
            matrix, recorded = read_columns(layout, entries, names)
    if matrix is None:
        matrix = np.broadcast_to(np.array(recorded), shape)
    check_open_arms(names, np.asarray(matrix.any(axis=0)))
    return names, matrix, recorded
