"""A Lagrangian bound with a price for each target, by deflected subgradient steps.

The prices pick one of the lifted cuts for each target, so the bound is a cut like any other, and is
valid however far the steps have come. Where sources take few units the relaxation is nearly
piecewise linear, and this closes in on it far sooner than the bundle method does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Array, Floats, Ints
from ...base.jit import helper, kernel
from ...base.tolerances import FREE_PRICE, LEVEL_TOLERANCE, MARGIN
from ...base.work import count_work
from ...core.bundle.polytope import Polytope
from ...core.influence.form import SURE
from ...core.influence.incidence import Incidence
from ...core.limits.segments import plan_of
from ..primal.rounding import score_rounded
from ..state import Search
from ..steps import as_step

_WORK, _FEWEST_STEPS, _MOST_STEPS, _STEPS_AT_A_TIME = 500_000_000, 30, 3_000, 25
_FEW_UNITS = 3
_PATIENCE = 20
# The weight of the newest fill in a step's direction, and in the mean that estimates the optimum.
_DEFLECTION, _AVERAGING = 0.4, 0.02
_SHARE_STEP = 30.0
# The rows of `Prices.targets`: 1 − c and z0, in the notation of cuts; the weight w under the
# scenarios' shares; w (1 − c) and w μ; and how often the recent fills and the last cover it.
WORTH, PIVOT, WEIGHT, PRICE, TILT, RECENT, LAST = range(7)
# The rows of `Prices.fills`: the cut's slopes, now and at the best; the last fill, and two means.
SLOPES, BEST_SLOPES, FILL, RECENT_FILL, MEAN_FILL = range(5)
# The entries of `Prices.numbers`.
BOUND, RECORD, CONSTANT, BEST_CONSTANT, DENSITY, LENGTH, STALLS = range(7)


class Dual(NamedTuple):
    start: Ints  # per source
    head: Array
    hazard: Floats  # empty if every chance is 1
    chance: Floats
    scenario_start: Ints
    scenario_target: Ints
    scenario_weight: Floats
    base: Floats
    lower: Floats
    segment: Ints  # per source; −1 if it cannot move
    width: Floats
    cost: Floats  # per segment
    rows: Floats
    offsets: Floats
    paid: float
    spare: float
    level: float  # NaN if there is a budget


class Prices(NamedTuple):
    targets: Floats
    fills: Floats
    tolls: Floats
    shares: Floats
    numbers: Floats


@helper
def _lay_cut(dual: Dual, prices: Prices) -> float:
    """The cut at these prices: writes its slopes, and returns its constant."""
    table, slopes, constant = prices.targets, prices.fills[SLOPES], 0.0
    worth, pivot, weight, price, tilt = (
        table[WORTH],
        table[PIVOT],
        table[WEIGHT],
        table[PRICE],
        table[TILT],
    )
    for t in range(len(weight)):
        weight[t] = 0.0
    for k in range(len(dual.base)):
        constant += prices.shares[k] * dual.base[k]
        for e in range(dual.scenario_start[k], dual.scenario_start[k + 1]):
            weight[dual.scenario_target[e]] += prices.shares[k] * dual.scenario_weight[e]
    for t in range(len(weight)):
        price[t] = weight[t] * worth[t]
        if len(dual.hazard):  # any z0 gives a cut, so two steps towards (1 + z0) μ = worth will do
            wanted = min(-math.log(worth[t] + 1e-300), SURE)
            z = wanted + math.sqrt(2 * wanted)
            for _ in range(2 * (z > 1e-6)):
                z -= (z - math.log1p(z) - wanted) * (1 + z) / z
            pivot[t], tilt[t] = z, weight[t] * math.exp(-z)
            price[t] = tilt[t] * (1 + z)
        constant += weight[t] * (1 + MARGIN * (price[t] < weight[t])) - price[t]
    for s in range(len(dual.lower)):
        total = 0.0
        if not len(dual.hazard):
            for e in range(np.uint64(dual.start[s]), np.uint64(dual.start[s + 1])):
                total += price[dual.head[e]]
        else:
            for e in range(np.uint64(dual.start[s]), np.uint64(dual.start[s + 1])):
                t = dual.head[e]
                lifted = price[t] - weight[t] + weight[t] * dual.chance[e]
                total += tilt[t] * dual.hazard[e] if dual.hazard[e] <= pivot[t] else lifted
        constant += total * dual.lower[s]
        if dual.segment[s] >= 0:
            slopes[dual.segment[s]] = total * dual.width[dual.segment[s]]
    for row in range(len(prices.tolls)):
        constant += prices.tolls[row] * (dual.offsets[row] + MARGIN)
        for j in range(len(slopes)):
            slopes[j] += prices.tolls[row] * dual.rows[row, j]
    return constant


@kernel
def _evaluate(dual: Dual, prices: Prices) -> None:
    """The bound at these prices, the fill behind it, and how often that covers each target."""
    numbers, slopes, fill = prices.numbers, prices.fills[SLOPES], prices.fills[FILL]
    numbers[CONSTANT] = constant = _lay_cut(dual, prices)
    is_cover = not math.isnan(dual.level)
    needed, amounts = (dual.level - constant, slopes) if is_cover else (dual.spare, dual.cost)
    chosen, keys = np.empty(len(fill), np.int64), np.empty(len(fill))
    # The fractional knapsack. Its last density moves little, so few sources need ranking.
    for share in (0.995, 0.95, 0.7, 0.0):
        floor, count, total = share * numbers[DENSITY], 0, 0.0
        for j in range(len(fill)):
            fill[j] = 0.0
            if slopes[j] > floor * dual.cost[j]:
                chosen[count], keys[count] = j, -slopes[j] / dual.cost[j]
                count, total = count + 1, total + amounts[j]
        if total >= needed:
            break
    numbers[BOUND] = dual.paid if is_cover else constant
    for place in np.argsort(keys[:count]):
        if needed <= 0:
            break
        j, numbers[DENSITY] = chosen[place], -keys[place]
        fill[j] = min(needed / amounts[j], 1.0)
        needed -= amounts[j]
        numbers[BOUND] += fill[j] * (dual.cost[j] if is_cover else slopes[j])
    last, pivot = prices.targets[LAST], prices.targets[PIVOT]
    for t in range(len(last)):
        last[t] = 0.0
    for s in range(len(dual.lower)):
        j = dual.segment[s]
        units = dual.lower[s] + (fill[j] * dual.width[j] if j >= 0 else 0.0)
        for e in range(dual.start[s], dual.start[s + 1] if units > 0 else 0):
            full = not len(dual.hazard) or dual.hazard[e] >= pivot[dual.head[e]]
            last[dual.head[e]] += units if full else units * dual.hazard[e] / pivot[dual.head[e]]


@helper
def _reweigh(dual: Dual, prices: Prices, heights: Floats) -> None:
    """Shift the shares towards the scenarios in which the recent fills do worst."""
    shares, recent, mean, total = prices.shares, prices.targets[RECENT], 0.0, 0.0
    for k in range(len(shares)):
        heights[k] = dual.base[k]
        for e in range(dual.scenario_start[k], dual.scenario_start[k + 1]):
            t = dual.scenario_target[e]
            exposure = recent[t] * prices.targets[PIVOT, t]
            reach = -math.expm1(-exposure) if len(dual.hazard) else min(recent[t], 1.0)
            heights[k] += dual.scenario_weight[e] * reach
        mean += shares[k] * heights[k]
    for k in range(len(shares)):
        lead = _SHARE_STEP * prices.numbers[LENGTH] * (heights[k] / (mean + 1e-300) - 1)
        shares[k] = max(shares[k] * math.exp(-min(max(lead, -0.5), 0.5)), 1e-3 / len(shares))
        total += shares[k]
    for k in range(len(shares)):
        shares[k] /= total


@kernel
def _advance(dual: Dual, prices: Prices, incumbent: float, steps: int) -> None:
    numbers, fills, tolls = prices.numbers, prices.fills, prices.tolls
    worth, weight, recent = prices.targets[WORTH], prices.targets[WEIGHT], prices.targets[RECENT]
    pull, slack, heights = np.empty(len(worth)), np.empty(len(tolls)), np.empty(len(dual.base))
    sense = 1.0 if math.isnan(dual.level) else -1.0
    for _ in range(steps):
        norm, typical, toll_weight = 1e-300, worth.sum() / len(worth), 0.05 * weight.sum()
        for t in range(len(worth)):
            slope = recent[t] - 1 if (worth[t] > 0 if recent[t] > 1 else worth[t] < 1) else 0.0
            pull[t] = slope * (worth[t] + typical + 1e-9)
            norm += weight[t] * pull[t] * slope
        for row in range(len(tolls)):
            slack[row] = dual.offsets[row]
            for j in range(fills.shape[1]):
                slack[row] += dual.rows[row, j] * fills[RECENT_FILL, j]
            slack[row] *= slack[row] < 0 or tolls[row] > 0
            norm += toll_weight * slack[row] ** 2
        # Polyak's step towards the incumbent, which may be far off or missing.
        size = abs(numbers[RECORD]) + (sense < 0) * 0.01 * min(incumbent, 1e300)
        aim = min(max(sense * (numbers[BOUND] - incumbent), 0.002 * size), 0.2 * size)
        move = numbers[LENGTH] * aim * (1.0 if sense > 0 else numbers[DENSITY]) / norm
        for t in range(len(worth)):
            worth[t] = min(max(worth[t] - move * pull[t], 0.0), 1.0) if pull[t] else worth[t]
        for row in range(len(tolls)):
            tolls[row] = (
                max(tolls[row] - move * toll_weight * slack[row], 0.0) if slack[row] else tolls[row]
            )
        if len(heights) > 1:
            _reweigh(dual, prices, heights)
        _evaluate(dual, prices)
        numbers[STALLS] += 1
        improved = sense * numbers[BOUND] < sense * numbers[RECORD]
        if improved:
            numbers[RECORD], numbers[BEST_CONSTANT], numbers[STALLS] = (
                numbers[BOUND],
                numbers[CONSTANT],
                0,
            )
        elif numbers[STALLS] % _PATIENCE == 0:
            numbers[LENGTH] *= 0.66
        for t in range(len(worth)):
            recent[t] += _DEFLECTION * (prices.targets[LAST, t] - recent[t])
        for j in range(fills.shape[1]):
            fills[BEST_SLOPES, j] = fills[SLOPES if improved else BEST_SLOPES, j]
            fills[RECENT_FILL, j] += _DEFLECTION * (fills[FILL, j] - fills[RECENT_FILL, j]) + 1e-30
            fills[MEAN_FILL, j] += _AVERAGING * (fills[FILL, j] - fills[MEAN_FILL, j])


def suits(search: Search) -> bool:
    feasible, scenarios = search.feasible_set, search.scenarios
    few = (feasible.upper - feasible.lower).max() <= _FEW_UNITS or np.isfinite(
        scenarios.saturation
    ).all()
    usable = (
        search.integer
        and few
        and scenarios.smooth
        and not (scenarios.tail or scenarios.curves or feasible.indicators or search.goal.hurdle)
        and len(search.segments.source)
    )
    return bool(usable and scenarios.incidence and scenarios.incidence.hazards.nnz)


def _dual(search: Search, incidence: Incidence, polytope: Polytope) -> Dual:
    hazards, weights = incidence.hazards, incidence.weights
    hazard, segment = (
        hazards.data[: 0 if incidence.sure else None],
        np.full(len(search.feasible_set.lower), -1),
    )
    segment[search.segments.source] = np.arange(len(polytope.width))
    return Dual(
        hazards.indptr.astype(np.int64),
        hazards.indices.astype(np.uint32),
        hazard,
        -np.expm1(-hazard),
        weights.indptr.astype(np.int64),
        weights.indices.astype(np.int64),
        weights.data,
        incidence.base,
        search.feasible_set.lower,
        segment,
        polytope.width,
        np.maximum(polytope.price, FREE_PRICE),
        np.ascontiguousarray(polytope.rows[1:]),
        polytope.offsets[1:],
        polytope.paid,
        polytope.spare,
        math.nan if search.level is None else search.level * (1 - LEVEL_TOLERANCE),
    )


def _first_worths(search: Search, incidence: Incidence) -> list[Array]:
    even = [np.array(share) for share in (1.0, 0.9, 0.5, 0.2, 0.05)]
    if search.level is None:
        return even
    # A target's price starts at its least share of a source's cost.
    edges, weight = incidence.hazards.tocoo(), search.relaxed.shares @ incidence.weights
    density = np.bincount(edges.row, weight[edges.col], edges.shape[0]) / np.maximum(
        search.feasible_set.cost, FREE_PRICE
    )
    densest = np.full(len(weight), 1e-300)
    np.maximum.at(densest, edges.col, density[edges.row])
    relative = np.minimum(np.quantile(densest, 0.01) / densest, 1)
    if incidence.needs_all(search.level):  # only their ratios matter, so leave them room to rise
        return [0.02 * relative]
    return even + [np.minimum(share * relative, 1) for share in (0.1, 0.5, 2)]


def price(search: Search, effort: float = 1.0) -> None:
    """Tighten the search's bound, and leave it the cut and the mean of the best fills."""
    incidence, polytope = search.scenarios.incidence, Polytope(search.feasible_set, search.segments)
    assert incidence
    dual, (sources, targets) = _dual(search, incidence, polytope), incidence.hazards.shape
    shares = np.maximum(search.relaxed.shares, 0.1 / len(search.relaxed.shares))
    tables = np.zeros((7, targets)), np.zeros((5, len(polytope.width))), np.zeros(len(dual.offsets))
    prices = Prices(*tables, shares / shares.sum(), np.zeros(7))
    numbers, fills = prices.numbers, prices.fills

    def bound_at(worth: Array) -> float:
        prices.targets[WORTH] = worth
        _evaluate(dual, prices)
        return float(search.goal.sense * numbers[BOUND])

    bound_at(min(_first_worths(search, incidence), key=bound_at))
    numbers[[RECORD, BEST_CONSTANT, LENGTH]] = numbers[BOUND], numbers[CONSTANT], 0.3
    prices.targets[RECENT], fills[BEST_SLOPES], fills[RECENT_FILL:] = (
        prices.targets[LAST],
        fills[SLOPES],
        fills[FILL],
    )
    size = (incidence.hazards.nnz + 10 * (sources + targets)) * (1 if incidence.sure else 4)
    steps = np.clip(effort * _WORK / size, _FEWEST_STEPS, _MOST_STEPS * max(effort, 1))
    for _ in range(math.ceil(steps / _STEPS_AT_A_TIME)):
        _advance(dual, prices, search.incumbent.objective, _STEPS_AT_A_TIME)
        count_work(2 * size * _STEPS_AT_A_TIME)
        search.take_cut(polytope, (numbers[BEST_CONSTANT], fills[BEST_SLOPES].copy()))
        if search.done or numbers[LENGTH] < 1e-3:
            break
    search.relaxed.fill, search.relaxed.shares = fills[MEAN_FILL], prices.shares


@as_step("prices", when=lambda search: not search.relaxed.exhausted and suits(search))
def prices_on_targets(search: Search, effort: float) -> None:
    price(search, effort)
    if search.level is None and search.relaxed.fill is not None:
        score_rounded(search, plan_of(search.segments, search.relaxed.fill))
