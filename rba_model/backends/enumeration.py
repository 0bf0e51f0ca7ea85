"""Partial enumeration (Soma et al. 2014, section 2.1).

Greedy by gain per cost can fill the budget with cheap units and leave no room for a dear step that
matters more. So this runs greedy (their Algorithm 1) from every affordable start b₀ that adds units
to only a few sources, and keeps the best plan. One of the starts holds the most valuable sources of
an optimum, and from there any step that greedy cannot fit is worth little (their Theorem 2.1).

With several scenarios greedy works on their minimum, and there is no guarantee.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.arrays import Floats
from ..base.checks import count
from ..core.limits.feasible_set import FeasibleSet
from ..core.master import greedy_plans
from ..errors import UnsupportedError
from ..search.backend import Backend, Proposal
from ..search.state import Search
from ..search.task import Task, search_of

# A problem with more starts than this, or more work in edges visited, is refused before it begins.
_MOST_STARTS = 300_000
_MOST_WORK = 3e10
# One call of a user's function takes about as long as visiting this many edges.
_CALL_WORK = 20_000


def _starts(feasible: FeasibleSet, plan: Floats, first_source: int, depth: int) -> Iterator[Floats]:
    """The plan, and all affordable ones that add to at most `depth` sources from the first on."""
    yield plan
    if depth == 0:
        return
    money_left = feasible.budget - feasible.spend(plan)
    for source in range(first_source, len(plan)):
        room = int(feasible.upper[source] - plan[source])
        for units in range(1, room + 1):
            if units * feasible.cost[source] > money_left:
                break
            larger_plan = plan.copy()
            larger_plan[source] += units
            yield from _starts(feasible, larger_plan, source + 1, depth - 1)


def _most_starts(feasible: FeasibleSet, depth: int) -> float:
    """The number of starts if the budget barred none: sums of products of the sources' ranges."""
    room = feasible.upper - feasible.lower
    total = 1.0  # the start that adds nothing
    # In pass d, this counts the starts on exactly d sources by the last source that they use.
    by_last_source = room
    for _ in range(int(min(depth, feasible.units))):
        total += float(by_last_source.sum())
        ending_earlier = np.cumsum(by_last_source) - by_last_source
        by_last_source = room * ending_earlier
    return total


@dataclass(frozen=True)
class Enumeration(Backend):
    """Greedy from every start on a few sources.

    Parameters
    ----------
    depth : int
        How many. For one scenario, 3 gives 1 − 1/e of the optimum under any costs, and 1 half that.
        More than 300,000 starts are refused.

    Examples
    --------
    >>> import rba_model as rba
    >>> rba.Problem(rba.Bipartite([[0.5]]), 2).solve(Enumeration(depth=1)).value
    0.75
    """

    depth: int = 3

    name = "enumeration"

    def __post_init__(self) -> None:
        count(self.depth, "depth")

    def propose(self, task: Task) -> Proposal:
        search = search_of(task)
        self._refuse_if_too_large(search)
        feasible = search.feasible_set
        for start in _starts(feasible, feasible.lower, first_source=0, depth=self.depth):
            tracker = search.scenarios.track(start)
            greedy_plans.grow_minimum(tracker, search.strides, search.clock)
            if tracker.values.min() > search.incumbent.value:
                search.score(tracker.x)
            if search.clock.expired():
                break
        return Proposal()

    def _refuse_if_too_large(self, search: Search) -> None:
        scenarios = search.scenarios
        starts = _most_starts(search.feasible_set, self.depth)
        work_per_source = 1 + _CALL_WORK * len(scenarios.functions)
        work_per_start = scenarios.edges + len(search.feasible_set.cost) * work_per_source
        if starts > _MOST_STARTS or starts * work_per_start > _MOST_WORK:
            smaller = "depth=1, or " if self.depth > 1 else ""
            raise UnsupportedError(
                f"Enumeration to depth {self.depth} has up to {starts:,.0f} starts here, too many "
                f"to run. Use {smaller}backend 'auto' or 'greedy', whose bound shows how good the "
                "plan is."
            )
