"""Planning: the probabilities and sizes to draw with."""

from ._allocation import allocate
from ._allocation import bounded_shares as bounded_shares
from ._area import IS_GRID as IS_GRID
from ._area import area_frame
from ._area import check_grid as check_grid
from ._area import check_lost_grid as check_lost_grid
from ._counts import PLANNED_FOR as PLANNED_FOR
from ._counts import rounded_counts as rounded_counts
from ._domains import domain_counts as domain_counts
from ._domains import read_targets as read_targets
from ._domains import recorded_targets as recorded_targets
from ._inclusion import inclusion_probabilities
from ._inclusion import is_certain as is_certain
from ._inclusion import open_places as open_places
from ._inclusion import proportional as proportional
from ._inclusion import warn_of_zeros as warn_of_zeros
from ._inclusion import warn_undrawable as warn_undrawable
from ._mahalanobis import mahalanobis_law as mahalanobis_law
from ._mahalanobis import mahalanobis_rows as mahalanobis_rows
from ._projection import Programme as Programme
from ._projection import nearest_probabilities as nearest_probabilities
from ._raking import rake_probabilities

__all__ = ["allocate", "area_frame", "inclusion_probabilities", "rake_probabilities"]
