"""A problem on a finite list of scenarios, with the best plan and bound so far."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Floats
from ..clock import Clock
from ..compiled import building
from ..compiled.building import LEVEL_TOLERANCE
from ..compiled.greedy import Steps
from ..compiled.region import Region
from ..compiled.scenarios import Scenarios
from ..compiled.segments import Segments


def relative_gap(low: float, high: float) -> float:
    if math.isinf(high):
        return 1.0
    return max(high - low, 0.0) / high if high > 0 else 0.0


def _without_waste(region: Region, scenarios: Scenarios) -> Region:
    """The region without units that change nothing, and with all that are free.

    A side constraint might need the former or forbid the latter.
    """
    if len(region.rows):
        return region
    enough = np.maximum(scenarios.saturation, region.lower)
    useful = np.minimum(region.upper, enough)
    lower = np.where(region.cost == 0, useful, region.lower)
    return replace(region, lower=lower, upper=useful, capacity=np.minimum(region.capacity, enough))


class Board:
    """Maximise min_k f_k or, given a `level`, reach it at the least cost.

    `plan` is always feasible, or None. `bound` is above the best value, or below the least cost.
    """

    def __init__(
        self,
        scenarios: Scenarios,
        region: Region,
        gap: float,
        rng: np.random.Generator,
        clock: Clock,
        level: float | None = None,
    ) -> None:
        self.scenarios, self.region = scenarios, _without_waste(region, scenarios)
        self.gap, self.rng, self.clock, self.level = gap, rng, clock, level
        self.plan: Floats | None = None
        self.value, self._total = -math.inf, -math.inf
        self.cost = math.inf
        self.bound = math.inf if level is None else region.spend(region.lower)
        self.bounded = False  # whether a backend has proved anything
        self.hints: list[Floats] = []  # feasible plans that an improving backend may start from
        self.patient = False  # whether to go on until the gap is met or time is up
        self.sampled = False
        self.goal: float | None = None  # if set, only ask whether this value can be reached
        self.relaxed: Floats | None = None  # the relaxation's best fill
        self.shares = np.full(scenarios.count, 1 / scenarios.count)  # and its scenario weights
        self.overspent: Floats | None = None  # a bi-criteria plan, to return in place of `plan`
        self.details: dict[str, Any] = {}
        self.trace: list[tuple[float, float, float]] = []  # seconds, value or cost, bound

    @cached_property
    def segments(self) -> Segments:
        return self.scenarios.segments(self.region)

    @cached_property
    def steps(self) -> Steps:
        return building.steps_in(self.scenarios, self.region)

    @property
    def pass_work(self) -> float:
        """About the work of one pass of the relaxation, in edges visited."""
        count = len(self.segments.source)
        levels = max(count / len(self.region.cost), 1.0)
        return self.scenarios.edges * levels + count * (20 + self.scenarios.count) + 1

    def within(self, budget: float) -> Board:
        """Can this board's level be reached within `budget`?"""
        board = Board(
            self.scenarios, self.region.with_budget(budget), self.gap / 10, self.rng, self.clock
        )
        board.goal = self.level
        return board

    def fitted(self, x: Floats) -> Floats:
        """x without the units that change nothing, and with the free ones."""
        return np.clip(x, self.region.lower, self.region.upper)

    def offer(self, x: Floats) -> float:
        """Score x, and keep it if it is feasible and the best so far."""
        values = self.scenarios.values(x)
        value, total = float(values.min()), float(values.sum())
        if not self.region.holds(x):
            return value
        cost = self.region.spend(x)
        if self.level is not None:
            better = value >= self.level * (1 - LEVEL_TOLERANCE) and (cost, -value) < (
                self.cost,
                -self.value,
            )
        elif abs(value - self.value) <= 1e-13 * value:  # a tie: do well in the other scenarios too
            better = total > self._total * (1 + 1e-13) or (
                total >= self._total and cost < self.cost
            )
        else:
            better = value > self.value
        if better:
            self.plan, self.value, self._total, self.cost = x.copy(), value, total, cost
            self._report()
        return value

    def offer_hints(self) -> None:
        for x in self.hints:
            self.offer(self.fitted(x))

    def prove(self, bound: float) -> None:
        """Take a valid bound, rounded to a value or cost that a plan could have."""
        self.bounded = True
        if math.isnan(bound):
            return
        if self.level is not None:
            whole = self.region.whole_costs and math.isfinite(bound)
            self.bound = max(self.bound, math.ceil(bound * (1 - 1e-12)) if whole else bound)
        elif math.isfinite(bound):
            grain = self.scenarios.grain if self.region.integer else None
            self.bound = min(
                self.bound, math.floor(bound / grain * (1 + 1e-12)) * grain if grain else bound
            )
        self._report()

    def _report(self) -> None:
        if self.goal is None and self.plan is not None:
            now = (self.value if self.level is None else self.cost, self.bound)
            if not self.trace or self.trace[-1][1:] != now:
                self.trace.append((self.clock.elapsed, *now))
            figure = (
                f"value {self.value:.6g}"
                if self.level is None
                else f"cost {self.cost * self.region.money:.6g}"
            )
            self.clock.status = f"{figure}  gap {self.open_gap:.2%}"

    @property
    def open_gap(self) -> float:
        if self.plan is None:
            return 1.0
        return (
            relative_gap(self.value, self.bound)
            if self.level is None
            else relative_gap(self.bound, self.cost)
        )

    @property
    def done(self) -> bool:
        if (
            self.goal is not None
            and not self.value < self.goal * (1 - LEVEL_TOLERANCE) <= self.bound
        ):
            return True
        return self.clock.expired() or self.open_gap <= (self.gap if self.goal is None else 1e-7)
