"""The design of a trial, fitted again on its rows, and checked to be able to have drawn it."""

import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..._frame import (
    Groups,
    align,
    as_frame,
    at_fault,
    blank_as_missing,
    column,
    group_by,
    is_values,
    listed,
    match_levels,
    positions,
    read_sorted_levels,
    recorded_name,
    set_column,
    split,
)
from ..._kernels import Codes, Indices
from ..._kernels.trials import arm_sums, inverse_weights, is_constant, mean_distance, ratios
from ..._records import Trial
from ..._utils import Workers, draw_seeds, warn
from ...assignment import (
    FIRST_RELEASE,
    BaseAssigner,
    CompleteAssigner,
    describe_dominance,
    dominant_units,
)
from ...design import Design, design_of, details_of
from ._rebuild import rebuild, restore

_PASS_THE_RIGHT_ONE = "Pass the assigner that made the trial."
_SHARES_BY_BLOCK = (
    "prob=pd.crosstab(block, trial['arm'], normalize='index').loc[block].to_numpy() gives those "
    "found, where block is the trial's column of blocks"
)
# A trial is compared with this many of the assigner's draws. It is taken not to be one of them if
# its squared distance between arms is this many times their largest.
_N_PILOTS, _TOO_FAR = 39, 10
# An unfinished permuted block leaves an arm up to this many units from its share. The test of
# complete randomization then holds the sizes at those found.
_LEEWAY = 2


def read_with_design(trial: Any, y: Any, design: Any, given: Any) -> tuple[Trial, BaseAssigner]:
    """The trial, and the ``given`` assigner, or else the record's, fitted on its rows."""
    frame, record = as_frame(trial, "trial"), design_of(trial, design)
    if given is not None and not isinstance(given, BaseAssigner):
        raise TypeError(f"assigner must be one, such as CubeAssigner(), not {given!r:.80}.")
    source = record
    if given is not None:
        fitted = given if hasattr(given, "design_") else _fit_on_baseline(given, frame, y, record)
        source = fitted.design_
        _add_given_values(frame, fitted)
    if source is None or source.method is None:
        raise ValueError(
            "The test needs the trial's design, but there is no record of an assigner. Pass "
            "design=Design.from_json(text), or the assigner, such as CompleteAssigner(arms)."
        )
    if record is not None and details_of(record).partitions is not None:
        warn(
            "The trial was assigned partition by partition on Dask, and the test draws the "
            "cube in memory. The probabilities are the same but the designs are not, so the "
            "p-value is approximate."
        )
    # The design knows the probabilities, so the trial need not have them.
    has_prob = len(positions(frame, "assignment_prob")) > 0
    if not has_prob and len(positions(frame, "arm")):
        set_column(frame, "assignment_prob", np.where(column(frame, "arm", "").isna(), np.nan, 1))
    drew = source if record is None or record.method is None else record
    read = Trial.read(frame, drew)
    if not read.is_whole:
        raise ValueError(
            "The rows that stayed unassigned were dropped, but the test fits the design on all "
            "rows again. Keep them, with a missing arm."
        )
    _ = read.covariates
    frame = restore(read.frame, source)
    assigner = _fit_quietly(rebuild(source.method, source.arguments, frame, drew.release), frame)
    names = [assigner.arms_[k] for k in assigner._open_arms]
    if match_levels(names, list(read.arms)) != list(range(len(read.arms))):
        raise ValueError(
            f"The assigner's arms are {listed(names)}, but the trial's are "
            f"{listed(read.arms)}. {_PASS_THE_RIGHT_ONE}"
        )
    if given is not None and record is not None:
        _check_roles(read.frame, record, assigner)
    is_external = record is None or record.method is None
    leeway = _LEEWAY if is_external and isinstance(assigner, CompleteAssigner) else 0
    has_own_sizes = _check_sizes(read, assigner, leeway)
    if has_prob:
        _check_probabilities(read, assigner)
    if given is not None:
        if record is not None and is_external:
            _check_stated_probabilities(read, record, assigner)
        _check_balance(read, record, assigner)
    return read, _with_found_shares(read, assigner) if has_own_sizes else assigner


def check_first_release(trial: Trial) -> None:
    """Warn of the dominant units of a trial drawn as by release 0.1.0, which did not."""
    design, layout = trial.design, trial.layout
    is_old = FIRST_RELEASE in (design.release, design.arguments.get("refine"))
    if not (is_old and design.method and design.variables and trial.is_whole):
        return
    assigner = rebuild(design.method, design.arguments, trial.frame, design.release)
    if not assigner._offsets(is_symmetric=len(set(details_of(design).prob)) == 1):
        return
    covariates, clusters = trial.covariates, layout.clusters
    if clusters is not None:
        covariates = covariates.summed(clusters.codes, len(clusters))
    units, term = dominant_units(covariates, layout.unit_stratum)
    if len(units):
        fault = describe_dominance(covariates, units, term, trial.frame.index, clusters)
        warn(f"{fault} Use RandomizationTest, whose p-value and interval stay valid.")


def arms_by_unit(trial: Trial, assigner: BaseAssigner) -> Codes:
    """The trial's own arm of each of the assigner's units."""
    clusters = assigner._layout.clusters
    if clusters is None:
        return trial.arm
    return np.asarray(clusters.shared(trial.arm, "arm", "A cluster is assigned as a whole."))


def _fit_quietly(assigner: BaseAssigner, frame: pd.DataFrame) -> BaseAssigner:
    # What an assigner warns of is how to design a trial, and this one is over.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return assigner.fit(frame)


def _recorded_roles(frame: pd.DataFrame, record: Design) -> dict[str, list[Hashable]]:
    """The columns that form the record's blocks, and those that form its clusters."""
    strata, cluster = (
        [recorded_name(frame, name) for name in names] for names in (record.strata, record.cluster)
    )
    # In a record, the same id in two blocks is two clusters.
    return {"strata": strata, "cluster": list(dict.fromkeys(strata + cluster)) if cluster else []}


def _fit_on_baseline(
    assigner: BaseAssigner, frame: pd.DataFrame, y: Any, record: Design | None
) -> BaseAssigner:
    """A copy of the assigner, fitted on the trial's baseline columns.

    It takes the blocks and the clusters of the trial's record if it names none.
    """
    assigner, names, baseline = clone(assigner), [], []
    if record is not None and record.method is not None:
        names = list(details_of(record).arms or ())
        baseline = [recorded_name(frame, name) for name in record.balance or ()]
    names = names or list(
        read_sorted_levels(blank_as_missing(column(frame, "arm", "trial")), "arm")[1]
    )
    arguments = assigner.get_params()
    is_nested = any(isinstance(value, BaseAssigner) for value in arguments.values())
    for name, value in arguments.items():
        role = name.rpartition("__")[2]
        written = {"pairs": "pair", "batch": "batch"}.get(role)
        unnamed = not is_nested if value is None else isinstance(value, int) and value == len(names)
        unlisted = value is None or (isinstance(value, str) and value == "auto")
        if role == "arms" and unnamed:
            assigner.set_params(**{name: names})
        elif role == "balance" and unlisted and baseline:
            # Outcomes have joined the frame since "auto" chose the columns.
            assigner.set_params(**{name: baseline})
        elif written and value is None and len(positions(frame, written)):
            assigner.set_params(**{name: written})
    for role, columns in ({} if record is None else _recorded_roles(frame, record)).items():
        own = [value for name, value in arguments.items() if name.rpartition("__")[2] == role]
        if columns and role in arguments and all(value is None for value in own):
            assigner.set_params(**{role: columns})
    outcomes = [entry.name if isinstance(entry, pd.Series) else entry for entry in split(frame, y)]
    kept = np.ones(frame.shape[1], bool)
    for name in (*outcomes, "arm", "assignment_prob"):
        if not is_values(name) and name not in baseline:
            kept[positions(frame, name)] = False
    design = _fit_quietly(assigner, frame.iloc[:, kept]).design_
    given = [value for name, value in arguments.items() if name.rpartition("__")[2] == "balance"]
    is_auto = any(isinstance(value, str) and value == "auto" for value in given)
    guessed = not baseline and (is_auto or all(value is None for value in given))
    if guessed and details_of(design).balanced and design.balance:
        warn(
            f"No record says what the trial was balanced on, so the assigner took "
            f"{listed(design.balance, 10)}. If one of those is an outcome, or was not balanced, "
            "the p-value is too small. Name the baseline columns in balance=, or pass the record."
        )
    return assigner


def _add_given_values(frame: pd.DataFrame, assigner: BaseAssigner) -> None:
    """Add the roles that the assigner was given as values, where the trial has no such column."""
    # Batches that were formed from the rows' order can't be trusted to be the trial's.
    guessed = getattr(assigner, "batch", 0) is None
    for name, values in assigner.frame_.iloc[:, assigner.n_features_in_ :].items():
        if not len(positions(frame, name)) and not (guessed and name == "batch"):
            set_column(frame, name, align(frame.index, values, "assigner").array)


def _blocks(assigner: BaseAssigner) -> Groups | None:
    """The smallest groups of units in which the assigner fixes the arms' sizes."""
    layout, pairs = assigner._layout, details_of(assigner.design_).pairs
    if pairs is None:
        return layout.strata
    names = [*layout.strata_names, pairs]
    found = group_by([column(layout.frame, name, "pairs") for name in names], "pairs")
    first = slice(None) if layout.clusters is None else layout.clusters.first
    return Groups(found.codes[first], found.labels)


def _is_within(inner: Codes, outer: Codes) -> bool:
    """Whether each group of the first partition lies in one group of the second."""
    one = np.empty(int(inner.max()) + 1, outer.dtype)
    one[inner] = outer
    return bool((one[inner] == outer).all())


def _check_roles(frame: pd.DataFrame, record: Design, assigner: BaseAssigner) -> None:
    """Refuse an assigner that would split the record's clusters, or mix its blocks."""
    layout, blocks = assigner._layout, _blocks(assigner)
    roles = _recorded_roles(frame, record)
    if (pairs := details_of(record).pairs) is not None:
        roles["strata"].append(recorded_name(frame, pairs))
    units = layout.to_rows(np.arange(layout.n_units))
    own_blocks = np.zeros(len(frame), np.int32) if blocks is None else layout.to_rows(blocks.codes)
    for role, names in roles.items():
        if not names:
            continue
        codes = group_by([column(frame, name, role) for name in names], role).codes
        if not (_is_within(codes, units) if role == "cluster" else _is_within(own_blocks, codes)):
            noun = "clusters" if role == "cluster" else "blocks"
            raise ValueError(
                f"The trial's record has {noun} by {listed(names)}, which the assigner does not "
                f"keep. Give the assigner {role}={names!r}, or pass the one that made the trial."
            )


def _sizes(arm: Codes, groups: Groups, n_arms: int) -> Indices:
    """Groups by arms: the number of units."""
    cells = groups.codes.astype(np.int64) * (n_arms + 1) + arm + 1
    return np.bincount(cells, minlength=len(groups) * (n_arms + 1)).reshape(len(groups), -1)[:, 1:]


def _whole(n_units: int) -> Groups:
    return Groups(np.zeros(n_units, np.int32), pd.RangeIndex(1))


def _with_found_shares(trial: Trial, assigner: BaseAssigner) -> BaseAssigner:
    """The assigner, with each block's shares as the trial has them."""
    arm, layout = arms_by_unit(trial, assigner), assigner._layout
    blocks = _blocks(assigner) or _whole(len(arm))
    shares = _sizes(arm, blocks, len(trial.arms)) / np.bincount(blocks.codes)[:, None]
    prob = shares[layout.to_rows(blocks.codes)]
    return _fit_quietly(assigner.set_params(arms=list(trial.arms), prob=prob), layout.frame)


def _check_sizes(trial: Trial, assigner: BaseAssigner, leeway: int) -> bool:
    """Refuse a trial whose arms' sizes this design can't give: in all, or in a block.

    With the same shares for all, a block's may be off by ``leeway``. Returns whether any is.
    """
    arm, prob, blocks = arms_by_unit(trial, assigner), assigner._population.prob, _blocks(assigner)
    whole, is_off = _whole(len(arm)), False
    leeway *= is_constant(prob)
    for groups in [blocks or whole] if leeway or blocks is None else [whole, blocks]:
        found = _sizes(arm, groups, prob.shape[1])
        expected = np.column_stack([groups.sum(own) for own in prob.T])
        gap = np.abs(found - expected).max(axis=1)
        wrong = gap > (leeway + 1e-9 if leeway else 1 - 1e-9)
        is_off = bool((gap > 1 - 1e-9).any() or np.abs((found - expected).sum(axis=0)).max() >= 1)
        if wrong.any():
            first = int(wrong.argmax())
            where = "" if groups is whole else f" in block {listed(groups.labels[[first]])}"
            remedy = "arms= takes sizes" if groups is whole else _SHARES_BY_BLOCK
            raise ValueError(
                f"The trial's arms have {listed(found[first], 10)} units{where}, but the assigner "
                f"gives them {listed(expected[first].round(1), 10)}. Pass the assigner that made "
                f"the trial, with its true shares: {remedy}."
            )
    impossible = (arm >= 0) & (prob[np.arange(len(arm)), arm] == 0)
    if impossible.any():
        rows = at_fault(trial.frame.index, assigner._layout.to_rows(impossible))
        raise ValueError(f"The assigner can't give the arm of {rows}. {_PASS_THE_RIGHT_ONE}")
    return bool(leeway) and is_off


def _check_probabilities(trial: Trial, assigner: BaseAssigner) -> None:
    prob = assigner._layout.to_rows(assigner._population.prob.T).T
    differs = np.abs(prob[np.arange(len(prob)), trial.arm] - trial.prob) > 5e-3
    if differs.any():
        raise ValueError(
            f"assignment_prob in {at_fault(trial.frame.index, differs)} is not what this design "
            "gives. Pass the assigner, or the record, that made the trial."
        )


def _check_stated_probabilities(trial: Trial, record: Design, assigner: BaseAssigner) -> None:
    """Refuse a column of probabilities that are those of none of the assigner's arms."""
    name = record.inclusion_prob
    if name is None or not len(positions(trial.frame, name)):
        return
    stated = pd.to_numeric(column(trial.frame, name, "inclusion_prob"), errors="coerce")
    prob = assigner._layout.to_rows(assigner._population.prob.T)
    gaps = np.abs(prob - stated.to_numpy(np.float64, na_value=np.nan))
    differs = (gaps > 5e-3).all(axis=0) & (trial.arm >= 0)
    # One probability for all, as of a coin, allows any sizes, and the test takes those as given.
    is_constant = (stated.groupby(trial.arm).nunique() <= 1).all()
    if differs.any() and not is_constant:
        raise ValueError(
            f"The column {name!r} gives {at_fault(trial.frame.index, differs)} a probability that "
            "the assigner does not. Pass the true ones to its prob=, with one column an arm."
        )


def _check_balance(trial: Trial, record: Design | None, assigner: BaseAssigner) -> None:
    """Warn of an assigner that balances what the trial's own design did not."""
    design, population = assigner.design_, assigner._population
    if not (details_of(design).balanced and design.balance):
        return
    consequence = f"The p-value is then too small. {_PASS_THE_RIGHT_ONE}"
    if record is not None and record.method is not None:
        balanced = record.balance if details_of(record).balanced else ()
        known = {recorded_name(trial.frame, name) for name in balanced or ()}
        if others := [name for name in design.balance if name not in known]:
            warn(
                f"The assigner balances on {listed(others)}, and the trial's record says that its "
                f"design did not. {consequence}"
            )
        return
    own = arms_by_unit(trial, assigner)
    pilots = assigner._draw_units(draw_seeds(0, _N_PILOTS), Workers())
    rows = np.column_stack([np.ones(len(own)), population.whitened()])
    sums = arm_sums(
        rows, np.vstack([own, pilots]), len(trial.arms), inverse_weights(population.prob)
    )
    distance = mean_distance(ratios(sums), squared=True)
    if distance[0] > _TOO_FAR * np.nanmax(distance[1:], initial=0.0) + 1e-12:
        warn(
            f"The trial's arms differ far more on {listed(design.balance)} than any that this "
            f"assigner draws, so it hardly drew them. {consequence}"
        )
