"""An interval for each edge."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..base.arrays import Flags, Floats
from ..base.tolerances import MEMBERSHIP
from ..models.bipartite import Bipartite
from ..models.edge_model import EdgeModel, edges_of, with_chances
from ..models.graph import is_matrix
from ..models.networks.model import Network
from .base import Profile
from .edge_set import EdgeSet
from .separation.context import Context, Valuation
from .separation.listed import Separation
from .separation.member import Member

# The sources with the widest intervals are each tried as the only one that turns out well.
_LONE_WINNERS = 6


class Box(EdgeSet[EdgeModel]):
    """Every chance lies in its own interval: lower_e ≤ p_e ≤ upper_e.

    The worst case of every plan is the lower end. The ratio objective also depends on the upper.

    Parameters
    ----------
    model : Bipartite or Network
        It gives the edges.
    lower, upper : per edge
        The interval's ends.

    Examples
    --------
    >>> Box(Bipartite([[0.5]]), 0.2, 0.6).contains(Bipartite([[0.3]]))
    True
    """

    def __init__(self, model: EdgeModel, lower: Any, upper: Any) -> None:
        self._base_on(model, Bipartite, Network)
        self._lower = self._graph.per_edge(lower, "lower")
        self._upper = self._graph.per_edge(upper, "upper")
        if _is_a_table(lower) or _is_a_table(upper):
            self._add_edges(model, lower, upper)
        self._check_order(self._lower, self._upper, "lower", "upper")
        self._lowest = with_chances(self._model, self._lower)

    def _add_edges(self, model: EdgeModel, lower: Any, upper: Any) -> None:
        """A matrix may open an interval where the model has p = 0, and so no edge."""
        graph = self._graph
        matrices = [graph.aligned(end, "The box") for end in (lower, upper) if _is_a_table(end)]
        wider, old_places = graph.widened(sum(map(abs, matrices)))

        def with_zeros(values: Floats) -> Floats:
            on_all_edges = np.zeros(len(wider.head))
            on_all_edges[old_places] = values
            return on_all_edges

        def widened(end: Any, values: Floats, name: str) -> Floats:
            return wider.per_edge(end, name) if _is_a_table(end) else with_zeros(values)

        self._base_on(with_chances(model, with_zeros(self._p), wider), Bipartite, Network)
        self._lower = widened(lower, self._lower, "lower")
        self._upper = widened(upper, self._upper, "upper")

    def _arguments(self) -> dict[str, Any]:
        return {"model": self._model, "lower": self._lower, "upper": self._upper}

    def _holds(self, p: Floats) -> bool:
        within = (p >= self._lower * (1 - MEMBERSHIP)) & (p <= self._upper * (1 + MEMBERSHIP))
        return bool(within.all())

    def nominal(self) -> EdgeModel:
        """The model, with each chance brought within its interval.

        Returns
        -------
        model
        """
        return with_chances(self._model, np.clip(self._p, self._lower, self._upper))

    def _separation(self, context: Context) -> Separation:
        if context.objective.relative:
            return _RatioSeparation(context, self._lowest, self._upper)
        return Separation(context, {None: self._lowest})

    def _profile(self) -> Profile:
        return Profile(
            self._sources,
            [self._lowest],
            self.nominal,
            self._separation,
            takes_ratio=True,
            ends=lambda: (self._lowest, with_chances(self._model, self._upper)),
            collapse="the lower end of every chance used is 0",
        )


class _RatioSeparation(Separation):
    """A scenario puts some sources' edges at their upper ends and all other edges at their lower
    ends, and is named by those sources. Nothing proves that the worst one was found."""

    complete = False

    def __init__(self, context: Context, lowest: EdgeModel, upper: Floats) -> None:
        super().__init__(context, {np.zeros(len(context.sources), bool).tobytes(): lowest})
        self._lowest = lowest
        self._upper = upper
        self._graph, self._lower, _ = edges_of(lowest)
        self._known: dict[bytes, Member] = {}

    def _at(self, high: Flags) -> Member:
        name = high.tobytes()
        if name not in self._known:
            p = np.where(high[self._graph.tail], self._upper, self._lower)
            self._known[name] = self.member(name, with_chances(self._lowest, p))
        return self._known[name]

    def separate(self, *plans: Floats, tolerance: float = 0.0) -> Valuation:
        """The plan regrets most when the sources that a rival plan uses more turn out well."""
        x = np.mean(plans, axis=0)
        suspects = [self._at(x >= 0), self._at(x == 0), self._at(x < x.max())]
        promise = np.bincount(self._graph.tail, self._upper - self._lower, len(x))
        for source in np.argsort(-promise, kind="stable")[:_LONE_WINNERS]:
            suspects.append(self._at(np.arange(len(x)) == source))
        for member in [*suspects, *self.members]:
            optimum = member.scaling.optimum
            if optimum:
                suspects.append(self._at(optimum.plan > x))
        distinct = list({member.name: member for member in [*suspects, *self.members]}.values())
        return replace(self._worst_of(distinct, plans), guarantee="estimated", details={})

    def conclude(self, x: Floats, valuation: Valuation) -> Valuation:
        return replace(valuation, scenario=None)


def _is_a_table(end: Any) -> bool:
    return is_matrix(end) or np.ndim(end) == 2
