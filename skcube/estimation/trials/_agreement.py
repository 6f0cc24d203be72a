"""Whether an assigner can have drawn a trial: its arms, blocks, sizes and balance."""

import numpy as np
import pandas as pd

from ..._core import DesignState
from ..._frame import (
    Groups,
    at_fault,
    column,
    group_by,
    listed,
    match_levels,
    positions,
    recorded_name,
)
from ..._kernels import Codes, Indices
from ..._kernels.trials import arm_sums, inverse_weights, is_constant, mean_distance, ratios
from ..._records import Trial
from ..._utils import Workers, draw_seeds, warn
from ...assignment import BaseAssigner, CompleteAssigner
from ...design import Design, details_of, drawn_by_skcube
from ._refit import fit_quietly, recorded_roles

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


def checked_assigner(
    trial: Trial, assigner: BaseAssigner, record: Design | None, *, is_given: bool, has_prob: bool
) -> BaseAssigner:
    """The assigner to draw from. One that could not have drawn the trial is refused.

    ``is_given`` says that the caller passed it, and ``has_prob`` that the trial came with its own
    ``assignment_prob``.
    """
    names = [assigner.arms_[k] for k in assigner._open_arms]
    if match_levels(names, list(trial.arms)) != list(range(len(trial.arms))):
        raise ValueError(
            f"The assigner's arms are {listed(names)}, but the trial's are "
            f"{listed(trial.arms)}. {_PASS_THE_RIGHT_ONE}"
        )
    if is_given and record is not None:
        _check_roles(trial.frame, record, assigner)
    is_external = not drawn_by_skcube(record)
    leeway = _LEEWAY if is_external and isinstance(assigner, CompleteAssigner) else 0
    has_own_sizes = _check_sizes(trial, assigner, leeway)
    if has_prob:
        _check_probabilities(trial, assigner)
    if is_given:
        if record is not None and is_external:
            _check_stated_probabilities(trial, record, assigner)
        _check_balance(trial, record, assigner)
    return _with_found_shares(trial, assigner) if has_own_sizes else assigner


def arms_by_unit(trial: Trial, assigner: BaseAssigner) -> Codes:
    """The trial's own arm of each of the assigner's units."""
    clusters = DesignState(assigner).layout.clusters
    if clusters is None:
        return trial.arm
    return np.asarray(clusters.shared(trial.arm, "arm", "A cluster is assigned as a whole."))


def _blocks(assigner: BaseAssigner) -> Groups | None:
    """The smallest groups of units in which the assigner fixes the arms' sizes."""
    layout, pairs = DesignState(assigner).layout, details_of(assigner.design_).pairs
    if pairs is None:
        return layout.strata
    names = [*layout.strata_names, pairs]
    pairing = group_by([column(layout.frame, name, "pairs") for name in names], "pairs")
    first = slice(None) if layout.clusters is None else layout.clusters.first
    return Groups(pairing.codes[first], pairing.labels)


def _is_within(inner: Codes, outer: Codes) -> bool:
    """Whether each group of the first partition lies in one group of the second."""
    one = np.empty(int(inner.max()) + 1, outer.dtype)
    one[inner] = outer
    return bool((one[inner] == outer).all())


def _check_roles(frame: pd.DataFrame, record: Design, assigner: BaseAssigner) -> None:
    """Refuse an assigner that would split the record's clusters, or mix its blocks."""
    layout, blocks = DesignState(assigner).layout, _blocks(assigner)
    roles = recorded_roles(frame, record)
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
    arm, layout = arms_by_unit(trial, assigner), DesignState(assigner).layout
    blocks = _blocks(assigner) or _whole(len(arm))
    shares = _sizes(arm, blocks, len(trial.arms)) / np.bincount(blocks.codes)[:, None]
    prob = shares[layout.to_rows(blocks.codes)]
    return fit_quietly(assigner.set_params(arms=list(trial.arms), prob=prob), layout.frame)


def _check_sizes(trial: Trial, assigner: BaseAssigner, leeway: int) -> bool:
    """Refuse a trial whose arms' sizes this design can't give: in all, or in a block.

    With the same shares for all, a block's may be off by ``leeway``. Returns whether any is.
    """
    arm, prob, blocks = (
        arms_by_unit(trial, assigner),
        DesignState(assigner).population.prob,
        _blocks(assigner),
    )
    whole, is_off = _whole(len(arm)), False
    leeway *= is_constant(prob)
    # Enrolment in blocks fixes no total, and is as after permuted blocks of all its slots.
    is_open = DesignState(assigner).traits.sequential and blocks is not None
    most = leeway + 1e-9 if leeway else 1 - 1e-9
    if is_open:
        most = max(most, DesignState(assigner).plan.slots.sum() / 4 + 1e-9)
    if (
        not DesignState(assigner).traits.fixed_size
        or DesignState(assigner).argument("coin") is not None
    ):
        # Chance would hardly take a size this far from its expectation.
        most, leeway, is_open = 1 + 3 * len(arm) ** 0.5, 0, True
    for groups in [blocks or whole] if leeway or is_open or blocks is None else [whole, blocks]:
        sizes = _sizes(arm, groups, prob.shape[1])
        expected = np.column_stack([groups.sum(arm_prob) for arm_prob in prob.T])
        gap = np.abs(sizes - expected).max(axis=1)
        wrong = gap > most
        is_off = bool((gap > 1 - 1e-9).any() or np.abs((sizes - expected).sum(axis=0)).max() >= 1)
        if wrong.any():
            first = int(wrong.argmax())
            where = "" if groups is whole else f" in block {listed(groups.labels[[first]])}"
            remedy = "arms= takes sizes" if groups is whole else _SHARES_BY_BLOCK
            raise ValueError(
                f"The trial's arms have {listed(sizes[first], 10)} units{where}, but the assigner "
                f"gives them {listed(expected[first].round(1), 10)}. Pass the assigner that made "
                f"the trial, with its true shares: {remedy}."
            )
    impossible = (arm >= 0) & (prob[np.arange(len(arm)), arm] == 0)
    if impossible.any():
        rows = at_fault(trial.frame.index, DesignState(assigner).layout.to_rows(impossible))
        raise ValueError(f"The assigner can't give the arm of {rows}. {_PASS_THE_RIGHT_ONE}")
    return bool(leeway) and is_off


def _check_probabilities(trial: Trial, assigner: BaseAssigner) -> None:
    prob = DesignState(assigner).layout.to_rows(DesignState(assigner).population.prob.T).T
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
    prob = DesignState(assigner).layout.to_rows(DesignState(assigner).population.prob.T)
    gaps = np.abs(prob - stated.to_numpy(np.float64, na_value=np.nan))
    differs = (gaps > 5e-3).all(axis=0) & (trial.arm >= 0)
    # One probability for all, as of a coin, allows any sizes, and the test takes those as given.
    is_one_for_all = (stated.groupby(trial.arm).nunique() <= 1).all()
    if differs.any() and not is_one_for_all:
        raise ValueError(
            f"The column {name!r} gives {at_fault(trial.frame.index, differs)} a probability that "
            "the assigner does not. Pass the true ones to its prob=, with a column for each arm."
        )


def _check_balance(trial: Trial, record: Design | None, assigner: BaseAssigner) -> None:
    """Warn of an assigner that balances what the trial's own design did not."""
    design, population = assigner.design_, DesignState(assigner).population
    if not (details_of(design).balanced and design.balance):
        return
    consequence = f"The p-value is then too small. {_PASS_THE_RIGHT_ONE}"
    if drawn_by_skcube(record):
        balanced = record.balance if details_of(record).balanced else ()
        known = {recorded_name(trial.frame, name) for name in balanced or ()}
        if others := [name for name in design.balance if name not in known]:
            warn(
                f"The assigner balances on {listed(others)}, and the trial's record says that its "
                f"design did not. {consequence}"
            )
        return
    unit_arms = arms_by_unit(trial, assigner)
    pilots = DesignState(assigner).draw_units(draw_seeds(0, _N_PILOTS), Workers())
    rows = np.column_stack([np.ones(len(unit_arms)), population.whitened()])
    sums = arm_sums(
        rows, np.vstack([unit_arms, pilots]), len(trial.arms), inverse_weights(population.prob)
    )
    distance = mean_distance(ratios(sums), squared=True)
    if distance[0] > _TOO_FAR * np.nanmax(distance[1:], initial=0.0) + 1e-12:
        warn(
            f"The trial's arms differ far more on {listed(design.balance)} than any that this "
            f"assigner draws, so it hardly drew them. {consequence}"
        )
