"""The two models that the MILP solves: an outer approximation of any goal, and a set cover.

Both are maximised, and both scale their objectives to suit the solver's absolute tolerances.
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Floats, Ints
from ...base.tolerances import LEVEL_TOLERANCE
from ...core.linear.level_columns import Levels
from ...core.linear.target_rows import ROW_SIZE, WIDE, TargetRows
from ...core.programs.program import Program
from ..state import Search

# What the solver's tolerances may hide, as a share of the ceiling.
SAFETY = 2e-8
# Whole costs stay as they are, so that the solver sees that they are whole, while the best cost is
# under the first of these. Other costs are scaled so that the best is about the second.
_LARGEST_WHOLE_COST = 1e9
_COST_SIZE = 1e4
# A value is scaled as if some source could take at least so many units.
_LEAST_RANGE = 10.0


class OuterModel:
    """A column for each target, held down by cuts (Duran and Grossmann 1986).

    Every cut lies above its target's reach at every whole plan, so the model is a relaxation
    however few cuts it has, and the solver's bound on it is a bound on the search.

    Values are shares of `ceiling`, which is at least the optimum (or is a cover's level).
    """

    def __init__(self, search: Search, ceiling: float) -> None:
        scenarios = search.scenarios
        feasible = search.feasible_set
        if search.level is not None:
            feasible = feasible.with_budget(min(search.incumbent.cost, feasible.budget))
        self._search = search
        self._feasible = feasible
        self.ceiling = ceiling

        levels = Levels(scenarios, search.segments)
        tops = levels.point(feasible.upper)
        self._levels = levels
        self._unit = np.where(tops > WIDE, tops, 1.0)
        self.program = levels.program(feasible, self._unit[: levels.sources])
        self._rows = TargetRows(
            self.program,
            np.arange(levels.columns),
            levels,
            scenarios,
            search.feasible_set,
            ceiling,
            self._unit,
        )

        # The program's objective is `_size` times a value's share less `_offset`, or times −cost.
        self._offset = 0.0
        if search.level is None:
            # Per unit, a gain must stay above the solver's dual tolerance.
            self._size = ROW_SIZE * max(_LEAST_RANGE, (tops / self._unit).max())
            self._maximise_the_value()
        else:
            self._size = cost_scale(feasible.whole_costs, search.incumbent.cost, feasible.budget)
            self._add_score(least=1 - LEVEL_TOLERANCE)
            self._charge_for_cost(self._size)

    def _maximise_the_value(self) -> None:
        hurdle = self._search.goal.hurdle
        if hurdle:
            self._charge_for_cost(self._size * hurdle / self.ceiling)
        if self._search.scenarios.count == 1:  # a dense row would slow every pivot
            self.program.objective[self._rows.reach] = self._size * self._rows.shares.toarray()[0]
            self._offset = self._rows.base[0]
        else:
            score = self._add_score(least=0)
            self.program.objective[score] = self._size

    def _add_score(self, least: float) -> int:
        """Add a column that is at most the score of the scenarios' values."""
        rows = self._rows
        (score,) = self.program.add_columns(1, least, 1)
        join = self._search.scenarios.join
        join.hold_down(self.program, score, (rows.shares, rows.reach), rows.base, ROW_SIZE)
        return int(score)

    def _charge_for_cost(self, rate: float) -> None:
        """A column that is fixed at 0 is left out, since its cost may be too large for a solver."""
        program = self.program
        program.objective = np.where(program.upper > 0, -rate * program.cost, 0.0)

    def cut_at(self, x: Floats, fill: Floats | None = None) -> int:
        return self._rows.cut_at(x, fill)

    def columns_of(self, x: Floats) -> Floats:
        return self._levels.point(x) / self._unit

    def plan_of(self, columns: Floats) -> Floats:
        """The solver's units, which are fractional only in wide columns."""
        unit = self._unit[: self._levels.sources]
        x = columns[: len(unit)] * unit
        x = np.where(unit > 1, x, np.rint(x))
        return np.clip(x, self._feasible.lower, self._feasible.upper)

    def scaled(self, objective: float) -> float:
        """A value or a cost as the program counts it."""
        if self._search.level is not None:
            return -objective * self._size
        return (objective / self.ceiling - self._offset) * self._size

    def bound(self, reported: float) -> float:
        """The solver's bound in the search's units, with room for its tolerances."""
        if self._search.level is not None:
            return least_cost(reported, self._size)
        share = reported / self._size + self._offset + SAFETY
        # The model's optimum is 0 or at least its smallest term.
        if share < self._rows.smallest and not self._search.goal.hurdle:
            return 0.0
        return share * self.ceiling


class SetCoverModel:
    """A row for each open target, and a column for each source that is still free.

    It is exact, so it needs no cuts. Its other methods mean what those of `OuterModel` do.
    """

    def __init__(self, search: Search, targets: Ints) -> None:
        feasible = search.feasible_set
        incidence = search.scenarios.incidence
        assert incidence
        best_cost = search.incumbent.cost
        self._lower = feasible.lower
        self._free = np.flatnonzero(feasible.upper > feasible.lower)
        self._paid = feasible.spend(feasible.lower)
        self._size = cost_scale(feasible.whole_costs, best_cost, best_cost)

        self.program = Program()
        # One column is spare, so that the program is never empty.
        x = self.program.add_columns(len(self._free) + 1, 0, 1, True)[:-1]
        self.program.objective[x] = -self._size * feasible.cost[self._free]
        reaches = incidence.hazards[self._free][:, targets].T.astype(bool)
        self.program.add_rows((reaches.astype(np.float64), x), lower=1)

    def cut_at(self, x: Floats, fill: Floats | None = None) -> int:
        return 0

    def columns_of(self, x: Floats) -> Floats:
        return x[self._free]

    def plan_of(self, columns: Floats) -> Floats:
        x = self._lower.copy()
        x[self._free] = np.rint(columns[:-1])
        return x

    def scaled(self, objective: float) -> float:
        return (self._paid - objective) * self._size

    def bound(self, reported: float) -> float:
        return self._paid + least_cost(reported, self._size)


def cost_scale(whole_costs: bool, best_cost: float, usual_cost: float) -> float:
    """The factor on costs in a program that minimises them."""
    if whole_costs and best_cost < _LARGEST_WHOLE_COST:
        return 1.0
    return _COST_SIZE / (usual_cost or 1.0)


def least_cost(reported: float, scale: float) -> float:
    """From the solver's bound on minus the scaled cost. Its tolerances are absolute, so they hide
    as much of a cost that is far below the one by which the program was scaled."""
    return (-reported - SAFETY * max(-reported, _COST_SIZE)) / scale
