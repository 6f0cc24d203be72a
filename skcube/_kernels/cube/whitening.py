"""Whitening, so that a tolerance and a cost mean the same on every frame."""

import numpy as np

from ..jit import Floats

# A column is collinear when earlier ones explain all but this share of its sum of squares.
_COLLINEAR = 1e-10
# More variables are whitened by halves, which gives the same matrix sooner.
_MOST_AT_ONCE = 128


def whitening_matrix(gram: Floats, squares: Floats | None = None) -> Floats:
    """The matrix W with W' gram W = I, that has one column for each independent variable.

    Column j of W involves no variable after the j-th independent one, so that giving up the last
    whitened column gives up the last variable. LAPACK's Cholesky factorizations either stop at a
    collinear column or reorder them. If ``gram`` is what other variables have left of these,
    ``squares`` is its diagonal before that.
    """
    size = len(gram)
    squares = np.diag(gram) if squares is None else squares
    if size > _MOST_AT_ONCE:
        return _by_halves(gram, squares)
    length = np.sqrt(np.maximum(squares, 0.0))
    scale = np.divide(1.0, length, out=np.zeros(size), where=length > 0)
    correlation = gram * scale * scale[:, None]
    basis, images = np.zeros((size, size)), np.zeros((size, size))
    rank = 0
    for j in range(size):
        overlap = images[:rank, j]
        left = correlation[j, j] - overlap @ overlap
        if left > _COLLINEAR:
            basis[rank] = -(overlap @ basis[:rank])
            basis[rank, j] += 1.0
            images[rank] = correlation[j] - overlap @ images[:rank]
            basis[rank] /= left**0.5
            images[rank] /= left**0.5
            rank += 1
    return np.ascontiguousarray((basis[:rank] * scale).T)


def _by_halves(gram: Floats, squares: Floats) -> Floats:
    """The same by products of matrices, which are many times as fast for many variables."""
    half = len(gram) // 2
    first = whitening_matrix(gram[:half, :half], squares[:half])
    overlap = first.T @ gram[:half, half:]
    second = whitening_matrix(gram[half:, half:] - overlap.T @ overlap, squares[half:])
    zeros = np.zeros((len(second), first.shape[1]))
    return np.block([[first, -(first @ (overlap @ second))], [zeros, second]])
