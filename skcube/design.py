"""The design record: all that an estimator needs to know of how a sample was drawn."""

from __future__ import annotations

import json
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, Literal, TypeGuard

import numpy as np
import pandas as pd

from ._arms import clusters_by_arm, describe_arms, found_arms, planned_shares
from ._consistency import check_whole
from ._details import DAMAGED, Details, Drawn, DrawnStrata, Stages, check_replicates, damaged
from ._frame import (
    COPY_COLUMN,
    Groups,
    Variable,
    as_frame,
    column,
    encode,
    fragile_labels,
    freeze,
    is_number,
    is_values,
    labels_by_column,
    listed,
    parse,
    plain,
    positions,
    read_groups,
    term_names,
    thaw,
    unique_columns,
)
from ._kernels import Flags, Floats
from ._steps import StepFacts, in_words, read_steps
from ._utils import Column, Frame, Values, design_card, warn
from ._version import __version__

__all__ = ["Design"]

FORMAT = 3
ATTRS_KEY = "skcube"
# In the attrs of rotation groups: the seed of the sample whose balance each of them has.
ROTATION_OF = "skcube_rotation_of"
LOSE_THE_RECORD = "Most files, merge, join, concat and get_dummies lose the record"
# A record keeps what each stratum drew if they have this many rows on average, and are no more.
FEWEST_FOR_A_RATE, _MOST_STRATA = 4, 2000
_EMPTY: Mapping[str, Any] = MappingProxyType({})


class _Default(str):
    """A default name, which can be told from the same name when it is passed."""


_GROUP = _Default("group")


def _name(argument: str, given: object) -> Hashable:
    if isinstance(given, list | tuple):
        return tuple(_name(argument, part) for part in given)
    if is_values(given) or isinstance(given, Mapping | pd.DataFrame):
        raise TypeError(
            f"A Design holds column names, not values. Add {argument} to the sample as a column, "
            "and pass its name."
        )
    return plain(given)


def _names(argument: str, given: object) -> tuple[Hashable, ...]:
    if given is None:
        return ()
    several = given if isinstance(given, list | tuple | pd.Index) else [given]
    return tuple(_name(argument, name) for name in several)


def read_totals(given: object) -> Mapping[Hashable, float]:
    """Totals by term. A category's counts may be nested: ``{"sex": {"f": 9}}`` is ``sex[f]``."""
    if not isinstance(given, Mapping | pd.Series):
        raise TypeError(f"totals must map each column to its total, and not be {given!r}.")
    totals: dict[Hashable, Any] = {}
    for name, total in given.items():
        if not isinstance(total, float) and isinstance(total, Mapping | pd.Series):
            totals.update({f"{name}[{level}]": plain(count) for level, count in total.items()})
        else:
            totals[plain(name)] = plain(total)
    for name, total in totals.items():
        if not is_number(total):
            raise ValueError(f"totals must be finite numbers, but {name!r} has {total!r}.")
    return MappingProxyType({name: float(total) for name, total in totals.items()})


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """Every field keeps its meaning. The two records inside a mixture's move on too."""
    details = record.get("details")
    if record.get("method") != "mixture" or not isinstance(details, Mapping):
        return record
    parts = {
        name: _from_format_1({**details[name], "format": 2})
        for name in ("first", "second")
        if isinstance(details.get(name), Mapping)
    }
    return record | {"details": {**details, **parts}}


def _from_format_2(record: dict[str, Any]) -> dict[str, Any]:
    """Its fields describe all its steps. So do those of the two records inside a mixture's."""
    details = record.get("details")
    if record.get("method") == "mixture" and isinstance(details, Mapping):
        parts = {
            name: _from_format_2({**details[name], "format": 3})
            for name in ("first", "second")
            if isinstance(details.get(name), Mapping)
        }
        record = record | {"details": {**details, **parts}}
    return record | {"steps": [{"step": "selection"}]}


# What turns a record of each format into one of the next.
_MIGRATIONS = (_from_format_1, _from_format_2)


def _steps(design: Design, given: object) -> tuple[Mapping[str, Any], ...]:
    """The entries that have facts of their own, and one for each step that the fields describe."""
    entries = freeze(given)
    if not (isinstance(entries, tuple) and all(map(_is_mapping, entries))):
        raise ValueError(f"A Design can't have steps={given!r:.80}.")
    entries = tuple(entry for entry in entries if len(entry) > 1)
    kinds = ["selection", "stage"][: (1 + has_two_stages(design)) * (not entries)]
    if design.inclusion_prob == "assignment_prob":
        kinds = ["assignment"]
    if _is_mapping(rules := design.details.get("calibration")):
        kinds += ["response"] * bool(rules.get("nonresponse")) + ["calibration"]  # type: ignore[union-attr]
    return entries + tuple(MappingProxyType({"step": kind}) for kind in kinds)


def _is_amount(value: Any) -> bool:
    return value is None or (is_number(value) and value >= 0)


def _is_flag(value: object) -> bool:
    return isinstance(value, bool)


def _is_seed(value: object) -> bool:
    return value is None or (type(value) is int and value >= 0)


def _is_mapping(value: object) -> bool:
    return isinstance(value, Mapping)


def _checked(argument: str, given: object, is_valid: Callable[[Any], bool]) -> object:
    """A copy that can't be changed."""
    if not is_valid(value := freeze(given)):
        raise ValueError(f"A Design can't have {argument}={given!r:.80}.")
    return value


def _variables(given: Iterable[Variable]) -> tuple[Variable, ...]:
    variables = tuple(Variable._make(map(plain, entry)) for entry in given)
    if not all(map(Variable.is_valid, variables)):
        raise ValueError(f"A Design can't have variables={given!r:.80}.")
    return variables


def _check_fpc(design: Design) -> None:
    names = fpc_columns(design)
    if any(isinstance(name, bool | float | None) for name in names):
        raise ValueError(
            f"fpc must be True, False or the names of columns, and not {design.fpc!r}. For a "
            "number, add it to the sample as a column."
        )
    if len(names) > 1 + bool(design.cluster):
        raise ValueError(
            f"fpc names {len(names)} columns, but it takes one for each stage: one for the rows, "
            "or with cluster= one for the clusters and one for the rows within them. A third "
            "stage adds little, and can be left out."
        )
    if names and (design.replace or design.cluster_prob is not None):
        other = "replace=True" if design.replace else "cluster_prob="
        raise ValueError(f"fpc= and {other} both say how much was drawn. Pass one of them.")
    if design.replicate_weights and (names or design.fpc is True):
        raise ValueError(
            "Replicate weights hold their own finite population correction, if any. Leave out "
            "fpc=, or lower replicate_scale= by the factor 1 - the sampling fraction."
        )


@dataclass(frozen=True, kw_only=True, init=False, repr=False)
class Design:
    """How a sample was drawn: column names, totals and sizes, and never the frame's rows.

    A sampler writes one to ``sample.attrs["skcube"]``. Store ``to_json()`` beside a file, since
    CSV, ``merge`` and ``join`` lose it. For a survey drawn elsewhere, build one from the parameters
    below.

    Parameters
    ----------
    inclusion_prob : column name, optional
        Each row's probability of being in the sample.
    weight : column name, optional
        Each row's weight. Without ``inclusion_prob``, the probability is its inverse.
    strata : column name or list of names, optional
        The columns whose combinations are the strata. Put a tuple name in a list.
    cluster : column name or list of names, optional
        The columns whose combinations are the clusters. The same id in two strata is two clusters.
    cluster_prob : column name, optional
        For two stages, the probability of the row's cluster.
    balance : column name or list of names, optional
        The columns on which the sample was balanced.
    totals : mapping or Series, optional
        Population totals: ``{"const": 6194, "api99": 3914069, "stype": {"E": 4421, ...}}``.
        The key ``"const"`` is the population size.
    spread : column name or list of names, optional
        The coordinates over which the sample was spread.
    replace : bool, default=False
        Whether it was drawn with replacement.
    fpc : bool, column name or list of two names, optional
        The finite population correction. A column has the number of units in each stratum of the
        population, or the sampling fraction. A second has the same for the rows of each cluster.
        False makes no correction, and True takes one over the weight as the fraction. By default
        it is True, except that weights which differ within a cluster get no correction. So do
        weights with a mean below 2 or a value below 1, with a warning. The default also warns if
        its correction lowers the standard errors by more than 5%.
    replicate_weights : list of column names, optional
        The columns of replicate weights. They hold full weights, and not factors. The standard
        errors then come from those alone.
    replicate_method : {"jackknife", "brr", "fay", "sdr", "bootstrap"}, optional
        How the replicates were made. With R of them, the variance is the sum of their squared
        differences from the full estimate, times (R - 1) / R, 1 / R, 1 / (R (1 - rho)²), 4 / R or
        1 / R.
    replicate_scale : float or list of floats, optional
        Another factor than the method's, for all replicates or for each. A stratified jackknife
        needs this.
    rho : float, optional
        Fay's coefficient, from 0 to below 1.
    size : float, optional
        The expected number of units that were drawn: clusters, or else rows. For a survey from
        elsewhere, it tells ``Calibrator`` how many did not respond.

    Attributes
    ----------
    method : str or None
        The name of the sampler or the assigner, or None for a design that was described by hand.
    arguments : mapping
        Its arguments. The same frame, arguments, seed and release draw the sample again.
    seed : int or None
        The seed of the draw.
    release : str
        The release of skcube that wrote the record.
    format : int
        The number of the record's format.
    population_size : int or None
        The number of rows in the frame.
    fixed_size : bool
        Whether the number of units is always ``size``, rounded up or down.
    rounding : float
        The sum of f (1 - f) over the fractional parts f of the strata's expected sizes.
    variables : tuple
        How each balancing column was read, so that it can be read in the same way from a file.
    details : mapping
        The facts that only some methods have, such as a trial's arms.
    steps : tuple of mappings
        What led from the frame to these rows, in order. ``print(design)`` lists them in words. With
        several draws, the other attributes describe the first.
    drawn : mapping
        Facts about one draw, which reveal whether the sample has changed since. ``==`` ignores
        them.

    See Also
    --------
    Calibrator : Weights that meet known totals.
    Hajek : The weighted mean.
    TreatmentEffect : The arms' effects, with standard errors.

    Notes
    -----
    The usual side effects of a file are handled:

    - It turns ``"01"`` into 1, or dates and periods into text or numbers: The values are read as
      they were at the draw.
    - It changes or shortens a column's name, as Stata, R and shapefiles do: The column is still
      found. If two names now look alike, the error asks you to rename them.
    - It takes a level such as ``"None"`` or ``"NA"`` for missing: The level is restored in a column
      whose levels the record lists, if that had no missing values. For other columns, pass
      ``keep_default_na=False``.
    - It gives 5.4e-79 for 0, as ``read_sas`` does: That is read as 0.
    - It writes missing text as ``""``, as Stata does: That counts as missing in a balancing column
      and in ``arm``. In an outcome or a domain it counts as missing if you pass ``missing="omit"``.
    - It merges or splits strata or clusters, as with ``"1.1"`` and ``"1.10"``, or a stray space:
      The sample is refused, and the error names the column. Read it with ``dtype={column: str}``.

    A record does not list strata that average under 4 rows, or number over 2,000. Nor does a
    description by hand, a sample's record from release 0.1.0, or a trial's from 0.2.0 or earlier.
    Labels that differ only by spaces then give a warning, but other edits to the strata can pass.

    With replicate weights, these mistakes make the standard errors wrong, and give a warning:

    - A flag, an id or the full weight is among the replicates: The column does not follow the
      weight, repeats it, or has a sum far from the others'.
    - The weight was trimmed or rescaled after the replicates were made: The replicates lie to one
      side of it. A change within their own noise passes. Multiply each replicate by the new weight
      over the old.
    - A stratified jackknife has no ``replicate_scale``: Each replicate drops a cluster and raises
      the rest of its stratum. The warning gives the factors, if they change the errors by 3% or
      more.
    - The method or ``rho`` is wrong: The columns vary much more or less than the method implies.

    Examples
    --------
    >>> from skcube import Design
    >>> design = Design(inclusion_prob="p", strata="region")
    >>> Design.from_json(design.to_json()) == design
    True
    """

    inclusion_prob: Hashable = None
    weight: Hashable = None
    strata: tuple[Hashable, ...] = ()
    cluster: tuple[Hashable, ...] = ()
    cluster_prob: Hashable = None
    balance: tuple[Hashable, ...] | None = None
    totals: Mapping[Hashable, float] = field(default_factory=dict)
    spread: tuple[Hashable, ...] = ()
    replace: bool = False
    fpc: Hashable = None
    replicate_weights: tuple[Hashable, ...] = ()
    replicate_method: str | None = None
    replicate_scale: float | tuple[float, ...] | None = None
    rho: float | None = None
    method: str | None = None
    arguments: Mapping[str, Any] = field(default_factory=dict)
    seed: int | None = None
    release: str = __version__
    size: float | None = None
    population_size: int | None = None
    fixed_size: bool = True
    rounding: float = 0.0
    variables: tuple[Variable, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    steps: tuple[Mapping[str, Any], ...] = ()
    # This describes one sample, and two samples of one design have equal records.
    drawn: Mapping[str, Any] = field(default_factory=dict, compare=False)

    # Written out, since the arguments take more forms than the fields have.
    def __init__(
        self,
        *,
        inclusion_prob: Column = None,
        weight: Column = None,
        strata: Column | Sequence[Column] | pd.Index = (),
        cluster: Column | Sequence[Column] | pd.Index = (),
        cluster_prob: Column = None,
        balance: Column | Sequence[Column] | pd.Index | None = None,
        totals: Mapping[Any, Any] | pd.Series | None = _EMPTY,
        spread: Column | Sequence[Column] | pd.Index = (),
        replace: bool = False,
        fpc: bool | Column | Sequence[Column] | pd.Index = None,
        replicate_weights: Sequence[Column] | pd.Index | None = (),
        replicate_method: Literal["jackknife", "brr", "fay", "sdr", "bootstrap"] | None = None,
        replicate_scale: float | Values | None = None,
        rho: float | None = None,
        method: str | None = None,
        arguments: Mapping[str, Any] = _EMPTY,
        seed: int | None = None,
        release: str = __version__,
        size: float | None = None,
        population_size: int | None = None,
        fixed_size: bool = True,
        rounding: float = 0.0,
        variables: Iterable[Variable] = (),
        details: Mapping[str, Any] = _EMPTY,
        drawn: Mapping[str, Any] = _EMPTY,
        steps: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        vars(self).update(
            totals=read_totals({} if totals is None else totals),
            inclusion_prob=_name("inclusion_prob", inclusion_prob),
            weight=_name("weight", weight),
            cluster_prob=_name("cluster_prob", cluster_prob),
            strata=_names("strata", strata),
            cluster=_names("cluster", cluster),
            spread=_names("spread", spread),
            balance=None if balance is None else _names("balance", balance),
            replace=_checked("replace", replace, _is_flag),
            fpc=_name("fpc", fpc.to_list() if isinstance(fpc, pd.Index) else fpc),
            replicate_weights=_names("replicate_weights", replicate_weights),
            replicate_method=replicate_method,
            replicate_scale=freeze(
                replicate_scale.to_list()
                if isinstance(replicate_scale, pd.Series)
                else replicate_scale
            ),
            rho=freeze(rho),
            fixed_size=_checked("fixed_size", fixed_size, _is_flag),
            method=_checked("method", method, lambda value: isinstance(value, str | None)),
            release=_checked("release", release, lambda value: isinstance(value, str)),
            seed=_checked("seed", seed, _is_seed),
            size=_checked("size", size, _is_amount),
            population_size=_checked("population_size", population_size, _is_amount),
            rounding=_checked("rounding", rounding, lambda value: is_number(value) and value >= 0),
            arguments=_checked("arguments", arguments, _is_mapping),
            details=_checked("details", details, _is_mapping),
            drawn=_checked("drawn", drawn, _is_mapping),
            variables=_variables(variables),
        )
        if self.inclusion_prob is None and self.weight is None:
            raise ValueError("A Design needs the name of a column in inclusion_prob= or weight=.")
        if self.cluster_prob is not None and not self.cluster:
            raise ValueError("cluster_prob= needs cluster=, the column of first-stage units.")
        _check_fpc(self)
        check_replicates(self.replicate_weights, replicate_method, self.replicate_scale, self.rho)
        entries = _steps(self, steps)
        vars(self).update(steps=entries, _facts=read_steps(entries))
        estimates = self._drawn.estimates
        if estimates and len(estimates) != len(term_names(self.variables)):
            raise ValueError("The record's drawn estimates do not match its variables.")

    @cached_property
    def _details(self) -> Details:
        if drawn_by_skcube(self):
            return Details.read(self.details)
        # A description by hand may keep notes under names that mean something to other designs.
        needed = ["calibration"]
        needed += ["replicate_df"] if self.replicate_weights else []
        needed += ["metric", "scale"] if self.spread else []
        needed += ["stages"] if self.cluster_prob is not None else []
        needed += (
            ["arms", "factors", "arm_columns", "planned"] if "arm_columns" in self.details else []
        )
        return Details.read(self.details, needed)

    @cached_property
    def _drawn(self) -> Drawn:
        return Drawn.read(self.drawn)

    @property
    def format(self) -> int:
        """The number of the record's format."""
        return FORMAT

    def to_dict(self) -> dict[str, Any]:
        """The record as plain dicts and lists, as ``attrs["skcube"]`` holds it."""
        record = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        record["totals"] = tuple(self.totals.items())
        record["variables"] = tuple(variable._asdict() for variable in self.variables)
        return {"format": FORMAT, **thaw(record)}

    def to_json(self) -> str:
        """The record as JSON text, which every later release can read."""
        return json.dumps(self.to_dict(), allow_nan=False)

    @classmethod
    def for_trial(
        cls,
        data: Frame,
        arm: Column | Sequence[Column] = _GROUP,
        *,
        strata: Column | Sequence[Column] | pd.Index = None,
        cluster: Column | Sequence[Column] | pd.Index = None,
        control: Hashable | Sequence[Hashable] = None,
        balance: Column | Sequence[Column] | pd.Index = None,
        prob: Mapping[Any, float] | pd.Series | None = None,
    ) -> Design:
        """Describe an experiment that was randomized elsewhere.

        It is assumed to be completely randomized within its blocks, with the sizes that the arms
        have there. So it needs no column of probabilities. Effects, the balance table, the plots
        and the randomization test all take the result.

        Parameters
        ----------
        data : DataFrame
            Every row that was randomized, also those with no outcome. A row with no arm takes no
            part.
        arm : column name or list of names, default="group"
            The column of arms. For a factorial trial, one column for each factor. If the data
            have no column "group", one named "arm" is taken.
        strata : column name or list of names, optional
            The blocks or pairs within which the arms were drawn. Name also any periods between
            which the arms' shares were changed.
        cluster : column name or list of names, optional
            The groups of rows that were assigned whole.
        control : arm name, or list with a level of each factor, optional
            The arm with which the others are compared. By default it is the one named "control",
            "ctrl", "placebo", "holdout", "baseline" or "old", or else the first in sorted order, or
            in that of a categorical.
        balance : column name or list of names, optional
            Baseline columns, for the balance table and for ``estimator="regression"``. The
            standard errors do not assume that they were balanced.
        prob : mapping or Series, optional
            Each arm's planned share, such as ``{"old": 0.9, "new": 0.1}``. Effects and the balance
            table warn if chance can't explain the arms' sizes. Without it, they warn only if the
            sizes narrowly miss a simple split. In a factorial trial, the keys are tuples of levels.

        Returns
        -------
        Design
            The record, for ``design=`` or ``with_design``.

        Examples
        --------
        >>> import pandas as pd
        >>> from skcube import Design
        >>> data = pd.DataFrame({"group": ["ad", "control"] * 3, "y": [5, 1, 7, 2, 6, 6]})
        >>> data.cube.effects("y", design=Design.for_trial(data, "group"))["estimate"].to_dict()
        {'ad': 3.0}
        """
        frame = as_frame(data, "data")
        if arm is _GROUP:
            present = [name for name in ("group", "arm") if len(positions(frame, name))]
            if len(present) > 1:
                warn("The data have both 'group' and 'arm'. 'group' is taken: name one in arm=.")
            arm = [*present, "group"][0]
        names = _names("arm", arm)
        details, drawn = describe_arms(frame, names, control)
        details = replace(details, planned=planned_shares(prob, details))
        roles = {"strata": _names("strata", strata), "cluster": _names("cluster", cluster)}
        for role, columns in roles.items():
            for name in columns:
                column(frame, name, role)
        if isinstance(balance, str) and balance == "auto":
            raise ValueError("balance='auto' would take the outcomes too. Name the columns.")
        covariates = encode(frame, list(_names("balance", balance)))[0]
        labels = fragile_labels(frame, dict.fromkeys(roles["strata"] + roles["cluster"]))
        design = cls(
            inclusion_prob="assignment_prob",
            strata=roles["strata"],
            cluster=roles["cluster"],
            balance=None if balance is None else _names("balance", balance),
            totals=dict(zip(covariates.names, covariates.totals(), strict=True)),
            population_size=len(frame),
            variables=covariates.variables,
            details=details.written(),
        )
        clusters = design.cluster and read_groups(frame, design.strata + design.cluster, "cluster")
        blocks = _drawn_strata(design, frame) if design.strata else None
        units = len(clusters) if clusters else None
        if clusters:
            arm_units = clusters_by_arm(found_arms(frame, details), clusters, len(details.prob))
            drawn = replace(drawn, arm_units=arm_units)
        return amended(design, drawn=replace(drawn, labels=labels, strata=blocks, units=units))

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Design:
        """Read the record that ``to_dict`` gave.

        Parameters
        ----------
        record : mapping
            The result of ``to_dict``, or a sample's ``attrs["skcube"]``.

        Returns
        -------
        Design
            The same record.
        """
        number = record.get("format") if isinstance(record, Mapping) else None
        if type(number) is not int or number < 1:
            raise ValueError(
                "This is not a design record: it has no format number. Pass what to_json gave."
            )
        if number > FORMAT:
            raise ValueError(
                f"This design record has format {number}, and skcube {__version__} reads formats "
                f"up to {FORMAT}. A newer release wrote it: upgrade skcube."
            )
        known = {entry.name for entry in fields(cls)}
        given = {name: value for name, value in record.items() if name != "format"}
        for migrate in _MIGRATIONS[number - 1 :]:
            given = migrate(given)
        try:
            if unknown := given.keys() - known:
                raise ValueError(f"it has the unknown field {min(unknown)!r:.80}.")
            check_whole(given)
            if "release" in given and "steps" not in given:
                raise ValueError("it lacks the field 'steps'. Pass all that to_json gave.")
            given["totals"] = {plain(name): total for name, total in given.get("totals", ())}
            given["variables"] = [Variable(**entry) for entry in given.get("variables", ())]
            return cls(**given)
        except (TypeError, ValueError) as error:
            raise damaged(str(error).removeprefix(DAMAGED).removesuffix(".")) from None

    @classmethod
    def from_json(cls, text: str | bytes) -> Design:
        """Read the text that ``to_json`` gave. Nothing that it names is imported or run.

        Parameters
        ----------
        text : str or bytes
            The JSON text. It may have up to 67,108,864 characters, nested up to 32 deep.

        Returns
        -------
        Design
            The same record.
        """
        return cls.from_dict(parse(text))

    def __reduce__(self) -> tuple[Any, ...]:
        return Design.from_dict, (self.to_dict(),)

    def __hash__(self) -> int:
        return hash((self.inclusion_prob, self.weight, self.strata, self.cluster, self.seed))

    def _repr_html_(self) -> str:
        return design_card(self, self._details.arms, _told(self))

    def __str__(self) -> str:
        return "\n  ".join([repr(self), *(f"{k}. {line}" for k, line in enumerate(_told(self), 1))])

    def __repr__(self) -> str:
        names = "method size inclusion_prob weight strata cluster cluster_prob balance spread seed"
        values = {name: getattr(self, name) for name in names.split()}
        values |= {"fpc": self.fpc, "replicate_method": self.replicate_method}
        shown = [f"{name}={value!r}" for name, value in values.items() if value not in (None, ())]
        return f"Design({', '.join(shown + ['replace=True'] * self.replace)})"


def _draw_in_words(design: Design) -> str:
    if design.replicate_weights:
        return f"A sample with {len(design.replicate_weights):,} replicate weights"
    noun = f"clusters of {listed(design.cluster)}" if design.cluster else "rows"
    size = "" if design.size is None else f"{design.size:,.6g} "
    what = f"{size}{noun} ({design.method or 'drawn elsewhere'})"
    text = f"An assignment of {what}" if is_trial(None, design) else f"A draw of {what}"
    if earlier := design._details.batches:
        text += f" in {len(earlier) + 1} batches"
    roles = {"in strata of": design.strata, "balanced on": design.balance}
    roles["spread over"] = design.spread
    return ", ".join([text, *(f"{role} {listed(names)}" for role, names in roles.items() if names)])


def _told(design: Design) -> list[str]:
    """Each step in words."""
    lines, facts, rules = [], steps_of(design), design._details.calibration
    if (sample := design._details.sample) is not None:
        lines = _told(Design.from_dict(thaw(sample)))
    implied = (StepFacts(entry["step"]) for entry in design.steps[len(facts) :])
    for step in (*facts, *implied):
        if step.step in ("selection", "assignment"):
            drawn = design if step.design is None else Design.from_dict(thaw(step.design))
            of_split = f", as part {step.part[1] + 1} of {step.part[2]}" if step.part else ""
            lines.append(_draw_in_words(drawn) + of_split)
        elif step.step == "stage":
            lines.append("A draw within each cluster")
        else:
            is_last = step.step == "calibration" and step.calibration is None
            lines.append(in_words(replace(step, calibration=rules) if is_last else step))
    return lines


def steps_of(design: Design) -> tuple[StepFacts, ...]:
    """The steps that a record's own fields don't describe, checked and typed."""
    return vars(design)["_facts"]  # type: ignore[no-any-return]


def details_of(design: Design) -> Details:
    """A record's ``details``, checked and typed."""
    return design._details


def drawn_of(design: Design) -> Drawn:
    """A record's ``drawn``, checked and typed."""
    return design._drawn


def stages_of(design: Design) -> Stages:
    """The recorded stages. Without any, the second has a fixed size and no replacement."""
    return design._details.stages or Stages(design.replace)


def first_replace(design: Design) -> bool:
    """Whether the clusters, or else the rows, were drawn with replacement."""
    return design.replace if design.cluster_prob is None else stages_of(design).first_replace


def fpc_columns(design: Design) -> tuple[Hashable, ...]:
    """The columns that ``fpc`` names, one a stage."""
    if isinstance(design.fpc, bool | None):
        return ()
    return design.fpc if isinstance(design.fpc, tuple) else (design.fpc,)


def has_two_stages(design: Design) -> bool:
    """Whether the record tells of a draw within the clusters."""
    return design.cluster_prob is not None or len(fpc_columns(design)) == 2


def amended(
    design: Design, details: Details | None = None, drawn: Drawn | None = None, **changes: Any
) -> Design:
    """A record with ``details`` added to its own, and with other values for any of its fields."""
    if details is not None:
        changes["details"] = {**design.details, **details.written()}
    if drawn is not None:
        changes["drawn"] = Drawn.unknown(design.drawn) | drawn.written()
    return replace(design, **changes)


def record_of_draw(
    design: Design, seed: int, drawn: Drawn, rows: pd.DataFrame, weight: Floats | None = None
) -> dict[str, Any]:
    """What a sample or a trial with these ``rows`` carries in its ``attrs``.

    ``weight`` saves reading their ``sample_weight``.
    """
    labels = fragile_labels(rows, grouping_columns(design))
    if is_trial(rows, design):
        strata, key = _drawn_strata(design, rows) if design.strata else drawn.strata, drawn.key
    else:
        strata, key = _drawn_strata(design, rows, weight), unique_columns(rows)
    drawn = replace(drawn, labels=labels, strata=strata, key=key)
    return design.to_dict() | {"seed": seed, "drawn": drawn.written()}


def has_response_rates(n_strata: int, n_rows: float) -> bool:
    """Whether a record lists a sample's strata. Tiny ones have no response rate to speak of."""
    return 0 < n_strata <= min(n_rows / FEWEST_FOR_A_RATE, _MOST_STRATA)


def _drawn_strata(
    design: Design, rows: pd.DataFrame, weight: Floats | None = None
) -> DrawnStrata | None:
    """What nonresponse, and any change to the labels, will be measured against."""
    strata = read_groups(rows, design.strata, "strata")
    if not has_response_rates(1 if strata is None else len(strata), len(rows)):
        return None
    copies = [COPY_COLUMN] if first_replace(design) else []
    names = [*design.strata, *design.cluster, *copies] if design.cluster else []
    clusters = read_groups(rows, names, "cluster")
    if is_trial(rows, design):
        return counted_strata(strata, clusters, np.ones(len(rows)), None)
    if weight is None:
        weight = column(rows, "sample_weight", "weight").to_numpy()
    if not (design.strata or design.cluster or (weight == 1).any()):
        return None
    counts = counted_strata(strata, clusters, weight, None if design.replace else weight == 1)
    return counts if design.strata or design.cluster or counts.certain else None


def counted_strata(
    strata: Groups | None, clusters: Groups | None, weight: Floats, is_certain: Flags | None
) -> DrawnStrata:
    """The units and the weights in some groups of the rows, and those of the take-all units."""
    stratum = np.zeros(len(weight), np.int32) if strata is None else strata.codes
    certain: tuple[tuple[int, float], ...] = ()
    if clusters is not None:
        stratum, weight = stratum[clusters.first], clusters.sum(weight)
        is_certain = None if is_certain is None else clusters.sum(~is_certain * np.ones(1)) == 0
    if is_certain is not None and is_certain.any():
        counts, sums = (np.bincount(stratum, is_certain * amount) for amount in (1, weight))
        certain = tuple(zip(counts.astype(int).tolist(), sums.tolist(), strict=True))
    labels = () if strata is None else labels_by_column(strata.labels)
    units, weights = (tuple(np.bincount(stratum, amount).tolist()) for amount in (None, weight))
    return DrawnStrata(labels, units, weights, certain)


def drawn_by_skcube(design: Design | None) -> TypeGuard[Design]:
    """Whether this is the record of a sampler or an assigner, and not a description by hand."""
    return design is not None and design.method is not None


def is_trial(data: object, design: Design | None) -> bool:
    """Whether the record, or else the columns, are those of a trial."""

    def has(name: str) -> bool:
        return isinstance(data, pd.DataFrame) and len(positions(data, name)) > 0

    if design is None:
        return has("assignment_prob")
    if design._details.arms is not None or design.inclusion_prob == "assignment_prob":
        return True
    # Without totals, a description by hand could only be compared between arms.
    return not (drawn_by_skcube(design) or design.totals or design.spread) and has("arm")


def grouping_columns(design: Design) -> list[Hashable]:
    """The columns whose labels group the rows: strata, clusters, pairs or batches, at any stage."""
    names = [*design.strata, *design.cluster]
    names += [name for step in steps_of(design) for name in (*step.unit, *step.by)]
    waiting = [
        design.arguments,
        *(step.design["arguments"] for step in steps_of(design) if step.design),
    ]
    while waiting:
        for role, value in waiting.pop().items():
            if isinstance(value, Mapping) and isinstance(value.get("arguments"), Mapping):
                waiting.append(value["arguments"])
            elif role in ("strata", "cluster", "margins") and isinstance(value, tuple):
                names += value
            elif role in ("pairs", "batch") and value is not None:
                names.append(value)
    return list(dict.fromkeys(names))


def design_of(data: object, design: object = None) -> Design | None:
    """The record that was passed, or else the one that the data carry, or else None."""
    if design is None:
        design = getattr(data, "attrs", {}).get(ATTRS_KEY)
    if design is None or isinstance(design, Design):
        return design
    if isinstance(design, Mapping):
        return Design.from_dict(design)
    raise TypeError(
        f"design must be a skcube.Design, not a {type(design).__name__}. For stored text use "
        "Design.from_json(text), and for a fitted sampler its design_."
    )
