"""The exact backend for continuous units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.limits.segments import fill_of
from ..core.linear.closed_forms import cones
from ..search.backend import Backend, Proposal
from ..search.dual.relaxation import relax_and_round
from ..search.dual.tangent_climb import climb
from ..search.primal.rounding import score_rounded
from ..search.task import Task, search_of

# Scenarios alone close in slowly on a curved set; after this many, tangents win the last digits.
_MASTERS = 10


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
    most_masters = 5 * _MASTERS

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        # CVXPY takes a second or two to import.
        from ..core.programs.in_cvxpy import Solver

        solver = Solver(self.solver)
        scenarios, feasible, used = search.scenarios, search.feasible_set, None
        if search.options.warm is not None:
            search.score_starts()
        scale = float(scenarios.score(scenarios.values(feasible.tidied(feasible.upper))))
        if scale and not search.clock.expired():
            # Each variable is a share of its source's range, and each target is worth about 1.
            targets = len(scenarios.form.weight) / scenarios.count or 1.0
            unit = np.where(feasible.upper > 0, feasible.upper, 1.0)
            program = cones(scenarios, feasible, scale / targets, unit)
            program.objective -= program.cost * search.goal.hurdle * targets / scale
            columns, used = solver.solve(program, search.clock.remaining / 2)
            if columns is not None:
                score_rounded(search, columns[: len(unit)] * unit)
                search.relaxed.fill = (
                    None if search.best is None else fill_of(search.segments, search.best)
                )
        relax_and_round(search)
        if search.separation.tangent_steps and search.options.round + 1 >= _MASTERS:
            climb(search, 500 if search.separation.accurate else 20, search.best)
            search.request.stop = True
        return Proposal(details={"solver": used})
