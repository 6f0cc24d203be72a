"""Read a regression from a formula and its data."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import as_frame, column, positions
from ..._frame.formulas import Evaluated, LeftSide, ModelMatrix, evaluate, sides
from ..._utils import RowValues
from . import syntax
from .model import Model, Roles, build_model, role_values, terms_of


def _outcome(left: LeftSide, evaluated: Evaluated, index: pd.Index, roles: Roles) -> pd.Series:
    """The outcome on a formula's left side. Its denominator goes into ``roles``."""
    values, size, levels = left.response(evaluated.left)
    if levels is not None:
        return pd.Series(pd.Categorical.from_codes(values.astype(int), pd.Index(levels)), index)
    logistic, role = "trials" in roles, str(left.denominator)
    if size is None:
        if (values == np.rint(values)).all() or logistic:
            syntax.check_not_divided(left.text, logistic)
    elif roles[role] is not None:
        raise left.given_twice()
    else:
        roles[role] = pd.Series(size, index, name=left.parts[1] if left.is_ratio else None)
    return pd.Series(values, index)


def from_formula(
    formula: object,
    data: Any,
    roles: Mapping[str, RowValues | None],
    scope: Mapping[str, Any],
    success: Hashable,
) -> Model:
    """The model of a formula. Rows with a missing value in it are dropped, as in statsmodels."""
    logistic = "trials" in roles
    left = syntax.left_side(formula, logistic)
    frame = as_frame(pd.DataFrame(data) if isinstance(data, Mapping) else data, "data")
    if not len(frame):
        raise ValueError("data has no rows.")
    values = role_values(frame, roles)
    evaluated = evaluate(left, sides(str(formula))[1], frame, scope, has_no_exposure=logistic)
    right, kept = evaluated.right, evaluated.right.index.to_numpy()
    values = {name: None if role is None else role.iloc[kept] for name, role in values.items()}
    outcome = _outcome(left, evaluated, frame.index[kept], values)
    design = ModelMatrix(right.values, frame.index[kept], right.columns)
    if logistic and len(left.parts) == 1 and len(positions(frame, left.parts[0])):
        # The column itself knows whether it holds flags, and the categories that no row has.
        outcome = column(frame, left.parts[0], "formula").iloc[kept]
    terms = terms_of(right.design_info)
    return build_model(outcome.rename(left.text), design, terms, values, success)
