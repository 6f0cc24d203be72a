"""The rows, the outcome and the terms of a survey's regression."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._frame import at_fault, blank_as_missing, column_at, listed, with_sas_zeros
from ..._frame.formulas import (
    QUOTED,
    Denominator,
    Evaluated,
    LeftSide,
    bare_name,
    evaluate,
    has_values,
    names_in,
    parse_terms,
    sides,
)
from ..._kernels import Floats, Indices
from ..._utils import outer_frame, suggestion, warn
from ._scoring import is_of

_DENOMINATORS: dict[str, Denominator] = {
    "binomial": "trials",
    "poisson": "exposure",
    "negativebinomial": "exposure",
    "tweedie": "exposure",
}
_SPELLINGS = {
    "trials": "Write one expression, 'successes / trials ~ ...' or 'successes + failures ~ ...'.",
    "exposure": "Write one expression, or 'events / exposure ~ ...'.",
    None: "Write one expression, such as 'y ~ ...' or 'np.log(y) ~ ...'.",
}


def _left_side(formula: object, family: Any) -> LeftSide:
    denominator = _DENOMINATORS.get(type(family).__name__.lower())
    return LeftSide.read(formula, denominator, _SPELLINGS[denominator])


@dataclass(frozen=True)
class ModelFrame:
    """A formula, and a copy of what it names. patsy's own objects can't be pickled."""

    formula: str
    family: Any
    frame: pd.DataFrame
    rows: Indices  # of the sample
    scope: Mapping[str, Any]

    @classmethod
    def read(cls, formula: str, family: Any, frame: pd.DataFrame, rows: Indices) -> ModelFrame:
        _left_side(formula, family)
        names, caller = names_in(formula), outer_frame()[0]
        used = [k for k, name in enumerate(frame.columns) if name in names]
        matrices = (
            frame.iloc[rows, used].copy() if len(rows) < len(frame) else frame.iloc[:, used].copy()
        )
        for k in range(len(used)):
            values = with_sas_zeros(blank_as_missing(before := column_at(matrices, k)))
            if values is not before:
                matrices.isetitem(k, values.array)
        known = {**caller.f_globals, **caller.f_locals}
        words = set(re.findall(r"(?<![\w.])\w+", QUOTED.sub("", formula))) - set(matrices.columns)
        scope = {name: known[name] for name in words & known.keys() - {"C", "I", "Q"}}
        # Those two are always there, and a module can't be pickled.
        scope = {name: value for name, value in scope.items() if (name, id(value)) not in _GIVEN}
        model = cls(formula, family, matrices, rows, scope)
        try:
            is_empty = not len(model.evaluated.right)
        except ValueError as error:
            if "which is not a column" in str(error):
                # The whole frame's names make the better suggestion.
                _ = cls(formula, family, frame.iloc[rows[:100]], rows[:100], scope).evaluated
            if not matrices.isna().any(axis=None):
                raise
            is_empty = True
        if is_empty:
            model = model.take(model._without_fatal_gaps())
        model._check_dropped()
        # What an expression learns from the rows, it then learns from those that are fitted.
        return model.take(model.complete) if is_empty else model

    def _without_fatal_gaps(self) -> Indices:
        """The rows with every column of the expressions that can't pass over missing values."""
        from patsy import PatsyError

        codes, gaps = set(self.left.parts), self.frame.isna()
        with suppress(PatsyError, SyntaxError):
            terms = parse_terms(sides(self.formula)[1])
            codes |= {factor.code for term in terms for factor in term.factors}
        holed, needed = set(gaps.columns[gaps.any()]), set()
        with np.errstate(all="ignore"):
            for code in codes:
                names = names_in(code) & holed
                if names and not has_values(code, self.frame, self.scope):
                    needed |= names
        return np.flatnonzero(~gaps.loc[:, gaps.columns.isin(needed)].any(axis=1))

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
    def left(self) -> LeftSide:
        return _left_side(self.formula, self.family)

    @cached_property
    def evaluated(self) -> Evaluated:
        with np.errstate(all="ignore"):
            return evaluate(
                self.left,
                sides(self.formula)[1],
                self.frame,
                self.scope,
                has_no_exposure=not is_of(self.family.link, "log"),
            )

    @property
    def complete(self) -> Indices:
        """The positions, among these rows, of those that have every value."""
        return np.asarray(self.evaluated.right.index, np.intp)

    def coefficients_of(self, term: str, names: pd.Index) -> Indices:
        """The positions of a term's coefficients."""

        def factors(text: str) -> frozenset[str]:
            return frozenset("".join(str(text).split()).replace('"', "'").split(":"))

        information, every = self.evaluated.right.design_info, np.arange(len(names))
        for spelled in (str, bare_name):
            matches = [
                part
                for known, part in information.term_slices.items()
                if factors(":".join(spelled(factor.code) for factor in known.factors))
                == factors(term)
            ]
            if len(matches) == 1:
                return np.asarray(every[matches[0]])
        if term in names:
            return every[names == term]
        raise ValueError(
            f"{term!r} is not a term of the formula, whose terms are "
            f"{listed(information.term_names, 10)}.{suggestion(term, information.term_names)}"
        )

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
        for matrix in (*left, right):
            if len((infinite := matrix.not_finite()).columns):
                faulty = np.isfinite(infinite.to_numpy()).min(axis=1) == 0
                raise ValueError(
                    f"{listed(infinite.columns)} is infinite in "
                    f"{at_fault(self.frame.index[self.complete], faulty)}. For the "
                    "logarithm of a number that may be 0, use np.log1p, or family='poisson'."
                )

    def outcome(self) -> tuple[Floats, Floats | float, Hashable]:
        """The outcome, each row's trials or exposure, and the level that counts as 1, if any.

        Counts over a denominator become shares or rates, which weigh as much as it does.
        """
        text, index = self.left.text, self.frame.index[self.complete]
        y, size, levels = self.left.response(self.evaluated.left)
        if levels is not None and len(levels) != 2:
            raise ValueError(
                f"The outcome {text!r} must be one number, or have two levels, but it has "
                f"{listed(levels)}. For one level against the others, compare it, as in "
                "\"y == 'a' ~ ...\"."
            )
        if size is not None:
            if (faulty := (size < 0) | ((size == 0) & (y != 0))).any():
                raise ValueError(
                    f"{text!r} has no positive number for its {self.left.denominator} in "
                    f"{at_fault(index, faulty)}. Correct those rows, or leave them out with "
                    "domain=."
                )
            y = np.divide(y, size, out=np.zeros(len(y)), where=size > 0)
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
        return y, 1.0 if size is None else size, None if levels is None else levels[1]


_GIVEN = {("np", id(np)), ("pd", id(pd))}


def check_references(models: Sequence[ModelFrame]) -> None:
    """Warn if the models of ``by`` don't all have a category's first level."""
    firsts: dict[str, set[Any]] = {}
    for model in models:
        for factor, facts in model.evaluated.right.design_info.factor_infos.items():
            if facts.type == "categorical":
                firsts.setdefault(factor.name(), set()).add(facts.categories[0])
    if names := [name for name, levels in firsts.items() if len(levels) > 1]:
        warn(
            f"Some level of by= lacks the first level of {listed(names)}, so coefficients of one "
            "name may compare with different levels. Make the first level one that they all have."
        )
