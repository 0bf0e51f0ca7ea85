"""LUGreedy (Chen, Lin, Tan, Zhao and Zhou 2016, Algorithm 2).

Each edge's chance lies in an interval, and a plan's robust ratio is the least, over those chances,
of its influence divided by the best plan's. Write f_lower and f_upper for the influence with every
chance at its lower or its upper end.

Influence rises with each chance. So the plan is always worth at least f_lower(plan), and the best
plan at most the optimum of f_upper, of which greedy is sure of a known share. Dividing the one by
the other gives a floor under the ratio.
"""

from __future__ import annotations

import math

import numpy as np

from ..base.arrays import Floats
from ..core.master import greedy_plans
from ..search.backend import Backend, Proposal
from ..search.state import Search
from ..search.task import Task, search_of
from ..sets.base import Profile


class LuGreedy(Backend):
    """Greedy on the lower and on the upper ends of the intervals; the better plan on the lower.

    `details["ratio_bound"]` is (1 − 1/e) f_lower(plan) / f_upper(greedy on upper), a floor under
    the plan's robust ratio. With unequal costs greedy is sure of half as much, and so is this.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Box(rba.Bipartite([[0.6]]), 0.5, 0.7), 2).solve(LuGreedy()).value
    0.75
    """

    name = "lu_greedy"
    supports = frozenset({"integer", "network"})

    def _refusal(self, profile: Profile) -> str | None:
        if profile.ends:
            return None
        return "it needs an interval for each edge, from a Box or a Hyperparametric set"

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        assert search.profile.ends
        lower, upper = (search.against([model]) for model in search.profile.ends())
        plan_for_lower = _greedy_plan(lower)
        plan_for_upper = _greedy_plan(upper)
        plan = max(plan_for_lower, plan_for_upper, key=lower.score)

        search.score(search.fitted(plan))
        # The search's own scenario may not reward all that the upper ends do, so the plan is also
        # offered as it stands.
        search.worst_case(plan)
        search.request.stop = True

        greedy_guarantee = 1 - 1 / math.e
        if np.ptp(search.feasible_set.cost) > 0:
            greedy_guarantee /= 2
        upper_value = upper.worst_case(plan_for_upper).attained
        if upper_value == 0:  # no plan reaches anything, so every plan is optimal
            ratio_bound = 1.0
        else:
            ratio_bound = greedy_guarantee * lower.worst_case(plan).value / upper_value
        return Proposal(details={"ratio_bound": ratio_bound})


def _greedy_plan(end: Search) -> Floats:
    """Greedy on a search whose one scenario is an end of the intervals."""
    return greedy_plans.best_for(end.scenarios, end.feasible_set, end.clock, shares=np.ones(1))
