"""Public names."""

from ._spread import moran_index, voronoi_index

__all__ = ["moran_index", "voronoi_index"]
