"""Influence that spreads from node to node."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ...base.arrays import Floats
from ...base.checks import amount, amounts, count, place_in, shown, weights_of
from ...base.clock import Clock
from ...core.master.part import Part
from ...errors import InputError, unknown
from ...io.columns import Columns
from ..edge_model import EdgeModel, edges_of
from ..graph import Graph
from .cascade import Cascade, new_seed
from .reading import (
    WEIGHTED_CASCADE,
    Rows,
    arcs_and_chances,
    node_attributes,
    note_repeated_arcs,
    read_columns,
    read_matrix,
    read_networkx,
)

# Threshold weights that were rounded for a file may sum to this much more than 1.
_THRESHOLD_ROUNDING = 1e-4
# The chance that `value` errs by more than its epsilon, on each side.
_VALUE_RISK = 0.005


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
            if isinstance(weights, str):
                weights = node_attributes(graph, weights)
            if p is None and callable(diffusion):  # the sampler decides, and p is not used
                p = 1.0
            rows, p = read_networkx(graph, p)
        else:
            rows, p = read_matrix(graph, p)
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
        rows, p = read_columns(table, source, target, p, directed, nodes)
        network = cls.__new__(cls)
        network._build(rows, p, diffusion, activation, weights)
        note_repeated_arcs(table, rows)
        return network

    def _build(self, rows: Rows, p: Any, diffusion: Any, activation: Any, weights: Any) -> None:
        nodes = rows.nodes
        if nodes.empty:
            raise InputError("The graph has no nodes.")
        if not callable(diffusion) and diffusion not in ("cascade", "threshold"):
            raise unknown("diffusion", diffusion, ["cascade", "threshold"])
        self._diffusion = diffusion
        self._activation = amounts(activation, nodes, "activation", 1.0, "node", 1.0)
        graph, chances = arcs_and_chances(rows, p, diffusion)
        self._set(graph, chances, weights_of(weights, nodes, "node"))

    def _set(self, graph: Graph, p: Floats, weights: Floats) -> None:
        if self._diffusion == "threshold":
            sums = np.bincount(graph.head, p, len(weights))
            if sums.max() > 1 + _THRESHOLD_ROUNDING:
                raise InputError(
                    f"The threshold weights into node {shown(graph.sources[sums.argmax()])} sum to "
                    f"{sums.max():.6g}, but may sum to at most 1. Scale them down, or use "
                    f"p={WEIGHTED_CASCADE!r}."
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

    def _compile(self) -> Part:
        """A network has no exact form, so solving samples its `_cascade` instead."""
        raise NotImplementedError

    def _cascade(self) -> Cascade:
        return self._spread

    def _scaled_by_source(self, factors: Floats) -> Network:
        """A seed's own chance is its activation. A node that fails as a seed still passes on."""
        twin = copy.copy(self)
        twin._activation = self._activation * factors
        twin._spread = replace(self._spread, activation=twin._activation)
        return twin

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
