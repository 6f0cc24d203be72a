"""Find the units that are too large for the others to make up for by chance.

A design that insists on equal means offsets such a unit by sorting the others: the small ones join
its arm. An outcome that is not linear in the column then differs between the arms, and the
balance table does not show it.
"""

import numpy as np
import pandas as pd

from .._frame import Covariates, Groups, listed
from .._kernels import Codes, Floats, Indices
from .._kernels.cube import whitening_matrix
from .._kernels.trials import HIGH_LEVERAGE, TIMES_THE_MEAN, block_means

# A term can sort the units only if so many, and such a share of them, differ from its usual value.
_FEWEST, _LEAST_SHARE = 8, 0.03


def _centred(terms: Floats, block: Codes, counted: Indices) -> Floats:
    """The terms less the means of the ``counted`` units: their block's, or all if it has none."""
    means = np.tile(terms[counted].mean(axis=0), (int(block.max()) + 1, 1))
    filled = np.unique(block[counted])
    means[filled] = block_means(terms[counted], block[counted])[filled]
    return np.asarray(terms - means[block])


def _leverage(terms: Floats, among: Indices) -> Floats:
    """Each unit's squared length, in a metric where the sums over ``among`` vary by 1."""
    whitened = terms @ whitening_matrix(terms[among].T @ terms[among])
    return np.asarray(np.einsum("ij,ij->i", whitened, whitened))


def dominant_units(covariates: Covariates, block: Codes | None) -> tuple[Indices, int]:
    """The units that each outweigh the chance imbalance of all ordinary ones, the largest first.

    Also returns the term in which the first stands out most.
    """
    terms = covariates.dense()
    n_unusual = (terms != np.median(terms, axis=0)).sum(axis=0)
    is_indicator = ((terms == terms.min(axis=0)) | (terms == terms.max(axis=0))).all(axis=0)
    dense = np.flatnonzero((n_unusual >= max(_FEWEST, _LEAST_SHARE * len(terms))) & ~is_indicator)
    terms, every = terms[:, dense], np.arange(len(terms))
    block = np.zeros(len(terms), np.int32) if block is None else block
    leverage = _leverage(_centred(terms, block, every), every)
    ordinary = every[leverage <= max(HIGH_LEVERAGE, TIMES_THE_MEAN * leverage.mean())]
    terms = _centred(terms, block, ordinary)
    weight = _leverage(terms, ordinary)
    # Among a dozen units one often weighs that much, so it must also lie far out among them.
    units = np.flatnonzero(weight > max(1 + 1e-9, (25 + 4 * len(dense)) / len(ordinary)))
    if not len(units):
        return units, 0
    units = units[np.argsort(-weight[units], kind="stable")]
    spread = np.sqrt(np.square(terms[ordinary]).sum(axis=0))
    return units, int(dense[np.argmax(np.abs(terms[units[0]]) / np.where(spread, spread, np.inf))])


def describe_dominance(
    covariates: Covariates, units: Indices, term: int, index: pd.Index, clusters: Groups | None
) -> str:
    """The sentences that name the dominant units, and say what they do to this kind of design."""
    noun, labels = ("row", index) if clusters is None else ("cluster", clusters.labels)
    column = f"the column {covariates.names[term]!r}" if term else "the clusters' sizes"
    subject = f"{noun.title()}{'s' * (len(units) > 1)} {listed(labels[units])}"
    return (
        f"{subject} {'are' if len(units) > 1 else 'is'} dominant in {column}. To make up for that, "
        f"this design sorts the other {noun}s into the arms, so an effect can have a larger error "
        "than under complete randomization, and its interval can be too short."
    )
