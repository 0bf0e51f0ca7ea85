"""A bound that knows the floors: the relaxation of whole plans, with a penalty on each floor.

A plan's value f and its floors' values g_i are worst cases. For any rates r_i ≥ 0, a plan that
keeps each g_i at its level L_i has

    f = min(f, f + r_1 (g_1 − L_1), f + r_2 (g_2 − L_2), ...).

Each member of a set lies above its worst case, and a lifted cut above that member. So such cuts, in
the places of f and the g_i, lie above the value of every plan that keeps the floors. A bundle
method looks for their best mixture, which puts a price on each floor. It works in *rounds*, each
against a few members of every set. The worst cases of one round's last point, and of the best plan,
join the next.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats, apply
from ...base.tolerances import FLOOR_TOLERANCE, LEVEL_TOLERANCE
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.lifted import Cuts
from ...core.cuts.perspective import first_units_if_used
from ...core.master.gathering import gather
from ...core.master.scenarios import Cutter
from ..primal.exchanges import Exchanges, suits_exchanges
from ..slices import GO_ON, REST, Pieces
from ..state import Search
from ..worst_members import WorstMembers
from .tangent_climb import ABOVE_THE_BOUND

_STEPS = 12  # in a round
# A floor's *stiffness* is what its whole level is worth, as a multiple of the value. It starts at
# 1, and grows by this factor after a round that ends short of the level by more than the share.
_STIFFENING = 2.0
_SHORT = 0.01
_MOST_STIFFNESS = 1e3
# A round is idle if it takes less than this share of the open gap off the job's own bound. The
# usual effort ends after the first of these many in a row, and the job after the second.
_LEAST_PROGRESS = 0.02
_IDLE_ROUNDS = 2
_HOPELESS_ROUNDS = 6


class _Penalties:
    """Turns cuts on members into cuts on the penalised value. The arrays are per member, and those
    of the objective come first, with rates and levels of 0."""

    def __init__(self, cutter: Cutter, rates: Floats, levels: Floats) -> None:
        self._cutter = cutter
        self._rates = rates
        self._levels = levels

    def __call__(self, fill: Floats) -> Cuts:
        constant, slopes = self._cutter(fill)
        is_floor = self._levels > 0
        # Each floor's cut is added to the objective's lowest.
        lowest = (constant + apply(slopes, fill))[~is_floor].argmin()
        on_value = np.where(is_floor, lowest, np.arange(len(constant)))
        return Cuts(
            constant[on_value] + self._rates * (constant - self._levels),
            slopes[on_value] + self._rates[:, None] * slopes,
        )


class _Relaxation:
    """`x` is its latest point, and `gain` its own best bound, as a gain."""

    def __init__(self, search: Search) -> None:
        self._best = best = search.overall
        feasible = best.feasible_set
        # These three are per set: the objective's, and then each floor's.
        self._sets = [WorstMembers(search.separation, None)]
        self._sets += [WorstMembers(f.separation, f.positions) for f in best.binding_floors]
        self._levels = np.array([0.0, *(floor.level for floor in best.binding_floors)])
        self._levels *= 1 - FLOOR_TOLERANCE
        self._stiffness = np.sign(self._levels)

        self.x = feasible.tidied(feasible.upper) if best.plan is None else best.plan
        self._use = np.sign(self.x)
        self._units_if_used = first_units_if_used(feasible) if feasible.indicators else None
        self._most_cost = min(feasible.budget, feasible.spend(feasible.upper))
        self._value_size = 0.0
        self.gain = math.inf

    def round(self) -> Pieces:
        yield from self._learn()
        parts = [held.part for members in self._sets for held in members.held]
        if any(part.function for part in parts):  # a user's function has no such cuts
            return
        scenarios = gather(parts, len(self.x))
        owner = np.repeat(np.arange(len(self._sets)), [len(each.held) for each in self._sets])
        self._value_size = max(self._value_size, float(scenarios.values(self.x)[0]))

        feasible = replace(self._best.feasible_set, budget=self._budget())
        segments = scenarios.segments(feasible)
        polytope = Polytope(feasible, segments)
        cutter = scenarios.relaxed(feasible, segments, self._units_if_used)
        penalties = _Penalties(cutter, self._rates()[owner], self._levels[owner])
        fill = polytope.near_plan(self.x, self._use)
        bundle = Bundle(polytope, penalties, fill, scenarios.horizon, self._best.goal.hurdle)
        for step in range(_STEPS):
            bundle.take_step(step)
            self._take_bound(bundle)
            yield GO_ON
            if bundle.gap <= _LEAST_PROGRESS * self._best.gap:
                break

        self.x = bundle.plan
        self._use = bundle.use
        constant, slopes = cutter(bundle.fill)
        is_short = constant + apply(slopes, bundle.fill) < (1 - _SHORT) * self._levels[owner]
        short = np.unique(owner[is_short])
        self._stiffness[short] = np.minimum(_STIFFENING * self._stiffness[short], _MOST_STIFFNESS)

    def _learn(self) -> Pieces:
        """The best plan's worst cases have been found already."""
        best = self._best
        if best.plan is not None and best.valuation is not None:
            on_floors = [best.on_floors[floor.name] for floor in best.binding_floors]
            for members, worst in zip(self._sets, [best.valuation, *on_floors]):
                members.take(best.plan, worst)
        for members in self._sets:
            members.learn(self.x)
            yield GO_ON

    def _rates(self) -> Floats:
        value_size = self._value_size
        if value_size == 0:  # no point has been worth anything yet, and any rates are valid
            value_size = 1.0
        worth = self._stiffness[1:] * value_size
        return np.append(0.0, worth / self._levels[1:])

    def _budget(self) -> float:
        best = self._best
        if best.goal.level is None:
            return self._most_cost
        return min(ABOVE_THE_BOUND * best.bound, best.cost, self._most_cost)

    def _take_bound(self, bundle: Bundle) -> None:
        best = self._best
        bound = bundle.bound
        if best.goal.level is not None:  # a cut holds for plans of any cost
            level = best.goal.level * (1 - LEVEL_TOLERANCE)
            least_cost = bundle.polytope.cheapest(*bundle.best_cut, level)
            bound = min(least_cost, self._most_cost)
        self.gain = min(self.gain, best.goal.sense * bound)
        best.tighten(bound)


def has_floors_to_price(search: Search) -> bool:
    is_relative = search.separation.context.objective.relative
    return bool(search.overall.binding_floors) and not is_relative and suits_exchanges(search)


def priced_floors(search: Search) -> Pieces:
    relaxation = _Relaxation(search)
    idle_rounds = 0
    while idle_rounds < _HOPELESS_ROUNDS:
        gain_before = relaxation.gain
        yield from relaxation.round()
        notable = _LEAST_PROGRESS * search.overall.gap * abs(relaxation.gain)
        idle_rounds = 0 if relaxation.gain < gain_before - notable else idle_rounds + 1
        search.kept(Exchanges).try_near(relaxation.x)
        yield REST if idle_rounds >= _IDLE_ROUNDS else GO_ON
