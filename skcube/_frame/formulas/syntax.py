"""A formula's text, and the spellings of R that Python would read as something else or refuse."""

import ast
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from typing import Any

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
QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")
_POWER = "R's x^2 is I(x**2) here, and (a + b)^2 is (a + b)**2."
_GROUPS = (
    "There are no random effects here, such as (1 | g). For an effect of each group, add C(g)."
)
_R_SYNTAX = {
    r"\^": _POWER,
    r"\|": _GROUPS,
    r"%in%": "R's b %in% a is a:b here.",
    r"`": "R's `a name` is Q('a name') here.",
    r"[~+]\s*\.\s*($|[-+])": "For R's '.', name the columns, or call fit(X, y) with no formula.",
}


def expression(code: str) -> ast.expr | None:
    with suppress(SyntaxError, ValueError):
        return ast.parse(f"({code.strip()})", mode="eval").body
    return None


def source_of(code: str, node: ast.expr) -> str:
    """The text of a part of ``expression(code)``."""
    return str(ast.get_source_segment(f"({code.strip()})", node))


def names_in(code: str) -> set[Hashable]:
    """All that could name a column: words, numbers, and quoted text."""
    names: set[Hashable] = set(re.findall(r"\w+", code))
    names |= set(map(int, re.findall(r"Q\(\s*(\d+)\s*\)", code)))
    return names | {getattr(expression(text), "value", None) for text in QUOTED.findall(code)}


def bare_name(code: str) -> str:
    """A factor's name without the C() and the Q() round its column."""
    node = expression(code)
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "C" and node.args:
        code = source_of(code, node.args[0])
    return re.sub(r"""Q\((['"])(.*?)\1\)""", r"\2", code)


def parse_terms(right: str) -> list[Any]:
    """patsy's terms of a right side.

    patsy recurses once for each term of a sum, so the sums are evaluated from the inside out.
    """
    from patsy.desc import Evaluator
    from patsy.parse_formula import parse_formula

    done: dict[int, Any] = {}

    class InsideOut(Evaluator):
        def eval(self, tree: Any, require_evalexpr: bool = True) -> Any:
            return done.pop(id(tree), None) or super().eval(tree, require_evalexpr)

    evaluator, nodes = InsideOut(), [parse_formula(f"~{right}")]
    for node in nodes:
        nodes.extend(node.args)
    for node in reversed(nodes):
        if node.type in ("+", "-"):
            done[id(node)] = evaluator.eval(node)
    return list(evaluator.eval(nodes[0], require_evalexpr=False).rhs_termlist)


def is_operation(node: ast.AST | None, *operators: type[ast.AST]) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, operators)


def sides(formula: str) -> tuple[str, str]:
    """The text on either side of the first tilde that is not in quotes or brackets."""
    tildes = [tilde.start() for tilde in re.finditer("~", formula)] or [len(formula)]
    at = next((at for at in tildes if expression(formula[:at]) is not None), tildes[0])
    return formula[:at].strip(), formula[at + 1 :]


def is_bitwise(code: str) -> bool:
    """Whether an expression joins two others by ``|``, which is right only for flags."""
    return is_operation(expression(code), ast.BitOr)


def check_not_from_r(code: str) -> None:
    """Refuse R's power and random effect, which Python computes as bitwise operations."""
    node = expression(code)
    for part in ast.walk(node) if node is not None else ():
        if not isinstance(part, ast.BinOp):
            continue
        if is_operation(part, ast.BitXor) and isinstance(part.right, ast.Constant):
            raise ValueError(f"formula has {code!r}, but ^ is not a power in Python. {_POWER}")
        if is_operation(part, ast.BitOr) and any(
            isinstance(term, ast.Constant) for term in (part.left, getattr(part.left, "left", None))
        ):
            raise ValueError(f"formula has {code!r}. {_GROUPS}")


def r_hint(formula: str, scope: Mapping[str, object], has_no_exposure: bool) -> str:
    """Our spelling of what a formula that failed has from R, or nothing."""
    code = re.sub(r"'[^']*'|\"[^\"]*\"", "''", formula)
    called = [name for name in re.findall(r"([\w.]+)\s*\(", code) if not callable(scope.get(name))]
    if "offset" in called:
        ours = "offset=" if has_no_exposure else "exposure='n' for offset(log(n)), or else offset="
        return f"R's offset() is an argument here: take it out of the formula, and pass {ours}."
    hints = [
        f"R's {name}() is {_R_FUNCTIONS[name]} here." for name in called if name in _R_FUNCTIONS
    ]
    hints += [hint for pattern, hint in _R_SYNTAX.items() if re.search(pattern, code)]
    return " ".join(dict.fromkeys(hints))


_COMPARING = re.compile("isin|eq|ne|[lg][te]|between|contains|(starts|ends)with|digitize")
_FILLING = re.compile("(is|not)(na|null)|isnan|fillna|nan_to_num|combine_first")


def compared_names(code: str) -> set[Hashable]:
    """What could name a column that an expression compares, unless it looks for its gaps."""

    def called(node: ast.AST) -> str:
        return str(getattr(getattr(node, "func", None), "attr", ""))

    def names(node: ast.AST) -> set[Hashable]:
        identifiers: set[Hashable] = {
            child.id for child in ast.walk(node) if isinstance(child, ast.Name)
        }
        for inner in ast.walk(node):
            if isinstance(inner, ast.Call) and getattr(inner.func, "id", "") == "Q" and inner.args:
                identifiers.add(getattr(inner.args[0], "value", None))
        return identifiers

    compared: set[Hashable] = set()
    filled: set[Hashable] = set()
    for node in ast.walk(expression(code) or ast.Pass()):
        if isinstance(node, ast.Compare) or _COMPARING.fullmatch(called(node)):
            compared |= names(node)
        elif isinstance(node, ast.Call) and called(node) == "where" and node.args:
            compared |= names(node.args[0])
        elif _FILLING.fullmatch(called(node)):
            filled |= names(node)
    return compared - filled
