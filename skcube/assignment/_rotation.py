"""Split a sample into balanced rotation groups."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core import Draws
from .._frame import (
    Covariates,
    Layout,
    as_frame,
    column,
    encode,
    read_numbers,
    recorded_name,
    reencode,
)
from .._utils import (
    Column,
    Columns,
    Frame,
    Progress,
    RandomState,
    Workers,
    check_count,
    common_text,
    draw_seeds,
    resolve_seed,
)
from ..design import ROTATION_OF, Design, design_of, drawn_by_skcube, is_trial
from ._cube import draw_cube, plan_cube
from ._probabilities import read_probabilities


@common_text
def rotation_groups(
    sample: Frame,
    n_groups: int,
    *,
    balance: Columns = "auto",
    strata: Columns | None = None,
    cluster: Columns | None = None,
    design: Design | None = None,
    random_state: RandomState = None,
    progress: Progress = "auto",
) -> pd.Series:
    """Split a sample, or a whole frame, into equal groups that are each balanced.

    A sample's groups are balanced on their weighted totals. So each is itself a balanced sample of
    the population, with the inclusion probabilities divided by ``n_groups``. To estimate from one,
    use ``cube.split``, which gives each its record. Estimates that get this Series itself as ``by``
    allow for the groups' balance, but those that get a column made of it can't.

    Parameters
    ----------
    sample : DataFrame or 2-D array
        The rows to split.
    n_groups : int
        The number of groups, at least 2.
    balance : "auto" or list of columns, default="auto"
        The columns to balance on. "auto" takes those on which the sample was balanced, or else all
        that can be.
    strata : column or list of columns, optional
        Sets of rows that are each split evenly; the record's strata by default.
    cluster : column or list of columns, optional
        Sets of rows that stay together; the record's clusters by default.
    design : Design, optional
        The design record. By default it is the one that the sample carries. With none, the rows are
        not weighted.
    {random_state, progress}

    Returns
    -------
    Series
        Each row's group, from 0 to ``n_groups - 1``.

    See Also
    --------
    skcube.accessor.CubeAccessor.split : Such groups as samples of their own.
    CubeAssigner : Arms that are balanced on the columns you name.
    SpatiotemporalSampler : A spread sample for each of several periods.

    References
    ----------
    Tillé, Y. (2021). *Sampling From Finite Populations*. Lecture, Les Diablerets.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import rotation_groups
    >>> sample = pd.DataFrame({"age": range(20, 80)}).cube.sample(30)
    >>> rotation_groups(sample, 3).value_counts().to_list()
    [10, 10, 10]
    """
    n_groups = check_count("n_groups", n_groups, 2)
    frame, record = as_frame(sample, "sample"), design_of(sample, design)
    if drawn_by_skcube(record) and is_trial(sample, record):
        # A trial's probabilities are of its arms, and are no weights.
        record = None
    taken: list[Column] = ["inclusion_prob", "sample_weight"]
    weight = None
    if record is not None:
        if strata is None:
            strata = [recorded_name(frame, name) for name in record.strata]
        if cluster is None and record.cluster:
            cluster = [recorded_name(frame, name) for name in record.strata + record.cluster]
        name = recorded_name(frame, record.weight or record.inclusion_prob)
        weight = read_numbers(column(frame, name, "design"), "design", low=1e-300)
        weight, taken = weight if record.weight else 1 / weight, [*taken, name]
    layout = Layout.read(frame, strata, cluster)
    is_own = isinstance(balance, str) and balance == "auto"
    if is_own and record is not None and record.variables:
        covariates = reencode(frame, record.variables)
    else:
        taken += [*layout.strata_names, *layout.cluster_names]
        covariates, _ = encode(frame, balance, taken=taken, n=layout.n_units / n_groups)
    if weight is not None:
        terms = covariates.dense() * weight[:, None]
        covariates, _ = encode(pd.DataFrame(terms), "auto")
    if layout.clusters is not None:
        covariates = covariates.summed(layout.clusters.codes, len(layout.clusters))
    groups = equal_groups(covariates, layout, n_groups, resolve_seed(random_state), progress)
    result = pd.Series(layout.to_rows(groups), frame.index, np.int64, "rotation_group")
    if is_own and record is not None and record.variables:
        result.attrs[ROTATION_OF] = record.seed
    return result


def equal_groups(
    terms: Covariates, layout: Layout, n_groups: int, seed: int, progress: Progress
) -> Draws:
    """Each unit's group, drawn by the cube so that all have the same totals of the ``terms``."""
    if n_groups > layout.n_units:
        raise ValueError(
            f"{n_groups} groups are more than the {layout.n_units:,} {layout.noun}. Ask for fewer."
        )
    block = None if layout.strata is None else layout.strata.codes
    plan = plan_cube(terms.whitened(), read_probabilities(layout, n_groups, None)[1], block)
    return draw_cube(plan, draw_seeds(seed, 1), Workers(None, progress))[0]  # type: ignore[no-any-return]
