"""The randomization test: run the trial's own design again and again."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Hashable
from typing import Any, Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core import Draws
from ..._kernels import Codes, Floats, Seeds
from ..._kernels.trials import arm_sums, inverse_weights, ratios, with_rest
from ..._records import Outcomes, Trial
from ..._utils import (
    Columns,
    Estimator,
    Frame,
    Progress,
    RandomState,
    ShowsResult,
    Workers,
    check_choice,
    check_count,
    check_fraction,
    check_memory,
    draw_seeds,
    in_batches,
    resolve_seed,
    warn,
)
from ...assignment import BaseAssigner
from ...design import Design
from .._text import trial_text
from ._agreement import arms_by_unit
from ._design import read_with_design
from ._null_statistics import NAMES, UserStatistic, build_statistic

# Values this close, relative to the usual size of the statistic, are ties.
_TIE = 1e-9


class _Shifts(NamedTuple):
    """What turns an assignment into the effects for which it is as extreme as the trial's own.

    Take the estimated effects out of the outcomes, and let a draw's difference from the control be
    r. If the effect of the arm is really its estimate plus t, the trial's difference is -t and the
    draw's is r - t c, where c is the draw's difference in the share of that arm's rows.
    """

    columns: Floats  # by row: 1, the outcome without the effects, and the arms' indicators
    weight: Floats
    control: int
    estimate: Floats

    @classmethod
    def of(cls, y: Floats, arm: Codes, weight: Floats, control: int) -> _Shifts:
        n_arms = weight.shape[1]
        values = np.column_stack([np.ones(len(y)), y - np.median(y[weight.any(axis=1)])])
        means = ratios(arm_sums(values, arm[None], n_arms, weight))[0, :, 0]
        estimate = means - means[control]
        values[:, 1] -= np.append(np.nan_to_num(estimate), 0.0)[arm]
        indicators = arm[:, None] == np.arange(n_arms)
        return cls(np.column_stack([values, indicators]), weight, control, estimate)

    def ranges(self, arms: Codes) -> Floats:
        """Draws by arms by two: the ends of the range of t in which |r - t c| >= |t|."""
        means = ratios(arm_sums(self.columns, arms, len(self.estimate), self.weight))
        differences = means - means[:, self.control, None]
        rest, overlap = differences[:, :, 0], np.diagonal(differences[:, :, 1:], 0, 1, 2)
        slopes = np.stack([overlap - 1, overlap + 1], axis=2)
        # A draw that repeats or mirrors the two arms, or leaves one empty, is always as extreme.
        always = ~(np.abs(slopes).min(axis=2) > 1e-12)
        ends = np.sort(rest[:, :, None] / np.where(always[:, :, None], 1.0, slopes), axis=2)
        ends[always] = -np.inf, np.inf
        return np.asarray(ends)


@trial_text
class RandomizationTest(ShowsResult, Estimator):
    """Test whether any arm has an effect, by drawing the trial's assignment again and again.

    ``pvalue_`` is for the sharp null hypothesis that every row has the same outcome in all arms. It
    is valid for any outcomes and any ``n_draws``. Rows that stayed unassigned stay so in every
    draw, and the others are assigned again among themselves.

    Parameters
    ----------
    assigner : assigner, optional
        The trial's design. By default it is rebuilt from the design record. An unfitted assigner
        that names no blocks or clusters takes the record's. One that could not have drawn the trial
        is refused.
    statistic : str or callable, default="difference"
        "difference" is the mean absolute difference between the arms' weighted means, and
        "horvitz-thompson" the same with that estimator. "mahalanobis" is their mean Mahalanobis
        distance, for several outcomes. "f" is the F ratio of a one-way analysis of variance. For a
        categorical outcome the means are the shares of its levels.
        ``statistic(y, arms)`` gets the outcomes and the arm codes of the assigned rows as arrays,
        and returns a number that is large under the alternative.
    n_draws : int, default=1999
        How many times the assignment is drawn again. No p-value is below ``1 / (1 + n_draws)``.
    {control}
    alpha : float, default=0.05
        The level that the test should be able to reach. ``fit`` warns if it can't.
    missing : {"warn", "omit", "raise"}, default="warn"
        What to do if assigned rows have no outcome. The first two leave them out, so that the null
        hypothesis also says that no arm changes who is missing.
    {random_state, n_jobs, progress}

    Attributes
    ----------
    pvalue_ : float
        (1 + k) / (1 + n_draws), where k draws have a statistic at least the trial's.
    mc_error_ : float
        Its Monte Carlo standard error.
    statistic_ : float
        The trial's own statistic.
    null_distribution_ : ndarray of shape (n_draws,)
        The statistic of each draw.
    n_distinct_ : int
        How many different assignments were drawn.
    estimate_ : Series
        The difference of each arm's weighted mean from the control's.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 3.6.2.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import RandomizationTest
    >>> trial = pd.DataFrame({"age": range(20, 80)}).cube.assign(["control", "drug"])
    >>> trial["y"] = trial["age"] / 10 + 3 * (trial["arm"] == "drug")
    >>> RandomizationTest(n_draws=199).fit(trial, "y").pvalue_
    0.005
    """

    def __init__(
        self,
        assigner: BaseAssigner | None = None,
        *,
        statistic: Literal["difference", "horvitz-thompson", "mahalanobis", "f"]
        | UserStatistic = "difference",
        n_draws: int = 1999,
        control: Hashable = None,
        alpha: float = 0.05,
        missing: Literal["warn", "omit", "raise"] = "warn",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.assigner = assigner
        self.statistic = statistic
        self.n_draws = n_draws
        self.control = control
        self.alpha = alpha
        self.missing = missing
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    def fit(self, trial: Frame, y: Columns, design: Design | None = None) -> Self:
        """Run the test.

        Parameters
        ----------
        trial : DataFrame
            Every row that took part in the assignment, once, in any order.
        y : column name, list of names or Series
            The outcomes. Several need ``statistic="mahalanobis"``, or a callable.
        {design}

        Returns
        -------
        self
            The fitted estimator.
        """
        if not callable(self.statistic):
            check_choice("statistic", self.statistic, NAMES)
        n_draws = check_count("n_draws", self.n_draws, 1)
        alpha = check_fraction("alpha", self.alpha, strict=True)
        read, assigner = read_with_design(trial, y, design, self.assigner)
        control, outcomes = read.control_position(self.control), read.outcomes(y, self.missing)
        check_memory(
            8.0 * n_draws * (2 * len(read.arms) * len(outcomes.index) + 12),
            f"{n_draws:,} draws",
            "Lower n_draws.",
        )
        weight = _weights(read, assigner, outcomes)
        statistic = build_statistic(self.statistic, outcomes, weight)
        shifts = [_Shifts.of(values, read.arm, weight, control) for values in outcomes.values.T]
        observed = float(statistic(read.arm[None])[0])
        if np.isnan(observed):
            raise ValueError(
                "The statistic is not a number for this trial. At least two arms need outcomes."
            )

        redraw = _redrawing(read, assigner)

        def run(seeds: Seeds, workers: Workers) -> tuple[Floats, Floats, set[bytes]]:
            by_unit = redraw(seeds, workers)
            arms = assigner._layout.to_rows(by_unit)
            ranges = np.stack([shift.ranges(arms) for shift in shifts], axis=2)
            seen = {hashlib.blake2b(arm.tobytes(), digest_size=8).digest() for arm in by_unit}
            return statistic(arms), np.delete(ranges, control, 1).reshape(len(seeds), -1, 2), seen

        # Another stream than the assigner's, whose first draw would be the trial's for one seed.
        seeds = draw_seeds(resolve_seed(self.random_state) + 2**64, n_draws)
        batches = in_batches(run, seeds, assigner._cost, self.n_jobs, self.progress)
        values, ranges, seen = zip(*batches, strict=True)
        self.statistic_, self.null_distribution_ = observed, np.concatenate(values)
        self.n_distinct_ = len(set().union(*seen))
        self.pvalue_ = self._tail(observed)
        self.mc_error_ = float(np.sqrt(self.pvalue_ * (1 - self.pvalue_) / n_draws))
        estimate = np.delete(np.column_stack([shift.estimate for shift in shifts]), control, 0)
        self.estimate_ = pd.Series(
            estimate.ravel(), read.effect_index(control, outcomes), name="estimate"
        )
        self._ranges = np.concatenate(ranges)
        self._check_reach(alpha)
        return self

    def _tail(self, value: float) -> float:
        """The p-value that a statistic would get. A draw without one counts as extreme."""
        null = self.null_distribution_
        finite = np.abs(null[np.isfinite(null)])
        below = np.count_nonzero(null < value - _TIE * (finite.mean() if len(finite) else 0.0))
        return float((1 + len(null) - below) / (1 + len(null)))

    def _check_reach(self, alpha: float) -> None:
        n_draws = len(self.null_distribution_)
        least = self._tail(float(np.nanmax(np.append(self.null_distribution_, self.statistic_))))
        repeats = self.n_distinct_ < n_draws / 2 or self.n_distinct_ == 1
        if 1 / (1 + n_draws) > alpha:
            warn(
                f"With n_draws={n_draws} no p-value is below {1 / (1 + n_draws):.3g}, so the test "
                f"can't reach the level {alpha:g}. Raise n_draws."
            )
        elif repeats and least > alpha:
            warn(
                f"The design has too few distinct assignments to reach the level {alpha:g}: "
                f"{n_draws:,} draws gave {self.n_distinct_:,}, and no p-value can be below about "
                f"{least:.2g}. It would need more units, or fewer blocks and balancing columns."
            )

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The constant effects that the test does not reject.

        Each arm is tested by its absolute difference from the control, whatever ``statistic`` is.
        With two arms that is exact. With more, the other arms' effects are set to their estimates.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level. By default it is the test's own ``alpha``.

        Returns
        -------
        DataFrame
            The columns ``ci_low`` and ``ci_high``, with a row for each estimate.
        """
        check_is_fitted(self)
        alpha = check_fraction("alpha", self.alpha if alpha is None else alpha, strict=True)
        # An effect is kept if at least this many draws are as extreme as the trial.
        count = int(alpha * (1 + len(self._ranges)) + 1e-9)
        ends = np.sort(self._ranges, axis=0)
        low, high = (ends[count - 1, :, 0], ends[-count, :, 1]) if count else (-np.inf, np.inf)
        return pd.DataFrame({"ci_low": self.estimate_ + low, "ci_high": self.estimate_ + high})

    def _shown(self) -> tuple[dict[str, Any], pd.DataFrame]:
        facts = {
            "Statistic": getattr(self.statistic, "__name__", self.statistic),
            "Observed": self.statistic_,
            "Draws": len(self.null_distribution_),
            "p-value of no effect in any arm": self.pvalue_,
            "Monte Carlo error": self.mc_error_,
        }
        return facts, self.summary()

    def summary(self, alpha: float | None = None) -> pd.DataFrame:
        """Each arm's estimate, with the interval of ``conf_int`` and a p-value from the same test.

        These p-values are each for one arm, and are not adjusted for there being several.

        Parameters
        ----------
        alpha : float, optional
            One less the confidence level. By default it is the test's own ``alpha``.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``ci_low``, ``ci_high`` and ``pvalue``.
        """
        table, estimate = self.conf_int(alpha), self.estimate_.to_numpy()
        null, margin = -estimate, _TIE * np.abs(estimate)
        extreme = (self._ranges[..., 0] <= null + margin) & (null - margin <= self._ranges[..., 1])
        pvalue = (1 + extreme.sum(axis=0)) / (1 + len(extreme))
        table.insert(0, "estimate", estimate)
        table["pvalue"] = np.where(np.isnan(estimate), np.nan, pvalue)
        return table


def _weights(trial: Trial, assigner: BaseAssigner, outcomes: Outcomes) -> Floats:
    """Rows by arms: one over the probability, and 0 where the row does not count."""
    prob = assigner._layout.to_rows(assigner._population.prob.T).T
    rows = outcomes.present.all(axis=1) & trial.comparable() & (prob > 0).all(axis=1)
    if not rows.any():
        raise ValueError("No assigned row has all the outcomes in y.")
    return np.ascontiguousarray(inverse_weights(prob) * rows[:, None])


def _redrawing(trial: Trial, assigner: BaseAssigner) -> Callable[[Seeds, Workers], Draws]:
    """What draws the arms by unit again. The units that stayed unassigned always do.

    They have no outcome, so a draw that took some of them would compare smaller arms.
    """
    own = arms_by_unit(trial, assigner)
    assigned = np.flatnonzero(own >= 0)
    if with_rest(assigner._population.prob).shape[1] == len(trial.arms):
        return assigner._draw_units
    given = assigner._among(assigned)

    def draw(seeds: Seeds, workers: Workers) -> Codes:
        arms = np.full((len(seeds), len(own)), -1, np.int32)
        arms[:, assigned] = given._draw_units(seeds, workers)
        return arms

    return draw
