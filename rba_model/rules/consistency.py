"""Refusals of problems whose arguments are each valid, but do not go together."""

from __future__ import annotations

import math

import numpy as np

from ..base.checks import shown
from ..base.tolerances import MOST_UNITS, ROUNDING
from ..core.limits.feasible_set import FeasibleSet
from ..errors import InfeasibleError, InputError, UnsupportedError
from .statement import Statement

_MOST_SOURCES_LISTED = 10  # more would bury the advice at the end of the message


def _only_budget_limits_spend(problem: Statement) -> bool:
    return problem.level is None and not problem.hurdle and not problem.min_return


def check_objective_suits_goal(problem: Statement) -> None:
    criterion = problem.criterion
    if criterion.needs_optima and (
        not _only_budget_limits_spend(problem) or problem.has_rules_beyond_a_pattern
    ):
        raise UnsupportedError(
            f"{criterion.name.capitalize()} needs a budget alone, at which each scenario "
            "has an optimum; it has no meaning beside a level, a hurdle or min_return, and "
            "does not take floors, flights, rules on='ever' or unsure prices."
        )
    if criterion.shifts and (
        problem.level is not None or problem.min_return or math.isinf(problem.budget)
    ):
        raise UnsupportedError(
            "The lift needs a budget, and takes no level and no min_return, which are on a "
            "plan's whole value. For such a level, add a Floor."
        )


def check_extra_rules(problem: Statement) -> None:
    if problem.cost_gamma and math.isinf(problem.budget):
        raise InputError("Unsure prices are a risk to a budget, so they need one.")
    if problem.has_extra_rules and "cluster" in problem.profile.features:
        raise UnsupportedError(
            "Floors and unsure prices need the edges in one place, not on a cluster."
        )


def check_floor_sources(problem: Statement, name: str, floor: Statement) -> None:
    missing = floor.sources.difference(problem.sources, sort=False).tolist()
    if missing:
        raise InputError(
            f"The floor {name!r} has the source {shown(missing[0])}, which the problem lacks."
        )


def check_limits(problem: Statement) -> None:
    """The budget and the sources' own limits must allow some plan, and no endless one."""
    if math.isinf(problem.budget) and _only_budget_limits_spend(problem):
        raise InputError("Without a budget, give a hurdle or a min_return above 0.")
    feasible = problem.feasible_set()
    _check_minimums_within_capacity(problem, feasible)
    if feasible.spend(feasible.lower) > feasible.budget * (1 + ROUNDING):
        raise _unaffordable_minimums(problem, feasible)
    _check_units_are_bounded(problem, feasible)


def _lower_limit_names(problem: Statement, feasible: FeasibleSet, s: int) -> list[str]:
    """The arguments that set source s's lower limit. Any minimum brings in the minimum buy."""
    names = [f"minimum of {problem.sources[s]}"]
    if feasible.lower[s] > problem.minimum[s]:
        names.append(f"minimum_if_used of {problem.sources[s]}")
    return names


def _check_minimums_within_capacity(problem: Statement, feasible: FeasibleSet) -> None:
    contradicted = np.flatnonzero(feasible.lower > problem.capacity)
    if not contradicted.size:
        return
    s = int(contradicted[0])
    label = problem.sources[s]
    limit = "minimum buy" if feasible.lower[s] > problem.minimum[s] else "minimum"
    raise InfeasibleError(
        f"Source {shown(label)} has a {limit} of {feasible.lower[s]:g} units but a capacity of "
        f"{problem.capacity[s]:g}. Lower the minimum or raise the capacity.",
        [*_lower_limit_names(problem, feasible, s), f"capacity of {label}"],
    )


def _unaffordable_minimums(problem: Statement, feasible: FeasibleSet) -> InfeasibleError:
    """An error that names the fewest sources whose minimums alone exceed the budget."""
    sources = problem.sources
    spends = problem.spends(feasible.lower)
    dearest_first = np.argsort(-spends, kind="stable")
    affordable = np.searchsorted(np.cumsum(spends[dearest_first]), problem.budget, side="right")
    culprits = dearest_first[: affordable + 1].tolist()

    listed = [f"{shown(sources[s])} ({spends[s]:g})" for s in culprits[:_MOST_SOURCES_LISTED]]
    if len(culprits) > _MOST_SOURCES_LISTED:
        listed.append("...")
    minimums = [name for s in culprits for name in _lower_limit_names(problem, feasible, s)]
    fees = [f"fixed_cost of {sources[s]}" for s in culprits if problem.fixed_cost[s]]
    with_fees = " with fees" if fees else ""
    return InfeasibleError(
        f"The minimums cost {spends.sum():.10g}{with_fees}, above the budget of "
        f"{problem.budget:.10g}; those of {', '.join(listed)} already exceed it. Raise the budget "
        "or lower them.",
        ["budget", *minimums, *fees],
    )


def _check_units_are_bounded(problem: Statement, feasible: FeasibleSet) -> None:
    endless = np.flatnonzero((problem.cost == 0) & np.isinf(problem.capacity))
    if endless.size:
        raise InputError(
            f"Source {shown(problem.sources[endless[0]])} costs nothing and has no capacity, so it "
            "could take endless units. Give it a cost or a capacity."
        )
    vast = np.flatnonzero(feasible.upper > MOST_UNITS)
    if vast.size and problem.integer and _only_budget_limits_spend(problem):
        raise InputError(
            f"The budget buys {feasible.upper[vast[0]]:.3g} units of source "
            f"{shown(problem.sources[vast[0]])}, too many to count exactly. Use larger units, a "
            "capacity, or integer=False."
        )
