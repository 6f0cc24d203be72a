"""A model's prediction of the rows that were not drawn, and the variance of its error.

The error is a weighted sum of the drawn rows' errors, less the sum of the others'. The first part
has a sandwich estimate, by cluster. The second comes from each domain's own residuals, and from
their correlation within a cluster.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import group_by, positions
from ..._kernels import Codes, Floats
from ..._records import Scores, Survey, indicator, recorded_columns
from .._covariance import Covariance
from ..fits import StratifiedRegression, corrected, unit_leverage
from ._linear_model import LinearFit
from ._predictors import Predictors

# A domain's variance is drawn towards that of all rows, as if by this many further residuals.
_POOLED = 3.0
# Up to this factor, a variance that is above the residuals' own keeps their correlations.
_MOST_RAISED = 2.0


class Prediction(NamedTuple):
    """By domain, but for the rows' ``residuals``, and the scores and weights of rows by domains."""

    total: Floats
    variance: Floats
    df: Floats  # of the model as a whole
    own_df: Floats
    scores: Scores
    residuals: Floats
    by_domain: bool  # whether each domain has a level of its own
    weights: Scores  # what each drawn row's value adds to the predictions


class PopulationClusters(NamedTuple):
    """The clusters of the population's rows. The sample's come first, under their own numbers."""

    codes: Codes
    n_clusters: int

    @classmethod
    def of(cls, survey: Survey, population: pd.DataFrame) -> PopulationClusters | None:
        names = [*survey.design.strata, *survey.design.cluster]
        if survey.first.clusters is None or not all(
            len(positions(population, name)) for name in names
        ):
            return None
        both = [
            pd.concat(
                [
                    recorded_columns(rows, [name], "cluster")[0]
                    for rows in (survey.frame, population)
                ]
            )
            for name in names
        ]
        groups = group_by(both, "cluster")
        return cls(groups.codes[len(survey.frame) :], len(groups))


def spans_domains(outcomes: Predictors, fit: LinearFit, present: Floats) -> bool:
    """Whether the model can give every drawn domain a level of its own."""
    explained = np.square(outcomes.by_domain(present[:, None] * fit.basis)).sum(axis=1)
    return bool(np.allclose(explained, outcomes.by_domain(present), rtol=1e-6))


class _Weights(NamedTuple):
    """The fit as a linear one: what each drawn row adds to each domain's predictions."""

    by_row: Scores  # rows by domains
    residuals: Floats
    leverage: Floats  # by unit
    rank: int


def _weights(
    survey: Survey,
    outcomes: Predictors,
    fit: LinearFit,
    present: Floats,
    residuals: Floats,
    by_domain: bool,
) -> _Weights:
    """``by_domain`` gives each drawn domain a level of its own, beside the terms of ``fit``."""
    basis, used = present[:, None] * fit.basis, present > 0
    rest = fit.totals - outcomes.by_domain(basis)
    if not by_domain:
        none = Scores.of(sparse.csr_array((len(basis), outcomes.n_domains)))
        leverage = unit_leverage(survey, basis, present)
        return _Weights(none.less(basis, -rest.T), residuals, leverage, basis.shape[1])
    counts = outcomes.by_domain(present)
    drawn, n_rest = counts > 0, np.maximum(outcomes.sizes - counts, 0.0)
    level = (np.cumsum(drawn) - 1).astype(np.int32)[outcomes.domain[used]]
    # A regressor keeps its own slopes.
    terms = basis[used, 1 : None if outcomes.features is None else 1]
    within = StratifiedRegression(terms, present[used], level)
    coordinates, gaps = (
        np.zeros((len(basis), within.rank)),
        np.zeros((outcomes.n_domains, within.rank)),
    )
    coordinates[used] = within.basis
    missed = rest[drawn, 1 : 1 + terms.shape[1]] - n_rest[drawn, None] * within.term_means
    gaps[drawn] = missed @ within.whitening
    in_domain = present / np.maximum(counts, 1)[outcomes.domain]
    members = indicator(outcomes.domain, outcomes.n_domains)
    by_row = Scores.of(sparse.diags_array(in_domain * n_rest[outcomes.domain]) @ members)
    # A domain with no drawn row is predicted without the levels.
    by_row = by_row.less(coordinates, -gaps.T).less(basis, -rest.T * ~drawn)
    left = np.zeros(len(basis))
    left[used] = within.residuals(residuals[used, None])[:, 0]
    cells = survey.by_unit(sparse.diags_array(np.sqrt(in_domain)) @ members)
    of_levels = cells.multiply(cells).sum(axis=1) / np.maximum(survey.by_unit(present), 1)
    leverage = unit_leverage(survey, coordinates, present) + np.ravel(of_levels)
    return _Weights(by_row, left, leverage, within.rank + int(drawn.sum()))


def _correlation(survey: Survey, residuals: Floats, present: Floats) -> float:
    """The correlation of two residuals in one cluster, if it is positive."""
    sizes, squares = survey.by_unit(present), residuals @ residuals
    pairs = sizes @ (sizes - 1)
    if not pairs or not squares:
        return 0.0
    products = np.square(survey.by_unit(residuals)).sum() - squares
    return float(np.clip(products / pairs / (squares / present.sum()), 0.0, 1.0))


def _cluster_sums(
    survey: Survey,
    outcomes: Predictors,
    clusters: PopulationClusters | None,
    counts: Floats,
    drawn: sparse.csr_array,
    weights: Scores,
) -> tuple[Floats, Floats]:
    """By domain, with m the rows to predict in each cluster: Σ m², and Σ m × ``weights``.

    ``counts`` are the rows that have a value by domain, and ``drawn`` by cluster and domain.
    """
    if clusters is None:
        # The other clusters are taken to be like those that were drawn.
        usual = np.ravel(drawn.multiply(drawn).sum(axis=0)) / np.maximum(counts, 1)
        return np.maximum(outcomes.sizes - counts, 0) * np.maximum(usual, 1), np.zeros(len(counts))
    members = indicator(outcomes.terms.domain + 1, outcomes.n_domains + 1)[:, 1:]
    cells = sparse.csr_array(indicator(clusters.codes, clusters.n_clusters).T @ members)
    met, others = (cells[: survey.n_units] - drawn).maximum(0), cells[survey.n_units :]
    squares = met.multiply(met).sum(axis=0) + others.multiply(others).sum(axis=0)
    return np.ravel(squares), weights.dot(Scores.of(met), np.ones(survey.n_units))


def predict_rest(
    survey: Survey,
    outcomes: Predictors,
    clusters: PopulationClusters | None,
    fit: LinearFit,
    present: Floats,
    predictions: tuple[Floats, Floats],
    by_domain: bool,
) -> Prediction:
    """Each domain's total, from the sums of a model's ``predictions`` and its residuals."""
    predicted, first = predictions
    weights, residuals, leverage, rank = _weights(survey, outcomes, fit, present, first, by_domain)
    total = predicted + outcomes.by_domain(first)
    if by_domain:
        total += weights.project(first[:, None])[0]
    n_units, counts = np.count_nonzero(survey.by_unit(present)), outcomes.by_domain(present)
    df = np.full(len(total), max(min(n_units - 1, present.sum() - rank), 0.0))
    members = sparse.diags_array(present) @ indicator(outcomes.domain, outcomes.n_domains)
    whole = Scores(sparse.csr_array(weights.entries + members), weights.left, weights.right)
    scores = whole.mapped(sparse.diags_array(residuals).tocsr())
    if df[0] < 1:
        return Prediction(total, total * np.nan, df, df, scores, residuals, by_domain, weights)
    if outcomes.features is None or by_domain or survey.first.clusters is not None:
        share = (
            leverage
            if outcomes.features is None or by_domain
            else np.full(len(leverage), 1 / n_units)
        )
        residuals = corrected(survey, residuals, share, present)
    drawn = survey.by_unit(members)
    free = np.maximum(np.ravel((drawn != 0).sum(axis=0)) - 1, 0)
    shrinkage = free / (free + _POOLED) if outcomes.n_domains > 1 else np.ones(1)
    pooled = residuals @ residuals / present.sum()
    noise = (
        shrinkage * outcomes.by_domain(np.square(residuals)) / np.maximum(counts, 1)
        + (1 - shrinkage) * pooled
    )

    n_rest, by_unit = np.maximum(outcomes.sizes - counts, 0.0), survey.by_unit(weights)
    ones, rho = np.ones(survey.n_units), _correlation(survey, residuals, present)
    # For errors of variance 1: that of the drawn rows' sum, of the others', and their covariance.
    of_drawn, of_rest, shared = weights.squares(present), n_rest, np.zeros(len(total))
    if rho:
        squares, products = _cluster_sums(survey, outcomes, clusters, counts, drawn, by_unit)
        of_drawn = (1 - rho) * of_drawn + rho * by_unit.squares(ones)
        of_rest, shared = (1 - rho) * n_rest + rho * squares, rho * products
    sandwich = survey.by_unit(weights.mapped(sparse.diags_array(residuals).tocsr())).squares(ones)
    trusted = shrinkage if by_domain else 1.0
    variance = trusted * sandwich + (1 - trusted) * pooled * of_drawn + noise * of_rest
    variance *= np.maximum(1 - 2 * shared / np.maximum(of_drawn + of_rest, 1e-300), 0.0)
    variance += _of_unknown_effects(outcomes, fit, present, first, pooled, by_domain)
    return Prediction(
        total, variance, df, np.minimum(df, free + _POOLED), scores, residuals, by_domain, weights
    )


def joint_error(
    survey: Survey,
    outcomes: Predictors,
    predictions: list[Prediction],
    placing: sparse.csr_array,
    std_error: Floats,
) -> Covariance:
    """The covariance of the errors, scaled to their standard errors.

    Domains share the error of the slopes. The rows that were not drawn add errors that are as
    correlated between the variables as the residuals of their domain.
    """
    members, width = indicator(outcomes.domain, outcomes.n_domains), len(predictions)
    drawn, rest, unseen = [], [], []
    for k, prediction in enumerate(predictions):
        counts, residuals = (
            outcomes.counts[k::width],
            sparse.diags_array(prediction.residuals).tocsr(),
        )
        each = np.sqrt(np.maximum(outcomes.sizes - counts, 0) / np.maximum(counts, 1))
        drawn.append(
            survey.by_unit(prediction.weights.mapped(residuals)).combined(placing[k::width])
        )
        rest.append(residuals @ members @ sparse.diags_array(each) @ placing[k::width])
        noise = np.sqrt(outcomes.sizes * (counts == 0) * np.mean(np.square(prediction.residuals)))
        unseen.append(sparse.diags_array(noise) @ placing[k::width])
    others = sparse.vstack([sum(rest), *unseen], format="csr")
    covariance = Covariance.of_squares(Scores.added(drawn), np.ones(survey.n_units))
    covariance += Covariance.of_squares(Scores.of(others), np.ones(others.shape[0]))
    # A variance beyond those, as for levels that were never drawn, is each output's own.
    known, whole = covariance.variance, np.nan_to_num(np.square(std_error))
    scale = np.sqrt(np.minimum(np.divide(whole, known, 0 * whole, where=known > 0), _MOST_RAISED))
    alone = Scores.of(sparse.eye_array(len(whole), format="csr"))
    left = Covariance.of_squares(alone, np.maximum(whole - known * np.square(scale), 0.0))
    return covariance.combined(sparse.diags_array(scale).tocsr()) + left


def _of_unknown_effects(
    outcomes: Predictors,
    fit: LinearFit,
    present: Floats,
    residuals: Floats,
    noise: float,
    by_domain: bool,
) -> Floats:
    """The variance of effects that the sample could not show, each as large as an error."""
    terms, counts = outcomes.terms, outcomes.by_domain(present)
    rest = terms.totals - outcomes.by_domain(present[:, None] * terms.sample)
    variance = noise * np.square(rest @ fit.doubtful).sum(axis=1)
    # Several levels partly offset each other.
    unlike = terms.unlike(fit) / max(fit.unseen.shape[1], 1) ** 0.25
    if by_domain and not counts.all():
        means = outcomes.by_domain(residuals)[counts > 0] / counts[counts > 0]
        between = max(noise, float(np.mean(np.square(means))))
        return np.asarray(
            variance + np.where(counts > 0, noise * unlike**2, between * outcomes.sizes**2)
        )
    return np.asarray(variance + noise * np.square(unlike))
