"""Assigners. Exporting one makes it a ``method=`` and puts it through the contract tests."""

from ._complete import CompleteAssigner
from ._cube import CubeAssigner
from ._gram_schmidt import GramSchmidtAssigner
from ._matched import CubeMatchedAssigner, MatchedPairsAssigner
from ._mixture import MixtureAssigner
from ._rerandomized import RerandomizedAssigner
from ._rotation import rotation_groups
from ._sequential import SequentialAssigner

__all__ = [
    "CompleteAssigner",
    "CubeAssigner",
    "CubeMatchedAssigner",
    "GramSchmidtAssigner",
    "MatchedPairsAssigner",
    "MixtureAssigner",
    "RerandomizedAssigner",
    "SequentialAssigner",
    "rotation_groups",
]
