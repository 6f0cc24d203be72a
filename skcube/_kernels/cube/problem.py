"""The one problem that the cube solves, whoever asks.

Round the probability of each *cell* to 0 or 1 at random, so that

- each cell's expectation is kept;
- the sum over each *stratum*, and over each *margin*, is kept exactly;
- the sum of the cells' *columns* is kept as nearly as possible.

Every cell is in one stratum and at most one margin, and all their sums are integers. Cells are then
the edges of a bipartite graph, so an exact rounding always exists. A sum that is no integer is
made one by a *phantom* cell, which has no column.

=============  ===================  ==================  =================================
Caller         A cell               A stratum           A margin
=============  ===================  ==================  =================================
Sampling       a unit               a stratum           the phantoms: fixes the total size
With margins   a unit               a stratum           a level of the second column
Assignment     a unit in an arm     a unit              an arm within a block
Exact tests    a count of events    a configuration     none
=============  ===================  ==================  =================================
"""

from typing import NamedTuple

import numpy as np

from ..jit import Codes, Floats, inner, lean_kernel, wide
from ..lanes import LANES, get, load, load_part, multiply_add, store

# A value this close to 0 or 1 is decided. This bounds the error in a probability.
DECIDED = 1e-10
# A sum this close to an integer was meant to be that integer.
WHOLE = 1e-8

NO_CODES = np.empty(0, np.int32)
NO_FLOATS = np.empty(0, np.float64)


class Problem(NamedTuple):
    """The constraints on the cells. Columns are made on the fly, and never stored.

    The column of cell ``k`` has ``n_blocks`` blocks. Block ``block[k]`` holds
    ``scale[k] * rows[row[k]]``, and the others are zero. With ``row``, ``block`` and ``scale``
    empty, it is ``rows[k]``. A row out of range gives a phantom. The landing's cost is the
    squared length of the change in the columns' sum, so ``rows`` should be whitened.

    With ``stratum`` empty there is one stratum. ``margin`` is -1, or empty, for none.
    ``open_margins`` bounds how many margins can have undecided cells at once during a flight.
    All arrays are C-contiguous and writable, so that the kernels compile once.
    """

    rows: Floats
    row: Codes = NO_CODES
    block: Codes = NO_CODES
    scale: Floats = NO_FLOATS
    stratum: Codes = NO_CODES
    margin: Codes = NO_CODES
    n_blocks: int = 1
    n_strata: int = 1
    open_margins: int = 0


@inner
def is_decided(value: float) -> bool:
    return abs(value - 0.5) > 0.5 - DECIDED


@inner
def nearest(value: float) -> float:
    return 1.0 if value > 0.5 else 0.0


@inner
def stratum_of(problem: Problem, cell: int) -> int:
    return wide(get(problem.stratum, cell)) if problem.stratum.shape[0] else 0


@inner
def margin_of(problem: Problem, cell: int) -> int:
    return wide(get(problem.margin, cell)) if problem.margin.shape[0] else -1


@inner
def add_column(problem: Problem, cell: int, factor: float, width: int, column: Floats) -> None:
    """Add ``factor`` times the cell's column, made from the first ``width`` variables.

    ``column`` has room for eight more numbers.
    """
    row, offset = cell, 0
    if problem.row.shape[0]:
        row, offset = problem.row[cell], problem.block[cell] * width
        factor *= problem.scale[cell]
    if 0 <= row < problem.rows.shape[0]:
        start = row * problem.rows.shape[1]
        for j in range(0, width, LANES):
            part = load_part(problem.rows, start + j, width - j)
            store(column, offset + j, multiply_add(part, factor, load(column, offset + j)))


def shortfall(sums: Floats) -> Floats:
    """The probability of the phantom that raises each sum to an integer."""
    gap = np.ceil(sums) - sums
    return np.where(np.minimum(gap, 1 - gap) <= WHOLE + 1e-13 * sums, 0.0, gap)


def stratified_problem(rows: Floats, prob: Floats, stratum: Codes | None) -> tuple[Problem, Floats]:
    """The problem of drawing units, and the probabilities of its cells.

    The units are the first cells. Each stratum, and the whole, gets the floor or the ceiling of
    its expected size.
    """
    if stratum is None:
        gap = shortfall(prob.sum(keepdims=True))
        return Problem(rows), np.append(prob, gap) if gap[0] else prob
    gap = shortfall(stratum_sums(prob, stratum))
    short = np.flatnonzero(gap)
    if not len(short):
        return Problem(rows, stratum=stratum, n_strata=len(gap)), prob
    # The phantoms share a margin. A last stratum of two cells raises its sum to an integer.
    last = shortfall(gap.sum(keepdims=True))[0]
    problem = Problem(
        rows,
        stratum=np.concatenate([stratum, short, [len(gap)] * 2], dtype=np.int32),
        margin=np.repeat(np.array([-1, 0, -1], np.int32), [len(prob), len(short) + 1, 1]),
        n_strata=len(gap) + 1,
        open_margins=1,
    )
    return problem, np.concatenate([prob, gap[short], [last, 1 - last]])


def stratum_sums(prob: Floats, stratum: Codes) -> Floats:
    """Sums of probabilities by stratum, free of the drift of a long running sum."""
    sums = np.zeros((int(stratum.max(initial=-1)) + 1, 2))
    _add_by_stratum(
        np.require(prob, float, ["C", "W"]), np.require(stratum, np.int32, ["C", "W"]), sums
    )
    return sums[:, 0] + sums[:, 1]


@lean_kernel
def _add_by_stratum(prob: Floats, stratum: Codes, sums: Floats) -> None:
    # Multiples of 2**-20 add up exactly, and what remains of each term is too small to drift.
    for k in range(prob.shape[0]):
        coarse = prob[k] + 2.0**32 - 2.0**32
        sums[stratum[k], 0] += coarse
        sums[stratum[k], 1] += prob[k] - coarse
