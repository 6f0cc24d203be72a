"""The largest eigenvalue of a design's covariance, and its bounds (Talovic, 2025, chapter 2)."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone

from .._core import DesignState, Draws, RandomDesign
from .._frame import Groups, column, group_by, recorded_name
from .._kernels import Flags, Floats
from .._kernels.cube import shortfall, stratum_sums
from .._utils import Frame, Progress, RandomState, check_choice, check_count, common_text
from ..assignment import BaseAssigner
from ..design import details_of
from ._draws import check_design, counts, probabilities

# A simulation holds three square matrices an arm, and needs many more draws than there are units.
_MOST_UNITS = 8_000
# Up to this many rows, exact joint probabilities cost less than a simulation.
_MOST_FOR_JOINT = 1_000
_FIELDS = ("eigenvalue", "exact", "low", "high", "lower_bound", "upper_bound", "n_draws")


class Robustness(float):
    """The largest eigenvalue of a design's covariance: a float that knows how it was found.

    Attributes
    ----------
    eigenvalue : float
        The value itself.
    exact : bool
        Whether a formula gave it.
    low, high : float
        Two simulated values, of which the first is too low on average and the second too high.
        Both equal an exact value.
    lower_bound, upper_bound : float
        What theory guarantees for a design of this kind with these probabilities.
    n_draws : int
        The length of the simulation, or 0.
    worst_outcome : Series
        An outcome y, by row, whose estimated total has this variance, with Σ (y / π)² = 1. If the
        value was simulated, it is the worst that the draws have shown. There may be others as bad.
    """

    eigenvalue: float
    exact: bool
    low: float
    high: float
    lower_bound: float
    upper_bound: float
    n_draws: int
    worst_outcome: pd.Series

    @classmethod
    def _of(cls, *values: float) -> Self:
        result = cls(values[0])
        result.__dict__.update(zip(_FIELDS, values, strict=True))
        return result

    def summary(self) -> pd.Series:
        """The attributes, as a Series."""
        return pd.Series({name: getattr(self, name) for name in _FIELDS}, name="robustness")


def _groups(design: RandomDesign, names: Iterable[Hashable]) -> Groups | None:
    frame = design.frame_
    values = [column(frame, recorded_name(frame, name), "design") for name in names]
    return group_by(values, "design") if values else None


def _largest_eigenpair(matrix: NDArray[np.float32]) -> tuple[float, Floats]:
    """The largest eigenvalue of a symmetric matrix, and its vector."""
    if len(matrix) <= 500 or not matrix.any():
        values, vectors = np.linalg.eigh(matrix[:500, :500].astype(np.float64))
        return float(values[-1]), np.resize(vectors[:, -1], len(matrix))
    from scipy.sparse.linalg import eigsh

    start = np.random.default_rng(0).normal(size=len(matrix)).astype(matrix.dtype)
    values, vectors = eigsh(matrix, 1, which="LA", v0=start, tol=1e-4)
    return float(values[0]), vectors[:, 0]


class Spectrum:
    """What is known of a fitted design's largest eigenvalue. A unit is a cluster, or else a row."""

    def __init__(self, design: RandomDesign) -> None:
        self.design, self.record = design, design.design_
        record, prob = self.record, probabilities(design)
        # After a second stage, the rows of a cluster no longer go together.
        whole = record.cluster and record.cluster_prob is None
        names = [name for name in record.cluster if name in design.frame_ or not record.replace]
        clusters = _groups(design, names) if whole else None
        self.rows = np.arange(prob.shape[1]) if clusters is None else clusters.first
        self.unit = np.arange(prob.shape[1]) if clusters is None else clusters.codes
        # Two arms that take every unit have the same covariance.
        mirrored = len(prob) == 2 and np.allclose(prob.sum(axis=0), 1)
        self.prob = prob[: 1 if mirrored else None, self.rows]
        pairs = [details_of(record).pairs] if DesignState(design).traits.coin_per_pair else []
        strata = _groups(design, [*record.strata, *pairs])
        self.stratum = np.zeros(len(self.rows), np.int32)
        if strata is not None:
            self.stratum = strata.codes[self.rows]
        self._halves: Any = None
        self._drawn = [0, 0]
        self._worst = 0, np.zeros(len(self.rows))  # an arm, and its eigenvector

    def _has_whole_sizes(self, prob: Floats) -> bool:
        return self.record.fixed_size and not shortfall(stratum_sums(prob, self.stratum)).any()

    def _closed_form(self, prob: Floats) -> float | None:
        record, traits = self.record, DesignState(self.design).traits
        if not prob.any() or (not record.replace and not (prob * (1 - prob)).any()):
            return 0.0
        if traits.independent and record.arguments.get("prn") is None:
            return float((prob * (1 - prob)).max())
        sizes = np.bincount(self.stratum)
        mean = np.bincount(self.stratum, prob) / np.maximum(sizes, 1)
        if not np.allclose(prob, mean[self.stratum], rtol=1e-12, atol=0):
            return None
        if traits.coin_per_pair:
            # A unit without a partner adds at most as much as a pair does.
            return 0.5 if sizes.max() == 2 else None
        if not self._has_whole_sizes(prob):
            return None
        if traits.high_entropy and record.replace:
            return float((mean * (sizes > 1)).max())
        shuffled = traits.random_order and record.balance is None
        if traits.high_entropy or (shuffled and record.arguments["order"] == "random"):
            return float((mean * (1 - mean) * sizes / np.maximum(sizes - 1, 1)).max())
        picks = np.rint(mean * sizes)
        is_line = record.method == "systematic" and not record.spread
        if is_line and len(sizes) == 1 and sizes[0] % picks[0] == 0:
            return float(picks[0] ** 2 / sizes[0])
        return None

    def exact(self) -> float | None:
        """The eigenvalue from a closed form, or from exact joint probabilities, or None."""
        forms = [self._closed_form(prob) for prob in self.prob]
        if None not in forms:
            arm = int(np.argmax([form or 0.0 for form in forms]))
            self._worst = arm, self._plain_direction(self.prob[arm])
            return forms[arm]
        if isinstance(self.design, BaseAssigner) or len(self.design.frame_) > _MOST_FOR_JOINT:
            return None
        joint = self.design.joint_inclusion_prob(n_draws=1, random_state=0, progress=False)
        if not joint.attrs["exact"]:
            return None
        covariance = joint.to_numpy()[np.ix_(self.rows, self.rows)] - self.prob.T @ self.prob
        values, vectors = np.linalg.eigh(covariance)
        self._worst = 0, vectors[:, -1]
        return float(values[-1])

    def _plain_direction(self, prob: Floats) -> Floats:
        """An eigenvector that belongs to a closed form."""
        vector, traits, record = np.zeros(len(prob)), DesignState(self.design).traits, self.record
        sizes = np.bincount(self.stratum)[self.stratum]
        variance = prob * (1 if record.replace else 1 - prob)
        if not variance.any() or traits.independent:
            vector[np.argsort(variance)[-1:]] = 1.0
        elif record.method == "systematic" and record.arguments["order"] == "frame":
            vector[:: round(1 / prob[0])] = 1.0
            vector -= vector.mean()
        else:
            variance *= (
                (sizes > 1) if record.replace else (sizes > 1) / (1 - 1 / np.maximum(sizes, 2))
            )
            members = np.flatnonzero(self.stratum == self.stratum[variance.argmax()])
            vector[members] = np.resize([1.0, -1.0], len(members))
            vector[members] -= vector[members].mean() * (len(members) > 1)
        return vector

    def _outcome(self) -> pd.Series:
        """The worst direction as an outcome. A cluster's value is shared among its rows."""
        arm, vector = self._worst
        values = self.prob[arm] * vector / (np.linalg.norm(vector) or 1.0)
        by_row = (values / np.bincount(self.unit, minlength=len(values)))[self.unit]
        return pd.Series(by_row, self.design.frame_.index, name="worst_outcome")

    def _bounds(self, prob: Floats) -> tuple[float, float]:
        record, traits, size = self.record, DesignState(self.design).traits, prob.sum()
        fraction = prob % 1
        variance = fraction * (1 - fraction)
        lower, upper = variance.max(initial=0.0), np.inf
        fixed = self._has_whole_sizes(prob) and record.cluster_prob is None
        if fixed:
            sizes = np.bincount(self.stratum, prob > 0 if record.replace else variance > 0)
            lower = (variance * (sizes / np.maximum(sizes - 1, 1))[self.stratum]).max(initial=0.0)
        if record.replace:
            return lower, prob.max(initial=0.0) if traits.high_entropy else upper
        upper = variance.max(initial=0.0) if traits.independent else variance.sum()
        random = prob[variance > 0]
        if fixed and len(random):
            size = random.sum()
            upper = min(upper, size * random.max(), (len(random) - size) * (1 - random.min()))
            # With probabilities that differ, complete randomization is a cube.
            classical = traits.high_entropy and not (
                isinstance(self.design, BaseAssigner) and np.ptp(prob)
            )
            if classical or traits.negative_pairs:
                upper = min(upper, 2 * variance.max())
            if classical:
                upper = min(upper, random.max(), 1 - random.min())
        return lower, upper

    def add(self, batch: Draws | Flags) -> None:
        """Add draws by arms by rows to the two halves of the simulation."""
        n_arms, n_units = self.prob.shape
        if self._halves is None:
            self._halves = np.zeros((2, n_arms, n_units, n_units), np.float32)
        centred = (batch[:, :n_arms, self.rows] - self.prob).astype(np.float32)
        first = int(self._drawn[1] < self._drawn[0])
        for half, part in zip((first, 1 - first), np.array_split(centred, 2), strict=True):
            for arm in range(n_arms):
                values = np.ascontiguousarray(part[:, arm])
                self._halves[half, arm] += values.T @ values
            self._drawn[half] += len(part)

    def _simulated(self, arm: int) -> tuple[tuple[float, float, float], Floats]:
        """The estimate, the values that are too low and too high on average, and the direction."""
        halves = self._halves[:, arm]
        high, direction = _largest_eigenpair(halves[0] + halves[1])
        high /= sum(self._drawn)
        vectors = [_largest_eigenpair(half)[1] for half in halves]
        low = sum(
            float(vector @ half @ vector)
            for vector, half in zip(vectors[::-1], halves, strict=True)
        ) / sum(self._drawn)
        # Where the halves agree on a direction, half the draws give twice the bias, with the other
        # sign. Where no direction stands out, any is as bad as the worst, and low has no bias.
        agreement = abs(float(vectors[0] @ vectors[1]))
        return (low + 2 / 3 * agreement * (high - low), low, high), direction

    def result(self, exact: float | None) -> Robustness:
        """The exact value, or else what the draws added so far give."""
        lower, upper = map(float, np.max([self._bounds(prob) for prob in self.prob], axis=0))
        if exact is not None:
            estimate = Robustness._of(exact, True, exact, exact, lower, upper, 0)
        else:
            figures, directions = zip(*map(self._simulated, range(len(self.prob))), strict=True)
            arm = int(np.argmax(figures, 0)[0])
            self._worst = arm, directions[arm]
            value, low, high = map(float, np.max(figures, 0))
            value = min(max(value, lower), upper)
            estimate = Robustness._of(value, False, low, high, lower, upper, sum(self._drawn))
        estimate.worst_outcome = self._outcome()
        return estimate

    @property
    def is_too_large(self) -> bool:
        return len(self.prob) * len(self.rows) ** 2 > _MOST_UNITS**2


def _simulate(spectrum: Spectrum, batches: Iterable[Draws | Flags]) -> Robustness:
    if spectrum.is_too_large:
        most = int(_MOST_UNITS / np.sqrt(len(spectrum.prob)))
        raise ValueError(
            f"This design has no closed form, and a simulation takes up to {most:,} units, not "
            f"{len(spectrum.rows):,}: it needs a square matrix, and many more draws than units. "
            "Fit the design on a random part of the frame."
        )
    for batch in batches:
        spectrum.add(batch)
    return spectrum.result(None)


@common_text
def robustness(
    design: RandomDesign,
    X: Frame | None = None,
    *,
    method: Literal["auto", "simulate"] = "auto",
    n_draws: int = 20_000,
    random_state: RandomState = None,
    progress: Progress = "auto",
) -> Robustness:
    """The variance that a design has for the worst possible outcome. Smaller is more robust.

    It is the largest eigenvalue of the covariance matrix of the rows' sample counts. No outcome y
    gives an estimated total whose variance is above this times the sum of (y / π)². With clusters,
    it is that of the clusters' counts, and for an assigner that of its worst arm.

    Parameters
    ----------
    design : sampler or assigner
        The design to measure. It must be fitted, unless ``X`` is given.
    X : DataFrame or 2-D array, optional
        The frame, on which a copy of the design is fitted.
    method : {"auto", "simulate"}, default="auto"
        "auto" simulates only where there is no formula. A simulation takes up to 8,000 units.
    n_draws : int, default=20_000
        The length of a simulation. The largest eigenvalue of a simulated covariance is too high,
        by up to ``2 * sqrt(N / n_draws)`` of its value. The result corrects for that, by measuring
        the worst direction of each half of the draws on the other half.
    {random_state, progress}

    Returns
    -------
    float
        It has the attributes ``exact``, ``low`` and ``high`` (simulated values whose biases have
        opposite signs), ``lower_bound`` and ``upper_bound`` (from theory) and ``n_draws``.
        ``summary()`` lists them. ``worst_outcome`` is an outcome that has this variance.

    See Also
    --------
    skcube.diagnostics.compare_designs : Several designs, measured on one frame.
    MixtureSampler : A compromise between two samplers.

    Notes
    -----
    ``robustness`` gives λ, the largest eigenvalue of the covariance of the units' counts. Below, N
    is the number of units, n is the sample size, and π is a unit's probability.

    - Poisson and Bernoulli: max π(1 - π).
    - Simple random sampling, and complete randomization: N π(1 - π) / (N - 1). With strata of whole
      sample sizes, it is the largest of the strata's values.
    - The same with replacement: n / N.
    - Matched pairs: 1/2.
    - Systematic, in the frame's order, where n divides N: n² / N.
    - Other designs with exact joint probabilities, up to 1,000 rows: It is computed from those.
    - All others, up to 8,000 units: It is simulated.

    The largest eigenvalue of a simulated covariance is ``high``. It is too high, by up to about 2
    √(N / n_draws) of its value. ``low`` finds the worst outcome in each half of the draws, and
    measures it on the other half, so it is too low on average. The result lies between the two, and
    nearer to ``high`` the more the halves agree.

    ``lower_bound`` and ``upper_bound`` are the tightest of these bounds that apply. They are from
    sections 2.5 and 2.6 of Talovic (2025).

    - Any without replacement: max π(1 - π) ≤ λ ≤ Σ π(1 - π).
    - Any of fixed size: λ ≥ π(1 - π) N / (N - 1) for every unit, with the N of its stratum; λ ≤ n
      max π; λ ≤ (N - n) max (1 - π).
    - Those in which no two units are positively correlated, which are pivotal sampling, matched
      pairs, and the designs of the next row: λ ≤ 2 max π(1 - π).
    - Simple random, maximum entropy and Sampford: λ ≤ max π; λ ≤ max (1 - π).
    - Multinomial: λ ≤ max π.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Sections 2.5 and 2.6.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import MatchedPairsAssigner
    >>> from skcube.diagnostics import robustness
    >>> worst = robustness(MatchedPairsAssigner(), pd.DataFrame({"age": range(20, 60)}))
    >>> worst, worst.exact, round(worst.lower_bound, 3)
    (0.5, True, 0.5)
    """
    check_design(design, "design")
    check_choice("method", method, ("auto", "simulate"))
    n_draws = check_count("n_draws", n_draws, 2)
    if X is not None:
        design = clone(design).fit(X)
    elif not hasattr(design, "design_"):
        raise ValueError("The design is not fitted. Fit it first, or pass the frame as X.")
    spectrum = Spectrum(design)
    exact = spectrum.exact() if method == "auto" or not len(spectrum.rows) else None
    if exact is not None:
        return spectrum.result(exact)
    return _simulate(spectrum, counts(design, n_draws, random_state, progress))
