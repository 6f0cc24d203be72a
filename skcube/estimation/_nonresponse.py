"""Whether the rows that have answers are like the others, in the columns that were balanced."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy import sparse, special

from .._kernels import Codes, Floats
from .._records import Outcomes, Survey, dense, indicator
from .._utils import warn

# Rows that answer by chance alone differ enough for a warning this often.
_FALSE_ALARMS = 1e-4


def unlike_term(survey: Survey, excess: Floats, group: Codes) -> tuple[int, Hashable] | None:
    """The column of ``excess`` and the balanced term that go together most, if beyond chance.

    ``excess`` is rows by questions: whether a row answered, less its chance, or 0 if it was not
    asked. This is the score test of each term within the groups, with the units' own variance.
    """
    base = survey.base
    if not (survey.design.balance and excess.size) or survey.waves:
        return None
    terms, members = base.covariates.matrix()[:, 1:], indicator(group, int(group.max()) + 1)
    deviates = np.zeros((excess.shape[1], terms.shape[1]))
    for own, found in zip(excess.T, deviates, strict=True):
        rows, centred = sparse.diags_array(own), terms
        if not sparse.issparse(terms):
            weight = np.square(own)
            means = (members.T @ (weight[:, None] * terms)) / (members.T @ weight + 1e-300)[:, None]
            centred = terms - means[group]
            centred *= np.abs(centred) > 1e-9 * np.abs(terms)
        scores = survey.by_unit(rows @ centred)
        sums, squares = (np.ravel(dense(each.sum(axis=0))) for each in (scores, scores * scores))
        np.divide(np.abs(sums), np.sqrt(squares), out=found, where=squares > 0)
    if deviates.max(initial=0) < -special.ndtri(_FALSE_ALARMS / 2 / max(deviates.size, 1)):
        return None
    question, term = np.unravel_index(deviates.argmax(), deviates.shape)
    return int(question), base.covariates.names[term + 1]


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
        for name, pattern, own in zip(names, np.packbits(lacking, 0).T, excess.T, strict=False):
            if pattern.any():
                questions.setdefault(pattern.tobytes(), (name, own))
    for domain, questions in of_domains.values():
        labels, columns = zip(*questions.values(), strict=True)
        if found := unlike_term(survey, np.column_stack(columns), domain):
            return warn(
                f"The rows that have an answer for {labels[found[0]]!r} differ from the frame in "
                f"{found[1]!r}, on which the sample was balanced. So the estimate is for rows like "
                "those, and may be far from the frame's. Get the other answers, or weight by "
                "cube.respondents(answered, model=). A sample that may be left unfinished needs "
                "shuffle=True. If only some rows were asked, name them in domain=."
            )
    return None
