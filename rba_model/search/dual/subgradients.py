"""A Lagrangian bound with a price for each target, by deflected subgradient steps.

A target is reached with chance 1 − exp(−Σ_s a_s x_s), where a_s is source s's hazard per unit.
For a pivot z0 and μ = exp(−z0), that is at most c + Σ_s φ(a_s) x_s (see `core/cuts/lifted.py`).
The target's *worth* is 1 − c = (1 + z0) μ, which lies between 0 and 1. The multipliers are these
worths, a share for each scenario and a toll for each side constraint.

A *segment* is a range of one source's units, and its *fill* is the share of it that a plan uses. A
*cover* is the problem of reaching a given value at the least cost.

Any worths pick a cut for each target, the worst case is at most any mixture of the scenarios, and a
toll times a slack is never negative at a feasible plan. Their sum is thus a cut like any other, and
the fractional knapsack on it is a valid bound however far the steps have come.

The steps have Polyak's (1969) length. Their direction comes from a running mean of the knapsack's
answers, as in the volume algorithm (Barahona and Anbil 2000). Where sources take few units the
relaxation is nearly piecewise linear, and this closes in far sooner than the bundle method does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.heap import heapify, pop
from ...base.jit import helper, kernel, subroutine
from ...base.tolerances import MARGIN
from ...core.influence.form import SURE

# The factor on Polyak's step shrinks after every so many steps with no record.
_PATIENCE = 20
_SHRINK = 0.66
# The incumbent may be far off or missing, so a step aims to gain between these shares of the bound.
_LEAST_AIM = 0.002
_MOST_AIM = 0.2
# A cover's bound may start at 0, so this share of the incumbent's cost is added to its scale.
_COST_SHARE = 0.01
# The weight of the newest fill in a step's direction, and in the mean that estimates the optimum.
_DEFLECTION = 0.4
_AVERAGING = 0.02
# A toll moves as readily as this share of the targets' weight.
_TOLL_WEIGHT = 0.05

# How fast the logarithm of a scenario's share moves, and the most that it moves in one step.
_SHARE_STEP = 30.0
_MOST_SHARE_MOVE = 0.5
# Shares move by factors, so none may reach 0. This floor is a part of an even share.
_LEAST_SHARE = 1e-3

# The knapsack ranks only the segments above these shares of its last critical density, in turn.
_DENSITY_FLOORS = (0.995, 0.95, 0.7, 0.0)
# Newton's method divides by the pivot, so it leaves one below this alone.
_LEAST_PIVOT = 1e-6
# This keeps divisors and the arguments of logarithms positive.
TINY = 1e-300

# The entries of `Prices.numbers`: the bound and the cut's constant, now and at the best; the
# knapsack's critical gain for its cost; the factor on the step; and the steps since the record.
BOUND, RECORD, CONSTANT, BEST_CONSTANT, DENSITY, LENGTH, STALLS = range(7)


class Dual(NamedTuple):
    """The problem. Edges are listed by source, and targets' weights by scenario."""

    start: Ints  # (sources + 1,)
    head: Array  # (edges,): the target
    hazard: Floats  # (edges,), or empty if every chance is 1
    chance: Floats  # as `hazard`
    scenario_start: Ints  # (scenarios + 1,)
    scenario_target: Ints  # (weights,)
    scenario_weight: Floats  # (weights,)
    base: Floats  # (scenarios,): the value that needs no units
    lower: Floats  # (sources,)
    segment: Ints  # (sources,): −1 if the source cannot move
    width: Floats  # (segments,)
    cost: Floats  # (segments,)
    rows: Floats  # (rules, segments): a feasible fill has offsets + rows · fill ≥ 0
    offsets: Floats  # (rules,)
    paid: float  # the cost of the least plan
    spare: float  # the rest of the budget
    level: float  # NaN if there is a budget


class Prices(NamedTuple):
    """The multipliers, and all that the steps keep with them. Kernels change these in place."""

    # (targets,)
    worth: Floats  # 1 − c
    pivot: Floats  # z0
    weight: Floats  # w, under the scenarios' shares
    price: Floats  # w (1 − c)
    tilt: Floats  # w μ
    coverage: Floats  # its exposure under `fill`, with hazards capped at the pivot, over the pivot
    recent_coverage: Floats
    # (segments,)
    slopes: Floats
    best_slopes: Floats
    fill: Floats  # the knapsack's last answer
    recent_fill: Floats  # a short mean, for the direction
    mean_fill: Floats  # a long mean, which estimates the relaxation's optimum

    tolls: Floats  # (rules,)
    shares: Floats  # (scenarios,)
    numbers: Floats  # (7,)


@helper
def _pivot_for(worth: float) -> float:
    """About the z0 with (1 + z0) exp(−z0) = worth. Any z0 gives a cut, so two Newton steps do."""
    wanted = min(-math.log(worth + TINY), SURE)
    z = wanted + math.sqrt(2 * wanted)
    if z > _LEAST_PIVOT:
        for _ in range(2):
            z -= (z - math.log1p(z) - wanted) * (1 + z) / z
    return z


@helper
def _price_targets(dual: Dual, prices: Prices) -> float:
    """Write each target's weight and cut. Returns the sum of the constants."""
    weight = prices.weight
    price = prices.price
    constant = 0.0
    for t in range(len(weight)):
        weight[t] = 0.0
    for k in range(len(dual.base)):
        constant += prices.shares[k] * dual.base[k]
        for e in range(dual.scenario_start[k], dual.scenario_start[k + 1]):
            weight[dual.scenario_target[e]] += prices.shares[k] * dual.scenario_weight[e]
    for t in range(len(weight)):
        if len(dual.hazard):
            z = _pivot_for(prices.worth[t])
            prices.pivot[t] = z
            prices.tilt[t] = weight[t] * math.exp(-z)
            price[t] = prices.tilt[t] * (1 + z)
        else:
            price[t] = weight[t] * prices.worth[t]
        # The subtraction may round down, which the margin makes up for.
        padding = 1 + MARGIN if price[t] < weight[t] else 1.0
        constant += weight[t] * padding - price[t]
    return constant


@helper
def _unit_slope(dual: Dual, prices: Prices, s: int) -> float:
    """Σ_t w φ(a), which is what a unit of source s adds to the cut."""
    # Unsigned indices spare Numba's test for negative ones.
    first = np.uint64(dual.start[s])
    end = np.uint64(dual.start[s + 1])
    total = 0.0
    if not len(dual.hazard):
        for e in range(first, end):
            total += prices.price[dual.head[e]]
    else:
        for e in range(first, end):
            t = dual.head[e]
            lifted = prices.price[t] - prices.weight[t] + prices.weight[t] * dual.chance[e]
            tangent = prices.tilt[t] * dual.hazard[e]
            total += tangent if dual.hazard[e] <= prices.pivot[t] else lifted
    return total


@helper
def _lay_cut(dual: Dual, prices: Prices) -> float:
    """Write the slopes of the cut at these prices, and return its constant."""
    slopes = prices.slopes
    constant = _price_targets(dual, prices)
    for s in range(len(dual.lower)):
        unit_slope = _unit_slope(dual, prices, s)
        constant += unit_slope * dual.lower[s]
        j = dual.segment[s]
        if j >= 0:
            slopes[j] = unit_slope * dual.width[j]
    for row in range(len(prices.tolls)):
        constant += prices.tolls[row] * (dual.offsets[row] + MARGIN)
        for j in range(len(slopes)):
            slopes[j] += prices.tolls[row] * dual.rows[row, j]
    return constant


@helper
def _count_coverage(dual: Dual, prices: Prices) -> None:
    """Write how often the fill covers each target. Less 1, that is a subgradient in its worth."""
    coverage = prices.coverage
    for t in range(len(coverage)):
        coverage[t] = 0.0
    for s in range(len(dual.lower)):
        j = dual.segment[s]
        units = dual.lower[s]
        if j >= 0:
            units += prices.fill[j] * dual.width[j]
        if units > 0:
            for e in range(dual.start[s], dual.start[s + 1]):
                t = dual.head[e]
                if not len(dual.hazard) or dual.hazard[e] >= prices.pivot[t]:
                    coverage[t] += units
                else:
                    coverage[t] += units * dual.hazard[e] / prices.pivot[t]


@kernel
def evaluate(dual: Dual, prices: Prices) -> None:
    """Write the bound at these prices, the fill behind it, and how often that covers each target.

    The fractional knapsack buys gains until the budget is spent or, for a cover, spends until the
    cut reaches the level.
    """
    numbers = prices.numbers
    slopes = prices.slopes
    fill = prices.fill
    constant = _lay_cut(dual, prices)
    numbers[CONSTANT] = constant
    if math.isnan(dual.level):
        room = dual.spare
        sizes = dual.cost
        payoffs = slopes
        numbers[BOUND] = constant
    else:
        room = dual.level - constant
        sizes = slopes
        payoffs = dual.cost
        numbers[BOUND] = dual.paid

    # The critical density moves little between steps, so few segments need ranking.
    candidates = np.empty(len(fill), np.int64)
    density = np.empty(len(fill))
    for share in _DENSITY_FLOORS:
        floor = share * numbers[DENSITY]
        count = 0
        total_size = 0.0
        for j in range(len(fill)):
            fill[j] = 0.0
            if slopes[j] > floor * dual.cost[j]:
                candidates[count] = j
                density[j] = slopes[j] / dual.cost[j]
                count += 1
                total_size += sizes[j]
        if total_size >= room:
            break

    heapify(candidates, count, density)
    while count > 0 and room > 0:
        j = pop(candidates, count, density)
        count -= 1
        numbers[DENSITY] = density[j]
        fill[j] = min(room / sizes[j], 1.0)
        room -= sizes[j]
        numbers[BOUND] += fill[j] * payoffs[j]
    _count_coverage(dual, prices)


@helper
def _reweigh(dual: Dual, prices: Prices, values: Floats) -> None:
    """Shift the shares towards the scenarios in which the recent fills do worst.

    `values` (scenarios,) is scratch space.
    """
    shares = prices.shares
    mean = 0.0
    for k in range(len(shares)):
        values[k] = dual.base[k]
        for e in range(dual.scenario_start[k], dual.scenario_start[k + 1]):
            t = dual.scenario_target[e]
            if len(dual.hazard):
                exposure = prices.recent_coverage[t] * prices.pivot[t]
                reach = -math.expm1(-exposure)
            else:
                reach = min(prices.recent_coverage[t], 1.0)
            values[k] += dual.scenario_weight[e] * reach
        mean += shares[k] * values[k]
    total = 0.0
    for k in range(len(shares)):
        lead = _SHARE_STEP * prices.numbers[LENGTH] * (values[k] / (mean + TINY) - 1)
        lead = min(max(lead, -_MOST_SHARE_MOVE), _MOST_SHARE_MOVE)
        shares[k] = max(shares[k] * math.exp(-lead), _LEAST_SHARE / len(shares))
        total += shares[k]
    for k in range(len(shares)):
        shares[k] /= total


@subroutine
def _total(terms: Floats) -> float:
    total = 0.0
    for term in terms:
        total += term
    return total


@helper
def _direction(
    dual: Dual, prices: Prices, toll_weight: float, pull: Floats, slack: Floats
) -> float:
    """Write the worths' direction to `pull` (targets,), and the tolls' to `slack` (rules,).

    The subgradient in a worth is the target's weight times its excess coverage. `pull` has the
    worth in place of the weight. A multiplier that is held at a limit gets 0. Returns the product
    of the direction with the subgradient, by which Polyak's step is divided.
    """
    worth = prices.worth
    typical_worth = _total(worth) / len(worth)
    norm = TINY
    for t in range(len(worth)):
        coverage = prices.recent_coverage[t]
        can_move = worth[t] > 0 if coverage > 1 else worth[t] < 1
        excess = coverage - 1 if can_move else 0.0
        # Worths differ by orders of magnitude, so a larger one moves further.
        pull[t] = excess * (worth[t] + typical_worth + 1e-9)
        norm += prices.weight[t] * pull[t] * excess
    for row in range(len(slack)):
        slack[row] = dual.offsets[row]
        for j in range(len(prices.recent_fill)):
            slack[row] += dual.rows[row, j] * prices.recent_fill[j]
        if not (slack[row] < 0 or prices.tolls[row] > 0):
            slack[row] = 0.0
        norm += toll_weight * slack[row] * slack[row]
    return norm


@helper
def _step_size(numbers: Floats, sense: float, incumbent: float, norm: float) -> float:
    """Polyak's step towards the incumbent's objective."""
    scale = abs(numbers[RECORD])
    exchange_rate = 1.0
    if sense < 0:
        scale += _COST_SHARE * min(incumbent, 1e300)
        exchange_rate = numbers[DENSITY]  # the bound is a cost, and the subgradient a value
    aim = min(max(sense * (numbers[BOUND] - incumbent), _LEAST_AIM * scale), _MOST_AIM * scale)
    size: float = numbers[LENGTH] * aim * exchange_rate / norm
    return size


@helper
def _keep_the_best(prices: Prices, sense: float) -> None:
    """Keep a cut that sets a record, and shorten the steps if none has for long."""
    numbers = prices.numbers
    numbers[STALLS] += 1
    if sense * numbers[BOUND] < sense * numbers[RECORD]:
        numbers[RECORD] = numbers[BOUND]
        numbers[BEST_CONSTANT] = numbers[CONSTANT]
        numbers[STALLS] = 0
        for j in range(len(prices.slopes)):
            prices.best_slopes[j] = prices.slopes[j]
    elif numbers[STALLS] % _PATIENCE == 0:
        numbers[LENGTH] *= _SHRINK


@helper
def _update_means(prices: Prices) -> None:
    for t in range(len(prices.coverage)):
        prices.recent_coverage[t] += _DEFLECTION * (prices.coverage[t] - prices.recent_coverage[t])
    for j in range(len(prices.fill)):
        # The small term keeps a decaying mean out of the subnormal numbers, which are slow.
        prices.recent_fill[j] += _DEFLECTION * (prices.fill[j] - prices.recent_fill[j]) + 1e-30
        prices.mean_fill[j] += _AVERAGING * (prices.fill[j] - prices.mean_fill[j])


@kernel
def advance(dual: Dual, prices: Prices, incumbent: float, steps: int) -> None:
    """Take so many subgradient steps. `incumbent` is the best plan's objective."""
    worth = prices.worth
    tolls = prices.tolls
    pull = np.empty(len(worth))
    slack = np.empty(len(tolls))
    scenario_values = np.empty(len(dual.base))
    sense = 1.0 if math.isnan(dual.level) else -1.0
    for _ in range(steps):
        toll_weight = _TOLL_WEIGHT * _total(prices.weight)
        norm = _direction(dual, prices, toll_weight, pull, slack)
        size = _step_size(prices.numbers, sense, incumbent, norm)
        for t in range(len(worth)):
            if pull[t]:
                worth[t] = min(max(worth[t] - size * pull[t], 0.0), 1.0)
        for row in range(len(tolls)):
            if slack[row]:
                tolls[row] = max(tolls[row] - size * toll_weight * slack[row], 0.0)
        if len(scenario_values) > 1:
            _reweigh(dual, prices, scenario_values)
        evaluate(dual, prices)
        _keep_the_best(prices, sense)
        _update_means(prices)
