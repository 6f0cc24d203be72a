"""The sampling fractions of a survey that was drawn elsewhere, for which ``fpc`` stands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._details import Details, Stages
from ..._frame import Groups, describe, group_by, listed, read_numbers
from ..._kernels import Codes, Floats
from ..._utils import warn
from ...design import Design, amended, drawn_by_skcube, fpc_columns, stages_of
from ..columns import recorded_columns
from .selection import Fractions, Selection

# A correction that nobody asked for is reported if it changes the standard errors by this share.
_NOTABLE = 0.05


def with_stages(design: Design) -> Design:
    """With two columns in ``fpc``, any further columns of ``cluster`` are the second stage's."""
    names = [name for name in design.cluster if name not in design.strata]
    if len(fpc_columns(design)) < 2 or len(names) < 2:
        return design
    stages = Stages(first_replace=False, cluster=tuple(names[1:]))
    return amended(replace(design, cluster=tuple(names[:1])), Details(stages=stages))


def check_description(draw: Selection) -> None:
    """Warn of stages that a description by hand is likely to have stated wrongly."""
    design = draw.design
    if drawn_by_skcube(design) or draw.clusters is None or design.replicate_weights:
        return
    names = [name for name in design.cluster if name not in design.strata]
    if len(names) > 1:
        outer = recorded_columns(draw.frame, [*design.strata, names[0]], "cluster")
        if len(group_by(outer, "cluster")) < len(draw.clusters):
            warn(
                f"Each combination of {listed(names)} is taken as one cluster, drawn on its own. "
                "If these are stages, as in R, the standard errors are too small: pass only "
                f"cluster={names[0]!r}, with fpc=[first, second] or cluster_prob= if you have "
                "them. If they are parts of one id, join them into one column."
            )
    if design.cluster_prob is not None and not draw.random.any():
        warn(
            f"cluster_prob {design.cluster_prob!r} is 1 in every row, so the clusters count as "
            "strata. If they were drawn at random, the standard errors are wrong: leave out "
            "cluster_prob=."
        )


def read_fractions(draw: Selection) -> Fractions | None:
    """The fractions, or None if they are the rows' own probabilities."""
    design, whole = draw.design, np.ones(len(draw.frame))
    if names := fpc_columns(design):
        first, *second = (recorded_columns(draw.frame, [name], "fpc")[0] for name in names)
        unit = _as_fractions(first, draw.clusters, draw.unit_stratum, draw.strata, "stratum")
        return Fractions(unit, _second_stage(draw, second[0]) if second else whole)
    if design.fpc is False or (design.fpc is None and not _weights_give_fractions(draw)):
        return Fractions(np.zeros(draw.n_units), whole)
    if design.inclusion_prob is None and not design.replace and not draw.weight.all():
        # A unit of weight 0 was drawn like the others.
        mass, count = draw.by_unit(draw.weight), draw.by_unit((draw.weight > 0) * 1.0)
        usual = count.sum() / mass.sum()
        return Fractions(np.divide(count, mass, np.full(len(mass), usual), where=mass > 0), whole)
    return None


def _weights_give_fractions(draw: Selection) -> bool:
    """Whether one over a weight can be the share that was drawn. It warns where that is unsure."""
    design, clusters, prob = draw.design, draw.clusters, draw.prob
    if design.replicate_weights:
        return False
    if drawn_by_skcube(design) or design.replace or design.cluster_prob is not None:
        return True
    if clusters is not None and clusters.differs(prob).any():
        return False
    weight = draw.weight
    if design.inclusion_prob is not None:
        return True
    if weight.mean() >= 2 and weight.min() >= 1 - 1e-9:
        _check_correction(draw)
        return True
    warn(
        f"The weights in {design.weight!r} have a mean of {weight.mean():.3g} and a least value of "
        f"{weight.min():.3g}, so they are not read as the inverses of sampling fractions, and the "
        "standard errors have no finite population correction. Pass Design(fpc=False) to accept "
        "that, or fpc=True if they are, or name the population's counts in fpc=."
    )
    return False


def _check_correction(draw: Selection) -> None:
    """Warn if reading the weights as the inverses of fractions matters to a standard error.

    That is judged for an outcome whose units vary alike, and have nothing to do with the weights.
    """
    weight = draw.weight
    mass, count = draw.by_unit(weight / weight.max()), draw.by_unit(np.ones(len(weight)))
    fraction = mass @ count / (mass @ mass) / weight.max()
    if (change := 1 - np.sqrt(max(1 - fraction, 0.0))) > _NOTABLE:
        warn(
            f"The weights in {draw.design.weight!r} are read as the inverses of sampling "
            f"fractions, as if about {fraction:.0%} of the population had been drawn. That makes "
            f"the standard errors about {change:.1%} smaller. If they are relative weights, as a "
            "poll's are, pass Design(fpc=False). If they count the population, pass fpc=True, or "
            "name the population's counts in fpc=."
        )


def _second_stage(draw: Selection, values: pd.Series) -> Floats:
    assert draw.clusters is not None
    cluster, units = draw.clusters.codes, None
    if names := stages_of(draw.design).cluster:
        inner = recorded_columns(draw.frame, names, "cluster")
        units = group_by([pd.Series(cluster), *inner], "cluster")
        cluster = cluster[units.first]
    fractions = _as_fractions(values, units, cluster, draw.clusters, "cluster")
    return fractions if units is None else fractions[units.codes]


def _as_fractions(
    values: pd.Series, units: Groups | None, group: Codes, groups: Groups | None, noun: str
) -> Floats:
    """By unit, from a column of fractions or of counts. ``group`` is where each was drawn from."""
    name, numbers = describe("fpc", values), read_numbers(values, "fpc", low=0)
    if units is not None:
        numbers = units.shared(numbers, name, "It is the number of clusters to draw from.")
    if numbers.max() <= 1:
        return numbers

    def where(faulty: Codes) -> str:
        labels = None if groups is None else groups.labels.take(np.unique(faulty))
        return "" if labels is None else f" in {noun} {listed(labels)}"

    drawn = np.bincount(group)[group]
    if (short := numbers < drawn * (1 - 1e-9)).any():
        raise ValueError(
            f"{name} is below the number of units that were drawn{where(group[short])}: it is "
            f"{numbers[short][0]:g}, against {drawn[short][0]:,}. It must hold the population's "
            "counts, or else sampling fractions in every row."
        )
    by_group = np.zeros(group.max() + 1)
    by_group[group] = numbers
    if (differs := np.abs(numbers - by_group[group]) > 1e-6 * numbers).any():
        raise ValueError(
            f"{name} has several values{where(group[differs])}, but a population has one count. "
            "Name in strata= the groups that it counts."
        )
    return np.asarray(np.minimum(drawn / numbers, 1.0))
