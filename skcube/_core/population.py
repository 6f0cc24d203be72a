"""What a design reads from a frame, and the arrays on which its method then works."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._frame import Covariates, Layout, renumbered
from .._kernels import Codes, Floats, Indices
from .._utils import Columns


class Reading(NamedTuple):
    """A design's arguments, read against a frame. A *unit* is a cluster, or else a row."""

    layout: Layout
    prob: Floats  # by unit; for a trial, units by the arms that are open
    # By argument, the columns that it names. balance="auto" leaves them out.
    roles: Mapping[str, Any]
    balance: Columns = None
    extra: Any = None  # what the design has read for roles of its own, such as coordinates


@dataclass(frozen=True)
class Population:
    """The units to draw or to assign."""

    prob: Floats  # as in Reading; perhaps a read-only view of one row
    stratum: Codes | None  # a trial's strata are its blocks
    covariates: Covariates
    extra: Any = None  # as in Reading; for a trial, each unit's pair or batch

    @property
    def n_strata(self) -> int:
        return 1 if self.stratum is None else int(self.stratum.max()) + 1

    def whitened(self) -> Floats:
        """The covariates, centred and with identity covariance."""
        return self.covariates.whitened() if len(self.prob) else np.empty((0, 0))

    def among(self, units: Indices) -> "Population":
        """These units of a trial alone, each with its probabilities given that it gets an arm."""
        prob = self.prob[units]
        return Population(
            prob / prob.sum(axis=1, keepdims=True),
            None if self.stratum is None else renumbered(self.stratum[units]),
            self.covariates.take(units),
            None if self.extra is None else renumbered(self.extra[units]),
        )
