"""The law of the Mahalanobis distance between two arms."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._frame import Covariates
from .._kernels import Floats
from .._utils import check_count

if TYPE_CHECKING:
    from scipy.stats.distributions import rv_frozen


def mahalanobis_rows(covariates: Covariates) -> Floats:
    """A column of ones, then the rows on the scale where distances are Mahalanobis's."""
    n_rows = covariates.n_rows
    return np.column_stack([np.ones(n_rows), covariates.whitened() * np.sqrt(1 - 1 / n_rows)])


def mahalanobis_law(n0: int, n1: int, p: int) -> rv_frozen:
    """The distribution of the squared Mahalanobis distance between two randomized arms.

    The arms are completely randomized. With n = n0 + n1, the squared distance times n0 n1 / (n (n −
    1)) is Beta(p/2, (n − p − 1)/2). That is exact over normal covariates. For a given frame it is
    an approximation, closer than the chi-squared, but poor for a few discrete or heavy-tailed
    columns.

    Parameters
    ----------
    n0, n1 : int
        The arms' sizes.
    p : int
        The number of covariates, without collinear ones. At most n − 2.

    Returns
    -------
    frozen SciPy distribution
        The distribution of the squared distance, with ``cdf``, ``ppf`` and the other usual methods.

    See Also
    --------
    skcube.diagnostics.mahalanobis_imbalance : The distance between a trial's arms.
    RerandomizedAssigner : Draws again until the arms are close.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Chapter 5.

    Examples
    --------
    >>> from skcube.diagnostics import mahalanobis_law
    >>> round(float(mahalanobis_law(8, 8, 4).mean()), 6)
    1.0
    """
    from scipy import stats

    n0, n1, p = check_count("n0", n0, 1), check_count("n1", n1, 1), check_count("p", p, 1)
    n = n0 + n1
    if p > n - 2:
        raise ValueError(
            f"p={p} covariates need at least {p + 2} units, but there are {n}: every assignment "
            "then has the same distance. Use fewer covariates."
        )
    return stats.beta(p / 2, (n - p - 1) / 2, scale=n * (n - 1) / (n0 * n1))
