"""The worst case on a small graph under any penalty: a dynamic programme on cells of the budget.

Rounding each attack's price up gives a member of the set. Rounding it down, and granting the next
step of the attack too, gives a floor under every member.

>>> import numpy as np, rba_model as rba
>>> roots = rba.Separable(rba.Bipartite([[0.5, 0.5]]), 0, lambda p: (0.5 - p) ** 0.5, gamma=0.5)
>>> round(rba.Problem(roots, 1).solve().attained, 3)
0.75
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import kernel
from .budget import Budget, WorstChances, exposed, influence, tightest
from .grid import Objective, reachable

# Each edge can cost the floor one cell, so the cells must be many more than the edges.
MOST_EDGES, _CELLS, _ROUGH_CELLS, _STEPS = 60, 4_200, 600, 3_000


@kernel
def _combined(first: Floats, second: Floats) -> Floats:
    """For each budget, the least sum of two falling tables that share it."""
    least: Floats = first + second[0]
    for b in range(1, len(first)):
        if second[b] < second[b - 1]:
            own, later = second[b], least[b:]
            for i in range(len(later)):
                later[i] = min(later[i], first[i] + own)
    return least


def _shared(tables: list[Floats]) -> tuple[Floats, Callable[[int], list[int]]]:
    """Of several tables: the least sum, and how it splits a budget among them."""
    sums = [tables[0]]
    for table in tables[1:]:
        sums.append(_combined(sums[-1], table))

    def split(budget: int) -> list[int]:
        shares = []
        for before, table in zip(sums[-2::-1], tables[:0:-1]):
            shares.append(int((before[budget::-1] + table[: budget + 1]).argmin()))
            budget -= shares[-1]
        return [budget, *shares[::-1]]

    return sums[-1], split


class Knapsack:
    """`paper` is the method of Staib and Jegelka (2017), whose own bounds join the details."""

    def __init__(self, budget: Budget, paper: Callable[[Floats, float], WorstChances]) -> None:
        self._budget, self._paper = budget, paper
        self._tables: dict[int, tuple[Floats, Floats]] = {}

    @cached_property
    def _steps(self) -> tuple[Floats, Floats, float]:
        """Chances that fall step by step, edge by edge; their prices; and the budget for those."""
        budget = self._budget
        limits = Objective(lambda p: 0.0, lambda p, *_: p, budget.penalty, budget.gamma)
        end = reachable(limits, budget.p, budget.lower)
        chances = np.clip(np.linspace(budget.p, end, _STEPS + 1), budget.lower, budget.p)
        prices = np.maximum.accumulate([budget.penalty(each) for each in chances])
        return chances.T, (prices - prices[0]).T, budget.gamma - float(prices[0].sum())

    def _affordable(self, cells: int) -> tuple[Floats, Floats]:
        """Per edge and number of cells: a chance that they pay for, and one under all such."""
        if cells not in self._tables:
            (chances, prices, spare), budgets = self._steps, np.arange(cells + 1)
            costs = prices / max(spare, 1e-200) * cells
            paid, granted = (
                np.array([np.searchsorted(own, budgets, "right") for own in rounded])
                for rounded in (np.ceil(costs * (1 - 1e-13)), np.floor(costs * (1 - 1e-13)))
            )
            within = np.take_along_axis(chances, paid - 1, 1)
            self._tables[cells] = within, np.take_along_axis(chances, granted.clip(0, _STEPS), 1)
        return self._tables[cells]

    def _least(self, x: Floats, chances: Floats) -> tuple[float, Ints]:
        """The least influence, and the cells that each edge gets."""
        edges, weights = exposed(self._budget.graph, x), self._budget.weights
        cells = np.zeros(len(chances), np.int64)
        if not len(edges.edge):
            return 0.0, cells
        with np.errstate(divide="ignore"):
            hazards = -np.log1p(-chances[edges.edge]) * edges.units[:, None]
        targets = np.unique(edges.target)
        own = [_shared(list(hazards[edges.target == t])) for t in targets]
        least, split = _shared([-weights[t] * np.expm1(-z) for t, (z, _) in zip(targets, own)])
        for t, (_, among), budget in zip(targets, own, split(len(least) - 1)):
            cells[edges.edge[edges.target == t]] = among(budget)
        return float(least[-1]), cells

    def roughly(self, x: Floats, tolerance: float, cells: int = _ROUGH_CELLS) -> WorstChances:
        (within, beyond), budget = self._affordable(cells), self._budget
        p = np.where(
            x[budget.graph.tail] > 0,
            within[np.arange(len(within)), self._least(x, within)[1]],
            budget.p,
        )
        edges = exposed(budget.graph, x)
        attained = influence(edges, p[edges.edge], budget.weights)
        return WorstChances(p, attained, min(self._least(x, beyond)[0] * (1 - 1e-12), attained))

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        return tightest(self.roughly(x, tolerance, _CELLS), self._paper(x, tolerance))
