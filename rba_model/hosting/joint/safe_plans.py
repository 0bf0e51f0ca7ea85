"""The best plan that keeps some concave constraints, from points on both sides of them.

A plan is *safe* if no constraint's surplus is below 0. One that falls short is mixed with a safe
one. By concavity, the mixture's objective and surpluses are at least the same mixture of theirs.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats


class SafePlans:
    def __init__(self) -> None:
        self.best: Floats | None = None
        self.objective = -np.inf  # that the best is sure to reach
        self._plans: list[Floats] = []
        self._objectives: list[float] = []
        self._surpluses: list[Floats] = []

    def add(self, x: Floats, objective: float, surplus: Floats) -> None:
        """`surplus` is per constraint."""
        if (surplus >= 0).all():
            self._plans.append(x)
            self._objectives.append(objective)
            self._surpluses.append(surplus)
            self._keep_if_best(x, objective)
        elif self._plans:
            self._mix(x, objective, surplus)

    def _mix(self, x: Floats, objective: float, surplus: Floats) -> None:
        is_short = surplus < 0
        lacking = -surplus[is_short]
        spare = np.array(self._surpluses)[:, is_short]
        # Per safe plan, its least share in a mixture that is safe.
        shares = (lacking / (lacking + spare)).max(axis=1)
        objectives = objective + shares * (np.array(self._objectives) - objective)
        best = int(objectives.argmax())
        self._keep_if_best(x + shares[best] * (self._plans[best] - x), float(objectives[best]))

    def _keep_if_best(self, x: Floats, objective: float) -> None:
        if objective > self.objective:
            self.best = x
            self.objective = objective
