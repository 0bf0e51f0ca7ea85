"""Feasible plans near a point."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.arrays import Flags, Floats, Ints
from ...base.tolerances import CONTRADICTION
from ...errors import UndecidedError
from ..programs import highs
from ..programs.program import Answer, Program
from .feasible_set import FeasibleSet

_STRICT: dict[str, Any] = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-10}
# A continuous source that must count as used takes at least this share of its range.
_TRACE = 1e-7
# A source with an indicator, no capacity and no budget is tried up to this multiple of any limit.
_ENDLESS = 1e4
# The nodes of a search that may give up, of the one for the cheapest plan, and of one that may not.
_FEW_NODES = 200
_CHEAPEST_NODES = 500
_MANY_NODES = 200_000
_NEAR_ENOUGH = 0.2  # the gap on the distance to a point


def program_of(feasible: FeasibleSet, trace: float = _TRACE) -> tuple[Program, Ints, float]:
    """The feasible set as a program, its sources' columns, and how many units one of theirs is.
    Any indicators' binaries follow those."""
    indicators = feasible.indicators
    rows = feasible.rows
    lower = feasible.row_lower
    upper = feasible.row_upper
    cost = feasible.cost
    dearest = cost.max() or 1.0
    limits = [lower, upper, feasible.lower, np.array([feasible.budget / dearest])]
    if indicators:
        limits.append(indicators.least)
    largest = _largest_finite(limits, 0.0) or 1.0
    # HiGHS's tolerances are absolute, so continuous plans are measured against their limits.
    unit = 1.0 if feasible.integer else largest

    program = Program()
    x = program.add_columns(
        len(cost), feasible.lower / unit, feasible.capacity / unit, feasible.integer
    )
    if indicators:
        most = np.where(np.isfinite(feasible.upper), feasible.upper, _ENDLESS * largest)
        ruled, _ = indicators.add_to(program, x, unit, most, feasible.integer, trace)
        rows = np.hstack([rows, indicators.rows[:, ruled] / unit])
        cost = np.append(cost, indicators.fee[ruled] / unit)
    program.cost = cost * unit
    if np.isfinite(feasible.budget):
        rows = np.vstack([rows, cost / dearest])
        lower = np.append(lower, -np.inf)
        upper = np.append(upper, feasible.budget / dearest)
    # A row that only counts sources keeps its own size.
    factor = np.where(rows[:, x].any(axis=1), 1.0, unit)
    scaled = (rows * factor[:, None], np.arange(len(cost)))
    program.add_rows(scaled, lower=lower / unit * factor, upper=upper / unit * factor)
    return program, x, unit


def _largest_finite(arrays: list[Floats], least: float) -> float:
    sizes = np.abs(np.concatenate(arrays))
    return float(sizes[np.isfinite(sizes)].max(initial=least))


def plan_in(feasible: FeasibleSet, columns: Floats | None, unit: float) -> Floats | None:
    """The plan in a solver's answer, if it is feasible without the solver's tolerances."""
    if columns is None:
        return None
    sources = len(feasible.cost)
    units = columns[:sources] * unit
    if feasible.indicators:
        ruled = np.flatnonzero(feasible.indicators.ruled(feasible.integer))
        is_used = columns[sources : sources + len(ruled)] > 0.5
        units[ruled[~is_used]] = 0.0
    plan = feasible.tidied(np.rint(units) if feasible.integer else units)
    return plan if feasible.holds(plan) else None


def _mended_plan(
    feasible: FeasibleSet, program: Program, columns: Floats | None, unit: float
) -> Floats | None:
    """A binary that is off only within tolerance lets a few units through. If that spoils the
    plan, the program is solved again with all its whole columns fixed."""
    plan = plan_in(feasible, columns, unit)
    if plan is not None or columns is None:
        return plan
    whole = program.whole.copy()
    program.lower[whole] = program.upper[whole] = np.rint(columns[whole])
    program.whole[:] = False
    return plan_in(feasible, highs.solve_now(program).columns, unit)


def cheapest_plan(feasible: FeasibleSet) -> tuple[Floats | None, float]:
    """A feasible plan of about the least cost, if one is found, and a bound under that cost."""
    least_cost = feasible.spend(feasible.lower)
    if feasible.holds(feasible.lower):
        return feasible.lower, least_cost

    def solve(program: Program) -> Answer:
        program.objective = -program.cost / (program.cost.max() or 1.0)
        return highs.solve_now(program, mip_rel_gap=0.0, mip_max_nodes=_CHEAPEST_NODES, **_STRICT)

    program, _, unit = program_of(feasible)
    columns = solve(program).columns
    # A plan needs a trace of units on each source that is counted, but a bound may not assume it.
    bound = solve(program_of(feasible, trace=0.0)[0]).bound
    if bound is not None:
        least_cost = max(least_cost, -bound * (program.cost.max() or 1.0) * (1 - CONTRADICTION))
    return _mended_plan(feasible, program, columns, unit), least_cost


def is_empty(feasible: FeasibleSet) -> bool:
    """Whether no plan is feasible even in fractions."""
    program = program_of(feasible, 0.0)[0]
    program.whole[:] = False
    return highs.solve_now(program).bound == -np.inf


def most_units(feasible: FeasibleSet, sources: Flags) -> float:
    """A bound on the units that a feasible plan puts on these sources."""
    program, x, unit = program_of(feasible)
    program.objective[x] = sources
    bound = highs.solve_now(program, mip_max_nodes=_FEW_NODES, **_STRICT).bound
    if bound is None:
        return np.inf
    return float(np.floor(bound + 0.5)) if feasible.integer else bound * unit


def _nearby(feasible: FeasibleSet, point: Floats) -> FeasibleSet | None:
    """A part of the set to try first, since an indicator on a vast range defeats the solver."""
    if not feasible.indicators:
        return None
    limits = [feasible.lower, feasible.indicators.least, feasible.row_lower, feasible.row_upper]
    far = np.ceil(_ENDLESS * _largest_finite([point, *limits], 1.0))
    if feasible.upper.max() <= _ENDLESS * far:
        return None
    part = feasible.narrowed(feasible.lower, np.minimum(feasible.capacity, far))
    return part.with_budget(min(part.budget, part.spend(part.upper)))


def nearest_plan(
    feasible: FeasibleSet, point: Floats, *, must_decide: bool = True
) -> Floats | None:
    """A feasible plan close to `point` in total units, or None if there is none.

    Without `must_decide` the search is short, and None may also mean that it gave up.
    """
    if (feasible.row_lower > feasible.row_upper).any():  # no whole number lies between the limits
        return None
    if feasible.integer:  # many plans are equally near, and rounding noise must not pick among them
        point = np.round(point, 3)
    nearby = _nearby(feasible, point)
    plan = None if nearby is None else nearest_plan(nearby, point, must_decide=False)
    if plan is not None:
        return plan
    program, x, unit = program_of(feasible)
    distance = program.add_columns(len(x), 0, np.inf)
    program.objective[distance] = -1
    for sign in (1, -1):
        program.add_rows((sign, x), (1, distance), lower=sign * point / unit)
    nodes = _MANY_NODES if must_decide else _FEW_NODES
    answer = highs.solve_now(
        program, must_decide, mip_rel_gap=_NEAR_ENOUGH, mip_max_nodes=nodes, **_STRICT
    )
    plan = _mended_plan(feasible, program, answer.columns, unit)
    if plan is not None:
        return plan
    if must_decide and answer.bound != -np.inf:
        raise UndecidedError(
            "Could not tell whether any plan meets the side constraints: they are met, if at all, "
            "only within rounding error. Give them a little slack."
        )
    return None


def rounded_plan(feasible: FeasibleSet, x: Floats) -> Floats | None:
    """A plan near x: rounded down, then up by largest remainder while the budget lasts."""
    if not feasible.integer:
        x = feasible.tidied(x)
        if feasible.holds(x):
            return x
    if not feasible.plain:
        return nearest_plan(feasible, x, must_decide=False)
    plan = feasible.tidied(np.where(x > feasible.lower, x + 1e-9, x))
    slack = feasible.budget - feasible.spend(plan)
    short = np.flatnonzero((x > plan + 1e-6) & (plan < feasible.upper))
    for source in short[np.argsort((plan - x)[short], kind="stable")].tolist():
        if feasible.cost[source] <= slack:
            plan[source] += 1
            slack -= feasible.cost[source]
    return plan
