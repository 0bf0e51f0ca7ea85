"""How the exchanges build plans: by taking units away, and by spending what is free greedily.

The greedy choices go by the members that the guides have at hand, so they are only suggestions. A
plan from here may also break a side constraint. The search checks and values each one.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...base.arrays import Flags, Floats
from ...base.work import OVERHEAD, count_work
from ..state import Search
from .guide import Appraiser, View

# A plan is moved in about this many parts at most, however many units it has.
_MOST_PARTS = 40
# A source's usual amount of continuous units is moved in at most this many.
_MOST_PARTS_OF_SOURCE = 4
# Continuous room counts only above the stride over this, and is shaved so that it surely fits.
_LEAST_ROOM_DIVISOR = 20
_ROOM_SHAVING = 1e-12
# Room for whole units is rounded down, unless it is this close to the next.
_WHOLE_TOLERANCE = 1e-9
# Stands for no cost at all, in a ratio.
_FREE = 1e-9
# A fee is worth paying only for a large enough step, so an unused source tries these multiples.
_WHOLE_MULTIPLES = (1, 2, 3)
_CONTINUOUS_MULTIPLES = (1, 3, 6)
# How many sources are tried in the place of the units that were taken away.
_MOST_TAKERS = 6
# A kick takes this many parts away at random. Gains get this much log-normal noise in the refill.
_KICKED_PARTS = 3
_NOISE = 0.15


class _Steps(NamedTuple):
    """For each source, the step with the most gain for its cost."""

    units: Floats
    density: Floats  # that ratio less any hurdle; 0 if no step fits or pays


class Moves:
    """Builds plans within `budget`, which for a cover is a guess that the search changes."""

    def __init__(self, search: Search, appraiser: Appraiser, rng: np.random.Generator) -> None:
        feasible = search.overall.feasible_set
        self._search = search
        self._feasible = feasible
        self._hurdle = search.overall.goal.hurdle
        self._appraiser = appraiser
        self._rng = rng
        if feasible.indicators:
            self._fee = feasible.indicators.fee
            self._minimum_buy = feasible.indicators.least
        else:
            self._fee = np.zeros(len(feasible.cost))
            self._minimum_buy = np.zeros(len(feasible.cost))
        self.budget = feasible.budget
        # The rows in which no source makes room for another.
        self._caps = np.isfinite(feasible.row_upper) & (feasible.rows >= 0).all(axis=1)
        if feasible.indicators:
            self._caps &= (feasible.indicators.rows >= 0).all(axis=1)
        self._stride = np.ones(len(feasible.cost))  # per source, the units moved at a time
        # In sizing strides, a free source counts as the cheapest other.
        is_priced = feasible.cost > 0
        least_cost = feasible.cost[is_priced].min() if is_priced.any() else 1.0
        self._unit_cost = np.maximum(feasible.cost, least_cost)

    # The size of a move.

    def fit_stride_to_plan(self, plan: Floats) -> None:
        feasible = self._feasible
        movable = plan - feasible.lower
        if not movable.any():
            movable = feasible.tidied(feasible.upper) - feasible.lower
        spends = (self._unit_cost * movable)[movable > 0]
        if feasible.integer:
            self.fit_stride_to_money(float(spends.sum()))
        elif len(spends):
            usual_part = float(np.median(spends)) / _MOST_PARTS_OF_SOURCE
            self.fit_stride_to_money(max(float(spends.sum()), _MOST_PARTS * usual_part))

    def fit_stride_to_money(self, money: float) -> None:
        """For a plan that takes this money. Each source's stride costs about the same."""
        if money <= 0:
            return
        feasible = self._feasible
        stride = np.minimum(money / _MOST_PARTS / self._unit_cost, feasible.upper - feasible.lower)
        self._stride = np.maximum(np.floor(stride), 1.0) if feasible.integer else stride

    def usual_first_unit_cost(self) -> float:
        """The median cost of one unit with its fee, among the sources that can move."""
        feasible = self._feasible
        can_move = feasible.upper > feasible.lower
        return float(np.median((feasible.cost + self._fee)[can_move]))

    # Whole plans.

    def fitted(self, amounts: Floats, is_attentive: bool = True) -> Floats:
        """Any amounts, as a plan that spends the budget.

        Many steps against the same members would all go where those are weak. So unless the plan
        is only a guess, it `is_attentive`: the worst members are asked for again after each step.
        """
        feasible = self._feasible
        if feasible.integer:
            amounts = np.rint(amounts)
        plan = np.clip(amounts, feasible.lower, feasible.upper)
        is_too_small = plan < np.maximum(self._minimum_buy, self._stride / 2)
        plan = np.where(is_too_small, feasible.lower, plan)
        return self._filled(self._trimmed(plan, is_attentive), is_attentive=is_attentive)

    def random_plan(self) -> Floats:
        return self._filled(self._feasible.lower, _NOISE)

    def kicked(self, plan: Floats) -> Floats:
        """With a few parts taken away at random, and spent on other sources."""
        rest = plan
        for _ in range(_KICKED_PARTS):
            givers = np.flatnonzero(rest > self._feasible.lower)
            if len(givers):
                giver = int(self._rng.choice(givers))
                # A fee is saved only if all of the source's units go.
                units = rest[giver] if self._fee[giver] else self._stride[giver]
                rest = self._without(rest, giver, units)
        return self._filled(rest, _NOISE, is_barred=rest < plan)

    def neighbours(self, plan: Floats, giver: int) -> Iterator[Floats]:
        """Plans with a part of the giver's units, or all of them, spent elsewhere."""
        amounts = {min(self._stride[giver], plan[giver])}
        if self._fee[giver] or self._minimum_buy[giver] > 1:
            amounts.add(plan[giver])
        for amount in sorted(amounts):
            rest = self._without(plan, giver, amount)
            self._appraiser.objective.remember_worst_member(rest)
            steps = self._best_steps(rest)
            steps.density[giver] = 0.0
            takers = np.argsort(-steps.density, kind="stable")[:_MOST_TAKERS]
            if self._hurdle:  # it may pay to keep the money
                yield rest
            for taker in takers[steps.density[takers] > 0].tolist():
                trial = rest.copy()
                trial[taker] += steps.units[taker]
                yield self._filled(trial)

    # Taking units away.

    def _without(self, plan: Floats, source: int, units: float) -> Floats:
        """With so many units fewer. A rest under the minimum buy or half a stride goes too."""
        lower = self._feasible.lower[source]
        rest = plan.copy()
        rest[source] = max(plan[source] - units, lower)
        if rest[source] < max(self._minimum_buy[source], self._stride[source] / 2):
            rest[source] = lower
        return rest

    def _trimmed(self, plan: Floats, is_attentive: bool) -> Floats:
        """Within the budget, without the units that are missed least for what they cost."""
        feasible = self._feasible
        while feasible.spend(plan) > self.budget and (plan > feasible.lower).any():
            movable = plan - feasible.lower
            step = np.minimum(movable, self._stride)
            takes_all = (plan - step < self._minimum_buy) | (plan == step)
            step = np.where(takes_all, movable, step)
            saved = feasible.cost * step + np.where(plan == step, self._fee, 0.0)
            loss = -self._appraiser.objective.view(plan).gains(-step)
            loss_per_cost = loss / np.maximum(saved, _FREE)
            source = int(np.where(step > 0, loss_per_cost, np.inf).argmin())
            plan = self._without(plan, source, step[source])
            if is_attentive and not self._search.clock.expired():
                self._appraiser.remember_worst_members(plan)
        return plan

    # Adding units.

    def _filled(
        self,
        plan: Floats,
        noise: float = 0.0,
        is_barred: Flags | None = None,
        is_attentive: bool = False,
    ) -> Floats:
        """Greedily, until nothing more fits or pays. Barred sources get nothing."""
        plan = plan.copy()
        while not self._search.clock.expired():
            steps = self._best_steps(plan)
            density = steps.density
            if is_barred is not None:
                density[is_barred] = 0.0
            if noise:
                density *= np.exp(self._rng.normal(0, noise, len(plan)))
            source = int(density.argmax())
            if density[source] <= 0:
                break
            plan[source] += steps.units[source]
            if is_attentive:
                self._appraiser.remember_worst_members(plan)
        return plan

    def _best_steps(self, plan: Floats) -> _Steps:
        count_work(3 * OVERHEAD)
        best = _Steps(np.zeros(len(plan)), np.zeros(len(plan)))
        room = self._room(plan)
        if not room.any():
            return best

        appraiser = self._appraiser
        view = appraiser.objective.view(plan)
        floor_views = [guide.view(plan) for guide in appraiser.floors]
        deficits = appraiser.levels * appraiser.shortfalls([floor.value for floor in floor_views])

        is_unused = plan == 0
        fee_due = np.where(is_unused, self._fee, 0.0)
        least_step = np.where(is_unused, self._minimum_buy, 0.0)
        usual_step = np.maximum(least_step, self._stride)
        for multiple in self._multiples():
            step = np.minimum(multiple * usual_step, room)
            step[step < least_step] = 0.0
            if multiple > 1:
                step[~is_unused] = 0.0
            gains = self._merit_gains(step, view, floor_views, deficits)
            cost = self._feasible.cost * step + fee_due
            burden = cost + self._worth_of_rows(plan, step)
            density = (gains - self._hurdle * cost) / np.maximum(burden, _FREE)
            is_better = (step > 0) & (density > best.density)
            best.units[is_better] = step[is_better]
            best.density[is_better] = density[is_better]
        return best

    def _worth_of_rows(self, plan: Floats, step: Floats) -> Floats | float:
        """Per source, what its step takes of the room under the caps, in money (Toyoda 1975).

        All that is left under a cap is worth as much as all the money that is left. Otherwise cheap
        sources would fill a cap on the number in use, and leave the budget unspent.
        """
        feasible = self._feasible
        if not self._caps.any() or np.isinf(self.budget):
            return 0.0
        taken = feasible.rows[self._caps] * step
        if feasible.indicators:
            is_unused = plan == 0
            taken += np.where(is_unused, feasible.indicators.rows[self._caps], 0.0)
        room = (feasible.row_upper - feasible.activity(plan))[self._caps]
        shares = np.divide(taken, room[:, None], out=np.zeros(taken.shape), where=room[:, None] > 0)
        worth: Floats = shares.max(axis=0) * max(self.budget - feasible.spend(plan), 0.0)
        return worth

    def _multiples(self) -> tuple[int, ...]:
        if not self._fee.any():
            return (1,)
        return _WHOLE_MULTIPLES if self._feasible.integer else _CONTINUOUS_MULTIPLES

    def _merit_gains(
        self, step: Floats, view: View, floor_views: list[View], deficits: Floats
    ) -> Floats:
        """What each source's step adds to the value, and takes off the floors' penalties."""
        appraiser = self._appraiser
        gains = view.gains(step)
        for floor, deficit in enumerate(deficits):
            if deficit > 0:
                rate = appraiser.scale * appraiser.penalties[floor] / appraiser.levels[floor]
                gains += rate * np.minimum(floor_views[floor].gains(step), deficit)
        return gains

    def _room(self, plan: Floats) -> Floats:
        """Per source, the most units that can be added within the budget and the rows' limits."""
        feasible = self._feasible
        is_unused = plan == 0
        spare = self.budget - feasible.spend(plan) - np.where(is_unused, self._fee, 0.0)
        with np.errstate(divide="ignore", invalid="ignore"):
            affordable = np.nan_to_num(spare / feasible.cost, nan=np.inf)
            room = np.where(spare < 0, 0.0, affordable)
            room = np.minimum(room, feasible.upper - plan)
            activity = feasible.activity(plan)
            for row in np.flatnonzero(np.isfinite(feasible.row_upper)).tolist():
                room = np.minimum(room, self._room_in_row(row, activity[row], is_unused))
        if feasible.integer:
            return np.floor(room + _WHOLE_TOLERANCE)
        is_worthwhile = room > self._stride / _LEAST_ROOM_DIVISOR
        return np.where(is_worthwhile, room * (1 - _ROOM_SHAVING), 0.0)

    def _room_in_row(self, row: int, activity: float, is_unused: Flags) -> Floats:
        """Per source, the most units that can be added under this row's upper limit."""
        feasible = self._feasible
        per_unit = feasible.rows[row]
        for_opening = np.zeros(len(per_unit))
        if feasible.indicators:
            for_opening = np.where(is_unused, feasible.indicators.rows[row], 0.0)
        slack = feasible.row_upper[row] - activity - for_opening
        # A source whose units do not count against the row is limited only if it cannot be opened.
        cannot_open = (slack < 0) & (for_opening > 0)
        room = np.where(per_unit > 0, slack / per_unit, np.where(cannot_open, 0, np.inf))
        return np.maximum(room, 0.0)
