"""Whether a file's replicate weights belong to its full weight, its method and its rows."""

from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd

from ..._details import Drawn
from ..._frame import listed
from ..._kernels import Flags, Floats, Indices
from ..._utils import warn
from ...design import Design, amended, details_of, drawn_by_skcube, drawn_of
from ..columns import recorded_columns
from ..scores import sum_by
from .groups import COUNTED_AGAIN, ONE_AT_A_TIME

# The replicates' rank is found from sums over this many groups of rows, or over eight a replicate.
_GROUPS = 4096
# With the right factor a row's weight varies by its own square, less any finite correction.
_USUAL_SPREAD = (0.55, 1.4)
# Up to this many columns stand out, if their sums are this many times as far off as any other's.
_MOST_STRAYS, _GAP = 5, 5.0
# So many rows are not all alike, or in order, by chance. So many columns show how far sums vary.
_MANY_ROWS, _MANY_COLUMNS = 30, 8
# The sums of fewer rows than this can lie to one side in a sound file.
_FEW_ROWS = 8
# The shares of the rows, by their weights, within which the replicates' sums are compared.
_CUTS = (0.2, 0.8, 0.95, 0.99)
# A shift of this many standard errors is not the replicates' own noise.
_SIGNIFICANT = 6.0
# A jackknife's factor is reported if it changes the standard errors by this share.
_NOTABLE = 0.03


class ReplicateSketch:
    """A few sums and rows of the replicates, which tell their rank and whether they are sound.

    ``scales`` multiply the replicates' squared differences. A *factor* is a replicate's weight over
    the full one, and a row's *spread* is the variance that the replicates give to its factor.
    """

    def __init__(self, design: Design, weight: Floats, scales: Floats) -> None:
        self.design, self.scales, self.name = design, scales, design.weight or design.inclusion_prob
        self.size = max(_GROUPS, 8 * len(scales))
        self.group = np.arange(len(weight), dtype=np.int32) % self.size
        self.signs = np.random.default_rng(0).uniform(-1, 1, len(weight))
        self.rows = np.flatnonzero(weight)[:: len(weight) // _GROUPS + 1]
        self.weight, self.mass = weight[self.rows], weight.sum()
        self.share = np.abs(self.weight) / np.abs(self.weight).sum()
        # Band 0 has the rows of weight 0, and the others follow in the order of their weights.
        cuts = np.quantile(self.weight, _CUTS, method="lower")
        self.band = (cuts.searchsorted(weight, "right") + 1) * (weight != 0)
        self.band_mass = self._by_band(weight)
        self.band_squares = self._by_band(np.square(weight / self.mass))
        self.sums: list[Floats] = []
        self.kept: list[Floats] = []
        self.band_sums: list[Floats] = []

    def _by_band(self, values: Floats) -> Floats:
        return np.asarray(np.bincount(self.band, values, len(_CUTS) + 2), np.float64)

    def add(self, weight: Floats) -> None:
        """Take in the next replicate."""
        is_small = len(weight) <= self.size
        self.sums.append(weight if is_small else sum_by(self.group, self.size, self.signs * weight))
        self.kept.append(weight[self.rows] / self.weight)
        self.band_sums.append(self._by_band(weight))

    @cached_property
    def factors(self) -> Floats:
        """Replicates by the kept rows."""
        return np.array(self.kept)

    @cached_property
    def masses(self) -> Floats:
        """Each replicate's sum, over that of the full weights."""
        return np.asarray(np.sum(self.band_sums, axis=1) / self.mass)

    def rank(self) -> int:
        """The number of linearly independent replicates."""
        sums = np.array(self.sums) / self.mass
        values = np.linalg.eigvalsh(sums @ sums.T)
        return int(np.count_nonzero(values > 1e-10 * values[-1] / len(values)))

    def check(self) -> None:
        """Catch the wrong columns, an edited weight, and a method whose factor does not suit."""
        # A record that skcube wrote names the right columns, and has their factors.
        is_described = details_of(self.design).replicate_df is None
        if is_described:
            self._check_are_weights()
        fault = (is_described and _of_strays(self)) or _of_the_weight(self)
        if not fault and self.design.replicate_scale is None:
            fault = _of_strata(self) or _of_the_method(self)
        if fault:
            warn(fault)

    def _check_are_weights(self) -> None:
        mass = float(np.median(self.masses))
        # In a few clusters, most half-samples can have all the rows or none.
        if not (0.5 < mass < 2 or 0.75 < self.masses.mean() < 1.5):
            raise ValueError(
                f"The replicate weights add up to {mass:.3g} times the weights in {self.name!r}. "
                "Name the weight that they belong to. If they are factors, multiply each by that "
                "weight first."
            )
        if not (self.scales @ np.square(self.factors - 1) > 1e-12).any():
            raise ValueError(
                "The replicate weights all equal the full weights, so they give no standard "
                "error. Check the names in replicate_weights."
            )


def _of_strays(sketch: ReplicateSketch) -> str | None:
    """The columns that are no replicates, such as a flag, an id or the full weight."""
    names = sketch.design.replicate_weights
    is_stray = _ignore_the_weight(sketch) | _have_other_sums(sketch)
    is_stray |= [name == sketch.name for name in names]
    if not is_stray.any():
        is_stray = _repeat_the_weight(sketch)
    if not (strays := [names[k] for k in np.flatnonzero(is_stray)]):
        return None
    return (
        f"The column {listed(strays)} in replicate_weights is unlike the other replicates of "
        f"{sketch.name!r}. If it is a flag, an id or a full weight, the standard errors are wrong: "
        "leave it out. For the numbered columns with one prefix, pass "
        "data.filter(regex='^prefix0*[1-9][0-9]*$').columns."
    )


def _ignore_the_weight(sketch: ReplicateSketch) -> Flags:
    """The columns that have one value besides 0, or rise from row to row, unlike the weight."""
    weight = sketch.weight
    if len(weight) < _MANY_ROWS:
        return np.zeros(len(sketch.scales), bool)
    values = sketch.factors * weight
    is_set, top = values != 0, values.max(axis=1)
    is_flag = (~is_set | (values > top[:, None] * (1 - 1e-12))).all(axis=1)
    is_flag &= is_set.sum(axis=1) >= _MANY_ROWS
    for k in np.flatnonzero(is_flag):
        set_weight = weight[is_set[k]]
        is_flag[k] = set_weight.std() > 0.1 * set_weight.mean() or (
            np.isclose(top[k], 1) and set_weight.mean() > 5
        )
    is_rising = (values[:, 1:] > values[:, :-1] * (1 + 1e-14)).all(axis=1)
    return np.asarray(is_flag | is_rising & ((np.diff(weight) > 0).mean() < 0.75))


def _have_other_sums(sketch: ReplicateSketch) -> Flags:
    """The few columns whose sums are far from all the others', for no reason that a design has."""
    factors, scales, share = sketch.factors, sketch.scales, sketch.share
    flagged, centre = np.zeros(len(scales), bool), float(np.median(sketch.masses))
    order = np.argsort(-np.abs(sketch.masses - centre))
    most = min(_MOST_STRAYS, len(order) - _MANY_COLUMNS)
    if most < 1:
        return flagged
    # Calibration makes the sums equal. Without it, independent rows would let them vary this much.
    noise = np.median(np.square(factors[order[most:]] - centre) @ share) * sketch.band_squares.sum()
    gaps = np.maximum(np.abs(sketch.masses - centre)[order[: most + 1]], max(noise**0.5, 1e-6))
    if not len(steps := np.flatnonzero(gaps[:-1] > _GAP * gaps[1:])):
        return flagged
    count = steps[-1] + 1
    others = factors[order[count:]]
    # A jackknife's replicate is nearly all that moves its cluster, which may be most of the rows.
    is_needed = scales[order[count:]] @ np.square(others - centre) < 0.3
    for k in order[:count]:
        # A half-sample may take the larger cluster in every stratum, but with the usual factors.
        is_usual = (np.abs(others - factors[k]) <= 0.1 * np.abs(others)).any(axis=0)
        is_odd = ~is_needed & ~(is_usual & factors[k].any())
        shift = abs(share * is_odd @ (factors[k] - centre))
        flagged[k] = shift > max(_GAP * gaps[count], abs(sketch.masses[k] - centre) / 2)
    return flagged


def _repeat_the_weight(sketch: ReplicateSketch) -> Flags:
    """A lone copy of the full weight, which counts in a method's number of replicates."""
    design, is_still = sketch.design, np.abs(sketch.factors - 1) < 1e-6
    is_copy = np.asarray(is_still.all(axis=1))
    # It changes nothing where the factor does not depend on that number, as a jackknife's hardly
    # does. And successive differences have one, if their Hadamard matrix has a constant column.
    is_harmless = design.replicate_scale is not None or design.replicate_method == "jackknife"
    is_planned = design.replicate_method == "sdr" and len(is_copy) % 4 == 0
    if is_copy.sum() != 1 or is_harmless or is_planned:
        return np.zeros(len(is_copy), bool)
    # A true replicate may leave a few clusters alone, as often as the others do.
    mixture = np.random.default_rng(0).random(len(is_copy)) @ sketch.factors
    first = np.unique(mixture.round(6), return_index=True)[1]
    chance = is_still[~is_copy][:, first].mean(axis=0).prod() * len(is_copy)
    return np.asarray(is_copy & (chance < 1e-6))


def _of_the_weight(sketch: ReplicateSketch) -> str | None:
    """A full weight that is not the centre of its replicates."""
    outside = float(np.median(np.array(sketch.band_sums)[:, 0])) / sketch.mass
    if outside > 1e-3:
        fault = f"Rows whose weight is 0 have {outside:.1%} of the replicates' weight"
    elif shifted := _shifted_rows(sketch) or _shifted_bands(sketch):
        fault = f"In {shifted[0]}, the replicates average {shifted[1]:.4g} times the weight"
    else:
        return None
    return (
        f"{fault}. So {sketch.name!r} was trimmed, rescaled or replaced after the replicates were "
        "made, and the standard errors count that change as sampling error. Restore it, or "
        "multiply each replicate by the new weight over the old. Calibrator changes them together."
    )


def _usual(variances: Floats) -> float:
    """The median among the rows that vary, as those that were drawn with certainty do not."""
    varying = variances[variances > 1e-12]
    return float(np.median(varying)) if len(varying) else 0.0


def _shifted_bands(sketch: ReplicateSketch) -> tuple[str, float] | None:
    """All the rows, the heaviest or the lightest, if the replicates' sums there are to one side."""
    factors, bands = sketch.factors, np.arange(len(_CUTS) + 2)
    variances = factors.var(axis=0)
    usual, sums = _usual(variances), np.array(sketch.band_sums)
    sets = {"all the rows": bands > 0, "the rows of least weight": bands == 1}
    heaviest = [("the rows of most weight", bands >= k) for k in bands[:2:-1]]
    for where, is_in in [*sets.items(), *heaviest]:
        rows, mass = is_in[sketch.band[sketch.rows]], sketch.band_mass @ is_in
        if rows.sum() < _FEW_ROWS or mass <= 0:
            continue
        ratios, share = sums @ is_in / mass, sketch.share[rows] / sketch.share[rows].sum()
        shift = ratios.mean() - 1
        independent = usual * (sketch.band_squares @ is_in) * (sketch.mass / mass) ** 2
        noise = max(ratios.var(), independent / 4, 1e-12)
        if shift**2 < noise * max(_SIGNIFICANT**2 / len(ratios), 1.2):
            continue
        # A constant row of a Hadamard matrix gives a stratum one factor in all the replicates.
        fixed = share * (variances[rows] <= usual / 4) @ (factors[:, rows].mean(axis=0) - 1)
        # A jackknife may only lower its clusters, each once. Their other factors are then 1.
        changes = factors[:, rows] - 1
        is_still = abs(share @ np.median(changes, axis=0) / shift) < 0.25
        is_still &= share @ np.median(np.abs(changes), axis=0) < usual**0.5 / 2
        if fixed / shift < 0.5 and not is_still:
            return where, 1 + shift
    return None


def _shifted_rows(sketch: ReplicateSketch) -> tuple[str, float] | None:
    """Any rows whose own replicates are far to one side, as they can be seen in a jackknife."""
    # A replicate counts by its scale, since one of a small scale has gone further.
    part = sketch.scales / sketch.scales.sum()
    shifts = part @ sketch.factors - 1
    variances = part @ np.square(sketch.factors - 1 - shifts) * (np.ptp(sketch.factors, axis=0) > 0)
    usual = _usual(variances)
    is_far = shifts**2 / (part @ part) > _SIGNIFICANT**2 * np.maximum(variances, usual)
    # A constant row of a Hadamard matrix shifts a row, but by no more than it takes from its noise.
    is_far &= (shifts**2 + variances > 2 * max(usual, 1 / sketch.scales.sum())) & (variances > 0)
    for rows in (is_far & (shifts > 0), is_far & (shifts < 0)):
        if (share := sketch.share[rows]).sum() > 0.005:
            return f"{rows.mean():.1%} of the rows", 1 + share @ shifts[rows] / share.sum()
    return None


def _stratum_sizes(factors: Floats) -> tuple[Indices, Indices] | None:
    """By row that a jackknife drops: the replicate that does, and the clusters in its stratum.

    Of n clusters, one replicate drops the row, and n - 1 raise it by 1 / (n - 1). This is None
    unless most rows show that pattern, which calibration blurs.
    """
    factors = factors[:, np.ptp(factors, axis=0) > 0.5]
    is_dropped = factors == 0
    if not factors.size or (is_dropped.sum(axis=0) != 1).any():
        return None
    is_raised = factors - 1 > np.maximum(factors.max(axis=0) - 1, 0) / 2
    count = is_raised.sum(axis=0)
    misfit = (np.square((factors - 1) * count - 1) * is_raised).sum(axis=0)
    fits = misfit < 0.15**2 * count
    return (is_dropped.argmax(axis=0)[fits], count[fits] + 1) if fits.mean() > 0.75 else None


def _of_strata(sketch: ReplicateSketch) -> str | None:
    """A stratified jackknife that is read with the factor of one without strata."""
    if sketch.design.replicate_method != "jackknife":
        return None
    if (stratum_sizes := _stratum_sizes(sketch.factors)) is None:
        return None
    replicate, size = stratum_sizes
    excess = float(np.sqrt(np.mean(sketch.scales[replicate] * size / (size - 1))))
    if excess < 1 + _NOTABLE:
        return None
    sizes = pd.Series(size).groupby(replicate).median().round().to_numpy()
    factors = ((sizes - 1) / sizes).round(4).tolist()
    clusters, scale = f"{sizes.min():.0f} to {sizes.max():.0f}", "(n - 1) / n for each replicate"
    if np.ptp(sizes) == 0:
        clusters, scale = f"{sizes[0]:.0f}", str(factors[0])
    elif len(factors) == len(sketch.scales) <= 200:
        scale = str(factors)
    return (
        f"The replicates drop one of {clusters} clusters within a stratum, so the standard errors "
        f"are about {excess:.3g} times the right ones. State the factor (n - 1) / n for a stratum "
        f"of n clusters, as a stratified jackknife must. Here, pass replicate_scale={scale}."
    )


def _of_the_method(sketch: ReplicateSketch) -> str | None:
    """Replicates that vary much more, or less, than their method implies."""
    spread = _usual(sketch.scales @ np.square(sketch.factors - 1))
    if _USUAL_SPREAD[0] < spread < _USUAL_SPREAD[1]:
        return None
    return (
        f"The replicate weights vary {spread:.2g} times as much as is usual for "
        f"replicate_method={sketch.design.replicate_method!r}, so the standard errors may be "
        f"{spread**0.5:.2g} times the right ones. Check the method and rho= against the "
        "survey's documents, or state its factors in replicate_scale=, as a stratified "
        "jackknife must."
    )


def for_members(frame: pd.DataFrame, design: Design) -> Design:
    """The record of a replicate file whose rows have been merged to their members.

    Members have their row's replicates, which is all that an error needs. The record's counts are
    not theirs. Any other record, or one of rows that can't be members, is returned as it is.
    """
    rows = drawn_of(design).rows
    if not design.replicate_weights or drawn_by_skcube(design) or not rows or len(frame) <= rows:
        return design
    columns = recorded_columns(frame, design.replicate_weights, "replicate_weights")
    counts = _counts(pd.concat(columns, axis=1, ignore_index=True))
    if len(counts) > rows:
        return design
    n_copies = 1
    with suppress(TypeError):  # Lists in a column can't be compared.
        n_copies = np.gcd.reduce(_counts(frame))
    if n_copies > 1:
        warn(
            f"The data hold {n_copies} copies of every row, so totals are {n_copies} times too "
            f"large, unless the weights allow for that. {ONE_AT_A_TIME}"
        )
    elif len(frame) % rows == 0 and not (counts % (times := len(frame) // rows)).any():
        warn(
            f"Each of the file's {rows:,} rows now occurs {times} times. {COUNTED_AGAIN} "
            f"{ONE_AT_A_TIME} If each row has just {times} members, describe the merged file with "
            "a new Design(weight=, replicate_weights=, replicate_scale=)."
        )
    return amended(design, drawn=Drawn(), totals={}, population_size=None)


def _counts(frame: pd.DataFrame) -> Indices:
    """How often each distinct row occurs."""
    return np.asarray(pd.util.hash_pandas_object(frame, index=False).value_counts(), np.intp)
