"""Read the arguments of a split into terms to balance, and classes and strata to count."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import as_pandas, column, encode, first_rows, group_by, is_values, renumbered, split
from .._kernels import Codes, Floats
from .._utils import warn
from ._inputs import (
    MOST_TERMS,
    ArrayLike,
    ColumnsLike,
    as_table,
    by_position,
    count_rows,
    leading_vectors,
    read_target,
    without_infinities,
)

# Of the classes and the strata, the one with fewer levels costs a term for each.
_MOST_MARGINS = 256

# The time grows as the cube of the terms, and doubles that of the components at about this many.
_MOST_NAMED = 256


class SplitInput:
    """The arguments of ``split``, as arrays by unit. A unit is a row, or a group if there are any.

    ``counted`` holds the classes and the strata. Groups can only balance those counts of rows, so
    for them it holds what spreads the groups that have rows of each class or stratum.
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
        strata_codes = [group_by(crossed, "strata").codes] if crossed else []
        if self._groups is not None:
            self.counted = _classify_groups(self._groups, self.counted + strata_codes, n_parts)
        elif strata_codes:
            self.counted.append(_affordable(strata_codes[0], self.counted))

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
            named: dict[str, Any] = {}
            for values in self._balance:
                name = str(values.name)
                while name in named:
                    name = f"{name}_{len(named)}"
                named[name] = values.array
            features = encode(pd.DataFrame(named, frame.index, copy=False), list(named))[0]
        terms = features.dense()[:, 1:]
        if len(self.counted) == 2 and self._groups is None:
            _warn_of_crossed_strata(terms, *self.counted)
        most = int(np.clip(share * self.n_units, 8, MOST_TERMS))
        if is_wide := not self._auto and terms.shape[1] > _MOST_NAMED:
            warn(
                f"balance names {terms.shape[1]:,} terms, so only their {most} leading principal "
                f"components are balanced. To balance each, name at most {_MOST_NAMED}."
            )
        if self._auto or is_wide:
            terms = _leading_components(terms, most)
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


def _scarcest_levels(groups: Codes, levels: Codes, n_parts: int) -> tuple[Codes, Codes]:
    """By group, the rank of its scarcest level, and of its scarcest among the levels that overlap.

    The scarcest level has just one group for each part. One with far more will reach every part
    anyway, and one with far fewer can't. A level overlaps if it shares a group with a scarcer one.
    """
    n_levels = int(levels.max()) + 1
    group, level = np.divmod(pd.unique(groups.astype(np.int64) * n_levels + levels), n_levels)
    rank = np.argsort(np.argsort(np.abs(np.log(np.bincount(level) / n_parts)), kind="stable"))[
        level
    ]
    scarcest, overlapping = np.full((2, groups.max() + 1), n_levels)
    np.minimum.at(scarcest, group, rank)
    overlaps = np.isin(rank, rank[rank > scarcest[group]])
    np.minimum.at(overlapping, group[overlaps], rank[overlaps])
    return renumbered(scarcest), renumbered(overlapping)


def _classify_groups(groups: Codes, counted: list[Codes], n_parts: int) -> list[Codes]:
    """At most two classifications of the groups, which spread the rare classes and strata."""
    pairs = [_scarcest_levels(groups, levels, n_parts) for levels in counted if len(levels)]
    useful = [pair[k] for k in range(2) for pair in pairs if pair[k].any()]
    return useful[:1] + [np.minimum(codes, _MOST_MARGINS - 1) for codes in useful[1:2]]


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
