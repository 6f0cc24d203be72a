"""A formula's design matrix, which patsy builds from columns in forms that it can read."""

import math
import numbers
import re
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..columns import align, column, listed, positions
from ..labels import match_levels, plain
from ..values import (
    NUMERIC_KINDS,
    as_floats,
    check_not_numbers_as_text,
    kind_of,
    read_sorted_levels,
)
from . import syntax
from .terms import ModelMatrix, build

_TIMES = ("datetime", "duration")
# patsy names every column of a term, and its table of contrasts is levels by levels.
_MOST_LEVELS = 10_000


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
        self.levels: Mapping[Any, tuple[Any, ...]] = {}  # by factor, once they are settled
        self.terms: list[tuple[Any, ...]] = []  # the factors of each
        self.sizes: dict[Any, int] = {}  # by factor, its number of levels

    def count_levels(self, factor: Any, values: Any) -> None:
        """Refuse a term with too many levels, as soon as its factors show that."""
        if not isinstance(values, pd.Series | pd.Categorical | np.ndarray):
            values = getattr(values, "data", None)  # C() wraps them
        self.sizes[factor] = len(getattr(getattr(values, "dtype", None), "categories", [None]))
        for term in self.terms:
            if (size := math.prod(self.sizes.get(own, 1) for own in term)) > _MOST_LEVELS:
                raise ValueError(
                    f"The formula's term {':'.join(own.name() for own in term)} has {size:,} "
                    f"levels, and the limit is {_MOST_LEVELS:,}. Leave it out, or merge levels."
                )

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

    def _unknown_as_missing(self, values: pd.Series) -> pd.Series:
        """Python finds a comparison with a missing value false, but it is not known."""
        unknown = np.zeros(len(values), bool)
        for name in syntax.compared_names(self.code):
            if name in self and len(self[name]) == len(values):
                unknown |= self[name].isna().to_numpy()
        if not unknown.any():
            return values
        if values.dtype == bool:
            values = values.astype(pd.CategoricalDtype([False, True]))
        return values.mask(unknown)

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
        values = self._unknown_as_missing(values)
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

    def __getattr__(self, name: str) -> Any:
        return getattr(self.inner, name)

    def eval(self, state: object, data: _Columns) -> Any:
        data.code = code = self.inner.code
        values = self.inner.eval(state, data)
        if callable(values) and code.isidentifier():
            # This is a name such as id or type, which Python has too.
            column(data.frame, code, "formula")
        values, known = data.by_position(values), data.levels.get(self)
        is_text = isinstance(values, pd.Series) and values.dtype == object
        if known is not None or (is_text and kind_of(values) == "text"):
            values = _as_levels(values, code, known)
        data.count_levels(self, values)
        return values


def _as_levels(values: Any, code: str, known: tuple[Any, ...] | None = None) -> Any:
    """Values as a Categorical, whose codes patsy takes. Any others it would visit one by one."""
    codes, levels = read_sorted_levels(pd.Series(values), "formula")
    if known is None:
        return pd.Categorical.from_codes(codes, pd.Index(levels.to_list(), tupleize_cols=False))
    own = np.array([*match_levels(list(levels), list(map(plain, known))), -1])
    if (own[:-1] < 0).any():
        raise ValueError(
            f"{code} has the level {listed(levels[own[:-1] < 0])}, which the model was not fitted "
            f"on. Its levels are {listed(known, 10)}."
        )
    return pd.Categorical.from_codes(own[codes], pd.Index(known, tupleize_cols=False))


def _matrices(outcome: list[str], right: str, columns: _Columns) -> list[ModelMatrix]:
    """patsy's two design matrices, indexed by the positions of the complete rows."""
    import patsy

    def categorical(data: Any, contrast: Any = None, levels: Any = None) -> Any:
        if isinstance(data, pd.Series):
            data = columns.by_position(data, as_levels=True)
        if columns.levels:
            return data
        if levels is not None or not isinstance(data, pd.Series) or data.dtype == bool:
            return patsy.builtins.C(data, contrast, levels)
        is_whole = data.name in columns and column(columns.frame, data.name, "").dtype.kind in "iu"
        if is_whole and data.dtype.kind == "f" and not (data % 1 > 0).any():
            data = data.astype("Int64")
        coded = _as_levels(data, columns.code)
        return patsy.builtins.C(coded, contrast) if contrast is not None else coded

    def term(factors: list[Any]) -> Any:
        for factor in factors:
            syntax.check_not_from_r(factor.code)
        return patsy.Term([_Factor(factor) for factor in factors])

    terms = patsy.ModelDesc(
        [term([patsy.EvalFactor(code, patsy.Origin(code, 0, len(code)))]) for code in outcome],
        [term(own.factors) for own in patsy.ModelDesc.from_formula(f"~{right}").rhs_termlist],
    )
    environment = patsy.EvalEnvironment([columns.scope, {"np": np, "pd": pd, "C": categorical}])
    columns.terms = [own.factors for own in terms.rhs_termlist]
    both = [terms.lhs_termlist, terms.rhs_termlist]
    return build(patsy.design_matrix_builders(both, lambda: iter([columns]), environment), columns)


class FormulaError(ValueError):
    """A formula that can't be evaluated."""

    reason = ""  # in patsy's words


class Evaluated(NamedTuple):
    """patsy's two design matrices, indexed by the positions of the complete rows."""

    left: ModelMatrix
    right: ModelMatrix
    columns: _Columns

    def on(self, frame: pd.DataFrame) -> ModelMatrix:
        """The right side for other rows, with the same levels, centres and knots."""
        import patsy

        information, columns = self.right.design_info, self.columns
        columns.clear()
        columns.frame = frame
        columns.levels = {
            factor: facts.categories
            for factor, facts in information.factor_infos.items()
            if facts.type == "categorical"
        }
        try:
            return build([information], columns)[0]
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


def evaluate(
    outcome: list[str],
    left: str,
    right: str,
    frame: pd.DataFrame,
    scope: Mapping[str, Any],
    *,
    has_no_exposure: bool,
) -> Evaluated:
    """Evaluate the expressions of the ``outcome``, whose text is ``left``, and the right side.

    An error gives our spelling of what is R's, where it can.
    """
    import patsy

    reason, formula = "", f"{left} ~{right}"
    for form in _FORMS:
        # The first form's error is the one to report.
        with suppress(*((TypeError, ValueError) if reason else ())):
            try:
                columns = _Columns(frame, scope, form)
                matrices = _matrices(outcome, right, columns)
            except (patsy.PatsyError, SyntaxError) as error:
                reason = reason or str(error)
            else:
                break
    else:
        hint = syntax.r_hint(formula, scope, has_no_exposure)
        if not (hint or syntax.is_bitwise(left)):
            _check_names(reason, frame)
        failure = FormulaError(
            f"formula {formula!r} can't be read" + (f". {hint}\n" if hint else ": ") + reason
        )
        failure.reason = reason
        raise failure
    _check_factors(matrices[1], frame)
    return Evaluated(matrices[0], matrices[1], columns)
