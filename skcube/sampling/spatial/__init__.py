"""The designs that spread a sample. Import them from ``skcube``."""

from ._grts import GRTSSampler
from ._lattice import Lattice as Lattice
from ._local_cube import LocalCubeSampler
from ._local_pivotal import LocalPivotalSampler
from ._scps import SCPSSampler
from ._spatiotemporal import SpatiotemporalSampler
from ._tour import TourSampler
from ._wave import WaveSampler

__all__ = [
    "GRTSSampler",
    "LocalCubeSampler",
    "LocalPivotalSampler",
    "SCPSSampler",
    "SpatiotemporalSampler",
    "TourSampler",
    "WaveSampler",
]
