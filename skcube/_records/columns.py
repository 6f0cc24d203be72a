"""The columns that a design record names."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._frame import at_fault, column, describe, positions, read_numbers, recorded_name
from .._kernels import Floats


def recorded_columns(
    frame: pd.DataFrame, names: Sequence[Hashable], argument: str
) -> list[pd.Series]:
    """The columns with these names, or the one column whose name is this tuple."""
    if len(names) > 1 and len(positions(frame, names)):
        names = [tuple(names)]
    return [column(frame, recorded_name(frame, name), argument) for name in names]


def read_positive(
    frame: pd.DataFrame, name: Hashable, argument: str, high: float = np.inf
) -> Floats:
    """A recorded column of probabilities or weights."""
    (values,) = recorded_columns(frame, [name], argument)
    numbers = read_numbers(values, argument, low=0, high=high)
    if not numbers.all():
        raise ValueError(
            f"{describe(argument, values)} is 0 in {at_fault(frame.index, numbers == 0)}, but a "
            "drawn row has a positive one. Check that the values were not rounded."
        )
    return numbers
