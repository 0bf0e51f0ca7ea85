"""A problem as arrays in source order, and what follows from those arrays."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Floats, apply
from ..base.checks import place_in, whole
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.indicators import Indicators
from ..core.master.goals import Goal, Level
from ..core.master.objective import Objective, Optimum
from ..errors import InputError
from ..models.model import read_plan
from ..sets.base import Influence, Profile
from .extra import EverUsed, ExtraRule, PriceRisk
from .flights import Flights
from .floor import Floor
from .linear import Linear
from .objectives import aim_of
from .pattern import Pattern


@dataclass(frozen=True)
class Statement:
    """A problem in the user's units. Without a budget, as in a cover, `budget` is infinite."""

    influence: Influence
    profile: Profile
    budget: float
    level: float | None
    minimum: Floats
    capacity: Floats
    cost: Floats
    constraints: tuple[Linear, ...]
    names: tuple[str, ...]  # of the constraints
    rows: Floats  # constraints × sources: the coefficients on units
    integer: bool
    objective: Any
    indicators: Indicators
    hurdle: float
    min_return: float
    further: tuple[Any, ...] = ()  # the constraints that are no rows: floors, flights and the like
    relative_to: Floats | None = None
    cost_deviation: Floats | None = None
    cost_gamma: float | None = None
    # The scenarios' own optima, for the ratio and the regret.
    optima: dict[Any, Optimum] = field(default_factory=dict, compare=False)

    @cached_property
    def floors(self) -> dict[str, Floor]:
        floors = [rule for rule in self.further if isinstance(rule, Floor)]
        by_name = {floor.name or f"floor {i + 1}": floor for i, floor in enumerate(floors)}
        if len(by_name) < len(floors):
            raise InputError("Two floors have the same name; give each its own.")
        return by_name

    @property
    def is_concave(self) -> bool:
        """Whether the best value is concave in the budget, but for any extra rules."""
        return not (self.integer or self.features() & {"switches", "s_shapes"})

    @cached_property
    def extra_rules(self) -> list[ExtraRule]:
        """The flights, rules on="ever" and unsure prices, which need columns of their own."""
        rules: list[ExtraRule] = []
        for i, constraint in enumerate(self.further):
            if isinstance(constraint, Flights):
                rules.append(constraint._on(self.sources))
            elif isinstance(constraint, Pattern):
                rules.append(constraint)
            elif isinstance(constraint, Linear):
                name = constraint.name or f"constraint {len(self.constraints) + i + 1}"
                rules.append(EverUsed.of(name, constraint, self.sources))
        if self.cost_deviation is not None and self.cost_gamma and self.cost_deviation.any():
            gamma = min(self.cost_gamma, len(self.cost))
            rules.append(
                PriceRisk(self.cost, self.fixed_cost, self.budget, self.cost_deviation, gamma)
            )
        return rules

    @property
    def has_extra_rules(self) -> bool:
        """Whether it has floors, or rules that are no rows on its units."""
        return bool(self.floors or self.extra_rules)

    @property
    def pattern(self) -> Pattern | None:
        return next((rule for rule in self.further if isinstance(rule, Pattern)), None)

    @property
    def has_rules_beyond_a_pattern(self) -> bool:
        others = [rule for rule in self.extra_rules if rule is not self.pattern]
        return bool(self.floors or others)

    @property
    def sources(self) -> pd.Index:
        return self.profile.sources

    @property
    def goal(self) -> Goal:
        return Goal(self.hurdle, self.min_return) if self.level is None else Level(level=self.level)

    @property
    def criterion(self) -> Objective:
        return aim_of(self.objective, self.relative_to)

    @property
    def fixed_cost(self) -> Floats:
        return self.indicators.fee

    @property
    def minimum_if_used(self) -> Floats:
        return self.indicators.least

    def spends(self, x: Floats) -> Floats:
        """What plan x pays each source, fee included."""
        spends = self.cost * x
        return np.add(spends, self.fixed_cost, out=spends, where=x > 0)

    def spend(self, x: Floats) -> float:
        return float(self.spends(x).sum())

    def activity(self, x: Floats) -> Floats:
        """What plan x adds up to in each side constraint."""
        return apply(self.rows, x) + apply(self.indicators.rows, np.sign(x))

    @property
    def _needs_indicators(self) -> bool:
        return bool(self.indicators.ruled(self.integer).any())

    def feasible_set(self) -> FeasibleSet:
        limits = np.array([(rule.lower, rule.upper) for rule in self.constraints]).reshape(-1, 2)
        return FeasibleSet.build(
            self.minimum,
            self.capacity,
            self.cost,
            self.budget,
            self.integer,
            (self.rows, limits[:, 0], limits[:, 1]),
            self.indicators if self._needs_indicators else None,
        )

    def row_titles(self) -> list[tuple[str, str]]:
        """Each side constraint's name, and that name with its limits."""
        return [
            (name, f"{name!r} ({constraint._limits()})")
            for name, constraint in zip(self.names, self.constraints)
        ]

    def features(self) -> set[str]:
        """What a backend must support to solve this."""
        tail_share = self.criterion.share or 1
        is_needed = {
            "integer": self.integer,
            "continuous": not self.integer,
            "cover": self.level is not None,
            "cvar": tail_share < 1 and len(self.profile.models) > 1,
            "constraints": bool(self.constraints),
            "switches": self._needs_indicators,
            "returns": bool(self.hurdle or self.min_return),
            "floors": bool(self.floors),
            "calendars": any(not isinstance(rule, PriceRisk) for rule in self.extra_rules),
            "unsure_prices": any(isinstance(rule, PriceRisk) for rule in self.extra_rules),
        }
        return self.profile.features | {name for name, needed in is_needed.items() if needed}

    def plan(self, allocation: Any) -> Floats:
        """A user's allocation as an array; it need not be feasible."""
        x = read_plan(allocation, self.sources)
        if not self.profile.takes_fractions:
            whole(x, "The allocation", place_in(self.sources))
        return x

    def series(self, x: Floats) -> pd.Series:
        """Plan x with its labels, as the user gets it back."""
        is_whole = self.integer and (x == np.rint(x)).all()
        units = x.astype(np.int64) if is_whole else x.copy()
        return pd.Series(units, self.sources.rename("source"), name="units")
