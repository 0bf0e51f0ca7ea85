"""Feasible plans near a point."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...base.arrays import Flags, Floats, Ints
from ...base.tolerances import CONTRADICTION
from ...errors import UndecidedError
from ..programs import highs
from ..programs.program import Program
from .feasible_set import FeasibleSet

_STRICT: dict[str, Any] = {"mip_feasibility_tolerance": 1e-9, "primal_feasibility_tolerance": 1e-10}
# A continuous source that must count as used takes at least this share of its range.
_TRACE = 1e-7
# A switched source with no capacity and no budget is tried up to this multiple of any limit.
_ENDLESS = 1e4


def _plans(feasible: FeasibleSet, trace: float = _TRACE) -> tuple[Program, Ints, float]:
    """The feasible set as a program, its sources' columns, and how many units one of theirs is.
    Any switches' binaries follow those."""
    rows, lower, upper, cost = feasible.rows, feasible.row_lower, feasible.row_upper, feasible.cost
    top, indicators = cost.max() or 1.0, feasible.indicators
    sizes: list[Any] = [
        lower,
        upper,
        feasible.lower,
        [feasible.budget / top],
        *([indicators.least] if indicators else []),
    ]
    limits = np.abs(np.concatenate(sizes))
    largest = float(limits[np.isfinite(limits)].max(initial=0)) or 1.0
    # HiGHS's tolerances are absolute, so continuous plans are measured against their limits.
    size, program = 1.0 if feasible.integer else largest, Program()
    ends = (feasible.lower / size, feasible.capacity / size)
    x = program.add_columns(len(cost), *ends, feasible.integer)
    if indicators:
        most = np.where(np.isfinite(feasible.upper), feasible.upper, _ENDLESS * largest)
        ruled, _ = indicators.add_to(program, x, size, most, feasible.integer, trace)
        rows = np.hstack([rows, indicators.rows[:, ruled] / size])
        cost = np.append(cost, indicators.fee[ruled] / size)
    program.cost = cost * size
    if np.isfinite(feasible.budget):
        rows = np.vstack([rows, cost / top])
        lower, upper = np.append(lower, -np.inf), np.append(upper, feasible.budget / top)
    # A row that only counts sources keeps its own size.
    back = np.where(rows[:, x].any(axis=1), 1.0, size)
    scaled = (rows * back[:, None], np.arange(len(cost)))
    program.add_rows(scaled, lower=lower / size * back, upper=upper / size * back)
    return program, x, size


def _plan_in(feasible: FeasibleSet, columns: Floats | None, size: float) -> Floats | None:
    if columns is None:
        return None
    found = columns[: len(feasible.cost)] * size
    if feasible.indicators:
        ruled = np.flatnonzero(feasible.indicators.ruled(feasible.integer))
        found[ruled] *= columns[len(found) : len(found) + len(ruled)] > 0.5
    plan = feasible.tidied(np.rint(found) if feasible.integer else found)
    return plan if feasible.holds(plan) else None


def cheapest_plan(feasible: FeasibleSet) -> tuple[Floats | None, float]:
    """A feasible plan of about the least cost, if one is found, and a bound under that cost."""
    least = feasible.spend(feasible.lower)
    if feasible.holds(feasible.lower):
        return feasible.lower, least
    answers, programs = [], []
    for trace in (_TRACE, 0.0):
        program, _, size = _plans(feasible, trace)
        scale = program.cost.max() or 1.0
        program.objective = -program.cost / scale
        programs.append(program)
        answers.append(highs.solve_now(program, mip_rel_gap=0.0, mip_max_nodes=500, **_STRICT))
    bound = answers[1].bound
    least = least if bound is None else max(least, -bound * scale * (1 - CONTRADICTION))
    columns, program = answers[0].columns, programs[0]
    if (plan := _plan_in(feasible, columns, size)) is None and columns is not None:
        # A binary that is off only within tolerance lets a few units through: fix them all.
        whole = program.whole.copy()
        program.lower[whole] = program.upper[whole] = np.rint(columns[whole])
        program.whole[:] = False
        plan = _plan_in(feasible, highs.solve_now(program).columns, size)
    return plan, least


def is_empty(feasible: FeasibleSet) -> bool:
    """Whether no plan is feasible even in fractions."""
    program = _plans(feasible, 0.0)[0]
    program.whole[:] = False
    return highs.solve_now(program).bound == -np.inf


def most_units(feasible: FeasibleSet, sources: Flags) -> float:
    """A bound on the units that a feasible plan puts on these sources."""
    program, x, size = _plans(feasible)
    program.objective[x] = sources
    bound = highs.solve_now(program, mip_max_nodes=200, **_STRICT).bound
    return np.inf if bound is None else np.floor(bound + 0.5) if feasible.integer else bound * size


def _nearby(feasible: FeasibleSet, point: Floats) -> FeasibleSet | None:
    """A part of the set to try first, where a switch on a vast range would defeat the solver."""
    if not feasible.indicators:
        return None
    sizes = np.abs(
        np.concatenate(
            [
                point,
                feasible.lower,
                feasible.indicators.least,
                feasible.row_lower,
                feasible.row_upper,
            ]
        )
    )
    far = np.ceil(_ENDLESS * sizes[np.isfinite(sizes)].max(initial=1.0))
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
    if (nearby := _nearby(feasible, point)) and (
        plan := nearest_plan(nearby, point, must_decide=False)
    ) is not None:
        return plan
    program, x, size = _plans(feasible)
    distance = program.add_columns(len(x), 0, np.inf)
    program.objective[distance] = -1
    for sign in (1, -1):
        program.add_rows((sign, x), (1, distance), lower=sign * point / size)
    nodes = 200_000 if must_decide else 200
    answer = highs.solve_now(program, must_decide, mip_rel_gap=0.2, mip_max_nodes=nodes, **_STRICT)
    if (plan := _plan_in(feasible, answer.columns, size)) is not None:
        return plan
    if must_decide and answer.bound != -np.inf:
        raise UndecidedError(
            "Could not tell whether any plan meets the side constraints: they are met, if at all, "
            "only within rounding error. Give them a little slack."
        )
    return None


def rounded_plan(feasible: FeasibleSet, x: Floats) -> Floats | None:
    """A plan near x: rounded down, then up by largest remainder while the budget lasts."""
    if not feasible.integer and feasible.holds(x := feasible.tidied(x)):
        return x
    if not feasible.plain:
        return nearest_plan(feasible, x, must_decide=False)
    plan = feasible.tidied(x + 1e-9 * (x > feasible.lower))
    slack = feasible.budget - feasible.spend(plan)
    short = np.flatnonzero((x > plan + 1e-6) & (plan < feasible.upper))
    for source in short[np.argsort((plan - x)[short], kind="stable")].tolist():
        if feasible.cost[source] <= slack:
            plan[source] += 1
            slack -= feasible.cost[source]
    return plan
