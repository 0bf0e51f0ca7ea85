"""Models with a chance on each edge: the ones that uncertainty sets can be put on."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Floats
from .beliefs import BELOW_ONE
from .graph import Graph
from .model import GraphModel

M = TypeVar("M", bound="EdgeModel")

# An explanation lists at most so many edges, and none whose harm is under this share of the worst.
_HARDEST_HIT = 20
_NEGLIGIBLE = 1e-5


class Edges(NamedTuple):
    graph: Graph
    p: Floats
    weights: Floats


def edges_of(model: EdgeModel) -> Edges:
    return Edges(model._graph, model._p, model._weights)


def with_chances(model: M, p: Floats, graph: Graph | None = None) -> M:
    """The same model with other chances."""
    twin = copy.copy(model)
    twin._set(graph or model._graph, p, model._weights)
    return twin


class EdgeModel(GraphModel):
    _p: Floats
    _takes_fractions = True
    _has_one_chance = False  # whether all edges are already known to have the same

    def _set(self, graph: Graph, p: Floats, weights: Floats) -> None:
        self._sources = graph.sources
        self._graph = graph
        self._p = p
        self._weights = weights
        self._has_one_chance = False

    @property
    def matrix(self) -> sp.csr_array:
        """A sparse copy of the chances, sources × targets."""
        return self._graph.matrix(self._p)

    @property
    def edges(self) -> pd.DataFrame:
        """The source, target and p of each edge. Per-edge arguments follow this order."""
        return self._graph.table(p=self._p)

    @property
    def weights(self) -> pd.Series:
        """What reaching each target is worth."""
        return pd.Series(self._weights, self._graph.targets, copy=True, name="weight")

    def _arguments(self) -> dict[str, Any]:
        return edges_of(self)._asdict() | {"beliefs": self._beliefs}

    @classmethod
    def _restored(cls, **arguments: Any) -> Self:
        model = cls.__new__(cls)
        model._beliefs = arguments.pop("beliefs", None)
        model._set(**arguments)
        return model

    def _harm(self, worst_p: Floats, x: Floats) -> dict[str, Floats]:
        """What the plan would win back if each edge alone returned to its own chance."""
        graph = self._graph
        units = x[graph.tail]
        worst_hazard = units * _hazard(worst_p)
        nominal_hazard = units * _hazard(self._p)
        worst_exposure = np.bincount(graph.head, worst_hazard, len(graph.targets))
        unreached = self._weights * np.exp(-worst_exposure)
        share_won_back = -np.expm1(np.minimum(worst_hazard - nominal_hazard, 0))
        return {"loss": unreached[graph.head] * share_won_back}

    def _chances_in(self, other: Any) -> Floats | None:
        """Another model's chances on this one's edges, or None if the two do not compare."""
        if type(other) is not type(self):
            return None
        graph = self._graph
        edges = edges_of(other)
        if edges.graph is graph:
            return edges.p
        if edges.graph.sources.equals(graph.sources) and edges.graph.targets.equals(graph.targets):
            return graph.per_edge(other.matrix, "p")
        return None

    def _hardest_hit(self, worst: Any, x: Floats) -> pd.DataFrame:
        worst_p = self._chances_in(worst)
        if worst_p is None:
            return pd.DataFrame()
        harm = self._harm(worst_p, x)
        (heading,) = harm  # each kind of model names its one measure of harm
        table = self._graph.table(**{"nominal p": self._p, "worst p": worst_p}, **harm)
        is_hit = table[heading] > max(_NEGLIGIBLE * table[heading].max(), 0)
        return table[is_hit].nlargest(_HARDEST_HIT, heading).reset_index(drop=True)


def _hazard(p: Floats) -> Floats:
    return -np.log1p(-np.minimum(p, BELOW_ONE))
