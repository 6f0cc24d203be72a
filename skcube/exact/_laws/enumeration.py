"""The conditional law by enumeration, on a network of partial sums.

A path gives each entry of the table a count. A node is what the remaining entries must add to the
nuisance statistics. The network is built first, and bounds the cost of carrying the term's law
along it. Groups of entries that share no nuisance column are done apart, and then convolved.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._kernels import Floats, Indices, Seeds
from ..._kernels.exact import Summands, convolve
from ..._utils import Progress, progress_bar
from .lattice import echelon
from .law import Law, gather
from .table import Table


class Budget(NamedTuple):
    network: float  # numbers handled to build the network
    additions: float
    values: float  # held at once


CHEAP_BUDGET = Budget(1e7, 1e8, 2e6)
FULL_BUDGET = Budget(4e7, 2e9, 1e7)
# What one more layer of the network costs, however small it is.
_LAYER_COST = 2000
# A continuous term is rounded to this step for its keys, and nowhere else.
_FINE = 2.0**-40


class OutOfReach(ValueError):
    """The law can't be enumerated."""

    def __init__(self, reason: str) -> None:
        super().__init__(
            f"The conditional distribution can't be enumerated: {reason}. Use method='cube'."
        )


class _Layer(NamedTuple):
    """The edges that give one entry its count, in order of the node that they reach."""

    entry: int
    source: Indices
    events: Indices
    starts: Indices  # of each node's edges


def _keys(whole: Floats) -> Seeds:
    """A key for each row of whole numbers, that adds as the rows do."""
    factors = np.random.SeedSequence(0).generate_state(whole.shape[1], np.uint64) | np.uint64(1)
    return np.asarray(whole.astype(np.int64).view(np.uint64) @ factors)


def _after(operation: np.ufunc, values: Floats) -> Floats:
    """For each row, the operation over the later rows; 0 for the last."""
    later = operation.accumulate(values[:0:-1], axis=0)[::-1]
    return np.vstack([later, np.zeros((1, values.shape[1]))])


def _groups(table: Table, budget: Budget) -> Iterator[tuple[Indices, Floats]]:
    """The entries of each independent group, in order, and their constraints in whole numbers."""
    from scipy.sparse.csgraph import connected_components

    if table.level is not None and not table.basis.rest.shape[1]:
        # Each level is a group, whose only constraint is its number of events.
        entries = np.lexsort([*table.term.T, table.level])
        for members in np.split(entries, np.flatnonzero(np.diff(table.level[entries])) + 1):
            yield members, np.ones((len(members), 1))
        return
    if table.level is not None and _LAYER_COST * len(table.level) > budget.network:
        raise OutOfReach("the counts can be arranged in too many ways")
    first, configuration = table.configurations()
    rows = table.all_nuisance()[first]
    # With the sparsest columns as the main keys, a factor's levels come one after another.
    keys = rows.T[np.argsort(-np.count_nonzero(rows, axis=0), kind="stable")]
    order = np.lexsort([np.zeros(len(rows)), *keys])
    constraints = echelon(rows[order])
    if constraints is None:
        raise OutOfReach("a nuisance covariate is continuous, so the distribution is degenerate")
    links = sparse.csr_array(constraints)
    graph = sparse.bmat([[None, links], [links.T, None]]) if links.nnz else sparse.eye(len(rows))
    group = connected_components(graph, directed=False)[1]
    position = np.argsort(order)[configuration]
    entries = np.lexsort([*table.term.T, position, group[position]])
    for members in np.split(entries, np.flatnonzero(np.diff(group[position[entries]])) + 1):
        is_alike = group[len(rows) :] == group[position[members[0]]]
        yield members, constraints[np.ix_(position[members], np.flatnonzero(is_alike))]


class Network:
    """All counts with the observed nuisance statistics. Over the budget, ``OutOfReach``."""

    def __init__(self, table: Table, budget: Budget) -> None:
        self.table, self.budget = table, budget
        self.handled = 0.0

    def groups(self) -> Iterator[list[_Layer]]:
        """The layers of each independent group of entries."""
        for members, constraints in _groups(self.table, self.budget):
            self._spend(_LAYER_COST * len(members))
            yield _prune(members, self._edges(members, constraints))

    def moments(self, columns: Floats) -> tuple[Floats, Floats]:
        """The mean and covariance of the columns' sums over the events, less the observed sums.

        They cost no more than the network does, however many values the sums can take.
        """
        table, width = self.table, columns.shape[1]
        mean, covariance = np.zeros(width), np.zeros((width, width))
        for layers in list(self.groups()):
            # For each node, the log weight of the paths to it and the mean of their sums.
            weight, means, chances = np.zeros(1), [np.zeros((1, width))], []
            for entry, source, events, starts in layers:
                arriving = weight[source] + table.log_weight(entry, events, table.offset)
                weight = np.logaddexp.reduceat(arriving, starts[:-1])
                chance = np.exp(arriving - np.repeat(weight, np.diff(starts)))
                chance /= np.repeat(np.add.reduceat(chance, starts[:-1]), np.diff(starts))
                change = np.add.reduceat(chance * (events - table.events[entry]), starts[:-1])
                means.append(
                    sparse.csr_array((chance, source, starts)) @ means[-1]
                    + np.outer(change, columns[entry])
                )
                chances.append(chance)
            total, visits = means.pop()[0], np.ones(1)
            mean += total
            # Walk back, and add each entry's product with itself and with the entries before it.
            for entry, source, events, starts in reversed(layers):
                flow = chances.pop() * np.repeat(visits, np.diff(starts))
                change, row = events - table.events[entry], columns[entry]
                half = np.bincount(source, flow * change) @ means.pop() + flow @ change**2 * row / 2
                covariance += np.outer(half, row) + np.outer(row, half)
                visits = np.asarray(np.bincount(source, flow), float)
            covariance -= np.outer(total, total)
        return mean, covariance

    def _spend(self, handled: float) -> None:
        self.handled += handled
        if self.handled > self.budget.network:
            raise OutOfReach("the counts can be arranged in too many ways")

    def _most_events(self, members: Indices, constraints: Floats, target: Floats) -> Floats:
        table = self.table
        if table.trials is not None:
            most = table.trials[members]
        else:
            # Nothing may bound a Poisson count. This is beyond the reach of any confidence limit.
            expected = 0 if table.has_constant else table.fit(table.basis).mean.sum()
            most = np.full(len(members), np.ceil(2 * max(table.events.sum(), expected) + 150))
        bounding = (constraints > 0) & (constraints >= 0).all(axis=0)
        shares = np.where(bounding, target // np.maximum(constraints, 1), np.inf)
        return np.asarray(np.minimum(most, shares.min(axis=1, initial=np.inf)))

    def _edges(self, members: Indices, constraints: Floats) -> list[tuple[Indices, ...]]:
        """Each layer's sources, counts and targets. Some nodes may lead nowhere."""
        if self.table.has_constant:
            constraints = np.column_stack([np.ones(len(members)), constraints])
        target = self.table.events[members] @ constraints
        most = self._most_events(members, constraints, target)
        floor = _after(np.add, np.minimum(constraints, 0) * most[:, None])
        ceiling = _after(np.add, np.maximum(constraints, 0) * most[:, None])
        least, greatest = _after(np.minimum, constraints), _after(np.maximum, constraints)
        keys, nodes, node_keys = _keys(constraints), target[None, :], np.zeros(1, np.uint64)
        layers: list[tuple[Indices, ...]] = []
        for k, row in enumerate(constraints):
            # Each bound on what the later entries can add reads: count * slope <= room.
            slopes, rooms = [row, -row], [nodes - floor[k], ceiling[k] - nodes]
            if self.table.has_constant:
                slopes += [row - least[k], greatest[k] - row]
                rooms += [nodes - nodes[:, :1] * least[k], nodes[:, :1] * greatest[k] - nodes]
            slope, room = np.concatenate(slopes), np.hstack(rooms)
            high = np.floor(room[:, slope > 0] / slope[slope > 0]).min(axis=1, initial=most[k])
            low = np.ceil(room[:, slope < 0] / slope[slope < 0]).max(axis=1, initial=0)
            possible = (room[:, slope == 0] >= 0).all(axis=1)
            widths = (np.maximum(high - low + 1, 0) * possible).astype(np.intp)
            self._spend(4.0 * widths.sum())
            source = np.repeat(np.arange(len(nodes)), widths)
            count = (
                np.arange(len(source)) + (low.astype(np.intp) + widths - widths.cumsum())[source]
            )
            reached = node_keys[source] + count.astype(np.uint64) * keys[k]
            order = np.argsort(reached)
            source, count, reached = source[order], count[order], reached[order]
            new = np.append(True, reached[1:] != reached[:-1])
            self._spend(2.0 * new.sum() * len(row))
            nodes, node_keys = nodes[source[new]] - count[new, None] * row, reached[new]
            layers.append((source, count, np.cumsum(new) - 1))
        # With no constraint left open, every path that got this far ends in the same node.
        return layers


def _prune(members: Indices, edges: list[tuple[Indices, ...]]) -> list[_Layer]:
    """The layers without dead ends."""
    alive, layers = np.zeros(1, np.intp), []
    for entry, (source, count, target) in zip(members[::-1], reversed(edges), strict=True):
        useful = np.isin(target, alive, kind="table")
        starts = np.flatnonzero(np.diff(target[useful], prepend=-1, append=-1))
        used = np.bincount(source[useful]) > 0
        alive = np.flatnonzero(used)
        layers.append(_Layer(entry, (np.cumsum(used) - 1)[source[useful]], count[useful], starts))
    return layers[::-1]


class Enumeration:
    """The plan of an enumeration. Making it raises ``OutOfReach`` if it is over the budget."""

    def __init__(self, table: Table, budget: Budget) -> None:
        self.table, self.budget = table, budget
        self.additions = 0.0
        self.steps = np.where(table.on_lattice, table.term, np.rint(table.term / _FINE))
        self.groups: list[list[tuple[_Layer, Indices]]] = []
        size, span = 1.0, np.zeros(table.term.shape[1])
        for layers in Network(table, budget).groups():
            rooms, own_span = self._rooms(layers)
            self.groups.append(list(zip(layers, rooms, strict=True)))
            span += own_span
            pairs = size * rooms[-1][0]
            size = min(pairs, float(self._box(span)))
            self._spend(additions=pairs, values=size)

    @staticmethod
    def _box(span: Floats) -> Floats:
        """How many points of the lattice a box can hold."""
        return np.asarray(np.rint(np.exp(np.minimum(np.log1p(span).sum(axis=-1), 60))))

    def _spend(self, additions: float, values: float) -> None:
        self.additions += additions
        if self.additions > self.budget.additions:
            raise OutOfReach(f"it could take over {self.budget.additions:,.0f} additions")
        if values * (2 + self.steps.shape[1]) / 3 > self.budget.values:
            raise OutOfReach(f"it could hold over {self.budget.values:,.0f} values at once")

    def _rooms(self, layers: list[_Layer]) -> tuple[list[Indices], Floats]:
        """The most values that each node's law can have, and the term's range over all paths."""
        size, rooms = np.ones(1), []
        low = high = np.zeros((1, self.steps.shape[1]))
        for entry, source, count, starts in layers:
            shift = count[:, None] * self.steps[entry]
            low = np.minimum.reduceat(low[source] + shift, starts[:-1])
            high = np.maximum.reduceat(high[source] + shift, starts[:-1])
            arriving = np.add.reduceat(size[source], starts[:-1])
            size = np.minimum(arriving, self._box(high - low))
            self._spend(additions=arriving.sum(), values=size.sum())
            rooms.append(size.astype(np.intp))
        return rooms, (high - low)[0]

    def law(self, progress: Progress) -> Law:
        """Carry out the plan."""
        table, keys = self.table, _keys(self.steps)
        width, only = table.term.shape[1], np.zeros(1, np.intp)
        nothing = Summands(np.zeros(1, np.uint64), np.zeros((1, width)), np.zeros(1))
        total, span, on_lattice = nothing, np.zeros(width), table.on_lattice.all()
        with progress_bar(len(table.events), progress, "row") as advance:
            for layers in self.groups:
                terms, starts = nothing, np.arange(2)
                for layer, rooms in layers:
                    change = layer.events - table.events[layer.entry]
                    edges = Summands(
                        layer.events.astype(np.uint64) * keys[layer.entry],
                        change[:, None] * table.term[layer.entry],
                        table.log_weight(layer.entry, layer.events, table.offset),
                    )
                    terms, starts = _step(terms, starts, edges, layer.source, layer.starts, rooms)
                    advance(1)
                terms.log_weights[:] -= terms.log_weights.max()
                span += np.ptp(terms.values, axis=0)
                n_old, n_new = len(total.keys), len(terms.keys)
                room = min(n_old * n_new, self._box(span) if on_lattice else np.inf)
                bounds = np.array([0, n_old]), np.array([0, n_new])
                source = only.repeat(n_new)
                total, _ = _step(total, bounds[0], terms, source, bounds[1], only + int(room))
        return gather(total.values, total.log_weights)


def _step(
    old: Summands,
    old_starts: Indices,
    edges: Summands,
    source: Indices,
    edge_starts: Indices,
    room: Indices,
) -> tuple[Summands, Indices]:
    size, starts = room.sum(), np.zeros(len(room) + 1, np.intp)
    new = Summands(np.empty(size, np.uint64), np.empty((size, old.values.shape[1])), np.empty(size))
    scratch = np.empty(4 * room.max(), np.intp), np.empty(room.max())
    convolve(old, old_starts, edges, source, edge_starts, room, new, starts, *scratch)
    size = starts[-1]
    return Summands(new.keys[:size], new.values[:size], new.log_weights[:size]), starts
