"""The worst case on a large graph under any rising penalty, from two layers of convex hulls.

Each edge's chance falls through a grid. Put a price on the adversary's budget, and its problem
falls apart by target. A target's reach is concave in its exposure, so the best attack on it, at any
price, is a corner of the lower hull of its (penalty, exposure) pairs. That hull is its edges' own
hulls, merged by slope. The corners' (penalty, reach) pairs have a lower hull in turn. Buying the
stretches of all those hulls, steepest first, gives the best bound that any price can give.

A *move* takes one edge from a corner of its hull to the next. A target's *chain* is its moves, the
steepest first. A *stretch* is a run of a chain between two corners of the target's hull, and its
*rate* is the reach that it takes for each unit of penalty.

Each step of the grid is granted for the penalty of the one before, and the last stretch is bought
in part, so the result is a floor under every member. The steps that were paid for are a member. The
two differ by the width of the grid, and by at most one target's weight. Where that is much,
`heavy_targets.py` narrows it.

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

from ...base.arrays import Array, Floats, Ints, owners, starts
from ...base.heap import heapify, sink
from ...base.jit import helper, kernel
from ...base.work import OVERHEAD, count_work
from ...errors import InputError
from .budget import Budget, Exposed, WorstChances, exposed, influence, lowest_affordable, tightest
from .heavy_targets import Moves, attack_by_cells

# The steps on each edge. A plan that is only ranked gets the first grid, and any other the finest
# that has at most so many entries on the plan's edges and on all edges, or the first if none has.
_GRIDS = (8, 24, 72, 216, 512)
_PLAN_ENTRIES = 5_000_000
_GRAPH_ENTRIES = 16_000_000
# A smaller penalty counts as 0, so that no rate overflows.
_FREE = 1e-200
# Covers the rounding of the long sums, as a share of the value before any step is paid for.
_ROUNDING = 1e-10
_GRID_WORK = 50  # for each entry
_ATTACK_WORK = 40  # for each entry
# The critical rate is found from its bits, twelve at a time. These give it to seven digits.
_DIGIT_SHIFTS = (51, 39, 27)
_DIGITS = 4096
# On a plan with at most so many edges, one target may weigh much.
_FEW_EDGES = 2_000
_WIDE = 0.005  # a narrower bracket is due to the grid, and cells would not close it


class EdgeHulls(NamedTuple):
    """The corners of each edge's hull. The first is the most that the adversary gets for free."""

    start: Ints  # per edge, and one more: where its corners begin
    step: Array  # per corner: the step of the grid that is paid for
    price: Floats  # per corner: the penalty of that step
    hazard: Floats  # for each unit, one step further down than is paid for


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
def _edge_hulls(high: Floats, low: Floats, prices: Floats) -> EdgeHulls:
    """Edge e's step k lowers its chance from `high[e]` by k / steps of the way to `low[e]`.
    `prices` is (steps + 1) × edges. Its first row is 0, and no column falls."""
    steps = len(prices) - 1
    start = np.zeros(len(high) + 1, np.int64)
    step = np.empty(len(high) * steps, np.int16)
    price = np.empty(len(high) * steps)
    hazard = np.empty(len(high) * steps)
    costs = np.empty(steps)
    hazards = np.empty(steps)
    corners = np.empty(steps, np.int64)
    for e in range(len(high)):
        free = 0
        for k in range(steps):
            # Step k + 1 for the price of step k is no worse than any chance between them.
            chance = max(high[e] - (k + 1) / steps * (high[e] - low[e]), low[e])
            if k + 1 == steps:  # the subtraction may round above a tiny lower end
                chance = low[e]
            hazards[k] = -math.log1p(-chance)
            costs[k] = prices[k, e]
            if costs[k] < _FREE:
                costs[k] = 0.0
                free = k
        count = _lower_hull(costs[free:], hazards[free:], steps - free, corners)
        for corner in range(count):
            k = free + corners[corner]
            step[start[e] + corner] = k
            price[start[e] + corner] = costs[k]
            hazard[start[e] + corner] = hazards[k]
        start[e + 1] = start[e] + count
    return EdgeHulls(start, step[: start[-1]], price[: start[-1]], hazard[: start[-1]])


@helper
def _steepness(hulls: EdgeHulls, corner: int, units: float) -> float:
    """The exposure that the move from this corner takes, for each unit of penalty."""
    drop = hulls.hazard[corner] - hulls.hazard[corner + 1]
    return float(units * drop / (hulls.price[corner + 1] - hulls.price[corner]))


@kernel
def _rates(
    hulls: EdgeHulls, edge: Ints, units: Floats, start: Ints, weights: Floats, move_start: Ints
) -> tuple[Floats, Floats, float]:
    """Each move's cost and the rate of its stretch, and the plan's value before any move.

    `edge` and `units` are per exposed edge, and target t has those from `start[t]` to
    `start[t + 1]`. Exposed edge i has the moves from `move_start[i]` to `move_start[i + 1]`.
    """
    costs = np.empty(move_start[-1])
    rates = np.zeros(move_start[-1])
    # Per exposed edge: how many of its moves are in the chain, and how steep the next is.
    chained = np.zeros(len(edge), np.int64)
    steepness = np.empty(len(edge))
    heap = np.empty(len(edge), np.int64)
    # One target's chain.
    longest = 1
    for t in range(len(weights)):
        longest = max(longest, 1 + move_start[start[t + 1]] - move_start[start[t]])
    chain_move = np.empty(longest, np.int64)
    chain_drop = np.empty(longest)
    chain_cost = np.zeros(longest)
    chain_reach = np.empty(longest)
    corners = np.empty(longest, np.int64)
    unpaid_value = 0.0

    for t in range(len(weights)):
        least_exposure = 0.0
        waiting = 0
        for i in range(start[t], start[t + 1]):
            least_exposure += units[i] * hulls.hazard[hulls.start[edge[i] + 1] - 1]
            if move_start[i + 1] > move_start[i]:
                steepness[i] = _steepness(hulls, hulls.start[edge[i]], units[i])
                heap[waiting] = i
                waiting += 1
        heapify(heap, waiting, steepness)

        length = 0
        while waiting:
            i = heap[0]
            corner = hulls.start[edge[i]] + chained[i]
            move = move_start[i] + chained[i]
            costs[move] = hulls.price[corner + 1] - hulls.price[corner]
            chain_move[length] = move
            chain_drop[length] = units[i] * (hulls.hazard[corner] - hulls.hazard[corner + 1])
            chain_cost[length + 1] = chain_cost[length] + costs[move]
            length += 1
            chained[i] += 1
            if move + 1 < move_start[i + 1]:
                steepness[i] = _steepness(hulls, corner + 1, units[i])
            else:
                waiting -= 1
                heap[0] = heap[waiting]
            sink(heap, waiting, 0, steepness)

        # From the end backwards, exposures are sums and lose no digits.
        exposure = least_exposure
        chain_reach[length] = -weights[t] * math.expm1(-exposure)
        for place in range(length - 1, -1, -1):
            exposure += chain_drop[place]
            chain_reach[place] = -weights[t] * math.expm1(-exposure)
        unpaid_value += chain_reach[0]

        for corner in range(1, _lower_hull(chain_cost, chain_reach, length + 1, corners)):
            before = corners[corner - 1]
            after = corners[corner]
            # Summed afresh, since a difference of two running totals could be far too small.
            cost = 0.0
            for place in range(before, after):
                cost += costs[chain_move[place]]
            for place in range(before, after):
                rates[chain_move[place]] = (chain_reach[before] - chain_reach[after]) / cost
    return costs, rates, unpaid_value


@kernel
def _critical_rates(costs: Floats, rate_bits: Ints, spare: float) -> tuple[int, int]:
    """The bits of two close rates. The budget buys every move at the higher or above, and runs out
    between them. Positive numbers sort as their bits do, so counting does in place of a sort."""
    low = 0
    for shift in _DIGIT_SHIFTS:
        spend = np.zeros(_DIGITS)
        for move in range(len(costs)):
            digit = (rate_bits[move] - low) >> shift
            if 0 <= digit < _DIGITS:
                spend[digit] += costs[move]
        digit = _DIGITS - 1
        while digit > 0 and spend[digit] <= spare:
            spare -= spend[digit]
            digit -= 1
        low += digit << shift
    return low, low + (1 << _DIGIT_SHIFTS[-1])


@kernel
def _bought(
    costs: Floats, rates: Floats, move_start: Ints, low: float, high: float, spare: float
) -> tuple[Ints, float]:
    """How many moves of each exposed edge a member makes within the budget, and the most that any
    attack can take from the value. That is the dual bound at the rate `low`, which is just
    under the critical rate, as `high` is just over it."""
    # Against rounding, the member gets a little less than the budget, and the bound a little more.
    unspent = spare * (1 - _ROUNDING)
    most_loss = low * spare * (1 + _ROUNDING)
    for move in range(len(costs)):
        most_loss += costs[move] * max(rates[move] - low, 0.0)
    made = np.zeros(len(move_start) - 1, np.int64)
    # First buy the moves that surely fit, and then fill up from those at the critical rate.
    for least_rate in (high, low):
        for i in range(len(made)):
            for move in range(move_start[i] + made[i], move_start[i + 1]):
                if rates[move] < least_rate or rates[move] == 0 or costs[move] > unspent:
                    break
                unspent -= costs[move]
                made[i] += 1
    return made, most_loss


class Hulls:
    """Given a plan, finds a member's chances, the value `attained` there, and the floor as `value`.

    `paper` is the method of Staib and Jegelka (2017). It is slow, but branches on edges, which a
    penalty that is not convex may need.
    """

    def __init__(self, budget: Budget, paper: Callable[[Floats, float], WorstChances]) -> None:
        self._budget = budget
        self._paper = paper
        self._grids: dict[int, EdgeHulls] = {}
        self._idle_prices = budget.penalty(budget.p)
        self._spare = budget.gamma - float(self._idle_prices.sum())

    @cached_property
    def _lowest(self) -> Floats:
        return lowest_affordable(self._budget)

    def _chances(self, shares: Floats | float) -> Floats:
        high = self._budget.p
        return np.maximum(high - shares * (high - self._lowest), self._lowest)

    def _grid(self, steps: int) -> EdgeHulls:
        prices = np.zeros((steps + 1, len(self._lowest)))
        for step in range(1, steps + 1):
            price = self._budget.penalty(self._chances(step / steps)) - self._idle_prices
            self._refuse_a_fall(prices[step - 1], price, step / steps)
            prices[step] = np.maximum(price, prices[step - 1])
        count_work(_GRID_WORK * prices.size)
        return _edge_hulls(np.array(self._budget.p), np.array(self._lowest), prices)

    def _refuse_a_fall(self, before: Floats, after: Floats, share: float) -> None:
        falls = np.flatnonzero(after < before - _ROUNDING * np.abs(before).max(initial=0))
        if falls.size:
            edge = int(falls[0])
            raise InputError(
                f"penalty falls by {before[edge] - after[edge]:g} on the way down to p = "
                f"{self._chances(share)[edge]:g} on {self._budget.graph.place(edge)}. It must grow "
                "as p falls."
            )

    def _on_grid(self, steps: int, edges: Exposed, widest: float) -> WorstChances:
        """By prices, and by cells too if that bracket is more than this share wide."""
        if steps not in self._grids:
            self._grids[steps] = self._grid(steps)
        hulls = self._grids[steps]
        weights = np.array(self._budget.weights)
        edge = edges.edge.astype(np.int64)
        start = starts(np.bincount(edges.target, minlength=len(weights)))
        move_start = starts(hulls.start[edge + 1] - hulls.start[edge] - 1)
        count_work(10 * OVERHEAD + _ATTACK_WORK * (move_start[-1] + 2 * len(edge)))
        costs, rates, unpaid_value = _rates(hulls, edge, edges.units, start, weights, move_start)

        def bracket(moves_made: Ints, most_loss: float) -> WorstChances:
            shares = np.zeros(len(self._budget.p))
            shares[edge] = hulls.step[hulls.start[edge] + moves_made] / steps
            p = self._chances(shares)
            attained = influence(edges, p[edge], weights)
            floor = unpaid_value * (1 - _ROUNDING) - most_loss
            return WorstChances(p, attained, min(max(floor, 0.0), attained))

        critical_bits = _critical_rates(costs, rates.view(np.int64), self._spare)
        low, high = np.array(critical_bits, np.int64).view(np.float64)
        by_prices = bracket(*_bought(costs, rates, move_start, low, high, self._spare))
        if by_prices.value >= (1 - widest) * by_prices.attained:
            return by_prices

        mover = owners(move_start)  # the exposed edge that each move is on
        corner = hulls.start[edge[mover]] + np.arange(len(mover)) - move_start[mover]
        drops = edges.units[mover] * (hulls.hazard[corner] - hulls.hazard[corner + 1])
        least_hazard = edges.units * hulls.hazard[hulls.start[edge + 1] - 1]
        least_exposure = np.bincount(edges.target, least_hazard, len(weights)).astype(np.float64)
        moves = Moves(edges.target[mover], costs, drops, rates)
        attack = attack_by_cells(moves, least_exposure, weights, self._spare)
        moves_made = np.bincount(mover[attack.moves], minlength=len(edge))
        return tightest(by_prices, bracket(moves_made, attack.most_loss))

    def roughly(self, x: Floats, tolerance: float) -> WorstChances:
        return self._on_grid(_GRIDS[0], exposed(self._budget.graph, x), widest=1.0)

    def __call__(self, x: Floats, tolerance: float) -> WorstChances:
        edges = exposed(self._budget.graph, x)
        most = min(_PLAN_ENTRIES / max(len(edges.edge), 1), _GRAPH_ENTRIES / len(self._budget.p))
        finest = max((steps for steps in _GRIDS if steps <= most), default=_GRIDS[0])
        widest = max(tolerance, _WIDE) if len(edges.edge) <= _FEW_EDGES else 1.0
        on_grid = self._on_grid(finest, edges, widest)
        if on_grid.value >= (1 - widest) * on_grid.attained:
            return on_grid
        return tightest(on_grid, self._paper(x, tolerance))
