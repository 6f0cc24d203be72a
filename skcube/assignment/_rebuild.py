"""Build an assigner again from its design record."""

import importlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._frame.columns import locate
from .._frame.covariates import Variable
from .._frame.labels import recorded_name
from .._frame.rereading import reencode
from ..design import Design
from ._base import FIRST_RELEASE, BaseAssigner
from ._cohort import are_shares

_COLUMNS = ("balance", "strata", "cluster")
_COLUMN = ("pairs", "batch")


def _damaged(fault: str) -> ValueError:
    return ValueError(
        f"The trial's design can't be rebuilt from its record: {fault}. Pass the assigner."
    )


def rebuild(method: Any, arguments: Any, frame: pd.DataFrame, release: str) -> BaseAssigner:
    """An unfitted assigner with the law that these arguments had in ``release``.

    It has the frame's own names for the columns. Only our assigners can be named.
    """
    family: Any = importlib.import_module(__package__)
    exported = (getattr(family, name) for name in family.__all__)
    found = [cls for cls in exported if method is not None and getattr(cls, "_method", 0) == method]
    if not found or not isinstance(arguments, Mapping):
        raise _damaged(f"no assigner has the method {method!r:.80}")
    own = {}
    for name, value in arguments.items():
        if isinstance(value, Mapping) and value.keys() == {"method", "arguments"}:
            value = rebuild(value["method"], value["arguments"], frame, release)
        elif name in _COLUMN and value is not None:
            value = recorded_name(frame, value)
        elif isinstance(value, tuple):
            names_columns = name in _COLUMNS or (name == "prob" and not are_shares(value))
            value = [recorded_name(frame, entry) if names_columns else entry for entry in value]
        own[name] = value
    try:
        assigner: BaseAssigner = found[0](**own)
    except TypeError as error:
        raise _damaged(str(error).partition(".")[0]) from None
    if release == FIRST_RELEASE and getattr(assigner, "refine", None) == "auto":
        assigner.set_params(refine=FIRST_RELEASE)
    return assigner


def restore(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """The frame with its balancing columns read as they were, whatever a file has made of them."""
    try:
        others = tuple(map(Variable._make, design.details.get("variables", ())))
        others = Design(inclusion_prob="p", variables=others).variables
    except (TypeError, ValueError):
        raise _damaged("its variables are damaged") from None
    restored = frame.copy(deep=False)
    for variable in design.variables + others:
        _, block, *missing = reencode(frame, (variable,)).blocks
        values: Any
        if variable.kind == "category":
            codes = np.where(block.values < len(variable.levels), block.values, -1)
            values = pd.Categorical.from_codes(codes, pd.RangeIndex(len(variable.levels)))  # type: ignore[arg-type]
        else:
            values = (
                np.where(missing[0].values > 0, np.nan, block.values) if missing else block.values
            )
        name = recorded_name(frame, variable.column)
        found = locate(frame, name, "balance")
        if variable.occurrence < len(found):
            restored.isetitem(int(found[variable.occurrence]), values)
        else:
            restored.insert(restored.shape[1], name, values, allow_duplicates=True)
    return restored
