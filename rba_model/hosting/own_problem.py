"""One of our own problems as a host, for the rules that take columns or terms of their own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..base.arrays import Floats, Ints
from ..core.limits.feasible_set import FeasibleSet
from ..core.limits.indicators import Indicators
from ..core.programs.program import Program
from ..errors import InputError
from ..rules.data import ProblemData
from ..sets.base import Influence, profile_of
from .host import Host, Placement

MAIN = "the objective"
# What a continuous source gets, as a share of its range, if a rule needs it used and no more.
_TRACE = 1e-10
# A plan that overruns a rule is shrunk by this share more, so that rounding leaves it inside.
_INSIDE = 1e-13


class ProblemHost(Host):
    """The first columns are the sources' units, and the first term is the problem's own.

    A source that has a fee or a least order, or whose use some rule sees, is *ruled*: it has an
    indicator, which is a binary column that is 1 if it gets any units. The objective is less
    `shift`.
    """

    def __init__(
        self, declared: ProblemData, feasible: FeasibleSet, options: dict[str, Any], shift: float
    ) -> None:
        self._declared = declared
        self._feasible = feasible
        sources = len(feasible.cost)
        program = Program()
        self._x = program.add_columns(sources, feasible.lower, feasible.upper, feasible.integer)
        indicators = feasible.indicators
        if indicators is None:
            indicators = Indicators(np.zeros(sources), np.zeros(sources), 0 * feasible.rows)
        self._add_indicator_columns(program, indicators)

        # What a plan spends is `cost` on the `paid` columns: its units, and then its indicators.
        paid = np.append(self._x, self._used)
        cost = np.append(feasible.cost, indicators.fee[self._ruled])
        if math.isfinite(feasible.budget):
            program.add_rows((cost[None], paid), upper=feasible.budget)
        sides = np.hstack([feasible.rows, indicators.rows[:, self._ruled]])
        program.add_rows((sides, paid), lower=feasible.row_lower, upper=feasible.row_upper)
        self._add_extra_rules(program)

        placements = self._add_terms(program, options)
        self._add_goal(program, placements[0].value, paid, cost * feasible.money)
        super().__init__(program, placements, -shift)

    def _add_indicator_columns(self, program: Program, indicators: Indicators) -> None:
        feasible = self._feasible
        sources = len(feasible.cost)
        seen_by_rules = np.zeros(sources, bool)
        for rule in self._declared.extra_rules:
            seen_by_rules = np.logical_or(seen_by_rules, rule.sees(sources))
        # One more row makes those sources count as ruled. It never joins the program.
        marked = indicators._replace(rows=np.vstack([indicators.rows, seen_by_rules]))
        if np.isinf(feasible.upper[marked.ruled(feasible.integer)]).any():
            raise InputError(
                "Beside floors or flights, you need a budget or capacities for fees, alternatives "
                "and rules on which sources are used."
            )
        # The ruled sources, and their indicators' columns.
        self._ruled, self._used = marked.add_to(
            program, self._x, 1.0, feasible.upper, feasible.integer, 0.0
        )
        self._counted = marked.counted[self._ruled]

    def _add_extra_rules(self, program: Program) -> None:
        indicator_of_source = np.zeros(len(self._x), np.int64)
        indicator_of_source[self._ruled] = self._used
        for rule in self._declared.extra_rules:
            rule.add_to(program, self._x, indicator_of_source)

    def _add_terms(self, program: Program, options: dict[str, Any]) -> list[Placement]:
        """The problem's own term, and then one for each floor, with the row for its level."""
        declared = self._declared
        # A host wants each column of units to be defined by one equality.
        self._units = program.add_columns(len(self._x), -np.inf, np.inf)
        program.add_rows((1, self._units), (-1, self._x), lower=0, upper=0)
        main = self._placement(program, MAIN, declared.influence, declared.objective, options)
        placements = [main._replace(relative_to=declared.relative_to)]
        for name, floor in declared.floors.items():
            placement = self._placement(program, name, floor.uncertainty, floor.objective, options)
            program.add_rows((1, [placement.value]), lower=floor.level)
            placements.append(placement)
        return placements

    def _placement(
        self,
        program: Program,
        name: str,
        influence: Influence,
        objective: Any,
        options: dict[str, Any],
    ) -> Placement:
        """Give a term a column for its value, and those of the options that its set knows."""
        profile = profile_of(influence)
        positions: Ints = self._declared.sources.get_indexer(profile.sources)
        known_options = {key: option for key, option in options.items() if key in profile.options}
        value = int(program.add_columns(1, -np.inf, np.inf)[0])
        return Placement(name, influence, objective, known_options, self._units[positions], value)

    def _add_goal(self, program: Program, value: int, paid: Ints, money: Floats) -> None:
        """The objective, and the rows on the main term's `value`. The `paid` columns cost this
        `money`."""
        declared = self._declared
        if declared.level is not None:  # a cover: reach the level as cheaply as possible
            program.add_rows((1, [value]), lower=declared.level)
            program.objective[paid] = -money
        else:
            program.objective[value] = 1.0
            program.objective[paid] = -declared.hurdle * money
        if declared.min_return:
            program.add_rows((1, [value]), (-declared.min_return * money[None], paid), lower=0)

    def most_units(self, placement: Placement) -> float:
        return self._feasible.units + float(self._feasible.lower.sum())

    def plan(self, z: Floats) -> Floats:
        return z[self._x]

    def at(self, x: Floats) -> Floats:
        """Columns for a plan, but for those of the extra rules and the terms' values."""
        z = np.zeros(len(self.lower))
        z[self._x] = x
        z[self._used] = x[self._ruled] > 0
        return super().cleaned(z, whole=True)

    def cleaned(self, columns: Floats, whole: bool) -> Floats:
        """A plan keeps its limits to the last digit, which a solver's point need not."""
        feasible = self._feasible
        z = super().cleaned(columns, whole)
        if not whole or feasible.integer:
            return z
        x = z[self._x]
        ruled = self._ruled
        is_used = z[self._used] > 0
        trace = np.where(self._counted, _TRACE * feasible.upper[ruled], 0.0)
        x[ruled] = np.where(is_used, np.maximum(x[ruled], trace), 0.0)
        if self._declared.pattern is not None:
            x = self._declared.pattern.tidied(x)
        overrun = max([1.0, *(rule.overrun(x) for rule in self._declared.extra_rules)])
        if overrun > 1:
            x = x / (overrun * (1 + _INSIDE))
        z[self._x] = feasible.tidied(x)
        return super().cleaned(z, whole)

    def allows(self, z: Floats) -> bool:
        declared = self._declared
        x = self.plan(z)
        value = z[self.placements[0].value]
        return declared.goal.admits(value, declared.spend(x)) and not declared.violations(x)
