"""Good continuous plans on S-shapes: gradient climbs, each from a shaken copy of the best plan."""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats
from ...core.bundle.method import Bundle
from ...core.bundle.polytope import Polytope
from ...core.cuts.envelope import tangents
from ...core.cuts.lifted import Cuts
from ...core.limits.feasible_set import FeasibleSet
from ...core.limits.nearest import rounded_plan
from ...core.limits.segments import whole_ranges
from ..exact.branching import WORK, tree
from ..state import Search
from ..steps import as_step
from .rounding import score_with_steps

# In edges visited, of which a step costs this many besides its own.
_WORK = 200_000_000
_STEP_WORK = 60_000
# A climb ends after so many steps, or once the last few have won less than one of these shares.
_STEPS = 150
_LAST_FEW = 5
_ROUGH = 3e-4
_FINE = 1e-8
# A shake moves about two sources, this share of them, or all. Each gets units with some chance,
# at a random multiple of the typical units.
_SHAKEN_SHARE = 0.15
_ON_CHANCE = 0.6
_MEAN_MULTIPLE = 1.5
_DIVES = (0.03, 0.22)  # as shares of the usual work of branch and bound


class Restarts:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._work = 0
        feasible = search.feasible_set
        self._free = feasible
        if feasible.indicators:  # a first climb sets these rules aside, and a second keeps them
            is_on_units_alone = np.count_nonzero(feasible.indicators.rows, axis=1) == 0
            self._free = feasible.without_rules(is_on_units_alone)
        self.even = self._free.tidied(feasible.upper)

    def _climbed(self, feasible: FeasibleSet, x: Floats, enough: float) -> tuple[Floats, float]:
        """A local optimum and its objective. Tangents to S-shapes bound nothing, and only steer."""
        search = self._search
        scenarios = search.scenarios
        segments = whole_ranges(feasible)
        polytope = Polytope(feasible, segments)

        def oracle(fill: Floats) -> Cuts:
            assert scenarios.curves
            self._work += scenarios.edges + _STEP_WORK
            search.clock.work += 10 * scenarios.edges
            return scenarios.join.combined(
                tangents(scenarios.form, scenarios.curves, segments, fill), fill
            )

        fill = polytope.near_plan(x)
        bundle = Bundle(polytope, oracle, fill, scenarios.horizon, search.goal.hurdle, local=True)
        values = [bundle.value]
        while len(values) < _STEPS and not (bundle.converged or search.clock.expired()):
            bundle.advance()
            values.append(bundle.value)
            if len(values) > _LAST_FEW:
                won = values[-1] - values[-1 - _LAST_FEW]
                if won <= enough * abs(values[-1]):
                    break
        return feasible.tidied(bundle.plan), bundle.value

    def climb_from(self, x: Floats, roughly_first: bool = False) -> None:
        search = self._search
        feasible = search.feasible_set
        if roughly_first:
            x, objective = self._climbed(self._free, x, _ROUGH)
            if objective < search.incumbent.objective - _LAST_FEW * _ROUGH * abs(objective):
                return
        if feasible.indicators:
            plan: Floats | None = x
            if not feasible.holds(x):
                plan = rounded_plan(feasible, np.where(x > feasible.indicators.least / 2, x, 0.0))
            within = None if plan is None else feasible.on_support(plan)
            if plan is None or within is None:
                return
            feasible = within
            x = plan
        score_with_steps(search, self._climbed(feasible, x, _FINE)[0])

    def shake(self, effort: float) -> None:
        """A source that is stuck at the foot of its curve needs a push, and one on it a fall."""
        search = self._search
        rng = search.rng
        limit = self._work + effort * _WORK
        while self._work < limit and not search.done:
            x = self.even if search.best is None or not search.best.any() else search.best
            is_shaken = rng.random(len(x)) < rng.choice([2 / len(x), _SHAKEN_SHARE, 1.0])
            typical = np.maximum(self.even, x[x > 0].mean() if x.any() else 0.0)
            drawn = typical * rng.exponential(_MEAN_MULTIPLE, len(x))
            drawn[rng.random(len(x)) >= _ON_CHANCE] = 0.0
            self.climb_from(np.where(is_shaken, drawn, x), roughly_first=True)


def on_s_shapes(search: Search) -> bool:
    return search.level is None and search.scenarios.s_shaped and not search.integer


@as_step("dives", when=on_s_shapes, once=True)
def dives(search: Search, effort: float) -> None:
    """Branching closes small problems at once, and on large ones gives points to climb from."""
    for share in _DIVES:
        if not search.done:
            search.kept(tree).grow(share * effort * WORK)
        if not search.done and search.best is not None:
            search.kept(Restarts).climb_from(search.best)


@as_step("restarts", when=on_s_shapes)
def restarts(search: Search, effort: float) -> None:
    search.kept(Restarts).shake(effort)
