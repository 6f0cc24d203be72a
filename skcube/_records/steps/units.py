"""The units whose draws make an estimate vary, whichever step drew them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._frame import renumbered
from ..._kernels import Codes, Flags, Floats
from .coordination import permanent_numbers
from .reading import Step
from .selection import Selection


class Units(NamedTuple):
    """The first step's units. One that was certain gives way to the next step's within it."""

    unit: Codes | None  # of each row; None if each row is a unit
    prob: Floats  # of being left at the end; 0 with replacement
    stratum: Codes

    @classmethod
    def of(cls, steps: Sequence[Step]) -> Units:
        first = steps[0]
        assert isinstance(first, Selection)
        units = cls(None if first.clusters is None else first.clusters.codes, *_facts(first))
        for step in steps[1:]:
            if units.unit is None or not (units.prob == 1).any():
                break
            if not isinstance(step, Selection) or not step.random.any():
                continue
            (prob, stratum), step_unit, unit = _facts(step), step.row_unit, units.unit
            is_open = (units.prob == 1)[unit]
            merged = renumbered(np.where(is_open, len(units.prob) + step_unit, unit))
            rows = np.unique(merged, return_index=True)[1]
            is_open, step_unit, unit = is_open[rows], step_unit[rows], unit[rows]
            stratum = np.where(
                is_open, units.stratum.max() + 1 + stratum[step_unit], units.stratum[unit]
            )
            units = cls(
                merged, np.where(is_open, prob[step_unit], units.prob[unit]), renumbered(stratum)
            )
        return units

    @classmethod
    def of_waves(cls, waves: Sequence[tuple[Flags, Units, Selection]]) -> Units:
        """Those of several samples, from each one's rows, units and first draw.

        Units with one permanent random number are one, and the waves that have such are a stratum.
        """
        n_rows, n_units, n_strata = len(waves[0][0]), 0, 1
        unit, prob, stratum = np.zeros(n_rows), np.zeros(n_rows), np.zeros(n_rows, np.intp)
        for rows, wave_units, first in waves:
            codes = np.arange(rows.sum()) if wave_units.unit is None else wave_units.unit
            prob[rows], numbers = wave_units.prob[codes], permanent_numbers(first)
            if numbers is None:
                unit[rows], stratum[rows] = (
                    2 + n_units + codes,
                    n_strata + wave_units.stratum[codes],
                )
                n_units, n_strata = (
                    n_units + len(wave_units.prob),
                    n_strata + wave_units.stratum.max() + 1,
                )
            else:
                unit[rows] = np.round(numbers, 12)
        _, places, merged = np.unique(unit, return_index=True, return_inverse=True)
        least = np.ones(len(places))
        np.minimum.at(least, merged, prob)
        return cls(merged.astype(np.int32), least, renumbered(stratum[places]))


def _facts(step: Selection) -> tuple[Floats, Codes]:
    prob = (1 - step.unit_correction) * step.remains.kept
    has_strata = step.design.fixed_size or getattr(step, "mass", None) is not None
    return prob, step.unit_stratum * has_strata
