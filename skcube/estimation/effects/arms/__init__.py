"""The arms' means in each subgroup, and their covariance."""

from ._cells import ArmMeans
from ._means import arm_means, patterns
from ._measures import Measures
from ._rows import Rows

__all__ = ["ArmMeans", "Measures", "Rows", "arm_means", "patterns"]
