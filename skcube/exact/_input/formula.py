"""Read a regression from a formula and its data."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import as_frame, column, listed, positions
from ..._frame.formulas import FormulaError, ModelMatrix, evaluate, is_bitwise, sides
from ..._utils import RowValues
from . import syntax
from .model import Model, Roles, build_model, read_counts, role_values, terms_of


def _outcome(matrix: pd.DataFrame, facts: Any, left: syntax.LeftSide, roles: Roles) -> pd.Series:
    """The outcome on a formula's left side. A second column goes into ``roles``."""
    logistic, first = "trials" in roles, matrix.iloc[:, 0]
    levels = [factor.categories for factor in facts.factor_infos.values()]
    if is_bitwise(left.text) and not first.isin([0, 1]).all():
        raise syntax.misread(left.text, logistic, "is a bitwise 'or' of numbers")
    if left.other is None and levels != [None]:
        if not np.array_equal(matrix, np.eye(matrix.shape[1])[matrix.to_numpy().argmax(axis=1)]):
            raise syntax.misread(left.text, logistic, "has a contrast, which an outcome can't have")
        values = pd.Categorical.from_codes(matrix.to_numpy().argmax(axis=1), pd.Index(levels[0]))
        return pd.Series(values, matrix.index)
    if left.other is None and matrix.shape[1] == 1:
        if (first == np.rint(first)).all() or logistic:
            syntax.check_not_divided(left.text, logistic)
        return first
    if any(levels) or matrix.shape[1] != 2 or not (logistic or left.is_ratio):
        raise syntax.misread(left.text, logistic, f"gives the columns {listed(matrix.columns)}")
    role, second = "trials" if logistic else "exposure", matrix.iloc[:, 1]
    if roles[role] is not None:
        raise ValueError(
            f"The left side of the formula, {left.text!r}, gives the {role}, and so does {role}=. "
            f"Leave out {role}=, or keep only the events on the left."
        )
    roles[role] = second if left.is_ratio else first + read_counts(second, "The failures'")
    return first


def from_formula(
    formula: object,
    data: Any,
    roles: Mapping[str, RowValues | None],
    scope: Mapping[str, Any],
    success: Hashable,
) -> Model:
    """The model of a formula. Rows with a missing value in it are dropped, as in statsmodels."""
    if not isinstance(formula, str) or "~" not in formula or not sides(formula)[0]:
        raise ValueError(f"formula must be text such as 'events ~ dose + age', not {formula!r}.")
    frame = as_frame(pd.DataFrame(data) if isinstance(data, Mapping) else data, "data")
    if not len(frame):
        raise ValueError("data has no rows.")
    values, logistic = role_values(frame, roles), "trials" in roles
    text, rest = sides(formula)
    left = syntax.left_side(text, logistic)
    expressions = [left.events] if left.other is None else [left.events, left.other]
    try:
        matrix, right, _ = evaluate(expressions, text, rest, frame, scope, has_no_exposure=logistic)
    except FormulaError as error:
        if is_bitwise(left.text) and left.events in error.reason:
            raise syntax.misread(left.text, logistic, "is not an outcome") from None
        raise
    kept, terms = right.index.to_numpy(), terms_of(right.design_info)
    values = {name: None if role is None else role.iloc[kept] for name, role in values.items()}
    outcome = _outcome(
        matrix.to_frame().set_axis(frame.index[kept]), matrix.design_info, left, values
    )
    design = ModelMatrix(right.values, frame.index[kept], right.columns)
    if len(positions(frame, left.events)) and left.other is None and logistic:
        # The column itself knows whether it holds flags, and the categories that no row has.
        outcome = column(frame, left.events, "formula").iloc[kept]
    return build_model(outcome.rename(text), design, terms, values, success)
