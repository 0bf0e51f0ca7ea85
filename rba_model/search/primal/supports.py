"""Plans under rules on use: settle which sources to use, and then solve for their units.

>>> import numpy as np, rba_model as rba
>>> p = np.random.default_rng(0).uniform(0.1, 0.6, (3, 12, 30)) ** 3
>>> for build in (rba.Bipartite, lambda each: rba.Response(each, rba.curves.Tanh(1))):
...     futures = rba.Finite(map(build, p))
...     print(rba.Problem(futures, 6, fixed_cost=1).solve(gap=0.01).feasible)
True
True
"""

from __future__ import annotations

import numpy as np

from ...base.arrays import Flags, Floats
from ...core.limits.nearest import rounded_plan
from ..state import Search, SearchOptions
from ..steps import as_step
from .fixed_amounts import by_fixed_amounts
from .rounding import score_with_steps

_SUPPORT_SIZES = 12
# A fractional point is rounded on each of the first so many calls, and then once in so many.
_ROUNDING_EVERY = 4
# A search on the sources costs as much as many nodes, so it is ever rarer.
_SEARCHING_CALLS = (1, 6, 24, 96)
_INNER_EFFORT = 0.05


class Supports:
    """Turns a point of the relaxation into plans, by settling which sources to use."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._solve = search.above
        self._calls = 0
        self._tried: set[bytes] = set()

    def __call__(self, x: Floats, used: Floats) -> None:
        """`used` says how far each source counts as used, from 0 to 1."""
        search = self._search
        self._calls += 1
        is_decided = (np.minimum(used, 1 - used) < 1e-6).all()
        is_due = self._calls < _ROUNDING_EVERY or self._calls % _ROUNDING_EVERY == 0
        if is_decided or is_due or search.best is None:
            self._settle(np.where(used >= 0.5, x / np.maximum(used, 0.5), 0.0))
        may_search = search.scenarios.linear and not is_decided and self._calls in _SEARCHING_CALLS
        if may_search and not search.done:
            for plan in by_fixed_amounts(search, x, used):
                self._settle(plan)

    def by_ranking(self) -> None:
        """With no relaxation: try ever more of the sources that a plan free of rules uses most."""
        search = self._search
        feasible = search.feasible_set
        self._settle(search.options.starts[-1] if search.options.starts else feasible.lower)
        options = SearchOptions([feasible.lower])
        free = search.apart(feasible=feasible.without_rules(), options=options)
        self._solve(free, _INNER_EFFORT)
        x = free.best
        if x is None or not x.any():
            return
        rank = np.argsort(np.argsort(-x * (feasible.cost + 1e-9), kind="stable"))

        def use(support: Flags) -> None:
            if not search.done:
                self._settle(np.where(support, np.maximum(x, 1), feasible.lower))

        for size in np.unique(np.geomspace(1, np.count_nonzero(x), _SUPPORT_SIZES).round()):
            use(rank < size)
        # Each of the leaders: alone, left out, and moved into or out of the best plan.
        for place in range(min(len(x), _SUPPORT_SIZES)):
            leader = rank == place
            use(leader)
            use((x > 0) & ~leader)
            use(leader if search.best is None else (search.best > 0) ^ leader)

    def _settle(self, x: Floats) -> None:
        """Offer the nearest plan, and then the best units for the sources that it uses."""
        search = self._search
        feasible = search.feasible_set
        plan = rounded_plan(feasible, x)
        if plan is None:
            return
        score_with_steps(search, plan)
        support = (plan > 0).tobytes()
        if not feasible.indicators or support in self._tried:
            return
        self._tried.add(support)
        within = feasible.on_support(plan)
        if within is None:
            return
        # The inner search sees no fees, so its objective lacks the hurdle on them.
        hurdle_on_fees = search.goal.hurdle * (feasible.budget - within.budget)
        options = SearchOptions(cutoff=search.incumbent.objective + hurdle_on_fees)
        with search.restricted(within, gap=search.gap / 4, start=plan, options=options) as inner:
            self._solve(inner, _INNER_EFFORT)


def _is_an_oracle_with_fees(search: Search) -> bool:
    has_indicators = search.feasible_set.indicators is not None
    return search.level is None and bool(search.scenarios.functions) and has_indicators


@as_step("ranked supports", when=_is_an_oracle_with_fees)
def ranked_supports(search: Search, effort: float) -> None:
    Supports(search).by_ranking()
