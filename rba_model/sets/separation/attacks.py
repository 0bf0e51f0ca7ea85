"""Some of an adversary's moves, as arrays for the bound in `search/attacks/`.

A relaxation fixes the adversary's mixture before the plan is chosen, which is weak where it would
attack whatever the plan uses. That bound lets it move second, and needs its moves listed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...core.influence.form import rate
from ...models.graph import Graph


class Attacks(NamedTuple):
    """A graph, and what an adversary with the budget `gamma` may do to it, in one of three ways.

    - On edges: it picks an option for each edge, and pays that option's `penalty`.
    - On sources, if `by_source`: it pays 1 for each source whose edges all take the second option.
    - On targets, if there is a `fall`: it pays a target's `fall_penalty` to lower its weight by
      that much.

    Every such choice within the budget is a member of the set, or leaves at least what a member
    does.
    """

    start: Ints  # per source, and one more: where its edges begin
    head: Ints  # per edge
    weight: Floats  # per target
    chance: Floats  # edges × options
    hazard: Floats  # edges × options; −log(1 − chance)
    penalty: Floats  # edges × options
    fall: Floats  # per target, or empty
    fall_penalty: Floats  # the same; each is above 0
    gamma: float
    by_source: bool
    # By how much a price on the budget, in place of the budget itself, may understate a worst case.
    duality_gap: float

    @classmethod
    def on_edges(
        cls, graph: Graph, weight: Floats, chance: Floats, penalty: Floats, gamma: float
    ) -> Attacks:
        return cls(
            start=graph.start.astype(np.int64),
            head=graph.head.astype(np.int64),
            weight=np.array(weight),
            chance=np.ascontiguousarray(chance),
            hazard=rate(np.ascontiguousarray(chance)),
            penalty=np.ascontiguousarray(penalty),
            fall=np.zeros(0),
            fall_penalty=np.zeros(0),
            gamma=float(gamma),
            by_source=False,
            # At the right price, at most one target is left between two attacks.
            duality_gap=float(weight.max(initial=0)),
        )

    @classmethod
    def on_sources(
        cls, graph: Graph, weight: Floats, p: Floats, remaining: Floats, count: int
    ) -> Attacks:
        """Up to `count` sources fail, and each keeps only its share `remaining` of its chances.

        Here the price is put on a cut, which is a sum over sources, so it loses nothing.
        """
        chance = np.column_stack([p, p * remaining[graph.tail]])
        attacks = cls.on_edges(graph, weight, chance, np.zeros(chance.shape), count)
        return attacks._replace(by_source=True, duality_gap=0.0)

    @classmethod
    def on_targets(
        cls, graph: Graph, weight: Floats, p: Floats, fall: Floats, penalty: Floats, gamma: float
    ) -> Attacks:
        """A weight may also fall part of the way, for that part of its penalty."""
        attacks = cls.on_edges(graph, weight, p[:, None], np.zeros((len(p), 1)), gamma)
        return attacks._replace(fall=fall, fall_penalty=penalty, duality_gap=0.0)
