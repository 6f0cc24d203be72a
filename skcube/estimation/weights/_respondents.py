"""The respondents of a sample, weighted by their estimated probabilities of responding."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._frame import (
    Groups,
    at_fault,
    encode,
    group_by,
    listed,
    name_roles,
    plain,
    read_flags,
    renumbered,
    values_of,
)
from ..._kernels import Codes, Flags, Floats
from ..._records import (
    Growing,
    Response,
    Survey,
    certain_rows,
    has_both_kinds,
    recorded_columns,
    response_classes,
    reweighted_file,
)
from ..._steps import StepFacts
from ..._utils import Columns, Frame, RowValues, warn
from ...design import Design, has_response_rates
from .._arguments import is_auto
from .._nonresponse import unlike_term
from ..fits import StratifiedRegression

_ONE_UNIT = "A unit responds as one."
# Below this probability, nobody stands for a unit. Below this part of the rate, few do.
_NOBODY, _FEW = 1e-4, 0.1
# A smaller share of the rows may go without anyone to stand for them, with a warning.
_NEGLIGIBLE = 0.01
# Whole clusters are seen to refuse if this many of several rows do, and none in part.
_MANY_CLUSTERS = 5


@dataclass(frozen=True)
class _Model:
    """By unit: who answered, who should have, and what explains it."""

    answered: Flags
    eligible: Floats  # 1, 0, or NaN where that is not known
    classes: Codes
    terms: Floats

    def in_scope(self, weight: Floats) -> Floats:
        """Units of unknown eligibility are in scope as often as the others of their class."""
        is_known = ~np.isnan(self.eligible)
        scope_flags, known = (
            np.bincount(self.classes, weight * flags) for flags in (self.eligible == 1, is_known)
        )
        share = np.divide(scope_flags, known, np.ones(len(known)), where=known > 0)
        return np.where(is_known, self.eligible, share[self.classes])

    def prob(self, weight: Floats) -> Floats:
        """Each class's weighted rate, or a weighted logistic fit with a constant for each."""
        weight = weight * self.in_scope(weight)
        responding, asked = (
            np.bincount(self.classes, weight * flags) for flags in (self.answered, 1.0)
        )
        prob = np.divide(
            responding, asked, np.ones(len(asked)), where=(asked > 0) & (responding > 0)
        )
        prob = np.minimum(prob, 1.0)[self.classes]
        used = (prob < 1) & (weight > 0)
        if not (self.terms.shape[1] and used.any()):
            return prob
        terms, classes, y = self.terms[used], renumbered(self.classes[used]), self.answered[used]
        weight, odds = weight[used] / weight[used].mean(), special.logit(prob[used])

        def loss(odds: Floats) -> float:
            return float(weight @ (np.logaddexp(0.0, odds) - y * odds))

        for _ in range(50):
            mean = special.expit(odds)
            spread = np.maximum(mean * (1 - mean), 1e-10)
            working = ((y - mean) / spread)[:, None]
            fit = StratifiedRegression(terms, weight * spread, classes)
            step, before = (working - fit.residuals(working))[:, 0], loss(odds)
            while loss(odds + step) > before + 1e-12 * abs(before):
                step /= 2
            odds = odds + step
            if before - loss(odds) < 1e-12 * len(odds):
                break
        prob[used] = special.expit(odds)
        return prob


def _eligible(frame: pd.DataFrame, given: RowValues, answered: Flags) -> Floats:
    if given is None:
        return np.ones(len(frame))
    values = values_of(frame, given, "eligible")
    flags, is_known = np.where(answered, 1.0, np.nan), values.notna().to_numpy()
    flags[is_known] = read_flags(values[is_known], "eligible")
    return flags


def _level(survey: Survey, varying: list[Any]) -> int | None:
    """The step with the largest clusters that refused whole, if there is one."""
    for place, step in enumerate(survey.taken):
        clusters = getattr(step, "clusters", None)
        if clusters is None or clusters.differs(varying[0] * 1).any():
            continue
        if not any(clusters.differs(flags * 1).any() for flags in varying[1:]):
            return place
        lost = (clusters.sum(varying[0] * 1.0) == 0) & (np.bincount(clusters.codes) > 1)
        if lost.sum() >= _MANY_CLUSTERS:
            warn(
                f"The units of step {place + 1} refuse whole, but by=, model= or eligible= differ "
                "within them, so their rows count as refusing one by one, and the standard errors "
                "are too small. Use columns that describe the units."
            )
    return None


def respondents(
    sample: Frame,
    answered: RowValues,
    by: Columns,
    model: Columns,
    unit: Columns,
    eligible: RowValues,
    design: Design | None,
) -> pd.DataFrame:
    """The rows that answered, with one more step in their record."""
    survey = Survey.read(sample, design)
    frame, first = survey.frame, survey.first
    if (survey.weight < 0).any():
        raise ValueError("Some weights are negative, so they give no rates. Calibrate by raking.")
    if is_auto(model):
        raise ValueError("model='auto' would take the outcomes too. Name the columns.")
    has_answer = read_flags(values_of(frame, answered, "answered"), "answered")
    scope = _eligible(frame, eligible, has_answer)
    has_answer = has_answer & (scope == 1)
    names, units = (
        tuple(map(plain, name_roles(frame, *pair))) for pair in ((by, "by"), (unit, "unit"))
    )
    covariates = encode(frame, [] if model is None else model, argument="model")[0]
    terms, given, like = covariates.dense()[:, 1:], response_classes(frame, names, None), None
    codes = np.zeros(len(frame), np.int32) if given is None else given.codes
    described = [has_answer, np.nan_to_num(scope, nan=-1.0), codes, *terms.T]
    clusters = group_by(recorded_columns(frame, units, "unit"), "unit") if units else None
    if clusters is not None:
        for what, flags in zip(
            ("answered", "eligible", "by", *["model"] * len(terms.T)), described, strict=True
        ):
            clusters.shared(flags * 1, what, _ONE_UNIT)
    elif (like := _level(survey, described)) is not None:
        clusters = getattr(survey.taken[like], "clusters", None)
    if by is None and has_response_rates(first.unit_stratum.max() + 1, len(clusters or frame)):
        names = survey.design.strata
        given = response_classes(frame, names, None)
        codes = codes if given is None else given.codes
    is_certain = certain_rows(survey.taken, clusters)
    has_both = has_both_kinds(codes, is_certain, has_answer)
    classes = response_classes(frame, names, is_certain & has_both[codes])
    rows = slice(None) if clusters is None else clusters.first
    of_class = np.zeros(len(frame), np.int32) if classes is None else classes.codes
    fitted = _Model(has_answer[rows], scope[rows], of_class[rows], terms[rows])

    def chances(weight: Floats) -> Floats:
        prob = fitted.prob(weight if clusters is None else clusters.sum(weight))
        return prob if clusters is None else prob[clusters.codes]

    prob, asked = chances(survey.weight), (scope != 0) & (survey.weight > 0)
    _check_classes(given, has_answer, asked, names)
    _check_reach(frame.index, prob, has_answer, asked)
    _check_balanced(survey, (has_answer - prob) * (scope == 1), of_class, covariates.names)
    if survey.design.replicate_weights:
        result = reweighted_file(survey, np.flatnonzero(has_answer), chances)
    else:
        step = Response.among(survey.taken, prob * (scope != 0), survey.weight, clusters, classes)
        absent = 1 - step.to_rows(fitted.in_scope(step.by_unit(survey.weight)))
        growing = Growing.of(survey)
        facts = {"unit": units, "like": like, "by": names, "variables": covariates.variables}
        fact = StepFacts("response", column=growing.next_column, rule="rates", **facts)  # type: ignore[arg-type]
        result = growing.by(step, fact, has_answer, absent).frame(np.flatnonzero(has_answer))
    result.attrs = {**getattr(sample, "attrs", {}), **result.attrs}
    return result


def _check_classes(
    classes: Groups | None, answered: Flags, asked: Flags, names: tuple[Hashable, ...]
) -> None:
    if not answered.any():
        raise ValueError("No row answered and is eligible, so nothing is left to weight.")
    if classes is None:
        return
    responding, wanted = (np.bincount(classes.codes, flags) for flags in (answered, asked))
    if (is_empty := (responding == 0) & (wanted > 0)).any():
        raise ValueError(
            f"Nobody answered in the class {listed(classes.labels[is_empty])} of {listed(names)}, "
            "so no weight can make up for it. Pass by= with wider classes, or by=[] for none."
        )


def _check_balanced(survey: Survey, excess: Floats, classes: Codes, model: list[Hashable]) -> None:
    unlike = unlike_term(survey, excess[:, None], classes)
    if unlike is not None and unlike[1] not in model:
        warn(
            f"The rows that answered differ from the frame in {unlike[1]!r}, which its design "
            "kept, and these weights don't make up for that. Add its column to model= or by=."
        )


def _check_reach(index: pd.Index, prob: Floats, answered: Flags, asked: Flags) -> None:
    if (faulty := asked & (prob < _NOBODY)).any():
        fault = (
            f"By the model, nobody like {at_fault(index, faulty)} answers, so no weight can make "
            "up for them. Merge levels, or leave out of model= what only respondents have."
        )
        if faulty.sum() > _NEGLIGIBLE * asked.sum():
            raise ValueError(fault)
        warn(fault)
    if (faulty := answered & (prob < _FEW * prob[asked].mean())).any():
        warn(
            f"The probability of responding is only {prob[faulty].min():.2g} in "
            f"{at_fault(index, faulty)}, so a few rows get very large weights. Use wider classes, "
            "or fewer columns in model=."
        )
