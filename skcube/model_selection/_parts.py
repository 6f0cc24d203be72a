"""State a split as an assignment: folds are arms, classes are blocks, and groups are clusters."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame.columns import as_frame, column, is_values, split
from .._frame.covariates import Covariates
from .._frame.encoding import encode
from .._frame.groups import group_by
from .._parallel import Progress
from ..assignment import CubeAssigner
from ._inputs import by_position, read_target

# A row costs the square of this, and no split is noticeably better for more.
_MOST_TERMS = 64


class Parts:
    """The arguments of ``split``, read into the columns that an assigner needs."""

    def __init__(
        self, X: Any, y: Any, groups: Any, balance: Any, strata: Any, n_parts: int
    ) -> None:
        self._auto = isinstance(balance, str) and balance == "auto"
        self._frame = frame = _features(X, needed=self._auto)
        self._balance = [] if self._auto else self._columns(balance, "balance")
        self._groups = None
        if groups is not None:
            self._groups = group_by(self._columns(groups, "groups"), "groups").codes
        # Whole numbers are classes if each could be in every part twice.
        classes, self._targets = read_target(y, frame.index, 2 * n_parts)
        self._classes = [] if classes is None else [classes]
        for values in self._columns(strata, "strata"):
            classes, terms = read_target(values, frame.index, 2, argument="strata")
            self._classes += [] if classes is None else [classes]
            self._targets += terms
        self.noun = "rows" if self._groups is None else "groups"
        self.n_units = len(frame) if self._groups is None else int(self._groups.max(initial=-1)) + 1

    def _columns(self, given: Any, argument: str) -> list[pd.Series]:
        """The columns that an argument names, or its values by position."""
        frame, columns = self._frame, []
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

    def assigner(self, shares: list[float], n_jobs: int | None, progress: Progress) -> Any:
        """The fitted assigner whose arms are parts of these shares."""
        smallest = min(shares) * len(self._frame)
        if self._auto:
            features = encode(self._frame, "auto", n=smallest)[0]
            most = int(np.clip(min(shares) * self.n_units, 8, _MOST_TERMS))
            terms = _leading_components(features, most)
        else:
            terms = encode(self._frame.iloc[:, :0].copy(), self._balance)[0].dense()[:, 1:]
        table = pd.DataFrame(terms, copy=False)
        extra = [values.array for values in self._targets]
        table = pd.concat([table, pd.DataFrame(dict(enumerate(extra, table.shape[1])))], axis=1)
        blocks = None
        if self._classes and self._groups is None:
            blocks = group_by(self._classes, "strata").codes
        return CubeAssigner(
            len(shares),
            prob=shares,
            balance=list(table.columns),
            strata=blocks,
            cluster=self._groups,
            n_jobs=n_jobs,
            progress=progress,
        ).fit(table)


def _features(X: Any, needed: bool) -> pd.DataFrame:
    """``X`` as a frame. If its columns are not needed, it can be anything with a length."""
    if sparse.issparse(X):
        if needed:
            raise TypeError(
                "X is a sparse matrix, whose columns can't be balanced. Pass balance=[] to balance "
                "on the target alone, or balance=TruncatedSVD(20).fit_transform(X)."
            )
        return pd.DataFrame(index=range(X.shape[0]))
    if not needed and not isinstance(X, pd.DataFrame):
        if len(X) and (isinstance(X[0], str | dict) if isinstance(X, list) else np.ndim(X) != 2):
            return pd.DataFrame(index=range(len(X)))
    elif not isinstance(X, pd.DataFrame | list | tuple) and np.ndim(X) in (1, 3, 4):
        raise ValueError(
            f"X has {np.ndim(X)} dimension(s), so it has no columns to balance on. Reshape it, or "
            "pass balance=[] to balance on the target alone, or an array of features in balance=."
        )
    return as_frame(X)


def _leading_components(features: Covariates, most: int) -> Any:
    """The terms, or their first principal components after standardizing if they are too many."""
    terms = features.dense()[:, 1:]
    if terms.shape[1] <= most:
        return terms
    from sklearn.utils.extmath import randomized_svd

    terms -= terms.mean(axis=0)
    length = np.sqrt(np.einsum("ij,ij->j", terms, terms))
    terms /= np.where(length > 0, length, 1.0)
    components, strength, _ = randomized_svd(terms, most, random_state=0)
    return components[:, strength > 1e-8 * strength[0]]
