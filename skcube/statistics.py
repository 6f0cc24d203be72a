"""Statistics for ``cube.estimate`` and ``cube.effects(statistic=)``.

Each is also a plain function of the rows and, optionally, their weights.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

from ._utils import Columns, RowValues, SharedText
from .estimation import (
    BuiltIn,
    Classified,
    Correlation,
    Gini,
    OfClassifier,
    PovertyRate,
    QuintileRatio,
    StandardDeviation,
)

__all__ = [
    "accuracy",
    "corr",
    "f1",
    "gini",
    "poverty_rate",
    "precision",
    "quintile_ratio",
    "recall",
    "roc_auc",
    "std",
]

Scores: TypeAlias = Columns | Mapping[Any, Any]

_metric_text = SharedText(
    """
    y : column name, Series or array
        The labels. With one column of scores they are true or false, or 1 or 0. With more they are
        the columns' names, or their positions from 0.
    proba : column, Series, array, or list or mapping of columns
        The model's probability of the positive class, or one column for each class. A mapping
        gives each label's column. Of two classes, 1 or else the second is the positive one.
    versus : as proba, optional
        A second model. The statistic is then the first one's metric less this one's.
    threshold : float, optional
        With two classes, the positive one is predicted above this. By default, the likelier is.
    positive : label, optional
        The label that one column of scores is for, such as "spam".
    """
)


def gini(y: RowValues) -> Callable[..., float]:
    """The Gini index: half the mean absolute difference between two rows, over the mean.

    It is 0 if all have the same, and near 1 if one has all. Negative values can take it above 1.

    Parameters
    ----------
    y : column name, Series or array
        The incomes, or other amounts.

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    skcube.statistics.quintile_ratio : The richest fifth's income over the poorest fifth's.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import gini
    >>> gini("income")(pd.DataFrame({"income": [0, 0, 0, 100]}))
    0.75
    """
    return BuiltIn("gini", Gini, (y,))


def poverty_rate(y: RowValues, line: float = 0.6) -> Callable[..., float]:
    """The share of the population whose income is below a part of the median.

    The median is the whole population's, also under ``by`` and ``domain``, and the standard error
    allows for its being estimated. Each wave of a stack, and each arm of a trial, has its own. For
    a fixed line, take the mean of ``income < line``.

    Parameters
    ----------
    y : column name, Series or array
        The incomes.
    line : float, default=0.6
        The poverty line, as a part of the median. Eurostat takes 0.6, and the OECD 0.5.

    Returns
    -------
    callable
        The statistic, which is from 0 to 1.

    See Also
    --------
    skcube.statistics.gini : The Gini index.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import poverty_rate
    >>> poverty_rate("income")(pd.DataFrame({"income": [5, 18, 20, 30, 90]}))
    0.2
    """
    if isinstance(line, bool) or not isinstance(line, numbers.Real) or not 0 < line <= 5:
        raise ValueError(
            f"line is a part of the median, such as 0.6, and not {line!r:.40}. For a line in "
            "money, take the mean of income < line."
        )
    return BuiltIn("poverty_rate", PovertyRate, (y,), {"line": float(line)})


def quintile_ratio(y: RowValues) -> Callable[..., float]:
    """The income above the upper quintile, over that at or below the lower one (S80/S20).

    Under ``by``, each domain has its own quintiles. As in Eurostat's definition, rows that tie with
    a quintile all count as below it.

    Parameters
    ----------
    y : column name, Series or array
        The incomes.

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    skcube.statistics.gini : The Gini index.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import quintile_ratio
    >>> quintile_ratio("income")(pd.DataFrame({"income": [10, 20, 30, 40, 50]}))
    5.0
    """
    return BuiltIn("quintile_ratio", QuintileRatio, (y,))


def std(y: RowValues) -> Callable[..., float]:
    """The standard deviation in the population. With equal weights it is that of pandas.

    Parameters
    ----------
    y : column name, Series or array
        The values.

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    skcube.statistics.corr : The correlation.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import std
    >>> std("y")(pd.DataFrame({"y": [1, 3, 5]}))
    2.0
    """
    return BuiltIn("std", StandardDeviation, (y,))


def corr(x: RowValues, y: RowValues) -> Callable[..., float]:
    """Pearson's correlation in the population.

    Parameters
    ----------
    x : column name, Series or array
        The first values.
    y : column name, Series or array
        The second.

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    skcube.statistics.std : The standard deviation.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import corr
    >>> round(corr("x", "y")(pd.DataFrame({"x": [1, 2, 3], "y": [1, 3, 2]})), 6)
    0.5
    """
    return BuiltIn("corr", Correlation, (x, y))


def _metric(name: str, y: RowValues, proba: Scores, **options: Any) -> Callable[..., float]:
    given = {key: value for key, value in options.items() if value is not None}
    return OfClassifier(name, Classified, (y, proba), given)


@_metric_text
def accuracy(
    y: RowValues,
    proba: Scores,
    *,
    versus: Scores = None,
    threshold: float | None = None,
    positive: Hashable = None,
) -> Callable[..., float]:
    """The share of the rows whose predicted class is their label.

    Parameters
    ----------
    {y, proba, versus, threshold, positive}

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    EvaluationSampler : The rows to label.
    skcube.statistics.f1 : The F1 score.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import accuracy
    >>> rows = pd.DataFrame({"y": [1, 1, 0, 1, 1], "score": [0.9, 0.8, 0.6, 0.7, 0.2]})
    >>> round(accuracy("y", "score")(rows), 6)
    0.6
    """
    return _metric("accuracy", y, proba, versus=versus, threshold=threshold, positive=positive)


@_metric_text
def precision(
    y: RowValues,
    proba: Scores,
    *,
    versus: Scores = None,
    threshold: float | None = None,
    positive: Hashable = None,
) -> Callable[..., float]:
    """The share of the rows predicted to be positive that are.

    With more than two classes it is the mean of theirs, which scikit-learn calls "macro".

    Parameters
    ----------
    {y, proba, versus, threshold, positive}

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    EvaluationSampler : The rows to label.
    skcube.statistics.recall : The share of the positive rows that are found.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import precision
    >>> rows = pd.DataFrame({"y": [1, 1, 0, 1, 1], "score": [0.9, 0.8, 0.6, 0.7, 0.2]})
    >>> round(precision("y", "score")(rows), 6)
    0.75
    """
    return _metric("precision", y, proba, versus=versus, threshold=threshold, positive=positive)


@_metric_text
def recall(
    y: RowValues,
    proba: Scores,
    *,
    versus: Scores = None,
    threshold: float | None = None,
    positive: Hashable = None,
) -> Callable[..., float]:
    """The share of the positive rows that are predicted to be.

    With more than two classes it is the mean of theirs, which scikit-learn calls "macro".

    Parameters
    ----------
    {y, proba, versus, threshold, positive}

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    EvaluationSampler : The rows to label.
    skcube.statistics.precision : The share of the found rows that are positive.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import recall
    >>> rows = pd.DataFrame({"y": [1, 1, 0, 1, 1], "score": [0.9, 0.8, 0.6, 0.7, 0.2]})
    >>> round(recall("y", "score")(rows), 6)
    0.75
    """
    return _metric("recall", y, proba, versus=versus, threshold=threshold, positive=positive)


@_metric_text
def f1(
    y: RowValues,
    proba: Scores,
    *,
    versus: Scores = None,
    threshold: float | None = None,
    positive: Hashable = None,
) -> Callable[..., float]:
    """The F1 score, which is the harmonic mean of the precision and the recall.

    With more than two classes it is the mean of theirs, which scikit-learn calls "macro".

    Parameters
    ----------
    {y, proba, versus, threshold, positive}

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    EvaluationSampler : The rows to label.
    skcube.statistics.accuracy : The share of the rows that a model gets right.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import f1
    >>> rows = pd.DataFrame({"y": [1, 1, 0, 1, 1], "score": [0.9, 0.8, 0.6, 0.7, 0.2]})
    >>> round(f1("y", "score")(rows), 6)
    0.75
    """
    return _metric("f1", y, proba, versus=versus, threshold=threshold, positive=positive)


@_metric_text
def roc_auc(
    y: RowValues,
    proba: Scores,
    *,
    versus: Scores = None,
    positive: Hashable = None,
) -> Callable[..., float]:
    """The area under the ROC curve: the chance that a positive row outscores a negative one.

    A tie counts as a half, and the scores can be any numbers. With more than two classes it is the
    mean of each one's area against all the others.

    Parameters
    ----------
    {y, proba, versus, positive}

    Returns
    -------
    callable
        The statistic.

    See Also
    --------
    EvaluationSampler : The rows to label.
    skcube.statistics.f1 : The F1 score.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube.statistics import roc_auc
    >>> rows = pd.DataFrame({"y": [1, 1, 0, 1, 1], "score": [0.9, 0.8, 0.6, 0.7, 0.2]})
    >>> round(roc_auc("y", "score")(rows), 6)
    0.75
    """
    return _metric("roc_auc", y, proba, versus=versus, positive=positive)
