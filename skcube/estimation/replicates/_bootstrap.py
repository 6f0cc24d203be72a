"""The variance of any estimator, from balanced replicates of the sample."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from ..._kernels import Floats, Seeds
from ..._records import Survey
from ..._utils import (
    Frame,
    Progress,
    RandomState,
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
from ..chain import Chain, Trace, chain_of
from ..variance import BaseVariance, Replicated
from ._engine import Replicates

# The shares of their variance that weights may lose by being cut off at 0: in a form that gains
# much, and without a warning.
_LITTLE_CUT, _MUCH_CUT = 2e-4, 0.02
# Even a small sample's replicates come a few at a time, for a slow function's bar and threads.
_LEAST_COST = 2**12


def _share_cut(replicates: Replicates) -> float:
    count = int(np.clip(50_000 // len(replicates.survey.frame), 2, 50))
    changes = replicates.bootstrap(draw_seeds(0, count))
    return float(np.square(np.minimum(1 + changes, 0.0)).sum() / (np.square(changes).sum() or 1))


@variance_text
class BootstrapVariance(BaseVariance):
    """The variance of any estimator, from replicates that are balanced as the sample was.

    Units are resampled within strata, whole clusters at a time, by the cube with replacement. The
    weights are rescaled for the finite population, vary with any later draws and nonresponse, and
    are calibrated again if the sample was. For a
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

    Notes
    -----
    With the B columns of ``replicate_weights``, the variance is the mean squared change of the
    statistic, with no other factor. R's ``svrepdesign`` reads them with ``type="other"``,
    ``scale=1/B``, ``rscales=1`` and ``mse=TRUE``.

    A replicate that would have a negative weight, or miss a total, stays nearer to the full
    weights, and its change is scaled up to match. ``replicate_weights`` has no such factors. It
    cuts the weights off at 0, and if many would be cut, it leaves out the gain of spreading and of
    balance within strata.

    In the bootstrap, a unit's change is enlarged for its leverage in the calibration, but at most
    doubled.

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

    def _each(
        self, replicates: Replicates, function: Callable[[Floats], Floats]
    ) -> Iterator[Floats]:
        """What a function makes of each replicate's changes."""
        seeds = draw_seeds(
            resolve_seed(self.random_state), check_count("n_replicates", self.n_replicates, 2)
        )

        def run(some: Seeds, _: object) -> list[Floats]:
            return list(map(function, replicates.bootstrap(some)))

        cost = max(len(replicates.survey.frame), _LEAST_COST)
        for batch in in_batches(run, seeds, cost, self.n_jobs, self.progress):
            yield from batch

    def _replicated(self, chain: Chain, statistic: Callable[[Floats], Floats]) -> Replicated:
        replicates, estimate = Replicates(chain), statistic(chain.survey.weight)

        def error(change: Floats) -> Floats:
            weights, damping = replicates.damped(change)
            return np.asarray((statistic(weights) - estimate) / damping)

        errors = np.array(list(self._each(replicates, error)))
        rest = chain.of_replicates(len(estimate)).without(not replicates.is_known)
        return Replicated(errors, np.full(len(errors), 1 / len(errors)), replicates.df, rest)

    def _covariance(
        self, chain: Chain, trace: Trace, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        replicated, estimate = self._replicated(chain, statistic), statistic(chain.survey.weight)
        scarce = (np.isfinite(replicated.errors).mean(axis=0) < 0.95) & np.isfinite(estimate)
        if scarce.any():
            warn(
                f"{scarce.sum():,} of the estimates have no value in over 5% of the replicates, "
                "which miss all their rows. Those replicates are left out, so the standard errors "
                "may be too small. Merge small domains, or use variance='auto'."
            )
        return replicated.covariance(), replicated.df

    def replicate_weights(self, sample: Frame, design: Design | None = None) -> pd.DataFrame:
        """The weights of the replicates, for a statistic of your own or for other software.

        The variance of an estimate is the mean of its squared changes under these weights, with no
        other factor. With an int for ``random_state``, they are those that the estimators use,
        except where that would need a factor: a weight that would be negative is cut off at 0, and
        if many would, the gain of spreading, or of balance within strata, is left out.
        ``cube.with_replicates`` has no such limits.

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
        replicates, weights = Replicates(chain_of(survey)), np.empty(shape)
        if _share_cut(replicates) > _LITTLE_CUT:
            replicates = Replicates(chain_of(survey, local=False))
            if _share_cut(replicates) > _MUCH_CUT:
                warn(
                    "Many of these weights would be negative, and are cut off at 0, so their "
                    "standard errors are off. Use cube.with_replicates, or pass this object as "
                    "variance=."
                )
        weight = np.abs(survey.base.weight)
        for replicate, change in enumerate(self._each(replicates, np.asarray)):
            factor = np.maximum(1 + change, 0.0)
            # Cutting them at 0 must not add to the weights' sum, which every total would show.
            factor *= max(float((1 + change) @ weight), 0.0) / max(float(factor @ weight), 1e-300)
            weights[replicate] = replicates.weights(factor - 1)
        names = [f"replicate_{number + 1}" for number in range(shape[0])]
        table = pd.DataFrame(weights.T, survey.frame.index, names, copy=False)
        table.attrs["df"] = replicates.df
        return table
