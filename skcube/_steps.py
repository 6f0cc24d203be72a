"""The typed form of a record's ``steps``. Only this module knows their keys.

An entry with only the key "step" stands for the record's own fields. Such entries come last.

Each entry's ``step`` is ``selection``, ``stage``, ``response``, ``members``, ``calibration``,
``assignment`` or ``waves``. An entry with no other key stands for the record's own fields, and such
entries come last. Earlier steps are named by their positions, from 0.

- ``design``: A selection's own record.
- ``column``: The column of a response's probabilities, of a calibration's weights, or of the waves.
- ``unit``, ``like``: The columns of what responds as one or has members, or else the step whose
  units do.
- ``by``, ``variables``: A response's classes, and how its model's columns were read.
- ``rule``: ``rates`` for a response from ``respondents``. If the next calibration made up for it,
  ``strata`` or ``totals``.
- ``calibration``, ``start``, ``missed``: A calibration's fields, the column of its regression's
  weights, and that of the shares of like rows which later steps left out on purpose.
- ``drops``: The steps whose units it keeps or loses whole.
- ``across``, ``ratio``: The steps among whose units its counts fell by chance, and the column of
  such a unit's expected count over its actual one.
- ``void``: For an earlier step, its strata's labels and the share of their units in which this step
  had no row to find.
- ``part``: For a part of a split, that split's seed, the part's number, and the number of parts.
- ``labels``, ``designs``: A stack's waves and their records.

The sample's columns for step K, counted from 1, are named ``stepK_`` and then ``prob``, ``weight``,
``start``, ``missed``, ``ratio``, ``fraction`` or ``within``.
"""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ._details import READERS, Calibrated, Part, each, name_of, number, of_type, require
from ._frame import Variable, listed

KINDS = ("selection", "stage", "response", "members", "calibration", "assignment", "waves")


class Void(NamedTuple):
    """The share of an earlier step's units in which this step left no row, and had none to find."""

    step: int
    labels: tuple[tuple[Hashable, ...], ...]  # for each of its strata's columns; none for all
    shares: tuple[float, ...]


def _place(value: Any) -> Any:
    return require(value, type(value) is int and value >= 0)


def _void(entry: tuple[Any, ...]) -> Void:
    step, labels, shares = of_type(tuple)(entry)
    void = Void(_place(step), each(of_type(tuple))(labels), each(number)(shares))
    are_shares = all(0 <= share < 1 for share in shares)
    return require(void, are_shares and {*map(len, labels or [[0]])} == {len(shares)})


@dataclass(frozen=True)
class StepFacts(Part):
    """One step. Earlier steps are named by their positions, from 0."""

    step: str = ""
    design: Mapping[str, Any] | None = None  # of a selection: its own record
    column: Hashable = None  # a response's probabilities, a calibration's weights, or the waves
    unit: tuple[Hashable, ...] = ()  # what responds as one, or has members
    like: int | None = None  # the step whose units respond as one, or within which a stage draws
    # A response.
    by: tuple[Hashable, ...] = ()
    variables: tuple[Variable, ...] = ()
    rule: str | None = None  # "rates", or for one that the next calibration made up for, its way
    # A calibration.
    calibration: Calibrated | None = None
    start: Hashable = None  # the column of the weights of its regression
    missed: Hashable = None  # the column of the shares of like rows that later steps left out
    # What it did to the units of earlier steps.
    drops: tuple[int, ...] = ()  # the steps whose units it keeps or loses whole
    across: tuple[int, ...] = ()  # those among whose units its counts are shared out by chance
    ratio: Hashable = None  # the column of such a unit's expected count over its actual one
    void: tuple[Void, ...] = ()
    # Several samples in one frame.
    labels: tuple[Hashable, ...] = ()
    designs: tuple[Mapping[str, Any], ...] = ()
    # One of the parts of a split: that split's seed, this part's number, and their count.
    part: tuple[int, ...] = ()

    @classmethod
    def readers(cls) -> Mapping[str, Callable[[Any], Any]]:
        return _READERS


_READERS: dict[str, Callable[[Any], Any]] = {
    "step": lambda value: require(value, value in KINDS),
    "design": of_type(Mapping),
    "designs": each(of_type(Mapping)),
    "rule": lambda value: require(value, value in ("rates", "strata", "totals")),
    "void": each(_void),
    "like": _place,
    **dict.fromkeys(("column", "start", "missed", "ratio"), name_of),
    **dict.fromkeys(("unit", "by", "labels"), each(name_of)),
    **dict.fromkeys(("drops", "across", "part"), each(_place)),
    **{name: READERS[name] for name in ("variables", "calibration")},
}
# What an entry of each kind can't do without.
_NEEDED = {
    "selection": ("design",),
    "response": ("column", "rule"),
    "members": ("unit",),
    "calibration": ("calibration", "column"),
    "waves": ("column", "labels", "designs"),
}


def read_steps(entries: tuple[Mapping[str, Any], ...]) -> tuple[StepFacts, ...]:
    """The entries that have facts of their own, checked against each other."""
    steps = tuple(StepFacts.read(entry) for entry in entries if len(entry) > 1)
    for place, step in enumerate(steps):
        earlier = (*step.drops, *step.across, *(void.step for void in step.void))
        earlier += () if step.like is None else (step.like,)
        is_first = step.step == "waves" or (step.step == "selection" and not place)
        if (
            not step.step
            or any(not getattr(step, name) for name in _NEEDED.get(step.step, ()))
            or is_first != (place == 0)
            or any(other >= place or steps[other].step == "calibration" for other in earlier)
            or len(step.part) not in (0, 3)
            or len(step.labels) != len(step.designs)
            or bool(step.across) != (step.ratio is not None)
        ):
            raise ValueError(f"its step {place + 1} can't be read.")
    return steps


def in_words(step: StepFacts) -> str:
    """A step other than a draw, for ``print(design)``."""
    if step.step == "members":
        return f"All the members of each {listed(step.unit)}"
    if step.step == "waves":
        return f"The waves {listed(step.labels)} in {step.column!r}"
    if step.calibration is not None:
        rules = step.calibration
        names = list(
            dict.fromkeys(name for variable in rules.variables for name in variable.columns)
        )
        shared = f", with one weight for each {listed(rules.same_within)}" * bool(rules.same_within)
        return f"Calibration ({rules.method}) to {listed(names) or 'the size'}{shared}"
    text = "Response" + f" of each {listed(step.unit)}" * bool(step.unit)
    text += "" if step.like is None else f" of the units of step {step.like + 1}"
    if step.rule != "rates":
        return f"{text}, for which the calibration makes up"
    model = list(dict.fromkeys(variable.column for variable in step.variables))
    by = f", by {listed(step.by)}" * bool(step.by)
    return text + by + f", with a logistic model on {listed(model)}" * bool(model)
