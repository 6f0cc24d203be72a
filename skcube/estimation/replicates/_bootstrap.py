"""The variance of any estimator, from balanced replicates of the sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..._kernels import Floats, Indices
from ..._records import Survey
from ..._utils import (
    Frame,
    Progress,
    RandomState,
    Workers,
    check_count,
    check_memory,
    draw_seeds,
    in_batches,
    resolve_seed,
    warn,
)
from ...design import Design
from .._covariance import Covariance
from .._text import variance_text
from ..variance import BaseVariance, IndependentPeriods, components, from_replicates, is_panel
from ._resampling import row_factors, thinned_factors


@variance_text
class BootstrapVariance(BaseVariance):
    """The variance of any estimator, from replicates that are balanced as the sample was.

    Units are resampled within strata, whole clusters at a time, by the cube with replacement. The
    weights are rescaled for the finite population, and calibrated again if the sample was. For a
    total, the result is close to that of ``variance="auto"``.

    Parameters
    ----------
    n_replicates : int, default=500
        The number of replicates. A standard error has a relative error of about
        ``1 / sqrt(2 * n_replicates)``.
    {random_state, n_jobs, progress}

    Attributes
    ----------
    {variance_, df_}

    See Also
    --------
    DevilleTilleVariance : The default variance for most designs.

    References
    ----------
    Rao, J. N. K. and Wu, C. F. J. (1988). Resampling inference with complex survey data. *Journal
    of the American Statistical Association* 83, 231-241.

    Rubin, J. and Chauvet, G. Construction d'un échantillonnage équilibré avec remise.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import BootstrapVariance
    >>> frame = pd.DataFrame({"age": range(20, 80), "spend": [10, 20, 60] * 20})
    >>> sample = frame.cube.sample(20, balance=["age"], random_state=0)
    >>> bootstrap = BootstrapVariance(200, random_state=0)
    >>> sample.cube.mean("spend", variance=bootstrap).shape
    (1, 5)
    >>> bootstrap.replicate_weights(sample).shape
    (20, 200)
    """

    def __init__(
        self,
        n_replicates: int = 500,
        *,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.n_replicates = n_replicates
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def _factors(self, survey: Survey, *, thinned: bool = False) -> tuple[Iterator[Floats], float]:
        """Batches of replicates by rows, that multiply the design weights. Also the df.

        With ``thinned``, they also hold the variance that absent units add.
        """
        n_replicates = check_count("n_replicates", self.n_replicates, 2)
        seeds = draw_seeds(resolve_seed(self.random_state), n_replicates)
        thin = thinned_factors(survey) if thinned and survey.is_thinned else None
        further = draw_seeds(int(seeds[0] >> np.uint64(1)), n_replicates)
        drawn, root = survey.as_drawn() if survey.is_thinned else (survey, np.ones(1))
        shares, parts = zip(*components(drawn), strict=True)
        draws, dfs = zip(*map(row_factors, parts), strict=True)
        # Each design of a mixture makes its share of the replicates.
        total = sum(shares)
        maker = np.searchsorted(
            np.cumsum(shares), (np.arange(n_replicates) + 0.5) / n_replicates * total
        )

        def make(batch: Indices, _: Workers) -> Floats:
            factors = np.empty((len(batch), len(survey.frame)))
            for part in np.unique(maker[batch]):
                own = maker[batch] == part
                factors[own] = draws[part](seeds[batch[own]])
            factors = 1 + np.sqrt(total) * root * (factors - 1)
            if (negative := (factors < 0).any(axis=1)).any():
                # Cutting them at 0 must not add to the weights' sum, which every total would show.
                cut, weight = np.maximum(factors[negative], 0.0), survey.design_weight
                sums = np.maximum(factors[negative] @ weight, 0.0) / np.maximum(
                    cut @ weight, 1e-300
                )
                factors[negative] = cut * sums[:, None]
            if thin is not None:
                factors = thin(factors, further[batch])
            return np.asarray(factors)

        batches = in_batches(
            make, np.arange(n_replicates), 4 * len(survey.frame), self.n_jobs, self.progress
        )
        return batches, float(np.min(dfs))

    def _replicate(
        self, survey: Survey, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        weight = survey.design_weight
        batches, df = self._factors(survey)
        estimate = statistic(weight)
        errors = (
            np.array([statistic(weight * own) for batch in batches for own in batch]) - estimate
        )
        scarce = (np.isfinite(errors).mean(axis=0) < 0.95) & np.isfinite(estimate)
        if scarce.any():
            warn(
                f"{scarce.sum():,} of the estimates have no value in over 5% of the replicates, "
                "which miss all their rows. Those replicates are left out, so the standard errors "
                "may be too small. Merge small domains, or use variance='auto'."
            )
        variance = from_replicates(errors, np.full(len(errors), 1 / len(errors)))
        if is_panel(survey):
            variance += Covariance.of(len(estimate), IndependentPeriods(len(estimate)))
        return variance.without(bool(np.isnan(df))), float(np.nan_to_num(df))

    def replicate_weights(self, sample: Frame, design: Design | None = None) -> pd.DataFrame:
        """The weights of the replicates, for a statistic of your own or for other software.

        The variance of an estimate is the mean of its squared changes under these weights, with no
        other factor. With an int for ``random_state``, they are those that the estimators use,
        except after nonresponse, when the exported weights also include the variance that the
        nonresponse adds.

        Parameters
        ----------
        {sample, design}

        Returns
        -------
        DataFrame
            On the sample's index, with the columns ``replicate_1``, ``replicate_2``, and so on.
            ``attrs["df"]`` has the degrees of freedom.
        """
        survey = Survey.read(sample, design)
        shape = check_count("n_replicates", self.n_replicates, 2), len(survey.frame)
        what = f"{shape[0]:,} replicates of {shape[1]:,} rows"
        check_memory(8.0 * shape[0] * shape[1], what, "Lower n_replicates.")
        batches, df = self._factors(survey, thinned=True)
        weights = np.empty(shape)
        for replicate, factor in enumerate(factor for batch in batches for factor in batch):
            weights[replicate] = survey.reweighted(survey.design_weight * factor).weight
        names = [f"replicate_{number + 1}" for number in range(shape[0])]
        table = pd.DataFrame(weights.T, survey.frame.index, names, copy=False)
        table.attrs["df"] = float(np.nan_to_num(df))
        return table
