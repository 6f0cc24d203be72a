"""Read a regression from a formula and its data."""

import numbers
import re
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import (
    NUMERIC_KINDS,
    align,
    as_floats,
    as_frame,
    check_not_numbers_as_text,
    column,
    kind_of,
    listed,
    positions,
)
from ..._utils import RowValues
from . import syntax
from .model import Model, Roles, build_model, read_counts, role_values, terms_of

_TIMES = ("datetime", "duration")


def _plain(values: pd.Series) -> pd.Series:
    """Values in a form that patsy can read, however pandas held them. Times become days."""
    kind, dtype = kind_of(values), values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return values.astype(np.int64 if dtype.kind in "iu" else dtype)
    if kind in NUMERIC_KINDS:
        return pd.Series(as_floats(values, kind), values.index, name=values.name, copy=True)
    return values.copy() if isinstance(dtype, pd.CategoricalDtype) else _as_objects(values)


def _as_objects(values: pd.Series) -> pd.Series:
    return values.astype(object).where(values.notna(), None)


def _with_times(values: pd.Series) -> pd.Series:
    return values.copy() if kind_of(values) in _TIMES else _plain(values)


# The forms in which a formula gets the columns, until one works: for ``t.dt.quarter``, for
# ``center(t)``, and for what needs a nullable dtype.
_FORMS = (_with_times, _plain, pd.Series.copy)


class _Columns(dict[Hashable, pd.Series]):
    """The columns that a formula asks for, and what its expressions make of them."""

    def __init__(
        self, frame: pd.DataFrame, scope: Mapping[str, Any], form: Callable[[pd.Series], pd.Series]
    ) -> None:
        self.frame, self.scope, self.form = frame, scope, form
        self.code = ""  # the expression that is being evaluated

    def __missing__(self, name: Hashable) -> pd.Series:
        if not len(positions(self.frame, name)):
            raise KeyError(name)
        self[name] = self.form(column(self.frame, name, "formula"))
        return self[name]

    def _aligned(self, values: pd.Series | pd.DataFrame) -> pd.Series | pd.DataFrame:
        """A Series or a DataFrame in the order of the frame's rows."""
        index = self.frame.index
        if values.index.equals(index):
            return values
        names = re.findall(r"\w+", self.code)
        callers = {
            name: self.scope[name]
            for name in names
            if name not in self and isinstance(self.scope.get(name), pd.Series | pd.DataFrame)
        }
        # Labels 0, 1, 2, ... are mere positions if a function of the columns made them, or if the
        # frame has other labels.
        made = not callers and any(name in self or name == "Q" for name in names)
        numbered = values.index.equals(pd.RangeIndex(len(index)))
        if numbered and (made or not index.isin(values.index).all()):
            return values
        # Arithmetic fills the rows that a Series lacks with NaN, which would drop them unseen.
        for name, given in callers.items():
            align(index, pd.Series(0, given.index), f"The formula's {name!r}")
        rows = pd.Series(np.arange(len(values)), values.index)
        return values.iloc[align(index, rows, f"The formula's {self.code!r}").to_numpy()]

    def by_position(self, values: Any, *, as_levels: bool = False) -> Any:
        """An expression's values as patsy needs them, with the rows numbered from 0."""
        is_column = any(values is source for source in self.values())
        if isinstance(values, pd.Series | pd.DataFrame):
            values = self._aligned(values).reset_index(drop=True)
        elif isinstance(values, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
            values = pd.Series(values) if values.ndim == 1 else values
        elif isinstance(values, numbers.Real):
            return np.full(len(self.frame), values)
        if not isinstance(values, pd.Series):
            return values
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.remove_unused_categories()
        # A column of dates is a trend, as in fit(X, y). Months or days made from it are levels.
        if kind_of(values) == "datetime" and (as_levels or not is_column):
            return _as_objects(values)
        return _plain(values)


@dataclass(frozen=True)
class _Factor:
    """One of patsy's factors, whose values pass through ``by_position``."""

    inner: Any
    columns: _Columns = field(compare=False)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def eval(self, state: object, data: _Columns) -> Any:
        self.columns.code = self.inner.code
        return self.columns.by_position(self.inner.eval(state, data))


def _matrices(outcome: list[str], right: str, columns: _Columns) -> tuple[Any, Any]:
    """patsy's two design matrices, indexed by the positions of the complete rows."""
    import patsy

    def levels(values: Any, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(values, pd.Series):
            values = columns.by_position(values, as_levels=True)
        return patsy.builtins.C(values, *arguments, **keywords)

    def term(factors: list[Any]) -> Any:
        for factor in factors:
            syntax.check_not_from_r(factor.code)
        return patsy.Term([_Factor(factor, columns) for factor in factors])

    terms = patsy.ModelDesc(
        [term([patsy.EvalFactor(code, patsy.Origin(code, 0, len(code)))]) for code in outcome],
        [term(own.factors) for own in patsy.ModelDesc.from_formula(f"~{right}").rhs_termlist],
    )
    environment = patsy.EvalEnvironment([columns.scope, {"np": np, "pd": pd, "C": levels}])
    left, design = patsy.dmatrices(terms, columns, environment, return_type="dataframe")
    return left, design


def _evaluate(
    left: syntax.LeftSide, right: str, frame: pd.DataFrame, scope: Mapping[str, Any], logistic: bool
) -> tuple[Any, Any]:
    """The two matrices, or an error that gives our spelling where it can."""
    import patsy

    outcome = [left.events] if left.other is None else [left.events, left.other]
    try:
        return _matrices(outcome, right, _Columns(frame, scope, _FORMS[0]))
    except (patsy.PatsyError, SyntaxError) as error:
        reason = str(error)
    for form in _FORMS[1:]:
        with suppress(patsy.PatsyError, SyntaxError, TypeError, ValueError):
            return _matrices(outcome, right, _Columns(frame, scope, form))
    if syntax.is_bitwise(left.text) and left.events in reason:
        raise syntax.misread(left.text, logistic, "is not an outcome")
    formula = f"{left.text} ~{right}"
    if hint := syntax.r_hint(formula, scope, logistic):
        raise ValueError(f"formula {formula!r} can't be read. {hint}\n{reason}")
    if unknown := re.search(r"(?:name|named) '(.*?)' (?:is not defined|found)", reason):
        column(frame, unknown[1], "formula")
    raise ValueError(f"formula {formula!r} can't be read: {reason}")


def _outcome(matrix: pd.DataFrame, facts: Any, left: syntax.LeftSide, roles: Roles) -> pd.Series:
    """The outcome on a formula's left side. A second column goes into ``roles``."""
    logistic, first = "trials" in roles, matrix.iloc[:, 0]
    levels = [factor.categories for factor in facts.factor_infos.values()]
    if syntax.is_bitwise(left.text) and not first.isin([0, 1]).all():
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
    if not isinstance(formula, str) or "~" not in formula or not syntax.sides(formula)[0]:
        raise ValueError(f"formula must be text such as 'events ~ dose + age', not {formula!r}.")
    frame = as_frame(pd.DataFrame(data) if isinstance(data, Mapping) else data, "data")
    if not len(frame):
        raise ValueError("data has no rows.")
    values, logistic = role_values(frame, roles), "trials" in roles
    text, rest = syntax.sides(formula)
    left = syntax.left_side(text, logistic)
    matrix, right = _evaluate(left, rest, frame, scope, logistic)
    for factor, facts in right.design_info.factor_infos.items():
        name = factor.name()
        if facts.type == "categorical" and len(positions(frame, name)):
            source = column(frame, name, "formula")
            if kind_of(source) == "text":
                check_not_numbers_as_text(source, facts.categories, "formula")
        elif syntax.is_bitwise(name) and name in right and not right[name].isin([0, 1]).all():
            raise ValueError(
                f"formula has {name!r}, a bitwise 'or' of numbers. {syntax.r_hint(name, {}, True)}"
            )

    kept, terms = right.index.to_numpy(), terms_of(right.design_info)
    values = {name: None if role is None else role.iloc[kept] for name, role in values.items()}
    outcome = _outcome(matrix.set_axis(frame.index[kept]), matrix.design_info, left, values)
    design = pd.DataFrame(right.to_numpy(), frame.index[kept], right.columns)
    if len(positions(frame, left.events)) and left.other is None and logistic:
        # The column itself knows whether it holds flags, and the categories that no row has.
        outcome = column(frame, left.events, "formula").iloc[kept]
    return build_model(outcome.rename(text), design, terms, values, success)
