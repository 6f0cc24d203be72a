"""The parts of a sample or a trial, each of which gets a function's value."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._kernels import Codes, Flags, Floats
from ..._records import Outcomes
from .._subpopulations import under


class Cells(NamedTuple):
    frame: pd.DataFrame
    cell: Codes  # by row; -1 for none
    labels: list[pd.Index]  # of the cells, in each column of ``by``
    asked: Flags  # the rows that should have values
    # By row: the wave of a stack, or the arm of a trial, which is a population of its own. It is -1
    # for a row that stands for nobody.
    population: Codes
    missing: str
    weight_columns: Sequence[int] = ()  # the places of the frame's own columns of weights

    @classmethod
    def of_all(cls, frame: pd.DataFrame) -> Cells:
        """One cell, with all the rows."""
        zeros = np.zeros(len(frame), np.int32)
        return cls(frame, zeros, [], zeros == 0, zeros, "raise")

    @property
    def n_cells(self) -> int:
        return len(self.labels[0]) if self.labels else 1

    def index_of(self, names: Sequence[Hashable]) -> pd.Index:
        """By cell, and then by these."""
        return under(self.labels, pd.Index(names, name="variable", tupleize_cols=False))

    def outcomes(self, name: Hashable, values: Floats) -> Outcomes:
        """One variable, which is NaN where it is missing."""
        present = (self.cell >= 0) & ~np.isnan(values)
        parts = np.where(present, values, 0.0)[:, None], present[:, None], np.maximum(self.cell, 0)
        index = self.index_of([name])
        return Outcomes(*parts, self.n_cells, index, is_placed=self.cell >= 0, asked=self.asked)
