"""Local search on the true worst case, for any set, with fees, rules and floors.

A list of members is a poor guide where the attack follows the plan, because a source that is new
to the plan has no attack in the list. So members only suggest moves and rule some out, and each
move that is kept has been valued by separation. A move takes some units away and spends what that
frees again. When no move helps, a few are made at random (Lourenço, Martin and Stützle 2003).

A cover is searched for as the most value within a budget just under the best cover's cost.
"""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats
from ...base.work import OVERHEAD, count_work
from ..dual.tangent_climb import climb_on_support
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search
from .guide import Guide

# How many sources are tried in the place of the units that were taken away.
_RIVALS = 6
# A plan is moved in about this many parts at most, however many units it has.
_MOST_PARTS = 40
# The parts that are moved at random, and the noise on the gains by which they are put back.
_KICK, _NOISE = 3, 0.15
# After a kick, moves are tried from the sources that it changed and from this many others.
_OTHER_GIVERS = 3
# The search goes on from a local optimum that is within this share of the best.
_DRIFT = 0.002
# The usual effort ends after this many kicks in a row find nothing, for each source in use.
_IDLE_KICKS = 2
# The search ends for good after this many, for each source that there is.
_HOPELESS_KICKS = 10
# Guesses at a cover's budget: how many, how far above the level they aim, and their largest growth.
_FIRST_COVERS, _OVERSHOOT, _MOST_GROWTH = 12, 1.005, 4.0
# Until two guesses show better, the value is taken to grow as this power of the budget.
_ELASTICITY, _LEAST_ELASTICITY = 0.67, 0.05


class _Point(NamedTuple):
    """A plan within the limits, with what separation shows of it."""

    plan: Floats
    value: float  # net of any hurdle
    shortfalls: Floats  # per floor, as shares of its level


Descent = Generator[Pause, None, _Point]


class Exchanges:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._best = search.overall
        self._feasible = feasible = search.overall.feasible_set
        self._rng = search.rng.spawn(1)[0]
        self._main = Guide(search.separation, None)
        self._floors = [Guide(floor.separation, floor.positions) for floor in self._best.floors]
        self._levels = np.array([floor.level for floor in self._best.floors])
        self._fee = feasible.indicators.fee if feasible.indicators else np.zeros(len(feasible.cost))
        self._least = feasible.indicators.least if feasible.indicators else np.zeros(len(self._fee))
        self._budget = feasible.budget
        self._stride = 1.0  # the units that are moved at a time
        # What a floor's whole level is worth, in shares of the value.
        self._stiffness = np.ones(len(self._levels))
        self._scale = 1.0
        self._points: dict[bytes, _Point] = {}
        self._uncertified: _Point | None = None
        self._certify_after = 0.0

    # Valuing plans.

    def _merit(self, point: _Point) -> float:
        return point.value - self._scale * float(self._stiffness @ point.shortfalls)

    def _shortfalls(self, values: list[float]) -> Floats:
        certain = np.array([guide.certainty for guide in self._floors]) * values
        shortfalls: Floats = np.maximum(1 - certain / np.maximum(self._levels, 1e-300), 0.0)
        return shortfalls * (self._levels > 0)

    def _hoped_for(self, plan: Floats) -> _Point:
        """By the members at hand, which can only overrate a plan."""
        value = self._main.estimate(plan) - self._charge(plan)
        return _Point(plan, value, self._shortfalls([g.estimate(plan) for g in self._floors]))

    def _charge(self, plan: Floats) -> float:
        return self._best.goal.hurdle * self._feasible.spend(plan)

    def _valued(self, plan: Floats, to_beat: float = -math.inf) -> _Point:
        """Or else overrated, once it is clear that it cannot beat that merit."""
        key = plan.tobytes()
        if key in self._points:
            return self._points[key]
        point = self._hoped_for(plan)
        if self._merit(point) <= to_beat:
            return point
        point = point._replace(value=self._main.separated(plan) - self._charge(plan))
        if self._merit(point) <= to_beat:
            return point
        shortfalls = self._shortfalls([guide.separated(plan) for guide in self._floors])
        point = self._points[key] = point._replace(shortfalls=shortfalls)
        if self._improves(point):
            self._uncertified = point
            if self._search.clock.work >= self._certify_after:
                self._certify()
        return point

    def _improves(self, point: _Point) -> bool:
        """Whether it may be the best plan so far."""
        best = self._best
        if point.shortfalls.any() or not best.keeps_rules(point.plan):
            return False
        rival = self._uncertified
        if best.goal.level is None:
            beats_rival = rival is None or point.value > rival.value
            return beats_rival and point.value * self._main.certainty > best.objective
        cost = self._feasible.spend(point.plan)
        beats_rival = rival is None or cost < self._feasible.spend(rival.plan)
        return beats_rival and cost < best.cost and self._covers(point)

    def _covers(self, point: _Point) -> bool:
        return self._best.goal.admits(point.value * self._main.certainty, 0.0)

    def _certify(self) -> None:
        """Offer the best plan at its proven value. That can be dear, so it gets a quarter of the
        work at most."""
        if self._uncertified is None:
            return
        clock = self._search.clock
        before = clock.work
        plan = self._uncertified.plan
        self._uncertified = None
        valuation = self._search.worst_case(plan)
        self._main.calibrate(valuation)
        if not self._search.separation.has_attacks:
            self._main.share(plan, valuation)
        if self._floors and not np.array_equal(self._best.plan, plan):  # type: ignore[arg-type]
            for guide in self._floors:
                guide.calibrate(guide.proven(plan))
            self._points.clear()
        self._certify_after = clock.work + 3 * (clock.work - before)

    # Building plans.

    def _size_stride(self, plan: Floats) -> None:
        moved = plan - self._feasible.lower
        if not moved.any():
            moved = self._feasible.tidied(self._feasible.upper) - self._feasible.lower
        stride = float(moved.sum()) / _MOST_PARTS
        if self._feasible.integer:
            self._stride = max(math.floor(stride), 1)
        elif moved.any():
            self._stride = max(stride, float(np.median(moved[moved > 0])) / 4)

    def _without(self, plan: Floats, source: int, units: float) -> Floats:
        """With so many units fewer, or with none if the rest would be under the minimum buy."""
        rest = plan.copy()
        rest[source] = max(plan[source] - units, self._feasible.lower[source])
        if rest[source] < max(self._least[source], self._stride / 2):
            rest[source] = self._feasible.lower[source]
        return rest

    def _room(self, plan: Floats) -> Floats:
        """Per source, the most units that can be added within the budget and the rows' limits."""
        feasible = self._feasible
        unused = plan == 0
        spare = self._budget - feasible.spend(plan) - self._fee * unused
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(spare < 0, 0.0, np.nan_to_num(spare / feasible.cost, nan=np.inf))
            room = np.minimum(room, feasible.upper - plan)
            activity = feasible.activity(plan)
            for i in np.flatnonzero(np.isfinite(feasible.row_upper)).tolist():
                opening = feasible.indicators.rows[i] * unused if feasible.indicators else 0.0
                left = feasible.row_upper[i] - activity[i] - opening + np.zeros(len(plan))
                row = feasible.rows[i]
                fits = np.where(
                    row > 0, left / row, np.where((left < 0) & (opening > 0), 0, np.inf)
                )
                room = np.minimum(room, np.maximum(fits, 0.0))
        if feasible.integer:
            return np.floor(room + 1e-9)
        return np.where(room > self._stride / 20, room * (1 - 1e-12), 0.0)

    def _best_steps(self, plan: Floats) -> tuple[Floats, Floats]:
        """Per source, the step with the most gain for its cost, and that ratio less any hurdle."""
        count_work(3 * OVERHEAD)
        room = self._room(plan)
        unused = plan == 0
        best_step = np.zeros(len(plan))
        best_density = np.zeros(len(plan))
        if not room.any():
            return best_step, best_density
        smallest = np.where(unused, np.maximum(self._least, self._stride), self._stride)
        # A fee is worth paying only for a large enough step.
        multiples = (1, 2, 3) if self._feasible.integer else (1, 3, 6)
        guides = [self._main, *self._floors]
        views = [guide.view(plan) for guide in guides]
        missing = self._levels * self._shortfalls([view.value for view in views[1:]])
        for multiple in multiples if self._fee.any() else (1,):
            step = np.minimum(multiple * smallest, room)
            step[(step < self._least * unused) | ((multiple > 1) & ~unused)] = 0.0
            gains = views[0].gains(step)
            for view, short, stiffness, level in zip(
                views[1:], missing, self._stiffness, self._levels
            ):
                if short > 0:
                    gains += self._scale * stiffness / level * np.minimum(view.gains(step), short)
            cost = self._feasible.cost * step + self._fee * unused
            density = gains / np.maximum(cost, 1e-9) - self._best.goal.hurdle
            better = (step > 0) & (density > best_density)
            best_step[better] = step[better]
            best_density[better] = density[better]
        return best_step, best_density

    def _filled(self, plan: Floats, noise: float = 0.0, barred: Floats | None = None) -> Floats:
        """Greedily, until nothing more fits or pays. The `barred` sources get nothing."""
        plan = plan.copy()
        while not self._search.clock.expired():
            step, density = self._best_steps(plan)
            if barred is not None:
                density[barred > 0] = 0.0
            if noise:
                density *= np.exp(self._rng.normal(0, noise, len(plan)))
            source = int(density.argmax())
            if density[source] <= 0:
                break
            plan[source] += step[source]
        return plan

    def _trimmed(self, plan: Floats) -> Floats:
        """Within the budget, without the units that are missed least for what they cost."""
        feasible = self._feasible
        while feasible.spend(plan) > self._budget and (plan > feasible.lower).any():
            step = np.minimum(plan - feasible.lower, self._stride)
            closes = (plan - step < self._least) | (plan == step)
            step = np.where(closes, plan - feasible.lower, step)
            saved = feasible.cost * step + self._fee * (plan == step)
            loss = -self._main.view(plan).gains(-step) / np.maximum(saved, 1e-9)
            source = int(np.where(step > 0, loss, np.inf).argmin())
            plan = self._without(plan, source, step[source])
        return plan

    def _neighbours(self, plan: Floats, giver: int) -> Iterator[Floats]:
        """Plans with a part of the giver's units, or all of them, spent elsewhere."""
        amounts = {min(self._stride, plan[giver])}
        if self._fee[giver] or self._least[giver] > 1:
            amounts.add(plan[giver])
        for amount in sorted(amounts):
            rest = self._without(plan, giver, amount)
            self._main.attack(rest)
            step, density = self._best_steps(rest)
            density[giver] = 0.0
            takers = np.argsort(-density, kind="stable")[:_RIVALS]
            if self._best.goal.hurdle:
                yield rest
            for taker in takers[density[takers] > 0].tolist():
                trial = rest.copy()
                trial[taker] += step[taker]
                yield self._filled(trial)

    # The search.

    def _descend(self, point: _Point, givers: list[int] | None = None) -> Descent:
        """To a local optimum. Moves are tried from the `givers`, and from any that change."""
        lower = self._feasible.lower
        if givers is None:
            givers = self._rng.permutation(np.flatnonzero(point.plan > lower)).tolist()
        incumbent = self._best.plan
        while givers:
            if self._best.plan is not incumbent and self._is_outrun(point):
                break
            giver = givers.pop()
            if point.plan[giver] <= lower[giver]:
                continue
            merit = self._merit(point)
            for plan in self._neighbours(point.plan, giver):
                if not self._feasible.holds(plan):
                    continue
                trial = self._valued(plan, merit)
                yield GO_ON
                if self._merit(trial) > merit + 1e-9 * abs(merit):
                    changed = np.flatnonzero(trial.plan != point.plan).tolist()
                    givers[:0] = [source for source in changed if source not in givers]
                    point = trial
                    break
            is_a_cover = self._best.goal.level is not None and self._covers(point)
            if is_a_cover and not point.shortfalls.any():
                break
        return point

    def _is_outrun(self, point: _Point) -> bool:
        """Whether the best plan is so far ahead that the search should go on from there."""
        if self._best.goal.level is not None or not self._best.has_plan:
            return False
        return point.value < self._best.objective / self._main.certainty - 2 * _DRIFT * self._scale

    def _kicked(self, plan: Floats) -> Floats:
        rest = plan
        for _ in range(_KICK):
            used = np.flatnonzero(rest > self._feasible.lower)
            if len(used):
                source = int(self._rng.choice(used))
                rest = self._without(
                    rest, source, rest[source] if self._fee[source] else self._stride
                )
        return self._filled(rest, _NOISE, barred=plan - rest)

    def _fitted(self, plan: Floats) -> Floats:
        """Any amounts, as a plan that spends the budget."""
        feasible = self._feasible
        plan = np.clip(np.rint(plan) if feasible.integer else plan, feasible.lower, feasible.upper)
        plan = np.where(plan < np.maximum(self._least, self._stride / 2), feasible.lower, plan)
        return self._filled(self._trimmed(plan))

    def first_cover(self) -> Pieces:
        """Greedy plans within ever better guesses at the budget that a cover takes."""
        feasible = self._feasible
        level = self._best.goal.needed(0.0)
        paid = feasible.spend(feasible.lower)
        cheapest = float(np.median((feasible.cost + self._fee)[feasible.upper > feasible.lower]))
        self._budget = max(self._best.bound, paid + cheapest)
        plan = feasible.lower
        elasticity = _ELASTICITY
        last_spend = last_value = 0.0
        for _ in range(_FIRST_COVERS):
            self._budget = min(self._budget, self._best.cost, feasible.budget)
            self._stride = max((self._budget - paid) // (_MOST_PARTS * max(cheapest, 1e-9)), 1)
            plan = self._fitted(plan)
            value = self._valued(plan).value if feasible.holds(plan) else self._main.separated(plan)
            self._certify()
            self._search.hints.append(plan)
            yield GO_ON
            value *= self._main.certainty
            if value >= level:
                return
            spend = feasible.spend(plan)
            if 0 < last_spend < spend and 0 < last_value < value:
                elasticity = math.log(value / last_value) / math.log(spend / last_spend)
                elasticity = min(max(elasticity, _LEAST_ELASTICITY), 1.0)
            last_spend = spend
            last_value = value
            shortfall = _OVERSHOOT * level / max(value, level / _MOST_GROWTH)
            growth = min(shortfall ** (1 / elasticity), _MOST_GROWTH)
            self._budget = max(self._budget * growth, self._budget + cheapest)

    def _aim_below_the_best_cover(self) -> None:
        self._certify()
        if self._best.has_plan:
            wanted = self._search.separation.context.gap
            saving = max(wanted * self._best.cost / 2, 1.0 if self._feasible.whole_costs else 0.0)
            saving = saving if self._feasible.integer else wanted * self._best.cost
            self._budget = min(self._budget, self._best.cost - saving)

    def _start(self) -> Floats:
        """The most promising of the plans at hand and a greedy one."""
        known = list(self._search.hints)
        if self._best.goal.level is None and self._best.plan is not None:
            known.append(self._best.plan)
        known = [plan for plan in known if (plan > self._feasible.lower).any()]
        self._size_stride(known[-1] if known else self._feasible.lower)
        self._scale = abs(self._main.estimate(self._fitted(known[0]))) if known else 0.0
        if not known or self._floors:
            self._scale = self._scale or abs(
                self._main.estimate(self._fitted(self._feasible.lower))
            )
            known.append(self._feasible.lower)
        self._scale = self._scale or 1.0
        plans = [self._fitted(plan) for plan in known]
        feasible = [plan for plan in plans if self._feasible.holds(plan)] or plans
        return max(feasible, key=lambda plan: self._merit(self._valued(plan)))

    def pieces(self) -> Pieces:
        is_cover = self._best.goal.level is not None
        if is_cover:
            self._aim_below_the_best_cover()
        current: _Point | None = None
        plan = self._start()
        givers = None
        idle = 0
        while True:
            incumbent = self._best.plan
            if self._feasible.holds(plan):
                self._size_stride(plan)
                start = self._valued(plan)
                self._scale = abs(start.value + self._charge(plan)) or self._scale
                point = yield from self._descend(start, givers)
                self._certify()
                if not self._feasible.integer and self._is_promising(point):
                    point = yield from self._polished(point)
                current = self._accepted(current, point)
            idle = idle + 1 if self._best.plan is incumbent else 0
            in_use = np.count_nonzero(plan > self._feasible.lower)
            if idle > _HOPELESS_KICKS * len(plan):
                return
            yield REST if idle > _IDLE_KICKS * in_use else GO_ON
            current, plan, givers = self._next_start(current, idle)

    def _is_promising(self, point: _Point) -> bool:
        near = point.value * self._main.certainty >= self._best.objective - 0.005 * self._scale
        concave = not self._search.scenarios.s_shaped
        return near and concave and self._best.goal.level is None and not self._floors

    def _polished(self, point: _Point) -> Descent:
        """Continuous units at their best for the sources that the plan uses."""
        ascent = yield from climb_on_support(self._search, point.plan)
        if ascent is None or not self._feasible.holds(ascent.plan):
            return point
        return max(point, self._valued(ascent.plan), key=self._merit)

    def _accepted(self, current: _Point | None, point: _Point) -> _Point:
        """The point to go on from. Floors weigh more while they are missed, and less while met."""
        self._stiffness *= np.where(point.shortfalls > 0, 2.5, 0.8)
        self._stiffness = np.clip(self._stiffness, 0.02, 1e3)
        if current is None or self._merit(point) >= self._merit(current) - _DRIFT * self._scale:
            return point
        return current

    def _next_start(
        self, current: _Point | None, idle: int
    ) -> tuple[_Point | None, Floats, list[int] | None]:
        """The point to compare with, the plan to descend from, and the givers to try."""
        best = self._best
        if best.goal.level is not None:
            self._aim_below_the_best_cover()
            if current is not None and self._feasible.spend(current.plan) > self._budget:
                cheaper = best.plan if best.plan is not None else current.plan
                return None, self._fitted(cheaper), None
            if (
                current is not None
                and not self._covers(current)
                and best.cost > 1.05 * self._budget
            ):
                self._budget *= 1.05  # the first guesses were too low
                return None, self._fitted(current.plan), None
        elif best.plan is not None:
            record = _Point(best.plan, best.objective / self._main.certainty, 0 * self._levels)
            if current is None or self._is_outrun(current):
                current = record
                if not idle:  # another job has just found it
                    return current, current.plan, None
        if current is None:
            return None, self._filled(self._feasible.lower, _NOISE), None
        if current.shortfalls.any() and not best.has_plan:
            return None, current.plan, None  # again, now that the floors weigh more
        plan = self._kicked(current.plan)
        used = np.flatnonzero(plan > self._feasible.lower)
        others = self._rng.permutation(used)[:_OTHER_GIVERS].tolist()
        return current, plan, others + np.flatnonzero(plan > current.plan).tolist()


def suits_exchanges(search: Search) -> bool:
    """Whether worst cases are exact and quick enough, and a plan has parts to exchange."""
    feasible = search.overall.feasible_set
    separations = [search.separation, *(floor.separation for floor in search.overall.floors)]
    if any(each.sampled or each.context.objective.shifts for each in separations):
        return False
    if any(each.scenarios().functions or each.scenarios().remote for each in separations):
        return False
    lumpy = feasible.integer or feasible.indicators is not None
    movable = (feasible.upper > feasible.lower).any() and np.isfinite(feasible.upper).all()
    return bool(lumpy and movable and not search.overall.goal.min_return)


def exchanges(search: Search) -> Pieces:
    yield from search.kept(Exchanges).pieces()


def first_cover(search: Search) -> Pieces:
    yield from search.kept(Exchanges).first_cover()
