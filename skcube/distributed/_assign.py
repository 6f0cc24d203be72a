"""The cube assigner on a Dask DataFrame."""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from .._details import Drawn, DrawnStrata, are_shares
from .._frame import (
    Covariates,
    Layout,
    as_frame,
    check_free,
    labels_by_column,
    locate,
    name_roles,
    set_column,
)
from .._kernels import Codes, Flags, Floats, Seeds
from .._kernels.cube import WHOLE, whitening_matrix
from .._utils import ArmProbabilities, Arms, Columns, Progress, RandomState, check_choice
from ..assignment import (
    CubeAssigner,
    check_open_arms,
    read_arms,
    read_columns,
    read_factors,
    read_shares,
    shares_of_sizes,
    split_by_arm,
)
from ..design import ATTRS_KEY, amended, details_of, has_response_rates
from ._flight_tree import FlightTree, Units
from ._flights import fly_arms, fly_units
from ._graph import Partitions
from ._rows import Rows, identify
from ._summary import FrameSummary, balance_candidates, check_names
from ._text import assign_text

if TYPE_CHECKING:
    import dask.dataframe as dd


@dataclass(frozen=True)
class _Plan:
    summary: FrameSummary
    arms: pd.Index
    prob: list[Any]  # a share or a column for each arm
    seed: int
    reorder: bool
    is_open: Flags | None = None  # the arms that some row can get
    whitening: Floats | None = None

    def probabilities(self, frame: pd.DataFrame) -> Floats:
        if are_shares(self.prob):
            return np.tile(self.prob, (len(frame), 1))
        return read_columns(Layout.read(frame, None, None), self.prob, self.arms)[0]

    def read(self, frame: pd.DataFrame) -> tuple[Codes, Floats, Covariates, Rows]:
        summary, rows = self.summary, identify(frame, self.reorder)
        return summary.codes(frame), self.probabilities(frame), summary.covariates(frame), rows

    def fly(self, units: Units, seeds: Seeds, share: float | None) -> Floats:
        assert self.whitening is not None and self.is_open is not None
        rows = units.covariates.transformed(self.whitening)
        blocks = units.stratum, len(self.summary.counts)
        prob, value = (np.compress(self.is_open, table, 1) for table in (units.prob, units.value))
        flown = np.zeros(units.value.shape)
        if value.shape[1] == 2 and are_shares(self.prob) and sum(self.prob) > 1 - WHOLE:
            # Balancing one arm balances the other, so this is a sample.
            second = fly_units(rows, value[:, 1], *blocks, seeds, share)
            flown[:, self.is_open] = np.column_stack([1 - second, second])
        else:
            flown[:, self.is_open] = fly_arms(rows, prob, value, *blocks, seeds, share)
        return flown

    def tally(self, decided: Units) -> Floats:
        return np.bincount(decided.outcome + 1, minlength=len(self.arms) + 1)[1:].astype(np.float64)

    def write(
        self, part: pd.DataFrame, prob: Floats, outcome: Codes, record: dict[str, Any]
    ) -> pd.DataFrame:
        trial = as_frame(part).copy()
        set_column(trial, "arm", pd.Categorical.from_codes(outcome, self.arms.rename(None)))  # type: ignore[arg-type]
        arm_prob = prob[np.arange(len(outcome)), outcome]
        set_column(trial, "assignment_prob", np.where(outcome < 0, np.nan, arm_prob))
        trial.attrs = {ATTRS_KEY: record}
        return trial


def _arm_sizes(part: pd.DataFrame, plan: _Plan) -> tuple[Floats]:
    return (plan.probabilities(as_frame(part)).sum(axis=0),)


def _moments(part: pd.DataFrame, plan: _Plan) -> tuple[Floats, Floats]:
    covariates = plan.summary.covariates(as_frame(part))
    return covariates.gram(), covariates.totals()


def _read_prob(meta: pd.DataFrame, names: pd.Index, prob: ArmProbabilities | None) -> list[Any]:
    """One share or one column name an arm."""
    if prob is None:
        return [1 / len(names)] * len(names)
    if getattr(prob, "ndim", 1) > 1:
        check_names({}, prob=prob)
    entries = split_by_arm(prob, names)
    check_names({}, prob=entries)
    if all(isinstance(entry, numbers.Real) and entry not in list(meta) for entry in entries):
        return read_shares(entries, names)
    return [meta.columns[locate(meta, entry, "prob")[0]] for entry in entries]


@assign_text
def assign(
    ddf: dd.DataFrame,
    arms: Arms = 2,
    *,
    prob: ArmProbabilities | None = None,
    balance: Columns = "auto",
    strata: Columns | None = None,
    refine: Literal["auto", False] = "auto",
    random_state: RandomState = None,
    progress: Progress = "auto",
    **unsupported: Any,
) -> dd.DataFrame:
    """Assign the rows of a Dask DataFrame to balanced arms.

    The sizes and the probabilities are those of ``CubeAssigner``. The draw is made during the
    call, on the current Dask scheduler, and the rows are read when the result is computed.

    Parameters
    ----------
    {ddf, arms}
    prob : list or mapping, optional
        One share for each arm, or one column name for each arm for probabilities that differ by
        row. If a row's probabilities add up to less than 1, it can stay unassigned. An arm with
        probability 0 is closed, and stays empty. The arms are equal by default.
    {balance, strata}
    refine : "auto" or False, default="auto"
        Both give the cube's own draw. Swapping units afterwards would need all rows in one place.
    {random_state, progress}
    **unsupported
        Accepted so that a call written for pandas runs or gets a clear error. ``method`` must be
        "cube", ``cluster`` must be None, and ``n_jobs`` has no effect: Dask runs the tasks.

    Returns
    -------
    dask.dataframe.DataFrame
        The whole frame, with ``arm`` and ``assignment_prob``. Its ``cube.design`` is the design
        record, which the computed DataFrame carries too.

    See Also
    --------
    CubeAssigner : Arms that are balanced on the columns you name.
    skcube.distributed.sample : A sample of a Dask DataFrame.

    Examples
    --------
    >>> import dask.dataframe as dd
    >>> import pandas as pd
    >>> import skcube.distributed
    >>> ddf = dd.from_pandas(pd.DataFrame({"age": range(20, 80)}), npartitions=3)
    >>> trial = skcube.distributed.assign(ddf, ["control", "letter", "call"], random_state=0)
    >>> trial.compute()["arm"].value_counts().to_list()
    [20, 20, 20]
    """
    partitions = Partitions(ddf, progress)
    meta = partitions.meta
    check_names(unsupported, balance=balance, strata=strata)
    check_choice("refine", refine, ("auto", False))
    check_free(meta, "arm", "assignment_prob")
    if read_factors(arms):
        raise ValueError(
            "A Dask frame takes no factors. Assign their combinations as arms, make a column for "
            "each factor from those, and describe the result with Design.for_trial."
        )
    names = read_arms(arms)
    given_sizes = arms if isinstance(arms, Mapping | pd.Series) else None
    if given_sizes is not None and prob is not None:
        raise ValueError("arms gives the sizes, so prob can't be used. Pass a list of names.")
    entries = _read_prob(meta, names, prob)
    # A trial of one row an arm checks the other arguments, and starts the record.
    small = CubeAssigner(names, balance=[], refine=False, random_state=random_state, **unsupported)
    record = small.fit(pd.DataFrame(index=range(len(names)))).design_

    blocks, prob_columns = (
        name_roles(meta, strata, "strata"),
        [] if are_shares(entries) else entries,
    )
    summary = FrameSummary.read(
        partitions, blocks, balance_candidates(meta, balance, [*blocks, *prob_columns])
    )
    read_arms(arms, summary.n_rows)
    if given_sizes is not None:
        entries = shares_of_sizes(given_sizes, summary.n_rows, "rows")
    assert record.seed is not None
    plan = _Plan(summary, names, entries, record.seed, partitions.is_shuffled)
    sizes = (
        partitions.add_up(prob_columns, _arm_sizes, plan)[0]
        if prob_columns
        else np.multiply(entries, summary.n_rows)
    )
    is_open = sizes > 0
    check_open_arms(names, is_open)
    auto = isinstance(balance, str) and balance == "auto"
    summary = summary.choose_terms(auto, sizes[is_open].min())
    plan = dataclasses.replace(plan, summary=summary, is_open=is_open)
    gram, totals = partitions.add_up(summary.columns, _moments, plan)
    whitening = whitening_matrix(gram)[:, 1:] * np.sqrt(gram[0, 0])
    plan = dataclasses.replace(plan, whitening=np.ascontiguousarray(whitening))

    tree = FlightTree(partitions, plan)
    details = dataclasses.replace(
        details_of(record), prob=tuple(entries), partitions=len(partitions.whole)
    )
    drawn = Drawn(summary.n_rows, sizes=tuple(map(int, tree.tally)), labels=summary.fragile())
    if blocks and has_response_rates(len(summary.counts), summary.n_rows):
        counts = tuple(summary.counts.astype(int).tolist())
        listed = DrawnStrata(labels_by_column(summary.labels), counts, tuple(map(float, counts)))
        drawn = dataclasses.replace(drawn, strata=listed)
    record = amended(
        record,
        details,
        drawn,
        **summary.recorded({**record.arguments, "prob": entries, "strata": blocks}, totals),
        strata=blocks,
        size=summary.n_rows,
    )
    return tree.result(record.to_dict())
