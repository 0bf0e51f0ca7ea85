"""Reading a network's arcs and their chances from a NetworkX graph, a matrix or a table.

Each reader gives `Rows`, which are the edges as the user listed them. `arcs_and_chances` then drops
the loops and merges the repeats.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...base.arrays import Flags, Floats, Ints
from ...base.checks import amount, floats, in_range, label_index, shown
from ...core.influence.form import rate
from ...errors import InputError, warn
from ...io.columns import Columns, note_lookalikes
from ...io.edge_list import direction_column
from ..graph import Graph

WEIGHTED_CASCADE = "weighted_cascade"


class Rows(NamedTuple):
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


# From a NetworkX graph.


def read_networkx(graph: Any, p: Any) -> tuple[Rows, Any]:
    """A row for each edge, and p with an attribute's name replaced by its values."""
    rows = _rows_of_networkx(graph)
    if p is None or _names_attribute(p):
        p = _edge_attributes(graph, p or "p")
    return rows, p


def _rows_of_networkx(graph: Any) -> Rows:
    nodes = label_index(graph.nodes, None, "node")
    number = {node: i for i, node in enumerate(graph.nodes)}
    edges = list(graph.edges())
    tail = np.array([number[node] for node, _ in edges], np.int64)
    head = np.array([number[node] for _, node in edges], np.int64)
    both_ways = np.full(len(edges), not graph.is_directed())
    return Rows(nodes, tail, head, both_ways, graph.is_multigraph())


def node_attributes(graph: Any, name: str) -> dict[Any, float]:
    """Each node's value of this attribute."""
    return {node: _attribute(data, name, f"Node {node!r}") for node, data in graph.nodes(data=True)}


def _edge_attributes(graph: Any, name: str) -> Floats:
    values = [
        _attribute(data, name, f"The edge from {tail!r} to {head!r}")
        for tail, head, data in graph.edges(data=True)
    ]
    return np.array(values)


def _attribute(data: dict[str, Any], name: str, owner: str) -> float:
    if name not in data:
        raise InputError(
            f"{owner} has no attribute {name!r}; it has {sorted(data) or 'none'}. Set it, or pass "
            f"a number instead (for p, also {WEIGHTED_CASCADE!r})."
        )
    return amount(data[name], f"{owner}'s {name!r}")


def _names_attribute(p: Any) -> bool:
    return isinstance(p, str) and p != WEIGHTED_CASCADE


# From a matrix.


def read_matrix(matrix: Any, p: Any) -> tuple[Rows, Any]:
    """A row for each non-zero entry, and p, which by default is those entries."""
    square, entries = Graph.from_matrix(_columns_as_rows(matrix), None, None, "graph")
    if square.shape[0] != square.shape[1]:
        raise InputError(
            "A network's matrix must be square, nodes × nodes, but has shape "
            f"{square.shape}. For sources × targets, use Bipartite."
        )
    if _names_attribute(p):
        raise InputError(
            f"A matrix has no edge attribute {p!r}; p may be a number or {WEIGHTED_CASCADE!r}."
        )
    if p is None:
        p = entries.astype(np.float64)
    both_ways = np.zeros(len(entries), bool)
    rows = Rows(square.sources, square.tail, square.head.astype(np.int64), both_ways)
    return rows, p


def _columns_as_rows(graph: Any) -> Any:
    """A labelled square matrix with its columns in the order of its rows."""
    if not isinstance(graph, pd.DataFrame) or graph.shape[0] != graph.shape[1]:
        return graph
    odd = graph.index.difference(graph.columns, sort=False)
    if len(odd):
        raise InputError(f"Node {shown(odd[0])} has a row but no column; label both the same.")
    return graph[graph.index]


# From a table.


def read_columns(
    table: Columns, source: Any, target: Any, p: Any, directed: bool, nodes: pd.Index | None
) -> tuple[Rows, Any]:
    """The table's rows, and p with a column's name replaced by its values.

    Unless `nodes` are given, they are all the labels in the two columns.
    """
    tail_codes, tail_labels = table.labels(source)
    head_codes, head_labels = table.labels(target)
    if nodes is None:
        nodes = tail_labels.append(head_labels).unique()
    if nodes.dtype.kind == "O":
        note_lookalikes(nodes, "The network")
    if not (isinstance(p, str) and p == WEIGHTED_CASCADE):
        p = table.numbers(p, "p", 1.0)
    tail = nodes.get_indexer(tail_labels)[tail_codes]
    head = nodes.get_indexer(head_labels)[head_codes]
    return Rows(nodes, tail, head, _both_ways(table, directed)), p


def note_repeated_arcs(table: Columns, rows: Rows) -> None:
    """Let the table tell the user of rows that repeat an arc."""
    arc_codes = rows.tail * len(rows.nodes) + rows.head
    # Loops are dropped, so each gets a code of its own.
    loop_codes = -1 - np.arange(len(rows.tail))
    table.note_repeats(np.where(rows.tail == rows.head, loop_codes, arc_codes))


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


# From rows to distinct arcs.


def arcs_and_chances(rows: Rows, p: Any, diffusion: Any) -> tuple[Graph, Floats]:
    """The graph of the distinct arcs, and a chance for each in the graph's order.

    p is "weighted_cascade", a number for each row, or any per-edge argument.
    """
    arcs = _arcs_of(rows)
    graph = arcs.graph
    if rows.parallel and len(arcs.tail) > len(graph.head):
        chances = _parallel_chances(arcs, p, diffusion)
    elif isinstance(p, str):
        chances = 1 / np.bincount(graph.head, minlength=len(rows.nodes))[graph.head]
    elif np.ndim(p) == 1 and len(p) == len(rows.tail):
        chances = _chances_by_row(arcs, floats(p, "p", masked=0.0))
    else:
        chances = graph.per_edge(p, "p")
    return graph, chances


def _arcs_of(rows: Rows) -> _Arcs:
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


def _per_arc(p: Any, arcs: int) -> Floats:
    chances = floats(p, "p", masked=0.0)
    if chances.shape not in ((), (arcs,)):
        raise InputError(f"With parallel arcs, p must be a number or one for each of the {arcs}.")
    return np.broadcast_to(chances, arcs)
