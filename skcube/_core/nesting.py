"""Fit a design that is part of another on the same frame."""

from collections.abc import Mapping
from typing import Any, TypeVar

import pandas as pd
from sklearn.base import clone

from .._frame import column_at, positions, set_column
from .base import RandomDesign

Inner = TypeVar("Inner", bound=RandomDesign)


def with_arguments(design: Inner, arguments: Mapping[str, Any]) -> Inner:
    """An unfitted copy of a design, with these arguments in the place of its own."""
    return type(design)(**{**clone(design).get_params(deep=False), **arguments})


def adopt_columns(frame: pd.DataFrame, *parts: RandomDesign) -> None:
    """Add to the frame the columns that the fitted designs wrote for their roles."""
    n_columns = frame.shape[1]
    for part in parts:
        for place in range(n_columns, part.frame_.shape[1]):
            values = column_at(part.frame_, place)
            places = positions(frame, values.name)
            if not len(places):
                set_column(frame, part.frame_.columns[place], values.array)
            elif not column_at(frame, places[0]).equals(values):
                raise ValueError(
                    f"The two designs give different values for {values.name!r}. Add them to the "
                    "frame as two columns, and pass their names."
                )
