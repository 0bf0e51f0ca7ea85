"""The cheapest cover in continuous units, where the worst case is concave in them.

The best worst case V(B) within a budget B is concave. A climb at B ends on a cut that lies above
every plan's worst case, and that is about tangent to V at B. No plan reaches the level before that
cut does, so this cost is a bound, and it is also Newton's next guess at the budget. The climb's
plan, stretched until it just reaches the level, is a cover.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ...base.arrays import Floats
from ...base.tolerances import LEVEL_TOLERANCE
from ...base.work import SECOND
from ...core.limits.nearest import is_empty
from ...sets.separation.context import Valuation
from ..slices import GO_ON, REST, Pause, Pieces
from ..state import Search
from .tangent_climb import Climb, steps_of

# Each climb's budget is above the bound by this share of the gap, and by at most this much.
_MARGIN_SHARE = 0.3
_MOST_MARGIN = 0.05
# A climb ends once its own gap is this share of the cover's, which moves several times as much.
_CLIMB_SHARE = 0.1
_ROUGHEST_CLIMB = 0.02
# The first budget, as a share of the cost of a known cover, if no bound suggests one.
_FIRST_SHARE = 0.01
_STRETCHES = 6
_MOST_STRETCH = 4.0
# A proof may fall short of the worst case found. The plan then aims higher, by at most this share.
_PROOFS = 3
_LEAST_CERTAINTY = 0.8
_CHEAP_PROOF = 0.02 * SECOND  # below this, a plan is valued in full
# Until two stretches show better, the value is taken to grow as this power of the units.
_ELASTICITY = 0.5
_LEAST_ELASTICITY = 0.02
# The usual effort ends after this many climbs in a row leave this share of the gap.
_IDLE_CLIMBS = 3
_IDLE_SHARE = 0.9


def is_a_concave_cover(search: Search) -> bool:
    feasible = search.overall.feasible_set
    is_smooth = not feasible.integer and feasible.indicators is None
    return search.level is not None and is_smooth and steps_of(search) > 0


class _ConcaveCover:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._best = search.overall
        self._feasible = search.overall.feasible_set
        self._level = search.overall.goal.needed(0.0)
        self._wanted = search.separation.context.gap
        self._elasticity = _ELASTICITY
        self._certainty = 1.0  # the share of a worst case that is expected to be provable

    def pieces(self) -> Pieces:
        best = self._best
        yield from self._try_free_units()
        budget = max(best.bound, _FIRST_SHARE * best.cost)
        plan = None
        idle_climbs = 0
        while not self._search.solved:
            gap_before = best.gap
            climb = Climb(self._search, replace(self._feasible, budget=budget), plan)
            yield from self._climb(climb)
            plan = climb.plan
            yield from self._stretch(plan)
            # The bound stops at the level's own root, and a searched worst case proves a bit less.
            margin = min(_MARGIN_SHARE * best.gap, _MOST_MARGIN)
            budget = min(max(best.bound, budget / _MOST_STRETCH) * (1 + margin), best.cost)
            idle_climbs = idle_climbs + 1 if best.gap > _IDLE_SHARE * gap_before else 0
            if idle_climbs >= _IDLE_CLIMBS:
                yield REST

    def _try_free_units(self) -> Pieces:
        """They may suffice, and ever smaller budgets would never come down to them."""
        feasible = self._feasible
        no_spend = feasible.with_budget(feasible.spend(feasible.lower))
        if not (no_spend.upper > no_spend.lower).any() or is_empty(no_spend):
            return
        # This climb's cuts leave out the other sources, so they bound no cost.
        climb = Climb(self._search, no_spend, None)
        for _ in range(steps_of(self._search)):
            climb.step()
            yield GO_ON
            if climb.bundle.bound < self._level or climb.bundle.converged or self._search.solved:
                return

    def _climb(self, climb: Climb) -> Pieces:
        best = self._best
        enough = min(_CLIMB_SHARE * max(best.gap, self._wanted), _ROUGHEST_CLIMB)
        for _ in range(steps_of(self._search)):
            climb.step()
            cut = climb.bundle.best_cut
            least = climb.polytope.cheapest(*cut, self._level * (1 - LEVEL_TOLERANCE))
            best.tighten(min(least, best.cost))
            yield GO_ON
            if climb.bundle.gap <= enough or climb.bundle.converged or self._search.solved:
                return

    def _stretch(self, plan: Floats) -> Pieces:
        """Offer the plan with just enough more units, or fewer, to be sure of the level."""
        for _ in range(_PROOFS):
            aim = self._level / self._certainty
            plan, rough_value = yield from self._stretched_to(plan, aim)
            if rough_value < self._level:  # its sources are at their capacities
                return
            if not self._feasible.holds(plan) or self._feasible.spend(plan) >= self._best.cost:
                return
            proven = self._proven(plan)
            yield GO_ON
            if proven.value >= self._level:
                self._certainty = math.sqrt(self._certainty)  # try a smaller margin next time
                return
            if proven.value > 0:
                self._certainty *= max(proven.value / self._level, _LEAST_CERTAINTY)

    def _proven(self, plan: Floats) -> Valuation:
        search = self._search
        before = search.clock.work
        valuation = search.separation.separate_against(plan, self._level)
        if search.clock.work - before < _CHEAP_PROOF:
            return search.worst_case(plan)
        self._best.consider(plan, valuation.value, valuation=valuation)
        return valuation

    def _stretched_to(
        self, plan: Floats, level: float
    ) -> Generator[Pause, None, tuple[Floats, float]]:
        """By secant steps on the logarithms of the factor and of a roughly searched worst case."""
        feasible = self._feasible
        # A cover that passes its level by this share costs little beside the gap.
        excess = self._elasticity * max(self._wanted, self._best.gap / 10) / 5
        factor = last_factor = 1.0
        last_value = 0.0
        for _ in range(_STRETCHES):
            units = feasible.lower + factor * (plan - feasible.lower)
            stretched = np.minimum(units, feasible.upper)
            value = self._search.worst_case(stretched, excess / 10).attained
            yield GO_ON
            is_too_dear = value < level and feasible.spend(stretched) >= self._best.cost
            if value <= 0 or is_too_dear or 1 + excess / 4 <= value / level <= 1 + excess:
                break
            if factor != last_factor:
                rise = math.log(value / last_value) / math.log(factor / last_factor)
                self._elasticity = min(max(rise, _LEAST_ELASTICITY), 1.0)
            last_factor = factor
            last_value = value
            change = math.log(level * (1 + excess / 2) / value) / self._elasticity
            factor *= math.exp(min(change, math.log(_MOST_STRETCH)))
        return stretched, value


def concave_cover(search: Search) -> Pieces:
    return _ConcaveCover(search).pieces()
