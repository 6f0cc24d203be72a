"""The randomization test: run the trial's own design again and again."""

from __future__ import annotations

import hashlib
import itertools
import numbers
from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ..._core import DesignState, Draws
from ..._frame import listed, match_levels
from ..._kernels import Codes, Flags, Floats, Seeds
from ..._kernels.trials import inverse_weights, with_rest
from ..._records import Outcomes, Trial, check_sample_ratio, effect_index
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
from .._subpopulations import Domain, Subpopulations, one_after_another, under, within
from .._text import trial_text
from ._agreement import arms_by_unit
from ._design import read_with_design
from ._null_statistics import NAMES, UserStatistic, build_statistic, is_category, statistic_name
from ._shifts import TIE, Shifts, directed, extreme_ranges, standardized, step_down

# It bounds the memory, and changes no result.
_ROWS_AT_ONCE = 2**17


@trial_text
class RandomizationTest(ShowsResult, Estimator):
    """Test whether any arm has an effect, by drawing the trial's assignment again and again.

    ``pvalue_`` is for the sharp null hypothesis that every row has the same outcome in all arms,
    apart from ``null``. It is valid for any outcomes and any ``n_draws``. Rows that stayed
    unassigned stay so in every draw, and the others are assigned again among themselves.

    Parameters
    ----------
    assigner : assigner, optional
        The trial's design. By default it is rebuilt from the design record. An unfitted assigner
        that names no blocks or clusters takes the record's. One that could not have drawn the trial
        is refused.
    statistic : str or callable, default="difference"
        "difference" is the mean absolute difference between the arms' weighted means, and
        "horvitz-thompson" the same with that estimator. "mahalanobis" is their mean Mahalanobis
        distance, for several outcomes. "f" is the F statistic of a one-way analysis of variance:
        the variance between the arms divided by that within them. For a categorical outcome the
        means are the shares of its levels. With several outcomes, the first two take the greatest
        of the outcomes' own statistics, each divided by its usual size in the draws. ``statistic(y,
        arms)`` gets the outcomes and the arm codes of the assigned rows as arrays, and returns a
        number that is large under the alternative. So for a two-sided test, it should return the
        absolute value of a difference.
    n_draws : int, default=1999
        How many times the assignment is drawn again. No p-value is below ``1 / (1 + n_draws)``.
    {control}
    alpha : float, default=0.05
        The level that the test should be able to reach. ``fit`` warns if it can't.
    missing : {"warn", "omit", "raise"}, default="warn"
        What to do if assigned rows have no outcome. The first two leave them out, so that the null
        hypothesis also says that no arm changes who is missing.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects under the alternative. A one-sided statistic is the arms' mean
        difference from the control, with the sign that makes it large, and intervals have one end.
    null : float or mapping, default=0
        The constant effect of every other arm under the null hypothesis, or each one's by its name.
        With ``alternative="greater"``, a negative one tests non-inferiority.
    {cluster}
    by : column name, list of names or Series, optional
        Subgroups that were known before the assignment, each of which gets its own rows of the
        summary. ``pvalue_`` is then for no effect in any of them, as with several outcomes.
    {domain, overall}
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

    See Also
    --------
    TreatmentEffect : The arms' effects, with standard errors.
    skcube.plotting.plot_null_distribution : A test's null distribution.

    Notes
    -----
    If an assigner is passed:

    - If the assigner names no blocks or clusters, it takes those of the ``Design``.
    - An assigner that could not have drawn the trial is refused. That is one that splits the
      trial's clusters, mixes its blocks, or gives other sizes in any block.
    - With ``CompleteAssigner``, an arm may be up to two units from its share of a block, as happens
      with permuted blocks. The test then keeps the sizes that the trial has.
    - You get a warning if the assigner balances a column on which the trial is clearly unbalanced.
      ``balance="auto"`` without a record also warns, since outcomes may have joined the frame.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 3.6.2.

    Westfall, P. H. and Young, S. S. (1993). *Resampling-Based Multiple Testing*. Wiley.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import RandomizationTest
    >>> trial = pd.DataFrame({"age": range(20, 80)}).cube.assign(["control", "drug"])
    >>> trial["y"] = trial["age"] / 10 + 3 * (trial["arm"] == "drug")
    >>> RandomizationTest(n_draws=199).fit(trial, "y").pvalue_
    0.005
    """

    # A test that release 0.1.0 pickled has none of these.
    alternative: Literal["two-sided", "greater", "less"] = "two-sided"
    null: float | Mapping[Any, float] = 0.0
    cluster: Columns = None
    by: Columns = None
    domain: Domain = None
    overall = False
    _null: Floats | float = 0.0
    _adjusted: Floats | None = None

    _statistic_name = "Test statistic"  # for a test that release 0.1.0 pickled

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
        alternative: Literal["two-sided", "greater", "less"] = "two-sided",
        null: float | Mapping[Any, float] = 0.0,
        cluster: Columns = None,
        by: Columns = None,
        domain: Domain = None,
        overall: bool = False,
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
        self.alternative = alternative
        self.null = null
        self.cluster = cluster
        self.by = by
        self.domain = domain
        self.overall = overall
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
            The outcomes. ``statistic="f"`` takes only one.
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
        check_choice("alternative", self.alternative, ("two-sided", "greater", "less"))
        read, assigner = read_with_design(trial, y, design, self.assigner, self.cluster)
        check_sample_ratio(read)
        control, subgroups = (
            read.control_position(self.control),
            Subpopulations.read(self, read.frame),
        )
        outcomes = read.outcomes(y, self.missing, subgroups.asked)
        labels, masks = zip(*subgroups.each(), strict=True)
        if subgroups.by:
            is_placed = np.any(masks[: len(masks) - subgroups.overall], axis=0)
            read.check_missing(~is_placed & outcomes.asked, self.missing, "by")
        check_memory(
            8.0 * n_draws * (6 * len(read.arms) * len(outcomes.index) * len(masks) + 12),
            f"{n_draws:,} draws",
            "Lower n_draws.",
        )
        null = self._read_null(read, control, outcomes)
        # Under the null hypothesis, these are what the rows would have had in the control.
        untreated = replace(outcomes, values=outcomes.values - np.append(null, 0.0)[read.arm, None])
        statistics, shifts = [], []
        for (label, mask), part in itertools.product(
            zip(labels, masks, strict=True), self._parts(outcomes)
        ):
            with within(label):
                weight = _weights(read, assigner, outcomes.present[:, part].min(axis=1) & mask)
            some = replace(untreated, values=untreated.values[:, part], index=outcomes.index[part])
            statistics.append(
                build_statistic(self.statistic, some, weight, control, self.alternative)
            )
            shifts += [
                Shifts.of(each, read.arm, weight, control) for each in outcomes.values.T[part]
            ]

        def statistic(arms: Codes) -> Floats:
            return np.column_stack([statistic(arms) for statistic in statistics])

        observed = statistic(read.arm[None])
        if np.isnan(observed).any():
            raise ValueError(
                "The statistic is not a number for this trial. At least two arms need outcomes"
                f"{' in every subgroup' * bool(subgroups.by)}."
            )

        redraw = _redrawing(read, assigner)

        def measure(by_unit: Draws) -> tuple[Floats, Floats, set[bytes]]:
            arms = read.to_members(DesignState(assigner).layout.to_rows(by_unit))
            lines = np.stack([shift.lines(arms) for shift in shifts], axis=2)
            seen = {hashlib.blake2b(arm.tobytes(), digest_size=8).digest() for arm in by_unit}
            return statistic(arms), lines.reshape(len(arms), -1, 2), seen

        def run(seeds: Seeds, workers: Workers) -> list[tuple[Floats, Floats, set[bytes]]]:
            by_unit, step = redraw(seeds, workers), _ROWS_AT_ONCE // len(read.frame) + 1
            return [measure(by_unit[start : start + step]) for start in range(0, len(seeds), step)]

        # Another stream than the assigner's, whose first draw would be the trial's for one seed.
        seeds = draw_seeds(resolve_seed(self.random_state) + 2**64, n_draws)
        batches = in_batches(run, seeds, DesignState(assigner).cost, self.n_jobs, self.progress)
        drawn, some_lines, seen = zip(*itertools.chain(*batches), strict=True)
        values, lines = np.concatenate([observed, *drawn]), np.concatenate(some_lines)
        values = values[:, 0] if len(statistics) == 1 else standardized(values).max(axis=1)
        self.statistic_, self.null_distribution_ = float(values[0]), values[1:]
        self._statistic_name = statistic_name(self.statistic, self.alternative, len(statistics))
        self._statistic_name += ", after removing the null effect" * bool(null.any())
        self.n_distinct_ = len(set().union(*seen))
        self.pvalue_ = self._tail(self.statistic_)
        self.mc_error_ = float(np.sqrt(self.pvalue_ * (1 - self.pvalue_) / n_draws))
        estimate = np.delete(np.column_stack([shift.estimate for shift in shifts]), control, 0)
        # The table is by subgroup, then by arm, and then by variable.
        order = (
            np.arange(estimate.size).reshape(len(estimate), len(masks), -1).swapaxes(0, 1).ravel()
        )
        estimate, lines = estimate.ravel()[order], lines[:, order]
        index = effect_index(read.arms.delete(control), outcomes.index)
        index = one_after_another([under(label, index) for label in labels])
        self.estimate_ = pd.Series(estimate, index, name="estimate")
        self._ranges = extreme_ranges(lines, self.alternative)
        self._null = np.repeat(np.delete(null, control), len(shifts))[order]
        gap = estimate - self._null
        differences = np.vstack([gap, lines[..., 0] + gap * lines[..., 1]])
        self._adjusted = step_down(directed(differences, self.alternative))
        self._check_reach(alpha)
        self._check_direction(alpha)
        return self

    def _parts(self, outcomes: Outcomes) -> list[slice]:
        """The runs of variables that each get a statistic: all together, or else each column."""
        if self.statistic not in ("difference", "horvitz-thompson") or is_category(outcomes):
            return [slice(None)]
        pairs = list(zip(outcomes.sources, np.ravel(outcomes.is_level), strict=True))
        starts = [k for k, pair in enumerate(pairs) if not (k and pair[1] and pair == pairs[k - 1])]
        return [slice(*ends) for ends in zip(starts, [*starts[1:], None], strict=True)]

    def _read_null(self, trial: Trial, control: int, outcomes: Outcomes) -> Floats:
        """Each arm's effect under the null hypothesis."""
        null, given = np.zeros(len(trial.arms)), self.null
        others = np.delete(np.arange(len(null)), control)
        if isinstance(given, Mapping | pd.Series):
            names, effects = list(given.keys()), [effect for _, effect in given.items()]
            places = np.array(match_levels(names, list(trial.arms)), np.intp)
            if not np.isin(places, others).all():
                raise ValueError(
                    f"null names {listed(names)}, but the arms beside the control are "
                    f"{listed(trial.arms[others], 10)}."
                )
        else:
            places, effects = others, [given]
        if not all(isinstance(effect, numbers.Real) and np.isfinite(effect) for effect in effects):
            raise ValueError(f"null must be a number, or map arms to numbers, not {given!r:.80}.")
        null[places] = effects
        is_level = np.ravel(outcomes.is_level)
        has_levels = (
            len(set(np.array(outcomes.sources, object)[is_level].tolist())) < is_level.sum()
        )
        if has_levels and (null.any() or self.alternative != "two-sided"):
            raise ValueError(
                "A categorical outcome has no direction, so it takes neither null= nor a one-sided "
                "alternative=. Pass the indicator of one level, such as data['y'] == 'yes'."
            )
        is_event = ((outcomes.values == 0) | (outcomes.values == 1)).all(axis=0)
        if null.any() and is_event.any():
            warn(
                f"{listed(outcomes.index[is_event])} is 0 or 1, so it can't have a constant effect "
                "of null=, and the test may reject too often. To test a share against a margin, "
                "compare that with the interval of cube.effects."
            )
        return null

    def _tail(self, value: float) -> float:
        """The p-value that a statistic would get. A draw without one counts as extreme."""
        null = self.null_distribution_
        finite = np.abs(null[np.isfinite(null)])
        below = np.count_nonzero(null < value - TIE * (finite.mean() if len(finite) else 0.0))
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

    def _check_direction(self, alpha: float) -> None:
        """Warn if a function seems to be signed, and to have found an effect on its other side."""
        if not callable(self.statistic) or self.alternative != "two-sided":
            return
        null = self.null_distribution_
        n_lower = np.count_nonzero(~(null > self.statistic_))
        # An absolute difference is also among the least by chance, but seldom below them all.
        if (1 + n_lower) / (1 + len(null)) <= alpha / 2 and (self.statistic_ < 0 or not n_lower):
            warn(
                f"The statistic is {self.statistic_:.4g}, which is lower than in "
                f"{len(null) - n_lower:,} of {len(null):,} draws. Only large values of a function "
                "count as evidence, so the p-value does not show that. For a two-sided test, "
                "return the absolute value of a difference. For the lower side, pass "
                "alternative='less'."
            )

    def conf_int(self, alpha: float | None = None) -> pd.DataFrame:
        """The constant effects that the test does not reject.

        Each arm is tested by its difference from the control, whatever ``statistic`` is, so
        there is a warning if that is a function. With two arms the interval is exact. With more,
        the other arms' effects are set to their estimates.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level. By default it is the test's own ``alpha``.

        Returns
        -------
        DataFrame
            The columns ``ci_low`` and ``ci_high``, with a row for each estimate.
        """
        table = self._limits(alpha)
        if callable(self.statistic):
            warn(
                "This interval is from the test of the difference in means, and not from the "
                "function in statistic=, which gives none. For this interval without a warning, "
                "use statistic='difference'. To test one constant effect by the function, pass "
                "null=."
            )
        return table

    def _limits(self, alpha: float | None) -> pd.DataFrame:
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
            "Alternative": None if self.alternative == "two-sided" else self.alternative,
            "Effect under the null hypothesis": self.null if np.any(self._null) else None,
            "p-value of no further effect in any arm"
            if np.any(self._null)
            else "p-value of no effect in any arm": self.pvalue_,
            "Monte Carlo error": self.mc_error_,
        }
        return facts, self.summary()

    def summary(self, alpha: float | None = None, *, detail: bool = False) -> pd.DataFrame:
        """Each arm's estimate, with the interval of ``conf_int`` and a p-value from the same test.

        These p-values are each for one arm, and are not adjusted for there being several. If
        ``statistic`` is a function, the table has one row instead: that function's value in the
        trial, and ``pvalue_``. Its limits are NaN, since the test says nothing of that value.

        Parameters
        ----------
        alpha : float, optional
            One minus the confidence level. By default it is the test's own ``alpha``.
        detail : bool, default=False
            Add ``pvalue_adjusted``, which controls the chance of any false rejection among all the
            rows. It is Westfall and Young's step-down p-value, from the test's own draws, so it
            loses less than Holm's to outcomes that are correlated.

        Returns
        -------
        DataFrame
            The columns ``estimate``, ``ci_low``, ``ci_high`` and ``pvalue``.
        """
        check_choice("detail", detail, (True, False))
        table, estimate = self._limits(alpha), self.estimate_.to_numpy()
        if callable(self.statistic):
            name = getattr(self.statistic, "__name__", "statistic")
            value = -self.statistic_ if self.alternative == "less" else self.statistic_
            row = {"estimate": value, "ci_low": np.nan, "ci_high": np.nan, "pvalue": self.pvalue_}
            index = table.index if len(table) == 1 else pd.Index([name], name="statistic")
            return pd.DataFrame(row | ({"pvalue_adjusted": self.pvalue_} if detail else {}), index)
        null, margin = self._null - estimate, TIE * (np.abs(estimate) + np.abs(self._null))
        extreme = (self._ranges[..., 0] <= null + margin) & (null - margin <= self._ranges[..., 1])
        pvalue = (1 + extreme.sum(axis=0)) / (1 + len(extreme))
        table.insert(0, "estimate", estimate)
        table["pvalue"] = np.where(np.isnan(estimate), np.nan, pvalue)
        if detail:
            if self._adjusted is None:
                raise ValueError(
                    "An earlier release fitted this test. Fit it again to use this method."
                )
            table["pvalue_adjusted"] = np.maximum(self._adjusted, table["pvalue"])
        return table


def _weights(trial: Trial, assigner: BaseAssigner, present: Flags) -> Floats:
    """Rows by arms: one over the probability, and 0 where the row does not count."""
    prob = trial.to_members(
        DesignState(assigner).layout.to_rows(DesignState(assigner).population.prob.T)
    ).T
    rows = present & trial.comparable() & (prob > 0).all(axis=1)
    if not rows.any():
        raise ValueError("No assigned row has all the outcomes in y.")
    return np.ascontiguousarray(inverse_weights(prob) * rows[:, None])


def _redrawing(trial: Trial, assigner: BaseAssigner) -> Callable[[Seeds, Workers], Draws]:
    """What draws the arms by unit again. The units that stayed unassigned always do.

    They have no outcome, so a draw that took some of them would compare smaller arms.
    """
    unit_arms = arms_by_unit(trial.base or trial, assigner)
    assigned = np.flatnonzero(unit_arms >= 0)
    if with_rest(DesignState(assigner).population.prob).shape[1] == len(trial.arms):
        return DesignState(assigner).draw_units
    given = assigner._among(assigned)

    def draw(seeds: Seeds, workers: Workers) -> Codes:
        arms = np.full((len(seeds), len(unit_arms)), -1, np.int32)
        arms[:, assigned] = DesignState(given).draw_units(seeds, workers)
        return arms

    return draw
