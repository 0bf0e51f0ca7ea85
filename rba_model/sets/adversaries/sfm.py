"""The worst case by continuous submodular minimisation: influence is submodular in the chances."""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.clock import Clock
from ...base.jit import kernel
from .budget import Budget, WorstChances, exposed, influence
from .grid import Objective
from .submodular import minimise

# On many edges the grid is coarse, and its error soon outweighs that of Frank–Wolfe.
_ITERATIONS = 300
_FEWER_ITERATIONS = 60
_MANY_EDGES = 2_000


@kernel
def _chain(
    target: Ints, units: Floats, weights: Floats, p: Floats, edges: Ints, lowered: Floats
) -> Floats:
    """What lowering each edge in turn does to the influence, in constant time a step.

    `target`, `units` and `p` are per edge, and `weights` per target. Step i lowers the chance of
    `edges[i]` to `lowered[i]`. A chance of 1 has no finite hazard, so such edges are only counted.
    """
    exposure = np.zeros(len(weights))
    sure_edges = np.zeros(len(weights), np.int64)
    hazard = np.full(len(p), math.inf)
    for e in range(len(p)):
        if p[e] < 1:
            hazard[e] = -units[e] * math.log1p(-p[e])
            exposure[target[e]] += hazard[e]
        else:
            sure_edges[target[e]] += 1
    changes = np.zeros(len(edges))
    for step in range(len(edges)):
        if lowered[step] == 1:
            continue
        e = edges[step]
        t = target[e]
        new_hazard = -units[e] * math.log1p(-lowered[step])
        if hazard[e] == math.inf:
            sure_edges[t] -= 1
            exposure[t] += new_hazard
        else:
            exposure[t] += new_hazard - hazard[e]
        if not sure_edges[t]:
            missed = weights[t] * math.exp(-exposure[t])
            changes[step] = missed * math.expm1(new_hazard - hazard[e])
        hazard[e] = new_hazard
    return changes


class Sfm:
    def __init__(self, budget: Budget, clock: Clock, delta: float | None, branches: int) -> None:
        self._budget = budget
        self._clock = clock
        self._delta = delta
        self._branches = branches

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        """The coordinates are the chances on the edges that plan x uses."""
        budget = self._budget
        edges = exposed(budget.graph, x)

        def on_all_edges(p: Floats) -> Floats:
            chances = budget.p.copy()
            chances[edges.edge] = p
            return chances

        def chain(p: Floats, steps: Ints, lowered: Floats) -> Floats:
            return _chain(edges.target, edges.units, budget.weights, p, steps, lowered)

        # The other edges keep their chances, which may have a penalty too.
        other_penalties = budget.penalty(budget.p)
        other_penalties[edges.edge] = 0
        objective = Objective(
            function=lambda p: influence(edges, p, budget.weights),
            chain=chain,
            penalty=lambda p: budget.penalty(on_all_edges(p))[edges.edge],
            gamma=budget.gamma - float(other_penalties.sum()),
        )
        start = budget.p[edges.edge]
        end = budget.lower[edges.edge]
        iterations = _ITERATIONS if len(start) < _MANY_EDGES else _FEWER_ITERATIONS
        minimum = minimise(
            objective, start, end, self._delta, tolerance, iterations, self._branches, self._clock
        )
        floor = max(minimum.bound, 0.0)
        details = {"minimum": minimum}
        return WorstChances(on_all_edges(minimum.x), minimum.value, floor, details=details)
