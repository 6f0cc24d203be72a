"""The typed form of a record's ``details`` and ``drawn``. Only this module knows their keys.

A key is a field's name. A field at its default is not written, and an unknown key is not read.
"""

from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self, TypeVar

from ._frame import Variable, is_number, plain, term_names
from ._frame.spatial import METRICS, Surface

CALIBRATIONS = ("linear", "raking", "logit")
DAMAGED = "This design record is damaged: "

Value = TypeVar("Value")


class Stages(NamedTuple):
    """The two stages of a sample. All but the first field describe the draw within a cluster."""

    first_replace: bool
    replace: bool = False
    fixed_size: bool = True
    strata: tuple[Hashable, ...] = ()
    cluster: tuple[Hashable, ...] = ()
    rounding: float = 0.0  # the mean variance of a size
    empty: bool = False  # whether a drawn cluster may get no row


class Target(NamedTuple):
    """The planned total of a column of counts, or the planned number of rows with a level."""

    column: Hashable
    level: Hashable  # None for a column of counts
    total: float

    @property
    def name(self) -> Hashable:
        return self.column if self.level is None else f"{self.column}[{self.level}]"


class Calibrated(NamedTuple):
    """How a sample's weights were calibrated."""

    method: str
    bounds: tuple[float, float] | None
    totals: Mapping[Hashable, float]  # by term; terms without one were not calibrated
    variables: tuple[Variable, ...]
    nonresponse: bool  # whether drawn rows are absent


def are_shares(prob: Iterable[Hashable]) -> bool:
    """Whether a trial's ``prob`` holds one share an arm, and not one column's name."""
    return all(type(entry) is float for entry in prob)


def are_bounds(bounds: object) -> bool:
    """Whether this is a pair of finite numbers around 1."""
    if not (isinstance(bounds, tuple) and len(bounds) == 2 and all(map(is_number, bounds))):
        return False
    return bool(bounds[0] < 1 < bounds[1])


def _require(value: Value, condition: object) -> Value:
    if not condition:
        raise ValueError
    return value


def _of_type(kind: type) -> Callable[[Any], Any]:
    return lambda value: _require(value, isinstance(value, kind))


def _each(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda values: tuple(map(read, _require(values, isinstance(values, tuple))))


def _name(value: Any) -> Any:
    return _require(value, isinstance(value, str | int | float | tuple))


def _number(value: Any) -> Any:
    return _require(value, is_number(value))


def _count(value: Any) -> Any:
    return _require(value, type(value) is int and value >= 0)


def _variable(entry: Any) -> Variable:
    parts = Variable(**entry) if isinstance(entry, Mapping) else Variable._make(entry)
    variable = Variable._make(map(plain, parts))
    return _require(variable, variable.is_valid())


def _target(entry: tuple[Any, ...]) -> Target:
    column, level, total = _of_type(tuple)(entry)
    return Target(column, level, _number(total))


def _stages(entry: Mapping[str, Any]) -> Stages:
    stages = Stages(**_require(entry, len(entry) == len(Stages._fields)))
    _each(_of_type(bool))((stages.first_replace, stages.replace, stages.fixed_size, stages.empty))
    _each(_of_type(tuple))((stages.strata, stages.cluster))
    return _require(stages, _number(stages.rounding) >= 0)


def _calibrated(entry: Mapping[str, Any]) -> Calibrated:
    method, bounds, totals = entry["method"], entry["bounds"], dict(entry["totals"])
    variables = _each(_variable)(entry["variables"])
    valid = (
        method in CALIBRATIONS
        and (are_bounds(bounds) if method == "logit" else bounds is None)
        and all(map(is_number, totals.values()))
        and totals.keys() <= set(term_names(variables))
    )
    nonresponse = _of_type(bool)(entry["nonresponse"])
    return _require(Calibrated(method, bounds, totals, variables, nonresponse), valid)


def _surface(entry: Mapping[str, Any]) -> Surface:
    surface = Surface(**entry)
    _each(_each(_number))((surface.centre, surface.scale, surface.means))
    _each(_name)(surface.stratum)
    _count(surface.degree)
    return _require(surface, surface.is_valid())


def _label_count(entry: tuple[Any, ...]) -> tuple[Hashable, int]:
    name, count = _of_type(tuple)(entry)
    return name, _count(count)


_READERS: dict[str, Callable[[Any], Any]] = {
    "arms": _each(_name),
    "prob": _each(_name),
    "balanced": _of_type(bool),
    "variables": _each(_variable),
    "pairs": _name,
    "stages": _stages,
    "first": _of_type(Mapping),
    "second": _of_type(Mapping),
    "targets": _each(_target),
    "metric": lambda value: _require(value, value in METRICS),
    "scale": _each(lambda value: _require(value, _number(value) > 0)),
    "surfaces": _each(_surface),
    "algorithm": _of_type(str),
    "partitions": _count,
    "chunks": _of_type(bool),
    "calibration": _calibrated,
    "rows": _number,
    "estimates": _each(_number),
    "sizes": _each(_number),
    "labels": _each(_label_count),
    "cluster_estimates": _each(_number),
    "lost": _each(_count),
    "dispersion": lambda value: _require(value, _number(value) >= 0),
}

# If a null here were read as absent, the data would be analysed under another design.
_NEVER_NULL = ("pairs", "metric")


def damaged(fault: str) -> ValueError:
    """The error for a record that no release wrote."""
    return ValueError(f"{DAMAGED}{fault}.")


def _written(value: Any) -> Any:
    if isinstance(value, Calibrated):
        variables = [variable._asdict() for variable in value.variables]
        return value._asdict() | {"totals": list(value.totals.items()), "variables": variables}
    if isinstance(value, Stages | Surface):
        return value._asdict()
    return [_written(entry) for entry in value] if isinstance(value, tuple) else value


@dataclass(frozen=True)
class _Part:
    @classmethod
    def read(cls, stored: Mapping[str, Any], needed: Container[str] = _READERS) -> Self:
        """Check what a record holds, and give it its types.

        A key that can't be read is refused if it is ``needed``, and else is the user's own note.
        """
        found = {}
        for name in (own.name for own in fields(cls) if own.name in stored):
            if stored[name] is None and name not in _NEVER_NULL:
                continue
            try:
                found[name] = _READERS[name](stored[name])
            except (KeyError, TypeError, ValueError):
                if name in needed:
                    raise damaged(f"its {name} can't be read") from None
        return cls(**found)

    @classmethod
    def unknown(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        """What a record holds besides these facts."""
        known = {own.name for own in fields(cls)}
        return {name: value for name, value in stored.items() if name not in known}

    def written(self) -> dict[str, Any]:
        """What a record holds, as plain dicts and lists."""
        values = ((own, getattr(self, own.name)) for own in fields(self))
        return {own.name: _written(value) for own, value in values if value != own.default}


@dataclass(frozen=True)
class Details(_Part):
    """The facts that only some kinds of design have."""

    # A trial from an assigner.
    arms: tuple[Hashable, ...] | None = None
    prob: tuple[Hashable, ...] = ()  # for each arm, its share or the name of its column
    balanced: bool | None = None  # whether the means of the balance columns were balanced
    variables: tuple[Variable, ...] = ()  # how inner assigners read any further columns
    pairs: Hashable = None  # the column of matched pairs
    # A sample made of other designs: in two stages, or as a mixture of two whole records.
    stages: Stages | None = None
    first: Mapping[str, Any] | None = None
    second: Mapping[str, Any] | None = None
    # Planned domain sizes.
    targets: tuple[Target, ...] | None = None
    # A spread sample.
    metric: str | None = None
    scale: tuple[float, ...] | None = None  # what "standardized" divided each column by
    surfaces: tuple[Surface, ...] | None = None  # of the whole frame, or one a stratum
    algorithm: str | None = None  # of WAVE
    # A frame that was never in memory.
    partitions: int | None = None
    chunks: bool = False
    calibration: Calibrated | None = None

    def __post_init__(self) -> None:
        if self.arms is not None and not (
            len(self.arms) == len(self.prob) > 1 and self.balanced is not None
        ):
            raise damaged("its arms, prob or sizes do not agree")

    @property
    def prob_columns(self) -> tuple[Hashable, ...]:
        """The columns of a trial whose probabilities differ by row."""
        return () if are_shares(self.prob) else self.prob


@dataclass(frozen=True)
class Drawn(_Part):
    """The facts of one draw, by which a sample or a trial that has changed is told."""

    rows: int | None = None
    estimates: tuple[float, ...] | None = None  # of the balancing totals
    sizes: tuple[int, ...] | None = None  # of the arms, in rows
    # The grouping columns whose labels a file would merge, each with its number of labels.
    labels: tuple[tuple[Hashable, int], ...] = ()
    cluster_estimates: tuple[float, ...] | None = None  # from the first of two stages
    lost: tuple[int, ...] | None = None  # the positions of the units that GRTS has replaced
    # Where no formula gives it: the variance of the units' counts, over their mean.
    dispersion: float | None = None
