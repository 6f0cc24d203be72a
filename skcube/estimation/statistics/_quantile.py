"""Quantiles, with Woodruff's interval."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse, special

from ..._frame import listed, several
from ..._kernels import Flags, Floats, Indices
from ..._records import Outcomes, Survey, as_numeric
from ..._utils import Columns, Frame, Values, check_fraction, warn
from ...design import Design
from .._leverage import after_calibration
from .._text import survey_text
from ..intervals import Joint, RandomUnits, Results
from ..variance import BaseVariance
from ._base import BaseSurveyEstimator
from ._detail import further_columns
from ._weighted import linearize_ratio, ratio_of_sums


class _Distributions(NamedTuple):
    """The estimated distribution function of every output, one after another."""

    values: Floats
    # The output, and the share up to each value. Complex numbers sort by one and then the other.
    keys: NDArray[np.complex128]
    valid: Flags  # by output: whether it has any weight

    def at(self, share: Floats) -> Floats:
        """For each output, the least value at which its distribution reaches ``share``."""
        # The margin keeps a share that is met exactly from being missed by rounding.
        target = np.clip(np.nan_to_num(share) - 1e-10, 1e-300, 1 - 1e-10)
        found = np.searchsorted(self.keys, np.arange(len(share)) + 1j * target)
        return np.where(
            self.valid & ~np.isnan(share), np.append(self.values, np.nan)[found], np.nan
        )


@dataclass(frozen=True)
class _Ranked(Outcomes):
    """Outcomes in which each variable is repeated for each share."""

    share: Floats  # by output

    @cached_property
    def _sorted(self) -> tuple[Indices, Indices, Floats]:
        """The row, the output and the value of every entry, by output and then by value."""
        entries = np.flatnonzero(self.present)
        entries = entries[np.argsort(self.values.ravel()[entries])]
        codes = self.output.ravel()[entries].astype(np.min_scalar_type(len(self.index)))
        entries = entries[np.argsort(codes, kind="stable")]
        return (
            entries // self.values.shape[1],
            self.output.ravel()[entries],
            self.values.ravel()[entries],
        )

    def distributions(self, weight: Floats) -> _Distributions:
        row, output, values = self._sorted
        total = np.bincount(output, weight[row], len(self.index))
        valid = total > 0
        running = np.cumsum(weight[row] / np.where(valid, total, np.inf)[output])
        start = np.append(0.0, running)[np.searchsorted(output, np.arange(len(total)))]
        share = np.clip(running - start[output], 0.0, 1.0)
        share[np.diff(output, append=-1) != 0] = 1.0
        # Tied values count together, and negative weights must not make the function fall.
        tied = (np.diff(values, append=np.inf) == 0) & (np.diff(output, append=-1) == 0)
        return _Distributions(values, np.maximum.accumulate(output + 1j * (share * ~tied)), valid)


class _Woodruff(NamedTuple):
    """The limits of the share below each quantile, read back through the distribution."""

    outputs: Indices
    distributions: _Distributions
    share: Floats
    std_error: Floats  # of the share
    df: Floats

    def at(self, alpha: float | Floats, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        margin = -special.stdtrit(np.maximum(self.df, 1), alpha / 2) * self.std_error
        return self.distributions.at(self.share - margin), self.distributions.at(
            self.share + margin
        )

    def implied_error(self, index: pd.Index) -> Floats:
        """The standard error of a symmetric 95% interval as long. It warns of one cut short."""
        t = special.stdtrit(np.maximum(self.df, 1), 0.975)
        if (cut_short := self.std_error * t > np.minimum(self.share, 1 - self.share)).any():
            warn(
                f"The sample is too small to bound the quantile for {listed(index[cut_short])}. "
                "The interval stops at the sample's most extreme value, and is too short."
            )
        low, high = self.at(0.05, self.share, self.share)
        return np.asarray((high - low) / (2 * t))


@survey_text
class Quantile(BaseSurveyEstimator):
    """The least value at which the weighted distribution function reaches q.

    The interval is Woodruff's: that of the share below the quantile, read back through the
    distribution function. It need not be symmetric, and ``std_error`` is the width of the 95%
    interval over twice Student's t. With replicates other than the jackknife's, the standard error
    is that of the replicates' quantiles.

    Parameters
    ----------
    q : float or list of floats, default=0.5
        The share of the population at or below the quantile, between 0 and 1. With a list, the
        index has the further level ``q``.
    {by, variance, missing}
    interval : {"auto", "t"}, default="auto"
        "auto" counts a domain's degrees of freedom in its own strata. "t" does not, and with
        such replicates it gives a symmetric interval, which is too short for tied values.

    Attributes
    ----------
    {estimate_, std_error_, df_}

    See Also
    --------
    Hajek : The weighted mean.
    BootstrapVariance : A variance from replicates, for any estimator.

    References
    ----------
    Woodruff, R. S. (1952). Confidence intervals for medians and other position measures. *Journal
    of the American Statistical Association* 47, 635-646.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, Quantile
    >>> sample = pd.DataFrame({"y": range(1, 101), "p": 0.01})
    >>> Quantile(0.5).fit(sample, "y", Design(inclusion_prob="p")).summary().round(1)
              estimate  std_error  ci_low  ci_high    df
    variable
    y             50.0        4.8    41.0     60.0  99.0
    """

    def __init__(
        self,
        q: float | Values = 0.5,
        *,
        by: Columns = None,
        variance: Literal["auto"] | BaseVariance = "auto",
        missing: Literal["raise", "omit"] = "raise",
        interval: Literal["auto", "t"] = "auto",
    ) -> None:
        self.q = q
        self.by = by
        self.variance = variance
        self.missing = missing
        self.interval = interval

    @property
    def _quantity(self) -> str:
        return "quantile"

    @property
    def _needs_two_units(self) -> bool:
        return True

    def _estimate(self, survey: Survey, outcomes: Outcomes) -> Floats:
        assert isinstance(outcomes, _Ranked)
        return outcomes.distributions(survey.weight).at(outcomes.share)

    def _read(self, survey: Survey, y: Columns) -> _Ranked:
        given: Any = self.q
        is_list = np.ndim(given) > 0
        shares = [check_fraction("q", q, strict=True) for q in (given if is_list else [given])]
        if not shares:
            raise ValueError("q is empty. Pass a number between 0 and 1, or a list of them.")
        columns = [as_numeric(values, "y") for values in several(survey.frame, y, "y")]
        own = survey.outcomes(columns, self.by, self.missing)
        index, share = own.index.repeat(len(shares)), np.tile(shares, len(own.index))
        if is_list:
            levels = [index.get_level_values(level) for level in range(index.nlevels)]
            index = pd.MultiIndex.from_arrays([*levels, pd.Index(share, name="q")])
        values, present = own.values.repeat(len(shares), 1), own.present.repeat(len(shares), 1)
        return _Ranked(values, present, own.domain, own.n_domains, index, share)

    def fit(self, sample: Frame, y: Columns, design: Design | None = None) -> Self:
        """Estimate from a sample.

        Parameters
        ----------
        {sample}
        y : column name, list of names or Series
            The outcomes, which must be numbers.
        {design}

        Returns
        -------
        self
            The fitted estimator.
        """
        survey = Survey.read(sample, design)
        outcomes, method = self._read(survey, y), self._choose_variance(survey)
        distributions = outcomes.distributions(survey.weight)
        estimate = np.where(self._unanswered(outcomes), np.nan, distributions.at(outcomes.share))
        # Every value is at most the largest one, so there it is the share below that varies.
        largest = estimate == distributions.at(np.ones(len(estimate)))
        cut, weight = estimate[outcomes.output], survey.weight[:, None] * outcomes.present
        below = np.where(largest[outcomes.output], outcomes.values < cut, outcomes.values <= cut)
        own = linearize_ratio(outcomes, below * weight, weight).scores
        scores, presence = after_calibration(survey, own), RandomUnits.of(survey).presence(outcomes)
        is_direct, count = method._follows_steps(survey), len(estimate)

        def shares(other: Survey) -> Floats:
            weight = other.weight[:, None] * outcomes.present
            return ratio_of_sums(outcomes, below * weight, weight)

        if is_direct:
            # On the quantile's own scale, the scores are those of the share over the density.
            ends = [np.clip(outcomes.share + step, 0, 1) for step in (-0.05, 0.05)]
            slope = (distributions.at(ends[1]) - distributions.at(ends[0])) / (ends[1] - ends[0])
            both = sparse.hstack(
                [sparse.diags_array(np.nan_to_num(slope)), sparse.eye_array(count)]
            )
            covariance, most = method._of_statistic(
                survey,
                scores.combined(both),
                lambda other: np.append(self._estimate(other, outcomes), shares(other)),
            )
        else:
            covariance, most = method._of_statistic(survey, scores, shares)
        error, df = self._errors(presence, outcomes, estimate, covariance.variance[:count], most)
        of_share = np.where(np.isnan(error), np.nan, np.sqrt(np.abs(covariance.variance[-count:])))
        # An error is that of the replicates' quantiles, or else it follows from the share's.
        direct, slope = error * is_direct, np.zeros(count)
        limits = []
        if not (is_direct and self._is_symmetric):
            limits = [_Woodruff(np.arange(count), distributions, outcomes.share, of_share, df)]
            # Among tied values, the replicates' quantiles may all be the same.
            error = np.where(direct == 0, limits[0].implied_error(outcomes.index), direct)
            np.divide(error, of_share, out=slope, where=(direct == 0) & (of_share > 0))
        scaling = [sparse.diags_array(own) for own in ((direct > 0) * 1.0, -slope)]
        covariance = covariance.combined(sparse.vstack(scaling[not is_direct :], format="csr"))
        results = Results(estimate, error, df)
        scale = error / np.where(of_share > 0, of_share, np.nan)
        simple = self._simple_variance(survey, outcomes, own) * np.square(scale)
        further = further_columns(results, outcomes.counts, simple)
        self._set_results(
            outcomes.index, results, limits, Joint(covariance, most, presence), further
        )
        return self
