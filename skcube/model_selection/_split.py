"""Cross-validation splits whose parts are alike."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.model_selection import BaseCrossValidator, ShuffleSplit

from .._kernels import Indices
from .._utils import (
    Estimator,
    Progress,
    RandomState,
    SharedText,
    Workers,
    check_count,
    common_text,
    draw_seeds,
    progress_bar,
    resolve_seed,
)
from ._draws import draw_folds, draw_train_test
from ._inputs import ArrayLike, ColumnsLike, as_table, count_rows, take_rows
from ._parts import SplitInput

Split = tuple[Indices, Indices]

_split_text = SharedText(
    """
    balance : "auto", list of columns, DataFrame or 2-D array, default="auto"
        What to balance on, beside the target. "auto" takes all the features, except identifiers,
        and text and categories with many levels, or their leading components if they are too many.
        Values match by position. ``[]`` balances on the target alone.
    strata : column, list of columns or array, optional
        More categories that are shared out in proportion, to within one row. Several columns are
        crossed with each other, but not with the classes.
    shuffle : bool, default=True
        It must be True, since a balanced split is always random. It is accepted so that a call
        written for scikit-learn works.
    X : DataFrame, array, sparse matrix or list
        The features. Frames may be those of pandas, Polars or pyarrow.
    y : array, optional
        One or several targets, continuous or categorical.
    groups : array or column, optional
        Rows with the same label stay together.
    """,
    parent=common_text,
)


class _BalancedSplitter(BaseCrossValidator, Estimator):
    # With metadata routing, groups come here unless the user says otherwise.
    __metadata_request__split: ClassVar[dict[str, Any]] = {"groups": True}

    n_splits: int
    balance: ColumnsLike
    strata: ColumnsLike | None
    n_jobs: int | None
    progress: Progress

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The splitter's arguments. An estimator that holds it does not list them as its own.

        Parameters
        ----------
        deep : bool, default=True
            Whether to list the parameters of nested estimators too. A splitter has none.
        """
        # LassoCV and its kin hand all their nested parameters to a solver that refuses unknown
        # ones. KFold has no get_params, so it adds none. scikit-learn has no way to opt out of the
        # nesting, and its call differs from a user's only in where it comes from.
        if sys._getframe(1).f_code is inspect.unwrap(BaseEstimator.get_params).__code__:
            return {}
        return dict(super().get_params(deep))

    def get_n_splits(
        self,
        X: ArrayLike | None = None,
        y: ArrayLike | None = None,
        groups: ColumnsLike | None = None,
    ) -> int:
        """The number of splits.

        Parameters
        ----------
        X, y, groups : array, optional
            They are ignored, and accepted because scikit-learn passes them.
        """
        return self.n_splits


def _check_shuffle(shuffle: object) -> None:
    if shuffle is not True:
        raise ValueError(
            f"shuffle={shuffle!r} is not supported: a balanced split is always random. Set "
            "random_state to repeat one."
        )


@_split_text
class BalancedKFold(_BalancedSplitter):
    """K folds that are alike on the features and on the target.

    Every row is in each fold with probability 1 / K. The folds' sizes differ by at most 1, and so
    do their counts of each class. With ``groups``, each group stays whole, the folds' numbers of
    groups differ by at most 1, and their rows and classes are balanced like the features. The
    groups that hold a rare class are shared out evenly.

    The features are balanced over all rows, and never within a class or a stratum, which would let
    a model score on noise. The scores of balanced folds differ less than those of new data would,
    so their spread is no standard error.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds, at least 2.
    {balance, strata, shuffle, random_state, n_jobs, progress}

    See Also
    --------
    skcube.model_selection.BalancedShuffleSplit : Repeated balanced splits.
    skcube.model_selection.balanced_train_test_split : One balanced split.

    Notes
    -----
    - ``strata``, or ``stratify``, names further categories that are split to within one row. They
      are not crossed with the classes, and strata that are themselves such a crossing get a
      warning. If there are classes, and some rows are in neither part, the strata's counts can be a
      little further off.
    - ``groups`` stay together. The sizes then count groups, and the parts' numbers of rows and of
      each class are balanced. The groups that hold a rare class or stratum are shared out evenly,
      so it reaches every fold if it has enough groups. That can fail where several rare ones share
      groups.
    - ``balance="auto"`` takes the columns of ``X``. It takes at most 64 terms, and no more than the
      smallest part has units, though 8 are always allowed. If ``X`` has more, it takes that many
      principal components instead. So does a list that names over 256 terms, with a warning.
      ``LassoCV`` and its kin pass on an array, so give positions there, not names.
    - ``X`` can be a frame of pandas, Polars or pyarrow, an array, a sparse matrix or a list. Images
      are flattened, and a wide sparse matrix is balanced on its leading singular vectors. A list of
      texts has nothing to balance, unless you pass an array of features in ``balance``. Such an
      array fits only that ``X``, so it can't serve the inner loop of a nested search.
    - A halving search needs an int ``random_state``, as it does with ``KFold(shuffle=True)``.
    - As everywhere in scikit-learn, values are matched by position, and not by index. No random
      split is right for a time series.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.datasets import load_iris
    >>> from skcube.model_selection import BalancedKFold
    >>> X, y = load_iris(return_X_y=True)
    >>> train, test = next(BalancedKFold(5, random_state=0).split(X, y))
    >>> np.bincount(y[test])
    array([10, 10, 10])
    """

    def __init__(
        self,
        n_splits: int = 5,
        *,
        balance: ColumnsLike = "auto",
        strata: ColumnsLike | None = None,
        shuffle: bool = True,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n_splits = n_splits
        self.balance = balance
        self.strata = strata
        self.shuffle = shuffle
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def split(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ColumnsLike | None = None
    ) -> Iterator[Split]:
        """Yield the positions of each split's training rows and test rows.

        Parameters
        ----------
        {X, y, groups}
        """
        _check_shuffle(self.shuffle)
        n_splits = check_count("n_splits", self.n_splits, 2)
        given = SplitInput(X, y, groups, self.balance, self.strata, n_splits)
        if n_splits > given.n_units:
            raise ValueError(
                f"n_splits={n_splits} is more than the {given.n_units:,} {given.noun}. Lower it."
            )
        workers = Workers(self.n_jobs, self.progress)
        rng = np.random.default_rng(resolve_seed(self.random_state))
        rows = given.balancing_rows(1 / n_splits)
        fold = given.by_row(draw_folds(rows, n_splits, given.counted, rng, workers))
        for k in range(n_splits):
            yield np.flatnonzero(fold != k), np.flatnonzero(fold == k)


@_split_text
class BalancedShuffleSplit(_BalancedSplitter):
    """Independent random splits whose two parts are alike on the features and on the target.

    Every row has the same probability of being in the test set. With ``groups``, each group stays
    whole, and the sizes count groups, as in ``GroupShuffleSplit``.

    Parameters
    ----------
    n_splits : int, default=10
        The number of splits, each drawn independently of the others.
    test_size, train_size : float or int, optional
        A share or a count. If only one is given, the other part gets the rest. By default a tenth
        is for testing.
    {balance, strata, random_state, n_jobs, progress}

    See Also
    --------
    skcube.model_selection.BalancedKFold : Balanced folds for cross-validation.
    skcube.model_selection.balanced_train_test_split : One balanced split.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skcube.model_selection import BalancedShuffleSplit
    >>> X, y = load_diabetes(return_X_y=True)
    >>> splitter = BalancedShuffleSplit(3, test_size=100, random_state=0)
    >>> [len(test) for train, test in splitter.split(X, y)]
    [100, 100, 100]
    """

    def __init__(
        self,
        n_splits: int = 10,
        *,
        test_size: float | None = None,
        train_size: float | None = None,
        balance: ColumnsLike = "auto",
        strata: ColumnsLike | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n_splits = n_splits
        self.test_size = test_size
        self.train_size = train_size
        self.balance = balance
        self.strata = strata
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def split(
        self, X: ArrayLike, y: ArrayLike | None = None, groups: ColumnsLike | None = None
    ) -> Iterator[Split]:
        """Yield the positions of each split's training rows and test rows, each in random order.

        Parameters
        ----------
        {X, y, groups}
        """
        n_splits = check_count("n_splits", self.n_splits, 1)
        given = SplitInput(X, y, groups, self.balance, self.strata, 2)
        plain = ShuffleSplit(
            1, test_size=self.test_size, train_size=self.train_size, random_state=0
        )
        n_train, n_test = map(len, next(plain.split(np.empty((given.n_units, 0)))))
        workers = Workers(self.n_jobs, self.progress if n_splits == 1 else False)
        rows = given.balancing_rows(min(n_train, n_test) / given.n_units)
        with progress_bar(n_splits, self.progress if n_splits > 1 else False, "split") as advance:
            for seed in draw_seeds(resolve_seed(self.random_state), n_splits):
                rng = np.random.default_rng(seed)
                drawn = draw_train_test(rows, n_train, n_test, given.counted, rng, workers)
                part = given.by_row(drawn)
                # Learners that go through the rows in turn count on shuffled ones.
                train, test = (rng.permutation(np.flatnonzero(part == k)) for k in range(2))
                advance(1)
                yield train, test


def _is_vector(data: Any) -> bool:
    if hasattr(data, "shape"):
        return len(data.shape) == 1
    return as_table(data).shape[1] == 1


@_split_text
def balanced_train_test_split(
    *arrays: ArrayLike,
    test_size: float | None = None,
    train_size: float | None = None,
    balance: ColumnsLike = "auto",
    stratify: ColumnsLike | None = None,
    groups: ColumnsLike | None = None,
    shuffle: bool = True,
    random_state: RandomState = None,
    n_jobs: int | None = None,
    progress: Progress = "auto",
) -> list[Any]:
    """Split into a training set and a test set that are alike, as ``train_test_split`` does.

    Parameters
    ----------
    *arrays : DataFrames, arrays, sparse matrices or lists
        The first holds the features and the second the target. Both are balanced. Any others are
        only split. A single vector is taken for the target.
    test_size, train_size : float or int, optional
        A share or a count, of the groups if there are any. By default a quarter is for testing.
    {balance}
    stratify : array, column or list of columns, optional
        Categories that are split in proportion, to within one row. A category may have one row.
        Amounts are balanced instead.
    {groups, shuffle, random_state, n_jobs, progress}

    Returns
    -------
    list
        The training part and the test part of each array.

    See Also
    --------
    skcube.model_selection.BalancedKFold : Balanced folds for cross-validation.
    skcube.model_selection.BalancedShuffleSplit : Repeated balanced splits.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from skcube.model_selection import balanced_train_test_split
    >>> X, y = load_diabetes(return_X_y=True, as_frame=True)
    >>> X_train, X_test, y_train, y_test = balanced_train_test_split(X, y, random_state=0)
    >>> len(X_test), bool(abs(y_test.mean() - y.mean()) < 3)
    (111, True)
    """
    _check_shuffle(shuffle)
    if not arrays:
        raise ValueError("Pass at least one array to split.")
    lengths = [count_rows(array) for array in arrays]
    if len(set(lengths)) > 1:
        raise ValueError(f"The arrays must have the same number of rows, but they have {lengths}.")
    X, y = arrays[0], arrays[1] if len(arrays) > 1 else None
    if y is None and _is_vector(X):
        X, y = as_table(X).iloc[:, :0], X
    splitter = BalancedShuffleSplit(
        1,
        test_size=0.25 if test_size is None and train_size is None else test_size,
        train_size=train_size,
        balance=balance,
        strata=stratify,
        random_state=random_state,
        n_jobs=n_jobs,
        progress=progress,
    )
    ((train, test),) = splitter.split(X, y, groups)
    return [take_rows(array, rows) for array in arrays for rows in (train, test)]
