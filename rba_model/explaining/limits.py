"""Which limits hold a plan where it is."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..base.arrays import Floats
from ..base.tolerances import TIGHT
from ..core.influence.gains import gain_table
from ..core.limits.feasible_set import FeasibleSet
from ..core.master.scenarios import Scenarios
from ..rules.data import ProblemData

_UNUSED = "that could still take more, which the backend did not use"


def _blocking_rows(
    declared: ProblemData, feasible: FeasibleSet, x: Floats, direction: int
) -> list[str]:
    """Per source, the first side constraint that bars a step in this direction, or ""."""
    blocking = np.full(len(x), "", dtype=object)
    activity, switching = (
        feasible.activity(x),
        (x == 0) if direction > 0 else (x <= 1) & declared.integer,
    )
    step = 1.0 if declared.integer else TIGHT * max(x.max(), 1e-300)
    for row in reversed(range(len(feasible.rows))):
        change = step * feasible.rows[row]
        if feasible.indicators:
            change = change + feasible.indicators.rows[row] * switching
        after = activity[row] + direction * change
        tolerance = 1e-9 * step
        barred = (after > feasible.row_upper[row] + tolerance) | (
            after < feasible.row_lower[row] - tolerance
        )
        blocking[barred & (change != 0)] = declared.names[row]
    return list(blocking)


def source_limits(
    declared: ProblemData, feasible: FeasibleSet, x: Floats, scenarios: Scenarios
) -> tuple[list[str], float, str | None]:
    """Each source's binding limit, the unspent budget and the reason for it."""
    unspent = declared.budget - declared.spend(x)
    unspent = unspent if TIGHT * declared.budget < unspent < np.inf else 0.0
    rate = "min_return" if declared.min_return else "hurdle" if declared.hurdle else ""
    goal = "level" if declared.level is not None else rate or "budget"
    entry = (x == 0) * (declared.fixed_cost + declared.cost * declared.minimum_if_used)
    if unspent < declared.cost.min() * declared.integer + TIGHT and np.isfinite(declared.budget):
        goal = "budget"
    full = x >= declared.capacity * (1 - TIGHT * (not declared.integer))
    tracker = scenarios.track(x)
    # Where returns do not diminish, only a longer step may show that a source has more to give.
    reach = np.where(
        full,
        0,
        1 if scenarios.diminishing else np.maximum(np.minimum(declared.capacity, x + 1e6) - x, 0),
    )
    useful = gain_table(tracker, 1.0 * reach).max(axis=1) > 0
    floored = (x <= declared.minimum) & (declared.minimum > 0)
    up, down = (
        np.array(_blocking_rows(declared, feasible, x, direction), dtype=object)
        for direction in (1, -1)
    )
    opening = np.where(
        declared.fixed_cost > 0, f"{goal}, with its fee", f"{goal}, with its minimum buy"
    )
    limits = np.select(
        [
            declared.minimum == declared.capacity,
            full,
            up != "",
            floored,
            (down != "") & (x > 0),
            ~useful,
            (x > 0) & (x <= declared.minimum_if_used * (1 + TIGHT)) & (x > declared.integer),
            entry > 0,
        ],
        ["fixed", "capacity", up, "minimum", down, "nothing to gain", "minimum buy", opening],
        goal,
    )
    if not unspent:
        return list(limits), 0.0, None
    first = np.maximum(entry, (x == 0) * declared.fixed_cost + declared.cost * declared.integer)
    dear = first > unspent * (1 + 1e-12)
    open_ = ~full & (up == "") & useful
    if not scenarios.diminishing:
        affordable = np.floor(np.minimum(unspent / np.maximum(declared.cost, 1e-300), reach))
        dear |= gain_table(tracker, affordable).max(axis=1) <= 0
    held = sorted(set(up[~full & (up != "")]))
    reasons = [
        (full, "at capacity"),
        (~full & (up != ""), f"held back by {', '.join(map(repr, held))}"),
        (~full & (up == "") & ~useful, "with nothing more to gain"),
        (open_ & dear, "whose next useful units cost more than is left"),
        (open_ & ~dear, f"held back by the {rate}" if rate else _UNUSED),
    ]
    parts = [
        f"{which.sum():,} source{'s' * int(which.sum() != 1)} {why}"
        for which, why in reasons
        if which.any()
    ]
    return list(limits), unspent, "; ".join(parts)


def constraint_table(declared: ProblemData, feasible: FeasibleSet, x: Floats) -> pd.DataFrame:
    activity, rows = feasible.activity(x), feasible.rows
    room = np.minimum(activity - feasible.row_lower, feasible.row_upper - activity)
    rows = np.hstack([rows, feasible.indicators.rows]) if feasible.indicators else rows
    smallest = np.where(rows != 0, np.abs(rows), np.inf).min(axis=1, initial=np.inf)
    tight = (
        room < smallest * (1 - 1e-9)
        if declared.integer
        else np.min(feasible.row_slack(x), axis=0) < TIGHT
    )
    columns = {
        "lower": [each.lower for each in declared.constraints],
        "used": declared.activity(x),
        "upper": [each.upper for each in declared.constraints],
        "binds": tight,
    }
    return pd.DataFrame(columns, pd.Index(declared.names, name="constraint"))
