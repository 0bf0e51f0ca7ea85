"""The worst case on a large graph under any penalty, from two layers of convex hulls.

Each edge's chance falls through a grid. Put a price on the adversary's budget, and its problem
falls apart by target. A target's reach is concave in its exposure, so the best attack on it, at any
price, is a corner of the lower hull of its (penalty, exposure) pairs. That hull is its edges' own
hulls, merged by slope. The corners' (penalty, reach) pairs have a lower hull in turn. Buying the
stretches of all those hulls, steepest first, gives the best bound that any price can give.

Each step of the grid is granted for the penalty of the one before, and the last stretch is bought
in part, so the result is a floor under every member. The steps that were paid for are a member. The
two differ by the width of the grid, and by at most one target's weight.

>>> import numpy as np, rba_model as rba
>>> model = rba.Bipartite(np.full((1, 100), 0.5))
>>> roots = rba.Separable(model, 0, lambda p: (1 - 2 * p) ** 0.5, gamma=10.5)
>>> round(rba.Problem(roots, 1).evaluate([1]).attained, 1)
44.9
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, starts
from ...base.jit import helper, kernel
from ...base.work import OVERHEAD, count_work
from ...errors import InputError
from .budget import Budget, Exposed, WorstChances, exposed, influence, lowest_affordable, tightest

# The steps on each edge. A plan that is only ranked gets the first grid, and any other the finest
# that has at most so many entries on the plan's edges and on all edges, or the first if none has.
_GRIDS = (8, 24, 72, 216, 512)
_PLAN_ENTRIES, _GRAPH_ENTRIES = 5_000_000, 16_000_000
# A chance of 1 has no finite hazard. Its target is reached for sure under any plan that uses it.
_SURE_EXPOSURE = 50.0
# Covers the rounding of the long sums, as a share of the value before any step is paid for.
_ROUNDING = 1e-10
_WORK_PER_ENTRY = 120
# On a plan with at most so many edges, one target may weigh much, and branching on it is quick.
_FEW_EDGES = 2_000
_WIDE = 0.005  # a narrower bracket is due to the grid, and branching would not close it


class Grid(NamedTuple):
    """Edge e's step k lowers its chance from `high[e]` by k / steps of the way to `low[e]`."""

    high: Floats  # per edge
    low: Floats
    prices: Floats  # edges × (steps + 1); the first is 0, and they never fall


@helper
def _lower_hull(costs: Floats, heights: Floats, count: int, corners: Ints) -> int:
    """Write to `corners` the places of the falling part of the lower hull of the first `count`
    points, whose costs never fall. Returns how many there are. The first point is always one."""
    corners[0] = 0
    size = 1
    for point in range(1, count):
        if heights[point] >= heights[corners[size - 1]]:
            continue
        while size > 1:
            before = corners[size - 2]
            last = corners[size - 1]
            drop_to_last = (heights[before] - heights[last]) * (costs[point] - costs[before])
            drop_to_point = (heights[before] - heights[point]) * (costs[last] - costs[before])
            if drop_to_last > drop_to_point:
                break
            size -= 1
        corners[size] = point
        size += 1
    return size


@kernel
def _best_attack(
    grid: Grid, edge: Ints, units: Floats, start: Ints, weights: Floats, spare: float
) -> tuple[Ints, float]:
    """`edge` and `units` are per exposed edge, and target t has those from `start[t]` to
    `start[t + 1]`. Returns the steps that are paid for on each exposed edge, and the floor.

    A *move* takes one edge from a corner of its hull to the next. A target's *chain* is its moves,
    the best for their cost first. A *stretch* is a run of a chain between two corners of its hull.
    """
    steps = grid.prices.shape[1] - 1
    most_moves = 1 + steps * (start[1:] - start[:-1]).max()
    exposures = np.empty(steps)
    corners = np.empty(most_moves, np.int64)
    # One target's moves and chain.
    move_edge = np.empty(most_moves, np.int32)
    move_step = np.empty(most_moves, np.int32)
    move_cost = np.empty(most_moves)
    move_drop = np.empty(most_moves)
    chain_cost = np.zeros(most_moves)
    chain_reach = np.empty(most_moves)
    # All targets' moves in the order of their chains, and the stretches of the chains' hulls.
    chain_edge = np.empty(len(edge) * steps, np.int32)
    chain_step = np.empty(len(edge) * steps, np.int32)
    stretch_moves = np.empty((len(edge) * steps, 2), np.int64)
    stretch_cost = np.empty(len(edge) * steps)
    stretch_loss = np.empty(len(edge) * steps)
    chained = stretches = 0
    unpaid_value = 0.0  # with only each edge's first step, which is granted free

    for t in range(len(weights)):
        moves = 0
        exposure = 0.0
        for i in range(start[t], start[t + 1]):
            e = edge[i]
            for k in range(steps):
                # Step k + 1 for the price of step k is no worse than any chance between them.
                share = (k + 1) / steps
                chance = max(grid.high[e] - share * (grid.high[e] - grid.low[e]), grid.low[e])
                exposures[k] = min(-units[i] * math.log1p(-chance), _SURE_EXPOSURE)
            exposure += exposures[0]
            for corner in range(1, _lower_hull(grid.prices[e], exposures, steps, corners)):
                before = corners[corner - 1]
                after = corners[corner]
                move_edge[moves] = i
                move_step[moves] = after
                move_cost[moves] = grid.prices[e, after] - grid.prices[e, before]
                move_drop[moves] = exposures[before] - exposures[after]
                moves += 1
        chain_reach[0] = -weights[t] * math.expm1(-exposure)
        unpaid_value += chain_reach[0]
        if not moves:
            continue

        order = np.argsort(move_cost[:moves] / move_drop[:moves], kind="mergesort")
        for place in range(moves):
            move = order[place]
            exposure = max(exposure - move_drop[move], 0.0)
            chain_cost[place + 1] = chain_cost[place] + move_cost[move]
            chain_reach[place + 1] = -weights[t] * math.expm1(-exposure)
            chain_edge[chained + place] = move_edge[move]
            chain_step[chained + place] = move_step[move]
        for corner in range(1, _lower_hull(chain_cost, chain_reach, moves + 1, corners)):
            before = corners[corner - 1]
            after = corners[corner]
            stretch_moves[stretches, 0] = chained + before
            stretch_moves[stretches, 1] = chained + after
            stretch_cost[stretches] = chain_cost[after] - chain_cost[before]
            stretch_loss[stretches] = chain_reach[before] - chain_reach[after]
            stretches += 1
        chained += moves

    bought = np.zeros(len(edge), np.int64)
    floor = unpaid_value * (1 - _ROUNDING)
    # Against rounding, the member gets a little less than the budget, in `unspent`, and the floor a
    # little more, in `spare`.
    unspent = spare * (1 - _ROUNDING)
    spare *= 1 + _ROUNDING
    for stretch in np.argsort(stretch_cost[:stretches] / stretch_loss[:stretches]):
        for place in range(stretch_moves[stretch, 0], stretch_moves[stretch, 1]):
            i = chain_edge[place]
            extra = grid.prices[edge[i], chain_step[place]] - grid.prices[edge[i], bought[i]]
            if chain_step[place] > bought[i] and extra <= unspent:
                bought[i] = chain_step[place]
                unspent -= extra
        if stretch_cost[stretch] > spare:
            return bought, floor - stretch_loss[stretch] * spare / stretch_cost[stretch]
        floor -= stretch_loss[stretch]
        spare -= stretch_cost[stretch]
    return bought, floor


class Hulls:
    """Given a plan, finds a member's chances, the value `attained` there, and the floor as `value`.

    `paper` is the method of Staib and Jegelka (2017), which branches where prices fail.
    """

    def __init__(self, budget: Budget, paper: Callable[[Floats, float], WorstChances]) -> None:
        self._budget = budget
        self._paper = paper
        self._grids: dict[int, Grid] = {}
        self._idle_prices = budget.penalty(budget.p)
        self._spare = budget.gamma - float(self._idle_prices.sum())

    @cached_property
    def _lowest(self) -> Floats:
        return lowest_affordable(self._budget)

    def _chances(self, shares: Floats | float) -> Floats:
        high = self._budget.p
        return np.maximum(high - shares * (high - self._lowest), self._lowest)

    def _grid(self, steps: int) -> Grid:
        prices = np.zeros((steps + 1, len(self._lowest)))
        for step in range(1, steps + 1):
            price = self._budget.penalty(self._chances(step / steps)) - self._idle_prices
            self._refuse_a_fall(prices[step - 1], price, step / steps)
            prices[step] = np.maximum(price, prices[step - 1])
        count_work(_WORK_PER_ENTRY / 4 * prices.size)
        return Grid(np.array(self._budget.p), np.array(self._lowest), prices.T.copy())

    def _refuse_a_fall(self, before: Floats, after: Floats, share: float) -> None:
        falls = np.flatnonzero(after < before - _ROUNDING * np.abs(before).max(initial=0))
        if falls.size:
            edge = int(falls[0])
            raise InputError(
                f"penalty falls by {before[edge] - after[edge]:g} on the way down to p = "
                f"{self._chances(share)[edge]:g} on {self._budget.graph.place(edge)}. It must grow "
                "as p falls."
            )

    def _on_grid(self, steps: int, edges: Exposed) -> WorstChances:
        budget = self._budget
        if steps not in self._grids:
            self._grids[steps] = self._grid(steps)
        start = starts(np.bincount(edges.target, minlength=len(budget.weights)))
        count_work(10 * OVERHEAD + _WORK_PER_ENTRY * steps * len(edges.edge))
        plan = (edges.edge.astype(np.int64), edges.units, start, np.array(budget.weights))
        paid_steps, floor = _best_attack(self._grids[steps], *plan, self._spare)
        shares = np.zeros(len(budget.p))
        shares[edges.edge] = paid_steps / steps
        p = self._chances(shares)
        attained = influence(edges, p[edges.edge], budget.weights)
        return WorstChances(p, attained, min(max(floor, 0.0), attained))

    def roughly(self, x: Floats, tolerance: float) -> WorstChances:
        return self._on_grid(_GRIDS[0], exposed(self._budget.graph, x))

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        edges = exposed(self._budget.graph, x)
        most = min(_PLAN_ENTRIES / max(len(edges.edge), 1), _GRAPH_ENTRIES / len(self._budget.p))
        finest = max((steps for steps in _GRIDS if steps <= most), default=_GRIDS[0])
        own = self._on_grid(finest, edges)
        is_wide = own.value < (1 - max(tolerance, _WIDE)) * own.attained
        if is_wide and len(edges.edge) <= _FEW_EDGES:
            return tightest(own, self._paper(x, tolerance))
        return own
