"""Balanced assignment of people who enrol over time."""

from __future__ import annotations

import copy
import numbers
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from sklearn.exceptions import NotFittedError

from ..._core import DesignState, Draws, Population, Reading, Traits
from ..._frame import (
    as_frame,
    check_free,
    column,
    group_by,
    name_role,
    plain,
    read_sorted_levels,
    set_column,
    split,
)
from ..._kernels import Codes, Indices, Seeds
from ..._kernels.cube import NO_CODES
from ..._kernels.trials import (
    Coin,
    Stream,
    arms_of_slots,
    draw_owners,
    fill_slots,
    is_constant,
    members,
    plan_coin,
    toss_coins,
)
from ..._utils import (
    ArmProbabilities,
    Arms,
    Columns,
    Frame,
    Progress,
    RandomState,
    RowValues,
    Workers,
    check_choice,
    check_count,
    check_fraction,
    draw_seeds,
    progress_bar,
    resolve_seed,
)
from ...design import details_of
from .._base import FIRST_RELEASE, BaseAssigner, assigner_text
from .._probabilities import gives_sizes, read_arms, read_factors, read_shares, split_by_arm
from ._reservoir import admitted, as_rows, joined
from ._slots import MOST_SLOTS, check_foreseeable, slots_of
from ._state import Enrolment, State, damaged


@assigner_text
class SequentialAssigner(BaseAssigner):
    """Balanced arms for people who enrol over time.

    With ``coin``, ``enrol`` gives each newcomer an arm on arrival, by a biased coin that leans
    towards balance. Otherwise ``partial_fit`` puts newcomers on a waiting list, the reservoir. When
    it is full, or on ``flush``, the cube assigns them as one batch, which also makes up for the
    imbalance that earlier batches left, and gives each arm its expected size, rounded up or down.
    An arm, once given, never changes. Over the whole process every row has its probability of each
    arm exactly.

    ``assign`` returns the rows assigned so far, with a column ``batch``. Store ``to_json()`` after
    each call to keep its state. ``fit`` starts again, and takes a frame's rows in order, a batch at
    a time.

    Parameters
    ----------
    arms : int, list or mapping, default=2
        The number of arms, their names, or each factor's levels. The first arm is the control.
    prob : list or mapping, optional
        The share of each arm. They are equal by default. The shares must be in a ratio of whole
        numbers, such as 2:1, whose sum m is at most 100. A small m balances best.
    balance : "auto" or list of columns, default="auto"
        The baseline columns to balance on. "auto" takes every column that no other argument names,
        except identifiers, and text and categories with more levels than a fifth of the smallest
        arm's size (3 are always allowed, and never over 200). With ``partial_fit``, the first batch
        settles which.
    strata : column or list of columns, optional
        Blocks, such as sites, of which new ones may appear at any time. The arms' sizes are then
        kept within each block, as with permuted blocks. Their overall sizes are close to the
        shares, but not fixed.
    batch_size : int, optional
        How many rows wait before they are assigned. By default it is 10 times m, which is the
        number of arms if they are equal, and else the sum of their ratio, such as 3 for 2:1.
    batch : column, Series or array, optional
        For ``fit``: each row's batch, instead of ``batch_size``. They are taken in ascending order.
    refine : {"auto", "0.1.0"}, default="auto"
        With "auto", later batches do not make up for a row that is far larger than the others,
        since they could only do so by sorting their own rows into the arms. "0.1.0" makes up for
        every row, as that release did. Its records and pickles keep that behaviour.
    {random_state, n_jobs, progress}
    coin : float, optional
        Assign each row on arrival, with this probability for the arm that balances best, such as
        0.75. The arms' sizes, in all and in each block, are then balanced like a covariate, and not
        fixed. Unequal arms are made of m equal parts, and it is the best part that has this chance.

    Attributes
    ----------
    reservoir_ : DataFrame
        The rows that are waiting.
    {assignment_prob_, arms_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    CubeAssigner : Arms that are balanced on the columns you name.
    RandomizationTest : Exact p-values from the trial's own design.

    Notes
    -----
    - The shares must be in a ratio of whole numbers, such as 1:1 or 3:2, whose sum is at most 100.
      Call that sum m. The assigner fills m equal groups, balances each group, and joins the groups
      into the arms. So a large m is slow, and needs large batches.
    - If a batch has fewer than m rows, or that few of a block, the sizes decide many arms. Those
      can be foreseen, and you get a warning. Use the coin instead.
    - With batches and ``strata``, the sizes hold within each block, and new blocks may appear at
      any time. The overall sizes are then balanced like a covariate, and not fixed. With shares
      such as 3:2, an arm's size in a block is as it would be with permuted blocks of m rows, so it
      can be a little more than one row from its share.
    - Later rows do not make up for a dominant row, for as long as it is dominant. An assigner that
      release 0.1.0 pickled goes on as that release did, with ``refine="0.1.0"``, and does make up
      for it.
    - Every batch reads all the rows that have enrolled so far.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 3.7.

    Atkinson, A. C. (1982). Optimum biased coin designs for sequential clinical trials with
    prognostic factors. *Biometrika* 69, 61-67.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import SequentialAssigner
    >>> people = pd.DataFrame({"age": range(20, 46)})
    >>> assigner = SequentialAssigner(["control", "drug"], batch_size=10)
    >>> for start in range(0, 26, 5):
    ...     _ = assigner.partial_fit(people[start : start + 5])
    >>> len(assigner.assign()), len(assigner.reservoir_)
    (20, 6)
    >>> assigner.flush().assign()["arm"].value_counts().to_list()
    [13, 13]
    >>> assigner = SequentialAssigner(["control", "drug"], balance=["age"], coin=0.75)
    >>> assigner.enrol(people[:1]).item() in ("control", "drug")
    True
    """

    _method = "sequential"
    _traits = Traits(any_probabilities=False, balances=True, sequential=True)
    _enrolment: Enrolment | None = None
    # For a pickle from before these were arguments.
    strata: Columns | None = None
    refine: str = FIRST_RELEASE
    coin: float | None = None

    def __init__(
        self,
        arms: Arms = 2,
        *,
        prob: ArmProbabilities | None = None,
        balance: Columns = "auto",
        strata: Columns | None = None,
        batch_size: int | None = None,
        batch: RowValues | None = None,
        refine: Literal["auto", "0.1.0"] = "auto",
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        coin: float | None = None,
    ) -> None:
        self.arms = arms
        self.prob = prob
        self.balance = balance
        self.strata = strata
        self.batch_size = batch_size
        self.batch = batch
        self.refine = refine
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress
        self.coin = coin

    @property
    def _coming(self) -> int:  # type: ignore[override]
        return 0 if self.coin is None else MOST_SLOTS

    def _offsets(self, *, is_symmetric: bool) -> bool:
        return self.refine == FIRST_RELEASE

    def _check_dominance(self) -> None:
        """Among the first to enrol, a row can seem dominant that is not. The analysis warns."""

    def _check_arguments(self) -> None:
        check_choice("refine", self.refine, ("auto", FIRST_RELEASE))
        if self.batch_size is not None:
            check_count("batch_size", self.batch_size, 1)
        if self.coin is None:
            return
        if self.batch_size not in (None, 1) or self.refine != "auto":
            raise ValueError("coin assigns each row on arrival. Leave out batch_size and refine.")
        least = 1 / self._read_slots().sum()
        if not least - 1e-9 <= check_fraction("coin", self.coin) < 1:
            raise ValueError(
                f"coin must be at least {least:.3g}, which is a fair one, and below 1, at which "
                f"the arms could be foreseen. It is {self.coin}: 0.75 is usual."
            )

    def _read_slots(self) -> Indices:
        if gives_sizes(self.arms):
            raise ValueError(
                "A sequential trial does not know its size, so arms can't give sizes. Pass a list "
                "of names, and their shares in prob=."
            )
        names = read_arms(self.arms, MOST_SLOTS, "a sequential trial can have")
        entries = [1 / len(names)] * len(names)
        if self.prob is not None:
            entries = split_by_arm(self.prob, names)
        if not all(isinstance(entry, numbers.Real) for entry in entries):
            raise ValueError(
                "In a sequential trial, prob must give one share for each arm. For probabilities "
                "that differ by row, use CubeAssigner on each batch."
            )
        return slots_of(np.array(read_shares(entries, names)))

    def _capacity(self) -> int:
        n_slots = int(self._read_slots().sum())
        return int(self.batch_size or 10 * n_slots) if self.coin is None else 1

    def _read(self, frame: pd.DataFrame) -> Reading:
        reading, capacity, given = super()._read(frame), self._capacity(), self.batch
        if given is None:
            check_free(frame, "batch")
            set_column(frame, "batch", np.arange(len(frame)) // capacity)
            given = frame.columns[-1]
        name = name_role(frame, given, "batch")
        values = column(frame, name, "batch")
        group_by([values], "batch")
        batches = read_sorted_levels(values, "batch")[0]
        if self.coin is None:
            check_foreseeable(batches, reading.layout.strata, self._read_slots())
        elif batches.max(initial=-1) + 1 < len(batches):
            raise ValueError(
                "With coin, batch gives the order of arrival, so no two rows may share a value. "
                "Sort the frame in that order, and leave out batch=."
            )
        return reading._replace(roles={**reading.roles, "batch": name}, extra=batches)

    def _plan(self, population: Population) -> Stream | Coin:
        if not is_constant(population.prob):
            raise ValueError("A sequential trial needs the same probabilities in every row.")
        terms = np.ascontiguousarray(population.covariates.dense())
        batches = members(population.extra, len(terms))
        slots, n_arms = slots_of(population.prob[0]), population.prob.shape[1]
        if self.coin is not None:
            return plan_coin(float(self.coin), terms, batches[0], population.stratum, slots, n_arms)
        return Stream(terms, *batches, slots, n_arms, self.refine == "auto", population.stratum)

    @property
    def _cost(self) -> int:
        # Each batch of rows takes a step in Python, which many draws must share.
        stream = self._prepared
        if isinstance(stream, Coin):
            return len(stream.terms)
        cells = int(np.diff(stream.starts).max() * stream.slots.sum())
        return max(cells, len(stream.terms) // 512, min(len(stream.terms), 512))

    def _fill(
        self, plan: Stream | Coin, seeds: Seeds, progress: Progress, given: Codes = NO_CODES
    ) -> Codes:
        """Draws by units: the slots. The first units keep those that they were ``given``."""
        slots = np.zeros((len(seeds), len(plan.terms)), np.int32)
        slots[:, : len(given)] = given
        if isinstance(plan, Coin):
            toss_coins(plan, seeds, slots, len(given))
            return slots
        first = int(plan.starts.searchsorted(len(given)))
        with progress_bar(len(plan.starts) - 1 - first, progress, "batch") as advance:
            for _ in fill_slots(plan, seeds, slots, first):
                advance(1)
        return slots

    def _select(self, plan: Stream | Coin, seeds: Seeds, workers: Workers) -> Codes:
        return arms_of_slots(
            plan.n_arms, draw_owners(plan.slots, seeds), self._fill(plan, seeds, workers.progress)
        )

    def fit(self, X: Frame, y: object = None) -> Self:
        """Forget any earlier rows, and take these as a whole trial, in their order.

        Parameters
        ----------
        X : DataFrame or 2-D array
            All the rows of the trial, in order of enrolment.
        y : None
            Ignored. scikit-learn passes it.

        Returns
        -------
        self
            The assigner.
        """
        super().fit(X)
        self._enrolment, self.reservoir_ = None, as_frame(X).iloc[:0]
        return self

    def partial_fit(self, X: Frame, y: object = None) -> Self:
        """Add rows to the reservoir, and assign all its rows if it is then full.

        Parameters
        ----------
        X : DataFrame or 2-D array
            The newcomers, always with the same columns. Refused rows change nothing. With the
            people's ids in a named index, no row can be enrolled twice.
        y : None
            Ignored. scikit-learn passes it.

        Returns
        -------
        self
            The assigner.
        """
        self._check_arguments()
        if self.batch is not None:
            raise ValueError("partial_fit forms the batches itself, so leave out batch=.")
        capacity, new = self._capacity(), as_rows(X).copy()
        factors = [str(factor.name) for factor in read_factors(self.arms)]
        check_free(new, "batch", "arm", "assignment_prob", *factors)
        if self.coin is not None and isinstance(self.balance, str) and self.balance == "auto":
            raise ValueError(
                "The first row can't show which columns to balance on. With coin, name them in "
                "balance=, or pass [] to balance only the arms' sizes."
            )
        waiting = getattr(self, "reservoir_", new.iloc[:0])
        assigned = getattr(self, "frame_", new.iloc[:0]).iloc[:, : new.shape[1]]
        waiting = admitted(assigned, waiting, new, self.balance, self.strata)
        if not hasattr(self, "design_") and self.coin is None:
            capacity = max(capacity, len(read_arms(self.arms)))
        if len(waiting) >= capacity:
            self._assign_batch(waiting)
        else:
            self.reservoir_ = waiting
        return self

    def enrol(self, X: Frame | pd.Series | Mapping[Any, Any]) -> pd.Series:
        """Give newcomers their arms now.

        With ``coin`` they are taken one by one, in their order. Without it they form one batch,
        with any rows that were waiting.

        Parameters
        ----------
        X : DataFrame, 2-D array, Series or mapping
            The newcomers, as for ``partial_fit``. A Series or a mapping is one person.

        Returns
        -------
        Series
            Each newcomer's arm, on their index. ``assign`` returns the whole trial so far.
        """
        grown = copy.copy(self).partial_fit(X := as_rows(X))
        if not (count := len(X)):
            return pd.Series(index=X.index, name="arm", dtype="category")
        if self.coin is None and not hasattr(grown, "design_") and len(grown.reservoir_) == 1:
            raise ValueError(
                "One row is too few for a batch. To assign each person on arrival, pass coin=0.75. "
                "To let people wait for a batch, call partial_fit."
            )
        codes = grown.flush()._one_draw(None)[0][-count:]
        self.__dict__.update(vars(grown))
        return pd.Series(self._labelled(codes), self.frame_.index[-count:], name="arm")

    def flush(self) -> Self:
        """Assign the rows that are waiting, however few. Enrolment can go on afterwards.

        Returns
        -------
        self
            The assigner.
        """
        if not hasattr(self, "reservoir_"):
            raise NotFittedError("No rows have been enrolled. Call partial_fit first.")
        if len(self.reservoir_):
            self._assign_batch(self.reservoir_)
        return self

    def _assign_batch(self, waiting: pd.DataFrame) -> None:
        """Fit a copy on all the rows so far, and take its state only if all went well."""
        rerun, batch = copy.copy(self), waiting.copy()
        started = hasattr(self, "design_")
        number = int(self._population.extra.max()) + 1 if started else 0
        set_column(batch, "batch", number + np.arange(len(batch)) * (self.coin is not None))
        rerun.batch = batch.columns[-1]
        if started:
            enrolment = self._settled()
            rerun.balance, batch = list(self.design_.balance or ()), joined(self.frame_, batch)
        else:
            enrolment = Enrolment(np.empty(0, np.int32), resolve_seed(self.random_state))
        rerun.random_state = enrolment.seed
        rerun.fit(batch)
        slots = self._fill(
            DesignState(rerun).plan, draw_seeds(enrolment.seed, 1), False, enrolment.slots
        )
        if started:
            rerun.skipped_columns_ = self.skipped_columns_
            same_law = _rule(DesignState(rerun).plan) == _rule(self._prepared)
            same_law &= rerun.design_.strata == self.design_.strata
            if details_of(rerun.design_) != details_of(self.design_) or not same_law:
                raise ValueError(
                    "arms, prob, strata, refine and coin can't change once rows have been assigned."
                )
        rerun._enrolment, rerun.reservoir_ = enrolment._replace(slots=slots[0]), waiting.iloc[:0]
        rerun.feature_names_in_ = waiting.columns.to_numpy(object, copy=True)
        rerun.n_features_in_, rerun._unused_seeds = waiting.shape[1], []
        self.__dict__.update(vars(rerun) | self.get_params(deep=False))

    def _one_draw(self, random_state: RandomState) -> tuple[Draws, int]:
        if self._enrolment is None:
            codes, seed = super()._one_draw(random_state)
            # If enrolment goes on, it goes on from the assignment that the caller has seen.
            self.design_ = replace(self.design_, seed=seed)
            return codes, seed
        if random_state is not None:
            raise ValueError(
                "Rows enrolled with partial_fit keep their arms, so assign takes no random_state. "
                "For other assignments that could have been made, use draw."
            )
        slots, seed, owners = self._settled()
        assert owners is not None
        return self._by_row(
            arms_of_slots(self._prepared.n_arms, owners[None], slots[None])[0]
        ), seed

    def _settled(self) -> Enrolment:
        """The assignments so far. After ``fit``, they are those that the caller has seen last."""
        enrolment, seed = self._enrolment, self.design_.seed or 0
        enrolment = enrolment or Enrolment(
            self._fill(self._prepared, draw_seeds(seed, 1), self.progress)[0], seed
        )
        if enrolment.owners is not None:
            return enrolment
        return enrolment._replace(
            owners=draw_owners(self._prepared.slots, draw_seeds(enrolment.seed, 1))[0]
        )

    def to_json(self) -> str:
        """The whole state as JSON text, which every later release can read.

        It holds the arguments, every row that has enrolled, the arms that were given and the seed.
        So keep it as safe as the data, and from anyone who must not foresee the arms.

        Returns
        -------
        str
            The text for ``from_json``.
        """
        self._check_arguments()
        self._read_slots()
        names, factors = read_arms(self.arms), read_factors(self.arms)
        arguments = self.get_params(deep=False) | {"batch": None}
        arguments["arms"] = {factor.name: factor.levels for factor in factors} or list(
            map(plain, names)
        )
        if self.prob is not None:
            arguments["prob"] = read_shares(split_by_arm(self.prob, names), names)
        if self.random_state is not None:
            arguments["random_state"] = resolve_seed(copy.deepcopy(self.random_state))
        for role in ("batch_size", "n_jobs", "coin"):
            arguments[role] = plain(arguments[role])
        is_started = hasattr(self, "design_")
        for role in ("balance", "strata"):
            if not (arguments[role] is None or isinstance(arguments[role], str)):
                given = split(
                    getattr(self, "reservoir_", pd.DataFrame()), arguments[role], prefer_names=True
                )
                value = getattr(self.design_, role) if is_started else given
                arguments[role] = [plain(name) for name in value]
        state = State(arguments, getattr(self, "reservoir_", None))
        if is_started:
            roles = {name: self.design_.arguments[name] for name in ("balance", "batch")}
            skipped = [plain(name) for name in self.skipped_columns_]
            state = State(*state[:2], self.frame_, roles, self._settled(), skipped)
        return state.to_json()

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read the text that ``to_json`` gave. Nothing that it names is imported or run.

        Parameters
        ----------
        text : str or bytes
            The JSON text.

        Returns
        -------
        SequentialAssigner
            One that goes on as the stored one would have. The arms that were given are read, and
            not drawn again.
        """
        state = State.from_json(text)
        try:
            assigner = cls(**state.arguments)
            for role in ("balance", "strata"):
                if isinstance(names := getattr(assigner, role), list):
                    setattr(assigner, role, [plain(name) for name in names])
            assigner._check_arguments()
            assigner._read_slots()
            if state.rows is not None:
                assigner._resume(state)
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(error) from None
        if state.reservoir is not None:
            assigner.reservoir_ = state.reservoir
        return assigner

    def _resume(self, state: State) -> None:
        assert (
            state.rows is not None
            and state.roles
            and state.enrolment
            and state.reservoir is not None
        )
        arguments, (_, seed, owners) = self.get_params(deep=False), state.enrolment
        self.balance, self.batch = (
            list(map(plain, state.roles["balance"])),
            plain(state.roles["batch"]),
        )
        self.random_state = resolve_seed(seed)
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            self.fit(state.rows)
        if owners is None or not np.array_equal(np.bincount(owners), self._prepared.slots):
            raise ValueError("its slots do not match its arms")
        self._enrolment, self.skipped_columns_ = state.enrolment, state.skipped or []
        self.feature_names_in_ = state.reservoir.columns.to_numpy(object, copy=True)
        self.n_features_in_, self._unused_seeds = state.reservoir.shape[1], []
        self.set_params(**arguments)

    def assign(self, random_state: RandomState = None) -> pd.DataFrame:
        """The rows that have had their turn, with ``batch``, ``arm`` and ``assignment_prob``.

        Parameters
        ----------
        random_state : int, Generator, RandomState or None, default=None
            The source of randomness for this call, instead of the assigner's own. It is refused
            once ``partial_fit`` has assigned rows.

        Returns
        -------
        DataFrame
            It carries its design record. The rows in ``reservoir_`` are not in it.
        """
        if hasattr(self, "reservoir_") and not hasattr(self, "design_"):
            raise NotFittedError(
                f"No row has an arm yet: {len(self.reservoir_)} are waiting for a batch of "
                f"{self._capacity()}. Enrol more, or call flush()."
            )
        return super().assign(random_state)


def _rule(plan: Stream | Coin) -> tuple[str, float]:
    return ("coin", plan.chance) if isinstance(plan, Coin) else ("cube", plan.sets_aside)
