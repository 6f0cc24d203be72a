"""The variance of a balanced sample, from the residuals of a regression."""

from __future__ import annotations

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core import DesignState
from ..._kernels import Floats, Indices
from ..._records import Outcomes, Selection
from ..._utils import Columns, Progress, RandomState, check_choice, check_count
from ...sampling import BaseSampler
from .._simulated import check_one_period, simulate, squared_errors, warn_if_balanced
from .._text import variance_text
from ..fits import StratifiedRegression
from ..forms import Residuals
from ._base import BaseVariance


@variance_text
class DevilleTilleVariance(BaseVariance):
    """The variance of a total in a balanced, stratified or clustered sample.

    Balance removes the part of y that the balancing variables explain, so the variance comes from
    the residuals of y / π on x / π. With strata, equal probabilities within them and no balancing
    variable, this is the classical stratified variance.

    Parameters
    ----------
    landing : bool, default=True
        Allow for balance being inexact: add the error that the remaining imbalance and the rounding
        of the strata's sizes cause, and correct each residual for its leverage. False gives the
        textbook estimator, with the factor n / (n - q), whose intervals are too short when the
        balancing variables explain y well.

    Attributes
    ----------
    {variance_}
    df_ : float
        The degrees of freedom: the units drawn at random, minus the strata and the independent
        balancing terms.

    See Also
    --------
    BootstrapVariance : A variance from replicates, for any estimator.
    LocalMeanVariance : The variance of a spread sample.
    skcube.diagnostics.anticipated_variance : The error of a total under a model, before drawing.

    Notes
    -----
    Some samples hold too little information for the usual standard error.

    - All the rows of a stratum are certain to be drawn: The stratum adds no variance.
    - Some strata have only one unit drawn at random: They are pooled into one stratum. A single
      such stratum is compared with the mean of all other units. Both rules are conservative, and
      warn.
    - Some clusters have only one row drawn at random in the second stage: Those rows are pooled in
      the same way, with a warning.
    - There are as many calibrated totals, or terms of a model, as rows: The standard error is NaN,
      with a warning.
    - The interval of a quantile reaches beyond the sample: It stops at the most extreme value, with
      a warning.
    - There are as many balanced terms as units: The balance is ignored, which is conservative, with
      a warning.
    - A unit is fitted exactly, such as the only one of its level: The other units' residuals stand
      in for its own.
    - The sample has one unit, or a domain whose mean you ask for has one: The standard error is
      NaN, with a warning.

    A sample can miss a total by far more than its own rows vary. That happens if it lacks a
    dominant unit, or a rare level. Following the slope b that far would be an extrapolation. So
    beyond the error that a simple random sample would have, a slope counts only as far as it is
    clearly not 0, after the ranks of the long-tailed terms have explained what they can. The
    standard error of an outcome that is linear in the dominant unit's column then includes that
    unit, and the standard error of its logarithm does not.

    The cube balances each large stratum on its own, and the record says which. Such a stratum has
    slopes of its own. Its flight leaves about q of its n units to be settled together with the
    other strata's. So with r = q/(n - 1), the share r (0.3 + 0.7 r) of its variance comes from the
    common slopes. The 0.3 was found by simulation. Records of earlier releases, and descriptions by
    hand, have only common slopes, so their strata's errors are too large.

    ``approximate`` applies the same formula to the whole frame, before drawing. The formula assumes
    that the design is as random as it can be, given its balance, which a spread or an ordered
    design is not. So ``approximate`` checks the formula by drawing, and returns the simulated
    variance if the two differ by more than three standard errors.

    References
    ----------
    Deville, J.-C. and Tillé, Y. (2005). Variance approximation under balanced sampling.
    *Journal of Statistical Planning and Inference* 128, 569-591.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import Design, DevilleTilleVariance
    >>> sample = pd.DataFrame({"y": [1, 2, 3, 6], "p": 0.5})
    >>> variance = DevilleTilleVariance().fit(sample, "y", Design(inclusion_prob="p"))
    >>> round(float(variance.variance_["y"]), 3)
    37.333
    """

    def __init__(self, landing: bool = True) -> None:
        self.landing = landing

    def _form(self, draw: Selection) -> Residuals:
        check_choice("landing", self.landing, (True, False))
        return Residuals(draw, self.landing)

    def _frame_factor(self, sizes: Indices, rank: int) -> Floats:
        """By stratum, what ``approximate`` adds for the degrees of freedom that the fit takes."""
        free = sizes.sum() - len(sizes)
        return np.asarray(sizes / np.maximum(sizes - 1, 1) * free / max(free - rank, 1))

    def _is_published_for(self, sampler: BaseSampler) -> bool:
        """Whether the formula of ``approximate`` was derived for such a design."""
        return DesignState(sampler).traits.high_entropy or DesignState(sampler).traits.random_order

    def approximate(
        self,
        sampler: BaseSampler,
        y: Columns,
        *,
        n_draws: int | None = None,
        random_state: RandomState = 0,
        progress: Progress = "auto",
    ) -> pd.Series:
        """The variance that the estimated total of ``y`` will have, from the whole frame.

        The formula assumes that the design is as random as it can be, given its balance. One that
        spreads its sample, or visits the rows in some order, can vary much less or more. So the
        formula is checked by drawing, and where it is off by over three standard errors, the
        simulated variance is returned. With ``landing=False``, the formula is returned unchecked
        for the designs that it was published for.

        Parameters
        ----------
        sampler : sampler
            A fitted sampler that draws a fixed size in one stage.
        y : column name, list of names or Series
            Known for every row of the sampler's frame: a proxy, or an earlier measurement.
        n_draws : int, optional
            The length of the simulation, whose relative error is about ``sqrt(2 / n_draws)``. By
            default it falls from 2,000 for up to 10,000 rows, to 200 for 100,000 or more.
        random_state : int, Generator, RandomState or None, default=0
            The source of randomness for the simulation.
        {progress}

        Returns
        -------
        Series
            The variance, by variable.
        """
        check_choice("landing", self.landing, (True, False))
        check_is_fitted(sampler)
        check_one_period(sampler)
        design = sampler.design_
        if design.cluster_prob is not None or not design.fixed_size:
            raise ValueError(
                "This approximation is for one stage of fixed size. For other "
                "designs use skcube.diagnostics.anticipated_variance."
            )
        prob = sampler.inclusion_prob_.to_numpy()
        if n_draws is None:
            n_draws = int(np.clip(2e7 / max(len(prob), 1), 200, 2000))
        n_draws = check_count("n_draws", n_draws, 2)
        outcomes = Outcomes.read(sampler.frame_, y)
        warn_if_balanced(sampler, y)
        drawable = prob > 0
        prob = np.where(drawable, prob, 1.0)
        population = Selection.of(sampler.frame_, sampler.design_, prob, 1 / prob)
        form = self._form(population)
        dispersion = form.dispersion
        random = (dispersion > 0) & (population.by_unit(drawable.astype(np.float64)) > 0)
        if not random.any():
            return pd.Series(0.0, outcomes.index, name="variance")
        unit_prob = population.unit_prob[random]
        weight = unit_prob * dispersion[random]
        stratum = pd.factorize(population.unit_stratum[random])[0].astype(np.int32)
        fit = StratifiedRegression(form.terms()[random], weight, stratum)
        scores = population.by_unit(outcomes.values / prob[:, None])[random]
        residuals = fit.residuals(scores)
        factor = self._frame_factor(np.bincount(stratum), fit.rank)[stratum]
        variance = (factor * weight) @ np.square(residuals)
        published = self._is_published_for(sampler) and design.arguments.get("order") != "frame"
        if published and not self.landing:
            return pd.Series(variance, outcomes.index, name="variance")

        rows = (
            np.flatnonzero(random)
            if population.clusters is None
            else population.clusters.first[random]
        )
        # A unit that is rarely drawn, and then swamps the rest, is allowed for by its known law.
        rare = (np.square(residuals) > 4 * variance) & (unit_prob < 0.5)[:, None]
        parts = scores, scores - residuals, rare * residuals
        trusted = published and DesignState(sampler).traits.high_entropy
        n_draws = min(n_draws, 200) if trusted else n_draws
        batches = (batch[:, rows] for batch in simulate(sampler, n_draws, random_state, progress))
        whole, landing = squared_errors(batches, unit_prob, *parts)
        variance += landing.mean(axis=0) * self.landing
        if not trusted:
            simulated = np.maximum(whole.mean(axis=0), 0.0)
            error = (whole - landing * self.landing).std(axis=0, ddof=1) / np.sqrt(n_draws)
            variance = np.where(np.abs(variance - simulated) > 3 * error, simulated, variance)
        return pd.Series(variance, outcomes.index, name="variance")
