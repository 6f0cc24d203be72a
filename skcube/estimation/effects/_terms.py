"""Which arms each effect compares: one with the control, or the margins of a factorial trial."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd
from scipy import sparse

from ..._details import Factor
from ..._kernels import Floats


@dataclass(frozen=True)
class EffectTerms:
    """An effect adds up some *margins* with signs, and a margin is the average of some arms.

    No two effects share a margin, and an effect's first margin is the one that it is named after.
    """

    index: pd.Index
    margins: sparse.csr_array  # arms by margins
    effect: np.ndarray  # by margin, in ascending order
    sign: Floats

    @classmethod
    def against(cls, arms: pd.Index, control: int) -> EffectTerms:
        """Each other arm less the control."""
        others = np.delete(np.arange(len(arms)), control)
        arm = np.column_stack([others, np.full(len(others), control)]).ravel()
        margins = sparse.csr_array((np.ones(len(arm)), (arm, np.arange(len(arm)))))
        signs = np.resize([1.0, -1.0], len(arm))
        return cls(arms.delete(control), margins, np.arange(len(arm)) // 2, signs)

    @classmethod
    def factorial(cls, factors: Sequence[Factor]) -> EffectTerms:
        """The main effects and then the interactions, each averaged over the other factors."""
        names: list[str] = []
        margins, effect, signs = [], [], []
        sizes = [len(factor.levels) for factor in factors]
        subsets = (itertools.combinations(range(len(sizes)), k + 1) for k in range(len(sizes)))
        for some in itertools.chain(*subsets):
            for levels in itertools.product(*(range(1, sizes[k]) for k in some)):
                for chosen in itertools.product(*((level, 0) for level in levels)):
                    parts = [np.full(size, 1 / size) for size in sizes]
                    for k, level in zip(some, chosen, strict=True):
                        parts[k] = np.eye(sizes[k])[level]
                    margins.append(reduce(np.kron, parts))
                    effect.append(len(names))
                    signs.append((-1.0) ** chosen.count(0))
                pairs = zip(some, levels, strict=True)
                names.append(
                    ":".join(f"{factors[k].name}[{factors[k].levels[j]}]" for k, j in pairs)
                )
        index, matrix = pd.Index(names, name="effect"), sparse.csr_array(np.array(margins).T)
        return cls(index, matrix, np.array(effect), np.array(signs))

    def repeated(self, index: pd.Index, n_groups: int, n_variables: int) -> EffectTerms:
        """The same for every subgroup and variable, with cells in the place of arms."""
        each = sparse.kron(self.margins, sparse.eye_array(n_variables))
        margins = sparse.csc_array(sparse.kron(sparse.eye_array(n_groups), each))
        margins.eliminate_zeros()
        effect = np.arange(n_groups)[:, None] * len(self.index) + self.effect
        effect = (effect[..., None] * n_variables + np.arange(n_variables)).ravel()
        order, sign = (
            np.argsort(effect, kind="stable"),
            np.tile(self.sign.repeat(n_variables), n_groups),
        )
        return EffectTerms(index, sparse.csr_array(margins[:, order]), effect[order], sign[order])

    def weights(self, by_margin: Floats) -> sparse.csr_array:
        """Arms by effects, given a factor for each margin."""
        entries = by_margin, (np.arange(len(by_margin)), self.effect)
        summing = sparse.csr_array(entries, (len(by_margin), len(self.index)))
        return sparse.csr_array(self.margins @ summing)

    def sum(self, by_margin: Floats) -> Floats:
        """Sums by effect."""
        return np.asarray(np.bincount(self.effect, by_margin), np.float64)

    @property
    def ends(self) -> tuple[np.ndarray, np.ndarray]:
        """Each effect's first margin, and its last: that of the control, or of the references."""
        last = np.bincount(self.effect).cumsum() - 1
        return np.append(0, last[:-1] + 1), last
