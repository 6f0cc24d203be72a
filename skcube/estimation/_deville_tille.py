"""The variance of a balanced sample, from the residuals of a regression."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from .._base import RandomState, check_choice, resolve_seed, warn
from .._frame.columns import listed
from .._kernels.jit import Codes, Flags, Floats
from ._outcomes import Outcomes
from ._regression import StratifiedRegression, dense
from ._survey import Survey
from ._variance import BaseVariance


def _terms(survey: Survey) -> Floats:
    """Units by terms: the balancing variables over π."""
    if not survey.is_balanced:
        return np.empty((survey.n_units, 0))
    return np.asarray(survey.by_unit(survey.covariates.dense() / survey.prob[:, None]))


def pool_lonely_strata(survey: Survey, random: Flags) -> tuple[Codes, Floats]:
    """Number the strata of the ``random`` units, with those of one unit pooled.

    Also returns how many strata each number stands for. A single such stratum stays alone.
    """
    stratum = survey.unit_stratum[random]
    sizes = np.bincount(stratum)
    lonely = np.flatnonzero(sizes == 1)
    if len(lonely) and survey.strata is not None and len(stratum) > 1:
        warn(
            f"Only one unit was drawn at random in stratum {listed(survey.strata.labels[lonely])}, "
            "so the variance within can't be estimated. Such units are compared with each other, "
            "or a single one with the whole sample, which is conservative."
        )
    pooled = np.arange(len(sizes))
    pooled[lonely] = lonely[:1]
    codes, kept = pd.factorize(pooled[stratum], sort=True)
    return codes.astype(np.int32), np.bincount(pooled)[kept].astype(np.float64)


def _between_strata(
    fit: StratifiedRegression, scores: Any, slopes: Floats, share: Floats, centre: Floats
) -> Floats:
    """Σ share_h (m_h - m)², with m_h the mean of ``scores - terms @ slopes`` in stratum h.

    m is the mean of the m_h with the weights ``centre``.
    """
    means = sparse.csr_array(fit.averaging @ scores)
    overall = centre @ means / centre.sum()
    terms = fit.term_means - centre @ fit.term_means / centre.sum()
    if means.shape[0] * means.shape[1] <= 2**22:
        return np.asarray(share @ np.square(dense(means) - overall - terms @ slopes))
    # The square expanded, so that many strata by many domains are never stored.
    scaled = share[:, None] * terms
    cross = (means.T @ scaled).T - np.outer(scaled.sum(axis=0), overall)
    squares = (
        share @ means.multiply(means) - 2 * overall * (share @ means) + share.sum() * overall**2
    )
    return np.maximum(squares + (slopes * (terms.T @ scaled @ slopes - 2 * cross)).sum(axis=0), 0.0)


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
    variance_ : Series
        By variable.
    df_ : float
        The degrees of freedom: units drawn at random, less strata, less independent terms.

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

    def _variance(self, survey: Survey, scores: Any) -> tuple[Floats, float]:
        check_choice("landing", self.landing, (True, False))
        random = survey.unit_prob < 1
        if not random.any():
            return np.zeros(scores.shape[1]), 0.0
        if random.sum() == 1:
            warn("Only one unit was drawn at random, so there is no standard error.")
            return np.full(scores.shape[1], np.nan), 0.0
        weight = 1 - survey.unit_prob[random]
        scores, terms = survey.by_unit(scores), _terms(survey)[random]
        scores = scores if random.all() else scores[np.flatnonzero(random)]
        stratum, n_pooled = pool_lonely_strata(survey, random)
        sizes = np.bincount(stratum)
        fit = StratifiedRegression(terms, weight, stratum)
        free = len(stratum) - len(sizes)
        if fit.rank >= free and fit.rank:
            warn(
                f"The {len(stratum)} units drawn at random are too few for {fit.rank} balancing "
                "terms, so the standard errors ignore the balance, which is conservative."
            )
            terms = terms[:, :0]
            fit = StratifiedRegression(terms, weight, stratum)

        alone = sizes[stratum] == 1
        if self.landing:
            # A unit that the fit passes through has no residual: the others stand in for it.
            usable = fit.leverage < 1 - 1e-8
            factor = np.divide(weight, 1 - fit.leverage, out=np.zeros(len(weight)), where=usable)
            factor *= weight[~alone].sum() / weight[usable].sum()
        else:
            factor = weight * (sizes / np.maximum(sizes - 1, 1))[stratum] * free / (free - fit.rank)
        variance = fit.sum_of_squares(scores, factor)
        slopes = fit.slopes(scores)
        if alone.any():
            share: Any = np.bincount(stratum, weight * alone)
            variance += _between_strata(fit, scores, slopes, share, np.where(sizes > 1, sizes, 0.0))
        if self.landing:
            variance += _landing_error(survey, fit, scores, slopes, sizes) ** 2
            if survey.design.rounding:
                share = survey.design.rounding * n_pooled / n_pooled.sum()
                variance += _between_strata(fit, scores, slopes, share, share)
        return variance, float(free - fit.rank)

    def approximate(self, sampler: Any, y: Any, *, random_state: RandomState = 0) -> pd.Series:
        """The variance that the estimated total of ``y`` will have, from the whole frame.

        Parameters
        ----------
        sampler : fitted sampler
        y : column name, list of names or Series
            Known for every row of the sampler's frame: a proxy, or an earlier census.
        random_state : int, Generator, RandomState or None, default=0
            With ``landing``, the landing's own error is measured on 20 to 200 draws.

        Returns
        -------
        Series
            By variable.
        """
        check_choice("landing", self.landing, (True, False))
        check_is_fitted(sampler)
        prob = sampler.inclusion_prob_.to_numpy()
        outcomes = Outcomes.read(sampler.frame_, y)
        # A row that can't be drawn adds no variance, just as a certain one.
        prob = np.where(prob > 0, prob, 1.0)
        frame = Survey.of(sampler.frame_, sampler.design_, prob, 1 / prob)
        random = frame.unit_prob < 1
        variance = np.zeros(len(outcomes.index))
        if random.any():
            unit_prob = frame.unit_prob[random]
            weight = unit_prob * (1 - unit_prob)
            stratum = pd.factorize(frame.unit_stratum[random])[0].astype(np.int32)
            sizes = np.bincount(stratum)
            fit = StratifiedRegression(_terms(frame)[random], weight, stratum)
            scores = frame.by_unit(outcomes.values / prob[:, None])[random]
            residuals = fit.residuals(scores)
            free = len(stratum) - len(sizes)
            factor = (sizes / np.maximum(sizes - 1, 1))[stratum] * free / max(free - fit.rank, 1)
            variance = (factor * weight) @ np.square(residuals)
            if self.landing:
                rows = np.arange(len(prob)) if frame.clusters is None else frame.clusters.first
                explained = scores - residuals
                variance += _simulate(sampler, rows[random], unit_prob, explained, random_state)
        return pd.Series(variance, outcomes.index, name="variance")


def _landing_error(
    survey: Survey, fit: StratifiedRegression, scores: Any, slopes: Floats, sizes: Any
) -> Floats:
    """The error in each total that the sample's known imbalance predicts."""
    error = np.zeros(scores.shape[1])
    if fit.rank:
        covariates = survey.covariates
        imbalance = np.nan_to_num(covariates.totals(1 / survey.prob) - survey.totals)
        error += covariates.centred(imbalance) @ slopes
    design = survey.design
    if design.size is not None and design.fixed_size and design.size != survey.n_units:
        mean = sizes / sizes.sum()
        per_unit = (mean @ fit.averaging) @ scores - mean @ fit.term_means @ slopes
        error += (survey.n_units - design.size) * per_unit
    return error


def _simulate(
    sampler: Any, rows: Any, prob: Floats, values: Floats, random_state: RandomState
) -> Floats:
    """The mean squared error of the sum of ``values`` over the drawn ``rows``."""
    n_rows = len(sampler.inclusion_prob_)
    n_draws = int(np.clip(2e7 / n_rows, 20, 200))
    at_once = int(np.clip(2e6 / n_rows, 1, n_draws))
    rng = np.random.default_rng(resolve_seed(random_state))
    errors = [
        (sampler.draw(at_once, rng)[:, rows] - prob) @ values for _ in range(n_draws // at_once)
    ]
    return np.asarray(np.square(np.concatenate(errors)).mean(axis=0))
