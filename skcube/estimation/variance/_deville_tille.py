"""The variance of a balanced sample, from the residuals of a regression."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._details import damaged
from ..._frame import listed
from ..._kernels import Codes, Flags, Floats, Indices
from ..._records import Outcomes, Scores, Survey, margin_terms
from ..._utils import Columns, Progress, RandomState, check_choice, check_count, warn
from ...design import drawn_of
from ...sampling import BaseSampler
from .._covariance import Covariance
from .._extrapolation import predicted_error
from .._least_squares import StratifiedRegression, pooled_strata
from .._simulated import check_one_period, simulate, squared_errors, warn_if_balanced
from .._text import variance_text
from ._base import BaseVariance


def pool_lonely_strata(survey: Survey, random: Flags) -> tuple[Codes, Floats]:
    """``pooled_strata`` for the ``random`` units, with a warning if any stratum has just one."""
    stratum = survey.unit_stratum[random]
    lonely = np.flatnonzero(np.bincount(stratum) == 1)
    if len(lonely) and survey.strata is not None and len(stratum) > 1:
        warn(
            f"Only one unit was drawn at random in stratum {listed(survey.strata.labels[lonely])}, "
            "so its variance can't be estimated. Such units are compared with each other, or a "
            "single one with the whole sample, which is conservative."
        )
    return pooled_strata(stratum)


def _between_strata(
    fit: StratifiedRegression, scores: Scores, slopes: Floats, share: Floats, centre: Floats
) -> Covariance:
    """Σ share_h (m_h - m)², with m_h the mean of ``scores - terms @ slopes`` in stratum h.

    m is the mean of the m_h with the weights ``centre``.
    """
    means = scores.mapped(fit.averaging).less(fit.term_means, slopes)
    overall = means.project(centre[:, None] / centre.sum())
    return Covariance.of_squares(means.less(np.ones((len(share), 1)), overall), share)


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

    def _dispersion(self, survey: Survey) -> Floats:
        """The variance of each unit's count before balancing, over its expectation."""
        return survey.unit_correction

    def _terms(self, survey: Survey) -> Floats:
        """Units by terms: the balancing variables over π, and the levels of any margins."""
        terms, levels = np.asarray(survey.by_unit(survey.balanced_terms)), margin_terms(survey)[0]
        return np.hstack([terms, levels]) if levels.size else terms

    def _imbalance(self, survey: Survey) -> Floats:
        """How far the draw of the units left each term's sum from its target; 0 if unknown."""
        estimates = survey.totals
        if survey.has_two_stages:
            estimates = _cluster_estimates(survey)
        elif not survey.is_thinned:
            estimates = survey.covariates.totals(1 / survey.prob)
        gaps = survey.covariates.centred(np.nan_to_num(estimates - survey.totals))
        return np.append(gaps, margin_terms(survey)[1])

    def _frame_factor(self, sizes: Indices, rank: int) -> Floats:
        """By stratum, what ``approximate`` adds for the degrees of freedom that the fit takes."""
        free = sizes.sum() - len(sizes)
        return np.asarray(sizes / np.maximum(sizes - 1, 1) * free / max(free - rank, 1))

    def _variance(self, survey: Survey, scores: Scores) -> tuple[Covariance, float]:
        return self._with_slopes(survey, scores)[:2]

    def _with_slopes(self, survey: Survey, scores: Scores) -> tuple[Covariance, float, Floats]:
        """The variance, its degrees of freedom, and the regression's slopes."""
        check_choice("landing", self.landing, (True, False))
        dispersion = self._dispersion(survey)
        random, n_outputs = dispersion > 0, scores.shape[1]
        if random.sum() <= 1:
            if random.any():
                warn("Only one unit was drawn at random, so there is no standard error.")
            variance = Covariance.of(n_outputs).without(bool(random.any()))
            return variance, 0.0, np.empty((0, n_outputs))
        weight, terms = dispersion[random], self._terms(survey)[random]
        scores = survey.by_unit(scores).take(random)
        stratum, n_pooled = pool_lonely_strata(survey, random)
        sizes = np.bincount(stratum)
        fit = StratifiedRegression(terms, weight, stratum)
        free = len(stratum) - len(sizes)
        if fit.rank >= free and fit.rank:
            warn(
                f"The {len(stratum)} units drawn at random are too few for {fit.rank} balancing "
                "terms, so the standard errors ignore the balance, which is conservative."
            )
            fit = StratifiedRegression(terms[:, :0], weight, stratum)

        alone = sizes[stratum] == 1
        if self.landing:
            # A unit that the fit passes through has no residual: the others stand in for it.
            usable = fit.leverage < 1 - 1e-8
            factor = np.divide(weight, 1 - fit.leverage, out=np.zeros(len(weight)), where=usable)
            factor *= weight[~alone].sum() / weight[usable].sum()
        else:
            factor = weight * (sizes / np.maximum(sizes - 1, 1))[stratum] * free / (free - fit.rank)
        variance = self._squares(survey, fit, scores, factor, stratum)
        slopes = fit.slopes(scores)
        if alone.any():
            share: Any = np.bincount(stratum, weight * alone)
            variance += _between_strata(fit, scores, slopes, share, np.where(sizes > 1, sizes, 0.0))
        if self.landing:
            error = self._predicted_error(survey, fit, terms, scores)
            error = error + _size_error(survey, fit, scores, slopes, sizes)
            variance += Covariance.of_errors(error)
            if survey.design.rounding:
                share = survey.design.rounding * n_pooled / n_pooled.sum()
                variance += _between_strata(fit, scores, slopes, share, share)
        return variance, float(free - fit.rank), slopes

    def _predicted_error(
        self, survey: Survey, fit: StratifiedRegression, terms: Floats, scores: Scores
    ) -> Floats | float:
        """The error in each total that this sample's known imbalance predicts."""
        return predicted_error(fit, terms, scores, self._imbalance(survey)) if fit.rank else 0.0

    def _squares(
        self,
        survey: Survey,
        fit: StratifiedRegression,
        scores: Scores,
        factor: Floats,
        stratum: Codes,
    ) -> Covariance:
        """The variance within the strata, from the residuals of the units drawn at random."""
        return Covariance.of_squares(scores, factor, fit)

    def _is_published_for(self, sampler: BaseSampler) -> bool:
        """Whether the formula of ``approximate`` was derived for such a design."""
        return sampler._traits.high_entropy or sampler._traits.random_order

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
        population = Survey.of(sampler.frame_, sampler.design_, prob, 1 / prob)
        dispersion = self._dispersion(population)
        random = (dispersion > 0) & (population.by_unit(drawable.astype(np.float64)) > 0)
        if not random.any():
            return pd.Series(0.0, outcomes.index, name="variance")
        unit_prob = population.unit_prob[random]
        weight = unit_prob * dispersion[random]
        stratum = pd.factorize(population.unit_stratum[random])[0].astype(np.int32)
        fit = StratifiedRegression(self._terms(population)[random], weight, stratum)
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
        trusted = published and sampler._traits.high_entropy
        n_draws = min(n_draws, 200) if trusted else n_draws
        batches = (batch[:, rows] for batch in simulate(sampler, n_draws, random_state, progress))
        whole, landing = squared_errors(batches, unit_prob, *parts)
        variance += landing.mean(axis=0) * self.landing
        if not trusted:
            simulated = np.maximum(whole.mean(axis=0), 0.0)
            error = (whole - landing * self.landing).std(axis=0, ddof=1) / np.sqrt(n_draws)
            variance = np.where(np.abs(variance - simulated) > 3 * error, simulated, variance)
        return pd.Series(variance, outcomes.index, name="variance")


def _size_error(
    survey: Survey, fit: StratifiedRegression, scores: Scores, slopes: Floats, sizes: Indices
) -> Floats:
    """The error in each total that the rounding of the sample size predicts."""
    error = np.zeros(scores.shape[1])
    expected = None if survey.is_thinned else survey.expected_units
    if expected is not None and expected != survey.n_units:
        mean = sizes / sizes.sum()
        per_unit = (
            scores.project((mean @ fit.averaging)[:, None])[0] - mean @ fit.term_means @ slopes
        )
        error += (survey.n_units - expected) * per_unit
    return error


def _cluster_estimates(survey: Survey) -> Floats:
    """The balancing totals as the first of two stages gave them, or else their targets."""
    estimates = drawn_of(survey.design).cluster_estimates
    if estimates is None:
        return survey.totals
    if len(estimates) != len(survey.totals):
        raise damaged("its cluster_estimates can't be read")
    return np.array(estimates, np.float64)
