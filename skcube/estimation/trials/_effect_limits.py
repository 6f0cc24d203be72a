"""From the arms' means and errors to the effects' intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._kernels import Codes, Floats
from ..intervals import Limits, Newcombe, Skewed
from ._effect_variance import ArmErrors, cluster_freedom

_FEWEST_CLUSTERS = 10


class Arms(NamedTuple):
    """The units that have an outcome, before any adjustment."""

    arm: Codes
    weight: Floats  # of each of the unit's rows; an arm's add up to 1
    size: Floats
    total: Floats
    is_clustered: bool


class Effects(NamedTuple):
    """One entry an effect. The last six fields are the arm's own figure, and then the control's."""

    estimate: Floats
    variance: Floats
    welch_df: Floats
    df: Floats
    third: Floats  # the estimate's third central moment, over its variance
    # The degrees of freedom if all rows varied alike: of a trial without blocks or clusters, and
    # of this one.
    usual_df: Floats
    design_df: Floats
    mean: Floats
    control_mean: Floats
    part: Floats  # of the variance, with the correction for the degrees of freedom taken out
    control_part: Floats
    units: Floats  # Kish's effective number
    control_units: Floats

    @classmethod
    def of(cls, means: Floats, errors: ArmErrors, arms: Arms, control: int) -> Effects:
        """The effects of all arms, with the control's own among them."""

        def by_arm(values: Floats) -> Floats:
            return np.asarray(np.bincount(arms.arm, values, len(means)), np.float64)

        def paired(values: Floats) -> Floats:
            return np.asarray(values + values[control])

        variance, welch_df = errors.against(control)
        rows, count = by_arm(arms.size), by_arm(np.ones(len(arms.size)))
        df, design_df = welch_df, paired(errors.freedom)
        with np.errstate(invalid="ignore", divide="ignore"):
            if arms.is_clustered:
                df = cluster_freedom(arms.arm, arms.weight, arms.size, len(means), control)
                # Blocks and covariates take their share of them.
                df = design_df = np.maximum(
                    df * np.minimum(paired(errors.left) / paired(count - 1), 1), 1.0
                )
            inflation = np.nan_to_num(variance / paired(errors.variance), nan=1.0, posinf=1.0)
            part = errors.variance * (rows - 1) / rows
            units = 1 / by_arm(np.square(arms.weight * arms.size))
        # Among a few clusters, their sizes would be taken for a long tail.
        has_tail = (np.minimum(units, units[control]) >= _FEWEST_CLUSTERS) | (not arms.is_clustered)
        mean, same = by_arm(arms.weight * arms.total), np.full(len(means), control)
        return cls(
            means - means[control],
            np.where(rows > 0, variance, np.nan),
            welch_df,
            df,
            errors.third_against(control, variance) * has_tail,
            paired(rows - 1),
            design_df,
            mean,
            mean[same],
            part * inflation,
            part[same] * inflation,
            units,
            units[same],
        )


def effect_limits(effects: Effects, origin: Floats, step: Floats) -> list[Limits]:
    """The rules that ``interval="auto"`` stands for, given the outcomes' ``two_levels``."""
    events = np.flatnonzero((step > 0) & (effects.variance >= 0))
    own, origin, unit = Effects(*(each[events] for each in effects)), origin[events], step[events]
    share = np.clip((np.stack([own.mean, own.control_mean]) - origin) / unit, 0, 1)
    spread, variance = share * (1 - share), np.stack([own.part, own.control_part]) / unit**2
    # With no events, or only events, an arm has no variance to estimate.
    units = np.stack([own.units, own.control_units])
    size = np.where(spread < 1e-12, units, spread / np.maximum(variance, 1e-200))
    others = np.flatnonzero(~(step > 0) & (effects.variance > 0))
    variance, df = effects.variance[others], effects.df[others]
    third = effects.third[others]
    return [
        Newcombe(events, unit, share, size, units, own.usual_df, own.design_df),
        Skewed(others, np.sqrt(variance), df, third, third),
    ]
