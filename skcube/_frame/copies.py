"""The copies of a cluster that was drawn more than once."""

import numpy as np
import pandas as pd

from .._kernels import Indices
from .columns import check_free, set_column

# Each copy is a unit of its own for the variance, and nothing else in a file tells them apart.
COPY_COLUMN = "cluster_copy"


def number_copies(sample: pd.DataFrame, rows: Indices) -> None:
    """Add the column that counts each row's repeats from 0. ``rows`` are sorted positions."""
    check_free(sample, COPY_COLUMN)
    set_column(sample, COPY_COLUMN, np.arange(len(rows)) - np.searchsorted(rows, rows))
