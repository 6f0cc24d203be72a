"""What the cube's draws share: the configurations, their laws, the distance and the moves."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import Flags, Floats, Indices
from ..._kernels.exact import Laws, Moves, add_up
from ..._utils import as_array, check_memory
from .asymptotic import full_fit
from .table import Fit, Table, distinct_rows, independent

# A count with less fitted variance is the same in all data with the observed nuisance statistics.
_CERTAIN = 1e-10
# A configuration is cut at this many entries or this variance, to keep its tables of laws small.
_MOST_ENTRIES, _MOST_VARIANCE = 512, 1e4
# It bounds the time: with more pairs of ends, so many are drawn at random.
_MOST_PAIRS = 1200
# A draw's time grows as the cube of the terms.
_MOST_TERMS = 1000


class Configurations(NamedTuple):
    table: Table  # the entries whose counts can vary, by configuration
    null_fit: Fit
    starts: Indices  # of each configuration's entries
    observed: Indices  # each configuration's total
    moving: Flags  # the configurations whose totals the nuisance statistics leave free
    rows: Floats  # what an event in each of those adds to the whitened nuisance statistics
    extreme: int  # 1 or -1 if the term separates the data upwards or downwards


def configure(table: Table) -> Configurations | None:
    """Group the entries. None if the nuisance statistics determine the term's."""
    fit = table.fit(table.basis)
    kept = np.flatnonzero(fit.variance > _CERTAIN)
    if not len(kept):
        return None
    group = table.take(kept).configurations()[1]
    order = np.argsort(group, kind="stable")
    table, group = table.take(kept[order]), group[order]
    if not any(independent(column[:, None], table.basis) for column in table.term.T):
        return None
    fit = table.fit(table.basis)

    load = np.maximum(fit.variance / _MOST_VARIANCE, 1 / _MOST_ENTRIES)
    running = np.cumsum(load)
    piece = np.floor(running - (running - load)[np.searchsorted(group, group)] - 1e-9)
    starts = np.flatnonzero(np.r_[True, (np.diff(group) != 0) | (np.diff(piece) != 0), True])
    moving = table.take(starts[:-1]).basis.squared_lengths() < 1 - 1e-12

    terms = table.take(starts[:-1][moving]).basis
    if terms.n_terms > _MOST_TERMS:
        raise ValueError(
            f"The cube would have to balance {terms.n_terms:,} nuisance terms, and the limit is "
            f"{_MOST_TERMS:,}. With so many matched sets or levels, conditional logistic or "
            "Poisson regression is accurate. Or match on the other covariates too."
        )
    basis = as_array(terms.matrix())
    root = np.sqrt(np.add.reduceat(fit.variance, starts[:-1]))[moving, None]
    rows = np.linalg.qr(basis * root)[0] / root if basis.size else basis
    observed = np.add.reduceat(table.events, starts[:-1]).astype(np.intp)
    extreme = full_fit(table, fit).extreme if table.term.shape[1] == 1 else 0
    rows = np.ascontiguousarray(rows if rows.shape[1] else np.zeros((len(rows), 1)))
    return Configurations(table, fit, starts, observed, moving, rows, extreme)


def _window(mean: Floats, variance: Floats, most: Floats) -> Laws:
    """Room for the counts that are not of negligible probability."""
    reach = 7 * np.sqrt(variance) + 9
    low = np.maximum(np.floor(mean - reach), 0).astype(np.intp)
    widths = np.minimum(np.ceil(mean + reach), most).astype(np.intp) - low + 1
    remedy = "With counts this large, the likelihood-ratio test is accurate."
    check_memory(64.0 * widths.sum(), "The cube's table of possible counts", remedy)
    return Laws(low, np.append(0, np.cumsum(widths)), np.empty(widths.sum()))


def tabulated_laws(configurations: Configurations, fit: Fit) -> tuple[Laws, Laws, Laws]:
    """The fitted laws of each entry, of its sum with the configuration's later entries, and of
    the totals that can move."""
    table, starts = configurations.table, configurations.starts
    most = np.full(len(fit.mean), 2.0**53) if table.trials is None else table.trials
    window = _window(fit.mean, fit.variance, most)
    entry = np.repeat(np.arange(len(most)), np.diff(window.starts))
    count = np.arange(len(entry)) + (window.low - window.starts[:-1])[entry]
    weight = table.log_weight(entry, count, fit.predictor)
    weight = np.exp(weight - np.maximum.reduceat(weight, window.starts[:-1])[entry])
    window.prob[:] = weight / np.add.reduceat(weight, window.starts[:-1])[entry]

    stop = np.repeat(starts[1:], np.diff(starts))

    def with_later(values: Floats) -> Floats:
        running = np.append(0, np.cumsum(values))
        return np.asarray(running[stop] - running[:-1])

    bound = most if table.trials is None else with_later(most)
    rest = _window(with_later(fit.mean), with_later(fit.variance), bound)
    add_up(window, stop == np.arange(len(stop)) + 1, rest)

    first = starts[:-1][configurations.moving]
    widths = np.diff(rest.starts)[first]
    total_starts = np.append(0, np.cumsum(widths))
    at = np.arange(total_starts[-1]) + np.repeat(rest.starts[first] - total_starts[:-1], widths)
    return window, rest, Laws(rest.low[first], total_starts, rest.prob[at])


def _transfers(configurations: Configurations, variance: Floats, limit: float) -> sparse.csr_array:
    """Moves of one event, alone or with another that nearly undoes its imbalance."""
    from scipy.spatial import KDTree

    size, rng = len(variance), np.random.default_rng(0)
    # Position ``size`` stands for no configuration: events come and go if their sum is free.
    rows = np.vstack([configurations.rows, np.zeros(configurations.rows.shape[1])])
    n_ends = size + (not configurations.table.has_constant)
    if n_ends**2 <= _MOST_PAIRS:
        pairs = np.arange(n_ends**2)
    else:
        weight = np.sqrt(np.append(variance, variance.mean())[:n_ends])
        ends = rng.choice(n_ends, (2, _MOST_PAIRS), p=weight / weight.sum())
        pairs = np.unique(ends[0] * n_ends + ends[1])
    gain, loss = np.divmod(rng.permutation(pairs[pairs % (n_ends + 1) > 0]), n_ends)
    gain, loss = np.append(size, gain), np.append(size, loss)
    shift = rows[gain] - rows[loss]
    # Where many pairs have the same shift, the jitter gives each its own neighbours.
    tree = KDTree(shift + rng.normal(scale=1e-10, size=shift.shape))
    near = tree.query(tree.data, 5, distance_upper_bound=2 * limit)[1]
    first, rank = np.nonzero(near < len(shift))
    alone = np.flatnonzero(np.linalg.norm(shift, axis=1) <= limit)
    first, second = np.append(first, alone), np.append(near[first, rank], 0 * alone)
    ends = np.concatenate([gain[first], loss[first], gain[second], loss[second]])
    change = np.repeat([1, -1, -1, 1], len(first))
    move = np.tile(np.arange(len(first)), 4)
    return sparse.csr_array((change, (move, ends)), shape=(len(first), size + 1))[:, :size]


def find_moves(
    configurations: Configurations, variance: Floats, accepted: Indices, limit: float
) -> Moves:
    """Short moves that can stay within the limit.

    Differences between accepted draws find those that an uneven lattice needs.
    """
    matrix = sparse.csr_array((0, len(variance)), dtype=np.intp)
    if len(variance):
        pool = np.vstack([configurations.observed[configurations.moving], accepted])
        pool = pool[distinct_rows(pool)[0]]
        n_gaps = min(4 * len(pool), 400, 200_000 // len(variance))
        ends = np.random.default_rng(0).integers(len(pool), size=(2, n_gaps))
        gaps = pool[ends[0]] - pool[ends[1]]
        gaps //= np.maximum(np.gcd.reduce(gaps, axis=1), 1)[:, None]
        gaps = gaps[np.count_nonzero(gaps, axis=1) <= 10]
        matrix = sparse.csr_array(
            sparse.vstack([_transfers(configurations, variance, limit), sparse.csr_array(gaps)])
        )
        matrix.eliminate_zeros()
        matrix = matrix[np.flatnonzero(np.diff(matrix.indptr))]
    spread = (matrix.power(2) @ (1 / np.maximum(variance, 1e-100))) ** -0.5
    return Moves(
        matrix.indptr.astype(np.intp),
        matrix.indices.astype(np.intp),
        matrix.data.astype(np.intp),
        np.maximum(3 * spread, 1).astype(np.intp),
        np.ascontiguousarray(matrix @ configurations.rows),
    )
