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
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.jit import kernel
from .budget import Budget, WorstChances, exposed, influence, lowest_affordable, tightest

# Each edge can cost the floor one cell, so the cells must be many more than the edges.
MOST_EDGES = 60
_CELLS = 4_200
_ROUGH_CELLS = 600
_STEPS = 3_000  # by which each edge's chance falls
_ROUNDING = 1e-13


@kernel
def _combined(first: Floats, second: Floats) -> Floats:
    """For each budget, the least sum of two falling tables that share it. All have one entry for
    each number of cells."""
    least: Floats = first + second[0]
    for cells in range(1, len(first)):
        if second[cells] < second[cells - 1]:  # otherwise fewer cells do as well
            entry = second[cells]
            with_more = least[cells:]
            for i in range(len(with_more)):
                with_more[i] = min(with_more[i], first[i] + entry)
    return least


class SharedBudget:
    """Several falling tables that share one budget. `least` has their least sum for each."""

    def __init__(self, tables: list[Floats]) -> None:
        self._tables = tables
        self._sums = [tables[0]]  # of the first table, the first two, and so on
        for table in tables[1:]:
            self._sums.append(_combined(self._sums[-1], table))
        self.least = self._sums[-1]

    def split(self, budget: int) -> list[int]:
        """The cells that each table gets of this budget."""
        shares = [0] * len(self._tables)
        for place in range(len(self._tables) - 1, 0, -1):
            totals = self._sums[place - 1][budget::-1] + self._tables[place][: budget + 1]
            shares[place] = int(totals.argmin())
            budget -= shares[place]
        shares[0] = budget
        return shares


class _Steps(NamedTuple):
    chances: Floats  # edges × steps, falling
    prices: Floats  # edges × steps, from 0
    spare: float  # the budget for those prices


class _Affordable(NamedTuple):
    """Edges × numbers of cells."""

    paid_for: Floats  # a chance that so many cells pay for
    under_all: Floats  # a chance under every one that they pay for


class Knapsack:
    """`paper` is the method of Staib and Jegelka (2017), whose own bounds join the details."""

    def __init__(self, budget: Budget, paper: Callable[[Floats, float], WorstChances]) -> None:
        self._budget = budget
        self._paper = paper
        self._tables: dict[int, _Affordable] = {}

    @cached_property
    def _steps(self) -> _Steps:
        budget = self._budget
        chances = np.linspace(budget.p, lowest_affordable(budget), _STEPS + 1)
        chances = np.clip(chances, budget.lower, budget.p)
        prices = np.maximum.accumulate([budget.penalty(step) for step in chances])
        return _Steps(chances.T, (prices - prices[0]).T, budget.gamma - float(prices[0].sum()))

    def _affordable(self, cells: int) -> _Affordable:
        if cells not in self._tables:
            chances, prices, spare = self._steps
            in_cells = prices / max(spare, 1e-200) * cells * (1 - _ROUNDING)
            last_paid = _steps_within(np.ceil(in_cells), cells) - 1
            first_unpaid = _steps_within(np.floor(in_cells), cells).clip(0, _STEPS)
            self._tables[cells] = _Affordable(
                np.take_along_axis(chances, last_paid, 1),
                np.take_along_axis(chances, first_unpaid, 1),
            )
        return self._tables[cells]

    def _least(self, x: Floats, chances: Floats) -> tuple[float, Ints]:
        """The least influence, and the cells that each edge gets. A target's edges share cells to
        lower its exposure, and the targets then share them to lower the influence."""
        edges = exposed(self._budget.graph, x)
        cells = np.zeros(len(chances), np.int64)
        if not len(edges.edge):
            return 0.0, cells
        with np.errstate(divide="ignore"):
            hazards = -np.log1p(-chances[edges.edge]) * edges.units[:, None]
        targets = np.unique(edges.target)
        exposures = [SharedBudget(list(hazards[edges.target == t])) for t in targets]
        weights = self._budget.weights[targets]
        reaches = [-weight * np.expm1(-z.least) for weight, z in zip(weights, exposures)]
        total = SharedBudget(reaches)
        for t, exposure, share in zip(targets, exposures, total.split(len(total.least) - 1)):
            cells[edges.edge[edges.target == t]] = exposure.split(share)
        return float(total.least[-1]), cells

    def roughly(self, x: Floats, tolerance: float, cells: int = _ROUGH_CELLS) -> WorstChances:
        budget = self._budget
        paid_for, under_all = self._affordable(cells)
        cells_by_edge = self._least(x, paid_for)[1]
        lowered = paid_for[np.arange(len(paid_for)), cells_by_edge]
        p = np.where(x[budget.graph.tail] > 0, lowered, budget.p)
        edges = exposed(budget.graph, x)
        attained = influence(edges, p[edges.edge], budget.weights)
        floor = self._least(x, under_all)[0] * (1 - 1e-12)
        return WorstChances(p, attained, min(floor, attained))

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        return tightest(self.roughly(x, tolerance, _CELLS), self._paper(x, tolerance))


def _steps_within(prices: Floats, cells: int) -> Ints:
    """For each edge and each number of cells: how many of its steps cost no more."""
    budgets = np.arange(cells + 1)
    return np.array([np.searchsorted(of_an_edge, budgets, "right") for of_an_edge in prices])
