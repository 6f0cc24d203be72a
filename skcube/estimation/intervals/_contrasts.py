"""Linear combinations of an estimator's outputs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed
from ..._kernels import Floats, Indices
from ..._utils import suggestion
from .._covariance import Covariance
from ._binomial import KornGraubard
from ._limits import Limits, Results
from ._skewness import Tails
from ._units import Presence

# A share with fewer effective events than this has a standard error that can't be trusted.
_FEW_EVENTS = 5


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


class _OfShares(NamedTuple):
    """Limits from those of two shares, which are put together as variances would be.

    This is the method of Zou and Donner (2008).
    """

    outputs: Indices
    shares: tuple[KornGraubard, KornGraubard]
    weights: Floats  # a row for each of the two
    estimates: Floats
    correlation: Floats  # of the two weighted shares

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        moves = [
            weight * (np.stack(rule.at(alpha, estimate, estimate)) - estimate)
            for rule, weight, estimate in zip(
                self.shares, self.weights, self.estimates, strict=True
            )
        ]
        first, second = (np.abs(np.sort(own, axis=0)) for own in moves)
        down, up = np.sqrt(
            np.maximum(first**2 + second**2 + 2 * self.correlation * first * second, 0)
        )
        return (low + high) / 2 - down, (low + high) / 2 + up


def _of_shares(
    rule: KornGraubard, weights: sparse.csc_array, own: Results, error: Floats
) -> _OfShares:
    """The rule for the combinations of one or two shares, of which one has few events."""
    place = np.full(weights.shape[0], -1)
    place[rule.outputs] = np.arange(len(rule.outputs))
    ends, count = np.stack([weights.indptr[:-1], weights.indptr[1:] - 1]), np.diff(weights.indptr)
    rows = weights.indices[ends]
    with np.errstate(invalid="ignore"):
        is_flat = (rule.share == 0) | (rule.share == 1)
        has_few = is_flat | (rule.size * np.minimum(rule.share, 1 - rule.share) < _FEW_EVENTS)
    applies = (count <= 2) & (place[rows] >= 0).all(axis=0)
    chosen = np.flatnonzero(applies & (has_few[place[rows]].any(axis=0) | (count == 1)))
    rows, factors = rows[:, chosen], weights.data[ends[:, chosen]]
    factors[1] *= count[chosen] == 2
    parts = np.abs(factors) * own.std_error[rows]
    product, excess = 2 * parts.prod(axis=0), error[chosen] ** 2 - np.square(parts).sum(axis=0)
    correlation = np.clip(np.divide(excess, product, 0 * excess, where=product > 0), -1, 1)
    shares = rule.take(place[rows[0]]), rule.take(place[rows[1]])
    return _OfShares(chosen, shares, factors, own.estimate[rows], correlation)


class Joint(NamedTuple):
    """What combinations of the outputs need, beside each output's own figures."""

    covariance: Covariance
    df: float  # the most that any combination has
    presence: Presence | None = None
    tails: Tails | None = None

    def contrasts(
        self, own: Results, limits: Sequence[Limits], weights: sparse.csr_array
    ) -> tuple[Results, list[Limits]]:
        """The figures of the combinations in the columns of ``weights``, and their rules."""
        variance = self.covariance.without(np.isnan(own.std_error)).combined(weights).variance
        # Where the outputs cancel exactly, what is left of a variance may fall below 0.
        squares = weights.multiply(weights).T
        parts = np.square(own.std_error)
        variance = np.where(np.abs(variance) <= 1e-24 * (squares @ parts), 0.0, variance)
        error = np.sqrt(np.where(variance < 0, np.nan, variance))
        # Satterthwaite's rule, which holds if the outputs rest on different units.
        parts = np.nan_to_num(parts / max(np.nanmax(parts, initial=0.0), 1e-300))
        unsteady = squares.multiply(squares) @ (np.square(parts) / np.maximum(own.df, 1))
        df = np.full(len(error), float(self.df))
        np.divide(np.square(squares @ parts), unsteady, out=df, where=unsteady > 0)
        df = np.minimum(df * (1 + 1e-12), self.df)
        if self.presence is not None:
            df = np.minimum(df, self.presence.combined(weights).freedom())
        results = Results(weights.T @ own.estimate, error, np.round(df, 9))
        rules: list[Limits] = [
            _of_shares(rule, sparse.csc_array(weights), own, error)
            for rule in limits
            if isinstance(rule, KornGraubard)
        ]
        others = np.flatnonzero(error > 0)
        for rule in rules:
            others = np.setdiff1d(others, rule.outputs)
        if self.tails is not None and len(others):
            # A share has no long tail.
            is_amount = np.ones(len(parts))
            for rule in limits:
                is_amount[rule.outputs] *= not isinstance(rule, KornGraubard)
            shifted = (squares @ is_amount)[others] > 0
            rules.append(self.tails.combined(weights).limits(others, results, shifted))
        return results, rules
