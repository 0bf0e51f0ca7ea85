"""The limits that a plan breaks, in words."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..base.arrays import Flags, Floats
from ..base.checks import OVER_TIME, as_text, shown, timeless
from ..base.tolerances import LEVEL_TOLERANCE
from .statement import Statement

_MOST_SOURCES_NAMED = 20  # for each kind of limit, so that the list stays readable
# Six digits may not tell a value from a limit that is within this share of it.
_LOOKS_EQUAL = 1e-5


def broken_limits(problem: Statement, x: Floats) -> list[str]:
    messages = []
    spend = problem.spend(x)
    if spend > problem.budget * (1 + LEVEL_TOLERANCE):
        cost = _distinct_from(spend, problem.budget)
        messages.append(f"it costs {cost}, above the budget of {problem.budget:,.10g}")
    messages += _broken_source_limits(problem, x)
    if problem.integer and (x != np.rint(x)).any():
        messages.append("its units are not all whole")
    messages += _broken_side_constraints(problem, x)
    for rule in problem.extra_rules:
        messages += rule.broken(x)
    return messages


def _broken_source_limits(problem: Statement, x: Floats) -> list[str]:
    messages = []
    out_of_range = (x < problem.minimum) | (x > problem.capacity)
    for s, name in _first_sources(problem.sources, out_of_range):
        minimum = problem.minimum[s]
        capacity = problem.capacity[s]
        if minimum == capacity:
            limit = f"not its fixed {minimum:g}"
        elif x[s] < minimum:
            limit = f"below its minimum of {minimum:g}"
        else:
            limit = f"above its capacity of {capacity:g}"
        messages.append(f"{name} has {x[s]:g} units, {limit}")

    under_minimum_buy = (x > 0) & (x < problem.minimum_if_used)
    for s, name in _first_sources(problem.sources, under_minimum_buy):
        minimum_buy = problem.minimum_if_used[s]
        messages.append(f"{name} has {x[s]:g} units, below its minimum buy of {minimum_buy:g}")
    return messages


def _broken_side_constraints(problem: Statement, x: Floats) -> list[str]:
    if not problem.constraints:
        return []
    activity = problem.activity(x)
    titles = [title for _, title in problem.row_titles()]
    messages = []
    for row in np.flatnonzero(problem.feasible_set().broken_rows(x)).tolist():
        constraint = problem.constraints[row]
        total = _distinct_from(activity[row], constraint.lower, constraint.upper)
        messages.append(f"{titles[row]} is at {total}")
    return messages


def _first_sources(sources: pd.Index, faulty: Flags) -> list[tuple[int, str]]:
    """The position and name of the first few faulty sources; over time, one period of each."""
    positions = np.flatnonzero(faulty).tolist()
    if sources.name != OVER_TIME:
        return [(s, shown(sources[s])) for s in positions[:_MOST_SOURCES_NAMED]]

    periods_by_label: dict[Hashable, list[int]] = {}
    for s in positions:
        periods_by_label.setdefault(timeless(sources[s]), []).append(s)
    named = []
    for label, periods in list(periods_by_label.items())[:_MOST_SOURCES_NAMED]:
        first = periods[0]
        name = f"{shown(label)} in {as_text(sources[first][-1])}"
        if len(periods) > 1:
            name += f" (and {len(periods) - 1} more periods)"
        named.append((first, name))
    return named


def _distinct_from(value: float, *limits: float) -> str:
    """The value, with no more digits than it takes to tell it from the limits."""
    if not any(math.isclose(value, limit, rel_tol=_LOOKS_EQUAL) for limit in limits):
        value = float(f"{value:.6g}")
    return f"{value:,.12g}"
