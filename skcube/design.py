"""The design record: all that an estimator needs to know of how a sample was drawn."""

import json
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import pandas as pd

from ._details import DAMAGED, Details, Drawn, Stages, damaged
from ._frame import (
    Variable,
    fragile_labels,
    freeze,
    is_number,
    is_values,
    parse,
    plain,
    positions,
    term_names,
    thaw,
)
from ._utils import design_card
from ._version import __version__

__all__ = ["Design"]

FORMAT = 1
ATTRS_KEY = "skcube"


def _name(argument: str, given: Any) -> Hashable:
    if isinstance(given, list | tuple):
        return tuple(_name(argument, part) for part in given)
    if is_values(given) or isinstance(given, Mapping | pd.DataFrame):
        raise TypeError(
            f"A Design holds column names, not values. Add {argument} to the sample as a column, "
            "and pass its name."
        )
    return plain(given)


def _names(argument: str, given: Any) -> tuple[Hashable, ...]:
    if given is None:
        return ()
    several = given if isinstance(given, list | tuple | pd.Index) else [given]
    return tuple(_name(argument, name) for name in several)


def read_totals(given: Any) -> Mapping[Hashable, float]:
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


def _is_amount(value: Any) -> bool:
    return value is None or (is_number(value) and value >= 0)


_CHECKS: dict[str, Callable[[Any], bool]] = {
    "replace": lambda value: isinstance(value, bool),
    "fixed_size": lambda value: isinstance(value, bool),
    "method": lambda value: value is None or isinstance(value, str),
    "release": lambda value: isinstance(value, str),
    "seed": lambda value: value is None or (type(value) is int and value >= 0),
    "size": _is_amount,
    "population_size": _is_amount,
    "rounding": lambda value: value is not None and _is_amount(value),
    "arguments": lambda value: isinstance(value, Mapping),
    "details": lambda value: isinstance(value, Mapping),
    "drawn": lambda value: isinstance(value, Mapping),
    "variables": lambda value: all(map(Variable.is_valid, value)),
}


@dataclass(frozen=True, kw_only=True, repr=False)
class Design:
    """How a sample was drawn: column names, totals and sizes, and never the frame's rows.

    A sampler writes one to ``sample.attrs["skcube"]``. Store ``to_json()`` beside a file, since
    CSV and ``merge`` lose it. For a survey drawn elsewhere, build one from the parameters below.

    Parameters
    ----------
    inclusion_prob : column name, optional
        Each row's probability of being in the sample.
    weight : column name, optional
        Each row's weight. Without ``inclusion_prob``, the probability is its inverse.
    strata, cluster : column name or list of names, optional
        The same cluster id in two strata is two clusters. Put a tuple name in a list.
    cluster_prob : column name, optional
        For two stages, the probability of the row's cluster.
    balance : list of column names, optional
        The columns on which the sample was balanced, beside the constant.
    totals : mapping, optional
        Population totals: ``{"const": 6194, "api99": 3914069, "stype": {"E": 4421, ...}}``.
        The key ``"const"`` is the population size.
    spread : list of column names, optional
        The coordinates over which the sample was spread.
    replace : bool, default=False
        Whether it was drawn with replacement.

    Attributes
    ----------
    method, arguments, seed, release, format
        What drew the sample. The same frame, arguments, seed and release draw it again.
    size, population_size, fixed_size, rounding, variables, details, drawn
        What estimators need beyond the above; see the manual's page on the design record.

    Examples
    --------
    >>> from skcube import Design
    >>> design = Design(inclusion_prob="p", strata="region")
    >>> Design.from_json(design.to_json()) == design
    True
    """

    inclusion_prob: Hashable = None
    weight: Hashable = None
    strata: Any = ()
    cluster: Any = ()
    cluster_prob: Hashable = None
    balance: Any = None
    totals: Mapping[Any, Any] = field(default_factory=dict)
    spread: Any = ()
    replace: bool = False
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
    # This describes one sample, and two samples of one design have equal records.
    drawn: Mapping[str, Any] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        clean: dict[str, Any] = {"totals": read_totals({} if self.totals is None else self.totals)}
        for name in ("inclusion_prob", "weight", "cluster_prob"):
            clean[name] = _name(name, getattr(self, name))
        for name in ("strata", "cluster", "spread"):
            clean[name] = _names(name, getattr(self, name))
        clean["balance"] = None if self.balance is None else _names("balance", self.balance)
        for name, is_valid in _CHECKS.items():
            if name == "variables":
                clean[name] = tuple(Variable._make(map(plain, entry)) for entry in self.variables)
            else:
                clean[name] = freeze(getattr(self, name))
            if not is_valid(clean[name]):
                raise ValueError(f"A Design can't have {name}={getattr(self, name)!r:.80}.")
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if self.inclusion_prob is None and self.weight is None:
            raise ValueError("A Design needs the name of a column in inclusion_prob= or weight=.")
        if self.cluster_prob is not None and not self.cluster:
            raise ValueError("cluster_prob= needs cluster=, the column of first-stage units.")
        estimates = self._drawn.estimates
        if estimates and len(estimates) != len(term_names(self.variables)):
            raise ValueError("The record's drawn estimates do not match its variables.")

    @cached_property
    def _details(self) -> Details:
        return Details.read(self.details)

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
    def from_dict(cls, record: Mapping[str, Any]) -> "Design":
        """The record that ``to_dict`` gave."""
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
        try:
            if unknown := given.keys() - known:
                raise ValueError(f"it has the unknown field {min(unknown)!r:.80}.")
            given["totals"] = {plain(name): total for name, total in given.get("totals", ())}
            given["variables"] = [Variable(**entry) for entry in given.get("variables", ())]
            return cls(**given)
        except (TypeError, ValueError) as error:
            raise damaged(str(error).removeprefix(DAMAGED).removesuffix(".")) from None

    @classmethod
    def from_json(cls, text: str | bytes) -> "Design":
        """Read the text that ``to_json`` gave. Nothing that it names is imported or run.

        The text may have up to 67,108,864 characters, nested up to 32 deep.
        """
        return cls.from_dict(parse(text))

    def __reduce__(self) -> tuple[Any, ...]:
        return Design.from_dict, (self.to_dict(),)

    def __hash__(self) -> int:
        return hash((self.inclusion_prob, self.weight, self.strata, self.cluster, self.seed))

    def _repr_html_(self) -> str:
        return design_card(self, self._details.arms)

    def __repr__(self) -> str:
        names = "method size inclusion_prob weight strata cluster cluster_prob balance spread seed"
        values = {name: getattr(self, name) for name in names.split()}
        shown = [f"{name}={value!r}" for name, value in values.items() if value not in (None, ())]
        return f"Design({', '.join(shown + ['replace=True'] * self.replace)})"


def details_of(design: Design) -> Details:
    """A record's ``details``, checked and typed."""
    return design._details


def drawn_of(design: Design) -> Drawn:
    """A record's ``drawn``, checked and typed."""
    return design._drawn


def stages_of(design: Design) -> Stages:
    """The recorded stages. Without any, the second has a fixed size and no replacement."""
    return design._details.stages or Stages(design.replace)


def amended(
    design: Design, details: Details | None = None, drawn: Drawn | None = None, **changes: Any
) -> Design:
    """A record with ``details`` added to its own, and with other values for any of its fields."""
    if details is not None:
        changes["details"] = {**design.details, **details.written()}
    if drawn is not None:
        changes["drawn"] = drawn.written()
    return replace(design, **changes)


def record_of_draw(design: Design, seed: int, drawn: Drawn, rows: pd.DataFrame) -> dict[str, Any]:
    """What a sample or a trial with these ``rows`` carries in its ``attrs``."""
    drawn = replace(drawn, labels=fragile_labels(rows, _grouping_columns(design)))
    return design.to_dict() | {"seed": seed, "drawn": drawn.written()}


def is_trial(data: object, design: Design | None) -> bool:
    """Whether the record, or else the columns, are those of a trial."""
    if design is not None:
        return design._details.arms is not None or design.inclusion_prob == "assignment_prob"
    return isinstance(data, pd.DataFrame) and len(positions(data, "assignment_prob")) > 0


def _grouping_columns(design: Design) -> list[Hashable]:
    """The columns whose labels group the rows: strata, clusters, pairs or batches, at any stage."""
    names = [*design.strata, *design.cluster]
    waiting = [design.arguments]
    while waiting:
        for role, value in waiting.pop().items():
            if isinstance(value, Mapping) and isinstance(value.get("arguments"), Mapping):
                waiting.append(value["arguments"])
            elif role in ("strata", "cluster") and isinstance(value, tuple):
                names += value
            elif role in ("pairs", "batch") and value is not None:
                names.append(value)
    return list(dict.fromkeys(names))


def design_of(data: Any, design: Any = None) -> Design | None:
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
