"""Models with a chance on each edge: the ones that uncertainty sets can be put on."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import scipy.sparse as sp

from ..base.arrays import Floats
from .graph import Graph
from .model import GraphModel

M = TypeVar("M", bound="EdgeModel")
_HARDEST_HIT, _NEGLIGIBLE = 20, 1e-5


class Edges(NamedTuple):
    graph: Graph
    p: Floats
    weights: Floats


def edges_of(model: EdgeModel) -> Edges:
    return Edges(model._graph, model._p, model._weights)


def with_chances(model: M, p: Floats, graph: Graph | None = None) -> M:
    """The same model with other chances."""
    twin, own = copy.copy(model), edges_of(model)
    twin._set(graph or own.graph, p, own.weights)
    return twin


class EdgeModel(GraphModel):
    _p: Floats
    _takes_fractions = True
    _has_one_chance = False  # whether all edges are already known to have the same

    def _set(self, graph: Graph, p: Floats, weights: Floats) -> None:
        self._sources, self._graph, self._p, self._weights = graph.sources, graph, p, weights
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
        now, then = (
            x[graph.tail] * -np.log1p(-np.minimum(p, 1 - 2**-53)) for p in (worst_p, self._p)
        )
        left = self._weights * np.exp(-np.bincount(graph.head, now, len(graph.targets)))
        return {"loss": left[graph.head] * -np.expm1(np.minimum(now - then, 0))}

    def _hardest_hit(self, worst: Any, x: Floats) -> pd.DataFrame:
        if type(worst) is not type(self):
            return pd.DataFrame()
        graph, (other, worst_p, _) = self._graph, edges_of(worst)
        if other is not graph:
            if not (other.sources.equals(graph.sources) and other.targets.equals(graph.targets)):
                return pd.DataFrame()
            worst_p = graph.per_edge(worst.matrix, "p")
        (column,) = harm = self._harm(worst_p, x)
        table = graph.table(**{"nominal p": self._p, "worst p": worst_p}, **harm)
        hit = table[column] > max(_NEGLIGIBLE * table[column].max(), 0)
        return table[hit].nlargest(_HARDEST_HIT, column).reset_index(drop=True)
