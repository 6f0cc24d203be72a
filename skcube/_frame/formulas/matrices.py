"""A formula's design matrices, which patsy builds."""

import itertools
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..columns import column, positions
from ..values import check_not_numbers_as_text, kind_of
from . import syntax
from .factors import FORMS, Columns, Factor
from .outcome import LeftSide
from .prediction import terms_for
from .terms import ModelMatrix, build


def _matrices(outcome: Sequence[str], right: str, columns: Columns) -> list[ModelMatrix]:
    """A matrix for each part of the outcome, and one for the right side."""
    import patsy

    factors: dict[str, Factor] = {}
    numbers = itertools.count()

    def term(parts: Sequence[Any]) -> Any:
        for part in parts:
            syntax.check_not_from_r(part.code)
            factors.setdefault(part.code, Factor(part.code, part.origin, numbers))
        return patsy.Term([factors[part.code] for part in parts])

    left = [[term([patsy.EvalFactor(code, patsy.Origin(code, 0, len(code)))])] for code in outcome]
    terms = [term(parsed.factors) for parsed in syntax.parse_terms(right)]
    for parts in (each.factors for each in terms):
        for factor in parts:
            columns.terms.setdefault(factor, []).append(parts)
    environment = patsy.EvalEnvironment([columns.scope, {"np": np, "pd": pd}])
    described = patsy.design_matrix_builders([*left, terms], lambda: iter([columns]), environment)
    return build(described, columns)


class Evaluated(NamedTuple):
    """A formula's matrices, indexed by the positions of the complete rows."""

    left: tuple[ModelMatrix, ...]  # one for each part of the outcome
    right: ModelMatrix
    columns: Columns

    def on(self, frame: pd.DataFrame) -> ModelMatrix:
        """The right side for other rows, with the same levels, centres, knots and summaries."""
        import patsy

        try:
            return terms_for(frame, self.right.design_info, self.columns)
        except patsy.PatsyError as error:
            _check_names(str(error), frame)
            raise ValueError(f"The formula can't be evaluated on these rows: {error}") from None


def _check_names(reason: str, frame: pd.DataFrame) -> None:
    if unknown := re.search(r"(?:name|named) '(.*?)' (?:is not defined|found)", reason):
        column(frame, unknown[1], "formula")


def _check_factors(right: ModelMatrix, frame: pd.DataFrame) -> None:
    for factor, facts in right.design_info.factor_infos.items():
        name = factor.name()
        if facts.type == "categorical" and len(positions(frame, name)):
            source = column(frame, name, "formula")
            if kind_of(source) == "text":
                check_not_numbers_as_text(source, facts.categories, "formula")
        elif (
            syntax.is_bitwise(name)
            and not np.isin(
                right.pick(np.flatnonzero(right.columns == name)).to_numpy(), [0, 1]
            ).all()
        ):
            raise ValueError(
                f"formula has {name!r}, a bitwise 'or' of numbers. {syntax.r_hint(name, {}, True)}"
            )


def _check_outcome_columns(code: str, frame: pd.DataFrame) -> None:
    """Name the cells that keep a column from being numbers, for an outcome that needs those."""
    for name in sorted(syntax.names_in(code), key=str):
        if (
            len(positions(frame, name))
            and kind_of(source := column(frame, name, "formula")) == "text"
        ):
            check_not_numbers_as_text(source, source.dropna().unique(), "The outcome")


def _evaluated(outcome: Sequence[str], right: str, columns: Columns) -> Evaluated:
    *left, terms = _matrices(outcome, right, columns)
    if len(terms) and any(transform.has_gaps for transform in columns.transforms):
        # Only now are the rows known whose centres and knots are wanted.
        used = np.isin(np.arange(len(columns.frame)), terms.index)
        columns = Columns(columns.frame, columns.scope, columns.form, used)
        *left, terms = _matrices(outcome, right, columns)
    return Evaluated(tuple(left), terms, columns)


def has_values(code: str, frame: pd.DataFrame, scope: Mapping[str, Any]) -> bool:
    """Whether one expression can be evaluated, and has a value in some row."""
    import patsy

    for form in FORMS:
        with suppress(patsy.PatsyError, SyntaxError, TypeError, ValueError):
            return len(_matrices([code], "0", Columns(frame, scope, form))[0]) > 0
    return False


def evaluate(
    left: LeftSide,
    right: str,
    frame: pd.DataFrame,
    scope: Mapping[str, Any],
    *,
    has_no_exposure: bool,
) -> Evaluated:
    """Evaluate both sides. An error gives our spelling of what is R's, where it can."""
    import patsy

    reason, formula = "", f"{left.text} ~{right}"
    for form in FORMS:
        # The first form's error is the one to report.
        with suppress(*((TypeError, ValueError) if reason else ())):
            try:
                evaluated = _evaluated(left.parts, right, Columns(frame, scope, form))
            except (patsy.PatsyError, SyntaxError) as error:
                reason = reason or str(error)
            else:
                break
    else:
        if syntax.is_bitwise(left.text) and not has_values(left.text, frame, scope):
            raise left.misread("is not an outcome")
        if not (hint := syntax.r_hint(formula, scope, has_no_exposure)):
            _check_names(reason, frame)
            if not has_values(left.text, frame, scope):
                _check_outcome_columns(left.text, frame)
        raise ValueError(
            f"formula {formula!r} can't be read" + (f". {hint}\n" if hint else ": ") + reason
        )
    for code, matrix in zip(left.parts, evaluated.left, strict=True):
        (facts,) = matrix.design_info.factor_infos.values()
        if len(facts.categories or ()) > 2:
            _check_outcome_columns(code, frame)
    _check_factors(evaluated.right, frame)
    return evaluated
