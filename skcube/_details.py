"""The typed form of a record's ``details`` and ``drawn``. Only this module knows their keys.

A key is a field's name. A field at its default is not written, and an unknown key is not read.

The keys of ``drawn``:

- ``rows``: The number of rows.
- ``estimates``: A sample's estimates of the ``totals``.
- ``step_totals``: The same, for the columns on which later steps were balanced, modelled or
  calibrated.
- ``cluster_estimates``: The same, as a balanced first stage estimated them.
- ``sizes``: The number of rows in each arm of a trial.
- ``arm_units``: The number of clusters in each arm, if clusters were assigned.
- ``labels``: A pair of a column and its number of labels, for each grouping column whose labels a
  file could merge.
- ``strata``: The ``labels`` of the strata, with the ``units`` and the sum of the ``weights`` that
  were drawn in each. Nonresponse and changed labels are measured against these. ``certain`` has the
  same two numbers for each stratum's take-all units. For a trial's blocks, each row weighs 1.
- ``key``: Columns whose values tell the drawn rows apart, by which repeated rows are noticed.
- ``displacement``: By how much a spread draw missed the means of its ``surfaces``.
- ``runs``: For runs of a Dask frame's partitions, the drawn and the expected numbers of rows, and a
  checksum.
- ``lost``: The positions of the sites that GRTS has replaced.
- ``dispersion``: The variance of the counts divided by their mean, for some designs with
  replacement.
- ``units``: The number of clusters, or of rows, to which ``with_design`` first attached a
  description, or of the clusters that ``for_trial`` found.

The keys of a sample's ``details``:

- ``chunks``: True if the frame was read in chunks.
- ``partitions``: The number of partitions of a Dask frame.
- ``margins``: For each column of ``margins``, a list of the column, its levels and their expected
  counts.
- ``alone``: Each stratum of the frame with this many random units was balanced on its own.
- ``batches``: Of a sample that was extended, the ``arguments`` of each earlier batch, with its
  ``seed``. The record's own are the last one's.
- ``kept``: The further totals that the draw kept. Each is a list of its column, or null for counts,
  the columns of its cells, their labels, and the totals.
- ``targets``: For each planned domain size, a list of the column, the level and the total. The
  level is null for a column of counts. With ``slack``, the total is the expected one.
- ``stages``: For two stages: ``first_replace``, and the second stage's ``replace``, ``fixed_size``,
  ``strata`` and ``cluster``. ``rounding`` is the mean variance of its sizes, and ``empty`` says
  whether a drawn cluster can get no row.
- ``first``, ``second``: The whole records of a mixture's two designs. Its ``arguments`` hold
  ``phi``.
- ``metric``, ``scale``: How a spread sample measured distance, and the divisors of the coordinates
  for ``"standardized"``.
- ``algorithm``: The algorithm that WAVE used.
- ``surfaces``: For a spread sample, the frame's means of polynomials. Each surface has the labels
  of its ``stratum``, the ``centre`` and the ``scale`` of the coordinates, the ``degree``, and the
  ``means`` of x, y, x², xy, y² and so on. The means are weighted by the probabilities. The scaled
  coordinates are cut at ±4, and degrees are held as radians.
- ``site_size``: For a sample of an ``area_frame``, the column with each site's area or length.
- ``replicate_df``, ``replicate_fpc``: For replicates that skcube wrote, their degrees of freedom,
  and the mean of the sampling fraction times the weight.
- ``calibration``: The fields of the next table.

The keys of its ``calibration`` follow.

If a calibrated sample's design weights were in ``sample_weight``, they stay in the sample as
``inclusion_prob`` or ``design_weight``.

- ``method``, ``bounds``, ``trim``, ``eligible``, ``same_within``: The calibrator's arguments.
  ``same_within`` is a list of column names.
- ``own_bounds``: Whether ``bounds`` leaves out a factor for nonresponse. Without it, as in every
  record of release 0.2.0, they limit the ratio of the final weight to the design weight.
- ``response_rate``: With ``own_bounds``, the share of the drawn rows that responded, if the record
  has no counts by stratum.
- ``totals``, ``variables``: The totals that were met, in the same form as the record's own.
- ``nonresponse``, ``by_stratum``: Whether some drawn rows are missing, and whether their weight was
  first shared within their strata.
- ``holds_certain``: Whether take-all rows that all responded keep their weights.
- ``in_scope``: Whether the totals leave out the units that are out of scope.
- ``estimated_size``: Whether the totals are shares of the weights' own sum, so that the
  population's size is not known.

The keys of a trial's ``details`` follow.

In a trial's record, ``inclusion_prob`` is ``"assignment_prob"``.

- ``arms``: The arms' names.
- ``prob``: For each arm, its share as a float, or else the name of its column.
- ``balanced``: Whether the design balances the means of the ``balance`` columns.
- ``sample``: The record of its rows, if they are a sample.
- ``pairs``: The column of pairs, if there is one.
- ``factors``: For a factorial trial, each factor's name and levels.
- ``planned``: The shares in ``Design.for_trial(prob=)``, in the order of ``arms``.
- ``arm_columns``: For a trial described by ``Design.for_trial``, the columns of its arms. Such a
  record has no ``method``, and its probabilities are found from the data.
- ``variables``: How inner assigners read any further columns. Each is a list of ``column``,
  ``kind``, ``levels``, ``missing`` and ``occurrence``.
"""

import math
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Self, TypeVar

from ._frame import Variable, is_number, plain, term_names, thaw
from ._frame.spatial import METRICS, Surface
from ._utils import check_choice

CALIBRATIONS = ("linear", "raking", "logit")
REPLICATIONS = ("jackknife", "brr", "fay", "sdr", "bootstrap")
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


class Margin(NamedTuple):
    """The largest levels of a classification whose counts a sample keeps."""

    column: Hashable
    levels: tuple[Hashable, ...]
    expected: tuple[float, ...]


class Kept(NamedTuple):
    """The frame's totals of a measure of size, or else its counts, by the cells of some columns."""

    column: Hashable  # None for counts
    by: tuple[Hashable, ...]
    labels: tuple[tuple[Hashable, ...], ...]  # for each of those columns
    totals: tuple[float, ...]


class Calibrated(NamedTuple):
    """How a sample's weights were calibrated."""

    method: str
    bounds: tuple[float, float] | None
    totals: Mapping[Hashable, float]  # by term; terms without one were not calibrated
    variables: tuple[Variable, ...]
    nonresponse: bool  # whether drawn rows are absent
    by_stratum: bool = False  # whether each stratum first got its weight back
    trim: tuple[float | None, float | None] | None = None  # the bounds of the final weights
    eligible: Hashable = None  # the column that is false for the rows out of scope
    in_scope: bool = False  # whether the totals leave those rows out
    estimated_size: bool = False  # whether the totals are shares, times the weights' own sum
    # Whether the bounds leave out the factor for nonresponse. Up to release 0.2.0 they counted it.
    own_bounds: bool = False
    response_rate: float | None = None  # with them: that of all rows, if the strata have none
    holds_certain: bool = False  # whether take-all rows that all responded keep their weights
    same_within: tuple[Hashable, ...] = ()  # the columns whose groups have one weight each


class Factor(NamedTuple):
    """One factor of a factorial trial."""

    name: Hashable
    levels: tuple[Hashable, ...]  # with the reference first


class DrawnStrata(NamedTuple):
    """What was drawn in each stratum, or in the whole frame if it has none."""

    labels: tuple[tuple[Hashable, ...], ...]  # for each of the strata's columns
    units: tuple[int, ...]
    weights: tuple[float, ...]  # the sums of the rows' weights
    certain: tuple[
        tuple[int, float], ...
    ] = ()  # the same two of its take-all units, if any has some


def are_shares(prob: Iterable[Hashable]) -> bool:
    """Whether a trial's ``prob`` holds one share an arm, and not one column's name."""
    return all(type(entry) is float for entry in prob)


def are_bounds(bounds: object) -> bool:
    """Whether this is a pair of finite numbers around 1."""
    if not (isinstance(bounds, tuple) and len(bounds) == 2 and all(map(is_number, bounds))):
        return False
    return bool(bounds[0] < 1 < bounds[1])


def are_limits(limits: object) -> bool:
    """Whether this is a least and a greatest weight, either of which may be None."""
    if not (isinstance(limits, tuple) and len(limits) == 2):
        return False
    low, high = 0 if limits[0] is None else limits[0], 1e307 if limits[1] is None else limits[1]
    return is_number(low) and is_number(high) and bool(0 <= low < high)


def check_replicates(names: tuple[Hashable, ...], method: Any, scale: Any, rho: Any) -> None:
    """Refuse a description of replicate weights that does not give each its factor."""
    if not names:
        if (method, scale, rho) != (None, None, None):
            raise ValueError(
                "replicate_method=, replicate_scale= and rho= need replicate_weights=, the list of "
                "the replicates' columns."
            )
        return
    if len(names) < 2 or len(set(names)) < len(names):
        raise ValueError(
            "replicate_weights must list each replicate's column once, and at least two. For all "
            "the columns with one prefix, pass data.filter(regex='^prefix[0-9]+$').columns."
        )
    if method is not None or scale is None:
        check_choice("replicate_method", method, REPLICATIONS)
    if rho is not None and method != "fay":
        raise ValueError(f"rho= is for replicate_method='fay', and not {method!r}.")
    needs_rho = rho is not None or (method == "fay" and scale is None)
    if needs_rho and not (is_number(rho) and 0 <= rho < 1):
        raise ValueError(f"Fay's method needs rho=, a number from 0 to below 1, and not {rho!r}.")
    factors = scale if isinstance(scale, tuple) else (1 if scale is None else scale,) * len(names)
    are_factors = all(is_number(factor) and factor >= 0 for factor in factors) and any(factors)
    if len(factors) != len(names) or not are_factors:
        raise ValueError(
            f"replicate_scale must be a positive number, or one for each of the {len(names):,} "
            f"replicates, and not {scale!r:.80}."
        )


def require(value: Value, condition: object) -> Value:
    if not condition:
        raise ValueError
    return value


def of_type(kind: type) -> Callable[[Any], Any]:
    return lambda value: require(value, isinstance(value, kind))


def each(read: Callable[[Any], Any]) -> Callable[[Any], tuple[Any, ...]]:
    return lambda values: tuple(map(read, require(values, isinstance(values, tuple))))


def name_of(value: Any) -> Any:
    return require(value, isinstance(value, str | int | float | tuple))


def number(value: Any) -> Any:
    return require(value, is_number(value))


def _count(value: Any) -> Any:
    return require(value, type(value) is int and value >= 0)


def _variable(entry: Any) -> Variable:
    parts = Variable(**entry) if isinstance(entry, Mapping) else Variable._make(entry)
    variable = Variable._make(map(plain, parts))
    return require(variable, variable.is_valid())


def _target(entry: tuple[Any, ...]) -> Target:
    column, level, total = of_type(tuple)(entry)
    return Target(column, level, number(total))


def _margin(entry: tuple[Any, ...]) -> Margin:
    column, levels, expected = of_type(tuple)(entry)
    margin = Margin(name_of(column), each(name_of)(levels), each(number)(expected))
    return require(margin, len(levels) == len(expected))


def _kept(entry: tuple[Any, ...]) -> Kept:
    column, by, labels, totals = of_type(tuple)(entry)
    kept = Kept(column, each(name_of)(by), each(of_type(tuple))(labels), each(number)(totals))
    return require(kept, len(by) == len(labels) and {*map(len, labels or [[0]])} == {len(totals)})


def _factor(entry: tuple[Any, ...]) -> Factor:
    name, levels = of_type(tuple)(entry)
    return require(Factor(name_of(name), each(name_of)(levels)), len(levels) > 1)


def _stages(entry: Mapping[str, Any]) -> Stages:
    stages = Stages(**require(entry, len(entry) == len(Stages._fields)))
    each(of_type(bool))((stages.first_replace, stages.replace, stages.fixed_size, stages.empty))
    each(of_type(tuple))((stages.strata, stages.cluster))
    return require(stages, number(stages.rounding) >= 0)


def _calibrated(entry: Mapping[str, Any]) -> Calibrated:
    method, bounds, totals = entry["method"], entry["bounds"], dict(entry["totals"])
    variables = each(_variable)(entry["variables"])
    valid = (
        method in CALIBRATIONS
        and (are_bounds(bounds) or (bounds is None and method != "logit"))
        and all(map(is_number, totals.values()))
        and totals.keys() <= set(term_names(variables))
    )
    further = {name: entry[name] for name in Calibrated._field_defaults if name in entry}
    rules = Calibrated(method, bounds, totals, variables, entry["nonresponse"], **further)
    each(of_type(bool))(
        (
            rules.nonresponse,
            rules.by_stratum,
            rules.in_scope,
            rules.estimated_size,
            rules.own_bounds,
        )
    )
    require(True, rules.response_rate is None or 0 < number(rules.response_rate) <= 1)
    each(name_of)(rules.same_within)
    require(rules.eligible is None or name_of(rules.eligible), True)
    return require(rules, valid and (rules.trim is None or are_limits(rules.trim)))


def _drawn_strata(entry: Mapping[str, Any]) -> DrawnStrata:
    strata = DrawnStrata(**entry)
    columns = each(of_type(tuple))((*strata.labels, strata.units, strata.weights))
    kinds = set(map(type, strata.units + strata.weights))
    require(kinds, len(set(map(len, columns))) == 1 and kinds <= {int, float})
    require(True, len(each(each(number))(strata.certain)) in (0, len(strata.units)))
    require(True, all(len(pair) == 2 for pair in strata.certain))
    return require(strata, min(strata.units + strata.weights) > 0)


def _surface(entry: Mapping[str, Any]) -> Surface:
    surface = Surface(**entry)
    each(each(number))((surface.centre, surface.scale, surface.means))
    each(name_of)(surface.stratum)
    _count(surface.degree)
    return require(surface, surface.is_valid())


def _label_count(entry: tuple[Any, ...]) -> tuple[Hashable, int]:
    name, count = of_type(tuple)(entry)
    return name, _count(count)


READERS: dict[str, Callable[[Any], Any]] = {
    "arms": each(name_of),
    "prob": each(name_of),
    "balanced": of_type(bool),
    "variables": each(_variable),
    "pairs": name_of,
    "sample": of_type(Mapping),
    "factors": each(_factor),
    "arm_columns": each(name_of),
    "planned": each(lambda value: require(value, number(value) > 0)),
    "stages": _stages,
    "first": of_type(Mapping),
    "second": of_type(Mapping),
    "targets": each(_target),
    "margins": each(_margin),
    "metric": lambda value: require(value, value in METRICS),
    "scale": each(lambda value: require(value, number(value) > 0)),
    "surfaces": each(_surface),
    "algorithm": of_type(str),
    "alone": _count,
    "kept": each(_kept),
    "batches": each(of_type(Mapping)),
    "site_size": name_of,
    "partitions": _count,
    "chunks": of_type(bool),
    "calibration": _calibrated,
    "replicate_df": lambda value: require(value, number(value) >= 0),
    "replicate_fpc": lambda value: require(value, number(value) >= 0),
    "strata": _drawn_strata,
    "rows": number,
    "units": _count,
    "estimates": each(number),
    "sizes": each(number),
    "labels": each(_label_count),
    "cluster_estimates": each(number),
    "step_totals": each(number),
    "lost": each(_count),
    "key": each(name_of),
    "runs": each(lambda run: require(each(number)(run), len(run) == 3)),
    "displacement": each(each(number)),
    "dispersion": lambda value: require(value, number(value) >= 0),
    "arm_units": each(_count),
}

# If a null here were read as absent, the data would be analysed under another design.
_NEVER_NULL = ("pairs", "metric")


def damaged(fault: str) -> ValueError:
    """The error for a record that no release wrote."""
    return ValueError(f"{DAMAGED}{fault}.")


def _written(value: Any) -> Any:
    if isinstance(value, Calibrated):
        variables = [variable._asdict() for variable in value.variables]
        unusual = {
            name: entry
            for name, entry in value._asdict().items()
            if name not in value._field_defaults or entry is not value._field_defaults[name]
        }
        return unusual | {"totals": list(value.totals.items()), "variables": variables}
    if isinstance(value, DrawnStrata):
        return {
            name: entry
            for name, entry in thaw(value._asdict()).items()
            if entry or name == "labels"
        }
    if isinstance(value, Stages | Surface):
        return value._asdict()
    return [_written(entry) for entry in value] if isinstance(value, tuple) else value


@dataclass(frozen=True)
class Part:
    """A mapping in a record, with a field for each of its keys."""

    @classmethod
    def readers(cls) -> Mapping[str, Callable[[Any], Any]]:
        return READERS

    @classmethod
    def read(cls, stored: Mapping[str, Any], needed: Container[str] | None = None) -> Self:
        """Check what a record holds, and give it its types.

        A key that can't be read is refused if it is ``needed``, and else is the user's own note.
        """
        facts = {}
        for name in (entry.name for entry in fields(cls) if entry.name in stored):
            if stored[name] is None and name not in _NEVER_NULL:
                continue
            try:
                facts[name] = cls.readers()[name](stored[name])
            except (KeyError, TypeError, ValueError):
                if needed is None or name in needed:
                    raise damaged(f"its {name} can't be read") from None
        return cls(**facts)

    @classmethod
    def unknown(cls, stored: Mapping[str, Any]) -> dict[str, Any]:
        """What a record holds besides these facts."""
        known = {entry.name for entry in fields(cls)}
        return {name: value for name, value in stored.items() if name not in known}

    def written(self) -> dict[str, Any]:
        """What a record holds, as plain dicts and lists."""
        values = ((entry, getattr(self, entry.name)) for entry in fields(self))
        return {entry.name: _written(value) for entry, value in values if value != entry.default}


@dataclass(frozen=True)
class Details(Part):
    """The facts that only some kinds of design have."""

    # A trial from an assigner.
    arms: tuple[Hashable, ...] | None = None
    prob: tuple[Hashable, ...] = ()  # for each arm, its share or the name of its column
    balanced: bool | None = None  # whether the means of the balance columns were balanced
    variables: tuple[Variable, ...] = ()  # how inner assigners read any further columns
    pairs: Hashable = None  # the column of matched pairs
    factors: tuple[Factor, ...] = ()  # whose combinations the arms are
    sample: Mapping[str, Any] | None = None  # the record of its rows, if they are a sample
    # A trial from elsewhere: the columns of its arms, whose sizes give the probabilities.
    arm_columns: tuple[Hashable, ...] = ()
    planned: tuple[float, ...] = ()  # the shares that they were meant to have
    # A sample made of other designs: in two stages, or as a mixture of two whole records.
    stages: Stages | None = None
    first: Mapping[str, Any] | None = None
    second: Mapping[str, Any] | None = None
    # Planned domain sizes, and kept counts.
    targets: tuple[Target, ...] | None = None
    margins: tuple[Margin, ...] = ()
    alone: int | None = None  # each stratum with this many units at random was balanced on its own
    kept: tuple[Kept, ...] = ()  # the totals that the draw keeps beside those that it balances
    batches: tuple[
        Mapping[str, Any], ...
    ] = ()  # of an extended sample: each earlier one's arguments
    # A spread sample.
    metric: str | None = None
    scale: tuple[float, ...] | None = None  # what "standardized" divided each column by
    surfaces: tuple[Surface, ...] | None = None  # of the whole frame, or one a stratum
    algorithm: str | None = None  # of WAVE
    site_size: Hashable = None  # of sites on polygons or lines: their column of area or length
    # A frame that was never in memory.
    partitions: int | None = None
    chunks: bool = False
    calibration: Calibrated | None = None
    replicate_df: float | None = None  # of the sample that replicate weights were made from
    replicate_fpc: float | None = None  # their sampling fractions, times the weights

    def __post_init__(self) -> None:
        if self.arms is not None and not (
            len(self.arms) == len(self.prob) > 1 and self.balanced is not None
        ):
            raise damaged("its arms, prob or sizes do not agree")
        if self.planned and self.arm_columns and len(self.planned) != len(self.prob):
            raise damaged("its arms, prob or sizes do not agree")
        n_cells = math.prod(len(factor.levels) for factor in self.factors)
        if self.arms is not None and self.factors and n_cells != len(self.arms):
            raise damaged("its arms and factors do not agree")

    @property
    def prob_columns(self) -> tuple[Hashable, ...]:
        """The columns of a trial whose probabilities differ by row."""
        return () if are_shares(self.prob) else self.prob


@dataclass(frozen=True)
class Drawn(Part):
    """The facts of one draw, by which a sample or a trial that has changed is told."""

    rows: int | None = None
    estimates: tuple[float, ...] | None = None  # of the balancing totals
    sizes: tuple[int, ...] | None = None  # of the arms, in rows
    arm_units: tuple[int, ...] | None = None  # and in clusters, if those were assigned
    # The grouping columns whose labels a file would merge, each with its number of labels.
    labels: tuple[tuple[Hashable, int], ...] = ()
    # The draw's own estimates, if it has lost rows since, as to a second stage.
    cluster_estimates: tuple[float, ...] | None = None
    step_totals: tuple[float, ...] | None = None  # the estimates of the later steps' terms
    key: tuple[Hashable, ...] = ()  # some columns in which every row had a value of its own
    displacement: tuple[tuple[float, ...], ...] | None = None  # its misses of the surfaces' means
    # Of a draw in partitions, for each run of those: its rows, their expectation, and a checksum.
    runs: tuple[tuple[float, ...], ...] = ()
    lost: tuple[int, ...] | None = None  # the positions of the units that GRTS has replaced
    # Where no formula gives it: the variance of the units' counts, over their mean.
    dispersion: float | None = None
    strata: DrawnStrata | None = None  # of a sample with strata or clusters, or of blocks
    units: int | None = None  # the clusters, or else rows, of the data that were described
