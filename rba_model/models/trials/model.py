"""Channels whose chance changes from one trial to the next: wear-out, or wear-in."""

from __future__ import annotations

import copy
from typing import Any, Self

import numpy as np

from ...base.arrays import Floats, owners
from ...core.master.part import Part
from ...errors import InputError
from ...io.columns import Columns
from ..graph import Graph
from ..model import GraphModel
from .schedule import Schedule


class Trials(GraphModel):
    """Source s's i-th unit reaches each of its targets with chance p_si (Soma et al. 2014)::

        f(x) = Σ_t w_t (1 − Π_{s linked to t} Π_{i ≤ x_s} (1 − p_si))

    Parameters
    ----------
    graph : matrix
        Sources × targets, of 0 and 1.
    p : rows of chances
        One for each source, in order or by label, falling or not. A row's length is its capacity.
    sources, targets : list, optional
        The labels.
    weights : per target, optional
        What reaching each target is worth.

    Examples
    --------
    >>> model = Trials([[1, 1], [0, 1]], [[0.5, 0.25], [1.0]])
    >>> model.value([2, 0])
    1.25
    """

    def __init__(
        self, graph: Any, p: Any, sources: Any = None, targets: Any = None, weights: Any = None
    ) -> None:
        links, entries = Graph.from_matrix(graph, sources, targets, "graph")
        if entries.size and not entries.min() == entries.max() == 1:
            edge = int(np.argmax(entries != 1))
            raise InputError(
                f"graph is {entries[edge]:g} for {links.place(edge)}, but must be 0 or 1. The "
                "chances go in p; for a chance per edge, use Bipartite."
            )
        self._set(links, Schedule.read(p, links.sources, "p"), links.weights(weights))

    def _set(self, graph: Graph, schedule: Schedule, weights: Floats) -> None:
        self._sources = graph.sources
        self._graph = graph
        self._schedule = schedule
        self._weights = weights
        self._falls = schedule.falls()

    def _arguments(self) -> dict[str, Any]:
        return {"graph": self._graph, "p": self._schedule.rows(), "weights": self._weights}

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        graph = arguments["graph"]
        schedule = Schedule.read(arguments["p"], graph.sources, "p")
        model = cls.__new__(cls)
        model._set(graph, schedule, arguments["weights"])
        return model

    @classmethod
    def from_edges(
        cls,
        table: Any,
        chances: Any,
        source: Any = "source",
        target: Any = "target",
        trial: Any = "trial",
        p: Any = "p",
        weights: Any = None,
    ) -> Trials:
        """From a table of edges and one of chances.

        Parameters
        ----------
        table : DataFrame or dict of columns
            A row for each edge.
        chances : DataFrame or dict of columns
            A row for each source and trial, numbered from 1.
        source, target, trial, p : column names
        weights : column name or per target, optional

        Returns
        -------
        Trials

        Examples
        --------
        >>> edges = {"source": ["tv", "tv"], "target": ["a", "b"]}
        >>> chances = {"source": ["tv", "tv"], "trial": [1, 2], "p": [0.5, 0.25]}
        >>> Trials.from_edges(edges, chances).value({"tv": 2})
        1.25
        """
        edges = Columns(table)
        rows = Columns(chances)
        graph, edge = Graph.from_table(edges, source, target)
        edges.note_repeats(edge)
        schedule = Schedule.from_table(rows, graph.sources, source, trial, p)
        rows.numbers(p, "p", 1.0)  # refuses an empty cell, which a schedule alone would allow
        model = cls.__new__(cls)
        model._set(graph, schedule, graph.weights(weights, edges, target))
        return model

    @property
    def diminishing(self) -> bool:
        return self._falls

    def _compile(self) -> Part:
        form = self._schedule.form(self._graph.start, self._graph.head, self._weights)
        return Part(form, self._falls)

    def _scaled_by_source(self, factors: Floats) -> Trials:
        start, chance = self._schedule
        twin = copy.copy(self)
        twin._set(self._graph, Schedule(start, chance * factors[owners(start)]), self._weights)
        return twin

    def _capacity(self) -> Floats:
        return self._schedule.lengths().astype(np.float64)
