"""Influence that spreads from node to node."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from ...base.arrays import Flags, Floats, Ints
from ...base.checks import (
    amount,
    amounts,
    count,
    floats,
    in_range,
    label_index,
    place_in,
    shown,
    weights_of,
)
from ...base.clock import Clock
from ...core.influence.form import rate
from ...errors import InputError, unknown, warn
from ...io.columns import Columns, note_lookalikes
from ...io.edge_list import direction_column
from ..edge_model import EdgeModel, edges_of
from ..graph import Graph
from .cascade import Cascade, new_seed

_WEIGHTED_CASCADE = "weighted_cascade"
# Threshold weights that were rounded for a file may sum to this much more than 1.
_THRESHOLD_ROUNDING = 1e-4
# The chance that `value` errs by more than its epsilon, on each side.
_VALUE_RISK = 0.005


class _Rows(NamedTuple):
    """The edges as the user listed them, with loops and repeats."""

    nodes: pd.Index
    tail: Ints
    head: Ints
    both_ways: Flags
    parallel: bool = False  # whether rows that repeat an arc each have their own try


class _Arcs(NamedTuple):
    """An arc for each row that is no loop, and a second for each such row that goes both ways."""

    graph: Graph  # of the distinct arcs
    tail: Ints
    head: Ints
    row: Ints
    listed: Ints  # its place among the distinct arcs, in the order that the user sees


class Network(EdgeModel):
    """Seeded nodes activate their neighbours, and so on (Kempe, Kleinberg and Tardos 2003)::

        f(x) = E[Σ_v w_v [v ends up active]],  v is seeded with chance 1 − (1 − activation_v)^x_v

    Values are sampled. Self-loops are dropped, and each parallel arc of a multigraph counts.

    Parameters
    ----------
    graph : NetworkX graph, or a square matrix of chances
    p : float or str, optional
        A number, an edge attribute ("p" by default) or "weighted_cascade" (1 / in-degree).
    diffusion : {"cascade", "threshold"} or callable
        With "threshold", p are weights that sum to at most 1 into a node. A function `sampler(node,
        in_neighbours, rng)` returns the neighbours that would activate `node`.
    activation : per node
        The chance that a unit seeds its node.
    weights : per node or attribute name, optional
        What each active node is worth.

    Examples
    --------
    >>> Network([[0, 1, 0], [0, 0, 1], [0, 0, 0]]).value([1, 0, 0])
    3.0
    """

    _feature = "network"

    def __init__(
        self,
        graph: Any,
        p: Any = None,
        diffusion: Any = "cascade",
        activation: Any = 1.0,
        weights: Any = None,
    ) -> None:
        if hasattr(graph, "is_directed"):
            rows = _rows_of_networkx(graph)
            if isinstance(weights, str):
                weights = _node_attributes(graph, weights)
            if p is None and callable(diffusion):  # the sampler decides, and p is not used
                p = 1.0
            if p is None or _names_attribute(p):
                p = _edge_attributes(graph, p or "p")
        else:
            rows, entries = _rows_of_matrix(graph)
            if _names_attribute(p):
                raise InputError(
                    f"A matrix has no edge attribute {p!r}; p may be a number or "
                    f"{_WEIGHTED_CASCADE!r}."
                )
            if p is None:
                p = entries
        self._build(rows, p, diffusion, activation, weights)

    @classmethod
    def from_edges(
        cls,
        table: Any,
        source: Any = "source",
        target: Any = "target",
        p: Any = "p",
        directed: bool = True,
        diffusion: Any = "cascade",
        activation: Any = 1.0,
        weights: Any = None,
    ) -> Network:
        """From a table with a row for each edge. Rows that repeat an arc are one arc.

        Parameters
        ----------
        table : DataFrame or dict of columns
        source, target : column names
        p : column name, number or "weighted_cascade"
        directed : bool
            If False, each row is an arc both ways. So is any row that a column calls undirected,
            as Gephi's Type does.
        diffusion, activation, weights
            As for `Network`.

        Returns
        -------
        Network

        Examples
        --------
        >>> edges = {"source": ["a"], "target": ["b"]}
        >>> Network.from_edges(edges, p=1, directed=False).value({"b": 1})
        2.0
        """
        return cls._from_columns(
            Columns(table), source, target, p, directed, diffusion, activation, weights
        )

    @classmethod
    def _from_columns(
        cls,
        table: Columns,
        source: Any,
        target: Any,
        p: Any,
        directed: bool,
        diffusion: Any,
        activation: Any,
        weights: Any,
        nodes: pd.Index | None = None,
    ) -> Network:
        tail_codes, tail_labels = table.labels(source)
        head_codes, head_labels = table.labels(target)
        if nodes is None:
            nodes = tail_labels.append(head_labels).unique()
        if nodes.dtype.kind == "O":
            note_lookalikes(nodes, "The network")
        if not (isinstance(p, str) and p == _WEIGHTED_CASCADE):
            p = table.numbers(p, "p", 1.0)
        tail = nodes.get_indexer(tail_labels)[tail_codes]
        head = nodes.get_indexer(head_labels)[head_codes]
        rows = _Rows(nodes, tail, head, _both_ways(table, directed))
        network = cls.__new__(cls)
        network._build(rows, p, diffusion, activation, weights)
        # Loops are dropped, so each gets a code of its own.
        loop_codes = -1 - np.arange(len(tail))
        table.note_repeats(np.where(tail == head, loop_codes, tail * len(nodes) + head))
        return network

    def _build(self, rows: _Rows, p: Any, diffusion: Any, activation: Any, weights: Any) -> None:
        nodes = rows.nodes
        if nodes.empty:
            raise InputError("The graph has no nodes.")
        if not callable(diffusion) and diffusion not in ("cascade", "threshold"):
            raise unknown("diffusion", diffusion, ["cascade", "threshold"])
        self._diffusion = diffusion
        self._activation = amounts(activation, nodes, "activation", 1.0, "node", 1.0)
        arcs = _arcs_of(rows)
        graph = arcs.graph
        if rows.parallel and len(arcs.tail) > len(graph.head):
            chances = _parallel_chances(arcs, p, diffusion)
        elif isinstance(p, str):
            chances = 1 / np.bincount(graph.head, minlength=len(nodes))[graph.head]
        elif np.ndim(p) == 1 and len(p) == len(rows.tail):
            chances = _chances_by_row(arcs, floats(p, "p", masked=0.0))
        else:
            chances = graph.per_edge(p, "p")
        self._set(graph, chances, weights_of(weights, nodes, "node"))

    def _set(self, graph: Graph, p: Floats, weights: Floats) -> None:
        if self._diffusion == "threshold":
            sums = np.bincount(graph.head, p, len(weights))
            if sums.max() > 1 + _THRESHOLD_ROUNDING:
                raise InputError(
                    f"The threshold weights into node {shown(graph.sources[sums.argmax()])} sum to "
                    f"{sums.max():.6g}, but may sum to at most 1. Scale them down, or use "
                    f"p={_WEIGHTED_CASCADE!r}."
                )
            p = p / np.maximum(sums, 1)[graph.head]
        super()._set(graph, p, weights)
        self._spread = Cascade(graph, p, weights, self._diffusion, self._activation)

    def _arguments(self) -> dict[str, Any]:
        return edges_of(self)._asdict() | {
            "diffusion": self._diffusion,
            "activation": self._activation,
        }

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        network = cls.__new__(cls)
        network._diffusion = arguments.pop("diffusion")
        network._activation = arguments.pop("activation")
        network._set(**arguments)
        return network

    def _cascade(self) -> Cascade:
        return self._spread

    def _harm(self, worst_p: Floats, x: Floats) -> dict[str, Floats]:
        return {"fall": (self._p - worst_p) * (x[self._graph.tail] > 0)}

    def value(self, allocation: Any, *, epsilon: float = 0.02, random_state: int = 0) -> float:
        """An unbiased estimate of a plan's spread.

        Parameters
        ----------
        allocation : per source
        epsilon : float
            The relative error, which holds 99 times in 100.
        random_state : int

        Returns
        -------
        float
        """
        x = self._plan(allocation)
        rng = np.random.default_rng(count(random_state, "random_state", 0))
        epsilon = amount(epsilon, "epsilon", below=1, positive=True)
        draws = self._spread.draws_for(x, rng, epsilon, _VALUE_RISK, Clock())
        return self._spread.total * self._spread.share(x, new_seed(rng), draws)

    def _influences(self, x: Floats) -> Floats:
        return self._weights * self._spread.chances(x, np.random.default_rng(0))

    def _missed(self, x: Floats) -> pd.Index:
        from scipy.sparse.csgraph import dijkstra

        seeds = np.flatnonzero(x * self._activation)
        steps = dijkstra(self.matrix > 0, indices=seeds, min_only=True)
        return self._sources[np.isinf(steps) & (self._weights > 0)]

    def _check_continuous(self) -> None:
        sure = np.flatnonzero(self._activation == 1)
        if sure.size:
            raise InputError(
                f"activation is 1 on {place_in(self._sources, 'node')(int(sure[0]))}, so with "
                "continuous units the least amount seeds it. Use integer=True, or activation "
                "below 1."
            )

    def __repr__(self) -> str:
        return f"<Network: {len(self._sources):,} nodes, {len(self._p):,} arcs>"


def _names_attribute(p: Any) -> bool:
    return isinstance(p, str) and p != _WEIGHTED_CASCADE


def _rows_of_networkx(graph: Any) -> _Rows:
    nodes = label_index(graph.nodes, None, "node")
    number = {node: i for i, node in enumerate(graph.nodes)}
    edges = list(graph.edges())
    tail = np.array([number[node] for node, _ in edges], np.int64)
    head = np.array([number[node] for _, node in edges], np.int64)
    both_ways = np.full(len(edges), not graph.is_directed())
    return _Rows(nodes, tail, head, both_ways, graph.is_multigraph())


def _node_attributes(graph: Any, name: str) -> dict[Any, float]:
    return {node: _attribute(data, name, f"Node {node!r}") for node, data in graph.nodes(data=True)}


def _edge_attributes(graph: Any, name: str) -> Floats:
    values = [
        _attribute(data, name, f"The edge from {tail!r} to {head!r}")
        for tail, head, data in graph.edges(data=True)
    ]
    return np.array(values)


def _rows_of_matrix(matrix: Any) -> tuple[_Rows, Floats]:
    """A row for each non-zero entry, and those entries."""
    square, entries = Graph.from_matrix(_columns_as_rows(matrix), None, None, "graph")
    if square.shape[0] != square.shape[1]:
        raise InputError(
            "A network's matrix must be square, nodes × nodes, but has shape "
            f"{square.shape}. For sources × targets, use Bipartite."
        )
    both_ways = np.zeros(len(entries), bool)
    rows = _Rows(square.sources, square.tail, square.head.astype(np.int64), both_ways)
    return rows, entries.astype(np.float64)


def _arcs_of(rows: _Rows) -> _Arcs:
    kept = np.flatnonzero(rows.tail != rows.head)
    mirrored = kept[rows.both_ways[kept]]
    tail = np.append(rows.tail[kept], rows.head[mirrored])
    head = np.append(rows.head[kept], rows.tail[mirrored])
    row = np.append(kept, mirrored)
    graph, listed = Graph.from_pairs(tail, head, rows.nodes, rows.nodes)
    graph = replace(graph, row=row[graph.row], rows=len(rows.tail))
    return _Arcs(graph, tail, head, row, listed)


def _parallel_chances(arcs: _Arcs, p: Any, diffusion: Any) -> Floats:
    """One chance for each distinct arc. Parallel weights add up, and so do parallel hazards."""
    graph = arcs.graph
    if isinstance(p, str):
        chances = 1 / np.bincount(arcs.head)[arcs.head]
    else:
        chances = _per_arc(p, graph.rows)[arcs.row]
    in_range(chances, "p", lambda i: f"an arc from {shown(graph.sources[arcs.tail[i]])}", 1.0)
    if diffusion == "threshold":
        return graph.from_listed(np.bincount(arcs.listed, chances), "p")
    hazards = graph.from_listed(np.bincount(arcs.listed, rate(chances)), "p")
    return -np.expm1(-hazards)


def _chances_by_row(arcs: _Arcs, p: Floats) -> Floats:
    """One chance for each distinct arc, on which all its rows must agree."""
    graph = arcs.graph
    chances = p[graph.row]
    in_range(chances, "p", graph.place, 1.0)
    first_stated = graph.as_listed(chances)[arcs.listed]
    stated = p[arcs.row]
    clashes = np.flatnonzero(stated != first_stated)
    if clashes.size:
        arc = clashes[0]
        tail = shown(graph.sources[arcs.tail[arc]])
        head = shown(graph.sources[arcs.head[arc]])
        raise InputError(
            f"The edge from {tail} to {head} has two probabilities, {first_stated[arc]:g} and "
            f"{stated[arc]:g}. Keep one; if they are for the two directions, the graph is directed."
        )
    return chances


def _both_ways(table: Columns, directed: bool) -> Flags:
    """The rows that are arcs both ways."""
    everywhere = np.full(len(table), not directed)
    stated = direction_column(table, table.keys)
    if stated is None:
        return everywhere
    name, both_ways = stated
    if directed and both_ways.any():
        warn(
            f"Column {name!r}{table.of_file} says that edges are undirected, so these were read as "
            f"arcs both ways: {both_ways.sum():,} of {len(table):,}."
        )
    if not directed and not both_ways.all():
        warn(
            f"Column {name!r}{table.of_file} says that some edges are directed, but all were read "
            "as arcs both ways, as you asked."
        )
    return both_ways if directed else everywhere


def _per_arc(p: Any, arcs: int) -> Floats:
    chances = floats(p, "p", masked=0.0)
    if chances.shape not in ((), (arcs,)):
        raise InputError(f"With parallel arcs, p must be a number or one for each of the {arcs}.")
    return np.broadcast_to(chances, arcs)


def _attribute(data: dict[str, Any], name: str, owner: str) -> float:
    if name not in data:
        raise InputError(
            f"{owner} has no attribute {name!r}; it has {sorted(data) or 'none'}. Set it, or pass "
            f"a number instead (for p, also {_WEIGHTED_CASCADE!r})."
        )
    return amount(data[name], f"{owner}'s {name!r}")


def _columns_as_rows(graph: Any) -> Any:
    """A labelled square matrix with its columns in the order of its rows."""
    if not isinstance(graph, pd.DataFrame) or graph.shape[0] != graph.shape[1]:
        return graph
    odd = graph.index.difference(graph.columns, sort=False)
    if len(odd):
        raise InputError(f"Node {shown(odd[0])} has a row but no column; label both the same.")
    return graph[graph.index]
