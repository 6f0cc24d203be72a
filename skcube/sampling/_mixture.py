"""A design between two others, which trades balance for robustness."""

import dataclasses
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._base import RandomState, check_fraction
from .._frame.covariates import Covariates
from .._frame.groups import Layout
from .._frame.stages import adopt_columns, fit_stage
from .._kernels.jit import Floats, Seeds
from .._kernels.mixing import pulled, second_seeds, with_phantoms
from .._kernels.ordering import visit
from .._kernels.problem import NO_FLOATS
from .._kernels.rounding import Rounding
from .._parallel import Progress, Workers
from ..design import Design
from ._base import BaseSampler, Counts
from ._classical import ClassicalSampler
from ._cube import CubeSampler
from ._population import Population

_SIZES = ("n", "frac", "inclusion_prob")
_ROLES = (*_SIZES, "proportional_to", "strata", "cluster")


@dataclasses.dataclass(frozen=True)
class _FixedRows(Covariates):
    """Terms whose x / π keeps the mixture's own π, whatever probabilities a stage draws with."""

    rows: Floats = dataclasses.field(default_factory=NO_FLOATS.copy)

    def balancing_rows(self, prob: Floats, **options: Any) -> Floats:  # type: ignore[override]
        return self.rows


class MixtureSampler(ClassicalSampler):
    """A design between two samplers: a robust one and a balanced one, for example.

    It draws a sample ``a`` with the first, and then the final sample with the second, using the
    probabilities ``π + sqrt(phi) * (a - π)``. Every row keeps its probability π exactly. The
    design's covariance is about ``phi`` times the first's plus ``1 - phi`` times the second's.

    Parameters
    ----------
    first : sampler
    second : sampler
        It must take unequal probabilities. One that has no size takes the other's probabilities.
    phi : float, default=0.5
        The weight of the first design, from 0 to 1.
    n, frac, proportional_to, inclusion_prob, strata, cluster : optional
        As in ``CubeSampler``. They apply to both designs, in the place of their own.
    random_state, n_jobs, progress
        As in ``CubeSampler``. Those of the two designs are not used.

    Attributes
    ----------
    first_, second_ : sampler
        The fitted designs.
    inclusion_prob_, design_, frame_, skipped_columns_, feature_names_in_
        As in ``CubeSampler``.

    References
    ----------
    Talovic, E. (2025). *Survey Sampling Methods Applied to Experiments*. Université de
    Neuchâtel. Section 2.7.

    Examples
    --------
    >>> import pandas as pd
    >>> from skcube import CubeSampler, MixtureSampler, SimpleRandomSampler
    >>> frame = pd.DataFrame({"age": range(20, 80)})
    >>> mixture = MixtureSampler(SimpleRandomSampler(12), CubeSampler(balance=["age"]), phi=0.25)
    >>> len(mixture.fit(frame).sample())
    12
    """

    _method = "mixture"

    def __init__(
        self,
        first: Any,
        second: Any,
        *,
        phi: float = 0.5,
        n: Any = None,
        frac: float | None = None,
        proportional_to: Any = None,
        inclusion_prob: Any = None,
        strata: Any = None,
        cluster: Any = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
    ) -> None:
        self.first = first
        self.second = second
        self.phi = phi
        self.n = n
        self.frac = frac
        self.proportional_to = proportional_to
        self.inclusion_prob = inclusion_prob
        self.strata = strata
        self.cluster = cluster
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.progress = progress

    @property
    def _replace(self) -> bool:
        return bool(self.second._replace)

    def _check_arguments(self) -> None:
        check_fraction("phi", self.phi)
        for name, design in (("first", self.first), ("second", self.second)):
            if not isinstance(design, BaseSampler):
                raise TypeError(
                    f"{name} must be a sampler, such as CubeSampler(), not {design!r:.80}."
                )
            if design._method in ("two-stage", "spatiotemporal"):
                raise ValueError(
                    f"{name} must draw one sample in one stage, which {type(design).__name__} does "
                    "not. Use a mixture for one of its stages instead."
                )
        if isinstance(self.second, MixtureSampler) or not (
            hasattr(self.second, "inclusion_prob") and self.second._method != "srs"
        ):
            raise ValueError(
                f"second must take unequal probabilities, which {type(self.second).__name__} does "
                "not. Make it the first design. For simple random sampling, use MaxEntropySampler."
            )
        if self.first._replace and not self.second._replace:
            raise ValueError(
                "first draws with replacement and second does not, so its probabilities could "
                "exceed 1. Exchange the two designs."
            )

    def _prepare(self, frame: pd.DataFrame) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in _ROLES if getattr(self, name) is not None}
        if given.keys() & _SIZES:
            given = dict.fromkeys(_SIZES) | given
        designs = [self.first, self.second]
        roles = [
            {name: value for name, value in given.items() if value is not None or hasattr(d, name)}
            for d in designs
        ]
        own = [d.get_params(deep=False) | taken for d, taken in zip(designs, roles, strict=True)]
        sized = [any(known.get(name) is not None for name in (*_SIZES, "targets")) for known in own]
        lead = int(sized[1] and not sized[0])
        other = 1 - lead
        fitted = {lead: fit_stage(designs[lead], frame, roles[lead])}
        if own[other].get("cluster") is None and own[lead].get("cluster") is not None:
            roles[other]["cluster"] = own[lead]["cluster"]
        if not sized[other]:
            if designs[other]._method == "srs" or own[other].get("proportional_to") is not None:
                roles[other] |= {name: own[lead].get(name) for name in ("n", "frac")}
            else:
                roles[other]["inclusion_prob"] = fitted[lead].inclusion_prob_.to_numpy()
        fitted[other] = fit_stage(designs[other], frame, roles[other])
        self.first_, self.second_ = first, second = fitted[0], fitted[1]
        self._passed_in = fitted[lead]._prob_column
        if first.design_.cluster != second.design_.cluster:
            raise ValueError("The two designs have different clusters. Give cluster= to one only.")
        if not np.allclose(first.inclusion_prob_, second.inclusion_prob_, rtol=1e-9, atol=0):
            raise ValueError(
                "The two designs have different inclusion probabilities. Give the size, and any "
                "proportional_to, to the first only: the second then takes its probabilities."
            )
        adopt_columns(frame, first, second)
        strata = first.design_.strata
        balance = [variable.column for d in (first, second) for variable in d._covariates.variables]
        return {
            "strata": list(first._layout.strata_names) if strata == second.design_.strata else None,
            "cluster": list(first._layout.cluster_names),
            "balance": list(dict.fromkeys(balance)),
        }

    def _probabilities(self, layout: Layout, extra: Any) -> tuple[Floats, dict[str, Any]]:
        named = {} if self._passed_in is None else {"inclusion_prob": self._passed_in}
        return self.first_._population.inclusion_prob, named

    def _plan(self, population: Population) -> Population | None:
        """What the second design plans each draw on, or None if its own plan serves them all."""
        first, second = self.first_.design_, self.second_.design_
        keeps_sums = first.fixed_size and second.strata in ((), first.strata)
        if isinstance(self.second_, CubeSampler) and keeps_sums:
            return None
        own: Population = self.second_._population
        if second.balance is None or own.covariates is None:
            return own
        terms = own.covariates
        rows = terms.balancing_rows(own.inclusion_prob, replace=second.replace)
        fixed = _FixedRows(terms.n_rows, terms.variables, terms.blocks, rows)
        return dataclasses.replace(own, covariates=fixed)

    def _select_many(self, plan: Population | None, seeds: Seeds, workers: Workers) -> Counts:
        first, second = self.first_, self.second_
        drawn = first._select_many(first._prepared, seeds, workers)
        values, seeds = (
            pulled(self._population.inclusion_prob, drawn, self.phi),
            second_seeds(seeds),
        )
        if plan is None:
            cube = second._prepared
            queues, large_strata = visit(cube.route, seeds)
            cells = with_phantoms(cube.problem, cube.prob, values)
            rounding = Rounding(cube.problem, cells, queues, seeds, workers).fly(large_strata)
            return rounding.land(second.landing)[:, : values.shape[1]]
        plans = (second._plan(dataclasses.replace(plan, inclusion_prob=prob)) for prob in values)
        return np.concatenate(
            [second._select_many(own, seeds[k : k + 1], workers) for k, own in enumerate(plans)]
        )

    def _record(self, arguments: dict[str, Any], named: dict[str, Hashable]) -> Design:
        stages = {"first": self.first_.design_, "second": self.second_.design_}
        self.skipped_columns_ = list(
            dict.fromkeys(self.first_.skipped_columns_ + self.second_.skipped_columns_)
        )
        recorded = {
            name: {"method": stage.method, "arguments": stage.arguments}
            for name, stage in stages.items()
        }
        return dataclasses.replace(
            super()._record(arguments, named),
            arguments={**recorded, "phi": float(self.phi)},
            fixed_size=all(stage.fixed_size for stage in stages.values()),
            details={name: stage.to_dict() | {"seed": None} for name, stage in stages.items()},
        )
