"""The best feasible plan so far, and the best bound."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..base.arrays import Floats, Ints
from ..base.clock import Clock
from ..base.tolerances import CONTRADICTION, FLOOR_TOLERANCE, LEVEL_TOLERANCE, TIE
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.goals import Goal
from ..errors import Error
from ..sets.separation.context import Valuation
from ..sets.separation.listed import Separation
from .log import StepLog


class FloorOn(NamedTuple):
    """A floor: its own separation, on the sources at these `positions`, must reach the level."""

    name: str
    separation: Separation
    positions: Ints
    level: float

    def is_met_by(self, value: float) -> bool:
        return value >= self.level * (1 - FLOOR_TOLERANCE)

    def decided(self, x: Floats) -> Valuation:
        """What plan x has here, as closely as it takes to tell whether the floor is met."""
        units = x[self.positions]
        valuation = self.separation.separate_against(units, self.level)
        is_surely_met = valuation.guarantee == "proven" and self.is_met_by(valuation.value)
        if is_surely_met or not self.is_met_by(valuation.attained):
            return valuation
        return self.separation.conclude(units, valuation)

    def sharpened(self, x: Floats, valuation: Valuation) -> Valuation:
        """The valuation to report."""
        if self.separation.sampled or valuation.value == valuation.attained:
            return valuation
        units = x[self.positions]
        closer = self.separation.conclude(units, self.separation.separate(units))
        return max(valuation, closer, key=lambda each: each.value)


class Incumbent:
    """`plan` is feasible and meets the goal, or is None. No plan's objective passes `bound`.

    Beyond the feasible set, a plan must reach the `floors`, and `keeps_rules` must hold for it.
    """

    def __init__(
        self, goal: Goal, feasible: FeasibleSet, clock: Clock, backend: str, shown: bool = False
    ) -> None:
        self.goal = goal
        self.feasible_set = feasible
        self.backend = backend  # whose name an error gives
        self._clock = clock
        self.floors: Sequence[FloorOn] = ()
        self.keeps_rules: Callable[[Floats], bool] = lambda x: True
        self.on_floors: dict[str, Valuation] = {}  # what the plan has there
        self.plan: Floats | None = None
        self.valuation: Valuation | None = None
        self.value = -math.inf
        self.cost = math.inf
        self._total = -math.inf  # of the plan's values in all scenarios
        self.best_return = 0.0  # of any plan within the limits that was met
        self.bound = goal.first_bound(feasible)
        self.bounded = False  # whether any step has given a bound
        # The best point on the way to a plan, to round if the solve is interrupted.
        self.near: tuple[float, Floats | None] = (0.0, None)
        self.history: list[tuple[float, float, float]] = []  # seconds, objective, bound
        self.shown = shown  # on the progress line: whether it is the user's own problem

    @property
    def objective(self) -> float:
        return self.goal.objective(self.value, self.cost)

    @property
    def binding_floors(self) -> list[FloorOn]:
        """Those that some plan could miss."""
        return [floor for floor in self.floors if floor.level > 0]

    @property
    def has_plan(self) -> bool:
        return self.plan is not None

    @property
    def gap(self) -> float:
        if self.plan is None:
            return 1.0
        return self.goal.gap(self.objective, self.bound, self.feasible_set.budget)

    def decides(self, level: float | None) -> bool:
        """Whether the level is known to be in reach, or out of it."""
        return level is not None and not self.value < level * (1 - LEVEL_TOLERANCE) <= self.bound

    def shifted_history(self, shift: float) -> list[tuple[float, float, float]]:
        """In the order of time, with the best that was known at each moment, less the shift."""
        sense = self.goal.sense
        best_gain = -math.inf
        least_bound = math.inf
        rows = []
        for seconds, objective, bound in sorted(self.history):
            best_gain = max(best_gain, sense * objective)
            least_bound = min(least_bound, sense * bound)
            rows.append((seconds, sense * best_gain - shift, sense * least_bound - shift))
        return rows

    def record(self, log: StepLog | None, step: str, round_: int, seconds: float) -> None:
        if log:
            unit = self.goal.unit(self.feasible_set)
            objective = math.nan if self.plan is None else self.objective * unit
            log.record(step, round_, seconds, objective, self.bound * unit)

    def consider(
        self,
        x: Floats,
        value: float,
        total: float = 0.0,
        valuation: Valuation | None = None,
        on_floors: dict[str, Valuation] | None = None,
    ) -> None:
        """Keep x if it is feasible and the best so far. `total`, over scenarios, breaks ties. The
        floors are valued here, unless `on_floors` shows that x reaches them."""
        if not self.feasible_set.holds(x):
            if value >= self.near[0]:
                self.near = (value, x)
            return
        goal = self.goal
        cost = self.feasible_set.spend(x)
        self.note_return(value, cost)
        objective = goal.objective(value, cost)
        lead = goal.sense * (objective - self.objective)
        if valuation is None and abs(lead) <= TIE * abs(objective):
            # Of equals, prefer the one that does better in the other scenarios, or the cheaper.
            totals_tie = abs(total - self._total) <= TIE * abs(total)
            lead = self.cost - cost if totals_tie else total - self._total
        if not (lead > 0 and goal.admits(value, cost) and self.keeps_rules(x)):
            return
        if on_floors is None:
            on_floors = self._floors_reached(x)
        if on_floors is None:
            return
        self.plan = x.copy()
        self.valuation = valuation
        self.on_floors = on_floors
        self.value = value
        self.cost = cost
        self._total = total
        self._changed()

    def note_return(self, value: float, cost: float) -> None:
        if cost and value > self.best_return * cost:
            self.best_return = value / cost

    def _floors_reached(self, x: Floats) -> dict[str, Valuation] | None:
        """What x has on each floor; None if it misses one."""
        valuations = {}
        for floor in self.floors:
            valuation = floor.decided(x)
            if not floor.is_met_by(valuation.value):
                return None
            valuations[floor.name] = valuation
        return valuations

    def is_surely_barred(self, x: Floats) -> bool:
        """Whether x breaks a rule, or some member of a floor's set leaves it short."""
        if not self.keeps_rules(x):
            return True
        exact = (floor for floor in self.floors if not floor.separation.sampled)
        return not all(
            floor.is_met_by(floor.separation.separate(x[floor.positions]).attained)
            for floor in exact
        )

    def tighten(self, bound: float) -> None:
        self.bounded = True
        if self.goal.sense * bound < self.goal.sense * self.bound:
            self.bound = float(bound)
            self._changed()

    def _changed(self) -> None:
        """Check the bound against the plan, and show both."""
        if self.plan is None:
            return
        unit = self.goal.unit(self.feasible_set)
        objective = self.objective
        # A value that is only sampled or estimated may pass a true bound.
        is_proven = self.valuation is None or self.valuation.guarantee == "proven"
        excess = self.goal.sense * (objective - self.bound)
        size = max(abs(objective), self.goal.hurdle * self.cost)
        if is_proven and excess > CONTRADICTION * size:
            raise Error(
                f"Backend {self.backend!r} gave the bound {self.bound * unit:.10g}, which is "
                f"false: a feasible plan beats it, with a {self.goal.figure} of "
                f"{objective * unit:.10g}."
            )
        if self.shown and math.isfinite(self.bound):
            self.history.append((self._clock.elapsed, objective * unit, self.bound * unit))
            self._clock.status = f"{self.goal.figure} {objective * unit:.6g}  gap {self.gap:.2%}"
