"""The variance from replicate weights that are columns of the sample."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from ..._frame import listed, read_numbers
from ..._kernels import Floats
from ..._records import Survey, recorded_columns, sum_by
from ..._utils import progress_bar, warn
from ...design import Design, details_of
from .._covariance import Covariance
from ._base import BaseVariance

# The replicates' rank is found from sums over this many groups of rows, or over eight a replicate.
_GROUPS = 4096
# With the right factor a row's weight varies by its own square, less any finite correction.
_USUAL_SPREAD = (0.55, 1.4)


def replicate_scales(design: Design) -> Floats:
    """What multiplies each replicate's squared difference from the full estimate."""
    count = len(design.replicate_weights)
    usual = {"jackknife": count - 1.0, "sdr": 4.0, "fay": (1 - (design.rho or 0.0)) ** -2}
    scale = design.replicate_scale or usual.get(str(design.replicate_method), 1.0) / count
    return np.broadcast_to(np.asarray(scale, np.float64), count)


def read_replicate(survey: Survey, name: Hashable) -> Floats:
    """One replicate's weights. Some may be negative, as in census microdata."""
    (values,) = recorded_columns(survey.frame, [name], "replicate_weights")
    weight = read_numbers(values, "replicate_weights")
    if weight.sum() < 0:
        raise ValueError(
            f"The replicate {name!r} is negative in sum, so it can't be the weights of a sample. "
            "Check the names in replicate_weights."
        )
    return weight


def from_replicates(errors: Floats, scales: Floats) -> Covariance:
    """From each replicate's differences from the estimates. Those that it lacks are left out."""
    defined = np.isfinite(errors)
    share = scales @ defined / scales.sum()
    factor = np.sqrt(scales[:, None] / np.where(share > 0, share, 1.0))
    return Covariance.of_errors(np.where(defined, errors, 0.0) * factor).without(share == 0)


class _Sketch:
    """A few sums and rows of the replicates, which tell their rank and their spread."""

    def __init__(self, survey: Survey) -> None:
        self.design, weight = survey.design, survey.weight
        self.size = max(_GROUPS, 8 * len(self.design.replicate_weights))
        self.group = np.arange(len(weight), dtype=np.int32) % self.size
        self.signs = np.random.default_rng(0).uniform(-1, 1, len(weight))
        self.rows = np.flatnonzero(weight)[:: len(weight) // _GROUPS + 1]
        self.weight, self.mass = weight[self.rows], weight.sum()
        self.sums: list[Floats] = []
        self.factors: list[Floats] = []
        self.masses: list[float] = []

    def add(self, weight: Floats) -> None:
        is_small = len(weight) <= self.size
        self.sums.append(weight if is_small else sum_by(self.group, self.size, self.signs * weight))
        self.factors.append(weight[self.rows] / self.weight)
        self.masses.append(weight.sum() / self.mass)

    def rank(self) -> int:
        sums = np.array(self.sums) / self.mass
        values = np.linalg.eigvalsh(sums @ sums.T)
        return int(np.count_nonzero(values > 1e-10 * values[-1] / len(values)))

    def check(self) -> None:
        """Catch the wrong columns, and a method whose factor does not suit them."""
        design, mass = self.design, float(np.median(self.masses))
        if not 0.5 < mass < 2:
            raise ValueError(
                f"The replicate weights add up to {mass:.3g} times the weights in "
                f"{design.weight or design.inclusion_prob!r}. Name the weight that they belong "
                "to. If they are factors, multiply each by that weight first."
            )
        spreads = replicate_scales(design) @ np.square(np.array(self.factors) - 1)
        # Rows that were drawn with certainty do not vary.
        if not (spreads > 1e-12).any():
            raise ValueError(
                "The replicate weights all equal the full weights, so they give no standard "
                "error. Check the names in replicate_weights."
            )
        spread = float(np.median(spreads[spreads > 1e-12]))
        if design.replicate_scale is None and not _USUAL_SPREAD[0] < spread < _USUAL_SPREAD[1]:
            warn(
                f"The replicate weights vary {spread:.2g} times as much as is usual for "
                f"replicate_method={design.replicate_method!r}, so the standard errors may be "
                f"{spread**0.5:.2g} times the right ones. Check the method and rho= against the "
                "survey's documents, or state its factors in replicate_scale=, as a stratified "
                "jackknife must."
            )


class ReplicateVariance(BaseVariance):
    """The sum of the replicates' squared differences from the full estimate, times a factor."""

    def _follows_steps(self, survey: Survey) -> bool:
        return survey.design.replicate_method != "jackknife"

    def _replicate(
        self, survey: Survey, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        design, sketch = survey.design, _Sketch(survey)
        estimate, errors = statistic(survey.weight), []
        with progress_bar(len(design.replicate_weights), "auto", "replicate") as advance:
            for name in design.replicate_weights:
                weight = read_replicate(survey, name)
                sketch.add(weight)
                errors.append(statistic(weight) - estimate)
                advance(1)
        df = details_of(design).replicate_df
        if df is None:
            sketch.check()
            df = max(sketch.rank() - 1.0, 1.0)
            if survey.clusters is not None:
                df = min(df, max(survey.n_units - survey.unit_stratum.max() - 1.0, 1.0))
        variance = from_replicates(np.array(errors), replicate_scales(design))
        lacking = ~np.isfinite(errors) & np.isfinite(estimate)
        if lacking.any():
            # One replicate of the jackknife is all that it knows of a cluster.
            is_jackknife = not self._follows_steps(survey)
            variance = variance.without(np.asarray(lacking.any(axis=0)) & is_jackknife)
            names = [design.replicate_weights[k] for k in np.flatnonzero(lacking.any(axis=1))]
            result = "have no standard error" if is_jackknife else "may have too small an error"
            warn(
                f"{lacking.any(axis=0).sum():,} of the estimates have no value in the replicate "
                f"{listed(names, 3)}, so they {result}. They rest on very few clusters: merge "
                "small domains or levels."
            )
        return variance, df
