"""The exact backend for what is not concave."""

from __future__ import annotations

from ..search.backend import FEATURES, Backend, Proposal
from ..search.dual.tangent_climb import climb_on_support
from ..search.exact.branching import tree
from ..search.exact.milp import MilpRounds
from ..search.slices import run
from ..search.steps import run_steps
from ..search.task import Task, search_of
from .auto import HEURISTICS, LIGHT

# Scenarios alone close in slowly on a curved set; after this many, tangents win the last digits.
_MASTERS_BEFORE_TANGENTS = 10


class Branch(Backend):
    """Exact for fees, minimum buys and S-shapes: branch and bound on the relaxation.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Branch()).value
    0.75
    """

    name = "branch"
    supports = frozenset(FEATURES) - {"oracle"}
    exact = True
    _logs_steps = True
    most_masters = 5 * _MASTERS_BEFORE_TANGENTS

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        run_steps(search, HEURISTICS, LIGHT)
        with search.logged("full tree"):
            if search.level is None and not search.scenarios.curves:
                search.kept(tree).grow()
            else:
                MilpRounds().close_gap(search)

        is_curved = search.separation.tangent_steps and not search.integer
        masters_solved = task.round + 1
        if is_curved and masters_solved >= _MASTERS_BEFORE_TANGENTS and search.best is not None:
            run(climb_on_support(search, search.best), uses_spare_time=True)
            task.stop()
        return Proposal()
