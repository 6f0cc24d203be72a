"""A fitted formula's terms for new rows, which must mean what they meant in the fit."""

import re
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..._kernels import Floats
from ..columns import column, positions
from ..labels import match_levels, plain
from ..values import kind_of, read_levels
from .factors import Columns
from .syntax import names_in
from .terms import ModelMatrix, build

_KINDS = {"number": "numbers", "datetime": "dates", "duration": "durations"}


def _kind(values: pd.Series) -> str:
    is_coded = isinstance(values.dtype, pd.CategoricalDtype)
    return kind_of(pd.Series(values.cat.categories) if is_coded else values)


def _conformed(new: pd.Series, fitted: pd.Series) -> pd.Series:
    """A new column in the fitted one's unit, and with its categories in their order."""
    kinds = _kind(new), _kind(fitted)
    if kinds[0] != kinds[1] and _KINDS.keys() >= set(kinds) and new.notna().any():
        raise ValueError(
            f"X's column {new.name!r} holds {_KINDS[kinds[0]]}, but the model was fitted on "
            f"{_KINDS[kinds[1]]}. Convert it, as with pd.to_datetime or pd.to_timedelta."
        )
    if not isinstance(fitted.dtype, pd.CategoricalDtype):
        if isinstance(new.dtype, pd.CategoricalDtype):
            return new.astype(object if new.hasnans else new.cat.categories.dtype)
        return new
    (codes, levels), known = read_levels(new, "X"), fitted.cat.categories
    place = np.array([*match_levels(list(levels), list(map(plain, known))), -1])
    if len(unknown := np.flatnonzero(place[:-1] < 0)):
        place[unknown] = len(known) + np.arange(len(unknown))
        known = pd.Index([*known, *levels[unknown]], dtype=object, tupleize_cols=False)
    # A new level has no place in the order.
    dtype = pd.CategoricalDtype(known, fitted.cat.ordered and not len(unknown))
    return pd.Series(pd.Categorical.from_codes(place[codes], dtype=dtype), new.index, name=new.name)


def _stacked(fitted: pd.Series, new: pd.Series) -> Any:
    if isinstance(fitted.dtype, pd.CategoricalDtype):
        fitted = fitted.astype(new.dtype)
    return pd.concat([fitted, new], ignore_index=True).array


def _values(facts: Any, columns: Columns) -> Floats:
    """A factor's numbers, or the positions of its levels, as a matrix."""
    values = facts.factor.eval(facts.state, columns)
    if isinstance(values, pd.Categorical):
        values = np.where(values.codes < 0, np.nan, values.codes)
    return np.asarray(values, np.float64).reshape(len(columns.frame), -1)


def _check_by_row(facts: Any, fit: Columns, new: Columns) -> None:
    """Refuse a factor whose values change when the fitted and the new rows are put together."""
    from patsy import PatsyError

    before = fit.for_rows(fit.frame, new.levels)
    fitted = _values(facts, before)
    pairs = {
        name: [column(rows.frame, name, "formula") for rows in (fit, new)]
        for name in before
        if name in new
    }
    if all(pd.Index(first).equals(pd.Index(second)) for first, second in pairs.values()):
        return
    apart = np.vstack([fitted, _values(facts, new)])
    stacked: dict[Hashable, Any] = {name: _stacked(*pair) for name, pair in pairs.items()}
    both = pd.DataFrame(stacked, fit.frame.index.append(new.frame.index))
    try:
        together = _values(facts, fit.for_rows(both, new.levels))
    except (PatsyError, ValueError):
        # A caller's values for the rows need not serve for both at once.
        names = re.findall(r"\w+", facts.factor.code)
        if any(getattr(fit.scope.get(name), "shape", ()) for name in names):
            return
    else:
        # A lag has no value in a first row, and gains one here.
        known, rounding = np.isfinite(apart), 1e-6 * np.nanmax(np.abs(fitted), initial=0)
        if np.allclose(together[known], apart[known], 1e-6, rounding):
            return
    raise ValueError(
        f"The formula's {facts.factor.code!r} gives a row a value that depends on the other rows, "
        "so on these it would not mean what it meant in the fit. Make it a column of the sample "
        "and of X, and fit the model on that column."
    )


def terms_for(frame: pd.DataFrame, information: Any, fit: Columns) -> ModelMatrix:
    """The terms that patsy's ``information`` describes, for the complete rows of a frame."""
    factors, frame = information.factor_infos, frame.copy(deep=False)
    if not factors:
        # patsy takes the number of rows from the factors.
        names = pd.Index(information.column_names)
        return ModelMatrix(np.ones((len(frame), 1)), pd.RangeIndex(len(frame)), names)
    for name in fit.keys() & names_in(" ".join(factor.code for factor in factors)):
        if len(places := positions(frame, name)):
            values = _conformed(column(frame, name, "formula"), column(fit.frame, name, "formula"))
            for place in places:
                frame.isetitem(place, values.array)
    levels = {key: facts.categories for key, facts in factors.items() if facts.categories}
    new = fit.for_rows(frame, levels)
    matrix = build([information], new)[0]
    for factor, facts in factors.items():
        if len(frame) and not factor.is_by_row:
            _check_by_row(facts, fit, new)
    return matrix
