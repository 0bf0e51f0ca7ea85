"""The step that bounds a master problem by a price for each target.

`subgradients.py` has the argument, the words and the kernels. This file says when they apply, gives
them a start, and hands their cut to the search.
"""

from __future__ import annotations

import math

import numpy as np

from ...base.arrays import Array
from ...base.tolerances import FREE_PRICE, LEVEL_TOLERANCE
from ...base.work import count_work
from ...core.bundle.polytope import Polytope
from ...core.influence.incidence import Incidence
from ...core.limits.segments import plan_of
from ..primal.rounding import score_rounded
from ..state import Search
from ..steps import as_step
from .subgradients import (
    BEST_CONSTANT,
    BOUND,
    CONSTANT,
    LENGTH,
    RECORD,
    STALLS,
    TINY,
    Dual,
    Prices,
    advance,
    evaluate,
)

# With more units than this to a source the relaxation is curved, which suits the bundle method.
_FEW_UNITS = 3

# The work allowed, in edges visited, and the limits on the steps that it buys.
_WORK = 500_000_000
_FEWEST_STEPS = 30
_MOST_STEPS = 3_000
_STEPS_AT_A_TIME = 25
# A source or a target costs a step as much as so many edges, and chances under 1 multiply all that.
_NODE_WORK = 10
_UNSURE_WORK = 4

# The factor on Polyak's step at first, and once it is useless.
_FIRST_LENGTH = 0.3
_LEAST_LENGTH = 1e-3
# No scenario starts with less than this part of an even share.
_LEAST_FIRST_SHARE = 0.1

# The first worths are the best of a few guesses. These give every target the same worth.
_EVEN_WORTHS = (1.0, 0.9, 0.5, 0.2, 0.05)
# A cover guesses these multiples of the worths that the sources' costs suggest.
_COST_WORTHS = (0.1, 0.5, 2)
# The suggested worths are scaled so that this share of the targets has the worth 1.
_DEAREST_TARGETS = 0.01
# In a set cover only the worths' ratios matter, so they start low and have room to rise.
_SET_COVER_WORTH = 0.02


def suits(search: Search) -> bool:
    """Whether the lifted cuts hold as they are written here, and few units are worth buying."""
    feasible = search.feasible_set
    scenarios = search.scenarios
    widest_range = (feasible.upper - feasible.lower).max()
    takes_few_units = widest_range <= _FEW_UNITS or np.isfinite(scenarios.saturation).all()
    if not (search.integer and takes_few_units and scenarios.smooth):
        return False
    # There is no multiplier here for a CVaR's tail, other curves, fees or a charge on the spend.
    if scenarios.tail or scenarios.curves or feasible.indicators or search.goal.hurdle:
        return False
    if len(search.segments.source) == 0:
        return False
    return bool(scenarios.incidence and scenarios.incidence.hazards.nnz)


def _dual(search: Search, incidence: Incidence, polytope: Polytope) -> Dual:
    hazards = incidence.hazards
    weights = incidence.weights
    hazard = hazards.data[:0] if incidence.sure else hazards.data
    segment = np.full(len(search.feasible_set.lower), -1)
    segment[search.segments.source] = np.arange(len(polytope.width))
    return Dual(
        start=hazards.indptr.astype(np.int64),
        head=hazards.indices.astype(np.uint32),
        hazard=hazard,
        chance=-np.expm1(-hazard),
        scenario_start=weights.indptr.astype(np.int64),
        scenario_target=weights.indices.astype(np.int64),
        scenario_weight=weights.data,
        base=incidence.base,
        lower=search.feasible_set.lower,
        segment=segment,
        width=polytope.width,
        cost=np.maximum(polytope.price, FREE_PRICE),
        rows=np.ascontiguousarray(polytope.rows[1:]),  # the first is the budget
        offsets=polytope.offsets[1:],
        paid=polytope.paid,
        spare=polytope.spare,
        level=math.nan if search.level is None else search.level * (1 - LEVEL_TOLERANCE),
    )


def _first_worths(search: Search, incidence: Incidence) -> list[Array]:
    """The worths from which the steps might start."""
    even_worths = [np.array(worth) for worth in _EVEN_WORTHS]
    if search.level is None:
        return even_worths
    # A target's price starts at its least share of a source's cost.
    edges = incidence.hazards.tocoo()
    weight = search.relaxed.shares @ incidence.weights
    weight_reached = np.bincount(edges.row, weight[edges.col], edges.shape[0])
    density = weight_reached / np.maximum(search.feasible_set.cost, FREE_PRICE)
    best_density = np.full(len(weight), TINY)
    np.maximum.at(best_density, edges.col, density[edges.row])
    relative_cost = np.minimum(np.quantile(best_density, _DEAREST_TARGETS) / best_density, 1)
    if incidence.needs_all(search.level):
        return [_SET_COVER_WORTH * relative_cost]
    return even_worths + [np.minimum(factor * relative_cost, 1) for factor in _COST_WORTHS]


def _first_prices(search: Search, incidence: Incidence, dual: Dual) -> Prices:
    """The prices at the best of the first worths, with their cut as the record."""
    targets = incidence.hazards.shape[1]
    segments = len(dual.width)
    shares = np.maximum(search.relaxed.shares, _LEAST_FIRST_SHARE / len(search.relaxed.shares))
    prices = Prices(
        worth=np.zeros(targets),
        pivot=np.zeros(targets),
        weight=np.zeros(targets),
        price=np.zeros(targets),
        tilt=np.zeros(targets),
        coverage=np.zeros(targets),
        recent_coverage=np.zeros(targets),
        slopes=np.zeros(segments),
        best_slopes=np.zeros(segments),
        fill=np.zeros(segments),
        recent_fill=np.zeros(segments),
        mean_fill=np.zeros(segments),
        tolls=np.zeros(len(dual.offsets)),
        shares=shares / shares.sum(),
        numbers=np.zeros(STALLS + 1),
    )
    numbers = prices.numbers

    def move_to(worth: Array) -> float:
        """Returns the bound there, signed so that less is tighter."""
        prices.worth[:] = worth
        evaluate(dual, prices)
        return float(search.goal.sense * numbers[BOUND])

    best_worth = min(_first_worths(search, incidence), key=move_to)
    move_to(best_worth)
    numbers[RECORD] = numbers[BOUND]
    numbers[BEST_CONSTANT] = numbers[CONSTANT]
    numbers[LENGTH] = _FIRST_LENGTH
    prices.recent_coverage[:] = prices.coverage
    prices.best_slopes[:] = prices.slopes
    prices.recent_fill[:] = prices.fill
    prices.mean_fill[:] = prices.fill
    return prices


def price(search: Search, effort: float = 1.0) -> None:
    """Tighten the search's bound, and leave it the best cut and the running mean of the fills."""
    incidence = search.scenarios.incidence
    assert incidence
    polytope = Polytope(search.feasible_set, search.segments)
    dual = _dual(search, incidence, polytope)
    prices = _first_prices(search, incidence, dual)

    sources, targets = incidence.hazards.shape
    step_work = incidence.hazards.nnz + _NODE_WORK * (sources + targets)
    if not incidence.sure:
        step_work *= _UNSURE_WORK
    steps = np.clip(effort * _WORK / step_work, _FEWEST_STEPS, _MOST_STEPS * max(effort, 1))
    for _ in range(math.ceil(steps / _STEPS_AT_A_TIME)):
        advance(dual, prices, search.incumbent.objective, _STEPS_AT_A_TIME)
        count_work(2 * step_work * _STEPS_AT_A_TIME)
        search.take_cut(polytope, (prices.numbers[BEST_CONSTANT], prices.best_slopes.copy()))
        if search.done or prices.numbers[LENGTH] < _LEAST_LENGTH:
            break
    search.relaxed.fill = prices.mean_fill
    search.relaxed.shares = prices.shares


@as_step("prices", when=lambda search: not search.relaxed.exhausted and suits(search))
def prices_on_targets(search: Search, effort: float) -> None:
    price(search, effort)
    if search.level is None and search.relaxed.fill is not None:
        score_rounded(search, plan_of(search.segments, search.relaxed.fill))
