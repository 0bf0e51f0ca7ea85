"""Improving a plan by swaps."""

from __future__ import annotations

from ..core.master import greedy_plans
from ..search.backend import ANY_MODEL, Backend, Proposal
from ..search.primal.swaps import improve
from ..search.task import Task, search_of


class LocalSearch(Backend):
    """Annealing on swaps, from the greedy plan or the `start` given.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(LocalSearch()).value
    0.75
    """

    name = "local_search"
    supports = ANY_MODEL | {"integer", "constraints", "cvar", "s_shapes"}

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        search.score_starts()
        if len(search.feasible_set.rows) == 0:  # greedy takes no notice of side constraints
            tracker = search.scenarios.track(search.feasible_set.lower)
            greedy_plan = greedy_plans.grow(tracker, search.strides, search.clock)
            search.score(greedy_plan)
        improve(search)
        return Proposal()
