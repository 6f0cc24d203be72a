"""The left sides that an exact test refuses, since they may not be counts."""

import ast

from ..._frame.formulas import LeftSide, expression, is_operation
from ..._utils import warn

_TERM_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_ATOMS = (ast.Name, ast.Call, ast.Attribute, ast.Subscript)
_SPELLINGS = {
    False: "Write 'events ~ ...' with exposure=, or 'events / exposure ~ ...'.",
    True: "Write 'successes ~ ...' with trials=, 'successes / trials ~ ...' or "
    "'successes + I(trials - successes) ~ ...'.",
}


def _arguments(node: ast.AST | None, function: str) -> list[ast.expr]:
    called = isinstance(node, ast.Call) and getattr(node.func, "id", None) == function
    return node.args if isinstance(node, ast.Call) and called else []


def _spellings(logistic: bool) -> str:
    return f"{_SPELLINGS[logistic]} Put any other arithmetic inside I(...)."


def misread(text: str, logistic: bool, reason: str) -> ValueError:
    """The error for a left side, with the spellings that work."""
    return LeftSide(text, (text,), False, None, _spellings(logistic)).misread(reason)


def left_side(formula: object, logistic: bool) -> LeftSide:
    """A formula's left side, in which the events are no bare arithmetic, as in 1000 * y / t."""
    left = LeftSide.read(formula, "trials" if logistic else "exposure", _spellings(logistic))
    events = expression(left.parts[0])
    if left.is_ratio and isinstance(whole := expression(left.text), ast.BinOp):
        # A factor may be the rate's unit or the counts', and an exact test depends on which.
        events = whole.left if is_operation(whole, ast.Div) else whole
    allowed = _ATOMS if len(left.parts) > 1 else (*_ATOMS, ast.Compare, ast.BinOp)
    is_count = isinstance(events, allowed) and not is_operation(events, *_TERM_OPERATORS)
    if not is_count or len(set(left.parts)) < len(left.parts):
        raise left.misread("is not an outcome")
    return left


def check_fitted_left_side(text: str, logistic: bool) -> None:
    """Refuse a left side that statsmodels has not read as arithmetic, but as a list of terms."""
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
