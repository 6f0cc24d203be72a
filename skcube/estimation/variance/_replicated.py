"""The variance from replicate weights that are columns of the sample."""

from __future__ import annotations

from collections.abc import Callable, Hashable

import numpy as np

from ..._frame import listed, read_numbers
from ..._kernels import Floats
from ..._records import ReplicateSketch, Survey, recorded_columns
from ..._utils import progress_bar, warn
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


def from_replicates(errors: Floats, scales: Floats) -> Covariance:
    """From each replicate's differences from the estimates. Those that it lacks are left out."""
    defined = np.isfinite(errors)
    share = scales @ defined / scales.sum()
    factor = np.sqrt(scales[:, None] / np.where(share > 0, share, 1.0))
    return Covariance.of_errors(np.where(defined, errors, 0.0) * factor).without(share == 0)


class ReplicateVariance(BaseVariance):
    """The sum of the replicates' squared differences from the full estimate, times a factor."""

    def _follows_steps(self, survey: Survey) -> bool:
        return survey.design.replicate_method != "jackknife"

    def _covariance(
        self, chain: Chain, trace: Trace, statistic: Callable[[Floats], Floats]
    ) -> tuple[Covariance, float]:
        survey, design = chain.survey, chain.survey.design
        sketch = ReplicateSketch(design, survey.weight, replicate_scales(design))
        estimate, errors = statistic(survey.weight), []
        with progress_bar(len(design.replicate_weights), "auto", "replicate") as advance:
            for name in design.replicate_weights:
                weight = read_replicate(survey, name)
                sketch.add(weight)
                errors.append(statistic(weight) - estimate)
                advance(1)
        sketch.check()
        df = details_of(design).replicate_df
        if df is None:
            df = max(sketch.rank() - 1.0, 1.0)
            if survey.first.clusters is not None:
                df = min(df, max(survey.n_units - survey.first.unit_stratum.max() - 1.0, 1.0))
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
