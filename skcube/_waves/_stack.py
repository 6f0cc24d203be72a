"""Several samples in one frame, whose record knows how they depend on each other."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._details import Drawn
from .._frame import check_free, column, group_by, listed, plain, set_column, thaw
from .._records import SAME_NUMBER, Growing, Survey, part_of, permanent_numbers, recorded_columns
from .._steps import StepFacts
from .._utils import Columns, warn
from ..design import ATTRS_KEY, Design, amended, design_of, details_of, steps_of

WAVE = "wave"
# Two samples are not independent if they share this many times the units that chance would, and
# this many of its standard deviations more.
_TIMES_CHANCE, _DEVIATIONS = 1.5, 6.0


def stack(samples: Mapping[Hashable, pd.DataFrame], key: Columns = None) -> pd.DataFrame:
    """Put samples of one population in one frame, to estimate changes and averages over them.

    The samples may be independent, the parts of one ``cube.split``, or samples that share their
    permanent random numbers. Standard errors allow for which it is. Finish each first, with
    its respondents and its calibration.

    Parameters
    ----------
    samples : mapping
        Each wave's label, such as its year, and its sample, which carries its record.
    key : column name or list of names, optional
        What tells a unit from the others in all the waves. It is used to check that the samples
        overlap no more than their records explain.

    Returns
    -------
    DataFrame
        All the rows, with a new index, a column ``wave`` and one record. Each wave keeps its
        weights, so a total over all of them is the sum of theirs.

    See Also
    --------
    skcube.accessor.CubeAccessor.split : Disjoint balanced samples.
    ParetoSampler : Samples that are coordinated by permanent random numbers.

    Examples
    --------
    >>> import pandas as pd
    >>> import skcube
    >>> frame = pd.DataFrame({"firm": range(400), "staff": [5, 10, 20, 40] * 100})
    >>> first, second = frame.cube.split(2, frac=0.4, balance=["staff"], random_state=0)
    >>> both = skcube.stack({2024: first, 2025: second.assign(jobs=second["staff"] + 1)})
    >>> both["jobs"] = both["jobs"].fillna(both["staff"])
    >>> both.cube.difference("jobs", by="wave", statistic="total")["estimate"].round().item()
    400.0
    """
    if not isinstance(samples, Mapping) or len(samples) < 2:
        raise TypeError(
            "samples must map two labels or more to their samples, as in {2024: a, 2025: b}."
        )
    waves = {plain(label): _closed(label, sample) for label, sample in samples.items()}
    for pair in itertools.combinations(waves, 2):
        _check_pair(pair, waves[pair[0]][1], waves[pair[1]][1], key)
    frames = [frame for frame, _ in waves.values()]
    designs = tuple(frame.attrs.pop(ATTRS_KEY) for frame in frames)
    result = pd.concat(frames, ignore_index=True)
    codes = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames])
    labels = pd.Index(list(waves), tupleize_cols=False)
    set_column(result, WAVE, pd.Categorical.from_codes(codes, labels, ordered=True))
    fact = StepFacts("waves", column=WAVE, labels=tuple(waves), designs=designs)
    record = Design(inclusion_prob="inclusion_prob", weight="sample_weight", steps=[fact.written()])
    result.attrs = {ATTRS_KEY: amended(record, drawn=Drawn(len(result))).to_dict()}
    return result


def _closed(label: Hashable, sample: pd.DataFrame) -> tuple[pd.DataFrame, Survey]:
    """The sample with a column for each step, since its weights can't be worked out again."""
    if (record := design_of(sample)) is None or record.replicate_weights:
        raise ValueError(
            f"The sample for {label!r} must carry a record with its draws, and no replicate "
            "weights. Attach one with cube.with_design, and call with_replicates after stack."
        )
    survey = Survey.read(sample)
    check_free(survey.frame, WAVE)
    frame = Growing.of(survey).frame(np.arange(len(sample)))
    return frame, Survey.read(frame)


def _check_pair(pair: tuple[Hashable, ...], one: Survey, other: Survey, key: Columns) -> None:
    """Refuse two samples that depend on each other in a way that their records don't explain."""
    parts, names = [part_of(wave.design) for wave in (one, other)], listed(pair)
    if parts[0] and parts[1] and parts[0].split == parts[1].split and parts[0] != parts[1]:
        return
    numbers = [permanent_numbers(wave.first) for wave in (one, other)]
    first = [steps_of(wave.design)[0].design or {} for wave in (one, other)]
    are_coordinated = numbers[0] is not None and numbers[1] is not None
    is_same = all(first[0].get(name) == first[1].get(name) for name in ("seed", "drawn", "method"))
    if not are_coordinated and is_same and first[0].get("method"):
        raise ValueError(
            f"The samples for {names} come from one draw, so they are not independent. For one "
            "sample that is measured twice, put both outcomes in it, and pass both as y to "
            "cube.difference. For disjoint parts of it, use cube.split."
        )
    draws = [Design.from_dict(thaw(stored)) for stored in first]
    seeds = [
        {draw.seed, *(each.get("seed") for each in details_of(draw).batches)} for draw in draws
    ]
    if (
        max(map(len, (details_of(draw).batches for draw in draws)))
        and seeds[0] & seeds[1]
        and draws[0].totals == draws[1].totals
    ):
        raise ValueError(
            f"The samples for {names} share a batch, so they are not independent. The extended "
            "sample holds all the rows: estimate from that alone."
        )
    if not are_coordinated and first[0].get("seed") == first[1].get("seed") is not None:
        warn(
            f"The samples for {names} were drawn with one seed, so they may not be independent, as "
            "their standard errors assume. Draw each with its own random_state."
        )
    if key is None:
        return
    ours, theirs = _shared(one, other, key)
    if numbers[0] is not None and numbers[1] is not None:
        is_alike = np.isclose(numbers[0][ours], numbers[1][theirs], 0, SAME_NUMBER)
        ours, theirs = ours[~is_alike], theirs[~is_alike]
    # If they are independent, each of these is about 1 at most.
    times = [
        (1 / wave.base.prob[rows]).sum() / len(rest.frame)
        for wave, rows, rest in ((one, ours, other), (other, theirs, one))
    ]
    n_shared = len(np.unique(one.first.row_unit[ours]))
    by_chance = n_shared / max(min(times), 1.0)
    if min(times) > _TIMES_CHANCE and n_shared > by_chance + _DEVIATIONS * (by_chance**0.5 + 1):
        raise ValueError(
            f"The samples for {names} share {len(ours):,} rows, which is {min(times):.1f} times as "
            "many as independent samples would. No standard error here can allow for that. "
            "Coordinate samples with the same prn=, and the method 'pareto', 'srs' or 'poisson'."
        )


def _shared(one: Survey, other: Survey, key: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The positions in each sample of the first rows of the keys that both have."""
    names: Any = list(key) if isinstance(key, list | tuple) else [key]
    for wave in (one, other):
        for name in names:
            column(wave.frame, name, "key")
    columns = zip(
        *(recorded_columns(sample.frame, names, "key") for sample in (one, other)), strict=True
    )
    codes = group_by([pd.concat(both, ignore_index=True) for both in columns], "key").codes
    return np.intersect1d(*np.split(codes, [len(one.frame)]), return_indices=True)[1:]  # type: ignore[call-overload,no-any-return]
