"""An interval for each edge."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..influence.bipartite import Bipartite
from ..influence.edge_model import EdgeModel
from ..influence.graph import is_matrix
from ..influence.network import Network
from .base import TOLERANCE, EdgeSet


class Box(EdgeSet[EdgeModel]):
    """Every chance lies in its own interval: lower_e ≤ p_e ≤ upper_e.

    The worst case of every plan is the lower end. The ratio objective also depends on the upper.

    >>> Box(Bipartite([[0.5]]), 0.2, 0.6).contains(Bipartite([[0.3]]))
    True
    """

    def __init__(self, model: EdgeModel, lower: Any, upper: Any) -> None:
        self._base_on(model, Bipartite, Network)
        graph = model._graph
        self._lower, self._upper = graph.per_edge(lower, "lower"), graph.per_edge(upper, "upper")
        matrices = [is_matrix(end) or np.ndim(end) == 2 for end in (lower, upper)]
        if any(matrices):
            # A matrix may open an interval where the model has p = 0, and so no edge.
            reach = sum(
                abs(graph.aligned(end, "The box"))
                for end, is_one in zip((lower, upper), matrices)
                if is_one
            )
            wider, old = graph.widened(reach)
            p, low, high = (
                _spread(values, old, len(wider.head))
                for values in (model._p, self._lower, self._upper)
            )
            self._model = model._with(p, wider)
            self._lower = wider.per_edge(lower, "lower") if matrices[0] else low
            self._upper = wider.per_edge(upper, "upper") if matrices[1] else high
        self._check_order(self._lower, self._upper, "lower", "upper")
        self._lowest = self._model._with(self._lower)

    def _holds(self, p: Floats) -> bool:
        return bool(
            (p >= self._lower * (1 - TOLERANCE)).all()
            and (p <= self._upper * (1 + TOLERANCE)).all()
        )

    def _nominal(self) -> EdgeModel:
        return self._model._with(np.clip(self._model._p, self._lower, self._upper))

    def _ends(self) -> tuple[EdgeModel, EdgeModel]:
        return self._lowest, self._model._with(self._upper)

    def _check_continuous(self) -> None:
        self._lowest._check_continuous()


def _spread(values: Floats, places: Any, size: int) -> Floats:
    spread = np.zeros(size)
    spread[places] = values
    return spread
