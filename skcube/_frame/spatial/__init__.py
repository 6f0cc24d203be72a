"""Coordinates, geometries and neighbourhoods."""

from .coordinates import METRICS, centroids, is_geometry, name_coordinates, read_points
from .neighbours import check_search_time, distinct_sites, neighbourhoods
from .sites import RESTORE_INDEX, find_sites

__all__ = [
    "METRICS",
    "RESTORE_INDEX",
    "centroids",
    "check_search_time",
    "distinct_sites",
    "find_sites",
    "is_geometry",
    "name_coordinates",
    "neighbourhoods",
    "read_points",
]
