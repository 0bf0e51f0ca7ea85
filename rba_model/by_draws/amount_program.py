"""A MILP on the amounts, with the problem's limits and goal. Its user bounds the score from
above."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from ..base.arrays import Floats, Ints
from ..core.programs import highs
from ..core.programs.program import Program
from .climb import nearest
from .mixtures import OutOfReachError
from .state import DrawSearch

_NODES = 2_000
# On so small a program, HiGHS's heuristics and restarts take far longer than its branching.
_BRANCHING_ONLY = highs.NO_HEURISTICS | {"mip_allow_restart": False}
# Values count in this share of their size, and a bound allows for the solver's tolerance in those.
_VALUE_UNIT = 1e-3
_SOLVER_ERROR = 1e-5


class Stretches(NamedTuple):
    """The columns by which each of some quantities lies on one stretch between two of its points.
    All three are per stretch."""

    owner: Ints  # the quantity
    chosen: Ints
    fills: Ints  # how far along its stretch the quantity is, from 0 to 1


class AmountProgram:
    """The `amounts` count in their sizes, and the `score` in `worth`."""

    def __init__(self, search: DrawSearch) -> None:
        self._search = search
        decisions = search.decisions
        size = decisions.size
        self.worth = _VALUE_UNIT * (search.value_size or 1.0)
        self.program = program = Program()
        self.amounts = program.add_columns(
            len(size), decisions.lower / size, decisions.upper / size
        )
        self.score = program.add_columns(1, -np.inf, np.inf)
        units = decisions.row_sizes
        program.add_rows(
            (sp.diags(1 / units) @ decisions.rows @ sp.diags(size), self.amounts),
            lower=decisions.row_lower / units,
            upper=decisions.row_upper / units,
        )
        self._objective_unit = self._add_goal()

    def _add_goal(self) -> float:
        """Returns what one of the objective is worth."""
        search = self._search
        goal = search.goal
        program = self.program
        cost = search.decisions.cost * search.decisions.size
        if search.has_a_target:
            needed = goal.needed(search.decisions.fixed_cost) / self.worth - _SOLVER_ERROR
            owed = -goal.min_return / self.worth * cost[None]
            program.add_rows((owed, self.amounts), (1, self.score), lower=needed)
        if goal.level is not None:
            unit = _VALUE_UNIT * (float(cost.sum()) or 1.0)
            program.objective[self.amounts] = -cost / unit
            return unit
        program.objective[self.score] = 1.0
        program.objective[self.amounts] = -goal.hurdle * cost / self.worth
        return self.worth

    def add_stretches(self, quantities: sp.csr_array, points: list[Floats]) -> Stretches:
        """Row i of `quantities`, times the amounts, must lie within `points[i]`, which rise."""
        program = self.program
        owner = np.repeat(np.arange(len(points)), [len(its_points) - 1 for its_points in points])
        begins = np.concatenate([its_points[:-1] for its_points in points])
        widths = np.concatenate([np.diff(its_points) for its_points in points])
        chosen = program.add_columns(len(owner), 0, 1, whole=True)
        fills = program.add_columns(len(owner), 0, 1)
        size = self._search.decisions.size
        unit = quantities @ size

        def by_owner(entries: Floats) -> sp.csr_array:
            return sp.csr_array((entries, (owner, np.arange(len(owner)))))

        program.add_rows((by_owner(np.ones(len(owner))), chosen), lower=1, upper=1)
        program.add_rows((1, fills), (-1, chosen), upper=0)
        program.add_rows(
            (by_owner(begins / unit[owner]), chosen),
            (by_owner(widths / unit[owner]), fills),
            (-sp.diags(1 / unit) @ quantities @ sp.diags(size), self.amounts),
            lower=0,
            upper=0,
        )
        return Stretches(owner, chosen, fills)

    def solve(self) -> Floats | None:
        """Tighten the search's bound, offer it the best amounts, and return those if there are
        any."""
        search = self._search
        decisions = search.decisions
        goal = search.goal
        options = {"mip_rel_gap": search.gap / 4, "mip_max_nodes": _NODES} | _BRANCHING_ONLY
        answer = highs.solve(self.program, None, search.clock, **options)
        if answer.bound == -math.inf and not search.incumbent.has_plan:
            raise OutOfReachError
        if answer.bound is not None and math.isfinite(answer.bound):
            fixed_part = goal.objective(0.0, decisions.fixed_cost)
            most = (answer.bound + _SOLVER_ERROR) * self._objective_unit
            search.tighten(goal.sense * most + fixed_part)
        if answer.columns is None:
            return None
        y = np.clip(answer.columns[self.amounts] * decisions.size, decisions.lower, decisions.upper)
        within = decisions.tidied(y)
        if within is None:
            within = nearest(decisions, y)
        if within is not None:
            search.consider(within)
        return y
