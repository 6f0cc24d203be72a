"""Names for what the public arguments take."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Integer: TypeAlias = int | np.integer[Any]


class ForeignFrame(Protocol):
    """A frame of Polars, Arrow or DuckDB."""

    @property
    def columns(self) -> list[Any]: ...


# A DataFrame, or a 2-D array whose columns are named 0, 1 and so on.
Frame: TypeAlias = pd.DataFrame | NDArray[Any] | Sequence[Sequence[Any]] | ForeignFrame
# A column's name.
Column: TypeAlias = Hashable
# One value a row: a Series is aligned on the index, and anything else goes by position.
Values: TypeAlias = (
    pd.Series | pd.Index | NDArray[Any] | pd.api.extensions.ExtensionArray | Sequence[Any]
)
# One column, by its name or as values.
RowValues: TypeAlias = Column | Values
# One column or several, each by its name or as values.
Columns: TypeAlias = RowValues | pd.DataFrame | set[Column]
# A sample's size: in all, or by stratum.
Size: TypeAlias = Integer | Mapping[Any, int] | pd.Series
# A trial's arms: their number, their names, each name's size, or each factor's levels.
Arms: TypeAlias = int | Values | Mapping[Any, int] | Mapping[str, Sequence[Any]]
# For each arm, its share or a column of probabilities.
ArmProbabilities: TypeAlias = Values | Mapping[Any, RowValues] | pd.DataFrame
# How the distance between two places is measured.
Metric: TypeAlias = Literal["auto", "euclidean", "standardized", "haversine"]
# What a row's outcome can be: the least and the greatest value, each a number, a column or None.
RowBounds: TypeAlias = tuple[Any, Any] | None
# The side on which a test looks for a difference, as in SciPy.
Alternative: TypeAlias = Literal["two-sided", "less", "greater"]
