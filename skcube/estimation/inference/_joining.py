"""Several inferences as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from ..._kernels import Flags, Floats, Indices
from ..._records import Scores
from .._covariance import Covariance
from ._errors import UnitErrors
from ._inference import Inference, Rescaled
from ._rules import Rule
from ._support import Support
from ._units import Presence


@dataclass(frozen=True)
class _Placed:
    """The rule of the outputs between ``padding`` earlier ones and so many later ones."""

    rule: Rule
    padding: tuple[int, int]

    @property
    def name(self) -> Any:
        name = self.rule.name
        return np.pad(name, self.padding, "edge") if np.ndim(name) else name

    @property
    def df(self) -> Floats:
        return np.pad(np.asarray(self.rule.df, np.float64), self.padding)

    def reach(self, outputs: Indices, tail: Floats, side: Floats) -> Floats:
        return self.rule.reach(outputs - self.padding[0], tail, side)

    def is_cut(self, tail: float, alternative: str) -> Flags | bool:
        is_cut = getattr(self.rule, "is_cut", None)
        return False if is_cut is None else np.pad(is_cut(tail, alternative), self.padding)


def _in_columns(matrices: Sequence[Any], pools: Sequence[Any]) -> tuple[Any, Indices]:
    """Matrices side by side, and each output's column there."""
    starts = np.cumsum([0, *(matrix.shape[1] for matrix in matrices)])
    places = [
        start + np.arange(matrix.shape[1])[slice(None) if pool is None else pool]
        for start, matrix, pool in zip(starts, matrices, pools, strict=False)
    ]
    return sparse.csr_array(sparse.hstack(matrices, format="csr")), np.concatenate(places)


def _errors(parts: Sequence[Any]) -> UnitErrors:
    """Those of statistics of one sample."""
    dfs = [
        np.concatenate(arrays)
        for arrays in zip(*((e.df, e.most_df, e.design_df) for e in parts), strict=True)
    ]
    ceilings = tuple(np.max([part.ceilings for part in parts], axis=0))
    patterns, strata, certain, answered, pools = zip(
        *(part.presence for part in parts), strict=True
    )
    pattern, pool = _in_columns(patterns, pools)
    presence = Presence(pattern, strata[0], np.concatenate(certain), np.concatenate(answered), pool)
    errors = UnitErrors(dfs[0], dfs[1], dfs[2], ceilings, presence)
    if parts[0].form is None:
        return errors
    scores = Scores.side_by_side([part.scores for part in parts])
    leverages = [
        sparse.csr_array(part.scores.shape) if part.leverage is None else part.leverage
        for part in parts
    ]
    pools = tuple(None if part.leverage is None else part.pool for part in parts)
    leverage, pool = _in_columns(leverages, pools)
    return replace(errors, form=parts[0].form, scores=scores, leverage=leverage, pool=pool)


def _fields(parts: Sequence[Inference], rules: Sequence[Any]) -> dict[str, Any]:
    """All but the errors and their covariance. ``rules`` has each part's special ones."""
    ends = np.cumsum([len(part.estimate) for part in parts]).tolist()
    paddings = [
        (end - len(part.estimate), ends[-1] - end) for part, end in zip(parts, ends, strict=True)
    ]
    supports = [
        part.support._replace(whole=part.support.whole * len(parts) + k)
        for k, part in enumerate(parts)
    ]
    return {
        "estimate": np.concatenate([part.estimate for part in parts]),
        "variance": np.concatenate([part.variance for part in parts]),
        "support": Support(
            *(np.concatenate(arrays, axis=-1) for arrays in zip(*supports, strict=True))
        ),
        "is_symmetric": parts[0].is_symmetric,
        "special": tuple(
            (np.pad(outputs, padding), _Placed(rule, padding))
            for rules, padding in zip(rules, paddings, strict=True)
            for outputs, rule in rules
        ),
    }


def joined(parts: Sequence[Inference], covariance: Covariance) -> Inference:
    """Statistics of one sample, whose outputs together have this covariance."""
    unknown = np.concatenate([part.covariance.unknown for part in parts])
    return Inference(
        covariance=covariance.without(unknown),
        errors=_errors([part.errors for part in parts]),
        **_fields(parts, [part.special for part in parts]),
    )


class _Unrelated(NamedTuple):
    """A term whose covariances between the parts are not known."""

    parts: Sequence[Inference]

    def diagonal(self) -> Floats:
        return np.concatenate([part.variance for part in self.parts])

    def matrix(self) -> Floats:
        blocks = [part.covariance.matrix() for part in self.parts]
        is_known = linalg.block_diag(*map(np.ones_like, blocks)) > 0
        return np.where(is_known, linalg.block_diag(*blocks), np.nan)


@dataclass(frozen=True)
class SideBySide(Inference):
    """Inferences that each keep their own limits, and can't be compared with each other."""

    members: Sequence[Inference] = field(default=(), repr=False)

    @classmethod
    def of(cls, parts: Sequence[Inference]) -> SideBySide:
        def whole(part: Inference) -> list[tuple[Flags, Rule]]:
            every = sparse.csc_array(sparse.eye_array(len(part.estimate)))
            return [(np.ones(len(part.estimate), bool), Rescaled(part, every))]

        df, term = np.concatenate([part.errors.df for part in parts]), _Unrelated(parts)
        return cls(
            covariance=Covariance.of(len(df), term),  # type: ignore[arg-type]
            errors=UnitErrors(df, df, df, (np.inf, np.inf)),
            members=parts,
            **_fields(parts, list(map(whole, parts))),
        )

    def interval(self, alpha: float, alternative: str = "two-sided") -> tuple[Floats, Floats]:
        low, high = np.hstack([member.interval(alpha, alternative) for member in self.members])
        return low, high

    def pvalue(self, null: float = 0.0, alternative: str = "two-sided") -> Floats:
        return np.concatenate([member.pvalue(null, alternative) for member in self.members])

    def contrast(self, weights: sparse.csr_array, variance: Floats | None = None) -> Inference:
        start = 0
        for member in self.members:
            inside, start = (
                weights[start : start + len(member.estimate)],
                start + len(member.estimate),
            )
            if inside.nnz == weights.nnz:
                return member.contrast(inside, variance)
        raise ValueError(
            "The covariance of a subgroup's effect with that of 'All' is not known, so one call "
            "can't name both. Compare the subgroups with each other."
        )
