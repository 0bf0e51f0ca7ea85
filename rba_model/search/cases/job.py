"""The annealing as a job.

Each *run* starts from the best plan, cools down in stages, and is longer than the run before. Its
best plans go to the exchanges, which have their true worst cases valued.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, apply, dot
from ...base.tolerances import FREE_PRICE
from ...base.work import OVERHEAD, SECOND, Pacer, count_work
from ...sets.combined.cases import Case
from ...sets.combined.weights import UnsureWeights
from ..primal.exchanges import Exchanges, can_exchange, highest_budget, hopeful_budget
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search
from . import arrays
from .chain import Chain, Ledger, wander
from .lists import CaseList, case_list
from .pool import FALL, KINK, LOWEST, Plan
from .tables import heights_at

# The job does not begin before the solve has done this work, so that a problem which is soon solved
# needs no compiler for it.
_WAIT = 0.15 * SECOND
# The counted work for each edge that the chain visits, and for each unsure weight that is priced.
_WORK_PER_VISIT = 2
_WORK_PER_WEIGHT = 60
# A stage visits so many edges for each pair of a source in use and another, but at most the second.
_VISITS_PER_PAIR = 15_000
_MOST_VISITS = 10_000_000
_FIRST_STAGES = 12
_RUN_GROWTH = 1.5
_BRIEF = 0.08  # of the usual stage, in a solve that is soon cut off
# The share of worsening moves that is taken, from a run's first stage to its last.
_HOT = 0.01
_COLD = 0.0007
_FIRST_TEMPERATURE = 0.02  # as a share of what a source in use is worth
# The price of money, as multiples of the plan's value for its money.
_FIRST_PRICE = 0.3
_PRICE_RANGE = (1e-3, 10.0)
# After each true worst case, this multiple of its work goes to other things.
_OFFER_SPACING = 3
# The usual effort ends after so many runs in a row find nothing, and the job after the second.
_IDLE_RUNS = 2
_HOPELESS_RUNS = 6


def _lists_of(search: Search) -> list[CaseList]:
    """The objective's cases, and then each floor's. Empty, unless all of them have a list."""
    floors = search.overall.binding_floors
    separations = [search.separation, *(floor.separation for floor in floors)]
    lists = [case_list(each, search.separation.context.sources) for each in separations]
    return [each for each in lists if each] if all(lists) else []


def suits_case_annealing(search: Search) -> bool:
    return can_exchange(search) and bool(_lists_of(search))


class _Run:
    """A chain that starts from this plan, which must not be empty.

    A floor's cases join those of the objective. They are scaled so that the floor's level is worth
    as much as the plan, and shifted so that they reach the value to beat just where it is met.
    """

    def __init__(
        self, search: Search, lists: list[CaseList], start: Floats, rng: np.random.Generator
    ) -> None:
        self._best = search.overall
        feasible = search.overall.feasible_set
        self._feasible = feasible
        cases = [case for each in lists for case in each.cases]
        useful = arrays.within_last_levels(feasible, cases, start)
        self._stride = arrays.strides_for(useful, cases, start)
        limits = arrays.limits_in(self._stride, useful, search.overall.goal.hurdle, start)
        self._limits = limits
        value = abs(search.overall.value)
        self._floors_worth = value
        self._list_scales = [1.0, *(value / floor.level for floor in search.overall.binding_floors)]
        self._lists = lists
        self._start = start
        self._rng = rng
        self.has_learned = False  # whether its own plans have led to new cases
        for each in lists:
            each.learn(start)
        self._take_cases()

        x = np.rint(start / self._stride).astype(np.int64)
        x = np.minimum(np.where(start > 0, np.maximum(x, limits.least), 0), limits.upper)
        self._plan = Plan(x, np.zeros_like(x), np.zeros(1, np.int64), np.zeros(1, np.int64))
        self._value_for_money = value / max(feasible.spend(start), FREE_PRICE)
        self._chain = Chain(
            price=np.array([_FIRST_PRICE * self._value_for_money]),
            temperature=np.array([_FIRST_TEMPERATURE * value / np.count_nonzero(start)]),
            record_gain=np.zeros(1),
            record=x.copy(),
        )

    def _take_cases(self) -> None:
        cases: list[Case] = []
        self._scales: list[float] = []
        for each, scale in zip(self._lists, self._list_scales):
            cases += each.cases
            self._scales += [scale] * len(each.cases)
        self._objectives_cases = len(self._lists[0].cases)
        self._listed = cases
        self._cases = arrays.side_by_side(cases, self._scales, self._stride, self._start)
        self._dice = arrays.dice_for(self._cases, self._rng)
        self._pool, self._log = arrays.empty_pool(self._cases)

    def learn(self, plan: Floats) -> None:
        """Add those of the plan's worst cases that the chain did not know."""
        are_new = [each.learn(plan) for each in self._lists]
        if any(are_new):
            self.has_learned = True
            self._take_cases()

    def stage(self, uphill: float, budget: float, length: float) -> Floats | None:
        """The stage's best plan within the budget, if it seems to be a cover or the best so far."""
        best = self._best
        plan = self._plan
        chain = self._chain
        in_use = np.flatnonzero(plan.x)
        if not len(in_use):  # strides may be too coarse for all that the start buys
            return None
        plan.in_use[: len(in_use)] = in_use
        plan.used[0] = len(in_use)
        plan.work[0] = 0
        value_to_beat = best.value if best.goal.level is None else best.goal.level
        self._cases.constant[: self._objectives_cases] = 0.0
        self._cases.constant[self._objectives_cases :] = value_to_beat - self._floors_worth
        self._price_weights()
        chain.price[0] = np.clip(chain.price[0], *np.multiply(_PRICE_RANGE, self._value_for_money))
        first_gain = value_to_beat + self._limits.hurdle * (budget - best.cost)
        chain.record_gain[0] = first_gain
        wander(
            self._cases,
            self._pool,
            self._log,
            self._limits,
            plan,
            self._ledger(budget),
            self._dice,
            chain,
            uphill,
            int(length * min(_VISITS_PER_PAIR * len(in_use) * len(plan.x), _MOST_VISITS)),
        )
        count_work(4 * OVERHEAD + _WORK_PER_VISIT * float(plan.work[0]))
        return chain.record * self._stride if chain.record_gain[0] > first_gain else None

    def _ledger(self, budget: float) -> Ledger:
        limits = self._limits
        strides = self._plan.x.astype(np.float64)
        use = np.sign(strides)
        spare = budget - dot(limits.cost, strides) - dot(limits.fee, use)
        activity = apply(limits.on_strides, strides) + apply(limits.on_use, use)
        room = [activity - self._feasible.row_lower, self._feasible.row_upper - activity]
        return Ledger(np.array([spare]), np.ascontiguousarray(np.transpose(room)))

    def _price_weights(self) -> None:
        """Set each case's unsure weights at the reaches that its worst attack leaves, and add its
        value for the empty plan to its constant."""
        cases = self._cases
        for number, case in enumerate(self._listed):
            if case.demand is not None:
                self._price_demand(number, case, case.demand)
            if len(cases.tables.size):
                unexposed = heights_at(cases.tables, number, np.zeros(cases.weights.shape[1]))
                cases.constant[number] += _priced_value(cases.weights[number], unexposed)

    def _price_demand(self, number: int, case: Case, demand: UnsureWeights) -> None:
        target = case.cells.target
        assert target is not None
        size = case.cells.part.form.weight
        heights = self._heights_in(number)[: len(size)]
        reach = np.bincount(target, size * heights, len(demand.lowest)).astype(np.float64)
        weighing = demand.worst(reach)
        scale = self._scales[number]
        weights = self._cases.weights[number, : len(size)]
        weights[:, LOWEST] = scale * size * demand.lowest[target]
        weights[:, FALL] = scale * size * (demand.highest - demand.lowest)[target]
        under_kink = np.maximum(weighing.kinks[target] - case.reach_below, 0.0)
        weights[:, KINK] = np.divide(under_kink, size, out=np.zeros(len(size)), where=size > 0)
        value = scale * dot(weighing.weights, reach)
        self._cases.constant[number] += value - _priced_value(weights, heights)
        count_work(2 * OVERHEAD + _WORK_PER_WEIGHT * len(size))

    def _heights_in(self, number: int) -> Floats:
        """Under the case's worst attack in the pool, or else with no failures."""
        pool = self._pool
        cases = self._cases
        rows = pool.order[: pool.size[0]]
        rows = rows[pool.case[rows] == number]
        if not len(rows):
            return self._listed[number].heights(self._plan.x * self._stride)
        state: Floats = pool.state[rows[pool.value[rows].argmin()]]
        return heights_at(cases.tables, number, state) if len(cases.tables.size) else 1 - state


def _priced_value(weights: Floats, heights: Floats) -> float:
    under_kink = np.minimum(heights, weights[:, KINK])
    return dot(weights[:, LOWEST], heights) + dot(weights[:, FALL], under_kink)


def _cooling(
    search: Search, run: _Run, stages: int, length: float, offers: Pacer, is_hopeful: bool
) -> Pieces:
    exchanges = search.kept(Exchanges)
    waiting = None
    for stage, uphill in enumerate(np.geomspace(_HOT, _COLD, stages).tolist(), start=1):
        budget = hopeful_budget(search) if is_hopeful else highest_budget(search)
        record = run.stage(uphill, budget, length)
        if record is not None:
            waiting = record
        if waiting is not None and (offers.is_due or stage == stages):
            with offers.run():
                exchanges.try_near(waiting)
                run.learn(waiting)
            waiting = None
        yield GO_ON


def brief_annealing(search: Search) -> Pieces:
    """From a greedy plan, and with short stages."""
    exchanges = search.kept(Exchanges)
    for start in search.options.starts:
        exchanges.try_near(start)
    yield from case_annealing(search, _BRIEF)


def case_annealing(search: Search, length: float = 1.0) -> Pieces:
    """`length` is that of a stage, as a share of the usual."""
    yield Pause(needs=max(_WAIT - search.clock.work, 0.0))
    best = search.overall
    rng = search.rng.spawn(1)[0]
    offers = Pacer(search.clock, _OFFER_SPACING)
    lists = _lists_of(search)
    stages: float = _FIRST_STAGES
    idle_runs = 0
    while idle_runs < _HOPELESS_RUNS:
        start = best.plan
        has_learned = False
        if start is not None and start.any():
            run = _Run(search, lists, start, rng)
            yield from _cooling(search, run, int(stages), length, offers, is_hopeful=not idle_runs)
            stages *= _RUN_GROWTH
            has_learned = run.has_learned
        idle_runs = idle_runs + 1 if best.plan is start and not has_learned else 0
        yield REST if idle_runs >= _IDLE_RUNS else Pause(needs=0.0 if best.has_plan else _WAIT)
