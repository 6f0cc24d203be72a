"""What a file's replicates show of the clusters behind some coefficients' covariance.

Under the working model of independent rows, replicate r moves the coefficients by B_r' ε, where
B_r has its changes of the weights times each row's part in them. The residuals have C_r in place of
B_r. With G_rs = C_r' C_s, the covariance has the mean Σ G_rr and not Σ B_r' B_r, which is Bell and
McCaffrey's (2002) bias. Its degrees of freedom are q (q + 1) / Σ (tr(G_rs)² + tr(G_rs²)), in the
terms that make that mean the identity (Tipton and Pustejovsky, 2015).
"""

from __future__ import annotations

import numpy as np

from ..._kernels import Floats, Indices
from ..._records import Survey
from ..._utils import as_array
from ..inference import Working
from ..variance import read_replicate, replicate_scales
from ._coefficients import Coefficients

# Pairs of replicates are formed within random sets, of so many columns of B. They stand for all.
_COLUMNS_AT_ONCE, _MOST_IN_A_SET = 1024, 128
# It bounds the memory, and changes no result.
_ROWS_AT_ONCE = 4096


def _of_set(
    model: Coefficients, weight: Floats, changes: Floats, outputs: Indices
) -> tuple[Floats, Floats, Floats]:
    """For ``changes``, rows by replicates: all G, Σ B_r' B_r, and the replicates' linear errors."""
    (n_rows, count), q, p = changes.shape, len(outputs), len(model.whitening)
    gram, (cross, moved) = np.zeros((count * q,) * 2), np.zeros((2, p, count * q))
    squares, errors, residuals = np.zeros((p, p)), np.zeros(count * q), model.residuals
    for start in range(0, n_rows, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        terms, curvature = (
            as_array(model.basis[rows] @ model.whitening),
            model.curvature[rows, None],
        )
        parts = changes[rows, :, None] * (terms @ model.to_coefficients[:, outputs])[:, None]
        parts, spread = (
            parts.reshape(len(terms), -1),
            np.sqrt(np.abs(weight[rows, None] * curvature)),
        )
        moved += (curvature * terms).T @ parts
        errors += residuals[rows] @ parts
        terms, parts = spread * terms, spread * parts
        gram += parts.T @ parts
        cross += terms.T @ parts
        squares += terms.T @ terms
    lost = moved.T @ (cross - squares @ moved / 2)
    whole, left = (matrix.reshape(count, q, count, q) for matrix in (gram, gram - lost - lost.T))
    return left, np.einsum("rjrk->jk", whole), errors.reshape(count, q)


def _power(matrix: Floats, power: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return np.asarray(axes * np.maximum(values, 1e-12 * values[-1]) ** power @ axes.T)


def working_model(
    model: Coefficients, survey: Survey, size: Floats | None, outputs: Indices
) -> Working:
    """Those degrees of freedom, and the linear covariance without that bias."""
    names, weight = survey.design.replicate_weights, survey.weight
    scales, q = np.sqrt(replicate_scales(survey.design)), len(outputs)
    per_set = int(np.clip(_COLUMNS_AT_ONCE // q, 2, _MOST_IN_A_SET))
    order, blocks = np.random.default_rng(0).permutation(len(names)), []
    for some in np.array_split(order, -(-len(names) // per_set)):
        changes = np.column_stack([read_replicate(survey, names[k]) - weight for k in some])
        changes *= scales[some] / np.where(weight != 0, weight, np.inf)[:, None]
        blocks.append(_of_set(model, weight * (1 if size is None else size), changes, outputs))
    grams, wholes, errors = zip(*blocks, strict=True)
    # In these terms, no result depends on the coefficients' units or on the reference level.
    whole = sum(wholes)
    unit = 1 / np.sqrt(np.diag(whole))
    to_whole = unit[:, None] * _power(whole * unit * unit[:, None], -0.5)
    mean = to_whole.T @ sum(np.einsum("rjrk->jk", gram) for gram in grams) @ to_whole
    to_mean, sums = to_whole @ _power(mean, -0.5), np.zeros(3)
    for gram in grams:
        gram = to_mean.T @ gram.transpose(0, 2, 1, 3) @ to_mean
        terms = np.square(np.einsum("rsjj->rs", gram)) + np.einsum("rsjk,rskj->rs", gram, gram)
        sums += np.trace(terms), terms.sum() - np.trace(terms), len(terms) * (len(terms) - 1)
    variance_of_variance = sums[0] + sums[1] * len(names) * (len(names) - 1) / sums[2]
    corrected = np.vstack(errors) @ to_mean @ np.linalg.inv(to_whole)
    return Working(q * (q + 1) / variance_of_variance, corrected.T @ corrected)
