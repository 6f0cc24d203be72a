"""What a formula's text means, where a formula library would silently read something else.

patsy and formulaic take ``+``, ``-``, ``/`` and ``*`` as operations on terms, on the left side too,
so ``n - c`` is ``n`` and ``c / n`` is ``c`` with ``c:n``. They hand ``^`` and ``|`` to Python.
"""

import ast
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

from ..._utils import warn

_TERM_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow)
_ATOMS = (ast.Name, ast.Call, ast.Attribute, ast.Subscript)
_SPELLINGS = {
    False: "Write 'events ~ ...' with exposure=, or 'events / exposure ~ ...'.",
    True: "Write 'successes ~ ...' with trials=, 'successes / trials ~ ...' or "
    "'successes + I(trials - successes) ~ ...'.",
}
_R_FUNCTIONS = {
    **dict.fromkeys(("factor", "as.factor", "ordered", "strata"), "C(g)"),
    **{name: f"np.{name}(x)" for name in ("log", "log2", "log10", "log1p", "exp", "sqrt")},
    "relevel": "C(g, Treatment('reference'))",
    "poly": "x + I(x**2)",
    "ns": "cr(x, df=3)",
    "ifelse": "np.where(condition, a, b)",
    "as.numeric": "x.astype(float)",
    "interaction": "C(a):C(b)",
    "cut": "pd.cut(x, bins)",
}
_POWER = "R's x^2 is I(x**2) here, and (a + b)^2 is (a + b)**2."
_GROUPS = "These tests have no random effects, such as (1 | g). To condition on groups, add C(g)."
_R_SYNTAX = {
    r"\^": _POWER,
    r"\|": _GROUPS,
    r"%in%": "R's b %in% a is a:b here.",
    r"`": "R's `a name` is Q('a name') here.",
    r"[~+]\s*\.\s*($|[-+])": "For R's '.', name the columns, or call fit(X, y) with no formula.",
}


class LeftSide(NamedTuple):
    """The Python expressions of a formula's outcome."""

    text: str
    events: str
    other: str | None = None  # the failures, or the denominator
    is_ratio: bool = False


def _parse(code: str) -> ast.expr | None:
    with suppress(SyntaxError, ValueError):
        return ast.parse(f"({code.strip()})", mode="eval").body
    return None


def _is(node: ast.AST | None, *operators: type[ast.AST]) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, operators)


def _arguments(node: ast.AST | None, function: str) -> list[ast.expr]:
    called = isinstance(node, ast.Call) and getattr(node.func, "id", None) == function
    return node.args if isinstance(node, ast.Call) and called else []


def sides(formula: str) -> tuple[str, str]:
    """The text on either side of the first tilde that is not in quotes or brackets."""
    tildes = [found.start() for found in re.finditer("~", formula)] or [len(formula)]
    at = next((at for at in tildes if _parse(formula[:at]) is not None), tildes[0])
    return formula[:at].strip(), formula[at + 1 :]


def misread(text: str, logistic: bool, reason: str) -> ValueError:
    """The error for a left side, with the spellings that work."""
    return ValueError(
        f"The left side of the formula, {text!r}, {reason}. {_SPELLINGS[logistic]} Put any other "
        "arithmetic inside I(...)."
    )


def left_side(text: str, logistic: bool) -> LeftSide:
    """Read one expression, "successes + failures" or "events / denominator"."""
    node = _parse(text)
    if len(pair := _arguments(node, "cbind")) == 2 and logistic:
        ours = f"{ast.unparse(pair[0])} + I({ast.unparse(pair[1])}) ~ ..."
        raise misread(text, logistic, f"is R's spelling of {ours!r}")
    if isinstance(node, ast.BinOp) and _is(node, *_TERM_OPERATORS):
        parts = text, ast.unparse(node.left), ast.unparse(node.right)
        # 1000 * y / t is no count over an exposure, and a + b + c is no pair.
        pairs = isinstance(node.left, _ATOMS) and parts[1] != parts[2]
        if pairs and _is(node, ast.Div) and (logistic or isinstance(node.right, _ATOMS)):
            return LeftSide(*parts, is_ratio=True)
        if pairs and _is(node, ast.Add) and logistic and not isinstance(node.right, ast.Constant):
            return LeftSide(*parts)
    elif isinstance(node, (*_ATOMS, ast.Compare, ast.BinOp)) and not _arguments(node, "cbind"):
        return LeftSide(text, ast.unparse(node))
    raise misread(text, logistic, "is not an outcome")


def check_fitted_left_side(text: str, logistic: bool) -> None:
    """Refuse a left side that statsmodels has not read as arithmetic."""
    node = _parse(text)
    if isinstance(node, ast.BinOp) and _is(node, ast.Add):
        parts = [node.left, node.right]
    else:
        parts = [node] if node is not None else []
    if any(_is(part, *_TERM_OPERATORS) for part in parts):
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


def is_bitwise(code: str) -> bool:
    """Whether an expression joins two others by ``|``, which is right only for flags."""
    return _is(_parse(code), ast.BitOr)


def check_not_divided(text: str, logistic: bool) -> None:
    """A share or a rate can pass for a count, since it may be whole in every row."""
    for inner in _arguments(_parse(text), "I"):
        if not (isinstance(inner, ast.BinOp) and _is(inner, ast.Div)):
            continue
        if isinstance(inner.right, ast.Constant):
            continue
        if logistic:
            raise misread(text, logistic, "is a share, which has lost its number of trials")
        warn(f"The outcome {text!r} is taken as a count, not as a rate. {_SPELLINGS[logistic]}")


def check_not_from_r(code: str) -> None:
    """Refuse R's power and random effect, which Python computes as bitwise operations."""
    node = _parse(code)
    for part in ast.walk(node) if node is not None else ():
        if not isinstance(part, ast.BinOp):
            continue
        if _is(part, ast.BitXor) and isinstance(part.right, ast.Constant):
            raise ValueError(f"formula has {code!r}, but ^ is not a power in Python. {_POWER}")
        if _is(part, ast.BitOr) and any(
            isinstance(term, ast.Constant) for term in (part.left, getattr(part.left, "left", None))
        ):
            raise ValueError(f"formula has {code!r}. {_GROUPS}")


def r_hint(formula: str, scope: Mapping[str, object], logistic: bool) -> str:
    """Our spelling of what a formula that failed has from R, or nothing."""
    code = re.sub(r"'[^']*'|\"[^\"]*\"", "''", formula)
    called = [name for name in re.findall(r"([\w.]+)\s*\(", code) if not callable(scope.get(name))]
    if "offset" in called:
        ours = "offset=" if logistic else "exposure='n' for offset(log(n)), or else offset="
        return f"R's offset() is an argument here: take it out of the formula, and pass {ours}."
    hints = [
        f"R's {name}() is {_R_FUNCTIONS[name]} here." for name in called if name in _R_FUNCTIONS
    ]
    hints += [hint for pattern, hint in _R_SYNTAX.items() if re.search(pattern, code)]
    return " ".join(dict.fromkeys(hints))
