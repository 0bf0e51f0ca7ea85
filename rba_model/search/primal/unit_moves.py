"""Whole units against a hurdle: the best plan at about the right cost, a unit more or less."""

from __future__ import annotations

import numpy as np

from ...core.master.goals import Goal
from ..state import Search
from ..steps import as_step, within_budget

_TRIES = 4  # the most promising sources, in each direction
_INNER_EFFORT = 0.25


def _move_units(search: Search) -> None:
    """Add or remove single units for as long as that raises the net value."""
    feasible = search.feasible_set
    while search.best is not None and not search.done:
        x = search.best
        gains = search.gains(x)
        one_more = np.minimum(feasible.upper - x, 1)
        one_fewer = -np.minimum(x - feasible.lower, 1)
        for steps in (one_more, one_fewer):
            values = search.scenarios.score(gains.values + gains.table(steps))
            net_gains = values - search.goal.hurdle * feasible.cost * steps - search.incumbent.value
            for source in np.argsort(-net_gains, kind="stable")[:_TRIES].tolist():
                if net_gains[source] > 0:
                    plan = search.best.copy()
                    plan[source] += steps[source]
                    search.score(plan)
        if search.best is x:
            return


def _has_a_hurdle_on_whole_units(search: Search) -> bool:
    return within_budget(search) and search.integer and bool(search.goal.hurdle)


@as_step("unit moves", when=_has_a_hurdle_on_whole_units)
def unit_moves(search: Search, effort: float) -> None:
    _move_units(search)
    if search.best is not None and not search.done:
        as_dear = search.feasible_set.with_budget(search.incumbent.cost)
        with search.restricted(as_dear, goal=Goal(), start=search.best) as inner:
            search.above(inner, _INNER_EFFORT * effort)
        _move_units(search)
