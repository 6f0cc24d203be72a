"""Assigners. Exporting one makes it a ``method=`` and puts it through the contract tests."""

from ._base import FIRST_RELEASE as FIRST_RELEASE
from ._base import BaseAssigner as BaseAssigner
from ._base import assigner_text as assigner_text
from ._bernoulli import BernoulliAssigner
from ._complete import CompleteAssigner
from ._cube import CubeAssigner
from ._dominance import describe_dominance as describe_dominance
from ._dominance import dominant_units as dominant_units
from ._gram_schmidt import GramSchmidtAssigner
from ._matched import CubeMatchedAssigner, MatchedPairsAssigner
from ._mixture import MixtureAssigner
from ._probabilities import check_open_arms as check_open_arms
from ._probabilities import read_arms as read_arms
from ._probabilities import read_columns as read_columns
from ._probabilities import read_factors as read_factors
from ._probabilities import read_shares as read_shares
from ._probabilities import shares_of_sizes as shares_of_sizes
from ._probabilities import split_by_arm as split_by_arm
from ._rerandomized import RerandomizedAssigner
from ._rotation import equal_groups as equal_groups
from ._rotation import rotation_groups
from ._sequential import SequentialAssigner

__all__ = [
    "BernoulliAssigner",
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
