"""The cube sampler on a Dask DataFrame."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from .._details import Details, Drawn, DrawnStrata
from .._frame import Covariates, as_frame, design_weights, labels_by_column, set_column
from .._kernels import Codes, Floats, Seeds
from .._kernels.cube import least_alone, shortfall, stratum_sums, whitening_matrix
from .._utils import Column, Columns, Progress, RandomState, Size
from ..design import ATTRS_KEY, amended, has_response_rates
from ..sampling import CubeSampler, as_kept, check_shares
from ._flight_tree import FlightTree, Units
from ._flights import MOST_APART, fly_units
from ._graph import Partitions
from ._probabilities import Rule, find_rule
from ._rows import Rows, identify
from ._summary import FrameSummary, balance_candidates, check_names
from ._text import sample_text

if TYPE_CHECKING:
    import dask.dataframe as dd


# The record keeps the counts of at most so many runs of partitions, with so many rows each.
_MOST_RUNS, _ROWS_A_RUN = 32, 20


class _Moments(NamedTuple):
    gram: Floats
    totals: Floats
    expected: Floats  # each stratum's size
    measure: Floats  # its total of what the probabilities are in proportion to


@dataclass(frozen=True)
class _Plan:
    summary: FrameSummary
    rule: Rule
    mean_prob: float
    order: str
    landing: str
    seed: int
    writes_prob: bool
    reorder: bool
    counts_strata: bool
    n_partitions: int
    n_runs: int  # of neighbouring partitions, whose counts the record keeps
    whitening: Floats | None = None
    expected: Floats | None = None

    def arrays(self, frame: pd.DataFrame) -> tuple[Codes, Floats, Covariates]:
        stratum = self.summary.codes(frame)
        prob = self.rule.apply(self.rule.sizes(frame), stratum)
        return stratum, prob[:, None], self.summary.covariates(frame)

    def read(self, frame: pd.DataFrame) -> tuple[Codes, Floats, Covariates, Rows]:
        return *self.arrays(frame), identify(frame, self.reorder)

    def fly(self, units: Units, seeds: Seeds, share: float | None) -> Floats:
        assert self.whitening is not None and self.expected is not None
        factor, _ = design_weights(units.prob[:, 0], self.mean_prob)
        rows = units.covariates.transformed(self.whitening, factor)
        value = units.value[:, 0]
        if share is None:
            value = _without_drift(value, units.stratum, self.expected)
        options = (seeds, share, self.order, self.landing)
        return fly_units(rows, value, units.stratum, len(self.expected), *options)[:, None]

    def tally(self, decided: Units) -> Floats:
        chosen = decided.take(decided.outcome == 0)
        weight = 1 / chosen.prob[:, 0]
        n_strata = len(self.summary.counts) if self.counts_strata else 1
        stratum = chosen.stratum * self.counts_strata
        sums = [np.bincount(stratum, amount, n_strata) for amount in (None, weight)]
        if self.n_runs:
            run, by_run = (
                each.partition * self.n_runs // self.n_partitions for each in (decided, chosen)
            )
            check = chosen.covariates.raw().blocks[1].values
            pairs = (by_run, None), (run, decided.prob[:, 0]), (by_run, check)
            sums += [np.bincount(codes, values, self.n_runs) for codes, values in pairs]
        return np.concatenate([chosen.covariates.totals(weight), *sums])

    def write(
        self, part: pd.DataFrame, prob: Floats, outcome: Codes, record: dict[str, Any]
    ) -> pd.DataFrame:
        rows = np.flatnonzero(outcome == 0)
        sample = as_frame(part).take(rows).copy()
        if self.writes_prob:
            set_column(sample, "inclusion_prob", prob[rows, 0])
        set_column(sample, "sample_weight", 1 / prob[rows, 0])
        sample.attrs = {ATTRS_KEY: record}
        return sample


def _without_drift(value: Floats, stratum: Codes, expected: Floats) -> Floats:
    """Take out the rounding error that long flights have left in the strata's sums."""
    sums = stratum_sums(value, stratum)
    drift = np.ceil(expected[: len(sums)]) - shortfall(expected[: len(sums)]) - sums
    drift -= np.rint(drift)
    room = value * (1 - value)
    share = room / np.maximum(np.bincount(stratum, room), 1e-300)[stratum]
    return np.asarray(np.clip(value + drift[stratum] * share, 0.0, 1.0))


def _moments(part: pd.DataFrame, plan: _Plan) -> _Moments:
    stratum, by_outcome, covariates = plan.arrays(frame := as_frame(part))
    prob = by_outcome[:, 0]
    expected = np.zeros(len(plan.summary.counts))
    sums = stratum_sums(prob, stratum)
    expected[: len(sums)] = sums
    gram = covariates.gram(*design_weights(prob, plan.mean_prob))
    measure: Any = np.bincount(stratum, plan.rule.measure(frame) * (prob > 0), len(expected))
    return _Moments(gram, covariates.totals((prob > 0).astype(np.float64)), expected, measure)


@sample_text
def sample(
    ddf: dd.DataFrame,
    n: Size | None = None,
    *,
    frac: float | None = None,
    balance: Columns = "auto",
    proportional_to: Column | None = None,
    inclusion_prob: Column | None = None,
    strata: Columns | None = None,
    order: Literal["auto", "random", "frame"] = "auto",
    landing: Literal["auto", "lp", "drop"] = "auto",
    random_state: RandomState = None,
    progress: Progress = "auto",
    **unsupported: Any,
) -> dd.DataFrame:
    """Draw a balanced sample from a Dask DataFrame.

    The sizes and the probabilities are those of ``CubeSampler``. The draw is made during the call,
    on the current Dask scheduler, and the rows are read when the result is computed.

    Parameters
    ----------
    {ddf, n, frac, balance}
    proportional_to : column, optional
        A size measure. Probabilities are in proportion to it, and capped at 1.
    inclusion_prob : column, optional
        The probabilities themselves, instead of ``n`` or ``frac``. If their sum is not a whole
        number, the size is that sum rounded up or down.
    {strata, order, landing, random_state, progress}
    **unsupported
        Accepted so that a call written for pandas runs or gets a clear error. ``method`` must be
        "cube", ``cluster`` must be None, and ``n_jobs`` has no effect: Dask runs the tasks.

    Returns
    -------
    dask.dataframe.DataFrame
        The chosen rows, with ``inclusion_prob`` and ``sample_weight``. Its ``cube.design`` is the
        design record, which the computed DataFrame carries too.

    See Also
    --------
    CubeSampler : A sample that is balanced on the columns you name.
    skcube.distributed.assign : A trial on a Dask DataFrame.

    Notes
    -----
    - The frame is read four times. The first pass counts the rows and the levels, the second finds
      the covariances of the balanced columns, the third makes the draw, and the fourth builds the
      result. Probabilities from a column cost one more pass over that column, and so does each
      round of capping them at 1.
    - Each partition must hold the same rows whenever it is read. After a merge, a shuffle,
      ``set_index`` or ``groupby``, the rows can arrive in any order. The draw therefore orders them
      by their values, so that each row keeps its result. With ``order="frame"``, they must arrive
      in the same order every time.
    - If a partition's rows have changed, in any column, computing the result fails with an error
      that says so. That can happen when a step after a shuffle depends on the order, as
      ``reset_index`` and ``cumsum`` do. Call ``persist()`` first, or write the frame to Parquet and
      read that. Rows that are equal in every column may exchange their results.
    - ``read_csv`` guesses the types of each partition, so read codes such as ``"01"`` with
      ``dtype=str``. A stratum or a level that is a number in one partition and text in another is
      refused. One that seems to have lost its leading zeros in some partitions gives a warning.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import skcube.distributed
    >>> frame = pd.DataFrame({"age": range(20, 80), "spend": [10, 20, 60] * 20})
    >>> ddf = dd.from_pandas(frame, npartitions=3)
    >>> drawn = skcube.distributed.sample(ddf, 12, balance=["age"], random_state=0).compute()
    >>> len(drawn), drawn.cube.design.population_size
    (12, 60)
    """
    partitions = Partitions(ddf, progress)
    roles: dict[str, Any] = {"proportional_to": proportional_to, "inclusion_prob": inclusion_prob}
    roles |= {"balance": balance, "strata": strata}
    check_names(unsupported, **roles)
    options: dict[str, Any] = {
        "order": order,
        "landing": landing,
        "random_state": random_state,
        **unsupported,
    }
    # A draw of no rows from no rows checks the arguments, and starts the record.
    empty = CubeSampler(None if n is None else 0, frac=frac, **roles, **options)
    record = empty.fit(partitions.meta).sample().cube.design

    taken = [*record.strata, proportional_to, inclusion_prob]
    summary = FrameSummary.read(
        partitions, record.strata, balance_candidates(partitions.meta, balance, taken)
    )
    rule, size = find_rule(partitions, summary, {"n": n, "frac": frac, **roles})
    summary = summary.choose_terms(isinstance(balance, str) and balance == "auto", size)
    mean_prob = size / summary.n_rows if size else 1.0
    writes_prob = inclusion_prob != "inclusion_prob"
    reorder = partitions.is_shuffled and order != "frame"
    is_listed = bool(record.strata) and has_response_rates(len(summary.counts), np.inf)
    flags = writes_prob, reorder, is_listed or bool(summary.fragile())
    count, has_terms = (
        len(partitions.whole),
        summary.covariates(as_frame(partitions.meta)).n_terms > 1,
    )
    n_runs = min(count, _MOST_RUNS, int(size) // _ROWS_A_RUN) * has_terms
    n_runs *= n_runs > 1
    plan = _Plan(summary, rule, mean_prob, order, landing, record.seed, *flags, count, n_runs)
    columns = [*summary.columns, *rule.columns]
    gram, totals, expected, measure = partitions.add_up(columns, _moments, plan)
    if record.strata and inclusion_prob is None:
        check_shares(expected, summary.labels)
    whitening = whitening_matrix(gram)[:, 1:] * np.sqrt(gram[0, 0])
    plan = dataclasses.replace(plan, whitening=np.ascontiguousarray(whitening), expected=expected)

    tree = FlightTree(partitions, plan)
    gap = shortfall(expected)
    estimates, by_stratum, runs = np.split(tree.tally, [len(totals), len(tree.tally) - 3 * n_runs])
    sizes, weights = by_stratum.reshape(2, -1)
    drawn, some = Drawn(round(sizes.sum()), tuple(estimates.tolist())), sizes > 0
    drawn = dataclasses.replace(drawn, runs=tuple(map(tuple, runs.reshape(3, -1).T.tolist())))
    if plan.counts_strata:
        drawn = dataclasses.replace(drawn, labels=summary.fragile(some))
    if is_listed and has_response_rates(int(some.sum()), sizes.sum()):
        counts = tuple(sizes[some].astype(int).tolist()), tuple(weights[some].tolist())
        strata_drawn = DrawnStrata(labels_by_column(summary.labels[some]), *counts)
        drawn = dataclasses.replace(drawn, strata=strata_drawn)
    is_apart = record.strata and 1 < len(totals) < MOST_APART // max(len(expected), 1) - 1
    name = "inclusion_prob" if rule.argument == "inclusion_prob" else rule.name
    is_kept = size and (name is not None or len(totals) > 1)
    kept = as_kept(name, measure, record.strata, summary.labels, size) if is_kept else ()
    record = amended(
        record,
        Details(partitions=count, kept=kept, alone=least_alone(len(totals)) if is_apart else None),
        drawn,
        **summary.recorded(record.arguments | {"n": n}, totals),
        size=size if shortfall(np.array([size]))[0] else round(size),
        rounding=float(gap @ (1 - gap)) if len(gap) > 1 else 0.0,
    )
    return tree.result(record.to_dict())
