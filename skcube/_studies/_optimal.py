"""The cheapest probabilities that meet a precision in domains which may cross."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from .._frame import as_frame, at_fault, encode, group_by, listed, read_numbers, several, values_of
from .._kernels import Codes, Floats
from .._records import Outcomes, indicator
from .._utils import Columns, Frame, Progress, RowValues, check_fraction, progress_bar, warn
from ..estimation import outcome_columns, simulate
from ..planning import PLANNED_FOR, rounded_counts
from ..sampling import CubeSampler
from ._proxy import check_positive, plan_text, warn_of_missing
from ._residuals import Residuals

# They bound the time of Chromy's iteration, of its restarts, and of the checks by drawing.
_MOST_STEPS, _MOST_ROUNDS, _MOST_CHECKS = 150, 12, 6
# With min_prob="auto", the least probability over the mean one.
_FLOOR = 0.1


class _Programme(NamedTuple):
    parts: list[Residuals]
    budgets: list[Floats]  # for each part, by level: the greatest variance
    cell: Codes
    cost: Floats
    floor: Callable[[Floats], Floats | float]

    def probabilities(self, multipliers: list[Floats]) -> Floats:
        """The cheapest, if each variance has this price."""
        pairs = zip(self.parts, multipliers, strict=True)
        price = sum(multiplier[part.level] * part.variance for part, multiplier in pairs)
        prob = np.clip(np.sqrt(price / self.cost), 1e-12, 1.0)
        return np.asarray(np.maximum(prob, self.floor(prob)))

    def ratios(self, prob: Floats) -> list[Floats]:
        """Each variance over its budget."""
        pairs = zip(self.parts, self.budgets, strict=True)
        return [part.of_totals(prob, self.cell, is_rounded=True) / budget for part, budget in pairs]

    def solve(self, multipliers: list[Floats], limits: list[Floats], advance: Any) -> Floats:
        """Chromy's iteration, which raises the price of each variance that is too large."""
        spent = np.inf
        for step in range(_MOST_STEPS):
            prob, worst = self.probabilities(multipliers), 0.0
            for part, multiplier, limit in zip(self.parts, multipliers, limits, strict=True):
                # Without this constant, a variance is no power of the price.
                constant = part.by_level(part.variance * (prob < 1))
                variance = part.of_totals(prob, self.cell)
                ratio = (variance + constant) / (limit + constant)
                multiplier *= np.clip(ratio, 0.5, 2.0) ** (2 if step < 20 else 1)
                worst = max(worst, (variance / limit).max())
            advance(1)
            if abs(prob @ self.cost / spent - 1) < 2e-5 and worst < 1.002:
                break
            spent = float(prob @ self.cost)
        return prob


def _plan(programme: _Programme, levels: list[Codes], progress: Progress) -> Floats:
    """Solve, round the levels' counts, and tighten any target that is then missed."""
    parts, budgets = programme.parts, programme.budgets
    limits, root = [budget.copy() for budget in budgets], np.sqrt(programme.cost)
    multipliers = [
        np.square(
            part.by_level(np.sqrt(part.variance) * root) / (budget + part.by_level(part.variance))
        )
        for part, budget in zip(parts, budgets, strict=True)
    ]
    with progress_bar(2 * _MOST_STEPS, progress, "step") as advance:
        for _ in range(_MOST_ROUNDS):
            prob = programme.solve(multipliers, limits, advance)
            prob = rounded_counts(prob, levels, programme.floor(prob))
            ratios = programme.ratios(prob)
            if max(map(np.max, ratios)) <= 1.01:
                return prob
            for limit, ratio in zip(limits, ratios, strict=True):
                limit /= np.clip(ratio * (1 + 0.02 * (ratio > 1.01)), 1.0, 2.0)
    # A census of a level always meets its target.
    while max(map(np.max, ratios)) > 1.01:
        for part, ratio in zip(parts, ratios, strict=True):
            prob[(ratio > 1.01)[part.level]] *= 1.15
        prob = rounded_counts(np.minimum(prob, 1.0), levels, programme.floor(prob))
        ratios = programme.ratios(prob)
    return prob


def _checked_plan(
    programme: _Programme, levels: list[Codes], terms: Floats, progress: Progress
) -> Floats:
    """Plan, and tighten the targets that the cube's draws plainly miss.

    No formula says how much of the balance a small sample can get.
    """
    prob, wanted = _plan(programme, levels, progress), programme.budgets
    if not terms.size:
        return prob
    table = pd.DataFrame(terms).assign(**{f"by {k}": level for k, level in enumerate(levels)})
    roles: dict[str, Any] = {
        "balance": list(range(terms.shape[1])),
        "margins": list(table)[terms.shape[1] :],
    }
    n_draws = int(np.clip(2e7 / len(prob), 40, 1000))
    blocks = [
        sparse.diags_array(part.values) @ indicator(part.level, len(part.totals))
        for part in programme.parts
    ]
    values, edges = (
        sparse.hstack(blocks, "csr"),
        np.cumsum([len(targets) for targets in wanted])[:-1],
    )
    for seed in range(_MOST_CHECKS):
        with warnings.catch_warnings(action="ignore"):
            sampler = CubeSampler(inclusion_prob=prob, **roles).fit(table)
        batches = simulate(sampler, n_draws, seed, progress)
        squares = sum(np.square((batch / prob - 1) @ values).sum(axis=0) for batch in batches)
        ratio = squares / n_draws / np.concatenate(wanted)
        missed = ratio > 1 + 3 * np.sqrt(2 / n_draws)
        if not missed.any():
            return prob
        if seed < _MOST_CHECKS - 1:
            # A target may have had room to spare, so it is cut from what the plan expected.
            used = np.minimum(np.concatenate(programme.ratios(prob)), 1.0)
            cuts = np.split(np.where(missed, used / np.maximum(ratio, 1.0) ** 0.8, 1.0), edges)
            budgets = [budget * cut for budget, cut in zip(programme.budgets, cuts, strict=True)]
            programme = programme._replace(budgets=budgets)
            prob = _plan(programme, levels, progress)
    warn(
        f"In simulated samples, a total's cv is up to {np.sqrt(ratio.max()):.2f} times its target, "
        "since a small domain can't be fully balanced. Ask for a lower cv, or leave out balance=."
    )
    return prob


def _read_cv(cv: object, outcomes: Outcomes) -> list[float]:
    if not isinstance(cv, Mapping | pd.Series):
        return [check_positive("cv", cv)] * len(outcomes.sources)
    names = list(dict.fromkeys(outcomes.sources))
    if set(cv.keys()) != set(names):
        raise ValueError(
            f"cv must be one number, or give one for each of {listed(names)}, but it names "
            f"{listed(list(cv.keys()))}."
        )
    return [check_positive("cv", dict(cv.items())[name]) for name in outcomes.sources]


def _read_floor(frame: pd.DataFrame, min_prob: object) -> Callable[[Floats], Floats | float]:
    if isinstance(min_prob, str) and min_prob == "auto":
        return lambda prob: _FLOOR * float(prob.mean())
    low: Any
    if isinstance(min_prob, int | float | np.number):
        low = check_fraction("min_prob", min_prob)
    else:
        low = read_numbers(values_of(frame, min_prob, "min_prob"), "min_prob", low=0, high=1)
    return lambda prob: low


def _read_cost(frame: pd.DataFrame, cost: RowValues | None) -> Floats:
    if cost is None:
        return np.ones(len(frame))
    costs = read_numbers(values_of(frame, cost, "cost"), "cost", low=0)
    if not costs.all():
        raise ValueError(
            f"cost is 0 in {at_fault(frame.index, costs == 0)}. Give them a small cost, or make "
            "them certain with min_prob=."
        )
    return np.asarray(costs / costs.mean())


@plan_text
def optimal_probabilities(
    X: Frame,
    y: Columns,
    cv: float | Mapping[Any, float],
    *,
    by: Columns = None,
    balance: Columns = None,
    cost: RowValues | None = None,
    min_prob: float | RowValues = "auto",
    progress: Progress = "auto",
) -> pd.Series:
    """The cheapest probabilities at which every total is as precise as you ask, in every domain.

    The plan is for the cube, with the domains' counts kept: draw with
    ``CubeSampler(inclusion_prob=..., margins=by, balance=balance)``. Each domain expects a whole
    number of rows, and at least two. Rows that would dominate a total become certain.

    Parameters
    ----------
    {X}
    y : column name, list of names or Series
        Proxies for the outcomes, such as last year's values. A row's variance comes from a smooth
        model of their residuals, so a row that happens to fit well keeps its chance.
    cv : float or mapping
        The greatest standard error of a total, as a share of it: one number, or one for each
        outcome.
    by : column name, list of names or Series, optional
        The domains are the levels of each of these columns, which are not crossed.
    balance : list of columns, optional
        The columns that the sample will be balanced on. The more of the outcome they explain, the
        fewer rows are needed. The plan is then checked by drawing. For a skewed outcome, name a
        measure of size here.
    cost : column name, Series or array, optional
        What it costs to survey each row. By default all cost the same.
    min_prob : float, column name, Series or array, default="auto"
        The least probability, which bounds the weights for the outcomes that were not planned for.
        "auto" is about a tenth of the mean probability.
    {progress}

    Returns
    -------
    Series
        The probabilities, for ``inclusion_prob=``. Their sum is the sample size.

    See Also
    --------
    sample_size : The size that a given design needs.

    Notes
    -----
    ``optimal_probabilities`` minimizes the expected cost, Σ cost × π, where π is a row's
    probability. In each domain, the variance Σ σ² (1/π - 1) must stay below (cv × total)². The
    programme is solved by Chromy's iteration.

    σ² is the variance of a row's outcome that the domain's mean and the balanced columns leave
    unexplained. It comes from a smooth model, which is a power of the fitted value times a factor
    for the domain. A row keeps its own squared residual only if it lies more than four standard
    deviations from its fit. That is what makes dominant units certain to be drawn.

    The variance also allows for the rounding of the counts in the cells where domains cross, and
    for the balance that a small domain can't get. With ``balance``, the plan is then drawn up to
    1,000 times, and any target that those draws clearly miss is tightened.

    References
    ----------
    Falorsi, P. D. and Righi, P. (2015). Generalized framework for defining the optimal inclusion
    probabilities of one-stage sampling designs for multivariate and multi-domain surveys. *Survey
    Methodology* 41, 215-236.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import optimal_probabilities
    >>> firms = pd.DataFrame({"sales": [8, 10, 12, 14] * 50 + [900]})
    >>> prob = optimal_probabilities(firms, "sales", cv=0.03)
    >>> float(prob.iloc[-1]), round(prob.sum())
    (1.0, 22)
    """
    frame = as_frame(X)
    if not len(frame):
        raise ValueError("X has no rows, so there is nothing to plan.")
    warn_of_missing(frame, y, "y", "The plan assumes that those are like the others.")
    outcomes, taken = Outcomes.read(frame, y, missing="omit"), outcome_columns(frame, y)
    columns = several(frame, by, "by")
    groups = [group_by([values], "by") for values in columns]
    named = [values.name for values in columns]
    if not (isinstance(balance, str) and balance == "auto"):
        given = [values.name for values in several(frame, balance, "balance")]
        if used := [name for name in given if name in taken]:
            warn(
                f"balance has {listed(used)}, which is also y. Balancing on it would remove all "
                "its variance and make the plan far too small, so that column is left out. To "
                "plan for its gain, balance on an earlier period than y."
            )
            balance = [name for name in given if name not in used]
    covariates = encode(frame, balance, taken=[*taken, *named], n=len(frame) / 10)[0]
    levels = [grouping.codes for grouping in groups] or [np.zeros(len(frame), np.int32)]
    terms, parts, budgets = covariates.dense()[:, 1:], [], []
    for k, target in enumerate(_read_cv(cv, outcomes)):
        values = outcomes.values[:, k] / (np.abs(outcomes.values[:, k]).max() or 1.0)
        for place, level in enumerate(levels):
            part = Residuals.of(values, outcomes.present[:, k], level, terms)
            is_zero = np.abs(part.totals) <= 1e-9 * part.by_level(np.abs(values))
            if is_zero.any():
                where = f" in {listed(groups[place].labels[is_zero])}" if groups else ""
                fault = f"{outcomes.index[k]!r} adds up to 0{where}, so it has no cv there."
                if is_zero.all():
                    raise ValueError(f"{fault} Plan for another outcome, such as its size.")
                warn(f"{fault} The plan leaves those targets out.")
            parts.append(part)
            budgets.append(np.where(is_zero, 1e30, np.square(target * part.totals)))
    cell = group_by(columns, "by").codes if columns else levels[0]
    programme = _Programme(
        parts, budgets, cell, _read_cost(frame, cost), _read_floor(frame, min_prob)
    )
    prob = pd.Series(
        _checked_plan(programme, levels, terms, progress), frame.index, name="inclusion_prob"
    )
    needed: list[Hashable] = [*named, *(variable.column for variable in covariates.variables)]
    prob.attrs[PLANNED_FOR] = [str(name) for name in dict.fromkeys(needed) if name is not None]
    return prob
