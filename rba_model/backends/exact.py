"""The exact backend for few whole units and many scenarios."""

from __future__ import annotations

from ..search.backend import FEATURES, Backend, Proposal
from ..search.exact.milp import MilpRounds
from ..search.exact.picks import WORK, can_pick, prove
from ..search.steps import run_steps
from ..search.task import Task, search_of
from .auto import HEURISTICS, LIGHT

# The pick search's first and easiest goal gets this share of its work. If that is too little, the
# MILP takes over early.
_FIRST_GOAL_SHARE = 0.02


class Exact(Backend):
    """Exact for whole units: a search for a plan that is better in every scenario.

    With many scenarios and up to a few dozen units it is far quicker than `milp`. Where the search
    does not apply or makes no headway, the MILP takes over.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Exact()).value
    0.75
    """

    name = "exact"
    supports = frozenset(FEATURES) - {"continuous", "cluster"}
    exact = True
    _logs_steps = True
    most_masters = 500

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        run_steps(search, HEURISTICS, LIGHT)
        if not search.done and can_pick(search) and not search.feasible_set.indicators:
            with search.logged("pick search"):
                prove(search, WORK * search.scenarios.count / 2, first_share=_FIRST_GOAL_SHARE)
        if not search.done:
            with search.logged("MILP"):
                MilpRounds().close_gap(search)
        return Proposal()
