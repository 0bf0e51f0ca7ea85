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
from .doses import by_doses
from .rounding import score_with_steps

_SUPPORT_SIZES = 12


class Supports:
    """Turns a point of the relaxation into plans, by settling which sources to use."""

    def __init__(self, search: Search) -> None:
        self._search, self._calls, self._solve = search, 0, search.above
        self._tried: set[bytes] = set()

    def __call__(self, x: Floats, used: Floats) -> None:
        search = self._search
        self._calls += 1
        settled = (np.minimum(used, 1 - used) < 1e-6).all()
        if settled or search.best is None or self._calls < 4 or self._calls % 4 == 0:
            self._settle(np.where(used >= 0.5, x / np.maximum(used, 0.5), 0.0))
        # Ever more rarely, since a search costs as much as many nodes.
        if self._calls in (1, 6, 24, 96) and not settled and search.scenarios.linear:
            for plan in () if search.done else by_doses(search, x, used):
                self._settle(plan)

    def by_ranking(self) -> None:
        """With no relaxation: try ever more of the sources that a plan free of rules uses most."""
        search, feasible = self._search, self._search.feasible_set
        self._settle(search.options.starts[-1] if search.options.starts else feasible.lower)
        free = search.apart(
            feasible=feasible.without_rules(), options=SearchOptions([feasible.lower])
        )
        self._solve(free, 0.05)
        if (x := free.best) is None or not x.any():
            return
        rank = np.argsort(np.argsort(-x * (feasible.cost + 1e-9), kind="stable"))
        sizes = np.unique(np.geomspace(1, np.count_nonzero(x), _SUPPORT_SIZES).round())

        def use(support: Flags) -> None:
            if not search.done:
                self._settle(np.where(support, np.maximum(x, 1), feasible.lower))

        for size in sizes:
            use(rank < size)
        for place in range(min(len(x), _SUPPORT_SIZES)):  # each leader alone, left out, and toggled
            one = rank == place
            use(one)
            use((x > 0) & ~one)
            use(one if search.best is None else (search.best > 0) ^ one)

    def _settle(self, x: Floats) -> None:
        search, feasible = self._search, self._search.feasible_set
        if (plan := rounded_plan(feasible, x)) is None:
            return
        score_with_steps(search, plan)
        if not feasible.indicators or (key := (plan > 0).tobytes()) in self._tried:
            return
        self._tried.add(key)
        if (within := feasible.on_support(plan)) is not None:
            sunk = search.goal.hurdle * (feasible.budget - within.budget)
            options = SearchOptions(cutoff=search.incumbent.objective + sunk)
            with search.restricted(
                within, gap=search.gap / 4, start=plan, options=options
            ) as inner:
                self._solve(inner, 0.05)


def _is_an_oracle_with_switches(search: Search) -> bool:
    return search.level is None and bool(
        search.scenarios.functions and search.feasible_set.indicators
    )


@as_step("ranked supports", when=_is_an_oracle_with_switches)
def ranked_supports(search: Search, effort: float) -> None:
    Supports(search).by_ranking()
