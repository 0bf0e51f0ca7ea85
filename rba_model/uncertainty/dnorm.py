"""Only so many edges go wrong at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..arrays import Floats
from ..influence.bipartite import Bipartite
from .budgeted import Budgeted


class DNorm(Budgeted):
    """About `gamma` edges, in total, fall to their lower ends (Bertsimas and Sim 2003):

        p_e = p̂_e − c_e (p̂_e − lower_e),  0 ≤ c_e ≤ 1,  Σ c_e ≤ gamma

    >>> DNorm(Bipartite([[0.5, 0.5]]), lower=0, gamma=1).contains(Bipartite([[0.25, 0.25]]))
    True
    """

    def __init__(self, model: Bipartite, lower: Any, gamma: float) -> None:
        self._base_on(model, Bipartite)
        self._lower = model._graph.per_edge(lower, "lower")
        self._check_order(self._lower, model._p, "lower", "p")
        self._spread = model._p - self._lower
        self._set_gamma(gamma)

    def _penalty(self, p: Floats) -> Floats:
        shares: Floats = np.divide(
            self._model._p - p, self._spread, out=np.zeros(len(p)), where=self._spread > 0
        )
        return shares
