"""Measures of how good a design, or one of its draws, is."""

from ..planning import mahalanobis_law
from ._anticipated import anticipated_variance
from ._balance import arms_table as arms_table
from ._balance import balance_table as balance_table
from ._comparison import compare_designs
from ._gaps import baseline as baseline
from ._gaps import compared as compared
from ._gaps import sample_gaps as sample_gaps
from ._gaps import trial_gaps as trial_gaps
from ._imbalance import mahalanobis_imbalance
from ._robustness import robustness
from ._spread import moran_index, voronoi_index

__all__ = [
    "anticipated_variance",
    "compare_designs",
    "mahalanobis_imbalance",
    "mahalanobis_law",
    "moran_index",
    "robustness",
    "voronoi_index",
]
