"""What a problem declares, checked and turned into arrays."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass, replace
from typing import Any

from ..base.arrays import Floats
from ..base.checks import amount, amounts
from ..core.limits.indicators import Indicators
from ..errors import InputError
from ..models.model import read_plan
from ..sets.base import profile_of
from ..storage import Stored
from . import consistency
from .arguments import (
    capped_by_models,
    check_integer,
    constraint_rows,
    read_capacity,
    read_constraints,
    rounded_up,
    split_constraints,
    whole_limits,
)
from .objectives import check_objective
from .statement import Statement
from .violations import broken_limits


@dataclass(frozen=True)
class ProblemData(Statement, Stored):
    """A `Statement` that has been read from the user's arguments and found consistent."""

    @classmethod
    def check(
        cls,
        influence: Any,
        *,
        budget: float = math.inf,
        level: float | None = None,
        capacity: Any,
        minimum: Any,
        cost: Any,
        constraints: Any,
        integer: Any = True,
        objective: Any = "worst_case",
        fixed_cost: Any = 0,
        minimum_if_used: Any = 0,
        hurdle: float = 0.0,
        min_return: float = 0.0,
        relative_to: Any = None,
        cost_deviation: Any = None,
        cost_gamma: float | None = None,
    ) -> ProblemData:
        """Read the arguments of a `Problem` or a `Cover`, and refuse any that cannot be used."""
        profile = profile_of(influence)
        sources = profile.sources
        reference_plan = None if relative_to is None else read_plan(relative_to, sources)
        check_objective(objective, profile, type(influence).__name__, reference_plan)
        check_integer(integer, profile)

        upper = read_capacity(capacity, sources)
        lower = amounts(minimum, sources, "minimum", 0.0)
        unit_cost = amounts(cost, sources, "cost", 1.0)
        all_constraints = read_constraints(constraints, budget)
        upper = capped_by_models(upper, profile, all_constraints)
        if integer:
            lower, upper = whole_limits(lower, upper, sources)
        linear, further = split_constraints(all_constraints, sources)

        if (cost_deviation is None) != (cost_gamma is None):
            raise InputError("Give cost_deviation and cost_gamma together.")
        price_rises = None
        if cost_deviation is not None:
            price_rises = amounts(cost_deviation, sources, "cost_deviation", 0.0)

        fee = amounts(fixed_cost, sources, "fixed_cost", 0.0)
        minimum_buy = amounts(minimum_if_used, sources, "minimum_if_used", 0.0)
        if integer:
            minimum_buy = rounded_up(minimum_buy)

        names = tuple(rule.name or f"constraint {i + 1}" for i, rule in enumerate(linear))
        rows_on_units, rows_on_use = constraint_rows(linear, names, sources, unit_cost, fee)
        return cls(
            influence=influence,
            profile=profile,
            budget=budget,
            level=level,
            minimum=lower,
            capacity=upper,
            cost=unit_cost,
            constraints=linear,
            names=names,
            rows=rows_on_units,
            integer=bool(integer),
            objective=objective,
            indicators=Indicators(fee, minimum_buy, rows_on_use),
            hurdle=hurdle,
            min_return=min_return,
            further=further,
            relative_to=reference_plan,
            cost_deviation=price_rises,
            cost_gamma=None if cost_gamma is None else amount(cost_gamma, "cost_gamma"),
        ).validated()

    def validated(self) -> ProblemData:
        """Refuse arguments that are each valid, but do not go together."""
        consistency.check_objective_suits_goal(self)
        consistency.check_extra_rules(self)
        for name in self.floors:
            consistency.check_floor_sources(self, name, self.of_floor(name))
        consistency.check_limits(self)
        return self

    def _arguments(self) -> dict[str, Any]:
        arguments = {name: getattr(self, name) for name in inspect.signature(self.check).parameters}
        arguments["constraints"] = self.constraints + self.further
        return arguments

    @classmethod
    def _restored(cls, **arguments: Any) -> Any:
        return cls.check(**arguments)

    def rebuilt(self, **changes: Any) -> ProblemData:
        """A copy with other arguments of `check`, all of which are read again."""
        return self.check(**self._arguments() | changes)

    def changed(self, **changes: Any) -> ProblemData:
        """A copy with other fields. The scenarios' optima depend on those, so they are dropped."""
        return replace(self, optima={}, **changes).validated()

    def of_floor(self, name: str) -> ProblemData:
        """The floor's own model and objective, on its own sources and with no limits."""
        floor = self.floors[name]
        return self.check(
            floor.uncertainty,
            budget=0.0,
            capacity=None,
            minimum=0,
            cost=1,
            constraints=(),
            integer=self.integer,
            objective=floor.objective,
        )

    def violations(self, x: Floats) -> list[str]:
        """The limits that plan x breaks, in words."""
        return broken_limits(self, x)
