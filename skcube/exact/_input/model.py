"""A regression on the user's scale, and how it is read from columns."""

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable
from scipy import sparse

from ..._frame import (
    as_floats,
    as_frame,
    at_fault,
    check_not_numbers_as_text,
    column,
    describe,
    is_values,
    kind_of,
    listed,
    read_numbers,
    read_sorted_levels,
    values_of,
)
from ..._frame.formulas import ModelMatrix
from ..._kernels import Flags, Floats
from ..._utils import (
    FEW_LEVELS,
    Column,
    Matrix,
    RowValues,
    Values,
    as_array,
    side_by_side,
    suggestion,
    warn,
)
from .success import NEEDS_LEVELS, is_flags, successes

# What is tested: the name of a term or of a column, or several names.
Term: TypeAlias = Column | Values
# The columns of the design matrix that each term has.
TermColumns = dict[Hashable, list[int]]
# The values of each argument of the family that gives one a row, or None if it was left out.
Roles = dict[str, pd.Series | None]

_FREQUENCIES = "If trials= says how many times each row occurs, count the successes among them."


@dataclass(frozen=True)
class Model:
    """A regression on the user's scale."""

    events: pd.Series
    trials: Floats | None  # None for Poisson counts
    offset: Floats  # with the logarithm of the exposure
    design: ModelMatrix
    terms: TermColumns
    success: Hashable = None  # the level that is an event, if the outcome has levels

    def without(self, columns: list[int]) -> "Model":
        """The model without some columns, whose names then stand for nothing."""
        kept = np.setdiff1d(np.arange(len(self.design.columns)), columns)
        place = {int(j): k for k, j in enumerate(kept)}
        terms: TermColumns = {self.design.columns[j]: [] for j in columns}
        terms |= {
            name: [place[j] for j in columns if j in place] for name, columns in self.terms.items()
        }
        return replace(self, design=self.design.pick(kept), terms=terms)

    def columns_of(self, term: Any) -> list[int]:
        """The columns of a term, of one column of the design, or of a list of those."""
        several = is_values(term) or (isinstance(term, tuple) and term not in self.terms)
        names = list(term) if several else [term]
        if not names:
            raise ValueError(f"term is empty. Name one or more of {listed(list(self.terms), 10)}.")
        return list(dict.fromkeys(j for name in names for j in self._columns_of(name)))

    def _columns_of(self, name: Hashable) -> list[int]:
        known = {label: [j] for j, label in enumerate(self.design.columns)} | self.terms
        if is_hashable(name) and name in known:
            return known[name]
        # Spaces don't matter in a formula, and a variable may stand for its one term.
        bare = re.escape(str(name).replace(" ", ""))
        quoted = rf"(?:{bare}|Q\(['\"]{bare}['\"]\))"
        pattern = re.compile(rf"{quoted}|C\({quoted}(?:,[^:]*)?\)")
        matches = [label for label in known if pattern.fullmatch(str(label).replace(" ", ""))]
        if len(matches) == 1:
            return known[matches[0]]
        raise ValueError(
            f"term names {name!r}, which is not in the model.{suggestion(name, known)} "
            f"Its terms are {listed(list(self.terms), 10)}."
        )

    def glm(self, without: list[int]) -> Any:
        """The statsmodels fit without some columns."""
        from statsmodels.genmod import families
        from statsmodels.genmod.generalized_linear_model import GLM

        design = self.without(without).design.to_frame()
        if not design.shape[1]:
            design = design.assign(nothing=0.0)
        outcome: Any = self.events
        if self.trials is not None and (self.trials != 1).any():
            outcome = outcome.to_frame("successes").assign(failures=self.trials - self.events)
        family = families.Poisson() if self.trials is None else families.Binomial()
        model = GLM(outcome, design, family, offset=self.offset)
        # Separation is what these tests are for, so statsmodels' warnings about it are noise.
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            if self.events.any():
                return model.fit()
            return model.fit(start_params=np.zeros(design.shape[1]))


def is_fractional(values: Floats) -> Flags:
    """Which values are further from a whole number than rounding error."""
    return np.asarray(np.abs(values - np.rint(values)) > 1e-8 + 1e-14 * values)


def read_counts(values: pd.Series, argument: str) -> Floats:
    """Whole numbers of at least 0."""
    counts = read_numbers(values, argument, low=0, high=2**40)
    fractional = is_fractional(counts)
    if fractional.any():
        raise ValueError(
            f"{describe(argument, values)} is not a whole number in "
            f"{at_fault(values.index, fractional)}. Give counts, not rates or shares, with their "
            "denominators in exposure= or trials=."
        )
    return np.rint(counts)


def _read_outcome(
    outcome: pd.Series, roles: Roles, success: Hashable
) -> tuple[Floats, Floats | None, Hashable]:
    """The events, the trials, and the level that is the success."""
    given, trials = roles.get("trials"), None
    if "trials" in roles:
        trials = np.ones(len(outcome)) if given is None else read_counts(given, "trials")
        if (trials <= 1).all():
            outcome, success = successes(outcome, success)
        elif success is not None:
            raise ValueError(NEEDS_LEVELS)
        elif is_flags(outcome):
            warn(
                f"{describe('The outcome', outcome)} is True or False, so it counts as at most one "
                f"success in each row's trials. {_FREQUENCIES}"
            )
    if kind_of(outcome) in ("text", "category"):
        outcome = outcome.astype(object)
        if kind_of(outcome) == "text":
            levels = outcome.dropna().unique()
            check_not_numbers_as_text(outcome, levels, "The outcome")
            raise ValueError(
                f"{describe('The outcome', outcome)} has the levels {listed(levels)}, but it must "
                "be one column of counts. "
                + ("For two levels, use ExactLogisticTest." if trials is None else _FREQUENCIES)
            )
    events = read_counts(outcome, "The outcome")
    if trials is not None and (events > trials).any():
        remedy = "For counts of successes, pass trials=. For two codes, name one in success=."
        raise ValueError(
            f"{describe('The outcome', outcome)} has more successes than trials in "
            f"{at_fault(outcome.index, events > trials)}. "
            + (remedy if given is None else "Correct those rows.")
        )
    return events, trials, success


def build_model(
    outcome: pd.Series,
    design: ModelMatrix,
    terms: TermColumns,
    roles: Roles,
    success: Hashable = None,
) -> Model:
    """Check the values, and leave out the rows in which no event could have happened."""
    if not len(design):
        raise ValueError("There is no complete row to fit. Check the data for missing values.")
    events, trials, success = _read_outcome(outcome, roles, success)
    offset, at_risk = np.zeros(len(design)), np.ones(len(design), bool)
    if trials is not None:
        at_risk = trials > 0
    if (given := roles.get("exposure")) is not None:
        exposure = read_numbers(given, "exposure")
        at_risk = (exposure != 0) | (events > 0)
        if (faulty := at_risk & (exposure <= 0)).any():
            raise ValueError(
                f"{describe('exposure', given)} is not positive in {at_fault(design.index, faulty)}"
                ". Only a row with no events can have 0. Correct those values, or drop the rows."
            )
        np.log(exposure, out=offset, where=at_risk)
    if (given := roles["offset"]) is not None:
        if trials is None and kind_of(given) == "number":
            # That is the logarithm of no exposure.
            at_risk &= (as_floats(given, "number") != -np.inf) | (events > 0)
        offset[at_risk] += read_numbers(given[at_risk], "offset") if at_risk.any() else 0
    if not at_risk.any():
        role = "exposure" if trials is None else "trials"
        raise ValueError(f"{role} is 0 in every row, so there is nothing to test.")
    if not at_risk.all():
        design, events, offset = design.take(at_risk), events[at_risk], offset[at_risk]
        trials = None if trials is None else trials[at_risk]
    for _, faulty in design.not_finite().to_frame().items():
        read_numbers(faulty, "The model's")
    counts = pd.Series(events, design.index, name=outcome.name)
    return Model(counts, trials, offset, design, terms, success)


def role_values(frame: pd.DataFrame, roles: Mapping[str, RowValues | None]) -> Roles:
    """One value a row for each role that was given. A number stands for every row."""

    def read(argument: str, given: RowValues) -> pd.Series:
        if isinstance(given, int | float | np.number) and given not in frame.columns:
            given = np.full(len(frame), given)
        return values_of(frame, given, argument)

    return {name: None if given is None else read(name, given) for name, given in roles.items()}


def terms_of(facts: object) -> TermColumns:
    """The terms of a design, as patsy or formulaic describes them."""
    slices = getattr(facts, "term_name_slices", None) or getattr(facts, "term_slices", {})
    return {str(name): list(range(part.start, part.stop)) for name, part in slices.items()}


def from_columns(
    X: Any, y: RowValues | None, roles: Mapping[str, RowValues | None], success: Hashable
) -> Model:
    """The model with an intercept and every column of ``X`` that has no other role."""
    frame = as_frame(X)
    if y is None:
        raise ValueError("There is no outcome. Call fit(X, y), or give a formula= and fit(data).")
    if not len(frame):
        raise ValueError("X has no rows.")
    outcome, values = values_of(frame, y, "y"), role_values(frame, roles)
    taken = [given for given in (y, *roles.values()) if isinstance(given, Hashable)]
    intercept = "Intercept" if "Intercept" not in frame.columns else "(Intercept)"
    blocks: list[Matrix] = [np.ones((len(frame), 1))]
    labels: list[Hashable] = [intercept]
    terms: TermColumns = {intercept: [0]}
    for name in dict.fromkeys(frame.columns):
        if name in taken:
            continue
        source, first = column(frame, name, "X"), len(labels)
        if kind_of(source) in ("text", "category"):
            codes, levels = read_sorted_levels(source, "X")
            read_numbers(pd.Series(codes, frame.index, name=source.name).where(codes >= 0), "X")
            if kind_of(source) == "text":
                check_not_numbers_as_text(source, levels, "X")
            shown = np.arange(min(len(levels) - 1, 1), len(levels))
            indicators = sparse.eye_array(len(levels), format="csr")[:, shown][codes]
            blocks.append(indicators if len(levels) > FEW_LEVELS else as_array(indicators))
            labels += [f"{name}[T.{level}]" for level in levels[shown]]
        else:
            blocks.append(read_numbers(source, "X")[:, None])
            labels.append(name)
        terms[name] = list(range(first, len(labels)))
    design = ModelMatrix(side_by_side(*blocks), frame.index, pd.Index(labels, tupleize_cols=False))
    return build_model(outcome, design, terms, values, success)
