"""Errors that are small together, in standard deviations."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..models.bipartite import Bipartite
from ..models.networks.model import Network
from .budgeted import Budgeted


class Ellipsoid(Budgeted):
    """The chances lie within an ellipsoid around the model's::

        Σ_e ((p_e − p̂_e) / σ_e)² ≤ gamma,  0 ≤ p_e ≤ 1

    Parameters
    ----------
    model : Bipartite or Network
        The estimates p̂. A network must be a cascade, and its results are statistical.
    sigma : per edge
        Their standard errors; 0 fixes an edge.
    gamma : float
        The squared radius. It is no confidence level; for one, see `Posterior.credible`.

    Examples
    --------
    >>> Ellipsoid(Bipartite([[0.5]]), sigma=0.1, gamma=4).contains(Bipartite([[0.25]]))
    False
    """

    _power = 2  # an edge's penalty is the square of its fall, in standard errors

    def __init__(self, model: Bipartite | Network, sigma: Any, gamma: float) -> None:
        self._base_on_chances(model)
        self._spread = self._graph.per_edge(sigma, "sigma", np.inf)
        self._lower = np.where(self._spread > 0, 0.0, self._p)
        self._set_gamma(gamma)

    def _arguments(self) -> dict[str, Any]:
        return {"model": self._model, "sigma": self._spread, "gamma": self._gamma}

    def _highest(self) -> Floats:
        return np.where(self._spread > 0, 1.0, self._p)
