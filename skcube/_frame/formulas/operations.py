"""The operations inside a formula's expressions, where Python's own would go wrong in silence.

Integers must not wrap around, a centre or a knot must pass over missing values, and what the fit
learned from its rows must serve for new ones.
"""

import ast
import inspect
import operator
from collections.abc import Callable, Container, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels import Flags
from .syntax import expression

# The name under which a rewritten expression finds its ``Operations``.
OPERATIONS = "_skcube_operations"
_ARITHMETIC: dict[type[ast.operator], str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Div: "truediv",
    ast.FloorDiv: "floordiv",
    ast.Mod: "mod",
    ast.Pow: "pow",
    ast.LShift: "lshift",
}


class _Routing(ast.NodeTransformer):
    def __init__(self, direct: Container[str], numbers: Iterator[int]) -> None:
        self.direct, self.numbers = direct, numbers

    @staticmethod
    def _call(method: str, arguments: list[ast.expr], keywords: list[ast.keyword]) -> ast.Call:
        return ast.Call(ast.Attribute(ast.Name(OPERATIONS), method), arguments, keywords)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        # A long sum becomes one call, since Python limits the depth of brackets.
        steps: list[ast.expr] = []
        first: ast.expr = node
        while isinstance(first, ast.BinOp) and type(first.op) in _ARITHMETIC:
            name = ast.Constant(_ARITHMETIC[type(first.op)])
            steps.append(ast.Tuple([name, self.visit(first.right)]))
            first = first.left
        if not steps:
            return self.generic_visit(node)
        return self._call("calculate", [self.visit(first), *reversed(steps)], [])

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id in self.direct:
            return node
        number = ast.Constant(next(self.numbers))
        return self._call("call", [number, node.func, *node.args], node.keywords)


def routed(code: str, direct: Container[str], numbers: Iterator[int]) -> str:
    """The code with its arithmetic, and its calls but the ``direct`` ones, made by ``Operations``.

    Each call takes one of the ``numbers``.
    """
    node = expression(code)
    # Python can compile a longer chain of methods than its ast module can walk.
    with suppress(RecursionError):
        return code if node is None else ast.unparse(_Routing(direct, numbers).visit(node))
    return code


def _is_integer(value: Any) -> bool:
    dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [getattr(value, "dtype", None)]
    return all(getattr(dtype, "kind", None) in ("i", "u") for dtype in dtypes)


def _as_float(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_as_float, value))
    return value.astype(np.float64) if _is_integer(value) else value


def _without_overflow(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """A function's result, in floats if its integers have wrapped around."""
    with np.errstate(over="ignore"):
        result = function(*arguments, **keywords)
    if not _is_integer(result):
        return result
    # What can't take floats, such as a count of codes, does no arithmetic on them.
    with suppress(Exception), np.errstate(all="ignore"):
        if _is_integer(owner := getattr(function, "__self__", None)):
            function = getattr(_as_float(owner), function.__name__)
        floats = function(*_as_float(arguments), **keywords)
        # Wrapping moves a value by a multiple of its type's range, and rounding by far less.
        half_range = 2.0 ** (8 * getattr(result, "dtype", np.dtype(np.int64)).itemsize - 1)
        moved = np.abs(np.asarray(floats) - np.asarray(_as_float(result))) > half_range
        if moved.any() and not _is_integer(floats):
            return floats
    return result


@dataclass
class Operations:
    """Makes an expression's calls. A fit keeps its summaries and bins, by the call's number."""

    learned: dict[int, Any] = field(default_factory=dict)
    is_fitted: bool = False

    def calculate(self, value: Any, *steps: tuple[str, Any]) -> Any:
        for name, operand in steps:
            value = _without_overflow(getattr(operator, name), value, operand)
        return value

    def call(self, number: int, function: Any, /, *arguments: Any, **keywords: Any) -> Any:
        if (function is pd.cut or function is pd.qcut) and "retbins" not in keywords:
            given = inspect.signature(function).bind(*arguments, **keywords).arguments
            return self._cut(number, function, given)
        if self.is_fitted and number in self.learned:
            return self.learned[number]
        result = _without_overflow(function, *arguments, **keywords)
        if not self.is_fitted and pd.api.types.is_scalar(result):
            self.learned[number] = result
        return result

    def _cut(self, number: int, function: Any, given: dict[str, Any]) -> Any:
        if not self.is_fitted:
            result, edges = function(**given | {"retbins": True})
            self.learned[number] = edges, getattr(result.dtype, "categories", None)
            return result
        edges, levels = self.learned[number]
        asked = given.pop("q" if function is pd.qcut else "bins")
        if function is pd.cut and np.ndim(asked):
            return pd.cut(**given, bins=edges)
        # An edge that was only the least or the greatest of the fit's values is no limit.
        first, last = np.asarray(asked)[[0, -1]] if np.ndim(asked) else (0, 1)
        edges, values = list(pd.Index(edges)), pd.Series(given["x"]).dropna()
        if len(values):
            edges[0] = min(edges[0], values.min()) if first == 0 else edges[0]
            edges[-1] = max(edges[-1], values.max()) if last == 1 else edges[-1]
        if given.get("labels") is None:
            given["labels"] = levels
        if not given.get("right", True):
            edges[-1] += edges[-1] - edges[0]
        given.update(bins=edges, include_lowest=True)
        return pd.cut(**given)


@dataclass
class OverGaps:
    """One of patsy's stateful transforms, such as ``center``, which passes over missing values."""

    inner: Any
    index: pd.Index  # of the frame
    used: Flags | None  # the frame's rows to learn from
    has_gaps: bool = False
    shape: tuple[int, ...] | None = None  # of one row's result

    @staticmethod
    def _by_row(arguments: tuple[Any, ...]) -> list[bool]:
        return [np.shape(given)[:1] == np.shape(arguments[0])[:1] != () for given in arguments]

    def _known(self, arguments: tuple[Any, ...]) -> Flags:
        gaps = [
            pd.DataFrame(pd.isna(given)).to_numpy().any(axis=1)
            for given, by_row in zip(arguments, self._by_row(arguments), strict=True)
            if by_row
        ]
        return np.asarray(~np.any(gaps, axis=0))

    def _take(self, arguments: tuple[Any, ...], rows: Flags) -> list[Any]:
        return [
            (given if hasattr(given, "shape") else np.asarray(given))[rows] if by_row else given
            for given, by_row in zip(arguments, self._by_row(arguments), strict=True)
        ]

    def memorize_chunk(self, *arguments: Any, **keywords: Any) -> None:
        rows = self._known(arguments)
        self.has_gaps = not rows.all()
        if self.used is not None and rows.shape == self.used.shape:
            # A caller's Series has rows of its own.
            labels = getattr(arguments[0], "index", None)
            if not isinstance(labels, pd.Index) or labels.equals(self.index):
                rows = rows & self.used
        self.inner.memorize_chunk(*self._take(arguments, rows), **keywords)

    def memorize_finish(self) -> None:
        self.inner.memorize_finish()

    def transform(self, *arguments: Any, **keywords: Any) -> Any:
        rows, some = self._known(arguments), None
        if rows.any() or self.shape is None:
            some = self.inner.transform(*self._take(arguments, rows), **keywords)
            self.shape = np.shape(some)[1:]
            if rows.all():
                return some
        result = np.full((len(rows), *self.shape), np.nan)
        result[rows] = some
        if not isinstance(arguments[0], pd.Series | pd.DataFrame):
            return result
        return (pd.DataFrame if self.shape else pd.Series)(result, arguments[0].index)
