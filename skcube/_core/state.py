"""What a design shows to the composites, plans and tests that are built on it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._frame import Covariates, Layout
from .._kernels import Seeds
from .._utils import Workers
from .base import Draws, RandomDesign, Traits
from .population import Population


@dataclass(frozen=True)
class DesignState:
    """A read-only view of a design. All but ``traits`` and ``argument`` need it to be fitted."""

    _design: RandomDesign

    @property
    def traits(self) -> Traits:
        """What it can do, and what is known of its law."""
        return self._design._traits

    def argument(self, name: str) -> Any:
        """The value of an argument that not every design takes, or None."""
        return self._design._argument(name)

    @property
    def layout(self) -> Layout:
        """The frame, and how its rows form units and strata."""
        return self._design._layout

    @property
    def covariates(self) -> Covariates:
        """The balancing terms, by row."""
        return self._design._covariates

    @property
    def population(self) -> Population:
        """The probabilities, strata and terms, by unit."""
        return self._design._population

    @property
    def plan(self) -> Any:
        """What all its draws share."""
        return self._design._prepared

    @property
    def cost(self) -> int:
        """About how many cells a draw decides."""
        return self._design._cost

    def draw_units(self, seeds: Seeds, workers: Workers) -> Draws:
        """Draws by units, one for each seed."""
        return self._design._draw_units(seeds, workers)
