"""The user's own price for lowering each chance."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..base.arrays import Floats
from ..base.checks import floats
from ..errors import InputError
from ..models.bipartite import Bipartite
from .budgeted import Budgeted

# The penalty is checked to grow at this many chances, from the model's down to the lowest.
_CHECKED_CHANCES = 9
# A fall by less than this share of the largest penalty is only rounding.
_ROUNDING = 1e-9


class Separable(Budgeted):
    """The chances stay between `lower` and the model's, within a budget of your own::

        Σ_e R_e(p_e) ≤ gamma

    Parameters
    ----------
    model : Bipartite
        The estimates.
    lower : per edge
        The least that each chance can be.
    penalty : callable
        From an array of chances, in the order of `model.edges`, to each edge's R_e. It must grow as
        p falls, and need not be convex.
    gamma : float
        The adversary's budget.

    Examples
    --------
    >>> roots = Separable(Bipartite([[0.5]]), 0, lambda p: (0.5 - p) ** 0.5, gamma=0.5)
    >>> roots.contains(Bipartite([[0.25]]))
    True
    """

    def __init__(
        self, model: Bipartite, lower: Any, penalty: Callable[[Floats], Any], gamma: float
    ) -> None:
        self._base_on(model, Bipartite)
        if not callable(penalty):
            raise InputError(f"penalty must be a function of an array of chances, not {penalty!r}.")
        self._function = penalty
        self._lower = self._graph.per_edge(lower, "lower")
        self._check_order(self._lower, self._p, "lower", "p")
        self._set_gamma(gamma)
        self._spread = self._p - self._lower
        self._check_growth()

    def _check_growth(self) -> None:
        """Refuse a penalty that is seen to fall as p falls."""
        # Both tables are steps × edges.
        chances = [self._p - share * self._spread for share in np.linspace(0, 1, _CHECKED_CHANCES)]
        prices = np.array([self._penalty(np.maximum(p, self._lower)) for p in chances])
        tolerance = _ROUNDING * np.abs(prices).max(initial=0)
        falls = np.argwhere(np.diff(prices, axis=0) < -tolerance)
        if falls.size:
            step, edge = falls[0]
            raise InputError(
                f"penalty falls from {prices[step, edge]:g} to {prices[step + 1, edge]:g} as p "
                f"goes from {chances[step][edge]:g} to {chances[step + 1][edge]:g} on "
                f"{self._graph.place(edge)}. It must grow as p falls."
            )

    def _arguments(self) -> dict[str, Any]:
        return {
            "model": self._model,
            "lower": self._lower,
            "penalty": self._function,
            "gamma": self._gamma,
        }

    def _set_gamma(self, gamma: float) -> None:
        super()._set_gamma(gamma)
        least = self._penalty(self._p).sum()
        if least > self._gamma:
            raise InputError(
                f"The model's own chances already have a penalty of {least:g}, above gamma = "
                f"{self._gamma:g}, so the set is empty. Raise gamma, or make the penalty 0 there."
            )

    def _penalty(self, p: Floats) -> Floats:
        """The user's function, checked. It works in the user's order of edges, not the graph's."""
        graph = self._graph
        prices = floats(self._function(graph.as_listed(p)), "penalty(p)")
        if prices.shape != p.shape:
            raise InputError(
                f"penalty(p) has shape {prices.shape}, but must have one number for each of the "
                f"{len(p)} edges."
            )
        prices = graph.from_listed(prices, "penalty(p)")
        not_finite = np.flatnonzero(~np.isfinite(prices))
        if not_finite.size:
            edge = int(not_finite[0])
            raise InputError(
                f"penalty is {prices[edge]} at p = {p[edge]:g} on {graph.place(edge)}. "
                "It must be finite from lower up to the model's p."
            )
        return prices
