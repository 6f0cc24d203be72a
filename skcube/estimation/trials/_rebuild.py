"""Build an assigner again from its design record."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ... import assignment
from ..._core import methods_of
from ..._details import are_shares
from ..._frame import locate, recorded_name, reencode
from ...assignment import FIRST_RELEASE, BaseAssigner
from ...design import Design, details_of

_COLUMNS = ("balance", "match", "strata", "cluster")
_COLUMN = ("pairs", "batch")


def _damaged(fault: str) -> ValueError:
    return ValueError(
        f"The trial's design can't be rebuilt from its record: {fault}. Pass the assigner."
    )


def rebuild(method: object, arguments: object, frame: pd.DataFrame, release: str) -> BaseAssigner:
    """An unfitted assigner with the law that these arguments had in ``release``.

    It has the frame's own names for the columns. Only our assigners can be named.
    """
    assigner_class = methods_of(assignment).get(method) if isinstance(method, str) else None
    if assigner_class is None or not isinstance(arguments, Mapping):
        raise _damaged(f"no assigner has the method {method!r:.80}")
    rebuilt = {}
    for name, value in arguments.items():
        if name == "key":  # It changes no design's law.
            continue
        if isinstance(value, Mapping) and value.keys() == {"method", "arguments"}:
            value = rebuild(value["method"], value["arguments"], frame, release)
        elif name in _COLUMN and value is not None:
            value = recorded_name(frame, value)
        elif isinstance(value, tuple):
            names_columns = name in _COLUMNS or (name == "prob" and not are_shares(value))
            value = [recorded_name(frame, entry) if names_columns else entry for entry in value]
        rebuilt[name] = value
    try:
        assigner: BaseAssigner = assigner_class(**rebuilt)
    except TypeError as error:
        raise _damaged(str(error).partition(".")[0]) from None
    if release == FIRST_RELEASE and getattr(assigner, "refine", None) == "auto":
        assigner.set_params(refine=FIRST_RELEASE)
    return assigner


def restore(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """The frame with its balancing columns read as they were, whatever a file has made of them."""
    restored = frame.copy(deep=False)
    for variable in design.variables + details_of(design).variables:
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
        places = locate(frame, name, "balance")
        if variable.occurrence < len(places):
            restored.isetitem(int(places[variable.occurrence]), values)
        else:
            restored.insert(restored.shape[1], name, values, allow_duplicates=True)
    return restored
