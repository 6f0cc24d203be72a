"""A formula's factors: its expressions, evaluated on columns in forms that patsy can read."""

import ast
import math
import numbers
import re
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels import Flags
from ..columns import align, column, listed, positions
from ..labels import match_levels, plain
from ..values import NUMERIC_KINDS, as_floats, kind_of, read_sorted_levels
from . import syntax
from .operations import OPERATIONS, Operations, OverGaps, routed

_TIMES = ("datetime", "duration")
# patsy names every column of a term, and its table of contrasts is levels by levels.
_MOST_LEVELS = 10_000
# From here on, floats skip some whole numbers.
_SPARSE_FLOATS = 2.0**53


def _plain(values: pd.Series) -> pd.Series:
    """Values in a form that patsy can read, however pandas held them. Times become days."""
    kind, dtype = kind_of(values), values.dtype
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        is_narrow = dtype.kind in "iu" and values.to_numpy().max(initial=0).item() < 2**63
        return values.astype(np.int64 if is_narrow else dtype)
    if kind in NUMERIC_KINDS:
        return pd.Series(as_floats(values, kind), values.index, name=values.name, copy=True)
    return values.copy() if isinstance(dtype, pd.CategoricalDtype) else _as_objects(values)


def _unrounded(values: pd.Series) -> pd.Series:
    """``_plain``, except for whole numbers that floats would merge, such as long codes."""
    simple = _plain(values)
    if values.dtype.kind == "f" or simple.dtype.kind != "f":
        return simple
    if not (simple.abs() >= _SPARSE_FLOATS).any():
        return simple
    exact = pd.Series(pd.array(_as_objects(values).to_list()), values.index, name=values.name)
    if exact.dtype.kind not in "iu":
        return simple if exact.dtype.kind == "f" else _as_objects(values)
    return exact if exact.hasnans else exact.astype(exact.dtype.type)


def _as_objects(values: pd.Series) -> pd.Series:
    return values.astype(object).where(values.notna(), None)


def _with_times(values: pd.Series) -> pd.Series:
    return values.copy() if kind_of(values) in _TIMES else _unrounded(values)


# The forms in which a formula gets the columns, until one works: for ``t.dt.quarter``, for
# ``center(t)``, for what needs a nullable dtype, and for what needs floats.
FORMS = (_with_times, _unrounded, pd.Series.copy, _plain)


class Columns(dict[Hashable, pd.Series]):
    """The columns that one evaluation of a formula asks for, and what it makes of them."""

    def __init__(
        self,
        frame: pd.DataFrame,
        scope: Mapping[str, Any],
        form: Callable[[pd.Series], pd.Series],
        used: Flags | None = None,
    ) -> None:
        self.frame, self.scope, self.form = frame, scope, form
        self.used = used  # the rows that centres and knots are learned from, if not all
        self.operations = Operations()
        self.transforms: list[OverGaps] = []
        self.code = ""  # the expression that is being evaluated
        self.levels: Mapping[Any, tuple[Any, ...]] = {}  # by factor, once they are settled
        self.terms: dict[Any, list[tuple[Any, ...]]] = {}  # by factor, the factors of its terms
        self.sizes: dict[Any, int] = {}  # by factor, its number of levels

    def for_rows(self, frame: pd.DataFrame, levels: Mapping[Any, tuple[Any, ...]]) -> "Columns":
        """The columns of other rows, with all that was learned from these."""
        other = Columns(frame, self.scope, self.form)
        other.operations, other.levels = Operations(self.operations.learned, True), levels
        return other

    def count_levels(self, factor: Any, values: Any) -> None:
        """Refuse a term with too many levels, as soon as its factors show that."""
        if not isinstance(values, pd.Series | pd.Categorical | np.ndarray):
            values = getattr(values, "data", None)  # C() wraps them
        self.sizes[factor] = len(getattr(getattr(values, "dtype", None), "categories", [None]))
        for term in self.terms.get(factor, ()):
            if (size := math.prod(self.sizes.get(part, 1) for part in term)) > _MOST_LEVELS:
                raise ValueError(
                    f"The formula's term {':'.join(part.name() for part in term)} has {size:,} "
                    f"levels, and the limit is {_MOST_LEVELS:,}. Leave it out, or merge levels."
                )

    def __missing__(self, name: Hashable) -> Any:
        if name == OPERATIONS:
            return self.operations
        if len(positions(self.frame, name)):
            self[name] = self.form(column(self.frame, name, "formula"))
            return self[name]
        if name == "C" and name not in self.scope:
            return self._categorical
        raise KeyError(name)

    def _categorical(self, data: Any, contrast: Any = None, levels: Any = None) -> Any:
        """A formula's ``C``."""
        from patsy.builtins import C

        if isinstance(data, pd.Series):
            data = self.by_position(data, as_levels=True)
        if self.levels:
            return pd.Categorical(data) if isinstance(data, pd.Series) else data
        if levels is not None and isinstance(getattr(data, "array", None), pd.arrays.IntegerArray):
            data = _as_objects(data)
        if levels is not None or not isinstance(data, pd.Series) or data.dtype == bool:
            return C(data, contrast, levels)
        is_whole = data.name in self and column(self.frame, data.name, "").dtype.kind in "iu"
        if is_whole and data.dtype.kind == "f" and not (data % 1 > 0).any():
            data = data.astype("Int64") if data.abs().max() < 2.0**63 else data
        coded = _as_levels(data, self.code)
        return C(coded, contrast) if contrast is not None else coded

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
        return _unrounded(values) if as_levels else _plain(values)


@dataclass(unsafe_hash=True)
class Factor:
    """One of patsy's factors, whose values pass through ``by_position``."""

    code: str
    origin: Any = field(compare=False)
    numbers: Iterator[int] = field(compare=False, repr=False)  # for the formula's calls
    inner: Any = field(default=None, compare=False, repr=False)

    def name(self) -> str:
        return self.code

    @property
    def is_by_row(self) -> bool:
        """Whether its text shows that no row's value depends on the others."""
        import patsy.builtins

        def is_safe(node: ast.AST) -> bool:
            if isinstance(node, ast.Attribute):
                is_numpy = getattr(node.value, "id", None) == "np"
                return is_numpy and isinstance(getattr(np, node.attr, None), np.ufunc)
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                return node.func.id in patsy.builtins.__all__
            return not isinstance(node, ast.Subscript)

        return all(map(is_safe, ast.walk(syntax.expression(self.code) or ast.Pass())))

    def memorize_passes_needed(self, state: dict[str, Any], environment: Any) -> int:
        import patsy.builtins

        # patsy knows its transforms by their names, and Q() and eval() read their caller's frame.
        # len() gives the size of an array more often than a summary.
        direct = {*patsy.builtins.__all__, "eval", "len"} | {
            name
            for name in re.findall(r"\w+", self.code)
            if hasattr(environment.namespace.get(name), "__patsy_stateful_transform__")
        }
        self.inner = patsy.EvalFactor(routed(self.code, direct, self.numbers), self.origin)
        return int(self.inner.memorize_passes_needed(state, environment))

    def memorize_chunk(self, state: dict[str, Any], which_pass: int, data: Columns) -> None:
        for name, transform in state["transforms"].items():
            if type(transform).__module__.startswith("patsy."):
                state["transforms"][name] = OverGaps(transform, data.frame.index, data.used)
                data.transforms.append(state["transforms"][name])
        self.inner.memorize_chunk(state, which_pass, data)

    def memorize_finish(self, state: dict[str, Any], which_pass: int) -> None:
        self.inner.memorize_finish(state, which_pass)

    def eval(self, state: object, data: Columns) -> Any:
        data.code = code = self.code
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
    place = np.array([*match_levels(list(levels), list(map(plain, known))), -1])
    if (place[:-1] < 0).any():
        raise ValueError(
            f"{code} has the level {listed(levels[place[:-1] < 0])}, which the model was not "
            f"fitted on. Its levels are {listed(known, 10)}."
        )
    return pd.Categorical.from_codes(place[codes], pd.Index(known, tupleize_cols=False))
