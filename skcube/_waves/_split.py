"""Disjoint samples, each of which is balanced and carries its record."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._frame import recorded_name
from .._utils import Columns, Progress, RandomState, check_count, draw_seeds, resolve_seed
from ..assignment import equal_groups
from ..design import design_of, is_trial
from ..sampling import CubeSampler


def split(
    frame: pd.DataFrame,
    n_parts: int,
    balance: Columns,
    strata: Columns,
    cluster: Columns,
    random_state: RandomState,
    progress: Progress,
    sizes: dict[str, Any],
) -> list[pd.DataFrame]:
    """Draw the union of the parts if ``sizes`` says how, and deal its units out."""
    n_parts, seed = check_count("n_parts", n_parts, 2), resolve_seed(random_state)
    record = design_of(frame)
    record = None if is_trial(frame, record) else record
    if record is not None:
        if record.replicate_weights:
            raise ValueError(
                "A file of replicates does not say which rows must stay together. Split the sample "
                "that it was made from, or draw from it with cube.sample."
            )
        if strata is None:
            strata = [recorded_name(frame, name) for name in record.strata]
        if cluster is None and record.cluster:
            cluster = [recorded_name(frame, name) for name in record.strata + record.cluster]
        if isinstance(balance, str) and balance == "auto" and record.balance:
            balance = [recorded_name(frame, name) for name in record.balance]
    roles: dict[str, Any] = {"balance": balance, "strata": strata, "cluster": cluster}
    roles = {
        name: given for name, given in roles.items() if name == "balance" or not _is_empty(given)
    }
    if sizes or record is None:
        of_union = int(draw_seeds(seed, 2)[1] >> np.uint64(1))
        union = CubeSampler(**(sizes or {"frac": 1.0}), **roles, progress=progress).fit(frame)
        frame, drawn = union.sample(of_union), union.design_
        roles = {"balance": drawn.balance, "strata": drawn.strata, "cluster": drawn.cluster}
        roles = {
            name: list(given or ()) for name, given in roles.items() if given or name == "balance"
        }
    share = np.full(len(frame), 1 / n_parts)
    return (
        CubeSampler(inclusion_prob=share, **roles)
        .fit(frame)
        ._parts(
            n_parts,
            seed,
            lambda terms, layout: equal_groups(terms, layout, n_parts, seed, progress),
        )
    )


def _is_empty(given: object) -> bool:
    return given is None or (isinstance(given, list | tuple) and not given)
