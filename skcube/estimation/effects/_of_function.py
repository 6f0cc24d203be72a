"""A function of each arm's rows, with the trial's own bootstrap.

The arms are samples of the trial's rows, with the weights 1 / p. Units are resampled within their
block and arm, and a block that has under two units in some arm, such as a pair, is resampled whole.
What the design balanced stays balanced between the arms. As for a difference of means, there is no
finite population correction, since no row shows both of its outcomes.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..._frame import renumbered
from ..._kernels import Codes, Floats
from ..._records import Selection, Survey, Trial
from ...design import Design
from .._subpopulations import under
from ..forms import Form, Residuals
from ..functions import Cells, FunctionEstimator
from ..inference import Inference
from ..replicates import BootstrapVariance
from .arms import Measures, Rows


class _Balanced(Residuals):
    def __init__(self, draw: Selection, terms: Floats) -> None:
        super().__init__(draw)
        self._terms = terms

    def terms(self) -> Floats:
        return self._terms

    def imbalance(self) -> Floats:
        return np.asarray(self._terms.sum(axis=0))


class _TrialBootstrap(BootstrapVariance):
    # By row: its share of its unit's terms.
    terms: Floats

    def _form(self, draw: Selection) -> Form:
        return _Balanced(draw, draw.by_unit(self.terms))


def _resampled(block: Codes, arm: Codes, n_arms: int) -> tuple[Codes, Codes]:
    """For each assigned unit: the stratum, and what is resampled in it."""
    block = renumbered(block)
    counts = np.bincount(block * np.intp(n_arms) + arm, minlength=(block.max() + 1) * n_arms)
    is_small = counts.reshape(-1, n_arms).min(axis=1) < 2
    if is_small.sum() == 1:
        # One block can't be resampled, so its units join those of another.
        block, is_small = np.where(is_small[block], is_small.argmin(), block), is_small & False
    stratum = np.where(is_small[block], -1, block * np.intp(n_arms) + arm)
    unit = np.where(is_small[block], -1 - block, np.arange(len(block)))
    return pd.factorize(stratum)[0].astype(np.int32), pd.factorize(unit)[0].astype(np.int32)


def _signed_terms(rows: Rows, kept: np.ndarray, unit: np.ndarray) -> Floats:
    """By kept row and for each further arm: the terms over p, with + in it and - in the first."""
    terms, size = rows.unit_terms, rows.by_unit(np.ones(len(rows.arm)))
    if terms is None:
        terms = rows.by_unit(rows.terms)
        terms = np.column_stack([size, terms]) if rows.counts_size else terms
    terms = ((terms - terms.mean(axis=0)) / size[:, None])[unit] / rows.prob[kept, None]
    arm = rows.arm[kept, None]
    return np.hstack([terms * ((arm == k) * 1.0 - (arm == 0)) for k in range(1, rows.n_arms)])


def arms_of_function(
    trial: Trial, rows: Rows, measures: Measures, estimator: FunctionEstimator
) -> tuple[Inference, Floats, Measures]:
    """The cells by subgroup, arm and variable, and their numbers of rows.

    The measures have the variables' names, and values that are NaN where a row lacks one.
    """
    kept = np.flatnonzero((rows.arm >= 0) & (rows.count > 0))
    unit = kept if rows.unit is None else rows.unit[kept]
    _, first, place = np.unique(unit, return_index=True, return_inverse=True)
    arm, weight = rows.arm[kept], 1 / rows.prob[kept]
    stratum, resampled = _resampled(rows.block[unit[first]], arm[first], rows.n_arms)
    is_clustered = resampled.max() + 1 < len(kept)
    layout = pd.DataFrame({"weight": weight, "stratum": stratum[place], "unit": resampled[place]})
    design = Design(
        weight="weight", strata="stratum", cluster="unit" if is_clustered else None, replace=True
    )
    survey = Survey.of(layout, design, np.ones(len(kept)), weight)
    source = _TrialBootstrap(**estimator._bootstrap_arguments())
    source.terms = _signed_terms(rows, kept, unit)

    groups, group = measures.groups, rows.group[kept]
    outer = [] if groups is None else list(map(groups.get_level_values, range(groups.nlevels)))
    index = under(outer, trial.arms)
    frame = trial.frame.take(kept)
    frame.attrs = {}
    cell = np.where(group >= 0, group * rows.n_arms + arm, -1).astype(np.int32)
    labels = list(map(index.get_level_values, range(index.nlevels)))
    cells = Cells(frame, cell, labels, group >= 0, arm, "omit")
    analysis, statistics = estimator._analyse(survey, [cells], source)
    names = analysis.labels.get_level_values(-1)[: len(analysis.labels) // cells.n_cells]
    values: list[Floats] = []
    for statistic in statistics:
        marks = np.zeros(len(rows.arm))
        marks[kept[cells.asked & ~statistic.outcomes.present[:, 0]]] = np.nan
        values += [marks] * (len(statistic.pool) // cells.n_cells)
    measures = measures._replace(names=names, values=values, is_level=np.zeros(len(names), bool))
    return analysis.inference, analysis.rows, measures
