"""Coordinates, geometries and neighbourhoods."""

from .coordinates import METRICS, centroids, is_geometry, name_coordinates, read_places, read_points
from .neighbours import check_search_time, distinct_sites, neighbourhoods
from .sites import RESTORE_INDEX, find_sites
from .surfaces import Surface

__all__ = [
    "METRICS",
    "RESTORE_INDEX",
    "Surface",
    "centroids",
    "check_search_time",
    "distinct_sites",
    "find_sites",
    "is_geometry",
    "name_coordinates",
    "neighbourhoods",
    "read_places",
    "read_points",
]
