"""Published totals that disagree only through rounding, moved until they agree."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from ..._frame import Block, Covariates
from ..._kernels import Flags, Floats
from ..._kernels.cube import whitening_matrix
from ..._records import Calibration
from ._targets import ROUNDED_SHARES

_UNITS = np.outer(10.0 ** np.arange(-6, 13), [1, 5]).ravel()
# Numbers may be round by choice, so no unit is taken to exceed this share of its table's sum.
_COARSEST = 0.01


def reconciled(calibration: Calibration, given: Mapping[Hashable, float]) -> Calibration | None:
    """The calibration to the nearest totals that agree, or None if rounding explains nothing.

    ``given`` has the totals as they were published, before any were scaled.
    """
    totals = dict(calibration.totals)
    for tables, cells in _families(calibration.covariates):
        names = [name for table in tables for name in table]
        values = np.array([totals.get(name, np.nan) for name in names])
        known = ~np.isnan(values) & (cells.totals() > 0)
        if sum(any(name in totals for name in table) for table in tables) < 2:
            continue
        play = np.concatenate([_play(table, given, totals) for table in tables])
        # A stated grand total gives way only if the tables can't.
        held = np.append(0.0, play[1:])
        identities = _identities(cells, known)
        for slack in (held, play):
            if (moves := _moves(identities, values[known], slack[known])) is not None:
                values[known] += moves
                break
        totals |= {n: float(value) for n, value in zip(names, values, strict=True) if n in totals}
    if totals == calibration.totals:
        return None
    return replace(calibration, rules=calibration.rules._replace(totals=totals))


def _families(covariates: Covariates) -> Iterator[tuple[list[list[Hashable]], Covariates]]:
    """The tables of counts, and those of each amount: their terms, and their cells' indicators.

    The first table has only the grand total.
    """
    by_columns: dict[Hashable, list[tuple[list[Hashable], Block]]] = {}
    places = np.cumsum([0] + [block.n_levels or 1 for block in covariates.blocks])
    blocks = (pair for pair in zip(places, covariates.blocks, strict=False) if pair[1].n_levels)
    variables = (variable for variable in covariates.variables if variable.classes)
    for variable, (first, block) in zip(variables, blocks, strict=True):
        whole = variable.columns[0] if variable.kind == "amount" else "const"
        names = covariates.names[first : first + block.n_levels]
        by_columns.setdefault(whole, []).append((names, Block(block.values, block.n_levels)))
    for whole, tables in by_columns.items():
        cells = (covariates.blocks[0], *(block for _, block in tables))
        yield [[whole], *(names for names, _ in tables)], Covariates(covariates.n_rows, (), cells)


def _play(
    names: list[Hashable], given: Mapping[Hashable, float], totals: Mapping[Hashable, float]
) -> Floats:
    """How far rounding may have put each total of a table from the truth. A 0 stays as it is."""
    published, now = (
        np.array([table.get(name, 0.0) for name in names]) for table in (given, totals)
    )
    scale = np.divide(now, published, out=np.zeros(len(now)), where=published != 0)
    if len(names) == 1 and scale[0] != 1:
        return np.zeros(1)
    multiples = np.round(published / _UNITS[:, None]) * _UNITS[:, None]
    unit = _UNITS[np.isclose(multiples, published, 1e-12, 0).all(axis=1)].max(initial=0.0)
    unit = min(unit, max(_COARSEST * np.abs(published).sum(), float(unit >= 1)))
    # Scaling a table to the population's size has spread its sum's rounding over the cells.
    spread = np.minimum(np.abs(scale - 1), np.abs(published.sum() / np.array([1, 100]) - 1).min())
    return np.asarray(unit / 2 * scale + np.abs(now) * spread * (spread <= ROUNDED_SHARES))


def _identities(cells: Covariates, known: Flags) -> sparse.csr_array:
    """Combinations of the known terms that are 0 in every row, as their totals must then be."""
    terms, is_large = sparse.csr_array(cells.matrix()), cells.largest_category()
    places = [np.flatnonzero(known & mask) for mask in (is_large, ~is_large)]
    levels, rest = (terms[:, place] for place in places)
    shared = levels.T @ rest
    means = sparse.csr_array(shared.multiply(1 / levels.sum(axis=0)[:, None]))
    left = (rest.T @ rest - shared.T @ means).toarray()
    whitening = whitening_matrix(left, rest.sum(axis=0))
    follows = np.flatnonzero(~whitening.any(axis=1))
    slopes = -whitening @ (whitening.T @ left[:, follows])
    slopes[follows, np.arange(len(follows))] = 1.0
    of_rest = sparse.csr_array(slopes.round(11))
    both = sparse.vstack([-(means @ of_rest), of_rest], format="csr")
    return sparse.csr_array(both[np.argsort(np.concatenate(places))].T)


def _moves(identities: sparse.csr_array, totals: Floats, play: Floats) -> Floats | None:
    """The least moves, in units of each total's play, that meet the identities.

    None if they are more than rounding explains.
    """
    gaps, size = identities @ totals, abs(identities) @ np.abs(totals)
    if (np.abs(gaps) <= 1e-10 * size).all():
        return np.zeros(len(totals))
    system = identities @ sparse.diags_array(play)
    lengths = np.sqrt(system.multiply(system).sum(axis=1))
    scale = np.divide(1.0, lengths, out=np.zeros(len(gaps)), where=lengths > 0)
    system = sparse.diags_array(scale) @ system
    steps = lsqr(system, -gaps * scale, atol=1e-14, btol=1e-14, conlim=0, iter_lim=10_000)[0]
    are_met = (np.abs(gaps + identities @ (steps * play)) <= 1e-9 * size).all()
    # If any steps within -1 and 1 meet the identities, the least squares' have no more squares than
    # absolute values. The limit on the largest keeps one real gap from hiding among many.
    is_rounding = steps @ steps <= np.abs(steps).sum() * (1 + 1e-9) and np.abs(steps).max() < 2
    return steps * play if are_met and is_rounding else None
