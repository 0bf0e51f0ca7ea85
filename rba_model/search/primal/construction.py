"""First plans: the starts that were given, and greedy."""

from __future__ import annotations

from ...core.master import greedy_plans
from ...core.master.goals import Goal
from ..state import Search
from ..steps import as_step, counts_units

_GREEDY_UNITS = 3000


def _greedy_suits(search: Search) -> bool:
    feasible = search.feasible_set
    few = feasible.units <= _GREEDY_UNITS or bool(search.scenarios.functions)
    return counts_units(search) and feasible.plain and few and search.best is None


@as_step("greedy", when=_greedy_suits, always=True)
def greedy(search: Search, effort: float) -> None:
    shares = search.relaxed.shares
    search.score(greedy_plans.best_for(search.scenarios, search.feasible_set, search.clock, shares))


def _starts_matter(search: Search) -> bool:
    """A first start that is only the bare minimums would be a poor point to climb from."""
    feasible = search.feasible_set
    hard_to_find = bool(feasible.indicators) or (search.integer and not feasible.plain)
    return search.options.warm is not None or search.goal != Goal() or hard_to_find


@as_step("starts", when=_starts_matter, always=True)
def given_starts(search: Search, effort: float) -> None:
    search.score_starts()
