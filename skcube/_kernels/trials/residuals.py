"""Two passes over a trial's scores, for a regression within each of many subgroups.

An entry is one unit in one subgroup. It lies in a *part*, which is a stratum in that subgroup, and
in a *cell*, which is ``subgroup * n_arms + arm``.
"""

from typing import NamedTuple

import numpy as np

from ..jit import Floats, Indices, lean_kernel


class Entries(NamedTuple):
    """All that is the same for every outcome."""

    part: Indices
    cell: Indices
    basis: Floats  # entries by whitened terms
    weight: Floats  # its unit's, in the arm's mean
    root: Floats  # that weight over sqrt(1 - the unit's leverage)
    inflation: Floats  # 1 / sqrt(1 - the entry's leverage), or 0 if the fit passes through it
    group: Indices  # by cell
    arm: Indices  # by cell


class ResidualSums(NamedTuple):
    """With the score s, the fit m, the residual r = s - m, and e = r * inflation."""

    own: Floats  # by entry: weight * e
    inside: Floats  # by entry: root * r
    # By cell, the sums of |e|, e², e³, (weight * e)², (root * m)², (root * r)² and (root * s)².
    by_cell: Floats
    by_part: Floats  # parts by arms: the sums of root² * s
    by_term: Floats  # cells by terms: the sums of root² * s * basis


@lean_kernel
def _project(entries: Entries, score: Floats, sums: Floats, coordinates: Floats) -> None:
    part, cell, basis, group = entries.part, entries.cell, entries.basis, entries.group
    for i in range(score.shape[0]):
        sums[part[i]] += score[i]
        for j in range(basis.shape[1]):
            coordinates[group[cell[i]], j] += score[i] * basis[i, j]


def project(entries: Entries, score: Floats, n_parts: int) -> tuple[Floats, Floats]:
    """The scores' sums by part, and subgroups by terms: their products with the basis."""
    sums, coordinates = np.zeros(n_parts), np.zeros((entries.group[-1] + 1, entries.basis.shape[1]))
    _project(entries, score, sums, coordinates)
    return sums, coordinates


@lean_kernel
def _add_residuals(
    entries: Entries, score: Floats, means: Floats, coordinates: Floats, out: ResidualSums
) -> None:
    basis, sums = entries.basis, out.by_cell
    for i in range(score.shape[0]):
        cell, part, root = entries.cell[i], entries.part[i], entries.root[i]
        fitted, weighted = means[part], root * root * score[i]
        for j in range(basis.shape[1]):
            fitted += basis[i, j] * coordinates[entries.group[cell], j]
            out.by_term[cell, j] += weighted * basis[i, j]
        out.by_part[part, entries.arm[cell]] += weighted
        residual = score[i] - fitted
        error = residual * entries.inflation[i] if entries.inflation[i] > 0 else 0.0
        out.own[i], out.inside[i] = entries.weight[i] * error, root * residual
        sums[cell, 0] += abs(error)
        sums[cell, 1] += error * error
        sums[cell, 2] += error * error * error
        sums[cell, 3] += out.own[i] * out.own[i]
        sums[cell, 4] += root * fitted * root * fitted
        sums[cell, 5] += out.inside[i] * out.inside[i]
        sums[cell, 6] += weighted * score[i]


def residual_sums(
    entries: Entries, score: Floats, means: Floats, coordinates: Floats
) -> ResidualSums:
    """The residuals from these means by part and slopes by subgroup, and their sums."""
    n_cells = len(entries.group)
    out = ResidualSums(
        np.empty(len(score)),
        np.empty(len(score)),
        np.zeros((n_cells, 7)),
        np.zeros((len(means), entries.arm[-1] + 1)),
        np.zeros((n_cells, entries.basis.shape[1])),
    )
    _add_residuals(entries, score, means, coordinates, out)
    return out
