"""Statistics for ``cube.estimate`` and ``cube.effects(statistic=)``.

Each is also a plain function of the rows and, optionally, their weights.
"""

from __future__ import annotations

import numbers
from collections.abc import Callable

from ._utils import RowValues
from .estimation import (
    BuiltIn,
    Correlation,
    Gini,
    PovertyRate,
    QuintileRatio,
    StandardDeviation,
)

__all__ = ["corr", "gini", "poverty_rate", "quintile_ratio", "std"]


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
