"""Effects in the frame that a trial's rows were drawn from.

An arm is a further draw from the sample. Its mean has the weights w / p. A unit's score there is
its fit on the blocks and the balanced terms, which the sample's own steps make vary, plus its
residual over p, which the assignment makes vary too.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from ..._frame import listed, thaw
from ..._kernels import Flags, Floats
from ..._records import Outcomes, Scores, Survey, Trial, indicator
from ...design import Design, details_of
from .._covariance import Covariance
from ..fits import StratifiedRegression
from ..inference import Bounds, Inference, Logarithmic, RandomUnits, Support, UnitErrors
from ..statistics import Linearized, RatioOfTotals, analyse
from ..variance import choose_variance
from ._terms import EffectTerms
from .arms import Measures


def _sample_of(trial: Trial) -> Survey:
    record = details_of(trial.design).sample
    if record is None or trial.base is not None:
        raise ValueError(
            "population=True needs a trial that cube.assign made of a sample which carried its "
            "record, with just that sample's rows."
        )
    return Survey.read(trial.frame, Design.from_dict(thaw(record)))


class _ArmMeans(RatioOfTotals):
    """The cells' means, which are domains' under the weights w / p."""

    def __init__(
        self, trial: Trial, outcomes: Outcomes, bounds: Bounds | None, x: Floats | None
    ) -> None:
        super().__init__(outcomes, bounds, x)
        self.trial, self.inverse = trial, np.nan_to_num(1 / trial.prob)

    def estimate(self, weight: Floats) -> Floats:
        return super().estimate(weight * self.inverse)

    def support(self, weight: Floats, estimate: Floats, rarity: Floats) -> Support:
        return super().support(weight * self.inverse, estimate, np.ones((1, 1)))

    def leverage(self, weight: Floats, units: RandomUnits) -> sparse.csr_array:
        return super().leverage(weight * self.inverse, units)

    def linearize(self, weight: Floats) -> Linearized:
        estimate, scores, _ = super().linearize(weight * self.inverse)
        layout = self.trial.layout
        self.fitted, self.residuals = _parts(self.trial, layout.by_unit(scores))
        sharing = indicator(layout.row_unit, layout.n_units).multiply(
            1 / np.bincount(layout.row_unit)
        )
        self.fitted = self.fitted.mapped(sparse.csr_array(sharing))
        return Linearized(
            estimate, Scores.added([self.fitted, self.residuals.mapped(sparse.csr_array(sharing))])
        )


def _parts(trial: Trial, scores: Scores) -> tuple[Scores, Scores]:
    """By assigned unit: every arm's fit, and the own arm's residual, corrected for its leverage."""
    layout = trial.layout
    first = slice(None) if layout.clusters is None else layout.clusters.first
    arm, prob, block = trial.arm[first], trial.prob[first], layout.unit_stratum
    terms = (
        layout.by_unit(trial.covariates.dense()) if trial.is_balanced else np.empty((len(arm), 0))
    )
    counts = indicator(block, block.max() + 1).T @ (arm[:, None] == np.arange(len(trial.arms)))
    # A block, or the terms, count only if every arm has units to spare for them.
    block = block * (counts.min() > 1)
    terms = terms[
        :, : terms.shape[1] * (counts.sum(axis=0).min() > 2 * (terms.shape[1] + block.max()))
    ]
    members, fits, residuals = indicator(block, block.max() + 1), [], []
    for in_arm in (arm == k for k in range(len(trial.arms))):
        values = scores.take(in_arm).scaled(prob[in_arm])
        fit = StratifiedRegression(terms[in_arm], 1 / prob[in_arm], block[in_arm])
        slopes = fit.slopes(values)
        means = values.mapped(fit.averaging).less(fit.term_means, slopes).columns(slice(None))
        fits.append(Scores.of_product(members, means).less(terms, -slopes))
        factor = 1 / prob[in_arm] / np.sqrt(np.maximum(1 - fit.leverage, 0.1))
        placing = sparse.csr_array(indicator(np.flatnonzero(in_arm), len(in_arm)).T)
        residuals.append(values.minus(fits[-1].take(in_arm)).scaled(factor).mapped(placing))
    return Scores.added(fits), Scores.added(residuals)


def arm_means_in_population(
    trial: Trial, measures: Measures, bounds: Bounds | None, is_symmetric: bool
) -> Inference:
    """The cells' means, by subgroup, arm and variable."""
    survey, layout, n_arms = _sample_of(trial), trial.layout, len(trial.arms)
    values, n_groups = np.column_stack(measures.values), int(measures.group.max()) + 1
    counted = (trial.arm >= 0) & (measures.group >= 0) & trial.comparable() & (survey.weight != 0)
    present: Flags = ~np.isnan(values) & counted[:, None]
    cell = np.where(counted, measures.group * n_arms + trial.arm, 0).astype(np.int32)
    groups = [] if measures.groups is None else [measures.groups.to_flat_index()]
    index = pd.MultiIndex.from_product([*groups, trial.arms, measures.names.rename("variable")])
    outcomes = Outcomes(
        np.where(present, values, 0.0),
        present,
        cell,
        n_groups * n_arms,
        index,
        is_level=measures.is_level,
    )
    x = (
        None
        if measures.denominator is None
        else np.where(present, measures.denominator[:, None], 0)
    )
    statistic, method = _ArmMeans(trial, outcomes, bounds, x), choose_variance("auto", survey)
    if survey.design.replicate_weights:
        raise ValueError(
            "population=True needs the sample's strata and clusters, and its record has only "
            "replicate weights. Describe it with Design(weight=, strata=, cluster=) instead."
        )
    analysis = analyse([statistic], survey, method, is_symmetric)
    inference, units = analysis.inference, analysis.units
    unit = np.arange(len(values)) if units.unit is None else units.unit
    if layout.clusters is None or not layout.clusters.differs(unit).any():
        # The sample's forms hold all of the assignment's variance but the share that was drawn.
        drawn = layout.of_units(units.row_prob)
        covariance = inference.covariance + Covariance.of_squares(statistic.residuals, drawn)
        errors = inference.errors
    else:
        chain = method._chain(survey)
        if survey.first.clusters is not None and not layout.holds(survey.first):
            raise ValueError(
                "The clusters that were assigned cut across those that were drawn, so no "
                "standard error of the population's effect could allow for both."
            )
        covariance = chain.covariance(chain.trace(statistic.fitted))[0]
        covariance += Covariance.of_squares(statistic.residuals, np.ones(layout.n_units))
        counts = np.ravel((layout.by_unit(outcomes.to_sparse(present)) != 0).sum(axis=0))
        df = np.minimum(inference.errors.df, np.maximum(counts - 1, 1))
        errors = UnitErrors(df, df, df, (layout.n_units - n_arms,) * 2)
    covariance = covariance.without(np.isnan(inference.variance))
    return replace(inference, variance=covariance.variance, covariance=covariance, errors=errors)


def ratios_of_cells(cells: Inference, terms: EffectTerms, *, as_lift: bool) -> Inference:
    """The products of the margins' means, to the power of their signs."""
    mean = terms.margins.T @ cells.estimate
    if (faulty := terms.sum(~(mean > 0) * 1.0) > 0).any():
        raise ValueError(
            "With population= or statistic=, a ratio needs positive values in the arms, and "
            f"{listed(terms.index[faulty])} has others. Use scale='difference'."
        )
    ratio = np.multiply.reduceat(mean**terms.sign, terms.ends[0])
    linear = cells.contrast(terms.weights(terms.sign * ratio[terms.effect] / mean))
    ends = np.array([[-float(as_lift)], [np.inf]]).repeat(len(ratio), 1)
    support = linear.support._replace(ends=ends)
    inference = replace(linear, estimate=ratio - as_lift, support=support, parts=None)
    if cells.is_symmetric:
        return inference
    varies = inference.error > 0
    return replace(inference, special=((varies, Logarithmic(inference.kott_liu(varies), ratio)),))
