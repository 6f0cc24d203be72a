"""What a formula's left side means, where a formula library would silently read something else.

patsy and formulaic take ``+``, ``-``, ``/`` and ``*`` as operations on terms, on the left side too,
so ``n - c`` is ``n`` and ``c / n`` is ``c`` with ``c:n``.
"""

import ast
from typing import NamedTuple

from ..._frame.formulas import expression, is_operation
from ..._utils import warn

_TERM_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_ATOMS = (ast.Name, ast.Call, ast.Attribute, ast.Subscript)
_SPELLINGS = {
    False: "Write 'events ~ ...' with exposure=, or 'events / exposure ~ ...'.",
    True: "Write 'successes ~ ...' with trials=, 'successes / trials ~ ...' or "
    "'successes + I(trials - successes) ~ ...'.",
}


class LeftSide(NamedTuple):
    """The Python expressions of a formula's outcome."""

    text: str
    events: str
    other: str | None = None  # the failures, or the denominator
    is_ratio: bool = False


def _arguments(node: ast.AST | None, function: str) -> list[ast.expr]:
    called = isinstance(node, ast.Call) and getattr(node.func, "id", None) == function
    return node.args if isinstance(node, ast.Call) and called else []


def misread(text: str, logistic: bool, reason: str) -> ValueError:
    """The error for a left side, with the spellings that work."""
    return ValueError(
        f"The left side of the formula, {text!r}, {reason}. {_SPELLINGS[logistic]} Put any other "
        "arithmetic inside I(...)."
    )


def left_side(text: str, logistic: bool) -> LeftSide:
    """Read one expression, "successes + failures" or "events / denominator"."""
    node = expression(text)
    if len(pair := _arguments(node, "cbind")) == 2 and logistic:
        ours = f"{ast.unparse(pair[0])} + I({ast.unparse(pair[1])}) ~ ..."
        raise misread(text, logistic, f"is R's spelling of {ours!r}")
    if isinstance(node, ast.BinOp) and is_operation(node, *_TERM_OPERATORS):
        parts = text, ast.unparse(node.left), ast.unparse(node.right)
        # 1000 * y / t is no count over an exposure, and a + b + c is no pair.
        pairs = isinstance(node.left, _ATOMS) and parts[1] != parts[2]
        if pairs and is_operation(node, ast.Div) and (logistic or isinstance(node.right, _ATOMS)):
            return LeftSide(*parts, is_ratio=True)
        if (
            pairs
            and is_operation(node, ast.Add)
            and logistic
            and not isinstance(node.right, ast.Constant)
        ):
            return LeftSide(*parts)
    elif isinstance(node, (*_ATOMS, ast.Compare, ast.BinOp)) and not _arguments(node, "cbind"):
        return LeftSide(text, ast.unparse(node))
    raise misread(text, logistic, "is not an outcome")


def check_fitted_left_side(text: str, logistic: bool) -> None:
    """Refuse a left side that statsmodels has not read as arithmetic."""
    node = expression(text)
    if isinstance(node, ast.BinOp) and is_operation(node, ast.Add):
        parts = [node.left, node.right]
    else:
        parts = [node] if node is not None else []
    if any(is_operation(part, *_TERM_OPERATORS) for part in parts):
        ours = (
            "'successes + I(trials - successes) ~ ...'"
            if logistic
            else "'events ~ ...' and exposure="
        )
        raise ValueError(
            f"statsmodels read the left side {text!r} as a list of terms and not as arithmetic, so "
            f"it fitted another outcome. Fit it again with {ours}, and any other arithmetic "
            "inside I(...)."
        )


def check_not_divided(text: str, logistic: bool) -> None:
    """A share or a rate can pass for a count, since it may be whole in every row."""
    for inner in _arguments(expression(text), "I"):
        if not (isinstance(inner, ast.BinOp) and is_operation(inner, ast.Div)):
            continue
        if isinstance(inner.right, ast.Constant):
            continue
        if logistic:
            raise misread(text, logistic, "is a share, which has lost its number of trials")
        warn(f"The outcome {text!r} is taken as a count, not as a rate. {_SPELLINGS[logistic]}")
