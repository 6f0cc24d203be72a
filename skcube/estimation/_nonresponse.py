"""Whether the rows that have answers are like the others, in the columns that were balanced."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy import sparse, special

from .._frame import Block, Covariates, Variable, group_by, plain, positions
from .._kernels import Codes, Floats
from .._records import Outcomes, Survey, dense, indicator, recorded_columns
from .._utils import warn
from ..design import details_of, drawn_by_skcube, has_response_rates

# Rows that answer by chance alone differ enough for a warning this often.
_FALSE_ALARMS = 1e-4


def _kept_terms(survey: Survey) -> Covariates:
    """The balanced columns, the strata, and any batches that had probabilities of their own."""
    design, frame, covariates = survey.design, survey.frame, survey.base.covariates
    later = [*details_of(design).batches, design.arguments][1:]
    differ = any(
        arguments.get(name) for arguments in later for name in ("proba", "proportional_to")
    )
    for name in [*design.strata, *["batch"] * bool(differ and len(positions(frame, "batch")))]:
        groups = group_by(recorded_columns(frame, [name], "strata"), "strata")
        if has_response_rates(len(groups), len(frame)):
            variable = Variable(name, "category", tuple(map(plain, groups.labels)))
            blocks = *covariates.blocks, Block(groups.codes, len(groups))
            covariates = Covariates(len(frame), (*covariates.variables, variable), blocks)
    return covariates


def unlike_term(survey: Survey, excess: Floats, group: Codes) -> tuple[int, Hashable] | None:
    """The column of ``excess`` and the balanced term that go together most, if beyond chance.

    ``excess`` is rows by questions: whether a row answered, less its chance, or 0 if it was not
    asked. This is the score test of each term within the groups, with the units' own variance.
    """
    if survey.waves or not drawn_by_skcube(survey.design):
        return None
    covariates = _kept_terms(survey)
    terms, members = covariates.matrix()[:, 1:], indicator(group, int(group.max()) + 1)
    deviates = np.zeros((excess.shape[1], terms.shape[1]))
    for gaps, deviate in zip(excess.T, deviates, strict=True):
        rows, centred = sparse.diags_array(gaps), terms
        if not sparse.issparse(terms):
            weight = np.square(gaps)
            means = (members.T @ (weight[:, None] * terms)) / (members.T @ weight + 1e-300)[:, None]
            centred = terms - means[group]
            centred *= np.abs(centred) > 1e-9 * np.abs(terms)
        scores = survey.by_unit(rows @ centred)
        sums, squares = (np.ravel(dense(each.sum(axis=0))) for each in (scores, scores * scores))
        np.divide(np.abs(sums), np.sqrt(squares), out=deviate, where=squares > 0)
    if deviates.max(initial=0) < -special.ndtri(_FALSE_ALARMS / 2 / max(deviates.size, 1)):
        return None
    question, term = np.unravel_index(deviates.argmax(), deviates.shape)
    return int(question), covariates.names[term + 1]


def check_answers(survey: Survey, every: list[Outcomes]) -> None:
    """Warn if the rows with missing answers are no random part of their domains."""
    of_domains: dict[bytes, tuple[Codes, dict[bytes, tuple[Hashable, Floats]]]] = {}
    for outcomes in every:
        rows = outcomes.pooled
        asked = ((survey.weight != 0) & rows.asked & rows.is_placed)[:, None]
        lacking = asked & ~rows.present
        if not lacking.any():
            continue
        rate = rows.sum(lacking) / np.maximum(rows.sum(lacking | rows.present), 1)
        excess = (rate[rows.output] - lacking) * asked
        questions = of_domains.setdefault(rows.domain.tobytes(), (rows.domain, {}))[1]
        names = rows.sources or outcomes.index.get_level_values(-1)
        for name, pattern, gaps in zip(names, np.packbits(lacking, 0).T, excess.T, strict=False):
            if pattern.any():
                questions.setdefault(pattern.tobytes(), (name, gaps))
    for domain, questions in of_domains.values():
        labels, columns = zip(*questions.values(), strict=True)
        if unlike := unlike_term(survey, np.column_stack(columns), domain):
            return warn(
                f"The rows that have an answer for {labels[unlike[0]]!r} differ from the frame in "
                f"{unlike[1]!r}, which its design kept. So the estimate is for rows like "
                "those, and may be far from the frame's. Get the other answers, or weight by "
                "cube.respondents(answered, model=). If only some rows were asked, name them in "
                "domain=. If the work was stopped early, only a shuffled sample allows for that."
            )
    return None
