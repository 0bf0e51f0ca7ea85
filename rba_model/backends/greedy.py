"""Greedy, and greedy for each scenario in turn."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..base.threads import in_threads
from ..core.influence.form import THREADED_EDGES
from ..core.master import greedy_plans
from ..search.backend import ANY_MODEL, Backend, Proposal
from ..search.dual.relaxation import FirstCuts
from ..search.state import Search
from ..search.task import Task, search_of

# With more edges than this, the memory for two jobs at once matters more than their time.
_MOST_SHARED_EDGES = 50_000_000


class Greedy(Backend):
    """Lazy greedy by gain per cost; on the minimum when there are several scenarios.

    This is Soma et al.'s (2014) Algorithm 2, or their Algorithm 1 where returns do not diminish.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Greedy()).value
    0.75
    """

    name = "greedy"
    supports = ANY_MODEL | {"integer", "cover"}

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        if _gains_from_a_second_core(search):
            jobs: list[Callable[[], object]] = [
                lambda: _grow(search),
                lambda: search.kept(FirstCuts),
            ]
            in_threads(lambda job: job(), jobs)
        else:
            _grow(search)
        return Proposal()


def _gains_from_a_second_core(search: Search) -> bool:
    """On a large graph, the bound that every plan gets takes as long as greedy does."""
    scenarios = search.scenarios
    if scenarios.functions or scenarios.remote or scenarios.curves:
        return False
    return THREADED_EDGES < scenarios.edges <= _MOST_SHARED_EDGES


def _grow(search: Search) -> None:
    scenarios = search.scenarios
    feasible = search.feasible_set
    may_miss_a_dear_source = bool(np.ptp(feasible.cost)) or not scenarios.diminishing
    if scenarios.count == 1 and search.level is None and may_miss_a_dear_source:
        search.score(greedy_plans.best_for(scenarios, feasible, search.clock, np.ones(1)))
        return
    tracker = scenarios.track(feasible.lower, rising=True)
    try:
        if search.level is None:
            greedy_plans.grow_minimum(tracker, search.strides, search.clock)
        else:
            unlimited = search.strides._replace(budget=np.inf)
            greedy_plans.grow(tracker, unlimited, search.clock, level=search.level)
    finally:  # an interrupted run still scores the plan that it has reached
        x = tracker.x
        del tracker  # its per-target arrays are the bulk of a large solve's memory
        search.score(x)


class AllGreedy(Backend):
    """Greedy for each scenario alone; the best of those plans in the worst case (Hou 2019).

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(AllGreedy()).value
    0.75
    """

    name = "all_greedy"
    supports = ANY_MODEL | {"integer"}

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        for k in range(search.scenarios.count):
            scenario = search.scenarios.alone(k)
            plan = greedy_plans.best_for(scenario, search.feasible_set, search.clock, np.ones(1))
            search.score(plan)
            if search.clock.expired():
                break
        return Proposal()
