"""A network's spread, as something to sample."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...base.arrays import Floats, dot
from ...base.clock import Clock
from ...base.confidence import draws_needed
from ..graph import Graph
from . import reverse_sets, triggering

MAX_DRAWS = 50_000_000

# Forward simulations visit about so many arcs in all. Fewer runs than the least say too little.
_SIMULATED_ARCS = 10_000_000
_FEWEST_RUNS = 20
_MOST_RUNS = 2_000

# A pilot sample grows by this factor until so many of its sets are reached, which measures the
# share to about 5%.
_FIRST_PILOT = 1024
_PILOT_GROWTH = 4
_ENOUGH_REACHED = 400
# Even when time is up, a plan gets so many seconds of measuring.
_LEAST_SECONDS = 0.1


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))


@dataclass(frozen=True, eq=False)
class Cascade:
    graph: Graph
    p: Floats
    weights: Floats
    diffusion: Any
    activation: Floats

    @cached_property
    def total(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def _arcs(self) -> reverse_sets.InArcs:
        order = self.graph.by_head
        head = self.graph.head[order].astype(np.int64)
        tail = self.graph.tail[order]
        one_parent = self.diffusion == "threshold"
        return reverse_sets.in_arcs(head, tail, self.p[order], self.weights, one_parent)

    def draw(self, seed: int, draws: int, limit: int) -> reverse_sets.Sets | None:
        """Reverse-reachable sets, or None if they would have more than `limit` members."""
        if callable(self.diffusion):
            labels = self.graph.sources.tolist()
            return triggering.draw_sets(self.diffusion, self._arcs, labels, seed, draws, limit)
        return reverse_sets.draw_sets(self._arcs, seed, draws, limit)

    def seeded(self, x: Floats) -> float:
        """The expected weight of the seeds alone: a floor that needs no sample."""
        return dot(self.weights, 1 - (1 - self.activation) ** x)

    def share(self, x: Floats, seed: int, draws: int) -> float:
        """An unbiased estimate of the share of the total weight that plan x reaches."""
        miss = (1 - self.activation) ** x
        if callable(self.diffusion):
            labels = self.graph.sources.tolist()
            return triggering.share_reached(self.diffusion, self._arcs, labels, seed, draws, miss)
        return reverse_sets.share_reached(self._arcs, seed, draws, miss)

    def chances(self, x: Floats, rng: np.random.Generator) -> Floats:
        """Each node's share of a few forward simulations; NaN where those are dear."""
        nodes = len(self.weights)
        runs = min(_SIMULATED_ARCS // (len(self.p) + nodes), _MOST_RUNS)
        if callable(self.diffusion) or runs < _FEWEST_RUNS:
            return np.full(nodes, np.nan)
        order = self.graph.by_head
        tail = self.graph.tail[order]
        head = self.graph.head[order]
        p = self.p[order]
        if self.diffusion == "threshold":  # one draw for each node picks at most one arc into it
            sum_before = np.cumsum(p) - p
            sum_before_in_node = sum_before - sum_before[np.searchsorted(head, head)]
            draws = rng.random((runs, nodes))[:, head] - sum_before_in_node
        else:
            draws = rng.random((runs, len(p)))
        # All runs spread at once, on one copy of the nodes for each.
        run, arc = np.nonzero((draws >= 0) & (draws < p))
        live_tail = run * nodes + tail[arc]
        live_head = run * nodes + head[arc]
        active = (rng.random((runs, nodes)) >= (1 - self.activation) ** x).ravel()
        while True:
            newly_active = live_head[active[live_tail] & ~active[live_head]]
            if not len(newly_active):
                break
            active[newly_active] = True
        shares: Floats = active.reshape(runs, nodes).mean(axis=0)
        return shares

    def draws_for(
        self, x: Floats, rng: np.random.Generator, epsilon: float, risk: float, clock: Clock
    ) -> int:
        """How many sets measure x to the relative error `epsilon`, judged by a pilot sample."""
        draws = _FIRST_PILOT
        while True:
            began = clock.elapsed
            share = self.share(x, new_seed(rng), draws) if x.any() else 1.0
            seconds = clock.elapsed - began + 1e-9
            affordable = draws * max(clock.remaining, _LEAST_SECONDS) / seconds
            most = max(min(affordable, MAX_DRAWS), draws)
            next_pilot_is_dear = 2 * _PILOT_GROWTH * draws > most
            if share * draws >= _ENOUGH_REACHED or next_pilot_is_dear:
                # Two standard errors lower, since a smaller share needs more sets.
                cautious = share - 2 * np.sqrt(share * (1 - share) / draws)
                return int(min(draws_needed(cautious, epsilon, risk) + 1, most))
            draws *= _PILOT_GROWTH
