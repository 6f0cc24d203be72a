"""Variances from the joint inclusion probabilities."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import at_fault, listed
from ..._kernels import Flags, Floats
from ..._records import Scores, Selection, dense
from ..._utils import Frame, SharedText, warn
from ...design import has_two_stages
from .._covariance import Covariance, Root
from .._text import variance_text
from ..forms import Form, Part
from ._base import BaseVariance

_joint_text = SharedText(
    """
    joint_prob : DataFrame or 2-D array
        The joint probabilities, as from ``sampler.joint_inclusion_prob(sample.index)``. A
        DataFrame is matched by its index, and an array by position.
    """,
    parent=variance_text,
)


def _aligned(given: Frame, index: pd.Index) -> Floats:
    """The matrix for the sample's rows: a DataFrame by its labels, and an array by position."""
    shape = np.shape(cast(Floats, given))
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            f"joint_prob must be a square matrix, but its shape is {shape}. Pass "
            "sampler.joint_inclusion_prob(sample.index)."
        )
    if isinstance(given, pd.DataFrame) and not given.index.equals(index):
        comparable = given.index.is_unique and given.index.nlevels == index.nlevels
        places = given.index.get_indexer(index) if comparable else np.full(len(index), -1)
        if (places < 0).any():
            raise ValueError(
                f"joint_prob lacks {at_fault(index, places < 0)} of the sample, or repeats labels. "
                "Give both the same index, or pass its to_numpy() to match by position."
            )
        given = given.iloc[places, places]
    elif shape[0] != len(index):
        raise ValueError(
            f"joint_prob is for {shape[0]:,} rows, but the sample has {len(index):,}. Pass "
            "sampler.joint_inclusion_prob(sample.index)."
        )
    try:
        return np.asarray(given, np.float64)
    except (TypeError, ValueError):
        raise TypeError("joint_prob must hold numbers, with the labels as its index.") from None


class _Products(NamedTuple):
    """The sum over all pairs of rows of a coefficient times both scores."""

    weighted: Floats  # the coefficients times the values
    values: Floats

    def diagonal(self) -> Floats:
        variance = (self.weighted * self.values).sum(axis=0)
        is_rounding = np.abs(variance) < 1e-13 * np.square(self.values).sum(axis=0)
        return np.where(is_rounding, 0.0, variance)

    def matrix(self) -> Floats:
        return self.weighted.T @ self.values

    def combined(self, weights: sparse.csr_array) -> _Products:
        return _Products(*(np.asarray(weights.T @ matrix.T).T for matrix in self))

    def roots(self) -> Iterator[Root]:
        raise TypeError("A variance that can be negative has no root.")


class _Joint(Form):
    """The form of any draw, from a coefficient for each pair of rows. It covers a second stage."""

    covers_stage = True

    def __init__(self, draw: Selection, coefficients: Floats) -> None:
        super().__init__(draw)
        # The scores that it gets are k times those whose products are unbiased for two units.
        kept, unit = draw.to_rows(np.broadcast_to(draw.remains.kept, draw.n_units)), draw.row_unit
        if (kept < 1).any():
            coefficients = coefficients / np.where(
                unit[:, None] == unit, kept, np.outer(kept, kept)
            )
        self.coefficients = coefficients

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        if np.ndim(outer):
            scores = scores.scaled(np.sqrt(self.draw.to_rows(outer)))
        products = _Products(scores.project(self.coefficients), dense(scores))
        random = self.draw.random
        df = max(random.sum() - len(np.unique(self.draw.unit_stratum[random])), 1)
        return Part(Covariance.of(scores.shape[1], products), float(df))


class _JointVariance(BaseVariance):
    def __init__(self, joint_prob: Frame) -> None:
        self.joint_prob = joint_prob

    def _coefficients(self, draw: Selection) -> Floats:
        """Rows by rows: the covariance of two indicators, over their joint probability."""
        if draw.design.replace:
            raise ValueError(
                f"{type(self).__name__} is for samples without replacement. Use variance='auto'."
            )
        index, prob = draw.frame.index, draw.prob
        joint = _aligned(self.joint_prob, index)
        unlike = ~np.isclose(np.diag(joint), prob, rtol=1e-3, atol=0)
        if unlike.any():
            raise ValueError(
                "The diagonal of joint_prob is not the inclusion probability in "
                f"{at_fault(index, unlike)}. Check that the matrix is this design's, and that its "
                "rows are in the sample's order."
            )
        faulty = ~((joint > 0) & (joint <= 1.001 * prob) & np.isclose(joint, joint.T, atol=0))
        if faulty.any():
            pair = index.take(np.argwhere(faulty)[0])
            raise ValueError(
                "joint_prob must be symmetric, positive and at most each row's own probability, "
                f"but is not for the rows {listed(pair)}. If it was simulated, raise n_draws."
            )
        return np.asarray(1 - np.outer(prob, prob) / joint)

    def _form(self, draw: Selection) -> Form:
        return _Joint(draw, self._coefficients(draw))

    def _check(self, is_negative: Flags) -> None:
        if is_negative.any():
            warn(
                f"{type(self).__name__} is negative for this sample, so there is no standard "
                "error. variance='auto' never is."
            )


@_joint_text
class HorvitzThompsonVariance(_JointVariance):
    """The unbiased variance of any design in which every pair of rows can be drawn.

    It can be negative. For a fixed size, ``SenYatesGrundyVariance`` is more stable.

    Parameters
    ----------
    {joint_prob}

    Attributes
    ----------
    {variance_, df_}

    See Also
    --------
    SenYatesGrundyVariance : The variance from joint probabilities, for a fixed size.

    References
    ----------
    Horvitz, D. G. and Thompson, D. J. (1952). A generalization of sampling without replacement
    from a finite universe. *Journal of the American Statistical Association* 47, 663-685.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, HorvitzThompsonVariance
    >>> sample = pd.DataFrame({"y": [1, 3], "p": 0.5})
    >>> method = HorvitzThompsonVariance([[0.5, 0.2], [0.2, 0.5]])
    >>> method.fit(sample, "y", Design(inclusion_prob="p")).variance_.item()
    14.0
    """


@_joint_text
class SenYatesGrundyVariance(_JointVariance):
    """The unbiased variance of a design of fixed size in which every pair of rows can be drawn.

    It is never negative for simple random, maximum entropy and Sampford samples.

    Parameters
    ----------
    {joint_prob}

    Attributes
    ----------
    {variance_, df_}

    See Also
    --------
    HorvitzThompsonVariance : The variance from joint probabilities, for any size.
    SampfordSampler : Unequal probabilities, with exact joint probabilities.

    References
    ----------
    Yates, F. and Grundy, P. M. (1953). Selection without replacement from within strata with
    probability proportional to size. *Journal of the Royal Statistical Society B* 15, 253-261.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, SenYatesGrundyVariance
    >>> sample = pd.DataFrame({"y": [1, 3], "p": 0.5})
    >>> method = SenYatesGrundyVariance([[0.5, 0.2], [0.2, 0.5]])
    >>> method.fit(sample, "y", Design(inclusion_prob="p")).variance_.item()
    4.0
    """

    def _coefficients(self, draw: Selection) -> Floats:
        design = draw.design
        if not design.fixed_size or (design.size or 0) % 1 or has_two_stages(design):
            raise ValueError(
                "SenYatesGrundyVariance needs one stage of fixed size. Use HorvitzThompsonVariance."
            )
        coefficients = super()._coefficients(draw)
        # The size that is fixed is that of the units, so each counts once.
        first = np.arange(draw.n_units) if draw.clusters is None else draw.clusters.first
        unit = first if draw.clusters is None else draw.clusters.codes
        sums = coefficients[:, first].sum(axis=1)
        return np.asarray(coefficients - (unit[:, None] == unit) * sums[:, None])
