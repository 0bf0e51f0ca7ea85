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


@kernel
def _chain(
    target: Ints, units: Floats, weights: Floats, p: Floats, edges: Ints, lowered: Floats
) -> Floats:
    """What lowering each edge in turn does to the influence, in constant time a step."""
    exposure, sure = np.zeros(len(weights)), np.zeros(len(weights), np.int64)
    hazard = np.zeros(len(p))
    for e in range(len(p)):
        hazard[e] = -units[e] * math.log1p(-p[e]) if p[e] < 1 else math.inf
        if p[e] < 1:
            exposure[target[e]] += hazard[e]
        else:
            sure[target[e]] += 1
    changes = np.zeros(len(edges))
    for step in range(len(edges)):
        e, t = edges[step], target[edges[step]]
        if lowered[step] == 1:
            continue
        new = -units[e] * math.log1p(-lowered[step])
        if hazard[e] == math.inf:
            sure[t] -= 1
            exposure[t] += new
        else:
            exposure[t] += new - hazard[e]
        if not sure[t]:
            changes[step] = weights[t] * math.exp(-exposure[t]) * math.expm1(new - hazard[e])
        hazard[e] = new
    return changes


class Sfm:
    def __init__(self, budget: Budget, clock: Clock, delta: float | None, branches: int) -> None:
        self._budget, self._clock, self._delta, self._branches = budget, clock, delta, branches

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        budget = self._budget
        edges = exposed(budget.graph, x)

        def member(p: Floats) -> Floats:
            whole = budget.p.copy()
            whole[edges.edge] = p
            return whole

        idle = budget.penalty(budget.p)
        idle[edges.edge] = 0
        objective = Objective(
            lambda p: influence(edges, p, budget.weights),
            lambda p, steps, lowered: _chain(
                edges.target, edges.units, budget.weights, p, steps, lowered
            ),
            lambda p: budget.penalty(member(p))[edges.edge],
            self._budget.gamma - float(idle.sum()),
        )
        start, end = budget.p[edges.edge], budget.lower[edges.edge]
        iterations = 300 if len(start) < 2000 else 60
        found = minimise(
            objective, start, end, self._delta, tolerance, iterations, self._branches, self._clock
        )
        return WorstChances(
            member(found.x), found.value, max(found.bound, 0.0), details={"minimum": found}
        )
