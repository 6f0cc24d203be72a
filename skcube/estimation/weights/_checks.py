"""Why totals can't be met, and when meeting them does harm."""

import dataclasses
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._frame import at_fault, listed
from ..._records import Calibration, Response, Selection, Survey
from ..._utils import warn
from ...design import drawn_by_skcube, fpc_columns
from ..fits import normal_scores

# A sample's mean is far from its target beyond this many standard deviations, and standard errors.
_FAR, _SIGNIFICANT = 0.3, 2.5
# With fewer distinct values, a standard deviation is no yardstick for that.
_FEWEST_VALUES = 15


def check_reach(calibration: Calibration) -> None:
    """Warn of a long-tailed column whose total the sample can meet only by extrapolating."""
    covariates, totals, weight = calibration.covariates, calibration.totals, calibration.start
    starts = np.cumsum([0] + [block.n_levels or 1 for block in covariates.blocks])
    size, share = totals.get("const", weight.sum()), weight / weight.sum()
    for start, block in zip(starts[1:], covariates.blocks[1:], strict=False):
        name = covariates.names[start]
        if block.n_levels or block.filled or name not in totals or not size > 0:
            continue
        mean = share @ block.values
        gaps = (block.values - mean) * block.scale
        deviation = np.sqrt(share @ np.square(gaps))
        if not deviation > 0 or len(np.unique(gaps)) < _FEWEST_VALUES:
            continue
        # Both in standard deviations.
        shift = (totals[name] / size - mean) * block.scale / deviation
        towards_tail = shift * np.sign(share @ (gaps / deviation) ** 3)
        is_far = towards_tail > max(_FAR, _SIGNIFICANT * np.linalg.norm(share))
        if is_far and normal_scores(gaps[:, None], np.zeros(1, np.intp)).size:
            warn(
                f"The sample lacks the largest values of {name!r}: its mean is {abs(shift):.2g} "
                "standard deviations from that of the totals. Calibrating extrapolates to them, so "
                "intervals will be too short. Check the total, or use counts by size class."
            )


def check_unlisted(calibration: Calibration) -> None:
    """Warn of a table that seems to count the rows of the levels that it does not list."""
    covariates, totals, weight = calibration.covariates, calibration.totals, calibration.start
    for variable in covariates.variables:
        names = variable.term_names()
        if variable.kind not in ("category", "crossed", "amount") or totals.keys() >= set(names):
            continue
        terms, is_own = covariates.raw().matrix(), pd.Index(covariates.names).isin(names)
        is_listed = is_own & [name in totals for name in covariates.names]
        weight = weight * totals.get("const", weight.sum()) / weight.sum()
        inside, outside = (
            weight * (terms @ (mask * 1.0)) for mask in (is_listed, is_own ^ is_listed)
        )
        excess = sum(totals.get(name, 0.0) for name in names) - inside.sum()
        chance = _SIGNIFICANT * inside.std() * np.sqrt(len(inside))
        if outside.any() and excess > max(abs(outside.sum()) / 2, chance):
            others = [name for name in names if name not in totals]
            warn(
                f"totals has no target for {listed(others)}, which hold "
                f"{(outside != 0) @ weight / weight.sum():.0%} of the weight. The other targets "
                "seem to count those rows too, so estimates would be biased. Check the labels. If "
                "the table is by a derived grouping, put that in a column of its own."
            )


def check_steps(survey: Survey, calibration: Calibration, has_targets: bool) -> None:
    """Warn if a calibration undoes what an earlier step did, or has nothing to add to it."""
    rules, last = calibration.rules, survey.taken[-1]
    if isinstance(last, Calibration) and last.rules.same_within and not rules.same_within:
        warn(
            f"The rows of each {listed(last.rules.same_within)} had one weight, and now they "
            "differ. Pass same_within= again to keep that."
        )
    has_lost = any(isinstance(step, Response) and step.random.any() for step in survey.taken)
    is_idle = rules.estimated_size and not (rules.nonresponse or rules.trim or rules.eligible)
    if has_lost and is_idle and not has_targets:
        warn(
            "The record has no totals for these rows, so the weights stay as they were. Pass "
            "totals=, or calibrate the drawn units before you take their members."
        )


def check_limits(calibration: Calibration, index: pd.Index) -> None:
    """Refuse bounds and a trim that contradict each other."""
    if (faulty := calibration.out_of_reach()).any():
        rules = calibration.rules
        raise ValueError(
            f"No factor within bounds={rules.bounds} brings the weight within trim={rules.trim} "
            f"in {at_fault(index, faulty)}. Widen one of the two."
        )


def check_shared(calibration: Calibration) -> None:
    """Refuse groups that are to have one weight, if their rows start from several."""
    if (shared := calibration.shared) is None:
        return
    weight, counted = calibration.design_weight, calibration.start > 0
    raised = shared.differs(calibration.start) | shared.differs(weight * calibration.origin)
    for faulty, cause, remedy in (
        (
            shared.differs(weight),
            "The weights before calibration differ",
            "Give each group's rows one weight first, such as their mean, and name that column in "
            "Design(weight=). If the ids start again in each area, add the area's column to "
            "same_within.",
        ),
        (
            raised,
            "The factors for nonresponse differ",
            "Its rows lie in several strata. If the ids start again in each stratum, add the "
            "strata's columns to same_within.",
        ),
    ):
        if (faulty := faulty & counted).any():
            labels = shared.groups.labels.take(np.unique(shared.groups.codes[faulty]))
            raise ValueError(
                f"{cause} within the group {listed(labels)} of "
                f"{listed(calibration.rules.same_within)}, so it can't have one weight. {remedy}"
            )


def cannot_meet(calibration: Calibration, unmet: list[Hashable]) -> ValueError:
    """An error that names the totals at fault, and the likeliest cause."""
    names, terms = calibration.covariates.names, calibration.covariates.raw().matrix()
    empty = [
        name
        for name, used in zip(names, abs(terms).sum(axis=0), strict=True)
        if not used and name in unmet
    ]
    rules = calibration.rules
    linear = dataclasses.replace(
        calibration, rules=rules._replace(method="linear", bounds=None, trim=None)
    )
    if empty:
        unmet, cause = (
            empty,
            "no row of the sample has a value there. Merge levels, or leave it out.",
        )
    elif contradictory := linear.unmet(linear.calibrated_weight, 1e-8):
        unmet = contradictory
        cause = (
            "in this sample it follows from the other totals, and disagrees with them. Check that "
            "each category's counts add up to the population size, that tables which share a "
            "column agree on it to within rounding, and that the sample has more rows than there "
            "are totals."
        )
        if rules.same_within:
            cause += " With same_within, it needs more groups than totals, and groups that differ."
    elif rules.trim is not None:
        also = "" if rules.bounds is None else f" and bounds={rules.bounds}"
        cause = (
            f"no weights within trim={rules.trim}{also} reach it. Widen those, or use fewer totals."
        )
    elif rules.bounds is not None:
        cause = f"no factors within bounds={rules.bounds} reach it. Widen the bounds."
    else:
        cause = "no positive weights reach it. Check the totals, use fewer, or use method='linear'."
    if rules.own_bounds and "bounds=" in cause:
        weight = calibration.design_weight * (calibration.start > 0)
        factor = (weight * calibration.origin).sum() / weight.sum()
        cause += f" bounds leaves out the factor for nonresponse, which is {factor:.3g} on average."
    return ValueError(f"The total of {listed(unmet, 10)} can't be met: {cause}")


def check_strata_are_whole(draw: Selection) -> None:
    """Warn if the weights fall further short of ``fpc``'s counts in some strata than in others."""
    if draw.fractions is None or draw.clusters is not None or not fpc_columns(draw.design):
        return
    stratum = draw.unit_stratum
    reached = np.bincount(stratum, draw.weight * draw.fractions.unit) / np.bincount(stratum)
    reached = reached[reached > 0]
    if len(reached) and reached.max() > 1.1 * reached.min():
        warn(
            "The weights make up much less of the population that fpc states in some strata than "
            "in others, as after nonresponse, and these totals don't correct that. Add the counts "
            f"of {listed(draw.design.strata)} to them."
        )


def check_certain(survey: Survey) -> None:
    """Warn if take-all rows will be weighted up for others, as the record lacks their count."""
    base, at_draw = survey.base, survey.rates.at_draw
    is_certain = (base.prob == 1) & (not base.with_replacement)
    if (at_draw is not None and at_draw.certain) or not drawn_by_skcube(survey.design):
        return
    share = np.bincount(base.to_rows(base.unit_stratum), is_certain)
    is_mixed = (share > 0) & (share < np.bincount(base.to_rows(base.unit_stratum)))
    if is_mixed.any() and base.clusters is None:
        warn(
            "The record does not say how many take-all rows were drawn, so they are weighted up "
            "for the other rows that are absent. If they responded more often, totals are too "
            "large. Call cube.respondents on the whole sample first."
        )
