"""Read the arguments of a split into terms to balance, and classes and strata to count."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import column, encode, first_rows, group_by, is_values, split
from .._kernels import Codes, Floats
from .._utils import warn
from ._inputs import (
    MOST_TERMS,
    ArrayLike,
    ColumnsLike,
    as_pandas,
    as_table,
    by_position,
    count_rows,
    leading_vectors,
    read_target,
    without_infinities,
)

# Of the classes and the strata, the one with fewer levels costs a term for each.
_MOST_MARGINS = 256


class SplitInput:
    """The arguments of ``split``, as arrays by unit. A unit is a row, or a group if there are any.

    ``counted`` holds the classes and the strata. Groups can't keep their counts exactly, so for
    them it is empty, and the counts are only balanced.
    """

    def __init__(
        self,
        X: ArrayLike,
        y: ArrayLike | None,
        groups: ColumnsLike | None,
        balance: ColumnsLike,
        strata: ColumnsLike | None,
        n_parts: int,
    ) -> None:
        self._auto = isinstance(balance, str) and balance == "auto"
        unused = sparse.issparse(X) and not self._auto
        self._frame = frame = pd.DataFrame(index=range(count_rows(X))) if unused else as_table(X)
        self._balance = [] if self._auto else self._columns(balance, "balance")
        self._groups = None
        if groups is not None:
            self._groups = group_by(self._columns(groups, "groups"), "groups").codes
        self.noun = "rows" if self._groups is None else "groups"
        self.n_units = len(frame) if self._groups is None else int(self._groups.max(initial=-1)) + 1

        if y is not None:
            y = table = as_table(y)
            if table.shape[1] > MOST_TERMS:
                y = _leading_components(encode(table, "auto")[0].dense()[:, 1:], MOST_TERMS)
        # Whole numbers are classes if each could be in every part twice.
        classes, self._targets = read_target(y, frame.index, 2 * n_parts)
        self.counted = [] if classes is None else [group_by([classes], "y").codes]
        crossed = []
        for values in self._columns(strata, "strata"):
            levels, terms = read_target(values, frame.index, 2, argument="strata")
            self._targets += terms
            # The classes keep the counts of a column that they determine, such as the target.
            if levels is not None and not any(
                _is_constant_within(levels.to_numpy(), codes) for codes in self.counted
            ):
                crossed.append(levels)
        if self._groups is not None:
            self.counted = []
        elif crossed:
            self.counted.append(_affordable(group_by(crossed, "strata").codes, self.counted))

    def _columns(self, given: Any, argument: str) -> list[pd.Series]:
        """The columns that an argument names, or its values by position."""
        frame, columns, given = self._frame, [], as_pandas(given)
        if isinstance(given, list) and len(given) != len(frame):
            given = [as_pandas(entry) for entry in given]
        for entry in (
            [given]
            if sparse.issparse(given)
            else split(frame, given, prefer_names=argument == "balance")
        ):
            if is_values(entry) or sparse.issparse(entry):
                columns += by_position(entry, frame.index, argument)
            else:
                columns.append(column(frame, entry, argument))
        return columns

    def balancing_rows(self, share: float) -> Floats:
        """The units' whitened terms, for a split whose smallest part has this share."""
        frame = self._frame
        if self._auto:
            features = encode(without_infinities(frame), "auto", n=share * len(frame))[0]
        else:
            features = encode(frame.iloc[:, :0].copy(), self._balance)[0]
        terms = features.dense()[:, 1:]
        if len(self.counted) == 2:
            _warn_of_crossed_strata(terms, *self.counted)
        if self._auto:
            terms = _leading_components(terms, int(np.clip(share * self.n_units, 8, MOST_TERMS)))
        table = pd.DataFrame(terms, copy=False)
        extra = [values.array for values in self._targets]
        table = pd.concat([table, pd.DataFrame(dict(enumerate(extra, table.shape[1])))], axis=1)
        covariates = encode(table, list(table.columns))[0]
        if self._groups is not None:
            covariates = covariates.summed(self._groups, self.n_units)
        return covariates.whitened()

    def by_row(self, part: Codes) -> Codes:
        """Each row's part, from each unit's."""
        return part if self._groups is None else part[self._groups]


def _is_constant_within(values: Floats | Codes, codes: Codes) -> bool:
    return bool((values == values[first_rows(codes)][codes]).all())


def _affordable(strata: Codes, counted: list[Codes]) -> Codes:
    """The strata, with the smallest merged if both they and the classes are very many."""
    if not counted or min(strata.max(), counted[0].max()) < _MOST_MARGINS:
        return strata
    warn(
        f"There are {counted[0].max() + 1:,} classes and {strata.max() + 1:,} strata, which are "
        f"too many to share out at once. The classes and the {_MOST_MARGINS - 1} largest strata "
        "are shared out exactly, and the others together. Merge some strata to choose which."
    )
    rank = np.argsort(np.argsort(-np.bincount(strata), kind="stable"))
    return pd.factorize(np.minimum(rank, _MOST_MARGINS - 1)[strata])[0].astype(np.int32)


def _warn_of_crossed_strata(terms: Floats, classes: Codes, strata: Codes) -> None:
    """Warn of strata that can be kept only by balancing a feature within each class."""
    if 2 * (strata.max() + 1) > len(strata) or not _is_constant_within(classes, strata):
        return
    if any(
        _is_constant_within(term, strata) and not _is_constant_within(term, classes)
        for term in terms.T
    ):
        warn(
            "The strata divide each class by a feature, so the test rows repeat the training rows' "
            "chance differences between classes, and scores will be too high. Stratify by the "
            "feature alone: the classes are shared out anyway. If the strata's rows belong "
            "together, pass them as groups."
        )


def _leading_components(terms: Floats, most: int) -> Floats:
    """The terms, or their first principal components after standardizing if they are too many."""
    if terms.shape[1] <= most:
        return terms
    terms -= terms.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", terms, terms))
    terms /= np.where(length > 0, length, 1.0)
    return leading_vectors(terms, most)
