"""How the exchanges value plans.

A plan's true worst case takes a separation, which is dear. A `Guide` is a cheap stand-in for it:
the members that have been worst for recent plans. An `Appraiser` has a guide for the objective and
one for each floor, and values a plan in up to three stages, each dearer than the last:

1. by the members at hand, which can only overrate it;
2. by a rough separation, if it may still beat the plan that it is compared with;
3. by a full separation, if it may be the best plan so far. Only this value is proven, and only this
   stage offers the plan to the incumbent.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...base.arrays import Floats, Ints, blend
from ...base.work import Pacer
from ...core.influence.gains import Tracker, gain_table
from ...core.master.scenarios import Scenarios
from ...sets.separation.context import Valuation
from ...sets.separation.listed import Separation
from ...sets.separation.member import gathered
from ..state import Search

# A guide keeps this many members, those that were last of use, unless it can list the whole set.
_REMEMBERED = 8
# A member is remembered if it leaves a plan this share less than all the others do.
_NEW = 1e-4
# Members count by exp(−their value / this share of the least), so that the next worst count too.
_SOFTNESS = 0.02
_STEP_SOFTNESS = 0.1  # of the largest gain
# Only so many of them are asked for gains, and only those that count this much beside the worst.
_MOST_ASKED = 3
_LEAST_ASKED_SHARE = 0.05
# A worst case joins the master problems if it is this share below the plan's score there.
_NOTABLE = 0.01

# After each proof of a value, this multiple of its work goes to other things before the next.
_WORK_BETWEEN_PROOFS = 3
# A floor's penalty is multiplied by one of these at each local optimum, and stays within limits.
_PENALTY_IF_MISSED = 2.5
_PENALTY_IF_MET = 0.8
_LEAST_PENALTY = 0.02
_MOST_PENALTY = 1e3


class View:
    """A plan under its worst members, each of which has a share and a tracker.

    A step is valued by the soft minimum −T log Σ share · exp(−gain / T), where T is the `softness`.
    So a step that helps only against the worst member gains no more than the next worst allows.
    """

    def __init__(
        self,
        value: float,
        shares: Floats,
        trackers: list[Tracker],
        positions: Ints | None,
        softness: float,
    ) -> None:
        self.value = value
        self._softness = softness
        self._shares = shares
        self._trackers = trackers
        self._positions = positions

    def gains(self, steps: Floats) -> Floats:
        """What each source's step alone would add."""
        positions = slice(None) if self._positions is None else self._positions
        gains = np.zeros(len(steps))
        by_member = np.array(
            [gain_table(tracker, steps[positions])[:, 0] for tracker in self._trackers]
        )
        # On a plan that is worth next to nothing, the steps themselves set the scale.
        softness = max(self._softness, _STEP_SOFTNESS * np.abs(by_member).max())
        if math.isinf(softness):
            gains[positions] = blend(self._shares, by_member)
        else:
            least = by_member.min(axis=0)
            mean = blend(self._shares, np.exp((least - by_member) / softness))
            gains[positions] = least - softness * np.log(mean)
        return gains


class Guide:
    """The members of one set that have been worst for recent plans.

    `positions` are the separation's sources among the problem's, or None if they are the same.
    """

    def __init__(self, separation: Separation, positions: Ints | None) -> None:
        self._separation = separation
        self._positions = positions
        sources = len(separation.context.sources)
        members = [gathered([member], sources).with_dips() for member in separation.members]
        # The one that was last the worst for some plan comes last.
        self._members: list[Scenarios] = members
        # The share of a member's value that separation was last able to prove.
        self.proven_share = 1.0

    def _units(self, plan: Floats) -> Floats:
        """The plan on the separation's sources."""
        return plan if self._positions is None else plan[self._positions]

    def _values(self, plan: Floats) -> Floats:
        units = self._units(plan)
        return np.array([member.values(units)[0] for member in self._members])

    def estimate(self, plan: Floats) -> float:
        """At least the plan's worst case."""
        values = self._values(plan)
        if not self._separation.complete:
            self._members.append(self._members.pop(int(values.argmin())))
        return float(self._separation.join.score(values))

    def separated(self, plan: Floats, hope: float = -math.inf) -> float:
        """The plan's value under its worst member, or under any that leaves it at most `hope`.
        That member is remembered."""
        estimate = self.estimate(plan)
        if self._separation.complete:
            return estimate
        worst = self._separation.refute(self._units(plan), hope)
        self.remember(worst, estimate)
        return min(worst.attained, estimate)

    def remember(self, worst: Valuation, estimate: float) -> bool:
        """Keep a plan's worst member if the `estimate` overrated that plan, and say so."""
        is_new = worst.attained < estimate - _NEW * abs(estimate)
        if is_new and not self._separation.complete:
            self._members.append(self._separation.scenarios_of(worst.model).with_dips())
            del self._members[:-_REMEMBERED]
        return is_new

    def remember_worst_member(self, plan: Floats) -> None:
        if not self._separation.complete and plan.any():
            self.separated(plan, hope=math.inf)

    def proven(self, plan: Floats) -> Valuation:
        return self._separation.separate(self._units(plan))

    def offer_to_masters(self, plan: Floats, worst: Valuation) -> None:
        """Add a good plan's worst case to the master problems, unless they have one like it."""
        separation = self._separation
        if separation.complete:
            return
        scenarios = separation.scenarios()
        score = scenarios.score(scenarios.values(plan))
        if worst.attained < (1 - _NOTABLE) * score:
            separation.add(worst)

    def calibrate(self, valuation: Valuation) -> None:
        if valuation.attained > 0 and valuation.value > 0:
            self.proven_share = min(valuation.value / valuation.attained, 1.0)

    def view(self, plan: Floats) -> View:
        values = self._values(plan)
        if self._separation.tail:
            shares = self._separation.tail.shares(values)
            asked = np.flatnonzero(shares)
            softness = math.inf  # a tail's mean is linear in its members
        else:
            least = values.min()
            size = max(abs(least), 1e-9 * np.abs(values).max(), 1e-300)  # the least may be 0
            softness = _SOFTNESS * size
            shares = np.exp((least - values) / softness)
            # The largest shares come first, and of equals the latest.
            asked = np.lexsort((-np.arange(len(values)), -shares))[:_MOST_ASKED]
            asked = asked[shares[asked] > _LEAST_ASKED_SHARE]
        trackers = [self._members[k].track(self._units(plan)) for k in asked.tolist()]
        value = float(self._separation.join.score(values))
        return View(value, shares[asked] / shares[asked].sum(), trackers, self._positions, softness)


class Point(NamedTuple):
    """A plan within the limits, with what separation shows of it."""

    plan: Floats
    value: float  # net of any hurdle
    shortfalls: Floats  # per floor, as shares of its level


class Appraiser:
    """Values plans, and offers the best to the incumbent.

    A plan may miss its floors. Plans are ranked by their *merit*, which is their value less a
    penalty on each shortfall.
    """

    def __init__(self, search: Search) -> None:
        self._search = search
        self._best = search.overall
        self._feasible = search.overall.feasible_set
        self.objective = Guide(search.separation, None)
        self.floors = [Guide(floor.separation, floor.positions) for floor in self._best.floors]
        self.levels = np.array([floor.level for floor in self._best.floors])
        # The size of a good plan's value, and what each floor's whole level is worth in that unit.
        self.scale = 1.0
        self.penalties = np.ones(len(self.levels))

        self._separated: dict[bytes, Point] = {}  # by the bytes of the plan
        self._unproven: Point | None = None  # the best point that awaits its proof
        self._proofs = Pacer(search.clock, _WORK_BETWEEN_PROOFS)

    def remember_worst_members(self, plan: Floats) -> None:
        for guide in [self.objective, *self.floors]:
            guide.remember_worst_member(plan)

    def merit(self, point: Point) -> float:
        return point.value - self.scale * float(self.penalties @ point.shortfalls)

    def adapt_penalties(self, point: Point) -> None:
        """Floors weigh more while they are missed, and less while they are met."""
        factors = np.where(point.shortfalls > 0, _PENALTY_IF_MISSED, _PENALTY_IF_MET)
        self.penalties = np.clip(self.penalties * factors, _LEAST_PENALTY, _MOST_PENALTY)

    def shortfalls(self, floor_values: list[float]) -> Floats:
        """By what share of its level each floor is missed, in the value that could be proven."""
        provable = np.array([guide.proven_share for guide in self.floors]) * floor_values
        shortfalls = np.maximum(1 - provable / np.maximum(self.levels, 1e-300), 0.0)
        return np.where(self.levels > 0, shortfalls, 0.0)

    def hurdle_charge(self, plan: Floats) -> float:
        return self._best.goal.hurdle * self._feasible.spend(plan)

    def provable_value(self, point: Point) -> float:
        """About what a full separation would prove."""
        return point.value * self.objective.proven_share

    def reaches_level(self, point: Point) -> bool:
        return self._best.goal.admits(self.provable_value(point), 0.0)

    def incumbent_value(self) -> float:
        """The best plan's proven objective, on the scale of the points' values."""
        return self._best.objective / self.objective.proven_share

    def valued(self, plan: Floats, to_beat: float = -math.inf) -> Point:
        """The plan's point. It is left overrated once it clearly cannot beat that merit."""
        key = plan.tobytes()
        if key in self._separated:
            return self._separated[key]

        value = self.objective.estimate(plan) - self.hurdle_charge(plan)
        shortfalls = self.shortfalls([guide.estimate(plan) for guide in self.floors])
        point = Point(plan, value, shortfalls)
        if self.merit(point) <= to_beat:
            return point

        charge = self.hurdle_charge(plan)
        hope = to_beat + point.value - self.merit(point) + charge
        value = self.objective.separated(plan, hope) - charge
        point = Point(plan, value, shortfalls)
        if self.merit(point) <= to_beat:
            return point

        shortfalls = self.shortfalls([guide.separated(plan) for guide in self.floors])
        point = Point(plan, value, shortfalls)
        self._separated[key] = point
        if self._may_be_best(point):
            self._unproven = point
            if self._proofs.is_due:
                self.prove_best()
        return self.corrected(point)

    def corrected(self, point: Point) -> Point:
        """With the value that a proof has shown since."""
        return self._separated.get(point.plan.tobytes(), point)

    def _may_be_best(self, point: Point) -> bool:
        """Whether it beats both the incumbent and any point that awaits its proof."""
        best = self._best
        if point.shortfalls.any() or not best.keeps_rules(point.plan):
            return False
        rival = self._unproven
        if best.goal.level is None:
            beats_rival = rival is None or point.value > rival.value
            return beats_rival and self.provable_value(point) > best.objective
        cost = self._feasible.spend(point.plan)
        beats_rival = rival is None or cost < self._feasible.spend(rival.plan)
        return beats_rival and cost < best.cost and self.reaches_level(point)

    def prove_best(self) -> None:
        """Offer the point that awaits its proof to the incumbent, at its proven value."""
        if self._unproven is None:
            return
        point = self._unproven
        self._unproven = None
        with self._proofs.run():
            self._prove(point)

    def _prove(self, point: Point) -> None:
        plan = point.plan
        valuation = self._search.worst_case(plan)
        self.objective.calibrate(valuation)
        charge = self.hurdle_charge(plan)
        if self.objective.remember(valuation, point.value + charge):
            # The rough search missed this member, and may have missed it for other plans too.
            self._separated = {plan.tobytes(): point._replace(value=valuation.attained - charge)}
        if not self._search.separation.has_attacks:
            self.objective.offer_to_masters(plan, valuation)

        was_taken = self._best.plan is not None and np.array_equal(self._best.plan, plan)
        if self.floors and not was_taken:
            # A floor may have been overrated, and with it the shortfalls of every point so far.
            for guide in self.floors:
                guide.calibrate(guide.proven(plan))
            self._separated.clear()
