"""The rows, the outcome and the terms of a survey's regression."""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import at_fault, blank_as_missing, column_at, listed
from ..._frame.formulas import Evaluated, evaluate, expression, is_operation, sides
from ..._kernels import Floats, Indices
from ..._utils import outer_frame, warn
from ._scoring import is_of

_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


def _names_in(formula: str) -> set[Hashable]:
    """All that could name a column: words, numbers, and quoted text."""
    names: set[Hashable] = set(re.findall(r"\w+", formula))
    names |= {int(own) for own in re.findall(r"Q\(\s*(\d+)\s*\)", formula)}
    for text in _QUOTED.findall(formula):
        names.add(getattr(expression(text), "value", None))
    return names


@dataclass(frozen=True)
class ModelFrame:
    """A formula, and a copy of what it names. patsy's own objects can't be pickled."""

    formula: str
    family: Any
    frame: pd.DataFrame
    rows: Indices  # of the sample
    scope: Mapping[str, Any]

    @classmethod
    def read(cls, formula: object, family: Any, frame: pd.DataFrame, rows: Indices) -> ModelFrame:
        if not isinstance(formula, str) or "~" not in formula or not sides(formula)[0]:
            raise ValueError(f"formula must be text such as 'y ~ x + C(g)', not {formula!r}.")
        names, caller = _names_in(formula), outer_frame()[0]
        used = [k for k, name in enumerate(frame.columns) if name in names]
        own = (
            frame.iloc[rows, used].copy() if len(rows) < len(frame) else frame.iloc[:, used].copy()
        )
        for k in range(len(used)):
            if (values := blank_as_missing(before := column_at(own, k))) is not before:
                own.isetitem(k, values.array)
        known = {**caller.f_globals, **caller.f_locals}
        words = set(re.findall(r"(?<![\w.])\w+", _QUOTED.sub("", formula))) - set(own.columns)
        scope = {name: known[name] for name in words & known.keys() - {"C", "I", "Q"}}
        # Those two are always there, and a module can't be pickled.
        scope = {name: value for name, value in scope.items() if (name, id(value)) not in _GIVEN}
        found = cls(formula, family, own, rows, scope)
        try:
            is_empty = not len(found.evaluated.right)
        except ValueError as error:
            if "which is not a column" in str(error):
                # The whole frame's names make the better suggestion.
                _ = cls(formula, family, frame.iloc[rows[:100]], rows[:100], scope).evaluated
            if not own.isna().any(axis=None):
                raise
            is_empty = True
        if is_empty:
            # Centring and splines can't pass over missing values.
            found = found.take(np.flatnonzero(own.notna().all(axis=1)))
        found._check_dropped()
        return found

    def take(self, rows: Indices) -> ModelFrame:
        """Some of these rows, by position."""
        if not len(rows):
            raise ValueError(f"No row has a value for every variable of {self.formula!r}.")
        return ModelFrame(
            self.formula, self.family, self.frame.take(rows), self.rows[rows], self.scope
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "evaluated"}

    @property
    def _outcome(self) -> list[str]:
        """The left side is one expression, but for a binomial's "events + others" or "/ trials"."""
        left = sides(self.formula)[0]
        node = expression(left)
        if left.startswith("cbind("):
            raise ValueError("R's cbind(events, others) ~ ... is 'events + others ~ ...' here.")
        is_pair = is_of(self.family, "binomial") and is_operation(node, ast.Add, ast.Div)
        if is_pair and isinstance(node, ast.BinOp) and not isinstance(node.right, ast.Constant):
            return [f"({ast.unparse(node.left)})", f"({ast.unparse(node.right)}) + 0"]
        return [left]

    @cached_property
    def evaluated(self) -> Evaluated:
        with np.errstate(all="ignore"):
            return evaluate(
                self._outcome,
                *sides(self.formula),
                self.frame,
                self.scope,
                has_no_exposure=not is_of(self.family.link, "log"),
            )

    @property
    def complete(self) -> Indices:
        """The positions, among these rows, of those that have every value."""
        return np.asarray(self.evaluated.right.index, np.intp)

    def _check_dropped(self) -> None:
        left, right, _ = self.evaluated
        if not len(right.columns):
            raise ValueError(f"formula {self.formula!r} has no term. For the mean, write 'y ~ 1'.")
        if len(right) < len(self.frame):
            lost = self.frame.notna().all(axis=1).to_numpy(copy=True)
            lost[self.complete] = False
            if not len(right):
                self.take(self.complete)
            if lost.any():
                warn(
                    f"The formula has no value in {at_fault(self.frame.index, lost)}, though their "
                    "columns do, so those rows are left out. Look for the logarithm or the root of "
                    "a negative number, or a value beyond the bins of a cut."
                )
        for matrix in (left, right):
            if len((infinite := matrix.not_finite()).columns):
                faulty = np.isfinite(infinite.to_numpy()).min(axis=1) == 0
                raise ValueError(
                    f"{listed(infinite.columns)} is infinite in "
                    f"{at_fault(self.frame.index[self.complete], faulty)}. For the "
                    "logarithm of a number that may be 0, use np.log1p, or family='poisson'."
                )

    def outcome(self) -> tuple[Floats, Floats | float, Hashable]:
        """The outcome, each row's number of trials, and the level that counts as 1, if any."""
        matrix, text = self.evaluated.left, sides(self.formula)[0]
        values, index = matrix.to_numpy(), self.frame.index[self.complete]
        y, event = values[:, 0], None
        trials: Floats | float = 1.0
        levels = next(iter(matrix.design_info.factor_infos.values())).categories
        if len(self._outcome) == 2 and values.shape[1] == 2:
            is_ratio = is_operation(expression(text), ast.Div)
            trials = values[:, 1] if is_ratio else values.sum(axis=1)
            y = np.divide(y, trials, out=np.where(y == 0, 0.0, np.inf), where=trials > 0)
        elif levels is not None and len(levels) == values.shape[1] == 2:
            y, event = values[:, 1], levels[1]
        elif levels is not None or values.shape[1] != 1:
            raise ValueError(
                f"The outcome {text!r} must be one number, or have two levels, but it gives "
                f"{listed(matrix.columns)}. For one level against the others, compare it, as in "
                "\"y == 'a' ~ ...\"."
            )
        name = type(self.family).__name__
        faulty, allowed = y < 0, "at least 0"
        if is_of(self.family, "binomial"):
            faulty, allowed = faulty | (y > 1), "from 0 to 1"
        elif is_of(self.family, "gamma") or is_of(self.family, "inversegaussian"):
            faulty, allowed = y <= 0, "above 0"
        if faulty.any() and not is_of(self.family, "gaussian"):
            raise ValueError(
                f"The {name} family needs an outcome that is {allowed}, but {text!r} is "
                f"{y[faulty][0]:g} in {at_fault(index, faulty)}. Recode it, as in 'y == 2 ~ ...', "
                "or use another family."
            )
        return y, trials, event


_GIVEN = {("np", id(np)), ("pd", id(pd))}
