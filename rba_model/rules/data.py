"""What a problem declares, checked and turned into arrays."""

from __future__ import annotations

import inspect
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats, apply
from ..base.checks import (
    OVER_TIME,
    amount,
    amounts,
    as_text,
    by_label,
    in_range,
    place_in,
    shown,
    timeless,
    whole,
)
from ..base.tolerances import LEVEL_TOLERANCE, MOST_UNITS, ROUNDING
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.indicators import Indicators
from ..core.master.goals import Goal, Level
from ..core.master.objective import Objective, Optimum
from ..errors import InfeasibleError, InputError, UnsupportedError
from ..models.model import read_plan
from ..sets.base import Influence, Profile, profile_of
from ..storage import Stored
from .extra import EverUsed, ExtraRule, PriceRisk
from .flights import Flights
from .floor import Floor
from .linear import Linear
from .objectives import aim_of, check_objective


@dataclass(frozen=True)
class ProblemData(Stored):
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
    rows: Floats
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
        profile = profile_of(influence)
        reference = None if relative_to is None else read_plan(relative_to, profile.sources)
        check_objective(objective, profile, type(influence).__name__, reference)
        if integer not in (True, False):
            raise InputError(f"integer must be True or False, not {integer!r}.")
        for model in () if integer else profile.models:
            model._check_continuous()
        sources = profile.sources
        place = place_in(sources)
        most = by_label(capacity, sources, "capacity", math.inf)
        in_range(np.where(most == math.inf, 0.0, most), "capacity", place)
        least, prices = (
            amounts(minimum, sources, "minimum", 0.0),
            amounts(cost, sources, "cost", 1.0),
        )
        constraints = (
            tuple(constraints)
            if np.iterable(constraints)
            else (constraints,) * (constraints is not None)
        )
        if not all(isinstance(each, Linear | Flights | Floor) for each in constraints):
            raise InputError("constraints must be a list of rba.Linear, rba.Flights or rba.Floor.")
        floors = [profile_of(each.uncertainty) for each in constraints if isinstance(each, Floor)]
        for own in [profile, *floors]:  # a model says nothing of plans beyond its own capacity
            described = pd.Series(own.capacity, own.sources).reindex(sources, fill_value=math.inf)
            most = np.minimum(most, described.to_numpy())
        if integer:
            least, most = _whole_limits(least, most, sources)
        further = tuple(each for each in constraints if getattr(each, "on", "ever") == "ever")
        constraints = tuple(
            one for each in constraints if each not in further for one in each._each(sources)
        )
        if (cost_deviation is None) != (cost_gamma is None):
            raise InputError("Give cost_deviation and cost_gamma together.")
        rises = (
            None
            if cost_deviation is None
            else amounts(cost_deviation, sources, "cost_deviation", 0.0)
        )
        names = tuple(each.name or f"constraint {i + 1}" for i, each in enumerate(constraints))
        fee = amounts(fixed_cost, sources, "fixed_cost", 0.0)
        buy = amounts(minimum_if_used, sources, "minimum_if_used", 0.0)
        buy = np.ceil(buy * (1 - 1e-15)) if integer else buy
        rows = np.array(
            [each._rows(sources, name, prices, fee) for each, name in zip(constraints, names)]
        ).reshape(-1, 2, len(sources))
        return cls(
            influence,
            profile,
            budget,
            level,
            least,
            most,
            prices,
            constraints,
            names,
            rows[:, 0],
            bool(integer),
            objective,
            Indicators(fee, buy, rows[:, 1]),
            hurdle,
            min_return,
            further,
            reference,
            rises,
            None if cost_gamma is None else amount(cost_gamma, "cost_gamma"),
        ).validated()

    def _arguments(self) -> dict[str, Any]:
        given = {name: getattr(self, name) for name in inspect.signature(self.check).parameters}
        return given | {"constraints": self.constraints + self.further}

    def rebuilt(self, **changes: Any) -> ProblemData:
        """With other arguments of `check`."""
        return self.check(**self._arguments() | changes)

    @cached_property
    def floors(self) -> dict[str, Floor]:
        listed = [each for each in self.further if isinstance(each, Floor)]
        named = {each.name or f"floor {i + 1}": each for i, each in enumerate(listed)}
        if len(named) < len(listed):
            raise InputError("Two floors have the same name; give each its own.")
        return named

    @cached_property
    def extra_rules(self) -> list[ExtraRule]:
        found: list[ExtraRule] = []
        for i, each in enumerate(self.further):
            if isinstance(each, Flights):
                found.append(each._on(self.sources))
            elif isinstance(each, Linear):
                name = each.name or f"constraint {len(self.constraints) + i + 1}"
                found.append(
                    EverUsed.of(name, each._coefficients, (each.lower, each.upper), self.sources)
                )
        if self.cost_deviation is not None and self.cost_gamma and self.cost_deviation.any():
            risk = (self.cost_deviation, min(self.cost_gamma, len(self.cost)))
            found.append(PriceRisk(self.cost, self.fixed_cost, self.budget, *risk))
        return found

    @property
    def has_extra_rules(self) -> bool:
        """Whether it has floors, or rules that are no rows on its units."""
        return bool(self.floors or self.extra_rules)

    def of_floor(self, name: str) -> ProblemData:
        """The floor's own model and objective, on its own sources and with no limits."""
        floor = self.floors[name]
        limits: dict[str, Any] = {"capacity": None, "minimum": 0, "cost": 1, "constraints": ()}
        return self.check(
            floor.uncertainty, budget=0.0, objective=floor.objective, integer=self.integer, **limits
        )

    @classmethod
    def _restored(cls, **arguments: Any) -> Any:
        return cls.check(**arguments)

    @property
    def goal(self) -> Goal:
        return Goal(self.hurdle, self.min_return) if self.level is None else Level(level=self.level)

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
    def criterion(self) -> Objective:
        return aim_of(self.objective, self.relative_to)

    def validated(self) -> ProblemData:
        sources, rate = self.sources, max(self.hurdle, self.min_return)
        if self.criterion.needs_optima and (self.level is not None or rate or self.has_extra_rules):
            raise UnsupportedError(
                f"{self.criterion.name.capitalize()} needs a budget alone, at which each scenario "
                "has an optimum; it has no meaning beside a level, a hurdle or min_return, and "
                "does not take floors, flights, rules on='ever' or unsure prices."
            )
        if self.criterion.shifts and (
            self.level is not None or self.min_return or math.isinf(self.budget)
        ):
            raise UnsupportedError(
                "The lift needs a budget, and takes no level and no min_return, which are on a "
                "plan's whole value. For such a level, add a Floor."
            )
        if self.cost_gamma and math.isinf(self.budget):
            raise InputError("Unsure prices are a risk to a budget, so they need one.")
        if self.has_extra_rules and "cluster" in self.profile.features:
            raise UnsupportedError(
                "Floors and unsure prices need the edges in one place, not on a cluster."
            )
        for name in self.floors:
            for label in self.of_floor(name).sources.difference(sources, sort=False):
                raise InputError(
                    f"The floor {name!r} has the source {shown(label)}, which the problem lacks."
                )
        if math.isinf(self.budget) and self.level is None and not rate:
            raise InputError("Without a budget, give a hurdle or a min_return above 0.")
        feasible = self.feasible_set()
        raised = feasible.lower > self.minimum  # by the source's minimum buy

        def minimums(s: int) -> list[str]:
            return [
                f"{kind} of {sources[s]}"
                for kind in ("minimum", "minimum_if_used")[: 1 + raised[s]]
            ]

        for s in np.flatnonzero(feasible.lower > self.capacity).tolist():
            raise InfeasibleError(
                f"Source {shown(sources[s])} has a minimum{' buy' * int(raised[s])} of "
                f"{feasible.lower[s]:g} units but a capacity of {self.capacity[s]:g}. Lower the "
                "minimum or raise the capacity.",
                [*minimums(s), f"capacity of {sources[s]}"],
            )
        if feasible.spend(feasible.lower) > feasible.budget * (1 + ROUNDING):
            spends = self.spends(feasible.lower)
            order = np.argsort(-spends, kind="stable")
            count = np.searchsorted(np.cumsum(spends[order]), self.budget, side="right") + 1
            culprits = order[:count].tolist()
            listed = ", ".join(f"{shown(sources[s])} ({spends[s]:g})" for s in culprits[:10])
            fees = [f"fixed_cost of {sources[s]}" for s in culprits if self.fixed_cost[s]]
            raise InfeasibleError(
                f"The minimums cost {spends.sum():.10g}{' with fees' * bool(fees)}, above the "
                f"budget of {self.budget:.10g}; those of {listed}{', ...' * (len(culprits) > 10)} "
                "already exceed it. Raise the budget or lower them.",
                ["budget", *(name for s in culprits for name in minimums(s)), *fees],
            )
        endless = np.flatnonzero((self.cost == 0) & np.isinf(self.capacity))
        if endless.size:
            raise InputError(
                f"Source {shown(sources[endless[0]])} costs nothing and has no capacity, so it "
                "could take endless units. Give it a cost or a capacity."
            )
        vast = np.flatnonzero(feasible.upper > MOST_UNITS)
        if vast.size and self.integer and self.level is None and not rate:
            raise InputError(
                f"The budget buys {feasible.upper[vast[0]]:.3g} units of source "
                f"{shown(sources[vast[0]])}, too many to count exactly. Use larger units, a "
                "capacity, or integer=False."
            )
        return self

    def changed(self, **changes: Any) -> ProblemData:
        return replace(self, optima={}, **changes).validated()

    @property
    def sources(self) -> pd.Index:
        return self.profile.sources

    def feasible_set(self) -> FeasibleSet:
        limits = np.array([(each.lower, each.upper) for each in self.constraints]).reshape(-1, 2)
        return FeasibleSet.build(
            self.minimum,
            self.capacity,
            self.cost,
            self.budget,
            self.integer,
            (self.rows, limits[:, 0], limits[:, 1]),
            self.indicators if self.indicators.ruled(self.integer).any() else None,
        )

    def row_titles(self) -> list[tuple[str, str]]:
        return [
            (name, f"{name!r} ({each._limits()})")
            for name, each in zip(self.names, self.constraints)
        ]

    def features(self) -> set[str]:
        """What a backend must support to solve this."""
        present = {
            "integer" if self.integer else "continuous": True,
            "cover": self.level is not None,
            "cvar": (self.criterion.share or 1) < 1 and len(self.profile.models) > 1,
            "constraints": bool(self.constraints),
            "switches": bool(self.indicators.ruled(self.integer).any()),
            "returns": bool(self.hurdle or self.min_return),
            "floors": bool(self.floors),
            "calendars": any(not isinstance(rule, PriceRisk) for rule in self.extra_rules),
            "unsure_prices": any(isinstance(rule, PriceRisk) for rule in self.extra_rules),
        }
        return self.profile.features | {name for name, needed in present.items() if needed}

    def plan(self, allocation: Any) -> Floats:
        """A user's allocation as an array; it need not be feasible."""
        x = read_plan(allocation, self.sources)
        if not self.profile.takes_fractions:
            whole(x, "The allocation", place_in(self.sources))
        return x

    def series(self, x: Floats) -> pd.Series:
        units = x.astype(np.int64) if self.integer and (x == np.rint(x)).all() else x.copy()
        return pd.Series(units, self.sources.rename("source"), name="units")

    def _named(self, faulty: Flags) -> list[tuple[int, str]]:
        """The first few of these sources; over time, only the first period of each."""
        places = np.flatnonzero(faulty).tolist()
        if self.sources.name != OVER_TIME:
            return [(s, shown(self.sources[s])) for s in places[:20]]
        periods: dict[Any, list[int]] = {}
        for s in places:
            periods.setdefault(timeless(self.sources[s]), []).append(s)
        return [
            (
                s,
                f"{shown(label)} in {as_text(self.sources[s][-1])}"
                + f" (and {len(rest)} more periods)" * bool(rest),
            )
            for label, (s, *rest) in list(periods.items())[:20]
        ]

    def violations(self, x: Floats) -> list[str]:
        """The limits that x breaks, in words."""
        found = []
        if self.spend(x) > self.budget * (1 + LEVEL_TOLERANCE):
            cost = _beside(self.spend(x), self.budget)
            found.append(f"it costs {cost}, above the budget of {self.budget:,.10g}")
        for s, name in self._named((x < self.minimum) | (x > self.capacity)):
            least, most = self.minimum[s], self.capacity[s]
            limit = (
                f"below its minimum of {least:g}"
                if x[s] < least
                else f"above its capacity of {most:g}"
            )
            limit = f"not its fixed {least:g}" if least == most else limit
            found.append(f"{name} has {x[s]:g} units, {limit}")
        for s, name in self._named((x > 0) & (x < self.minimum_if_used)):
            least = self.minimum_if_used[s]
            found.append(f"{name} has {x[s]:g} units, below its minimum buy of {least:g}")
        if self.integer and (x != np.rint(x)).any():
            found.append("its units are not all whole")
        if self.constraints:
            activity, titles = self.activity(x), self.row_titles()
            broken = self.feasible_set().broken_rows(x)
            for row in np.flatnonzero(broken).tolist():
                rule = self.constraints[row]
                found.append(
                    f"{titles[row][1]} is at {_beside(activity[row], rule.lower, rule.upper)}"
                )
        return found + [said for rule in self.extra_rules for said in rule.broken(x)]


def _beside(value: float, *limits: float) -> str:
    """With no more digits than it takes to tell it from the limits."""
    close = any(math.isclose(value, limit, rel_tol=1e-5) for limit in limits)
    return f"{value:,.12g}" if close else f"{float(f'{value:.6g}'):,.12g}"


def _whole_limits(least: Floats, most: Floats, sources: pd.Index) -> tuple[Floats, Floats]:
    low, high = np.ceil(least * (1 - 1e-15)), np.floor(most * (1 + 1e-15))
    for s in np.flatnonzero((low > high) & (least <= most)):
        raise InfeasibleError(
            f"No whole number of units lies between the minimum of {least[s]:g} and the capacity "
            f"of {most[s]:g} on source {shown(sources[s])}: they round to {low[s]:g} and "
            f"{high[s]:g}. Widen them, or allow fractions (integer=False, --continuous).",
            [f"minimum of {sources[s]}", f"capacity of {sources[s]}"],
        )
    return low, high
