"""A local search for the worst case: Staib and Jegelka's (2017) first-order comparison."""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Floats, dot
from ...base.clock import Clock
from .budget import Budget, WorstChances, exposed, influence

_ITERATIONS = 200
_HALVINGS = 8  # of the step, among which the best is taken
# A multiplier is bisected so often, on a logarithm of at most this size.
_BISECTIONS = 60
_LOG_RANGE = 300.0
_GAP_SHARE = 0.1  # of the tolerance, at which Frank–Wolfe's own gap ends the search


class FrankWolfe:
    """The influence is not convex in the chances, so the member found proves nothing."""

    def __init__(self, budget: Budget, clock: Clock) -> None:
        self._budget = budget
        self._clock = clock

    def _best_drop(self, harm: Floats, spread: Floats, room: Floats) -> Floats:
        """The drops in p that do most linear harm within the set."""
        gamma = self._budget.gamma
        if not gamma:
            return np.zeros(len(harm))
        if self._budget.power == 1:  # whole edges, the most harmful first
            shares = np.empty(len(harm))
            shares[np.argsort(-harm * spread)] = np.clip(gamma - np.arange(len(harm)), 0, 1)
            return shares * spread
        # In standard deviations, the drop is a multiple of the harm until an edge reaches 0.
        pull = harm * spread / max((harm * spread).max(initial=0), 1e-300)
        limit = np.divide(room, spread, out=np.zeros(len(room)), where=spread > 0)
        low = -_LOG_RANGE
        high = _LOG_RANGE
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            if (np.minimum(math.exp(middle) * pull, limit) ** 2).sum() <= gamma:
                low = middle
            else:
                high = middle
        return np.minimum(np.minimum(math.exp(low) * pull, limit) * spread, room)

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        budget = self._budget
        edges = exposed(budget.graph, x)
        nominal = budget.p[edges.edge]
        spread = budget.spread[edges.edge]
        room = nominal - budget.lower[edges.edge]
        p = nominal
        history = [influence(edges, p, budget.weights)]
        for _ in range(_ITERATIONS):
            # The harm of a drop is the influence's gradient in the chance.
            miss = np.maximum(1 - p, 1e-12)
            log_miss = np.bincount(edges.target, edges.units * np.log(miss), len(budget.weights))
            harm = (budget.weights * np.exp(log_miss))[edges.target] * edges.units / miss
            direction = nominal - self._best_drop(harm, spread, room) - p
            gap = -dot(harm, direction)
            if gap <= _GAP_SHARE * tolerance * history[-1] or self._clock.expired():
                break
            trials = [
                np.clip(p + direction / 2**halvings, nominal - room, nominal)
                for halvings in range(_HALVINGS)
            ]
            values = [influence(edges, trial, budget.weights) for trial in trials]
            if min(values) >= history[-1]:
                break
            p = trials[int(np.argmin(values))]
            history.append(min(values))
        member = budget.p.copy()
        member[edges.edge] = p
        return WorstChances(
            member, history[-1], history[-1], proven=False, details={"history": history}
        )
