"""Only so many edges go wrong at once."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..models.bipartite import Bipartite
from ..models.networks.model import Network
from .budgeted import Budgeted


class DNorm(Budgeted):
    """About `gamma` edges, in total, fall to their lower ends (Bertsimas and Sim 2003)::

        p_e = p̂_e − c_e (p̂_e − lower_e),  0 ≤ c_e ≤ 1,  Σ c_e ≤ gamma

    Parameters
    ----------
    model : Bipartite or Network
        The estimates p̂. A network must be a cascade, and its results are statistical.
    lower : per edge
        The least that each chance can be.
    gamma : float
        How many edges go wrong at once.

    Examples
    --------
    >>> DNorm(Bipartite([[0.5, 0.5]]), lower=0, gamma=1).contains(Bipartite([[0.25, 0.25]]))
    True
    """

    _power = 1  # an edge's penalty is c_e itself

    def __init__(self, model: Bipartite | Network, lower: Any, gamma: float) -> None:
        self._base_on_chances(model)
        self._lower = self._graph.per_edge(lower, "lower")
        self._check_order(self._lower, self._p, "lower", "p")
        spread = self._p - self._lower
        # Rounded upwards, so that a whole fall reaches even a lower end that is tiny beside p.
        falls_short = self._p - spread > self._lower
        self._spread = np.where(falls_short, np.nextafter(spread, 1.0), spread)
        self._set_gamma(gamma)

    def _arguments(self) -> dict[str, Any]:
        return {"model": self._model, "lower": self._lower, "gamma": self._gamma}
