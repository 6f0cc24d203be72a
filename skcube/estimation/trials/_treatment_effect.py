"""The average effect of each arm of an experiment."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, Literal, Self

import numpy as np
from scipy import sparse

from ..._frame import Covariates, encode, listed
from ..._kernels import Flags, Floats
from ..._kernels.cube import whitening_matrix
from ..._records import Scores, Trial
from ..._utils import Columns, Frame, check_choice, warn
from ...design import Design
from .._arguments import is_auto
from .._covariance import Covariance
from .._text import trial_text
from ..intervals import IntervalEstimator, Joint, Results, two_levels
from ._effect_limits import Arms, Effects, effect_limits
from ._effect_variance import Units, arm_errors
from ._first_release import check_first_release


def _calibrated(weight: Floats, terms: Floats, arm: Hashable) -> Floats:
    """The nearest weights that give the first term a sum of 1, and the others 0."""
    basis = whitening_matrix(terms.T @ (weight[:, None] * terms))
    if basis.shape[1] >= len(weight) > 1:
        raise ValueError(
            f"Arm {arm!r} has {len(weight)} units with an outcome, which are too few for a "
            f"regression on {terms.shape[1] - 1} terms. Name fewer in covariates=, or use "
            "estimator='hajek'."
        )
    gap = np.eye(terms.shape[1])[0] - weight @ terms
    return np.asarray(weight * (1 + terms @ (basis @ (gap @ basis))))


def _covariance(trial: Trial, roots: Floats, imbalances: Floats, control: int) -> Covariance:
    """That of the effects, from units by outcomes and arms by outcomes."""
    clusters, (n_arms, width) = trial.layout.clusters, imbalances.shape
    arm = np.maximum(trial.arm if clusters is None else trial.arm[clusters.first], 0)
    columns = arm[:, None].astype(np.intp) * width + np.arange(width)
    parts = np.nan_to_num(roots).ravel(), columns.ravel(), np.arange(len(arm) + 1) * width
    scores = Scores.of(sparse.csr_array(parts, (len(arm), n_arms * width)))
    of_arms = Covariance.of_squares(scores, np.ones(len(arm)))
    of_arms += Covariance.of_errors(np.nan_to_num(imbalances).ravel())
    against = np.delete(np.eye(n_arms) - np.eye(n_arms)[:, [control]], control, 1)
    return of_arms.combined(sparse.csr_array(sparse.kron(against, sparse.eye_array(width))))


@trial_text
class TreatmentEffect(IntervalEstimator):
    """Each arm's average effect against the control, with a standard error that fits the design.

    The effect is the average over all the trial's rows, also when clusters were assigned.

    Parameters
    ----------
    estimator : {"hajek", "horvitz-thompson", "regression"}, default="hajek"
        "hajek" compares the arms' means, weighted by one over ``assignment_prob``.
        "horvitz-thompson" divides the weighted sums by the number of rows instead, and is unbiased.
        "regression" also adjusts for the covariates, with one regression an arm (Lin, 2013).
    {control}
    covariates : list of columns, optional
        Baseline columns for "regression". By default, those in the design record.
    missing : {"warn", "omit", "raise"}, default="warn"
        What to do if assigned rows have no outcome. The first two leave them out.
    {interval}

    Attributes
    ----------
    estimate_ : Series
        The effects, by arm, without the control. With several outcomes, by arm and variable.
    {std_error_, df_}
    control_ : arm name
        The arm with which the others were compared.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Sections 3.3 and 3.6.3.

    Lin, W. (2013). Agnostic notes on regression adjustments to experimental data. *Annals of
    Applied Statistics* 7, 295-318.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import TreatmentEffect
    >>> trial = pd.DataFrame({"age": range(20, 80)}).cube.assign(["control", "drug"])
    >>> trial["y"] = trial["age"] / 10 + 3 * (trial["arm"] == "drug")
    >>> TreatmentEffect("regression").fit(trial, "y").estimate_.round(6).to_dict()
    {'drug': 3.0}
    """

    def __init__(
        self,
        estimator: Literal["hajek", "horvitz-thompson", "regression"] = "hajek",
        *,
        control: Hashable = None,
        covariates: Columns = None,
        missing: Literal["warn", "omit", "raise"] = "warn",
        interval: Literal["auto", "t"] = "auto",
    ) -> None:
        self.estimator = estimator
        self.control = control
        self.covariates = covariates
        self.missing = missing
        self.interval = interval

    def fit(self, trial: Frame, y: Columns, design: Design | None = None) -> Self:
        """Estimate the effects.

        Parameters
        ----------
        trial : DataFrame
            Every assigned row, once, with ``arm`` and ``assignment_prob``.
        {y, design}

        Returns
        -------
        self
            The fitted estimator.
        """
        check_choice("estimator", self.estimator, ("hajek", "horvitz-thompson", "regression"))
        read = Trial.read(trial, design)
        control, outcomes = read.control_position(self.control), read.outcomes(y, self.missing)
        check_first_release(read)
        rows, covariates = read.comparable(), self._read_covariates(read)
        terms = np.empty((len(rows), 0))
        if covariates is not None:
            weight = rows.astype(np.float64) if read.is_whole else rows / read.prob
            terms = covariates.whitened(weight=weight)
        results, roots, imbalances = zip(
            *(
                self._estimate(read, rows, terms, values, present & rows, control)
                for values, present in zip(outcomes.values.T, outcomes.present.T, strict=True)
            ),
            strict=True,
        )
        found = Effects(
            *np.delete(np.stack(results, axis=2), control, 1).reshape(len(results[0]), -1)
        )
        index, variance = read.effect_index(control, outcomes), found.variance
        if np.isnan(variance).any():
            warn(
                f"Too few units have an outcome to give a standard error for "
                f"{listed(index[np.isnan(variance)])}: an arm and the control each need two."
            )
        limits = []
        if not self._is_symmetric:
            levels = (np.tile(each, len(read.arms) - 1) for each in two_levels(outcomes))
            limits = effect_limits(found, *levels)
        figures = Results(
            found.estimate, np.sqrt(variance), found.welch_df if self._is_symmetric else found.df
        )
        covariance = _covariance(read, np.column_stack(roots), np.column_stack(imbalances), control)
        joint = Joint(covariance, np.nanmax(figures.df, initial=1.0))
        self._set_results(index, figures, limits, joint, {})
        self.control_ = read.arms.to_list()[control]
        return self

    def _read_covariates(self, trial: Trial) -> Covariates | None:
        """What the design balanced, or the estimator adjusts for."""
        if self.estimator != "regression":
            if self.covariates is not None:
                raise ValueError("covariates= is for estimator='regression'. Pass that too.")
            return trial.covariates if trial.is_balanced else None
        if is_auto(self.covariates):
            raise ValueError("covariates='auto' would take the outcomes too. Name the columns.")
        if self.covariates is not None:
            return encode(trial.frame.copy(deep=False), self.covariates, argument="covariates")[0]
        if not trial.design.balance:
            raise ValueError(
                "The design record names no baseline column to adjust for. Pass covariates=."
            )
        return trial.covariates

    def _estimate(
        self, trial: Trial, rows: Flags, terms: Floats, y: Floats, present: Flags, control: int
    ) -> tuple[Effects, Floats, Floats]:
        """One outcome's effects by arm, each unit's part in their errors, and the imbalances."""
        layout, n_arms = trial.layout, len(trial.arms)
        first: Any = np.s_[:] if layout.clusters is None else layout.clusters.first
        # A shift cancels. Without it, a constant outcome's rounding error looks like an effect.
        is_shifted = self.estimator != "horvitz-thompson" and present.any()
        shift = float(np.median(y[present])) if is_shifted else 0.0
        columns = np.column_stack([np.ones(len(y)), y - shift, terms])
        totals = layout.by_unit(columns * present[:, None])
        kept = totals[:, 0] > 0
        size, total, terms = totals[kept, 0], totals[kept, 1], totals[kept, 2:]
        arm, weight = trial.arm[first][kept], 1 / trial.prob[first][kept]
        mass = np.bincount(arm, weight * size, n_arms)
        if not mass[control]:
            raise ValueError(f"No row of the control, {trial.arms[control]!r}, has an outcome.")
        weight /= mass[arm]
        plain = Arms(arm, weight.copy(), size, total + shift * size, layout.clusters is not None)

        # How many of the trial's rows each one stands for.
        count = rows * 1.0 if trial.is_whole else rows / trial.prob / n_arms
        n_rows = (rows.all() and trial.design.population_size) or count.sum()
        own_share = weight * size * (layout.clusters is not None)
        if self.estimator == "horvitz-thompson":
            # The rows that have an outcome stand in for those of their arm that lack one.
            assigned = rows & (trial.arm >= 0)
            weight *= np.bincount(trial.arm[assigned], 1 / trial.prob[assigned])[arm] / n_rows
            own_share = np.zeros(len(arm))
        elif self.estimator == "regression":
            for k in np.flatnonzero(mass):
                own = arm == k
                explaining = np.column_stack([size[own], terms[own]])
                weight[own] = _calibrated(weight[own], explaining, trial.arms[int(k)])
        means = np.where(mass > 0, np.bincount(arm, weight * total, n_arms), np.nan)
        score = total if self.estimator == "horvitz-thompson" else total - means[arm] * size

        if layout.clusters is not None and trial.is_balanced:
            terms = np.column_stack([size, terms])
        block = layout.unit_stratum
        block_mass = np.bincount(block, count[first]) / count.sum()
        units = Units(arm, weight, score, terms, block[kept], block_mass, own_share)
        errors, root = arm_errors(units, n_arms), np.zeros(len(kept))
        root[kept] = errors.root
        return Effects.of(means, errors, plain, control), root, errors.imbalance
