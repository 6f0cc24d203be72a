"""The form of Deville and Tillé (2005): the residuals on the strata and on what was balanced."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._details import damaged
from ..._frame import listed
from ..._kernels import Codes, Floats, Indices
from ..._records import Scores, Selection, Stage, margin_terms
from ..._utils import warn
from ...design import details_of, drawn_of
from ...planning import domain_counts, recorded_targets
from .._covariance import Covariance, Fit
from ..fits import (
    FULL_LEVERAGE,
    StratifiedRegression,
    pooled_strata,
    predicted_error,
    residual_share,
    stand_in_factor,
)
from ._form import Form, Part, Poisson
from ._slopes import SlopesByStratum

# A stratum's flight leaves about as many units undecided as it has terms. Each of those then
# varies this much of what a free one does, by simulation.
_UNDECIDED = 0.3
# Lonely units of a later draw are worth a warning if they keep this share of their variance.
_NOTABLE = 0.2


class Layout(NamedTuple):
    """The random units' regression. Strata of one unit are pooled."""

    fit: StratifiedRegression
    sizes: Indices
    n_pooled: Floats  # by stratum: how many of the design's it stands for
    n_terms: int  # that were balanced, also if the fit leaves them out

    @property
    def free(self) -> int:
        return len(self.fit.stratum) - len(self.sizes)


class Residuals(Form):
    """Σ (c / k) e² / (1 - h), where e are the residuals of y / π on x / π, of leverage h.

    With ``landing``, the errors that the known imbalance and the rounded sizes predict are added.
    ``parent`` is by row, for a later draw: its lonely strata are pooled within those groups.
    """

    def __init__(
        self,
        draw: Selection,
        landing: bool = True,
        parent: Codes | None = None,
        by_stratum: bool = True,
    ) -> None:
        super().__init__(draw)
        self.landing, self.parent, self.by_stratum = landing, parent, by_stratum and landing
        self._spared: Floats | float = 1.0

    def terms(self) -> Floats:
        """Units by terms: the balancing variables over π, and the levels of any margins."""
        terms, levels = self.draw.unit_terms(), margin_terms(self.draw)[0]
        further = [levels] * bool(levels.size) + self._of_rotation(terms)
        return np.hstack([terms, *further]) if further else terms

    def _of_rotation(self, terms: Floats) -> list[Floats]:
        """For each rotation group but one, the terms in it less its share of all. They sum to 0."""
        if (groups := self.draw.rotation) is None:
            return []
        codes = self.draw.of_units(groups.codes)[:, None]
        return [terms * ((codes == k) - 1 / len(groups)) for k in range(1, len(groups))]

    def imbalance(self) -> Floats:
        """How far the draw left each term's sum from its target; 0 if unknown."""
        draw = self.draw
        if not draw.is_balanced:
            return margin_terms(draw)[1]
        estimates, recorded = draw.totals, drawn_of(draw.design).cluster_estimates
        if recorded is not None:
            if len(recorded) != len(estimates):
                raise damaged("its cluster_estimates can't be read")
            estimates = np.array(recorded, np.float64)
        elif draw.remains.is_whole:
            estimates = draw.covariates.totals(draw.before / draw.prob)
        gaps = draw.covariates.centred(np.nan_to_num(estimates - draw.totals))
        rotation = [] if draw.rotation is None else self._of_rotation(draw.unit_terms())
        return np.concatenate(
            [gaps, margin_terms(draw)[1], *(values.sum(axis=0) for values in rotation)]
        )

    def _of_random(self, values: Floats | float) -> Floats:
        return np.broadcast_to(values, len(self.random))[self.random]

    @cached_property
    def layout(self) -> Layout:
        draw, random, terms = self.draw, self.random, self.terms()
        terms = terms if random.all() else terms[random]
        parent = self.parent
        if parent is not None:
            parent = (parent if draw.clusters is None else parent[draw.clusters.first])[random]
        stratum, n_pooled = pooled_strata(draw.unit_stratum[random], parent)
        n_terms = terms.shape[1]
        if parent is not None and n_pooled.max() > 1:
            # Units of different strata differ by their weights, which no draw within one shows.
            weight = draw.by_unit(draw.weight * draw.remains.scale) * draw.remains.kept
            terms = np.column_stack([terms, weight[random] * (n_pooled > 1)[stratum]])
        sizes, fit = np.bincount(stratum), StratifiedRegression(terms, self.weight, stratum)
        if fit.rank >= len(stratum) - len(sizes) and fit.rank:
            warn(
                f"The {len(stratum)} units drawn at random are too few for {fit.rank} balancing "
                "terms, so the standard errors ignore the balance, which is conservative."
            )
            fit = StratifiedRegression(terms[:, :0], self.weight, stratum)
        return Layout(fit, sizes, n_pooled, n_terms)

    @cached_property
    def is_bound(self) -> bool:
        stratum = self.draw.unit_stratum[self.random]
        return bool(2 * np.count_nonzero(np.bincount(stratum) == 1) > len(stratum))

    def check(self, outer: Floats | float) -> None:
        draw, stratum = self.draw, self.draw.unit_stratum[self.random]
        is_lonely = np.bincount(stratum)[stratum] == 1
        if self.parent is not None:
            # One unit from each is a design of its own, and its units count together.
            share = self._of_random(outer)
            share = share.mean() if self.is_bound else share
            is_lonely &= (share > _NOTABLE) & (self._of_random(draw.remains.kept) == 1)
        if (
            is_lonely.any()
            and draw.strata is not None
            and (len(stratum) > 1 or self.parent is not None)
        ):
            where = "within cluster" if isinstance(draw, Stage) else "in stratum"
            labels = draw.strata.labels[np.unique(stratum[is_lonely])]
            warn(
                f"Only one unit was drawn at random {where} {listed(labels)}, so its variance "
                "can't be estimated. Such units are compared with each other, or a single one "
                "with the whole sample, which is conservative."
            )

    @property
    def _of_means(self) -> Floats:
        """The leverage of each random unit on its stratum's mean."""
        stratum = self.layout.fit.stratum
        return np.asarray(self.weight / np.bincount(stratum, self.weight)[stratum])

    def spare(self, spared: Floats) -> Floats | float:
        """With h its leverage before those draws, that is 1 + c h / (1 - h)."""
        if self.random.sum() <= 1 or not self.landing:
            return 1.0
        self._spared, leverage = spared[self.random], np.zeros(len(spared))
        leverage[self.random] = self._of_means * self._spared
        return 1 + self.dispersion * leverage / residual_share(leverage)

    def _factor(self, leverage: Floats, among: Floats | float = 1.0) -> Floats:
        """(c / k) / (1 - h). The others stand in for a unit that the fit passes through."""
        (fit, sizes, *_), weight = self.layout, self.weight * among
        if not self.landing:
            free = self.layout.free
            return np.asarray(
                weight * (sizes / np.maximum(sizes - 1, 1))[fit.stratum] * free / (free - fit.rank)
            )
        usable = leverage < FULL_LEVERAGE
        if np.ndim(self._spared):
            leverage = leverage - self._of_means * (1 - self._spared)
        factor = np.divide(weight, 1 - leverage, out=np.zeros(len(weight)), where=usable)
        return np.asarray(factor * stand_in_factor(weight * (sizes > 1)[fit.stratum], usable))

    @cached_property
    def _own(self) -> tuple[Floats, SlopesByStratum] | None:
        """By random unit, the share of its stratum that the stratum's own flight decided."""
        (fit, sizes, n_pooled, _), draw = self.layout, self.draw
        least = details_of(draw.design).alone
        if least is None or not (self.by_stratum and fit.rank and draw.strata and len(sizes) > 1):
            return None
        in_frame = np.bincount(fit.stratum, 1 / (draw.unit_prob * draw.remains.kept)[self.random])
        is_own = (in_frame > least - 0.5) & (sizes > fit.rank + 1) & (n_pooled == 1)
        if not is_own.any():
            return None
        left = fit.rank / np.maximum(sizes - 1, 1)
        share = is_own * (1 - left * (_UNDECIDED + (1 - _UNDECIDED) * left))
        return share[fit.stratum], SlopesByStratum(fit, is_own)

    def _squares(self, scores: Scores, factor: Floats, fit: Fit) -> Covariance:
        """The variance within the strata, from the residuals of one of the fits."""
        # Picks are balanced as the draw was, so they would take out what the strata's flights left.
        is_rest = self._own is not None and fit is self.layout.fit
        return Covariance.of_squares(scores, factor, fit, "counts" if is_rest else "picks")

    def _predicted_error(self, scores: Scores) -> Floats | float:
        """The error in each total that this sample's known imbalance predicts."""
        fit = self.layout.fit
        if not (fit.rank and self.layout.n_terms):
            return 0.0
        # Any further term of the fit has no target.
        padding = 0, len(fit.whitening) - self.layout.n_terms
        gap = np.pad(self.imbalance(), padding)
        return predicted_error(
            fit, lambda: np.pad(self.terms()[self.random], ((0, 0), padding)), scores, gap
        )

    def variance(self, scores: Scores, outer: Floats | float, with_fits: bool = False) -> Part:
        if (count := self.random.sum()) <= 1:
            if self.parent is not None or not count:
                return Part(
                    Poisson(self.draw)
                    .variance(scores, np.where(self.random, outer, 0.0))
                    .covariance,
                    0.0,
                )
            warn("Only one unit was drawn at random, so there is no standard error.")
            return Part(Covariance.of(scores.shape[1]).without(), 0.0)
        outer, scores = self._of_random(outer), self.draw.by_unit(scores).take(self.random)
        (fit, sizes, *_), by_stratum = self.layout, self._own
        pooled = 1.0 if by_stratum is None else 1 - by_stratum[0]
        variance = self._squares(scores, self._factor(fit.leverage, pooled) * outer, fit)
        if by_stratum is not None:
            factor = self._factor(by_stratum[1].leverage, by_stratum[0]) * outer
            variance += self._squares(scores, factor, by_stratum[1])
        slopes = fit.slopes(scores)
        if (sizes == 1).any():
            share = np.bincount(fit.stratum, self.weight * outer) * (sizes == 1)
            centre = np.where(sizes > 1, sizes, 0.0) if (sizes > 1).any() else None
            variance += _between_strata(fit, scores, slopes, share, centre)
        if self.landing:
            error = self._predicted_error(scores) + self._size_error(scores, slopes)
            variance += Covariance.of_errors(error * np.sqrt(outer.mean()))
            if self.draw.design.rounding:
                variance += self._of_rounding(scores, slopes, fit.averaging @ outer)
        fits = self._fits(scores, slopes) if with_fits else ()
        return Part(variance, float(self.layout.free - fit.rank), fits)

    def _of_rounding(self, scores: Scores, slopes: Floats, outer: Floats) -> Covariance:
        """What it adds that the strata's sizes were rounded at random."""
        (fit, _, n_pooled, _), rounding = self.layout, self.draw.design.rounding
        if isinstance(self.draw, Stage):
            # Each cluster's size is rounded on its own, and the record has their mean variance.
            return _between_strata(fit, scores, slopes, rounding * n_pooled * outer, None)
        share = rounding * n_pooled / n_pooled.sum()
        return _between_strata(fit, scores, slopes, share * outer, share)

    def _size_error(self, scores: Scores, slopes: Floats) -> Floats:
        """The error in each total that the rounding of the sample size predicts."""
        (fit, sizes, *_), draw = self.layout, self.draw
        expected = draw.expected_units if draw.has_all_units else None
        if expected is None or expected == draw.n_units:
            return np.zeros(scores.shape[1])
        mean = sizes / sizes.sum()
        per_unit = (
            scores.project((mean @ fit.averaging)[:, None])[0] - mean @ fit.term_means @ slopes
        )
        return np.asarray((draw.n_units - expected) * per_unit)

    def _fits(self, scores: Scores, slopes: Floats) -> list[tuple[Floats | float, Scores]]:
        draw, fit = self.draw, self.layout.fit
        if not (draw.is_balanced and fit.rank):
            return []
        terms = draw.row_terms()
        fitted = Scores.of_product(terms, slopes[: terms.shape[1]])
        if self._own is None:
            return [(1.0, fitted)]
        share, stratum = np.zeros(draw.n_units), np.zeros(draw.n_units, np.int32)
        share[self.random], stratum[self.random] = self._own[0], fit.stratum
        stratum_fit = self._own[1].fitted(scores, terms, draw.to_rows(stratum))
        return [(1 - share, fitted), (share, stratum_fit)]

    def fitted(self, scores: Scores) -> Scores | None:
        if self.random.sum() <= 1:
            return None
        size = 1 / self._of_random(self.draw.remains.kept)
        return self._on_rows(self.draw.by_unit(scores).take(self.random), self.layout.fit, size)

    def independent(self, scores: Scores) -> Scores:
        """The residuals, over the root of 1 - h."""
        if (fitted := self.fitted(scores)) is None:
            return super().independent(scores)
        factor = np.ones(self.draw.n_units)
        factor[self.random] = np.sqrt(self._factor(self.layout.fit.leverage) / self.weight)
        return super().independent(scores.minus(fitted)).scaled(factor)


class DomainSizes(Residuals):
    """A sample that is balanced on its domain counts, and not on counts over π."""

    def _counts(self) -> tuple[Floats, Floats]:
        draw, remains = self.draw, self.draw.remains
        targets = recorded_targets(draw.frame, draw.design)
        share = draw.to_rows(draw.unit_prob * remains.kept) / draw.prob * remains.scale
        counts = domain_counts(draw.frame, targets, draw.clusters, share * remains.ratio)
        return counts, np.array([target.total for target in targets])

    def terms(self) -> Floats:
        return np.hstack([super().terms(), self._counts()[0]])

    def imbalance(self) -> Floats:
        counts, targets = self._counts()
        misses = (counts.sum(axis=0) - targets) * self.draw.remains.is_whole
        return np.append(super().imbalance(), misses)


def _between_strata(
    fit: StratifiedRegression, scores: Scores, slopes: Floats, share: Floats, centre: Floats | None
) -> Covariance:
    """Σ share_h (m_h - m)², with m_h the mean of ``scores - terms @ slopes`` in stratum h.

    m is the mean of the m_h with the weights ``centre``, or else 0.
    """
    means = scores.mapped(sparse.csr_array(fit.averaging)).less(fit.term_means, slopes)
    if centre is not None:
        means = means.less(np.ones((len(share), 1)), means.project(centre[:, None] / centre.sum()))
    return Covariance.of_squares(means, share)
