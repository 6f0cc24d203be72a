"""What a formula's left side means.

patsy takes ``+``, ``-``, ``/`` and ``*`` as operations on terms, on the left side too, so to it
``n - c`` is ``n``, and ``c / n`` is ``c`` with ``c:n``. Here the left side is Python's arithmetic,
except that a model of counts takes their denominator from it.
"""

from __future__ import annotations

import ast
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from ..._kernels import Floats
from ..columns import listed
from .syntax import expression, is_bitwise, is_operation, r_hint, sides, source_of
from .terms import ModelMatrix

Denominator = Literal["trials", "exposure"] | None


def _factors(node: ast.expr) -> tuple[list[ast.expr], list[ast.expr]]:
    """What a product multiplies by, and what it divides by."""
    if not (isinstance(node, ast.BinOp) and is_operation(node, ast.Mult, ast.Div)):
        return [node], []
    above, below = _factors(node.left)
    if is_operation(node, ast.Div):
        return above, [*below, node.right]
    more_above, more_below = _factors(node.right)
    return above + more_above, below + more_below


def _quotient(text: str, node: ast.expr, denominator: Denominator) -> tuple[str, str] | None:
    """The events and their denominator, in whatever order a quotient's factors are written."""
    above, below = _factors(node)
    if denominator is None or not below:
        return None
    # In a rate per 1,000, that number is the exposure's unit, and does not multiply the events.
    events = [part for part in above if any(isinstance(n, ast.Name) for n in ast.walk(part))]
    events = events if events and denominator == "exposure" else above

    def product(factors: list[ast.expr], divisors: list[ast.expr]) -> str:
        if len(factors) == 1 and not divisors:
            return source_of(text, factors[0])
        multiplied = " * ".join(f"({source_of(text, part)})" for part in factors)
        return multiplied + "".join(f" / ({source_of(text, part)})" for part in divisors)

    return product(events, []), product(below, [part for part in above if part not in events])


class Response(NamedTuple):
    """The values of a left side."""

    values: Floats  # numbers, events, or the positions of levels
    size: Floats | None = None  # the trials or the exposure
    levels: tuple[Any, ...] | None = None


class LeftSide(NamedTuple):
    """The Python expressions of an outcome: one, "events / size" or "successes + failures"."""

    text: str
    parts: tuple[str, ...]
    is_ratio: bool
    denominator: Denominator  # what the model's counts have
    spellings: str  # that the model takes, for an error

    @classmethod
    def read(cls, formula: object, denominator: Denominator, spellings: str) -> LeftSide:
        if not isinstance(formula, str) or "~" not in formula or not sides(formula)[0]:
            raise ValueError(f"formula must be text such as 'y ~ x + C(g)', not {formula!r}.")
        text = sides(formula)[0]
        node, whole = expression(text), cls(text, (text,), False, denominator, spellings)
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "cbind":
            if denominator == "trials" and len(node.args) == 2:
                ours = "{} + I({}) ~ ...".format(*(source_of(text, part) for part in node.args))
                raise whole.misread(f"is R's spelling of {ours!r}")
            node = None
        if node is None or isinstance(node, ast.Tuple):
            raise ValueError(
                f"{whole.misread('is not an outcome')} {r_hint(text, {}, True)}".strip()
            )
        if parts := _quotient(text, node, denominator):
            return whole._replace(parts=parts, is_ratio=True)
        if isinstance(node, ast.BinOp):
            is_sum = denominator == "trials" and is_operation(node, ast.Add)
            if is_sum and not isinstance(node.right, ast.Constant):
                parts = source_of(text, node.left), source_of(text, node.right)
                return whole._replace(parts=parts)
        return whole._replace(parts=(source_of(text, node),))

    def misread(self, reason: str) -> ValueError:
        """The error for this left side, with the spellings that work."""
        return ValueError(
            f"The left side of the formula, {self.text!r}, {reason}. {self.spellings}"
        )

    def given_twice(self) -> ValueError:
        """The error for a denominator that an argument gives too."""
        return ValueError(
            f"The left side of the formula, {self.text!r}, gives the {self.denominator}, and so "
            f"does {self.denominator}=. Leave out {self.denominator}=, or keep only the events on "
            "the left. For a plain quotient, write I(a / b)."
        )

    def response(self, matrices: Sequence[ModelMatrix]) -> Response:
        """The outcome, from the matrix of each part."""
        parts = list(map(self._part, matrices))
        if len(parts) == 1 and parts[0].levels is not None:
            return parts[0]
        values = np.column_stack(list(map(self._numbers, parts)))
        if is_bitwise(self.text) and not np.isin(values, [0, 1]).all():
            raise self.misread("is a bitwise 'or' of numbers")
        if values.shape[1] == 1:
            return Response(values[:, 0])
        if values.shape[1] != 2 or not (self.is_ratio or self.denominator == "trials"):
            names = [name for matrix in matrices for name in matrix.columns]
            raise self.misread(f"gives the columns {listed(names)}")
        return Response(values[:, 0], values[:, 1] if self.is_ratio else values.sum(axis=1))

    def _part(self, matrix: ModelMatrix) -> Response:
        (facts,), values = matrix.design_info.factor_infos.values(), matrix.to_numpy()
        if facts.categories is None:
            return Response(values)
        if not (np.isin(values, [0, 1]).all() and (values.sum(axis=1) == 1).all()):
            raise self.misread("has a contrast, which an outcome can't have")
        return Response(values @ np.arange(values.shape[1]), None, facts.categories)

    def _numbers(self, part: Response) -> Floats:
        if part.levels is None:
            return part.values
        if not all(isinstance(level, bool | np.bool_) for level in part.levels):
            raise self.misread(f"has the levels {listed(part.levels)} where it needs numbers")
        return np.array(part.levels, np.float64)[part.values.astype(np.intp)]
