"""The variance from replicate weights that are columns of the sample."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from ..._frame import listed, read_numbers
from ..._kernels import Floats
from ..._records import ReplicateSketch, Survey, recorded_columns
from ..._utils import Progress, Workers, progress_bar, warn
from ...design import Design, details_of
from .._covariance import Covariance
from ..chain import Chain, Trace
from ._base import BaseVariance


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


class Replicated(NamedTuple):
    """What some replicates make of a statistic."""

    errors: Floats  # replicates by outputs: the differences from the estimates
    scales: Floats  # what multiplies their squares
    df: float
    rest: Covariance  # what they leave out

    def covariance(self) -> Covariance:
        """The replicates in which an output has no value are left out of its variance."""
        defined = np.isfinite(self.errors)
        share = self.scales @ defined / self.scales.sum()
        factor = np.sqrt(self.scales[:, None] / np.where(share > 0, share, 1.0))
        errors = np.where(defined, self.errors, 0.0) * factor
        return Covariance.of_errors(errors).without(share == 0) + self.rest


class ReplicateVariance(BaseVariance):
    """The sum of the replicates' squared differences from the full estimate, times a factor."""

    def __init__(self, n_jobs: int | None = None, progress: Progress = "auto") -> None:
        self.n_jobs = n_jobs
        self.progress = progress

    def _suits_nonsmooth(self, survey: Survey) -> bool:
        return survey.design.replicate_method != "jackknife"

    def _replicated(self, chain: Chain, statistic: Callable[[Floats], Floats]) -> Replicated:
        survey, design = chain.survey, chain.survey.design
        sketch = ReplicateSketch(design, survey.weight, replicate_scales(design))
        estimate, errors = statistic(survey.weight), []

        def measure(name: Hashable) -> tuple[Floats, Floats]:
            return (weight := read_replicate(survey, name)), statistic(weight) - estimate

        with progress_bar(len(design.replicate_weights), self.progress, "replicate") as advance:
            for weight, error in Workers(self.n_jobs)(measure, design.replicate_weights):
                sketch.add(weight)
                errors.append(error)
                advance(1)
        sketch.check()
        df = details_of(design).replicate_df
        if df is None:
            df = max(sketch.rank() - 1.0, 1.0)
            if survey.first.clusters is not None:
                df = min(df, max(survey.n_units - survey.first.unit_stratum.max() - 1.0, 1.0))
        return Replicated(
            np.array(errors), replicate_scales(design), df, Covariance.of(len(estimate))
        )

    def _covariance(
        self, chain: Chain, trace: Trace, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        survey, design, replicates = (
            chain.survey,
            chain.survey.design,
            self._replicated(chain, statistic),
        )
        variance = replicates.covariance()
        lacking = ~np.isfinite(replicates.errors) & np.isfinite(statistic(survey.weight))
        if lacking.any():
            # One replicate of the jackknife is all that it knows of a cluster.
            is_jackknife = not self._suits_nonsmooth(survey)
            variance = variance.without(np.asarray(lacking.any(axis=0)) & is_jackknife)
            names = [design.replicate_weights[k] for k in np.flatnonzero(lacking.any(axis=1))]
            result = "have no standard error" if is_jackknife else "may have too small an error"
            warn(
                f"{lacking.any(axis=0).sum():,} of the estimates have no value in the replicate "
                f"{listed(names, 3)}, so they {result}. They rest on very few clusters: merge "
                "small domains or levels."
            )
        return variance, replicates.df
