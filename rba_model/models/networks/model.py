"""Influence that spreads from node to node."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Self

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
_THRESHOLD_ROUNDING = 1e-4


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
        parallel = False
        if hasattr(graph, "is_directed"):
            nodes = label_index(graph.nodes, None, "node")
            number = {node: i for i, node in enumerate(graph.nodes)}
            arcs = list(graph.edges(data=True))
            tail, head = (np.array([number[arc[end]] for arc in arcs], np.int64) for end in (0, 1))
            if isinstance(weights, str):
                weights = {
                    node: _attribute(data, weights, f"Node {node!r}")
                    for node, data in graph.nodes(data=True)
                }
            if p is None and callable(diffusion):
                p = 1.0
            if p is None or (isinstance(p, str) and p != _WEIGHTED_CASCADE):
                p = np.array(
                    [
                        _attribute(data, p or "p", f"The edge from {u!r} to {v!r}")
                        for u, v, data in arcs
                    ]
                )
            directed, parallel = graph.is_directed(), graph.is_multigraph()
        else:
            square, entries = Graph.from_matrix(_columns_as_rows(graph), None, None, "graph")
            if square.shape[0] != square.shape[1]:
                raise InputError(
                    "A network's matrix must be square, nodes × nodes, but has shape "
                    f"{square.shape}. For sources × targets, use Bipartite."
                )
            if isinstance(p, str) and p != _WEIGHTED_CASCADE:
                raise InputError(
                    f"A matrix has no edge attribute {p!r}; p may be a number or "
                    f"{_WEIGHTED_CASCADE!r}."
                )
            nodes, tail, head, directed = (
                square.sources,
                square.tail,
                square.head.astype(np.int64),
                True,
            )
            p = entries.astype(np.float64) if p is None else p
        both_ways = np.full(len(tail), not directed)
        self._build(nodes, tail, head, p, both_ways, diffusion, activation, weights, parallel)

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
        (tail, tails), (head, heads) = table.labels(source), table.labels(target)
        nodes = tails.append(heads).unique() if nodes is None else nodes
        if nodes.dtype.kind == "O":
            note_lookalikes(nodes, "The network")
        if not (isinstance(p, str) and p == _WEIGHTED_CASCADE):
            p = table.numbers(p, "p", 1.0)
        network = cls.__new__(cls)
        tail, head = nodes.get_indexer(tails)[tail], nodes.get_indexer(heads)[head]
        both_ways = _both_ways(table, directed)
        network._build(nodes, tail, head, p, both_ways, diffusion, activation, weights)
        # Loops are dropped, so each gets a code of its own.
        table.note_repeats(
            np.where(tail == head, -1 - np.arange(len(tail)), tail * len(nodes) + head)
        )
        return network

    def _build(
        self,
        nodes: pd.Index,
        tail: Ints,
        head: Ints,
        p: Any,
        both_ways: Flags,
        diffusion: Any,
        activation: Any,
        weights: Any,
        parallel: bool = False,
    ) -> None:
        """Arcs that repeat are one arc, unless they are `parallel`: then each has its own try."""
        if nodes.empty:
            raise InputError("The graph has no nodes.")
        if not callable(diffusion) and diffusion not in ("cascade", "threshold"):
            raise unknown("diffusion", diffusion, ["cascade", "threshold"])
        self._diffusion = diffusion
        self._activation = amounts(activation, nodes, "activation", 1.0, "node", 1.0)
        given = len(tail)
        row = np.flatnonzero(tail != head)
        mirrored = row[both_ways[row]]
        tail, head = np.append(tail[row], head[mirrored]), np.append(head[row], tail[mirrored])
        row = np.append(row, mirrored)
        graph, listed = Graph.from_pairs(tail, head, nodes, nodes)
        graph = replace(graph, row=row[graph.row], rows=given)
        if parallel and len(tail) > len(graph.head):
            each = 1 / np.bincount(head)[head] if isinstance(p, str) else _per_arc(p, given)[row]
            in_range(each, "p", lambda i: f"an arc from {shown(nodes[tail[i]])}", 1.0)
            if diffusion == "threshold":
                chances = graph.from_listed(np.bincount(listed, each), "p")
            else:
                chances = -np.expm1(-graph.from_listed(np.bincount(listed, rate(each)), "p"))
        elif isinstance(p, str):
            chances = 1 / np.bincount(graph.head, minlength=len(nodes))[graph.head]
        elif np.ndim(p) == 1 and len(p) == given:
            each = floats(p, "p", masked=0.0)
            chances = each[graph.row]
            in_range(chances, "p", graph.place, 1.0)
            clash = np.flatnonzero(each[row] != graph.as_listed(chances)[listed])
            if clash.size:
                i = clash[0]
                raise InputError(
                    f"The edge from {shown(nodes[tail[i]])} to {shown(nodes[head[i]])} has two "
                    f"probabilities, {graph.as_listed(chances)[listed[i]]:g} and {each[row[i]]:g}. "
                    "Keep one; if they are for the two directions, the graph is directed."
                )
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
        network._diffusion, network._activation = map(arguments.pop, ("diffusion", "activation"))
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
        draws = self._spread.draws_for(x, rng, epsilon, 0.005, Clock())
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


def _both_ways(table: Columns, directed: bool) -> Flags:
    """The rows that are arcs both ways."""
    everywhere = np.full(len(table), not directed)
    if (stated := direction_column(table, table.keys)) is None:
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
