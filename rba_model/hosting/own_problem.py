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
from ..sets.base import profile_of
from .host import Host, Placement

MAIN = "the objective"
# What a continuous source gets, as a share of its range, if a rule needs it used and no more.
_TRACE = 1e-10


class ProblemHost(Host):
    """The first columns are the sources' units, and the first slot is the problem's own term."""

    def __init__(
        self, declared: ProblemData, feasible: FeasibleSet, options: dict[str, Any], shift: float
    ) -> None:
        self._declared, self._feasible, size = declared, feasible, len(feasible.cost)
        program = Program()
        self._x = x = program.add_columns(size, feasible.lower, feasible.upper, feasible.integer)
        indicators = feasible.indicators or Indicators(
            np.zeros(size), np.zeros(size), 0 * feasible.rows
        )
        seen = np.any([np.zeros(size), *(rule.sees(size) for rule in declared.extra_rules)], axis=0)
        marked = indicators._replace(rows=np.vstack([indicators.rows, seen]))
        if np.isinf(feasible.upper[marked.ruled(feasible.integer)]).any():
            raise InputError(
                "Beside floors or flights, you need a budget or capacities for fees, alternatives "
                "and rules on which sources are used."
            )
        self._ruled, self._used = marked.add_to(
            program, x, 1.0, feasible.upper, feasible.integer, 0.0
        )
        self._counted, used = marked.counted[self._ruled], np.zeros(size, np.int64)
        used[self._ruled], columns = self._used, np.append(x, self._used)
        spend = np.append(feasible.cost, indicators.fee[self._ruled])
        if math.isfinite(feasible.budget):
            program.add_rows((spend[None], columns), upper=feasible.budget)
        sides = np.hstack([feasible.rows, indicators.rows[:, self._ruled]])
        program.add_rows((sides, columns), lower=feasible.row_lower, upper=feasible.row_upper)
        for rule in declared.extra_rules:
            rule.add_to(program, x, used)
        self._units = program.add_columns(size, -np.inf, np.inf)
        program.add_rows((1, self._units), (-1, x), lower=0, upper=0)
        placements = [
            self._placement(program, MAIN, declared.influence, declared.objective, options)
        ]
        placements[0], value = (
            placements[0]._replace(relative_to=declared.relative_to),
            placements[0].value,
        )
        for name, floor in declared.floors.items():
            placements.append(
                self._placement(program, name, floor.uncertainty, floor.objective, options)
            )
            program.add_rows((1, [placements[-1].value]), lower=floor.level)
        spend = spend * feasible.money
        if declared.level is not None:
            program.add_rows((1, [value]), lower=declared.level)
            program.objective[columns] = -spend
        else:
            program.objective[value], program.objective[columns] = 1.0, -declared.hurdle * spend
        if declared.min_return:
            program.add_rows((1, [value]), (-declared.min_return * spend[None], columns), lower=0)
        super().__init__(program, placements, -shift)

    def _placement(
        self, program: Program, name: str, influence: Any, objective: Any, options: dict[str, Any]
    ) -> Placement:
        profile = profile_of(influence)
        own: Ints = self._declared.sources.get_indexer(profile.sources)
        units = self._units[own]
        known = {key: each for key, each in options.items() if key in profile.options}
        return Placement(
            name,
            influence,
            objective,
            known,
            units,
            int(program.add_columns(1, -np.inf, np.inf)[0]),
        )

    def most_units(self, placement: Placement) -> float:
        return self._feasible.units + float(self._feasible.lower.sum())

    def plan(self, z: Floats) -> Floats:
        return z[self._x]

    def at(self, x: Floats) -> Floats:
        """Columns for a plan, but for those of the extra rules and the terms' values."""
        z = np.zeros(len(self.lower))
        z[self._x], z[self._used] = x, x[self._ruled] > 0
        return super().cleaned(z, whole=True)

    def cleaned(self, columns: Floats, whole: bool) -> Floats:
        """A plan keeps its limits to the last digit, which a solver's point need not."""
        z, feasible = super().cleaned(columns, whole), self._feasible
        if not whole or feasible.integer:
            return z
        x, on, ruled = z[self._x], z[self._used] > 0, self._ruled
        x[ruled] = np.where(
            on, np.maximum(x[ruled], _TRACE * feasible.upper[ruled] * self._counted), 0.0
        )
        over = max([1.0, *(rule.overrun(x) for rule in self._declared.extra_rules)])
        z[self._x] = feasible.tidied(x / (over * (1 + 1e-13)) if over > 1 else x)
        return super().cleaned(z, whole)

    def allows(self, z: Floats) -> bool:
        declared, x = self._declared, self.plan(z)
        return declared.goal.admits(
            z[self.placements[0].value], declared.spend(x)
        ) and not declared.violations(x)
