"""A sample with replicate weights, which need no strata, clusters or totals beside them.

``with_replicates`` makes the columns of a public file.

- ``"jackknife"``: There is one for each unit of each step. If that makes more than 1,000, they are
  merged at random into 500. With only strata and clusters, this is the stratified jackknife. In a
  balanced sample, the other units' weights move so that the balance holds. In a spread sample, a
  unit's neighbours take its weight. It suits smooth statistics and skcube's own quantiles. In other
  software, it does not suit a poverty rate.
- ``"bootstrap"``: There are 500, from the bootstrap above.

If a replicate would have a negative weight, or would miss the calibrated totals, all the replicates
are kept nearer to the full weights, and their factors grow to match. The benchmark compares both
methods with the default standard errors.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from ..._details import Details, Drawn
from ..._frame import check_free, column, positions, set_column
from ..._kernels import Floats
from ..._records import Survey
from ..._utils import (
    Frame,
    Progress,
    RandomState,
    check_choice,
    check_count,
    check_memory,
    draw_seeds,
    in_batches,
    progress_bar,
    resolve_seed,
)
from ...design import ATTRS_KEY, Design, amended, details_of
from ..chain import chain_of
from ._engine import Replicates, dampings

# A standard error from this many replicates has a relative error of about 3%.
USUAL_REPLICATES = 500
# By default a larger jackknife is grouped, which bounds the file's width.
_MOST_UNGROUPED = 1000


def with_replicates(
    sample: Frame,
    method: Literal["jackknife", "bootstrap"],
    n_replicates: int | None,
    design: Design | None,
    random_state: RandomState,
    progress: Progress,
) -> pd.DataFrame:
    """A copy with replicate columns, and a record that names only those and the weight."""
    check_choice("method", method, ("jackknife", "bootstrap"))
    survey = Survey.read(sample, design)
    _check_can_replicate(survey)
    chain = chain_of(survey)
    directions, seed = (
        Replicates(chain, for_jackknife=method == "jackknife"),
        resolve_seed(random_state),
    )
    chain.of_replicates(1).products()  # It warns of what they leave out.
    if not (len(directions) and directions.is_known):
        raise ValueError(
            "Fewer than two units were drawn at random, so there are no replicates to make."
        )
    count = (
        USUAL_REPLICATES if n_replicates is None else check_count("n_replicates", n_replicates, 2)
    )
    if method == "jackknife":
        is_whole = n_replicates is None and len(directions) <= _MOST_UNGROUPED
        count = len(directions) if is_whole else min(count, len(directions))
    names = [f"replicate_{number + 1}" for number in range(count)]
    check_free(survey.frame, *names)
    what = f"{count:,} replicates of {len(survey.frame):,} rows"
    check_memory(24.0 * count * len(survey.frame), what, "Lower n_replicates.")
    scales = np.full(count, 1 / count)
    if method == "jackknife":
        batches, scales = directions.jackknife(count, seed)
    else:
        seeds, cost = draw_seeds(seed, count), 4 * len(survey.frame)
        batches = in_batches(lambda some, _: directions.bootstrap(some), seeds, cost, None, False)
    changes = np.empty((count, len(survey.frame)))
    with progress_bar(count, progress, "replicate") as advance:
        done = 0
        for batch in batches:
            changes[done : done + len(batch)] = batch
            done += len(batch)
            advance(len(batch))
    weights, damping = _calibrated(directions, changes, progress)
    scales = scales / damping**2

    result = survey.frame.copy()
    name = _weight_column(survey, result)
    result = pd.concat(
        [result, pd.DataFrame(weights.T, result.index, _labels(result, names))], axis=1
    )
    record = Design(
        weight=name,
        totals=None if survey.known_size is None else {"const": survey.known_size},
        population_size=survey.design.population_size,
        replicate_weights=names,
        replicate_method=method,
        replicate_scale=scales[0] if np.ptp(scales) <= 1e-12 * scales[0] else scales,
    )
    site_size = details_of(survey.design).site_size
    fpc = float(np.mean((chain.units.row_prob * survey.weight)[survey.weight > 0])) or None
    df = min(directions.df, count - 1.0)
    details = Details(replicate_df=df, replicate_fpc=fpc, site_size=site_size)
    record = amended(record, details, Drawn(len(result)))
    result.attrs = {**getattr(sample, "attrs", {}), ATTRS_KEY: record.to_dict()}
    return result


def _check_can_replicate(survey: Survey) -> None:
    if survey.design.replicate_weights:
        raise ValueError(
            "The sample already has replicate weights. To make others, start from the sample "
            "with its strata and clusters."
        )
    if (survey.weight < 0).any():
        raise ValueError(
            "Some weights are negative, and replicate weights can't be. Calibrate with "
            "method='raking' or 'logit'."
        )


def _calibrated(
    replicates: Replicates, changes: Floats, progress: Progress
) -> tuple[Floats, float]:
    """The replicates' weights, and the part of their way from the full weights that they go.

    All stay nearer, as in Fay's method, if one would be negative or could not meet the totals.
    """
    weights = np.empty(changes.shape)
    for damping in dampings(changes)[:-1]:
        with progress_bar(len(changes), progress, "replicate") as advance:
            for replicate, change in enumerate(changes):
                if (met := replicates.meeting(damping * change)) is None:
                    break
                weights[replicate] = met
                advance(1)
            else:
                return weights, float(damping)
    raise ValueError(
        "Some replicates can't meet the calibration's totals with positive weights. Calibrate to "
        "fewer totals, with wider bounds, or with method='raking'."
    )


def _weight_column(survey: Survey, result: pd.DataFrame) -> Hashable:
    """The name of the final weights, which are added to ``result`` if it lacks them."""
    if survey.calibration is None and survey.design.weight is not None:
        return survey.design.weight
    if len(positions(result, "sample_weight")):
        stored = pd.to_numeric(column(result, "sample_weight", "weight"), errors="coerce")
        if not np.allclose(stored, survey.weight, rtol=1e-5):
            check_free(result, "sample_weight")
    else:
        set_column(result, "sample_weight", survey.weight)
    return "sample_weight"


def _labels(frame: pd.DataFrame, names: list[str]) -> pd.Index:
    extra = [[""] * len(names)] * (frame.columns.nlevels - 1)
    return pd.MultiIndex.from_arrays([names, *extra]) if extra else pd.Index(names)
