"""Least squares on those directions of the features which the sample can speak for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._kernels import Codes, Flags, Floats
from ..._kernels.cube import whitening_matrix
from ..._records import indicator
from ..._utils import Matrix, as_array, gram_of, product, squared_lengths
from ..fits import FULL_LEVERAGE, StratifiedRegression, normal_scores, shrinkage_factor

# The sample's variance along a direction over the population's: none at all, and too little to
# follow a slope blindly. The second is lowered by what chance does with many terms.
_NONE, _LITTLE = 1e-9, 0.1
# A doubtful slope is kept if this much of it is shrunk.
_BELIEVED = 0.6
# Below this ratio, a clear slope is followed well beyond the sample.
_NARROW = 0.4
# Fewer levels that were drawn once say too little of those that were never drawn.
_FEWEST_SINGLE = 3


class LinearFit(NamedTuple):
    """Terms that are orthonormal under the weights of the fit. The first is the constant."""

    basis: Floats  # rows by terms
    totals: Floats  # domains by terms, over the population
    transform: Floats  # raw terms by these
    # Raw terms by directions, each of variance 1 in the population: those in which no drawn row
    # varies, and those left out for want of support, over the standard error of their slope.
    unseen: Floats
    doubtful: Floats
    followed: Floats  # likewise, those whose slope is followed far beyond the sample


@dataclass(frozen=True)
class ModelTerms:
    """The features of the sample's rows and of the population's. The first is the constant."""

    sample: Floats
    population: Matrix
    domain: Codes  # of the population's rows; -1 for none
    n_domains: int

    def by_domain(self, values: Matrix) -> Floats:
        """Sums over the population's rows."""
        return as_array(indicator(self.domain + 1, self.n_domains + 1).T @ values)[1:]

    @cached_property
    def totals(self) -> Floats:
        """Domains by terms."""
        return self.by_domain(self.population)

    @cached_property
    def _moments(self) -> Floats:
        return gram_of(self.population, np.full(len(self.domain), 1 / len(self.domain)))

    def unlike(self, fit: LinearFit) -> Floats:
        """By domain, the rows that differ in a way that no drawn row does, as by their level."""
        if not fit.unseen.shape[1]:
            return np.zeros(self.n_domains)
        return self.by_domain(np.minimum(squared_lengths(self.population, fit.unseen), 1))

    @cached_property
    def _measures(self) -> tuple[Flags, ModelTerms]:
        """The terms that are no indicators, with the constant."""
        population = self.population
        is_measure = np.ones(population.shape[1], bool)
        if not isinstance(population, np.ndarray):
            is_measure = np.bincount(population.indices, population.data != 1, len(is_measure)) > 0
        values = as_array(population[:, np.flatnonzero(is_measure)])
        is_measure[is_measure] = (
            (values != values.min(axis=0, initial=np.inf))
            & (values != values.max(axis=0, initial=-np.inf))
        ).any(axis=0)
        is_measure[0] = True
        values = as_array(population[:, np.flatnonzero(is_measure)])
        return is_measure, replace(self, sample=self.sample[:, is_measure], population=values)

    def _unseen_slopes(self, fit: LinearFit, weight: Floats, y: Floats) -> Floats:
        """Slopes of the raw terms that change no drawn row's prediction.

        They predict the rows of a level that was not drawn as a model with no levels would.
        """
        is_measure, measures = self._measures
        plain = measures.fit(weight, y)
        slopes = plain.transform @ ((weight * (y - weight @ y / weight.sum())) @ plain.basis)
        return np.asarray(fit.unseen @ (fit.unseen.T @ self._moments[:, is_measure] @ slopes))

    def unseen_effects(self, fit: LinearFit, weight: Floats, y: Floats) -> Floats:
        """By domain, what the rows that are unlike the drawn ones add to the fit's predictions."""
        if not fit.unseen.shape[1]:
            return np.zeros(self.n_domains)
        effects = self.totals @ self._unseen_slopes(fit, weight, y)
        single = weight * np.square(fit.basis).sum(axis=1) > FULL_LEVERAGE
        others = weight * ~single
        if single.sum() < _FEWEST_SINGLE or np.count_nonzero(others) < 2 * fit.basis.shape[1]:
            return np.asarray(effects)
        # Rare levels are often unlike common ones. Those that were drawn once show by how much.
        without = self.fit(others, y)
        slopes = without.transform @ ((others * y) @ without.basis)
        errors = y[single] - self.sample[single] @ (
            slopes + self._unseen_slopes(without, others, y)
        )
        mean = errors.mean(keepdims=True)
        return np.asarray(
            effects
            + mean * shrinkage_factor(mean, errors.var(ddof=1) / len(errors)) * self.unlike(fit)
        )

    def fit(self, weight: Floats, y: Floats) -> LinearFit:
        """The directions to fit, found in the population's own metric.

        In that metric an id does not stand in for a level that was never drawn.
        """
        mass, used = weight.sum(), weight > 0
        share = weight / mass
        centring = np.eye(self.sample.shape[1])[:, 1:]
        centring[0] = -(share @ self.sample[:, 1:])
        centred, moments = self.sample[:, 1:] + centring[0], centring.T @ self._moments @ centring
        # A term that is constant has nothing left but rounding error.
        varies = np.diag(moments) > 1e-12 * np.diag(self._moments)[1:]
        whitening = whitening_matrix(moments * varies * varies[:, None])
        whitened = product(centred, whitening)
        ratio, axes = np.linalg.eigh(gram_of(whitened, share))
        seen, directions = ratio > _NONE, centring @ whitening @ axes
        root = np.sqrt(ratio[seen] * mass)
        basis = product(whitened, axes[:, seen] / root)
        by_chance = (1 - np.sqrt(seen.sum() / used.sum())) ** 2
        weak = ratio[seen] < _LITTLE * by_chance
        kept = ~weak
        if not kept.all():
            spread = share @ np.square(centred) / np.where(varies, np.diag(moments), np.inf)
            narrow = np.argsort(spread)[np.sum(~varies) : np.sum(spread < 2 * _LITTLE)]
            rank_terms = normal_scores(centred[used], narrow)
            kept[weak] = _supported(basis[used], weight[used], y[used], rank_terms, weak)
        slopes = (weight * (y - share @ y)) @ basis
        noise = (weight @ np.square(y - share @ y) - slopes @ slopes) / max(
            used.sum() - len(slopes), 1
        )
        is_clear = shrinkage_factor(slopes, noise) > 0
        transform = np.column_stack([np.eye(len(centring))[:, 0], directions[:, seen][:, kept]])
        transform /= np.append(np.sqrt(mass), root[kept])
        return LinearFit(
            np.column_stack([np.full(len(y), mass**-0.5), basis[:, kept]]),
            self.totals @ transform,
            transform,
            directions[:, ~seen],
            directions[:, seen][:, ~kept] / np.maximum(root[~kept], 1.0),
            directions[:, seen][:, kept & (ratio[seen] < _NARROW * by_chance) & is_clear],
        )


def _supported(basis: Floats, weight: Floats, y: Floats, rank_terms: Floats, weak: Flags) -> Flags:
    """Which of the ``weak`` terms have a slope that holds beyond the sample."""
    fit = StratifiedRegression(np.hstack([basis, rank_terms]), weight, np.zeros(len(y), np.int32))
    free = len(y) - 1 - fit.rank
    if free < 1:
        return np.ones(weak.sum(), bool)
    weak_terms = np.flatnonzero(weak)
    slopes, plain = (
        fit.slopes(y[:, None])[weak_terms, 0],
        (weight * (y - y.mean())) @ basis[:, weak_terms],
    )
    unit_noise = fit.sum_of_squares(y[:, None], weight) / free
    shrunk = slopes * shrinkage_factor(
        slopes, unit_noise * np.square(fit.whitening[weak_terms]).sum(axis=1)
    )
    return np.asarray(shrunk * plain > _BELIEVED * np.square(plain))
