"""Read a regression from a formula, from columns or from a statsmodels fit."""

import re
import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from .._base import suggestion
from .._frame.columns import as_frame, at_fault, column, describe, is_values, listed, values_of
from .._frame.limits import check_memory
from .._frame.values import (
    NUMERIC_KINDS,
    as_floats,
    check_not_numbers_as_text,
    kind_of,
    read_numbers,
    read_sorted_levels,
)
from .._kernels.jit import Floats

Terms = dict[Hashable, list[int]]


@dataclass(frozen=True)
class Model:
    """A regression on the user's scale."""

    events: pd.Series
    trials: Floats | None  # None for Poisson counts
    offset: Floats  # with the logarithm of the exposure
    design: pd.DataFrame
    terms: Terms  # the columns of the design that each term has

    def columns_of(self, term: Any) -> list[int]:
        """The columns of a term, of one column of the design, or of a list of those."""
        several = is_values(term) or (isinstance(term, tuple) and term not in self.terms)
        names = list(term) if several else [term]
        if not names:
            raise ValueError(f"term is empty. Name one or more of {listed(list(self.terms), 10)}.")
        return list(dict.fromkeys(j for name in names for j in self._columns_of(name)))

    def _columns_of(self, name: Any) -> list[int]:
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

        design = self.design.iloc[:, np.setdiff1d(np.arange(self.design.shape[1]), without)]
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


def _counts(values: pd.Series, argument: str) -> Floats:
    counts = read_numbers(values, argument, low=0, high=2**40)
    fractional = np.abs(counts - np.rint(counts)) > 1e-8 + 1e-14 * counts
    if fractional.any():
        raise ValueError(
            f"{describe(argument, values)} is not a whole number in "
            f"{at_fault(values.index, fractional)}. Give counts, not rates or shares, with their "
            "denominators in exposure= or trials=."
        )
    return np.rint(counts)


def _build(outcome: pd.Series, design: pd.DataFrame, terms: Terms, roles: Mapping) -> Model:
    """Check the values. ``roles`` has a Series or None for each argument of the family."""
    if not len(design):
        raise ValueError("There is no complete row to fit. Check the data for missing values.")
    for j in np.flatnonzero(~np.isfinite(design.to_numpy()).all(axis=0)):
        read_numbers(design.iloc[:, int(j)], "The model's")
    if "trials" in roles and roles["trials"] is None and kind_of(outcome) in ("text", "category"):
        codes, levels = read_sorted_levels(outcome, "The outcome")
        if len(levels) == 2:
            outcome = pd.Series(codes, outcome.index, name=outcome.name).where(codes >= 0)
    events, offset, trials = _counts(outcome, "The outcome"), np.zeros(len(design)), None
    if roles["offset"] is not None:
        offset += read_numbers(roles["offset"], "offset")
    if roles.get("exposure") is not None:
        exposure = read_numbers(roles["exposure"], "exposure")
        if (exposure <= 0).any():
            raise ValueError(
                f"{describe('exposure', roles['exposure'])} is not positive in "
                f"{at_fault(design.index, exposure <= 0)}. Correct those values, or drop the rows."
            )
        offset += np.log(exposure)
    if "trials" in roles:
        given = roles["trials"] is not None
        trials = _counts(roles["trials"], "trials") if given else np.ones(len(design))
        if (events > trials).any():
            remedy = "Correct those rows." if given else "For counts of successes, pass trials=."
            raise ValueError(
                f"{describe('The outcome', outcome)} has more successes than trials in "
                f"{at_fault(design.index, events > trials)}. {remedy}"
            )
        if not trials.any():
            raise ValueError("trials is 0 in every row, so there is nothing to test.")
    return Model(pd.Series(events, design.index, name=outcome.name), trials, offset, design, terms)


def _role_values(frame: pd.DataFrame, roles: Mapping[str, Any]) -> dict[str, Any]:
    def read(argument: str, given: Any) -> pd.Series:
        if isinstance(given, int | float | np.number) and given not in frame.columns:
            given = np.full(len(frame), given)
        return values_of(frame, given, argument)

    return {name: None if given is None else read(name, given) for name, given in roles.items()}


def _plain(values: pd.Series) -> Any:
    """A column in a form that a formula can read, however pandas held it."""
    kind = kind_of(values)
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "biuf":
        return values.to_numpy(np.int64 if values.dtype.kind in "iu" else None)
    if kind in NUMERIC_KINDS:
        return as_floats(values, kind)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_unused_categories().array
    return values.astype(object).where(values.notna(), None).reset_index(drop=True)


def from_formula(formula: Any, data: Any, roles: Mapping[str, Any], scope: Mapping) -> Model:
    """The model of a formula. Rows with a missing value in it are dropped, as in statsmodels."""
    import patsy

    if not isinstance(formula, str) or not formula.partition("~")[0].strip() or "~" not in formula:
        raise ValueError(f"formula must be text such as 'events ~ dose + age', not {formula!r}.")
    frame = as_frame(pd.DataFrame(data) if isinstance(data, Mapping) else data, "data")
    if not len(frame):
        raise ValueError("data has no rows.")
    values = _role_values(frame, roles)
    named = [
        name
        for name in dict.fromkeys(frame.columns)
        if isinstance(name, str) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formula)
    ]
    plain = pd.DataFrame(
        {name: _plain(column(frame, name, "formula")) for name in named}, range(len(frame))
    )
    try:
        environment = patsy.EvalEnvironment([scope, {"np": np}])
        left, right = patsy.dmatrices(formula, plain, environment, return_type="dataframe")
    except (patsy.PatsyError, SyntaxError) as error:
        unknown = re.search(r"(?:name|named) '(.*?)' (?:is not defined|found)", str(error))
        if unknown:
            column(frame, unknown[1], "formula")
        raise ValueError(f"formula {formula!r} can't be read: {error}") from None
    for factor, facts in right.design_info.factor_infos.items():
        if facts.type == "categorical" and factor.name() in named:
            source = column(frame, factor.name(), "formula")
            if kind_of(source) == "text":
                check_not_numbers_as_text(source, facts.categories, "formula")

    kept, terms = right.index.to_numpy(), _terms(right.design_info)
    values = {name: None if role is None else role.iloc[kept] for name, role in values.items()}
    name = formula.partition("~")[0].strip()
    outcome = _outcome(left.set_axis(frame.index[kept]), left.design_info, values).rename(name)
    design = pd.DataFrame(right.to_numpy(), frame.index[kept], right.columns)
    return _build(outcome, design, terms, values)


def _outcome(left: pd.DataFrame, facts: Any, roles: dict[str, Any]) -> pd.Series:
    """The events on a formula's left side. "successes + failures" also sets the trials."""
    levels = [factor.categories for factor in facts.factor_infos.values()]
    if levels == [None] and left.shape[1] == 1:
        return left.iloc[:, 0]
    if levels == [(False, True)] or ("trials" in roles and len(levels) == 1 < left.shape[1] == 2):
        return left.iloc[:, 1]
    if levels == [None, None] and left.shape[1] == 2 and roles.get("trials", False) is None:
        roles["trials"] = left.iloc[:, 0] + _counts(left.iloc[:, 1], "The failures'")
        return left.iloc[:, 0]
    raise ValueError(
        f"The left side of formula gives the columns {listed(left.columns)}, but it must be one "
        "column of counts. Convert text with pd.to_numeric. A logistic test also takes a column "
        "with two levels, or 'successes + failures' instead of trials=."
    )


def _terms(facts: Any) -> Terms:
    """The terms of a design, as patsy or formulaic describes them."""
    slices = getattr(facts, "term_name_slices", None) or getattr(facts, "term_slices", {})
    return {str(name): list(range(part.start, part.stop)) for name, part in slices.items()}


def from_columns(X: Any, y: Any, roles: Mapping[str, Any]) -> Model:
    """The model with an intercept and every column of ``X`` that has no other role."""
    frame = as_frame(X)
    if y is None:
        raise ValueError("There is no outcome. Call fit(X, y), or give a formula= and fit(data).")
    if not len(frame):
        raise ValueError("X has no rows.")
    outcome, values = values_of(frame, y, "y"), _role_values(frame, roles)
    taken = [given for given in (y, *roles.values()) if isinstance(given, Hashable)]
    intercept = "Intercept" if "Intercept" not in frame.columns else "(Intercept)"
    blocks: list[Any] = [np.ones((len(frame), 1))]
    labels: list[Hashable] = [intercept]
    terms: Terms = {intercept: [0]}
    for name in dict.fromkeys(frame.columns):
        if name in taken:
            continue
        source, first = column(frame, name, "X"), len(labels)
        if kind_of(source) in ("text", "category"):
            codes, levels = read_sorted_levels(source, "X")
            read_numbers(pd.Series(codes, frame.index, name=source.name).where(codes >= 0), "X")
            if kind_of(source) == "text":
                check_not_numbers_as_text(source, levels, "X")
            what = f"The {len(levels):,} levels of {describe('X', source)}"
            check_memory(32.0 * len(frame) * len(levels), what, "Leave it out, or group them.")
            shown = np.arange(min(len(levels) - 1, 1), len(levels))
            blocks.append(codes[:, None] == shown)
            labels += [f"{name}[T.{level}]" for level in levels[shown]]
        else:
            blocks.append(read_numbers(source, "X")[:, None])
            labels.append(name)
        terms[name] = list(range(first, len(labels)))
    design = pd.DataFrame(np.hstack(blocks), frame.index, pd.Index(labels, tupleize_cols=False))
    return _build(outcome, design, terms, values)


def from_results(results: Any, logistic: bool) -> Model:
    """The model that statsmodels fitted, on the rows that it kept."""
    from statsmodels.discrete.discrete_model import Logit, Poisson
    from statsmodels.genmod.generalized_linear_model import GLM

    model = getattr(results, "model", None)
    if model is None:
        raise TypeError(
            f"results must be a fitted statsmodels model, not a {type(results).__name__}. Pass "
            "what its fit() returns."
        )
    found = {Logit: "Binomial with the logit link", Poisson: "Poisson with the log link"}.get(
        type(model), type(model).__name__
    )
    if type(model) is GLM:
        family, link = type(model.family).__name__, type(model.family.link).__name__
        found = f"{family} with the {link.lower()} link"
    wanted = "Binomial with the logit link" if logistic else "Poisson with the log link"
    if found != wanted:
        raise ValueError(
            f"The model is {found}, but this test needs a GLM of the family {wanted}. Use "
            "ExactPoissonTest for Poisson with the log link and ExactLogisticTest for Binomial "
            "with the logit link. Other families and links have no such test."
        )

    labels = model.data.row_labels
    index = pd.RangeIndex(len(model.endog)) if labels is None else labels
    design = pd.DataFrame(np.array(model.exog, float), index, list(model.exog_names))
    facts = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    terms = _terms(facts) or {name: [j] for j, name in enumerate(design.columns)}
    if labels is None and facts is None:
        terms |= {j: [j] for j in range(design.shape[1])}

    def part(name: str, default: float) -> Floats:
        value = getattr(model, name, None)
        return np.broadcast_to(np.asarray(default if value is None else value, float), len(index))

    # Either kind of weight stands for that many rows, or trials, with the outcome as their mean.
    size = part("freq_weights", 1) * part("var_weights", 1) * part("n_trials", 1)
    outcome = pd.Series(model.endog * size, index, name=str(model.endog_names))
    # statsmodels holds the exposure's logarithm.
    roles = {"offset": pd.Series(part("offset", 0) + part("exposure", 0), index)}
    roles["trials" if logistic else "exposure"] = pd.Series(size, index)
    used = size != 0
    roles = {name: values[used] for name, values in roles.items()}
    return _build(outcome[used], design[used], terms, roles)
