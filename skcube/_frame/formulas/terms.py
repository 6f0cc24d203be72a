"""A model's matrix, in which a category of many levels stays sparse."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._kernels import Flags, Floats, Indices
from ..._utils import FEW_LEVELS, Matrix, as_array, side_by_side


@dataclass(frozen=True)
class ModelMatrix:
    """Rows by named terms."""

    values: Matrix
    index: pd.Index
    columns: pd.Index
    design_info: Any = None  # patsy's

    @classmethod
    def of(cls, frame: Any) -> ModelMatrix:
        """The same as a DataFrame."""
        return cls(frame.to_numpy(), frame.index, frame.columns, vars(frame).get("design_info"))

    def __len__(self) -> int:
        return len(self.index)

    def take(self, rows: Flags) -> ModelMatrix:
        return replace(self, values=self.values[np.flatnonzero(rows)], index=self.index[rows])

    def pick(self, columns: Sequence[int] | Indices) -> ModelMatrix:
        """Some of the columns, by position."""
        some = np.asarray(columns, np.intp)
        return ModelMatrix(self.values[:, some], self.index, self.columns[some])

    def to_numpy(self) -> Floats:
        return as_array(self.values)

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(self.to_numpy(), self.index, self.columns)

    def not_finite(self) -> ModelMatrix:
        """The columns that have a value which is not finite."""
        with np.errstate(all="ignore"):
            suspects = self.pick(np.flatnonzero(~np.isfinite(self.values.sum(axis=0))))
        return suspects.pick(np.flatnonzero(~np.isfinite(suspects.to_numpy()).all(axis=0)))


def _interaction(first: sparse.csr_array, second: sparse.csr_array) -> sparse.csr_array:
    """Each column of one times each of the other. Those of the first change fastest."""
    row = np.repeat(np.arange(first.shape[0]), np.diff(first.indptr))
    pairs = sparse.coo_array(second[row])
    columns = pairs.col.astype(np.intp) * first.shape[1] + first.indices[pairs.row]
    entries = first.data[pairs.row] * pairs.data, (row[pairs.row], columns)
    return sparse.csr_array(entries, (first.shape[0], first.shape[1] * second.shape[1]))


def _sparse_matrix(information: Any, data: Any) -> ModelMatrix:
    """What patsy would build from its description. Its own matrices are always dense."""
    from patsy import NAAction
    from patsy.categorical import categorical_to_int

    values = {}
    complete: Any = True
    for factor, facts in information.factor_infos.items():
        evaluated = factor.eval(facts.state, data)
        if facts.type == "categorical":
            values[factor] = np.asarray(
                categorical_to_int(evaluated, facts.categories, NAAction(), factor)
            )
            complete = complete & (values[factor] >= 0)
        else:
            values[factor] = np.asarray(evaluated, np.float64).reshape(-1, facts.num_columns)
            complete = complete & ~np.isnan(values[factor]).any(axis=1)
    rows, blocks = np.flatnonzero(complete), []
    for subterms in information.term_codings.values():
        for subterm in subterms:
            parts = [
                sparse.csr_array(subterm.contrast_matrices[factor].matrix)[values[factor][rows]]
                if factor in subterm.contrast_matrices
                else sparse.csr_array(values[factor][rows])
                for factor in subterm.factors
            ]
            blocks.append(
                reduce(_interaction, parts or [sparse.csr_array(np.ones((len(rows), 1)))])
            )
    return ModelMatrix(
        side_by_side(*blocks), pd.Index(rows), pd.Index(information.column_names), information
    )


def build(descriptions: Sequence[Any], data: Any) -> list[ModelMatrix]:
    """The matrices of patsy's descriptions, indexed by the positions of the complete rows."""
    from patsy import build_design_matrices

    facts = descriptions[-1].factor_infos.values()
    if sum(len(factor.categories or ()) for factor in facts) <= FEW_LEVELS:
        frames = build_design_matrices(descriptions, data, return_type="dataframe")
        return list(map(ModelMatrix.of, frames))
    *others, last = descriptions
    matrices = [build([other], data)[0] for other in others] + [_sparse_matrix(last, data)]
    rows = reduce(pd.Index.intersection, (matrix.index for matrix in matrices))
    return [matrix.take(matrix.index.isin(rows)) for matrix in matrices]
