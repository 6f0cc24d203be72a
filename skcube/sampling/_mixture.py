"""A design between two others, which trades balance for robustness."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core import DesignState, Mixture, Reading, Traits, with_arguments
from .._details import Details
from .._kernels import Flags
from .._utils import Columns, Progress, RandomState, RowValues, Size, check_fraction
from ..design import Design, amended, details_of
from ._base import BaseSampler
from ._probabilities import SIZES, not_whole
from ._text import sampler_text

_SIZES = (*SIZES, "inclusion_prob")
_ROLES = (*_SIZES, "proportional_to", "strata", "cluster")


@sampler_text
class MixtureSampler(Mixture, BaseSampler):
    """A design between two samplers: a robust one and a balanced one, for example.

    It draws a sample ``a`` with the first, and then the final sample with the second, using the
    probabilities ``π + sqrt(phi) * (a - π)``. Every row keeps its probability π exactly. The
    design's covariance is about ``phi`` times the first's plus ``1 - phi`` times the second's.

    A size, probabilities, strata or clusters that are given here replace the two designs' own. A
    design that has no size takes the other's probabilities. The designs' own ``random_state``,
    ``n_jobs`` and ``progress`` play no part in the draws.

    Parameters
    ----------
    first : sampler
        The design that draws first. It draws one sample in one stage.
    second : sampler
        The design that draws the final sample. It must take unequal probabilities.
    phi : float, default=0.5
        The weight of the first design, from 0 to 1.
    n : int, mapping or Series, optional
        The sample size of both designs, or each stratum's.
    frac : float, optional
        The share of the frame that both designs draw, instead of ``n``.
    proportional_to : column, Series or array, optional
        A size measure, to which the probabilities of both designs are in proportion.
    inclusion_prob : column, Series or array, optional
        The probabilities of both designs, instead of ``n`` or ``frac``.
    strata : column or list of columns, optional
        The strata of both designs.
    cluster : column or list of columns, optional
        Groups of rows that both designs draw whole. ``n`` and ``frac`` then count clusters.
    {random_state, n_jobs, progress, per_stratum, shuffle, key}

    Attributes
    ----------
    first_ : sampler
        The first design, fitted.
    second_ : sampler
        The second design, fitted.
    {inclusion_prob_, design_, frame_, skipped_columns_, feature_names_in_, n_features_in_}

    See Also
    --------
    MixtureAssigner : A compromise between two assigners.
    skcube.diagnostics.compare_designs : Several designs, measured on one frame.

    Notes
    -----
    - The second design must accept unequal probabilities, so matched pairs and simple random
      sampling go first. A design with replacement goes second, and then keeps most of its own
      variance.
    - Give the size or the arms to one of the designs, or to the mixture. ``strata=`` on the mixture
      applies to both designs. On one design, it holds for that stage only.
    - A sample's standard error weights the two designs' variances by ``phi`` and 1 - ``phi``.
    - A trial's standard error relies only on the strata and the balance that both designs share,
      which is conservative. ``RandomizationTest`` uses the whole design.
    - Repeated draws are fastest if the second design is the cube, or for arms complete
      randomization, within strata that the first design keeps. Any other is prepared again for each
      draw.

    A mixture draws the counts a with its first design, and then draws with its second at the
    probabilities π + √φ (a - π). Its covariance is about φ times that of the first design, plus 1 -
    φ times that of the second.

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
    _traits = Traits(any_probabilities=False)
    first_: BaseSampler
    second_: BaseSampler

    def __init__(
        self,
        first: BaseSampler,
        second: BaseSampler,
        *,
        phi: float = 0.5,
        n: Size | None = None,
        frac: float | None = None,
        proportional_to: RowValues | None = None,
        inclusion_prob: RowValues | None = None,
        strata: Columns | None = None,
        cluster: Columns | None = None,
        random_state: RandomState = None,
        n_jobs: int | None = None,
        progress: Progress = "auto",
        per_stratum: int | None = None,
        shuffle: bool = False,
        key: Columns = None,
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
        self.per_stratum = per_stratum
        self.shuffle = shuffle
        self.key = key

    @property
    def _replace(self) -> bool:
        return self.second._replace

    @property
    def _varying(self) -> Flags | None:
        if DesignState(self.second_).argument("algorithm") not in ("exhaustion", "entropy"):
            return self.first_._varying
        return np.asarray(not_whole(self._population.prob) | self.first._replace)

    @property
    def _is_by_size(self) -> bool:
        return self.first_._is_by_size

    def _check_shares(self) -> None:
        (self.first_ if self.first_._has_size else self.second_)._check_shares()

    def _check_arguments(self) -> None:
        check_fraction("phi", self.phi)
        for name, design in (("first", self.first), ("second", self.second)):
            if not isinstance(design, BaseSampler):
                raise TypeError(
                    f"{name} must be a sampler, such as CubeSampler(), not {design!r:.80}."
                )
            if not DesignState(design).traits.single_sample:
                raise ValueError(
                    f"{name} must draw one sample in one stage, which {type(design).__name__} does "
                    "not. Use a mixture for one of its stages instead."
                )
        if not DesignState(self.second).traits.any_probabilities:
            raise ValueError(
                f"second must take unequal probabilities, which {type(self.second).__name__} does "
                "not. Make it the first design. For simple random sampling, use MaxEntropySampler."
            )
        if self.first._replace and not self.second._replace:
            raise ValueError(
                "first draws with replacement and second does not, so its probabilities could "
                "exceed 1. Exchange the two designs."
            )

    def _fit_both(self, frame: pd.DataFrame) -> BaseSampler:
        """Fit the two designs. Returns the one that has set the probabilities."""
        given = {name: getattr(self, name) for name in _ROLES if getattr(self, name) is not None}
        if given.keys() & _SIZES:
            given = dict.fromkeys(_SIZES) | given
        designs = [self.first, self.second]
        roles = [
            {name: value for name, value in given.items() if value is not None or hasattr(d, name)}
            for d in designs
        ]
        params = [d.get_params(deep=False) | taken for d, taken in zip(designs, roles, strict=True)]
        sized = [
            any(known.get(name) is not None for name in (*_SIZES, "targets")) for known in params
        ]
        lead = int(sized[1] and not sized[0])
        other = 1 - lead
        fitted: dict[int, BaseSampler] = {
            lead: with_arguments(designs[lead], roles[lead]).fit(frame)
        }
        if params[other].get("cluster") is None and params[lead].get("cluster") is not None:
            roles[other]["cluster"] = params[lead]["cluster"]
        if not sized[other]:
            if (
                "inclusion_prob" not in params[other]
                or params[other].get("proportional_to") is not None
            ):
                roles[other] |= {name: params[lead].get(name) for name in SIZES}
                if (
                    params[lead].get("per_stratum") is not None
                    and params[other].get("strata") is None
                ):
                    roles[other]["strata"] = params[lead]["strata"]
            else:
                roles[other]["inclusion_prob"] = fitted[lead].inclusion_prob_.to_numpy()
        fitted[other] = with_arguments(designs[other], roles[other]).fit(frame)
        self.first_, self.second_ = fitted[0], fitted[1]
        return fitted[lead]

    def _read(self, frame: pd.DataFrame) -> Reading:
        passed_in = self._fit_both(frame)._prob_column
        self._check_same_clusters()
        first, second = self.first_, self.second_
        if not np.allclose(first.inclusion_prob_, second.inclusion_prob_, rtol=1e-9, atol=0):
            raise ValueError(
                "The two designs have different inclusion probabilities. Give the size, and any "
                "proportional_to, to the first only: the second then takes its probabilities."
            )
        layout, balance = self._shared_roles(frame)
        roles = {} if passed_in is None else {"inclusion_prob": passed_in}
        return Reading(layout, DesignState(first).population.prob, roles, balance)

    @property
    def _has_balance(self) -> bool:
        return True

    _can_follow = False

    def _record(self, roles: Mapping[str, Any]) -> Design:
        records = self.first_.design_, self.second_.design_
        first, second = (record.to_dict() | {"seed": None} for record in records)
        fixed_size = all(record.fixed_size for record in records)
        kept = details_of(records[0]).kept if fixed_size else ()
        details = Details(first=first, second=second, kept=kept)
        return amended(super()._record(roles), details, fixed_size=fixed_size)
