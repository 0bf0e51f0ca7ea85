"""The exact backend for continuous units."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..core.limits.segments import fill_of
from ..core.linear.closed_forms import cones
from ..search.backend import Backend, Proposal
from ..search.dual.relaxation import relax_and_round
from ..search.dual.tangent_climb import climb
from ..search.primal.rounding import score_rounded
from ..search.state import Search
from ..search.task import Task, search_of

if TYPE_CHECKING:
    from ..core.programs.in_cvxpy import Solver

# Scenarios alone close in slowly on a curved set; after this many, tangents win the last digits.
_MASTERS_BEFORE_TANGENTS = 10
# The most steps of that climb. Rough worst cases cannot give the last digits, so they get fewer.
_ACCURATE_CLIMB_STEPS = 500
_ROUGH_CLIMB_STEPS = 20


@dataclass(frozen=True)
class Conic(Backend):
    """Exact for continuous units: CVXPY's exponential cones.

    The solver's word is not taken: tangents at its answer, polished if need be, give the bound.

    Parameters
    ----------
    solver : str, optional
        Any that CVXPY has for such cones; by default Clarabel, then SCS if that fails.

    Examples
    --------
    >>> import rba_model as rba
    >>> round(rba.Problem(rba.Bipartite([[0.5]]), 2, integer=False).solve(Conic("SCS")).value, 6)
    0.75
    """

    solver: str | None = None

    name = "conic"
    supports = frozenset(
        {"continuous", "constraints", "network", "adversary", "cvar", "cover", "returns"}
    )
    exact = True
    most_masters = 5 * _MASTERS_BEFORE_TANGENTS

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        # CVXPY takes a second or two to import.
        from ..core.programs.in_cvxpy import Solver

        solver = Solver(self.solver)
        if search.options.warm is not None:
            search.score_starts()
        solver_used = _solve_cones(search, solver)
        relax_and_round(search)

        masters_solved = search.options.round + 1
        if search.separation.tangent_steps and masters_solved >= _MASTERS_BEFORE_TANGENTS:
            steps = _ACCURATE_CLIMB_STEPS if search.separation.accurate else _ROUGH_CLIMB_STEPS
            climb(search, steps, search.best)
            search.request.stop = True
        return Proposal(details={"solver": solver_used})


def _solve_cones(search: Search, solver: Solver) -> str | None:
    """Score the conic program's plan, and start the relaxation from the best plan so far.

    Returns the name of the solver that ran, if one did.
    """
    scenarios = search.scenarios
    feasible = search.feasible_set
    typical_plan = feasible.tidied(feasible.upper)
    typical_value = float(scenarios.score(scenarios.values(typical_plan)))
    if typical_value == 0 or search.clock.expired():
        return None

    # Each variable is a share of its source's range, and each target is worth about 1.
    targets = len(scenarios.form.weight) / scenarios.count
    if targets == 0:
        targets = 1.0
    ranges = np.where(feasible.upper > 0, feasible.upper, 1.0)
    program = cones(scenarios, feasible, typical_value / targets, ranges)
    program.objective -= program.cost * search.goal.hurdle * targets / typical_value

    # Half of the time is kept for proving the bound.
    columns, solver_used = solver.solve(program, search.clock.remaining / 2)
    if columns is not None:
        score_rounded(search, columns[: len(ranges)] * ranges)
        if search.best is None:
            search.relaxed.fill = None
        else:
            search.relaxed.fill = fill_of(search.segments, search.best)
    return solver_used
